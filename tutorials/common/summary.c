/* The summary of a run: one "name: value" a line */
#include "run.h"

/* Of the real part, where scalars are complex */
static PetscErrorCode PrintField(const Run *run, Vec u, PetscInt field)
{
  const PetscScalar *values;
  PetscInt           n;
  PetscReal          extremes[2] = {PETSC_MIN_REAL, PETSC_MIN_REAL}, sum = 0;
  char               name[FIELD_NAME_LENGTH];

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &values));
  for (PetscInt i = field; i < n; i += run->nfields) {
    const PetscReal value = PetscRealPart(values[i]);

    extremes[0] = PetscMax(extremes[0], -value);
    extremes[1] = PetscMax(extremes[1], value);
    sum += value;
  }
  PetscCall(VecRestoreArrayRead(u, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 2, MPIU_REAL, MPIU_MAX, run->comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPIU_SUM, run->comm));
  PetscCall(RunGetFieldName(run, field, name));
  PetscCall(PetscPrintf(run->comm, "field %s: min %.10g max %.10g mean %.10g\n", name, (double)-extremes[0], (double)extremes[1], (double)sum / (double)(run->mesh[0] * run->mesh[1] * run->mesh[2])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SummaryPrint(const Run *run, const Frame *final, PetscLogDouble seconds)
{
  MPI_Comm    comm = run->comm;
  PetscMPIInt ranks;
  TSType      type;
  PetscInt    rejections;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(TSGetType(run->ts, &type));
  PetscCall(TSGetStepRejections(run->ts, &rejections));
  PetscCall(PetscPrintf(comm, "problem: %s\nparameters:", run->problem));
  for (PetscInt i = 0; i < run->nparameters; i++) PetscCall(PetscPrintf(comm, " %s=%.10g", run->parameters[i].name, (double)run->parameters[i].value));
  PetscCall(PetscPrintf(comm, "\nmesh: "));
  for (PetscInt d = 0; d < run->dim; d++) PetscCall(PetscPrintf(comm, "%s%" PetscInt_FMT, d ? "x" : "", run->mesh[d]));
  PetscCall(PetscPrintf(comm, "\nranks: %d\ntype: %s\nsteps: %" PetscInt_FMT "\nrejections: %" PetscInt_FMT "\ntime: %.10g\n", ranks, type, final->step, rejections, (double) final->time));
  for (PetscInt field = 0; field < run->nfields; field++) PetscCall(PrintField(run, final->u, field));
  PetscCall(PetscPrintf(comm, "seconds: %.6f\n", seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}
