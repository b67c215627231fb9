/* A step does not end for good in a state that nothing has checked: past a pole, outside the domain of f, or beyond an event */
// RUN: 1 -case pole
// RUN: 1 -case not_a_number
// RUN: 1 -case domain_error
// RUN: 1 -case max_ignore
// RUN: 1 -case crossings
// RUN: 2 -type himexp
#include "common/problem.h"

#define NODES 50

/* parameter[0] u_xx on the inner nodes of [0, 1], with the end values parameter[1] and 0 */
static void Diffusion(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  const PetscReal weight = problem->parameter[0] * PetscSqr(NODES + 1);

  for (PetscInt i = 0; i < NODES; i++) f[i] = weight * ((i ? y[i - 1] : problem->parameter[1]) - 2 * y[i] + (i < NODES - 1 ? y[i + 1] : 0));
}

static void DiffusionJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  const PetscReal weight = problem->parameter[0] * PetscSqr(NODES + 1);

  for (PetscInt i = 0; i < NODES; i++) {
    if (i) Add(J, i, i - 1, weight);
    Add(J, i, i, -2 * weight);
    if (i < NODES - 1) Add(J, i, i + 1, weight);
  }
}

/* Michaelis and Menten's -V u / (K + u), with V and K in parameter[2] and [3] */
static void Uptake(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < NODES; i++) f[i] = -problem->parameter[2] * y[i] / (problem->parameter[3] + y[i]);
}

static void UptakeJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < NODES; i++) Add(J, i, i, -problem->parameter[2] * problem->parameter[3] / PetscSqr(problem->parameter[3] + y[i]));
}

