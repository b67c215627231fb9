/* A solve that fails says so, leaves no plausible answer, and does no harm to the next */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscErrorCode ExpectFails(Problem *pb, PhiSolver phi, PetscReal t, PhiSolverConvergedReason expected)
{
  PetscReal norm;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverSolve(phi, t, pb->p, pb->b, pb->x));
  PetscCall(VecNorm(pb->x, NORM_1, &norm));
  Expect(expected ? Reason(phi) == expected : Reason(phi) < 0, "ended with %s", PhiSolverConvergedReasons[Reason(phi)]);
  Expect(PetscIsInfOrNanReal(norm), "the output looks like an answer");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Problem *pb, PhiSolverType type)
{
  PhiSolver phi;
  Mat       broken, hidden;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateSolver(pb, type, 1, &phi));
  Describe("%s, few products", type);
  PetscCall(PhiSolverSetTolerances(phi, 1e-10, 0, 5));
  PetscCall(ExpectFails(pb, phi, 1, PHI_DIVERGED_ITS));
  Expect(Count(phi, PHI_COUNT_PRODUCTS) <= 6, "%" PetscInt_FMT " products", Count(phi, PHI_COUNT_PRODUCTS));
  PetscCall(PhiSolverSetErrorIfNotConverged(phi, PETSC_TRUE));
  ExpectError(PhiSolverSolve(phi, 1, pb->p, pb->b, pb->x), PETSC_ERR_NOT_CONVERGED, "DIVERGED_ITS");
  PetscCall(PhiSolverSetErrorIfNotConverged(phi, PETSC_FALSE));

  Describe("%s, overflow", type);
  PetscCall(PhiSolverSetTolerances(phi, 1e-4, 0, 3000));
  PetscCall(ExpectFails(pb, phi, -20, PHI_CONVERGED_ITERATING));
  Describe("%s, endless time", type);
  PetscCall(PhiSolverSetTolerances(phi, 1e-4, 0, 300));
  PetscCall(ExpectFails(pb, phi, -1e300, PHI_CONVERGED_ITERATING));

  Describe("%s, NaN from a shell on one rank", type);
  PetscCall(MatDuplicate(pb->A, MAT_COPY_VALUES, &broken));
  PetscCall(MatSetValue(broken, 0, 0, NAN, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(broken, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(broken, MAT_FINAL_ASSEMBLY));
  PetscCall(MatHide(broken, &hidden));
  PetscCall(PhiSolverSetOperator(phi, hidden));
  if (!Is(type, PHISOLVERCHEBYSHEV)) PetscCall(ExpectFails(pb, phi, 1, PHI_DIVERGED_NANORINF));
  Describe("%s, NaN in the matrix", type);
  PetscCall(PhiSolverSetOperator(phi, broken));
  ExpectError(PhiSolverSolve(phi, 1, pb->p, pb->b, pb->x), PETSC_ERR_FP, "The operator holds a NaN");
  PetscCall(PhiSolverSetUseFastLayout(phi, PETSC_FALSE));
  PetscCall(ExpectFails(pb, phi, 1, PHI_DIVERGED_NANORINF));
  PetscCall(PhiSolverSetUseFastLayout(phi, PETSC_TRUE));

  Describe("%s, NaN in the mass matrix", type);
  PetscCall(PhiSolverSetOperator(phi, pb->A));
  PetscCall(PhiSolverSetMassMatrix(phi, broken));
  if (!Is(type, PHISOLVERCHEBYSHEV)) PetscCall(ExpectFails(pb, phi, 1, PHI_CONVERGED_ITERATING));

  Describe("%s, afterwards", type);
  PetscCall(PhiSolverSetMassMatrix(phi, NULL));
  PetscCall(PhiSolverSetTolerances(phi, 1e-8, 0, 10000));
  PetscCall(ExpectSolves(pb, phi, 1));
  PetscCall(MatDestroy(&hidden));
  PetscCall(MatDestroy(&broken));
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  Problem pb;
  Dense   a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(40, 30, -60, 30, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 1, &pb));
  PetscCall(ProblemExact(&pb, 1));
  for (PetscInt i = 0; i < NGENERAL; i++) PetscCall(Check(&pb, Types[i]));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
