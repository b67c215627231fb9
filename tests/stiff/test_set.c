/*
  On the published stiff test set, himexp ends within 50 tolerances or at the error of bdf of order 5, in at most twice its steps.

  -problem hires|rober|orego|vdpol|pollu|e5|chemakzo|medakzo, -layout alone|ring, -jacobian exact|none, -rtol 1e-4,1e-7: only these
  -type exprb43, -form rhs|ifunction|split: in the place of the defaults
  -table: print the errors and steps as Markdown
  -times: test nothing, but print the seconds that himexp, bdf and rodas3 need for equal errors
*/
// RUN: 1 -layout alone
// RUN: 1 -layout ring -jacobian exact
// RUN: 1 -layout ring -jacobian none
// RUN: 2 -layout ring -rtol 1e-4 -problem e5
// RUN: 2 -layout ring -rtol 1e-7 -problem hires
// RUN: 2 -layout ring -rtol 1e-7 -problem chemakzo
// RUN-LONG: 2 -layout ring
// RUN-LONG: 1 -form ifunction
#include "common/published.h"

/* In tolerances. The second is for the one-step types; and for E5 at a loose tolerance, whose invariant feels the rounding in a differenced Jacobian. */
#define ALLOWED_ERROR 50
#define WIDEST_ERROR  300
#define RING_CELLS    10

static Published (*const problems[])(void) = {Hires, Rober, Orego, Vdpol, Pollu, E5, ChemicalAkzo, MedicalAkzo};

static char type[32] = TSHIMEXP;

static const char *Layout(PetscInt cells)
{
  return cells > 1 ? "ring" : "alone";
}

static const char *Jacobian(int none)
{
  return none ? "none" : "exact";
}

