/*
  A three-term recurrence with a fused operator, in single precision, for results that need only a few digits.

  It has no inner products, so several terms advance together as a wavefront: the slices are sorted into groups that
  couple only to their neighbours, and each term follows one group behind the last. The vectors of a large problem
  then come from memory once for several terms. Other ranks couple only to the first group.
*/
#pragma once

#include "kernels/fused.h"

/* Of a pass in single precision, against one in double */
#define SINGLE_COST 0.3
/* The entries of A and of M^-1 may be this far from 1, either way, so that their products stay in range */
#define SINGLE_RANGE 1e15

typedef struct {
  PetscInt  n, nslices, nvectors;
  float    *memory;
  float    *w[2], *sum, *rowScale, *weight, *halo, *b[SINGLE_MAX_INPUTS];
  PetscInt  ninputs, nterms; /* w[nterms % 2] is the latest term */
  PetscBool scaled, weighted;

  PetscInt64 version[FUSED_MAX_TERMS]; /* of the values */
  PetscInt64 serial[FUSED_MAX_TERMS];  /* of the layouts that the values and the order belong to */
  PetscInt   nlayouts;
  float     *value[FUSED_MAX_TERMS], *ghost[FUSED_MAX_TERMS];

  int32_t  *order; /* the slices, group by group */
  PetscInt *groupStart, ngroups, largestGroup;
} Single;

PETSC_INTERN PetscBool      SingleIsPossible(const Fused *);
PETSC_INTERN PetscReal      SingleTermCost(const Fused *, PetscInt);
PETSC_INTERN PetscErrorCode SingleStart(Single *, const Fused *, Vec, Vec, PetscReal, PetscInt, const Vec[], const PetscReal[]);
PETSC_INTERN PetscErrorCode SingleSetWeight(Single *, Vec, PetscReal);
PETSC_INTERN PetscErrorCode SingleAdvance(Single *, Fused *, PetscInt, SingleTerm[]);
PETSC_INTERN PetscErrorCode SingleGetSum(const Single *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SingleReset(Single *);
PETSC_INTERN PetscErrorCode SingleOrderSlices(Single *, const Fused *, PetscInt);
