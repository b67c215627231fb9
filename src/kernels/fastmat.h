/* A private copy of a parallel AIJ or BAIJ matrix: the local block in the fast layout, and the coupling to other ranks */
#pragma once

#include "kernels/layout.h"

typedef struct {
  uint64_t     pattern; /* its hash on this rank */
  PetscInt64   version; /* counts the copies of the values, and survives a reset */
  Layout       local;
  PetscInt     nremote; /* entries in the columns of other ranks, by rows */
  PetscInt    *remoteRow, *remoteColumn, *remoteSource;
  PetscScalar *remoteValue;
  VecScatter   scatter;
  Vec          ghosts;
  char        *isBoundary; /* for each slice: it reads entries of other ranks, or they read its */

  /* The same on all ranks */
  PetscBool coupled; /* some remote entry is not zero */
  PetscReal norm;    /* bounds the largest absolute row sum; PETSC_MAX_REAL if an entry is not finite */
  PetscReal cost;    /* of a product, in passes over a vector */
  PetscReal gathers; /* for a row */
  PetscReal entries; /* that PETSc stores for a row */
  PetscBool wide;    /* some local nonzero is too far from the diagonal for a small block */
} FastMat;

/* What ranks agree on, by their maximum */
enum {
  FACT_NORM,
  FACT_COUPLED,
  FACT_COST,
  FACT_GATHERS,
  FACT_ENTRIES,
  FACT_WIDE,
  FACT_CHANGED,
  FACT_UNREAD,
  FASTMAT_FACTS
};

PETSC_INTERN PetscErrorCode FastMatTryValues(FastMat *, Mat, PetscReal[]);
PETSC_INTERN void           FastMatAccept(FastMat *, const PetscReal[]);
PETSC_INTERN PetscErrorCode FastMatUpdate(FastMat *, Mat, PetscBool *);
PETSC_INTERN PetscErrorCode FastMatAddRemoteProduct(const FastMat *, PetscScalar[]);
PETSC_INTERN PetscErrorCode FastMatReset(FastMat *);
