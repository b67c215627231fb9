/* The solves of an integrator */
#include "phi/phiimpl.h"

/* PhiSolverSolve() with the operators and tolerances of the request. A NaN in the input is a diverged reason, and no error. */
PetscErrorCode PhiSolverServe(PhiSolver phi, const PhiRequest *request, PetscReal t, PetscInt p, const Vec b[], Vec x)
{
  const PetscReal rtol = phi->rtol, atol = phi->atol;

  PetscFunctionBegin;
  PetscCall(PhiSolverSetOperatorSum(phi, request->nterms, request->terms));
  PetscCall(PhiSolverSetMassMatrix(phi, request->M));
  PetscCall(PhiSolverSetKSP(phi, request->ksp, t));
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

/* Whether the last solve failed only since a mode grows too fast for the rational types at this time */
PetscBool PhiSolverMetGrowth(PhiSolver phi)
{
  return phi->needsExponential;
}
