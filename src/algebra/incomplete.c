#include "algebra/incomplete.h"
#include "algebra/ordering.h"

/* The part of what a row drops that goes to its pivot, so that smooth vectors are nearly kept. All of it can make the factors unstable. */
#define COMPENSATION 0.95
/* A factorisation that runs at twice the allowed rate, beyond this many rows, is given up early */
#define HEAD_START 100

static PetscErrorCode RowsReserve(Rows *rows, PetscInt used, PetscInt64 needed)
{
  PetscInt    *column;
  PetscScalar *value;

  PetscFunctionBegin;
  if (needed <= rows->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscInt capacity = (PetscInt)PetscMin(PETSC_MAX_INT, PetscMax(needed, (PetscInt64)rows->capacity * 2));

  PetscCall(PetscMalloc2(capacity, &column, capacity, &value));
  PetscCall(PetscArraycpy(column, rows->column, used));
  PetscCall(PetscArraycpy(value, rows->value, used));
  PetscCall(PetscFree2(rows->column, rows->value));
  *rows = (Rows){rows->start, column, value, capacity};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetOrder(Incomplete *f)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(f->matrix.column, f->matrix.value));
  PetscCall(PetscFree2(f->L.column, f->L.value));
  PetscCall(PetscFree2(f->U.column, f->U.value));
  PetscCall(PetscFree3(f->matrix.start, f->L.start, f->U.start));
  PetscCall(PetscFree4(f->order, f->slot, f->inversePivot, f->work));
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

static PetscBool IsLocal(const Incomplete *f, EntryPlace place)
{
  return (PetscBool)(place.column >= f->first && place.column < f->first + f->n);
}

static PetscErrorCode Order(Incomplete *f)
{
  const Entries *entries = &f->entries;
  PetscInt      *position, *next;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(f->n + 1, &f->matrix.start, f->n + 1, &f->L.start, f->n + 1, &f->U.start));
  PetscCall(PetscMalloc4(f->n, &f->order, entries->n, &f->slot, f->n, &f->inversePivot, f->n, &f->work));
  PetscCall(OrderingFindBanded(entries, f->first, f->n, f->order));
  PetscCall(PetscCalloc2(f->n, &position, f->n, &next));
  for (PetscInt k = 0; k < f->n; k++) position[f->order[k]] = k;
  for (PetscInt e = 0; e < entries->n; e++) next[position[entries->place[e].row - f->first]] += IsLocal(f, entries->place[e]) ? 1 : 0;
  for (PetscInt k = 0; k < f->n; k++) {
    f->matrix.start[k + 1] = f->matrix.start[k] + next[k];
    next[k]                = f->matrix.start[k];
  }
  PetscCall(RowsReserve(&f->matrix, 0, f->matrix.start[f->n]));
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace place = entries->place[e];

    f->slot[e] = IsLocal(f, place) ? next[position[place.row - f->first]]++ : -1;
    if (f->slot[e] >= 0) f->matrix.column[f->slot[e]] = position[place.column - f->first];
  }
  PetscCall(PetscFree2(position, next));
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

/* The row under elimination, and the scales by which its entries are judged. All are indexed by the place in the order. */
typedef struct {
  PetscInt  *marked, *upper, nupper;
  PetscInt  *lower, nlower; /* those that are still to be eliminated, in falling order */
  PetscReal *mass;          /* M_ii */
  PetscReal *unit;          /* the size of each unknown */
  PetscReal *inertia;       /* |M_ii| times that, or the whole diagonal in a constraint row */
  PetscReal *stiffness;     /* the diagonal in those units, and once it is known the pivot */
} Row;

