/*
  For a block-diagonal A: the dense phi-functions of each block, with no communication.
  The blocks are found from the values, since the matrices of a DM also store the zeros of the stencil.
*/
#include "phi/phiimpl.h"

typedef struct {
  ObjectStamp  stamp[FUSED_MAX_TERMS + 1];
  PetscBool    found; /* on every rank */
  PetscInt     bs, n;
  PetscScalar *blocks; /* of M^-1 A */
} Pointwise;

static PetscErrorCode Destroy_Pointwise(void *data)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(((Pointwise *)data)->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the matrix to the blocks; false at the first nonzero outside them */
static PetscBool AddToBlocks(const CSRView *view, Pointwise *pw)
{
  const CSR     *local = &view->local, *remote = &view->remote;
  const PetscInt bs = pw->bs;

  for (PetscInt k = 0; remote->mat && k < remote->start[remote->nblockrows] * remote->bs * remote->bs; k++) {
    if (remote->value[k] != (PetscScalar)0) return PETSC_FALSE;
  }
  for (PetscInt first = 0; first < pw->n; first += bs) {
    for (PetscInt row = first; row < first + bs; row++) {
      CSRForEachEntry(local, row, col, position)
      {
        if (col >= first && col < first + bs) pw->blocks[(size_t)row * bs + col - first] += local->value[position];
        else if (local->value[position] != (PetscScalar)0) return PETSC_FALSE;
      }
    }
  }
  return PETSC_TRUE;
}

/* Clears bit bs of `sizes` if a nonzero lies outside the blocks of bs rows */
static void RuleOutSizes(const CSR *csr, uint32_t *sizes)
{
  for (PetscInt row = 0; row < csr->nblockrows * csr->bs && *sizes; row++) {
    CSRForEachEntry(csr, row, col, position)
    {
      if (col == row || csr->value[position] == (PetscScalar)0) continue;
      for (PetscInt bs = 1; bs <= BLOCK_MAX_SIZE; bs++) {
        if ((*sizes >> bs & 1) && row / bs != col / bs) *sizes &= ~(1U << bs);
      }
    }
  }
}

static PetscErrorCode FillBlocks(Pointwise *pw, PetscInt nterms, const CSRView views[], PetscBool *found)
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(pw->blocks, (size_t)pw->n * pw->bs));
  *found = PETSC_TRUE;
  for (PetscInt i = 0; i < nterms && *found; i++) *found = AddToBlocks(&views[i], pw);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tries the block size that fitted last, and then the smallest that fits. A banded matrix is ruled out in its first rows. */
static PetscErrorCode FindLocalBlocks(Pointwise *pw, PetscInt nterms, const CSRView views[], PetscBool *found)
{
  uint32_t sizes = 0;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  if (pw->bs) PetscCall(FillBlocks(pw, nterms, views, found));
  if (*found) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt bs = 1; bs <= BLOCK_MAX_SIZE; bs++) sizes |= (uint32_t)(pw->n % bs == 0) << bs;
  for (PetscInt i = 0; i < nterms; i++) RuleOutSizes(&views[i].local, &sizes);
  if (!sizes) PetscFunctionReturn(PETSC_SUCCESS);
  for (pw->bs = 1; !(sizes >> pw->bs & 1);) pw->bs++;
  PetscCall(PetscFree(pw->blocks));
  PetscCall(PetscMalloc1((size_t)pw->n * pw->bs, &pw->blocks));
  PetscCall(FillBlocks(pw, nterms, views, found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindBlocks(PhiSolver phi, Pointwise *pw)
{
  CSRView views[FUSED_MAX_TERMS];
  Mat     converted[FUSED_MAX_TERMS] = {NULL};

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(phi->model, &pw->n));
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscBool viewable;

    PetscCall(CSRViewIsPossible(phi->term[i], &viewable));
    if (!viewable) PetscCall(MatConvert(phi->term[i], MATAIJ, MAT_INITIAL_MATRIX, &converted[i]));
    PetscCall(CSRViewOpen(viewable ? phi->term[i] : converted[i], &views[i]));
  }
  PetscCall(FindLocalBlocks(pw, phi->nterms, views, &pw->found));
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(CSRViewClose(&views[i]));
    PetscCall(MatDestroy(&converted[i]));
  }
  CompatAllreduce(&pw->found, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)phi));
  if (pw->found && phi->mass.kind == PHI_MASS_DIAGONAL) {
    const PetscScalar *scale;

    PetscCall(VecGetArrayRead(phi->mass.inverseDiagonal, &scale));
    for (size_t i = 0; i < (size_t)pw->n * pw->bs; i++) pw->blocks[i] *= scale[i / pw->bs];
    PetscCall(VecRestoreArrayRead(phi->mass.inverseDiagonal, &scale));
  }
  if (!pw->found) {
    PetscCall(PetscFree(pw->blocks));
    pw->bs = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Pointwise(PhiSolver phi, const char **obstacle)
{
  Pointwise *pw;
  PetscBool  stale = PETSC_FALSE, changed, readable;

  PetscFunctionBegin;
  *obstacle = phi->mass.kind == PHI_MASS_GENERAL ? "the mass matrix is not diagonal and invertible; use davidson" : NULL;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatHasOperation(phi->term[i], MATOP_GET_ROW, &readable));
    if (!readable) *obstacle = "the operator is not assembled; use krylov";
  }
  if (*obstacle) PetscFunctionReturn(PETSC_SUCCESS);
  if (!phi->data[PHI_METHOD_POINTWISE]) PetscCall(PetscCalloc(sizeof(Pointwise), &phi->data[PHI_METHOD_POINTWISE]));
  pw = (Pointwise *)phi->data[PHI_METHOD_POINTWISE];
  for (PetscInt i = 0; i <= FUSED_MAX_TERMS; i++) {
    PetscCall(ObjectStampUpdate(&pw->stamp[i], (PetscObject)(i < FUSED_MAX_TERMS ? phi->term[i] : phi->mass.M), &changed));
    if (changed) stale = PETSC_TRUE;
  }
  if (stale) PetscCall(FindBlocks(phi, pw));
  if (!pw->found) *obstacle = "the operator is not block diagonal with equal blocks of at most 16 rows, each on one rank; use auto";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each output comes straight from the inputs, since the cost does not grow with the time */
static PetscErrorCode Substep_Pointwise(PhiSolver phi, PhiSubstep *step)
{
  const Pointwise   *pw                         = (Pointwise *)phi->data[PHI_METHOD_POINTWISE];
  const PhiProblem  *problem                    = step->problem;
  const PetscScalar *b[PHISOLVER_MAX_INDEX + 1] = {NULL};
  PetscScalar       *x;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->b[k]) PetscCall(VecGetArrayRead(problem->b[k], &b[k]));
  }
  PetscCall(VecGetArrayWrite(step->x, &x));
  ActiveLoops()->blockPhi(pw->bs, pw->n / pw->bs, pw->blocks, step->start + step->length, problem->unit, problem->p, b, x);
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
