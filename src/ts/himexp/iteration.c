/*
  The formula linearises f once, and so misses f(p + e) - f(p) - J e. That misfit holds the curvature of f, and whatever is old or wrong in J.
  Each step measures it, and corrects for it as Newton's method would, until what is left cannot disturb the next steps.
*/
#include "ts/himexp/adams.h"

/* About the weight of the new point in an implicit Adams formula, and so the part of the step in which a misfit acts */
#define LAST_WEIGHT 0.35
#define MAX_REPEATS 5
/* An iteration that contracts by less is given up, and steps are held to where it contracts twice as fast */
#define SLOWEST_RATE 0.5
/* Noise in f stalls the iteration at any step size, and is borne up to this part of the tolerance */
#define TOLERABLE_NOISE 1e-2
/* Below its absolute tolerance an unknown can still reach another root of f, and take the others along. So the misfit may move it by only this share of itself. */
#define OWN_SHARE (1.0 / 8)

/* The rounding in a differenced J breaks the linear invariants of f, by a share of the last correction, and that error does not decay with its species */
static PetscReal Allowance(const IMEXP *imexp, const Piece *piece)
{
  const PetscReal noise = AdamsNoiseLevel(piece->size, piece->order);

  if (!SplitIsDifferenced(&imexp->split)) return noise;
  return PetscMin(noise, PetscMax(imexp->weights.lastingShare / DIFFERENCE_SIZE, DIFFERENCE_SIZE));
}

/* The largest ratio of an effect to its unknown, or to the noise if that is larger. With `weighed` the effects are in tolerances. */
static PetscErrorCode LargestOwnShare(TS ts, Vec effect, PetscBool weighed, PetscReal factor, PetscReal *share)
{
  const IMEXP       *imexp = IMEXPOf(ts);
  const PetscScalar *e, *u, *weight;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(effect, &n));
  PetscCall(VecGetArrayRead(effect, &e));
  PetscCall(VecGetArrayRead(imexp->end, &u));
  PetscCall(VecGetArrayRead(imexp->weights.weight, &weight));
  const PetscReal noise = AdamsOf(imexp)->noise;

  *share = 0;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal w = PetscRealPart(weight[i]), size = w * PetscAbsScalar(u[i]) + noise, own = factor * PetscAbsScalar(e[i]) * (weighed ? 1 : w);

    if (own > *share * size) *share = own / size;
  }
  PetscCall(VecRestoreArrayRead(imexp->weights.weight, &weight));
  PetscCall(VecRestoreArrayRead(imexp->end, &u));
  PetscCall(VecRestoreArrayRead(effect, &e));
  CompatAllreduce(share, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Estimates what the misfit along the move does to the result: in tolerances, and as a share of an unknown. The cheap bound that ignores all damping serves if it is below `enough`. */
static PetscErrorCode EstimateEffect(TS ts, PetscReal h, Vec move, Vec misfit, PetscReal enough, PetscReal *effect, PetscReal *ownShare)
{
  IMEXP *imexp   = IMEXPOf(ts);
  Vec    product = imexp->work[WORK_PRODUCT], weighed = imexp->work[WORK_MOMENTUM];

  PetscFunctionBegin;
  if (!imexp->split.mass.M) {
    PetscCall(IMEXPNorm(ts, misfit, effect));
    *effect *= LAST_WEIGHT * h;
    if (*effect <= enough) PetscCall(LargestOwnShare(ts, misfit, PETSC_FALSE, LAST_WEIGHT * h, ownShare));
    if (*effect <= enough && *ownShare < OWN_SHARE / 16) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(IMEXPMultiplyJacobian(ts, move, 0, NULL, NULL, product));
  PetscCall(VecCopy(misfit, weighed));
  PetscCall(SplitWeighMisfit(&imexp->split, LAST_WEIGHT * h, move, product, weighed));
  PetscCall(VecNorm(weighed, ts->adapt->wnormtype, effect));
  *effect /= imexp->weights.unit;
  PetscCall(LargestOwnShare(ts, weighed, PETSC_TRUE, 1, ownShare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Curvature fades with the step. What a shorter step has not cured is noise, which from then on hides that much more. */
static PetscReal StrainOfOwnShare(const IMEXP *imexp, Adams *adams, PetscReal share)
{
  const PetscReal strain = share / OWN_SHARE;

  if (strain > 1 && imexp->rejections > 1) adams->noise *= 4 * strain;
  return strain;
}

/*
  Evaluates f at the result, and improves that if need be. work[WORK_MISFIT] holds what the linearisation expects of f.
  `strain` says, as an error estimate would, how near the step is to the longest that the iteration allows.
*/
PetscErrorCode AdamsSettle(TS ts, Piece *piece, Vec f, PetscReal *strain)
{
  IMEXP          *imexp  = IMEXPOf(ts);
  Adams          *adams  = AdamsOf(imexp);
  Vec             misfit = imexp->work[WORK_MISFIT], change = imexp->work[WORK_CHANGE];
  const PetscReal allowance = Allowance(imexp, piece);
  PetscReal       before = piece->size, estimate, size, ownShare = 0;

  PetscFunctionBegin;
  *strain = 0;
  /* What was measured in earlier steps holds less and less */
  if (adams->misfitGain < 1) adams->misfitGain = PetscMin(1, 2 * adams->misfitGain);
  for (PetscInt repeats = 0; imexp->ok; repeats++) {
    PetscCall(IMEXPEvaluate(ts, piece->t + piece->h, imexp->end, f));
    if (!imexp->ok) break;
    PetscCall(VecAYPX(misfit, -1, f));
    PetscCall(EstimateEffect(ts, piece->h, repeats ? change : imexp->estimate, misfit, allowance / adams->misfitGain, &estimate, &ownShare));
    if (adams->misfitGain * estimate <= allowance) break;
    PetscCall(AdamsCorrectMisfit(ts, piece, allowance / 2, misfit, change));
    if (!imexp->ok) break;
    PetscCall(IMEXPNorm(ts, change, &size));
    adams->misfitGain = PetscMax((size + allowance / 2) / estimate, PETSC_MACHINE_EPSILON);
    if (size <= allowance) break;
    const PetscReal rate  = size / PetscMax(before, ADAMS_NEGLIGIBLE);
    const PetscBool stuck = (PetscBool)(repeats == MAX_REPEATS || !(rate <= (repeats ? SLOWEST_RATE : 1)));

    adams->untilReview = 0;
    if (repeats || stuck) imexp->audits.suspicion = PETSC_TRUE;
    if (stuck) {
      if (size > TOLERABLE_NOISE) *strain = PetscMax(2, size / allowance);
      break;
    }
    if (size > TOLERABLE_NOISE) *strain = PetscMax(*strain, PetscMin(1, 2 * rate / SLOWEST_RATE));
    before = size;
    adams->repeatedCorrections++;
    PetscCall(VecAXPY(imexp->end, 1, change));
    PetscCall(VecAXPY(imexp->estimate, 1, change));
    PetscCall(IMEXPNorm(ts, imexp->estimate, &piece->size));
    PetscCall(IMEXPMultiplyJacobian(ts, change, 1, (PetscScalar[]){1}, &f, misfit));
  }
  *strain = PetscMax(*strain, StrainOfOwnShare(imexp, adams, ownShare));
  PetscFunctionReturn(PETSC_SUCCESS);
}
