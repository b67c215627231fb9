/* TSHIMEXP, the exponential multistep method; docs/methods.md derives it */
#include "ts/schemes/adams.h"

#define DEFAULT_MAX_ORDER 7
/* The order above the present one needs one more point, and undoing a step another */
#define CAPACITY (ADAMS_MAX_ORDER + 2)
/* Steps between two tests of what was found to be constant. A change in between costs step size, and never the right equation. */
#define CHECK_INTERVAL 10

#define PHI_SHARE  0.05
#define MAX_GROWTH 2

typedef struct {
  Vec       u, f, Mu; /* Mu is NULL if M is the identity */
  PetscReal h;        /* the step that led here */
} Point;

typedef struct {
  Point      history[CAPACITY]; /* the newest first */
  PetscInt   count, capacity, order;
  PetscInt64 versionM;
  Vec        b[ADAMS_DEGREE + 2];
  PetscInt   sinceCheck, sinceChoice;

  /* The last attempt */
  PetscInt pushed, orderBefore, orderUsed;

  PetscInt stepsOfOrder[ADAMS_MAX_ORDER + 1];
} Adams;

enum {
  WORK_PREDICTOR,
  WORK_VELOCITY,
  WORK_CORRECTION,
  WORK_MOMENTUM
};

static PetscErrorCode Reset_Adams(TS ts)
{
  Adams *adams = (Adams *)IMEXPOf(ts)->data;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < CAPACITY; j++) {
    PetscCall(VecDestroy(&adams->history[j].u));
    PetscCall(VecDestroy(&adams->history[j].f));
    PetscCall(VecDestroy(&adams->history[j].Mu));
  }
  for (PetscInt k = 0; k < ADAMS_DEGREE + 2; k++) PetscCall(VecDestroy(&adams->b[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the solution u the newest point, in the vectors of the oldest; the caller fills f */
static PetscErrorCode Push(IMEXP *imexp, Adams *adams, Vec u, PetscReal h)
{
  const PetscInt slot  = PetscMin(adams->count, imexp->maxOrder + 1);
  Point          point = adams->history[slot];

  PetscFunctionBegin;
  if (!point.u) PetscCall(VecDuplicateAligned(u, &point.u));
  if (!point.f) PetscCall(VecDuplicateAligned(u, &point.f));
  if (!point.Mu && imexp->split.mass.M) PetscCall(VecDuplicate(u, &point.Mu));
  point.h = h;
  PetscCall(PetscArraymove(adams->history + 1, adams->history, slot));
  adams->history[0] = point;
  adams->count      = slot + 1;
  PetscCall(VecCopy(u, point.u));
  if (imexp->split.mass.M) PetscCall(SplitMultiplyMass(&imexp->split, u, point.Mu));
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
static void GetNodes(const Adams *adams, PetscReal h, PetscReal nodes[])
{
  nodes[0] = 1;
  nodes[1] = 0;
  for (PetscInt j = 1; j < adams->count; j++) nodes[j + 1] = nodes[j] - adams->history[j - 1].h / h;
}

/* p(1) and p'(1), for the polynomial p through the last k solutions */
static PetscErrorCode Predict(IMEXP *imexp, const Adams *adams, PetscInt k, const PetscReal nodes[], PetscReal h)
{
  PetscReal c[2 * ADAMS_MAX_ORDER];
  Vec       past[ADAMS_MAX_ORDER];

  PetscFunctionBegin;
  LagrangeBasis(k, nodes + 1, 1, c, c + k);
  for (PetscInt j = 0; j < k; j++) {
    past[j] = adams->history[j].u;
    c[k + j] /= h;
  }
  PetscCall(FusedTransform(k, past, 2, imexp->work + WORK_PREDICTOR, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The defect at the new time, G - F(t, p, p'), as a combination of up to two vectors */
static PetscInt NewDefect(const IMEXP *imexp, PetscReal sign[], Vec vectors[])
{
  const Split *split = &imexp->split;
  PetscInt     n     = 0;

  sign[n]      = -1;
  vectors[n++] = split->lhs.source ? split->lhs.value : imexp->work[WORK_VELOCITY];
  if (!split->rhs.source) return n;
  sign[n]      = 1;
  vectors[n++] = split->rhs.value;
  return n;
}

/* The inputs of the phi-functions, from the defects f_j - M p' at the past nodes and the one at the new time */
static PetscErrorCode FormInputs(IMEXP *imexp, Adams *adams, PetscInt k, const PetscReal nodes[], PetscReal h, PetscInt *p)
{
  const PetscInt npast = PetscMax(k - 1, 1), degree = PetscMin(PetscMax(npast, k - 1), ADAMS_DEGREE);
  PetscReal      powers[ADAMS_MAX_ORDER + 1][ADAMS_DEGREE + 1], slope[ADAMS_MAX_ORDER][ADAMS_MAX_ORDER], value[ADAMS_MAX_ORDER], sign[2], scale = 1;
  PetscReal      c[(ADAMS_DEGREE + 1) * (2 * ADAMS_MAX_ORDER + 2)] = {0};
  Vec            in[2 * ADAMS_MAX_ORDER + 2];
  const PetscInt nnew = NewDefect(imexp, sign, in), nin = nnew + npast + k;

  PetscFunctionBegin;
  ProjectLagrangeBasis(npast + 1, nodes, degree, powers);
  for (PetscInt j = 0; j < npast; j++) {
    LagrangeBasis(k, nodes + 1, nodes[j + 1], value, slope[j]);
    in[nnew + j] = adams->history[j].f;
  }
  for (PetscInt i = 0; i < k; i++) in[nnew + npast + i] = imexp->split.mass.M ? adams->history[i].Mu : adams->history[i].u;
  for (PetscInt m = 0; m <= degree; m++) {
    PetscReal *row = c + m * nin;

    for (PetscInt i = 0; i < nnew; i++) row[i] = scale * sign[i] * powers[0][m];
    for (PetscInt j = 0; j < npast; j++) {
      row[nnew + j] = scale * powers[j + 1][m];
      for (PetscInt i = 0; i < k; i++) row[nnew + npast + i] -= row[nnew + j] * slope[j][i] / h;
    }
    scale *= (PetscReal)(m + 1) / h;
    if (!adams->b[m + 1]) PetscCall(VecDuplicateAligned(imexp->start, &adams->b[m + 1]));
  }
  *p = degree + 1;
  PetscCall(FusedTransform(nin, in, *p, adams->b + 1, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f at the new solution is (G - F) + M p' + J e up to O(e^2), which saves an evaluation */
static PetscErrorCode UpdateFunction(IMEXP *imexp, Vec f)
{
  PetscReal   sign[2];
  PetscScalar c[3];
  Vec         z[3];
  FusedPass   pass = {.x = imexp->work[WORK_CORRECTION], .alpha = 1, .nz = NewDefect(imexp, sign, z), .c = c, .z = z, .y = f};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < pass.nz; i++) c[i] = sign[i];
  if (imexp->split.mass.M) PetscCall(SplitMultiplyMass(&imexp->split, imexp->work[WORK_VELOCITY], imexp->work[WORK_MOMENTUM]));
  c[pass.nz]   = 1;
  z[pass.nz++] = imexp->work[imexp->split.mass.M ? WORK_MOMENTUM : WORK_VELOCITY];
  PetscCall(FusedRun(&imexp->phi->op, &pass, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  if (!failed && adams->count > imexp->maxOrder && ++adams->sinceChoice < 3) PetscFunctionReturn(PETSC_SUCCESS);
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

/* One step of the formula, from the newest point at time t; adds the new point unless its error is too large */
static PetscErrorCode Advance(TS ts, Adams *adams, PetscReal t, PetscReal h)
{
  IMEXP            *imexp     = IMEXPOf(ts);
  Vec               predictor = imexp->work[WORK_PREDICTOR], correction = imexp->work[WORK_CORRECTION];
  const PetscInt    k = adams->order = PetscMin(adams->order, PetscMin(adams->count, imexp->maxOrder));
  const PetscScalar one              = 1;
  PetscReal         nodes[CAPACITY + 1], size = 0, error = 0;
  PetscInt          p;

  PetscFunctionBegin;
  GetNodes(adams, h, nodes);
  PetscCall(TSPreStage(ts, t + h));
  PetscCall(Predict(imexp, adams, k, nodes, h));
  PetscCall(SplitEvaluateParts(&imexp->split, t + h, predictor, imexp->work[WORK_VELOCITY]));
  PetscCall(FormInputs(imexp, adams, k, nodes, h, &p));
  PetscCall(IMEXPLinearize(ts, t + h, predictor, PETSC_TRUE, PETSC_FALSE));
  PetscCall(IMEXPUpdateWeights(ts, adams->history[0].u, predictor));
  if (!imexp->adaptive) PetscCall(VecNorm(predictor, NORM_2, &size));
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, h,
                     imexp->adaptive ? 0
                     : k < 3         ? 1e-8
                                     : 1e-5,
                     imexp->adaptive ? PHI_SHARE * imexp->unitError : 10 * PETSC_MACHINE_EPSILON * size, p, adams->b, correction));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(imexp->end, 1, predictor, correction));

  adams->orderUsed = imexp->order = k;
  /* The correction of the very first piece is its whole increment, and the second piece checks both */
  if (k > 1) {
    PetscCall(IMEXPWeightedNorm(ts, 1, &one, &correction, &error));
    error *= AdamsErrorConstant(k, nodes);
    PetscCall(ChooseOrder(ts, adams, nodes, &error));
  } else adams->order = 2;
  if (imexp->adaptive && !(error <= imexp->error)) {
    imexp->error      = error;
    imexp->errorOrder = error > 1 ? k : adams->order;
  }
  PetscCall(IMEXPCheckStage(ts, t + h, 0, &imexp->end));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Push(imexp, adams, imexp->end, h));
  adams->pushed++;
  if (ts->poststage) PetscCall(VecWAXPY(correction, -1, predictor, imexp->end));
  PetscCall(UpdateFunction(imexp, adams->history[0].f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(TS ts, Adams *adams)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  adams->count    = 0;
  adams->order    = 1;
  adams->versionM = imexp->split.versionM;
  PetscCall(Push(imexp, adams, imexp->start, 0));
  PetscCall(IMEXPEvaluate(ts, ts->ptime, imexp->start, adams->history[0].f));
  if (!imexp->ok) adams->count = 0;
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
  adams         = (Adams *)imexp->data;
  adams->pushed = 0;
  PetscCall(CheckProblem(ts, adams));
  if (imexp->restart || !adams->count || adams->versionM != imexp->split.versionM || imexp->rejections >= 4) PetscCall(Start(ts, adams));
  adams->orderBefore = adams->order;
  while (imexp->ok) {
    const PetscReal longest = adams->count == 1 ? h / (imexp->adaptive ? 2 : 1024) : adams->history[0].h * (imexp->adaptive ? 2 * MAX_GROWTH : 1.5);
    const PetscReal pieces = PetscCeilReal((h - done) / longest * (1 - PETSC_SQRT_MACHINE_EPSILON)), piece = (h - done) / pieces;

    PetscCall(Advance(ts, adams, ts->ptime + done, piece));
    imexp->maxGrowth = MAX_GROWTH * (adams->order <= 3 ? 2 : 1) * piece / h;
    if (pieces == 1) break;
    done += piece;
  }
  imexp->maxGrowth = PetscMax(imexp->maxGrowth, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Conclude_Adams(TS ts, PetscBool keep)
{
  IMEXP *imexp = IMEXPOf(ts);
  Adams *adams = (Adams *)imexp->data;

  PetscFunctionBegin;
  if (keep) {
    adams->stepsOfOrder[adams->orderUsed]++;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* Many pieces may have pushed the start of the step out of the history */
  if (adams->pushed >= adams->count) adams->count = 0;
  for (; adams->pushed > 0 && adams->count; adams->pushed--) PetscCall(Pop(adams));
  adams->pushed = 0;
  adams->order  = PetscMin(adams->order, adams->orderBefore);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The polynomial through the solutions that the step used and made, if the history still holds all of the step */
static PetscErrorCode Interpolate_Adams(TS ts, PetscReal t, Vec u, PetscBool *done)
{
  const IMEXP    *imexp = IMEXPOf(ts);
  const Adams    *adams = (Adams *)imexp->data;
  const PetscInt  n     = PetscMin(adams->count, PetscMax(adams->orderUsed, adams->pushed) + 1);
  const PetscReal h     = imexp->endTime - imexp->startTime;
  PetscReal       nodes[CAPACITY + 1], value[CAPACITY];
  Vec             past[CAPACITY];

  PetscFunctionBegin;
  *done = (PetscBool)(adams->pushed <= 3 && adams->pushed < n);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  GetNodes(adams, h, nodes);
  LagrangeBasis(n, nodes + 1, (t - imexp->endTime) / h, value, NULL);
  for (PetscInt j = 0; j < n; j++) past[j] = adams->history[j].u;
  PetscCall(FusedTransform(n, past, 1, &u, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Adams(TS ts, PetscViewer viewer)
{
  const IMEXP *imexp = IMEXPOf(ts);
  const Adams *adams = (Adams *)imexp->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "exponential multistep method of order 2 to %" PetscInt_FMT ", with phi-functions of J = L + N'\n", imexp->maxOrder));
  for (PetscInt k = 2; adams && k <= ADAMS_MAX_ORDER; k++) {
    if (adams->stepsOfOrder[k]) PetscCall(PetscViewerASCIIPrintf(viewer, "  order %" PetscInt_FMT ": %" PetscInt_FMT " steps\n", k, adams->stepsOfOrder[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_Adams = {.attempt = Attempt_Adams, .conclude = Conclude_Adams, .interpolate = Interpolate_Adams, .view = View_Adams, .reset = Reset_Adams};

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
