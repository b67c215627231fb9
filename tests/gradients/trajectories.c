// RUN: 1
// RUN-LONG: 2
/* The ways in which PETSc lets a program use a trajectory, on u' = -p u^2, whose solution is u / (1 + p u t) */
#include "common/small.h"

#define TOLERANCE 1e-6

static void Square(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  r->f[0]      = -small->p[0] * u[0] * u[0];
  r->inU[0][0] = -2 * small->p[0] * u[0];
  r->inP[0][0] = -u[0] * u[0];
}

static const Small square = {1, 1, Square, .p = {1}, .start = {1}, .c = {1}, .end = 2};

/* The cost is the sum of u at the times */
static PetscErrorCode ExpectGradient(const Small *small, PetscInt count, const PetscReal times[])
{
  PetscReal gradient[2], exact[2] = {0, 0};

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < count; k++) {
    exact[0] -= times[k] / PetscSqr(1 + times[k]);
    exact[1] += 1 / PetscSqr(1 + times[k]);
  }
  PetscCall(SmallCollect(small, gradient));
  ExpectBelow(SmallError(small, gradient, exact), 100 * TOLERANCE, "the error");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One TSSolve() up to each time, and a cost at each. With a shift, the application sets its clock back by that much in between. */
static PetscErrorCode Observe(Small *small, PetscReal shift)
{
  const PetscReal times[]                  = {0.5, 1, 2};
  PetscInt        steps[LENGTH(times) + 1] = {0};

  PetscFunctionBeginUser;
  PetscCall(TSSetSaveTrajectory(small->ts));
  PetscCall(TSSetFromOptions(small->ts));
  for (PetscInt k = 0; k < LENGTH(times); k++) {
    if (k) PetscCall(TSSetTime(small->ts, times[k - 1] - (PetscReal)k * shift));
    PetscCall(TSSetMaxTime(small->ts, times[k] - (PetscReal)k * shift));
    PetscCall(TSSolve(small->ts, small->u));
    PetscCall(TSGetStepNumber(small->ts, &steps[k + 1]));
  }
  PetscCall(VecZeroEntries(small->lambda));
  for (PetscInt k = LENGTH(times); k > 0; k--) {
    PetscCall(VecShift(small->lambda, 1));
    PetscCall(TSAdjointSetSteps(small->ts, steps[k] - steps[k - 1]));
    PetscCall(TSAdjointSolve(small->ts));
  }
  PetscCall(ExpectGradient(small, LENGTH(times), times));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InSeveralSolves(Small *small)
{
  return Observe(small, 0);
}

static PetscErrorCode WithTheClockSetBack(Small *small)
{
  return Observe(small, 0.3);
}

static PetscErrorCode WithInterpolatedEnds(Small *small)
{
  PetscCall(TSSetExactFinalTime(small->ts, TS_EXACTFINALTIME_INTERPOLATE));
  return Observe(small, 0);
}

static PetscErrorCode AfterAnotherType(Small *small)
{
  TSType type;
  char   name[32];

  PetscFunctionBeginUser;
  PetscCall(TSGetType(small->ts, &type));
  PetscCall(PetscStrncpy(name, type, sizeof(name)));
  PetscCall(TSSetType(small->ts, TSCN));
  PetscCall(TSSetMaxTime(small->ts, 0.01));
  PetscCall(TSSolve(small->ts, small->u));
  PetscCall(TSSetType(small->ts, name));
  PetscCall(SmallRewind(small));
  PetscCall(Observe(small, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first sweep is given up halfway */
static PetscErrorCode InOwnLoop(Small *small)
{
  TSTrajectory trajectory;
  PetscInt     steps;
  PetscReal    t;

  PetscFunctionBeginUser;
  for (PetscInt run = 0; run < 2; run++) {
    PetscCall(run ? TSResetTrajectory(small->ts) : TSSetSaveTrajectory(small->ts));
    PetscCall(TSSetFromOptions(small->ts));
    PetscCall(TSGetTrajectory(small->ts, &trajectory));
    PetscCall(SmallRewind(small));
    PetscCall(TSSetMaxTime(small->ts, run ? 1 : 2));
    PetscCall(TSSolve(small->ts, small->u));
    PetscCall(TSSetMaxTime(small->ts, 2));
    if (run) PetscCall(TSSolve(small->ts, small->u));
    PetscCall(TSGetStepNumber(small->ts, &steps));
    for (PetscInt step = steps; step > (run ? 0 : steps / 2); step--) {
      PetscCall(TSSetConvergedReason(small->ts, TS_CONVERGED_ITERATING));
      PetscCall(TSTrajectoryGet(trajectory, small->ts, step, &t));
      PetscCall(TSAdjointStep(small->ts));
    }
  }
  PetscCall(ExpectGradient(small, 1, &small->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OverTimeSpan(Small *small)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetSaveTrajectory(small->ts));
  PetscCall(TSSetFromOptions(small->ts));
  PetscCall(TSSetTimeSpan(small->ts, 4, (PetscReal[]){0, 0.3, 1, 2}));
  PetscCall(TSSetTimeStep(small->ts, 0.5));
  PetscCall(TSSolve(small->ts, small->u));
  PetscCall(TSAdjointSolve(small->ts));
  PetscCall(ExpectGradient(small, 1, &small->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscInt  next;
  PetscReal worst;
} Watch;

/* It sees each step once, with u, lambda and mu at its time */
static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal t, Vec u, PetscInt count, Vec lambda[], Vec mu[], void *ctx)
{
  Watch          *watch    = (Watch *)ctx;
  const Vec       found[3] = {u, lambda[0], mu[0]};
  const PetscReal exact[3] = {1 / (1 + t), PetscSqr(1 + t) / 9, (t - 2) / 9};
  PetscScalar     value;

  PetscFunctionBeginUser;
  Expect(step == watch->next-- && count == 1, "the monitor was called for step %d, with %d costs", (int)step, (int)count);
  for (PetscInt k = 0; k < 3; k++) {
    PetscCall(VecToArray(found[k], &value));
    watch->worst = PetscMax(watch->worst, PetscAbsScalar(value - exact[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WithMonitor(Small *small)
{
  Watch watch = {0};

  PetscFunctionBeginUser;
  PetscCall(TSSetSaveTrajectory(small->ts));
  PetscCall(TSSetFromOptions(small->ts));
  PetscCall(TSAdjointMonitorSet(small->ts, Monitor, &watch, NULL));
  PetscCall(TSSolve(small->ts, small->u));
  PetscCall(TSGetStepNumber(small->ts, &watch.next));
  PetscCall(TSAdjointSolve(small->ts));
  Expect(watch.next == -1, "the monitor did not see step %d", (int)watch.next);
  ExpectBelow(watch.worst, 100 * TOLERANCE, "the error of what the monitor saw");
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define USE(function) \
  { \
    #function, function \
  }

static PetscErrorCode Test(void)
{
  const char *const options[] = {"-ts_trajectory_type basic", "-ts_trajectory_type memory -ts_trajectory_solution_only 0", "-ts_trajectory_type memory -ts_trajectory_solution_only 1"};
  const TSType      types[]   = {TSHIMEXP, TSEXPRB43};
  const struct {
    const char *name;
    PetscErrorCode (*run)(Small *);
  } uses[] = {USE(InSeveralSolves), USE(WithTheClockSetBack), USE(WithInterpolatedEnds), USE(AfterAnotherType), USE(InOwnLoop), USE(OverTimeSpan), USE(WithMonitor)};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(options); i++) {
    PetscCall(UseOptions(options[i]));
    for (PetscInt k = 0; k < LENGTH(uses) * LENGTH(types); k++) {
      Small small = square;

      Describe("%s, %s, %s", types[k % 2], uses[k / 2].name, options[i]);
      PetscCall(SmallCreate(&small, types[k % 2], TOLERANCE));
      PetscCall(uses[k / 2].run(&small));
      PetscCall(SmallDestroy(&small));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
