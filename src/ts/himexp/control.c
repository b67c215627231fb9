/* The errors of a step, and the choice of order */
#include "ts/himexp/adams.h"

/* Steps between two comparisons of orders, each of which reads the whole history */
#define CHOICE_INTERVAL 3
/* The nonlinearity is measured at least this often, and whenever it is expected to use more than this part of its allowance */
#define REMAINDER_INTERVAL 6
#define REMAINDER_CONCERN  0.05
/* About the weight of the new point in an implicit Adams formula */
#define LAST_WEIGHT 0.3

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
PetscErrorCode AdamsEstimateError(TS ts, const PetscReal nodes[])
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
    error = adams->correction * AdamsErrorConstant(k, nodes);
    PetscCall(ChooseOrder(ts, adams, nodes, &error));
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

/*
  The step linearised f once, so it missed r = f(p + e) - f(p) - J e. That costs about (M / (0.3 h) - J)^-1 r,
  whose size we take from how M and J act on e. The true f then replaces the linearised one in the history.
*/
PetscErrorCode AdamsCheckRemainder(TS ts, PetscReal t, PetscReal h)
{
  IMEXP          *imexp     = IMEXPOf(ts);
  Adams          *adams     = AdamsOf(imexp);
  const PetscReal allowance = AdamsNoiseLevel(adams, adams->orderUsed), size = adams->correction;
  PetscScalar     c[4];
  Vec             z[4], f = adams->history[0].f;
  const PetscInt  n = AdamsFunctionTerms(imexp, c, z);
  PetscReal       linear, remainder, inertia = size;

  PetscFunctionBegin;
  if (!imexp->adaptive || imexp->error > 1 || adams->orderUsed < 2) PetscFunctionReturn(PETSC_SUCCESS);
  if (adams->count > 4 && !imexp->rejections && adams->curvature * size * size < REMAINDER_CONCERN * allowance && ++adams->sinceRemainder < REMAINDER_INTERVAL) PetscFunctionReturn(PETSC_SUCCESS);
  adams->sinceRemainder = 0;
  c[n]                  = -1;
  z[n]                  = f;
  PetscCall(IMEXPWeightedNorm(ts, n + 1, c, z, &linear));
  PetscCall(SplitEvaluateParts(&imexp->split, t, imexp->end, imexp->work[WORK_VELOCITY]));
  PetscCall(IMEXPWeightedNorm(ts, n + 1, c, z, &remainder));
  IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(remainder), FAILURE_NAN);
  PetscCall(FusedRun(&imexp->vectors, &(FusedPass){.nz = n, .c = c, .z = z, .y = f}, NULL));
  if (imexp->split.mass.M) {
    PetscCall(PhiMassMultiply(imexp->phi, imexp->work[WORK_CORRECTION], imexp->work[WORK_SPARE]));
    PetscCall(IMEXPWeightedNorm(ts, 1, (PetscScalar[]){1}, &imexp->work[WORK_SPARE], &inertia));
  }
  if (!imexp->ok || !(inertia + linear > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal error = remainder * size / (inertia / (LAST_WEIGHT * h) + linear);

  adams->curvature = error / (size * size);
  imexp->error     = PetscMax(imexp->error, error / allowance);
  PetscFunctionReturn(PETSC_SUCCESS);
}
