#include "kernels/fastmat.h"
#include "kernels/loops.h"
#include "kernels/matrix.h"
#include <petscsf.h>

/* In passes over a vector, beside one for values of its own: a strip that reads x from the cache, and the columns of a gather */
#define STRIP_COST 0.3
#define INDEX_COST 1.5

PetscErrorCode FastMatReset(FastMat *fast)
{
  PetscFunctionBegin;
  PetscCall(LayoutReset(&fast->local));
  PetscCall(PetscFree4(fast->remoteRow, fast->remoteColumn, fast->remoteSource, fast->remoteValue));
  PetscCall(VecScatterDestroy(&fast->scatter));
  PetscCall(VecDestroy(&fast->ghosts));
  PetscCall(PetscFree(fast->isBoundary));
  *fast = (FastMat){.local = fast->local, .version = fast->version};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkBoundary(FastMat *fast)
{
  const PetscInt *readers;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(fast->local.nslices + 1, &fast->isBoundary));
  PetscCall(PetscSFComputeDegreeBegin(fast->scatter, &readers));
  PetscCall(PetscSFComputeDegreeEnd(fast->scatter, &readers));
  for (PetscInt row = 0; row < fast->local.n; row++) {
    if (readers[row]) fast->isBoundary[row / SLICE] = 1;
  }
  for (PetscInt k = 0; k < fast->nremote; k++) fast->isBoundary[fast->remoteRow[k] / SLICE] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AnalyseRemote(FastMat *fast, Mat A, const CSRView *view)
{
  const CSR *csr = &view->remote;
  PetscInt   nghosts, count = 0, *indices;
  IS         wanted;
  Vec        x;

  PetscFunctionBegin;
  fast->nremote = csr->start[csr->nblockrows] * csr->bs * csr->bs;
  PetscCall(PetscMalloc4(fast->nremote, &fast->remoteRow, fast->nremote, &fast->remoteColumn, fast->nremote, &fast->remoteSource, fast->nremote, &fast->remoteValue));
  for (PetscInt row = 0; row < csr->nblockrows * csr->bs; row++) {
    CSRForEachEntry(csr, row, col, position)
    {
      fast->remoteRow[count]      = row;
      fast->remoteColumn[count]   = col;
      fast->remoteSource[count++] = position;
    }
  }
  PetscCall(MatGetSize(csr->mat, NULL, &nghosts));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, nghosts, &fast->ghosts));
  /* By entries and not by blocks, so that the scatter, as a PetscSF, can move data of any type */
  PetscCall(PetscMalloc1(nghosts, &indices));
  for (PetscInt i = 0; i < nghosts; i++) indices[i] = view->remoteMap[i / csr->bs] * csr->bs + i % csr->bs;
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, nghosts, indices, PETSC_OWN_POINTER, &wanted));
  PetscCall(MatCreateVecs(A, &x, NULL));
  PetscCall(VecScatterCreate(x, wanted, fast->ghosts, NULL, &fast->scatter));
  PetscCall(VecDestroy(&x));
  PetscCall(ISDestroy(&wanted));
  PetscCall(MarkBoundary(fast));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the remote values, and raises the norm to the sums of the rows that have some */
static void CopyRemote(FastMat *fast, const CSRView *view, PetscReal *norm, PetscReal *coupled)
{
  for (PetscInt k = 0; k < fast->nremote;) {
    const PetscInt row = fast->remoteRow[k];
    PetscReal      sum = 0;

    for (; k < fast->nremote && fast->remoteRow[k] == row; k++) {
      fast->remoteValue[k] = view->remote.value[fast->remoteSource[k]];
      sum += PetscAbsScalar(fast->remoteValue[k]);
    }
    if (sum == 0) continue;
    *coupled = 1;
    CSRForEachEntry(&view->local, row, col, position) sum += PetscAbsScalar(view->local.value[position]);
    *norm = PetscMax(*norm, sum) + 0 * (*norm + sum); /* keeps a NaN */
  }
}

