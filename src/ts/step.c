/* The step loop. The solution of the TS is written only when a step is accepted. */
#include "ts/imexpimpl.h"

/* With a matrix to rebuild, the step grows only by more than this factor, and shrinks by at least it */
#define STEP_HYSTERESIS 1.2

/* The application's checks may look at the entries of one rank only, so the ranks agree first and shrink the step after */
static PetscErrorCode CheckOnAllRanks(TS ts, PetscReal t, Vec stage, PetscBool *accept)
{
  TSAdapt adapt = ts->adapt;

  PetscFunctionBegin;
  PetscCall(TSFunctionDomainError(ts, t, stage, accept));
  CompatAllreduce(accept, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)ts));
  if (*accept && adapt->checkstage) {
    PetscCall(adapt->checkstage(adapt, ts, t, stage, accept));
    CompatAllreduce(accept, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)ts));
  }
  if (*accept) PetscFunctionReturn(PETSC_SUCCESS);
  ts->time_step *= adapt->scale_solve_failed;
  adapt->timestepjustdecreased += adapt->timestepjustdecreased_delay;
  if (adapt->monitor) PetscCall(PetscViewerASCIIPrintf(adapt->monitor, "      The application rejected the stage at t=%g, retrying with dt=%g\n", (double)t, (double)ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Hands a stage to the application's callbacks */
PetscErrorCode IMEXPCheckStage(TS ts, PetscReal t, PetscInt index, Vec stages[])
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool accept = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSPostStage(ts, t, index, stages));
  if (ts->functiondomainerror || ts->adapt->checkstage) PetscCall(CheckOnAllRanks(ts, t, stages[index], &accept));
  imexp->rejectedByStage = (PetscBool)!accept;
  if (!accept) imexp->ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSAdapt learns of a failure only from the SNES */
static PetscErrorCode ReportFailure(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool accept;

  PetscFunctionBegin;
  PetscCall(PetscInfo(ts, "Step %" PetscInt_FMT " failed: %s\n", ts->steps, imexp->failure));
  PetscCall(SplitDistrust(&imexp->split));
  imexp->solver.gamma = imexp->solver.gammaOfPC = 0;
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_DIVERGED_LINEAR_SOLVE));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime, ts->vec_sol, &accept));
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITERATING));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A monitor that takes write access changes the state of the solution, but not its values */
static PetscErrorCode ContinuesLastStep(TS ts, PetscBool *continues)
{
  IMEXP          *imexp    = IMEXPOf(ts);
  const PetscInt  nevents  = ts->event ? ts->event->recorder.ctr : 0;
  const PetscBool hasHooks = (PetscBool)(ts->prestep || ts->poststep || ts->postevaluate);
  PetscBool       touched;

  PetscFunctionBegin;
  /* An event that changes only parameters does not ask for a restart */
  *continues     = (PetscBool)(imexp->hasStep && ts->ptime == imexp->endTime && nevents == imexp->nevents);
  imexp->nevents = nevents;
  PetscCall(ObjectStampUpdate(&imexp->solutionStamp, (PetscObject)ts->vec_sol, &touched));
  /* Ranks may disagree on the state */
  if (*continues) CompatAllreduce(&touched, 1, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)ts));
  /* PETSc asks for a restart whenever a step callback has had write access, which would cost a multistep scheme its order */
  if (ts->steprestart && !(touched && hasHooks && ts->steps)) *continues = PETSC_FALSE;
  if (*continues && touched) PetscCall(VecEqual(ts->vec_sol, imexp->end, continues));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeginStep(TS ts)
{
  MPI_Comm  comm  = PetscObjectComm((PetscObject)ts);
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool continues, fixed, finite;
  SNES      snes;

  PetscFunctionBegin;
  PetscCheck(ts->time_step > 0 && !PetscIsInfOrNanReal(ts->time_step), comm, PETSC_ERR_ARG_OUTOFRANGE, "The step is %g, but must be positive and finite: call TSSetTimeStep()", (double)ts->time_step);
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  imexp->adaptive = (PetscBool)!fixed;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetConvergedReason(snes, SNES_CONVERGED_ITERATING));
  PetscCall(ContinuesLastStep(ts, &continues));
  if (continues) {
    Vec last = imexp->end;

    imexp->end   = imexp->start;
    imexp->start = last;
  } else {
    PetscCall(VecIsFinite(ts->vec_sol, &finite));
    PetscCheck(finite, comm, PETSC_ERR_FP, "The solution holds a NaN or Inf before the step: check the initial values");
    PetscCall(VecCopy(ts->vec_sol, imexp->start));
    imexp->restart = PETSC_TRUE;
  }
  imexp->hasStep   = PETSC_FALSE;
  imexp->startTime = ts->ptime;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool renewed, finite = PETSC_TRUE, consistent = PETSC_TRUE;

  PetscFunctionBegin;
  imexp->ok              = PETSC_TRUE;
  imexp->rejectedByStage = PETSC_FALSE;
  imexp->error           = -1;
  imexp->maxGrowth       = PETSC_MAX_REAL;
  PetscCall(SplitPrepare(&imexp->split, ts->ptime, imexp->start, &renewed, &finite));
  if (renewed) imexp->restart = PETSC_TRUE;
  if (finite && imexp->restart && !renewed) PetscCall(SplitCheck(&imexp->split, ts->ptime, imexp->start, PETSC_TRUE, &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  if (imexp->ok && imexp->restart) PetscCall(SplitMakeConsistent(&imexp->split, ts->ptime, imexp->start, &consistent));
  IMEXPRequire(imexp, consistent, "no initial values were found that satisfy the constraints");
  if (!consistent) PetscCall(VecCopy(ts->vec_sol, imexp->start));
  if (imexp->ok) PetscCall(imexp->family->attempt(ts, ts->time_step));
  IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(imexp->error), "the error estimate overflowed");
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
  const PetscErrorCode error = TSAdaptChoose(adapt, ts, ts->time_step, NULL, next, accept);

  ts->event      = event;
  adapt->clip[1] = highest;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveUp(TS ts)
{
  const IMEXP *imexp = IMEXPOf(ts);
  const char  *cause = imexp->ok ? "the error estimate stayed above the tolerance" : imexp->rejectedByStage ? "the application rejected a stage" : imexp->failure;

  PetscFunctionBegin;
  if (!ts->reason) ts->reason = TS_DIVERGED_STEP_REJECTED;
  PetscCall(PetscInfo(ts, "Step %" PetscInt_FMT " given up: %s\n", ts->steps, cause));
  /* TSStep() would raise the same error, without the cause */
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "TSStep has failed due to %s at t = %g, after %" PetscInt_FMT " attempts; in the last, %s. Mend that, start with a smaller step, or allow more step rejections",
             TSConvergedReasons[ts->reason], (double)ts->ptime, imexp->rejections, cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSStep_IMEXP(TS ts)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool accept = PETSC_FALSE;
  PetscReal next   = 0;

  PetscFunctionBegin;
  PetscCall(BeginStep(ts));
  for (imexp->rejections = 0; !accept;) {
    const PetscInt solves = imexp->solver.solves;

    PetscCall(Attempt(ts));
    if (imexp->ok) PetscCall(ChooseStep(ts, (PetscBool)(imexp->solver.solves > solves), &next, &accept));
    else if (!imexp->rejectedByStage) PetscCall(ReportFailure(ts));
    /* At a singularity the steps shrink until they no longer move the time, and would be accepted for ever */
    if (accept && ts->ptime + next == ts->ptime && next > 0 && next <= ts->time_step && imexp->error > 0 && !CompatLocatesEvent(ts)) accept = PETSC_FALSE;
    if (accept) imexp->restart = PETSC_FALSE;
    if (imexp->data && imexp->family->conclude) PetscCall(imexp->family->conclude(ts, accept));
    if (accept) break;
    if (imexp->ok) ts->time_step = next;
    ts->reject++;
    if (++imexp->rejections > ts->max_reject && ts->max_reject >= 0) break;
    if (ts->reason || ts->ptime + ts->time_step == ts->ptime || (!imexp->ok && ts->time_step < ts->adapt->dt_min)) break;
  }
  if (!accept) {
    PetscCall(GiveUp(ts));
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
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCheck(imexp->hasStep, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE, "There is no step to roll back: call TSStep() first");
  if (imexp->family->conclude) PetscCall(imexp->family->conclude(ts, PETSC_FALSE));
  PetscCall(VecCopy(imexp->start, imexp->end));
  PetscCall(VecCopy(imexp->start, ts->vec_sol));
  imexp->endTime = imexp->startTime;
  PetscFunctionReturn(PETSC_SUCCESS);
}
