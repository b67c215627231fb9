/*
  Gilbert and Peierls' left-looking elimination. As in Davis and Palamadai Natarajan's KLU, later factorisations keep the pivots and
  the pattern of the first, which spares them all searching. Here they also verify each pivot, and search again if one has become small.
*/
#include "algebra/lu.h"

/* The diagonal, which the ordering counts on, is chosen if it is this part of the largest candidate: the usual threshold of sparse solvers */
#define CHOSEN_PIVOT 0.1
/* A pivot stays until it falls below this part, so that a slowly changing matrix is seldom searched */
#define KEPT_PIVOT 0.01

static inline PetscReal Magnitude(PetscScalar x)
{
  return PetscAbsReal(PetscRealPart(x)) + PetscAbsReal(PetscImaginaryPart(x));
}

static inline PetscBool IsInvertible(PetscScalar pivot)
{
  return (PetscBool)(Magnitude(pivot) >= 1 / PETSC_MAX_REAL && Magnitude(pivot) <= PETSC_MAX_REAL);
}

/* x -= factor * column j */
static inline void SubtractColumn(const Columns *columns, PetscInt j, PetscScalar factor, PetscScalar *PETSC_RESTRICT x)
{
  const PetscInt    *row   = columns->row;
  const PetscScalar *value = columns->value;

  for (PetscInt e = columns->start[j], end = columns->start[j + 1]; e < end; e++) x[row[e]] -= factor * value[e];
}

