/* An order of elimination with little fill, and what it will cost if the pivots stay on the diagonal */
#pragma once

#include "algebra/entries.h"

typedef struct {
  PetscReal fill;       /* the entries of L and U */
  PetscReal operations; /* the multiplications in a factorisation */
} Elimination;

PETSC_INTERN PetscErrorCode OrderingFind(const Entries *, PetscInt, PetscInt, PetscReal, PetscInt[], Elimination *);
