#pragma once

#include "kernels/single.h"
#include "phi/dense/dense.h"

/* The squared local sizes that one reduction sums */
enum {
  SIZE_NOW,    /* the largest |w_j| so far */
  SIZE_BEFORE, /* the same, two terms ago */
  SIZE_TERM,   /* the largest |c_j w_j| */
  SIZE_SUM,
  NSIZES
};

/* A series under way */
typedef struct {
  PhiSubstep      *step;
  PetscReal        rho, inputs; /* the second is the size of x0 and B */
  const PetscReal *c;
  PetscInt         length, j; /* of c, and the latest term */
  PetscScalar      tail[2][PHISOLVER_MAX_INDEX + 1];
  PetscReal        size[NSIZES];
  Single          *single; /* NULL in full precision */
  PetscReal        largestWeight;
} Series;

PETSC_INTERN PetscErrorCode SeriesStart(PhiSolver, Series *);
PETSC_INTERN PetscErrorCode SeriesAdvance(PhiSolver, Series *, PetscInt);
PETSC_INTERN PetscErrorCode SeriesFinish(const Series *);
