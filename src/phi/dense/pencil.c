/*
  The solution of a small system M y' = A y whose M may be singular, which SLEPc's FN cannot take.

  With X = M^-1 A / 2^s, the matrix Y = (M - A/2^s)^-1 A/2^s = X / (1 - X) exists for a singular M too. The Taylor polynomial
  of exp(X) - 1 in Y gives G, with 1 + G small at infinity, and s squarings G <- 2G + G^2 follow.
*/
#include "phi/dense/dense.h"
#include <petscblaslapack.h>

#define DEGREE 8
/* Rounding grows by 2^s if M is singular, and this many squarings resolve all that the Davidson method can */
#define SINGULAR_SQUARINGS 15
#define MAX_SQUARINGS      60

/* B = A^-1 B, destroying A */
static PetscErrorCode Solve(PetscBLASInt n, PetscScalar A[], PetscScalar B[], PetscBLASInt pivots[], PetscBool *ok)
{
  PetscBLASInt info;

  PetscFunctionBegin;
  PetscCallBLAS("LAPACKgesv", LAPACKgesv_(&n, &n, A, &n, pivots, B, &n, &info));
  *ok = (PetscBool)(info == 0 && !PetscIsInfOrNanReal(DenseOneNorm(n, B, n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* C = A B + beta D, for matrices of n rows, where B, C and D have m columns */
static PetscErrorCode Multiply(PetscBLASInt n, PetscBLASInt m, const PetscScalar A[], const PetscScalar B[], PetscScalar beta, const PetscScalar D[], PetscScalar C[])
{
  const PetscScalar one = 1;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(C, D, n * m));
  PetscCallBLAS("BLASgemm", BLASgemm_("N", "N", &n, &m, &n, &one, A, &n, B, &n, &beta, C, &n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g_j, the Taylor coefficients of exp(y / (1 + y)) */
static void TaylorCoefficients(PetscReal g[])
{
  g[0] = g[1] = 1;
  for (PetscInt j = 1; j < DEGREE; j++) g[j + 1] = ((PetscReal)(1 - 2 * j) * g[j] - (PetscReal)(j - 1) * g[j - 1]) / (PetscReal)(j + 1);
}

/*
  For each time t_i in (0, 1], column i of y goes from the initial value to the solution at t_i, and column i of yprime gets its derivative.
  The times are rounded to multiples of 1/1024. `ok` is false after an overflow, or if the pencil is singular.
*/
PetscErrorCode PencilExponential(PetscInt size, const PetscScalar M[], const PetscScalar A[], PetscBool singular, PetscInt nt, const PetscReal t[], PetscScalar y[], PetscScalar yprime[],
                                 PetscBool *ok)
{
  const PetscBLASInt n    = (PetscBLASInt)size;
  const PetscInt     area = size * size;
  PetscScalar       *Y, *G, *W, *column, *swap, *memory;
  PetscBLASInt      *pivots;
  PetscReal          g[DEGREE + 1], step;
  PetscInt           squarings = SINGULAR_SQUARINGS;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Dense, 0, 0, 0, 0));
  PetscCall(PetscMalloc3(3 * area, &memory, n, &column, n, &pivots));
  Y = memory;
  G = Y + area;
  W = G + area;
  PetscCall(PetscArraycpy(W, M, area));
  PetscCall(PetscArraycpy(Y, A, area));
  PetscCall(Solve(n, W, Y, pivots, ok));
  if (*ok) {
    const PetscInt needed = (PetscInt)PetscLog2Real(1 + DenseOneNorm(n, Y, n)) + 6;

    squarings = PetscClipInterval(needed, 10, singular ? SINGULAR_SQUARINGS : MAX_SQUARINGS);
  }
  step = PetscPowRealInt(2, -squarings);
  for (PetscInt i = 0; i < area; i++) {
    Y[i] = step * A[i];
    W[i] = M[i] - Y[i];
  }
  PetscCall(Solve(n, W, Y, pivots, ok));

  TaylorCoefficients(g);
  for (PetscInt i = 0; i < area; i++) G[i] = g[DEGREE] * Y[i];
  for (PetscInt j = DEGREE - 1; j >= 1; j--) {
    PetscCall(Multiply(n, n, Y, G, g[j], Y, W));
    swap = G, G = W, W = swap;
  }
  /* 1 + G advances by 2^-level */
  for (PetscInt level = squarings; level >= 0 && *ok; level--) {
    for (PetscInt i = 0; i < nt && level <= 10; i++) {
      if (!(((PetscInt)(t[i] * 1024 + 0.5) >> (10 - level)) & 1)) continue;
      PetscCall(Multiply(n, 1, G, y + i * size, 1, y + i * size, column));
      PetscCall(PetscArraycpy(y + i * size, column, n));
    }
    if (level) PetscCall(Multiply(n, n, G, G, 2, G, W));
    swap = G, G = W, W = swap;
  }
  /* X = Y + Y^2 + .., whose first terms are accurate on all that has not decayed */
  for (PetscInt i = 0; i < nt; i++) {
    PetscScalar *derivative = yprime + i * size;

    PetscCall(PetscArraycpy(column, y + i * size, n));
    for (PetscInt j = 0; j < DEGREE; j++) {
      PetscCall(Multiply(n, 1, Y, column, 0, column, derivative));
      for (PetscInt k = 0; k < n; k++) column[k] = y[i * size + k] + derivative[k];
    }
    for (PetscInt k = 0; k < n; k++) derivative[k] /= step;
  }
  if (PetscIsInfOrNanReal(DenseNorm(nt * size, yprime))) *ok = PETSC_FALSE;
  PetscCall(PetscFree3(memory, column, pivots));
  PetscCall(PetscLogEventEnd(PHI_Dense, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
