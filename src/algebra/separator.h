/* A first look at the cost of a factorisation, which takes about three products and no copy of the matrix */
#pragma once

#include "sys/sys.h"

PETSC_INTERN PetscErrorCode SeparatorOperations(PetscInt, const Mat[], PetscReal *);
