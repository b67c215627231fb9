/* The approximate solve with M - gamma L */
#include "phi/impls/davidson/davidson.h"

/* A preconditioner that recovers less of a smooth solution needs its KSP */
#define LEAST_ACCURACY 0.15
#define LOOSE_RTOL     0.03
/* Between the tolerances that are tried for it */
#define RTOL_STEP 10
/* What that KSP must recover; and the least that any preconditioner is, since corrections are divided by it */
#define KSP_ACCURACY      0.5
#define SMALLEST_ACCURACY 1e-3
/* Of an iteration of the KSP: with its product, in applications of the preconditioner; and the passes over its basis */
#define KSP_APPLICATIONS 1.5
#define KSP_PASSES       20

static PetscErrorCode ApplyPC(PhiSolver phi, const Davidson *d, Vec r, Vec u)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(phi->ksp, &pc));
  PetscCall(PCApply(pc, r, u));
  phi->last[PHI_COUNT_PRECONDITIONERS]++;
  phi->op.passes += d->cost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Within the budget. The KSP is borrowed, so its settings are put back. */
static PetscErrorCode RunKSP(PhiSolver phi, const Davidson *d, PetscBool mayFail, Vec r, Vec u, KSPConvergedReason *reason)
{
  const PetscReal cost = KSP_APPLICATIONS * d->cost + KSP_PASSES, affordable = PetscMax(phi->budget - phi->op.passes, 0) / cost + 1;
  PetscReal       rtol, atol, dtol;
  PetscInt        maxit, iterations;
  PetscBool       guess, raises;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(phi->ksp, &rtol, &atol, &dtol, &maxit));
  PetscCall(KSPGetInitialGuessNonzero(phi->ksp, &guess));
  PetscCall(KSPSetTolerances(phi->ksp, d->rtol, 0, dtol, (PetscInt)PetscMin((PetscReal)maxit, affordable)));
  PetscCall(KSPSetInitialGuessNonzero(phi->ksp, PETSC_FALSE));
  PetscCall(KSPGetErrorIfNotConverged(phi->ksp, &raises));
  if (mayFail || affordable < (PetscReal)maxit) PetscCall(KSPSetErrorIfNotConverged(phi->ksp, PETSC_FALSE));
  PetscCall(KSPSolve(phi->ksp, r, u));
  PetscCall(KSPSetErrorIfNotConverged(phi->ksp, raises));
  PetscCall(KSPSetTolerances(phi->ksp, rtol, atol, dtol, maxit));
  PetscCall(KSPSetInitialGuessNonzero(phi->ksp, guess));
  PetscCall(KSPGetIterationNumber(phi->ksp, &iterations));
  PetscCall(KSPGetConvergedReason(phi->ksp, reason));
  phi->last[PHI_COUNT_PRECONDITIONERS] += iterations + 1;
  phi->op.passes += (PetscReal)(iterations + 1) * cost;
  if (*reason < 0 && PhiIsOverLimit(phi)) phi->reason = PHI_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The part of the probe that was recovered where it went worst, since one species or one region may be missed among many that are not. Overwrites the result. */
