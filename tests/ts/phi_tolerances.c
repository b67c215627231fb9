/* A tolerance that is set on the PhiSolver of a TS replaces those of the TS, also if it equals the default; the limit on products alone does not */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode CountProducts(const char options[], PetscReal rtol, PetscInt64 *products)
{
  Model     model = MODEL(.n = 129, .diffusion = 0.01);
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCall(UseOptions(options));
  PetscCall(ModelCreate(&model, TSHIMEXP2J));
  PetscCall(TSIMEXPGetPhiSolver(model.ts, &phi));
  PetscCall(PhiSolverSetType(phi, PHISOLVERKRYLOV));
  PetscCall(PhiSolverSetTolerances(phi, rtol, PETSC_DEFAULT, 50000));
  PetscCall(ModelSolve(&model, 0.05, 1e-3, 0.2));
  PetscCall(PhiSolverGetCount(phi, PHI_COUNT_PRODUCTS, NULL, products));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt64 unset, byOption, byFunction;

  PetscFunctionBeginUser;
  PetscCall(CountProducts(NULL, PETSC_DEFAULT, &unset));
  PetscCall(CountProducts("-ts_phi_rtol 1e-8", PETSC_DEFAULT, &byOption));
  PetscCall(CountProducts(NULL, 1e-8, &byFunction));
  Expect(unset < byOption && byFunction == byOption, "%d products with no tolerance, %d with the option, and %d with the function", (int)unset, (int)byOption, (int)byFunction);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