/* Beyond the pole at -K the uptake is as smooth as before it, and leads to another steady state */
static PetscErrorCode Pole(Scheme scheme)
{
  const struct {
    PetscReal V, K, rtol, atol;
  } runs[] = {{40, 1e-3, 1e-3, 1e-5}, {40, 1e-2, 1e-2, 1e-4}, {100, 1e-3, 1e-3, 1e-5}, {20, 3e-3, 3e-3, 1e-5}, {40, 1e-4, 1e-4, 1e-6}, {400, 1e-3, 1e-4, 1e-5}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (scheme.order > 2 ? LENGTH(runs) : 2); i++) {
    Problem problem = {.name = "pole", .n = NODES, .reaction = {Uptake, UptakeJacobian}, .transport = {Diffusion, DiffusionJacobian}, .parameter = {1, 1, runs[i].V, runs[i].K}, .end = 1};
    Setup   setup   = {.type = scheme.type, .rtol = runs[i].rtol, .atol = runs[i].atol, .firstStep = 1e-3, .form = FORM_SPLIT};
    Result  right, result;

    for (PetscInt j = 0; j < NODES; j++) problem.start[j] = 1;
    Describe("uptake with V = %g, K = %g", (double)runs[i].V, (double)runs[i].K);
    PetscCall(SolveTightly(&problem, setup, &right));
    for (int split = 0; split < 2; split++) {
      if (split && IsExplicitInN(scheme) && runs[i].K < 1e-2) continue; /* too stiff for that */
      setup.form = split ? FORM_SPLIT : FORM_RHS;
      Describe("%s, uptake with V = %g, K = %g, %s", scheme.type, (double)runs[i].V, (double)runs[i].K, FormNames[setup.form]);
      PetscCall(Solve(&problem, &setup, &result));
      ExpectSolution(&setup, &result, NODES, right.y, 30);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in real arithmetic, in every build */
static PetscScalar Power(PetscScalar base, PetscReal exponent)
{
  return PetscRealPart(base) < 0 ? (PetscReal)NAN : PetscPowScalarReal(base, exponent);
}

/* a' = -k a, b' = a^p / (0.1 + a^p) - 0.1 b */
static void Hill(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  const PetscScalar power = Power(y[0], problem->parameter[1]);

  f[0] = -problem->parameter[0] * y[0];
  f[1] = power / (0.1 + power) - 0.1 * y[1];
}

static void HillJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  const PetscReal p = problem->parameter[1];

  Add(J, 0, 0, -problem->parameter[0]);
  Add(J, 1, 0, 0.1 * p * Power(y[0], p - 1) / PetscSqr(0.1 + Power(y[0], p)));
  Add(J, 1, 1, -0.1);
}

/* b(T), by the midpoint rule on the variation of constants. The integrand has decayed to rounding at k p t = 40. */
static PetscReal HillResponse(PetscReal k, PetscReal p, PetscReal end)
{
  const PetscInt  points = 100000;
  const PetscReal h      = 40 / (k * p * (PetscReal)points);
  PetscReal       sum    = 0;

  for (PetscInt i = 0; i < points; i++) {
    const PetscReal t = h * ((PetscReal)i + 0.5);

    sum += h * PetscExpReal(0.1 * (t - end)) / (1 + 0.1 * PetscExpReal(k * p * t));
  }
  return sum;
}

/* a falls far below its tolerance, where an error that is allowed makes it negative and f NaN */
static PetscErrorCode NotANumber(Scheme scheme)
{
  const struct {
    PetscReal k, p, tolerance;
  } runs[] = {{5, 2.5, 1e-6}, {2, 1.5, 1e-4}, {10, 3.7, 1e-8}};

  PetscFunctionBeginUser;
  Describe("the quadrature");
  ExpectBelow(PetscAbsReal(HillResponse(5, 2.5, 30) - 0.009686), 1e-6, "the error");
  for (PetscInt i = 0; i < LENGTH(runs); i++) {
    const PetscReal tolerance = Affordable(scheme, runs[i].tolerance), right[] = {0, HillResponse(runs[i].k, runs[i].p, 30)};
    const Problem   problem = {.name = "hill", .n = 2, .reaction = {Hill, HillJacobian}, .parameter = {runs[i].k, runs[i].p}, .start = {1}, .end = 30};

    for (int none = 0; none < 2; none++) {
      const Setup setup = {.type = scheme.type, .rtol = tolerance, .atol = tolerance, .firstStep = 1e-3, .maxSteps = 5000, .noJacobian = (PetscBool)none};
      Result      result;

      Describe("%s, a Hill function of exponent %g %s a Jacobian", scheme.type, (double)runs[i].p, none ? "without" : "with");
      PetscCall(Solve(&problem, &setup, &result));
      ExpectSolution(&setup, &result, 2, right, 30);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsNegative(const Problem *problem, const PetscScalar y[])
{
  return (PetscBool)(PetscRealPart(y[0]) < 0);
}

/* u' = -k u^1.5 + 1e-3. Outside the domain the values are finite, so only the flag tells. */
static void Consumption(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  if (!IsNegative(problem, y)) f[0] = -problem->parameter[0] * Power(y[0], 1.5) + 1e-3;
}

static void ConsumptionJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 0, IsNegative(problem, y) ? 0 : -1.5 * problem->parameter[0] * Power(y[0], 0.5));
}

/* A fixed step may fail, but not succeed outside the domain; an adaptive one must get through */
static PetscErrorCode DomainError(Scheme scheme)
{
  const struct {
    PetscReal k, h;
  } runs[] = {{1000, 0.01}, {1000, 0.004}, {1e4, 0.02}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(runs); i++) {
    const PetscReal steady  = PetscPowReal(1e-3 / runs[i].k, 2.0 / 3);
    const Problem   problem = {.name = "domain", .n = 1, .reaction = {Consumption, ConsumptionJacobian}, .isOutsideDomain = IsNegative, .parameter = {runs[i].k}, .start = {1}, .end = 1};

    for (int split = 0; split < 2; split++) {
      Setup  setup = {.type = scheme.type, .rtol = 1e-2, .atol = 1e-6, .firstStep = runs[i].h, .form = split ? FORM_SPLIT : FORM_RHS, .options = "-ts_error_if_step_fails 0"};
      Result result;

      Describe("%s, a domain error at k = %g, %s, adaptive from h = %g", scheme.type, (double)runs[i].k, FormNames[setup.form], (double)runs[i].h);
      PetscCall(Solve(&problem, &setup, &result));
      ExpectSolution(&setup, &result, 1, &steady, 10);

      Describe("%s, a domain error at k = %g, %s, h = %g", scheme.type, (double)runs[i].k, FormNames[setup.form], (double)runs[i].h);
      setup.fixedStep = PETSC_TRUE;
      PetscCall(Solve(&problem, &setup, &result));
      Expect(!result.finished || PetscAbsReal(result.y[0] - steady) < steady / 2, "succeeded with %g, far from %g", (double)result.y[0], (double)steady);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 10 sin(pi x) cos(5 t) - u^3 */
static void Forcing(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < NODES; i++) f[i] = 10 * PetscSinReal(PETSC_PI * (PetscReal)(i + 1) / (NODES + 1)) * PetscCosReal(5 * t) - y[i] * y[i] * y[i];
}

static void ForcingJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < NODES; i++) Add(J, i, i, -3 * y[i] * y[i]);
}

/* -ts_adapt_max_ignore is about the end of a step: a start from zero does not exempt a long first step from the error test */
static PetscErrorCode MaxIgnore(Scheme scheme)
{
  const PetscReal firstSteps[] = {0.5, 0.1}, tolerance = Affordable(scheme, 1e-6);
  const Problem   problem = {.name = "forced", .n = NODES, .reaction = {Forcing, ForcingJacobian}, .transport = {Diffusion, DiffusionJacobian}, .parameter = {0.02}, .end = 1};
  Setup           setup   = {.type = scheme.type, .rtol = tolerance, .atol = tolerance, .firstStep = 0.5, .options = "-ts_adapt_max_ignore 1e-10"};
  Result          right, result;

  PetscFunctionBeginUser;
  PetscCall(SolveTightly(&problem, setup, &right));
  for (PetscInt i = 0; i < LENGTH(firstSteps); i++) {
    setup.firstStep = firstSteps[i];
    setup.form      = i ? FORM_RHS : FORM_SPLIT;
    Describe("%s, from zero with a first step of %g", scheme.type, (double)firstSteps[i]);
    PetscCall(Solve(&problem, &setup, &result));
    ExpectSolution(&setup, &result, NODES, right.y, scheme.order > 3 ? 100 : 300);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x'' = -w^2 x, with the velocity divided by w */
static void Oscillator(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = problem->parameter[0] * y[1];
  f[1] = -problem->parameter[0] * y[0];
}

static void OscillatorJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 1, problem->parameter[0]);
  Add(J, 1, 0, -problem->parameter[0]);
}

typedef struct {
  PetscReal frequency, phaseError;
  PetscInt  count;
} Zeros;

static PetscErrorCode Position(TS ts, PetscReal t, Vec U, CompatIndicator value[], void *context)
{
  PetscScalar y[2];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, y));
  value[0] = PetscRealPart(y[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountZero(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec U, PetscBool forward, void *context)
{
  Zeros *zeros = context;

  PetscFunctionBeginUser;
  zeros->phaseError = PetscMax(zeros->phaseError, PetscAbsReal(zeros->frequency * t - PETSC_PI * ((PetscReal)zeros->count + 0.5)));
  zeros->count++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WatchZeros(TS ts, void *zeros)
{
  PetscInt  direction = 0;
  PetscBool terminate = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(TSSetEventHandler(ts, 1, &direction, &terminate, Position, CountZero, zeros));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An exponential method solves a linear problem with no error at any step, so the error alone does not keep it from striding over events */
static PetscErrorCode Crossings(Scheme scheme)
{
  const struct {
    PetscReal frequency, end, tolerance;
    PetscInt  zeros;
  } runs[] = {{1, 20, 1e-6, 6}, {300, 0.21, 1e-4, 20}, {1e-3, 4e4, 1e-8, 13}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (scheme.order > 2 ? LENGTH(runs) : 1); i++) {
    const PetscReal tolerance = Affordable(scheme, runs[i].tolerance);
    const Problem   problem   = {.name = "swing", .n = 2, .reaction = {Oscillator, OscillatorJacobian}, .parameter = {runs[i].frequency}, .start = {1}, .end = runs[i].end};
    Zeros           zeros     = {.frequency = runs[i].frequency};
    const Setup     setup     = {.type = scheme.type, .rtol = tolerance, .atol = tolerance, .firstStep = 1e-3, .prepare = WatchZeros, .context = &zeros, .options = "-ts_event_tol 1e-9"};
    Result          result;

    Describe("%s, the zeros of cos(%g t)", scheme.type, (double)runs[i].frequency);
    PetscCall(Solve(&problem, &setup, &result));
    if (!ExpectFinished(&result)) continue;
    Expect(zeros.count == runs[i].zeros, "%d events, not %d", (int)zeros.count, (int)runs[i].zeros);
    /* Nothing damps the errors, so those of all steps add up */
    if (zeros.count == runs[i].zeros) ExpectBelow(zeros.phaseError, 2 * tolerance * (PetscReal)result.steps, "the error in the phase of an event");
    if (scheme.order > 2) ExpectSteps(&result, 100 * runs[i].zeros);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const Case cases[] = {{"pole", Pole}, {"not_a_number", NotANumber}, {"domain_error", DomainError}, {"max_ignore", MaxIgnore}, {"crossings", Crossings}};

  return TestCases(argc, argv, LENGTH(cases), cases);
}
