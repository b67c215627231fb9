#pragma once

/* The parts of TutorialSolve() */

#include "tutorial.h"

/* What is being solved */
typedef struct {
  MPI_Comm                 comm;
  TS                       ts;
  DM                       da;
  const char              *problem;
  PetscInt                 nparameters;
  const TutorialParameter *parameters;
  PetscInt                 dim, mesh[3], nfields;
} Run;

#define FIELD_NAME_LENGTH 128

/* summary.c */
PetscErrorCode RunGetFieldName(const Run *, PetscInt, char[FIELD_NAME_LENGTH]);
PetscErrorCode SummaryPrint(const Run *, Vec, PetscLogDouble);

/* reference.c */
PetscErrorCode ReferenceSave(const Run *, const char[], Vec);
PetscErrorCode ReferenceLoad(const Run *, const char[], Vec *);
PetscErrorCode ReferencePrintError(const Run *, Vec, Vec);

/* files.c: rank 0 acts, and every rank gets the error */
PetscErrorCode FileCheckWritable(MPI_Comm, const char[], const char[]);
PetscErrorCode FileCheckReadable(MPI_Comm, const char[], const char[], PetscInt64 *);
