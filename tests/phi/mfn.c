/* What SLEPc's MFN needs of us: a guard against its test of convergence, a way out of an error, and a norm */
// RUN: 1 -nodes 200
// RUN-LONG: 2 -nodes 40
// RUN-LONG: 1 -nodes 1000
#include "common/testing.h"

static PetscBool failing;

static PetscErrorCode MultiplyOrFail(Mat shell, Vec x, Vec y)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCheck(!failing, PETSC_COMM_WORLD, PETSC_ERR_USER, "The product has failed");
  PetscCall(MatShellGetContext(shell, &A));
  PetscCall(MatMult(A, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* e^(0.1 A) of a point source, for the Dirichlet Laplacian on [0, 1], from its sine series */
static PetscErrorCode TestPointSource(PetscInt n)
{
  const PetscReal scale = (PetscReal)((n + 1) * (n + 1)), angle = PETSC_PI / (PetscReal)(n + 1), t = 0.1;
  const PetscInt  source = n / 2;
  PetscInt        first, last;
  PetscReal       error, size;
  PhiSolver       phi;
  Mat             A;
  Vec             b, x, exact;

  PetscFunctionBeginUser;
  Describe("a point source");
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  PetscCall(MatCreateVecs(A, &b, &x));
  PetscCall(VecDuplicate(x, &exact));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    PetscReal sum = 0;

    PetscCall(MatSetValues(A, 1, &i, 3, (PetscInt[]){i - 1, i, i + 1 < n ? i + 1 : -1}, (PetscScalar[]){scale, -2 * scale, scale}, INSERT_VALUES));
    for (PetscInt k = 1; k <= n; k++) {
      const PetscReal wave = angle * (PetscReal)k;

      sum += PetscExpReal(-4 * t * scale * PetscSqr(PetscSinReal(wave / 2))) * PetscSinReal(wave * (PetscReal)(source + 1)) * PetscSinReal(wave * (PetscReal)(i + 1));
    }
    PetscCall(VecSetValue(exact, i, 2 * sum / (PetscReal)(n + 1), INSERT_VALUES));
    PetscCall(VecSetValue(b, i, i == source, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecAssemblyBegin(k ? b : exact));
    PetscCall(VecAssemblyEnd(k ? b : exact));
  }
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetType(phi, PHISOLVERMFN));
  PetscCall(PhiSolverSetOperator(phi, A));
  PetscCall(PhiSolverSetTolerances(phi, 1e-6, 0, 10000000));
  PetscCall(PhiSolverApply(phi, 0, t, b, x));
  PetscCall(VecNorm(exact, NORM_2, &size));
  PetscCall(VecAXPY(x, -1, exact));
  PetscCall(VecNorm(x, NORM_2, &error));
  Expect(Reason(phi) > 0 && error <= 1e-5 * size, "the error is %g of %g, with reason %d", (double)error, (double)size, (int)Reason(phi));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestChanges(const char type[])
{
  Problem   pb;
  PhiSolver phi;
  Dense     a;
  Mat       shell;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsSetValue(NULL, "-phi_mfn_type", type));
  PetscCall(DenseTridiagonal(40, 30, -50, 20, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 2, &pb));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERMFN, 1, &phi));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, a.n, a.n, pb.A, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, CompatCast(CompatCallback, MultiplyOrFail)));
  PetscCall(PhiSolverSetOperator(phi, shell));
  PetscCall(ProblemExact(&pb, 1));
  Describe("%s", type);
  PetscCall(ExpectSolves(&pb, phi, 1));
  Describe("%s, after an error", type);
  failing = PETSC_TRUE;
  ExpectError(PhiSolverSolve(phi, 1, pb.p, pb.b, pb.x), PETSC_ERR_USER, "The product has failed");
  failing = PETSC_FALSE;
  PetscCall(ExpectSolves(&pb, phi, 1));
  Describe("%s, with a smaller basis", type);
  PetscCall(PhiSolverSetMaxBasisSize(phi, 12));
  PetscCall(ExpectSolves(&pb, phi, 1));
  Expect(Count(phi, PHI_COUNT_BASIS) == 12, "the basis has %d vectors", (int)Count(phi, PHI_COUNT_BASIS));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(MatDestroy(&shell));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt nodes = 100;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-nodes", &nodes, NULL));
  PetscCall(TestPointSource(nodes));
  PetscCall(TestChanges("krylov"));
  PetscCall(TestChanges("expokit"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
