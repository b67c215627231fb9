/*
  The predictor p, and the corrections that solve the equation linearised about it:  M e' = J e + d,  where d = G - F is the defect of p.
  At a past node that defect is M (v - p'), for the slope v that is stored there.
*/
#include "ts/himexp/adams.h"

/* The share of the tolerance that the first correction may miss; the estimate is of a lower order than the result */
#define CORRECTION_SHARE 0.3
/* The same in the first piece, whose correction is its whole increment */
#define FIRST_SHARE 1e-2
/* Of the usual error: in a mode that hardly decays, that of many steps adds up */
#define UNDAMPED_SHARE 1e-2
/* A fixed step has no measure of its error, which is below the correction by a factor that shrinks with h; the small pieces of its start need more digits */
#define FIXED_STEP_RTOL  1e-5
#define FIXED_START_RTOL 1e-8

/* p(1) and p'(1), for the polynomial p through the last k solutions. With a transient variable the slope is that of its own polynomial. */
PetscErrorCode AdamsPredict(TS ts, const Piece *piece)
{
  IMEXP         *imexp = IMEXPOf(ts);
  const Adams   *adams = AdamsOf(imexp);
  const PetscInt k     = piece->order;
  PetscReal      c[2 * ADAMS_MAX_ORDER];
  Vec            past[ADAMS_MAX_ORDER];

  PetscFunctionBegin;
  LagrangeBasis(k, piece->nodes + 1, 1, c, c + k);
  for (PetscInt j = 0; j < k; j++) {
    past[j] = adams->history[j].u;
    c[k + j] /= piece->h;
  }
  /* About the newest, so that an unknown at rest stays exactly there: f may not be defined a rounding error away */
  c[0] = 1;
  c[k] = 0;
  PetscCall(FusedTransformAbout(k, past, 0, 2, imexp->work + WORK_PREDICTOR, c));
  if (!imexp->resolvent.nullSpace) PetscFunctionReturn(PETSC_SUCCESS);
  /* No solve corrects that part, so extrapolation would blow up its rounding */
  PetscCall(VecAXPY(imexp->work[WORK_PREDICTOR], -1, past[0]));
  PetscCall(MatNullSpaceRemove(imexp->resolvent.nullSpace, imexp->work[WORK_PREDICTOR]));
  PetscCall(VecAXPY(imexp->work[WORK_PREDICTOR], 1, past[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slope of the transient variable C(u), by BDF, which conserves what C does. */
PetscErrorCode AdamsDifferenceTransient(TS ts, const Piece *piece, Vec u, Vec slope)
{
  IMEXP         *imexp = IMEXPOf(ts);
  const PetscInt k     = piece->order;
  PetscReal      value[ADAMS_MAX_ORDER + 1], c[ADAMS_MAX_ORDER + 1];
  Vec            conserved[ADAMS_MAX_ORDER + 1] = {imexp->scratch};

  PetscFunctionBegin;
  PetscCall(TSComputeTransientVariable(ts, u, conserved[0]));
  LagrangeBasis(k + 1, piece->nodes, 1, value, c);
  for (PetscInt j = 1; j <= k; j++) {
    conserved[j] = AdamsOf(imexp)->history[j - 1].v;
    c[j] /= piece->h;
  }
  c[0] = 0;
  PetscCall(FusedTransformAbout(k + 1, conserved, 0, 1, &slope, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  input[m] = sum_j shares[j][m] (v_j - p'(t_j)) over the past nodes j, for the first n values of m, each times its scale.
  Without a mass matrix the new defect is added in the same pass.
*/
static PetscErrorCode CombinePast(IMEXP *imexp, const Piece *piece, PetscReal shares[][ADAMS_DEGREE + 1], PetscInt n, const PetscReal scale[])
{
  Adams         *adams = AdamsOf(imexp);
  const PetscInt k = piece->order, nnew = !imexp->split.mass.M, origin = nnew + piece->nslopes, nin = origin + k;
  PetscReal      value[ADAMS_MAX_ORDER], slope[ADAMS_MAX_ORDER], c[(ADAMS_DEGREE + 1) * (2 * ADAMS_MAX_ORDER + 1)] = {0};
  Vec            in[2 * ADAMS_MAX_ORDER + 1] = {imexp->work[WORK_RESIDUAL]};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < k; i++) in[origin + i] = adams->history[i].u;
  for (PetscInt j = 0; j < piece->nslopes; j++) {
    in[nnew + j] = adams->history[j].v;
    LagrangeBasis(k, piece->nodes + 1, piece->nodes[j + 1], value, slope);
    for (PetscInt m = 0; m < n; m++) {
      c[m * nin + nnew + j] = scale[m] * shares[j + 1][m];
      for (PetscInt i = 1; i < k; i++) c[m * nin + origin + i] -= scale[m] * shares[j + 1][m] * slope[i] / piece->h;
    }
  }
  for (PetscInt m = 0; m < n; m++) {
    if (nnew) c[m * nin] = scale[m] * shares[0][m] / piece->gamma;
    PetscCall(AdamsGetVector(imexp, &adams->input[m]));
  }
  PetscCall(FusedTransformAbout(nin, in, origin, n, adams->input, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = (M - gamma J)^-1 b, to a share of the tolerance or a relative one. See ResolventSolve() for the residual. */
PetscErrorCode AdamsSolve(TS ts, Vec b, Vec x, PetscReal share, PetscReal rtol, Vec residual)
{
  IMEXP         *imexp  = IMEXPOf(ts);
  const PetscInt before = imexp->resolvent.applications;
  PetscBool      ok;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Solve, ts, 0, 0, 0));
  PetscCall(ResolventSolve(&imexp->resolvent, b, x, share * imexp->weights.unit, rtol, residual, &ok));
  PetscCall(PetscLogEventEnd(IMEXP_Solve, ts, 0, 0, 0));
  ts->ksp_its += imexp->resolvent.applications - before;
  IMEXPRequire(imexp, ok, FAILURE_SOLVE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = S^-1 (M a + c gamma d) */
static PetscErrorCode SolveStage(TS ts, Vec a, PetscReal c, const PhiRequest *accuracy, Vec x, Vec residual)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec    b     = imexp->split.mass.M || c != 0 ? imexp->scratch : a;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (imexp->split.mass.M) PetscCall(ResolventMultiplyMass(&imexp->resolvent, a, c, imexp->work[WORK_RESIDUAL], b));
  else if (b != a) PetscCall(VecWAXPY(b, c, imexp->work[WORK_RESIDUAL], a));
  /* What each of the three leaves is in the slow modes, and adds up; but a cycle leaves as much in the others, which the next solve damps */
  const PetscReal parts = imexp->resolvent.P == &Preconditioner_Cycles ? 1 : 3;

  PetscCall(AdamsSolve(ts, b, x, accuracy->atol / parts, accuracy->rtol / parts, residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = S^-1 (M a_3 + w_3 d),   x = S^-1 (M (a_2 + y) + w_2 d),   e = S^-1 (M x + gamma d),   v = p' + (e - x) / gamma */
static PetscErrorCode CorrectBySolves(TS ts, Piece *piece, const PhiRequest *accuracy)
{
  IMEXP          *imexp = IMEXPOf(ts);
  Vec            *work = imexp->work, *a = AdamsOf(imexp)->input, x = work[WORK_CHANGE], e = imexp->estimate;
  const PetscReal g = piece->gamma / piece->h, rest = imexp->split.mass.M ? 1 / g : 0;
  PetscReal       shares[ADAMS_MAX_ORDER + 1][ADAMS_DEGREE + 1];

  PetscFunctionBegin;
  AdamsSolveWeights(piece->nslopes + 1, piece->nodes, g, shares);
  piece->excessWeight = (shares[0][0] + shares[0][1]) / g;
  PetscCall(CombinePast(imexp, piece, shares, 2, (PetscReal[]){piece->h, piece->h}));
  PetscCall(SolveStage(ts, a[0], rest * shares[0][0], accuracy, x, NULL));
  PetscCall(VecAXPY(a[1], 1, x));
  PetscCall(SolveStage(ts, a[1], rest * shares[0][1], accuracy, x, NULL));
  PetscCall(SolveStage(ts, x, 1, accuracy, e, work[WORK_LINEAR_RESIDUAL]));
  piece->hasLinearResidual = (PetscBool)!ResolventIsExact(&imexp->resolvent);
  PetscCall(FusedTransform(3, (Vec[]){work[WORK_PREDICTED_SLOPE], e, x}, 1, &work[WORK_SLOPE], (PetscReal[]){1, 1 / piece->gamma, -1 / piece->gamma}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RequestPhi(TS ts, Piece *piece, PhiRequest request, PetscReal t, PetscInt p, const Vec b[], Vec x)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscReal work;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  request.pole       = piece->gamma / t;
  request.seriesOnly = (PetscBool)(piece->corrector == BY_SERIES);
  request.budget     = piece->budget;
  PetscCall(IMEXPRequestPhi(ts, TSIMEXP_OPERATOR_J, request, t, p, b, x));
  PetscCall(PhiSolverGetWork(imexp->phi, &work));
  piece->work += work;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  x = sum_k t^k phi_k b_k, which solves M x' = J x + d with d(t) = residual / gamma; and slope = base + x'(t), where the base may be NULL.
  x'(0) is `first`, or NULL for zero. Overwrites these and the b_k.
*/
static PetscErrorCode Integrate(TS ts, Piece *piece, PhiRequest accuracy, PetscReal t, PetscInt p, Vec b[], Vec first, Vec x, Vec base, Vec slope)
{
  IMEXP          *imexp = IMEXPOf(ts);
  const Mass     *mass  = &imexp->split.mass;
  const PetscReal gamma = piece->gamma;
  Fused          *J;

  PetscFunctionBegin;
  PetscCall(RequestPhi(ts, piece, accuracy, t, p, b, x));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (MassIsSimple(mass) && PhiSolverResolvedSlope(imexp->phi)) {
    const PetscInt nz = base && !mass->M ? 2 : 1;

    PetscCall(PhiSolverGetProducts(imexp->phi, &J, NULL));
    PetscCall(FusedRun(J, &(FusedPass){.x = x, .alpha = 1, .nz = nz, .c = (PetscScalar[]){1 / gamma, 1}, .z = (Vec[]){imexp->work[WORK_RESIDUAL], base}, .y = slope}, NULL));
    if (mass->M) PetscCall(VecPointwiseDivide(slope, slope, mass->diagonal));
    if (base && nz == 1) PetscCall(VecAXPY(slope, 1, base));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* J would magnify the error of x, so gamma x' has phi-functions of its own */
  b[1] = first;
  for (PetscInt k = 1; k <= p; k++) {
    if (b[k]) PetscCall(VecScale(b[k], gamma));
  }
  accuracy.sufficientRtol = 0;
  PetscCall(RequestPhi(ts, piece, accuracy, t, p - 1, b + 1, slope));
  PetscCall(base ? VecAYPX(slope, 1 / gamma, base) : VecScale(slope, 1 / gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* e = sum_k h^k phi_k(h J) b_k for the defect sum_k s^(k-1) / (k-1)! b_k, and v = p' + e' */
static PetscErrorCode CorrectByPhi(TS ts, Piece *piece, const PhiRequest *accuracy)
{
  IMEXP         *imexp = IMEXPOf(ts);
  Adams         *adams = AdamsOf(imexp);
  const Mass    *mass  = &imexp->split.mass;
  const PetscInt p     = PetscMin(piece->nslopes, ADAMS_DEGREE) + 1;
  Vec           *work = imexp->work, b[ADAMS_DEGREE + 2]                                = {NULL};
  PetscReal      shares[ADAMS_MAX_ORDER + 1][ADAMS_DEGREE + 1], scale[ADAMS_DEGREE + 1] = {1};

  PetscFunctionBegin;
  AdamsPhiWeights(piece->nslopes + 1, piece->nodes, shares);
  for (PetscInt m = 1; m < p; m++) scale[m] = scale[m - 1] * (PetscReal)m / piece->h;
  PetscCall(CombinePast(imexp, piece, shares, p, scale));
  PetscCall(PetscArraycpy(b + 1, adams->input, p));
  if (mass->M) PetscCall(MassMultiply(mass, adams->input[0], b[1] = work[WORK_CHANGE]));
  for (PetscInt m = 1; m < p && mass->M; m++) {
    PetscCall(MassMultiply(mass, b[m + 1], imexp->scratch));
    PetscCall(VecWAXPY(b[m + 1], scale[m] * shares[0][m] / piece->gamma, work[WORK_RESIDUAL], imexp->scratch));
  }
  PetscCall(Integrate(ts, piece, *accuracy, piece->h, p, b, adams->input[0], imexp->estimate, work[WORK_PREDICTED_SLOPE], work[WORK_SLOPE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The next predictor magnifies an error in the new solution by up to 2^order, which must stay below its correction.
  That matters for a species so dilute that the absolute tolerance does not see it.
*/
static PetscErrorCode ChooseAccuracy(TS ts, const Piece *piece, PhiRequest *accuracy)
{
  const IMEXP    *imexp = IMEXPOf(ts);
  const PetscBool lasts = (PetscBool)(AdamsOf(imexp)->costs.oscillates && piece->corrector != BY_SOLVES);
  const PetscReal noise = (lasts ? UNDAMPED_SHARE : 1) / (PetscReal)(2 << piece->order);

  PetscFunctionBegin;
  if (imexp->adaptive) accuracy->sufficientRtol = piece->order == 1 ? 0 : PetscMin(noise, CORRECTION_SHARE * AdamsErrorConstant(piece->order, piece->nodes, PETSC_FALSE));
  else accuracy->rtol = piece->order < 3 ? FIXED_START_RTOL : FIXED_STEP_RTOL;
  PetscCall(IMEXPPhiShare(ts, piece->order == 1 ? FIRST_SHARE : PetscClipInterval(noise * AdamsOf(imexp)->lastSize, ADAMS_NEGLIGIBLE, CORRECTION_SHARE), &accuracy->atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the result in place. An unknown that had no tolerance may have left zero, or the range that is ignored, unforeseen. */
PetscErrorCode AdamsReweigh(TS ts)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (imexp->weights.lastingShare > 0 && ts->adapt->ignore_max <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPUpdateWeights(ts, AdamsOf(imexp)->history[0].u, imexp->end));
  PetscCall(ResolventNoteNewWeights(&imexp->resolvent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first correction, from the history and the residual at the predictor. It gives the result, its slope, and the size. */
PetscErrorCode AdamsCorrect(TS ts, Piece *piece)
{
  IMEXP     *imexp    = IMEXPOf(ts);
  PhiRequest accuracy = {0};

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  piece->hasLinearResidual = PETSC_FALSE;
  PetscCall(ChooseAccuracy(ts, piece, &accuracy));
  PetscCall(piece->corrector == BY_SOLVES ? CorrectBySolves(ts, piece, &accuracy) : CorrectByPhi(ts, piece, &accuracy));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  piece->noise = piece->corrector == BY_SOLVES && ResolventIsExact(&imexp->resolvent) ? 0 : accuracy.atol;
  PetscCall(VecWAXPY(imexp->end, 1, imexp->work[WORK_PREDICTOR], imexp->estimate));
  PetscCall(AdamsReweigh(ts));
  const PetscBool sameNorm = (PetscBool)(!imexp->weights.ofError && ts->adapt->wnormtype == NORM_2);

  /* The series has measured it, which spares a reduction */
  if (piece->corrector == BY_SERIES && sameNorm && PhiSolverResultNorm(imexp->phi) >= 0) piece->size = PhiSolverResultNorm(imexp->phi) / imexp->weights.unit;
  else PetscCall(IMEXPNorm(ts, imexp->estimate, &piece->size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A change of the result and of its slope that removes the residual of the linearised equation, to a share of the tolerance or a relative one.
  That is one solve; or for phi-functions, the response to a defect that rises to the residual within 2 gamma.
  With `faithful`, a second solve gives the residual the very weight that the formula gives the new defect. What J got wrong then cancels in the slow modes.
*/
PetscErrorCode AdamsFindChange(TS ts, Piece *piece, PetscReal share, PetscReal rtol, PetscBool faithful)
{
  IMEXP          *imexp = IMEXPOf(ts);
  Vec            *work = imexp->work, ramp = work[WORK_LINEAR_RESIDUAL];
  const PetscReal t = 2 * piece->gamma;
  /* No later iteration sees the error of an unchecked series, and that of order 1 is the whole increment */
  const PhiRequest accuracy = {.atol = share, .rtol = piece->order > 1 ? rtol : 0, .sufficientRtol = imexp->adaptive && piece->order > 1 ? rtol : 0};

  PetscFunctionBegin;
  piece->hasLinearResidual = PETSC_FALSE;
  piece->hasSlopeChange    = (PetscBool)(piece->corrector != BY_SOLVES || (faithful && piece->nslopes));
  if (!piece->hasSlopeChange) PetscCall(AdamsSolve(ts, work[WORK_RESIDUAL], work[WORK_CHANGE], share, rtol, piece->nslopes ? NULL : work[WORK_LINEAR_RESIDUAL]));
  else if (piece->corrector == BY_SOLVES) {
    PetscCall(AdamsSolve(ts, work[WORK_RESIDUAL], work[WORK_SLOPE_CHANGE], share, rtol, NULL));
    PetscCall(VecAXPBY(ramp, piece->excessWeight, 0, work[WORK_SLOPE_CHANGE]));
    PetscCall(SolveStage(ts, ramp, 1, &accuracy, work[WORK_CHANGE], NULL));
    PetscCall(VecAXPBY(work[WORK_SLOPE_CHANGE], 1 / piece->gamma, -piece->excessWeight / piece->gamma, work[WORK_CHANGE]));
  } else {
    PetscCall(VecAXPBY(ramp, 1 / (piece->gamma * t), 0, work[WORK_RESIDUAL]));
    PetscCall(Integrate(ts, piece, accuracy, t, 2, (Vec[]){NULL, NULL, ramp}, NULL, work[WORK_CHANGE], NULL, work[WORK_SLOPE_CHANGE]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdamsApplyChange(TS ts, const Piece *piece)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec   *work  = imexp->work;

  PetscFunctionBegin;
  PetscCall(VecAXPY(imexp->end, 1, work[WORK_CHANGE]));
  PetscCall(VecAXPY(imexp->estimate, 1, work[WORK_CHANGE]));
  PetscCall(piece->hasSlopeChange ? VecAXPY(work[WORK_SLOPE], 1, work[WORK_SLOPE_CHANGE]) : VecAXPY(work[WORK_SLOPE], 1 / piece->gamma, work[WORK_CHANGE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
