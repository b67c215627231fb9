/*
  A direct solver for S = M - gamma (A_1 + A_2 + ..), from AIJ, BAIJ, SBAIJ or dense matrices. M may have zero rows.

    Factorization lu = {0};
    FactorizationAnalyze(&lu, M, nterms, terms, budget, &possible);   whenever the matrices may have changed: it copies their values
    FactorizationFactor(&lu, gamma, weight, &ok);                     for each gamma
    FactorizationSolve(&lu, b, x);
    FactorizationReset(&lu);

  If no entry joins two ranks, each factors its own rows and solves without communication. Otherwise each factors the whole matrix.
  All calls are collective, and all flags and costs are equal on all ranks.
*/
#pragma once

#include "algebra/entries.h"
#include "algebra/lu.h"

/* In the time of a pass over one entry: some ten seconds and a gigabyte on a 2D mesh. A larger one must be asked for by name. */
#define LARGEST_UNASKED_FACTORIZATION 3e10

/* Work is in passes over a vector, as Fused.passes counts them */
typedef struct {
  PetscReal factor, solve;
  PetscReal multiply; /* a residual; a refinement costs this and a solve */
  PetscReal memory;   /* in vectors */
} FactorizationCost;

typedef struct {
  FactorizationCost cost;     /* predicted by the analysis and corrected by each factorisation; after a refusal, `factor` is a low estimate */
  const char       *obstacle; /* why the last analysis found it impossible, or NULL */
  PetscBool         singularMass;
  PetscBool         factored;   /* for this gamma; an analysis that finds the same values keeps the factors */
  PetscBool         notFinite;  /* why the last factorisation failed */
  PetscReal         leastPivot; /* over M_ii, at most 1, and 1 for a singular M. It falls as gamma times a rate of growth rises, and is negative once that passes 1. */
  PetscReal         stiffness;  /* the largest |gamma A_ii / M_ii| where M_ii is not zero */
  PetscReal         gamma;
  PetscBool         maySkipPivots; /* set by a caller who takes a null space out of the results */

  MPI_Comm     comm;
  PetscMPIInt  ranks;
  PetscInt     size, localSize, localStart;
  PetscInt     first; /* the global number of the first row that this rank factors */
  PetscBool    gathered, ordered;
  Entries      local, all;
  PetscMPIInt *rowCounts, *rowOffsets, *entryCounts, *entryOffsets;
  PetscInt    *slot; /* of each entry in the matrix of the LU */
  PetscScalar *work;
  LU           lu;
} Factorization;

PETSC_INTERN PetscErrorCode FactorizationFindObstacle(Mat, PetscBool, PetscInt, const Mat[], const char **);
PETSC_INTERN PetscErrorCode FactorizationAnalyze(Factorization *, Mat, PetscInt, const Mat[], PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode FactorizationFactor(Factorization *, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode FactorizationSolve(Factorization *, Vec, Vec);
PETSC_INTERN PetscErrorCode FactorizationCorrect(Factorization *, Vec, Vec, Vec);
PETSC_INTERN PetscErrorCode FactorizationReset(Factorization *);
