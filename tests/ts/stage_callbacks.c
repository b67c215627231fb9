/* TSPreStage() announces each time at which a function is evaluated, and a stage callback may end the run */
// RUN: 1
// RUN: 2 -type exprb43
// RUN: 2 -type himexp
#include "rows.h"

#define N         6
#define END       2.
#define STOP_TIME 0.7

static PetscReal announced;
static PetscInt  unannounced;
static PetscBool forcedByCallback;

static PetscScalar Forced(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  if (forcedByCallback && i == 0) unannounced += t != announced;
  return 5 * (At(rows, u, i - 1) - 2 * u[i] + At(rows, u, i + 1)) - u[i] * u[i] * u[i] + PetscSinReal(3 * (forcedByCallback ? announced : t) + i);
}

static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  return i == j ? -10 - 3 * u[i] * u[i] : 5;
}

static PetscScalar One(const Rows *rows, PetscInt i)
{
  return 1;
}

static PetscReal FirstIsConstraint(const Rows *rows, PetscInt i, PetscInt j)
{
  return i == j && i > 0;
}

static PetscErrorCode Announce(TS ts, PetscReal t)
{
  announced = t;
  return PETSC_SUCCESS;
}

static PetscErrorCode TestAnnouncements(Scheme scheme, Rows rows, PetscBool withJacobian)
{
  PetscScalar usual[N];
  PetscInt    maxSteps = 5000;

  PetscFunctionBeginUser;
  Describe("%s, forcing set by TSPreStage(), implicit %d, constraint %d, Jacobian %d", scheme.type, (int)rows.implicit, rows.mass != NULL, (int)withJacobian);
  for (PetscInt pass = 0; pass < 2; pass++) {
    forcedByCallback = (PetscBool)pass;
    announced        = -1;
    unannounced      = 0;
    PetscCall(UseOptions(withJacobian ? NULL : "-snes_mf"));
    PetscCall(RowsCreate(&rows, scheme.type));
    PetscCall(TSSetPreStage(rows.ts, Announce));
    PetscCall(RowsSolve(&rows, 1e-3, 10 * UsualTolerance(scheme), END, maxSteps));
    if (forcedByCallback) {
      Expect(!unannounced, "%d of %d evaluations were at another time than the last announced", (int)unannounced, (int)rows.evaluations);
      ExpectBelow(RowsError(&rows, usual), 10 * UsualTolerance(scheme), "the distance from the run whose function has the forcing");
    }
    PetscCall(VecToArray(rows.u, usual));
    maxSteps = rows.steps + 5;
    PetscCall(RowsDestroy(&rows));
  }
  forcedByCallback = PETSC_FALSE;
  PetscCall(UseOptions(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StopBefore(TS ts, PetscReal t)
{
  return t > STOP_TIME ? TSSetConvergedReason(ts, TS_CONVERGED_USER) : PETSC_SUCCESS;
}

static PetscErrorCode StopAfter(TS ts, PetscReal t, PetscInt index, Vec *stages)
{
  return StopBefore(ts, t);
}

static PetscErrorCode StopAndReject(TSAdapt adapt, TS ts, PetscReal t, Vec stage, PetscBool *accept)
{
  *accept = (PetscBool)(t <= STOP_TIME);
  return StopBefore(ts, t);
}

/* A first step of END is rejected for its error; a short one leads to an attempt that only StopAndReject() rejects */
static PetscErrorCode TestStop(Scheme scheme, Rows rows, PetscInt callback, PetscReal firstStep)
{
  PetscScalar       right[N];
  TSConvergedReason reason;
  TSAdapt           adapt;
  PetscReal         t;

  PetscFunctionBeginUser;
  Describe("%s, TS_CONVERGED_USER from callback %d, first step %g", scheme.type, (int)callback, (double)firstStep);
  PetscCall(RowsCreate(&rows, scheme.type));
  PetscCall(SetStepping(rows.ts, firstStep, UsualTolerance(scheme), END));
  PetscCall(TSGetAdapt(rows.ts, &adapt));
  if (callback == 0) PetscCall(TSSetPreStage(rows.ts, StopBefore));
  if (callback == 1) PetscCall(TSSetPostStage(rows.ts, StopAfter));
  if (callback == 2) PetscCall(TSAdaptSetCheckStage(adapt, StopAndReject));
  PetscCall(TSSolve(rows.ts, rows.u));
  PetscCall(TSGetConvergedReason(rows.ts, &reason));
  PetscCall(TSGetTime(rows.ts, &t));
  Expect(reason == TS_CONVERGED_USER, "the reason is %s", TSConvergedReasons[reason]);
  ExpectBelow(t, callback == 2 ? STOP_TIME : 1.5 * STOP_TIME, "the final time");
  for (PetscInt i = 0; i < N; i++) right[i] = 1;
  if (t > 0) PetscCall(RowsReference(rows, t, right));
  ExpectBelow(RowsError(&rows, right), UsualError(scheme), "the error at the final time");
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  Rows rows = {.n = N, .width = 1, .f = Forced, .dfdu = Entry, .start = One};

  PetscFunctionBeginUser;
  PetscCall(TestAnnouncements(scheme, rows, PETSC_TRUE));
  for (PetscInt i = 0; i < 6; i++) PetscCall(TestStop(scheme, rows, i / 2, i % 2 ? END : 1e-3));
  rows.implicit = PETSC_TRUE;
  PetscCall(TestAnnouncements(scheme, rows, PETSC_TRUE));
  PetscCall(TestAnnouncements(scheme, rows, PETSC_FALSE));
  rows.mass = FirstIsConstraint;
  PetscCall(TestAnnouncements(scheme, rows, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
