// RUN: 1
// RUN: 2 -only 4
// RUN-LONG: 3
/* Each form of the equation: the adjoint against forward sensitivities, and both against differences of the cost */
#include "common/problem.h"

static PetscErrorCode Test(void)
{
  const Problem problems[] = {PROBLEM(.splitting = SPLIT),
                              PROBLEM(.splitting = RHS_ONLY, .integrals = PETSC_TRUE, .integrateBackward = PETSC_TRUE),
                              PROBLEM(.splitting = IFUNCTION_ONLY, .kicked = PETSC_TRUE, .integrals = PETSC_TRUE),
                              PROBLEM(.splitting = SPLIT, .mass = CONSISTENT),
                              PROBLEM(.splitting = SPLIT, .mass = CONSISTENT, .ends = FIXED_ENDS, .integrals = PETSC_TRUE),
                              PROBLEM(.splitting = IFUNCTION_ONLY, .mass = DIAGONAL, .ends = COUPLED_ENDS, .integrals = PETSC_TRUE, .kicked = PETSC_TRUE),
                              PROBLEM(.splitting = SPLIT, .mass = CONSISTENT, .ends = COUPLED_ENDS, .integrals = PETSC_TRUE)};
  PetscInt      only       = -1;
  Gradients     differences, adjoint, forward;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-only", &only, NULL));
  for (PetscInt i = 0; i < LENGTH(problems); i++) {
    if (only >= 0 && i != only) continue;
    Describe("problem %d", (int)i);
    PetscCall(ByDifferences(problems[i], &differences));
    PetscCall(ByAdjoint(problems[i], TSHIMEXP, 1e-7, &adjoint));
    PetscCall(BySensitivities(problems[i], TSHIMEXP, 1e-7, &forward));
    ExpectBelow(GradientError(&adjoint, &differences), 1e-5, "the adjoint's error");
    ExpectBelow(GradientError(&forward, &differences), 1e-5, "the forward sensitivities' error");
    ExpectBelow(GradientError(&adjoint, &forward), 1e-5, "the gap between the two");
    for (PetscInt k = 0; k < NCOSTS; k++) ExpectBelow(PetscAbsScalar(adjoint.cost[k] - differences.cost[k]), 1e-5, "the cost's error");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
