#include "ts/imexpimpl.h"

/* The formula is zero-stable while each step is less than 1 + sqrt(2) times the last */
#define LARGEST_GROWTH 2
/* After a step this much shorter, the extrapolation of N would magnify its rounding */
#define SLIVER_RATIO 1e3

/* What a step leaves for the next */
typedef struct {
  Vec       f, slope; /* f at its start, and its increment over its length */
  PetscReal h;        /* 0 if there is none */
} Past;

typedef struct {
  Past past[2]; /* the last step, and the one before or the attempt under way */
} SBDF2;

static PetscErrorCode Reset_SBDF2(TS ts)
{
  SBDF2 *sbdf = (SBDF2 *)IMEXPOf(ts)->data;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(VecDestroy(&sbdf->past[i].f));
    PetscCall(VecDestroy(&sbdf->past[i].slope));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(IMEXP *imexp)
{
  SBDF2 *sbdf;

  PetscFunctionBegin;
  PetscCall(PetscNew(&sbdf));
  imexp->data = sbdf;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(VecDuplicateAligned(imexp->start, &sbdf->past[i].f));
    PetscCall(VecDuplicateAligned(imexp->start, &sbdf->past[i].slope));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  With r = h / h-, the slopes v = (u+ - u) / h and v- of this step and the last, and N - N- = f - f- - h- L v-:

    ((1 + 2r) / (1 + r) M - hL) v = f + r / (1 + r) M v- + r (N - N-).

  r = 0 gives the first step.
*/
static PetscErrorCode Attempt_SBDF2(TS ts, PetscReal h)
{
  IMEXP          *imexp = IMEXPOf(ts);
  const PetscReal t     = ts->ptime;
  Vec             right = imexp->work[0];
  PetscReal       rtol;

  PetscFunctionBegin;
  if (!imexp->data) PetscCall(Create(imexp));
  SBDF2 *sbdf = (SBDF2 *)imexp->data;
  Past  *last = &sbdf->past[0], *now = &sbdf->past[1];

  PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->start));
  PetscCall(IMEXPEvaluate(ts, t, imexp->start, now->f));
  PetscCall(IMEXPReview(ts));
  PetscCall(IMEXPLinearize(ts, t, imexp->start, PETSC_FALSE));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (imexp->restart || IMEXPKeepsFailing(imexp) || h > SLIVER_RATIO * last->h) last->h = 0;
  const PetscReal r = last->h > 0 ? h / last->h : 0, alpha = (1 + 2 * r) / (1 + r);

  PetscCall(SiteBeginStage(&imexp->split.site, t + h));
  PetscCall(IMEXPStepRtol(ts, h, r > 0 ? last->slope : NULL, &rtol));
  if (r > 0) {
    PetscCall(MassMultiply(&imexp->split.mass, last->slope, imexp->work[1]));
    PetscCall(FusedTransform(3, (Vec[]){now->f, last->f, imexp->work[1]}, 1, &right, (PetscReal[]){(1 + r) / alpha, -r / alpha, r / (1 + r) / alpha}));
    PetscCall(SplitMultiplyAdd(&imexp->split, TSIMEXP_OPERATOR_L, -h / alpha, last->slope, right));
    PetscCall(VecCopy(last->slope, now->slope));
  }
  PetscCall(IMEXPSolve(ts, h / alpha, rtol, r > 0 ? right : now->f, now->slope, (PetscBool)(r > 0)));
  PetscCall(VecWAXPY(imexp->end, h, now->slope, imexp->start));
  PetscCall(IMEXPProject(ts, t + h, imexp->end));
  if (imexp->adaptive) PetscCall(IMEXPEstimateError(ts, h, now->f, h / alpha, PETSC_FALSE, 0));
  if (r == 0) imexp->errorOrder = 2;
  imexp->maxGrowth = LARGEST_GROWTH;
  PetscCall(IMEXPCheckStage(ts, t + h, 0, &imexp->end));
  PetscCall(IMEXPCheckEnd(ts, h));
  /* The constraints, or the application, may have moved the result */
  if (imexp->split.mass.algebraic || ts->poststage) PetscCall(FusedTransform(2, (Vec[]){imexp->end, imexp->start}, 1, &now->slope, (PetscReal[]){1 / h, -1 / h}));
  now->h = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Conclude_SBDF2(TS ts, PetscBool keep)
{
  SBDF2     *sbdf  = (SBDF2 *)IMEXPOf(ts)->data;
  const Past first = sbdf->past[0];

  PetscFunctionBegin;
  /* A rollback has hasStep set, and swaps back */
  if (keep || IMEXPOf(ts)->hasStep) {
    sbdf->past[0] = sbdf->past[1];
    sbdf->past[1] = first;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_SBDF2(TS ts, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "semi-implicit two-step scheme of order 2\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_SBDF2 = {.attempt = Attempt_SBDF2, .conclude = Conclude_SBDF2, .view = View_SBDF2, .reset = Reset_SBDF2};

/*MC
  TSSBDF2 - The semi-implicit BDF scheme of order 2, which is implicit in L and extrapolates N

  Level: beginner

  Note:
  At a constant step, 3u+ - 4u + u- = 2h (L u+ + 2 N(t,u) - N(t-h,u-)). The first step is one of `TSIMEXPRK1`.
  Steps are fixed by default, and a stiff N limits them.

.seealso: `TSHIMEXP`, `TSHIMEXP2J`
M*/
PetscErrorCode TSCreate_SBDF2(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSCreate_IMEXP(ts, &Family_SBDF2, 2, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
