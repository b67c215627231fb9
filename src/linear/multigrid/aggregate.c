/*
  Aggregates from repeated pairing, on a graph whose edges have conductances.

  Summed couplings are too strong for diffusion, because the centres of aggregates lie further apart than those of cells.
  So each pairing puts the resistance inside the two pairs in series with the edge between them. That gives the coarse
  finite-volume matrix on a uniform mesh, and leaves the weak edge at a jump as it is. Only what an edge and its reverse
  have in common is weakened, as the rest is flow, for which the sums are right.
*/
#include "linear/multigrid/multigridimpl.h"

/* A cell pairs only along an edge with this share of its strongest */
#define STRONG 0.25f
/* A later neighbour must be this much better than an earlier one, so that smooth coefficients give regular aggregates */
#define PREFERENCE 1.5f
/* No pair is formed whose diagonal exceeds its link by this and the length of the row, as the smoother would miss what differs within it */
#define LOOSEST 8
/* Pairs are paired again while they are linked this well beside those before: once for each direction of strong diffusion */
#define MAX_PAIRINGS 3
#define AS_TIGHT     0.6
/* A coarse edge keeps at least this share of its sum, so that a correction is at most twice too large, and still does no harm */
#define LEAST_SHARE 0.5f

/* Summed over the level's own cells */
typedef struct {
  float diagonal; /* the weights of their edges */
  float anchor;   /* their row sums */
} Node;

typedef struct {
  Graph  graph;
  float *weight;
  Node  *node;
} Network;

/* An edge between two pairs */
typedef struct {
  float weight;
  float resistance; /* inside the pair where it starts, over its own */
} Link;

