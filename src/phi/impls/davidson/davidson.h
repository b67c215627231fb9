#pragma once

#include "phi/dense/blocks.h"
#include "phi/rational/arnoldi.h"

#define SPACE_SIZE 40 /* the most search vectors */
#define INNER_SIZE 28 /* the most of them in an inner solve */

/* The places in the basis pool */
enum {
  POOL_RESIDUAL,
  POOL_RIGHT_SIDE,
  POOL_WORK,
  POOL_ROW_WEIGHT,
  POOL_TEST_WEIGHT,
  POOL_CONSTRAINT_SCALE,
  POOL_SPACE, /* U, C and M U in turn */
  POOL_ARNOLDI = POOL_SPACE + 3 * SPACE_SIZE
};

/*
  The search space U, with S U = C R for S = M - shift A, C orthonormal in the weights of the rows, and triangular R.
  It grows by approximate solves with M - gamma L, which is all that the preconditioner has to know.
*/
typedef struct {
  PetscInt    m, capacity;
  Vec         U[SPACE_SIZE], C[SPACE_SIZE], MU[SPACE_SIZE];
  PetscScalar R[SPACE_SIZE * SPACE_SIZE];
  PetscReal   size[SPACE_SIZE]; /* of the columns of U */
  PetscReal   shift;
  PetscBool   orthogonal; /* otherwise C is S U itself, and R the identity */

  Vec          rowWeight;                /* 1 / (|M| / weight), for residuals; NULL for ones */
  Vec          testWeight;               /* for products of a solution with a residual, if M is regular */
  Vec          constraintScale;          /* gamma / shift in the zero rows of M and 1 in the others, or NULL for ones */
  PetscReal    stiffness;                /* the largest |shift A| / |M| of a row, if M is singular */
  MatNullSpace nullSpace, leftNullSpace; /* of S, borrowed */

  /* What the last expansion learnt */
  PetscReal correction;  /* an estimate of |S^-1 r| */
  PetscReal contraction; /* of the error in an inner iteration, as seen so far */
  PetscReal alignment;   /* the sine of the angle between r and S u, which is 0 if the solve is exact */

  /* The approximate solve */
  ObjectStamp   stamp;
  PetscObjectId pc;
  PetscBool     massOnly; /* the substep is so short that a diagonal M is the better preconditioner */
  PetscBool     usesKSP;  /* else the PC alone */
  PetscReal     accuracy; /* the part of a smooth solution that it recovers */
  PetscReal     rtol;     /* of the KSP */
  PetscReal     gamma, scale, cost;

  /* A very stiff second term of A that acts pointwise */
  Blocks       reaction;
  PetscBool    hasReaction;
  PetscScalar *inverse; /* of 1 - shift reaction */
} Davidson;

PETSC_INTERN PetscErrorCode DavidsonWeighRows(PhiSolver, Davidson *);
PETSC_INTERN PetscErrorCode DavidsonMultiply(PhiSolver, const Davidson *, Vec, Vec, Vec);
PETSC_INTERN PetscErrorCode DavidsonFindNullSpaces(PhiSolver, Davidson *);
PETSC_INTERN PetscErrorCode DavidsonPrepareKSP(PhiSolver, Davidson *, PetscReal);
PETSC_INTERN PetscErrorCode DavidsonAssessPC(PhiSolver, Davidson *);
PETSC_INTERN PetscErrorCode DavidsonSolve(PhiSolver, Davidson *, Vec, Vec);
PETSC_INTERN PetscErrorCode DavidsonSetUpReaction(PhiSolver, Davidson *);
PETSC_INTERN PetscErrorCode DavidsonSolveReaction(PhiSolver, const Davidson *, Vec);
PETSC_INTERN PetscErrorCode DavidsonExpand(PhiSolver, Davidson *, Vec, PetscScalar *, PetscBool *);
PETSC_INTERN PetscErrorCode DavidsonProject(PhiSolver, Davidson *, PhiSubstep *);
PETSC_INTERN PetscErrorCode DavidsonShiftInvert(PhiSolver, Davidson *, PhiSubstep *);
