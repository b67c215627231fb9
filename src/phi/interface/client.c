/* The solves of an integrator */
#include "phi/phiimpl.h"

static PetscErrorCode TakeOperators(PhiSolver phi, const PhiRequest *request, PetscReal t)
{
  PetscFunctionBegin;
  PetscCall(PhiSolverSetOperatorSum(phi, request->nterms, request->terms));
  PetscCall(PhiSolverSetMassMatrix(phi, request->M));
  PetscCall(PhiSolverSetKSP(phi, request->ksp, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PhiSolverSolve() with the operators and tolerances of the request. A NaN in the input is a diverged reason, and no error. */
PetscErrorCode PhiSolverServe(PhiSolver phi, const PhiRequest *request, PetscReal t, PetscInt p, const Vec b[], Vec x)
{
  const PetscReal rtol = phi->rtol, atol = phi->atol;

  PetscFunctionBegin;
  PetscCall(TakeOperators(phi, request, t));
  if (!phi->userTolerances) {
    phi->rtol = PetscMax(request->rtol, PHI_TIGHTEST_RTOL);
    phi->atol = request->atol;
  }
  PetscCall(PhiSolve(phi, request, 1, &t, 1, p, b, &x));
  /* Between solves the user sees the defaults, so that setting one tolerance does not freeze our choice of the other */
  phi->rtol = rtol;
  phi->atol = atol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fused products with A and M as the last solve had them; the second is NULL for the identity */
PetscErrorCode PhiSolverGetProducts(PhiSolver phi, Fused **A, Fused **M)
{
  PetscFunctionBegin;
  if (A) *A = &phi->op;
  if (M) *M = phi->mass.M ? &phi->mass.op : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The work of chebyshev on such a request with p inputs, if the spectrum is real; PETSC_MAX_REAL if it cannot take it */
PetscErrorCode PhiSolverPredictSeries(PhiSolver phi, const PhiRequest *request, PetscReal t, PetscInt p, PetscReal *work)
{
  PetscFunctionBegin;
  PetscCall(TakeOperators(phi, request, t));
  PetscCall(PhiBeginRequest(phi, request, request->weight));
  PetscCall(ChebyshevPredictWork(phi, t, p, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the request's operator falls into small blocks, whose phi-functions are exact and cheap */
PetscErrorCode PhiSolverIsPointwise(PhiSolver phi, const PhiRequest *request, PetscReal t, PetscBool *is)
{
  PetscFunctionBegin;
  PetscCall(TakeOperators(phi, request, t));
  PetscCall(PhiBeginRequest(phi, request, request->weight));
  PetscCall(PointwiseApplies(phi, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether A x serves as the slope of the last result x: that was exact, or its error is spread evenly over the spectrum */
PetscBool PhiSolverResolvedSlope(PhiSolver phi)
{
  return phi->resolvedSlope;
}

/* Of the last result in the weights of its request, if the method has measured that; else negative */
PetscReal PhiSolverResultNorm(PhiSolver phi)
{
  return phi->resultNorm;
}
