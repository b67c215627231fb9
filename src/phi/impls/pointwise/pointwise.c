/* For a block-diagonal A: the dense phi-functions of each block, with no communication */
#include "phi/dense/blocks.h"

static PetscErrorCode Destroy_Pointwise(void *data)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(((Blocks *)data)->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Pointwise(PhiSolver phi, const char **obstacle)
{
  Blocks   *blocks;
  PetscBool readable;

  PetscFunctionBegin;
  *obstacle = phi->mass.kind == PHI_MASS_GENERAL ? "the mass matrix is not diagonal and invertible; use davidson" : NULL;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatHasOperation(phi->term[i], MATOP_GET_ROW, &readable));
    if (!readable) *obstacle = "the operator is not assembled; use krylov";
  }
  if (*obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  if (!phi->data[PHI_METHOD_POINTWISE]) PetscCall(PetscCalloc(sizeof(Blocks), &phi->data[PHI_METHOD_POINTWISE]));
  blocks = (Blocks *)phi->data[PHI_METHOD_POINTWISE];
  PetscCall(BlocksUpdate(phi, phi->nterms, phi->term, blocks));
  if (!blocks->found) *obstacle = "the operator is not block diagonal with equal blocks of at most 16 rows, each on one rank; use auto";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each output comes straight from the inputs, since the cost does not grow with the time */
static PetscErrorCode Substep_Pointwise(PhiSolver phi, PhiSubstep *step)
{
  const Blocks      *blocks                     = (Blocks *)phi->data[PHI_METHOD_POINTWISE];
  const PhiProblem  *problem                    = step->problem;
  const PetscScalar *b[PHISOLVER_MAX_INDEX + 1] = {NULL};
  PetscScalar       *x;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->b[k]) PetscCall(VecGetArrayRead(problem->b[k], &b[k]));
  }
  PetscCall(VecGetArrayWrite(step->x, &x));
  ActiveLoops()->blockPhi(blocks->bs, blocks->n / blocks->bs, blocks->value, step->start + step->length, problem->unit, problem->p, b, x);
  PetscCall(VecRestoreArrayWrite(step->x, &x));
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->b[k]) PetscCall(VecRestoreArrayRead(problem->b[k], &b[k]));
  }
  /* All ranks must learn of an overflow */
  PetscCall(VecNorm(step->x, NORM_2, &step->xnorm));
  phi->op.reductions++;
  step->fraction = 1;
  step->error    = 0;
  PetscCall(PhiReport(phi, step, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PhiMethod PhiMethod_Pointwise = {.name = PHISOLVERPOINTWISE, .check = Check_Pointwise, .substep = Substep_Pointwise, .destroy = Destroy_Pointwise};
