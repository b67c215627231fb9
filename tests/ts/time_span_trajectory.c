/* A time span gives its solutions while a trajectory is saved, although a step that was cut to one of its times may be taken again */
// RUN: 1
// RUN: 2 -type exprb43
#include "common/testing.h"

/* u' = -u, which the exponential types follow in steps far too long for a trajectory's polynomial */
static PetscScalar Decay(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return -u[i];
}

static PetscErrorCode Check(Scheme scheme, PetscReal firstStep, PetscInt count, PetscReal times[])
{
  System   system = {.n = 2, .G = Decay, .start = {1, 1}};
  PetscInt reached;
  Vec     *solutions;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(TSSetSaveTrajectory(system.ts));
  PetscCall(TSSetTimeSpan(system.ts, count, times));
  PetscCall(SetStepping(system.ts, firstStep, UsualTolerance(scheme), times[count - 1]));
  PetscCall(TSSolve(system.ts, system.u));
  PetscCall(CompatTSGetSpanSolutions(system.ts, &reached, &solutions));
  Expect(reached == count, "%d of the %d times were reached", (int)reached, (int)count);
  for (PetscInt k = 0; k < PetscMin(reached, count); k++) {
    PetscCall(VecSet(system.u, PetscExpReal(-times[k])));
    ExpectBelow(Distance(solutions[k], system.u), UsualError(scheme), "the error at a time of the span");
  }
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const char *const trajectories[] = {"-ts_trajectory_type memory -ts_trajectory_solution_only 0", "-ts_trajectory_type memory -ts_trajectory_solution_only 1", "-ts_trajectory_type basic"};
  const PetscReal   firstSteps[]   = {0.5, 1, 5};
  PetscReal         even[] = {0, 1, 2}, uneven[] = {0, 0.3, 0.301, 1.7, 2};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(trajectories); i++) {
    PetscCall(UseOptions(trajectories[i]));
    /* Files are slow, so they get only the first case */
    for (PetscInt k = 0; k < (i < 2 ? LENGTH(firstSteps) : 1); k++) {
      Describe("%s, first step %g, %s", scheme.type, (double)firstSteps[k], trajectories[i]);
      PetscCall(Check(scheme, firstSteps[k], LENGTH(even), even));
      if (i < 2) PetscCall(Check(scheme, firstSteps[k], LENGTH(uneven), uneven));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
