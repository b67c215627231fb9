/* The matrix of Newton's method for the constraints: the rows of M, and those of -J where M has none */
#pragma once

#include "split/mass.h"

typedef struct {
  KSP         ksp; /* for the matrix with its rows and columns scaled */
  Combination jacobian, matrix;
  Mat         rows, scaled; /* shells, if a term has no entries */
  Vec         algebraic;    /* borrowed */
  Vec         rowScale, columnScale, work;
  PetscBool   current;
} Constraints;

PETSC_INTERN PetscErrorCode ConstraintsForm(Constraints *, const Mass *, const Terms *, Vec);
PETSC_INTERN PetscErrorCode ConstraintsSolve(Constraints *, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode ConstraintsCheckIndex(Constraints *, const Mass *, const Terms *, PetscBool *);
PETSC_INTERN PetscErrorCode ConstraintsReset(Constraints *);
