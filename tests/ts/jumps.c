/* A source that switches on, with no event to announce it, costs steps and not accuracy */
// RUN: 1
#include "common/testing.h"

/* u' = -u + sin(t) + H(t - t*) */
static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecAXPBY(f, -1, 0, u));
  PetscCall(VecShift(f, PetscSinReal(t) + (t > *(PetscReal *)ctx ? 1 : 0)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const PetscReal end = 4, tolerance = 1e-7;
  PetscBool       multistep;

  PetscFunctionBeginUser;
  PetscCall(PetscStrcmp(scheme.type, TSHIMEXP, &multistep));
  for (PetscInt i = 0; i < 40 && multistep; i++) {
    PetscReal       switched = 3 + 0.0137 * (PetscReal)i, error;
    const PetscReal exact    = (PetscSinReal(end) - PetscCosReal(end) + 3 * PetscExpReal(-end)) / 2 + 1 - PetscExpReal(switched - end);
    TS              ts;
    Vec             u;

    Describe("switch at %g", (double)switched);
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 3, &u));
    PetscCall(VecSet(u, 1));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    PetscCall(TSSetType(ts, scheme.type));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, &switched));
    PetscCall(TSSetTolerances(ts, tolerance, NULL, tolerance, NULL));
    PetscCall(TSSetMaxTime(ts, end));
    PetscCall(TSSolve(ts, u));
    PetscCall(VecShift(u, -exact));
    PetscCall(VecNorm(u, NORM_INFINITY, &error));
    ExpectBelow(error, 10 * tolerance, "the error");
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
