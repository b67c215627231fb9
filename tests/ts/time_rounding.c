/* A step too short to move the time ends the run, with a message that says so */
// RUN: 1
// RUN: 2 -type exprb43
#include "common/testing.h"

#define START    1e6
#define ROUNDING "rounding of the time"

static PetscInt  indicatorCalls;
static PetscBool byState;

static PetscScalar Oscillator(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return i ? -u[0] : u[1];
}

/* Its time scale is a hundredth of the spacing of the numbers near START */
static PetscScalar Fast(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return 1e12 * (i ? -u[0] * u[0] * u[0] : u[1]);
}

/* No time near START brings either within 1e-12 of zero */
static PetscErrorCode Indicator(TS ts, PetscReal t, Vec u, CompatIndicator value[], void *ctx)
{
  PetscScalar x[2];

  PetscFunctionBeginUser;
  PetscCheck(++indicatorCalls < 10000, PETSC_COMM_WORLD, PETSC_ERR_USER, "The search for the event does not end");
  PetscCall(VecToArray(u, x));
  value[0] = byState ? PetscRealPart(x[0]) - PetscCosReal(0.5) : (t - START) - 0.5 - 5e-11;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(System *system, Scheme scheme, PointFunction *G, PetscReal h, PetscReal tolerance)
{
  PetscFunctionBeginUser;
  *system = (System){.n = 2, .G = G, .start = {1, 0}};
  PetscCall(SystemCreate(system, scheme.type));
  PetscCall(TSSetTime(system->ts, START));
  PetscCall(SetStepping(system->ts, h, tolerance, START + 1));
  PetscCall(TSSetMaxSteps(system->ts, 2000));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether an event that cannot be located is an error depends on PETSc's search; if it is none, the run must be right */
static PetscErrorCode TestEvent(Scheme scheme, const char words[])
{
  PetscInt       direction = 0;
  PetscBool      terminate = PETSC_TRUE;
  PetscErrorCode code;
  PetscReal      t;
  System         system;

  PetscFunctionBeginUser;
  Describe("%s, an event tolerance below the rounding, on the %s", scheme.type, byState ? "state" : "time");
  indicatorCalls = 0;
  PetscCall(Create(&system, scheme, Oscillator, 1e-3, 1e-4));
  PetscCall(TSSetEventHandler(system.ts, 1, &direction, &terminate, Indicator, NULL, NULL));
  PetscCall(TSSetEventTolerances(system.ts, 1e-12, NULL));
  CatchErrors();
  code = TSSolve(system.ts, system.u);
  if (code) ExpectCaught(code, words);
  else {
    PetscCall(PetscPopErrorHandler());
    PetscCall(TSGetTime(system.ts, &t));
    ExpectBelow(PetscAbsReal(t - START - 0.5), byState ? 1e-2 : 1e-8, "the error in the event's time");
  }
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  System system;

  PetscFunctionBeginUser;
  Describe("%s, a fixed step below the rounding", scheme.type);
  PetscCall(Create(&system, scheme, Oscillator, 1e-12, 0));
  ExpectError(TSSolve(system.ts, system.u), ROUNDING);
  PetscCall(SystemDestroy(&system));

  Describe("%s, a solution that needs steps below the rounding", scheme.type);
  PetscCall(Create(&system, scheme, Fast, 1e-9, 1e-6));
  ExpectError(TSSolve(system.ts, system.u), ROUNDING);
  PetscCall(SystemDestroy(&system));

  for (PetscInt i = 0; i < 4; i++) {
    byState = (PetscBool)(i / 2);
    PetscCall(TestEvent(scheme, i % 2 ? "-ts_event_tol" : ROUNDING));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
