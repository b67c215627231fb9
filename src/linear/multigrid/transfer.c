/* Between a level and the next: making that one, summing its matrix, and moving vectors */
#include "linear/multigrid/multigridimpl.h"

/* A level that keeps more than this share of the cells is not worth its cost */
#define STALLED 0.8
/* Beside weights near 1, this holds a cell as well as any more, and sums of it cannot overflow */
#define FIRMEST_ANCHOR 1e20

/*
  An edge is as weak as it is for any species, since an aggregate must suit them all. Couplings between different species count
  only if there are no others. The sign of a row's sum tells which sign diffuses.
*/
static void WeighEdges(Multigrid mg, Level level, float weight[], float anchor[])
{
  const BlockPattern *p     = &mg->pattern;
  const Graph        *graph = &level->graph;
  PetscBool           own   = PETSC_FALSE;

  for (int q = 0; q < p->ncouplings; q++)
    if (p->row[p->coupled[q]] == p->column[p->coupled[q]] && mg->couplingUnit[q] > 0) own = PETSC_TRUE;
  for (int32_t e = 0; e < graph->start[graph->n]; e++) weight[e] = 0;
  for (PetscInt i = 0; i < graph->n; i++) anchor[i] = 0;
  for (int q = 0; q < p->ncouplings; q++) {
    const Single   *value = level->value + (ptrdiff_t)q * level->S.strips.nslots, *sums = level->S.sums + p->coupled[q] * level->S.stride;
    const PetscReal scale = PetscAbsReal(CouplingScale(mg, q));

    if (scale == 0 || (own && p->row[p->coupled[q]] != p->column[p->coupled[q]])) continue;
    for (PetscInt i = 0; i < graph->n; i++) {
      Single sum = 0;

      anchor[i] = PetscMax(anchor[i], (float)PetscMin(PetscAbsScalar(sums[i]) / scale, FIRMEST_ANCHOR));
      for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) sum += value[level->slot[e]];
      const Single sign = sum == 0 ? 1 : PetscConj(sum) / (Single)PetscAbsScalar(sum);

      for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) {
        const float w = (float)PetscRealPart(sign * value[level->slot[e]]);

        if (weight[e] == 0 || (w != 0 && w < weight[e])) weight[e] = w;
      }
    }
  }
}

