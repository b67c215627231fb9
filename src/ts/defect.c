/*
  The error estimate and the dense output of a step, for any scheme, from its defect.

  The line p(s) = start + s (end - start) has the defect d(s) = f(p(s)) - M p', which we sample at s = 0, 1/2 and 1.
  The solution of M e' = J e + d with e(0) = 0 is then u - p up to O(h^4). At s = 1 it is the local error, of both parts of f.
*/
#include "ts/imexpimpl.h"

/* An error estimate needs no more digits than this */
#define ESTIMATE_RTOL 0.02
/* The relative residuals of the solves that give it: a solve's error exceeds its residual, and that of the slopes is magnified by f */
#define ERROR_SOLVE_RTOL (ESTIMATE_RTOL / 4)
#define SLOPE_SOLVE_RTOL (1e-2 * ESTIMATE_RTOL)
/* An error of which a solve leaves less than this counts as stiff */
#define SMOOTH_SHARE (1.0 / 3)
/* A scheme rings if it leaves more than this of a very stiff mode. The damping adds at most so many estimates, since their scale is only a model. */
#define RINGING         0.5
#define LARGEST_DAMPING 2
/* The relative accuracy below which the tolerances of order 2 are tightened, and over what range. The power 1/8 turns 2/3 into 3/4. */
#define TIGHTENING_START 1e-3
#define TIGHTENING_RANGE 1e6
#define TIGHTENING_POWER 0.125
/* The local order of the classical method whose steps resolve the path between events */
#define PATH_ORDER 5

enum {
  WORK_INCREMENT,
  WORK_STATE,
  WORK_MIDDLE,
  WORK_END,
  WORK_FIRST,
  WORK_SECOND,
  WORK_THIRD
};

