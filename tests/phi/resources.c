/* Memory is bounded, a warm solver allocates no vector, and a Krylov iteration needs two reductions */
// RUN: 1
// RUN: 2
#include "common/testing.h"

/* Large enough for one vector to outweigh all the dense workspace */
enum {
  N     = 30000,
  BASIS = 16
};

static size_t largest;
static PetscErrorCode (*allocate)(size_t, PetscBool, int, const char[], const char[], void **);

static PetscErrorCode Watch(size_t size, PetscBool clear, int line, const char function[], const char file[], void **memory)
{
  largest = PetscMax(largest, size);
  return allocate(size, clear, line, function, file, memory);
}

static PetscErrorCode CreateTridiagonal(PetscScalar diagonal, PetscScalar side, Mat *A)
{
  PetscInt start, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 3, NULL, 1, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &start, &end));
  for (PetscInt i = start; i < end; i++) PetscCall(MatSetValues(*A, 1, &i, i + 1 < N ? 3 : 2, (PetscInt[]){i - 1, i, i + 1}, (PetscScalar[]){side, diagonal, side}, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Mat A, KSP ksp, PhiSolverType type, PetscInt length, PetscInt mostVectors)
{
  PhiSolver phi;
  Vec       b, x;
  Mat       twin;
  PetscInt  n, allocating = 0;

  PetscFunctionBeginUser;
  Describe("%s, length %" PetscInt_FMT, type, length);
  PetscCall(MatCreateVecs(A, &b, &x));
  PetscCall(VecRandomize(b));
  PetscCall(VecGetLocalSize(b, &n));
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetType(phi, type));
  PetscCall(PhiSolverSetOperator(phi, A));
  PetscCall(PhiSolverSetKSP(phi, ksp, 0.2));
  PetscCall(PhiSolverSetMaxBasisSize(phi, BASIS));
  PetscCall(PhiSolverSetOrthogonalizationLength(phi, length));
  PetscCall(PhiSolverSetTolerances(phi, 1e-6, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverApply(phi, 2, 1, b, x));
  /* New values under a new header, with the same pattern, need no new analysis */
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &twin));
  PetscCall(MatHeaderReplace(A, &twin));
  PetscCall(MatScale(A, 1.0001));

  /* A rival of auto's leader needs its workspace when it is first tried, and again only after a long wait */
  const PetscInt solves = Is(type, PHISOLVERAUTO) ? 100 : 1, attempts = solves / 12;

  for (PetscInt i = 0; i < solves; i++) {
    largest       = 0;
    allocate      = PetscTrMalloc;
    PetscTrMalloc = Watch;
    PetscCall(PhiSolverApply(phi, 2, 1, b, x));
    PetscTrMalloc = allocate;
    Expect(Reason(phi) > 0, "%s", PhiSolverConvergedReasons[Reason(phi)]);
    allocating += largest >= (size_t)n * sizeof(PetscScalar);
  }
  Expect(allocating <= attempts, "%" PetscInt_FMT " warm solves allocated a vector or more at once", allocating);
  Expect(Count(phi, PHI_COUNT_VECTORS) <= mostVectors, "%" PetscInt_FMT " vectors", Count(phi, PHI_COUNT_VECTORS));
  if (Is(type, PHISOLVERKRYLOV)) {
    const PetscInt products = Count(phi, PHI_COUNT_PRODUCTS), substeps = Count(phi, PHI_COUNT_SUBSTEPS);

    Expect(substeps > 1 && Count(phi, PHI_COUNT_BASIS) == BASIS, "the basis never filled");
    Expect(Count(phi, PHI_COUNT_REDUCTIONS) <= 2 * products + 4 * substeps + 1, "%" PetscInt_FMT " reductions for %" PetscInt_FMT " products", Count(phi, PHI_COUNT_REDUCTIONS), products);
  }
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  Mat A, K;
  KSP ksp;

  PetscFunctionBeginUser;
  PetscCall(CreateTridiagonal(-20, 10, &A));
  PetscCall(CreateTridiagonal(5, -2, &K));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(Check(A, ksp, PHISOLVERKRYLOV, PETSC_DECIDE, BASIS + 2));
  PetscCall(Check(A, ksp, PHISOLVERKRYLOV, BASIS, BASIS + 2));
  PetscCall(Check(A, ksp, PHISOLVERCHEBYSHEV, PETSC_DECIDE, 4));
  PetscCall(Check(A, ksp, PHISOLVERDAVIDSON, PETSC_DECIDE, 3 * BASIS + 5));
  PetscCall(Check(A, ksp, PHISOLVERAUTO, PETSC_DECIDE, 3 * BASIS + 5));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
