#include "run.h"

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

PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[])
{
  Run            run                       = {.comm = PetscObjectComm((PetscObject)ts), .ts = ts, .problem = problem, .nparameters = nparameters, .parameters = parameters};
  char           final[PETSC_MAX_PATH_LEN] = "", path[PETSC_MAX_PATH_LEN] = "";
  Vec            reference = NULL;
  PetscLogDouble start, end;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &run.da));
  PetscCall(DMDAGetInfo(run.da, &run.dim, &run.mesh[0], &run.mesh[1], &run.mesh[2], NULL, NULL, NULL, &run.nfields, NULL, NULL, NULL, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-save_final", final, sizeof(final), NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-reference", path, sizeof(path), NULL));
  if (final[0]) PetscCall(FileCheckWritable(run.comm, "-save_final", final));
  if (path[0]) PetscCall(ReferenceLoad(&run, path, &reference));
  PetscCallMPI(MPI_Barrier(run.comm));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscTime(&end));
  PetscCall(CheckConverged(&run, u));
  PetscCall(SummaryPrint(&run, u, end - start));
  if (reference) PetscCall(ReferencePrintError(&run, u, reference));
  if (final[0]) PetscCall(ReferenceSave(&run, final, u));
  PetscCall(VecDestroy(&reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}
