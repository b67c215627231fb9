/* The errors of a step, and the choice of order */
#include "ts/himexp/adams.h"

/* Steps between two comparisons of orders, each of which reads the whole history */
#define CHOICE_INTERVAL 3
/* The nonlinearity is measured at least this often, and whenever it is expected to use more than this part of its allowance */
#define REMAINDER_INTERVAL 6
#define REMAINDER_CONCERN  0.05
/* Once the start is over, an estimate this far above the tolerance does not come from a smooth change */
#define JUMP_ERROR 20
/* Near a suspected jump, a correction that has grown by this factor has crossed it */
#define JUMP_GROWTH 3
/* About the weight of the new point in an implicit Adams formula */
#define LAST_WEIGHT     0.3
#define MAX_CORRECTIONS 10

/*
  The next predictor magnifies an error in the new solution by up to 2^k. This is the part of the tolerance at which that
  stays below the correction itself. It matters for a species so dilute that the absolute tolerance does not see it.
*/
PetscReal AdamsNoiseLevel(const Adams *adams, PetscInt k)
{
  return k < 2 ? 1e-2 : PetscClipInterval(adams->correction / (PetscReal)(2 << k), 1e-4, 1);
}

/* The estimate that the step just computed would have had at order k */
static PetscErrorCode ErrorAtOrder(TS ts, const Adams *adams, PetscInt k, const PetscReal nodes[], PetscReal *error)
{
  PetscReal   value[ADAMS_MAX_ORDER];
  PetscScalar c[ADAMS_MAX_ORDER + 1] = {1};
  Vec         z[ADAMS_MAX_ORDER + 1] = {IMEXPOf(ts)->end};

  PetscFunctionBegin;
  LagrangeBasis(k, nodes + 1, 1, value, NULL);
  for (PetscInt j = 0; j < k; j++) {
    c[j + 1] = -value[j];
    z[j + 1] = adams->history[j].u;
  }
  PetscCall(IMEXPWeightedNorm(ts, k + 1, c, z, error));
  *error *= AdamsErrorConstant(k, nodes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves to a neighbouring order if it allows a longer step, and returns the error that the next step should be chosen from */
static PetscErrorCode ChooseOrder(TS ts, Adams *adams, const PetscReal nodes[], PetscReal *error)
{
  const IMEXP    *imexp  = IMEXPOf(ts);
  const PetscInt  k      = adams->order;
  const PetscBool failed = (PetscBool)(imexp->adaptive && *error > 1);
  /* At a fixed step, the smallest error wins; otherwise, the longest step */
  PetscReal best = imexp->adaptive ? PetscPowReal(*error, 1 / (PetscReal)k) : *error;

  PetscFunctionBegin;
  if (!failed && adams->count >= imexp->maxOrder && ++adams->sinceChoice < CHOICE_INTERVAL) PetscFunctionReturn(PETSC_SUCCESS);
  adams->sinceChoice = 0;
  for (PetscInt other = k - 1; other <= k + 1; other += 2) {
    PetscReal estimate, merit;

    if (other < 2 || other > imexp->maxOrder || (other > k && failed)) continue;
    /* While the history fills up, the order rises on trust, unless a lower one was better */
    if (other > adams->count) {
      if (adams->order == k && !imexp->rejections) adams->order = other;
      continue;
    }
    PetscCall(ErrorAtOrder(ts, adams, other, nodes, &estimate));
    merit = (imexp->adaptive ? PetscPowReal(estimate, 1 / (PetscReal)other) : estimate);
    if (!(merit < best) || (imexp->adaptive && !failed && estimate > 1)) continue;
    best         = merit;
    adams->order = other;
    if (!failed) *error = estimate;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the error of the attempt to that of this piece, and chooses the next order */
PetscErrorCode AdamsEstimateError(TS ts, PetscReal t, PetscReal h, const PetscReal nodes[])
{
  IMEXP            *imexp = IMEXPOf(ts);
  Adams            *adams = AdamsOf(imexp);
  const PetscInt    k     = adams->order;
  const PetscScalar one   = 1;
  PetscReal         error = 0;

  PetscFunctionBegin;
  PetscCall(IMEXPWeightedNorm(ts, 1, &one, &imexp->work[WORK_CORRECTION], &adams->correction));
  /* The correction of the very first piece is its whole increment, and the second piece checks both */
  if (k > 1) {
    const PetscReal constant = AdamsErrorConstant(k, nodes);

    error = adams->correction * constant;
    /* The constant holds for a smooth f only. Across a jump, which shows as a sudden large error, much of the correction is wrong. */
    if (imexp->adaptive && adams->count > 3 && error > JUMP_ERROR) adams->roughUntil = PetscMax(adams->roughUntil, t + h);
    if (t < adams->roughUntil && adams->correction > JUMP_GROWTH * adams->smoothRate * h) {
      error        = adams->correction * PetscMax(constant, LAST_WEIGHT);
      adams->order = PetscMax(k - 1, 2);
    } else {
      if (error <= 1 && t >= adams->roughUntil) adams->smoothRate = adams->correction / h;
      PetscCall(ChooseOrder(ts, adams, nodes, &error));
    }
  } else {
    adams->order      = 2;
    adams->correction = PetscMin(adams->correction, 1);
  }
  if (imexp->adaptive && !(error <= imexp->error)) {
    imexp->error      = error;
    imexp->errorOrder = error > 1 ? k : adams->order;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* About |e| / |(M / (0.3 h) - J) e|: how much of a remainder reaches the result. f is still the linearised one. */
static PetscErrorCode MeasureResponse(TS ts, PetscReal h, Vec f, PetscReal *response)
{
  IMEXP          *imexp = IMEXPOf(ts);
  const PetscReal size  = AdamsOf(imexp)->correction;
  PetscScalar     c[4];
  Vec             z[4];
  const PetscInt  n = AdamsFunctionTerms(imexp, c, z);
  PetscReal       linear, inertia = size;

  PetscFunctionBegin;
  c[n] = -1;
  z[n] = f;
  PetscCall(IMEXPWeightedNorm(ts, n + 1, c, z, &linear));
  if (imexp->split.mass.M) {
    PetscCall(IMEXPMultiplyMass(imexp->split.ts, imexp->work[WORK_CORRECTION], imexp->work[WORK_SPARE]));
    PetscCall(IMEXPWeightedNorm(ts, 1, (PetscScalar[]){1}, &imexp->work[WORK_SPARE], &inertia));
  }
  *response = inertia + linear > 0 ? size / (inertia / (LAST_WEIGHT * h) + linear) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The step linearised f once, and so missed the remainder f(p + e) - f(p) - J e. This measures it, and makes f the true value.
  A smaller step is the first cure. It does not help if J is only approximate on stiff rows, so from the second retry on, and for as long
  as that stays necessary, the correction is repeated as in Newton's method.
*/
PetscErrorCode AdamsCheckRemainder(TS ts, PetscReal t, PetscReal h, Vec f)
{
  IMEXP          *imexp     = IMEXPOf(ts);
  Adams          *adams     = AdamsOf(imexp);
  const PetscReal allowance = AdamsNoiseLevel(adams, imexp->order), size = adams->correction;
  const PetscBool mayRepeat = (PetscBool)(imexp->rejections >= 2 || adams->iterated);
  Vec             remainder = imexp->work[WORK_REMAINDER];
  PetscReal       response = 0, error = size, before;

  PetscFunctionBegin;
  if (!imexp->adaptive || imexp->error > 1 || imexp->order < 2 || size == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (adams->count > 3 && !imexp->rejections && !mayRepeat && adams->curvature * size * size < REMAINDER_CONCERN * allowance && ++adams->sinceRemainder < REMAINDER_INTERVAL)
    PetscFunctionReturn(PETSC_SUCCESS);
  adams->sinceRemainder = 0;
  PetscCall(MeasureResponse(ts, h, f, &response));
  for (PetscInt count = 1; imexp->ok; count++) {
    before = error;
    PetscCall(VecCopy(f, remainder));
    PetscCall(AdamsEvaluate(imexp, t, f));
    PetscCall(IMEXPWeightedNorm(ts, 2, (PetscScalar[]){1, -1}, (Vec[]){f, remainder}, &error));
    IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(error), FAILURE_NAN);
    error *= response;
    if (count == 1) adams->curvature = error / (size * size);
    adams->iterated = (PetscBool)(count > 1);
    if (!mayRepeat || error <= allowance / 4 || !(error < 0.8 * before) || count == MAX_CORRECTIONS) break;
    PetscCall(VecAYPX(remainder, -1, f));
    PetscCall(AdamsCorrectAgain(ts, h, remainder, f));
  }
  /* What an iteration leaves says nothing about the step size */
  if (imexp->ok && (!adams->iterated || error > allowance)) imexp->error = PetscMax(imexp->error, error / allowance);
  PetscFunctionReturn(PETSC_SUCCESS);
}
