/* What a formula is made of, apart from the linear solve: f, its linearisation, the constraints and the phi-functions */
#include "ts/imexpimpl.h"

PetscErrorCode IMEXPEvaluate(TS ts, PetscReal t, Vec u, Vec f)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (imexp->ok) PetscCall(SplitEvaluate(&imexp->split, t, u, f, &finite));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings L, and with `whole` all of J, to (t, u). With `check` it first tests what was found to be constant. */
PetscErrorCode IMEXPLinearize(TS ts, PetscReal t, Vec u, PetscBool whole, PetscBool check)
{
  IMEXP           *imexp    = IMEXPOf(ts);
  const PetscInt64 versionM = imexp->split.versionM;
  PetscBool        finite   = PETSC_TRUE;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Linearize, ts, 0, 0, 0));
  if (check) PetscCall(SplitCheck(&imexp->split, t, u, PETSC_FALSE, &finite));
  if (imexp->split.versionM != versionM) imexp->restart = PETSC_TRUE;
  if (finite) PetscCall(SplitLinearize(&imexp->split, t, u, (PetscBool)(whole || imexp->split.mass.algebraic), &finite));
  PetscCall(PetscLogEventEnd(IMEXP_Linearize, ts, 0, 0, 0));
  IMEXPRequire(imexp, finite, FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IMEXPProject(TS ts, PetscReal t, Vec u)
{
  IMEXP    *imexp     = IMEXPOf(ts);
  PetscBool converged = PETSC_TRUE;

  PetscFunctionBegin;
  if (imexp->ok) PetscCall(SplitProject(&imexp->split, t, u, imexp->adaptive ? 1e-2 * imexp->unitError : 0, &converged));
  IMEXPRequire(imexp, converged, "a stage could not be brought onto the constraints");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = sum_k t^k phi_k(t M^-1 A) M^-1 b_k for k = 1..p, with the given tolerances unless the user has chosen some */
PetscErrorCode IMEXPPhi(TS ts, TSIMEXPOperator which, PetscReal t, PetscReal rtol, PetscReal atol, PetscInt p, const Vec b[], Vec x)
{
  IMEXP                   *imexp = IMEXPOf(ts);
  Terms                    terms;
  PhiRequest               request = {.terms = terms.X, .M = imexp->split.mass.M, .prepareKSP = IMEXPPrepareKSP, .prepareCtx = ts, .rtol = rtol, .atol = atol, .lastingAtol = atol};
  PhiSolverConvergedReason reason;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  /* N' alone would not determine the constrained unknowns */
  if (which == TSIMEXP_OPERATOR_N && imexp->split.mass.algebraic) which = TSIMEXP_OPERATOR_J;
  PetscCall(SplitGetOperator(&imexp->split, which, &terms));
  request.nterms       = terms.n;
  request.firstTermIsL = (PetscBool)(imexp->split.form == L_IS_IMPLICIT_PART);
  if (which != TSIMEXP_OPERATOR_N) PetscCall(IMEXPGetKSP(ts, &request.ksp));
  PetscCall(PhiSolverServe(imexp->phi, &request, t, p, b, x));
  PetscCall(PhiSolverGetConvergedReason(imexp->phi, &reason));
  IMEXPRequire(imexp, (PetscBool)(reason != PHI_DIVERGED_NANORINF), "a phi-function met a NaN or Inf, from the application or from an overflow");
  IMEXPRequire(imexp, (PetscBool)(reason > 0), "a phi-function did not converge (see -ts_phi_converged_reason)");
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
