#pragma once

#include "driver.h"

#define MAX_SPECIES 3

/* Evaluates a reaction, or its Jacobian (one row-major block a point), at n points with interlaced species */
typedef void ReactionFn(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT result);

/* u_t = D Laplacian(u) + reaction(u) on a square or cube of side 1, by second-order differences */
typedef struct {
  PetscInt  dim;
  PetscInt  mesh;     /* points in each direction, unless -mesh or -da_grid_x and its kin say otherwise */
  PetscBool periodic; /* periodic with nodes from -1/2 on, or else zero Neumann values with cell centres in [0,1] */
  PetscInt  nspecies;
  PetscReal diffusivity[MAX_SPECIES];
  void (*initial)(const void *ctx, const PetscReal x[3], PetscScalar u[]);
  ReactionFn *reaction;
  ReactionFn *reaction_jacobian;
  const void *ctx;
  PetscBool   set_values; /* -set_values: each Jacobian is assembled by MatSetValues(), as most applications do, and not written to the array of values */
} ReactionDiffusion;

/* Creates a TS with its DMDA, the diffusion as the IFunction and the reaction as the RHSFunction unless -form says otherwise, and the initial state. The problem must outlive the TS. */
PetscErrorCode ReactionDiffusionCreateTS(MPI_Comm comm, ReactionDiffusion *problem, TS *ts, Vec *u);
