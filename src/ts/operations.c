/* What a formula is made of, apart from the linear solve: f, its linearisation, the constraints and the phi-functions */
#include "ts/imexpimpl.h"

/* Of the tolerance, for moving a stage onto the constraints */
#define PROJECTION_SHARE 1e-2

/* Leaves f(t, u) in the parts' values too */
PetscErrorCode IMEXPEvaluate(TS ts, PetscReal t, Vec u, Vec f)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitEvaluate(&imexp->split, t, u, f, &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tests whether M, and the Jacobians that were kept, still hold at the start of the step */
PetscErrorCode IMEXPReview(TS ts)
{
  IMEXP           *imexp    = IMEXPOf(ts);
  const PetscInt64 versionM = imexp->split.versionM;
  PetscBool        finite   = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok || imexp->restart) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Linearize, ts, 0, 0, 0));
  PetscCall(SplitReview(&imexp->split, ts->ptime, imexp->start, PETSC_FALSE, &finite));
  PetscCall(PetscLogEventEnd(IMEXP_Linearize, ts, 0, 0, 0));
  if (imexp->split.versionM != versionM) imexp->restart = PETSC_TRUE;
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings L, and with `whole` all of J, to (t, u) */
PetscErrorCode IMEXPLinearize(TS ts, PetscReal t, Vec u, PetscBool whole)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Linearize, ts, 0, 0, 0));
  PetscCall(SplitLinearize(&imexp->split, t, u, (PetscBool)(whole || imexp->split.mass.algebraic), &finite));
  PetscCall(PetscLogEventEnd(IMEXP_Linearize, ts, 0, 0, 0));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IMEXPProject(TS ts, PetscReal t, Vec u)
{
  IMEXP    *imexp     = IMEXPOf(ts);
  PetscBool converged = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok || !imexp->split.mass.algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitProject(&imexp->split, t, u, imexp->adaptive ? PROJECTION_SHARE * imexp->weights.unit : 0, &converged));
  IMEXPRequire(imexp, converged, "a stage could not be brought onto the constraints");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RequestPhi(TS ts, TSIMEXPOperator which, Corrector corrector, PetscReal t, PetscReal rtol, PetscReal share, PetscInt p, const Vec b[], Vec x)
{
  IMEXP                   *imexp   = IMEXPOf(ts);
  const Weights           *weights = &imexp->weights;
  Terms                    terms;
  PhiRequest               request = {.terms          = terms.X,
                                      .M              = imexp->split.mass.M,
                                      .prepareKSP     = IMEXPPrepareKSP,
                                      .prepareCtx     = ts,
                                      .pole           = corrector.pole,
                                      .sufficientRtol = corrector.sufficientRtol,
                                      .isMisfit       = corrector.isMisfit,
                                      .isNewProblem   = imexp->restart,
                                      .isRetry        = (PetscBool)(imexp->rejections > 0),
                                      .weight         = weights->weight,
                                      .rtol           = rtol};
  PhiSolverConvergedReason reason;
  PetscInt64               applications;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  /* N' alone would not determine the constrained unknowns */
  if (which == TSIMEXP_OPERATOR_N && imexp->split.mass.algebraic) which = TSIMEXP_OPERATOR_J;
  PetscCall(SplitGetOperator(&imexp->split, which, &terms));
  request.nterms       = terms.n;
  request.firstTermIsL = (PetscBool)(imexp->split.form == L_IS_IMPLICIT_PART);
  request.atol         = share * weights->unit;
  request.lastingAtol  = weights->lastingShare * weights->unit;
  /* Only an error estimate can see a mode for which the rational methods are not stable */
  request.mayApproximate = (PetscBool)(corrector.pole > 0 && imexp->adaptive);
  if (corrector.pole > 0) PetscCall(IMEXPOfferKeptPC(ts, &request));
  if (which != TSIMEXP_OPERATOR_N) PetscCall(IMEXPGetKSP(ts, &request.ksp));
  PetscCall(PhiSolverServe(imexp->phi, &request, t, p, b, x));
  PetscCall(PhiSolverGetConvergedReason(imexp->phi, &reason));
  PetscCall(PhiSolverGetCount(imexp->phi, PHI_COUNT_PRECONDITIONERS, &applications, NULL));
  ts->ksp_its += (PetscInt)applications;
  if (imexp->adaptive && PhiSolverMetGrowth(imexp->phi)) IMEXPShorten(ts, "a mode grew too fast for a rational -ts_phi_type");
  IMEXPRequire(imexp, (PetscBool)(reason != PHI_DIVERGED_NANORINF), "a phi-function met a NaN or Inf, from the application or from an overflow");
  IMEXPRequire(imexp, (PetscBool)(reason > 0), "a phi-function did not converge (see -ts_phi_converged_reason)");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = sum_k t^k phi_k(t M^-1 A) M^-1 b_k for k = 1..p, to a relative tolerance or a share of the step's, unless the user has chosen tolerances */
PetscErrorCode IMEXPPhi(TS ts, TSIMEXPOperator which, PetscReal t, PetscReal rtol, PetscReal share, PetscInt p, const Vec b[], Vec x)
{
  PetscFunctionBegin;
  PetscCall(RequestPhi(ts, which, (Corrector){0}, t, rtol, share, p, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same with J, for a corrector */
PetscErrorCode IMEXPCorrect(TS ts, Corrector corrector, PetscReal t, PetscReal rtol, PetscReal share, PetscInt p, const Vec b[], Vec x)
{
  PetscFunctionBegin;
  PetscCall(RequestPhi(ts, TSIMEXP_OPERATOR_J, corrector, t, rtol, share, p, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, by the fast layout, which a phi-function has set up */
PetscErrorCode IMEXPMultiplyMass(TS ts, Vec x, Vec y)
{
  Fused *M;

  PetscFunctionBegin;
  PetscCall(PhiSolverGetProducts(IMEXPOf(ts)->phi, NULL, &M));
  PetscCall(FusedRun(M, &(FusedPass){.x = x, .alpha = 1, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = J x + sum_i c_i z_i, likewise */
PetscErrorCode IMEXPMultiplyJacobian(TS ts, Vec x, PetscInt n, const PetscScalar c[], const Vec z[], Vec y)
{
  Fused *J;

  PetscFunctionBegin;
  PetscCall(PhiSolverGetProducts(IMEXPOf(ts)->phi, &J, NULL));
  PetscCall(FusedRun(J, &(FusedPass){.x = x, .alpha = 1, .nz = n, .c = c, .z = z, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
