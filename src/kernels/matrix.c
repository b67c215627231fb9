#include "kernels/matrix.h"
#include <petscsf.h>

#define HASH_LANES 16

static uint64_t Mix(uint64_t hash, uint64_t value)
{
  hash = (hash ^ value) * 0x9E3779B97F4A7C15ULL;
  return hash ^ (hash >> 29);
}

/* Running sums of three orders in independent lanes, which need only additions. A change of up to three indices in a lane shows. */
static uint64_t MixIndices(uint64_t hash, PetscInt n, const PetscInt index[])
{
  uint32_t first[HASH_LANES] = {0}, second[HASH_LANES] = {0}, third[HASH_LANES] = {0};
  PetscInt i = 0;

  for (; i + HASH_LANES <= n; i += HASH_LANES) {
    _Pragma("GCC unroll 16") for (int l = 0; l < HASH_LANES; l++)
    {
      first[l] += (uint32_t)index[i + l];
      second[l] += first[l];
      third[l] += second[l];
    }
  }
  for (int l = 0; l < HASH_LANES && i; l++) hash = Mix(Mix(Mix(hash, first[l]), second[l]), third[l]);
  for (; i < n; i++) hash = Mix(hash, (uint64_t)index[i]);
  return Mix(hash, (uint64_t)n);
}

static uint64_t MixCSR(uint64_t hash, const CSR *csr)
{
  if (!csr->mat) return hash;
  return MixIndices(MixIndices(hash, csr->nblockrows + 1, csr->start), csr->start[csr->nblockrows], csr->column);
}

