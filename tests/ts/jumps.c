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

/* The largest error, in tolerances, and number of steps: several times what each type needs */
static const struct {
  TSType    type;
  PetscReal error;
  PetscInt  steps;
} limits[] = {{TSIMEXPRK1, 300, 1000}, {TSIMEXPRK2, 50, 800}, {TSHIMEXP2J, 50, 800}, {TSHIMEXP2N, 150, 1200}, {TSSBDF2, 80, 1500},
              {TSHIMEXP, 10, 800},     {TSEXPRB32, 10, 1500}, {TSEXPRB42, 5, 500},   {TSEXPRB43, 5, 500},     {TSETDRK4, 5, 500}};

static PetscErrorCode Test(Scheme scheme)
{
  const PetscReal end = 4, tolerance = UsualTolerance(scheme);
  PetscInt        k = 0, steps;

  PetscFunctionBeginUser;
  while (!Is(limits[k].type, scheme.type)) k++;
  for (PetscInt i = 0; i < 40; i++) {
    PetscReal       switched = 3 + 0.0137 * (PetscReal)i, error;
    const PetscReal exact    = (PetscSinReal(end) - PetscCosReal(end) + 3 * PetscExpReal(-end)) / 2 + 1 - PetscExpReal(switched - end);
    TS              ts;
    TSAdapt         adapt;
    Vec             u;

    Describe("%s, switch at %g", scheme.type, (double)switched);
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 3, &u));
    PetscCall(VecSet(u, 1));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    PetscCall(TSSetType(ts, scheme.type));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, &switched));
    PetscCall(TSGetAdapt(ts, &adapt));
    PetscCall(TSAdaptSetType(adapt, TSADAPTBASIC));
    PetscCall(TSSetTolerances(ts, tolerance, NULL, tolerance, NULL));
    PetscCall(TSSetMaxTime(ts, end));
    PetscCall(TSSolve(ts, u));
    PetscCall(VecShift(u, -exact));
    PetscCall(VecNorm(u, NORM_INFINITY, &error));
    PetscCall(TSGetStepNumber(ts, &steps));
    ExpectBelow(error / tolerance, limits[k].error, "the error in tolerances");
    ExpectBelow(steps, limits[k].steps, "the number of steps");
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
