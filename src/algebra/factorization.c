#include "algebra/factorization.h"
#include "algebra/ordering.h"
#include "algebra/separator.h"

/* Costs, in the time that a pass takes for one entry of a vector */
#define INDEXED_COST 3   /* a multiplication and addition through an index */
#define EXACT_COST   10  /* the same in twice the precision */
#define CALL_COST    300 /* getting at the vectors, which is most of the work for short ones */

/* An ordering costs many factorisations of a small matrix, so it looks this far beyond the budget before it gives up */
#define FORESIGHT 16
/* The most entries that each rank will hold a copy of, at 60 bytes or more apiece */
#define MOST_GATHERED 2e7

static const Entries *FactoredEntries(const Factorization *f)
{
  return f->gathered ? &f->all : &f->local;
}

static PetscReal PassLength(const Factorization *f)
{
  return PetscMax(1, (PetscReal)f->size / (PetscReal)f->ranks);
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
  enum {
    FAILED,
    OPERATIONS,
    FILL,
    ENTRIES,
    ROWS,
    NOT_FINITE,
    NEGATED_PIVOT,
    STIFFNESS,
    NFACTS
  };
  PetscReal facts[NFACTS] = {*ok ? 0 : 1, count.operations, count.fill, (PetscReal)FactoredEntries(f)->n, (PetscReal)f->lu.n, f->notFinite ? 1 : 0, -f->leastPivot, f->stiffness};

  PetscFunctionBegin;
  PetscCall(AgreeOnLargest(f, NFACTS, facts));
  *ok           = (PetscBool)(facts[FAILED] == 0);
  f->notFinite  = (PetscBool)(facts[NOT_FINITE] > 0);
  f->leastPivot = -facts[NEGATED_PIVOT];
  f->stiffness  = facts[STIFFNESS];
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal operations = facts[OPERATIONS], fill = facts[FILL], entries = facts[ENTRIES], rows = facts[ROWS], pass = PassLength(f);
  const PetscReal gathering = f->gathered ? rows : 0, index = (PetscReal)sizeof(PetscInt) / sizeof(PetscScalar);

  f->cost.factor   = (CALL_COST + INDEXED_COST * (operations + 2 * fill + 3 * entries + gathering)) / pass;
  f->cost.solve    = (CALL_COST + INDEXED_COST * (fill + 2 * rows + gathering)) / pass;
  f->cost.multiply = (CALL_COST + EXACT_COST * entries + INDEXED_COST * gathering) / pass;
  /* The scalars and indices that are stored for each entry of the factors, each of the matrices, and each row */
  f->cost.memory = (fill * (1 + index) + entries * (2 + 5 * index) + rows * (8 + 6 * index)) / pass;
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
  enum {
    JOINS_RANKS,
    MOST_ENTRIES,
    NFACTS
  };
  const PetscReal limit         = FORESIGHT * PetscMin(budget, PETSC_MAX_REAL / FORESIGHT / PassLength(f)) * PassLength(f) / INDEXED_COST;
  PetscReal       facts[NFACTS] = {0, (PetscReal)f->local.n};
  Elimination     count;

  PetscFunctionBegin;
  for (PetscInt e = 0; e < f->local.n; e++) {
    const PetscInt column = f->local.place[e].column - f->localStart;

    if (column < 0 || column >= f->localSize) facts[JOINS_RANKS] = 1;
  }
  PetscCall(AgreeOnLargest(f, NFACTS, facts));
  f->gathered = (PetscBool)(facts[JOINS_RANKS] > 0);
  f->first    = f->gathered ? 0 : f->localStart;
  f->cost     = (FactorizationCost){.factor = limit / PassLength(f) * INDEXED_COST};
  /* The graph of the ordering holds each entry twice, and the diagonal */
  const PetscReal room = f->gathered ? MOST_GATHERED : (PetscReal)PETSC_MAX_INT / 3;

  if (facts[MOST_ENTRIES] * (PetscReal)(f->gathered ? f->ranks : 1) > PetscMin(limit, room)) PetscFunctionReturn(PETSC_SUCCESS);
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

/* Says why these matrices cannot be factored at any cost, or NULL. It reads no entry, and does not communicate. */
PetscErrorCode FactorizationFindObstacle(Mat M, PetscBool singularMass, PetscInt nterms, const Mat term[], const char **obstacle)
{
  PetscBool readable = (PetscBool)(nterms > 0);

  PetscFunctionBegin;
  *obstacle = NULL;
  if (M && readable) PetscCall(EntriesCanRead(M, &readable));
  for (PetscInt t = 0; t < nterms && readable; t++) {
    MatNullSpace space;

    PetscCall(EntriesCanRead(term[t], &readable));
    PetscCall(MatGetNullSpace(term[t], &space));
    if (space && singularMass) *obstacle = "the constraints have a null space, so that M - gamma A has no LU factors; use an iterative method";
  }
  if (!readable) *obstacle = "it needs assembled AIJ, BAIJ, SBAIJ or dense matrices";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the layout. While no order is known, a low estimate of the cost spares a large mesh the copy of its entries. */
static PetscErrorCode Survey(Factorization *f, PetscInt nterms, const Mat term[], PetscReal budget)
{
  PetscInt  size, end;
  PetscReal operations;

  PetscFunctionBegin;
  PetscCall(MatGetSize(term[0], &size, NULL));
  if (f->size && size != f->size) PetscCall(FactorizationReset(f));
  f->size = size;
  f->comm = PetscObjectComm((PetscObject)term[0]);
  PetscCallMPI(MPI_Comm_size(f->comm, &f->ranks));
  PetscCall(MatGetOwnershipRange(term[0], &f->localStart, &end));
  f->localSize = end - f->localStart;
  if (f->ordered || f->cost.factor > PetscMax(budget, 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SeparatorOperations(nterms, term, &operations));
  PetscCall(AgreeOnLargest(f, 1, &operations));
  f->cost = (FactorizationCost){.factor = INDEXED_COST * operations / PassLength(f)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets `changed` unless every rank found the values that it had */
static PetscErrorCode ReadAndOrder(Factorization *f, Mat M, PetscInt nterms, const Mat term[], PetscBool sameRows, PetscReal budget, PetscBool *changed)
{
  EntriesChange change;

  PetscFunctionBegin;
  PetscCall(EntriesRead(&f->local, M, nterms, term, &change));
  PetscReal largest = (PetscReal)(sameRows && f->ordered ? change : ENTRIES_NEW_PLACES);

  PetscCall(AgreeOnLargest(f, 1, &largest));
  *changed = (PetscBool)(largest != ENTRIES_SAME);
  if (largest == ENTRIES_NEW_PLACES) {
    PetscCall(ForgetOrder(f));
    PetscCall(Order(f, budget));
  }
  if (!f->ordered) PetscCall(EntriesReset(&f->local));
  if (!f->ordered || !*changed) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->gathered) PetscCallMPI(MPI_Allgatherv(f->local.value, (PetscMPIInt)f->local.n, MPIU_SCALAR, f->all.value, f->entryCounts, f->entryOffsets, MPIU_SCALAR, f->comm));
  PetscReal singular = M && HasZeroMassRow(f) ? 1 : 0;

  if (M) PetscCall(AgreeOnLargest(f, 1, &singular));
  f->singularMass = (PetscBool)(singular > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Copies the values of M, which is NULL for the identity, and of one or more terms. While the nonzero entries stay in known places, that is all.
  It is not possible if one factorisation would take more than `budget` passes; PETSC_MAX_REAL sets no limit.
  After such a refusal it does not look at matrices of that size again until the budget reaches cost.factor, so that asking is free.
*/
PetscErrorCode FactorizationAnalyze(Factorization *f, Mat M, PetscInt nterms, const Mat term[], PetscReal budget, PetscBool *possible)
{
  const PetscInt start = f->localStart, rows = f->localSize;
  PetscBool      changed = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(FactorizationFindObstacle(M, PETSC_FALSE, nterms, term, &f->obstacle));
  if (!f->obstacle) {
    PetscCall(Survey(f, nterms, term, budget));
    if (f->cost.factor <= budget) PetscCall(ReadAndOrder(f, M, nterms, term, (PetscBool)(start == f->localStart && rows == f->localSize), budget, &changed));
    if (f->ordered && f->cost.factor <= budget) PetscCall(FactorizationFindObstacle(M, (PetscBool)(f->singularMass && !f->maySkipPivots), nterms, term, &f->obstacle));
    else f->obstacle = "a factorisation costs more than is allowed";
  }
  *possible = (PetscBool)!f->obstacle;
  if (changed || f->obstacle) f->factored = PETSC_FALSE;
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
  PetscScalar   *scale = f->work, *mass = f->work + lu->n, *own = mass + lu->n;

  PetscFunctionBegin;
  PetscCheck(f->ordered && !f->obstacle, PETSC_COMM_SELF, PETSC_ERR_ORDER, "FactorizationAnalyze() must succeed first");
  if (weight) PetscCall(Load(f, weight, scale));
  for (PetscInt i = 0; i < lu->n; i++) {
    scale[i]         = weight ? 1 / PetscRealPart(scale[i]) : 1;
    lu->rowWeight[i] = 0;
    mass[i] = own[i] = 0;
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace  place = entries->place[e];
    const PetscScalar value = place.isMass ? entries->value[e] : -gamma * entries->value[e];

    if (place.row == place.column) (place.isMass ? mass : own)[place.row - f->first] += value;
    lu->matrix.value[f->slot[e]] = value;
    lu->rowWeight[place.row - f->first] += PetscAbsScalar(value) * PetscRealPart(scale[place.column - f->first]);
  }
  *ok                     = PETSC_TRUE;
  f->notFinite            = PETSC_FALSE;
  f->stiffness            = 0;
  PetscReal leastDiagonal = 1;

  for (PetscInt i = 0; i < lu->n; i++) {
    if (mass[i] != (PetscScalar)0) f->stiffness = PetscMax(f->stiffness, PetscAbsScalar(own[i] / mass[i]));
    if (mass[i] != (PetscScalar)0) leastDiagonal = PetscMin(leastDiagonal, 1 + PetscRealPart(own[i] / mass[i]));
    if (!(lu->rowWeight[i] <= PETSC_MAX_REAL)) f->notFinite = PETSC_TRUE;
    if (f->notFinite || lu->rowWeight[i] == 0) *ok = PETSC_FALSE;
    else lu->rowWeight[i] = 1 / lu->rowWeight[i];
  }
  lu->maySkipPivots = f->maySkipPivots;
  if (*ok) PetscCall(LUFactor(lu, ok));
  /* An exchange of rows hides a pair that grows as it turns, but its diagonal does not */
  f->leastPivot = *ok && !f->singularMass ? PetscMin(LULeastPivot(lu, mass), leastDiagonal) : 1;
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
