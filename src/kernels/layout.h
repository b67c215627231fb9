/*
  The fast layout of a rank-local square block.

  The rows are cut into slices of SLICE rows, and a slice is a list of strips of SLICE values, one for each row.
  A diagonal strip multiplies consecutive entries of x, and suits stencils and blocked matrices.
  A gather strip carries its columns, and suits any pattern. Diagonals that hold only zeros are left out,
  and equal strips share their values, so that a constant stencil stays in the first-level cache.
*/
#pragma once

#include "kernels/csr.h"
#include <stdint.h>

#define SLICE 32

typedef struct {
  int32_t column; /* diagonal: the column of the first row; gather: where its columns start */
  int32_t value;  /* where its values start */
} Strip;

typedef struct {
  PetscInt     n, nslices, nstrips;
  int32_t     *first; /* slice s has diagonal strips from first[2s], and gather strips from first[2s+1] to first[2s+2] */
  Strip       *strip;
  int32_t     *twin;     /* an earlier strip that had the same values at the analysis, or -1; they are shared while that lasts */
  int32_t     *column;   /* of the gather strips */
  int32_t     *source;   /* for each value of each strip, its position in the CSR values, or -1 */
  int32_t     *diagonal; /* for each row, the strip that has its entry on the diagonal, or -1 */
  PetscScalar *value;
  char        *kept;      /* kept[n + d]: diagonal d has held a nonzero */
  PetscInt     nanalyses; /* of this nonzero pattern */
  PetscInt64   serial;    /* counts all analyses, and survives a reset, so that it names the present strips */
  PetscInt     bandwidth; /* of the kept diagonals */
  PetscInt     ngathers, ndistinct;
  PetscReal    norm; /* the largest absolute row sum */
} Layout;

PETSC_INTERN PetscErrorCode LayoutUpdate(Layout *, const CSR *);
PETSC_INTERN PetscErrorCode LayoutReset(Layout *);
