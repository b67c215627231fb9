/* Each set of kernels agrees with PETSc's own operations, while the values and the pattern change */
// RUN: 1
// RUN: 2
// RUN: 3 -largest 40
#include "common/testing.h"

typedef enum {
  STENCIL,
  PERIODIC,
  UNSTRUCTURED,
  NPATTERNS
} Pattern;

static void Fill(Pattern pattern, PetscBool constant, Dense a)
{
  const PetscInt n = a.n, offsets[] = {-11, -1, 1, 11};

  for (PetscInt i = 0; i < n * n; i++) a.v[i] = 0;
  for (PetscInt i = 0; i < n; i++) {
    AT(a, i, i) = -4;
    for (PetscInt k = 0; k < LENGTH(offsets); k++) {
      const PetscInt j = pattern == STENCIL ? i + offsets[k] : pattern == PERIODIC ? (i + 11 * n + offsets[k]) % n : (PetscInt)(RandomReal() * (PetscReal)n);

      if (j >= 0 && j < n) AT(a, i, j) += constant ? 1 : RandomScalar();
    }
  }
}

static PetscErrorCode Compare(PhiSolver fast, PhiSolver generic, Vec b[], Vec x[])
{
  const PhiSolverType types[] = {PHISOLVERKRYLOV, PHISOLVERCHEBYSHEV};
  PetscReal           distance, norm;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverSolve(generic, 0.3, 1, b, x[0]));
  PetscCall(VecNorm(x[0], NORM_2, &norm));
  for (PetscInt i = 0; i < LENGTH(types); i++) {
    PetscCall(PhiSolverSetType(fast, types[i]));
    PetscCall(PhiSolverSolve(fast, 0.3, 1, b, x[1]));
    PetscCall(Distance(x[0], x[1], &distance));
    Expect(distance <= 1e-7 * norm, "%s differs by %g", types[i], (double)(distance / norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const char kernels[], PetscInt n, PetscInt bs, Pattern pattern)
{
  const char *const stages[] = {"constant", "new values", "diagonal", "scaled", "new pattern", "rows removed", "sum"};
  PhiSolver         phi[2];
  Vec               model, *v;
  Dense             a;
  Mat               A, other;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n, &a));
  Fill(pattern, PETSC_TRUE, a);
  PetscCall(MatFromDense(PETSC_COMM_WORLD, a, bs > 1 ? MATBAIJ : MATAIJ, bs, &A));
  PetscCall(MatCreateVecs(A, &model, NULL));
  PetscCall(VecDuplicateVecs(model, 4, &v));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(VecRandomize(v[i]));
    PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi[i]));
    PetscCall(PhiSolverSetOperator(phi[i], A));
    PetscCall(PhiSolverSetType(phi[i], PHISOLVERCHEBYSHEV));
    PetscCall(PhiSolverSetUseFastLayout(phi[i], (PetscBool)(i == 0)));
  }
  /* The fast layout first sees stored zeros off the diagonal, except in the stencil */
  for (PetscInt s = pattern == STENCIL ? 0 : -1; s < LENGTH(stages); s++) {
    const char *stage = s < 0 ? "diagonal" : stages[s];

    Describe("%s, n %" PetscInt_FMT ", bs %" PetscInt_FMT ", pattern %d, %s", kernels, n, bs, (int)pattern, stage);
    Fill(Is(stage, "new pattern") || Is(stage, "sum") ? UNSTRUCTURED : pattern, Is(stage, "constant"), a);
    for (PetscInt i = 0; i < n * n && Is(stage, "diagonal"); i++) a.v[i] *= (PetscReal)(i % (n + 1) == 0);
    if (Is(stage, "scaled")) PetscCall(MatDiagonalScale(A, v[0], NULL));
    else if (Is(stage, "rows removed")) PetscCall(MatZeroRows(A, 1, (PetscInt[]){n / 2}, -1, NULL, NULL));
    else if (Is(stage, "sum")) {
      PetscCall(MatFromDense(PETSC_COMM_WORLD, a, bs > 1 ? MATBAIJ : MATAIJ, bs, &other));
      PetscCall(MatAXPY(A, 0.5, other, DIFFERENT_NONZERO_PATTERN));
      PetscCall(MatDestroy(&other));
    } else PetscCall(MatSetFromDense(A, a));
    PetscCall(Compare(phi[0], phi[1], v, v + 2));
  }
  for (PetscInt i = 0; i < 2; i++) PetscCall(PhiSolverDestroy(&phi[i]));
  PetscCall(VecDestroyVecs(4, &v));
  PetscCall(VecDestroy(&model));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFree(a.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char *const kernels[]   = {"portable", "avx2", "avx512"};
  const PetscInt    shapes[][2] = {{2, 1}, {33, 1}, {6, 3}, {64, 2}, {231, 3}, {257, 1}};
  PetscInt          largest     = 1000;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-largest", &largest, NULL));
  for (PetscInt k = 0; k < LENGTH(kernels); k++) {
    PetscBool usable;

    PetscCall(UseKernels(kernels[k], &usable));
    for (PetscInt s = 0; s < LENGTH(shapes) && usable && shapes[s][0] <= largest; s++) {
      for (int pattern = 0; pattern < NPATTERNS; pattern++) PetscCall(Check(kernels[k], shapes[s][0], shapes[s][1], (Pattern)pattern));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
