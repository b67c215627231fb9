/* Rough data and inconsistent boundary values do not ring, even from a first step that is far too long */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

static PetscErrorCode Check(Scheme scheme, Boundary boundary, PetscReal roughness)
{
  Model       model = MODEL(.n = 41, .diffusion = 1, .reaction = 0, .unforced = PETSC_TRUE, .boundary = boundary);
  PetscScalar u[MAX_NODES];
  PetscInt    steps;
  Vec         reference;

  PetscFunctionBeginUser;
  Describe("%s, boundary %d, roughness %g", scheme.type, (int)boundary, (double)roughness);
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(VecDuplicate(model.u, &reference));
  for (PetscInt i = 0; i < model.n; i++) u[i] = 1 + (i % 2 ? roughness : -roughness);
  PetscCall(VecFromArray(model.u, u));
  if (boundary == DIRICHLET) u[0] = u[model.n - 1] = 0;
  PetscCall(VecFromArray(reference, u));
  PetscCall(ModelReference(model, 0, 0.3, reference));
  PetscCall(ModelSolve(&model, 0.3, 1e-4, 0.3));
  PetscCall(TSGetStepNumber(model.ts, &steps));
  Expect(steps < (scheme.order == 1 ? 500 : 120), "%d steps", (int)steps);
  ExpectBelow(Distance(model.u, reference), scheme.order == 1 ? 1e-2 : 2e-3, "the error");
  PetscCall(VecAXPY(model.u, -1, reference));
  PetscCall(VecToArray(model.u, u));
  for (PetscInt i = 1; i < model.n - 1; i++) ExpectBelow(PetscAbsScalar(u[i - 1] - 2 * u[i] + u[i + 1]) / 4, 5e-5, "the ringing");
  PetscCall(VecDestroy(&reference));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  PetscCall(Check(scheme, NEUMANN, 1));
  PetscCall(Check(scheme, NEUMANN, 3e-4));
  PetscCall(Check(scheme, DIRICHLET, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
