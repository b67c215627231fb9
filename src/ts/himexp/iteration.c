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
/* As an error, this shortens the step severalfold */
#define STRAIN_OF_STALL 16
/* The ratio of their error constants, at orders 4 to 7 */
#define BDF_OVER_ADAMS 4
/* Factors for each step */
#define NOISE_DECAY      0.95
#define BOUND_FORGETTING 1.25

/*
  The rounding in a differenced J breaks the linear invariants of f, by a share of the last correction that was applied, and that error
  does not decay with its species. So this is the largest correction, in tolerances, that may be the last.
*/
static PetscReal LargestLastCorrection(const IMEXP *imexp)
{
  return SplitIsDifferenced(&imexp->split) ? PetscMax(imexp->weights.lastingShare / DIFFERENCE_SIZE, DIFFERENCE_SIZE) : PETSC_MAX_REAL;
}

/* The largest ratio of an effect to its unknown, or to the noise if that is larger. With `weighed` the effects are in tolerances. */
static PetscErrorCode LargestOwnShare(TS ts, Vec effect, PetscBool weighed, PetscReal *share)
{
  const IMEXP       *imexp     = IMEXPOf(ts);
  const Adams       *adams     = AdamsOf(imexp);
  const Vec          inputs[4] = {effect, imexp->end, adams->history[0].u, imexp->weights.weight};
  const PetscScalar *array[4];
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(effect, &n));
  for (PetscInt i = 0; i < 4; i++) PetscCall(VecGetArrayRead(inputs[i], &array[i]));
  *share = ActiveLoops()->largestShare(n, array[0], weighed, array[1], array[2], array[3], adams->noise);
  for (PetscInt i = 0; i < 4; i++) PetscCall(VecRestoreArrayRead(inputs[i], &array[i]));
  CompatAllreduce(share, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a misfit does to the result */
typedef struct {
  PetscReal bound;    /* in tolerances, if nothing damped it */
  PetscReal estimate; /* with the stiffness of each row */
  PetscReal strain;   /* above 1 if it moves an unknown by too much of itself */
  PetscBool stalls;   /* the correction has left too much of the residual */
} Effect;

/* f at the result; `misfit` holds what was expected of it, and gets the difference, whose weighted 2-norm is returned */
static PetscErrorCode EvaluateMisfit(TS ts, PetscReal t, Vec f, Vec misfit, PetscReal *norm)
{
  IMEXP      *imexp = IMEXPOf(ts);
  PetscScalar c[2], results[SWEEP_DOTS];
  Vec         z[2];
  FusedPass   pass = {.c = c, .z = z, .y = f, .sum = misfit, .sumc = {-1, 1, 0}, .weight = imexp->weights.ofError ? imexp->weights.ofError : imexp->weights.weight};

  PetscFunctionBegin;
  PetscCall(SplitEvaluateParts(&imexp->split, t, imexp->end, NULL));
  SplitForEachPart(&imexp->split, part)
  {
    c[pass.nz]   = PartSign(part);
    z[pass.nz++] = part->value;
  }
  PetscCall(FusedRun(&imexp->vectors, &pass, results));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), SWEEP_DOTS, results));
  *norm = PetscSqrtReal(PetscRealPart(results[SWEEP_SUM_NORM]));
  IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(*norm), FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  For the misfit along the given move. The bound serves alone if it is below `enough`.
  From far up an exponential, each step of Newton's method is short and leaves 1/e of the residual, so the residual itself must fall.
