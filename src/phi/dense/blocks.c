#include "phi/dense/blocks.h"
#include "kernels/matrix.h"

/* Adds the matrix to the blocks; false at the first nonzero outside them */
static PetscBool AddToBlocks(const CSRView *view, Blocks *blocks)
{
  const CSR     *local = &view->local, *remote = &view->remote;
  const PetscInt bs = blocks->bs;

  for (PetscInt k = 0; remote->mat && k < remote->start[remote->nblockrows] * remote->bs * remote->bs; k++) {
    if (remote->value[k] != (PetscScalar)0) return PETSC_FALSE;
  }
  for (PetscInt first = 0; first < blocks->n; first += bs) {
    for (PetscInt row = first; row < first + bs; row++) {
      CSRForEachEntry(local, row, col, position)
      {
        if (col >= first && col < first + bs) blocks->value[(size_t)row * bs + col - first] += local->value[position];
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

static PetscErrorCode FillBlocks(Blocks *blocks, PetscInt nterms, const CSRView views[], PetscBool *found)
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(blocks->value, (size_t)blocks->n * blocks->bs));
  *found = PETSC_TRUE;
  for (PetscInt i = 0; i < nterms && *found; i++) *found = AddToBlocks(&views[i], blocks);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tries the block size that fitted last, and then the smallest that fits. A banded matrix is ruled out in its first rows. */
static PetscErrorCode FindLocalBlocks(Blocks *blocks, PetscInt nterms, const CSRView views[], PetscBool *found)
{
  uint32_t sizes = 0;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  if (blocks->bs) PetscCall(FillBlocks(blocks, nterms, views, found));
  if (*found) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt bs = 1; bs <= BLOCK_MAX_SIZE; bs++) sizes |= (uint32_t)(blocks->n % bs == 0) << bs;
  for (PetscInt i = 0; i < nterms; i++) RuleOutSizes(&views[i].local, &sizes);
  if (!sizes) PetscFunctionReturn(PETSC_SUCCESS);
  for (blocks->bs = 1; !(sizes >> blocks->bs & 1);) blocks->bs++;
  PetscCall(PetscFree(blocks->value));
  PetscCall(PetscMalloc1((size_t)blocks->n * blocks->bs, &blocks->value));
  PetscCall(FillBlocks(blocks, nterms, views, found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindBlocks(PhiSolver phi, PetscInt nterms, const Mat terms[], Blocks *blocks)
{
  CSRView views[FUSED_MAX_TERMS];
  Mat     converted[FUSED_MAX_TERMS] = {NULL};

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(phi->model, &blocks->n));
  for (PetscInt i = 0; i < nterms; i++) {
    PetscBool viewable;

    PetscCall(CSRViewIsPossible(terms[i], &viewable));
    if (!viewable) PetscCall(MatCopyAsAIJ(terms[i], &converted[i]));
    PetscCall(CSRViewOpen(viewable ? terms[i] : converted[i], &views[i]));
  }
  PetscCall(FindLocalBlocks(blocks, nterms, views, &blocks->found));
  for (PetscInt i = 0; i < nterms; i++) {
    PetscCall(CSRViewClose(&views[i]));
    PetscCall(MatDestroy(&converted[i]));
  }
  blocks->largest = blocks->found ? (PetscReal)blocks->bs : PETSC_MAX_REAL;
  CompatAllreduce(&blocks->largest, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  blocks->found = (PetscBool)(blocks->largest < PETSC_MAX_REAL);
  if (blocks->found && phi->mass.kind == PHI_MASS_DIAGONAL) {
    const PetscScalar *scale;

    PetscCall(VecGetArrayRead(phi->mass.inverseDiagonal, &scale));
    for (size_t i = 0; i < (size_t)blocks->n * blocks->bs; i++) blocks->value[i] *= scale[i / blocks->bs];
    PetscCall(VecRestoreArrayRead(phi->mass.inverseDiagonal, &scale));
  }
  if (!blocks->found) {
    PetscCall(PetscFree(blocks->value));
    blocks->bs = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the sum of the terms, which must be assembled, and an M that is at most diagonal */
PetscErrorCode BlocksUpdate(PhiSolver phi, PetscInt nterms, const Mat terms[], Blocks *blocks)
{
  PetscFunctionBegin;
  if (blocks->version != phi->version) PetscCall(FindBlocks(phi, nterms, terms, blocks));
  blocks->version = phi->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}
