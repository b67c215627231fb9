#include "algebra/ordering.h"

/* The symmetric closure of the pattern among n unknowns, with the diagonal, in sorted rows */
typedef struct {
  PetscInt n, *start, *neighbor;
} Graph;

static PetscErrorCode GraphCreate(const Entries *entries, PetscInt first, PetscInt n, Graph *graph)
{
  PetscInt *start, *end, *neighbor, kept = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n + 1, &start));
  PetscCall(PetscMalloc1(n, &end));
  PetscCall(PetscMalloc1(2 * entries->n + n, &neighbor));
  for (PetscInt e = 0; e < entries->n; e++) {
    const PetscInt i = entries->place[e].row - first, j = entries->place[e].column - first;

    if (!EntryIsAmong(entries->place[e], first, n)) continue;
    start[i + 1]++;
    start[j + 1]++;
  }
  for (PetscInt i = 0; i < n; i++) {
    start[i + 1] += start[i] + 1;
    neighbor[start[i]] = i;
    end[i]             = start[i] + 1;
  }
  for (PetscInt e = 0; e < entries->n; e++) {
    const PetscInt i = entries->place[e].row - first, j = entries->place[e].column - first;

    if (!EntryIsAmong(entries->place[e], first, n)) continue;
    neighbor[end[i]++] = j;
    neighbor[end[j]++] = i;
  }
  for (PetscInt i = 0; i < n; i++) {
    PetscInt count = end[i] - start[i];

    PetscCall(PetscSortRemoveDupsInt(&count, neighbor + start[i]));
    PetscCall(PetscArraymove(neighbor + kept, neighbor + start[i], count));
    start[i] = kept;
    kept += count;
  }
  start[n] = kept;
  PetscCall(PetscFree(end));
  *graph = (Graph){n, start, neighbor};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GraphDestroy(Graph *graph)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(graph->start));
  PetscCall(PetscFree(graph->neighbor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By one of PETSc's methods */
static PetscErrorCode GraphOrder(const Graph *graph, MatOrderingType type, PetscInt order[])
{
  PetscScalar    *values;
  const PetscInt *found;
  Mat             pattern;
  IS              rows, columns;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(graph->start[graph->n], &values));
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, graph->n, graph->n, graph->start, graph->neighbor, values, &pattern));
  PetscCall(MatGetOrdering(pattern, type, &rows, &columns));
  PetscCall(ISGetIndices(rows, &found));
  PetscCall(PetscArraycpy(order, found, graph->n));
  PetscCall(ISRestoreIndices(rows, &found));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscCall(MatDestroy(&pattern));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Counts along the elimination tree, and stops once the operations exceed the limit */
static PetscErrorCode CountFill(const Graph *graph, const PetscInt order[], PetscReal limit, Elimination *count)
{
  PetscInt *position, *parent, *visited, *below;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(graph->n, &position, graph->n, &parent, graph->n, &visited, graph->n, &below));
  for (PetscInt k = 0; k < graph->n; k++) position[order[k]] = k;
  *count = (Elimination){.fill = (PetscReal)graph->n};
  for (PetscInt k = 0; k < graph->n && count->operations <= limit; k++) {
    parent[k]  = -1;
    visited[k] = k;
    below[k]   = 0;
    for (PetscInt e = graph->start[order[k]]; e < graph->start[order[k] + 1]; e++) {
      for (PetscInt j = position[graph->neighbor[e]]; j < k && visited[j] != k; j = parent[j]) {
        if (parent[j] < 0) parent[j] = k;
        visited[j] = k;
        count->fill += 2;
        count->operations += (PetscReal)(2 * below[j]++ + 1);
      }
    }
  }
  PetscCall(PetscFree4(position, parent, visited, below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryOrdering(const Graph *graph, MatOrderingType type, PetscReal limit, PetscInt order[], Elimination *best)
{
  PetscInt   *candidate;
  Elimination count;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(graph->n, &candidate));
  PetscCall(GraphOrder(graph, type, candidate));
  PetscCall(CountFill(graph, candidate, limit, &count));
  if (count.operations <= limit && count.operations < best->operations) {
    *best = count;
    PetscCall(PetscArraycpy(order, candidate, graph->n));
  }
  PetscCall(PetscFree(candidate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reorder(const Graph *graph, PetscReal limit, PetscInt order[], Elimination *best)
{
  PetscFunctionBegin;
  if (PetscDefined(HAVE_SUITESPARSE)) PetscCall(TryOrdering(graph, MATORDERINGAMD, limit, order, best));
  else {
    PetscCall(TryOrdering(graph, MATORDERINGND, limit, order, best));
    PetscCall(TryOrdering(graph, MATORDERINGRCM, limit, order, best));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Orders the n unknowns from `first` on. If it finds no order within `limit` operations, it returns PETSC_MAX_REAL of them. */
PetscErrorCode OrderingFind(const Entries *entries, PetscInt first, PetscInt n, PetscReal limit, PetscInt order[], Elimination *best)
{
  Graph graph = {0};

  PetscFunctionBegin;
  PetscCall(GraphCreate(entries, first, n, &graph));
  const PetscReal stored = (PetscReal)graph.start[n];

  /* The natural order is hard to beat only if it has no fill, and then it takes no more operations than a dense matrix of as many entries */
  const PetscReal natural = PetscMin(limit, stored * PetscSqrtReal(stored));

  for (PetscInt i = 0; i < n; i++) order[i] = i;
  PetscCall(CountFill(&graph, order, natural, best));
  if (best->operations > natural) *best = (Elimination){PETSC_MAX_REAL, PETSC_MAX_REAL};
  if (best->fill > stored) PetscCall(Reorder(&graph, limit, order, best));
  PetscCall(GraphDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}
