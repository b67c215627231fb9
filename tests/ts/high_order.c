/* The high orders hold on stiff, time-dependent problems, where h |L| is in the thousands */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Check(TSType type, PetscInt order, PetscReal h)
{
  const Model models[] = {MODEL(.n = 33, .diffusion = 10), MODEL(.n = 33, .diffusion = 10, .reaction = 5, .mass = CONSISTENT), MODEL(.n = 33, .diffusion = 1, .boundary = DIRICHLET)};
  PetscReal   coarse, fine;
  char        options[64];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ts_imexp_max_order %d", (int)order));
  PetscCall(UseOptions(options));
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    Describe("%s, model %d", type, (int)m);
    PetscCall(ModelRun(models[m], type, h, 0, 2, &coarse));
    PetscCall(ModelRun(models[m], type, h / 2, 0, 2, &fine));
    ExpectOrder(coarse, fine, order);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  /* Longer steps keep the highest orders above rounding */
  for (PetscInt order = 2; order <= 8; order++) PetscCall(Check(TSHIMEXP, order, order < 6 ? 0.05 : order == 6 ? 0.1 : 0.2));
  PetscCall(Check(TSEXPRB32, 3, 0.05));
  PetscCall(Check(TSEXPRB43, 4, 0.05));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