*/
static PetscErrorCode EstimateEffect(TS ts, PetscReal h, Vec move, Vec misfit, PetscReal norm, PetscReal enough, Effect *effect)
{
  IMEXP    *imexp   = IMEXPOf(ts);
  Vec       product = imexp->work[WORK_PRODUCT], weighed = imexp->work[WORK_MOMENTUM];
  Undamped  undamped = {.noise = AdamsOf(imexp)->noise};
  PetscReal share    = PETSC_MAX_REAL;

  PetscFunctionBegin;
  *effect = (Effect){0};
  if (!imexp->split.mass.M) {
    effect->estimate = effect->bound = LAST_WEIGHT * h * norm / imexp->weights.unit;
    if (effect->bound <= PetscMin(enough, 1)) PetscCall(LargestOwnShare(ts, misfit, PETSC_FALSE, &share));
    if (share < OWN_SHARE / (LAST_WEIGHT * h)) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(IMEXPMultiplyJacobian(ts, move, 0, NULL, NULL, product));
  PetscCall(VecCopy(misfit, weighed));
  PetscCall(SplitWeighMisfit(&imexp->split, LAST_WEIGHT * h, move, product, weighed, &undamped));
  PetscCall(VecNorm(weighed, ts->adapt->wnormtype, &effect->estimate));
  PetscCall(LargestOwnShare(ts, weighed, PETSC_TRUE, &share));
  effect->estimate /= imexp->weights.unit;
  effect->bound  = undamped.misfit / imexp->weights.unit;
  effect->strain = share / OWN_SHARE;
  effect->stalls = (PetscBool)(undamped.aboveNoise > PetscMax(imexp->weights.unit, undamped.linear * SLOWEST_RATE / 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Curvature fades with the step. What far shorter steps have not cured is noise, which then hides that much more for a while. */
static void UpdateNoise(const IMEXP *imexp, Adams *adams, PetscReal strain)
{
  if (strain <= 1) adams->noise = PetscMax(ADAMS_NEGLIGIBLE, NOISE_DECAY * adams->noise);
  else if (imexp->rejections >= REJECTIONS_BEFORE_RESTART) adams->noise *= 4 * strain;
}

/* Stiff rows need not damp a misfit, which may lie in a soft direction of the same rows. So the bound must agree, by what it last proved to be worth. */
static PetscReal ExpectedEffect(const Adams *adams, const Effect *effect)
{
  return PetscMax(adams->estimateGain * effect->estimate, adams->boundGain * effect->bound);
}

static PetscBool IsTolerable(const Adams *adams, const Effect *effect, PetscReal allowance)
{
  return (PetscBool)(!PetscIsInfOrNanReal(effect->estimate) && ExpectedEffect(adams, effect) <= allowance && effect->strain <= 1);
}

/* The true effect has the given size, to within `doubt` */
static void RecordGains(Adams *adams, const Effect *effect, PetscReal size, PetscReal doubt)
{
  size = PetscMax(size + doubt, ADAMS_NEGLIGIBLE * ADAMS_NEGLIGIBLE);
  if (effect->estimate > 0) adams->estimateGain = size / effect->estimate;
  if (effect->bound > 0) adams->boundGain = PetscMin(1, size / effect->bound);
}

/* What counted as constant may have changed */
static void DoubtJacobians(IMEXP *imexp)
{
  AdamsOf(imexp)->untilReview = 0;
  SplitForEachPart(&imexp->split, part) BlocksDoubt(&part->blocks);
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
  const PetscReal largestLast = LargestLastCorrection(imexp), allowance = PetscMin(PetscMin(2 * AdamsNoiseLevel(piece->size, piece->order), 0.5), largestLast);
  PetscReal       before = piece->size, size;
  Effect          effect = {0};

  PetscFunctionBegin;
  *strain = 0;
  /* What was measured in earlier steps holds less and less */
  if (adams->estimateGain < 1) adams->estimateGain = PetscMin(1, 2 * adams->estimateGain);
  adams->boundGain = PetscMin(1, BOUND_FORGETTING * adams->boundGain);
  for (PetscInt repeats = 0; imexp->ok; repeats++) {
    PetscCall(EvaluateMisfit(ts, piece->t + piece->h, f, misfit, &size));
    if (!imexp->ok) break;
    PetscCall(EstimateEffect(ts, piece->h, repeats ? change : imexp->estimate, misfit, size, allowance / PetscMax(adams->estimateGain, adams->boundGain), &effect));
    if (!repeats) piece->undampedMisfit = effect.bound;
    if (!repeats) imexp->audits.misfitShare = piece->size > 0 ? effect.estimate / piece->size : 0;
    if (!repeats) PetscCall(AdamsMeasureDrift(ts, piece, ExpectedEffect(adams, &effect), IsTolerable(adams, &effect, allowance)));
    if (!repeats && effect.stalls) {
      effect.strain           = STRAIN_OF_STALL;
      adams->sinceRepeat      = 0;
      imexp->audits.suspicion = PETSC_TRUE;
      break;
    }
    const PetscBool keepsInvariants = (PetscBool)(before <= largestLast);

    if (keepsInvariants && IsTolerable(adams, &effect, allowance)) break;
    /* An unknown that the misfit moves by much of itself is corrected, however small that is */
    const PetscReal wanted = effect.strain > 1 ? PetscMin(allowance, effect.estimate / 2) : allowance;

    PetscCall(AdamsCorrectMisfit(ts, piece, wanted / 2, misfit, change));
    if (!imexp->ok) break;
    PetscCall(IMEXPNorm(ts, change, &size));
    RecordGains(adams, &effect, size, PetscMin(wanted / 2, PetscMax(size, effect.estimate)));
    const PetscBool isSmall = (PetscBool)(size <= allowance && (effect.strain <= 1 || repeats));

    if (keepsInvariants && isSmall) break;
    const PetscReal rate  = size / PetscMax(before, ADAMS_NEGLIGIBLE);
    const PetscBool stuck = (PetscBool)(repeats == MAX_REPEATS || !(rate <= (repeats ? SLOWEST_RATE : 1)));

    if (size > allowance && !SplitIsKept(&imexp->split)) DoubtJacobians(imexp);
    if (repeats || stuck) imexp->audits.suspicion = PETSC_TRUE;
    if (stuck) {
      if (size > TOLERABLE_NOISE) *strain = PetscMax(2, size / allowance);
      break;
    }
    if (size > TOLERABLE_NOISE) *strain = PetscMax(*strain, PetscMin(1, 2 * rate / SLOWEST_RATE));
    before = size;
    adams->repeatedCorrections++;
    adams->sinceRepeat = 0;
    PetscCall(VecAXPY(imexp->end, 1, change));
    PetscCall(VecAXPY(imexp->estimate, 1, change));
    PetscCall(IMEXPNorm(ts, imexp->estimate, &piece->size));
    PetscCall(IMEXPMultiplyJacobian(ts, change, 1, (PetscScalar[]){1}, &f, misfit));
  }
  *strain = PetscMax(*strain, effect.strain);
  if (SplitIsKept(&imexp->split)) {
    imexp->audits.outdated = (PetscBool)(*strain > 1);
    if (*strain <= 1) *strain = 0;
  } else UpdateNoise(imexp, adams, effect.strain);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Where J was stiff, a stored f holds the small error of its solution many times over. That is harmless while J stays so, but once it has
  softened, the formula takes it for a slope, and the correction is no longer the smooth one that the error constant is for.
  So after steps in which J changed fast, the result is also held against the BDF formula, which reads no stored f.

  A predictor off the slow manifold can also give J a stiffness that the solution lacks, as a stretched spring resists a sideways move.
  That damps the correction, the misfit and this comparison alike. So where a step has relied on damping, the comparison takes J at the result.
*/
PetscErrorCode AdamsCompareWithBDF(TS ts, const Piece *piece, Vec f, PetscReal *strain)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Vec       slope = imexp->work[WORK_PRODUCT], residual = imexp->work[WORK_MISFIT], change = imexp->work[WORK_CHANGE];
  PetscReal rate = 0, size;

  PetscFunctionBegin;
  const PetscBool reliesOnDamping = (PetscBool)(piece->undampedMisfit > 1), changesFast = (PetscBool)(AdamsOf(imexp)->sinceRepeat <= piece->order);

  if (!imexp->ok || *strain > 1) PetscFunctionReturn(PETSC_SUCCESS);
  if (!reliesOnDamping && !changesFast) PetscFunctionReturn(PETSC_SUCCESS);
  if (reliesOnDamping) PetscCall(AdamsLinearizeAtResult(ts, piece));
  for (PetscInt j = 1; j <= piece->order; j++) rate += 1 / (piece->h * (1 - piece->nodes[j]));
  PetscCall(VecWAXPY(slope, rate, imexp->estimate, imexp->work[WORK_VELOCITY]));
  if (imexp->split.mass.M) PetscCall(IMEXPMultiplyMass(ts, slope, change));
  PetscCall(VecWAXPY(residual, -1, imexp->split.mass.M ? change : slope, f));
  PetscCall(AdamsCorrectMisfit(ts, piece, 1, residual, change));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, change, &size));
  *strain = PetscMax(*strain, size / BDF_OVER_ADAMS);
  PetscFunctionReturn(PETSC_SUCCESS);
}
