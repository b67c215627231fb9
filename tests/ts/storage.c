/* A TSTrajectory holds every step, and a TS comes back from a binary file with its settings */
// RUN: 1
// RUN: 2 -type himexp
#include "common/testing.h"

static PetscErrorCode CheckTrajectory(Scheme scheme, const char options[], PetscBool read)
{
  Model        model = MODEL();
  TSTrajectory trajectory;
  PetscReal    t;

  PetscFunctionBeginUser;
  Describe("%s, %s", scheme.type, options);
  PetscCall(UseOptions(options));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSSetSaveTrajectory(model.ts));
  PetscCall(ModelSolve(&model, 0.005, 0, 0.05));
  ExpectBelow(ModelError(&model, 0.05, model.u), UsualError(scheme), "the error");
  PetscCall(TSGetTrajectory(model.ts, &trajectory));
  for (PetscInt step = 0; read && step <= 10; step += 5) {
    PetscCall(TSTrajectoryGetVecs(trajectory, model.ts, step, &t, model.u, NULL));
    ExpectBelow(ModelError(&model, 0.005 * step, model.u), UsualError(scheme), "the error of a saved step");
  }
  PetscCall(ModelDestroy(&model));
  PetscCall(UseOptions(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBinary(Scheme scheme)
{
  Model       model = MODEL(.hasDM = PETSC_TRUE);
  PetscViewer viewer;
  TSType      type;
  TS          loaded;
  DM          dm;
  Vec         u;

  PetscFunctionBeginUser;
  Describe("%s, binary", scheme.type);
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSIMEXPSetUseSplit(model.ts, PETSC_FALSE));
  PetscCall(ModelSolve(&model, 0.005, 0, 0.05));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, "ts.bin", FILE_MODE_WRITE, &viewer));
  PetscCall(TSView(model.ts, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, "ts.bin", FILE_MODE_READ, &viewer));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &loaded));
  PetscCall(TSLoad(loaded, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(TSGetDM(loaded, &dm));
  PetscCall(TSGetType(loaded, &type));
  PetscCall(TSGetSolution(loaded, &u));
  Expect(Is(type, scheme.type) && Distance(u, model.u) == 0, "the type is %s, or the solution differs", type);
  if (Is(type, TSHIMEXP)) PetscCall(ExpectInView(loaded, "order 2 to 4"));
  PetscCall(ModelDestroy(&model));
  model.ts = loaded;
  PetscCall(ModelAttach(&model));
  PetscCall(ModelSolve(&model, 0.005, 0, 0.05));
  PetscCall(ExpectInView(loaded, "L: the whole Jacobian"));
  PetscCall(ModelDestroy(&model));
  /* TSLoad() forgets to drop its own reference */
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscMPIInt size;

  PetscFunctionBeginUser;
  PetscCall(CheckTrajectory(scheme, "-ts_trajectory_solution_only 1", PETSC_TRUE));
  PetscCall(CheckTrajectory(scheme, "-ts_trajectory_solution_only 0", PETSC_TRUE));
  PetscCall(CheckTrajectory(scheme, "-ts_trajectory_type memory", PETSC_FALSE));
  /* TSView() writes on one rank only, which fails the collectivity checks of a debug build */
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  if (size == 1 || !PetscDefined(USE_DEBUG)) PetscCall(CheckBinary(scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
