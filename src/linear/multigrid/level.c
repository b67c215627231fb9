/* The storage of a level */
#include "linear/multigrid/multigridimpl.h"

/* Enough to tell flow from diffusion */
#define SAMPLED_CELLS 97

/* So many arrays at a stride, all zero, with the margins that the kernels read */
PetscErrorCode NativeCreate(ptrdiff_t stride, PetscInt count, Single **v)
{
  const size_t size = (size_t)(stride * count) + CELL_SLICE + CELL_WINDOW;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(size, v));
  PetscCall(PetscArrayzero(*v, size));
  *v += CELL_SLICE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NativeDestroy(Single **v)
{
  PetscFunctionBegin;
  if (*v) *v -= CELL_SLICE;
  PetscCall(ArenaFree(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the graph, which lives on every spacing-th rank */
PetscErrorCode LevelCreate(Multigrid mg, Graph *graph, PetscInt spacing, Level *created)
{
  Level level;

  PetscFunctionBegin;
  PetscCall(PetscNew(&level));
  *created       = level;
  level->graph   = *graph;
  level->spacing = spacing;
  PetscCall(ArenaMalloc(graph->start[graph->n], &level->slot));
  PetscCall(StripsCreate(graph->n, graph->start, graph->column, level->slot, &level->S.strips));
  level->nslots = (PetscReal)level->S.strips.nslots;
  CompatAllreduce(&level->nslots, 1, MPIU_REAL, MPIU_SUM, mg->comm);
  /* An odd number of slices, so that the species fall into different cache sets */
  level->S.stride  = (graph->padded + CellsPadded(graph->nghosts) + CELL_SLICE) | CELL_SLICE;
  level->S.pattern = &mg->pattern;
  PetscCall(ExchangeForSpecies(graph->halo, mg->nspecies, (PetscInt)level->S.stride, (PetscInt)level->S.stride, &level->halo));
  PetscCall(NativeCreate(level->S.stride, mg->nspecies, &level->spare));
  if (level == mg->finest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NativeCreate(level->S.stride, mg->nspecies, &level->b));
  PetscCall(NativeCreate(level->S.stride, mg->nspecies, &level->x));
  PetscCall(LevelAllocateValues(mg, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LevelFreeValues(Level level)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(level->value));
  PetscCall(ArenaFree(level->S.factors));
  PetscCall(NativeDestroy(&level->S.sums));
  PetscCall(PetscFree(level->S.scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What depends on the pattern of the blocks */
PetscErrorCode LevelAllocateValues(Multigrid mg, Level level)
{
  const BlockPattern *p       = &mg->pattern;
  const size_t        nvalues = (size_t)p->ncouplings * level->S.strips.nslots;
  const PetscBool     mass    = (PetscBool)(level == mg->finest && mg->consistentMass);

  PetscFunctionBegin;
  PetscCall(LevelFreeValues(level));
  PetscCall(ArenaMalloc(mass ? 3 * nvalues : nvalues, &level->value));
  level->S.value = level->value + (mass ? 2 * nvalues : 0);
  PetscCall(ArenaMalloc((size_t)p->nentries * level->graph.padded, &level->S.factors));
  /* Whole vectors, which is how they are gathered */
  PetscCall(NativeCreate(level->S.stride, (p->nentries + p->nspecies - 1) / p->nspecies * p->nspecies, &level->S.sums));
  PetscCall(PetscMalloc1(p->ncouplings, &level->S.scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After its couplings have changed */
void LevelTakeValues(Multigrid mg, Level level)
{
  const Graph *graph = &level->graph;

  StripsShareValues(&level->S.strips, (level->S.value == level->value ? 1 : 2) * mg->pattern.ncouplings, level->value);
  level->transfer.summed = level->irreducible = PETSC_FALSE;
  level->asymmetry                            = 0;
  for (ptrdiff_t q = 0; q < mg->pattern.ncouplings; q++) {
    const Single *value = level->value + q * level->S.strips.nslots;
    PetscReal     odd = 0, all = 0;

    for (PetscInt i = 0; i < graph->n; i += graph->n / SAMPLED_CELLS + 1)
      for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) {
        if (graph->column[e] >= graph->n) continue;
        const int32_t reverse = GraphFindEdge(graph, graph->column[e], (int32_t)i);
        const Single  there = value[level->slot[e]], back = reverse < 0 ? 0 : value[level->slot[reverse]];

        odd += PetscAbsScalar(there - PetscConj(back));
        all += PetscAbsScalar(there) + PetscAbsScalar(back);
      }
    if (odd > level->asymmetry * all) level->asymmetry = odd / all;
  }
}

PetscErrorCode LevelDestroyCoarser(Level level)
{
  Transfer *transfer = &level->transfer;

  PetscFunctionBegin;
  PetscCall(AggregatesDestroy(&transfer->aggregates));
  PetscCall(StripsDestroy(&transfer->restriction));
  PetscCall(StripsDestroy(&transfer->prolongation));
  PetscCall(PetscFree2(transfer->fixed, transfer->hidden));
  PetscCall(ArenaFree(transfer->leak));
  PetscCall(PetscSFDestroy(&transfer->gatherVector));
  PetscCall(PetscSFDestroy(&transfer->gatherEdges));
  PetscCall(NativeDestroy(&transfer->staged));
  PetscCall(LevelDestroy(&level->next));
  transfer->summed = level->irreducible = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LevelDestroy(Level *destroyed)
{
  Level level = *destroyed;

  PetscFunctionBegin;
  if (!level) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LevelDestroyCoarser(level));
  PetscCall(LevelFreeValues(level));
  PetscCall(GraphDestroy(&level->graph));
  PetscCall(StripsDestroy(&level->S.strips));
  PetscCall(ArenaFree(level->slot));
  PetscCall(PetscSFDestroy(&level->halo));
  PetscCall(NativeDestroy(&level->b));
  PetscCall(NativeDestroy(&level->x));
  PetscCall(NativeDestroy(&level->spare));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
