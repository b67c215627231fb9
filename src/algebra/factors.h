/*
  Sparse triangular factors, laid out for speed. The rows are sorted by their depth in the elimination and then by their lengths,
  so that a row seldom waits for the one before it, and loops repeat their counts. No call is collective.
*/
#pragma once

#include "sys/sys.h"

/* Compressed rows */
typedef struct {
  PetscInt    *start, *column;
  PetscScalar *value;
  PetscInt     capacity;
} Rows;

/* Row k has its part of L from start[k] on, and of U from start[n + k] on. Both lack the diagonal, and U is divided by its pivots. */
typedef struct {
  PetscInt     n;
  PetscInt    *original, *place; /* row k was row original[k] of the given factors, and their row i is place[i] */
  PetscInt    *unknown;          /* of each row, in the vectors */
  PetscInt    *start, *column;
  PetscScalar *value, *inversePivot, *work;
} Factors;

/* Returns the pivot of a row of the matrix, from what elimination has left of it and the sum of the entries that were dropped; 0 gives up */
typedef PetscScalar FactorsPivotFn(void *ctx, PetscInt row, PetscScalar pivot, PetscScalar dropped);

PETSC_INTERN PetscErrorCode FactorsCreate(Factors *, PetscInt, const Rows *, const Rows *, const PetscScalar[], const PetscInt[]);
PETSC_INTERN PetscErrorCode FactorsRefill(Factors *, const Rows *, FactorsPivotFn *, void *, PetscReal *, PetscBool *);
PETSC_INTERN PetscErrorCode FactorsSolve(const Factors *, Vec, Vec);
PETSC_INTERN PetscErrorCode FactorsReset(Factors *);

static inline PetscReal FactorsFill(const Factors *f)
{
  return f->start ? (PetscReal)f->start[2 * f->n] : 0;
}
