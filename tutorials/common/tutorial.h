#pragma once

/* What the tutorials share that has nothing to do with the integrator: checks of their options, output, restart and progress */

#include <petscdmda.h>
#include <tsimexp.h>

#if PETSC_VERSION_LT(3, 19, 0) && !defined(PETSC_SUCCESS)
  #define PETSC_SUCCESS 0
#endif

/* PetscInitialize(), which also refuses options that PETSc would misread, and has PetscFinalize() name those that were not used */
PetscErrorCode TutorialInitialize(int *argc, char ***argv, const char help[]);

/* A number that defines the problem, named like its option: it is printed, stored in output files, and must match on a restart */
typedef struct {
  const char *name;
  PetscReal   value;
} TutorialParameter;

/* These two stand around the TSSolve() of a TS with a DMDA. The first reads -restart and sets the monitors; the second writes the last files and prints the summary. */
typedef struct TutorialRun TutorialRun;

PetscErrorCode TutorialBeginRun(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[], TutorialRun **handle);
PetscErrorCode TutorialEndRun(TutorialRun **handle);

/* The two, with the TSSolve() between them */
PetscErrorCode TutorialSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[]);

/* Ends a Jacobian callback of finite differences: assembles both matrices, and scales P on the coarse meshes of -pc_type mg */
PetscErrorCode TutorialAssembleJacobian(DM dm, Mat A, Mat P);
