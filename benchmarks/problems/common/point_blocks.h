#pragma once

#include "driver.h"

/*
  Fast additions to the diagonal blocks of a matrix with the pattern of DMCreateMatrix(). MatSetValues() and MatShift() search each row and assemble again,
  which can cost more than the linear solve. Call these right after MatCopy() or MatZeroEntries(): only that tells a parallel matrix that its values are new.
*/

/* A += scale B, where B is block diagonal with one row-major block for each owned point */
PetscErrorCode PointBlocksAdd(DM dm, PetscScalar scale, const PetscScalar blocks[], Mat A);

/* The same by MatSetValues() */
PetscErrorCode PointBlocksAddValues(DM dm, PetscScalar scale, const PetscScalar blocks[], Mat A);

/* A += shift I */
PetscErrorCode PointBlocksShift(DM dm, PetscScalar shift, Mat A);
