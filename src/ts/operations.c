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

/* Adds the operators and the weights. The request refers to the terms, and its atol comes as a share of the step's tolerance. */
PetscErrorCode IMEXPCompleteRequest(TS ts, TSIMEXPOperator which, Terms *terms, PhiRequest *request)
{
  IMEXP         *imexp   = IMEXPOf(ts);
  const Weights *weights = &imexp->weights;
  PC             pc;

  PetscFunctionBegin;
  /* N' alone would not determine the constrained unknowns */
  if (which == TSIMEXP_OPERATOR_N && imexp->split.mass.algebraic) which = TSIMEXP_OPERATOR_J;
  PetscCall(SplitGetOperator(&imexp->split, which, terms));
  request->nterms       = terms->n;
  request->terms        = terms->X;
  request->M            = imexp->split.mass.M;
  request->prepareKSP   = IMEXPPrepareKSP;
  request->prepareCtx   = ts;
  request->firstTermIsL = (PetscBool)(imexp->split.form == L_IS_IMPLICIT_PART);
  request->isNewProblem = imexp->restart;
  request->isRetry      = (PetscBool)(imexp->rejections > 0);
  request->weight       = weights->weight;
  /* Uniform tolerances bound the weights, closely enough unless the absolute one is tiny */
  if (!weights->ofError && weights->lastingShare > PROBE_SIZE) {
    request->heaviest = 1 / ts->atol;
    request->lightest = weights->lastingShare / ts->atol;
  }
  if (imexp->family->iterates && which == TSIMEXP_OPERATOR_J) request->version = imexp->split.versionJ;
  request->lastingAtol = weights->lastingShare * weights->unit;
  request->atol *= weights->unit;
  if (which == TSIMEXP_OPERATOR_N) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(ts, &request->ksp));
  PetscCall(KSPGetPC(request->ksp, &pc));
  PetscCall(PCIsChosen(pc, &request->hasChosenPC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = phi_0(t M^-1 A) b_0 + sum_k t^k phi_k(t M^-1 A) M^-1 b_k for k = 1..p */
PetscErrorCode IMEXPRequestPhi(TS ts, TSIMEXPOperator which, PhiRequest request, PetscReal t, PetscInt p, const Vec b[], Vec x)
{
  IMEXP                   *imexp = IMEXPOf(ts);
  Terms                    terms;
  PhiSolverConvergedReason reason;
  PetscInt64               applications;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPCompleteRequest(ts, which, &terms, &request));
  PetscCall(PhiSolverServe(imexp->phi, &request, t, p, b, x));
  PetscCall(PhiSolverGetConvergedReason(imexp->phi, &reason));
  PetscCall(PhiSolverGetCount(imexp->phi, PHI_COUNT_PRECONDITIONERS, &applications, NULL));
  ts->ksp_its += (PetscInt)applications;
  IMEXPRequire(imexp, (PetscBool)(reason != PHI_DIVERGED_NANORINF), "a phi-function met a NaN or Inf, from the application or from an overflow");
  IMEXPRequire(imexp, (PetscBool)(reason > 0), "a phi-function did not converge (see -ts_phi_converged_reason)");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same, to a relative tolerance or a share of the step's, unless the user has chosen tolerances */
PetscErrorCode IMEXPPhi(TS ts, TSIMEXPOperator which, PetscReal t, PetscReal rtol, PetscReal share, PetscInt p, const Vec b[], Vec x)
{
  PetscFunctionBegin;
  PetscCall(IMEXPRequestPhi(ts, which, (PhiRequest){.rtol = rtol, .atol = share}, t, p, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
