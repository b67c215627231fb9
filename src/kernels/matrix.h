/* What we need to know about a matrix, and PETSc does not tell */
#pragma once

#include "kernels/csr.h"

PETSC_INTERN PetscErrorCode MatGetPatternHash(Mat, uint64_t *);
PETSC_INTERN PetscErrorCode MatMultMagnitude(Mat, Vec, Vec);
PETSC_INTERN PetscErrorCode MatCreateFromView(Mat, const CSRView *, Mat *);
PETSC_INTERN PetscErrorCode MatCopyAsAIJ(Mat, Mat *);
