/* The step of any one-step scheme, from its coefficients */
#include "ts/schemes/tableau.h"

/* The share of the tolerance that one phi-function may use. Its errors add up, while those of a step often cancel or decay. */
#define PHI_SHARE 2e-4
/* Where f is linear an embedded estimate is zero. A step that at most doubles cannot pass over half a turn of the solution, and with it over the end of that range. */
#define LARGEST_GROWTH 2
/* A fixed step has no measure of its error. These are for the phi-functions of the differences D_j, up to order 2 and beyond it; and for those of f, which is not small as they are. */
#define LOW_ORDER_RTOL  1e-6
#define HIGH_ORDER_RTOL 1e-9
#define SLOPE_RTOL      1e-11
/* The increment of the difference in t, as a share of the step; and at least this many roundings of t */
#define TIME_INCREMENT           1e-3
#define LEAST_TIME_INCREMENT_ULP 16

typedef struct {
  Vec       U[TABLEAU_MAX_STAGES], D[TABLEAU_MAX_STAGES]; /* the last U is the end of the step, and D_0 is f */
  Vec       w[TABLEAU_MAX_POWER];                         /* (M - gamma h L)^-1 f, and so on */
  Vec       b[TABLEAU_MAX_INDEX + 1], f, dfdt;
  PetscBool hasGuess, autonomous;

  /* The attempt under way */
  PetscInt  nsolved;
  PetscReal gamma, rtol, phiShare;
} Stages;

