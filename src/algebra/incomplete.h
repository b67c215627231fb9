/*
  An incomplete LU factorisation of this rank's diagonal block of S = M - gamma (A_1 + A_2 + ..), which drops by size.
  PETSc's ILU drops by position, and so keeps stored zeros and loses the strong couplings of a graded mesh or a fast reaction.
  No call is collective.
*/
#pragma once

#include "algebra/entries.h"
#include "algebra/factors.h"

typedef struct {
  Entries   entries;
  PetscInt  n, first;
  PetscInt *order, *position; /* row k is that of unknown order[k], and the inverse */
  PetscInt *slot;             /* the place of each entry in the matrix, or -1 */
  Rows      matrix;           /* each row starts with its diagonal */

  Factors   factors;    /* empty unless the last factorisation succeeded */
  PetscReal operations; /* the multiplications of the last factorisation */
} Incomplete;

PETSC_INTERN PetscErrorCode IncompleteRead(Incomplete *, Mat, PetscInt, const Mat[]);
PETSC_INTERN PetscErrorCode IncompleteFactor(Incomplete *, PetscReal, Vec, PetscReal, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode IncompleteRefactor(Incomplete *, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode IncompleteReset(Incomplete *);
