/* Writes to the diagonal blocks of an AIJ matrix through its array of values; other formats go through MatSetValues() */
#include "point_blocks.h"

/* The rank's own rows and columns of A, or NULL if A is not AIJ */
static PetscErrorCode GetLocalAIJ(Mat A, Mat *local)
{
  PetscBool aij;

  PetscFunctionBeginUser;
  *local = NULL;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij) PetscCall(MatGetDiagonalBlock(A, local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where each row's part of its block starts in the array of values; found once for each DM */
static PetscErrorCode GetBlockStarts(DM dm, Mat local, PetscInt bs, IS *starts)
{
  const PetscInt *rows, *columns;
  PetscInt        n, *positions;
  PetscBool       done;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)dm, "block starts", (PetscObject *)starts));
  if (*starts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetRowIJ(local, 0, PETSC_FALSE, PETSC_FALSE, &n, &rows, &columns, &done));
  PetscCall(PetscMalloc1(n, &positions));
  for (PetscInt row = 0; row < n; row++) {
    positions[row] = rows[row];
    while (columns[positions[row]] < row - row % bs) positions[row]++;
  }
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, positions, PETSC_OWN_POINTER, starts));
  PetscCall(MatRestoreRowIJ(local, 0, PETSC_FALSE, PETSC_FALSE, &n, &rows, &columns, &done));
  PetscCall(PetscObjectCompose((PetscObject)dm, "block starts", (PetscObject)*starts));
  PetscCall(PetscObjectDereference((PetscObject)*starts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a multiple of the blocks, or of the identity if there are none */
static PetscErrorCode UpdateLocalAIJ(DM dm, PetscInt bs, const PetscScalar blocks[], PetscScalar scale, Mat local)
{
  IS              is;
  PetscInt        n;
  const PetscInt *starts;
  PetscScalar    *values;

  PetscFunctionBeginUser;
  PetscCall(GetBlockStarts(dm, local, bs, &is));
  PetscCall(ISGetLocalSize(is, &n));
  PetscCall(ISGetIndices(is, &starts));
  PetscCall(MatSeqAIJGetArray(local, &values));
  for (PetscInt c = 0; c < bs; c++) {
    if (blocks) {
      for (PetscInt row = 0; row < n; row++) values[starts[row] + c] += scale * blocks[row * bs + c];
    } else {
      for (PetscInt row = c; row < n; row += bs) values[starts[row] + c] += scale;
    }
  }
  PetscCall(MatSeqAIJRestoreArray(local, &values));
  PetscCall(ISRestoreIndices(is, &starts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PointBlocksAddValues(DM dm, PetscScalar scale, const PetscScalar blocks[], Mat A)
{
  PetscInt     bs, first, end;
  PetscScalar *block;

  PetscFunctionBeginUser;
  PetscCall(DMGetBlockSize(dm, &bs));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(PetscMalloc1(bs * bs, &block));
  for (PetscInt point = first / bs; point < end / bs; point++, blocks += bs * bs) {
    for (PetscInt e = 0; e < bs * bs; e++) block[e] = scale * blocks[e];
    PetscCall(MatSetValuesBlocked(A, 1, &point, 1, &point, block, ADD_VALUES));
  }
  PetscCall(PetscFree(block));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PointBlocksAdd(DM dm, PetscScalar scale, const PetscScalar blocks[], Mat A)
{
  Mat      local;
  PetscInt bs;

  PetscFunctionBeginUser;
  PetscCall(DMGetBlockSize(dm, &bs));
  PetscCall(GetLocalAIJ(A, &local));
  PetscCall(local ? UpdateLocalAIJ(dm, bs, blocks, scale, local) : PointBlocksAddValues(dm, scale, blocks, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PointBlocksShift(DM dm, PetscScalar shift, Mat A)
{
  Mat      local;
  PetscInt bs;

  PetscFunctionBeginUser;
  PetscCall(DMGetBlockSize(dm, &bs));
  PetscCall(GetLocalAIJ(A, &local));
  if (local) PetscCall(UpdateLocalAIJ(dm, bs, NULL, shift, local));
  else PetscCall(MatShift(A, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}
