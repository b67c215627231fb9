/* The error of a step, and the choice of order */
#include "ts/himexp/adams.h"

/* Steps between two comparisons of orders, each of which reads the whole history */
#define CHOICE_INTERVAL 3
/* From one step to the next, no derivative of a smooth solution grows by this factor */
#define JUMP_GROWTH 8
/* A correction below this part of the tolerance may be noise, and proves no jump */
#define SMALLEST_JUMP 0.05
/* Of the step, from one to the next; a sharper fall is no trend */
#define SHARPEST_TREND 0.5

/* Extrapolation magnifies the noise in the history by about the growth to the power order - 1 */
PetscReal AdamsMaxGrowth(PetscInt order)
{
  return order <= 2 ? 8 : order == 3 ? 4 : 2;
}

/* At a fixed step the smallest error wins; otherwise the longest step. The error does not see multipliers, so of the orders that it does not limit, they get the highest. */
static PetscReal Merit(const IMEXP *imexp, PetscInt order, PetscReal error)
{
  if (!imexp->adaptive) return -error;
  const PetscReal growth = error > 0 ? PetscPowReal(error, -1 / (PetscReal)order) : PETSC_MAX_REAL, limit = AdamsMaxGrowth(ADAMS_MAX_ORDER);

  return imexp->weights.multiplier && growth >= limit ? limit + (PetscReal)order : PetscMin(growth, AdamsMaxGrowth(order));
}

