/* The application's view of the stages */
#include "ts/imexpimpl.h"

/* Ends the attempt and shortens the step, which does not count as the failure of a solver */
void IMEXPShorten(TS ts, const char cause[])
{
  IMEXPRequire(IMEXPOf(ts), PETSC_FALSE, cause);
  IMEXPOf(ts)->shortened = PETSC_TRUE;
  ts->time_step *= ts->adapt->scale_solve_failed;
  ts->adapt->timestepjustdecreased += ts->adapt->timestepjustdecreased_delay;
}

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
  IMEXPShorten(ts, "the application rejected a stage");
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
  PetscCall(SiteVisit(&imexp->split.site, t, stages[index]));
  PetscCall(TSPostStage(ts, t, index, stages));
  /* It may have changed the stage on one rank only */
  if (ts->poststage) PetscCall(PetscObjectStateIncrease((PetscObject)stages[index]));
  if (ts->functiondomainerror || ts->adapt->checkstage) PetscCall(CheckOnAllRanks(ts, t, stages[index], &accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a one-step formula. No step may end where f is not defined, since no shorter step could leave that state again. */
PetscErrorCode IMEXPCheckEnd(TS ts, PetscReal h)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitRequireValues(&imexp->split, ts->ptime + h, imexp->end));
  PetscCall(SplitSumValues(&imexp->split, imexp->work[0], &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscCall(IMEXPCheckSigns(ts, ts->ptime + h, h, imexp->start, imexp->work[0], PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
