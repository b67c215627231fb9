#pragma once

/*
  The IFunction u_t - D Laplacian(u) and its Jacobian, for any number of fields on the cell centres of the unit square or cube, with zero Neumann values.
  The context points to the PetscReal D. The Laplacian is assembled once, where schnakenberg.c applies its stencil at each call.
*/

#include "tutorial.h"

PetscErrorCode DiffusionIFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx);
PetscErrorCode DiffusionIJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx);
