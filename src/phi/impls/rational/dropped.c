/* PHISOLVERRATIONALILU: P is our own incomplete factorisation of each rank's block of S */
#include "phi/impls/rational/rational.h"

/* For diffusion in two and three dimensions a smaller one saves fewer iterations than it costs */
#define DROP_TOLERANCE 1e-2
/* It falls by the first factor where P proves too weak, and rises again by the second with each new pattern */
#define SHARPENING 10
#define BLUNTING   2
/* In passes over one entry, as measured: a multiplication through an index in a solve, in a factorisation that finds its pattern, and in one that keeps it */
#define SOLVE_ENTRY_COST    3
#define FACTOR_ENTRY_COST   16
#define REFACTOR_ENTRY_COST 5
/* Likewise for each entry of the factors, to sort and store it; and of the matrices, to read it, and the first time to order the rows too */
#define STORED_ENTRY_COST 100
#define READ_ENTRY_COST   30
#define FIRST_ENTRY_COST  300
/* For each row, over the square of its entries. More shows that the factors are not stable, or hardly incomplete. */
#define MOST_OPERATIONS 100
/* A pattern serves until gamma has grown by this factor, and for so many factorisations, which together cost more than a new one */
#define PATTERN_RANGE 5
#define PATTERN_USES  8

static PetscReal EntriesOfRow(PhiSolver phi)
{
  PetscReal entries = phi->mass.M && phi->mass.op.isFast[0] ? phi->mass.op.fast[0].entries : 1;

  for (PetscInt i = 0; i < phi->nterms; i++) entries += phi->op.isFast[i] ? phi->op.fast[i].entries : phi->op.cost;
  return entries;
}

static PetscErrorCode Estimate(PhiSolver phi, Rational *r, PetscReal *build, PetscReal *apply)
{
  PetscFunctionBegin;
  *apply = r->builds ? r->applyCost : 4 * PhiSweepCost(phi) + phi->op.callCost;
  *build = r->builds ? r->buildCost : FIRST_ENTRY_COST * EntriesOfRow(phi) + 100 * phi->op.callCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure, gammaOfP is 0 */
static PetscBool PatternServes(const Rational *r, PetscReal gamma)
{
  return (PetscBool)(r->gammaOfP > 0 && gamma < PATTERN_RANGE * r->gammaOfPattern && r->patternUses < PATTERN_USES);
}

/* Falls back on more dropping if little proves too costly */
static PetscErrorCode FactorAnew(PhiSolver phi, Rational *r, PetscReal gamma, PetscReal mostOperations, PetscBool *ok)
{
  PetscFunctionBegin;
  if (r->gammaOfP > 0) {
    r->sharpness /= BLUNTING;
    r->tooSharp = PetscMin(BLUNTING * r->tooSharp, 1 / PETSC_MACHINE_EPSILON);
  }
  r->gammaOfPattern = gamma;
  for (PetscInt attempt = 0; attempt < 2; attempt++) {
    r->sharpness = PetscMax(r->sharpness, 1);
    PetscCall(IncompleteFactor(&r->ilu, gamma, phi->weight, DROP_TOLERANCE / r->sharpness, mostOperations, ok));
    CompatAllreduce(ok, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)phi));
    if (*ok || r->sharpness == 1) break;
    r->tooSharp = r->sharpness;
    r->sharpness /= SHARPENING;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Rational *r, PetscReal gamma, PetscBool renew, PetscReal budget)
{
  enum {
    OPERATIONS,
    FILL,
    PIVOT_LOSS,
    NFACTS
  };
  const PetscReal length = phi->op.length;
  PetscReal       before, apply;
  PetscBool       ok = PETSC_FALSE;

  PetscFunctionBegin;
  if (!renew) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Estimate(phi, r, &before, &apply));
  if (!r->builds || r->versionOfP != phi->version) PetscCall(IncompleteRead(&r->ilu, phi->mass.M, phi->nterms, phi->term));
  const PetscReal most = PetscMin(MOST_OPERATIONS * PetscSqr((PetscReal)r->ilu.entries.n / (PetscReal)PetscMax(r->ilu.n, 1)), budget / FACTOR_ENTRY_COST);

  if (PatternServes(r, gamma)) PetscCall(IncompleteRefactor(&r->ilu, gamma, phi->weight, &ok));
  CompatAllreduce(&ok, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)phi));
  r->provisional = ok;
  r->patternUses = ok ? r->patternUses + 1 : 0;
  if (!ok) PetscCall(FactorAnew(phi, r, gamma, most, &ok));
  PetscReal facts[NFACTS] = {r->ilu.operations, FactorsFill(&r->ilu.factors), 1 - r->ilu.leastPivot};

  CompatAllreduce(facts, NFACTS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  const PetscReal reading = READ_ENTRY_COST * EntriesOfRow(phi) + 4 * phi->op.callCost;
  const PetscReal anew    = reading + (FACTOR_ENTRY_COST * facts[OPERATIONS] + STORED_ENTRY_COST * facts[FILL]) / length;

  /* The next one most likely keeps the pattern, and bears its share of a new one. A factorisation that was given up has shown only that it costs more. */
  r->buildCost   = ok ? reading + REFACTOR_ENTRY_COST * (facts[OPERATIONS] + 2 * facts[FILL]) / length + anew / PATTERN_USES : 2 * PetscMax(anew, before);
  r->applyCost   = PetscMax(SOLVE_ENTRY_COST * facts[FILL] / length + 10, ok ? 0 : 4 * PhiSweepCost(phi)) + phi->op.callCost;
  r->pivotGrowth = RationalGrowthOfPivot(phi, 1 - facts[PIVOT_LOSS], gamma);
  r->patternCost = anew;
  r->builds++;
  r->gammaOfP = ok ? gamma : 0;
  if (ok) PetscFunctionReturn(PETSC_SUCCESS);
  r->sharpness = 0;
  RationalCheckGrowth(phi, r, r->pivotGrowth);
  if (!PhiFailed(phi)) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fast equilibria can leave a slow mode to entries that look negligible. There is no point in it if the last factorisation has failed. */
static PetscBool Strengthen(Rational *r)
{
  if (r->sharpness == 0 || DROP_TOLERANCE / r->sharpness < PETSC_MACHINE_EPSILON) return PETSC_FALSE;
  if (r->tooSharp > 0 && BLUNTING * SHARPENING * r->sharpness > r->tooSharp) return PETSC_FALSE;
  r->sharpness *= SHARPENING;
  r->gammaOfP = 0;
  return PETSC_TRUE;
}

static PetscErrorCode Apply(PhiSolver phi, Rational *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(FactorsSolve(&r->ilu.factors, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_RationalILU(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  static const RationalOps own = {.estimate = Estimate, .prepare = Prepare, .apply = Apply, .strengthen = Strengthen};

  PetscFunctionBegin;
  PetscCall(RationalCreate(&own, ops, data));
  ops->check = RationalCheckEntries;
  PetscFunctionReturn(PETSC_SUCCESS);
}
