#include "algebra/factors.h"
#include "sys/arena.h"

/* Longer rows spend little of their time on leaving the loop, and are not told apart */
#define LONGEST_SORTED 31

PetscErrorCode FactorsReset(Factors *f)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(f->original));
  PetscCall(ArenaFree(f->value));
  *f = (Factors){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row lies deeper than those that it reads in L, and than those that read it in U, so one order serves both ways */
static void FindDepths(PetscInt n, const Rows *L, const Rows *U, PetscInt depth[])
{
  for (PetscInt i = 0; i < n; i++) depth[i] = 0;
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt e = L->start[i]; e < L->start[i + 1]; e++) depth[i] = PetscMax(depth[i], depth[L->column[e]] + 1);
    for (PetscInt e = U->start[i]; e < U->start[i + 1]; e++) depth[U->column[e]] = PetscMax(depth[U->column[e]], depth[i] + 1);
  }
}

/* Stable, for keys below nkeys; `count` has room for one more */
static void SortByKey(PetscInt n, PetscInt nkeys, const PetscInt key[], const PetscInt from[], PetscInt count[], PetscInt to[])
{
  for (PetscInt k = 0; k <= nkeys; k++) count[k] = 0;
  for (PetscInt i = 0; i < n; i++) count[key[i] + 1]++;
  for (PetscInt k = 0; k < nkeys; k++) count[k + 1] += count[k];
  for (PetscInt i = 0; i < n; i++) to[count[key[from[i]]]++] = from[i];
}

static PetscErrorCode Schedule(Factors *f, const Rows *L, const Rows *U)
{
  const PetscInt n = f->n, nlengths = PetscSqr(LONGEST_SORTED + 1);
  PetscInt      *key;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(n + PetscMax(n, nlengths) + 1, &key));
  for (PetscInt i = 0; i < n; i++) {
    f->original[i] = i;
    key[i]         = PetscMin(L->start[i + 1] - L->start[i], LONGEST_SORTED) * (LONGEST_SORTED + 1) + PetscMin(U->start[i + 1] - U->start[i], LONGEST_SORTED);
  }
  SortByKey(n, nlengths, key, f->original, key + n, f->place);
  FindDepths(n, L, U, key);
  SortByKey(n, n, key, f->place, key + n, f->original);
  for (PetscInt k = 0; k < n; k++) f->place[f->original[k]] = k;
  PetscCall(ArenaFree(key));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From factors in their order of elimination, in which row i is that of unknown[i]. Each row of L must list its entries in that order. */
