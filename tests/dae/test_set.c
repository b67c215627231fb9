/*
  On the published problems of index 1 and 2, himexp with only a scalar tolerance ends within 100 tolerances or at the error of
  bdf of order 5, in no more steps. bdf has LU, and the multipliers out of its error norm. Both restart at the published times.

  -problem transamp|nand|tba|pump|fekete|crank|water|wheel, -jacobian exact|none, -rtol 1e-4,1e-7: only these
  -type beuler: in the place of himexp; -assist: give it what bdf has
  -table: print the errors and steps as Markdown
*/
// RUN: 1 -problem transamp -rtol 1e-4,1e-7
// RUN: 1 -problem nand -rtol 1e-4,1e-7
// RUN: 1 -problem pump -rtol 1e-4,1e-7
// RUN: 1 -problem pump -rtol 1e-10 -jacobian exact
// RUN: 1 -problem crank -rtol 1e-4
// RUN: 1 -problem water -rtol 1e-4,1e-7
// RUN: 1 -problem wheel -rtol 1e-7 -jacobian exact
// RUN: 2 -problem transamp -rtol 1e-4
// RUN: 2 -problem water -rtol 1e-4
// RUN-LONG: 1 -problem transamp
// RUN-LONG: 1 -problem nand
// RUN-LONG: 1 -problem tba
// RUN-LONG: 1 -problem pump
// RUN-LONG: 1 -problem fekete
// RUN-LONG: 1 -problem crank
// RUN-LONG: 1 -problem water
// RUN-LONG: 1 -problem wheel
// RUN-LONG: 2 -problem nand -rtol 1e-7
// RUN-LONG: 2 -problem fekete -rtol 1e-7
// RUN-LONG: 2 -problem crank -rtol 1e-4
#include "common/published.h"

#define ALLOWED_ERROR 100 /* tolerances */

/* A problem has no tolerance that its published solution is too coarse for. At a loose one the wheelset's errors scatter, so CompareScattered() takes it too. */
static const struct {
  Problem (*create)(void);
  PetscReal tolerances[3];
} cases[] = {
    {TransistorAmplifier, {1e-4, 1e-7, 1e-10}}, {NandGate, {1e-4, 1e-7, 1e-10}}, {TwoBitAdder, {1e-4, 1e-6}}, {ChargePump, {1e-4, 1e-7}}, {Fekete, {1e-4, 1e-7, 1e-10}}, {SliderCrank, {1e-4}},
    {WaterTubes, {1e-4, 1e-7, 1e-10}},          {Wheelset, {1e-4, 1e-7}},
};

static const char *const jacobians[] = {"exact", "none"};

typedef struct {
  Result    result;
  PetscReal error, multiplierError; /* in tolerances; infinite if the solve did not finish */
} Outcome;

/*
  A multiplier of index 2 follows from the derivative of other unknowns, so a step of order 5 that leaves them an error of
  h^5 = rtol leaves it one of h^4 = rtol^(4/5). The multipliers solve one system together, so the largest sets the scale.
*/
static PetscReal MultiplierTolerance(const Problem *problem, PetscReal tolerance)
{
  return tolerance + PetscPowReal(tolerance, 0.8) * LargestMultiplier(problem);
}

