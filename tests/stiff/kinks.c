/* After a kink or a jump in f, the order comes back and the step grows again */
// RUN: 1 -case bounce -type himexp
// RUN: 1 -case bounce -type exprb32
// RUN: 1 -case bounce -type exprb43
// RUN: 1 -case bounce -type himexp2j
// RUN: 1 -case bounce -type sbdf2
// RUN: 1 -case supply
// RUN: 1 -case thermostat
// RUN: 2 -case thermostat -type himexp
#include "common/published.h"

/* PETSc's method of the same kind, of whose steps twice as many are allowed */
static TSType Control(Scheme scheme)
{
  return Is(scheme.type, TSHIMEXP) ? TSBDF : TSROSW;
}

/* x'' = -10 - x'/2 + k max(-x, 0) */
static void Ball(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = y[1];
  f[1] = -10 - y[1] / 2 - (PetscRealPart(y[0]) < 0 ? problem->parameter[0] * y[0] : 0);
}

static void BallJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 1, 1);
  Add(J, 1, 0, PetscRealPart(y[0]) < 0 ? -problem->parameter[0] : 0);
  Add(J, 1, 1, -0.5);
}

/* The closed form in flight, or in contact */
static void Propagate(PetscReal k, PetscBool contact, PetscReal t, const PetscReal from[], PetscReal to[])
{
  const PetscReal w = PetscSqrtReal(k - 1.0 / 16), a = from[0] + 10 / k, b = (from[1] + a / 4) / w;
  const PetscReal cosine = PetscExpReal(-t / 4) * PetscCosReal(w * t), sine = PetscExpReal(-t / 4) * PetscSinReal(w * t), speed = from[1] + 20;

  to[0] = contact ? a * cosine + b * sine - 10 / k : from[0] + 2 * speed * (1 - PetscExpReal(-t / 2)) - 20 * t;
  to[1] = contact ? (b * w - a / 4) * cosine - (a * w + b / 4) * sine : speed * PetscExpReal(-t / 2) - 20;
}

/* In pieces shorter than a contact, each of which bisection ends at a change of regime */
static void BallSolution(PetscReal k, PetscReal end, PetscReal y[])
{
  y[0] = 1;
  y[1] = 0;
  for (PetscReal left = end; left > 0;) {
    const PetscBool contact = (PetscBool)(y[0] < 0);
    PetscReal       before = 0, after = PetscMin(left, 1 / PetscSqrtReal(k)), next[2];

    Propagate(k, contact, after, y, next);
    if ((next[0] < 0) != contact) {
      for (PetscInt i = 0; i < 50; i++) {
        const PetscReal middle = (before + after) / 2;

        Propagate(k, contact, middle, y, next);
        if ((next[0] < 0) == contact) before = middle;
        else after = middle;
      }
      Propagate(k, contact, after, y, next);
    }
    y[0] = next[0];
    y[1] = next[1];
    left -= after;
  }
}

