/* For writing a type of PhiSolver; see PhiSolverRegister() */
#pragma once

#include <phisolver.h>

/* One evaluation. The times are not zero, have one sign and grow in size; a zero b_k is NULL. All norms are weighted. */
typedef struct {
  PetscInt         p, nt;
  Vec              b[PHISOLVER_MAX_INDEX + 1];
  PetscReal        bnorm[PHISOLVER_MAX_INDEX + 1];
  PetscReal        unit; /* b_k counts as b_k / unit^k, so that phi_k alone needs no power of t */
  const PetscReal *t;
  const Vec       *x;
} PhiProblem;

/*
  One substep, from x0 at time `start` to x at start + length. In its own time s in [0, 1] it is the autonomous system

    M x' = length A x + B q,   q' = N q,   q(0) = e_1,

  where N is the lower shift, so that q_j = s^j / j!. We call x the head of the state and q its tail.
*/
typedef struct {
  const PhiProblem *problem;
  PetscReal         start, length;
  PetscReal         share; /* of the tolerance */
  Vec               x0, x; /* x0 is NULL if zero */
  PetscReal         x0norm;
  PetscInt          nextOutput; /* a method with dense output moves this on */

  /* Set by the method */
  PetscReal fraction; /* of the length that it covered; 0 asks for a shorter substep */
  PetscReal xnorm, error;
} PhiSubstep;

/* What a type does. Each function is collective and gets the type's data. Only one of substep and solve is required. */
typedef struct {
  /* Sets *obstacle to why the method cannot take the present operator, or to NULL. It precedes the next four in each solve. */
  PetscErrorCode (*check)(PhiSolver, void *, const char **obstacle);
  /* An estimate of the counted work, equal on all ranks, which auto corrects by what solves have cost; PETSC_MAX_REAL if it is hopeless */
  PetscErrorCode (*leastwork)(PhiSolver, void *, const PhiProblem *, PetscReal *work);
  /* After leastwork: this solve's share of what would first be spent on things that later solves reuse */
  PetscErrorCode (*setupwork)(PhiSolver, void *, const PhiProblem *, PetscReal *work);
  PetscErrorCode (*substep)(PhiSolver, void *, PhiSubstep *);
  /* In place of the solver's own substepping. It gets the b_k as they were given, and sets the reason. */
  PetscErrorCode (*solve)(PhiSolver, void *, const PhiProblem *);
  PetscErrorCode (*setfromoptions)(PhiSolver, void *);
  PetscErrorCode (*view)(PhiSolver, void *, PetscViewer);
  /* Frees all that depends on the size of the problem */
  PetscErrorCode (*reset)(void *);
  /* Follows a reset, and frees the rest. The solver then frees the data itself, with PetscFree(). */
  PetscErrorCode (*destroy)(void *);

  PetscBool denseOutput; /* fills the outputs that a substep passes */
  PetscBool usesMass;    /* works on M itself; otherwise on M^-1 A, and the b_k of its substeps are divided by M */
  PetscBool exact;       /* does not iterate, and is accurate to rounding */
} PhiMethodOps;

/* Fills the table, which starts as zeros, and may allocate the type's data */
typedef PetscErrorCode PhiMethodCreateFn(PhiSolver, PhiMethodOps *, void **);

PETSC_EXTERN PetscErrorCode PhiSolverRegister(const char[], PhiMethodCreateFn *);

PETSC_EXTERN PetscErrorCode PhiSolverGetOperators(PhiSolver, PetscInt *, const Mat *[], Mat *);
PETSC_EXTERN PetscErrorCode PhiSolverComputeNorm(PhiSolver, Vec, PetscReal *);
PETSC_EXTERN PetscErrorCode PhiSolverSetConvergedReason(PhiSolver, PhiSolverConvergedReason);
PETSC_EXTERN PetscErrorCode PhiSubstepComputeSlope(PhiSolver, const PhiSubstep *, Vec, const PetscScalar[], Vec);
PETSC_EXTERN PetscErrorCode PhiSubstepGetTolerance(PhiSolver, const PhiSubstep *, PetscReal *);
