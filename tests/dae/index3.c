/* himexp stops on the car axis with an error that names its index, where it might have returned wrong velocities and multipliers */
// RUN: 1
// RUN: 2
#include "common/published.h"

static PetscErrorCode Test(void)
{
  const Problem   problem      = CarAxis();
  const PetscReal tolerances[] = {1e-4, 1e-7, 1e-10};

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < LENGTH(tolerances); k++) {
    for (int none = 0; none < 2; none++) {
      Setup  setup = Candidate(tolerances[k]);
      Result result;

      Describe("rtol %g, %s Jacobian", (double)tolerances[k], none ? "no" : "exact");
      setup.noJacobian = (PetscBool)none;
      setup.maxSteps   = 5000;
      PetscCall(Solve(&problem, &setup, &result));
      Expect(result.raisedError && strstr(result.failure, "index 3"), "no error with \"index 3\", but \"%s\" at t = %g", result.failure, result.time);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
