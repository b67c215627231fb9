/* The series in single precision meets its tolerance on matrices too large for the cache, where it runs as a wavefront */
// RUN: 1
// RUN: 3
#include "common/testing.h"

#define SIDE 151

typedef enum {
  PERIODIC,
  SCRAMBLED, /* the same stencil, numbered so that it needs gathers */
  BLOCKED,
  NPATTERNS
} Pattern;

static PetscInt Number(Pattern pattern, PetscInt i, PetscInt j)
{
  i = (i + SIDE) % SIDE;
  j = (j + SIDE) % SIDE;
  return j * SIDE + (pattern == SCRAMBLED ? (i * (2 + j % 97)) % SIDE : i);
}

/* Diffusion and drift of two species, and a reaction between them that depends on `phase` */
static PetscErrorCode Fill(Pattern pattern, PetscReal phase, Mat A)
{
  const PetscInt di[4] = {1, -1, 0, 0}, dj[4] = {0, 0, 1, -1};
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt node = 0; node < SIDE * SIDE; node++) {
    const PetscInt i = node % SIDE, j = node / SIDE, at = 2 * Number(pattern, i, j);

    for (PetscInt c = 0; c < 2 && at >= first && at < end; c++) {
      const PetscReal diffusivity = c ? 31.7 : 3.3;

      PetscCall(MatSetValue(A, at + c, at + c, -4 * diffusivity + PetscSinReal(phase + 0.1 * (PetscReal)i), INSERT_VALUES));
      PetscCall(MatSetValue(A, at + c, at + 1 - c, (c ? -1 : 1) * PetscCosReal(phase + 0.2 * (PetscReal)j), INSERT_VALUES));
      for (PetscInt k = 0; k < 4; k++) PetscCall(MatSetValue(A, at + c, 2 * Number(pattern, i + di[k], j + dj[k]) + c, diffusivity + 0.5 * (PetscReal)di[k], INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(MatType type, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, 2 * SIDE * SIDE, 2 * SIDE * SIDE));
  PetscCall(MatSetBlockSize(*A, 2));
  PetscCall(MatSetType(*A, type));
  PetscCall(MatSeqAIJSetPreallocation(*A, 6, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, 6, NULL, 4, NULL));
  PetscCall(MatSeqBAIJSetPreallocation(*A, 2, 5, NULL));
  PetscCall(MatMPIBAIJSetPreallocation(*A, 2, 5, NULL, 4, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(PhiSolver series, PhiSolver reference, const Vec b[], Vec x, Vec exact, Vec full)
{
  const char *const kernels[] = {"portable", "avx2", "avx512"};
  const PetscReal   rtol      = 1e-3;
  PetscReal         size, error, rounding;
  PetscBool         usable;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverSolve(reference, 1, 4, b, exact));
  PetscCall(VecNorm(exact, NORM_2, &size));
  PetscCall(PhiSolverSetTolerances(series, rtol, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverSetUseSinglePrecision(series, PETSC_FALSE));
  PetscCall(PhiSolverSolve(series, 1, 4, b, full));
  PetscCall(PhiSolverSetUseSinglePrecision(series, PETSC_TRUE));
  for (PetscInt k = 0; k < LENGTH(kernels); k++) {
    PetscCall(UseKernels(kernels[k], &usable));
    if (!usable) continue;
    PetscCall(PhiSolverSolve(series, 1, 4, b, x));
    PetscCall(Distance(x, exact, &error));
    PetscCall(Distance(x, full, &rounding));
    Expect(error < 2 * rtol * size, "%s: error %g", kernels[k], (double)(error / size));
    Expect(rounding < 0.02 * rtol * size, "%s: rounding %g", kernels[k], (double)(rounding / size));
    if (!PetscDefined(USE_COMPLEX)) Expect(rounding > 1e-9 * size, "%s: single precision was not used", kernels[k]);
  }
  PetscCall(PetscOptionsClearValue(NULL, "-phi_kernels"));
  /* An absolute tolerance that single precision cannot meet */
  PetscCall(PhiSolverSetTolerances(series, 0, 1e-7 * size, PETSC_DEFAULT));
  PetscCall(PhiSolverSolve(series, 1, 4, b, x));
  PetscCall(Distance(x, exact, &error));
  Expect(error < 2e-7 * size, "error %g at a tight tolerance", (double)(error / size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestPattern(Pattern pattern)
{
  PhiSolver phi[2];
  Mat       A, M;
  Vec       model, *v;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(pattern == BLOCKED ? MATBAIJ : MATAIJ, &A));
  PetscCall(CreateMatrix(MATAIJ, &M));
  PetscCall(MatCreateVecs(A, &model, NULL));
  PetscCall(VecDuplicateVecs(model, 8, &v));
  for (PetscInt k = 0; k < 5; k++) PetscCall(VecRandomize(v[k]));
  PetscCall(VecRandomize(model));
  PetscCall(VecShift(model, 3));
  PetscCall(VecShift(v[2], 1));
  PetscCall(MatDiagonalSet(M, model, INSERT_VALUES));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi[i]));
    PetscCall(PhiSolverSetType(phi[i], i ? PHISOLVERKRYLOV : PHISOLVERCHEBYSHEV));
    PetscCall(PhiSolverSetOperator(phi[i], A));
  }
  PetscCall(PhiSolverSetUseFastLayout(phi[1], PETSC_FALSE));
  PetscCall(PhiSolverSetTolerances(phi[1], 1e-9, 0, PETSC_DEFAULT));
  /* The second round has new values, a mass matrix, and fewer inputs */
  for (PetscInt round = 0; round < 2; round++) {
    const Vec b[5] = {round ? NULL : v[0], v[1], v[2], round ? NULL : v[3], v[4]};

    Describe("pattern %d, round %d", (int)pattern, (int)round);
    PetscCall(Fill(pattern, (PetscReal)round, A));
    for (PetscInt i = 0; i < 2 && round; i++) PetscCall(PhiSolverSetMassMatrix(phi[i], M));
    PetscCall(Compare(phi[0], phi[1], b, v[5], v[6], v[7]));
  }
  for (PetscInt i = 0; i < 2; i++) PetscCall(PhiSolverDestroy(&phi[i]));
  PetscCall(VecDestroyVecs(8, &v));
  PetscCall(VecDestroy(&model));
  PetscCall(MatDestroy(&M));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The layout of A is analysed anew, with more diagonals, while the single-precision copy of the old one is still there */
static PetscErrorCode TestReturnToOperator(void)
{
  Problem   pb;
  Dense     a;
  Mat       other;
  PhiSolver phi;

  PetscFunctionBeginUser;
  Describe("back to a changed operator");
  PetscCall(DenseTridiagonal(200, 10, -30, 10, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 2, &pb));
  PetscCall(MatDuplicate(pb.A, MAT_COPY_VALUES, &other));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERCHEBYSHEV, 1, &phi));
  PetscCall(MatZeroEntries(pb.A));
  PetscCall(MatShift(pb.A, -30));
  for (PetscInt turn = 0; turn < 2; turn++) {
    PetscCall(PhiSolverSetTolerances(phi, turn ? 1e-10 : 1e-3, 0, PETSC_DEFAULT));
    PetscCall(PhiSolverSetOperator(phi, turn ? other : pb.A));
    PetscCall(PhiSolverSolve(phi, 1, pb.p, pb.b, pb.x));
  }
  PetscCall(MatCopy(other, pb.A, SAME_NONZERO_PATTERN));
  PetscCall(PhiSolverSetTolerances(phi, 1e-3, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverSetOperator(phi, pb.A));
  PetscCall(ProblemExact(&pb, 1));
  PetscCall(ExpectSolves(&pb, phi, 1));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(MatDestroy(&other));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(TestReturnToOperator());
  for (int pattern = 0; pattern < NPATTERNS; pattern++) PetscCall(TestPattern((Pattern)pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
