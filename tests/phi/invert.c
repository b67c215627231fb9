/* On a mesh too large for cheap factors, invert meets its tolerance by multigrid, in work that does not grow with |tA|, and follows changes that raise no state */
// RUN: 1
// RUN: 2
#include "common/testing.h"
#include <petsc/private/petscimpl.h>

#define SIDE 64

static PetscErrorCode CreateLaplacian(Mat *A)
{
  const PetscInt n = SIDE * SIDE;
  PetscInt       first, last;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 4, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const PetscInt columns[5] = {i - SIDE, i % SIDE ? i - 1 : -1, i, (i + 1) % SIDE ? i + 1 : -1, i + SIDE < n ? i + SIDE : -1};

    PetscCall(MatSetValues(*A, 1, &i, 5, columns, (PetscScalar[]){1, 1, -4, 1, 1}, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PhiSolver phi[2];
  Vec       b, x[2];
  Mat       A;

  PetscFunctionBeginUser;
  PetscCall(CreateLaplacian(&A));
  PetscCall(MatCreateVecs(A, &b, NULL));
  PetscCall(VecRandomize(b));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(VecDuplicate(b, &x[i]));
    PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi[i]));
    PetscCall(PhiSolverSetType(phi[i], i ? PHISOLVERCHEBYSHEV : PHISOLVERINVERT));
    PetscCall(PhiSolverSetOperator(phi[i], A));
  }
  for (PetscInt turn = 0; turn < 4; turn++) {
    const PetscReal  rtol = turn == 3 ? 1e-9 : 1e-3;
    PetscReal        error, size;
    PetscObjectState state;

    Describe("turn %d", (int)turn);
    PetscCall(PetscObjectStateGet((PetscObject)A, &state));
    PetscCall(MatScale(A, 10));
    PetscCall(PetscObjectStateSet((PetscObject)A, state));
    for (PetscInt i = 0; i < 2; i++) {
      PetscCall(PhiSolverSetTolerances(phi[i], i ? rtol / 10 : rtol, 0, PETSC_DEFAULT));
      PetscCall(PhiSolverApply(phi[i], 1 + turn % 2, 1, b, x[i]));
      Expect(Reason(phi[i]) > 0, "%s", PhiSolverConvergedReasons[Reason(phi[i])]);
    }
    PetscCall(VecNorm(x[1], NORM_2, &size));
    PetscCall(VecAXPY(x[0], -1, x[1]));
    PetscCall(VecNorm(x[0], NORM_2, &error));
    Expect(error <= 10 * rtol * size, "the error is %g tolerances", (double)(error / (rtol * size)));
    Expect(Count(phi[0], PHI_COUNT_PRECONDITIONERS) < (turn == 3 ? 200 : 60), "%d applications", (int)Count(phi[0], PHI_COUNT_PRECONDITIONERS));
    if (!turn) Expect(Count(phi[0], PHI_COUNT_PRODUCTS) > 0, "it took complete factors");
  }
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(PhiSolverDestroy(&phi[i]));
    PetscCall(VecDestroy(&x[i]));
  }
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
