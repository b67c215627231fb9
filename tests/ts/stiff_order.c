/*
  etdrk4 and exprb42 have order 4 on a stiff problem with a time-dependent N, where h |L| is in the hundreds.
  A source of the size of L itself, as that which forces a solution against its boundary conditions, leaves them order 3.
*/
// RUN: 1
// RUN: 2 -smooth_only
#include "common/testing.h"

static PetscErrorCode Check(TSType type, Model model, PetscInt order)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  Describe("%s, order %d", type, (int)order);
  PetscCall(ModelRun(model, type, 0.05, 0, 0.5, &coarse));
  PetscCall(ModelRun(model, type, 0.025, 0, 0.5, &fine));
  ExpectOrder(coarse, fine, order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType types[] = {TSETDRK4, TSEXPRB42};
  PetscBool    smoothOnly;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-smooth_only", &smoothOnly));
  for (PetscInt i = 0; i < LENGTH(types); i++) {
    PetscCall(Check(types[i], MODEL(.n = 65, .diffusion = 0.5, .standingWave = PETSC_TRUE), 4));
    if (smoothOnly) continue;
    PetscCall(Check(types[i], MODEL(.n = 33, .diffusion = 10, .reaction = 5, .mass = CONSISTENT), 3));
    PetscCall(Check(types[i], MODEL(.n = 33, .diffusion = 1, .boundary = DIRICHLET), 3));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