/* The inputs b_1, b_2, b_3 that give e, from f at the start */
static PetscErrorCode FormDefect(TS ts, PetscReal t, PetscReal h, Vec f, Vec b[4])
{
  IMEXP          *imexp = IMEXPOf(ts);
  Vec            *work  = imexp->work;
  const PetscReal c[12] = {1, 0, 0, -1 / h, -3 / h, 4 / h, -1 / h, 0, 4 / (h * h), -8 / (h * h), 4 / (h * h), 0};

  PetscFunctionBegin;
  PetscCall(VecWAXPY(work[WORK_INCREMENT], -1, imexp->start, imexp->end));
  PetscCall(VecWAXPY(work[WORK_STATE], 0.5, work[WORK_INCREMENT], imexp->start));
  PetscCall(IMEXPEvaluate(ts, t + h / 2, work[WORK_STATE], work[WORK_MIDDLE]));
  PetscCall(IMEXPEvaluate(ts, t + h, imexp->end, work[WORK_END]));
  PetscCall(MassMultiply(&imexp->split.mass, work[WORK_INCREMENT], work[WORK_STATE]));
  b[0] = NULL;
  PetscCall(PetscArraycpy(b + 1, work + WORK_FIRST, 3));
  PetscCall(FusedTransform(4, (Vec[]){f, work[WORK_MIDDLE], work[WORK_END], work[WORK_STATE]}, 3, b + 1, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  For a scheme that has no J: Simpson's rule on the cubic Hermite interpolant, whose slopes and residual pass through
  (M - gamma L)^-1 so that stiff modes count with their size.
*/
static PetscErrorCode EstimateBySolves(TS ts, PetscReal h, Vec f, PetscReal gamma, Vec error)
{
  IMEXP          *imexp = IMEXPOf(ts);
  Vec            *work  = imexp->work;
  const PetscReal t     = ts->ptime;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(work[WORK_INCREMENT], -1, imexp->start, imexp->end));
  PetscCall(IMEXPEvaluate(ts, t + h, imexp->end, work[WORK_END]));
  PetscCall(VecWAXPY(work[WORK_FIRST], -1, f, work[WORK_END]));
  PetscCall(IMEXPSolve(ts, gamma, SLOPE_SOLVE_RTOL, work[WORK_FIRST], work[WORK_SECOND], PETSC_FALSE));
  PetscCall(FusedTransform(3, (Vec[]){imexp->start, imexp->end, work[WORK_SECOND]}, 1, &work[WORK_STATE], (PetscReal[]){0.5, 0.5, -h / 8}));
  PetscCall(IMEXPProject(ts, t + h / 2, work[WORK_STATE]));
  PetscCall(IMEXPEvaluate(ts, t + h / 2, work[WORK_STATE], work[WORK_MIDDLE]));
  PetscCall(MassMultiply(&imexp->split.mass, work[WORK_INCREMENT], work[WORK_SECOND]));
  PetscCall(FusedTransform(4, (Vec[]){f, work[WORK_MIDDLE], work[WORK_END], work[WORK_SECOND]}, 1, &work[WORK_FIRST], (PetscReal[]){h / 6, 2 * h / 3, h / 6, -1}));
  PetscCall(IMEXPSolve(ts, gamma, ERROR_SOLVE_RTOL, work[WORK_FIRST], error, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the stiff part of the error, (1 - (M - gamma L)^-1 M) e, to the result, so that the modes which the trapezoidal rule leaves
  ringing die out. It does so only if they are most of e: elsewhere L and N' may balance, as on a front, which this would then move.
*/
static PetscErrorCode DampStiffModes(TS ts, PetscReal gamma, PetscReal scale, Vec error)
{
  IMEXP    *imexp    = IMEXPOf(ts);
  Vec       momentum = imexp->work[WORK_FIRST], smooth = imexp->work[WORK_SECOND], guess = imexp->work[WORK_THIRD];
  PetscReal whole, rest;

  PetscFunctionBegin;
  PetscCall(IMEXPNorm(ts, error, &whole));
  PetscCall(MassMultiply(&imexp->split.mass, error, momentum));
  /* A guess, row by row, mostly spares the solve */
  PetscCall(VecZeroEntries(smooth));
  PetscCall(SplitMultiplyAdd(&imexp->split, TSIMEXP_OPERATOR_L, 1, error, smooth));
  PetscCall(VecAXPBY(guess, 1 / gamma, 0, momentum));
  PetscCall(SplitWeighMisfit(&imexp->split, gamma, error, smooth, guess));
  PetscCall(VecNorm(guess, ts->adapt->wnormtype, &rest));
  if (rest >= 2 * SMOOTH_SHARE * whole * imexp->weights.unit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPSolve(ts, gamma, ERROR_SOLVE_RTOL, momentum, smooth, PETSC_FALSE));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, smooth, &rest));
  if (rest < SMOOTH_SHARE * whole) PetscCall(VecAXPBYPCZ(imexp->end, scale, -scale, 1, error, smooth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true error of a very stiff mode, which a step multiplies by R, over what EstimateBySolves() makes of it; `ratio` is h / gamma */
static PetscReal StiffErrorScale(PetscReal R, PetscReal ratio)
{
  const PetscReal seen = ratio * ((1 + R) / 2 - ratio * (1 - R) / 12);

  return R * seen > 0 ? PetscMin(R / seen, LARGEST_DAMPING) : 0;
}

/*
  Under control of the local error, the global error of order 2 falls only as tolerance^(2/3), and more slowly while steps are few.
  So at tight tolerances the estimate counts a little more, which makes that power 3/4.
*/
static PetscErrorCode TightenLowOrder(TS ts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(IMEXPNorm(ts, imexp->end, &size));
  imexp->error *= PetscPowReal(PetscClipInterval(TIGHTENING_START * size, 1, TIGHTENING_RANGE), TIGHTENING_POWER);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the error of the attempt. f is the value at its start, gamma that of the scheme's last solve, and R its stability function at infinity. */
PetscErrorCode IMEXPEstimateError(TS ts, PetscReal h, Vec f, PetscReal gamma, PetscBool hasJacobian, PetscReal R)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec    b[4], error = imexp->estimate;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Estimate, ts, 0, 0, 0));
  PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->end));
  if (hasJacobian) {
    PetscCall(FormDefect(ts, ts->ptime, h, f, b));
    PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, h, ESTIMATE_RTOL, ESTIMATE_RTOL, 3, b, error));
  } else PetscCall(EstimateBySolves(ts, h, f, gamma, error));
  if (imexp->ok) PetscCall(IMEXPNorm(ts, error, &imexp->error));
  if (imexp->ok && imexp->order <= 2) PetscCall(TightenLowOrder(ts));
  imexp->errorOrder = PetscMin(imexp->order, 3) + 1;
  if (imexp->ok && PetscAbsReal(R) > RINGING && imexp->error <= 1) PetscCall(DampStiffModes(ts, gamma, hasJacobian ? 1 : StiffErrorScale(R, h / gamma), error));
  PetscCall(PetscLogEventEnd(IMEXP_Estimate, ts, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An exponential step can be exact over many turns of the solution, and pass over pairs of events. This holds it to what a classical method
  of order 4 would take: if u is of a size and varies on a time scale T, it bends from its chord by size (h/T)^2, and that error is size (h/T)^5.
*/
PetscErrorCode IMEXPResolvePath(TS ts, PetscReal h, Vec f)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Vec       b[4], bend = imexp->work[WORK_MIDDLE];
  PetscReal size, deviation;

  PetscFunctionBegin;
  if (!imexp->ok || imexp->error > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, imexp->start, &size));
  size = PetscMax(size, 1);
  PetscCall(FormDefect(ts, ts->ptime, h, f, b));
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, h / 2, ESTIMATE_RTOL, ESTIMATE_RTOL * PetscSqrtReal(size), 3, b, bend));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, bend, &deviation));
  const PetscReal classical = size * PetscPowReal(deviation / size, (PetscReal)PATH_ORDER / 2);

  if (classical <= imexp->error) PetscFunctionReturn(PETSC_SUCCESS);
  imexp->error      = classical;
  imexp->errorOrder = PATH_ORDER;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves an interpolated state onto the constraints, and into u unless an operation has failed */