static PetscErrorCode NetworkDestroy(Network *network)
{
  PetscFunctionBegin;
  PetscCall(GraphDestroy(&network->graph));
  PetscCall(ArenaFree(network->weight));
  PetscCall(ArenaFree(network->node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Link over diagonal with the row sums, which keeps an island that floats from a neighbour that a boundary holds */
static inline float AnchoredTightness(float weight, Node a, Node b)
{
  const float link = weight + (a.anchor > 0 ? a.anchor / (a.anchor + b.anchor) * b.anchor : 0);

  return link / (a.diagonal + a.anchor) + link / (b.diagonal + b.anchor);
}

/* Each cell's partner is another, itself, or -1 if it has no couplings. Gives the mean of link over diagonal in the pairs of all ranks. */
static PetscErrorCode Match(const Graph *graph, const float weight[], const Node node[], int32_t partner[], PetscReal *tightness)
{
  const int32_t n        = (int32_t)graph->n;
  PetscReal     total[2] = {0, 0};

  PetscFunctionBegin;
  for (int32_t i = 0; i < n; i++) partner[i] = node[i].diagonal > 0 ? i : -1;
  for (int32_t i = 0; i < n; i++) {
    const int32_t begin = graph->start[i], end = graph->start[i + 1];
    const float   loosest   = 1 / (float)(LOOSEST + end - begin);
    float         strongest = 0, best = 0;
    int32_t       choice = -1;

    if (partner[i] != i) continue;
    for (int32_t e = begin; e < end; e++) strongest = PetscMax(strongest, weight[e]);
    for (int32_t e = begin; e < end; e++) {
      const int32_t j = graph->column[e];

      if (j >= n || partner[j] != j || weight[e] <= STRONG * strongest) continue;
      const float tight = weight[e] / node[i].diagonal + weight[e] / node[j].diagonal;

      if (tight <= PREFERENCE * best || tight < loosest || AnchoredTightness(weight[e], node[i], node[j]) < loosest) continue;
      best   = tight;
      choice = j;
    }
    if (choice < 0) continue;
    partner[i]      = choice;
    partner[choice] = i;
    total[0] += PetscMin(best, 1);
    total[1] += 1;
  }
  CompatAllreduce(total, 2, MPIU_REAL, MPIU_SUM, graph->layout->comm);
  *tightness = total[0] / PetscMax(total[1], 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the weight of an edge loses. Halving all edges of the wrong sign, and no other by more, keeps a definite matrix definite. */
static inline float Loss(Link a, Link b)
{
  const float resistance = a.resistance + b.resistance;

  if (a.weight > 0 && b.weight > 0) return PetscMin(a.weight, b.weight) * resistance / (1 + resistance);
  return a.weight < 0 && b.weight < 0 ? PetscMax(a.weight, b.weight) / 2 : 0;
}

/* For the edges to ghosts, each of which sends its link to the owner of its reverse */
static PetscErrorCode WeakenBetweenRanks(const Graph *graph, const Link link[], float weight[])
{
  struct {
    PetscInt64 from;
    Link       link;
  } * sent, *received;
  PetscInt        n = 0, nreceived = 0, *to;
  const PetscInt *degree;
  PetscSF         sf;
  MPI_Datatype    type;

  PetscFunctionBegin;
  for (int32_t e = 0; e < graph->start[graph->n]; e++) n += graph->column[e] >= graph->n;
  PetscCall(PetscMalloc2(n, &to, n, &sent));
  for (PetscInt i = 0, k = 0; i < graph->n; i++)
    for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) {
      if (graph->column[e] < graph->n) continue;
      to[k]          = graph->ghost[graph->column[e] - graph->padded];
      sent[k].from   = graph->layout->rstart + i;
      sent[k++].link = link[e];
    }
  PetscCall(ExchangeCreate(graph->layout, n, to, &sf));
  PetscCall(PetscSFComputeDegreeBegin(sf, &degree));
  PetscCall(PetscSFComputeDegreeEnd(sf, &degree));
  for (PetscInt i = 0; i < graph->n; i++) nreceived += degree[i];
  PetscCall(PetscMalloc1(nreceived, &received));
  PetscCallMPI(MPI_Type_contiguous((int)sizeof(*sent), MPI_BYTE, &type));
  PetscCallMPI(MPI_Type_commit(&type));
  PetscCall(PetscSFGatherBegin(sf, type, sent, received));
  PetscCall(PetscSFGatherEnd(sf, type, sent, received));
  for (PetscInt i = 0, k = 0; i < graph->n; i++)
    for (const PetscInt end = k + degree[i]; k < end; k++)
      for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++)
        if (graph->column[e] >= graph->n && graph->ghost[graph->column[e] - graph->padded] == received[k].from) weight[e] -= Loss(link[e], received[k].link);
  PetscCall(PetscSFDestroy(&sf));
  PetscCallMPI(MPI_Type_free(&type));
  PetscCall(PetscFree2(to, sent));
  PetscCall(PetscFree(received));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Weaken(const Graph *graph, const Link link[], float weight[])
{
  PetscFunctionBegin;
  for (int32_t e = 0; e < graph->start[graph->n]; e++) weight[e] = link[e].weight;
  for (int32_t i = 0; i < graph->n; i++)
    for (int32_t e = graph->start[i]; e < graph->start[i + 1] && graph->column[e] < i; e++) {
      const int32_t reverse = GraphFindEdge(graph, graph->column[e], i);

      if (reverse < 0) continue;
      const float loss = Loss(link[e], link[reverse]);

      weight[e] -= loss;
      weight[reverse] -= loss;
    }
  if (graph->halo) PetscCall(WeakenBetweenRanks(graph, link, weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Numbers the pairs of the cells and of the ghosts, and makes their graph, as yet without edges */
static PetscErrorCode NumberPairs(const Graph *fine, const int32_t partner[], int32_t pair[], Graph *coarse)
{
  int32_t   n = 0;
  PetscInt *own, *global;

  PetscFunctionBegin;
  for (int32_t i = 0; i < fine->n; i++) pair[i] = partner[i] < 0 ? -1 : partner[i] < i ? pair[partner[i]] : n++;
  PetscCall(GraphCreate(fine->layout->comm, n, fine->start[fine->n], coarse));
  if (!fine->halo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(fine->n, &own, fine->nghosts, &global));
  for (PetscInt i = 0; i < fine->n; i++) own[i] = pair[i] < 0 ? -1 : coarse->layout->rstart + pair[i];
  PetscCall(Exchange(fine->halo, MPIU_INT, own, global));
  PetscCall(GraphSetGhosts(coarse, fine->nghosts, global, pair + fine->padded));
  PetscCall(PetscFree2(own, global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the network of the pairs, and says where the cells and the edges went */
static PetscErrorCode Contract(const Graph *fine, const float weight[], const Node node[], const int32_t partner[], Network *coarse, Aggregates *pairs)
{
  Graph   *graph = &coarse->graph;
  int32_t *where;
  Link    *link;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(fine->padded + fine->nghosts, &pairs->ofCell));
  PetscCall(ArenaMalloc(fine->start[fine->n], &pairs->ofEdge));
  PetscCall(NumberPairs(fine, partner, pairs->ofCell, graph));
  PetscCall(ArenaMalloc(graph->n, &coarse->node));
  PetscCall(ArenaMalloc(graph->padded + graph->nghosts, &where));
  PetscCall(ArenaMalloc(fine->start[fine->n], &link));
  for (int32_t i = 0; i < fine->n; i++) {
    for (int32_t e = fine->start[i]; partner[i] < 0 && e < fine->start[i + 1]; e++) pairs->ofEdge[e] = -1;
    if (partner[i] < i) continue;
    const int32_t member[2] = {i, partner[i]}, size = partner[i] == i ? 1 : 2, own = pairs->ofCell[i], begin = graph->start[own];
    int32_t       end    = begin;
    const Node    second = size > 1 ? node[partner[i]] : (Node){0, 0};
    const float   both = node[i].diagonal + second.diagonal, lever[2] = {2 * second.diagonal / both, -2 * node[i].diagonal / both};
    float         inside = 0;

    for (int m = 0; m < size; m++)
      for (int32_t e = fine->start[member[m]], last = fine->start[member[m] + 1]; e < last; e++) {
        const int32_t other = pairs->ofCell[fine->column[e]];

        if (other >= 0 && other != own) end = RowInsert(graph->column, begin, end, other);
      }
    graph->start[own + 1] = end;
    for (int32_t e = begin; e < end; e++) link[where[graph->column[e]] = e] = (Link){0, 0};
    /* An edge that the members share as they do the diagonal sends no current through the pair: first sum that current */
    for (int m = 0; m < size; m++)
      for (int32_t e = fine->start[member[m]], last = fine->start[member[m] + 1]; e < last; e++) {
        const int32_t other = pairs->ofCell[fine->column[e]], to = other >= 0 && other != own ? where[other] : -1;

        pairs->ofEdge[e] = to;
        if (other == own) inside += weight[e];
        if (to < 0) continue;
        link[to].weight += weight[e];
        link[to].resistance += lever[m] * weight[e];
      }
    for (int32_t e = begin; e < end; e++) link[e].resistance = inside > 0 && link[e].weight > 0 ? PetscMin(link[e].resistance / link[e].weight * link[e].resistance / inside, 0.5f) : 0;
    coarse->node[own] = (Node){both, node[i].anchor + second.anchor};
  }
  PetscCall(ArenaFree(where));
  PetscCall(ArenaMalloc(graph->start[graph->n], &coarse->weight));
  PetscCall(Weaken(graph, link, coarse->weight));
  PetscCall(ArenaFree(link));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Compose(PetscInt n, int32_t first[], const int32_t then[])
{
  for (PetscInt k = 0; k < n; k++) first[k] = first[k] < 0 ? -1 : then[first[k]];
}

/* From the weight of each edge, which is positive where it diffuses, and the row sums in the same unit. Also gives the graph of the aggregates. */
PetscErrorCode AggregatesCreate(const Graph *graph, const float weight[], const float anchor[], Aggregates *aggregates, Graph *coarse)
{
  const int32_t nedges = graph->start[graph->n];
  Network       network;
  int32_t      *partner;
  Node         *node;
  PetscReal     tightness, before;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(graph->n, &partner));
  PetscCall(ArenaMalloc(graph->n, &node));
  for (PetscInt i = 0; i < graph->n; i++) {
    float sum = 0;

    for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++) sum += fabsf(weight[e]);
    node[i] = (Node){sum, anchor[i]};
  }
  PetscCall(Match(graph, weight, node, partner, &before));
  PetscCall(Contract(graph, weight, node, partner, &network, aggregates));
  PetscCall(ArenaFree(node));
  for (int pairing = 1; pairing < MAX_PAIRINGS; pairing++) {
    Network    fine  = network;
    Aggregates pairs = {0};

    PetscCall(Match(&fine.graph, fine.weight, fine.node, partner, &tightness));
    if (tightness <= AS_TIGHT * before) break;
    before = tightness;
    PetscCall(Contract(&fine.graph, fine.weight, fine.node, partner, &network, &pairs));
    Compose(graph->n, aggregates->ofCell, pairs.ofCell);
    Compose(nedges, aggregates->ofEdge, pairs.ofEdge);
    PetscCall(AggregatesDestroy(&pairs));
    PetscCall(NetworkDestroy(&fine));
  }
  PetscCall(ArenaFree(partner));
  *coarse            = network.graph;
  network.graph      = (Graph){0};
  aggregates->n      = coarse->n;
  aggregates->nedges = coarse->start[coarse->n];
  PetscCall(ArenaMalloc(aggregates->nedges, &aggregates->share));
  PetscCall(PetscArrayzero(aggregates->share, aggregates->nedges));
  for (int32_t e = 0; e < nedges; e++)
    if (aggregates->ofEdge[e] >= 0) aggregates->share[aggregates->ofEdge[e]] += weight[e];
  for (PetscInt e = 0; e < aggregates->nedges; e++) aggregates->share[e] = aggregates->share[e] == 0 ? 1 : PetscClipInterval(network.weight[e] / aggregates->share[e], LEAST_SHARE, 1);
  PetscCall(NetworkDestroy(&network));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AggregatesDestroy(Aggregates *aggregates)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(aggregates->ofCell));
  PetscCall(ArenaFree(aggregates->ofEdge));
  PetscCall(ArenaFree(aggregates->share));
  PetscFunctionReturn(PETSC_SUCCESS);
}
