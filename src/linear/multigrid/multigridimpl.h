#pragma once

#include <petscsf.h>
#include "linear/multigrid/multigrid.h"
#include "kernels/machine.h"
#include "sys/arena.h"

/* PetscCall(), which restores the treatment of subnormal numbers even after an error */
#define CallWithoutSubnormals(call) \
  do { \
    const unsigned       mode_  = FlushSubnormals(); \
    const PetscErrorCode error_ = call; \
    RestoreSubnormals(mode_); \
    PetscCall(error_); \
  } while (0)

/* Which cells are neighbours, in sorted rows without the diagonal. Those of other ranks, the ghosts, are numbered from `padded`. */
typedef struct {
  PetscLayout layout;
  PetscInt    n, padded, nghosts;
  int32_t    *start, *column;
  PetscInt   *ghost; /* global numbers */
  PetscSF     halo;  /* NULL on one rank */
} Graph;

/* Rank-local groups of cells, and the graph between them */
typedef struct {
  PetscInt n, nedges;
  int32_t *ofCell; /* -1 for a cell without couplings */
  int32_t *ofEdge; /* -1 inside an aggregate */
  float   *share;  /* of the summed couplings that a coarse edge keeps */
} Aggregates;

/* From a level to the next */
typedef struct {
  Aggregates aggregates;
  Strips     restriction, prolongation;
  PetscReal  asymmetry; /* of the couplings for which the aggregates were made */
  PetscBool  summed;    /* the next level's couplings, the fixed rows and the leak are up to date */

  /* Rows without couplings, such as Dirichlet rows, take no part in the correction */
  int32_t firstFixed[CELL_MAX_SPECIES + 1], *fixed;
  Single *hidden; /* their entries meanwhile */
  Single *leak;   /* [coupling][aggregate]: the sum of the couplings to them, or NULL */

  /* If the next level is on fewer ranks: from the aggregates to its vectors and edges, and a vector of aggregates */
  PetscSF   gatherVector, gatherEdges;
  Single   *staged;
  ptrdiff_t stagedStride;
} Transfer;

typedef struct _n_Level *Level;
struct _n_Level {
  Graph      graph;
  PetscInt   spacing; /* every such rank may own cells */
  PetscReal  nslots;  /* on all ranks */
  int32_t   *slot;    /* of each edge */
  Single    *value;   /* [coupling][slot], of A_0 + A_1; then those of M and of S, on the finest level if M has any */
  CellMatrix S;
  PetscSF    halo; /* for all species */
  Single    *b, *x, *spare;

  PetscReal asymmetry;       /* of this rank's couplings: 0 for diffusion, and 1 for flow */
  PetscReal lowest, highest; /* estimated eigenvalues of D^-1 S */
  PetscReal centre, focus;   /* of the ellipse of those that the polynomial damps */
  PetscInt  degree;          /* of the polynomial if the cycle ends here, else 0 */
  PetscBool irreducible;     /* no coarser level can be made */
  Transfer  transfer;
  Level     next;
};

/* What is kept of a matrix for each pair of species, at row nspecies + column */
typedef struct {
  PetscBool     present;
  PetscScalar **sums;                         /* over each row, or NULL while this rank has met no nonzero */
  PetscReal    *largestSum, *largestCoupling; /* on all ranks; the first is -1 if none has sums */
} Term;

struct _n_Multigrid {
  MPI_Comm          comm;
  MultigridSettings settings;
  const CellLoops  *loops;
  PetscInt          blockSize;

  int          nspecies;
  Term         term[MULTIGRID_TERMS];
  BlockPattern pattern;
  PetscBool    consistentMass;
  PetscReal   *couplingUnit; /* of the stored values of A_0 + A_1, and then of M */
  int32_t     *place, *cell; /* PETSc's number of our cell, and the inverse; NULL if they agree */
  PetscInt    *ghost;        /* PETSc's numbers of the finest ghosts, sorted */
  Level        finest;

  PetscBool       formed;
  MultigridStatus status;
  PetscReal       alpha, gamma;
  PetscReal       loss;                                               /* as in CellBounds */
  PetscBool       upright;                                            /* the rows have the signs for which growth lowers a pivot */
  PetscReal       unit[CELL_MAX_SPECIES], rowScale[CELL_MAX_SPECIES]; /* powers of two: we hold x / unit and rowScale S x */

