/*
  An approximate inverse of S = alpha M - gamma (A_0 + A_1) in single precision: aggregation multigrid over cells of a few species,
  as deep as gamma needs, with Chebyshev smoothing on the cells' blocks. Calls are collective unless they say otherwise.

    MultigridCreate(), MultigridRefusal()
    MultigridSetOperators()      whenever a matrix has changed, and then
    MultigridSetCoefficients()   also for each new gamma
    MultigridSetWeights()        at any time after the operators
    MultigridLoad(), MultigridCycle(), MultigridMultiply(), MultigridCombine(), MultigridStore()

  Each of the three setters ends the life of the native vectors and of their addresses. The weights last until MultigridReset().
*/
#pragma once

#include <petscpc.h>
#include "kernels/cells.h"

typedef struct _n_Multigrid *Multigrid;
typedef Single              *MultigridVec;

typedef struct {
  PetscInt smoothingDegree; /* before and after a coarse correction */
  PetscInt coarsestDegree;  /* a level is the last if a polynomial up to this degree inverts it */
  PetscInt maxVisits;       /* of a level from the one above: 1 for V cycles, 2 for W cycles */
  PetscInt cellsPerRank;    /* coarse levels are gathered to keep about this many */
} MultigridSettings;

/* What the polynomial on the last level may leave of an error */
#define MULTIGRID_COARSEST_TOLERANCE 0.1

#define MULTIGRID_DEFAULTS ((MultigridSettings){2, 8, 2, 1000})

enum {
  MULTIGRID_M,
  MULTIGRID_A0,
  MULTIGRID_A1,
  MULTIGRID_TERMS
};

/* Equal on all ranks. Only a ready multigrid may cycle. */
typedef enum {
  MULTIGRID_READY,
  MULTIGRID_SINGULAR, /* a cell's block has a zero pivot; rows are not exchanged */
  MULTIGRID_NOT_FINITE
} MultigridStatus;

typedef struct {
  PetscReal ofBlocks, ofMesh; /* bounds on how S magnifies rounding: by fast reactions in what they conserve, and by diffusion in smooth modes */
} MultigridCondition;

/* Equations and unknowns have units of their own, so native vectors of the two kinds must not be added */
typedef enum {
  MULTIGRID_RESIDUAL,
  MULTIGRID_SOLUTION
} MultigridKind;

/* A cell has as many species as the largest of the matrices' block sizes and the one given, which may be that of a vector */
PETSC_INTERN PetscErrorCode MultigridCreate(MPI_Comm, PetscInt blockSize, const MultigridSettings *, Multigrid *);
PETSC_INTERN PetscErrorCode MultigridDestroy(Multigrid *);
PETSC_INTERN PetscErrorCode MultigridView(Multigrid, PetscViewer);
/* Forgets the operators and the weights */
PETSC_INTERN PetscErrorCode MultigridReset(Multigrid);

/* The terms are M, or NULL for the identity; A_0; and A_1 or NULL. The refusal names cause and remedy, or is NULL. Not collective, yet equal on all ranks. */
PETSC_INTERN PetscErrorCode MultigridRefusal(Multigrid, const Mat[MULTIGRID_TERMS], const char **);
/*
  Copies the terms that have changed in values or pattern, which all ranks must name alike; the first call copies all. The others may be read again,
  so they must still hold their values. The aggregates stay unless new cells or species meet, or flow comes or goes.
*/
PETSC_INTERN PetscErrorCode MultigridSetOperators(Multigrid, const Mat[MULTIGRID_TERMS], const PetscBool changed[MULTIGRID_TERMS]);
/* For when the couplings have changed so much that cycles contract badly. MultigridSetCoefficients() must follow. */
PETSC_INTERN PetscErrorCode MultigridForgetAggregates(Multigrid);
PETSC_INTERN PetscErrorCode MultigridSetCoefficients(Multigrid, PetscReal alpha, PetscReal gamma, MultigridStatus *);
/* Of a cycle and of a product, in passes over a Vec. Not collective, yet equal on all ranks. */
PETSC_INTERN PetscErrorCode MultigridGetCosts(Multigrid, PetscReal *cycle, PetscReal *product);
/* Not collective, yet equal on all ranks */
PETSC_INTERN PetscErrorCode MultigridGetCondition(Multigrid, MultigridCondition *);

/* They also choose the species' units, so that a vector whose weighted size is within 1e12 of 1 needs no scale. The status is that of S in those units. */
PETSC_INTERN PetscErrorCode MultigridSetWeights(Multigrid, Vec, MultigridStatus *);
/* The power of two that brings the largest entry near 1 in MultigridLoad() */
PETSC_INTERN PetscErrorCode MultigridGetLoadScale(Multigrid, MultigridKind, Vec, PetscReal *);
/* The i-th vector of a pool that grows on demand; y = scale x in either direction. Not collective. */
PETSC_INTERN PetscErrorCode MultigridGetVec(Multigrid, PetscInt i, MultigridVec *);
PETSC_INTERN PetscErrorCode MultigridLoad(Multigrid, MultigridKind, PetscReal scale, Vec x, MultigridVec y);
PETSC_INTERN PetscErrorCode MultigridStore(Multigrid, MultigridKind, PetscReal scale, MultigridVec x, Vec y);
/* A solution whose weighted entries lie irregularly between 1 and 2. Not collective. */
PETSC_INTERN PetscErrorCode MultigridSetProbe(Multigrid, MultigridVec);

/* The solution z of one cycle on the residual r, and the residual y = S x. Neither works in place, or has a reduction. */
PETSC_INTERN PetscErrorCode MultigridCycle(Multigrid, MultigridVec r, MultigridVec z);
PETSC_INTERN PetscErrorCode MultigridMultiply(Multigrid, MultigridVec x, MultigridVec y);
/*
  y = sum_i c_i z_i, where y may be NULL or one of the z. Unless they are NULL, the 1 + nd results are this rank's parts of |w y|^2
  and of each (w d_i)^H (w y), for solutions and with the weights w. A d that is y has its new values. Not collective.
*/
PETSC_INTERN PetscErrorCode MultigridCombine(Multigrid, PetscInt nz, const PetscScalar c[], const MultigridVec z[], MultigridVec y, PetscInt nd, const MultigridVec d[], PetscScalar results[]);

/* The type of the PC of a TS, while that is open to PCCELLMG as its default */
#define PC_UNUSED_DEFAULT "default"

PETSC_INTERN PetscErrorCode PCCreate_CellMG(PC);
PETSC_INTERN PetscErrorCode PCCellMGTakes(Mat, PetscBool *);
/* Of an application, in passes; 0 unless the PC is of this type and set up */
PETSC_INTERN PetscErrorCode PCCellMGGetCost(PC, PetscReal *);
/* What the options have set for a PC, of any type */
PETSC_INTERN PetscErrorCode PCCellMGGetSettings(PC, MultigridSettings *);
