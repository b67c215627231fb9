/* What the parts of a run need to know of the TS and its DMDA */
#include "run.h"

/* Each rank knows the coordinates of its own box only. A DMDA without any is taken as the cell centres of the unit box. */
static PetscErrorCode GatherAxes(Run *run)
{
  const PetscScalar *local = NULL;
  Vec                coordinates;
  PetscInt           first[3], count[3], stride = run->dim;
  PetscMPIInt        n;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetCorners(run->da, &first[0], &first[1], &first[2], &count[0], &count[1], &count[2]));
  PetscCall(DMGetCoordinates(run->da, &coordinates));
  if (coordinates) PetscCall(VecGetArrayRead(coordinates, &local));
  for (PetscInt d = 0; d < 3; d++) {
    PetscCall(PetscMPIIntCast(run->mesh[d], &n));
    PetscCall(PetscMalloc1(n, &run->axes[d]));
    for (PetscInt i = 0; i < n; i++) run->axes[d][i] = PETSC_MIN_REAL;
    for (PetscInt i = 0; i < count[d]; i++) {
      const PetscInt node = first[d] + i;

      if (d >= run->dim) run->axes[d][node] = 0;
      else run->axes[d][node] = local ? PetscRealPart(local[i * stride + d]) : ((PetscReal)node + 0.5) / (PetscReal)n;
    }
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, run->axes[d], n, MPIU_REAL, MPIU_MAX, run->comm));
    stride *= count[d];
  }
  if (coordinates) PetscCall(VecRestoreArrayRead(coordinates, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunSetUp(Run *run, TS ts)
{
  PetscBool is_dmda;

  PetscFunctionBeginUser;
  run->ts   = ts;
  run->comm = PetscObjectComm((PetscObject)ts);
  PetscCallMPI(MPI_Comm_rank(run->comm, &run->rank));
  PetscCall(TSGetDM(ts, &run->da));
  PetscCall(PetscObjectTypeCompare((PetscObject)run->da, DMDA, &is_dmda));
  PetscCheck(is_dmda, run->comm, PETSC_ERR_ARG_WRONG, "TutorialBeginRun() needs a DMDA: call TSSetDM() first");
  PetscCall(DMDAGetInfo(run->da, &run->dim, &run->mesh[0], &run->mesh[1], &run->mesh[2], NULL, NULL, NULL, &run->nfields, NULL, NULL, NULL, NULL, NULL));
  PetscCall(GatherAxes(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunReset(Run *run)
{
  PetscFunctionBeginUser;
  for (PetscInt d = 0; d < 3; d++) PetscCall(PetscFree(run->axes[d]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunGetFieldName(const Run *run, PetscInt field, char name[FIELD_NAME_LENGTH])
{
  const char *given;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetFieldName(run->da, field, &given));
  if (given && given[0]) PetscCall(PetscStrncpy(name, given, FIELD_NAME_LENGTH));
  else PetscCall(PetscSNPrintf(name, FIELD_NAME_LENGTH, "u%" PetscInt_FMT, field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunGetFrame(const Run *run, PetscReal time, Vec u, Frame *frame)
{
  PetscFunctionBeginUser;
  frame->u    = u;
  frame->time = time;
  PetscCall(TSGetTimeStep(run->ts, &frame->next_step_size));
  PetscCall(TSGetStepNumber(run->ts, &frame->step));
  frame->step += run->earlier_steps;
  PetscFunctionReturn(PETSC_SUCCESS);
}
