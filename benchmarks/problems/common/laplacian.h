#pragma once

#include "driver.h"

/* L = D Laplacian on a DMDA over the unit square or cube, with a diffusivity for each field. A DMDA that is not periodic has cell centres and zero Neumann values. */

/* result = y + scale L u */
PetscErrorCode LaplacianMultAdd(DM dm, const PetscReal diffusivity[], PetscReal scale, Vec u, Vec y, Vec result);

/* A = weight (shift I - L), for a matrix with the pattern of DMCreateMatrix(): by MatSetValues(), or from a stored L */
PetscErrorCode LaplacianSetValues(DM dm, const PetscReal diffusivity[], PetscReal weight, PetscReal shift, Mat A);
PetscErrorCode LaplacianFormShifted(DM dm, const PetscReal diffusivity[], PetscReal weight, PetscReal shift, Mat A);
