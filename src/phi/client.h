/* What an integrator may ask of a PhiSolver, beyond its public functions */
#pragma once

#include <phisolver.h>
#include "kernels/fused.h"

/* Makes the KSP ready for a solve up to time t. Its operator is then scale (M - gamma L). */
typedef PetscErrorCode PhiPrepareKSPFn(void *ctx, PetscReal t, PetscReal *gamma, PetscReal *scale);

/* The caller raises the state of a matrix whenever it may have changed, so that copies can be kept between requests */
typedef struct {
  PetscInt   nterms; /* A is the sum of the terms */
  const Mat *terms;
  Mat        M;       /* NULL for the identity */
  PetscInt64 version; /* if positive and that of the last request, the matrices are not looked at again */

  KSP              ksp; /* NULL if there is no preconditioner for A */
  PhiPrepareKSPFn *prepareKSP;
  void            *prepareCtx;
  PetscBool        firstTermIsL; /* the KSP is for the first term alone */
  PetscBool        hasChosenPC;  /* by the user */

  /* For a corrector, whose result x is also used as (1 - pole t A) x */
  PetscReal pole;
  PetscReal sufficientRtol; /* an error of about this part of the result will do, unchecked; or 0 */
  PetscBool seriesOnly;     /* auto is to try nothing but chebyshev */
  PetscBool isNewProblem;   /* what earlier solves showed of the operator may not hold */
  PetscBool isRetry;        /* the integrator has rejected what it made of the last result */

  /* The error is measured as |weight o x|_2, with positive weights. Tolerances that the user has set replace all of these. */
  Vec       weight;
  PetscReal lightest, heaviest; /* bounds on those, or 0 */
  PetscReal rtol, atol;
  PetscReal lastingAtol; /* for rounding that breaks linear invariants, and so never decays; 0 forbids single precision */

  /* The solve ends with PHI_DIVERGED_ITS beyond this work; 0 for no limit. PhiSolverGetWork() tells what it took. Both count as Fused.passes does. */
  PetscReal budget;
} PhiRequest;

PETSC_INTERN PetscErrorCode PhiSolverServe(PhiSolver, const PhiRequest *, PetscReal, PetscInt, const Vec[], Vec);
PETSC_INTERN PetscErrorCode PhiSolverGetProducts(PhiSolver, Fused **, Fused **);
PETSC_INTERN PetscErrorCode PhiSolverIsPointwise(PhiSolver, const PhiRequest *, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode PhiSolverPredictSeries(PhiSolver, const PhiRequest *, PetscReal, PetscInt, PetscReal *);
PETSC_INTERN PetscBool      PhiSolverResolvedSlope(PhiSolver);
PETSC_INTERN PetscReal      PhiSolverResultNorm(PhiSolver);
