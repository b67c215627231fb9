#include "kernels/single.h"
#include "kernels/machine.h"
#include "sys/arena.h"
#include <petscsf.h>

/* The vectors before the inputs: w_j, w_(j-1), the sum, the row scale, the weight and the halo */
#define NFIXED 6
/* In floats: an odd number of cache lines between the vectors, so that they fall into different cache sets */
#define STAGGER (13 * 16)

PetscErrorCode SingleReset(Single *single)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(single->memory));
  PetscCall(PetscFree2(single->order, single->groupStart));
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) PetscCall(ArenaFree(single->value[i]));
  PetscCall(PetscMemzero(single, sizeof(*single)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries must be well inside the range of single precision */
PetscBool SingleIsPossible(const Fused *op)
{
  PetscReal norm = 0;

  if (!ActiveLoops()->singleSweep || !op->allFast) return PETSC_FALSE;
  for (PetscInt i = 0; i < op->nterms; i++) norm += op->fast[i].norm;
  return (PetscBool)(norm > 1 / SINGLE_RANGE && norm < SINGLE_RANGE);
}

/* In the unit of Fused.passes. A term calls nothing in PETSc, so its overhead is smaller too; but a gather costs as much as in full precision. */
PetscReal SingleTermCost(const Fused *op, PetscInt ninputs)
{
  PetscReal gathers = 0;

  for (PetscInt i = 0; i < op->nterms; i++) gathers += op->fast[i].gathers;
  return SINGLE_COST * (op->cost + (PetscReal)ninputs + 4 + op->callCost) + gathers;
}

static PetscInt BytesOfSlice(const Single *single, const Fused *op)
{
  PetscInt strips = 0;

  for (PetscInt i = 0; i < op->nterms; i++) strips += op->fast[i].local.ndistinct + op->fast[i].local.ngathers + op->fast[i].local.nstrips / 16;
  return SLICE * (PetscInt)sizeof(float) * (4 + single->ninputs + strips / PetscMax(single->nslices, 1));
}

static PetscErrorCode AllocateVectors(Single *single, PetscInt n, PetscInt ninputs)
{
  const size_t stride = (size_t)((n + SLICE - 1) / SLICE) * SLICE + STAGGER;
  const size_t bytes  = (size_t)(NFIXED + PetscMax(ninputs, 4)) * stride * sizeof(float);
  float       *vectors;

  PetscFunctionBegin;
  single->ninputs = ninputs;
  if (single->nvectors >= NFIXED + ninputs) PetscFunctionReturn(PETSC_SUCCESS);
  single->n        = n;
  single->nslices  = (n + SLICE - 1) / SLICE;
  single->nvectors = NFIXED + PetscMax(ninputs, 4);
  PetscCall(ArenaFree(single->memory));
  PetscCall(ArenaAllocate(bytes, &single->memory));
  PetscCall(PetscMemzero(single->memory, bytes));
  vectors          = single->memory;
  single->w[0]     = vectors;
  single->w[1]     = vectors + stride;
  single->sum      = vectors + 2 * stride;
  single->rowScale = vectors + 3 * stride;
  single->weight   = vectors + 4 * stride;
  single->halo     = vectors + 5 * stride;
  for (PetscInt i = NFIXED; i < single->nvectors; i++) single->b[i - NFIXED] = vectors + (size_t)i * stride;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FollowOperator(Single *single, const Fused *op)
{
  PetscBool reorder = (PetscBool)(single->nlayouts != op->nterms);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < op->nterms; i++) {
    const FastMat *fast    = &op->fast[i];
    PetscInt       nghosts = 0;

    if (single->serial[i] != fast->local.serial) {
      if (fast->ghosts) PetscCall(VecGetSize(fast->ghosts, &nghosts));
      PetscCall(ArenaFree(single->value[i]));
      PetscCall(ArenaMalloc(fast->local.nstrips * SLICE + nghosts, &single->value[i]));
      single->ghost[i]  = single->value[i] + fast->local.nstrips * SLICE;
      single->serial[i] = fast->local.serial;
      reorder           = PETSC_TRUE;
    } else if (single->version[i] == fast->version) continue;
    single->version[i] = fast->version;
    ActiveLoops()->narrow(fast->local.ndistinct * SLICE, 1, fast->local.value, single->value[i]);
  }
  single->nlayouts = op->nterms;
  if (reorder) PetscCall(SingleOrderSlices(single, op, CacheBytes() / BytesOfSlice(single, op)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = scale x, where NULL is zero */
static PetscErrorCode Load(const Single *single, PetscReal scale, Vec x, float y[])
{
  const PetscScalar *values;

  PetscFunctionBegin;
  if (!x) {
    PetscCall(PetscArrayzero(y, single->n));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArrayRead(x, &values));
  const unsigned mode = FlushSubnormals();

  ActiveLoops()->narrow(single->n, scale, values, y);
  RestoreSubnormals(mode);
  PetscCall(VecRestoreArrayRead(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets sum = w_0 = scale x0 and w_(-1) = 0, and the inputs b_i to scales_i b_i. rowScale and x0 may be NULL. */
PetscErrorCode SingleStart(Single *single, const Fused *op, Vec rowScale, Vec x0, PetscReal scale, PetscInt ninputs, const Vec b[], const PetscReal scales[])
{
  PetscFunctionBegin;
  PetscCall(AllocateVectors(single, op->fast[0].local.n, ninputs));
  PetscCall(FollowOperator(single, op));
  single->nterms = 0;
  single->scaled = (PetscBool)(rowScale != NULL);
  if (rowScale) PetscCall(Load(single, 1, rowScale, single->rowScale));
  PetscCall(Load(single, scale, x0, single->w[0]));
  PetscCall(Load(single, scale, x0, single->sum));
  PetscCall(Load(single, 0, NULL, single->w[1]));
  /* An overflow in an earlier series may have reached the padding */
  for (PetscInt i = single->n; i < single->nslices * SLICE; i++) single->w[0][i] = single->w[1][i] = single->sum[i] = 0;
  for (PetscInt i = 0; i < ninputs; i++) PetscCall(Load(single, scales[i], b[i], single->b[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the start: the norms are weighted by scale weight, or by ones if that is NULL */
PetscErrorCode SingleSetWeight(Single *single, Vec weight, PetscReal scale)
{
  PetscFunctionBegin;
  single->weighted = (PetscBool)(weight != NULL);
  if (weight) PetscCall(Load(single, scale, weight, single->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products of the remote entries with x; false if no term has any */
static PetscErrorCode FillHalo(Single *single, const Fused *op, const float x[], PetscBool *any)
{
  PetscFunctionBegin;
  *any = PETSC_FALSE;
  for (PetscInt i = 0; i < op->nterms; i++) {
    const FastMat *fast = &op->fast[i];

    if (!fast->coupled) continue;
    *any = PETSC_TRUE;
    PetscCall(PetscSFBcastBegin(fast->scatter, MPI_FLOAT, x, single->ghost[i], MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(fast->scatter, MPI_FLOAT, x, single->ghost[i], MPI_REPLACE));
    for (PetscInt k = 0; k < fast->nremote; k++) single->halo[fast->remoteRow[k]] += (float)PetscRealPart(fast->remoteValue[k]) * single->ghost[i][fast->remoteColumn[k]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Term j on one group */
static PetscErrorCode SweepGroup(Single *single, const Fused *op, SingleSweep *sweep, PetscInt j, PetscInt group, SingleTerm *term)
{
  PetscBool coupled = PETSC_FALSE;

  PetscFunctionBegin;
  sweep->x = single->w[(j - 1) % 2];
  sweep->y = single->w[j % 2];
  if (group == 0) PetscCall(FillHalo(single, op, sweep->x, &coupled));
  sweep->halo         = coupled ? single->halo : NULL;
  const unsigned mode = FlushSubnormals();

  ActiveLoops()->singleSweep(sweep, term, single->groupStart[group + 1] - single->groupStart[group], single->order + single->groupStart[group]);
  RestoreSubnormals(mode);
  for (PetscInt i = 0; coupled && i < op->nterms; i++) {
    for (PetscInt k = 0; k < op->fast[i].nremote; k++) single->halo[op->fast[i].remoteRow[k]] = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next terms. Ranks may run wavefronts of different depths, since each exchanges its halo once for each term, in order. */
PetscErrorCode SingleAdvance(Single *single, Fused *op, PetscInt nterms, SingleTerm terms[])
{
  const PetscInt fitting = CacheBytes() / BytesOfSlice(single, op) / single->largestGroup, depth = PetscMax(fitting - 1, 1);
  SingleSweep    sweep = {
         .nlayouts = op->nterms, .ninputs = single->ninputs, .rowScale = single->scaled ? single->rowScale : NULL, .weight = single->weighted ? single->weight : NULL, .sum = single->sum};
  PetscReal strips = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < op->nterms; i++) {
    sweep.layout[i] = &op->fast[i].local;
    sweep.value[i]  = single->value[i];
    strips += (PetscReal)op->fast[i].local.nstrips;
  }
  for (PetscInt i = 0; i < single->ninputs; i++) sweep.b[i] = single->b[i];
  for (PetscInt first = 0; first < nterms; first += depth) {
    const PetscInt count = PetscMin(depth, nterms - first);

    for (PetscInt front = 0; front < single->ngroups + count - 1; front++) {
      for (PetscInt k = PetscMax(0, front - single->ngroups + 1); k < count && k <= front; k++) PetscCall(SweepGroup(single, op, &sweep, single->nterms + first + k + 1, front - k, &terms[first + k]));
    }
  }
  single->nterms += nterms;
  FusedCount(op, (PetscReal)nterms * SingleTermCost(op, single->ninputs), 0, 0);
  PetscCall(PetscLogFlops(2.0 * (double)nterms * (SLICE * (double)strips + (double)single->n * (double)(single->ninputs + 4))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = scale sum */
PetscErrorCode SingleGetSum(const Single *single, PetscReal scale, Vec x)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(x, &values));
  ActiveLoops()->widen(single->n, scale, single->sum, values);
  PetscCall(VecRestoreArrayWrite(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
