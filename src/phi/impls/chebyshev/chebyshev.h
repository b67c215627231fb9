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

/* w_j = alpha A w_(j-1) + old w_(j-1) - w_(j-2) + sum_i c_i z_i, and then perhaps sum = sumc_0 sum + sumc_1 w_j + sumc_2 w_(j-1) */
typedef struct {
  PetscReal   alpha, old, sumc[3];
  PetscBool   addsToSum;
  PetscInt    n;
  PetscScalar c[PHISOLVER_MAX_INDEX + 2];
  Vec         z[PHISOLVER_MAX_INDEX + 2];
} Term;

/* The most terms that advance together, and the vectors that they take from the basis pool */
#define SERIES_BATCH   64
#define SERIES_VECTORS 2

/* What the checks of Clenshaw's sums have shown */
typedef struct {
  PetscReal  difficulty; /* the error over that for a real spectrum */
  PetscReal  growth;     /* of the terms, from one to the next */
  PetscReal  checkedTime;
  PetscInt   untilCheck; /* in solves */
  PetscInt64 sums;
} Clenshaw;

/* terms.c */
PETSC_INTERN PetscErrorCode SeriesStart(PhiSolver, Series *);
PETSC_INTERN PetscErrorCode SeriesAddTerms(PhiSolver, Series *, PetscInt, const Term[]);
PETSC_INTERN PetscErrorCode SeriesAdvance(PhiSolver, Series *, PetscInt);
PETSC_INTERN PetscErrorCode SeriesFinish(const Series *);
PETSC_INTERN PetscBool      SeriesRoundsTooMuch(PhiSolver, const Series *, PetscReal, PetscReal);

/* clenshaw.c */
PETSC_INTERN PetscBool      ClenshawApplies(PhiSolver, const Clenshaw *, const PhiSubstep *);
PETSC_INTERN PetscReal      ClenshawLeastTerms(PhiSolver, const Clenshaw *, PetscReal);
PETSC_INTERN PetscErrorCode ClenshawSum(PhiSolver, Clenshaw *, Series *);