static PetscErrorCode GetSetup(const Published *published, PetscInt cells, TSType method, PetscReal rtol, Setup *setup)
{
  PetscInt form;

  PetscFunctionBeginUser;
  *setup = PublishedSetup(published, method, rtol);
  form   = setup->form;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", FormNames, 3, &form, NULL));
  setup->form  = (Form)form;
  setup->cells = cells;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintCells(PetscReal error, const Result *result)
{
  PetscFunctionBeginUser;
  if (result->finished) PetscCall(PetscPrintf(PETSC_COMM_WORLD, error < 10 ? " %.2g | %d |" : " %.0f | %d |", (double)error, (int)result->steps));
  else PetscCall(PetscPrintf(PETSC_COMM_WORLD, " fails | %d |", (int)result->steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(const Published *published, PetscInt cells, PetscReal rtol)
{
  const PetscBool table = IsFlagSet("-table");
  Setup           setup;
  Result          bdf, ours[2]       = {{0}};
  PetscReal       bdfError, error[2] = {0};

  PetscFunctionBeginUser;
  PetscCall(GetSetup(published, cells, TSBDF, rtol, &setup));
  PetscCall(Solve(&published->problem, &setup, &bdf));
  bdfError = PublishedError(published, &setup, &bdf);
  Describe("the control for -problem %s -layout %s -rtol %g", published->problem.name, Layout(cells), (double)rtol);
  if (!ExpectFinished(&bdf)) PetscFunctionReturn(PETSC_SUCCESS);

  setup.type     = type;
  setup.maxSteps = 4 * bdf.steps;
  for (int none = 0; none < 2; none++) {
    if (!IsChosen("-jacobian", Jacobian(none))) continue;
    Describe("-problem %s -layout %s -rtol %g -jacobian %s", published->problem.name, Layout(cells), (double)rtol, Jacobian(none));
    setup.noJacobian = (PetscBool)none;
    PetscCall(Solve(&published->problem, &setup, &ours[none]));
    error[none] = PublishedError(published, &setup, &ours[none]);
    if (!ExpectFinished(&ours[none])) continue;
    const PetscBool isWide = (PetscBool)(!Is(type, TSHIMEXP) || (none && rtol > 1e-5 && Is(published->problem.name, "e5")));

    ExpectBelow(error[none], PetscMax(isWide ? WIDEST_ERROR : ALLOWED_ERROR, bdfError), "the error in tolerances");
    ExpectSteps(&ours[none], 2 * bdf.steps);
  }

  if (!table) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "| %s | %s | 1e%.0f |", published->problem.name, Layout(cells), (double)PetscLog10Real(rtol)));
  for (int none = 0; none < 2; none++) {
    if (IsChosen("-jacobian", Jacobian(none))) PetscCall(PrintCells(error[none], &ours[none]));
    else PetscCall(PetscPrintf(PETSC_COMM_WORLD, " | |"));
  }
  PetscCall(PrintCells(bdfError, &bdf));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The best of three times, at the loosest rtol, in half decades, whose error is within the tolerances of the target; infinite if none is */
static PetscErrorCode TimeToReach(const Published *published, PetscInt cells, TSType method, PetscReal target, PetscReal *seconds)
{
  const Setup measure = PublishedSetup(published, method, target);
  Setup       setup;
  Result      result;

  PetscFunctionBeginUser;
  *seconds = PETSC_INFINITY;
  for (PetscInt k = -2; k <= 10; k++) {
    PetscCall(GetSetup(published, cells, method, target * PetscPowReal(10, -0.5 * (PetscReal)k), &setup));
    PetscCall(Solve(&published->problem, &setup, &result));
    if (PublishedError(published, &measure, &result) > 1) continue;
    for (PetscInt repeat = 0; repeat < 3; repeat++) {
      if (repeat) PetscCall(Solve(&published->problem, &setup, &result));
      *seconds = PetscMin(*seconds, result.seconds);
    }
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintTimes(const Published *published, PetscInt cells, PetscReal target)
{
  const TSType methods[] = {type, TSBDF, TSROSW};
  PetscReal    seconds[3];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < 3; i++) PetscCall(TimeToReach(published, cells, methods[i], target, &seconds[i]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "| %s | %s | 1e%.0f |", published->problem.name, Layout(cells), (double)PetscLog10Real(target)));
  for (PetscInt i = 0; i < 3; i++) PetscCall(PetscPrintf(PETSC_COMM_WORLD, seconds[i] < PETSC_INFINITY ? " %.2g |" : " fails |", (double)seconds[i]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %.2f |\n", (double)(PetscMin(seconds[1], seconds[2]) / seconds[0])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscBool times     = IsFlagSet("-times");
  PetscReal       levels[8] = {1e-4, 1e-7, 1e-10};
  PetscInt        count = LENGTH(levels), cases = 0;
  PetscBool       given;

  PetscFunctionBeginUser;
  if (times) levels[0] = 1e-3, levels[1] = 1e-5;
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-rtol", levels, &count, &given));
  if (!given) count = times ? 2 : 3;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-type", type, sizeof(type), NULL));
  if (times) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "| problem | layout | error | `%s`, s | `bdf`, s | `rodas3`, s | speed-up over the better |\n|---|---|---|--:|--:|--:|--:|\n", type));
  else if (IsFlagSet("-table"))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "| problem | layout | rtol | `%s`: error | steps | no Jacobian: error | steps | `bdf`: error | steps |\n|---|---|---|--:|--:|--:|--:|--:|--:|\n", type));

  for (PetscInt i = 0; i < LENGTH(problems); i++) {
    const Published published = problems[i]();
    const PetscInt  mostCells = published.problem.blockSize ? 1 : RING_CELLS;

    for (PetscInt cells = 1; cells <= mostCells; cells *= RING_CELLS) {
      if (!IsChosen("-problem", published.problem.name) || !IsChosen("-layout", Layout(cells))) continue;
      for (PetscInt k = 0; k < count; k++, cases++) PetscCall((times ? PrintTimes : Compare)(&published, cells, levels[k]));
    }
  }
  Expect(cases > 0, "the options choose no case");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