static PetscErrorCode Bounce(Scheme scheme)
{
  const struct {
    PetscReal k, tolerance;
  } runs[] = {{1e5, 1e-9}, {1e5, 1e-7}, {1e5, 1e-5}, {1e3, 1e-10}, {1e7, 1e-8}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(runs); i++) {
    const Problem problem = {.name = "ball", .n = 2, .reaction = {Ball, BallJacobian}, .parameter = {runs[i].k}, .start = {1}, .end = 2};
    Setup         setup   = {.type = Control(scheme), .rtol = runs[i].tolerance, .atol = runs[i].tolerance, .firstStep = 1e-3, .maxSteps = 50000};
    PetscReal     right[2];
    Result        control, result;

    if (Affordable(scheme, runs[i].tolerance) > runs[i].tolerance) continue;
    Describe("%s, a ball on a floor of stiffness %g, tolerance %g", scheme.type, (double)runs[i].k, (double)runs[i].tolerance);
    BallSolution(runs[i].k, problem.end, right);
    PetscCall(Solve(&problem, &setup, &control));
    if (!ExpectFinished(&control)) continue;
    setup.type = scheme.type;
    if (scheme.order > 2) setup.maxSteps = 2 * control.steps;
    PetscCall(Solve(&problem, &setup, &result));
    /* Nothing damps the errors, so those of all steps add up */
    ExpectSolution(&setup, &result, 2, right, PetscMax(ErrorInTolerances(&setup, &control, 2, right), (PetscReal)PetscMax(result.steps, 300)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Medical Akzo Nobel problem, whose boundary value jumps. test_set.c has it unsplit, for himexp. */
static PetscErrorCode Supply(Scheme scheme)
{
  const PetscReal tolerances[] = {1e-5, 1e-7, 1e-9};
  const Published akzo         = MedicalAkzo();

  PetscFunctionBeginUser;
  if (scheme.order <= 2) PetscFunctionReturn(PETSC_SUCCESS); /* there is no order to lose */
  for (PetscInt i = 0; i < (Is(scheme.type, TSHIMEXP) ? LENGTH(tolerances) : 1); i++) {
    Setup  setup = PublishedSetup(&akzo, Control(scheme), tolerances[i]);
    Result control, result;

    Describe("%s, Medical Akzo Nobel, split, tolerance %g", scheme.type, (double)tolerances[i]);
    PetscCall(Solve(&akzo.problem, &setup, &control));
    if (!ExpectFinished(&control)) continue;
    setup.type = scheme.type;
    setup.form = FORM_SPLIT;
    /* The reaction's rate of up to 200 holds an explicit N to steps of about 0.015 */
    setup.maxSteps = 2 * control.steps + (IsExplicitInN(scheme) ? 1300 : 0);
    PetscCall(Solve(&akzo.problem, &setup, &result));
    if (ExpectFinished(&result)) ExpectBelow(PublishedError(&akzo, &setup, &result), PetscMax(Is(setup.type, TSHIMEXP) ? 30 : 300, PublishedError(&akzo, &setup, &control)), "the error in tolerances");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A room that relaxes to 30 degrees while parameter[0] is 1, and to 10 while it is 0. Events switch it at 20 +- parameter[1]. */
static void Room(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = 10 + 20 * problem->parameter[0] - y[0];
}

static void RoomJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 0, -1);
}

static PetscErrorCode Thresholds(TS ts, PetscReal t, Vec U, CompatIndicator value[], void *context)
{
  const Problem *problem = context;
  PetscScalar    y;

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, &y));
  value[0] = PetscRealPart(y) - 20 - problem->parameter[1];
  value[1] = PetscRealPart(y) - 20 + problem->parameter[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Switch(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec U, PetscBool forward, void *context)
{
  Problem *problem = context;

  PetscFunctionBeginUser;
  if (n) problem->parameter[0] = (PetscReal)which[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WatchRoom(TS ts, void *problem)
{
  PetscInt  directions[] = {1, -1};
  PetscBool terminate[]  = {PETSC_FALSE, PETSC_FALSE};

  PetscFunctionBeginUser;
  PetscCall(TSSetEventHandler(ts, 2, directions, terminate, Thresholds, Switch, problem));
  PetscCall(TSSetEventTolerances(ts, 1e-10, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The filter of the dsp controller lets the step grow slowly, which must not keep the order down. PETSc returns to the first step after each event. */
static PetscErrorCode Thermostat(Scheme scheme)
{
  const struct {
    PetscReal band, tolerance;
  } runs[] = {{2, 1e-7}, {5, 1e-7}, {8, 1e-5}, {2, 1e-9}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (scheme.order > 3 ? LENGTH(runs) : 1); i++) {
    const PetscReal tolerance = Affordable(scheme, runs[i].tolerance), band = runs[i].band;
    /* After the first switch, the others follow every log(ratio). The end is midway between the sixth and the seventh. */
    const PetscReal ratio = (10 + band) / (10 - band), end = PetscLogReal(10 / (10 - band)) + 5.5 * PetscLogReal(ratio), right = 30 - (10 + band) / PetscSqrtReal(ratio);
    Result          results[2];

    for (int dsp = 0; dsp < 2; dsp++) {
      Problem     problem = {.name = "room", .n = 1, .reaction = {Room, RoomJacobian}, .parameter = {1, band}, .start = {20}, .end = end};
      const Setup setup   = {.type = scheme.type, .rtol = tolerance, .atol = tolerance, .firstStep = 0.1, .prepare = WatchRoom, .context = &problem, .options = dsp ? "-ts_adapt_type dsp" : NULL};

      Describe("%s, a thermostat, tolerance %g, controller %s", scheme.type, (double)tolerance, dsp ? "dsp" : "basic");
      PetscCall(Solve(&problem, &setup, &results[dsp]));
      ExpectSolution(&setup, &results[dsp], 1, &right, AllowedError(scheme));
      if (Is(scheme.type, TSHIMEXP)) ExpectSteps(&results[dsp], dsp ? 500 : 250);
    }
    if (results[0].finished) ExpectSteps(&results[1], 3 * results[0].steps);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const Case cases[] = {{"bounce", Bounce}, {"supply", Supply}, {"thermostat", Thermostat}};

  return TestCases(argc, argv, LENGTH(cases), cases);
}
