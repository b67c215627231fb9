#pragma once

#include "phi/dense/blocks.h"
#include "phi/dense/dense.h"

#define SPACE_SIZE 40 /* the most search vectors */
#define INNER_SIZE 28 /* the most of them in an inner solve */
#define OUTER_SIZE 60 /* the most shift-and-invert vectors */
#define TAIL_SIZE  (PHISOLVER_MAX_INDEX + 1)

/* The places in the basis pool */
enum {
  POOL_RESIDUAL,
  POOL_FORCING,
  POOL_SPACE, /* U, C and M U in turn */
  POOL_OUTER = POOL_SPACE + 3 * SPACE_SIZE
};

/*
  The search space U, with S U = C R for S = M - shift A, orthonormal C and triangular R.
  It grows by approximate solves with M - gamma L, which is all that the preconditioner has to know.
*/
typedef struct {
  PetscInt    m, capacity;
  Vec         U[SPACE_SIZE], C[SPACE_SIZE], MU[SPACE_SIZE];
  PetscScalar R[SPACE_SIZE * SPACE_SIZE];
  PetscReal   size[SPACE_SIZE]; /* of the columns of U */
  PetscReal   shift;
  PetscBool   orthogonal; /* otherwise C is S U itself, and R the identity */

  /* What the last expansion learnt */
  PetscReal correction; /* an estimate of |S^-1 r| */
  PetscReal alignment;  /* the sine of the angle between r and S u, which is 0 if the solve is exact */

  /* The approximate solve */
  ObjectStamp   stamp;
  PetscObjectId pc;
  PetscBool     bare;     /* the substep is so short that a diagonal M is the better preconditioner */
  PetscBool     usesKSP;  /* else the PC alone */
  PetscReal     accuracy; /* the part of a smooth solution that it recovers */
  PetscReal     gamma, scale, cost;

  /* A very stiff second term of A that acts pointwise */
  Blocks       reaction;
  PetscBool    hasReaction;
  PetscScalar *inverse; /* of 1 - shift reaction */
} Davidson;

PETSC_INTERN PetscErrorCode DavidsonSetUpSolve(PhiSolver, Davidson *, PetscReal);
PETSC_INTERN PetscErrorCode DavidsonSolve(PhiSolver, Davidson *, Vec, Vec);
PETSC_INTERN PetscErrorCode DavidsonSetUpReaction(PhiSolver, Davidson *);
PETSC_INTERN PetscErrorCode DavidsonSolveReaction(PhiSolver, const Davidson *, Vec);
PETSC_INTERN PetscErrorCode DavidsonExpand(PhiSolver, Davidson *, Vec, PetscScalar *, PetscBool *);
PETSC_INTERN PetscErrorCode DavidsonProject(PhiSolver, Davidson *, PhiSubstep *);
PETSC_INTERN PetscErrorCode DavidsonShiftInvert(PhiSolver, Davidson *, PhiSubstep *);
