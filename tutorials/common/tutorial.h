#pragma once

#include <petscdmda.h>
#include <tsimexp.h>

#if PETSC_VERSION_LT(3, 19, 0) && !defined(PETSC_SUCCESS)
  #define PETSC_SUCCESS 0
#endif

/* A number that defines the problem: it is printed, stored in output files, and must match on a restart */
typedef struct {
  const char *name;
  PetscReal   value;
} TutorialParameter;

/* Runs TSSolve() on a TS with a DMDA, with progress, HDF5 output and restart, and prints the summary */
PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[]);
