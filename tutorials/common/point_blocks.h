#pragma once

#include "tutorial.h"

/* Fast writes to the diagonal blocks of a matrix with the pattern of DMCreateMatrix(). MatSetValues() and MatShift() search each row and assemble again, which costs more than a whole linear solve here. */

/* A = the block-diagonal matrix with the given row-major blocks, one for each owned point */
PetscErrorCode PointBlocksSet(DM dm, const PetscScalar blocks[], Mat A);

/* A += shift I, right after another change of A: only that one tells a parallel matrix that its values are new */
PetscErrorCode PointBlocksShift(DM dm, PetscScalar shift, Mat A);
