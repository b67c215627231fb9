#include "run.h"

/* Whatever looks at the steps; a part is NULL when it is off */
typedef struct {
  const Run  *run;
  Progress   *progress;
  Series     *series;
  Checkpoint *checkpoint;
} Observers;

static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal time, Vec u, void *context)
{
  const Observers  *observers = (const Observers *)context;
  TSConvergedReason reason;
  Frame             frame;

  PetscFunctionBeginUser;
  if (observers->series && step > 0) PetscCall(SeriesRecordStep(observers->series, time));
  /* The last step may end past the final time, so the final state is written after TSSolve() has interpolated */
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason != TS_CONVERGED_ITERATING) {
    if (observers->progress) PetscCall(ProgressErase(observers->progress));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RunGetFrame(observers->run, time, u, &frame));
  if (observers->progress) PetscCall(ProgressUpdate(observers->run, observers->progress, &frame));
  if (observers->series) PetscCall(SeriesWriteIfDue(observers->series, &frame));
  if (observers->checkpoint && step > 0) PetscCall(CheckpointWriteIfDue(observers->run, observers->checkpoint, &frame));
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

static PetscErrorCode SolveObserved(const Run *run, const Settings *settings, Vec u, Frame *final, PetscLogDouble *seconds)
{
  const PetscBool observed = settings->progress || settings->output[0] || settings->checkpoint[0] ? PETSC_TRUE : PETSC_FALSE;
  Progress        progress;
  Checkpoint      checkpoint;
  Observers       observers = {run, settings->progress ? &progress : NULL, NULL, settings->checkpoint[0] ? &checkpoint : NULL};
  PetscLogDouble  start, end;
  PetscReal       time, first_step_size;

  PetscFunctionBeginUser;
  if (observers.checkpoint) PetscCall(CheckpointSetUp(run, settings->checkpoint, settings->checkpoint_seconds, &checkpoint));
  if (settings->output[0]) PetscCall(SeriesCreate(run, settings->output, settings->output_interval, &observers.series));
  if (observers.progress) PetscCall(ProgressStart(run, &progress));
  if (observed) PetscCall(TSMonitorSet(run->ts, Monitor, &observers, NULL));

  PetscCall(TSGetTimeStep(run->ts, &first_step_size));
  PetscCallMPI(MPI_Barrier(run->comm));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(run->ts, u));
  PetscCall(PetscTime(&end));
  *seconds = end - start;

  /* The monitor must not outlive its context, and PETSc cannot remove just one */
  if (observed) PetscCall(TSMonitorCancel(run->ts));
  PetscCall(CheckConverged(run, u));
  PetscCall(TSGetSolveTime(run->ts, &time));
  PetscCall(RunGetFrame(run, time, u, final));
  /* TSSolve() cuts the step to nothing when a restart is already at the final time */
  if (final->next_step_size == 0) final->next_step_size = first_step_size;
  if (observers.checkpoint) PetscCall(CheckpointWrite(run, &checkpoint, final));
  if (observers.series) PetscCall(SeriesWrite(observers.series, final));
  PetscCall(SeriesDestroy(&observers.series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[])
{
  Run            run = {.problem = problem, .nparameters = nparameters, .parameters = parameters};
  Settings       settings;
  Frame          final;
  Vec            reference = NULL;
  PetscLogDouble seconds   = 0;

  PetscFunctionBeginUser;
  PetscCall(RunSetUp(&run, ts));
  PetscCall(SettingsSetFromOptions(&run, &settings));
  if (settings.reference[0]) PetscCall(ReferenceLoad(&run, settings.reference, &reference));
  if (settings.restart[0]) PetscCall(CheckpointRestore(&run, settings.restart, u));
  PetscCall(SolveObserved(&run, &settings, u, &final, &seconds));
  PetscCall(SummaryPrint(&run, &final, seconds));
  if (reference) PetscCall(ReferencePrintError(&run, u, reference));
  if (settings.save_final[0]) PetscCall(ReferenceSave(&run, settings.save_final, u));
  PetscCall(VecDestroy(&reference));
  PetscCall(RunReset(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}
