/* The step loop. The solution of the TS is written only when a step is accepted. */
#include "ts/imexpimpl.h"
#include <petsc/private/snesimpl.h>

/* With a matrix to rebuild, the step grows only by more than this factor, and shrinks by at least it */
#define STEP_HYSTERESIS 1.2
/* The search for an event may go on below the rounding of the time, by the solution alone; but bisection needs no more steps than this */
#define MAX_STEPS_IN_PLACE 100
/* Of the events' indicators in a step. It may be ten times as long as the last, which held one crossing. */
#define EVENT_SAMPLES 16

/* TSAdapt learns of a failure only from the SNES */
static PetscErrorCode ReportFailure(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool accept;
  /* TSAdapt would not shorten the step once a callback has asked for the end of the run */
  const TSConvergedReason reason = ts->reason;

  PetscFunctionBegin;
  ts->reason = TS_CONVERGED_ITERATING;
  PetscCall(PetscInfo(ts, "Step %" PetscInt_FMT " failed: %s\n", ts->steps, imexp->failure));
  PetscCall(SplitDistrust(&imexp->split));
  imexp->solver.gamma = imexp->solver.gammaOfPC = 0;
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_DIVERGED_LINEAR_SOLVE));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime, ts->vec_sol, &accept));
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITERATING));
  if (!ts->reason) ts->reason = reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The values decide whether the solution has changed: a program may write to its own array, and a monitor may take write access only to look */
