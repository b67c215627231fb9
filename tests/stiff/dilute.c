/* A species is resolved to its own tolerance, however small it is beside the others */
// RUN: 1 -case differenced
// RUN: 1 -case invariant
// RUN: 1 -case constancy
// RUN: 1 -case slow_decay
// RUN: 1 -case own_array
// RUN: 1 -case no_atol
// RUN: 2 -case differenced -type himexp
// RUN: 2 -case slow_decay -type exprb43
#include "common/brusselator.h"
#include "common/published.h"

/* Robertson's second species is 1e-6 of the others, and enters squared: one increment cannot serve all three */
static PetscErrorCode Differenced(Scheme scheme)
{
  const PetscReal rates[][3] = {{0.07, 2e4, 5e7}, {0.04, 1e4, 3e7}, {0.3, 5e3, 1e9}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (scheme.order > 2 ? LENGTH(rates) : 1); i++) {
    const Network   network = {3, {{rates[i][0], {1}, {2}}, {rates[i][1], {2, 3}, {1, 3}}, {rates[i][2], {2, 2}, {2, 3}}}};
    const Problem   problem = {.name = "robertson", .n = 3, .reaction = MASS_ACTION, .data = &network, .start = {1}, .end = 1e4};
    const PetscReal rtol    = Affordable(scheme, 1e-6);
    Setup           setup   = {.type = scheme.type, .rtol = rtol, .atol = 1e-4 * rtol, .firstStep = 1e-6};
    Result          right, exact, differenced;

    Describe("%s, Robertson with the first rate %g", scheme.type, (double)rates[i][0]);
    PetscCall(SolveTightly(&problem, setup, &right));
    PetscCall(Solve(&problem, &setup, &exact));
    ExpectSolution(&setup, &exact, 3, right.y, AllowedError(scheme));

    Describe("%s, Robertson with the first rate %g and no Jacobian", scheme.type, (double)rates[i][0]);
    setup.noJacobian = PETSC_TRUE;
    setup.maxSteps   = 2 * exact.steps;
    PetscCall(Solve(&problem, &setup, &differenced));
    ExpectSolution(&setup, &differenced, 3, right.y, AllowedError(scheme));
    ExpectSteps(&differenced, 3 * exact.steps / 2);
    if (i == 0 && differenced.finished) ExpectBelow(Tolerances(&setup, differenced.y[0], 0.0912019), AllowedError(scheme), "the first species' error in tolerances");
    if (Is(scheme.type, TSHIMEXP)) ExpectSteps(&differenced, 700);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  In tolerances. Each solve with J breaks the invariant by the rounding of h |J| times what it solves for. For a one-step method that is the
  whole increment, and h |J| reaches 1e7 while y2 falls from 1e-10, which is this bound. Within it the last bits decide; rodas3 ends at 1000 to 3000.
*/
static PetscReal AllowedE5Error(Scheme scheme)
{
  return Is(scheme.type, TSHIMEXP) ? 300 : PETSC_MACHINE_EPSILON * 1e7 * 1e-10 / E5().atol;
}

/* The end of E5 is decided by y2 - y3 - y4 = 0, which must hold to 1e-24 while y1 is 1e-3 */
static PetscErrorCode Invariant(Scheme scheme)
{
  const Published e5 = E5();
  const struct {
    PetscInt  cells;
    PetscReal diffusion;
  } rings[]         = {{10, 1}, {1, 0}, {3, 1e-3}, {25, 1e-6}};
  PetscReal typical = 1;

  PetscFunctionBeginUser;
  if (scheme.order <= 2) PetscFunctionReturn(PETSC_SUCCESS); /* too low for this atol */
  for (PetscInt i = 0; i < LENGTH(rings); i++) {
    Setup  setup = PublishedSetup(&e5, scheme.type, 1e-4);
    Result result;

    Describe("%s, E5 on %d cells", scheme.type, (int)rings[i].cells);
    setup.cells     = rings[i].cells;
    setup.diffusion = rings[i].diffusion;
    setup.firstStep = 1e-3;
    setup.maxSteps  = 3000;
    PetscCall(Solve(&e5.problem, &setup, &result));
    if (!ExpectFinished(&result)) continue;
    const PetscReal error = PublishedError(&e5, &setup, &result);

    ExpectBelow(error, AllowedE5Error(scheme), "the error in tolerances");
    typical *= PetscPowReal(error, 1 / (PetscReal)LENGTH(rings));
  }
  /* The other two take steps twice as long */
  if (!Is(scheme.type, TSEXPRB42) && !Is(scheme.type, TSETDRK4)) ExpectBelow(typical, 1e4, "the geometric mean of the errors");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* E5's Jacobian changes only by way of dilute species. Finding that out must cost no more steps than being told. */
static PetscErrorCode Constancy(Scheme scheme)
{
  const PetscReal rtols[] = {1e-6, 1e-9, 1e-10};
  const Published e5      = E5();

  PetscFunctionBeginUser;
  if (scheme.order <= 2) PetscFunctionReturn(PETSC_SUCCESS); /* too low for this atol */
  for (PetscInt i = 0; i < (Is(scheme.type, TSHIMEXP) ? LENGTH(rtols) : 1); i++) {
    Setup  setup = PublishedSetup(&e5, scheme.type, rtols[i]);
    Result declared, detected;

    Describe("%s, E5 at rtol %g", scheme.type, (double)setup.rtol);
    setup.firstStep = 1e-3;
    setup.options   = "-ts_imexp_linearity variable";
    PetscCall(Solve(&e5.problem, &setup, &declared));
    if (!ExpectFinished(&declared)) continue;
    setup.options  = NULL;
    setup.maxSteps = 2 * declared.steps;
    PetscCall(Solve(&e5.problem, &setup, &detected));
    if (ExpectFinished(&detected)) ExpectBelow(PublishedError(&e5, &setup, &detected), AllowedE5Error(scheme), "the error in tolerances");
    ExpectSteps(&detected, 6 * declared.steps / 5);
    if (Is(scheme.type, TSHIMEXP)) ExpectSteps(&detected, 2000);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a step that is short for the first decay of a chain, 1 - exp(-k h) is lost if the fast decays set the scale */
static PetscErrorCode SlowDecay(Scheme scheme)
{
  const PetscReal chains[][4] = {{1e-10, 1e-3, 1e-3, 1e4}, {1e-8, 1, 1e6, 1e-2}, {1e-12, 1e2, 1e-5, 1e2}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(chains); i++) {
    const PetscReal *k = chains[i], rtol = Affordable(scheme, 1e-6);
    const Network    network = {4, {{k[0], {1}, {2}}, {k[1], {2}, {3}}, {k[2], {3}, {4}}, {k[3], {4}, {5}}}};
    const Problem    problem = {.name = "chain", .n = 5, .reaction = MASS_ACTION, .data = &network, .start = {1}, .end = 1 / k[0]};
    const Setup      setup   = {.type = scheme.type, .rtol = rtol, .atol = 1e-8 * rtol, .firstStep = 1e-3};
    PetscReal        right[5];
    Result           result;

    /* Only the slowest mode is left */
    right[0] = PetscExpReal(-1);
    for (PetscInt j = 1; j < 4; j++) right[j] = right[j - 1] * k[j - 1] / (k[j] - k[0]);
    right[4] = 1 - right[0] - right[1] - right[2] - right[3];
    Describe("%s, a chain with the first rate %g", scheme.type, (double)k[0]);
    PetscCall(Solve(&problem, &setup, &result));
    ExpectSolution(&setup, &result, 5, right, AllowedError(scheme));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc takes the norm of a vector that it has never written for zero */
static PetscErrorCode OwnArray(Scheme scheme)
{
  const PetscReal sizes[] = {1e-22, 1e-9, 1e15}, tolerance = Affordable(scheme, 1e-6);
  const Problem   problem = Brusselator(scheme.order > 2 ? 20 : 3);

  PetscFunctionBeginUser;
  for (int none = 0; none < 2; none++) {
    Setup  setup = {.type = scheme.type, .rtol = tolerance, .atol = tolerance, .firstStep = 1e-3, .noJacobian = (PetscBool)none};
    Result right, plain, result;

    Describe("%s, a Brusselator", scheme.type);
    PetscCall(SolveTightly(&problem, setup, &right));
    PetscCall(Solve(&problem, &setup, &plain));
    if (!ExpectFinished(&plain)) continue;
    setup.ownArray = PETSC_TRUE;
    setup.maxSteps = 2 * plain.steps;
    for (PetscInt i = 0; i < LENGTH(sizes); i++) {
      Describe("%s, a Brusselator of size %g %s a Jacobian", scheme.type, (double)sizes[i], none ? "without" : "with");
      setup.speciesScale[0] = setup.speciesScale[1] = sizes[i];
      PetscCall(Solve(&problem, &setup, &result));
      ExpectSolution(&setup, &result, 2, right.y, AllowedError(scheme));
      ExpectSameSteps(&result, &plain);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A -> B -> C with no absolute tolerance, where B and C start from zero */
static PetscErrorCode NoAtol(Scheme scheme)
{
  const struct {
    PetscReal rate, rtol, firstStep;
  } runs[] = {{1e3, 1e-6, 1e-6}, {30, 1e-4, 1e-3}, {1e6, 1e-8, 1e-9}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (scheme.order > 2 ? LENGTH(runs) : 1); i++) {
    const PetscReal a = PetscExpReal(-5), b = a / (runs[i].rate - 1), right[] = {a, b, 1 - a - b};
    const Network   network = {2, {{1, {1}, {2}}, {runs[i].rate, {2}, {3}}}};
    const Problem   problem = {.name = "abc", .n = 3, .reaction = MASS_ACTION, .data = &network, .start = {1}, .end = 5};
    const Setup     setup   = {.type = scheme.type, .rtol = Affordable(scheme, runs[i].rtol), .firstStep = runs[i].firstStep};
    Result          result;

    Describe("%s, atol 0 and the second rate %g", scheme.type, (double)runs[i].rate);
    PetscCall(Solve(&problem, &setup, &result));
    ExpectSolution(&setup, &result, 3, right, Is(setup.type, TSHIMEXP) ? 30 : 300);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const Case cases[] = {{"differenced", Differenced}, {"invariant", Invariant}, {"constancy", Constancy}, {"slow_decay", SlowDecay}, {"own_array", OwnArray}, {"no_atol", NoAtol}};

  return TestCases(argc, argv, LENGTH(cases), cases);
}
