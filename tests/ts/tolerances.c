/* A hundredth of the tolerance gives at most a tenth of the error, whichever part of the equation is there */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Test(Scheme scheme)
{
  const Model models[] = {MODEL(.reaction = 0, .unforced = PETSC_TRUE, .diffusion = 0.3), MODEL(.diffusion = 0), MODEL(.diffusion = 0.3), MODEL(.diffusion = 0.3, .boundary = DIRICHLET)};

  PetscFunctionBeginUser;
  /* With the local error under control, order 1 can only just reach that ratio */
  if (scheme.order == 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    Model     model = models[m];
    PetscReal errors[6];
    Vec       reference;

    PetscCall(ModelCreate(&model, scheme.type));
    PetscCall(VecDuplicate(model.u, &reference));
    PetscCall(VecCopy(model.u, reference));
    PetscCall(model.unforced ? ModelReference(model, 0, 1, reference) : ModelExact(&model, 1, reference));
    PetscCall(ModelDestroy(&model));
    for (PetscInt k = 0; k < LENGTH(errors); k++) {
      const PetscReal tolerance = PetscPowRealInt(0.1, k + 3);

      Describe("%s, model %d, tolerance %g", scheme.type, (int)m, (double)tolerance);
      PetscCall(ModelCreate(&model, scheme.type));
      PetscCall(ModelSolve(&model, 1, tolerance, 1));
      errors[k] = Distance(model.u, reference);
      PetscCall(PetscInfo(NULL, "Error %g\n", (double)errors[k]));
      /* An error that is within the tolerance has no need to fall */
      if (k >= 2) ExpectBelow(errors[k], PetscMax(errors[k - 2] / 10, tolerance), "the error");
      ExpectBelow(errors[k], 3 * PetscPowReal(tolerance, 2. / 3), "the error, by itself,");
      PetscCall(ModelDestroy(&model));
    }
    PetscCall(VecDestroy(&reference));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
