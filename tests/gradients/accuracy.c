// RUN: 1 -type himexp
// RUN: 1 -type himexp2j
// RUN-LONG: 1
/* For each adaptive type, a hundredfold tighter tolerance gives a tenfold better gradient */
#include "common/problem.h"

static PetscErrorCode Test(Scheme scheme)
{
  const Problem   problem       = PROBLEM(.splitting = SPLIT, .integrals = PETSC_TRUE);
  const PetscReal tolerances[2] = {scheme.order > 2 ? 1e-4 : 1e-5, scheme.order > 2 ? 1e-6 : 1e-7};
  Gradients       differences, gradients;
  PetscReal       error[2];

  PetscFunctionBeginUser;
  /* It has no error control by default */
  if (scheme.order == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ByDifferences(problem, &differences));
  for (PetscInt forward = 0; forward < 2; forward++) {
    Describe("%s, %s", scheme.type, forward ? "forward sensitivities" : "adjoint");
    for (PetscInt i = 0; i < 2; i++) {
      PetscCall((forward ? BySensitivities : ByAdjoint)(problem, scheme.type, tolerances[i], &gradients));
      error[i] = GradientError(&gradients, &differences);
    }
    ExpectBelow(error[0], 100 * tolerances[0], "the error");
    ExpectBelow(error[1], error[0] / 10, "the error at the tighter tolerance");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
