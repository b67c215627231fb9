/* The past solutions, and what is read off them */
#include "ts/himexp/adams.h"

/* More pieces are those of a start, whose times are too uneven for one polynomial */
#define MOST_INTERPOLATED_PIECES 3

PetscErrorCode AdamsReset(TS ts)
{
  Adams *adams = AdamsOf(IMEXPOf(ts));

  PetscFunctionBegin;
  for (PetscInt j = 0; j < ADAMS_CAPACITY; j++) {
    PetscCall(VecDestroy(&adams->history[j].u));
    PetscCall(VecDestroy(&adams->history[j].f));
    PetscCall(VecDestroy(&adams->history[j].Mu));
  }
  for (PetscInt k = 0; k < ADAMS_DEGREE + 2; k++) PetscCall(VecDestroy(&adams->b[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives up the oldest point if the history is full, and returns the vector for f of the next one */
PetscErrorCode AdamsReserve(IMEXP *imexp, Vec *f)
{
  Adams *adams = AdamsOf(imexp);
  Point *point;

  PetscFunctionBegin;
  adams->count = PetscMin(adams->count, imexp->maxOrder);
  point        = &adams->history[adams->count];
  if (!point->u) PetscCall(VecDuplicateAligned(imexp->start, &point->u));
  if (!point->f) PetscCall(VecDuplicateAligned(imexp->start, &point->f));
  if (!point->Mu && imexp->split.mass.M) PetscCall(VecDuplicateAligned(imexp->start, &point->Mu));
  *f = point->f;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes the reserved point with the solution u, and makes it the newest */
PetscErrorCode AdamsPush(TS ts, Vec u, PetscReal h)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = AdamsOf(imexp);
  Point  point = adams->history[adams->count];

  PetscFunctionBegin;
  point.h = h;
  PetscCall(VecCopy(u, point.u));
  /* After a correction the PhiSolver has M in its fast layout */
  if (imexp->split.mass.M) PetscCall(adams->count ? IMEXPMultiplyMass(ts, u, point.Mu) : MassMultiply(&imexp->split.mass, u, point.Mu));
  PetscCall(PetscArraymove(adams->history + 1, adams->history, adams->count));
  adams->history[0] = point;
  adams->count++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Pop(Adams *adams)
{
  const Point newest = adams->history[0];

  PetscFunctionBegin;
  PetscCall(PetscArraymove(adams->history, adams->history + 1, --adams->count));
  adams->history[adams->count] = newest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* nodes[0] = 1 is the end of a step of length h, and the times of the history follow */
void AdamsGetNodes(const Adams *adams, PetscReal h, PetscReal nodes[])
{
  nodes[0] = 1;
  nodes[1] = 0;
  for (PetscInt j = 1; j < adams->count; j++) nodes[j + 1] = nodes[j] - adams->history[j - 1].h / h;
}

/* How far u, which belongs to nodes[first], lies from the polynomial through the n points before it, in tolerances */
PetscErrorCode AdamsExtrapolationError(TS ts, Vec u, PetscInt first, PetscInt n, const PetscReal nodes[], PetscReal *error)
{
  const Adams *adams = AdamsOf(IMEXPOf(ts));
  PetscReal    value[ADAMS_MAX_ORDER];
  PetscScalar  c[ADAMS_MAX_ORDER + 1] = {1};
  Vec          z[ADAMS_MAX_ORDER + 1] = {u};

  PetscFunctionBegin;
  LagrangeBasis(n, nodes + first + 1, nodes[first], value, NULL);
  for (PetscInt j = 0; j < n; j++) {
    c[j + 1] = -value[j];
    z[j + 1] = adams->history[first + j].u;
  }
  PetscCall(IMEXPNormOfType(ts, ts->adapt->wnormtype, n + 1, c, z, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdamsConclude(TS ts, PetscBool keep)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = AdamsOf(imexp);

  PetscFunctionBegin;
  if (keep) {
    adams->stepsOfOrder[imexp->order]++;
    adams->reach[2] = adams->reach[1];
    adams->reach[1] = adams->reach[0];
    adams->sinceRepeat++;
    adams->jumps += adams->crossedJump;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* A step that is undone, as in the search for an event, shows no trend and replaces no suspect point */
  if (imexp->hasStep) {
    adams->reach[1]    = 0;
    adams->sinceRepeat = PetscMax(adams->sinceRepeat - 1, 0);
  }
  adams->crossedJump = PETSC_FALSE;
  /* Many pieces may have pushed the start of the step out of the history */
  if (adams->pushed >= adams->count) adams->count = 0;
  for (; adams->pushed > 0 && adams->count; adams->pushed--) PetscCall(Pop(adams));
  adams->pushed = 0;
  adams->order  = PetscMin(adams->order, adams->orderBefore);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The polynomial through the solutions that the step used and made, if the history still holds all of the step */
PetscErrorCode AdamsInterpolate(TS ts, PetscReal t, Vec u, PetscBool *done)
{
  const IMEXP    *imexp = IMEXPOf(ts);
  const Adams    *adams = AdamsOf(imexp);
  const PetscInt  n     = PetscMin(adams->count, PetscMax(imexp->order, adams->pushed) + 1);
  const PetscReal h     = imexp->endTime - imexp->startTime;
  PetscReal       nodes[ADAMS_CAPACITY + 1], value[ADAMS_CAPACITY];
  Vec             past[ADAMS_CAPACITY];

  PetscFunctionBegin;
  *done = (PetscBool)(adams->pushed <= MOST_INTERPOLATED_PIECES && adams->pushed < n);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  AdamsGetNodes(adams, h, nodes);
  LagrangeBasis(n, nodes + 1, (t - imexp->endTime) / h, value, NULL);
  for (PetscInt j = 0; j < n; j++) past[j] = adams->history[j].u;
  value[0] = 1;
  PetscCall(FusedTransformAbout(n, past, 0, 1, &u, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
