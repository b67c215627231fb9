/* What we need to know about a matrix, and PETSc does not tell */
#pragma once

#include "sys/sys.h"

PETSC_INTERN PetscErrorCode MatGetPatternHash(Mat, uint64_t *);
PETSC_INTERN PetscErrorCode MatMultMagnitude(Mat, Vec, Vec);
