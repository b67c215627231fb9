/* Cuts a step of the TS into steps of the multistep formula, and starts that formula */
#include "ts/himexp/adams.h"

#define DEFAULT_MAX_ORDER 7
#define MAX_GROWTH        2
/* Steps between two tests of what was found to be constant. A change in between costs step size, and never the right equation. */
#define CHECK_INTERVAL 10

static PetscErrorCode Start(TS ts, Adams *adams)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec    f;

  PetscFunctionBegin;
  adams->count    = 0;
  adams->order    = 1;
  adams->versionM = imexp->split.versionM;
  if (imexp->restart && !imexp->rejections) adams->roughUntil = ts->ptime;
  PetscCall(AdamsReserve(imexp, &f));
  PetscCall(IMEXPEvaluate(ts, ts->ptime, imexp->start, f));
  if (imexp->ok) PetscCall(AdamsPush(imexp, imexp->start, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first steps tell a variable Jacobian from a constant one, and a rejection may be due to a change */
static PetscErrorCode CheckProblem(TS ts, Adams *adams)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (imexp->restart || (imexp->adaptive && imexp->rejections < 2 && ++adams->sinceCheck < CHECK_INTERVAL && adams->count > 4 && !imexp->split.lhs.misses && !imexp->split.rhs.misses))
    PetscFunctionReturn(PETSC_SUCCESS);
  adams->sinceCheck = 0;
  PetscCall(SplitCheck(&imexp->split, ts->ptime, imexp->start, PETSC_FALSE, &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A step that is much longer than the last is taken in pieces. So is the first: in two if it is adaptive, and at a fixed step
  from so small a piece on that the low orders of the start leave no trace.
*/
static PetscErrorCode Attempt_Adams(TS ts, PetscReal h)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Adams    *adams;
  PetscReal done = 0;

  PetscFunctionBegin;
  if (!imexp->data) PetscCall(PetscCalloc(sizeof(Adams), &imexp->data));
  adams         = AdamsOf(imexp);
  adams->pushed = 0;
  PetscCall(CheckProblem(ts, adams));
  if (imexp->restart || !adams->count || adams->versionM != imexp->split.versionM || imexp->rejections >= 4) PetscCall(Start(ts, adams));
  adams->orderBefore = adams->order;
  while (imexp->ok) {
    const PetscReal longest = adams->count == 1 ? h / (imexp->adaptive ? 2 : 1024) : adams->history[0].h * (imexp->adaptive ? 2 * MAX_GROWTH : 1.5);
    const PetscReal pieces = PetscCeilReal((h - done) / longest * (1 - PETSC_SQRT_MACHINE_EPSILON)), piece = (h - done) / pieces;

    PetscCall(AdamsAdvance(ts, ts->ptime + done, piece));
    imexp->maxGrowth = MAX_GROWTH * (adams->order <= 3 ? 2 : 1) * piece / h;
    if (pieces == 1) break;
    done += piece;
  }
  imexp->maxGrowth = PetscMax(imexp->maxGrowth, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Adams(TS ts, PetscViewer viewer)
{
  const IMEXP *imexp = IMEXPOf(ts);
  const Adams *adams = AdamsOf(imexp);

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "exponential multistep method of order 2 to %" PetscInt_FMT ", with phi-functions of J = L + N'\n", imexp->maxOrder));
  for (PetscInt k = 2; adams && k <= ADAMS_MAX_ORDER; k++) {
    if (adams->stepsOfOrder[k]) PetscCall(PetscViewerASCIIPrintf(viewer, "  order %" PetscInt_FMT ": %" PetscInt_FMT " steps\n", k, adams->stepsOfOrder[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_Adams = {.attempt = Attempt_Adams, .conclude = AdamsConclude, .interpolate = AdamsInterpolate, .view = View_Adams, .reset = AdamsReset};

/*MC
  TSHIMEXP - The exponential multistep method of variable order and step; the type to try first

  Options Database Keys:
+ -ts_imexp_max_order <7>                        - the highest order
. -ts_imexp_linearity <detect,constant,variable> - what is known of L
- -ts_phi_type <type>                            - the `PhiSolverType`

  Level: beginner

  Notes:
  A step extrapolates the last k solutions by a polynomial p, evaluates f and J once, at p(t + h), and adds the solution of
  M e' = J e + d, where d = f(p) - M p' is the defect of p. The correction e is small, so its phi-functions need few digits.

  Stiff modes are damped completely. The preconditioner for L is used when that is cheaper than products alone, and none is needed for N'.

.seealso: `TSHIMEXP2J`, `TSEXPRB43`, `TSIMEXPSetMaxOrder()`, `TSIMEXPGetPhiSolver()`
M*/
PetscErrorCode TSCreate_HIMEXP(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSCreate_IMEXP(ts, &Family_Adams, DEFAULT_MAX_ORDER, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
