/* The coefficients of the multistep method. Times are in units of the step, with the last solution at 0 and the new one at 1. */
#pragma once

#include "ts/imexpimpl.h"

/* The defect is projected onto polynomials of this degree */
#define ADAMS_DEGREE 3

PETSC_INTERN void      LagrangeBasis(PetscInt, const PetscReal[], PetscReal, PetscReal[], PetscReal[]);
PETSC_INTERN void      ProjectLagrangeBasis(PetscInt, const PetscReal[], PetscInt, PetscReal[][ADAMS_DEGREE + 1]);
PETSC_INTERN PetscReal AdamsErrorConstant(PetscInt, const PetscReal[]);
