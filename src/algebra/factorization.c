#include "algebra/factorization.h"
#include "algebra/ordering.h"

/* Costs, in the time that a pass takes for one entry of a vector */
#define INDEXED_COST 3   /* a multiplication and addition through an index */
#define EXACT_COST   10  /* the same in twice the precision */
#define PASS_COST    100 /* the start of a pass, which is most of it for a short vector */

#define TOO_COSTLY "a factorisation costs more than is allowed"

static const Entries *FactoredEntries(const Factorization *f)
{
  return f->gathered ? &f->all : &f->local;
}

static PetscReal PassLength(const Factorization *f)
{
  return (PetscReal)f->size / (PetscReal)f->ranks + PASS_COST;
}

static PetscErrorCode AgreeOnLargest(const Factorization *f, PetscInt n, PetscReal values[])
{
  PetscFunctionBegin;
  if (f->ranks > 1) CompatAllreduce(values, n, MPIU_REAL, MPIU_MAX, f->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slowest rank sets the cost, and any rank's failure is that of all */
static PetscErrorCode AgreeOnCost(Factorization *f, Elimination count, PetscBool *ok)
{
  PetscReal facts[] = {*ok ? 0 : 1, count.operations, count.fill, (PetscReal)FactoredEntries(f)->n, (PetscReal)f->lu.n};

  PetscFunctionBegin;
  PetscCall(AgreeOnLargest(f, PETSC_STATIC_ARRAY_LENGTH(facts), facts));
  *ok = (PetscBool)(facts[0] == 0);
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal operations = facts[1], fill = facts[2], entries = facts[3], rows = facts[4], pass = PassLength(f);
  const PetscReal gathering = f->gathered ? rows : 0, index = (PetscReal)sizeof(PetscInt) / sizeof(PetscScalar);

  f->cost.factor   = 1 + INDEXED_COST * (operations + 2 * fill + 3 * entries + gathering) / pass;
  f->cost.solve    = 1 + INDEXED_COST * (fill + 2 * rows + gathering) / pass;
  f->cost.multiply = 1 + (EXACT_COST * entries + INDEXED_COST * gathering) / pass;
  f->cost.memory   = (fill * (1 + index) + entries * (2 + 5 * index) + rows * (8 + 6 * index)) / PetscMax(1, pass - PASS_COST);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetOrder(Factorization *f)
{
  PetscFunctionBegin;
  PetscCall(LUReset(&f->lu));
  PetscCall(EntriesReset(&f->all));
  PetscCall(PetscFree2(f->slot, f->work));
  PetscCall(PetscFree4(f->rowCounts, f->rowOffsets, f->entryCounts, f->entryOffsets));
  f->ordered = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatherCounts(const Factorization *f, PetscInt count, PetscMPIInt counts[], PetscMPIInt offsets[])
{
  const PetscMPIInt mine = (PetscMPIInt)count;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allgather(&mine, 1, MPI_INT, counts, 1, MPI_INT, f->comm));
  offsets[0] = 0;
  for (PetscMPIInt r = 0; r < f->ranks; r++) offsets[r + 1] = offsets[r] + counts[r];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatherPlaces(Factorization *f)
{
  MPI_Datatype place;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(f->ranks, &f->rowCounts, f->ranks + 1, &f->rowOffsets, f->ranks, &f->entryCounts, f->ranks + 1, &f->entryOffsets));
  PetscCall(GatherCounts(f, f->localSize, f->rowCounts, f->rowOffsets));
  PetscCall(GatherCounts(f, f->local.n, f->entryCounts, f->entryOffsets));
  PetscCall(EntriesReserve(&f->all, f->entryOffsets[f->ranks]));
  f->all.n = f->all.capacity;
  PetscCallMPI(MPI_Type_contiguous(sizeof(EntryPlace) / sizeof(PetscInt), MPIU_INT, &place));
  PetscCallMPI(MPI_Type_commit(&place));
  PetscCallMPI(MPI_Allgatherv(f->local.place, (PetscMPIInt)f->local.n, place, f->all.place, f->entryCounts, f->entryOffsets, place, f->comm));
  PetscCallMPI(MPI_Type_free(&place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts the entries by the step that eliminates their column */
static PetscErrorCode AssignSlots(Factorization *f)
{
  const Entries *entries = FactoredEntries(f);
  Columns       *matrix  = &f->lu.matrix;
  PetscInt      *next;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(entries->n, &f->slot, 3 * f->lu.n, &f->work));
  PetscCall(PetscCalloc1(f->lu.n, &next));
  for (PetscInt e = 0; e < entries->n; e++) next[entries->place[e].column - f->first]++;
  for (PetscInt k = 0; k < f->lu.n; k++) {
    matrix->start[k + 1] = matrix->start[k] + next[f->lu.order[k]];
    next[f->lu.order[k]] = matrix->start[k];
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    f->slot[e]              = next[entries->place[e].column - f->first]++;
    matrix->row[f->slot[e]] = entries->place[e].row - f->first;
  }
  PetscCall(PetscFree(next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Order(Factorization *f, PetscReal budget)
{
  const PetscReal limit    = PetscMin(budget, PETSC_MAX_REAL / 2 / PassLength(f)) * PassLength(f) / INDEXED_COST;
  PetscReal       facts[2] = {0, (PetscReal)f->local.n}; /* whether an entry joins two ranks, and the most entries */
  Elimination     count;

  PetscFunctionBegin;
  for (PetscInt e = 0; e < f->local.n; e++) {
    const PetscInt column = f->local.place[e].column - f->localStart;

    if (column < 0 || column >= f->localSize) facts[0] = 1;
  }
  PetscCall(AgreeOnLargest(f, 2, facts));
  f->gathered = (PetscBool)(facts[0] > 0);
  f->first    = f->gathered ? 0 : f->localStart;
  /* The graph of the ordering holds each entry twice, and MPI counts in int */
  if (facts[1] * (f->gathered ? (PetscReal)f->ranks : 1) > PetscMin(limit, PETSC_MPI_INT_MAX / 3.0)) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->gathered) PetscCall(GatherPlaces(f));
  PetscCall(LUCreate(f->gathered ? f->size : f->localSize, FactoredEntries(f)->n, &f->lu));
  PetscCall(OrderingFind(FactoredEntries(f), f->first, f->lu.n, limit, f->lu.order, &count));
  f->ordered = (PetscBool)(count.operations <= limit && count.fill < (PetscReal)PETSC_MAX_INT);
  PetscCall(AgreeOnCost(f, count, &f->ordered));
  PetscCall(f->ordered ? AssignSlots(f) : ForgetOrder(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a row of M is zero. It may be wrong for rows of an SBAIJ matrix that is not semidefinite. */
static PetscBool HasZeroMassRow(const Factorization *f)
{
  const PetscInt end     = f->localStart + f->localSize;
  PetscScalar   *nonzero = f->work;

  for (PetscInt i = 0; i < f->localSize; i++) nonzero[i] = 0;
  for (PetscInt e = f->local.n - 1; e >= 0 && f->local.place[e].isMass; e--) {
    if (f->local.value[e] != (PetscScalar)0 && f->local.place[e].row < end) nonzero[f->local.place[e].row - f->localStart] = 1;
  }
  for (PetscInt i = 0; i < f->localSize; i++) {
    if (nonzero[i] == (PetscScalar)0) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscErrorCode InspectTerms(Mat M, PetscInt nterms, const Mat term[], PetscBool *readable, PetscBool *hasNullSpace)
{
  PetscFunctionBegin;
  *readable     = PETSC_TRUE;
  *hasNullSpace = PETSC_FALSE;
  if (M) PetscCall(EntriesCanRead(M, readable));
  for (PetscInt t = 0; t < nterms && *readable; t++) {
    MatNullSpace space;

    PetscCall(EntriesCanRead(term[t], readable));
    PetscCall(MatGetNullSpace(term[t], &space));
    if (space) *hasNullSpace = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Copies the values of M, which is NULL for the identity, and of one or more terms. While the nonzero entries stay in known places, that is all.
  It is not possible if one factorisation would take more than `budget` passes; PETSC_MAX_REAL sets no limit.
*/
PetscErrorCode FactorizationAnalyze(Factorization *f, Mat M, PetscInt nterms, const Mat term[], PetscReal budget, PetscBool *possible)
{
  PetscBool readable, hasNullSpace, changed;
  PetscInt  size, start, end;

  PetscFunctionBegin;
  *possible   = PETSC_FALSE;
  f->factored = PETSC_FALSE;
  f->obstacle = "it needs assembled AIJ, BAIJ, SBAIJ or dense matrices";
  if (nterms < 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(InspectTerms(M, nterms, term, &readable, &hasNullSpace));
  if (!readable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(term[0], &size, NULL));
  PetscCall(MatGetOwnershipRange(term[0], &start, &end));
  f->obstacle = TOO_COSTLY;
  /* A refusal stands without another look until the budget has doubled, so that asking at each step costs nothing */
  if (size == f->size && budget < 2 * f->refusedBudget) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool sameRows = (PetscBool)(size == f->size && start == f->localStart && end - start == f->localSize);

  f->comm       = PetscObjectComm((PetscObject)term[0]);
  f->size       = size;
  f->localStart = start;
  f->localSize  = end - start;
  PetscCallMPI(MPI_Comm_size(f->comm, &f->ranks));
  PetscCall(EntriesRead(&f->local, M, nterms, term, &changed));
  PetscReal stale = changed || !sameRows || !f->ordered ? 1 : 0, singular = 0;

  PetscCall(AgreeOnLargest(f, 1, &stale));
  if (stale > 0) {
    PetscCall(ForgetOrder(f));
    PetscCall(Order(f, budget));
  }
  f->refusedBudget = f->ordered ? 0 : PetscMin(budget, PETSC_MAX_REAL / 2);
  if (!f->ordered) PetscCall(EntriesReset(&f->local));
  if (!f->ordered || f->cost.factor > budget) PetscFunctionReturn(PETSC_SUCCESS);
  if (M) {
    singular = HasZeroMassRow(f) ? 1 : 0;
    PetscCall(AgreeOnLargest(f, 1, &singular));
  }
  f->singularMass = (PetscBool)(singular > 0);
  f->obstacle     = "the constraints have a null space, so that M - gamma A is singular";
  if (hasNullSpace && f->singularMass) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->gathered) PetscCallMPI(MPI_Allgatherv(f->local.value, (PetscMPIInt)f->local.n, MPIU_SCALAR, f->all.value, f->entryCounts, f->entryOffsets, MPIU_SCALAR, f->comm));
  f->obstacle = NULL;
  *possible   = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the rows of v that this rank factors */
static PetscErrorCode Load(const Factorization *f, Vec v, PetscScalar rows[])
{
  const PetscScalar *mine;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(v, &mine));
  if (f->gathered) PetscCallMPI(MPI_Allgatherv(mine, (PetscMPIInt)f->localSize, MPIU_SCALAR, rows, f->rowCounts, f->rowOffsets, MPIU_SCALAR, f->comm));
  else PetscCall(PetscArraycpy(rows, mine, f->localSize));
  PetscCall(VecRestoreArrayRead(v, &mine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Store(const Factorization *f, const PetscScalar rows[], Vec v)
{
  PetscScalar *mine;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(v, &mine));
  if (f->localSize) PetscCall(PetscArraycpy(mine, rows + f->localStart - f->first, f->localSize));
  PetscCall(VecRestoreArrayWrite(v, &mine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The weights are the positive reciprocals of the sizes of the unknowns, or NULL for ones. Pivots are compared with each row divided by
  its part of (|M| + |gamma A|) / weight, so that the units of unknowns and equations do not matter.
  `ok` is false if an entry is not finite, or if S is singular in floating point.
*/
PetscErrorCode FactorizationFactor(Factorization *f, PetscReal gamma, Vec weight, PetscBool *ok)
{
  const Entries *entries = FactoredEntries(f);
  LU            *lu      = &f->lu;
  PetscScalar   *scale   = f->work;

  PetscFunctionBegin;
  PetscCheck(f->ordered && !f->obstacle, PETSC_COMM_SELF, PETSC_ERR_ORDER, "FactorizationAnalyze() must succeed first");
  if (weight) PetscCall(Load(f, weight, scale));
  for (PetscInt i = 0; i < lu->n; i++) {
    scale[i]         = weight ? 1 / PetscRealPart(scale[i]) : 1;
    lu->rowWeight[i] = 0;
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace  place = entries->place[e];
    const PetscScalar value = place.isMass ? entries->value[e] : -gamma * entries->value[e];

    lu->matrix.value[f->slot[e]] = value;
    lu->rowWeight[place.row - f->first] += PetscAbsScalar(value) * PetscRealPart(scale[place.column - f->first]);
  }
  *ok = PETSC_TRUE;
  for (PetscInt i = 0; i < lu->n && *ok; i++) {
    *ok = (PetscBool)(lu->rowWeight[i] > 0 && lu->rowWeight[i] <= PETSC_MAX_REAL);
    if (*ok) lu->rowWeight[i] = 1 / lu->rowWeight[i];
  }
  if (*ok) PetscCall(LUFactor(lu, ok));
  PetscCall(AgreeOnCost(f, (Elimination){(PetscReal)lu->n + (PetscReal)lu->L.start[lu->n] + (PetscReal)lu->U.start[lu->n], lu->operations}, ok));
  f->factored = *ok;
  f->gamma    = gamma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = S^-1 b, where x may be b */
PetscErrorCode FactorizationSolve(Factorization *f, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCheck(f->factored, PETSC_COMM_SELF, PETSC_ERR_ORDER, "FactorizationFactor() must succeed first");
  PetscCall(Load(f, b, f->work));
  LUSolve(&f->lu, f->work, f->work);
  PetscCall(Store(f, f->work, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = A x as if in twice the precision, so that what A conserves is not lost where large terms cancel; y may be x */
PetscErrorCode FactorizationMultiply(Factorization *f, Vec x, Vec y)
{
  const PetscInt n = f->lu.n;

  PetscFunctionBegin;
  PetscCall(Load(f, x, f->work));
  EntriesMultiplyExactly(FactoredEntries(f), f->first, n, f->work, f->work + n, f->work + 2 * n);
  PetscCall(Store(f, f->work + n, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  correction = S^-1 (b - S x), for iterative refinement; it may be b. The factors hold M only to the rounding of gamma A, so a solve may
  be wrong by eps |gamma A| in the slow modes. This residual is free of that error, and each correction gains the same factor again.
*/
PetscErrorCode FactorizationCorrect(Factorization *f, Vec b, Vec x, Vec correction)
{
  const Entries *entries  = FactoredEntries(f);
  const PetscInt n        = f->lu.n;
  PetscScalar   *solution = f->work, *product = solution + n, *residual = product + n;

  PetscFunctionBegin;
  PetscCheck(f->factored, PETSC_COMM_SELF, PETSC_ERR_ORDER, "FactorizationFactor() must succeed first");
  PetscCall(Load(f, x, solution));
  EntriesMultiplyExactly(entries, f->first, n, solution, product, residual);
  PetscCall(Load(f, b, residual));
  for (PetscInt e = 0; e < entries->n; e++) {
    if (entries->place[e].isMass) residual[entries->place[e].row - f->first] -= entries->value[e] * solution[entries->place[e].column - f->first];
  }
  for (PetscInt i = 0; i < n; i++) residual[i] += f->gamma * product[i];
  LUSolve(&f->lu, residual, residual);
  PetscCall(Store(f, residual, correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FactorizationReset(Factorization *f)
{
  PetscFunctionBegin;
  PetscCall(ForgetOrder(f));
  PetscCall(EntriesReset(&f->local));
  *f = (Factorization){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
