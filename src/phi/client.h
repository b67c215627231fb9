/* What an integrator may ask of a PhiSolver, beyond its public functions */
#pragma once

#include <phisolver.h>
#include "kernels/fused.h"

/* Makes the KSP ready for a solve up to time t. Its operator is then scale (M - gamma L). */
typedef PetscErrorCode PhiPrepareKSPFn(void *ctx, PetscReal t, PetscReal *gamma, PetscReal *scale);

/* Keeps the KSP's preconditioner unless there is none or `renew` asks for one with this gamma. It is for (M - gammaOfPC L) / gammaOfPC, or for A in place of L. */
typedef PetscErrorCode PhiKeepPCFn(void *ctx, PetscReal gamma, PetscBool renew, PetscReal *gammaOfPC, PetscBool *built);

/* The caller raises the state of a matrix whenever it may have changed, so that copies can be kept between requests */
typedef struct {
  PetscInt   nterms; /* A is the sum of the terms */
  const Mat *terms;
  Mat        M; /* NULL for the identity */

  KSP              ksp; /* NULL if there is no preconditioner for A */
  PhiPrepareKSPFn *prepareKSP;
  PhiKeepPCFn     *keepPC;
  void            *prepareCtx;
  PetscBool        chosenPC;      /* by the user, and not by PETSc */
  PetscBool        keptPCIsWhole; /* keepPC builds it from all of A */
  PetscBool        firstTermIsL;  /* the KSP is for the first term alone */

  /* A positive pole lets the rational types stand in for the phi-functions, with gamma = pole t. With `mayApproximate`, auto may choose them. */
  PetscReal pole;
  PetscBool mayApproximate;
  PetscReal sufficientRtol; /* with that, an error of about this part of the result will do, unchecked; or 0 */
  PetscBool isMisfit;       /* the inputs stand for a defect at the new time alone */
  PetscBool isNewProblem;   /* what earlier solves showed of the operator may not hold */
  PetscBool isRetry;        /* the integrator has rejected what it made of the last result */

  /* The error is measured as |weight o x|_2, with positive weights. Tolerances that the user has set replace all of these. */
  Vec       weight;
  PetscReal rtol, atol;
  PetscReal lastingAtol; /* for rounding that breaks linear invariants, and so never decays; 0 forbids single precision */

  /* The solve ends with PHI_DIVERGED_ITS beyond this work; 0 for no limit. PhiSolverGetWork() tells what it took. Both count as Fused.passes does. */
  PetscReal budget;
} PhiRequest;

PETSC_INTERN PetscErrorCode PhiSolverServe(PhiSolver, const PhiRequest *, PetscReal, PetscInt, const Vec[], Vec);
PETSC_INTERN PetscErrorCode PhiSolverGetProducts(PhiSolver, Fused **, Fused **);
PETSC_INTERN PetscBool      PhiSolverMetGrowth(PhiSolver);
