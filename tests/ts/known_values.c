/* Scalar problems of the kinds that have broken other exponential codes; some ranks own nothing */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscReal mass, linear, rate, square;

static PetscScalar F(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return mass * udot[0] - linear * u[0];
}

static PetscScalar G(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return rate * u[0] + square * u[0] * u[0];
}

static PetscErrorCode Run(Scheme scheme, PetscReal start, PetscReal h, PetscReal end, PetscReal exact, PetscReal *error)
{
  System      system = {.n = 1, .F = mass != 0 ? F : NULL, .G = G, .start = {start}};
  PetscScalar u;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(SetStepping(system.ts, h, 0, end));
  PetscCall(TSSetExactFinalTime(system.ts, TS_EXACTFINALTIME_INTERPOLATE));
  PetscCall(TSSolve(system.ts, system.u));
  PetscCall(VecToArray(system.u, &u));
  *error = PetscAbsScalar(u - exact);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Scheme scheme, const char name[], PetscReal start, PetscReal end, PetscReal exact)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  Describe("%s, %s", scheme.type, name);
  PetscCall(Run(scheme, start, 0.1, end, exact, &coarse));
  ExpectBelow(coarse, PetscPowRealInt(0.1, scheme.order) / 2, "the error");
  PetscCall(Run(scheme, start, 0.04, end, exact, &coarse));
  PetscCall(Run(scheme, start, 0.02, end, exact, &fine));
  /* A differenced Jacobian limits the schemes that would be exact */
  if (!(fine < 2e-9)) ExpectOrder(coarse, fine, scheme.order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = u^2 has no solution beyond t = 1 */
static PetscErrorCode CheckBlowUp(Scheme scheme)
{
  System            system = {.n = 1, .G = G, .start = {1}};
  TSConvergedReason reason;
  PetscReal         t;

  PetscFunctionBeginUser;
  Describe("%s, blow-up", scheme.type);
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(SetStepping(system.ts, 0.1, 1e-3, 2));
  PetscCall(TSSetErrorIfStepFails(system.ts, PETSC_FALSE));
  PetscCall(TSSolve(system.ts, system.u));
  PetscCall(TSGetConvergedReason(system.ts, &reason));
  PetscCall(TSGetTime(system.ts, &t));
  Expect(reason < 0 && PetscAbsReal(t - 1) < 0.1, "%s at %g", TSConvergedReasons[reason], (double)t);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscReal error;

  PetscFunctionBeginUser;
  mass = 1, linear = -0.5, rate = -0.5, square = 0;
  PetscCall(Check(scheme, "dense output", 1, 1.05, PetscExpReal(-1.05)));
  mass = 2, linear = -1, rate = -1;
  PetscCall(Check(scheme, "mass matrix", 1, 1, PetscExpReal(-1)));
  mass = 0, square = 1;
  PetscCall(Check(scheme, "no Jacobian", 0.5, 1, 1 / (1 + PetscExpReal(1))));
  PetscCall(Run(scheme, 0, 0.1, 1.05, 0, &error));
  ExpectBelow(error, 0, "the drift from the steady state 0");
  rate = 0;
  PetscCall(CheckBlowUp(scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