PetscErrorCode IMEXPConcludeInterpolation(TS ts, PetscReal t, Vec state, Vec u)
{
  const IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCall(IMEXPProject(ts, t, state));
  PetscCheck(imexp->ok, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED, "Cannot interpolate, because %s: end a step at that time, with -ts_exact_final_time matchstep", imexp->failure);
  PetscCall(VecCopy(state, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u = p(s) + e(s) - s e(1), which meets the step at both ends */
static PetscErrorCode InterpolateByDefect(TS ts, PetscReal t, Vec u)
{
  IMEXP          *imexp = IMEXPOf(ts);
  Vec            *work  = imexp->work;
  const PetscReal h = imexp->endTime - imexp->startTime, s = (t - imexp->startTime) / h;
  PetscReal       share;
  Vec             b[4], f;

  PetscFunctionBegin;
  imexp->ok = PETSC_TRUE;
  PetscCall(IMEXPUpdateWeights(ts, imexp->start, imexp->end));
  PetscCall(IMEXPPhiShare(ts, ESTIMATE_RTOL, &share));
  PetscCall(VecDuplicateAligned(u, &f));
  PetscCall(IMEXPEvaluate(ts, imexp->startTime, imexp->start, f));
  PetscCall(IMEXPLinearize(ts, imexp->startTime, imexp->start, PETSC_TRUE));
  PetscCall(FormDefect(ts, imexp->startTime, h, f, b));
  PetscCall(VecDestroy(&f));
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, h, 0, share, 3, b, work[WORK_END]));
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, s * h, 0, share, 3, b, work[WORK_MIDDLE]));
  PetscCall(FusedTransform(4, (Vec[]){imexp->start, imexp->end, work[WORK_MIDDLE], work[WORK_END]}, 1, &work[WORK_STATE], (PetscReal[]){1 - s, s, 1, -s}));
  PetscCall(IMEXPConcludeInterpolation(ts, t, work[WORK_STATE], u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSInterpolate_IMEXP(TS ts, PetscReal t, Vec u)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool done  = PETSC_FALSE;

  PetscFunctionBegin;
  /* TSSolve() passes no vector if it was given none */
  if (!u) u = ts->vec_sol;
  if (t == ts->ptime && !imexp->hasStep) {
    PetscCall(VecCopy(ts->vec_sol, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(imexp->hasStep && t >= imexp->startTime && t <= imexp->endTime, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "Time %g is not in a completed step: interpolate after TSStep(), and before any rollback", (double)t);
  if (t == imexp->startTime || t == imexp->endTime) {
    PetscCall(VecCopy(t == imexp->endTime ? imexp->end : imexp->start, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (imexp->family->interpolate) PetscCall(imexp->family->interpolate(ts, t, u, &done));
  if (!done) PetscCall(InterpolateByDefect(ts, t, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
