/* A very stiff second term of A that acts pointwise, and that the PC leaves out */
#pragma once

#include "phi/dense/blocks.h"

typedef struct {
  Blocks       blocks;
  PetscBool    isStiff;
  PetscScalar *inverse; /* of 1 - shift blocks */
} Reaction;

PETSC_INTERN PetscErrorCode ReactionSetUp(PhiSolver, Reaction *, PetscReal);
PETSC_INTERN PetscErrorCode ReactionSolve(PhiSolver, const Reaction *, Vec);
