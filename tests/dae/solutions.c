/*
  The problems as written here have the published solutions, by PETSc's bdf at a tight tolerance. This tests the tests.

  -problem NAME: only this
*/
// RUN: 1 -problem transamp
// RUN: 1 -problem nand
// RUN: 1 -problem pump
// RUN: 1 -problem caraxis
// RUN-LONG: 1
#include "common/published.h"

static const struct {
  Problem (*create)(void);
  PetscReal tolerance, stateError, multiplierError; /* the last is relative to the largest multiplier */
} cases[] = {
    {TransistorAmplifier, 1e-10, 2e-9, 0}, {NandGate, 1e-12, 2e-9, 0},      {TwoBitAdder, 1e-6, 1e-5, 0},  {ChargePump, 1e-12, 1e-8, 2e-5}, {Fekete, 1e-11, 1e-8, 1e-9},
    {SliderCrank, 1e-12, 3e-6, 1e-5},      {WaterTubes, 1e-12, 2e-7, 1e-8}, {Wheelset, 1e-10, 2e-6, 1e-6}, {CarAxis, 1e-11, 2e-6, 1e-4},
};

static PetscErrorCode Test(void)
{
  PetscInt run = 0;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    const Problem problem = cases[i].create();
    const Setup   setup   = Control(cases[i].tolerance);
    Result        result;

    if (!IsChosen("-problem", problem.name)) continue;
    run++;
    Describe("-problem %s", problem.name);
    PetscCall(Solve(&problem, &setup, &result));
    if (!ExpectFinished(&result)) continue;
    ExpectBelow(StateError(&problem, &result, problem.solution), cases[i].stateError, "the error");
    if (problem.multipliers) ExpectBelow(MultiplierError(&problem, &result) / LargestMultiplier(&problem), cases[i].multiplierError, "the relative error of the multipliers");
  }
  Expect(run > 0, "-problem names no problem");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