static PetscErrorCode Reset_Tableau(TS ts)
{
  Stages *stages = (Stages *)IMEXPOf(ts)->data;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < IMEXPOf(ts)->tableau->s - 1; i++) PetscCall(VecDestroy(&stages->U[i]));
  for (PetscInt i = 0; i < TABLEAU_MAX_STAGES; i++) PetscCall(VecDestroy(&stages->D[i]));
  for (PetscInt m = 0; m < TABLEAU_MAX_POWER; m++) PetscCall(VecDestroy(&stages->w[m]));
  for (PetscInt k = 0; k <= TABLEAU_MAX_INDEX; k++) PetscCall(VecDestroy(&stages->b[k]));
  PetscCall(VecDestroy(&stages->f));
  PetscCall(VecDestroy(&stages->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateStages(IMEXP *imexp)
{
  const Tableau *tableau = imexp->tableau;
  Stages        *stages;

  PetscFunctionBegin;
  PetscCall(PetscNew(&stages));
  imexp->data = stages;
  for (PetscInt i = 0; i < tableau->s - 1; i++) PetscCall(VecDuplicateAligned(imexp->start, &stages->U[i]));
  for (PetscInt i = 0; i < tableau->s; i++) PetscCall(VecDuplicateAligned(imexp->start, &stages->D[i]));
  for (PetscInt m = 0; m < tableau->q; m++) PetscCall(VecDuplicateAligned(imexp->start, &stages->w[m]));
  PetscCall(VecDuplicateAligned(imexp->start, &stages->f));
  if (tableau->op == TSIMEXP_OPERATOR_ROSENBROCK) PetscCall(VecDuplicateAligned(imexp->start, &stages->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A one-sided difference of second order, which stays within the step */
static PetscErrorCode DifferenceInTime(TS ts, Stages *stages, PetscReal h)
{
  IMEXP          *imexp = IMEXPOf(ts);
  const PetscReal t = ts->ptime, later = t + PetscMax(TIME_INCREMENT * h, LEAST_TIME_INCREMENT_ULP * PETSC_MACHINE_EPSILON * PetscAbsReal(t)), dt = later - t;
  Vec             values[3] = {stages->D[0], imexp->work[0], imexp->work[1]};

  PetscFunctionBegin;
  PetscCall(IMEXPEvaluate(ts, later, imexp->start, values[1]));
  PetscCall(VecEqual(values[0], values[1], &stages->autonomous));
  if (stages->autonomous) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPEvaluate(ts, later + dt, imexp->start, values[2]));
  PetscCall(FusedTransform(3, values, 1, &stages->dfdt, (PetscReal[]){-1.5 / dt, 2 / dt, -0.5 / dt}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasTimeDerivative(const Stages *stages)
{
  return (PetscBool)(stages->dfdt && !stages->autonomous);
}

/* Whether the scheme is the midpoint rule in L, with a correction for N */
static PetscBool IsMidpointScheme(const Tableau *tableau)
{
  const PetscBool hasShape   = (PetscBool)(tableau->s == 2 && tableau->q == 1 && tableau->c[0] == 0.5);
  const PetscBool isRational = (PetscBool)(tableau->r[0][0] == 0.5 && tableau->r[1][0] == 1);

  return (PetscBool)(hasShape && isRational && tableau->op != TSIMEXP_OPERATOR_ROSENBROCK);
}

/*
  D_0 = f(t, u). But where a stiff L follows a forcing, a formula that treats the forcing as part of N errs by its rate over |L|, however short the step.
  So an adaptive midpoint scheme gives the solve what the parts in L are at t + h/2, which keeps its order.
*/
static PetscErrorCode FormFirstInput(TS ts, Stages *stages, PetscReal h)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(VecCopy(stages->f, stages->D[0]));
  if (!imexp->ok || !imexp->adaptive || !IsMidpointScheme(imexp->tableau)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitRequireValues(&imexp->split, ts->ptime, imexp->start));
  PetscCall(SplitAdvanceTimeInL(&imexp->split, ts->ptime + h / 2, imexp->start, stages->D[0], &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* U_i = u + h sum_m r_im w_m */
static PetscErrorCode RationalPart(TS ts, Stages *stages, PetscInt i, PetscReal h)
{
  IMEXP         *imexp                    = IMEXPOf(ts);
  const Tableau *tableau                  = imexp->tableau;
  PetscReal      c[TABLEAU_MAX_POWER + 1] = {1};
  Vec            z[TABLEAU_MAX_POWER + 1] = {imexp->start};
  PetscInt       powers                   = tableau->q;

  PetscFunctionBegin;
  while (powers && tableau->r[i][powers - 1] == 0) powers--;
  if (powers && stages->gamma != tableau->gamma[i] * h) {
    stages->gamma   = tableau->gamma[i] * h;
    stages->nsolved = 0;
  }
  for (PetscInt m = stages->nsolved; m < powers; m = ++stages->nsolved) {
    if (m) PetscCall(MassMultiply(&imexp->split.mass, stages->w[m - 1], imexp->work[0]));
    PetscCall(IMEXPSolve(ts, stages->gamma, stages->rtol, m ? imexp->work[0] : stages->D[0], stages->w[m], (PetscBool)(!m && stages->hasGuess)));
  }
  for (PetscInt m = 0; m < powers; m++) {
    c[m + 1] = h * tableau->r[i][m];
    z[m + 1] = stages->w[m];
  }
  PetscCall(FusedTransform(powers + 1, z, 1, &stages->U[i], c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = h sum_j sum_k row_jk phi_k(t A) D_j; `any` is false, and x untouched, if the row is zero */
static PetscErrorCode ExponentialPart(TS ts, Stages *stages, const PhiRow row, PetscReal h, PetscReal t, Vec x, PetscBool *any)
{
  IMEXP         *imexp                    = IMEXPOf(ts);
  const Tableau *tableau                  = imexp->tableau;
  Vec            b[TABLEAU_MAX_INDEX + 2] = {NULL};
  PetscReal      rtol                     = tableau->order <= 2 ? LOW_ORDER_RTOL : HIGH_ORDER_RTOL;
  PetscInt       p                        = 0;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= tableau->p + 1; k++) {
    const PetscReal scale = h / PetscPowRealInt(t, k);
    PetscReal       c[TABLEAU_MAX_STAGES + 1];
    Vec             z[TABLEAU_MAX_STAGES + 1];
    PetscInt        n = 0;

    for (PetscInt j = 0; j < tableau->s && k <= tableau->p; j++) {
      if (row[j][k - 1] == 0) continue;
      if (j == 0) rtol = SLOPE_RTOL;
      c[n]   = scale * row[j][k - 1];
      z[n++] = stages->D[j];
    }
    if (k > 1 && row[0][k - 2] != 0 && HasTimeDerivative(stages)) {
      c[n]   = scale * t * row[0][k - 2];
      z[n++] = stages->dfdt;
    }
    if (!n) continue;
    if (!stages->b[k - 1]) PetscCall(VecDuplicateAligned(imexp->start, &stages->b[k - 1]));
    b[p = k] = stages->b[k - 1];
    PetscCall(FusedTransform(n, z, 1, &b[k], c));
  }
  *any = (PetscBool)(p > 0);
  if (*any) PetscCall(IMEXPPhi(ts, tableau->op, t, imexp->adaptive ? 0 : rtol, stages->phiShare, p, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool TakesStage(const IMEXP *imexp, PetscInt i)
{
  return (PetscBool)(imexp->adaptive || !imexp->tableau->onlyEstimates[i]);
}

/* U_i, before it is moved onto the constraints */
static PetscErrorCode FormStage(TS ts, Stages *stages, PetscInt i, PetscReal h)
{
  IMEXP         *imexp   = IMEXPOf(ts);
  const Tableau *tableau = imexp->tableau;
  PetscBool      any;

  PetscFunctionBegin;
  if (tableau->repeats[i] && TakesStage(imexp, i - 1)) {
    PetscCall(VecCopy(stages->U[i - 1], stages->U[i]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RationalPart(ts, stages, i, h));
  PetscCall(ExponentialPart(ts, stages, tableau->a[i], h, tableau->c[i] * h, imexp->work[0], &any));
  if (any && imexp->ok) PetscCall(VecAXPY(stages->U[i], 1, imexp->work[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* D_(i+1) = f(t + c_i h, U_i) - f - L (U_i - u); a Rosenbrock scheme takes J for L, and takes off the change with t too */
static PetscErrorCode FormDifference(TS ts, Stages *stages, PetscInt i, PetscReal h)
{
  IMEXP          *imexp = IMEXPOf(ts);
  const PetscReal dt    = imexp->tableau->c[i] * h;
  Vec             D = stages->D[i + 1], increment = imexp->work[0];

  PetscFunctionBegin;
  PetscCall(IMEXPEvaluate(ts, ts->ptime + dt, stages->U[i], D));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(increment, -1, imexp->start, stages->U[i]));
  PetscCall(VecAXPY(D, -1, stages->D[0]));
  PetscCall(SplitMultiplyAdd(&imexp->split, stages->dfdt ? TSIMEXP_OPERATOR_J : TSIMEXP_OPERATOR_L, -1, increment, D));
  if (HasTimeDerivative(stages)) PetscCall(VecAXPY(D, -dt, stages->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateError(TS ts, Stages *stages, PetscReal h)
{
  IMEXP          *imexp       = IMEXPOf(ts);
  const Tableau  *tableau     = imexp->tableau;
  const PetscInt  last        = tableau->s - 1;
  const PetscBool hasJacobian = (PetscBool)(tableau->op == TSIMEXP_OPERATOR_J || tableau->op == TSIMEXP_OPERATOR_ROSENBROCK);
  const PetscReal stiffLimit  = tableau->r[last][0] != 0 ? 1 - tableau->r[last][0] / tableau->gamma[last] : 0;
  PetscBool       any;

  PetscFunctionBegin;
  if (tableau->hasEstimate) {
    PetscCall(ExponentialPart(ts, stages, tableau->estimate, h, h, imexp->estimate, &any));
    PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->end));
    if (imexp->ok && any) PetscCall(IMEXPNorm(ts, imexp->estimate, &imexp->error));
    imexp->errorOrder = tableau->order;
    imexp->maxGrowth  = LARGEST_GROWTH;
  } else PetscCall(IMEXPEstimateError(ts, h, stages->f, stages->gamma > 0 ? stages->gamma : h / 2, hasJacobian, stiffLimit));
  if (ts->event && (hasJacobian || tableau->isContinuous)) PetscCall(IMEXPResolvePath(ts, h, stages->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseTolerances(TS ts, Stages *stages, PetscReal h)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->start));
  PetscCall(IMEXPStepRtol(ts, h, stages->hasGuess ? stages->w[0] : NULL, &stages->rtol));
  PetscCall(IMEXPPhiShare(ts, PHI_SHARE, &stages->phiShare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt_Tableau(TS ts, PetscReal h)
{
  IMEXP          *imexp   = IMEXPOf(ts);
  const Tableau  *tableau = imexp->tableau;
  const PetscReal t       = ts->ptime;
  /* These phi-functions move the solution onto the constraints and count N' of that move, so D must not count it again */
  const PetscBool countsProjection = (PetscBool)(tableau->op == TSIMEXP_OPERATOR_J || tableau->op == TSIMEXP_OPERATOR_N);
  Stages         *stages;

  PetscFunctionBegin;
  if (!imexp->data) PetscCall(CreateStages(imexp));
  stages                    = (Stages *)imexp->data;
  stages->U[tableau->s - 1] = imexp->end;
  stages->gamma             = 0;
  if (imexp->restart) stages->hasGuess = PETSC_FALSE;
  PetscCall(ChooseTolerances(ts, stages, h));
  PetscCall(IMEXPEvaluate(ts, t, imexp->start, stages->f));
  PetscCall(IMEXPReview(ts));
  PetscCall(IMEXPLinearize(ts, t, imexp->start, (PetscBool)(tableau->op != TSIMEXP_OPERATOR_L)));
  PetscCall(FormFirstInput(ts, stages, h));
  if (stages->dfdt) PetscCall(DifferenceInTime(ts, stages, h));
  for (PetscInt i = 0; i < tableau->s && imexp->ok; i++) {
    const PetscReal time = t + tableau->c[i] * h;

    if (!TakesStage(imexp, i)) continue;
    PetscCall(SiteBeginStage(&imexp->split.site, time));
    PetscCall(FormStage(ts, stages, i, h));
    if (i == tableau->s - 1 || !countsProjection) PetscCall(IMEXPProject(ts, time, stages->U[i]));
    if (i == tableau->s - 1 && imexp->adaptive && imexp->ok) PetscCall(EstimateError(ts, stages, h));
    PetscCall(IMEXPCheckStage(ts, time, i, stages->U));
    if (i < tableau->s - 1) PetscCall(FormDifference(ts, stages, i, h));
  }
  PetscCall(IMEXPCheckEnd(ts, h));
  stages->hasGuess = (PetscBool)(imexp->ok && stages->gamma > 0 && !(imexp->error > 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last stage holds for any part of the step, if its phi_k are weighted with the powers of that part */
static PetscErrorCode Interpolate_Tableau(TS ts, PetscReal t, Vec u, PetscBool *done)
{
  IMEXP          *imexp   = IMEXPOf(ts);
  const Tableau  *tableau = imexp->tableau;
  const PetscReal h = imexp->endTime - imexp->startTime, elapsed = t - imexp->startTime;
  Vec             state = imexp->work[0];
  PhiRow          row;
  PetscBool       any;

  PetscFunctionBegin;
  *done = tableau->isContinuous;
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < tableau->s; j++) {
    for (PetscInt k = 0; k < tableau->p; k++) row[j][k] = tableau->a[tableau->s - 1][j][k] * PetscPowRealInt(elapsed / h, k + 1);
  }
  imexp->ok = PETSC_TRUE;
  PetscCall(IMEXPLinearize(ts, imexp->startTime, imexp->start, PETSC_FALSE));
  PetscCall(ExponentialPart(ts, (Stages *)imexp->data, row, h, elapsed, state, &any));
  PetscCall(VecAXPY(state, 1, imexp->start));
  PetscCall(IMEXPConcludeInterpolation(ts, t, state, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Tableau(TS ts, PetscViewer viewer)
{
  const char *const operators[] = {"L", "N'", "J = L + N'", "J = L + N'"};
  const IMEXP      *imexp       = IMEXPOf(ts);
  const Tableau    *tableau     = imexp->tableau;
  PetscInt          nstages     = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < tableau->s; i++) nstages += !tableau->onlyEstimates[i];
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT "-stage scheme of order %" PetscInt_FMT "\n", nstages, tableau->order));
  if (tableau->p) PetscCall(PetscViewerASCIIPrintf(viewer, "phi-functions of %s\n", operators[tableau->op == TSIMEXP_OPERATOR_N && imexp->split.mass.algebraic ? TSIMEXP_OPERATOR_J : tableau->op]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Family Family_Tableau = {.attempt = Attempt_Tableau, .interpolate = Interpolate_Tableau, .view = View_Tableau, .reset = Reset_Tableau};
