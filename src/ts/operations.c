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
  IMEXP    *imexp = IMEXPOf(ts);
  PhiSolver phi   = imexp->phi;
  KSP       ksp   = NULL;
  Terms     terms;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  /* N' alone would not determine the constrained unknowns */
  if (which == TSIMEXP_OPERATOR_N && imexp->split.mass.algebraic) which = TSIMEXP_OPERATOR_J;
  PetscCall(SplitGetOperator(&imexp->split, which, &terms));
  PetscCall(PhiSolverSetOperatorSum(phi, terms.n, terms.X));
  PetscCall(PhiSolverSetMassMatrix(phi, imexp->split.mass.M));
  if (which != TSIMEXP_OPERATOR_N) PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(PhiSolverSetKSP(phi, ksp, t));
  phi->prepareKSP   = IMEXPPrepareKSP;
  phi->prepareCtx   = ts;
  phi->firstTermIsL = (PetscBool)(imexp->split.form == L_IS_IMPLICIT_PART);
  if (phi->rtol != imexp->phiRtol || phi->atol != imexp->phiAtol) imexp->userPhiTolerances = PETSC_TRUE;
  if (!imexp->userPhiTolerances) {
    phi->rtol = PetscMax(rtol, 100 * PETSC_MACHINE_EPSILON);
    phi->atol = atol;
  }
  PetscCall(PhiSolverSolve(phi, t, p, b, x));
  /* Between solves the user sees the defaults, so that setting one tolerance does not freeze our choice of the other */
  if (!imexp->userPhiTolerances) {
    phi->rtol = imexp->phiRtol;
    phi->atol = imexp->phiAtol;
  }
  IMEXPRequire(imexp, (PetscBool)(phi->reason != PHI_DIVERGED_NANORINF), "a phi-function met a NaN or Inf, from the application or from an overflow");
  IMEXPRequire(imexp, (PetscBool)!PhiFailed(phi), "a phi-function did not converge (see -ts_phi_converged_reason)");
  PetscFunctionReturn(PETSC_SUCCESS);
}
