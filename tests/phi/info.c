/* -info selects the class by its name, as it does PETSc's own */
// RUN: 1 -info :ksp -expected 0
// RUN: 1 -info :phisolver -expected 1
// RUN: 1 -info :~phisolver,sys -expected 0
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  PetscBool expected = PETSC_FALSE, enabled;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-expected", &expected, NULL));
  PetscCall(PhiSolverInitializePackage());
  PetscCall(PetscInfoEnabled(PHISOLVER_CLASSID, &enabled));
  Expect(enabled == expected, "its messages are %s", enabled ? "on" : "off");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
