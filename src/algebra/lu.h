/* Sparse LU on one rank, with threshold pivoting. PETSc's own does not pivot, and LAPACK's fills the band. */
#pragma once

#include "sys/sys.h"

/* Compressed columns */
typedef struct {
  PetscInt    *start, *row;
  PetscScalar *value;
  PetscInt     capacity;
} Columns;

typedef struct {
  /* The caller fills these. Column k of the matrix belongs to unknown order[k]; entries in one place add up. */
  PetscInt   n, *order;
  Columns    matrix;
  PetscReal *rowWeight;     /* pivots are compared as if the rows were multiplied by it */
  PetscBool  maySkipPivots; /* a column that has no pivot left gives zero for its unknown, which picks one solution of a singular system */

  Columns      L, U; /* without their diagonals, and with rows numbered by the step that eliminates them */
  PetscScalar *inversePivot, *work;
  PetscInt    *pivotRow, *stepOfRow;
  PetscReal   *stepWeight;
  PetscBool    hasPivots, oddExchanges;
  PetscReal    operations; /* the multiplications in a factorisation with these pivots */
} LU;

PETSC_INTERN PetscErrorCode LUCreate(PetscInt, PetscInt, LU *);
PETSC_INTERN PetscErrorCode LUFactor(LU *, PetscBool *);
PETSC_INTERN void           LUSolve(const LU *, const PetscScalar[], PetscScalar[]);
PETSC_INTERN PetscReal      LULeastPivot(const LU *, const PetscScalar[]);
PETSC_INTERN PetscErrorCode LUReset(LU *);
