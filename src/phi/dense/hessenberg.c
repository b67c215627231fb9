/* The first column of the exponential of a Hessenberg matrix */
#include "phi/dense/dense.h"

/* For counting the work of SLEPc's exponential: the creation of its objects, and its products before the squarings */
#define SLEPC_OVERHEAD 4e4
#define PADE_PRODUCTS  8
/* The series is given up once its terms add up to this, since their cancellation then costs three digits */
#define LARGEST_TERMS 1e3
/* It ends at terms far below rounding, since the error estimate is a tiny entry of the result; and not before it has passed the tail by so many rows */
#define NEGLIGIBLE_TERM (1e-3 * PETSC_MACHINE_EPSILON)
#define ROWS_PAST_TAIL  10
/* The terms between two tests, whose norms cost as much as a term */
#define TEST_INTERVAL 4

/*
  The Chebyshev series needs O(n sqrt|H|) operations for a narrow band, against O(n^3 log|H|) for scaling and squaring.
  It is given up when its terms grow, which they do if the spectrum is far from the negative real axis.
*/
static PetscErrorCode BySeries(PetscInt n, PetscInt band, const PetscScalar H[], PetscInt ld, PetscReal t, PetscReal rho, PetscScalar y[], PetscBool *done, PetscReal *flops)
{
  const PetscInt length = ChebyshevLength(rho);
  PetscScalar   *diagonals, *memory, *current, *other, *swap;
  PetscReal     *c, total = 0;

  PetscFunctionBegin;
  *done = PETSC_FALSE;
  PetscCall(PetscCalloc3((band + 1) * n, &diagonals, 2 * (n + band + 1), &memory, length, &c));
  ChebyshevCoefficients(rho, length, c);
  /* Of 2 + 4tH/rho, from the subdiagonal up; the vectors are padded, so that no loop has a special case */
  for (PetscInt d = 0; d <= band; d++) {
    for (PetscInt i = d ? 0 : 1; i < n && i + d - 1 < n; i++) diagonals[d * n + i] = 4 * t / rho * H[i + (i + d - 1) * ld] + (d == 1 ? 2 : 0);
  }
  current = memory + 1;
  other   = current + n + band + 1;
  PetscCall(PetscArrayzero(y, n));
  current[0] = 1;
  y[0]       = c[0];
  for (PetscInt j = 1; j < length && !*done && total < LARGEST_TERMS; j++) {
    const PetscInt  reach = PetscMin(n, j + 1);
    const PetscReal half  = j == 1 ? 0.5 : 1;

    for (PetscInt i = 0; i < reach; i++) {
      PetscScalar sum = diagonals[i] * current[i - 1] + diagonals[n + i] * current[i];

      for (PetscInt d = 2; d <= band; d++) sum += diagonals[d * n + i] * current[i + d - 1];
      other[i] = half * sum - other[i];
      y[i] += c[j] * other[i];
    }
    *flops += 2 * (PetscReal)(reach * (band + 3));
    if (j % TEST_INTERVAL == 0) {
      const PetscReal term = c[j] * (DenseNorm(n, other) + DenseNorm(n, current));

      total += term;
      *done = (PetscBool)(term < NEGLIGIBLE_TERM && c[j] < NEGLIGIBLE_TERM && j >= PetscMin(n, PHISOLVER_MAX_INDEX + ROWS_PAST_TAIL));
    }
    swap    = current;
    current = other;
    other   = swap;
  }
  PetscCall(PetscFree3(diagonals, memory, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BySlepc(FN *fn, PetscInt n, const PetscScalar H[], PetscInt ld, PetscReal t, PetscScalar y[])
{
  PetscScalar *in, *out;
  Mat          A, E;

  PetscFunctionBegin;
  if (!*fn) {
    PetscCall(RuntimeRequireSlepc());
    PetscCall(FNCreate(PETSC_COMM_SELF, fn));
    PetscCall(FNSetType(*fn, FNEXP));
    PetscCall(FNSetMethod(*fn, SLEPC_PLAIN_PADE));
  }
  PetscCall(PetscMalloc2(n * n, &in, n * n, &out));
  for (PetscInt j = 0; j < n; j++) {
    for (PetscInt i = 0; i < n; i++) in[i + j * n] = t * H[i + j * ld];
  }
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, in, &A));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, out, &E));
  PetscCall(FNEvaluateFunctionMat(*fn, A, E));
  PetscCall(PetscArraycpy(y, out, n));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&E));
  PetscCall(PetscFree2(in, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each row, the work of the series goes with the left side, and that of SLEPc with its overhead and its products */
static PetscBool SeriesIsCheaper(PetscInt n, PetscInt band, PetscReal rho)
{
  const PetscReal overhead = 100, products = (PetscReal)(n * n) / 4;

  return (PetscBool)(PetscSqrtReal(rho) * (PetscReal)band < overhead + products);
}

/* y = exp(tH) e_1 for a finite H with `band` diagonals from the main one up. The FN is created on demand. y may overflow.
   Adds its work to *flops, in the time of unvectorised ones. */
PetscErrorCode HessenbergExponential(FN *fn, PetscInt n, PetscInt band, const PetscScalar H[], PetscInt ld, PetscReal t, PetscScalar y[], PetscReal *flops)
{
  const PetscReal rho  = PetscMax(1, t * DenseOneNorm(n, H, ld));
  PetscBool       done = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Dense, 0, 0, 0, 0));
  if (SeriesIsCheaper(n, band, rho)) PetscCall(BySeries(n, band, H, ld, t, rho, y, &done, flops));
  if (!done) {
    PetscCall(BySlepc(fn, n, H, ld, t, y));
    *flops += SLEPC_OVERHEAD + (PADE_PRODUCTS + PetscLog2Real(rho)) * 2 * PetscPowRealInt((PetscReal)n, 3) / BLAS_SPEEDUP;
  }
  PetscCall(PetscLogEventEnd(PHI_Dense, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
