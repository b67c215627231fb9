/* PHISOLVERRATIONALILU: P is our own incomplete factorisation of each rank's block of S */
#include "phi/impls/rational/rational.h"

/* On meshes in two and three dimensions a smaller one saves fewer iterations than it costs */
#define DROP_TOLERANCE 1e-2
/* In passes over one entry: a multiplication through an index, and one of the factorisation, which also builds the pattern */
#define SOLVE_ENTRY_COST  4
#define FACTOR_ENTRY_COST 16
/* Of the factors' entries, for sorting and storing them */
#define STORED_ENTRY_COST 100
/* For each row, over the square of its entries. More shows that the factors are not stable, or hardly incomplete. */
#define MOST_OPERATIONS 100
/* With the ordering and the first touch of its memory, in analyses */
#define FIRST_BUILD 9

static PetscErrorCode Estimate(PhiSolver phi, Rational *r, PetscReal *build, PetscReal *apply)
{
  PetscFunctionBegin;
  *apply = r->builds ? r->applyCost : 4 * PhiSweepCost(phi) + phi->op.callCost;
  *build = r->builds ? r->buildCost : FIRST_BUILD * PhiAnalysisCost(phi, PETSC_FALSE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Rational *r, PetscReal gamma, PetscBool renew, PetscReal budget)
{
  const PetscReal length = phi->op.length;
  PetscBool       ok;

  PetscFunctionBegin;
  if (!renew) PetscFunctionReturn(PETSC_SUCCESS);
  if (!r->builds || r->versionOfP != phi->version) PetscCall(IncompleteRead(&r->ilu, phi->mass.M, phi->nterms, phi->term));
  const PetscReal most = PetscMin(MOST_OPERATIONS * PetscSqr((PetscReal)r->ilu.entries.n / (PetscReal)PetscMax(r->ilu.n, 1)), budget / FACTOR_ENTRY_COST);

  PetscCall(IncompleteFactor(&r->ilu, gamma, phi->weight, DROP_TOLERANCE, most, &ok));
  PetscReal facts[4] = {ok ? 0 : 1, r->ilu.operations, ok ? IncompleteFill(&r->ilu) : 0, 1 - r->ilu.leastPivot};

  CompatAllreduce(facts, 4, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  const PetscReal before = r->builds ? r->buildCost : FIRST_BUILD * PhiAnalysisCost(phi, PETSC_FALSE);

  r->buildCost = PhiAnalysisCost(phi, PETSC_TRUE) + (FACTOR_ENTRY_COST * facts[1] + STORED_ENTRY_COST * facts[2]) / length + 4 * phi->op.callCost;
  /* A factorisation that was given up has shown only that it costs more */
  if (facts[0] > 0) r->buildCost = 2 * PetscMax(r->buildCost, before);
  r->applyCost   = PetscMax(SOLVE_ENTRY_COST * facts[2] / length + 10, facts[0] > 0 ? 4 * PhiSweepCost(phi) : 0) + phi->op.callCost;
  r->pivotGrowth = RationalGrowthOfPivot(phi, 1 - facts[3], gamma);
  r->builds++;
  r->gammaOfP = facts[0] > 0 ? 0 : gamma;
  RationalCheckGrowth(phi, r, r->pivotGrowth);
  if (facts[0] > 0 && !PhiFailed(phi)) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PhiSolver phi, Rational *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(IncompleteSolve(&r->ilu, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = RationalObstacle(phi);
  if (!*obstacle) PetscCall(FactorizationFindObstacle(phi->mass.M, phi->mass.singular, phi->nterms, phi->term, obstacle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_RationalILU(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  static const RationalOps own = {.estimate = Estimate, .prepare = Prepare, .apply = Apply};

  PetscFunctionBegin;
  PetscCall(RationalCreate(&own, ops, data));
  ops->check = Check;
  PetscFunctionReturn(PETSC_SUCCESS);
}
