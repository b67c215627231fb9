/* P is our own incomplete factorisation of each rank's block of S */
#include "linear/resolvent.h"

/* For diffusion in two and three dimensions a smaller one saves fewer iterations than it costs */
#define DROP_TOLERANCE 1e-2
/* It falls by the first factor where P proves too weak, and rises again by the second with each new pattern */
#define SHARPENING 10
#define BLUNTING   2
/* In passes over one entry, as measured: a multiplication through an index in a solve, in a factorisation that finds its pattern, and in one that keeps it */
#define SOLVE_ENTRY_COST    3
#define FACTOR_ENTRY_COST   16
#define REFACTOR_ENTRY_COST 5
/* Likewise for each entry of the factors, to sort and store it; and of the matrices, to read it */
#define STORED_ENTRY_COST 100
#define READ_ENTRY_COST   30
/* For each row, over the square of its entries. More shows that the factors are not stable, or hardly incomplete. */
#define MOST_OPERATIONS 100
/* A pattern serves until gamma has grown by this factor, and for so many factorisations, which together cost more than a new one */
#define PATTERN_RANGE 5
#define PATTERN_USES  8

static PetscReal EntriesOfRow(const Resolvent *r)
{
  PetscReal entries = r->system.M && r->M.isFast[0] ? r->M.fast[0].entries : 1;

  for (PetscInt i = 0; i < r->system.nterms; i++) entries += r->A.isFast[i] ? r->A.fast[i].entries : r->A.cost;
  return entries;
}

/* After a failure, gammaOfP is 0 */
static PetscBool PatternServes(const Resolvent *r)
{
  return (PetscBool)(r->gammaOfP > 0 && r->system.gamma < PATTERN_RANGE * r->gammaOfPattern && r->patternUses < PATTERN_USES);
}

/* Falls back on more dropping if little proves too costly */
static PetscErrorCode FactorAnew(Resolvent *r, PetscBool *ok)
{
  const PetscReal mostOperations = MOST_OPERATIONS * PetscSqr((PetscReal)r->ilu.entries.n / (PetscReal)PetscMax(r->ilu.n, 1));

  PetscFunctionBegin;
  if (r->gammaOfP > 0) {
    r->sharpness /= BLUNTING;
    r->tooSharp = PetscMin(BLUNTING * r->tooSharp, 1 / PETSC_MACHINE_EPSILON);
  }
  r->gammaOfPattern = r->system.gamma;
  for (PetscInt attempt = 0; attempt < 2; attempt++) {
    r->sharpness = PetscMax(r->sharpness, 1);
    PetscCall(IncompleteFactor(&r->ilu, r->system.gamma, r->system.weight, DROP_TOLERANCE / r->sharpness, mostOperations, ok));
    CompatAllreduce(ok, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)r->system.weight));
    if (*ok || r->sharpness == 1) break;
    r->tooSharp = r->sharpness;
    r->sharpness /= SHARPENING;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  enum {
    OPERATIONS,
    FILL,
    NFACTS
  };
  const ResolventSystem *system = &r->system;
  MPI_Comm               comm   = PetscObjectComm((PetscObject)system->weight);
  PetscBool              ok     = PETSC_FALSE;

  PetscFunctionBegin;
  if (!renew && r->gammaOfP > 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (r->gammaOfP == 0 || r->versionOfP != system->version) PetscCall(IncompleteRead(&r->ilu, system->M, system->nterms, system->terms));
  if (PatternServes(r)) PetscCall(IncompleteRefactor(&r->ilu, system->gamma, system->weight, &ok));
  CompatAllreduce(&ok, 1, CompatMPIBool, MPI_LAND, comm);
  r->provisional = ok;
  r->patternUses = ok ? r->patternUses + 1 : 0;
  if (!ok) PetscCall(FactorAnew(r, &ok));
  PetscReal facts[NFACTS] = {r->ilu.operations, FactorsFill(&r->ilu.factors)};

  CompatAllreduce(facts, NFACTS, MPIU_REAL, MPIU_MAX, comm);
  const PetscReal reading = READ_ENTRY_COST * EntriesOfRow(r) + 4 * r->A.callCost;

  /* The next one most likely keeps the pattern, and bears its share of a new one */
  r->patternCost = reading + (FACTOR_ENTRY_COST * facts[OPERATIONS] + STORED_ENTRY_COST * facts[FILL]) / r->A.length;
  r->buildCost   = reading + REFACTOR_ENTRY_COST * (facts[OPERATIONS] + 2 * facts[FILL]) / r->A.length + r->patternCost / PATTERN_USES;
  r->applyCost   = SOLVE_ENTRY_COST * facts[FILL] / r->A.length + 10 + r->A.callCost;
  r->gammaOfP    = ok ? system->gamma : 0;
  if (!ok) r->sharpness = 0;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fast equilibria can leave a slow mode to entries that look negligible. There is no point in it if the last factorisation has failed. */
static PetscBool Strengthen(Resolvent *r)
{
  if (r->sharpness == 0 || DROP_TOLERANCE / r->sharpness < PETSC_MACHINE_EPSILON) return PETSC_FALSE;
  if (r->tooSharp > 0 && BLUNTING * SHARPENING * r->sharpness > r->tooSharp) return PETSC_FALSE;
  r->sharpness *= SHARPENING;
  r->gammaOfP = 0;
  return PETSC_TRUE;
}

static PetscErrorCode Apply(Resolvent *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(FactorsSolve(&r->ilu.factors, residual, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Preconditioner Preconditioner_ILU = {.name = "an incomplete LU", .setup = SetUp, .apply = Apply, .strengthen = Strengthen};
