/* A read-only view of the rank-local rows of an AIJ or BAIJ matrix */
#pragma once

#include "sys/sys.h"

#if defined(__GNUC__)
  #define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
  #define ALWAYS_INLINE static inline
#endif

/* Compressed rows of bs x bs blocks, each stored by columns; AIJ has bs = 1 */
typedef struct {
  Mat                mat; /* NULL for a part that does not exist */
  PetscInt           bs, nblockrows;
  const PetscInt    *start, *column;
  const PetscScalar *value;
} CSR;

typedef struct {
  CSR             local;     /* the columns that this rank owns */
  CSR             remote;    /* the others, renumbered from zero */
  const PetscInt *remoteMap; /* their global block numbers */
} CSRView;

PETSC_INTERN PetscErrorCode CSRViewIsPossible(Mat, PetscBool *);
PETSC_INTERN PetscErrorCode CSRViewOpen(Mat, CSRView *);
PETSC_INTERN PetscErrorCode CSRViewClose(CSRView *);

/* For a matrix of our own that no preconditioner has seen; the caller then raises its state */
static inline PetscScalar *CSRValuesToWrite(const CSR *csr)
{
  return (PetscScalar *)csr->value;
}

/* Runs the statement that follows for each entry of a row, with its column and its position in the values */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares these arguments */
#define CSRForEachEntry(csr, row, col, position) \
  for (PetscInt bs_ = (csr)->bs, block_ = bs_ == 1 ? (row) : (row) / bs_, k_ = (csr)->start[block_], end_ = (csr)->start[block_ + 1]; k_ < end_; k_++) \
    for (PetscInt c_ = 0, col = (csr)->column[k_] * bs_, position = k_ * bs_ * bs_ + (row)-block_ * bs_; c_ < bs_; c_++, col++, position += bs_)
/* NOLINTEND(bugprone-macro-parentheses) */
