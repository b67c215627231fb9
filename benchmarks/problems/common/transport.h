#pragma once

#include "reaction_diffusion.h"

/*
  u_t + div(a u) = div(kappa grad(u)) + reaction(u) on the unit square, by central finite volumes on a tensor-product mesh.
  Every species has the same transport, which is the L of the split form.
*/
typedef struct {
  PetscInt           mesh;         /* cells in each direction, unless -mesh says otherwise */
  PetscReal          stretching;   /* how many times wider the cells are in the middle than at the walls */
  PetscBool          absorbing;    /* u = 0 on the walls, or else no flux through them */
  PetscReal          kappa, speed; /* a is one vortex that fills the square, with this largest speed */
  PetscReal          contrast;     /* if above 1, kappa is the largest diffusivity, and falls by this factor in irregular patches */
  PetscInt           nspecies;
  const char *const *names;
  const PetscInt    *coupled; /* the pattern of the reaction's Jacobian, row-major and with its diagonal */
  void (*initial)(const void *ctx, const PetscReal x[2], PetscScalar u[]);
  ReactionFn *reaction;
  ReactionFn *reaction_jacobian;
  const void *ctx;
} Transport;

/* Creates a TS with its DMDA, in the form that -form asks for, and the initial state. The problem must outlive the TS. */
PetscErrorCode TransportCreateTS(MPI_Comm comm, Transport *problem, TS *ts, Vec *u);
