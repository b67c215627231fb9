/* An equation M u' = f(t, u, p) of a few unknowns, and the gradient of the cost c^T u(end) in the parameters and then in the initial values */
#pragma once

#include "../../ts/common/testing.h"

#define MOST_UNKNOWNS 4
/* With the initial values */
#define MOST_PARAMETERS 160

/* All are zero beforehand */
typedef struct {
  PetscReal f[MOST_UNKNOWNS], inU[MOST_UNKNOWNS][MOST_UNKNOWNS], inP[MOST_UNKNOWNS][MOST_PARAMETERS];
} Rates;

typedef struct _Small Small;
struct _Small {
  PetscInt n, np;
  void (*rates)(const Small *, PetscReal t, const PetscReal u[], Rates *);
  const void *data;
  const PetscReal (*M)[MOST_UNKNOWNS]; /* NULL for the identity */
  PetscReal p[MOST_PARAMETERS], start[MOST_UNKNOWNS], c[MOST_UNKNOWNS], end;
  PetscBool lacksJacobian;

  TS  ts;
  Vec u, lambda, mu;
};

/* Ready for TSSolve(), with lambda = c and mu = 0 */
PetscErrorCode SmallCreate(Small *, TSType, PetscReal tolerance);
PetscErrorCode SmallDestroy(Small *);
PetscErrorCode SmallRewind(Small *);
PetscErrorCode SmallGetCost(const Small *, PetscReal *);
/* Reads mu and lambda */
PetscErrorCode SmallCollect(const Small *, PetscReal gradient[]);

PetscErrorCode SmallByAdjoint(Small, TSType, PetscReal tolerance, PetscReal gradient[]);
PetscErrorCode SmallBySensitivities(Small, TSType, PetscReal tolerance, PetscReal gradient[]);

/* The largest error, over the largest entry */
PetscReal SmallError(const Small *, const PetscReal gradient[], const PetscReal reference[]);
