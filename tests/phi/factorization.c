/* The direct solver for M - gamma A: formats, constraint rows, units, changing patterns, refinement and the budget */
// RUN: 1
// RUN: 2
// RUN-LONG: 3 -cases 2000
#include "common/testing.h"
/* NOLINTBEGIN(bugprone-suspicious-include): the library does not export these functions */
#include "algebra/entries.c"
#include "sys/arena.c"
#include "algebra/factorization.c"
#include "algebra/lu.c"
#include "algebra/ordering.c"
#include "algebra/separator.c"
#include "kernels/csr.c"
/* NOLINTEND(bugprone-suspicious-include) */

#define LARGEST 24

/* Solves for a known x, whose entries have the sizes unit[], and returns the error in those units */
static PetscErrorCode SolveKnown(Factorization *f, Mat A, Dense m, Dense a, PetscReal gamma, const PetscReal unit[], PetscReal *error)
{
  PetscScalar exact[LARGEST], right[LARGEST] = {0}, weights[LARGEST];
  Vec         x, b, weight;
  PetscBool   ok;

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < a.n; j++) {
    weights[j] = 1 / unit[j];
    exact[j]   = RandomScalar() * unit[j];
    for (PetscInt i = 0; i < a.n; i++) right[i] += (AT(m, i, j) - gamma * AT(a, i, j)) * exact[j];
  }
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(x, &weight));
  PetscCall(VecFromArray(x, exact));
  PetscCall(VecFromArray(b, right));
  PetscCall(VecFromArray(weight, weights));
  PetscCall(FactorizationFactor(f, gamma, weight, &ok));
  *error = PETSC_MAX_REAL;
  if (ok) {
    PetscCall(FactorizationSolve(f, b, b));
    PetscCall(VecAXPY(b, -1, x));
    PetscCall(VecPointwiseMult(b, b, weight));
    PetscCall(VecNorm(b, NORM_2, error));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One object sees all cases, so that it meets new values in old places, new places and new sizes */
static PetscErrorCode CheckRandom(Factorization *f, PetscInt c)
{
  const MatType   types[] = {MATAIJ, MATBAIJ, MATDENSE, MATSBAIJ};
  const MatType   type    = types[c % 4];
  const PetscInt  n = 2 * (1 + c / 8 % (LARGEST / 2)), bs = c % 3 ? 1 : 2;
  const PetscBool symmetric = Is(type, MATSBAIJ), local = (PetscBool)(c % 5 == 0);
  PetscReal       unit[LARGEST] = {0}, rowUnit[LARGEST] = {0}, error;
  Dense           a, m;
  Mat             M, term[2];
  PetscBool       possible;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n, &a));
  PetscCall(DenseCreate(n, &m));
  for (PetscInt i = 0; i < n; i++) {
    unit[i]    = PetscPowReal(1e12, RandomReal());
    rowUnit[i] = symmetric ? 1 / unit[i] : PetscPowReal(1e12, RandomReal());
  }
  /* Pairs of rows are damped oscillators, or constraints with a zero diagonal, and weak links join them */
  for (PetscInt i = 0; i < n; i += 2) {
    const PetscInt far = (PetscInt)((RandomReal() + 1) / 2 * (PetscReal)n);

    if (RandomReal() > 0) {
      AT(m, i, i) = AT(m, i + 1, i + 1) = 1;
      AT(a, i, i) = AT(a, i + 1, i + 1) = symmetric ? -3 : -1e-9;
    }
    AT(a, i, i + 1) = 1;
    AT(a, i + 1, i) = symmetric ? 1 : -1;
    if (far > i + 1 && !local) AT(a, i, far) = AT(a, far, i) = RandomReal() / LARGEST;
  }
  for (PetscInt i = 0; i < n * n; i++) {
    a.v[i] *= rowUnit[i % n] / unit[i / n] / 2;
    m.v[i] *= rowUnit[i % n] / unit[i / n];
  }
  PetscCall(MatFromDense(PETSC_COMM_WORLD, m, MATAIJ, bs, &M));
  PetscCall(MatFromDense(PETSC_COMM_WORLD, a, MATAIJ, bs, &term[0]));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &term[1]));
  PetscCall(MatSetSizes(term[1], PETSC_DECIDE, PETSC_DECIDE, n, n));
  PetscCall(MatSetBlockSize(term[1], bs));
  PetscCall(MatSetType(term[1], type));
  PetscCall(MatSetUp(term[1]));
  if (symmetric) PetscCall(MatSetOption(term[1], MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  PetscCall(MatSetFromDense(term[1], a));
  for (PetscInt i = 0; i < n * n; i++) a.v[i] *= 2;
  PetscCall(FactorizationAnalyze(f, M, 2, term, PETSC_MAX_REAL, &possible));
  for (PetscInt k = 0; k < 4; k++) {
    const PetscReal gamma = PetscPowReal(1e20, RandomReal());

    Describe("case %" PetscInt_FMT ", %s, gamma %g", c, type, (double)gamma);
    Expect(possible, "not possible");
    PetscCall(SolveKnown(f, M, m, a, gamma, unit, &error));
    Expect(error < 1e-11, "error %g", (double)error);
  }
  PetscCall(MatDestroy(&M));
  PetscCall(MatDestroy(&term[0]));
  PetscCall(MatDestroy(&term[1]));
  PetscCall(PetscFree(a.v));
  PetscCall(PetscFree(m.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Laplacian without flux on nx by ny points; with `zeros` it also stores zeros far from the diagonal */
static PetscErrorCode CreateLaplacian(PetscInt nx, PetscInt ny, PetscBool zeros, Mat *A)
{
  PetscInt start, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, nx * ny, nx * ny, 6, NULL, 6, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &start, &end));
  for (PetscInt i = start; i < end; i++) {
    const PetscInt neighbor[] = {i % nx ? i - 1 : -1, (i + 1) % nx ? i + 1 : -1, i - nx, i + nx < nx * ny ? i + nx : -1};

    for (PetscInt k = 0; k < 4; k++) {
      if (neighbor[k] < 0) continue;
      PetscCall(MatSetValue(*A, i, neighbor[k], 1, ADD_VALUES));
      PetscCall(MatSetValue(*A, i, i, -1, ADD_VALUES));
    }
    if (zeros) PetscCall(MatSetValue(*A, i, i * 37 % (nx * ny), 0, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckLine(void)
{
  Factorization f = {0};
  Mat           A, shell;
  Vec           b, x, correction;
  PetscBool     ok;
  PetscScalar   before, after;

  PetscFunctionBeginUser;
  Describe("a line");
  PetscCall(CreateLaplacian(200, 1, PETSC_TRUE, &A));
  PetscCall(MatHide(A, &shell));
  PetscCall(FactorizationAnalyze(&f, NULL, 1, &shell, PETSC_MAX_REAL, &ok));
  Expect(!ok && f.obstacle, "a shell is taken");
  PetscCall(FactorizationAnalyze(&f, NULL, 1, &A, 400, &ok));
  Expect(ok, "refused");
  PetscCall(FactorizationFactor(&f, 1e13 / 3, NULL, &ok));
  Expect(ok && f.lu.L.start[200] == 199, "stored zeros cause fill");
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecDuplicate(x, &correction));
  PetscCall(VecRandomize(b));
  PetscCall(VecShift(b, 1));
  PetscCall(FactorizationSolve(&f, b, x));
  for (PetscInt i = 0; i < 4; i++) {
    PetscCall(FactorizationCorrect(&f, b, x, correction));
    PetscCall(VecAXPY(x, 1, correction));
  }
  PetscCall(VecSum(b, &before));
  PetscCall(VecSum(x, &after));
  Expect(PetscAbsScalar(after / before - 1) < 1e-13, "the sum changes by %g", (double)PetscAbsScalar(after / before - 1));
  PetscCall(FactorizationFactor(&f, PETSC_INFINITY * 8, NULL, &ok));
  Expect(!ok, "an overflow is factored");
  PetscCall(FactorizationReset(&f));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&correction));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSquare(void)
{
  Factorization f = {0};
  Mat           A, M;
  MatNullSpace  constants;
  PetscBool     ok;

  PetscFunctionBeginUser;
  Describe("a square");
  PetscCall(CreateLaplacian(64, 64, PETSC_FALSE, &A));
  PetscCall(FactorizationAnalyze(&f, NULL, 1, &A, 100, &ok));
  Expect(!ok, "the budget is ignored");
  PetscCall(FactorizationAnalyze(&f, NULL, 1, &A, 1e5, &ok));
  const PetscReal predicted = f.cost.factor;

  PetscCall(FactorizationFactor(&f, 1, NULL, &ok));
  Expect(ok && PetscAbsReal(f.cost.factor / predicted - 1) < 0.01, "cost %g, predicted %g", (double)f.cost.factor, (double)predicted);
  Expect(f.lu.L.start[f.lu.n] < 64 * 64 * 32, "the fill is half that of the band, or more");
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &M));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(A, constants));
  PetscCall(FactorizationAnalyze(&f, NULL, 1, &A, 1e5, &ok));
  Expect(ok, "a null space of A alone is refused");
  PetscCall(FactorizationAnalyze(&f, M, 1, &A, 1e5, &ok));
  Expect(!ok, "a singular pencil is taken");
  PetscCall(FactorizationReset(&f));
  PetscCall(MatNullSpaceDestroy(&constants));
  PetscCall(MatDestroy(&M));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  Factorization f     = {0};
  PetscInt      cases = 96;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  for (PetscInt c = 0; c < cases; c++) PetscCall(CheckRandom(&f, c));
  PetscCall(FactorizationReset(&f));
  PetscCall(CheckLine());
  PetscCall(CheckSquare());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
