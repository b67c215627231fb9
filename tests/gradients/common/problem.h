/* A seeded problem whose every term has a parameter, in each form that an application may give it */
#pragma once

#include "../../ts/common/testing.h"

#define NODES  10
#define NCOSTS 2

enum {
  DIFFUSION,
  REACTION,
  SOURCE,  /* also sets the boundary values */
  INERTIA, /* a factor of M; unused if that is the identity */
  START,   /* moves the initial values */
  NPARAMETERS
};

typedef enum {
  FREE_ENDS,
  FIXED_ENDS,  /* Dirichlet rows */
  COUPLED_ENDS /* nonlinear constraints that involve the neighbours */
} Ends;

typedef enum {
  EXACT,
  ABSENT,
  INEXACT,     /* by 1% in the reaction */
  WRONG_EARLY, /* only before the middle of the run */
  AS_SHELL,
  SHELL_WITHOUT_TRANSPOSE,
  SHELL_WITH_WRONG_TRANSPOSE
} Derivative;

/*
  inertia M u' = diffusion u_xx - u_x + reaction u (a - u) + source sin(5 t) on a line, with a seeded a(x).
  Cost 0 observes one point at the end. Cost 1 is the sum of squares there. With `integrals` each has an integral too.
*/
typedef struct {
  Splitting  splitting;
  MassMatrix mass;
  Ends       ends;
  Derivative jacobian;
  MatType    matType;
  PetscBool  integrals, integrateBackward;
  PetscBool  kicked; /* at an event halfway, u is multiplied by the source, and the reaction doubles */
  PetscReal  end, p[NPARAMETERS];

  TS        ts;
  Vec       u, lambda[NCOSTS], mu[NCOSTS];
  Mat       S, integralS;
  PetscReal rate;
} Problem;

#define PROBLEM(...) ((Problem){.matType = MATAIJ, .end = 1, .p = {0.5, 2, 0.7, 1.3, 0}, __VA_ARGS__})

typedef struct {
  PetscScalar cost[NCOSTS], of[NCOSTS][NPARAMETERS];
} Gradients;

PetscErrorCode ProblemCreate(Problem *, TSType, PetscReal tolerance);
PetscErrorCode ProblemDestroy(Problem *);
PetscErrorCode ProblemAskForSensitivities(Problem *);

/* The three parts of an adjoint run: the solve from the start, the cost gradients at its end, and the result after the sweep */
PetscErrorCode ProblemSolve(Problem *);
PetscErrorCode ProblemSetCostGradients(Problem *);
PetscErrorCode ProblemCollect(Problem *, Gradients *);

/* The trajectory is in memory, unless the options say otherwise */
PetscErrorCode ByAdjoint(Problem, TSType, PetscReal tolerance, Gradients *);
PetscErrorCode BySensitivities(Problem, TSType, PetscReal tolerance, Gradients *);
/* Good to about 1e-7 */
PetscErrorCode ByDifferences(Problem, Gradients *);

/* The larger relative error of the two gradients */
PetscReal GradientError(const Gradients *, const Gradients *reference);
