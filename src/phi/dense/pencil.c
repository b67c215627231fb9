/*
  The solution of a small system M y' = A y whose M may be singular, which SLEPc's FN cannot take.

  With X = M^-1 A / 2^s, the matrix Y = (M - A/2^s)^-1 A/2^s = X / (1 - X) exists for a singular M too. The Taylor polynomial
  of exp(X) - 1 in Y gives G, with 1 + G small at infinity, and s squarings G <- 2G + G^2 follow.
  So modes far beyond 2^s vanish, whatever their sign, and beside them the rounding of the others grows to 2^s eps.
*/
#include "phi/dense/pencil.h"
#include <petscblaslapack.h>

/* B = A^-1 B for B of so many columns, destroying A */
PetscErrorCode DenseDivide(PetscInt size, PetscInt columns, PetscScalar A[], PetscScalar B[], PetscBool *ok)
{
  const PetscBLASInt n = (PetscBLASInt)size, m = (PetscBLASInt)columns;
  PetscBLASInt       info, *pivots;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &pivots));
  PetscCallBLAS("LAPACKgesv", LAPACKgesv_(&n, &m, A, &n, pivots, B, &n, &info));
  PetscCall(PetscFree(pivots));
  *ok = (PetscBool)(info == 0 && !PetscIsInfOrNanReal(DenseNorm(size * columns, B)));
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
  for (PetscInt j = 1; j < PENCIL_DEGREE; j++) g[j + 1] = ((PetscReal)(1 - 2 * j) * g[j] - (PetscReal)(j - 1) * g[j - 1]) / (PetscReal)(j + 1);
}

/* What PencilExponential() makes of exp(z) */
PetscComplex PencilScalarExponential(PetscComplex z, PetscInt squarings)
{
  const PetscComplex x = z * PetscPowRealInt(2, -squarings), y = x / (1 - x);
  PetscComplex       G = 0;
  PetscReal          g[PENCIL_DEGREE + 1];

  TaylorCoefficients(g);
  for (PetscInt j = PENCIL_DEGREE; j >= 1; j--) G = y * (G + g[j]);
  for (PetscInt level = 0; level < squarings; level++) G *= 2 + G;
  return 1 + G;
}

/*
  For each time t_i in (0, 1], column i of y goes from the initial value to the solution at t_i, and column i of yprime gets its derivative.
  The times are rounded to multiples of 2^-PENCIL_LEAST_SQUARINGS. `ok` is false after an overflow, or if the pencil is singular.
*/
PetscErrorCode PencilExponential(PetscInt size, const PetscScalar M[], const PetscScalar A[], PetscInt squarings, PetscInt nt, const PetscReal t[], PetscScalar y[], PetscScalar yprime[],
                                 PetscBool *ok)
{
  const PetscBLASInt n    = (PetscBLASInt)size;
  const PetscInt     area = size * size;
  PetscScalar       *Y, *G, *W, *column, *swap, *memory;
  PetscReal          g[PENCIL_DEGREE + 1], step;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Dense, 0, 0, 0, 0));
  PetscCall(PetscMalloc2(3 * area, &memory, n, &column));
  Y    = memory;
  G    = Y + area;
  W    = G + area;
  step = PetscPowRealInt(2, -squarings);
  for (PetscInt i = 0; i < area; i++) {
    Y[i] = step * A[i];
    W[i] = M[i] - Y[i];
  }
  PetscCall(DenseDivide(n, n, W, Y, ok));

  TaylorCoefficients(g);
  for (PetscInt i = 0; i < area; i++) G[i] = g[PENCIL_DEGREE] * Y[i];
  for (PetscInt j = PENCIL_DEGREE - 1; j >= 1; j--) {
    PetscCall(Multiply(n, n, Y, G, g[j], Y, W));
    swap = G, G = W, W = swap;
  }
  /* 1 + G advances by 2^-level */
  for (PetscInt level = squarings; level >= 0 && *ok; level--) {
    for (PetscInt i = 0; i < nt && level <= PENCIL_LEAST_SQUARINGS; i++) {
      if (!(((PetscInt)(t[i] * (1 << PENCIL_LEAST_SQUARINGS) + 0.5) >> (PENCIL_LEAST_SQUARINGS - level)) & 1)) continue;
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
    for (PetscInt j = 0; j < PENCIL_DEGREE; j++) {
      PetscCall(Multiply(n, 1, Y, column, 0, column, derivative));
      for (PetscInt k = 0; k < n; k++) column[k] = y[i * size + k] + derivative[k];
    }
    for (PetscInt k = 0; k < n; k++) derivative[k] /= step;
  }
  if (PetscIsInfOrNanReal(DenseNorm(nt * size, yprime))) *ok = PETSC_FALSE;
  PetscCall(PetscFree2(memory, column));
  PetscCall(PetscLogEventEnd(PHI_Dense, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