/* The layout remembers diagonals that are zero by now. A stencil ends the search in its first row. */
static PetscBool IsWide(const Layout *layout, const CSR *csr)
{
  for (PetscInt row = 0; row < layout->n && layout->bandwidth >= BLOCK_MAX_SIZE; row++) {
    CSRForEachEntry(csr, row, col, position)
    {
      if (PetscAbsInt(col - row) >= BLOCK_MAX_SIZE && csr->value[position] != (PetscScalar)0) return PETSC_TRUE;
    }
  }
  return PETSC_FALSE;
}

static PetscErrorCode TakeValues(FastMat *fast, Mat A, PetscBool newPattern, PetscReal fact[])
{
  const Layout *layout = &fast->local;
  CSRView       view;

  PetscFunctionBegin;
  if (newPattern) PetscCall(FastMatReset(fast));
  PetscCall(CSRViewOpen(A, &view));
  PetscCall(LayoutUpdate(&fast->local, &view.local));
  if (newPattern && view.remote.mat) PetscCall(AnalyseRemote(fast, A, &view));
  fact[FACT_NORM]    = layout->norm;
  fact[FACT_ENTRIES] = (PetscReal)view.local.start[view.local.nblockrows] * (PetscReal)view.local.bs / (PetscReal)PetscMax(view.local.nblockrows, 1);
  fact[FACT_WIDE]    = IsWide(layout, &view.local) ? 1 : 0;
  CopyRemote(fast, &view, &fact[FACT_NORM], &fact[FACT_COUPLED]);
  PetscCall(CSRViewClose(&view));

  if (PetscIsInfOrNanReal(fact[FACT_NORM])) fact[FACT_NORM] = PETSC_MAX_REAL;
  fact[FACT_COST]    = (STRIP_COST * (PetscReal)layout->nstrips + (PetscReal)layout->ndistinct + INDEX_COST * (PetscReal)layout->ngathers) / (PetscReal)PetscMax(layout->nslices, 1);
  fact[FACT_GATHERS] = (PetscReal)layout->ngathers / (PetscReal)PetscMax(layout->nslices, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the values if this rank's pattern is as before, and else leaves them unread. Not collective. */
PetscErrorCode FastMatTryValues(FastMat *fast, Mat A, PetscReal fact[])
{
  uint64_t pattern;

  PetscFunctionBegin;
  if (!fast->local.nanalyses) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetPatternHash(A, &pattern));
  if (pattern != fast->pattern) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TakeValues(fast, A, PETSC_FALSE, fact));
  fact[FACT_UNREAD] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the facts of all ranks, each of which has copied its values */
void FastMatAccept(FastMat *fast, const PetscReal fact[])
{
  fast->version++;
  fast->norm    = fact[FACT_NORM];
  fast->coupled = (PetscBool)(fact[FACT_COUPLED] > 0);
  fast->cost    = fact[FACT_COST];
  fast->gathers = fact[FACT_GATHERS];
  fast->entries = fact[FACT_ENTRIES];
  fast->wide    = (PetscBool)(fact[FACT_WIDE] > 0);
}

/* Reads the matrix, and says whether its pattern is new on some rank. PETSc's nonzero state misses several changes. Collective. */
PetscErrorCode FastMatUpdate(FastMat *fast, Mat A, PetscBool *newPattern)
{
  PetscReal fact[FASTMAT_FACTS] = {0};
  uint64_t  pattern;

  PetscFunctionBegin;
  PetscCall(MatGetPatternHash(A, &pattern));
  *newPattern = (PetscBool)(!fast->local.nanalyses || pattern != fast->pattern);
  CompatAllreduce(newPattern, 1, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)A));
  PetscCall(TakeValues(fast, A, *newPattern, fact));
  CompatAllreduce(fact, FASTMAT_FACTS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)A));
  FastMatAccept(fast, fact);
  fast->pattern = pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the scatter has filled the ghosts */
PetscErrorCode FastMatAddRemoteProduct(const FastMat *fast, PetscScalar y[])
{
  const PetscScalar *ghost;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(fast->ghosts, &ghost));
  for (PetscInt k = 0; k < fast->nremote; k++) y[fast->remoteRow[k]] += fast->remoteValue[k] * ghost[fast->remoteColumn[k]];
  PetscCall(VecRestoreArrayRead(fast->ghosts, &ghost));
  PetscFunctionReturn(PETSC_SUCCESS);
}
