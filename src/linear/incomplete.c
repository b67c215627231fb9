/* P is PETSc's incomplete LU of each rank's block of S */
#include "linear/resolvent.h"

/* The levels of fill double whenever P proves too weak, up to these */
#define MOST_LEVELS 8
/* In passes over one entry, as measured: for each entry of the factors in a solve, and of the matrices in reading them; and for a flop of the factorisation */
#define SOLVE_ENTRY_COST 3
#define READ_ENTRY_COST  30
#define FLOP_COST        4

PetscErrorCode IncompleteReset(Incomplete *ilu)
{
  PetscFunctionBegin;
  PetscCall(EntriesReset(&ilu->entries));
  PetscCall(MatDestroy(&ilu->block));
  PetscCall(PCDestroy(&ilu->pc));
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&ilu->local[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a place for each entry, and then for the whole diagonal */
static PetscErrorCode CreateBlock(Incomplete *ilu, PetscInt first, PetscInt n)
{
  const Entries *entries = &ilu->entries;
  PetscInt      *rows, *columns;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&ilu->block));
  PetscCall(PCDestroy(&ilu->pc));
  PetscCall(PetscMalloc2(entries->n + n, &rows, entries->n + n, &columns));
  for (PetscInt e = 0; e < entries->n; e++) {
    const PetscBool inside = EntryIsAmong(entries->place[e], first, n);

    rows[e]    = inside ? entries->place[e].row - first : -1;
    columns[e] = inside ? entries->place[e].column - first : -1;
  }
  for (PetscInt i = 0; i < n; i++) rows[entries->n + i] = columns[entries->n + i] = i;
  PetscCall(MatCreate(PETSC_COMM_SELF, &ilu->block));
  PetscCall(MatSetSizes(ilu->block, n, n, n, n));
  PetscCall(MatSetType(ilu->block, MATSEQAIJ));
  PetscCall(MatSetPreallocationCOO(ilu->block, entries->n + n, rows, columns));
  PetscCall(PetscFree2(rows, columns));
  if (!ilu->local[0]) PetscCall(MatCreateVecs(ilu->block, &ilu->local[0], &ilu->local[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillBlock(Incomplete *ilu, PetscInt n, PetscReal gamma)
{
  const Entries *entries = &ilu->entries;
  PetscScalar   *values;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(entries->n + n, &values));
  for (PetscInt e = 0; e < entries->n; e++) values[e] = entries->value[e] * (entries->place[e].isMass ? 1 : -gamma);
  PetscCall(MatSetValuesCOO(ilu->block, values, INSERT_VALUES));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreatePC(Incomplete *ilu, PetscBool singularMass)
{
  PetscFunctionBegin;
  PetscCall(PCCreate(PETSC_COMM_SELF, &ilu->pc));
  PetscCall(PCSetType(ilu->pc, PCILU));
  PetscCall(PCFactorSetLevels(ilu->pc, 1 << ilu->doublings));
  /* Constraints usually follow the unknowns that fill their zero diagonal */
  PetscCall(PCFactorSetMatOrderingType(ilu->pc, singularMass ? MATORDERINGNATURAL : MATORDERINGRCM));
  /* PETSc's own threshold depends on the units of the equation */
  PetscCall(PCFactorSetZeroPivot(ilu->pc, 1 / PetscSqrtReal(PETSC_MAX_REAL)));
  PetscCall(PCSetOperators(ilu->pc, ilu->block, ilu->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum {
  FAILED,
  READ,
  FLOPS,
  FILL,
  NFACTS
};

static PetscErrorCode Factor(Incomplete *ilu, PetscReal facts[])
{
  PetscLogDouble before, after;
  PCFailedReason reason;
  MatInfo        info;
  Mat            factors;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&before));
  PetscCall(PCSetUp(ilu->pc));
  PetscCall(PetscGetFlops(&after));
  PetscCall(PCGetFailedReason(ilu->pc, &reason));
  PetscCall(PCFactorGetMatrix(ilu->pc, &factors));
  PetscCall(MatGetInfo(factors, MAT_LOCAL, &info));
  facts[FAILED] = reason == PC_NOERROR ? 0 : 1;
  facts[READ]   = (PetscReal)ilu->entries.n;
  facts[FLOPS]  = (PetscReal)(after - before);
  facts[FILL]   = (PetscReal)info.nz_used;
  /* It would keep the failure on record */
  if (reason != PC_NOERROR) PetscCall(PCDestroy(&ilu->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  const ResolventSystem *system        = &r->system;
  Incomplete            *ilu           = &r->ilu;
  EntriesChange          change        = ENTRIES_SAME;
  PetscReal              facts[NFACTS] = {0};
  PetscInt               first, end;

  PetscFunctionBegin;
  if (!renew && r->gammaOfP > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetOwnershipRange(system->weight, &first, &end));
  if (r->gammaOfP == 0 || r->versionOfP != system->version) PetscCall(EntriesRead(&ilu->entries, system->M, system->nterms, system->terms, &change));
  if (!ilu->block || change == ENTRIES_NEW_PLACES) PetscCall(CreateBlock(ilu, first, end - first));
  if (r->gammaOfP == 0) PetscCall(PCDestroy(&ilu->pc));
  if (end > first) {
    PetscCall(FillBlock(ilu, end - first, system->gamma));
    if (!ilu->pc) PetscCall(CreatePC(ilu, system->singularMass));
    PetscCall(Factor(ilu, facts));
  }
  CompatAllreduce(facts, NFACTS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)system->weight));
  r->buildCost = (READ_ENTRY_COST * facts[READ] + FLOP_COST * facts[FLOPS]) / r->A.length + 4 * r->A.callCost;
  r->applyCost = SOLVE_ENTRY_COST * facts[FILL] / r->A.length + r->A.callCost;
  r->gammaOfP  = facts[FAILED] > 0 ? 0 : system->gamma;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Strengthen(Resolvent *r)
{
  if (1 << r->ilu.doublings >= MOST_LEVELS) return PETSC_FALSE;
  r->ilu.doublings++;
  r->gammaOfP = 0;
  return PETSC_TRUE;
}

static PetscErrorCode Apply(Resolvent *r, Vec residual, Vec z)
{
  const Vec *local = r->ilu.local;

  PetscFunctionBegin;
  PetscCall(VecGetLocalVectorRead(residual, local[0]));
  PetscCall(VecGetLocalVector(z, local[1]));
  if (r->ilu.pc) PetscCall(PCApply(r->ilu.pc, local[0], local[1]));
  PetscCall(VecRestoreLocalVector(z, local[1]));
  PetscCall(VecRestoreLocalVectorRead(residual, local[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Preconditioner Preconditioner_ILU = {.name = "an incomplete LU", .space = &Space_Vec, .setup = SetUp, .apply = Apply, .strengthen = Strengthen};
