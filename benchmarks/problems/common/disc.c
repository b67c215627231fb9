/* An unstructured mesh: rings of displaced nodes, joined by the shorter diagonals and numbered out of order */
#include "disc.h"

/* How far a node strays from its place on a ring, in edge lengths; too little to fold a triangle */
#define JITTER 0.2
/* Numbers are shuffled within runs of this length, which leaves about the locality that a mesh generator does */
#define SHUFFLED_RUN 1024

/* In [0, 1). Knuth's 64-bit congruence makes the same mesh with every PETSc. */
static PetscReal Draw(uint64_t *state)
{
  *state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
  return (PetscReal)(*state >> 40) / (1 << 24);
}

/* Edges grow in proportion to the radius plus an offset, so the radii form a geometric series */
typedef struct {
  PetscInt  count;
  PetscReal offset, grading, growth;
} Rings;

static PetscReal Radius(const Rings *rings, PetscInt ring)
{
  return rings->offset * (PetscPowReal(rings->grading, (PetscReal)ring / rings->count) - 1);
}

static PetscReal EdgeLength(const Rings *rings, PetscInt ring)
{
  return rings->growth * (Radius(rings, ring) + rings->offset);
}

static PetscInt RingSize(const Rings *rings, PetscInt ring)
{
  return ring ? PetscMax((PetscInt)(2 * PETSC_PI * Radius(rings, ring) / EdgeLength(rings, ring) + 0.5), 3) : 1;
}

static void PlaceRing(const Rings *rings, PetscInt ring, uint64_t *state, Node nodes[])
{
  const PetscInt  n      = RingSize(rings, ring);
  const PetscBool on_rim = ring == rings->count;
  const PetscReal phase  = Draw(state);

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal angle  = 2 * PETSC_PI * (i + phase + JITTER * (2 * Draw(state) - 1)) / n;
    const PetscReal radius = on_rim ? 1 : Radius(rings, ring) + JITTER * (2 * Draw(state) - 1) * EdgeLength(rings, ring);

    nodes[i] = (Node){radius * PetscCosReal(angle), radius * PetscSinReal(angle), on_rim};
  }
}

static PetscReal SquaredDistance(const Disc *disc, PetscInt a, PetscInt b)
{
  return PetscSqr(disc->nodes[a].x - disc->nodes[b].x) + PetscSqr(disc->nodes[a].y - disc->nodes[b].y);
}

/* Walks round the gap between the ring of m nodes that starts at node `inner`, and the ring of n that follows it */
static void JoinRings(Disc *disc, PetscInt inner, PetscInt m, PetscInt n)
{
  const PetscInt outer = inner + m, inner_edges = m > 1 ? m : 0;

  for (PetscInt i = 0, j = 0; i < inner_edges || j < n;) {
    const PetscInt  a = inner + i % m, next_a = inner + (i + 1) % m, b = outer + j % n, next_b = outer + (j + 1) % n;
    const PetscBool inner_is_nearer = i < inner_edges && SquaredDistance(disc, next_a, b) < SquaredDistance(disc, a, next_b);
    PetscInt       *triangle        = disc->triangles[disc->ntriangles++];

    triangle[0] = a;
    triangle[1] = b;
    if (inner_is_nearer || j == n) {
      triangle[2] = next_a;
      i++;
    } else {
      triangle[2] = next_b;
      j++;
    }
  }
}

static PetscErrorCode Shuffle(Disc *disc, uint64_t *state)
{
  PetscInt *number;
  Node     *nodes;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(disc->nnodes, &number));
  PetscCall(PetscMalloc1(disc->nnodes, &nodes));
  for (PetscInt i = 0; i < disc->nnodes; i++) {
    const PetscInt other = i - (PetscInt)(Draw(state) * (i % SHUFFLED_RUN + 1));

    number[i]     = number[other];
    number[other] = i;
  }
  for (PetscInt i = 0; i < disc->nnodes; i++) nodes[number[i]] = disc->nodes[i];
  for (PetscInt t = 0; t < disc->ntriangles; t++) {
    for (PetscInt v = 0; v < 3; v++) disc->triangles[t][v] = number[disc->triangles[t][v]];
  }
  PetscCall(PetscFree(number));
  PetscCall(PetscFree(disc->nodes));
  disc->nodes = nodes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DiscCreate(PetscInt rim_nodes, PetscReal grading, Disc *disc)
{
  Rings    rings = {.grading = grading};
  uint64_t state = 1;

  PetscFunctionBeginUser;
  PetscCheck(grading > 1, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "The grading is %g. Give more than 1", (double)grading);
  rings.offset = 1 / (grading - 1);
  rings.growth = 2 * PETSC_PI / (rim_nodes * (1 + rings.offset));
  /* Rings lie the height of an equilateral triangle apart */
  rings.count = (PetscInt)PetscCeilReal(PetscLogReal(grading) / (rings.growth * PetscSqrtReal(0.75)));
  *disc       = (Disc){.nnodes = 1};
  for (PetscInt ring = 1; ring <= rings.count; ring++) disc->nnodes += RingSize(&rings, ring);
  PetscCall(PetscCalloc1(disc->nnodes, &disc->nodes));
  PetscCall(PetscMalloc1(2 * disc->nnodes, &disc->triangles));
  for (PetscInt ring = 1, inner = 0; ring <= rings.count; ring++) {
    const PetscInt m = RingSize(&rings, ring - 1);

    PlaceRing(&rings, ring, &state, disc->nodes + inner + m);
    JoinRings(disc, inner, m, RingSize(&rings, ring));
    inner += m;
  }
  PetscCall(Shuffle(disc, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DiscDestroy(Disc *disc)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree(disc->nodes));
  PetscCall(PetscFree(disc->triangles));
  PetscFunctionReturn(PETSC_SUCCESS);
}
