/* For a block-diagonal A: the dense phi-functions of each block, with no communication */
#include "phi/dense/blocks.h"

/* The typical number of products of blocks, for the series and the squarings. Ranks differ in the true one. */
#define BLOCK_PRODUCTS 25

static PetscErrorCode Reset_Pointwise(void *data)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(((Blocks *)data)->value));
  PetscCall(PetscMemzero(data, sizeof(Blocks)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the fast layout knows rules out most operators for free. Other formats need a conversion, which only a user's choice or a diagonal type justifies. */
static PetscErrorCode IsWorthSearching(PhiSolver phi, PetscBool chosen, PetscBool *worth)
{
  PetscFunctionBegin;
  *worth = PETSC_TRUE;
  for (PetscInt i = 0; i < phi->nterms && *worth; i++) {
    PetscBool diagonal;

    PetscCall(PetscObjectTypeCompareAny((PetscObject)phi->term[i], &diagonal, MATCONSTANTDIAGONAL, CompatMatDiagonal, ""));
    if (diagonal) continue;
    if (phi->op.isFast[i]) *worth = (PetscBool)(!phi->op.fast[i].wide && !phi->op.fast[i].coupled);
    else if (phi->size > BLOCK_MAX_SIZE && !chosen) PetscCall(CSRViewIsPossible(phi->term[i], worth));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Pointwise(PhiSolver phi, void *data, const char **obstacle)
{
  Blocks   *blocks = (Blocks *)data;
  PetscBool readable, worth;

  PetscFunctionBegin;
  *obstacle = phi->mass.kind == PHI_MASS_GENERAL ? "the mass matrix is not diagonal and invertible; use davidson" : NULL;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatHasOperation(phi->term[i], MATOP_GET_ROW, &readable));
    if (!readable) *obstacle = "the operator is not assembled; use krylov";
  }
  if (*obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IsWorthSearching(phi, (PetscBool)(phi->method.data == data), &worth));
  if (worth) PetscCall(BlocksUpdate(phi, phi->nterms, phi->term, blocks));
  if (!worth || !blocks->found) *obstacle = "the operator is not block diagonal with equal blocks of at most 16 rows, each on one rank; use auto";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PointwiseApplies(PhiSolver phi, PetscBool *applies)
{
  Blocks      blocks = {0};
  const char *obstacle;

  PetscFunctionBegin;
  PetscCall(Check_Pointwise(phi, &blocks, &obstacle));
  PetscCall(Reset_Pointwise(&blocks));
  *applies = (PetscBool)!obstacle;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each output comes straight from the inputs, since the cost does not grow with the time */
static PetscErrorCode Substep_Pointwise(PhiSolver phi, void *data, PhiSubstep *step)
{
  const Blocks      *blocks                     = (Blocks *)data;
  const PhiProblem  *problem                    = step->problem;
  const PetscScalar *b[PHISOLVER_MAX_INDEX + 1] = {NULL}, *weight = NULL;
  PetscScalar       *x;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->b[k]) PetscCall(VecGetArrayRead(problem->b[k], &b[k]));
  }
  if (phi->weight) PetscCall(VecGetArrayRead(phi->weight, &weight));
  PetscCall(VecGetArrayWrite(step->x, &x));
  ActiveLoops()->blockPhi(blocks->bs, blocks->n / blocks->bs, blocks->value, weight, step->start + step->length, problem->unit, problem->p, b, x);
  PetscCall(VecRestoreArrayWrite(step->x, &x));
  if (phi->weight) PetscCall(VecRestoreArrayRead(phi->weight, &weight));
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->b[k]) PetscCall(VecRestoreArrayRead(problem->b[k], &b[k]));
  }
  /* All ranks must learn of an overflow */
  PetscCall(PhiNorm(phi, step->x, &step->xnorm));
  FusedCount(&phi->op, BLOCK_PRODUCTS * blocks->largest * (blocks->largest + (PetscReal)problem->p), 1, 0);
  step->fraction     = 1;
  step->error        = 0;
  phi->resolvedSlope = PETSC_TRUE;
  PetscCall(PhiReport(phi, step, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Pointwise(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Blocks), data));
  *ops = (PhiMethodOps){.check = Check_Pointwise, .substep = Substep_Pointwise, .reset = Reset_Pointwise, .exact = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
