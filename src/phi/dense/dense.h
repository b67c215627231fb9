/* Functions of the small projected matrices, which are stored by columns. Every rank computes the same. */
#pragma once

#include "phi/phiimpl.h"
#include <slepcfn.h>

/* How much faster BLAS runs than plain loops, for counting work */
#define BLAS_SPEEDUP 8
/* For FNSetMethod(): Pade approximation, without the randomised norm estimates of the default */
#define SLEPC_PLAIN_PADE 1

PETSC_INTERN void     ChebyshevPhiCoefficients(PetscReal, PetscReal, PetscInt, PetscInt, PetscInt, PetscReal[], PetscReal[]);
PETSC_INTERN PetscInt ChebyshevLength(PetscReal);
PETSC_INTERN void     ChebyshevCoefficients(PetscReal, PetscInt, PetscReal[]);

PETSC_INTERN PetscErrorCode HessenbergExponential(FN *, PetscInt, PetscInt, const PetscScalar[], PetscInt, PetscReal, PetscScalar[], PetscReal *);

static inline PetscReal DenseNorm(PetscInt n, const PetscScalar x[])
{
  PetscReal sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += PetscRealPart(PetscConj(x[i]) * x[i]);
  return PetscSqrtReal(sum);
}

/* The largest absolute column sum, or NaN */
static inline PetscReal DenseOneNorm(PetscInt n, const PetscScalar A[], PetscInt ld)
{
  PetscReal norm = 0;

  for (PetscInt j = 0; j < n; j++) {
    PetscReal sum = 0;

    for (PetscInt i = 0; i < n; i++) sum += PetscAbsScalar(A[i + j * ld]);
    if (PetscIsNanReal(sum)) return sum;
    norm = PetscMax(norm, sum);
  }
  return norm;
}