static PetscErrorCode Measure(const Problem *problem, const Setup *setup, Outcome *outcome)
{
  PetscFunctionBeginUser;
  PetscCall(Solve(problem, setup, &outcome->result));
  outcome->error           = StateError(problem, &outcome->result, problem->solution) / setup->tolerance;
  outcome->multiplierError = MultiplierError(problem, &outcome->result) / MultiplierTolerance(problem, setup->tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The wheelset's error varies tenfold with the last bits, for both types. So it is the geometric mean over this tolerance and its neighbours. */
static PetscErrorCode MeasureTypical(const Problem *problem, const Setup *setup, Outcome *outcome)
{
  const PetscReal factors[] = {0.8, 0.9, 1.1, 1.25};

  PetscFunctionBeginUser;
  PetscCall(Measure(problem, setup, outcome));
  if (strcmp(problem->name, "wheel") != 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < LENGTH(factors); k++) {
    Setup   near = *setup;
    Outcome other;

    near.tolerance *= factors[k];
    PetscCall(Measure(problem, &near, &other));
    outcome->error *= other.error;
  }
  outcome->error = PetscPowReal(outcome->error, 1 / (PetscReal)(LENGTH(factors) + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Judge(const Problem *problem, const Outcome *ours, const Outcome *bdf)
{
  const PetscBool hasStandard = bdf->result.finished;

  if (!ExpectFinished(&ours->result)) return;
  ExpectBelow(ours->error, PetscMax(ALLOWED_ERROR, hasStandard ? bdf->error : 0), "the error in tolerances");
  if (problem->multipliers) ExpectBelow(ours->multiplierError, PetscMax(ALLOWED_ERROR, hasStandard ? bdf->multiplierError : 0), "the error of the multipliers in their tolerances");
  if (hasStandard) ExpectBelow((PetscReal)ours->result.steps, (PetscReal)bdf->result.steps, "the number of steps");
}

static PetscErrorCode PrintError(PetscReal error)
{
  return PetscPrintf(PETSC_COMM_WORLD, error < 10 ? " %.2g |" : " %.0f |", (double)error);
}

static PetscErrorCode PrintCells(const Problem *problem, const Outcome *outcome)
{
  PetscFunctionBeginUser;
  if (outcome->result.finished) PetscCall(PrintError(outcome->error));
  else PetscCall(PetscPrintf(PETSC_COMM_WORLD, " fails |"));
  if (outcome->result.finished && problem->multipliers) PetscCall(PrintError(outcome->multiplierError));
  else PetscCall(PetscPrintf(PETSC_COMM_WORLD, " |"));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %d |", (int)outcome->result.steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(const Problem *problem, PetscReal tolerance)
{
  const Setup control = Control(tolerance);
  Setup       setup   = Candidate(tolerance);
  Outcome     bdf, ours[2];

  PetscFunctionBeginUser;
  PetscCall(MeasureTypical(problem, &control, &bdf));
  if (bdf.result.finished) setup.maxSteps = 4 * bdf.result.steps;
  for (int none = 0; none < 2; none++) {
    if (!IsChosen("-jacobian", jacobians[none])) continue;
    Describe("-problem %s -rtol %g -jacobian %s", problem->name, (double)tolerance, jacobians[none]);
    setup.noJacobian = (PetscBool)none;
    PetscCall(MeasureTypical(problem, &setup, &ours[none]));
    Judge(problem, &ours[none], &bdf);
  }

  if (!IsFlagSet("-table")) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "| %s | 1e%.0f |", problem->name, (double)PetscLog10Real(tolerance)));
  for (int none = 0; none < 2; none++) {
    if (IsChosen("-jacobian", jacobians[none])) PetscCall(PrintCells(problem, &ours[none]));
    else PetscCall(PetscPrintf(PETSC_COMM_WORLD, " | | |"));
  }
  PetscCall(PrintCells(problem, &bdf));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From one tolerance to the next, the errors of both types vary by a factor of 5. Their geometric means are then good to a factor of 2. */
static PetscErrorCode CompareScattered(const Problem *problem)
{
  const PetscReal tolerances[] = {3e-4, 2e-4, 1e-4, 7e-5, 3e-5, 1e-5};
  PetscReal       ratio        = 1;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < LENGTH(tolerances); k++) {
    const Setup control = Control(tolerances[k]), setup = Candidate(tolerances[k]);
    Outcome     bdf, ours;

    Describe("-problem %s -rtol %g", problem->name, (double)tolerances[k]);
    PetscCall(Measure(problem, &control, &bdf));
    PetscCall(Measure(problem, &setup, &ours));
    ExpectBelow((PetscReal)ours.result.steps, (PetscReal)bdf.result.steps, "the number of steps");
    ratio *= PetscPowReal(ours.error / bdf.error, 1 / (PetscReal)LENGTH(tolerances));
  }
  ExpectBelow(ratio, 2, "the mean ratio to bdf's error");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscReal chosen[8];
  PetscInt  count = LENGTH(chosen), run = 0;
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-rtol", chosen, &count, &given));
  if (!given) count = LENGTH(cases[0].tolerances);
  if (IsFlagSet("-table")) {
    PetscCall(
        PetscPrintf(PETSC_COMM_WORLD, "| problem | rtol | `%s`: error | multipliers | steps | no Jacobian: error | multipliers | steps | `bdf`: error | multipliers | steps |\n", Candidate(0).type));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n"));
  }
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    const Problem    problem    = cases[i].create();
    const PetscReal *tolerances = given ? chosen : cases[i].tolerances;

    if (!IsChosen("-problem", problem.name) || !(IsChosen("-jacobian", jacobians[0]) || IsChosen("-jacobian", jacobians[1]))) continue;
    for (PetscInt k = 0; k < count && tolerances[k] > 0; k++, run++) PetscCall(Compare(&problem, tolerances[k]));
    if (!given && cases[i].create == Wheelset) PetscCall(CompareScattered(&problem));
  }
  Expect(run > 0, "the options choose no case");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
