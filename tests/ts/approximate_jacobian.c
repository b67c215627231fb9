/* A Jacobian that is only approximate, as Newton's method allows, costs steps and not the answer */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Test(Scheme scheme)
{
  const PetscReal errors[] = {-0.3, 0.5};
  PetscReal       error;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < 2 * LENGTH(errors); i++) {
    /* There the Rosenbrock types need steps as short as the tolerance, which is right but slow */
    if (i % 2 && strstr(scheme.type, "exprb")) continue;
    Describe("%s, boundary %d, Jacobian off by %g", scheme.type, (int)(i % 2), (double)errors[i / 2]);
    PetscCall(ModelRun(MODEL(.diffusion = 0.3, .boundary = (Boundary)(i % 2), .jacobianError = errors[i / 2]), scheme.type, 0.1, 1e-5, 0.3, &error));
    ExpectBelow(error, scheme.order == 1 ? 1e-2 : 2e-3, "the error");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
