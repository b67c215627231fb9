#include "algebra/entries.h"
#include "kernels/csr.h"
#include "sys/arena.h"
#include <petsc/private/matimpl.h>

/* Walks the matrices beside the list of the last reading, so that the pattern is verified by its content */
typedef struct {
  Entries  *known, *grown; /* `grown` is NULL on the first walk, which only renews the values */
  PetscInt  next, isMass;
  PetscBool newPlaces, newValues;
} Walk;

ALWAYS_INLINE void Visit(Walk *walk, PetscInt row, PetscInt column, PetscScalar value)
{
  const EntryPlace *expected = walk->next < walk->known->n ? &walk->known->place[walk->next] : NULL;
  const PetscBool   inPlace  = (PetscBool)(expected && expected->column == column && expected->row == row);

  if (inPlace && expected->isMass == walk->isMass) {
    if (walk->known->value[walk->next] != value) walk->newValues = PETSC_TRUE;
    walk->known->value[walk->next++] = value;
  } else if (value == (PetscScalar)0) return;
  else walk->newPlaces = PETSC_TRUE;
  if (!walk->grown) return;
  if (walk->grown->n < walk->grown->capacity) {
    walk->grown->place[walk->grown->n] = (EntryPlace){row, column, walk->isMass};
    walk->grown->value[walk->grown->n] = value;
  }
  walk->grown->n++;
}

