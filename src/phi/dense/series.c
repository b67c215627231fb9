/* The Chebyshev series exp(z) = sum_j c_j T_j(1 + 2z/rho) on [-rho, 0], with c_j = (2 - delta_j0) exp(-rho/2) I_j(rho/2) */
#include "phi/dense/dense.h"

/* The coefficients are about exp(-j^2/rho), and for a small rho (rho/4)^j / j!. These take them below 1e-30: the first for a large rho, and the second for a small one. */
#define DECAY_EXPONENT 70
#define EXTRA_TERMS    26

/* A number of terms after which the coefficients are negligible */
PetscInt ChebyshevLength(PetscReal rho)
{
  return (PetscInt)PetscSqrtReal(DECAY_EXPONENT * rho) + EXTRA_TERMS;
}

/* The ratios I_j / I_(j-1) come from the backward recurrence, which is stable, and the scale from exp(0) = 1 */
void ChebyshevCoefficients(PetscReal rho, PetscInt n, PetscReal c[])
{
  const PetscInt lead  = n / 4 + 4; /* in which the recurrence forgets its start */
  PetscReal      ratio = 0, sum = 1;

  for (PetscInt j = n + lead; j >= 1; j--) {
    ratio = rho / (4 * (PetscReal)j + rho * ratio);
    if (j < n) c[j] = ratio;
  }
  c[0] = 1;
  c[1] *= 2;
  for (PetscInt j = 1; j < n; j++) {
    c[j] *= c[j - 1];
    sum += c[j];
  }
  for (PetscInt j = 0; j < n; j++) c[j] /= sum;
}

/* In place, from the series of f to that of (f(z) - f(0)) / z, where z = rho (x - 1) / 2 */
static void DivideByZ(PetscReal rho, PetscInt n, PetscReal c[])
{
  PetscReal once = 0, twice = 0;

  for (PetscInt j = n - 1; j >= 0; j--) {
    const PetscReal own = c[j];

    c[j] = (j ? 4 : 2) * twice / rho;
    once += own;
    twice += once;
  }
}

/* T_j / T_n, up to a factor, at the point x = (ratio + 1 / ratio) / 2 beyond 1 */
static PetscReal ChebyshevBeyond(PetscReal ratio, PetscInt n, PetscInt j)
{
  return PetscPowRealInt(ratio, n - j) + PetscPowRealInt(ratio, n + j);
}

/* The series q, of the given degree, that brings (1 - w z) q closest to g, which has one term more. The least change that gives g the root 1 / w is along the T_j there. */
static void DivideByWeight(PetscReal rho, PetscReal w, PetscInt degree, const PetscReal g[], PetscReal q[])
{
  const PetscReal root = 1 + 2 / (w * rho), ratio = 1 / (root + PetscSqrtReal(root * root - 1));
  PetscReal       value = 0, square = 0, above = 0, now = 0;

  for (PetscInt j = 0; j <= degree + 1; j++) {
    const PetscReal T = ChebyshevBeyond(ratio, degree + 1, j);

    value += g[j] * T;
    square += T * T * (j ? 1 : 0.5);
  }
  for (PetscInt j = degree + 1; j >= 1; j--) {
    const PetscReal below = 2 * root * now - above - 4 / (w * rho) * (g[j] - value / square * ChebyshevBeyond(ratio, degree + 1, j));

    above    = now;
    now      = below;
    q[j - 1] = j > 1 ? below : below / 2;
  }
}

/*
  Series of the given degree for phi_1 to phi_p, one after the other in q. They make the error times 1 - w z small, since a stiff mode's result
  is that much smaller than its input. The work array holds the n coefficients of the exponential, and has room for as many again.
*/
void ChebyshevPhiCoefficients(PetscReal rho, PetscReal w, PetscInt p, PetscInt degree, PetscInt n, PetscReal work[], PetscReal q[])
{
  PetscReal *c = work, *g = work + n, factorial = 1;

  for (PetscInt k = 1; k <= p; k++) {
    for (PetscInt j = 0; j <= degree + 1; j++) g[j] = -w * c[j];
    g[0] += w / factorial;
    DivideByZ(rho, n, c);
    for (PetscInt j = 0; j <= degree + 1; j++) g[j] += c[j];
    DivideByWeight(rho, w, degree, g, q + (k - 1) * (degree + 1));
    factorial *= (PetscReal)k;
  }
}
