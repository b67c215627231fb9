/* The tutorials' summary and files ask a DMDA for sizes, so they get a line of points, which the TS never sees */
#include "unstructured.h"
#include "common/run.h"

PetscErrorCode UnstructuredSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[])
{
  Run            run = {.comm = PetscObjectComm((PetscObject)ts), .ts = ts, .problem = problem, .nparameters = nparameters, .parameters = parameters, .dim = 1, .mesh = {1, 1, 1}, .nfields = 1};
  char           reference_path[PETSC_MAX_PATH_LEN] = "", final_path[PETSC_MAX_PATH_LEN] = "";
  Vec            reference = NULL;
  Frame          final;
  PetscReal      time, norm;
  PetscLogDouble start, end;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(run.comm, &run.rank));
  PetscCall(VecGetSize(u, &run.mesh[0]));
  PetscCall(DMDACreate1d(run.comm, DM_BOUNDARY_NONE, run.mesh[0], 1, 0, NULL, &run.da));
  PetscCall(DMSetUp(run.da));
  PetscOptionsBegin(run.comm, NULL, "File options", NULL);
  PetscCall(PetscOptionsString("-reference", "Print the error against this saved state", NULL, reference_path, reference_path, sizeof(reference_path), NULL));
  PetscCall(PetscOptionsString("-save_final", "Save the final state here", NULL, final_path, final_path, sizeof(final_path), NULL));
  PetscOptionsEnd();
  if (reference_path[0]) PetscCall(ReferenceLoad(&run, reference_path, &reference));
  if (final_path[0]) PetscCall(FileCheckWritable(&run, "-save_final", final_path));

  PetscCallMPI(MPI_Barrier(run.comm));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscTime(&end));
  PetscCall(TSGetSolveTime(ts, &time));
  PetscCall(VecNorm(u, NORM_1, &norm));
  PetscCheck(!PetscIsInfOrNanReal(norm), run.comm, PETSC_ERR_NOT_CONVERGED, "The run diverged: the solution holds NaN or Inf at time %g. Try a smaller step, or another -ts_type", (double)time);

  PetscCall(RunGetFrame(&run, time, u, &final));
  PetscCall(SummaryPrint(&run, &final, end - start));
  if (reference) PetscCall(ReferencePrintError(&run, u, reference));
  if (final_path[0]) PetscCall(ReferenceSave(&run, final_path, u));
  PetscCall(VecDestroy(&reference));
  PetscCall(DMDestroy(&run.da));
  PetscFunctionReturn(PETSC_SUCCESS);
}
