/* A Jacobian is seen to change when it starts to, and however unevenly the unknowns are scaled */
// RUN: 1
// RUN: 2
#include "common/testing.h"

/* A fast species that is made from a plentiful one, in the light */
static PetscScalar Chemistry(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return i == 0 ? udot[0] + 1e5 * u[0] - 1e-5 * t * u[1] : udot[1];
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  const PetscInt both[2] = {0, 1};

  PetscFunctionBeginUser;
  PetscCall(MatSetValues(A, 2, both, 2, both, (PetscScalar[]){shift + 1e5, -1e-5 * t, 0, shift}, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  System system = {.n = 2, .F = Chemistry, .start = {0, 1e12}};
  Model  model  = MODEL();
  Mat    A;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2, 2, 2, NULL, 2, NULL, &A));
  PetscCall(TSSetIJacobian(system.ts, A, A, Jacobian, NULL));
  PetscCall(SetStepping(system.ts, 0.1, 0, 1));
  PetscCall(TSSolve(system.ts, system.u));
  PetscCall(ExpectInView(system.ts, "callback, variable"));
  PetscCall(MatDestroy(&A));
  PetscCall(SystemDestroy(&system));

  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(ModelSolve(&model, 0.01, 0, 0.2));
  PetscCall(ExpectInView(model.ts, "IFunction: from its callback, constant, evaluated 1 times"));
  model.diffusion = 1;
  PetscCall(ModelSolve(&model, 0.01, 0, 0.4));
  PetscCall(ExpectInView(model.ts, "IFunction: from its callback, constant, evaluated 2 times"));
  model.pulse = 0.5;
  PetscCall(ModelSolve(&model, 0.01, 0, 0.6));
  PetscCall(ExpectInView(model.ts, "IFunction: from its callback, variable"));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