/*
  Moves to a neighbouring order if it is better, and returns the error that the next step should be chosen from.
  An error above the tolerance stands. It need not mean a rejection, which a filtering controller spares, and only a rejection takes a rise back.
*/
static PetscErrorCode ChooseOrder(TS ts, Adams *adams, const Piece *piece, PetscReal *error)
{
  const IMEXP    *imexp  = IMEXPOf(ts);
  const PetscInt  k      = piece->order;
  const PetscBool failed = (PetscBool)(imexp->adaptive && *error > 1);
  PetscReal       best   = Merit(imexp, k, *error), estimate;

  PetscFunctionBegin;
  if (!failed && AdamsDepth(adams) >= AdamsMaxOrder(imexp) && ++adams->sinceChoice < CHOICE_INTERVAL) PetscFunctionReturn(PETSC_SUCCESS);
  adams->sinceChoice = 0;
  for (PetscInt other = k > 2 ? k - 1 : k + 1; other <= PetscMin(k + 1, AdamsMaxOrder(imexp)); other += 2) {
    /* While the history fills up, the order rises on trust, unless a lower one was better or the error sets no limit yet */
    if (other > AdamsDepth(adams)) {
      if (adams->order == k && best < AdamsMaxGrowth(other)) adams->order = other;
      continue;
    }
    PetscCall(AdamsExtrapolationError(ts, imexp->end, 0, other, piece->nodes, &estimate));
    estimate *= AdamsErrorConstant(other, piece->nodes, imexp->split.mass.transient);
    const PetscBool rejects = (PetscBool)(imexp->adaptive && !failed && estimate > 1);

    if (rejects || !(Merit(imexp, other, estimate) > best)) continue;
    best         = Merit(imexp, other, estimate);
    adams->order = other;
    if (!failed) *error = estimate;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The correction that the history alone foretells for this piece at the given order, from the last divided difference of that order */
static PetscErrorCode ForetellCorrection(TS ts, const Piece *piece, PetscInt order, PetscReal *size)
{
  const PetscReal *nodes = piece->nodes;

  PetscFunctionBegin;
  PetscCall(AdamsExtrapolationError(ts, AdamsOf(IMEXPOf(ts))->history[0].u, 1, order, nodes, size));
  for (PetscInt j = 1; j <= order; j++) *size *= (1 - nodes[j]) / -nodes[j + 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the correction is far above what a smooth solution would need. One derivative may pass through zero, so the order below must agree. */
static PetscErrorCode CrossesJump(TS ts, const Piece *piece, PetscBool *crosses)
{
  const PetscInt order = PetscMin(piece->order, AdamsDepth(AdamsOf(IMEXPOf(ts))) - 1);
  PetscReal      foretold;

  PetscFunctionBegin;
  *crosses = PETSC_FALSE;
  if (order < 2 || piece->size < SMALLEST_JUMP) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ForetellCorrection(ts, piece, order, &foretold));
  if (piece->size <= JUMP_GROWTH * foretold) PetscFunctionReturn(PETSC_SUCCESS);
  if (order > 2) PetscCall(ForetellCorrection(ts, piece, order - 1, &foretold));
  *crosses = (PetscBool)(piece->size > foretold);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  One estimate may be small by chance, as a derivative passes through zero; and towards an ignition or a front the step has to shrink again and again.
  So the next step goes by the shorter of the last two that would have met the tolerance. Where those have changed twice the same way, we expect
  the milder change to go on, as Gustafsson does.
*/
static void FollowTrend(TS ts, const Piece *piece, PetscInt order, PetscReal error)
{
  IMEXP     *imexp = IMEXPOf(ts);
  PetscReal *reach = AdamsOf(imexp)->reach;

  reach[0] = error > 0 && error <= 1 ? piece->h * PetscPowReal(error, -1 / (PetscReal)order) : 0;
  if (!(reach[0] > 0 && reach[1] > 0 && reach[2] > 0)) return;
  const PetscReal last = reach[0] / reach[1], before = reach[1] / reach[2];
  const PetscReal trend = PetscClipInterval(1, PetscMin(last, before), PetscMax(last, before));

  imexp->maxGrowth = PetscMin(imexp->maxGrowth, PetscMax(trend, SHARPEST_TREND) * PetscMin(ts->adapt->safety * reach[0], reach[1]) / ts->time_step);
}

/*
  Raises the error of the attempt to that of this piece, and chooses the next order and the limit on growth.

  The error constant holds for a smooth f only. Across a jump or a kink the whole correction counts, and falls only in proportion to the step.
  The steps then close in on that time, at the order that they had, and one crosses it within the tolerance. The history before it is dropped.
*/
PetscErrorCode AdamsControl(TS ts, const Piece *piece)
{
  IMEXP          *imexp   = IMEXPOf(ts);
  Adams          *adams   = AdamsOf(imexp);
  const PetscReal end     = piece->t + piece->h;
  PetscReal       error   = 0;
  PetscBool       crosses = PETSC_FALSE;
  PetscInt        order   = piece->order;

  PetscFunctionBegin;
  /* The correction of the very first piece is its whole increment. The second piece checks both, and cannot know that f is smooth. */
  adams->lastSize = order > 1 ? piece->size : PetscMin(piece->size, 1);
  if (order > 1) error = piece->size * (adams->count > 2 ? AdamsErrorConstant(order, piece->nodes, imexp->split.mass.transient) : 1);
  else adams->order = 2;
  /* The steps of a linearised equation follow another's, and where those shrink the error constant is small enough to hide any jump */
  if (imexp->adaptive && ((imexp->isLinear ? piece->size : error) > 1 || piece->t < adams->jumpBefore)) PetscCall(CrossesJump(ts, piece, &crosses));
  if (crosses) {
    error              = piece->size;
    order              = 1;
    adams->jumpBefore  = end;
    adams->crossedJump = PETSC_TRUE;
  } else if (order > 1) {
    PetscCall(ChooseOrder(ts, adams, piece, &error));
    /* The error constant is that of a linear equation. What J has missed enters by one point, and so with a large part wrong. */
    if (piece->nslopes && !SplitIsKept(&imexp->split)) error = PetscMax(error, piece->missed / 2);
    if (error <= 1) order = adams->order;
  }
  imexp->maxGrowth = PetscMax(1, AdamsMaxGrowth(adams->order) * piece->h / ts->time_step);
  /* The jump may have been a steep but smooth front, which is behind us; so the step may grow, up to a bisection of what is left */
  if (end < adams->jumpBefore) imexp->maxGrowth = PetscClipInterval((adams->jumpBefore - end) / (2 * ts->time_step), 1, imexp->maxGrowth);
  /* The error says nothing of what made a longer step fail */
  if (imexp->adaptive && imexp->failures) imexp->maxGrowth = 1;
  if (imexp->adaptive) FollowTrend(ts, piece, order, crosses ? 0 : error);
  if (!imexp->adaptive || error <= imexp->error) PetscFunctionReturn(PETSC_SUCCESS);
  imexp->error      = error;
  imexp->errorOrder = order;
  PetscFunctionReturn(PETSC_SUCCESS);
}