static void FillMatrix(Incomplete *f, PetscReal gamma, const PetscScalar weight[], Row *row)
{
  const Entries *entries = &f->entries;

  for (PetscInt k = 0; k < f->n; k++) {
    f->work[k]     = 0;
    row->mass[k]   = 0;
    row->marked[k] = -1;
    row->unit[k]   = weight ? 1 / PetscRealPart(weight[f->order[k]]) : 1;
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace  place = entries->place[e];
    const PetscScalar value = place.isMass ? entries->value[e] : -gamma * entries->value[e];

    if (f->slot[e] < 0) continue;
    f->matrix.value[f->slot[e]] = value;
    if (place.row != place.column) continue;
    f->work[f->matrix.column[f->slot[e]]] += value;
    if (place.isMass) row->mass[f->matrix.column[f->slot[e]]] += PetscRealPart(value);
  }
  for (PetscInt k = 0; k < f->n; k++) {
    const PetscReal diagonal = PetscAbsScalar(f->work[k]), mass = PetscAbsReal(row->mass[k]);

    row->stiffness[k] = mass > 0 ? diagonal / mass : 1;
    row->inertia[k]   = row->unit[k] * (mass > 0 ? mass : diagonal);
  }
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
static inline PetscBool IsSmall(const Row *row, PetscInt i, PetscInt j, PetscScalar value, PetscReal tolerance)
{
  return (PetscBool)(PetscAbsScalar(value) * row->unit[j] <= tolerance * row->inertia[i] * PetscMin(row->stiffness[i], row->stiffness[j]));
}

static PetscBool EliminateRow(Incomplete *f, PetscInt i, PetscReal tolerance, Row *row)
{
  const Rows   L = f->L, U = f->U;
  PetscScalar *x = f->work, dropped = 0;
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

    if (IsSmall(row, i, j, value, tolerance)) {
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
  for (PetscInt k = 0; k < row->nupper; k++) {
    const PetscInt j = row->upper[k];

    if (IsSmall(row, i, j, x[j], tolerance)) {
      dropped += x[j];
      continue;
    }
    U.column[nu]  = j;
    U.value[nu++] = x[j];
  }
  const PetscScalar compensated = x[i] + COMPENSATION * dropped;

  /* Diffusion never takes a pivot below the mass, and nothing else may */
  if (PetscRealPart(compensated * PetscConj(x[i])) * row->unit[i] >= PetscAbsScalar(x[i]) * row->inertia[i]) x[i] = compensated;
  const PetscReal pivot = PetscAbsScalar(x[i]);

  if (!(pivot > 1 / PETSC_MAX_REAL && pivot <= PETSC_MAX_REAL)) return PETSC_FALSE;
  f->inversePivot[i] = 1 / x[i];
  if (row->mass[i] != 0) f->leastPivot = PetscMin(f->leastPivot, PetscRealPart(x[i]) / row->mass[i]);
  for (PetscInt e = U.start[i]; e < nu; e++) U.value[e] *= f->inversePivot[i];
  if (row->inertia[i] > 0) row->stiffness[i] = pivot * row->unit[i] / row->inertia[i];
  L.start[i + 1] = nl;
  U.start[i + 1] = nu;
  return PETSC_TRUE;
}

/* The weights are the reciprocal sizes of the unknowns, or NULL. `ok` is false at a zero pivot, or beyond the given multiplications for each row. */
PetscErrorCode IncompleteFactor(Incomplete *f, PetscReal gamma, Vec weight, PetscReal tolerance, PetscReal mostOperations, PetscBool *ok)
{
  const PetscInt     n = f->n;
  const PetscScalar *w = NULL;
  Row                row;

  PetscFunctionBegin;
  PetscCall(PetscMalloc7(n, &row.mass, n, &row.marked, n, &row.upper, n, &row.lower, n, &row.unit, n, &row.inertia, n, &row.stiffness));
  if (weight) PetscCall(VecGetArrayRead(weight, &w));
  FillMatrix(f, gamma, w, &row);
  if (weight) PetscCall(VecRestoreArrayRead(weight, &w));
  f->operations = 0;
  f->leastPivot = 1;
  *ok           = PETSC_TRUE;
  for (PetscInt i = 0; i < n && *ok; i++) {
    const PetscInt64 nl = (PetscInt64)f->L.start[i] + n, nu = (PetscInt64)f->U.start[i] + n;

    *ok = (PetscBool)(f->operations <= mostOperations * PetscMin((PetscReal)n, 2 * (PetscReal)i + HEAD_START) && PetscMax(nl, nu) <= PETSC_MAX_INT);
    if (!*ok) break;
    PetscCall(RowsReserve(&f->L, f->L.start[i], PetscMax(nl, 3 * (PetscInt64)f->matrix.start[n])));
    PetscCall(RowsReserve(&f->U, f->U.start[i], PetscMax(nu, 3 * (PetscInt64)f->matrix.start[n])));
    *ok = EliminateRow(f, i, tolerance, &row);
  }
  PetscCall(PetscFree7(row.mass, row.marked, row.upper, row.lower, row.unit, row.inertia, row.stiffness));
  PetscCall(PetscLogFlops(2 * f->operations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sums, since one would wait for each addition */
static inline PetscScalar RowTimes(const Rows *rows, PetscInt i, const PetscScalar y[])
{
  const PetscInt end  = rows->start[i + 1];
  PetscScalar    even = 0, odd = 0;
  PetscInt       e = rows->start[i];

  for (; e + 1 < end; e += 2) {
    even += rows->value[e] * y[rows->column[e]];
    odd += rows->value[e + 1] * y[rows->column[e + 1]];
  }
  if (e < end) even += rows->value[e] * y[rows->column[e]];
  return even + odd;
}

PetscErrorCode IncompleteSolve(const Incomplete *f, Vec b, Vec x)
{
  const Rows         L = f->L, U = f->U;
  const PetscScalar *in;
  PetscScalar       *out, *y = f->work;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  for (PetscInt i = 0; i < f->n; i++) y[i] = (in[f->order[i]] - RowTimes(&L, i, y)) * f->inversePivot[i];
  for (PetscInt i = f->n - 1; i >= 0; i--) out[f->order[i]] = y[i] -= RowTimes(&U, i, y);
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscCall(PetscLogFlops(2 * IncompleteFill(f)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
