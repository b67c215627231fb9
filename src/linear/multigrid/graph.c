/* The distributed graph of cells: its ghosts, its numbering, and its move to fewer ranks */
#include "linear/multigrid/multigridimpl.h"

/* Of n cells, with room for so many edges, which the caller fills */
PetscErrorCode GraphCreate(MPI_Comm comm, PetscInt n, PetscInt nedges, Graph *graph)
{
  PetscFunctionBegin;
  *graph = (Graph){.n = n, .padded = CellsPadded(n)};
  PetscCall(PetscLayoutCreateFromSizes(comm, n, PETSC_DECIDE, 1, &graph->layout));
  PetscCall(ArenaMalloc(n + 1, &graph->start));
  PetscCall(ArenaMalloc(nedges + 1, &graph->column));
  graph->start[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphDestroy(Graph *graph)
{
  PetscFunctionBegin;
  PetscCall(PetscLayoutDestroy(&graph->layout));
  PetscCall(ArenaFree(graph->start));
  PetscCall(ArenaFree(graph->column));
  PetscCall(PetscFree(graph->ghost));
  PetscCall(PetscSFDestroy(&graph->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fetches the n entries with these global numbers; NULL on one rank */
PetscErrorCode ExchangeCreate(PetscLayout layout, PetscInt n, const PetscInt global[], PetscSF *sf)
{
  PetscFunctionBegin;
  *sf = NULL;
  if (layout->size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFCreate(layout->comm, sf));
  PetscCall(PetscSFSetGraphLayout(*sf, layout, n, NULL, PETSC_COPY_VALUES, global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same exchange for all species, in one message a neighbour */
PetscErrorCode ExchangeForSpecies(PetscSF cells, int nspecies, PetscInt rootStride, PetscInt leafStride, PetscSF *sf)
{
  PetscInt           nroots, n, *own, *stride, *leaf;
  const PetscSFNode *source;
  PetscSFNode       *root;

  PetscFunctionBegin;
  *sf = NULL;
  if (!cells) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFGetGraph(cells, &nroots, &n, NULL, &source));
  PetscCall(PetscMalloc2(nroots, &own, n, &stride));
  for (PetscInt i = 0; i < nroots; i++) own[i] = rootStride;
  PetscCall(Exchange(cells, MPIU_INT, own, stride));
  PetscCall(PetscMalloc1(n * nspecies, &leaf));
  PetscCall(PetscMalloc1(n * nspecies, &root));
  for (int s = 0; s < nspecies; s++)
    for (PetscInt k = 0; k < n; k++) {
      leaf[s * n + k] = s * leafStride + k;
      root[s * n + k] = (PetscSFNode){source[k].rank, s * stride[k] + source[k].index};
    }
  PetscCall(PetscFree2(own, stride));
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)cells), sf));
  PetscCall(PetscSFSetGraph(*sf, nspecies * rootStride, nspecies * n, leaf, PETSC_OWN_POINTER, root, PETSC_OWN_POINTER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Exchange(PetscSF sf, MPI_Datatype type, const void *roots, void *leaves)
{
  PetscFunctionBegin;
  if (!sf) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFBcastBegin(sf, type, roots, leaves, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, type, roots, leaves, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those of the n global cells that other ranks own become the ghosts. Gives the local numbers of all, if asked; a negative number stays. */
PetscErrorCode GraphSetGhosts(Graph *graph, PetscInt n, const PetscInt global[], int32_t local[])
{
  const PetscInt first = graph->layout->rstart, last = graph->layout->rend;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &graph->ghost));
  for (PetscInt k = 0; k < n; k++)
    if (global[k] >= last || (global[k] >= 0 && global[k] < first)) graph->ghost[graph->nghosts++] = global[k];
  PetscCall(PetscSortRemoveDupsInt(&graph->nghosts, graph->ghost));
  for (PetscInt k = 0; local && k < n; k++) {
    PetscInt at;

    PetscCall(PetscFindInt(global[k], graph->nghosts, graph->ghost, &at));
    local[k] = (int32_t)(at >= 0 ? graph->padded + at : PetscMax(global[k] - first, -1));
  }
  PetscCall(ExchangeCreate(graph->layout, graph->nghosts, graph->ghost, &graph->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether most cells have the stencil of the one before */
static PetscBool IsRegular(const Graph *graph)
{
  PetscInt alike = 0;

  for (PetscInt i = 1; i < graph->n && 2 * alike < graph->n; i++) {
    const int32_t length = graph->start[i] - graph->start[i - 1];
    int32_t       e      = graph->start[i];

    if (graph->start[i + 1] - e != length) continue;
    while (e < graph->start[i + 1] && graph->column[e] == graph->column[e - length] + 1) e++;
    alike += e == graph->start[i + 1];
  }
  return (PetscBool)(2 * alike >= graph->n);
}

/* Numbers an irregular graph breadth first, which puts the neighbours of a slice in few windows. Gives the old numbers and the new, or leaves NULL. */
PetscErrorCode GraphRenumber(Graph *graph, int32_t **oldOfNew, int32_t **newOfOld)
{
  const int32_t n   = (int32_t)graph->n;
  int32_t      *old = NULL, *renamed = NULL, *start, *column;
  PetscInt     *global;

  PetscFunctionBegin;
  if (!IsRegular(graph)) {
    PetscCall(ArenaMalloc(n, &old));
    PetscCall(ArenaMalloc(n, &renamed));
    PetscCall(ArenaMalloc(n + 1, &start));
    PetscCall(ArenaMalloc(graph->start[n] + 1, &column));
    for (int32_t i = 0; i < n; i++) renamed[i] = -1;
    start[0] = 0;
    for (int32_t i = 0, count = 0, seed = 0; i < n; i++) {
      if (i == count) {
        while (renamed[seed] >= 0) seed++;
        old[renamed[seed] = count++] = seed;
      }
      start[i + 1] = start[i];
      for (int32_t e = graph->start[old[i]]; e < graph->start[old[i] + 1]; e++) {
        const int32_t j = graph->column[e];

        if (j < n && renamed[j] < 0) old[renamed[j] = count++] = j;
        start[i + 1] = RowInsert(column, start[i], start[i + 1], j < n ? renamed[j] : j);
      }
    }
    PetscCall(ArenaFree(graph->start));
    PetscCall(ArenaFree(graph->column));
    graph->start  = start;
    graph->column = column;
  }
  *oldOfNew = old;
  *newOfOld = renamed;
  if (!graph->halo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &global));
  for (int32_t i = 0; i < n; i++) global[i] = graph->layout->rstart + (renamed ? renamed[i] : i);
  PetscCall(Exchange(graph->halo, MPIU_INT, global, graph->ghost));
  PetscCall(PetscFree(global));
  PetscCall(PetscSFDestroy(&graph->halo));
  PetscCall(ExchangeCreate(graph->layout, graph->nghosts, graph->ghost, &graph->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every spacing-th rank fetches its own entries and those of the ranks up to the next such one, `count` in all */
static PetscErrorCode CreateGather(PetscLayout layout, PetscInt spacing, PetscInt *count, PetscSF *sf)
{
  PetscMPIInt rank;
  PetscInt   *global;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(layout->comm, &rank));
  *count = rank % spacing ? 0 : layout->range[PetscMin(rank + spacing, layout->size)] - layout->rstart;
  PetscCall(PetscMalloc1(*count, &global));
  for (PetscInt k = 0; k < *count; k++) global[k] = layout->rstart + k;
  PetscCall(ExchangeCreate(layout, *count, global, sf));
  PetscCall(PetscFree(global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the graph to every spacing-th rank, and gives the exchanges that do the same for data. Edges keep their order, so a row may be unsorted. */
PetscErrorCode GraphGather(Graph *graph, PetscInt spacing, PetscSF *cells, PetscSF *edges)
{
  const PetscInt nedges = graph->start[graph->n];
  Graph          gathered;
  PetscLayout    edgeLayout;
  PetscInt       n, m, *length, *global, *newLength, *newGlobal;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(graph->layout->comm, nedges, PETSC_DECIDE, 1, &edgeLayout));
  PetscCall(CreateGather(graph->layout, spacing, &n, cells));
  PetscCall(CreateGather(edgeLayout, spacing, &m, edges));
  PetscCall(PetscLayoutDestroy(&edgeLayout));
  PetscCall(PetscMalloc4(graph->n, &length, nedges, &global, n, &newLength, m, &newGlobal));
  for (PetscInt i = 0; i < graph->n; i++) length[i] = graph->start[i + 1] - graph->start[i];
  for (PetscInt e = 0; e < nedges; e++) global[e] = graph->column[e] < graph->n ? graph->layout->rstart + graph->column[e] : graph->ghost[graph->column[e] - graph->padded];
  PetscCall(Exchange(*cells, MPIU_INT, length, newLength));
  PetscCall(Exchange(*edges, MPIU_INT, global, newGlobal));
  PetscCall(GraphCreate(graph->layout->comm, n, m, &gathered));
  for (PetscInt i = 0; i < n; i++) gathered.start[i + 1] = gathered.start[i] + (int32_t)newLength[i];
  PetscCall(GraphSetGhosts(&gathered, m, newGlobal, gathered.column));
  PetscCall(PetscFree4(length, global, newLength, newGlobal));
  PetscCall(GraphDestroy(graph));
  *graph = gathered;
  PetscFunctionReturn(PETSC_SUCCESS);
}