static PetscErrorCode CreateTransferStrips(PetscInt n, Transfer *transfer)
{
  const int32_t *aggregate = transfer->aggregates.ofCell;
  const PetscInt ncoarse   = transfer->aggregates.n;
  int32_t       *start, *column;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(n + 2, &start));
  PetscCall(ArenaMalloc(n, &column));
  start[0] = 0;
  for (PetscInt i = 0; i < n; i++) {
    column[start[i]] = aggregate[i];
    start[i + 1]     = start[i] + (aggregate[i] >= 0);
  }
  PetscCall(StripsCreate(n, start, column, NULL, &transfer->prolongation));
  PetscCall(PetscArrayzero(start, ncoarse + 2));
  for (PetscInt i = 0; i < n; i++)
    if (aggregate[i] >= 0) start[aggregate[i] + 2]++;
  for (PetscInt a = 0; a < ncoarse; a++) start[a + 2] += start[a + 1];
  for (int32_t i = 0; i < n; i++)
    if (aggregate[i] >= 0) column[start[aggregate[i] + 1]++] = i;
  PetscCall(StripsCreate(ncoarse, start, column, NULL, &transfer->restriction));
  PetscCall(ArenaFree(start));
  PetscCall(ArenaFree(column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the next level without its values, or finds that this one is irreducible */
PetscErrorCode LevelCoarsen(Multigrid mg, Level level)
{
  Transfer      *transfer = &level->transfer;
  const PetscInt size     = level->graph.layout->size;
  PetscInt       spacing  = level->spacing;
  PetscSF        gather   = NULL;
  Graph          coarse;
  float         *weight, *anchor;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(level->graph.start[level->graph.n], &weight));
  PetscCall(ArenaMalloc(level->graph.n, &anchor));
  WeighEdges(mg, level, weight, anchor);
  PetscCall(AggregatesCreate(&level->graph, weight, anchor, &transfer->aggregates, &coarse));
  PetscCall(ArenaFree(weight));
  PetscCall(ArenaFree(anchor));
  const PetscInt  N       = coarse.layout->N;
  const PetscBool stalled = (PetscBool)(N > STALLED * level->graph.layout->N);

  if (!N || (stalled && spacing >= size)) {
    PetscCall(GraphDestroy(&coarse));
    PetscCall(LevelDestroyCoarser(level));
    level->irreducible = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CreateTransferStrips(level->graph.n, transfer));
  /* Aggregates end at a rank's border, so pairing that stalls may go on among fewer ranks */
  if (stalled) spacing *= 2;
  while (spacing < size && N / ((size + spacing - 1) / spacing) < mg->settings.cellsPerRank) spacing *= 2;
  if (spacing > level->spacing) PetscCall(GraphGather(&coarse, spacing, &gather, &transfer->gatherEdges));
  PetscCall(LevelCreate(mg, &coarse, spacing, &level->next));
  transfer->stagedStride = gather ? CellsPadded(transfer->aggregates.n) + CELL_SLICE : level->next->S.stride;
  if (gather) PetscCall(NativeCreate(transfer->stagedStride, mg->nspecies, &transfer->staged));
  PetscCall(ExchangeForSpecies(gather, mg->nspecies, (PetscInt)transfer->stagedStride, (PetscInt)level->next->S.stride, &transfer->gatherVector));
  PetscCall(PetscSFDestroy(&gather));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the fixed rows, and marks them with 1 in the spare vector and its ghosts. A species that never leaves its cell has none. */
static PetscErrorCode FindFixedRows(Multigrid mg, Level level)
{
  const BlockPattern *p        = &mg->pattern;
  const Graph        *graph    = &level->graph;
  Transfer           *transfer = &level->transfer;
  int32_t             count    = 0;

  PetscFunctionBegin;
  for (int s = 0; s < p->nspecies; s++) {
    PetscBool moves = PETSC_FALSE;

    for (int q = p->firstCoupling[s]; q < p->firstCoupling[s + 1]; q++)
      if (mg->couplingUnit[q] > 0) moves = PETSC_TRUE;
    for (PetscInt i = 0; i < graph->n; i++) {
      PetscBool fixed = moves;

      for (int q = p->firstCoupling[s]; fixed && q < p->firstCoupling[s + 1]; q++)
        for (int32_t e = graph->start[i]; fixed && e < graph->start[i + 1]; e++) fixed = (PetscBool)(level->value[(ptrdiff_t)q * level->S.strips.nslots + level->slot[e]] == 0);
      if (transfer->aggregates.ofCell[i] < 0) fixed = PETSC_TRUE;
      level->spare[s * level->S.stride + i] = fixed ? 1 : 0;
      count += fixed;
    }
    transfer->firstFixed[s + 1] = count;
  }
  PetscCall(PetscFree2(transfer->fixed, transfer->hidden));
  PetscCall(PetscMalloc2(count, &transfer->fixed, count, &transfer->hidden));
  for (int s = 0; s < p->nspecies; s++)
    for (int32_t i = 0, k = transfer->firstFixed[s]; k < transfer->firstFixed[s + 1]; i++)
      if (level->spare[s * level->S.stride + i] != 0) transfer->fixed[k++] = i;
  PetscCall(Exchange(level->halo, MPIU_SINGLE, level->spare, level->spare + graph->padded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumCouplings(Multigrid mg, Level level)
{
  const BlockPattern *p          = &mg->pattern;
  const Graph        *graph      = &level->graph;
  Transfer           *transfer   = &level->transfer;
  const Aggregates   *aggregates = &transfer->aggregates;
  Level               next       = level->next;
  const PetscInt      nedges     = next->graph.start[next->graph.n];
  Single             *sum, *gathered = NULL;

  PetscFunctionBegin;
  PetscCall(FindFixedRows(mg, level));
  PetscCall(ArenaFree(transfer->leak));
  PetscCall(ArenaMalloc(aggregates->nedges, &sum));
  if (transfer->gatherEdges) PetscCall(ArenaMalloc(nedges, &gathered));
  PetscCall(PetscArrayzero(next->value, (size_t)p->ncouplings * next->S.strips.nslots));
  for (ptrdiff_t q = 0; q < p->ncouplings; q++) {
    const Single *value = level->value + q * level->S.strips.nslots, *fixed = level->spare + p->column[p->coupled[q]] * level->S.stride;

    PetscCall(PetscArrayzero(sum, aggregates->nedges));
    for (PetscInt i = 0; i < graph->n; i++)
      for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) {
        if (fixed[graph->column[e]] == 0) {
          if (aggregates->ofEdge[e] >= 0) sum[aggregates->ofEdge[e]] += value[level->slot[e]];
        } else if (aggregates->ofCell[i] >= 0) {
          if (!transfer->leak) {
            PetscCall(ArenaMalloc(p->ncouplings * aggregates->n, &transfer->leak));
            PetscCall(PetscArrayzero(transfer->leak, p->ncouplings * aggregates->n));
          }
          transfer->leak[q * aggregates->n + aggregates->ofCell[i]] += value[level->slot[e]];
        }
      }
    for (PetscInt e = 0; e < aggregates->nedges; e++) sum[e] *= aggregates->share[e];
    PetscCall(Exchange(transfer->gatherEdges, MPIU_SINGLE, sum, gathered));
    for (PetscInt e = 0; e < nedges; e++) next->value[q * next->S.strips.nslots + next->slot[e]] = (gathered ? gathered : sum)[e];
  }
  LevelTakeValues(mg, next);
  PetscCall(ArenaFree(sum));
  PetscCall(ArenaFree(gathered));
  transfer->summed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A transfer of species s, in which its fixed rows in the fine vector count as zero and stay as they are */
static void TransferSpecies(Multigrid mg, Transfer *transfer, PetscBool prolong, int s, Single fine[], Single coarse[])
{
  for (int32_t k = transfer->firstFixed[s]; k < transfer->firstFixed[s + 1]; k++) {
    transfer->hidden[k]      = fine[transfer->fixed[k]];
    fine[transfer->fixed[k]] = 0;
  }
  if (prolong) mg->loops->transfer(&transfer->prolongation, PETSC_TRUE, coarse, fine);
  else mg->loops->transfer(&transfer->restriction, PETSC_FALSE, fine, coarse);
  for (int32_t k = transfer->firstFixed[s]; k < transfer->firstFixed[s + 1]; k++) fine[transfer->fixed[k]] = transfer->hidden[k];
}

/* The next level's couplings if they are out of date, and its row sums, which lumps M and the reactions. Its scales must be set. */
PetscErrorCode LevelFormCoarser(Multigrid mg, Level level)
{
  const BlockPattern *p        = &mg->pattern;
  Transfer           *transfer = &level->transfer;
  const CellMatrix   *coarse   = &level->next->S;
  const PetscInt      n        = transfer->aggregates.n;

  PetscFunctionBegin;
  if (!transfer->summed) PetscCall(SumCouplings(mg, level));
  for (int first = 0; first < p->nentries; first += p->nspecies) {
    Single *sums = coarse->sums + first * coarse->stride;

    for (int e = first; e < PetscMin(first + p->nspecies, p->nentries); e++) {
      Single *to = (transfer->staged ? transfer->staged : sums) + (e - first) * transfer->stagedStride;

      TransferSpecies(mg, transfer, PETSC_FALSE, p->row[e], level->S.sums + e * level->S.stride, to);
      for (int q = p->firstCoupling[p->row[e]]; transfer->leak && q < p->firstCoupling[p->row[e] + 1]; q++)
        for (PetscInt a = 0; p->coupled[q] == e && a < n; a++) to[a] -= coarse->scale[q] * transfer->leak[q * n + a];
    }
    PetscCall(Exchange(transfer->gatherVector, MPIU_SINGLE, transfer->staged, sums));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Into the next level's b */
PetscErrorCode LevelRestrict(Multigrid mg, Level level, Single r[])
{
  Transfer *transfer = &level->transfer;
  Single   *to       = transfer->staged ? transfer->staged : level->next->b;

  PetscFunctionBegin;
  for (int s = 0; s < mg->nspecies; s++) TransferSpecies(mg, transfer, PETSC_FALSE, s, r + s * level->S.stride, to + s * transfer->stagedStride);
  PetscCall(Exchange(transfer->gatherVector, MPIU_SINGLE, to, level->next->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the next level's x */
PetscErrorCode LevelProlong(Multigrid mg, Level level, Single x[])
{
  Transfer *transfer = &level->transfer;
  Single   *from     = transfer->staged ? transfer->staged : level->next->x;

  PetscFunctionBegin;
  if (transfer->staged) {
    PetscCall(PetscSFReduceBegin(transfer->gatherVector, MPIU_SINGLE, level->next->x, from, MPI_REPLACE));
    PetscCall(PetscSFReduceEnd(transfer->gatherVector, MPIU_SINGLE, level->next->x, from, MPI_REPLACE));
  }
  for (int s = 0; s < mg->nspecies; s++) TransferSpecies(mg, transfer, PETSC_TRUE, s, x + s * level->S.stride, from + s * transfer->stagedStride);
  PetscFunctionReturn(PETSC_SUCCESS);
}
