/* M^-1 A as small diagonal blocks. They are found from the values, since the matrices of a DM also store the zeros of the stencil. */
#pragma once

#include "phi/phiimpl.h"

typedef struct {
  PetscInt64   version; /* of the operator that they belong to */
  PetscBool    found;   /* on every rank */
  PetscInt     bs, n;
  PetscReal    largest; /* bs on any rank */
  PetscScalar *value;   /* each block by rows */
} Blocks;

PETSC_INTERN PetscErrorCode BlocksUpdate(PhiSolver, PetscInt, const Mat[], Blocks *);
