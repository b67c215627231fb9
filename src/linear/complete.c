/* P is our own factorisation of S, as it is now or was for an earlier system */
#include "linear/resolvent.h"

#define MAX_REFINEMENTS 4

/* Reads the matrices, unless a factorisation would cost more than the given work */
PetscErrorCode ResolventAnalyze(Resolvent *r, PetscReal work, PetscBool *possible)
{
  PetscFunctionBegin;
  r->lu.maySkipPivots = (PetscBool)(r->nullSpace != NULL);
  PetscCall(FactorizationAnalyze(&r->lu, r->system.M, r->system.nterms, r->system.terms, work, possible));
  r->versionOfAnalysis = *possible ? r->system.version : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  PetscBool ok = PETSC_TRUE;

  PetscFunctionBegin;
  if (!renew && r->gammaOfP > 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (r->versionOfAnalysis != r->system.version) PetscCall(ResolventAnalyze(r, PETSC_MAX_REAL, &ok));
  if (ok) PetscCall(FactorizationFactor(&r->lu, r->system.gamma, r->system.weight, &ok));
  r->gammaOfP    = ok ? r->system.gamma : 0;
  r->buildCost   = r->lu.cost.factor;
  r->applyCost   = r->lu.cost.solve;
  r->provisional = PETSC_FALSE;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(Resolvent *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&r->lu, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Norm(Resolvent *r, Vec x, PetscReal *norm)
{
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(FusedRun(&r->A, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &x, .weight = r->system.weight}, results));
  PetscCall(FusedReduce(&r->A, PetscObjectComm((PetscObject)x), 1, results));
  *norm = PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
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
  if (rounding > LASTING_ROUNDING) PetscCall(Norm(r, x, &size));
  const PetscReal tolerance = PetscMax(atol, rtol * size);
  PetscReal       change    = size;

  for (PetscInt count = 0; rounding * change > LastingTolerance(tolerance, r->system.lastingAtol, size); count++) {
    const PetscReal before     = change;
    Vec *const      correction = &r->work[RESOLVENT_RESIDUAL];

    PetscCall(ResolventGetVector(r, correction));
    PetscCall(FactorizationCorrect(&r->lu, b, x, *correction));
    PetscCall(VecAXPY(x, 1, *correction));
    PetscCall(Norm(r, *correction, &change));
    r->applications++;
    r->spent += r->applyCost + r->lu.cost.multiply;
    rounding = change / before;
    if (count < MAX_REFINEMENTS && rounding < 1) continue;
    *ok = (PetscBool)(change <= tolerance);
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Preconditioner Preconditioner_LU = {.name = "a sparse LU", .setup = SetUp, .apply = Apply};
