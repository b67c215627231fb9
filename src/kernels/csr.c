#include "kernels/csr.h"

/* Subtypes, such as those on a GPU, keep their own products */
PetscErrorCode CSRViewIsPossible(Mat A, PetscBool *possible)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, possible, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CSROpen(Mat A, CSR *csr)
{
  PetscBool blocked, done;

  PetscFunctionBegin;
  csr->mat = A;
  csr->bs  = 1;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATSEQBAIJ, &blocked));
  if (blocked) {
    PetscScalar *value;

    /* BAIJ has no read-only access, and restoring the array would mark the application's matrix as changed */
    PetscCall(MatGetBlockSize(A, &csr->bs));
    PetscCall(MatSeqBAIJGetArray(A, &value));
    csr->value = value;
  } else PetscCall(MatSeqAIJGetArrayRead(A, &csr->value));
  PetscCall(MatGetRowIJ(A, 0, PETSC_FALSE, blocked, &csr->nblockrows, &csr->start, &csr->column, &done));
  PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Cannot read the nonzero pattern");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CSRClose(CSR *csr)
{
  PetscBool blocked, done;

  PetscFunctionBegin;
  if (!csr->mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)csr->mat, MATSEQBAIJ, &blocked));
  PetscCall(MatRestoreRowIJ(csr->mat, 0, PETSC_FALSE, blocked, &csr->nblockrows, &csr->start, &csr->column, &done));
  if (!blocked) PetscCall(MatSeqAIJRestoreArrayRead(csr->mat, &csr->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CSRViewOpen(Mat A, CSRView *view)
{
  Mat       local = A, remote = NULL;
  PetscBool aij, baij;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(view, sizeof(*view)));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &aij));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIBAIJ, &baij));
  if (aij) PetscCall(MatMPIAIJGetSeqAIJ(A, &local, &remote, &view->remoteMap));
  if (baij) PetscCall(MatMPIBAIJGetSeqBAIJ(A, &local, &remote, &view->remoteMap));
  PetscCall(CSROpen(local, &view->local));
  PetscCall(CSROpen(remote, &view->remote));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CSRViewClose(CSRView *view)
{
  PetscFunctionBegin;
  PetscCall(CSRClose(&view->local));
  PetscCall(CSRClose(&view->remote));
  PetscFunctionReturn(PETSC_SUCCESS);
}
