#include "algebra/incomplete.h"
#include "algebra/ordering.h"
#include "sys/arena.h"

/* The part of what a row drops that goes to its pivot, so that smooth vectors are nearly kept. All of it can make the factors unstable. */
#define COMPENSATION 0.95
/* A factorisation that runs at twice the allowed rate, beyond this many rows, is given up early */
#define HEAD_START 100

static PetscErrorCode RowsCreate(Rows *rows, PetscInt n)
{
  PetscFunctionBegin;
  *rows = (Rows){0};
  PetscCall(ArenaMalloc(n + 1, &rows->start));
  rows->start[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RowsReserve(Rows *rows, PetscInt used, PetscInt64 needed)
{
  PetscInt    *column;
  PetscScalar *value;

  PetscFunctionBegin;
  if (needed <= rows->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscInt capacity = (PetscInt)PetscMin(PETSC_MAX_INT, PetscMax(needed, (PetscInt64)rows->capacity * 2));

  PetscCall(ArenaMalloc(capacity, &column));
  PetscCall(ArenaMalloc(capacity, &value));
  PetscCall(PetscArraycpy(column, rows->column, used));
  PetscCall(PetscArraycpy(value, rows->value, used));
  PetscCall(ArenaFree(rows->column));
  PetscCall(ArenaFree(rows->value));
  *rows = (Rows){rows->start, column, value, capacity};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RowsDestroy(Rows *rows)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(rows->start));
  PetscCall(ArenaFree(rows->column));
  PetscCall(ArenaFree(rows->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetOrder(Incomplete *f)
{
  PetscFunctionBegin;
  PetscCall(RowsDestroy(&f->matrix));
  PetscCall(FactorsReset(&f->factors));
  PetscCall(ArenaFree(f->order));
  PetscCall(ArenaFree(f->slot));
  *f = (Incomplete){.entries = f->entries};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IncompleteReset(Incomplete *f)
{
  PetscFunctionBegin;
  PetscCall(EntriesReset(&f->entries));
  PetscCall(ForgetOrder(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the entries of M and of the terms that share a place one slot */
static PetscErrorCode MergeSlots(Incomplete *f)
{
  Rows     *matrix = &f->matrix;
  PetscInt *merged, *last, count = 0;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc((size_t)matrix->start[f->n] + (size_t)f->n, &merged));
  last = merged + matrix->start[f->n];
  for (PetscInt k = 0; k < f->n; k++) last[k] = -1;
  for (PetscInt k = 0, e = 0; k < f->n; k++) {
    for (matrix->start[k] = count; e < matrix->start[k + 1]; e++) {
      const PetscInt column = matrix->column[e];

      if (last[column] < matrix->start[k]) matrix->column[last[column] = count++] = column;
      merged[e] = last[column];
    }
  }
  matrix->start[f->n] = count;
  for (PetscInt e = 0; e < f->entries.n; e++) f->slot[e] = f->slot[e] < 0 ? -1 : merged[f->slot[e]];
  PetscCall(ArenaFree(merged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Order(Incomplete *f)
{
  const Entries *entries = &f->entries;
  PetscInt      *position, *next;

  PetscFunctionBegin;
  PetscCall(RowsCreate(&f->matrix, f->n));
  PetscCall(ArenaMalloc(2 * (size_t)f->n, &f->order));
  PetscCall(ArenaMalloc(entries->n, &f->slot));
  PetscCall(OrderingFindBanded(entries, f->first, f->n, f->order));
  PetscCall(ArenaMalloc(f->n, &next));
  position = f->position = f->order + f->n;
  for (PetscInt k = 0; k < f->n; k++) {
    position[f->order[k]] = k;
    next[k]               = 1;
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    if (EntryIsAmong(entries->place[e], f->first, f->n)) next[position[entries->place[e].row - f->first]]++;
  }
  for (PetscInt k = 0; k < f->n; k++) {
    f->matrix.start[k + 1] = f->matrix.start[k] + next[k];
    next[k]                = f->matrix.start[k];
  }
  PetscCall(RowsReserve(&f->matrix, 0, f->matrix.start[f->n]));
  for (PetscInt k = 0; k < f->n; k++) f->matrix.column[next[k]++] = k;
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace place = entries->place[e];

    f->slot[e] = EntryIsAmong(place, f->first, f->n) ? next[position[place.row - f->first]]++ : -1;
    if (f->slot[e] >= 0) f->matrix.column[f->slot[e]] = position[place.column - f->first];
  }
  PetscCall(ArenaFree(next));
  PetscCall(MergeSlots(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the values, and orders the rows if the pattern is new */
PetscErrorCode IncompleteRead(Incomplete *f, Mat M, PetscInt nterms, const Mat term[])
{
  EntriesChange change;
  PetscInt      first, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(term[0], &first, &end));
  PetscCall(EntriesRead(&f->entries, M, nterms, term, &change));
  const PetscBool sameRows = (PetscBool)(f->matrix.start && first == f->first && end - first == f->n);

  if (sameRows && change != ENTRIES_NEW_PLACES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ForgetOrder(f));
  f->first = first;
  f->n     = end - first;
  PetscCall(Order(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scales by which the entries are judged, indexed by the place in the order */
typedef struct {
  PetscReal *mass;      /* M_ii */
  PetscReal *unit;      /* the size of each unknown */
  PetscReal *inertia;   /* |M_ii| times that, or the whole diagonal in a constraint row */
  PetscReal *stiffness; /* the diagonal in those units, and once it is known the pivot */
  PetscReal *share;     /* of what the row drops, that goes to its pivot */
} Scales;

/* The row under elimination, and the factors so far */
typedef struct {
  PetscInt    *marked, *upper, nupper;
  PetscInt    *lower, nlower; /* those that are still to be eliminated, in falling order */
  PetscScalar *x, *inversePivot;
  Rows         L, U;
} Row;

/* Leaves the diagonal of M and the sums of its rows */
static void AddEntries(Incomplete *f, PetscReal gamma, PetscReal mass[], PetscReal massSum[])
{
  const Entries entries = f->entries;
  const Rows    matrix  = f->matrix;
  PetscInt      e       = entries.n - 1;

  for (; e >= 0 && entries.place[e].isMass; e--) {
    if (f->slot[e] < 0) continue;
    const PetscInt k = f->position[entries.place[e].row - f->first];

    matrix.value[f->slot[e]] += entries.value[e];
    massSum[k] += PetscRealPart(entries.value[e]);
    if (f->slot[e] == matrix.start[k]) mass[k] += PetscRealPart(entries.value[e]);
  }
  for (PetscInt k = 0; k <= e; k++) {
    if (f->slot[k] >= 0) matrix.value[f->slot[k]] -= gamma * entries.value[k];
  }
}

/* Forms S and its scales, which the caller frees by their first array */
static PetscErrorCode FillMatrix(Incomplete *f, PetscReal gamma, Vec weight, Scales *scales)
{
  const Rows         matrix = f->matrix;
  const size_t       n      = (size_t)f->n;
  const PetscScalar *w      = NULL;
  PetscReal         *memory;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(5 * n, &memory));
  *scales = (Scales){.mass = memory, .share = memory + n, .unit = memory + 2 * n, .inertia = memory + 3 * n, .stiffness = memory + 4 * n};
  PetscCall(PetscArrayzero(memory, 2 * n));
  PetscCall(PetscArrayzero(matrix.value, matrix.start[n]));
  AddEntries(f, gamma, scales->mass, scales->share);
  if (weight) PetscCall(VecGetArrayRead(weight, &w));
  for (PetscInt k = 0; k < f->n; k++) {
    const PetscReal mass = PetscAbsReal(scales->mass[k]), diagonal = PetscAbsScalar(matrix.value[matrix.start[k]]), massSum = scales->share[k];
    PetscScalar     sum = 0;

    for (PetscInt e = matrix.start[k]; e < matrix.start[k + 1]; e++) sum += matrix.value[e];
    /* Compensation keeps the row sums. Where a stiff reaction and not the mass makes those, constants are no smooth mode, and keeping them would fake growth. */
    scales->share[k]     = PetscAbsScalar(sum - massSum) <= PetscAbsReal(massSum) ? COMPENSATION : 0;
    scales->unit[k]      = w ? 1 / PetscRealPart(w[f->order[k]]) : 1;
    scales->stiffness[k] = mass > 0 ? diagonal / mass : 1;
    scales->inertia[k]   = scales->unit[k] * (mass > 0 ? mass : diagonal);
  }
  if (weight) PetscCall(VecRestoreArrayRead(weight, &w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar ChoosePivot(void *ctx, PetscInt i, PetscScalar pivot, PetscScalar dropped)
{
  Scales           *scales      = (Scales *)ctx;
  const PetscScalar compensated = pivot + scales->share[i] * dropped;

  /* Diffusion never takes a pivot below the mass, and nothing else may */
  if (PetscRealPart(compensated * PetscConj(pivot)) * scales->unit[i] >= PetscAbsScalar(pivot) * scales->inertia[i]) pivot = compensated;
  const PetscReal size = PetscAbsScalar(pivot);

  if (!(size > 1 / PETSC_MAX_REAL && size <= PETSC_MAX_REAL)) return 0;
  return pivot;
}

static inline void Touch(Row *row, PetscInt i, PetscInt j, PetscScalar x[])
{
  if (row->marked[j] == i) return;
  row->marked[j] = i;
  x[j]           = 0;
  if (j > i) row->upper[row->nupper++] = j;
  if (j >= i) return;
  PetscInt place = row->nlower++;

  for (; place > 0 && row->lower[place - 1] < j; place--) row->lower[place] = row->lower[place - 1];
  row->lower[place] = j;
}

/* Against the less stiff of the two unknowns that it joins, so that a fast reaction keeps its hold on a slow one */
static inline PetscBool IsSmall(const Scales *scales, PetscInt i, PetscInt j, PetscScalar value, PetscReal tolerance)
{
  return (PetscBool)(PetscAbsScalar(value) * scales->unit[j] <= tolerance * scales->inertia[i] * PetscMin(scales->stiffness[i], scales->stiffness[j]));
}

static PetscBool EliminateRow(Incomplete *f, PetscInt i, PetscReal tolerance, Scales *scales, Row *row)
{
  const Rows   L = row->L, U = row->U;
  PetscScalar *x = row->x, dropped = 0;
  PetscInt     nl = L.start[i], nu = U.start[i];

  row->nlower = row->nupper = 0;
  Touch(row, i, i, x);
  for (PetscInt e = f->matrix.start[i]; e < f->matrix.start[i + 1]; e++) {
    Touch(row, i, f->matrix.column[e], x);
    x[f->matrix.column[e]] += f->matrix.value[e];
  }
  while (row->nlower) {
    const PetscInt    j     = row->lower[--row->nlower];
    const PetscScalar value = x[j];

    if (IsSmall(scales, i, j, value, tolerance)) {
      dropped += value;
      continue;
    }
    L.column[nl]  = j;
    L.value[nl++] = value;
    for (PetscInt e = U.start[j]; e < U.start[j + 1]; e++) {
      Touch(row, i, U.column[e], x);
      x[U.column[e]] -= value * U.value[e];
    }
    f->operations += (PetscReal)(U.start[j + 1] - U.start[j]);
  }
  /* In a fast equilibrium, elimination leaves little of a large diagonal */
  if (scales->inertia[i] > 0) scales->stiffness[i] = PetscMin(scales->stiffness[i], PetscAbsScalar(x[i]) * scales->unit[i] / scales->inertia[i]);
  for (PetscInt k = 0; k < row->nupper; k++) {
    const PetscInt j = row->upper[k];

    if (IsSmall(scales, i, j, x[j], tolerance)) {
      dropped += x[j];
      continue;
    }
    U.column[nu]  = j;
    U.value[nu++] = x[j];
  }
  const PetscScalar pivot = ChoosePivot(scales, i, x[i], dropped);

  if (pivot == (PetscScalar)0) return PETSC_FALSE;
  row->inversePivot[i] = 1 / pivot;
  for (PetscInt e = U.start[i]; e < nu; e++) U.value[e] *= row->inversePivot[i];
  if (scales->inertia[i] > 0) scales->stiffness[i] = PetscAbsScalar(pivot) * scales->unit[i] / scales->inertia[i];
  L.start[i + 1] = nl;
  U.start[i + 1] = nu;
  return PETSC_TRUE;
}

static PetscErrorCode Eliminate(Incomplete *f, PetscReal tolerance, PetscReal mostOperations, Scales *scales, Row *row, PetscBool *ok)
{
  const PetscInt   n     = f->n;
  const PetscInt64 guess = 2 * (PetscInt64)f->matrix.start[n];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) row->marked[i] = -1;
  *ok = PETSC_TRUE;
  for (PetscInt i = 0; i < n && *ok; i++) {
    const PetscInt64 nl = (PetscInt64)row->L.start[i] + n, nu = (PetscInt64)row->U.start[i] + n;

    *ok = (PetscBool)(f->operations <= mostOperations * PetscMin((PetscReal)n, 2 * (PetscReal)i + HEAD_START) && nl + nu <= PETSC_MAX_INT);
    if (!*ok) break;
    PetscCall(RowsReserve(&row->L, row->L.start[i], PetscMax(nl, guess)));
    PetscCall(RowsReserve(&row->U, row->U.start[i], PetscMax(nu, guess)));
    *ok = EliminateRow(f, i, tolerance, scales, row);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights are the reciprocal sizes of the unknowns, or NULL. `ok` is false at a zero pivot, or beyond the given multiplications for each row. */
PetscErrorCode IncompleteFactor(Incomplete *f, PetscReal gamma, Vec weight, PetscReal tolerance, PetscReal mostOperations, PetscBool *ok)
{
  const size_t n = (size_t)f->n;
  Scales       scales;
  Row          row;

  PetscFunctionBegin;
  PetscCall(FactorsReset(&f->factors));
  PetscCall(FillMatrix(f, gamma, weight, &scales));
  PetscCall(ArenaMalloc(3 * n, &row.marked));
  PetscCall(ArenaMalloc(2 * n, &row.x));
  row.upper        = row.marked + n;
  row.lower        = row.upper + n;
  row.inversePivot = row.x + n;
  PetscCall(RowsCreate(&row.L, f->n));
  PetscCall(RowsCreate(&row.U, f->n));
  f->operations = 0;
  PetscCall(Eliminate(f, tolerance, mostOperations, &scales, &row, ok));
  if (*ok) PetscCall(FactorsCreate(&f->factors, f->n, &row.L, &row.U, row.inversePivot, f->order));
  PetscCall(RowsDestroy(&row.L));
  PetscCall(RowsDestroy(&row.U));
  PetscCall(ArenaFree(row.x));
  PetscCall(ArenaFree(row.marked));
  PetscCall(ArenaFree(scales.mass));
  PetscCall(PetscLogFlops(2 * f->operations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same in the pattern of the last factors, which is several times faster. `ok` is also false if there are none. */
PetscErrorCode IncompleteRefactor(Incomplete *f, PetscReal gamma, Vec weight, PetscBool *ok)
{
  Scales scales;

  PetscFunctionBegin;
  *ok = PETSC_FALSE;
  if (!f->factors.start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FillMatrix(f, gamma, weight, &scales));
  PetscCall(FactorsRefill(&f->factors, &f->matrix, ChoosePivot, &scales, &f->operations, ok));
  PetscCall(ArenaFree(scales.mass));
  PetscCall(PetscLogFlops(2 * f->operations));
  PetscFunctionReturn(PETSC_SUCCESS);
}