/* PETSc shows the arrays of a parallel SBAIJ matrix only row by row */
static PetscErrorCode MixUpperTriangle(Mat A, PetscInt bs, uint64_t *hash)
{
  PetscInt start, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &start, &end));
  PetscCall(MatGetRowUpperTriangular(A));
  for (PetscInt row = start; row < end; row += bs) {
    PetscInt        n;
    const PetscInt *column;

    PetscCall(MatGetRow(A, row, &n, &column, NULL));
    for (PetscInt k = 0; k < n; k += bs) *hash = Mix(*hash, (uint64_t)column[k]);
    *hash = Mix(*hash, ~(uint64_t)n);
    PetscCall(MatRestoreRow(A, row, &n, &column, NULL));
  }
  PetscCall(MatRestoreRowUpperTriangular(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Tells the nonzero pattern of this rank's rows from any other, which PETSc's nonzero state does not. Not collective.
  A matrix that is not AIJ, BAIJ or SBAIJ is known by its type and sizes alone.
*/
PetscErrorCode MatGetPatternHash(Mat A, uint64_t *hash)
{
  MatType   type;
  PetscInt  shape[5];
  PetscBool hasView, symmetric;

  PetscFunctionBegin;
  PetscCall(MatGetType(A, &type));
  PetscCall(MatGetSize(A, &shape[0], &shape[1]));
  PetscCall(MatGetLocalSize(A, &shape[2], &shape[3]));
  PetscCall(MatGetBlockSize(A, &shape[4]));
  *hash = MixIndices(1, 5, shape);
  for (const char *c = type; c && *c; c++) *hash = Mix(*hash, (uint64_t)*c);
  PetscCall(CSRViewIsPossible(A, &hasView));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &symmetric, MATSEQSBAIJ, MATMPISBAIJ, ""));
  if (symmetric) PetscCall(MixUpperTriangle(A, shape[4], hash));
  if (hasView) {
    CSRView view;

    PetscCall(CSRViewOpen(A, &view));
    *hash = MixCSR(*hash, &view.local);
    if (view.remote.mat) {
      PetscInt nghosts;

      PetscCall(MatGetSize(view.remote.mat, NULL, &nghosts));
      *hash = MixIndices(MixCSR(*hash, &view.remote), nghosts / view.remote.bs, view.remoteMap);
    }
    PetscCall(CSRViewClose(&view));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fetches the entries of s at n global indices. The plan stays with A, for as long as all ranks want the same entries. */
static PetscErrorCode Gather(Mat A, PetscInt n, const PetscInt index[], const PetscScalar s[], PetscScalar gathered[])
{
  static const char planKey[] = "TSIMEXP_gather", wantedKey[] = "TSIMEXP_gathered";
  PetscSF           plan;
  IS                wanted;
  PetscBool         same = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, wantedKey, (PetscObject *)&wanted));
  if (wanted) {
    PetscInt        count;
    const PetscInt *known;

    PetscCall(ISGetLocalSize(wanted, &count));
    PetscCall(ISGetIndices(wanted, &known));
    if (count == n) PetscCall(PetscArraycmp(known, index, n, &same));
    PetscCall(ISRestoreIndices(wanted, &known));
  }
  CompatAllreduce(&same, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)A));
  if (!same) {
    PetscLayout columns;

    PetscCall(MatGetLayouts(A, NULL, &columns));
    PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)A), &plan));
    PetscCall(PetscSFSetGraphLayout(plan, columns, n, NULL, PETSC_COPY_VALUES, index));
    PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, index, PETSC_COPY_VALUES, &wanted));
    PetscCall(PetscObjectCompose((PetscObject)A, planKey, (PetscObject)plan));
    PetscCall(PetscObjectCompose((PetscObject)A, wantedKey, (PetscObject)wanted));
    PetscCall(PetscSFDestroy(&plan));
    PetscCall(ISDestroy(&wanted));
  }
  PetscCall(PetscObjectQuery((PetscObject)A, planKey, (PetscObject *)&plan));
  PetscCall(PetscSFBcastBegin(plan, MPIU_SCALAR, s, gathered, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(plan, MPIU_SCALAR, s, gathered, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddMagnitude(const CSR *csr, const PetscScalar s[], PetscScalar y[])
{
  const PetscInt bs = csr->bs;

  for (PetscInt i = 0; bs == 1 && i < csr->nblockrows; i++) {
    PetscReal sum = 0;

    for (PetscInt k = csr->start[i]; k < csr->start[i + 1]; k++) sum += PetscAbsScalar(csr->value[k]) * PetscRealPart(s[csr->column[k]]);
    y[i] += sum;
  }
  for (PetscInt row = 0; bs > 1 && row < csr->nblockrows * bs; row++) {
    PetscReal sum = 0;

    CSRForEachEntry(csr, row, col, position) sum += PetscAbsScalar(csr->value[position]) * PetscRealPart(s[col]);
    y[row] += sum;
  }
}

static PetscErrorCode SparseMagnitude(Mat A, const PetscScalar s[], PetscScalar y[])
{
  CSRView view;

  PetscFunctionBegin;
  PetscCall(CSRViewOpen(A, &view));
  AddMagnitude(&view.local, s, y);
  if (view.remote.mat) {
    const PetscInt bs = view.remote.bs;
    PetscInt       n, *index;
    PetscScalar   *ghost;

    PetscCall(MatGetSize(view.remote.mat, NULL, &n));
    PetscCall(PetscMalloc2(n, &index, n, &ghost));
    for (PetscInt i = 0; i < n; i++) index[i] = view.remoteMap[i / bs] * bs + i % bs;
    PetscCall(Gather(A, n, index, s, ghost));
    AddMagnitude(&view.remote, ghost, y);
    PetscCall(PetscFree2(index, ghost));
  }
  PetscCall(CSRViewClose(&view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DenseMagnitude(Mat A, const PetscScalar s[], PetscScalar y[])
{
  PetscInt           m, N, lda, *index;
  PetscScalar       *all;
  const PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(A, &m, NULL));
  PetscCall(MatGetSize(A, NULL, &N));
  PetscCall(PetscMalloc2(N, &index, N, &all));
  for (PetscInt j = 0; j < N; j++) index[j] = j;
  PetscCall(Gather(A, N, index, s, all));
  PetscCall(MatDenseGetLDA(A, &lda));
  PetscCall(MatDenseGetArrayRead(A, &a));
  for (PetscInt j = 0; j < N; j++) {
    for (PetscInt i = 0; i < m; i++) y[i] += PetscAbsScalar(a[i + (size_t)j * (size_t)lda]) * PetscRealPart(all[j]);
  }
  PetscCall(MatDenseRestoreArrayRead(A, &a));
  PetscCall(PetscFree2(index, all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All ones, which is exact for a row of one sign, and two irregular patterns, which a row is unlikely to cancel both of */
static PetscErrorCode ProbeMagnitude(Mat A, Vec s, Vec y)
{
  Vec      probe, product;
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &probe, &product));
  PetscCall(VecGetLocalSize(probe, &n));
  PetscCall(MatMult(A, s, y));
  for (PetscInt seed = 1; seed <= 2; seed++) {
    PetscScalar *sign;

    PetscCall(VecSetProbe(probe, seed));
    PetscCall(VecGetArray(probe, &sign));
    for (PetscInt i = 0; i < n; i++) sign[i] = PetscRealPart(sign[i]) < 1.5 ? -1 : 1;
    PetscCall(VecRestoreArray(probe, &sign));
    PetscCall(VecPointwiseMult(probe, probe, s));
    PetscCall(MatMult(A, probe, product));
    /* A VecNest has no VecPointwiseMaxAbs(), but 2 max(a, b) = a + b + |a - b| */
    PetscCall(VecAbs(y));
    PetscCall(VecAbs(product));
    PetscCall(VecWAXPY(probe, -1, y, product));
    PetscCall(VecAbs(probe));
    PetscCall(VecAXPBYPCZ(y, 0.5, 0.5, 0.5, probe, product));
  }
  PetscCall(VecDestroy(&probe));
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = |A| s for s >= 0, with y other than s: exact for AIJ, BAIJ and dense matrices, and else an estimate from below. Collective. */
PetscErrorCode MatMultMagnitude(Mat A, Vec s, Vec y)
{
  PetscBool          sparse, dense;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(CSRViewIsPossible(A, &sparse));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (!sparse && !dense) {
    PetscCall(ProbeMagnitude(A, s, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecZeroEntries(y));
  PetscCall(VecGetArrayRead(s, &in));
  PetscCall(VecGetArray(y, &out));
  if (sparse) PetscCall(SparseMagnitude(A, in, out));
  else PetscCall(DenseMagnitude(A, in, out));
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(VecRestoreArrayRead(s, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's conversion takes an MPIBAIJ matrix apart and rebuilds it, which loses its stored values, and its entries too if it admits no new ones. So it gets a copy. */
PetscErrorCode MatCopyAsAIJ(Mat A, Mat *copy)
{
  PetscBool isFragile;
  Mat       spare = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIBAIJ, &isFragile));
  if (isFragile) {
    PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &spare));
    PetscCall(MatSetOption(spare, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  }
  PetscCall(MatConvert(spare ? spare : A, MATAIJ, MAT_INITIAL_MATRIX, copy));
  PetscCall(MatDestroy(&spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}
