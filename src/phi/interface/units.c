/*
  The units in which a Krylov method should iterate.

  Error weights undo a bad choice of units, but they also peak where an unknown happens to be small. In their inner product the
  operator is then far from normal, and a Krylov method is slow, and can even underrate its error. So an unknown counts as no
  smaller than what the operator brings into it from the others. Only products are used, which suits any A and M.
*/
#include "phi/phiimpl.h"

/* A row may exceed the spectral radius by this factor, as a row of a well scaled matrix can */
#define IMBALANCE 4
/* The work of making a probe and measuring its image, beside the product */
#define PROBE_PASSES 12
#define PROBE_CALLS  6

/* The places in the pool; the solves with M have the first two */
enum {
  UNITS_WEIGHT = 2,
  UNITS_PROBE,
  UNITS_IMAGE
};

/* Entries of irregular sign and size, each at most its unit. It is the same in every call. */
static PetscErrorCode SetProbe(Vec weight, Vec probe)
{
  PetscFunctionBegin;
  PetscCall(VecSetProbe(probe, 3));
  PetscCall(VecShift(probe, -PROBE_MEAN));
  PetscCall(VecScale(probe, 2));
  PetscCall(VecPointwiseDivide(probe, probe, weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M^-1 A x, and the largest entry of |weight o y|, all of which is left in the model */
static PetscErrorCode Multiply(PhiSolver phi, Vec weight, Vec x, Vec y, PetscReal *largest)
{
  PetscFunctionBegin;
  PetscCall(PhiRunScaled(phi, &(FusedPass){.x = x, .alpha = 1, .y = y}, NULL));
  PetscCall(VecPointwiseMult(phi->model, weight, y));
  PetscCall(VecAbs(phi->model));
  PetscCall(VecNorm(phi->model, NORM_INFINITY, largest));
  FusedCount(&phi->op, PROBE_PASSES, PROBE_CALLS, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The power method from an image of that size, until the growth that is due to the units has passed */
static PetscErrorCode EstimateRadius(PhiSolver phi, Vec image, Vec other, PetscReal size, PetscReal *radius)
{
  PetscFunctionBegin;
  *radius = size;
  do {
    size = *radius;
    PetscCall(VecAXPBY(other, 1 / size, 0, image));
    PetscCall(Multiply(phi, phi->weight, other, image, radius));
  } while (*radius > 0 && IMBALANCE * *radius < size && !PhiFailed(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Divides each weight by the factor, if any, by which its row's image in the model exceeds the level */
static PetscErrorCode LowerWeights(PhiSolver phi, PetscReal level, Vec weight)
{
  const PetscScalar *image;
  PetscScalar       *w;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(weight, &n));
  PetscCall(VecGetArrayRead(phi->model, &image));
  PetscCall(VecGetArray(weight, &w));
  for (PetscInt i = 0; i < n; i++) w[i] *= level / PetscMax(level, PetscRealPart(image[i]));
  PetscCall(VecRestoreArray(weight, &w));
  PetscCall(VecRestoreArrayRead(phi->model, &image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the units' weight and factor. A rate below `slowest` cannot matter. */
static PetscErrorCode SmoothWeights(PhiSolver phi, PetscReal slowest, PhiUnits *units)
{
  Vec       weight, probe, image;
  PetscReal size, radius = 0, before = PETSC_MAX_REAL;

  PetscFunctionBegin;
  *units = (PhiUnits){.weight = phi->weight, .toWeighted = 1};
  PetscCall(PhiPoolGet(phi, &phi->scales, UNITS_PROBE, &probe));
  PetscCall(PhiPoolGet(phi, &phi->scales, UNITS_IMAGE, &image));
  PetscCall(SetProbe(phi->weight, probe));
  PetscCall(Multiply(phi, phi->weight, probe, image, &size));
  if (PetscIsInfOrNanReal(size) || size <= slowest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EstimateRadius(phi, image, probe, size, &radius));
  radius = PetscMax(radius, slowest);
  if (!(size > IMBALANCE * radius)) PetscFunctionReturn(PETSC_SUCCESS);

  PetscCall(PhiPoolGet(phi, &phi->scales, UNITS_WEIGHT, &weight));
  PetscCall(VecCopy(phi->weight, weight));
  /* A sweep moves the edge of a region of large weights by one entry. An excess that stays is stiffness that the estimate missed. */
  while (!PhiFailed(phi)) {
    PetscCall(SetProbe(weight, probe));
    PetscCall(Multiply(phi, weight, probe, image, &size));
    if (!(size > IMBALANCE * radius && size < before / 2)) break;
    PetscCall(LowerWeights(phi, radius, weight));
    before = size;
  }
  PetscCall(VecPointwiseDivide(probe, phi->weight, weight));
  PetscCall(VecNorm(probe, NORM_INFINITY, &units->toWeighted));
  units->weight = weight;
  PetscCall(PetscInfo(phi, "Lowered weights by up to %g, which leaves rows of %g at a spectral radius of %g\n", (double)units->toWeighted, (double)size, (double)radius));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseUnits(PhiSolver phi, const PhiProblem *problem, PhiUnits *units)
{
  PhiRange weights, smoothed;

  PetscFunctionBegin;
  PetscCall(PhiGetWeightRange(phi, &weights));
  smoothed = weights;
  if (!PhiWeightsAreMild(weights)) {
    PetscCall(SmoothWeights(phi, 1 / PetscAbsReal(problem->t[problem->nt - 1]), units));
    if (units->weight != phi->weight) PetscCall(PhiMeasureRange(phi, units->weight, &smoothed));
  }
  if (PhiWeightsAreMild(smoothed)) *units = (PhiUnits){.weight = NULL, .toWeighted = weights.largest};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a substep of a method that works on M^-1 A. The units are chosen in the first, and kept for the others. */
PetscErrorCode PhiUpdateUnits(PhiSolver phi, const PhiSubstep *step, PhiUnits *units)
{
  PhiProblem problem  = *step->problem;
  PhiSubstep measured = *step;

  PetscFunctionBegin;
  if (step->start == 0) PetscCall(ChooseUnits(phi, &problem, units));
  measured.problem = &problem;
  if (units->weight != phi->weight) {
    if (step->x0) PetscCall(PhiNormIn(phi, step->x0, units->weight, &measured.x0norm));
    for (PetscInt k = 1; k <= problem.p; k++) {
      if (problem.b[k]) PetscCall(PhiNormIn(phi, problem.b[k], units->weight, &problem.bnorm[k]));
    }
  }
  units->x0norm  = measured.x0norm;
  units->forcing = PhiForcingNorm(&measured);
  PetscFunctionReturn(PETSC_SUCCESS);
}
