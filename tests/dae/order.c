/*
  At fixed steps, himexp has the order of -ts_imexp_max_order in all unknowns but the multipliers, at index 1 and at index 2.

  -problem transamp|fekete|water, -jacobian exact|none, -order 4: only these
  -steps 100: of the coarsest solve, in the place of the defaults
*/
// RUN: 1 -problem transamp
// RUN: 1 -problem water
// RUN: 1 -problem fekete -jacobian exact
// RUN: 2 -problem water -order 4 -jacobian exact
// RUN-LONG: 1 -problem fekete -jacobian none
// RUN-LONG: 2 -jacobian exact
#include "common/published.h"

#define LOWEST_ORDER        2
#define HIGHEST_ORDER       5
#define REFERENCE_TOLERANCE 1e-12
#define REFERENCE_ERROR     1e-8

/* Each stretch is smooth, from a consistent start. The steps show the order, and leave changes well above rounding. */
static const struct {
  Problem (*create)(void);
  double   end;
  PetscInt steps[HIGHEST_ORDER - LOWEST_ORDER + 1];
} stretches[] = {
    {TransistorAmplifier, 0.01, {100, 100, 100, 100}}, {Fekete, 1, {60, 40, 40, 30}}, {WaterTubes, 1800, {60, 40, 40, 30}}, /* while all flows are laminar */
};

/* The order is that of the changes from halving the step twice, which can be smaller than the error of any reference */
static PetscErrorCode CheckOrder(const Problem *problem, const Result *reference, PetscInt order, PetscInt steps, PetscBool noJacobian)
{
  Setup  setup = Candidate(0);
  char   options[64];
  Result results[3];

  PetscFunctionBeginUser;
  Describe("-problem %s -order %d -jacobian %s", problem->name, (int)order, noJacobian ? "none" : "exact");
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ts_adapt_type none -ts_imexp_max_order %d", (int)order));
  setup.options    = options;
  setup.noJacobian = noJacobian;
  for (int halvings = 0; halvings < LENGTH(results); halvings++) {
    setup.fixedSteps = steps << halvings;
    PetscCall(Solve(problem, &setup, &results[halvings]));
    if (!ExpectFinished(&results[halvings])) PetscFunctionReturn(PETSC_SUCCESS);
  }
  const PetscReal coarse = StateError(problem, &results[0], results[1].y), fine = StateError(problem, &results[1], results[2].y);

  if (IsFlagSet("-verbose"))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "order %d: changes of %.2e and %.2e, of order %.2f\n", (int)order, (double)coarse, (double)fine, (double)PetscLog2Real(coarse / fine)));
  ExpectOrder(coarse, fine, order);
  ExpectBelow(StateError(problem, &results[2], reference->y), fine + REFERENCE_ERROR, "the error at the shortest step");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Setup tight = Control(REFERENCE_TOLERANCE);
  PetscInt    only = 0, run = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-order", &only, NULL));
  for (PetscInt i = 0; i < LENGTH(stretches); i++) {
    Problem problem = stretches[i].create();
    Result  reference;

    if (!IsChosen("-problem", problem.name)) continue;
    problem.end = stretches[i].end;
    Describe("the reference for -problem %s", problem.name);
    PetscCall(Solve(&problem, &tight, &reference));
    if (!ExpectFinished(&reference)) continue;
    for (PetscInt order = LOWEST_ORDER; order <= HIGHEST_ORDER; order++) {
      for (int none = 0; none < 2; none++) {
        if ((only && order != only) || !IsChosen("-jacobian", none ? "none" : "exact")) continue;
        PetscCall(CheckOrder(&problem, &reference, order, stretches[i].steps[order - LOWEST_ORDER], (PetscBool)none));
        run++;
      }
    }
  }
  Expect(run > 0, "the options choose no case");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
