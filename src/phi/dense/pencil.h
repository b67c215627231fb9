/* The projected problems of the methods that solve with M - shift A */
#pragma once

#include "phi/dense/dense.h"

/* Of the Taylor polynomial; and the fewest squarings that then get every mode on the negative real axis right to rounding */
#define PENCIL_DEGREE          8
#define PENCIL_LEAST_SQUARINGS 8
#define PENCIL_ROUNDING        ((1 << PENCIL_LEAST_SQUARINGS) * PETSC_MACHINE_EPSILON)

PETSC_INTERN PetscErrorCode DenseDivide(PetscInt, PetscInt, PetscScalar[], PetscScalar[], PetscBool *);
PETSC_INTERN PetscErrorCode PencilExponential(PetscInt, const PetscScalar[], const PetscScalar[], PetscInt, PetscInt, const PetscReal[], PetscScalar[], PetscScalar[], PetscBool *);
PETSC_INTERN PetscComplex   PencilScalarExponential(PetscComplex, PetscInt);

/* The relative error that so many squarings leave */
static inline PetscReal PencilRounding(PetscInt squarings)
{
  return PetscPowRealInt(2, squarings) * PETSC_MACHINE_EPSILON;
}

/* Counts one PencilExponential(): a solve, and a product for each term and each squaring */
static inline void PencilCount(PhiSolver phi, PetscInt n, PetscInt squarings)
{
  FusedCount(&phi->op, 0, 2 + (PetscReal)squarings / 2, (PetscReal)(n * n * n) * (3 + 2 * (PetscReal)(PENCIL_DEGREE + squarings) / BLAS_SPEEDUP));
}

/* What the Ritz values say about the system g H y' = (H - 1) y */
typedef struct {
  PetscBool usable;
  PetscBool altered; /* the system, or the number of squarings */
  PetscInt  squarings;
  PetscReal error; /* relative; from rounding that a shorter substep would avoid */
} RitzVerdict;

PETSC_INTERN PetscErrorCode RitzReview(PetscInt, PetscReal, const PetscReal[], PetscScalar[], PetscScalar[], RitzVerdict *);
