/* The growth of the search space, which both iterations share */
#include "phi/impls/davidson/davidson.h"

/* Gram-Schmidt is repeated if less than this part of a vector is left, since Pythagoras' theorem then loses three digits of its norm */
#define LEAST_REMAINDER 0.03
/* An image of which less than this is left is rounding, after the cancellation in S u and in Gram-Schmidt */
#define DEPENDENT  (1e4 * PETSC_MACHINE_EPSILON)
#define MAX_SWEEPS 3

/* Where the results of three passes start in one array, which one reduction completes */
enum {
  MEASURES_SOLUTION = 0,
  MEASURES_RESIDUAL = SWEEP_DOTS,
  MEASURES_IMAGE    = 2 * SWEEP_DOTS, /* with the products of S u with C, and then with r */
  NMEASURES         = MEASURES_IMAGE + SWEEP_DOTS + SPACE_SIZE + 1
};

/* Forms M u and S u for the new column u of U */
static PetscErrorCode MultiplyAndMeasure(PhiSolver phi, Davidson *d, Vec r, PetscInt against, PetscScalar measures[NMEASURES])
{
  const PetscInt    m   = d->m;
  const PetscScalar one = 1;
  Vec               z[SPACE_SIZE + 1];

  PetscFunctionBegin;
  d->MU[m] = d->U[m];
  if (phi->mass.M) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 2, &d->MU[m]));
    PetscCall(PhiMassMultiply(phi, d->U[m], d->MU[m]));
  }
  PetscCall(PetscArraycpy(z, d->C, against));
  z[against] = r;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &d->U[m], .weight = phi->weight}, measures + MEASURES_SOLUTION));
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &r, .weight = d->rowWeight}, measures + MEASURES_RESIDUAL));
  /* One pass forms and measures S u, unless a null space must be removed in between */
  FusedPass image = {.x = d->U[m], .alpha = -d->shift, .nz = 1, .c = &one, .z = &d->MU[m], .y = d->C[m], .nd = against + 1, .d = z, .weight = d->rowWeight};

  if (d->leftNullSpace) {
    PetscCall(DavidsonMultiply(phi, d, d->U[m], d->MU[m], d->C[m]));
    image.x = NULL;
    image.z = &d->C[m];
  }
  PetscCall(PhiRun(phi, &image, measures + MEASURES_IMAGE));
  PetscCall(PhiReduce(phi, MEASURES_IMAGE + SWEEP_DOTS + against + 1, measures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Gram-Schmidt on the new column of C, from the results of the pass that formed it. The norm that Pythagoras' theorem predicts scales
  the column in the same pass, unless too much cancels. If it is independent, the first product in the results is then that with r.
*/
static PetscErrorCode Orthonormalize(PhiSolver phi, Davidson *d, Vec r, PetscScalar results[], PetscBool *independent)
{
  const PetscInt     m     = d->m;
  const PetscReal    image = PhiNormOf(results);
  const PetscScalar *dots  = results + SWEEP_DOTS;
  PetscScalar        c[SPACE_SIZE + 1], *R = d->R + m * SPACE_SIZE;
  Vec                z[SPACE_SIZE + 1] = {d->C[m]};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(z + 1, d->C, m));
  *independent = PETSC_FALSE;
  for (PetscInt sweep = 0; sweep < MAX_SWEEPS && !*independent; sweep++) {
    const PetscReal before = PhiNormOf(results), after = PetscSqrtReal(PetscMax(0, PetscSqr(before) - PetscSqr(DenseNorm(m, dots))));

    if (before < DEPENDENT * image) break;
    const PetscBool last = *independent = (PetscBool)(after > LEAST_REMAINDER * before);

    c[0] = last ? 1 / after : 1;
    R[m] = after;
    for (PetscInt i = 0; i < m; i++) {
      R[i] += dots[i];
      c[i + 1] = -c[0] * dots[i];
    }
    PetscCall(PhiRun(phi, &(FusedPass){.nz = m + 1, .c = c, .z = z, .y = d->C[m], .nd = last ? 1 : m, .d = last ? &r : d->C, .weight = d->rowWeight}, results));
    PetscCall(PhiReduce(phi, SWEEP_DOTS + (last ? 1 : m), results));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends u ~ S^-1 r to the space, and returns the part of r along the new column of C; `added` is false if u brings nothing new */
PetscErrorCode DavidsonExpand(PhiSolver phi, Davidson *d, Vec r, PetscScalar *component, PetscBool *added)
{
  const PetscInt m = d->m, against = d->orthogonal ? m : 0;
  PetscScalar    measures[NMEASURES] = {0}, *ofImage = measures + MEASURES_IMAGE;

  PetscFunctionBegin;
  *added = PETSC_FALSE;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m, &d->U[m]));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 1, &d->C[m]));
  PetscCall(DavidsonSolve(phi, d, r, d->U[m]));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultiplyAndMeasure(phi, d, r, against, measures));
  const PetscReal unorm = PhiNormOf(measures + MEASURES_SOLUTION), rnorm = PhiNormOf(measures + MEASURES_RESIDUAL), image = PhiNormOf(ofImage);

  if (PetscIsInfOrNanReal(unorm + image)) phi->reason = PetscIsInfOrNanReal(unorm) && !PetscIsInfOrNanReal(rnorm) ? PHI_DIVERGED_LINEAR_SOLVE : PHI_DIVERGED_NANORINF;
  d->correction = 0;
  d->alignment  = 0;
  if (PhiFailed(phi) || rnorm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  d->correction = PETSC_MAX_REAL;
  if (image == 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* The second factor guards against an operator of another scale than the caller said */
  d->correction = unorm * (d->massOnly ? 1 : PetscMax(d->scale * PetscMax(1, d->gamma / d->shift) / d->accuracy, rnorm / image));
  d->alignment  = PetscSqrtReal(PetscMax(0, 1 - PetscSqr(PetscAbsScalar(ofImage[SWEEP_DOTS + against]) / (rnorm * image))));

  PetscCall(PetscArrayzero(d->R + m * SPACE_SIZE, m));
  d->R[m + m * SPACE_SIZE] = 1;
  *added                   = PETSC_TRUE;
  if (d->orthogonal) PetscCall(Orthonormalize(phi, d, r, ofImage, added));
  if (!*added) PetscFunctionReturn(PETSC_SUCCESS);
  d->size[m] = unorm;
  *component = PetscConj(ofImage[SWEEP_DOTS]);
  PhiRecordBasis(phi, ++d->m);
  PetscFunctionReturn(PETSC_SUCCESS);
}
