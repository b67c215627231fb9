/* An explicit transpose gets the fast layout and our factorisations. While the pattern lasts, it is refilled by a permutation. */
#include "ts/sensitivity/sensitivity.h"
#include <petscsf.h>

/* The diagonal block of an AIJ matrix and the rest, which is NULL on one rank */
typedef struct {
  Mat      block[2];
  PetscInt count[2];
} Quadrants;

static PetscErrorCode GetBlocks(Mat A, Quadrants *blocks)
{
  PetscBool parallel;
  MatInfo   info;

  PetscFunctionBegin;
  *blocks = (Quadrants){.block = {A}};
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &blocks->block[0], &blocks->block[1], NULL));
  for (PetscInt k = 0; k < 2 && blocks->block[k]; k++) {
    PetscCall(MatGetInfo(blocks->block[k], MAT_LOCAL, &info));
    blocks->count[k] = (PetscInt)info.nz_used;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetPermutation(Mirror *mirror)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(mirror->source));
  PetscCall(PetscSFDestroy(&mirror->remote));
  mirror->pattern = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MirrorReset(Mirror *mirror)
{
  PetscFunctionBegin;
  PetscCall(ForgetPermutation(mirror));
  PetscCall(MatDestroy(&mirror->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(Mirror *mirror, Mat A)
{
  PetscFunctionBegin;
  if (mirror->mat) PetscCall(MatHeaderReplace(mirror->mat, &A));
  else mirror->mat = A;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Transposes a matrix whose entries are their own places, counted from 1 */
static PetscErrorCode FindPermutation(Mirror *mirror, Mat A)
{
  MPI_Comm     comm = PetscObjectComm((PetscObject)A);
  Mat          places, transpose;
  Quadrants    blocks;
  PetscLayout  layout;
  PetscScalar *entry;
  PetscInt    *source[2] = {NULL, NULL};

  PetscFunctionBegin;
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &places));
  PetscCall(GetBlocks(places, &blocks));
  PetscCall(PetscLayoutCreateFromSizes(comm, blocks.count[1], PETSC_DECIDE, 1, &layout));
  for (PetscInt k = 0; k < 2 && blocks.block[k]; k++) {
    PetscCall(MatSeqAIJGetArray(blocks.block[k], &entry));
    for (PetscInt i = 0; i < blocks.count[k]; i++) entry[i] = (PetscReal)(1 + i + (k ? layout->rstart : 0));
    PetscCall(MatSeqAIJRestoreArray(blocks.block[k], &entry));
  }
  PetscCall(MatTranspose(places, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatDestroy(&places));
  PetscCall(GetBlocks(transpose, &blocks));
  for (PetscInt k = 0; k < 2 && blocks.block[k]; k++) {
    PetscCall(PetscMalloc1(blocks.count[k], &source[k]));
    PetscCall(MatSeqAIJGetArray(blocks.block[k], &entry));
    for (PetscInt i = 0; i < blocks.count[k]; i++) source[k][i] = (PetscInt)PetscRealPart(entry[i]) - 1;
    PetscCall(MatSeqAIJRestoreArray(blocks.block[k], &entry));
  }
  mirror->source = source[0];
  if (blocks.block[1]) {
    PetscCall(PetscSFCreate(comm, &mirror->remote));
    PetscCall(PetscSFSetGraphLayout(mirror->remote, layout, blocks.count[1], NULL, PETSC_COPY_VALUES, source[1]));
  }
  PetscCall(PetscFree(source[1]));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(Adopt(mirror, transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Permute(Mirror *mirror, Mat A)
{
  Quadrants          from, to;
  const PetscScalar *original;
  PetscScalar       *entry;

  PetscFunctionBegin;
  PetscCall(GetBlocks(A, &from));
  PetscCall(GetBlocks(mirror->mat, &to));
  for (PetscInt k = 0; k < 2 && to.block[k]; k++) {
    PetscCall(MatSeqAIJGetArrayRead(from.block[k], &original));
    PetscCall(MatSeqAIJGetArray(to.block[k], &entry));
    if (k) {
      PetscCall(PetscSFBcastBegin(mirror->remote, MPIU_SCALAR, original, entry, MPI_REPLACE));
      PetscCall(PetscSFBcastEnd(mirror->remote, MPIU_SCALAR, original, entry, MPI_REPLACE));
    } else {
      for (PetscInt i = 0; mirror->source && i < to.count[0]; i++) entry[i] = original[mirror->source[i]];
    }
    PetscCall(MatSeqAIJRestoreArray(to.block[k], &entry));
    PetscCall(MatSeqAIJRestoreArrayRead(from.block[k], &original));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A is AIJ or dense */
static PetscErrorCode Fill(Mirror *mirror, Mat A, PetscBool dense, PetscBool transposed)
{
  MatInfo   info;
  uint64_t  pattern;
  PetscBool same;
  Mat       copy;

  PetscFunctionBegin;
  PetscCall(MatGetPatternHash(A, &pattern));
  same = (PetscBool)(mirror->mat && pattern == mirror->pattern);
  CompatAllreduce(&same, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)A));
  if (!same) PetscCall(ForgetPermutation(mirror));
  mirror->pattern = pattern;
  if (!transposed) {
    PetscCall(same ? MatCopy(A, mirror->mat, SAME_NONZERO_PATTERN) : MatDuplicate(A, MAT_COPY_VALUES, &copy));
    if (!same) PetscCall(Adopt(mirror, copy));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  /* In single precision an entry cannot hold a large place */
  if (dense || info.nz_used * (double)PETSC_MACHINE_EPSILON > 1) {
    PetscCall(MatTranspose(A, MAT_INITIAL_MATRIX, &copy));
    PetscCall(same ? MatCopy(copy, mirror->mat, SAME_NONZERO_PATTERN) : Adopt(mirror, copy));
    if (same) PetscCall(MatDestroy(&copy));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!same) PetscCall(FindPermutation(mirror, A));
  PetscCall(Permute(mirror, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a matrix with entries */
PetscErrorCode MirrorUpdate(Mirror *mirror, Mat A, PetscBool transposed)
{
  PetscBool plain, dense;
  Mat       converted = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (!plain && !dense) PetscCall(MatCopyAsAIJ(A, &converted));
  PetscCall(Fill(mirror, converted ? converted : A, dense, transposed));
  PetscCall(MatDestroy(&converted));
  PetscCall(PetscObjectStateIncrease((PetscObject)mirror->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
