static const char help[] = "u' = -rate u on a DMDA of any dimension, to test TutorialSolve().\n\
Field f starts as (f + 1) (1 + x + 10 y + 100 z), which shows any error in the ordering.\n";

// RUN: 3 -dim 2 -fields 2 -save_final final.bin

#include <common/tutorial.h>

static PetscErrorCode Decay(TS ts, PetscReal t, Vec u, Vec f, void *rate)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(u, f));
  PetscCall(VecScale(f, -*(PetscReal *)rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes a run last, without loading the machine */
static PetscErrorCode Pause(TS ts)
{
  PetscReal seconds = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-pause", &seconds, NULL));
  if (seconds > 0) PetscCall(PetscSleep(seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMesh(PetscInt dim, PetscInt nfields, DM *da)
{
  const char *const names[] = {"a", "b & <c>"};

  PetscFunctionBeginUser;
  PetscCall(DMDACreate(PETSC_COMM_WORLD, da));
  PetscCall(DMSetDimension(*da, dim));
  PetscCall(DMDASetSizes(*da, 6, dim > 1 ? 5 : 1, dim > 2 ? 4 : 1));
  PetscCall(DMDASetDof(*da, nfields));
  PetscCall(DMDASetStencilWidth(*da, 1));
  PetscCall(DMSetFromOptions(*da));
  PetscCall(DMSetUp(*da));
  PetscCall(DMDASetUniformCoordinates(*da, -1, 1, 0, 2, 1, 4));
  for (PetscInt f = 0; f < PetscMin(nfields, 2); f++) PetscCall(DMDASetFieldName(*da, f, names[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetExact(DM da, PetscInt dim, PetscInt nfields, PetscReal amplitude, Vec u)
{
  const PetscReal    weights[] = {1, 10, 100};
  const PetscScalar *x;
  PetscScalar       *values;
  Vec                coordinates;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(DMGetCoordinates(da, &coordinates));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(coordinates, &x));
  PetscCall(VecGetArrayWrite(u, &values));
  for (PetscInt i = 0; i < n; i++) {
    values[i] = 1;
    for (PetscInt d = 0; d < PetscMin(dim, 3); d++) values[i] += weights[d] * x[i / nfields * dim + d];
    values[i] *= amplitude * (PetscReal)(i % nfields + 1);
  }
  PetscCall(VecRestoreArrayWrite(u, &values));
  PetscCall(VecRestoreArrayRead(coordinates, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  TutorialParameter rate        = {"rate", 1};
  char              problem[32] = "decay";
  PetscInt          dim = 2, nfields = 1;
  PetscReal         time, error;
  DM                da;
  TS                ts;
  Vec               u, exact;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dim", &dim, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fields", &nfields, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-rate", &rate.value, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", problem, sizeof(problem), NULL));
  PetscCall(CreateMesh(dim, nfields, &da));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SetExact(da, dim, nfields, 1, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetRHSFunction(ts, NULL, Decay, &rate.value));
  PetscCall(TSSetPostStep(ts, Pause));
  PetscCall(TSSetType(ts, TSRK));
  PetscCall(TSRKSetType(ts, TSRK5DP));
  PetscCall(TSSetTolerances(ts, 1e-9, NULL, 1e-9, NULL));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TutorialSolve(ts, u, problem, 1, &rate));

  PetscCall(TSGetSolveTime(ts, &time));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(SetExact(da, dim, nfields, PetscExpReal(-rate.value * time), exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCheck(error < 1e-3, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The solution is off by %g at time %g", (double)error, (double)time);

  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