static PetscErrorCode ColumnsReserve(Columns *columns, PetscInt64 needed)
{
  PetscInt    *row;
  PetscScalar *value;

  PetscFunctionBegin;
  if (needed <= columns->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(needed <= PETSC_MAX_INT, PETSC_COMM_SELF, PETSC_ERR_SUP, "The LU factors have too many entries for this PETSc's indices; use an iterative method");
  const PetscInt capacity = (PetscInt)PetscMin(PETSC_MAX_INT, PetscMax(needed, (PetscInt64)columns->capacity * 3 / 2));

  PetscCall(PetscMalloc2(capacity, &row, capacity, &value));
  PetscCall(PetscArraycpy(row, columns->row, columns->capacity));
  PetscCall(PetscArraycpy(value, columns->value, columns->capacity));
  PetscCall(PetscFree2(columns->row, columns->value));
  *columns = (Columns){columns->start, row, value, capacity};
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscInt *reached; /* from `top` on: the rows of the column, each before those that it updates */
  PetscInt  top, *stack, *nextEntry, *visited;
} Search;

/* A depth-first search through L for the rows that an entry in row `root` of column k fills */
static void Reach(const LU *lu, PetscInt k, PetscInt root, Search *s)
{
  if (s->visited[root] == k) return;
  s->stack[0] = root;
  for (PetscInt depth = 0; depth >= 0;) {
    const PetscInt i = s->stack[depth], step = lu->stepOfRow[i], end = step < k ? lu->L.start[step + 1] : 0;

    if (s->visited[i] != k) s->nextEntry[depth] = step < k ? lu->L.start[step] : 0;
    s->visited[i] = k;
    PetscInt e    = s->nextEntry[depth];

    while (e < end && s->visited[lu->L.row[e]] == k) e++;
    s->nextEntry[depth] = e + 1;
    if (e < end) s->stack[++depth] = lu->L.row[e];
    else s->reached[--s->top] = s->stack[depth--];
  }
}

/* Makes a row the pivot of step k. The row that was meant to be takes its place. */
static void ChoosePivot(LU *lu, PetscInt k, const Search *s)
{
  const PetscInt meant   = lu->pivotRow[k];
  PetscInt       best    = meant;
  PetscReal      largest = 0;

  for (PetscInt r = s->top; r < lu->n; r++) {
    const PetscInt  i    = s->reached[r];
    const PetscReal size = Magnitude(lu->work[i]) * lu->rowWeight[i];

    if (lu->stepOfRow[i] < k || size <= largest) continue;
    largest = size;
    best    = i;
  }
  if (Magnitude(lu->work[meant]) * lu->rowWeight[meant] >= CHOSEN_PIVOT * largest) return;
  if (best != meant) lu->oddExchanges = (PetscBool)!lu->oddExchanges;
  lu->stepOfRow[meant]               = lu->stepOfRow[best];
  lu->pivotRow[lu->stepOfRow[meant]] = meant;
  lu->stepOfRow[best]                = k;
  lu->pivotRow[k]                    = best;
}

/* Whether the pivot of step k is what rounding leaves of a null space. Its inverse would drown the solution in that space. */
static PetscBool IsNull(const LU *lu, PetscInt k, PetscScalar pivot)
{
  PetscReal largest = 0;

  if (!lu->maySkipPivots) return PETSC_FALSE;
  for (PetscInt e = lu->matrix.start[k]; e < lu->matrix.start[k + 1]; e++) largest = PetscMax(largest, Magnitude(lu->matrix.value[e]) * lu->rowWeight[lu->matrix.row[e]]);
  return (PetscBool)(Magnitude(pivot) * lu->rowWeight[lu->pivotRow[k]] <= (PetscReal)lu->n * PETSC_MACHINE_EPSILON * largest);
}

static PetscErrorCode FactorWithSearch(LU *lu, PetscBool *ok)
{
  const PetscInt n = lu->n;
  PetscScalar   *x = lu->work;
  Columns       *L = &lu->L, *U = &lu->U;
  Search         s;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(n, &s.reached, n, &s.stack, n, &s.nextEntry, n, &s.visited));
  for (PetscInt k = 0; k < n; k++) {
    lu->pivotRow[k]             = lu->order[k];
    lu->stepOfRow[lu->order[k]] = k;
    s.visited[k]                = -1;
    x[k]                        = 0;
  }
  lu->operations   = 0;
  lu->oddExchanges = PETSC_FALSE;
  *ok              = PETSC_TRUE;
  for (PetscInt k = 0; k < n; k++) {
    PetscInt nl = L->start[k], nu = U->start[k];

    s.top = n;
    for (PetscInt e = lu->matrix.start[k]; e < lu->matrix.start[k + 1]; e++) {
      Reach(lu, k, lu->matrix.row[e], &s);
      x[lu->matrix.row[e]] += lu->matrix.value[e];
    }
    PetscCall(ColumnsReserve(L, (PetscInt64)nl + n - s.top));
    PetscCall(ColumnsReserve(U, (PetscInt64)nu + n - s.top));
    for (PetscInt r = s.top; r < n; r++) {
      const PetscInt i = s.reached[r], step = lu->stepOfRow[i];

      if (step >= k) continue;
      U->row[nu]     = step;
      U->value[nu++] = x[i];
      SubtractColumn(L, step, x[i], x);
      lu->operations += (PetscReal)(L->start[step + 1] - L->start[step]);
    }
    ChoosePivot(lu, k, &s);
    const PetscScalar pivot = IsNull(lu, k, x[lu->pivotRow[k]]) ? 0 : x[lu->pivotRow[k]];

    *ok = (PetscBool)(IsInvertible(pivot) || (lu->maySkipPivots && pivot == (PetscScalar)0));
    if (!*ok) break;
    lu->inversePivot[k] = pivot == (PetscScalar)0 ? 0 : 1 / pivot;
    for (PetscInt r = s.top; r < n; r++) {
      const PetscInt i = s.reached[r];

      if (lu->stepOfRow[i] > k) {
        L->row[nl]     = i;
        L->value[nl++] = x[i] * lu->inversePivot[k];
      }
      x[i] = 0;
    }
    L->start[k + 1] = nl;
    U->start[k + 1] = nu;
  }
  for (PetscInt e = 0; *ok && e < L->start[n]; e++) L->row[e] = lu->stepOfRow[L->row[e]];
  PetscCall(PetscFree4(s.reached, s.stack, s.nextEntry, s.visited));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool FactorWithKeptPivots(LU *lu)
{
  const Columns L = lu->L, U = lu->U, matrix = lu->matrix;
  PetscScalar  *x = lu->work;

  for (PetscInt k = 0; k < lu->n; k++) {
    lu->stepWeight[k] = lu->rowWeight[lu->pivotRow[k]];
    x[k]              = 0;
  }
  for (PetscInt k = 0; k < lu->n; k++) {
    PetscReal largest = 0;

    for (PetscInt e = matrix.start[k]; e < matrix.start[k + 1]; e++) x[lu->stepOfRow[matrix.row[e]]] += matrix.value[e];
    for (PetscInt e = U.start[k]; e < U.start[k + 1]; e++) {
      const PetscInt j = U.row[e];

      U.value[e] = x[j];
      x[j]       = 0;
      SubtractColumn(&L, j, U.value[e], x);
    }
    const PetscScalar pivot = x[k];

    if (!IsInvertible(pivot) || IsNull(lu, k, pivot)) return PETSC_FALSE;
    const PetscScalar inverse = lu->inversePivot[k] = 1 / pivot;

    x[k] = 0;
    for (PetscInt e = L.start[k]; e < L.start[k + 1]; e++) {
      const PetscInt i = L.row[e];

      largest    = PetscMax(largest, Magnitude(x[i]) * lu->stepWeight[i]);
      L.value[e] = x[i] * inverse;
      x[i]       = 0;
    }
    if (Magnitude(pivot) * lu->stepWeight[k] < KEPT_PIVOT * largest) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* `ok` is false if the matrix is singular in floating point */
PetscErrorCode LUFactor(LU *lu, PetscBool *ok)
{
  PetscFunctionBegin;
  *ok = (PetscBool)(lu->hasPivots && FactorWithKeptPivots(lu));
  if (!*ok) PetscCall(FactorWithSearch(lu, ok));
  lu->hasPivots = *ok;
  PetscCall(PetscLogFlops(2 * lu->operations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x may be b */
void LUSolve(const LU *lu, const PetscScalar b[], PetscScalar x[])
{
  const Columns L = lu->L, U = lu->U;
  PetscScalar  *y = lu->work;

  for (PetscInt k = 0; k < lu->n; k++) y[k] = b[lu->pivotRow[k]];
  for (PetscInt k = 0; k < lu->n; k++) SubtractColumn(&L, k, y[k], y);
  for (PetscInt k = lu->n - 1; k >= 0; k--) {
    const PetscScalar solved = y[k] * lu->inversePivot[k];

    x[lu->order[k]] = solved;
    SubtractColumn(&U, k, solved, y);
  }
}

/* The least ratio of a pivot to the given diagonal, and at most 1. From the first exchange of rows on, only the sign of the determinant tells: -1 if it is not that of the diagonal. */
PetscReal LULeastPivot(const LU *lu, const PetscScalar diagonal[])
{
  PetscBool exchanged = PETSC_FALSE, real = PETSC_TRUE, negative = lu->oddExchanges;
  PetscReal least = 1;

  for (PetscInt k = 0; k < lu->n; k++) {
    const PetscScalar inverse = lu->inversePivot[k] * diagonal[lu->order[k]];

    if (lu->pivotRow[k] != lu->order[k]) exchanged = PETSC_TRUE;
    if (PetscImaginaryPart(inverse) != 0 || inverse == (PetscScalar)0) real = PETSC_FALSE;
    if (PetscRealPart(inverse) < 0) negative = (PetscBool)!negative;
    if (!exchanged && inverse != (PetscScalar)0) least = PetscMin(least, PetscRealPart(1 / inverse));
  }
  return real && negative ? PetscMin(least, -1) : least;
}

PetscErrorCode LUCreate(PetscInt n, PetscInt nentries, LU *lu)
{
  PetscFunctionBegin;
  *lu = (LU){.n = n};
  PetscCall(PetscCalloc3(n + 1, &lu->matrix.start, n + 1, &lu->L.start, n + 1, &lu->U.start));
  PetscCall(PetscMalloc7(n, &lu->order, n, &lu->rowWeight, n, &lu->inversePivot, n, &lu->work, n, &lu->pivotRow, n, &lu->stepOfRow, n, &lu->stepWeight));
  PetscCall(ColumnsReserve(&lu->matrix, nentries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LUReset(LU *lu)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(lu->matrix.row, lu->matrix.value));
  PetscCall(PetscFree2(lu->L.row, lu->L.value));
  PetscCall(PetscFree2(lu->U.row, lu->U.value));
  PetscCall(PetscFree3(lu->matrix.start, lu->L.start, lu->U.start));
  PetscCall(PetscFree7(lu->order, lu->rowWeight, lu->inversePivot, lu->work, lu->pivotRow, lu->stepOfRow, lu->stepWeight));
  *lu = (LU){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