static PetscErrorCode RecoveredPart(PhiSolver phi, const Davidson *d, Vec probe, Vec result, PetscReal *part)
{
  PetscReal error;

  PetscFunctionBegin;
  PetscCall(VecAXPY(result, -1, probe));
  if (d->nullSpace) PetscCall(MatNullSpaceRemove(d->nullSpace, result));
  if (phi->weight) PetscCall(VecPointwiseMult(result, result, phi->weight));
  PetscCall(VecNorm(result, NORM_INFINITY, &error));
  *part = error < PROBE_MEAN ? 1 - error / PROBE_MEAN : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Smooth vectors are what a weak preconditioner misses. The KSP does not see that in its residual either, and gets a tolerance at which it finds them. */
static PetscErrorCode MeasureAccuracy(PhiSolver phi, Davidson *d, Mat K)
{
  Vec                smooth = phi->model, image, recovered;
  PetscBool          once;
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &image));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &recovered));
  PetscCall(PhiSetProbe(phi, smooth, 1));
  PetscCall(MatMult(K, smooth, image));
  PetscCall(ApplyPC(phi, d, image, recovered));
  PetscCall(RecoveredPart(phi, d, smooth, recovered, &d->accuracy));
  PetscCall(PetscObjectTypeCompare((PetscObject)phi->ksp, KSPPREONLY, &once));
  d->usesKSP = (PetscBool)(d->accuracy < LEAST_ACCURACY && !once);
  d->rtol    = d->usesKSP && d->rtol > 0 ? PetscMin(RTOL_STEP * d->rtol, LOOSE_RTOL) : LOOSE_RTOL;
  while (d->usesKSP) {
    PetscCall(RunKSP(phi, d, PETSC_TRUE, image, recovered, &reason));
    /* The last accuracy then stands */
    if (reason < 0) {
      d->rtol = PetscMin(RTOL_STEP * d->rtol, LOOSE_RTOL);
      break;
    }
    PetscCall(RecoveredPart(phi, d, smooth, recovered, &d->accuracy));
    const PetscBool isTightest = (PetscBool)(d->rtol < PETSC_SQRT_MACHINE_EPSILON);

    /* The preconditioner is blind to some unknowns, and so would our estimate be. Constraints may leave a constant free. */
    if (isTightest && d->accuracy == 0 && !phi->mass.singular && !PhiFailed(phi)) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
    if (d->accuracy >= KSP_ACCURACY || isTightest) break;
    d->rtol /= RTOL_STEP;
  }
  d->accuracy = PetscClipInterval(d->accuracy, SMALLEST_ACCURACY, d->usesKSP ? KSP_ACCURACY : 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Learns gamma */
PetscErrorCode DavidsonPrepareKSP(PhiSolver phi, Davidson *d, PetscReal t)
{
  PetscFunctionBegin;
  d->gamma = phi->gamma;
  d->scale = 1;
  if (phi->request.prepareKSP) PetscCall(phi->request.prepareKSP(phi->request.prepareCtx, t, &d->gamma, &d->scale));
  PetscCall(KSPSetUp(phi->ksp));
  PetscCall(KSPSetUpOnBlocks(phi->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DavidsonAssessPC(PhiSolver phi, Davidson *d)
{
  PetscBool changed;
  Mat       K;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(phi->ksp, &K, NULL));
  PetscCall(KSPGetPC(phi->ksp, &pc));
  PetscCall(PhiApplicationCost(phi, &d->cost));
  PetscCall(ObjectStampUpdate(&d->stamp, (PetscObject)K, &changed));
  if (changed || d->pc != ((PetscObject)pc)->id) PetscCall(MeasureAccuracy(phi, d, K));
  d->pc = PhiFailed(phi) ? 0 : ((PetscObject)pc)->id;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u ~ (M - gamma L)^-1 r / scale */
PetscErrorCode DavidsonSolve(PhiSolver phi, Davidson *d, Vec r, Vec u)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Precondition, phi, 0, 0, 0));
  /* The constraint rows of S are those of M - gamma L, but for this factor */
  if (d->constraintScale) {
    PetscCall(VecPointwiseMult(phi->model, d->constraintScale, r));
    r = phi->model;
  }
  if (d->massOnly && phi->mass.M) PetscCall(PhiMassSolve(phi, r, u));
  else if (d->massOnly) PetscCall(VecCopy(r, u));
  else if (d->usesKSP) {
    PetscCall(RunKSP(phi, d, PETSC_FALSE, r, u, &reason));
    if (reason < 0 && !PhiFailed(phi)) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  } else PetscCall(ApplyPC(phi, d, r, u));
  if (d->hasReaction) PetscCall(DavidsonSolveReaction(phi, d, u));
  if (d->nullSpace) PetscCall(MatNullSpaceRemove(d->nullSpace, u));
  PetscCall(PetscLogEventEnd(PHI_Precondition, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
