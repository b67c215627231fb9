/* -checkpoint and -restart. A checkpoint is a time series of one frame. */
#include "store.h"

PetscErrorCode CheckpointWrite(const Run *run, Checkpoint *checkpoint, const Frame *frame)
{
  PetscViewer viewer;
  PetscReal   norm;

  PetscFunctionBeginUser;
  /* A run that has blown up keeps its last sound checkpoint */
  PetscCall(VecNorm(frame->u, NORM_1, &norm));
  if (PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StoreCreate(run, checkpoint->draft, &viewer));
  PetscCall(StoreAppendFrame(run, viewer, 0, frame));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(FileReplace(run, checkpoint->draft, checkpoint->path));
  PetscCall(PetscTime(&checkpoint->last_written));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By rank 0's clock, as the ranks must agree */
PetscErrorCode CheckpointWriteIfDue(const Run *run, Checkpoint *checkpoint, const Frame *frame)
{
  PetscLogDouble now;
  int            due;

  PetscFunctionBeginUser;
  PetscCall(PetscTime(&now));
  due = now - checkpoint->last_written >= checkpoint->interval;
  PetscCallMPI(MPI_Bcast(&due, 1, MPI_INT, 0, run->comm));
  if (due) PetscCall(CheckpointWrite(run, checkpoint, frame));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The TS still counts its steps from 0, which is how a multistep method knows that it has no history */
PetscErrorCode CheckpointRestore(Run *run, const char path[], Vec u)
{
  Frame     frame = {.u = u};
  PetscReal final_time;
  PetscBool fixed_step;
  TSAdapt   adapt;

  PetscFunctionBeginUser;
  PetscCall(StoreLoadLastFrame(run, path, &frame));
  PetscCall(TSGetMaxTime(run->ts, &final_time));
  if (PetscIsCloseAtTol(frame.time, final_time, PETSC_SMALL, 0)) frame.time = final_time;
  PetscCheck(frame.time <= final_time, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "%s is at time %g, past the final time %g. Raise -ts_max_time", path, (double)frame.time, (double)final_time);
  PetscCall(TSSetTime(run->ts, frame.time));
  /* A fixed step stays the user's: the stored one may have been cut short to meet the final time */
  PetscCall(TSGetAdapt(run->ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTNONE, &fixed_step));
  if (!fixed_step) PetscCall(TSSetTimeStep(run->ts, frame.next_step_size));
  run->earlier_steps = frame.step;
  PetscFunctionReturn(PETSC_SUCCESS);
}
