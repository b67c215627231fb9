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
    PetscCall(VecDestroy(&adams->history[j].v));
  }
  for (PetscInt k = 0; k <= ADAMS_DEGREE; k++) PetscCall(VecDestroy(&adams->input[k]));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecDestroy(&adams->saved[k]));
    PetscCall(VecDestroy(&adams->point[k]));
  }
  PetscCall(VecDestroy(&adams->lastChange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates it if it does not exist yet */
PetscErrorCode AdamsGetVector(const IMEXP *imexp, Vec *v)
{
  PetscFunctionBegin;
  if (!*v) PetscCall(VecDuplicateAligned(imexp->start, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Exchange(IMEXP *imexp, Vec *kept, PetscInt place)
{
  Vec work = imexp->work[place];

  PetscFunctionBegin;
  PetscCall(AdamsGetVector(imexp, kept));
  imexp->work[place] = *kept;
  *kept              = work;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes u the newest point, whose slope, if it has one, is in the work vectors. The oldest is given up if the history is full. */
PetscErrorCode AdamsPush(TS ts, Vec u, PetscReal h, PetscBool hasSlope)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = AdamsOf(imexp);

  PetscFunctionBegin;
  adams->count = PetscMin(adams->count, imexp->maxOrder);
  Point point  = adams->history[adams->count];

  point.h        = h;
  point.hasSlope = hasSlope;
  PetscCall(AdamsGetVector(imexp, &point.u));
  PetscCall(AdamsGetVector(imexp, &point.v));
  if (!imexp->split.mass.transient) PetscCall(Exchange(imexp, &point.v, WORK_SLOPE));
  PetscCall(PetscArraymove(adams->history + 1, adams->history, adams->count));
  adams->history[0] = point;
  adams->count++;
  PetscCall(VecCopy(u, point.u));
  if (imexp->split.mass.transient) PetscCall(TSComputeTransientVariable(ts, u, point.v));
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

/* The application has changed the solution. If only in its multipliers, as by the mean of a pressure, the history moves with it. */
PetscErrorCode AdamsAbsorb(TS ts, PetscBool *absorbed)
{
  IMEXP       *imexp  = IMEXPOf(ts);
  const Adams *adams  = AdamsOf(imexp);
  Vec          change = imexp->estimate;
  PetscReal    size;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(change, -1, imexp->end, ts->vec_sol));
  PetscCall(IMEXPNorm(ts, change, &size));
  *absorbed = (PetscBool)(size == 0);
  if (!*absorbed) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < adams->count; j++) PetscCall(VecAXPY(adams->history[j].u, 1, change));
  PetscCall(VecCopy(ts->vec_sol, imexp->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdamsConclude(TS ts, PetscBool keep)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = AdamsOf(imexp);

  PetscFunctionBegin;
  if (keep) {
    adams->stepsOfOrder[imexp->order]++;
    adams->reach[2]      = adams->reach[1];
    adams->reach[1]      = adams->reach[0];
    adams->hasLastChange = (PetscBool)!adams->evaluatedEnd;
    if (adams->hasLastChange) PetscCall(Exchange(imexp, &adams->lastChange, WORK_CHANGE));
    adams->jumps += adams->crossedJump;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* A step that is undone, as in the search for an event, shows no trend */
  if (imexp->hasStep) {
    adams->reach[1]      = 0;
    adams->hasLastChange = PETSC_FALSE;
  }
  adams->crossedJump = PETSC_FALSE;
  /* Many pieces may have pushed the start of the step out of the history */
  if (adams->pushed >= adams->count) adams->count = 0;
  for (; adams->pushed > 0 && adams->count; adams->pushed--) PetscCall(Pop(adams));
  adams->pushed = 0;
  adams->order  = PetscMin(adams->order, adams->orderBefore);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The polynomial through the solutions that the step used and made, if the history still holds all of the step.
  If not, and the dense output of the one-step types does not apply, it goes through the start of the step and the newest few.
*/
PetscErrorCode AdamsInterpolate(TS ts, PetscReal t, Vec u, PetscBool *done)
{
  const IMEXP    *imexp = IMEXPOf(ts);
  const Adams    *adams = AdamsOf(imexp);
  const PetscReal h     = imexp->endTime - imexp->startTime;
  PetscInt        n     = PetscMin(adams->count, PetscMax(imexp->order, adams->pushed) + 1);
  PetscReal       nodes[ADAMS_CAPACITY + 2], value[ADAMS_CAPACITY];
  Vec             past[ADAMS_CAPACITY];

  PetscFunctionBegin;
  const PetscBool holdsStep = (PetscBool)(adams->pushed <= MOST_INTERPOLATED_PIECES && adams->pushed < n);

  *done = (PetscBool)(holdsStep || !AdamsIsSemilinear(imexp) || adams->costs.solver != RESOLVENT_AUTO);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  AdamsGetNodes(adams, h, nodes);
  if (!holdsStep) n = PetscMin(PetscMin(adams->count, adams->pushed), MOST_INTERPOLATED_PIECES + 1);
  for (PetscInt j = 0; j < n; j++) past[j] = adams->history[j].u;
  if (!holdsStep) {
    past[n++] = imexp->start;
    nodes[n]  = -1;
  }
  LagrangeBasis(n, nodes + 1, (t - imexp->endTime) / h, value, NULL);
  value[0] = 1;
  PetscCall(FusedTransformAbout(n, past, 0, 1, &u, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
