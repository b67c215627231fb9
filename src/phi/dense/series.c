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
