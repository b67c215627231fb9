/* Cuts a step of the TS into steps of the multistep formula, and starts that formula */
#include "ts/himexp/adams.h"

#define DEFAULT_MAX_ORDER 7
/* Steps between two reviews of M and of the Jacobians that were kept. The misfit of each step calls for one sooner. */
#define FIRST_REVIEW             2
#define SHORTEST_REVIEW_INTERVAL 10
#define LONGEST_REVIEW_INTERVAL  100
/* At a fixed step the first piece is this part of it, and each is at most this factor longer than the last */
#define FIXED_FIRST_PIECE (1.0 / 1024)
#define FIXED_GROWTH      1.5

static PetscErrorCode Start(TS ts, Adams *adams)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec    f;

  PetscFunctionBegin;
  adams->count        = 0;
  adams->order        = 1;
  adams->sinceRepeat  = ADAMS_CAPACITY;
  adams->reach[1]     = 0;
  adams->versionM     = imexp->split.versionM;
  adams->estimateGain = adams->boundGain = 1;
  adams->noise                           = PetscMax(adams->noise, ADAMS_NEGLIGIBLE);
  adams->jumpBefore                      = ts->ptime;
  adams->crossedJump                     = PETSC_FALSE;
  PetscCall(AdamsReserve(imexp, &f));
  PetscCall(IMEXPEvaluate(ts, ts->ptime, imexp->start, f));
  if (imexp->ok) PetscCall(AdamsPush(ts, imexp->start, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HistoryServes(const IMEXP *imexp, const Adams *adams)
{
  if (imexp->restart || !adams->count || adams->versionM != imexp->split.versionM) return PETSC_FALSE;
  if (IMEXPKeepsFailing(imexp)) return PETSC_FALSE;
  return (PetscBool)(!adams->crossedJump && imexp->rejections < REJECTIONS_BEFORE_RESTART);
}

/* A fixed step weighs no misfit. An adaptive one follows up a miss at once, and looks once in the first steps, which tell a variable Jacobian from a constant one. */
static PetscBool ReviewIsDue(const IMEXP *imexp, Adams *adams)
{
  const PetscBool missed = (PetscBool)(imexp->split.lhs.misses || imexp->split.rhs.misses);

  if (--adams->untilReview > 0 && imexp->adaptive && !missed) return PETSC_FALSE;
  adams->untilReview = imexp->audits.attempts < FIRST_REVIEW ? FIRST_REVIEW : (PetscInt)PetscClipInterval(imexp->audits.attempts, SHORTEST_REVIEW_INTERVAL, LONGEST_REVIEW_INTERVAL);
  return PETSC_TRUE;
}

/* From the newest point, at time t; the result becomes the newest */
static PetscErrorCode TakePiece(TS ts, Adams *adams, PetscReal t, PetscReal h)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  Piece     piece  = {.t = t, .h = h, .order = PetscMin(adams->order, PetscMin(adams->count, imexp->maxOrder))};
  PetscReal strain = 0;
  Vec       f      = imexp->work[IMEXP_NWORK - 1];

  PetscFunctionBegin;
  adams->order = imexp->order = piece.order;
  AdamsGetNodes(adams, h, piece.nodes);
  PetscCall(SiteBeginStage(&imexp->split.site, t + h));
  PetscCall(AdamsAdvance(ts, &piece));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool promising = (PetscBool)(piece.order > 1 && piece.size * AdamsErrorConstant(piece.order, piece.nodes) <= 1);

  if (imexp->adaptive && promising) {
    PetscCall(AdamsSettle(ts, &piece, f, &strain));
    PetscCall(AdamsCompareWithBDF(ts, &piece, f, &strain));
  } else PetscCall(IMEXPEvaluate(ts, t + h, imexp->end, f));
  if (imexp->ok) PetscCall(AdamsControl(ts, &piece, strain));
  PetscCall(IMEXPCheckSigns(ts, t + h, h, adams->history[0].u, f));
  PetscCall(IMEXPCheckStage(ts, t + h, 0, &imexp->end));
  /* The application may have changed the stage */
  if (ts->poststage) PetscCall(IMEXPEvaluate(ts, t + h, imexp->end, f));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsReserve(imexp, &imexp->work[IMEXP_NWORK - 1]));
  adams->history[adams->count].f = f;
  PetscCall(AdamsPush(ts, imexp->end, h));
  adams->pushed++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first step is halved if it is adaptive, and at a fixed step it starts from so small a piece that the low orders leave no trace */
static PetscReal LongestPiece(const IMEXP *imexp, const Adams *adams, PetscReal h)
{
  if (adams->count == 1) return h * (imexp->adaptive ? 0.5 : FIXED_FIRST_PIECE);
  return adams->history[0].h * (imexp->adaptive ? 2 * AdamsMaxGrowth(adams->order) : FIXED_GROWTH);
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
  if (ReviewIsDue(imexp, adams)) PetscCall(IMEXPReview(ts));
  if (!HistoryServes(imexp, adams)) PetscCall(Start(ts, adams));
  adams->orderBefore = adams->order;
  while (imexp->ok) {
    const PetscReal pieces = PetscCeilReal((h - done) / LongestPiece(imexp, adams, h) * (1 - PETSC_SQRT_MACHINE_EPSILON)), piece = (h - done) / pieces;

    PetscCall(TakePiece(ts, adams, ts->ptime + done, piece));
    if (pieces == 1) break;
    done += piece;
  }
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
  if (adams) PetscCall(PetscViewerASCIIPrintf(viewer, "  corrections repeated: %" PetscInt_FMT "; jumps or kinks crossed: %" PetscInt_FMT "\n", adams->repeatedCorrections, adams->jumps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_Adams = {.attempt = Attempt_Adams, .conclude = AdamsConclude, .interpolate = AdamsInterpolate, .view = View_Adams, .reset = AdamsReset, .weighsMisfit = PETSC_TRUE};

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
