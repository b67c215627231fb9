#pragma once

#include <tsimexp.h>

/* A number that defines the problem: it is printed, stored in output files, and must match on a restart */
typedef struct {
  const char *name;
  PetscReal   value;
} TutorialParameter;

/* Runs TSSolve() on a TS with a DMDA, with progress, HDF5 output and restart, and prints the summary */
PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[]);