static PetscErrorCode ContinuesLastStep(TS ts, PetscBool *continues)
{
  IMEXP          *imexp    = IMEXPOf(ts);
  const PetscInt  nevents  = ts->event ? ts->event->recorder.ctr : 0;
  const PetscBool hasHooks = (PetscBool)(ts->prestep || ts->poststep || ts->postevaluate);
  enum {
    RESTART,
    TOUCHED
  };
  PetscBool flags[2] = {ts->steprestart, PETSC_FALSE};

  PetscFunctionBegin;
  /* An event that changes only parameters does not ask for a restart */
  *continues     = (PetscBool)(imexp->hasStep && ts->ptime == imexp->endTime && nevents == imexp->nevents);
  imexp->nevents = nevents;
  if (*continues && hasHooks && ts->steps) {
    /* PETSc asks for a restart, on that rank alone, whenever a step callback has had write access. That would cost a multistep scheme its order. */
    PetscCall(ObjectStampUpdate(&imexp->solutionStamp, (PetscObject)ts->vec_sol, &flags[TOUCHED]));
    CompatAllreduce(flags, 2, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)ts));
  }
  if (flags[RESTART] && !flags[TOUCHED]) *continues = PETSC_FALSE;
  if (!*continues) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecEqual(ts->vec_sol, imexp->end, continues));
  if (!*continues && imexp->weights.multiplier) PetscCall(imexp->family->absorb(ts, continues));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStepSize(TS ts)
{
  MPI_Comm comm  = PetscObjectComm((PetscObject)ts);
  IMEXP   *imexp = IMEXPOf(ts);
  /* A search may also go back and forth between neighbouring times */
  const PetscReal resolution = (CompatLocatesEvent(ts) ? 16 : 0.5) * PETSC_MACHINE_EPSILON * PetscAbsReal(ts->ptime);

  PetscFunctionBegin;
  const PetscBool repeats = (PetscBool)(CompatLocatesEvent(ts) && ts->ptime == imexp->startTime);

  imexp->stepsInPlace   = ts->time_step > resolution && !repeats ? 0 : imexp->stepsInPlace + 1;
  const PetscBool stuck = (PetscBool)(!(ts->time_step > 0) || imexp->stepsInPlace > MAX_STEPS_IN_PLACE);

  PetscCheck(!stuck || !CompatLocatesEvent(ts), comm, PETSC_ERR_NOT_CONVERGED,
             "The search for an event has reached the rounding of the time, at t = %g: raise -ts_event_tol or -ts_event_dt_min, or count the time from a nearer origin", (double)ts->ptime);
  PetscCheck(ts->time_step > 0 && !PetscIsInfOrNanReal(ts->time_step), comm, PETSC_ERR_ARG_OUTOFRANGE, "The step is %g, but must be positive and finite: call TSSetTimeStep()", (double)ts->time_step);
  PetscCheck(!stuck, comm, PETSC_ERR_ARG_OUTOFRANGE, "The step of %g is below the rounding of the time, at t = %g: take a longer one, or count the time from a nearer origin", (double)ts->time_step,
             (double)ts->ptime);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The default of the SNES, a new Jacobian each time, counts as a choice only if an option says so */
static PetscErrorCode ReadLag(TS ts, PetscBool continues)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool given = (PetscBool)(imexp->lag == 1);

  PetscFunctionBegin;
  if (!continues) PetscCall(PetscOptionsHasName(((PetscObject)ts->snes)->options, ((PetscObject)ts->snes)->prefix, "-snes_lag_jacobian", &given));
  PetscCall(SNESGetLagJacobian(ts->snes, &imexp->lag));
  if (imexp->lag == 1 && !given) imexp->lag = 0;
  imexp->split.mayDifference = (PetscBool)(imexp->adaptive && !imexp->needsExactJacobian && !imexp->lag);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that the event handler has chosen may pass the next time of a TSSetTimeSpan(), whose solution would be lost with all later ones */
static void KeepWithinSpan(TS ts)
{
  const PetscInt *reached = CompatSpanCounter(ts);

  if (!reached) return;
  IMEXPOf(ts)->spanReached = *reached;
  if (CompatSpanTime(ts, *reached) > ts->ptime) ts->time_step = PetscMin(ts->time_step, CompatSpanTime(ts, *reached) - ts->ptime);
}

/* Unevenly, so that no period hides between the samples */
static PetscReal SampleShare(PetscInt k)
{
  return PetscPowReal((PetscReal)k / EVENT_SAMPLES, (PetscReal)1.5);
}

static PetscErrorCode SampleIndicators(TS ts, PetscInt k, CompatIndicator g[])
{
  PetscFunctionBegin;
  PetscCall(VecLockReadPush(ts->vec_sol));
  PetscCall(CompatEventIndicator(ts->event)(ts, ts->ptime + SampleShare(k) * ts->time_step, ts->vec_sol, g + k * ts->event->nevents, ts->event->ctx));
  PetscCall(VecLockReadPop(ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last sample before an indicator crosses zero for the second time. A sample at zero counts as a crossing, as it does for the event handler. */
static PetscErrorCode FindSecondCrossing(TS ts, CompatIndicator g[], PetscInt *last)
{
  const TSEvent   event = ts->event;
  const PetscInt  n = event->nevents, probe = EVENT_SAMPLES - 1;
  const PetscBool atEvent = (PetscBool)(event->recorder.ctr && event->recorder.time[event->recorder.ctr - 1] == ts->ptime);
  PetscBool       same;

  PetscFunctionBegin;
  *last = EVENT_SAMPLES;
  PetscCall(SampleIndicators(ts, 0, g));
  PetscCall(SampleIndicators(ts, probe, g));
  PetscCall(PetscArraycmp(g, g + probe * n, n, &same));
  CompatAllreduce(&same, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)ts));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 1; k <= EVENT_SAMPLES; k++) {
    if (k != probe) PetscCall(SampleIndicators(ts, k, g));
  }
  for (PetscInt i = 0; i < n; i++) {
    PetscInt crossings = atEvent || PetscAbsScalar(g[i]) <= event->vtol[i];

    for (PetscInt k = crossings; k < *last; k++) {
      const PetscReal from = PetscRealPart(g[k * n + i]), to = PetscRealPart(g[(k + 1) * n + i]);

      crossings += PetscAbsReal(from) > event->vtol[i] && PetscSignReal(from) * to <= event->vtol[i];
      if (crossings > 1) *last = k;
    }
  }
  CompatAllreduce(last, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The event handler sees only the ends of a step, and the error control sees only u. So we look at what t alone does to the indicators. */
static PetscErrorCode KeepCrossingsApart(TS ts)
{
  CompatIndicator *g;
  PetscInt         last;

  PetscFunctionBegin;
  if (!ts->event || !IMEXPOf(ts)->adaptive || (CompatLocatesEvent(ts) && !CompatFollowsEvent(ts))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1((EVENT_SAMPLES + 1) * ts->event->nevents + 1, &g));
  PetscCall(FindSecondCrossing(ts, g, &last));
  /* The samples may have been too far apart to show the earliest crossings */
  while (last < EVENT_SAMPLES && SampleShare(last) * ts->time_step > PetscMax(ts->adapt->dt_min, PETSC_SQRT_MACHINE_EPSILON * PetscAbsReal(ts->ptime))) {
    ts->time_step *= SampleShare(last);
    PetscCall(FindSecondCrossing(ts, g, &last));
  }
  PetscCall(PetscFree(g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeginStep(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool continues, fixed, finite;
  SNES      snes;

  PetscFunctionBegin;
  KeepWithinSpan(ts);
  PetscCall(CheckStepSize(ts));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  imexp->adaptive = (PetscBool)!fixed;
  PetscCall(KeepCrossingsApart(ts));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetConvergedReason(snes, SNES_CONVERGED_ITERATING));
  PetscCall(ContinuesLastStep(ts, &continues));
  PetscCall(ReadLag(ts, continues));
  if (continues) {
    Vec last = imexp->end;

    imexp->end   = imexp->start;
    imexp->start = last;
  } else {
    /* The norms that PETSc has cached may be those of earlier values, and a copy would inherit them */
    PetscCall(PetscObjectStateIncrease((PetscObject)ts->vec_sol));
    PetscCall(VecCopy(ts->vec_sol, imexp->start));
    PetscCall(VecIsFinite(imexp->start, &finite));
    PetscCheck(finite, PetscObjectComm((PetscObject)ts), PETSC_ERR_FP, "The solution holds a NaN or Inf before the step: check the initial values");
    imexp->restart                  = PETSC_TRUE;
    imexp->split.site.announcedTime = PETSC_MIN_REAL;
  }
  imexp->hasStep   = PETSC_FALSE;
  imexp->startTime = ts->ptime;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a restart nothing is known: the application may have changed the equation, and the state need not meet the constraints */
static PetscErrorCode PrepareProblem(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool renewed, finite = PETSC_TRUE, consistent = PETSC_TRUE;

  PetscFunctionBegin;
  if (imexp->restart) PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->start));
  PetscCall(SplitPrepare(&imexp->split, ts->ptime, imexp->start, &renewed, &finite));
  if (renewed) imexp->restart = PETSC_TRUE;
  else if (imexp->restart) PetscCall(SplitReview(&imexp->split, ts->ptime, imexp->start, PETSC_TRUE, &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  if (imexp->ok && imexp->restart && !imexp->family->iterates) PetscCall(SplitMakeConsistent(&imexp->split, ts->ptime, imexp->start, &consistent));
  IMEXPRequire(imexp, consistent, "no initial values were found that satisfy the constraints");
  if (!consistent) PetscCall(VecCopy(ts->vec_sol, imexp->start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Conclude(TS ts, PetscBool keep)
{
  const IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (imexp->data && imexp->family->conclude) PetscCall(imexp->family->conclude(ts, keep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An attempt with a Jacobian that turns out to be wrong does not count */
static PetscErrorCode Attempt(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool again = PETSC_FALSE;

  PetscFunctionBegin;
  do {
    if (again) PetscCall(Conclude(ts, PETSC_FALSE));
    imexp->ok        = PETSC_TRUE;
    imexp->shortened = PETSC_FALSE;
    imexp->error     = -1;
    imexp->maxGrowth = PETSC_MAX_REAL;
    PetscCall(PrepareProblem(ts));
    if (imexp->ok) PetscCall(imexp->family->attempt(ts, ts->time_step));
    IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(imexp->error), "the error estimate overflowed");
    PetscCall(IMEXPAudit(ts, &again));
  } while (again);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Our limits on the next step narrow TSAdapt's own, so that it still matches final times and time spans */
static PetscErrorCode ChooseStep(TS ts, PetscBool usedMatrix, PetscReal *next, PetscBool *accept)
{
  IMEXP          *imexp   = IMEXPOf(ts);
  TSAdapt         adapt   = ts->adapt;
  TSEvent         event   = ts->event;
  const PetscReal highest = adapt->clip[1];
  PetscReal       growth  = imexp->maxGrowth;

  PetscFunctionBegin;
  if (usedMatrix && imexp->error > 0 && imexp->error <= 1) {
    const PetscReal wanted = adapt->safety * PetscPowReal(imexp->error, -1 / (PetscReal)imexp->errorOrder);

    if (wanted < STEP_HYSTERESIS) growth = wanted < 1 ? 1 / STEP_HYSTERESIS : 1;
  }
  PetscCall(TSAdaptCandidatesClear(adapt));
  PetscCall(TSAdaptCandidateAdd(adapt, ((PetscObject)ts)->type_name, imexp->order, 1, 1, 1, PETSC_TRUE));
  adapt->clip[1] = PetscMax(adapt->clip[0], PetscMin(highest, growth));
  *accept        = (PetscBool)!imexp->rejections;
  /* TSAdapt would accept the step after an event, whatever its error */
  if (imexp->error > 1 && CompatFollowsEvent(ts)) ts->event = NULL;
  CompatReopenSpanStep(ts);
  const PetscErrorCode error = TSAdaptChoose(adapt, ts, ts->time_step, NULL, next, accept);

  ts->event      = event;
  adapt->clip[1] = highest;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a singularity the steps shrink until they no longer move the time, and would be accepted for ever */
static PetscBool ShrinksIntoRounding(TS ts, PetscReal next)
{
  const PetscBool shrinks = (PetscBool)(IMEXPOf(ts)->error > 0 && next > 0 && next <= ts->time_step);

  return (PetscBool)(shrinks && ts->ptime + next == ts->ptime && !CompatLocatesEvent(ts));
}

/* What would let a step that has just been rejected go on; NULL if it may be tried again as things are */
static const char *WhyNotRetry(TS ts)
{
  const IMEXP *imexp = IMEXPOf(ts);

  if (ts->ptime + ts->time_step == ts->ptime)
    return "The step has reached the rounding of the time, so more attempts cannot help. If the solution is not singular here, mark a jump in f by an event, loosen the tolerances, or count the "
           "time from a nearer origin";
  if (ts->reason < 0) return "Mend that, or raise -ts_max_snes_failures";
  if (!imexp->ok && ts->time_step < ts->adapt->dt_min) return "Mend that, or lower -ts_adapt_dt_min";
  if (imexp->rejections > ts->max_reject && ts->max_reject >= 0) return "Mend that, start with a smaller step, or raise " CompatMaxRejectionsOption;
  return NULL;
}

static PetscErrorCode GiveUp(TS ts, const char advice[])
{
  const IMEXP *imexp = IMEXPOf(ts);
  const char  *cause = imexp->ok ? "the error estimate stayed above the tolerance" : imexp->failure;

  PetscFunctionBegin;
  if (ts->reason >= 0) ts->reason = TS_DIVERGED_STEP_REJECTED;
  PetscCall(PetscInfo(ts, "Step %" PetscInt_FMT " given up: %s\n", ts->steps, cause));
  /* TSStep() would raise the same error, without the cause */
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED, "TSStep has failed due to %s at t = %g, after %" PetscInt_FMT " attempts; in the last, %s. %s",
             TSConvergedReasons[ts->reason], (double)ts->ptime, imexp->rejections, cause, advice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSStep_IMEXP(TS ts)
{
  IMEXP      *imexp  = IMEXPOf(ts);
  PetscBool   accept = PETSC_FALSE;
  PetscReal   next   = 0;
  const char *advice = NULL;

  PetscFunctionBegin;
  PetscCall(BeginStep(ts));
  for (imexp->rejections = imexp->failures = 0; !advice;) {
    const PetscInt solves = imexp->solver.solves;

    PetscCall(Attempt(ts));
    if (imexp->ok) PetscCall(ChooseStep(ts, (PetscBool)(imexp->solver.solves > solves), &next, &accept));
    else if (!imexp->shortened) PetscCall(ReportFailure(ts));
    if (accept && ShrinksIntoRounding(ts, next)) accept = PETSC_FALSE;
    if (accept) imexp->restart = PETSC_FALSE;
    PetscCall(Conclude(ts, accept));
    if (accept) break;
    if (imexp->ok) ts->time_step = next;
    else imexp->failures++;
    ts->reject++;
    imexp->rejections++;
    advice = WhyNotRetry(ts);
  }
  if (!accept) {
    PetscCall(GiveUp(ts, advice));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecCopy(imexp->end, ts->vec_sol));
  PetscCall(ObjectStampUpdate(&imexp->solutionStamp, (PetscObject)ts->vec_sol, NULL));
  ts->ptime += ts->time_step;
  ts->time_step  = next;
  imexp->endTime = ts->ptime;
  imexp->hasStep = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves a step of zero length that ends where the undone one started */
PetscErrorCode TSRollBack_IMEXP(TS ts)
{
  IMEXP    *imexp   = IMEXPOf(ts);
  PetscInt *reached = CompatSpanCounter(ts);

  PetscFunctionBegin;
  PetscCheck(imexp->hasStep, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE, "There is no step to roll back: call TSStep() first");
  PetscCall(Conclude(ts, PETSC_FALSE));
  PetscCall(VecCopy(imexp->start, imexp->end));
  PetscCall(VecCopy(imexp->start, ts->vec_sol));
  imexp->endTime = imexp->startTime;
  /* A solution that this step left in the span has not seen the event */
  if (reached) *reached = PetscMin(*reached, imexp->spanReached);
  PetscFunctionReturn(PETSC_SUCCESS);
}
