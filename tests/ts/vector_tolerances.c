/* An unknown that is tiny beside the others is resolved if its own tolerance says so */
// RUN: 1
// RUN: 2 -type himexp
#include "common/testing.h"

#define TINY 1e-9

static PetscScalar G(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return i == 0 ? -0.01 * u[0] : 5 * TINY * u[0] * PetscCosReal(5 * t) * PetscExpReal(0.01 * t);
}

static PetscErrorCode Test(Scheme scheme)
{
  const char *const ways[]    = {"-ts_adapt_wnormtype 2", "-ts_adapt_wnormtype infinity", "-ts_adapt_type dsp", "-ts_adapt_wnormtype 2"};
  const PetscReal   tolerance = UsualTolerance(scheme);

  PetscFunctionBeginUser;
  for (PetscInt way = 0; way < LENGTH(ways); way++) {
    System      system = {.n = 2, .G = G, .start = {1, 2 * TINY}};
    PetscScalar u[2];
    Vec         v;

    Describe("%s, way %d", scheme.type, (int)way);
    PetscCall(UseOptions(ways[way]));
    PetscCall(SystemCreate(&system, scheme.type));
    PetscCall(SetStepping(system.ts, 0.1, tolerance, 1));
    PetscCall(VecDuplicate(system.u, &v));
    PetscCall(VecFromArray(v, way < 3 ? (PetscScalar[]){tolerance, tolerance * TINY} : (PetscScalar[]){1, tolerance}));
    PetscCall(way < 3 ? TSSetTolerances(system.ts, tolerance, v, tolerance, NULL) : TSSetTolerances(system.ts, 0, NULL, tolerance, v));
    PetscCall(TSSolve(system.ts, system.u));
    PetscCall(VecToArray(system.u, u));
    ExpectBelow(PetscAbsScalar(u[1] / TINY - 2 - PetscSinReal(5)), 2 * UsualError(scheme), "the relative error of the tiny unknown");
    PetscCall(VecDestroy(&v));
    PetscCall(SystemDestroy(&system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
