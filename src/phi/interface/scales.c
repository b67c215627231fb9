/* The range of the weights, and a bound on the spectrum that does not depend on the units of the unknowns or of the rows */
#include "kernels/matrix.h"
#include "phi/phiimpl.h"

/* A row sum is twice the diagonal for a Laplacian, and 3.2 times for its square. One beyond this is put down to the units. */
#define FAR_ABOVE_DIAGONAL 4
/* Another product for the bound is worth its cost while the last one lowered it by this factor */
#define WORTHWHILE_GAIN 1.2
#define MAX_POWER_ITS   3

/* Of the entries of v; a NaN makes the largest PETSC_MAX_REAL */
PetscErrorCode PhiMeasureRange(PhiSolver phi, Vec v, PhiRange *range)
{
  const PetscScalar *a;
  PetscReal          ends[2];
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(v, &n));
  PetscCall(VecGetArrayRead(v, &a));
  ActiveLoops()->range(n, a, &ends[0], &ends[1]);
  PetscCall(VecRestoreArrayRead(v, &a));
  ends[0] = -ends[0];
  CompatAllreduce(ends, 2, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  *range = (PhiRange){.smallest = -ends[0], .largest = ends[1]};
  FusedCount(&phi->op, 1, 1, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measured once in a solve; 1 and 1 without weights */
PetscErrorCode PhiGetWeightRange(PhiSolver phi, PhiRange *range)
{
  PetscFunctionBegin;
  if (phi->weight && phi->weightRange.largest == 0) PetscCall(PhiMeasureRange(phi, phi->weight, &phi->weightRange));
  *range = phi->weight ? phi->weightRange : (PhiRange){1, 1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest row sum of |A| times the largest entry of |M^-1|, which costs nothing; a negative number if it is not known */
PetscReal PhiOperatorNorm(PhiSolver phi)
{
  PetscReal norm = 0;

  if (!phi->op.allFast || phi->mass.kind == PHI_MASS_GENERAL) return -1;
  for (PetscInt i = 0; i < phi->nterms; i++) norm += phi->op.fast[i].norm;
  return phi->mass.kind == PHI_MASS_DIAGONAL ? norm * phi->mass.inverseNorm : norm;
}

static PetscErrorCode PlainBound(PhiSolver phi, PetscReal *bound)
{
  PetscFunctionBegin;
  *bound = PhiOperatorNorm(phi);
  if (*bound >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  *bound = 0;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscReal part;

    PetscCall(MatNorm(phi->term[i], NORM_INFINITY, &part));
    *bound += part * (phi->mass.kind == PHI_MASS_DIAGONAL ? phi->mass.inverseNorm : 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the largest term has a diagonal entry of at least that size. A stencil ends the search in its first rows. */
static PetscErrorCode DiagonalReaches(PhiSolver phi, PetscReal size, PetscBool *reaches)
{
  PetscInt largest = 0;
  CSRView  view;

  PetscFunctionBegin;
  *reaches = PETSC_FALSE;
  if (!phi->op.allFast) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 1; i < phi->nterms; i++) largest = phi->op.fast[i].norm > phi->op.fast[largest].norm ? i : largest;
  PetscReal *found = &phi->diagonal[largest];

  *reaches = (PetscBool)(phi->diagonalVersion[largest] == phi->op.fast[largest].version && *found >= size);
  if (*reaches) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CSRViewOpen(phi->term[largest], &view));
  *found = 0;
  for (PetscInt row = 0; row < view.local.nblockrows * view.local.bs && *found < size; row++) {
    CSRForEachEntry(&view.local, row, col, position)
    {
      if (col == row) *found = PetscMax(*found, PetscAbsScalar(view.local.value[position]));
    }
  }
  PetscCall(CSRViewClose(&view));
  CompatAllreduce(found, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  phi->diagonalVersion[largest] = phi->op.fast[largest].version;
  *reaches                      = (PetscBool)(*found >= size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ratio = |M^-1 A| s / s, whose largest entry bounds the spectral radius for any positive s (Collatz and Wielandt) */
static PetscErrorCode BoundWith(PhiSolver phi, Vec s, Vec ratio, PetscReal *bound)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatMultMagnitude(phi->term[i], s, i ? phi->model : ratio));
    if (i) PetscCall(VecAXPY(ratio, 1, phi->model));
    FusedCount(&phi->op, PhiMagnitudeCost(&phi->op, i), 4, 0);
  }
  if (phi->mass.kind == PHI_MASS_DIAGONAL) PetscCall(VecPointwiseMult(ratio, ratio, phi->mass.inverseDiagonal));
  PetscCall(VecPointwiseDivide(ratio, ratio, s));
  PetscCall(VecAbs(ratio));
  PetscCall(VecNorm(ratio, NORM_INFINITY, bound));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The row sums in the units of the weights, improved by power iterations, which smooth the weights and never raise the bound */
static PetscErrorCode BalancedBound(PhiSolver phi, PetscReal *bound)
{
  Vec       s, ratio;
  PetscReal previous;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->scales, 0, &s));
  PetscCall(PhiPoolGet(phi, &phi->scales, 1, &ratio));
  PetscCall(VecSet(s, 1));
  if (phi->weight) PetscCall(VecPointwiseDivide(s, s, phi->weight));
  PetscCall(BoundWith(phi, s, ratio, bound));
  for (PetscInt i = 0; phi->weight && *bound > 0 && i < MAX_POWER_ITS; i++) {
    previous = *bound;
    PetscCall(VecScale(ratio, 1 / previous));
    PetscCall(VecShift(ratio, PETSC_MACHINE_EPSILON));
    PetscCall(VecPointwiseMult(s, s, ratio));
    PetscCall(BoundWith(phi, s, ratio, bound));
    if (!(*bound * WORTHWHILE_GAIN < previous)) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the spectral radius of M^-1 A, for an M that is at most diagonal and terms with MatNorm(). It is kept while they last. */
PetscErrorCode PhiSpectralBound(PhiSolver phi, PetscReal *bound)
{
  const PetscBool scaled = (PetscBool)(phi->mass.kind == PHI_MASS_DIAGONAL);
  PetscBool       sharp  = (PetscBool)(!phi->weight && !scaled);
  PetscReal       balanced;

  PetscFunctionBegin;
  *bound = phi->spectralBound;
  if (phi->boundVersion == phi->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PlainBound(phi, bound));
  if (!sharp) PetscCall(DiagonalReaches(phi, *bound / FAR_ABOVE_DIAGONAL / (scaled ? phi->mass.leastInverse : 1), &sharp));
  if (!sharp && !PetscIsInfOrNanReal(*bound)) {
    PetscCall(BalancedBound(phi, &balanced));
    if (balanced < *bound) *bound = balanced;
  }
  phi->spectralBound = *bound;
  phi->boundVersion  = phi->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}
