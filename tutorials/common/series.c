/* -output: frames at the ends of steps, so that asking for them does not change the run, and the size of every step */
#include "store.h"

#define STEP_BUFFER_LENGTH 1024

struct Series {
  const Run  *run;
  PetscViewer viewer;
  Xdmf        xdmf;
  PetscInt    nframes;
  PetscReal   start_time, interval;
  PetscReal   last_period; /* how many whole intervals had passed at the last frame */
  PetscReal   last_time;   /* of the last step */
  PetscInt    nbuffered;
  PetscReal   step_times[STEP_BUFFER_LENGTH], step_sizes[STEP_BUFFER_LENGTH];
};

PetscErrorCode SeriesCreate(const Run *run, const char path[], PetscReal interval, Series **result)
{
  Series *series;

  PetscFunctionBeginUser;
  PetscCall(PetscNew(&series));
  PetscCall(TSGetTime(run->ts, &series->start_time));
  series->run         = run;
  series->interval    = interval;
  series->last_period = -1;
  series->last_time   = series->start_time;
  PetscCall(StoreCreate(run, path, &series->viewer));
  PetscCall(XdmfOpen(run, path, &series->xdmf));
  *result = series;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FlushSteps(Series *series)
{
  PetscFunctionBeginUser;
  PetscCall(StoreAppendSteps(series->run, series->viewer, series->nbuffered, series->step_times, series->step_sizes));
  series->nbuffered = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesRecordStep(Series *series, PetscReal time)
{
  PetscFunctionBeginUser;
  if (time == series->last_time) PetscFunctionReturn(PETSC_SUCCESS);
  series->step_times[series->nbuffered] = time;
  series->step_sizes[series->nbuffered] = time - series->last_time;
  series->last_time                     = time;
  if (++series->nbuffered == STEP_BUFFER_LENGTH) PetscCall(FlushSteps(series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesWrite(Series *series, const Frame *frame)
{
  PetscFunctionBeginUser;
  PetscCall(FlushSteps(series));
  PetscCall(StoreAppendFrame(series->run, series->viewer, series->nframes, frame));
  PetscCall(XdmfAddFrame(series->run, &series->xdmf, series->nframes, frame->time));
  series->nframes++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesWriteIfDue(Series *series, const Frame *frame)
{
  PetscFunctionBeginUser;
  if (series->interval > 0) {
    /* Fixed steps add up to slightly less than a multiple of the interval */
    const PetscReal period = PetscFloorReal((frame->time - series->start_time) / series->interval + PETSC_SQRT_MACHINE_EPSILON);

    if (period <= series->last_period) PetscFunctionReturn(PETSC_SUCCESS);
    series->last_period = period;
  }
  PetscCall(SeriesWrite(series, frame));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesDestroy(Series **series)
{
  PetscFunctionBeginUser;
  if (!*series) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FlushSteps(*series));
  PetscCall(PetscViewerDestroy(&(*series)->viewer));
  PetscCall(XdmfClose((*series)->run, &(*series)->xdmf));
  PetscCall(PetscFree(*series));
  PetscFunctionReturn(PETSC_SUCCESS);
}
