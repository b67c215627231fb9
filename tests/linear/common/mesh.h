/* Matrices of diffusion, flow and reaction on the unit square or cube */
#pragma once

#include <tsimexp.h>
#include "../../phi/common/testing.h"

typedef enum {
  UNIFORM,
  JUMPS,       /* islands that conduct 1e6 times as well */
  ANISOTROPIC, /* 1000 to 1, along x in one half and along y in the other */
  ROUGH        /* random from cell to cell, over a factor of 100 */
} Medium;

typedef enum {
  NEUMANN,
  ELIMINATED,   /* Dirichlet values outside the unknowns */
  IDENTITY_ROWS /* for the first species; the others have Neumann values */
} Boundary;

typedef struct {
  PetscInt  dim, side, nspecies;
  Medium    medium;
  Boundary  boundary;
  PetscReal mass, diffusion, reaction; /* the factors of the three parts; the reactions conserve the sum of the species */
  PetscReal flow;                      /* the speed of a vortex, by upwind differences */
  PetscReal units;                     /* of the last species over the first, or 0 */
  PetscBool shuffled;                  /* each rank's cells come in a random order */
  PetscBool blocked;                   /* BAIJ */
  PetscBool lopsided;                  /* the first of several ranks owns nothing */
} Mesh;

/* mass I - diffusion Laplacian + ..., with the whole stencil stored even where it is zero. An existing matrix gets the new values. */
PetscErrorCode MeshAssemble(const Mesh *, Mat *);
/* Random entries of the species' sizes, and the inverses of these sizes; either may be NULL */
PetscErrorCode MeshVectors(const Mesh *, Vec, Vec);
/* |w (x - y)| / |w y| */
PetscErrorCode WeightedDistance(Vec, Vec, Vec, PetscReal *);
