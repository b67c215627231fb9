/* What happens before, during and after TSSolve() */
#include "run.h"

struct TutorialRun {
  Run                run;
  TutorialParameter *parameters;
  Settings           settings;
  Vec                u, reference;
  Progress           progress;
  Series            *series;
  Checkpoint         checkpoint;
  PetscReal          first_step_size;
  PetscLogDouble     start;
};

static PetscBool NeedsMonitor(const Settings *settings)
{
  return (PetscBool)(settings->progress || settings->output[0] || settings->checkpoint[0]);
}

static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal time, Vec u, void *context)
{
  TutorialRun      *self = (TutorialRun *)context;
  TSConvergedReason reason;
  Frame             frame;

  PetscFunctionBeginUser;
  if (self->series && step > 0) PetscCall(SeriesRecordStep(self->series, time));
  /* The last step may end past the final time, so the final state is written after TSSolve() has interpolated */
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason != TS_CONVERGED_ITERATING) {
    PetscCall(ProgressErase(&self->progress));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RunGetFrame(&self->run, time, u, &frame));
  if (self->settings.progress) PetscCall(ProgressUpdate(&self->run, &self->progress, &frame));
  if (self->series) PetscCall(SeriesWriteIfDue(self->series, &frame));
  if (self->settings.checkpoint[0] && step > 0) PetscCall(CheckpointWriteIfDue(&self->run, &self->checkpoint, &frame));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckConverged(const Run *run, Vec u)
{
  TSConvergedReason reason;
  PetscReal         time, norm;

  PetscFunctionBeginUser;
  PetscCall(TSGetConvergedReason(run->ts, &reason));
  PetscCall(TSGetTime(run->ts, &time));
  PetscCheck(reason >= 0, run->comm, PETSC_ERR_NOT_CONVERGED, "The run diverged at time %g with %s. Try a smaller step, or another -ts_type or -pc_type", (double)time, TSConvergedReasons[reason]);
  PetscCall(VecNorm(u, NORM_1, &norm));
  PetscCheck(!PetscIsInfOrNanReal(norm), run->comm, PETSC_ERR_NOT_CONVERGED, "The run diverged: the solution holds NaN or Inf at time %g. Try a smaller step, or another -ts_type", (double)time);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialBeginRun(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[], TutorialRun **handle)
{
  TutorialRun *self;

  PetscFunctionBeginUser;
  PetscCall(PetscNew(&self));
  Run      *run      = &self->run;
  Settings *settings = &self->settings;

  PetscCall(PetscMalloc1(nparameters, &self->parameters));
  PetscCall(PetscArraycpy(self->parameters, parameters, nparameters));
  *run    = (Run){.problem = problem, .nparameters = nparameters, .parameters = self->parameters};
  self->u = u;
  PetscCall(RunSetUp(run, ts));
  PetscCall(SettingsSetFromOptions(run, settings));
  if (settings->reference[0]) PetscCall(ReferenceLoad(run, settings->reference, &self->reference));
  if (settings->restart[0]) PetscCall(CheckpointRestore(run, settings->restart, u));
  if (settings->output[0]) PetscCall(SeriesCreate(run, settings->output, settings->output_interval, &self->series));
  PetscCall(ProgressStart(run, &self->progress));
  if (NeedsMonitor(settings)) PetscCall(TSMonitorSet(ts, Monitor, self, NULL));
  PetscCall(TSGetTimeStep(ts, &self->first_step_size));
  PetscCallMPI(MPI_Barrier(run->comm));
  PetscCall(PetscTime(&self->start));
  self->checkpoint = (Checkpoint){settings->checkpoint, settings->draft, (PetscLogDouble)settings->checkpoint_seconds, self->start};
  *handle          = self;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialEndRun(TutorialRun **handle)
{
  TutorialRun    *self     = *handle;
  const Run      *run      = &self->run;
  const Settings *settings = &self->settings;
  PetscLogDouble  end;
  PetscReal       time;
  Frame           last;

  PetscFunctionBeginUser;
  PetscCall(PetscTime(&end));
  /* The monitor must not outlive its context, and PETSc cannot remove just one */
  if (NeedsMonitor(settings)) PetscCall(TSMonitorCancel(run->ts));
  PetscCall(CheckConverged(run, self->u));
  PetscCall(TSGetSolveTime(run->ts, &time));
  PetscCall(RunGetFrame(run, time, self->u, &last));
  /* TSSolve() cuts the step to nothing when a restart is already at the final time */
  if (last.next_step_size == 0) last.next_step_size = self->first_step_size;
  if (settings->checkpoint[0]) PetscCall(CheckpointWrite(run, &self->checkpoint, &last));
  if (self->series) PetscCall(SeriesWrite(self->series, &last));
  PetscCall(SeriesDestroy(&self->series));

  PetscCall(SummaryPrint(run, &last, end - self->start));
  if (self->reference) PetscCall(ReferencePrintError(run, self->u, self->reference));
  if (settings->save_final[0]) PetscCall(ReferenceSave(run, settings->save_final, self->u));
  PetscCall(VecDestroy(&self->reference));
  PetscCall(RunReset(&self->run));
  PetscCall(PetscFree(self->parameters));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[])
{
  TutorialRun *run = NULL;

  PetscFunctionBeginUser;
  PetscCall(TutorialBeginRun(ts, u, problem, nparameters, parameters, &run));
  PetscCall(TSSolve(ts, u));
  PetscCall(TutorialEndRun(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}
