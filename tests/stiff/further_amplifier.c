/* A transistor amplifier, whose coupling capacitor makes M singular with no zero row, is refused by the one-step types; tests/dae solves one */
// RUN: 1
#include "common/problem.h"
#include "../ts/common/system.c" // NOLINT(bugprone-suspicious-include)

/* The currents out of the nodes: before the capacitor, the base, the emitter and the collector */
static PetscScalar Currents(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  const PetscScalar emitter = 1e-6 * (PetscExpScalar((u[1] - u[2]) / 0.026) - 1), coupling = 1e-6 * (udot[0] - udot[1]);

  if (i == 0) return coupling + (u[0] - 0.4 * PetscSinReal(200 * PETSC_PI * t)) / 1000;
  if (i == 1) return -coupling + (2 * u[1] - 6) / 9000 + 0.01 * emitter;
  if (i == 2) return 2e-6 * udot[2] + u[2] / 9000 - emitter;
  return 3e-6 * udot[3] + (u[3] - 6) / 9000 + 0.99 * emitter;
}

static PetscErrorCode Refuses(Scheme scheme)
{
  System system = {.n = 4, .F = Currents, .start = {0, 3, 3, 6}};

  PetscFunctionBeginUser;
  if (Is(scheme.type, TSHIMEXP)) PetscFunctionReturn(PETSC_SUCCESS);
  Describe("%s, an amplifier", scheme.type);
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(SetStepping(system.ts, 1e-6, 1e-6, 0.02));
  ExpectError(TSSolve(system.ts, system.u), "A singular mass matrix without zero rows");
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Refuses);
}
