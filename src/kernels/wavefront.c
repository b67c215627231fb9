/* Sorts the slices by their distance from those that couple to other ranks; such levels couple only to their neighbours */
#include "kernels/single.h"

/* Smaller groups would spend their time in calls */
#define SMALLEST_GROUP 48

typedef struct {
  PetscInt *start, *neighbour;
} Graph;

/* Calls for each pair of coupled slices once to count, and once more to fill, in both directions */
static void Link(Graph *graph, PetscInt a, PetscInt b, PetscInt seenBy[])
{
  if (a == b || seenBy[b] == a + 1) return;
  seenBy[b] = a + 1;
  if (graph->neighbour) {
    graph->neighbour[--graph->start[a]] = b;
    graph->neighbour[--graph->start[b]] = a;
  } else {
    graph->start[a]++;
    graph->start[b]++;
  }
}

static void LinkSlices(const Fused *op, PetscInt nslices, Graph *graph, PetscInt seenBy[])
{
  for (PetscInt slice = 0; slice < nslices; slice++) seenBy[slice] = 0;
  for (PetscInt slice = 0; slice < nslices; slice++) {
    for (const FastMat *fast = op->fast; fast < op->fast + op->nterms; fast++) {
      const Layout  *layout = &fast->local;
      const int32_t *first  = layout->first + 2 * slice;

      for (PetscInt k = first[0]; k < first[1]; k++) {
        Link(graph, slice, layout->strip[k].column / SLICE, seenBy);
        Link(graph, slice, (layout->strip[k].column + SLICE - 1) / SLICE, seenBy);
      }
      for (PetscInt k = first[1] * SLICE; k < first[2] * SLICE; k++) Link(graph, slice, layout->column[layout->strip[k / SLICE].column + k % SLICE] / SLICE, seenBy);
    }
  }
}

/* A breadth-first search, which starts a new group after whole levels */
static PetscInt AssignGroups(const Fused *op, PetscInt nslices, const Graph *graph, PetscInt smallest, PetscInt queue[], PetscInt group[])
{
  PetscInt head = 0, tail = 0, unreached = 0, ngroups = 0, size = 0;

  for (PetscInt slice = 0; slice < nslices; slice++) {
    group[slice] = FusedIsBoundary(op, slice) ? 0 : -1;
    if (!group[slice]) queue[tail++] = slice;
  }
  while (head < nslices) {
    if (head == tail) {
      while (group[unreached] >= 0) unreached++;
      group[queue[tail++] = unreached] = 0;
    }
    for (const PetscInt levelEnd = tail; head < levelEnd; head++, size++) {
      group[queue[head]] = ngroups;
      for (PetscInt k = graph->start[queue[head]]; k < graph->start[queue[head] + 1]; k++) {
        if (group[graph->neighbour[k]] < 0) group[queue[tail++] = graph->neighbour[k]] = 0;
      }
    }
    if (size < smallest && head < nslices) continue;
    ngroups++;
    size = 0;
  }
  return PetscMax(ngroups, 1);
}

/* A problem of at most `cached` slices fits in the cache, and stays one group */
PetscErrorCode SingleOrderSlices(Single *single, const Fused *op, PetscInt cached)
{
  const PetscInt nslices = single->nslices;
  Graph          graph   = {NULL, NULL};
  PetscInt      *queue, *group;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(nslices + 1, &graph.start, nslices + 1, &queue, nslices + 1, &group));
  LinkSlices(op, nslices, &graph, queue);
  for (PetscInt slice = 0; slice < nslices; slice++) graph.start[slice + 1] += graph.start[slice];
  PetscCall(PetscMalloc1(graph.start[nslices] + 1, &graph.neighbour));
  LinkSlices(op, nslices, &graph, queue);
  single->ngroups = AssignGroups(op, nslices, &graph, nslices <= cached ? nslices : SMALLEST_GROUP, queue, group);

  PetscCall(PetscFree2(single->order, single->groupStart));
  PetscCall(PetscCalloc2(nslices + 1, &single->order, single->ngroups + 1, &single->groupStart));
  for (PetscInt slice = 0; slice < nslices; slice++) single->groupStart[group[slice]]++;
  single->largestGroup = 1;
  for (PetscInt g = 0; g < single->ngroups; g++) single->largestGroup = PetscMax(single->largestGroup, single->groupStart[g]);
  for (PetscInt g = 0; g < single->ngroups; g++) single->groupStart[g + 1] += single->groupStart[g];
  for (PetscInt slice = nslices - 1; slice >= 0; slice--) single->order[--single->groupStart[group[slice]]] = (int32_t)slice;
  PetscCall(PetscFree(graph.neighbour));
  PetscCall(PetscFree3(graph.start, queue, group));
  PetscFunctionReturn(PETSC_SUCCESS);
}
