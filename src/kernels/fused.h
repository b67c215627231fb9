/*
  Products with a sum of matrices, fused with the vector operations around them.
  AIJ and BAIJ terms use the fast layout, and other terms MatMult(). The generic path uses PETSc's operations alone.
*/
#pragma once

#include "kernels/fastmat.h"
#include "kernels/loops.h"

#define FUSED_MAX_TERMS SWEEP_MAX_LAYOUTS

typedef struct {
  PetscBool tuned; /* false on the generic path */
  PetscInt  nterms;
  Mat       term[FUSED_MAX_TERMS];
  PetscBool isFast[FUSED_MAX_TERMS];
  FastMat   fast[FUSED_MAX_TERMS];
  Vec       work[3];

  ObjectStamp stamp[FUSED_MAX_TERMS];
  PetscBool   stale;   /* set it to have the next FusedSetUp() read the terms whatever their states say */
  PetscInt64  version; /* rises, on all ranks together, whenever the terms may have changed */

  /* The slices, those without remote entries first, so that they overlap the halo exchange */
  int32_t     *order;
  PetscInt     ninterior;
  PetscScalar *halo;

  PetscBool  allFast;  /* no MatMult() is needed */
  PetscReal  cost;     /* of a product, in passes over a vector */
  PetscReal  passes;   /* the work so far, in the same unit, and equal on all ranks */
  PetscReal  length;   /* of a vector on one rank, on average */
  PetscReal  callCost; /* the overhead of a call, in passes */
  PetscInt64 reductions;
} Fused;

/*
  r   = alpha rowScale o (A x) + sum_i c_i z_i,   stored in y
  sum = sumc_0 sum + sumc_1 r + sumc_2 x

  Any vector may be NULL. y may be z_0, but no other input.
  The results are laid out as those of a Sweep, and FusedReduce() must complete them.
  With a weight w, all norms and products are those of w o r, w o sum and w o d_i.
*/
typedef struct {
  Vec                x, rowScale, y, sum, weight;
  PetscScalar        alpha, sumc[3];
  PetscInt           nz, nd;
  const PetscScalar *c;
  const Vec         *z, *d;
} FusedPass;

PETSC_INTERN PetscErrorCode FusedSetUp(Fused *, PetscInt, const Mat[], Vec, PetscBool);
PETSC_INTERN PetscErrorCode FusedReset(Fused *);
PETSC_INTERN PetscBool      FusedIsBoundary(const Fused *, PetscInt);
PETSC_INTERN PetscErrorCode FusedRun(Fused *, const FusedPass *, PetscScalar[]);
PETSC_INTERN PetscErrorCode FusedReduce(Fused *, MPI_Comm, PetscInt, PetscScalar[]);
PETSC_INTERN PetscErrorCode FusedTransformAbout(PetscInt, const Vec[], PetscInt, PetscInt, const Vec[], const PetscReal[]);
PETSC_INTERN PetscErrorCode FusedTransform(PetscInt, const Vec[], PetscInt, const Vec[], const PetscReal[]);

/* Counts work, which must be equal on all ranks: passes over a vector, calls of PETSc or BLAS, and one rank's unvectorised flops */
static inline void FusedCount(Fused *op, PetscReal passes, PetscReal calls, PetscReal flops)
{
  if (op->length > 0) op->passes += passes + calls * op->callCost + flops / op->length;
}
