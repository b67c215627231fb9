/* TSInterpolate() has the order of the scheme, in the first step too, and leaves the integration as it was */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

static PetscErrorCode Run(Scheme scheme, Model model, PetscInt steps, PetscReal *error)
{
  const PetscReal h = 0.4 / (PetscReal)steps;
  PetscReal       undisturbed;
  Vec             v;

  PetscFunctionBeginUser;
  PetscCall(ModelRun(model, scheme.type, h, 0, 0.4, &undisturbed));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(SetStepping(model.ts, h, 0, 1));
  PetscCall(VecDuplicate(model.u, &v));
  *error = 0;
  for (PetscInt i = 0; i < steps; i++) {
    PetscCall(TSStep(model.ts));
    PetscCall(TSInterpolate(model.ts, (i + 0.3) * h, v));
    *error = PetscMax(*error, ModelError(&model, (i + 0.3) * h, v));
  }
  ExpectBelow(PetscAbsReal(ModelError(&model, 0.4, model.u) - undisturbed), 1e-8, "the disturbance");
  PetscCall(VecDestroy(&v));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Model models[] = {MODEL(), MODEL(.mass = CONSISTENT, .boundary = DIRICHLET), MODEL(.splitting = RHS_ONLY, .rhsjacobian = MISSING)};
  PetscReal   coarse, fine;

  PetscFunctionBeginUser;
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    Describe("%s, model %d", scheme.type, (int)m);
    PetscCall(Run(scheme, models[m], 16, &coarse));
    PetscCall(Run(scheme, models[m], 32, &fine));
    ExpectOrder(coarse, fine, scheme.order);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
