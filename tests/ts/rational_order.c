/* himexp keeps its order at fixed steps when three solves stand in for the phi-functions */
// RUN: 1 -ts_phi_type rational
// RUN: 1 -ts_phi_type rational_lu
// RUN: 2 -ts_phi_type rational -lowest 4 -highest 4
// RUN: 2 -ts_phi_type rational_lu -lowest 4 -highest 4
// RUN: 2 -ts_phi_type rational_ilu -lowest 4 -highest 4
// RUN-LONG: 1 -ts_phi_type rational_ilu
// RUN-LONG: 2 -ts_phi_type rational -pc_type jacobi
// RUN-LONG: 2 -ts_phi_type rational_lu
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const Model models[] = {MODEL(), MODEL(.n = 33, .diffusion = 10), MODEL(.n = 33, .diffusion = 10, .reaction = 5, .mass = CONSISTENT), MODEL(.n = 33, .diffusion = 1, .boundary = DIRICHLET)};
  PetscInt    lowest = 2, highest = 6;
  PetscReal   coarse, fine;
  char        options[64];

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-lowest", &lowest, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-highest", &highest, NULL));
  for (PetscInt order = lowest; order <= highest; order++) {
    PetscCall(PetscSNPrintf(options, sizeof(options), "-ts_imexp_max_order %d", (int)order));
    PetscCall(UseOptions(options));
    for (PetscInt m = 0; m < LENGTH(models); m++) {
      /* Longer steps keep the highest orders above rounding, which the first, nonstiff model reaches soonest */
      const PetscReal h = order < 5 ? 0.025 : m == 0 && order == 6 ? 0.1 : 0.05;

      Describe("model %d", (int)m);
      PetscCall(ModelRun(models[m], TSHIMEXP, h, 0, 2, &coarse));
      PetscCall(ModelRun(models[m], TSHIMEXP, h / 2, 0, 2, &fine));
      ExpectOrder(coarse, fine, order);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
