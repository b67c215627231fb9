/* P is our own factorisation of S, as it is now or was for an earlier system */
#include "kernels/csr.h"
#include "linear/resolvent.h"

/* Reads the matrices, unless a factorisation would cost more than the given work */
PetscErrorCode ResolventAnalyze(Resolvent *r, PetscReal work, PetscBool *possible)
{
  PetscFunctionBegin;
  r->lu.maySkipPivots = (PetscBool)(r->nullSpace != NULL);
  PetscCall(FactorizationAnalyze(&r->lu, r->system.M, r->system.nterms, r->system.terms, work, possible));
  r->versionOfAnalysis = *possible ? r->system.version : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How far the nonzeros of A reach in the middle row of any rank, for AIJ and BAIJ terms */
PetscErrorCode ResolventSampleBandwidth(const Resolvent *r, PetscReal *width)
{
  PetscFunctionBegin;
  *width = 0;
  for (PetscInt i = 0; i < r->system.nterms; i++) {
    CSRView view;

    PetscCall(CSRViewOpen(r->system.terms[i], &view));
    const CSR     *csr = &view.local;
    const PetscInt row = csr->nblockrows * csr->bs / 2;

    if (csr->nblockrows) CSRForEachEntry(csr, row, column, k) *width = PetscMax(*width, csr->value[k] == (PetscScalar)0 ? 0 : (PetscReal)PetscAbsInt(column - row));
    PetscCall(CSRViewClose(&view));
  }
  CompatAllreduce(width, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)r->system.weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  PetscBool ok = PETSC_TRUE;

  PetscFunctionBegin;
  if (!renew && r->gammaOfP > 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (r->versionOfAnalysis != r->system.version) PetscCall(ResolventAnalyze(r, PETSC_MAX_REAL, &ok));
  if (ok) PetscCall(FactorizationFactor(&r->lu, r->system.gamma, r->system.weight, &ok));
  r->gammaOfP  = ok ? r->system.gamma : 0;
  r->buildCost = r->lu.cost.factor;
  r->applyCost = r->lu.cost.solve;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(Resolvent *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&r->lu, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factors hold M only to the rounding of gamma A, which the slow modes and the linear invariants pay for. Where that matters, x is refined. */
PetscErrorCode ResolventSolveDirectly(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, PetscBool *ok)
{
  PetscReal rounding = PetscMin(PETSC_MACHINE_EPSILON * r->lu.stiffness, 1), size = 0;

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  PetscCall(FactorizationSolve(&r->lu, b, x));
  r->applications++;
  r->spent += r->applyCost;
  if (rounding > LASTING_ROUNDING) PetscCall(ResolventNorm(r, x, &size));
  const PetscReal tolerance = PetscMax(atol, rtol * size);
  PetscReal       change    = size;

  for (PetscInt count = 0; rounding * change > LastingTolerance(tolerance, r->system.lastingAtol, size); count++) {
    const PetscReal before     = change;
    Vec *const      correction = &r->work[RESOLVENT_CORRECTION];

    PetscCall(ResolventGetVector(r, correction));
    PetscCall(FactorizationCorrect(&r->lu, b, x, *correction));
    PetscCall(VecAXPY(x, 1, *correction));
    PetscCall(ResolventNorm(r, *correction, &change));
    r->applications++;
    r->spent += r->applyCost + r->lu.cost.multiply;
    rounding = change / before;
    if (count < MAX_REFINEMENTS && rounding < 1) continue;
    *ok = (PetscBool)(change <= tolerance);
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Preconditioner Preconditioner_LU = {.name = "a sparse LU", .space = &Space_Vec, .setup = SetUp, .apply = Apply};