PetscErrorCode FactorsCreate(Factors *f, PetscInt n, const Rows *L, const Rows *U, const PetscScalar inversePivot[], const PetscInt unknown[])
{
  const size_t fill = (size_t)L->start[n] + (size_t)U->start[n];
  PetscInt     next = 0;

  PetscFunctionBegin;
  PetscCall(FactorsReset(f));
  f->n = n;
  PetscCall(ArenaMalloc(5 * (size_t)n + 1 + fill, &f->original));
  f->place   = f->original + n;
  f->unknown = f->place + n;
  f->start   = f->unknown + n;
  f->column  = f->start + 2 * n + 1;
  /* FactorsRefill() keeps a row's pivot, and what it drops, behind the entries */
  PetscCall(ArenaMalloc(fill + 2 + 2 * (size_t)n, &f->value));
  f->inversePivot = f->value + fill + 2;
  f->work         = f->inversePivot + n;
  PetscCall(Schedule(f, L, U));
  for (PetscInt k = 0; k < 2 * n; k++) {
    const Rows    *rows = k < n ? L : U;
    const PetscInt i    = f->original[k < n ? k : k - n];

    f->start[k] = next;
    for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++, next++) {
      f->column[next] = f->place[rows->column[e]];
      f->value[next]  = rows->value[e];
    }
  }
  f->start[2 * n] = next;
  for (PetscInt k = 0; k < n; k++) {
    f->unknown[k]      = unknown[f->original[k]];
    f->inversePivot[k] = inversePivot[f->original[k]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lets the columns of one part of a row point to their entries, which become zero */
static inline void Open(const Factors *f, PetscInt part, PetscInt target[])
{
  for (PetscInt e = f->start[part], end = f->start[part + 1]; e < end; e++) {
    target[f->column[e]] = e;
    f->value[e]          = 0;
  }
}

static inline void Close(const Factors *f, PetscInt part, PetscInt elsewhere, PetscInt target[])
{
  for (PetscInt e = f->start[part], end = f->start[part + 1]; e < end; e++) target[f->column[e]] = elsewhere;
}

/* Factors another matrix in the same pattern. It has the numbering of the given factors, and its entries in one place add up. Counts the multiplications. */
PetscErrorCode FactorsRefill(Factors *factors, const Rows *matrix, FactorsPivotFn *choosePivot, void *ctx, PetscReal *operations, PetscBool *ok)
{
  const Factors  f = *factors;
  const PetscInt n = f.n, diagonal = f.start[2 * n], dropped = diagonal + 1;
  PetscInt64     count = 0;
  PetscInt      *target;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(n, &target));
  for (PetscInt k = 0; k < n; k++) target[k] = dropped;
  *ok = PETSC_TRUE;
  for (PetscInt k = 0; k < n && *ok; k++) {
    const PetscInt i = f.original[k];

    Open(&f, k, target);
    Open(&f, n + k, target);
    target[k]         = diagonal;
    f.value[diagonal] = f.value[dropped] = 0;
    for (PetscInt e = matrix->start[i]; e < matrix->start[i + 1]; e++) f.value[target[f.place[matrix->column[e]]]] += matrix->value[e];
    for (PetscInt e = f.start[k]; e < f.start[k + 1]; e++) {
      const PetscScalar factor = f.value[e];
      const PetscInt    first = f.start[n + f.column[e]], end = f.start[n + f.column[e] + 1];

      for (PetscInt u = first; u < end; u++) f.value[target[f.column[u]]] -= factor * f.value[u];
      count += end - first;
    }
    const PetscScalar pivot = choosePivot(ctx, i, f.value[diagonal], f.value[dropped]);

    *ok               = (PetscBool)(pivot != (PetscScalar)0);
    f.inversePivot[k] = *ok ? 1 / pivot : 0;
    for (PetscInt e = f.start[n + k]; e < f.start[n + k + 1]; e++) f.value[e] *= f.inversePivot[k];
    Close(&f, k, dropped, target);
    Close(&f, n + k, dropped, target);
    target[k] = dropped;
  }
  PetscCall(ArenaFree(target));
  *operations = (PetscReal)count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sums, since one would wait for each addition */
static inline PetscScalar RowTimes(const Factors *f, PetscInt part)
{
  const PetscInt end  = f->start[part + 1];
  PetscScalar    even = 0, odd = 0;
  PetscInt       e = f->start[part];

  for (; e + 1 < end; e += 2) {
    even += f->value[e] * f->work[f->column[e]];
    odd += f->value[e + 1] * f->work[f->column[e + 1]];
  }
  if (e < end) even += f->value[e] * f->work[f->column[e]];
  return even + odd;
}

PetscErrorCode FactorsSolve(const Factors *factors, Vec b, Vec x)
{
  const Factors      f = *factors;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &in));
  PetscCall(VecGetArrayWrite(x, &out));
  for (PetscInt k = 0; k < f.n; k++) f.work[k] = (in[f.unknown[k]] - RowTimes(&f, k)) * f.inversePivot[k];
  for (PetscInt k = f.n - 1; k >= 0; k--) out[f.unknown[k]] = f.work[k] -= RowTimes(&f, f.n + k);
  PetscCall(VecRestoreArrayWrite(x, &out));
  PetscCall(VecRestoreArrayRead(b, &in));
  PetscCall(PetscLogFlops(2 * FactorsFill(factors)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
