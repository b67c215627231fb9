#pragma once

#include "phi/dense/dense.h"

#define KRYLOV_TAIL (PHISOLVER_MAX_INDEX + 1)

/*
  The relation Z V_m = V_(m+1) H for the operator Z of a substep.
  Basis vector j is (scale_j head_j, tail_j), with its head in the basis pool, and the tail scaled by tailWeight.
*/
typedef struct {
  PetscInt     capacity, ld; /* the most vectors, and one more */
  PetscScalar *H, *tail, *y, *c, *results;
  PetscReal   *scale, *headNorm; /* the scale of a zero head is 0 */
  Vec         *z;
  FN           fn;

  PetscInt  m, length; /* the columns of H so far, and the orthogonalisation length */
  PetscReal beta, tailWeight;
  PhiUnits  units;
  PetscInt  symmetry;  /* in how many steps H looked Hermitian; negative once it did not */
  PetscBool invariant; /* the basis spans an invariant subspace */
} Krylov;

PETSC_INTERN PetscErrorCode KrylovStart(PhiSolver, Krylov *, const PhiSubstep *);
PETSC_INTERN PetscErrorCode KrylovExtend(PhiSolver, Krylov *, const PhiSubstep *);
PETSC_INTERN PetscErrorCode KrylovCombine(PhiSolver, Krylov *, const PhiSubstep *, Vec, PetscReal *);
