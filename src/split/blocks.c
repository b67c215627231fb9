/*
  A reaction changes J only in small blocks on the diagonal. One evaluation of the function for each of their columns then brings J up to date,
  for less than the callback, which has to insert every entry. The callback still shows, at ever longer intervals, that nothing else changes.
*/
#include "kernels/loops.h"
#include "split/part.h"
#include "sys/arena.h"

/* A smaller problem spends its time in the calls, of which the callback makes fewer */
#define FEWEST_ROWS 1000
/* The factor on the renewals of J from one survey to the next; and that once a step has found a large misfit */
#define SURVEY_SPACING   8
#define DOUBTFUL_SPACING 2
/* After the first, a survey may find that larger blocks serve */
#define MOST_FAILURES 2

static PetscErrorCode ForgetPlaces(Blocks *blocks)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(blocks->position));
  PetscCall(MatDestroy(&blocks->alone));
  blocks->size = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlocksReset(Blocks *blocks)
{
  PetscFunctionBegin;
  PetscCall(ForgetPlaces(blocks));
  *blocks = (Blocks){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

void BlocksDoubt(Blocks *blocks)
{
  blocks->nextSurvey = PetscMin(blocks->nextSurvey, DOUBTFUL_SPACING * blocks->lastSurvey);
}

/* Zero for a zero, so that it does not matter which zeros are stored */
static inline uint64_t HashEntry(PetscInt row, PetscInt column, PetscScalar value)
{
  const double parts[2] = {(double)PetscRealPart(value), (double)PetscImaginaryPart(value)};
  uint64_t     bits[2];

  memcpy(bits, parts, sizeof(bits));
  const uint64_t mixed = (bits[0] ^ (bits[0] >> 31)) + 3 * (bits[1] ^ (bits[1] >> 31));

  return mixed * (((uint64_t)row * 0x9E3779B97F4A7C15ULL + (uint64_t)column * 0xC2B2AE3D27D4EB4FULL) | 1);
}

/* For each size of block from 0 on, of this rank's entries outside them */
static void HashOutside(const CSRView *view, uint64_t hash[LARGEST_BLOCK + 1])
{
  const CSR local = view->local, remote = view->remote;
  uint64_t  far = 0;

  for (PetscInt row = 0; row < local.nblockrows * local.bs; row++) {
    CSRForEachEntry(&local, row, column, position)
    {
      if (local.value[position] == (PetscScalar)0) continue;
      const uint64_t entry = HashEntry(row, column, local.value[position]);

      if (PetscAbsInt(column - row) >= LARGEST_BLOCK) far += entry;
      else {
        hash[0] += entry;
        _Pragma("GCC unroll 4") for (PetscInt size = 1; size <= LARGEST_BLOCK; size++) hash[size] += row / size == column / size ? 0 : entry;
      }
    }
    if (!remote.mat) continue;
    CSRForEachEntry(&remote, row, column, position) far += remote.value[position] == (PetscScalar)0 ? 0 : HashEntry(row, ~column, remote.value[position]);
  }
  for (PetscInt i = 0; i <= LARGEST_BLOCK; i++) hash[i] += far;
}

/* The smallest blocks outside which A is as at the last survey, or zero at the first; 0 if there are none. `empty` says that it is zero there. */
static PetscErrorCode FindSize(Blocks *blocks, Mat A, PetscInt *size, PetscBool *empty)
{
  uint64_t  hash[LARGEST_BLOCK + 1] = {0};
  PetscBool facts[2][LARGEST_BLOCK + 1], *same = facts[0], *zero = facts[1];
  CSRView   view;

  PetscFunctionBegin;
  PetscCall(CSRViewOpen(A, &view));
  HashOutside(&view, hash);
  for (PetscInt i = 0; i <= LARGEST_BLOCK; i++) {
    same[i]            = (PetscBool)(hash[i] == blocks->outside[i] && view.local.nblockrows * view.local.bs % PetscMax(i, 1) == 0);
    zero[i]            = (PetscBool)(hash[i] == 0);
    blocks->outside[i] = hash[i];
  }
  PetscCall(CSRViewClose(&view));
  CompatAllreduce(&facts[0][0], 2 * (LARGEST_BLOCK + 1), CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)A));
  for (*size = 1; *size <= LARGEST_BLOCK && !same[*size];) ++*size;
  if (*size > LARGEST_BLOCK) *size = 0;
  /* A matrix that has not changed at all shows nothing new */
  if (same[0]) *size = blocks->size;
  *empty = (PetscBool)(*size && zero[*size]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Zero blocks, as an AIJ matrix with the layout of the model */
static PetscErrorCode CreateAlone(Mat model, PetscInt size, Mat *alone)
{
  PetscInt n, *start, *column;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(model, &n, NULL));
  PetscCall(ArenaMalloc(n + 1, &start));
  PetscCall(ArenaMalloc(n * size, &column));
  for (PetscInt row = 0; row <= n; row++) start[row] = row * size;
  for (PetscInt top = 0, k = 0; top < n; top += size) {
    for (PetscInt row = 0; row < size; row++) {
      for (PetscInt e = 0; e < size; e++) column[k++] = top + e;
    }
  }
  PetscCall(MatCreateFromView(model, &(CSRView){.local = {.bs = 1, .nblockrows = n, .start = start, .column = column}}, alone));
  PetscCall(ArenaFree(start));
  PetscCall(ArenaFree(column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where A stores each entry of each row's block, or -1 */
static PetscErrorCode FindPositions(Blocks *blocks, Mat A)
{
  const PetscInt size = blocks->size;
  CSRView        view;

  PetscFunctionBegin;
  PetscCall(CSRViewOpen(A, &view));
  const CSR      csr = view.local;
  const PetscInt n   = csr.nblockrows * csr.bs;

  if (!blocks->position) PetscCall(ArenaMalloc(n * size, &blocks->position));
  for (PetscInt k = 0; k < n * size; k++) blocks->position[k] = -1;
  for (PetscInt top = 0; top < n; top += size) {
    for (PetscInt row = top; row < top + size; row++) {
      CSRForEachEntry(&csr, row, column, position)
      {
        if (column >= top && column < top + size) blocks->position[row * size + column - top] = position;
      }
    }
  }
  PetscCall(CSRViewClose(&view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillAlone(Blocks *blocks, Mat A, PetscReal sign)
{
  CSRView from, to;

  PetscFunctionBegin;
  if (!blocks->alone) PetscCall(CreateAlone(A, blocks->size, &blocks->alone));
  PetscCall(CSRViewOpen(A, &from));
  PetscCall(CSRViewOpen(blocks->alone, &to));
  PetscScalar *value = CSRValuesToWrite(&to.local);

  for (PetscInt k = 0; k < to.local.nblockrows * blocks->size; k++) value[k] = blocks->position[k] < 0 ? 0 : sign * from.local.value[blocks->position[k]];
  PetscCall(CSRViewClose(&to));
  PetscCall(CSRViewClose(&from));
  PetscCall(PetscObjectStateIncrease((PetscObject)blocks->alone));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MayHaveBlocks(const Part *part, PetscBool *may)
{
  PetscInt rows;

  PetscFunctionBegin;
  *may = (PetscBool)(part->source == SOURCE_CALLBACK && part->A == part->B && PartFollowsPoint(part));
  if (part->overwritten || part->blocks.failures >= MOST_FAILURES) *may = PETSC_FALSE;
  if (*may) PetscCall(CSRViewIsPossible(part->A, may));
  PetscCall(VecGetSize(part->value, &rows));
  if (rows < FEWEST_ROWS) *may = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the callback has filled the application's matrix. If the blocks can be differenced from here on, J becomes a matrix of our own. */
PetscErrorCode PartSurveyBlocks(Part *part)
{
  Blocks   *blocks = &part->blocks;
  PetscInt  size;
  PetscBool may, empty, blocked;

  PetscFunctionBegin;
  PetscCall(MayHaveBlocks(part, &may));
  if (!may) PetscCall(ForgetPlaces(blocks));
  if (!may || (++blocks->renewals < blocks->nextSurvey && !blocks->size)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindSize(blocks, part->A, &size, &empty));
  blocks->lastSurvey = blocks->renewals;
  blocks->nextSurvey = blocks->renewals * (size || blocks->renewals > 1 ? SURVEY_SPACING : DOUBTFUL_SPACING);
  /* A preconditioner for L may rely on the application's format and pattern */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)part->A, &blocked, MATSEQBAIJ, MATMPIBAIJ, ""));
  if (blocked || part->inL) empty = PETSC_FALSE;
  if (size != blocks->size || !empty) PetscCall(ForgetPlaces(blocks));
  blocks->size = size;
  if (!size) PetscFunctionReturn(PETSC_SUCCESS);
  if (!empty && part->J == part->A) PetscCall(PartCopyJacobian(part, part->A));
  PetscCall(FindPositions(blocks, empty ? part->A : part->J));
  if (empty) PetscCall(FillAlone(blocks, part->A, PartSign(part)));
  if (empty) PetscCall(PartSetJacobian(part, blocks->alone));
  blocks->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The site's work vectors, while the blocks are differenced */
enum {
  WORK_INCREMENT,
  WORK_INVERSE,
  WORK_POINT,
  WORK_VALUE,
  WORK_PRODUCT
};

/* In proportion to each unknown, and for one that is nearly zero a small part of its tolerance. The point starts as u. */
static PetscErrorCode ChooseIncrements(Site *site)
{
  const PetscScalar *u, *weight;
  PetscScalar       *increment, *inverse;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(site->u, &n));
  PetscCall(VecGetArrayRead(site->u, &u));
  PetscCall(VecGetArrayRead(site->weight, &weight));
  PetscCall(VecGetArrayWrite(site->work[WORK_INCREMENT], &increment));
  PetscCall(VecGetArrayWrite(site->work[WORK_INVERSE], &inverse));
  ActiveLoops()->increments(n, u, weight, DIFFERENCE_SIZE, PROBE_SIZE, increment, inverse);
  PetscCall(VecRestoreArrayWrite(site->work[WORK_INVERSE], &inverse));
  PetscCall(VecRestoreArrayWrite(site->work[WORK_INCREMENT], &increment));
  PetscCall(VecRestoreArrayRead(site->weight, &weight));
  PetscCall(VecRestoreArrayRead(site->u, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = the base, or zero if that is NULL, plus the increments in one column of each block */
static PetscErrorCode MoveColumn(const Part *part, PetscInt column, Vec base, Vec y)
{
  const PetscScalar *increment;
  PetscScalar       *moved;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(base ? VecCopy(base, y) : VecZeroEntries(y));
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(VecGetArrayRead(part->site->work[WORK_INCREMENT], &increment));
  PetscCall(VecGetArray(y, &moved));
  for (PetscInt i = column, size = part->blocks.size; i < n; i += size) moved[i] += increment[i];
  PetscCall(VecRestoreArray(y, &moved));
  PetscCall(VecRestoreArrayRead(part->site->work[WORK_INCREMENT], &increment));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The arrays of StoreColumn(). Without a product, J has nothing outside the blocks. */
typedef struct {
  const PetscScalar *before, *after, *inverse, *product;
} Response;

ALWAYS_INLINE void StoreRows(PetscInt n, PetscInt size, PetscInt column, PetscReal sign, Response r, const PetscInt position[], PetscScalar value[])
{
  for (PetscInt top = 0; top < n; top += size) {
    const PetscScalar inverse = r.inverse[top + column];

    _Pragma("GCC unroll 4") for (PetscInt row = top; row < top + size; row++)
    {
      const PetscInt    k      = row * size + column;
      const PetscScalar change = sign * (r.after[row] - r.before[row]);

      if (!r.product) value[k] = change * inverse;
      else if (position[k] >= 0) value[position[k]] += (change - r.product[row]) * inverse;
    }
  }
}

static PetscErrorCode StoreColumn(Part *part, PetscInt column, PetscBool *finite)
{
  const Blocks       *blocks    = &part->blocks;
  const Vec          *work      = part->site->work;
  Response            r         = {0};
  const Vec           inputs[4] = {part->value, work[WORK_VALUE], work[WORK_INVERSE], work[WORK_PRODUCT]};
  const PetscScalar **arrays[4] = {&r.before, &r.after, &r.inverse, &r.product};
  const PetscInt      ninputs   = blocks->alone ? 3 : 4;
  PetscInt            n;
  PetscReal           smallest, largest;
  CSRView             view;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(part->value, &n));
  PetscCall(CSRViewOpen(part->J, &view));
  for (PetscInt i = 0; i < ninputs; i++) PetscCall(VecGetArrayRead(inputs[i], arrays[i]));
  _Pragma("GCC unroll 4") for (PetscInt size = 1; size <= LARGEST_BLOCK; size++)
  {
    /* A known size makes the loops twice as fast */
    if (size == blocks->size) StoreRows(n, size, column, PartSign(part), r, blocks->position, CSRValuesToWrite(&view.local));
  }
  ActiveLoops()->range(n, r.after, &smallest, &largest);
  if (largest == PETSC_MAX_REAL) *finite = PETSC_FALSE;
  for (PetscInt i = 0; i < ninputs; i++) PetscCall(VecRestoreArrayRead(inputs[i], arrays[i]));
  PetscCall(CSRViewClose(&view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Brings J to the point of linearisation, where the part has its value for the given u', unless the callback is due.
  The part is then current. It is not if a difference leaves the domain of the function.
*/
PetscErrorCode PartUpdateBlocks(Part *part, Vec udot)
{
  Blocks   *blocks = &part->blocks;
  Site     *site   = part->site;
  Vec       point  = site->work[WORK_POINT];
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!blocks->ready || blocks->renewals + 1 >= blocks->nextSurvey) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ChooseIncrements(site));
  for (PetscInt column = 0; column < blocks->size; column++) {
    if (!blocks->alone) {
      PetscCall(MoveColumn(part, column, NULL, point));
      PetscCall(MatMult(part->J, point, site->work[WORK_PRODUCT]));
    }
    PetscCall(MoveColumn(part, column, site->u, point));
    PetscCall(PartEvaluate(part, site->t, point, udot, site->work[WORK_VALUE]));
    PetscCall(StoreColumn(part, column, &finite));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)part->J));
  CompatAllreduce(&finite, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)point));
  blocks->renewals++;
  blocks->updates++;
  if (!finite) blocks->failures++;
  blocks->ready = finite;
  part->current = finite;
  part->origin  = ORIGIN_BLOCKS;
  PetscFunctionReturn(PETSC_SUCCESS);
}
