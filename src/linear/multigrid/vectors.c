/* Native vectors: their pool, their units, and the way to and from a Vec */
#include "linear/multigrid/multigridimpl.h"

/* A species keeps its unit while its largest weight in that unit is within this factor of 1 */
#define UNIT_DRIFT 1e6

PetscErrorCode MultigridGetVec(Multigrid mg, PetscInt i, MultigridVec *v)
{
  PetscFunctionBegin;
  PetscCheck(mg->finest, PETSC_COMM_SELF, PETSC_ERR_ORDER, "Call MultigridSetOperators() first");
  if (i >= mg->npool) {
    Single **pool;

    PetscCall(PetscCalloc1(i + 1, &pool));
    PetscCall(PetscArraycpy(pool, mg->pool, mg->npool));
    PetscCall(PetscFree(mg->pool));
    mg->pool  = pool;
    mg->npool = i + 1;
  }
  if (!mg->pool[i]) PetscCall(NativeCreate(mg->finest->S.stride, mg->nspecies, mg->pool + i));
  *v = mg->pool[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridFreePool(Multigrid mg)
{
  PetscFunctionBegin;
  for (; mg->npool; mg->npool--) PetscCall(NativeDestroy(mg->pool + mg->npool - 1));
  PetscCall(PetscFree(mg->pool));
  PetscCall(NativeDestroy(&mg->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From PETSc's entries of a species to ours */
static PetscReal KindScale(Multigrid mg, MultigridKind kind, int s)
{
  return kind == MULTIGRID_RESIDUAL ? mg->rowScale[s] : 1 / mg->unit[s];
}

static PetscErrorCode Load(Multigrid mg, const PetscReal scale[], Vec x, Single y[])
{
  const PetscScalar *array;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &array));
  const unsigned mode = FlushSubnormals();

  mg->loops->load(mg->finest->graph.n, mg->nspecies, mg->finest->S.stride, mg->place, scale, array, y);
  RestoreSubnormals(mode);
  PetscCall(VecRestoreArrayRead(x, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridLoad(Multigrid mg, MultigridKind kind, PetscReal scale, Vec x, MultigridVec y)
{
  PetscReal scales[CELL_MAX_SPECIES];

  PetscFunctionBegin;
  for (int s = 0; s < mg->nspecies; s++) scales[s] = scale * KindScale(mg, kind, s);
  PetscCall(Load(mg, scales, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridStore(Multigrid mg, MultigridKind kind, PetscReal scale, MultigridVec x, Vec y)
{
  PetscReal    scales[CELL_MAX_SPECIES];
  PetscScalar *array;

  PetscFunctionBegin;
  for (int s = 0; s < mg->nspecies; s++) scales[s] = scale / KindScale(mg, kind, s);
  PetscCall(VecGetArrayWrite(y, &array));
  mg->loops->store(mg->finest->graph.n, mg->nspecies, mg->finest->S.stride, mg->place, scales, x, array);
  PetscCall(VecRestoreArrayWrite(y, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of each species, on all ranks */
static PetscErrorCode LargestEntries(Multigrid mg, Vec x, PetscReal largest[])
{
  const PetscScalar *array;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &array));
  mg->loops->largest(mg->finest->graph.n, mg->nspecies, array, largest);
  PetscCall(VecRestoreArrayRead(x, &array));
  CompatAllreduce(largest, mg->nspecies, MPIU_REAL, MPIU_MAX, mg->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridGetLoadScale(Multigrid mg, MultigridKind kind, Vec x, PetscReal *scale)
{
  PetscReal largest[CELL_MAX_SPECIES], size = 0;

  PetscFunctionBegin;
  PetscCall(LargestEntries(mg, x, largest));
  for (int s = 0; s < mg->nspecies; s++) size = PetscMax(size, largest[s] * KindScale(mg, kind, s));
  *scale = 1 / PowerOfTwo(size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadWeights(Multigrid mg)
{
  PetscFunctionBegin;
  PetscCheck(mg->weights, PETSC_COMM_SELF, PETSC_ERR_ORDER, "Call MultigridSetWeights() first");
  if (!mg->weight) PetscCall(NativeCreate(mg->finest->S.stride, mg->nspecies, &mg->weight));
  PetscCall(Load(mg, mg->unit, mg->weights, mg->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridSetWeights(Multigrid mg, Vec weights, MultigridStatus *status)
{
  PetscReal largest[CELL_MAX_SPECIES];
  PetscBool drifted = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCheck(mg->finest, mg->comm, PETSC_ERR_ORDER, "Call MultigridSetOperators() first");
  PetscCall(PetscObjectReference((PetscObject)weights));
  PetscCall(VecDestroy(&mg->weights));
  mg->weights = weights;
  PetscCall(LargestEntries(mg, weights, largest));
  for (int s = 0; s < mg->nspecies; s++) {
    const PetscReal unit = 1 / PowerOfTwo(largest[s]);

    if (unit < UNIT_DRIFT * mg->unit[s] && mg->unit[s] < UNIT_DRIFT * unit) continue;
    mg->unit[s] = unit;
    drifted     = PETSC_TRUE;
  }
  PetscCall(LoadWeights(mg));
  *status = mg->formed ? mg->status : MULTIGRID_READY;
  if (drifted && mg->formed) PetscCall(MultigridSetCoefficients(mg, mg->alpha, mg->gamma, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridSetProbe(Multigrid mg, MultigridVec x)
{
  const Graph *graph = &mg->finest->graph;
  uint32_t     state = (uint32_t)graph->layout->rstart;

  PetscFunctionBegin;
  if (!mg->weight) PetscCall(LoadWeights(mg));
  for (ptrdiff_t s = 0; s < mg->nspecies; s++) {
    for (ptrdiff_t i = s * mg->finest->S.stride, end = i + graph->n; i < end; i++) {
      /* The multiples of the golden ratio, modulo 1 */
      state += 0x9E3779B9U;
      x[i] = (1 + (float)state * 0x1p-32f) / mg->weight[i];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridCombine(Multigrid mg, PetscInt nz, const PetscScalar c[], const MultigridVec z[], MultigridVec y, PetscInt nd, const MultigridVec d[], PetscScalar results[])
{
  PetscFunctionBegin;
  if (results && !mg->weight) PetscCall(LoadWeights(mg));
  if (results) PetscCall(PetscArrayzero(results, 1 + nd));
  const unsigned mode = FlushSubnormals();

  for (int s = 0; s < mg->nspecies; s++) mg->loops->combine(s * mg->finest->S.stride, mg->finest->graph.padded, nz, c, (const Single *const *)z, y, mg->weight, nd, (const Single *const *)d, results);
  RestoreSubnormals(mode);
  PetscFunctionReturn(PETSC_SUCCESS);
}
