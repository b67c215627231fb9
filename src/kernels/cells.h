/*
  Rank-local loops over a matrix of cells, each with a few species, in single precision.
  Vectors are stored species by species, so that each loop takes a slice of cells at once.
  cells_template.h is compiled once for each instruction set.
*/
#pragma once

#include <float.h>
#include "kernels/loops.h"

#define CELL_SLICE       16
#define CELL_WINDOW      32 /* entries that one permutation can pick from */
#define CELL_MAX_SPECIES 64
#define CELL_MAX_DENSE   3 /* blocks up to this size are full, in the natural order, and stay in registers */

#if defined(LOOPS_HAVE_LANES)
typedef float Single;
  #define MPIU_SINGLE    MPI_FLOAT
  #define SINGLE_EPSILON ((PetscReal)FLT_EPSILON)
#else
typedef PetscScalar Single;
  #define MPIU_SINGLE    MPIU_SCALAR
  #define SINGLE_EPSILON PETSC_MACHINE_EPSILON
#endif

static inline PetscInt CellsPadded(PetscInt n)
{
  return (n + CELL_SLICE - 1) / CELL_SLICE * CELL_SLICE;
}

/* How the strips of a slice read a vector. A strip holds at most one entry of each row of its slice. */
typedef enum {
  STRIPS_DIAGONAL, /* in one piece, from the origin */
  STRIPS_WINDOWED, /* by indices, all in the window that starts at the origin */
  STRIPS_SCATTERED /* by any indices */
} StripKind;

typedef struct {
  int32_t   strip, index; /* its first ones */
  int32_t   slot;         /* where to read its values, which may be the equal ones of an earlier slice */
  StripKind kind;
} CellSlice;

/* A sparse pattern. Lane l of strip k has its value in slot CELL_SLICE k + l. An empty lane has the value 0 and the index -1. */
typedef struct {
  PetscInt   nslices, nslots;
  CellSlice *slice;
  int32_t   *origin, *index;
} Strips;

/* Which species meet in the block of a cell, with the fill of its LU factors, and which meet between cells */
typedef struct {
  int       nspecies, nentries, ncouplings;
  int       order[CELL_MAX_SPECIES];                                                 /* of elimination, which also sorts each row */
  int       begin[CELL_MAX_SPECIES], pivot[CELL_MAX_SPECIES], end[CELL_MAX_SPECIES]; /* the entries of a row */
  int       firstCoupling[CELL_MAX_SPECIES + 1];
  PetscBool crossed;      /* some coupling joins different species */
  int      *row, *column; /* of an entry */
  int      *entry;        /* at row nspecies + column, or -1 */
  int      *coupled;      /* the entry of a coupling */
} BlockPattern;

/*
  (S x)_i = R_i x_i + sum_j S_ij (x_j - x_i),   over the cells j that neighbour i

  With the row sums R in place of the diagonal, rounding loses no mass term beside a far larger diffusion.
  Vectors, and R, have a slice of zeros before each species, and may be read for a window past their end.
*/
typedef struct {
  const BlockPattern *pattern;
  Strips              strips;
  ptrdiff_t           stride;  /* from one species to the next */
  const Single       *value;   /* [coupling][slot] */
  Single             *scale;   /* [coupling]: S_ij = scale value */
  Single             *sums;    /* R, [entry][stride] */
  Single             *factors; /* LU of the diagonal blocks D, [slice][entry][lane]; pivots are inverted, but zero ones stay */
} CellMatrix;

/* The extremes over all cells */
typedef struct {
  PetscReal deficit;    /* how far the lowest eigenvalue of D^-1 R seems to lie below 1 */
  PetscReal radius;     /* sum_j |S_ij| / |D_i| within a species */
  PetscReal loss;       /* by which elimination has magnified the rounding of a pivot */
  PetscReal zeroPivots; /* their number, with those of the padding */
  PetscReal upright;    /* 1 if all pivots of some block are positive, else 0 */
  PetscBool finite;
} CellBounds;

typedef struct {
  /* y = x + omega D^-1 (b - S x), where a NULL x is zero */
  void (*relax)(const CellMatrix *S, Single omega, const Single b[], const Single x[], Single y[]);
  /* y = b - S x, or S x if b is NULL */
  void (*residual)(const CellMatrix *S, const Single b[], const Single x[], Single y[]);
  /* Fills the factors; the work array holds the blocks of one slice. R is raised where a pivot would fall below that share of its diffusion, unless it is 0. */
  void (*factor)(const CellMatrix *S, Single least, Single work[], CellBounds *bounds);
  /* y = P x or y += P x, for one species and a pattern of ones without diagonal strips */
  void (*transfer)(const Strips *P, PetscBool add, const Single x[], Single y[]);
  /* y = constant + sum_i c_i x_i, rounded once, for whole slices */
  void (*narrowSum)(PetscInt n, PetscReal constant, PetscInt nx, const PetscReal c[], const PetscScalar *const x[], Single y[]);
  /* y = sum_i c_i z_i, for whole slices from the offset; adds |w y|^2 and each (w d_i)^H (w y) to the results, unless these are NULL */
  void (*combine)(ptrdiff_t offset, PetscInt n, PetscInt nz, const PetscScalar c[], const Single *const z[], Single y[], const Single w[], PetscInt nd, const Single *const d[], PetscScalar results[]);
  /* Between PETSc's order and ours, with a scale for each species; our cell i is PETSc's place[i], or i if that is NULL */
  void (*load)(PetscInt ncells, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal scale[], const PetscScalar x[], Single y[]);
  void (*store)(PetscInt ncells, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal scale[], const Single x[], PetscScalar y[]);
  /* The largest modulus of each species, in PETSc's order */
  void (*largest)(PetscInt ncells, int nspecies, const PetscScalar x[], PetscReal largest[]);
  PetscInt (*countNonzeros)(PetscInt n, const PetscScalar x[]);
} CellLoops;

PETSC_INTERN const CellLoops *CellLoopsPortable(void);
PETSC_INTERN const CellLoops *CellLoopsAVX2(void);
PETSC_INTERN const CellLoops *CellLoopsAVX512(void);
PETSC_INTERN PetscErrorCode   CellLoopsSelect(const CellLoops **);

PETSC_INTERN PetscErrorCode StripsCreate(PetscInt, const int32_t[], const int32_t[], int32_t[], Strips *);
PETSC_INTERN PetscErrorCode StripsDestroy(Strips *);
PETSC_INTERN void           StripsShareValues(Strips *, PetscInt, const Single[]);