  Vec      weights; /* the caller's, to load again if the cells are numbered anew */
  Single  *weight, **pool;
  PetscInt npool;
};

/* The power of two at or below a size, or 1 if there is none */
static inline PetscReal PowerOfTwo(PetscReal size)
{
  return isnormal((double)size) ? (PetscReal)ldexp(1, ilogb((double)size)) : 1;
}

/* Of an entry of the blocks, from PETSc's units to ours */
static inline PetscReal EntryScale(Multigrid mg, int e)
{
  return mg->rowScale[mg->pattern.row[e]] * mg->unit[mg->pattern.column[e]];
}

/* From the stored values of A_0 + A_1 to those of S */
static inline PetscReal CouplingScale(Multigrid mg, int q)
{
  return -mg->gamma * mg->couplingUnit[q] * EntryScale(mg, mg->pattern.coupled[q]);
}

PETSC_INTERN PetscErrorCode GraphCreate(MPI_Comm, PetscInt, PetscInt, Graph *);
PETSC_INTERN PetscErrorCode GraphDestroy(Graph *);
PETSC_INTERN PetscErrorCode GraphSetGhosts(Graph *, PetscInt, const PetscInt[], int32_t[]);
PETSC_INTERN PetscErrorCode GraphRenumber(Graph *, int32_t **, int32_t **);
PETSC_INTERN PetscErrorCode GraphGather(Graph *, PetscInt, PetscSF *, PetscSF *);
PETSC_INTERN PetscErrorCode ExchangeCreate(PetscLayout, PetscInt, const PetscInt[], PetscSF *);
PETSC_INTERN PetscErrorCode ExchangeForSpecies(PetscSF, int, PetscInt, PetscInt, PetscSF *);
PETSC_INTERN PetscErrorCode Exchange(PetscSF, MPI_Datatype, const void *, void *);

/* Adds a column to the sorted row from begin to end, unless it is there; returns the new end */
static inline int32_t RowInsert(int32_t column[], int32_t begin, int32_t end, int32_t j)
{
  int32_t e = end;

  while (e > begin && column[e - 1] > j) e--;
  if (e > begin && column[e - 1] == j) return end;
  for (int32_t carried = j; e <= end; e++) {
    const int32_t displaced = column[e];

    column[e] = carried;
    carried   = displaced;
  }
  return end + 1;
}

/* The edge from cell i to cell j, or -1 */
static inline int32_t GraphFindEdge(const Graph *graph, PetscInt i, int32_t j)
{
  for (int32_t e = graph->start[i]; e < graph->start[i + 1]; e++)
    if (graph->column[e] == j) return e;
  return -1;
}

PETSC_INTERN PetscErrorCode BlockPatternCreate(int, PetscBool[], const PetscBool[], BlockPattern *);
PETSC_INTERN PetscErrorCode BlockPatternDestroy(BlockPattern *);

PETSC_INTERN PetscErrorCode AggregatesCreate(const Graph *, const float[], const float[], Aggregates *, Graph *);
PETSC_INTERN PetscErrorCode AggregatesDestroy(Aggregates *);

PETSC_INTERN PetscErrorCode NativeCreate(ptrdiff_t, PetscInt, Single **);
PETSC_INTERN PetscErrorCode NativeDestroy(Single **);

PETSC_INTERN PetscErrorCode LevelCreate(Multigrid, Graph *, PetscInt, Level *);
PETSC_INTERN PetscErrorCode LevelAllocateValues(Multigrid, Level);
PETSC_INTERN void           LevelTakeValues(Multigrid, Level);
PETSC_INTERN PetscErrorCode LevelDestroy(Level *);
PETSC_INTERN PetscErrorCode LevelDestroyCoarser(Level);
PETSC_INTERN PetscErrorCode LevelCoarsen(Multigrid, Level);
PETSC_INTERN PetscErrorCode LevelFormCoarser(Multigrid, Level);
PETSC_INTERN PetscErrorCode LevelRestrict(Multigrid, Level, Single[]);
PETSC_INTERN PetscErrorCode LevelProlong(Multigrid, Level, Single[]);
PETSC_INTERN PetscInt       LevelVisits(Multigrid, Level);

PETSC_INTERN PetscErrorCode MultigridFreePool(Multigrid);
