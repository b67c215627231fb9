/* PHISOLVERRATIONALLU: P is our own factorisation of S, as it is now or was in an earlier step */
#include "phi/impls/rational/rational.h"

#define MAX_REFINEMENTS 4
/* The work of nested dissection over that of its first separator, by which a factorisation is priced until it is ordered */
#define OVER_SEPARATOR 10
/* What an analysis takes, as measured, over its lower bound */
#define ANALYSIS_OVER_BOUND 3

static PetscErrorCode Estimate(PhiSolver phi, Rational *r, PetscReal *build, PetscReal *apply)
{
  const PetscReal factor = r->lu.cost.factor * (r->lu.ordered ? 1 : OVER_SEPARATOR);

  PetscFunctionBegin;
  *build       = r->lu.cost.factor > PhiMostFactorWork(phi, r) ? PETSC_MAX_REAL : factor + ANALYSIS_OVER_BOUND * PhiAnalysisCost(phi, (PetscBool)(r->lu.ordered || !r->lu.size));
  *apply       = (r->lu.ordered ? r->lu.cost.solve : 4 * PhiSweepCost(phi)) + phi->op.callCost;
  r->recurring = r->lu.ordered ? *build : factor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Rational *r, PetscReal gamma, PetscBool renew, PetscReal budget)
{
  PetscBool ok = PETSC_TRUE;

  PetscFunctionBegin;
  if (!renew) PetscFunctionReturn(PETSC_SUCCESS);
  r->gammaOfP = 0;
  /* A first trial only learns the price */
  if (!r->lu.size && phi->budget < PETSC_MAX_REAL) budget = -1;
  if (!r->builds || r->versionOfP != phi->version || r->lu.obstacle) PetscCall(FactorizationAnalyze(&r->lu, phi->mass.M, phi->nterms, phi->term, PetscMin(budget, PhiMostFactorWork(phi, r)), &ok));
  if (!ok) {
    phi->op.passes += phi->op.cost;
    phi->reason = PHI_DIVERGED_ITS;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(FactorizationFactor(&r->lu, gamma, phi->weight, &ok));
  PetscCall(Estimate(phi, r, &r->buildCost, &r->applyCost));
  r->builds++;
  r->pivotGrowth = ok ? RationalGrowthOfPivot(phi, r->lu.leastPivot, gamma) : 0;
  if (ok) r->gammaOfP = gamma;
  else phi->reason = r->lu.notFinite ? PHI_DIVERGED_NANORINF : PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PhiSolver phi, Rational *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&r->lu, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factors hold M only to the rounding of gamma A. This is about what that costs the slow modes; other terms than AIJ and BAIJ do not tell their norm. */
static PetscReal RelativeRounding(PhiSolver phi, PetscReal gamma)
{
  PetscReal norm = PhiOperatorNorm(phi);

  if (norm >= 0) return PETSC_MACHINE_EPSILON * gamma * norm;
  if (!phi->op.allFast || !phi->mass.op.allFast) return 1;
  norm = 0;
  for (PetscInt i = 0; i < phi->nterms; i++) norm += phi->op.fast[i].norm;
  return PETSC_MACHINE_EPSILON * gamma * norm / phi->mass.op.fast[0].norm;
}

static PetscErrorCode Solve(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  PetscReal rounding = PetscMin(RelativeRounding(phi, r->gamma), 1), size, change;
  Vec       correction;

  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&r->lu, b, x));
  PetscCall(PhiNorm(phi, x, &size));
  phi->op.passes += r->applyCost;
  phi->last[PHI_COUNT_PRECONDITIONERS]++;
  if (PetscIsInfOrNanReal(size)) phi->reason = PHI_DIVERGED_NANORINF;
  change = size;
  for (PetscInt count = 0; !PhiFailed(phi) && rounding * change > RationalTolerance(phi, size, PETSC_FALSE); count++) {
    const PetscReal before = change;

    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &correction));
    PetscCall(FactorizationCorrect(&r->lu, b, x, correction));
    PetscCall(VecAXPY(x, 1, correction));
    PetscCall(PhiNorm(phi, correction, &change));
    phi->op.passes += r->applyCost + r->lu.cost.multiply;
    phi->last[PHI_COUNT_PRECONDITIONERS]++;
    rounding = change / before;
    if (count < MAX_REFINEMENTS && rounding < 1) continue;
    if (!(change <= RationalTolerance(phi, size, PETSC_TRUE))) phi->reason = PHI_DIVERGED_BREAKDOWN;
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_RationalLU(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  static const RationalOps own = {.estimate = Estimate, .prepare = Prepare, .apply = Apply, .solve = Solve, .conserves = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(RationalCreate(&own, ops, data));
  ops->check = RationalCheckEntries;
  PetscFunctionReturn(PETSC_SUCCESS);
}
