/* What cannot be integrated is refused by name. The one-step types point to himexp for what that solves. */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

static PetscInt problem;

static PetscScalar F(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  const PetscScalar forms[][2] = {
      {udot[0] + udot[0] * udot[0] * udot[0] + u[0], udot[1]},
      {PetscExpScalar(udot[0]) - u[0], udot[1]},
      {(1 + u[0] * u[0]) * udot[0] + u[0], udot[1]},
      {(1 + t) * udot[0] + u[0], udot[1]},
      {(1 + PetscPowRealInt(PetscMax(t - 0.2, 0), 3)) * udot[0] + u[0], udot[1]},
      {udot[0] - u[1], u[0] - PetscCosReal(t)},
      {udot[0] + udot[1] + u[0], udot[0] + udot[1] + 2 * u[1]},
      {u[0] - 1, u[1] - t},
      {udot[0] + u[0], udot[1]},
  };

  return forms[problem][i];
}

static PetscErrorCode I2Function(TS ts, PetscReal t, Vec u, Vec v, Vec a, Vec f, void *ctx)
{
  return VecWAXPY(f, 1, a, u);
}

static PetscErrorCode Transient(TS ts, Vec u, Vec c, void *ctx)
{
  return VecCopy(u, c);
}

static PetscErrorCode Create(System *system, Scheme scheme)
{
  PetscFunctionBeginUser;
  *system = (System){.n = 2, .F = F, .start = {1, 0}};
  PetscCall(SystemCreate(system, scheme.type));
  PetscCall(SetStepping(system->ts, 0.1, 1e-4, 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const char *const equations[] = {"nonlinear in u'",   "nonlinear in u'",     "depends on t or u",    "depends on t or u",
                                   "depends on t or u", "index higher than 1", "singular mass matrix", "does not depend on u'"};
  const char *const requests[]  = {"Second-order", "TSSetTransientVariable()", "index higher than 1", "Bounds"};
  System            system;

  PetscFunctionBeginUser;
  for (problem = 0; problem < LENGTH(equations); problem++) {
    if (Is(scheme.type, TSHIMEXP)) continue;
    Describe("%s, equation %d", scheme.type, (int)problem);
    PetscCall(Create(&system, scheme));
    ExpectError(TSSolve(system.ts, system.u), equations[problem]);
    PetscCall(SystemDestroy(&system));
    PetscCall(Create(&system, scheme));
    ExpectError(TSSolve(system.ts, system.u), "use -ts_type himexp");
    PetscCall(SystemDestroy(&system));
  }
  for (PetscInt i = 0; i < LENGTH(requests); i++) {
    if (Is(scheme.type, TSHIMEXP) && (i == 1 || i == 2)) continue;
    Describe("%s, request %d", scheme.type, (int)i);
    PetscCall(UseOptions(i == 3 ? "-snes_type vinewtonrsls" : NULL));
    PetscCall(Create(&system, scheme));
    if (i == 0) PetscCall(TSSetI2Function(system.ts, NULL, I2Function, NULL));
    if (i == 1) PetscCall(TSSetTransientVariable(system.ts, Transient, NULL));
    if (i == 2) PetscCall(TSSetEquationType(system.ts, TS_EQ_DAE_IMPLICIT_INDEX2));
    if (i == 3) PetscCall(TSVISetVariableBounds(system.ts, system.u, system.u));
    ExpectError(TSSolve(system.ts, system.u), requests[i]);
    PetscCall(SystemDestroy(&system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
