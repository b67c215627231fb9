/* Cuts a step of the TS into pieces, each a step of the multistep formula */
#include "ts/himexp/adams.h"

#define DEFAULT_MAX_ORDER 7
/* Steps between two reviews of M and of the Jacobians that were kept. An iteration that contracts badly calls for one sooner. */
#define FIRST_REVIEW             2
#define SHORTEST_REVIEW_INTERVAL 10
#define LONGEST_REVIEW_INTERVAL  100
/* After so many rejections the history is more likely to blame than the step */
#define REJECTIONS_BEFORE_RESTART 4
/* At a fixed step each piece is at most this factor longer than the last */
#define FIXED_GROWTH 1.5

static PetscBool HistoryServes(const IMEXP *imexp, const Adams *adams)
{
  if (imexp->restart || adams->count < 2 || adams->versionM != imexp->split.versionM) return PETSC_FALSE;
  if (IMEXPKeepsFailing(imexp)) return PETSC_FALSE;
  return (PetscBool)(!adams->crossedJump && imexp->rejections < REJECTIONS_BEFORE_RESTART);
}

/* A fixed step looks each time. An adaptive one follows up a miss at once, and looks once in the first steps, which tell a variable Jacobian from a constant one. */
static PetscBool ReviewIsDue(const IMEXP *imexp, Adams *adams)
{
  const PetscBool missed = (PetscBool)(imexp->split.lhs.misses || imexp->split.rhs.misses);

  if (--adams->untilReview > 0 && imexp->adaptive && !missed) return PETSC_FALSE;
  adams->untilReview = imexp->audits.attempts < FIRST_REVIEW ? FIRST_REVIEW : (PetscInt)PetscClipInterval(imexp->audits.attempts, SHORTEST_REVIEW_INTERVAL, LONGEST_REVIEW_INTERVAL);
  return PETSC_TRUE;
}

/* From the newest point, at time t; the result becomes the newest */
PetscErrorCode AdamsTakePiece(TS ts, PetscReal t, PetscReal h, PetscBool projects)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = AdamsOf(imexp);
  Piece  piece = {.t = t, .h = h, .order = PetscMin(adams->order, PetscMin(AdamsDepth(adams), AdamsMaxOrder(imexp))), .projects = projects};

  PetscFunctionBegin;
  adams->order = imexp->order = piece.order;
  AdamsGetNodes(adams, h, piece.nodes);
  piece.nslopes = imexp->split.mass.transient ? 0 : piece.order - !adams->history[piece.order - 1].hasSlope;
  piece.gamma   = h * AdamsGamma(piece.order, piece.nodes, (PetscBool)!piece.nslopes);
  PetscCall(SiteBeginStage(&imexp->split.site, t + h));
  PetscCall(AdamsAdvance(ts, &piece));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsControl(ts, &piece));
  if (piece.corrector == BY_SOLVES) PetscCall(AdamsSearchOscillation(ts, &piece));
  adams->unsettled = piece.relinearized || piece.contraction > GOOD_CONTRACTION ? piece.order + 1 : PetscMax(adams->unsettled - 1, 0);
  if (!projects) PetscCall(IMEXPCheckSigns(ts, t + h, h, adams->history[0].u, NULL, (PetscBool)(adams->unsettled > 0)));
  PetscCall(IMEXPCheckStage(ts, t + h, 0, &imexp->end));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsPush(ts, imexp->end, h, PETSC_TRUE));
  adams->pushed++;
  adams->evaluatedEnd = piece.evaluatedEnd;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that is much longer than the last is taken in pieces */
static PetscErrorCode Attempt_Adams(TS ts, PetscReal h)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Adams    *adams;
  PetscReal done = 0;

  PetscFunctionBegin;
  if (!imexp->data) PetscCall(PetscCalloc(sizeof(Adams), &imexp->data));
  adams         = AdamsOf(imexp);
  adams->pushed = 0;
  if (!imexp->rejections) adams->indexIsNew = PETSC_FALSE;
  if (ReviewIsDue(imexp, adams)) PetscCall(IMEXPReview(ts));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsReadChoices(ts));
  adams->orderBefore = adams->order;
  if (!HistoryServes(imexp, adams)) PetscCall(AdamsStart(ts, h, &done));
  while (imexp->ok && done < h) {
    const PetscReal longest = adams->history[0].h * (imexp->adaptive ? 2 * AdamsMaxGrowth(adams->order) : FIXED_GROWTH);
    const PetscReal pieces = PetscCeilReal((h - done) / longest * (1 - PETSC_SQRT_MACHINE_EPSILON)), piece = (h - done) / pieces;

    PetscCall(AdamsTakePiece(ts, ts->ptime + done, piece, PETSC_FALSE));
    done = pieces == 1 ? h : done + piece;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Adams(TS ts, PetscViewer viewer)
{
  const IMEXP *imexp = IMEXPOf(ts);
  const Adams *adams = AdamsOf(imexp);

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "exponential multistep method of order 2 to %" PetscInt_FMT "\n", imexp->maxOrder));
  for (PetscInt k = 2; adams && k <= ADAMS_MAX_ORDER; k++) {
    if (adams->stepsOfOrder[k]) PetscCall(PetscViewerASCIIPrintf(viewer, "  order %" PetscInt_FMT ": %" PetscInt_FMT " steps\n", k, adams->stepsOfOrder[k]));
  }
  if (!adams) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscInt *pieces = adams->costs.pieces;

  PetscCall(PetscViewerASCIIPrintf(viewer, "  corrections by solves: %" PetscInt_FMT "; by phi-functions: %" PetscInt_FMT "\n", pieces[BY_SOLVES], pieces[BY_SERIES] + pieces[BY_PHI]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  further Newton iterations: %" PetscInt_FMT "; jumps or kinks crossed: %" PetscInt_FMT "\n", adams->iterations, adams->jumps));
  if (adams->index > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "  a DAE of index %" PetscInt_FMT "%s\n", adams->index, adams->index > 1 ? ", whose multipliers do not count in the error" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_Adams = {
    .attempt = Attempt_Adams, .absorb = AdamsAbsorb, .conclude = AdamsConclude, .interpolate = AdamsInterpolate, .view = View_Adams, .reset = AdamsReset, .iterates = PETSC_TRUE};

/*MC
  TSHIMEXP - The exponential multistep method of variable order and step; the type to try first

  Options Database Keys:
+ -ts_imexp_max_order <7>                        - the highest order
. -ts_imexp_linearity <detect,constant,variable> - what is known of L
- -ts_phi_type <type>                            - the `PhiSolverType`

  Level: beginner

  Notes:
  It solves any F(t, u, u') = G(t, u) of index 2 at most, and initial values need not be consistent.

  A step extrapolates the last k solutions by a polynomial p, and adds the solution of M e' = J e + d, where d = G - F is the defect of p.
  The correction e is small, so it needs few digits: a short series or three loose solves give them. Newton's method then makes the
  new solution and its slope satisfy the equation, so J need only be approximate. Stiff modes are damped completely.

.seealso: `TSHIMEXP2J`, `TSEXPRB43`, `TSIMEXPSetMaxOrder()`, `TSIMEXPGetPhiSolver()`
M*/
PetscErrorCode TSCreate_HIMEXP(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSCreate_IMEXP(ts, &Family_Adams, DEFAULT_MAX_ORDER, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