static PetscErrorCode WalkCompressed(Walk *shared, Mat A)
{
  const PetscInt first = A->rmap->rstart, n = A->rmap->n;
  Walk           walk = *shared; /* a copy that can live in registers */
  CSRView        view;

  PetscFunctionBegin;
  PetscCall(CSRViewOpen(A, &view));
  const CSR local = view.local, remote = view.remote;

  for (PetscInt i = 0; i < n; i++) {
    CSRForEachEntry(&local, i, j, k) Visit(&walk, first + i, first + j, local.value[k]);
    if (!remote.mat) continue;
    CSRForEachEntry(&remote, i, j, k) Visit(&walk, first + i, view.remoteMap[j / remote.bs] * remote.bs + j % remote.bs, remote.value[k]);
  }
  PetscCall(CSRViewClose(&view));
  *shared = walk;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WalkDense(Walk *walk, Mat A)
{
  const PetscScalar *value;
  PetscInt           ld;

  PetscFunctionBegin;
  PetscCall(MatDenseGetLDA(A, &ld));
  PetscCall(MatDenseGetArrayRead(A, &value));
  for (PetscInt j = 0; j < A->cmap->N; j++) {
    for (PetscInt i = 0; i < A->rmap->n; i++) Visit(walk, A->rmap->rstart + i, j, value[i + (size_t)j * (size_t)ld]);
  }
  PetscCall(MatDenseRestoreArrayRead(A, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* SBAIJ stores the blocks on and above the diagonal. A mirrored entry may lie in another rank's row. */
static PetscErrorCode WalkSymmetric(Walk *walk, Mat A)
{
  PetscBool known, hermitian;
  PetscInt  bs;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSize(A, &bs));
  PetscCall(MatIsHermitianKnown(A, &known, &hermitian));
  PetscCall(MatGetRowUpperTriangular(A));
  for (PetscInt i = A->rmap->rstart; i < A->rmap->rend; i++) {
    const PetscInt    *column;
    const PetscScalar *value;
    PetscInt           n;

    PetscCall(MatGetRow(A, i, &n, &column, &value));
    for (PetscInt k = 0; k < n; k++) {
      if (column[k] >= i) Visit(walk, i, column[k], value[k]);
      if (column[k] > i) Visit(walk, column[k], i, known && hermitian ? PetscConj(value[k]) : value[k]);
    }
    PetscCall(MatRestoreRow(A, i, &n, &column, &value));
  }
  PetscCall(MatRestoreRowUpperTriangular(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef PetscErrorCode Walker(Walk *, Mat);

static PetscErrorCode FindWalker(Mat A, Walker **walker)
{
  PetscBool match;

  PetscFunctionBegin;
  *walker = WalkCompressed;
  PetscCall(CSRViewIsPossible(A, &match));
  if (match) PetscFunctionReturn(PETSC_SUCCESS);
  *walker = WalkDense;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &match, MATSEQDENSE, MATMPIDENSE, ""));
  if (match) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &match, MATSEQSBAIJ, MATMPISBAIJ, ""));
  *walker = match ? WalkSymmetric : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WalkMatrix(Walk *walk, Mat A)
{
  Walker *walker = NULL;

  PetscFunctionBegin;
  PetscCall(FindWalker(A, &walker));
  PetscCheck(walker, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Cannot read the entries of this type of matrix");
  PetscCall(walker(walk, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M comes last */
static PetscErrorCode WalkAll(Walk *walk, Mat M, PetscInt nterms, const Mat term[])
{
  PetscInt start, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(term[0], &start, &end));
  walk->next   = 0;
  walk->isMass = 0;
  for (PetscInt t = 0; t < nterms; t++) PetscCall(WalkMatrix(walk, term[t]));
  walk->isMass = 1;
  if (M) PetscCall(WalkMatrix(walk, M));
  for (PetscInt i = start; i < end && !M; i++) Visit(walk, i, i, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EntriesCanRead(Mat A, PetscBool *possible)
{
  Walker *walker;

  PetscFunctionBegin;
  PetscCall(FindWalker(A, &walker));
  *possible = (PetscBool)(walker && A->assembled);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads what this rank stores, with global indices. M is NULL for the identity. */
PetscErrorCode EntriesRead(Entries *entries, Mat M, PetscInt nterms, const Mat term[], EntriesChange *change)
{
  Entries grown = {0};
  Walk    walk  = {.known = entries};

  PetscFunctionBegin;
  if (entries->n) {
    PetscCall(WalkAll(&walk, M, nterms, term));
    *change = walk.newValues ? ENTRIES_NEW_VALUES : ENTRIES_SAME;
    if (!walk.newPlaces && walk.next == entries->n) PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* One walk counts and one fills */
  walk.grown = &grown;
  PetscCall(WalkAll(&walk, M, nterms, term));
  *change = grown.n || entries->n ? ENTRIES_NEW_PLACES : ENTRIES_SAME;
  PetscCall(EntriesReserve(&grown, grown.n));
  PetscCall(WalkAll(&walk, M, nterms, term));
  PetscCall(EntriesReset(entries));
  *entries = grown;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves an empty list with this capacity */
PetscErrorCode EntriesReserve(Entries *entries, PetscInt capacity)
{
  PetscFunctionBegin;
  PetscCall(EntriesReset(entries));
  PetscCall(ArenaMalloc(capacity, &entries->place));
  PetscCall(ArenaMalloc(capacity, &entries->value));
  entries->capacity = capacity;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EntriesReset(Entries *entries)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(entries->place));
  PetscCall(ArenaFree(entries->value));
  entries->n = entries->capacity = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum + error += a b, where `error` collects what the product and the sum round away (Ogita, Rump and Oishi's Dot2) */
ALWAYS_INLINE void AddProduct(PetscReal a, PetscReal b, PetscReal *sum, PetscReal *error)
{
  /* volatile keeps the compiler from contracting the product into the sum */
  const volatile PetscReal rounded = a * b;
  const PetscReal          product = rounded, total = *sum + product, part = total - *sum;

  *error += (PetscReal)fma((double)a, (double)b, -(double)product) + ((*sum - (total - part)) + (product - part));
  *sum = total;
}

/* y = A x as if in twice the precision, for the n rows and columns from `first` on */
void EntriesMultiplyExactly(const Entries *entries, PetscInt first, PetscInt n, const PetscScalar x[], PetscScalar y[], PetscScalar work[])
{
  for (PetscInt i = 0; i < n; i++) y[i] = work[i] = 0;
  for (PetscInt e = 0; e < entries->n; e++) {
    const EntryPlace place = entries->place[e];

    if (place.isMass) continue;
    const PetscScalar a = entries->value[e], b = x[place.column - first];
    PetscReal        *sum = (PetscReal *)&y[place.row - first], *error = (PetscReal *)&work[place.row - first];

    AddProduct(PetscRealPart(a), PetscRealPart(b), sum, error);
#if defined(PETSC_USE_COMPLEX)
    AddProduct(-PetscImaginaryPart(a), PetscImaginaryPart(b), sum, error);
    AddProduct(PetscRealPart(a), PetscImaginaryPart(b), sum + 1, error + 1);
    AddProduct(PetscImaginaryPart(a), PetscRealPart(b), sum + 1, error + 1);
#endif
  }
  for (PetscInt i = 0; i < n; i++) y[i] += work[i];
}
