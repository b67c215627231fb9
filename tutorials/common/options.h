#pragma once

/* The checks of the options. PETSc passes over what it does not know, so a slip would solve another problem in silence. */

#include "tutorial.h"

#define COMPLAINT_LENGTH 1024

/* options_files.c: before PetscInitialize(), replaces each file on the command line that has another encoding or line end by a copy that PETSc can read */
void OptionsConvertFiles(int argc, char **argv);
/* Says why PETSc misreads one of the options files, or leaves the complaint empty. Not collective. */
PetscErrorCode OptionsFindBadFile(int argc, char **argv, char complaint[COMPLAINT_LENGTH]);

/* options_errors.c: until PetscFinalize(), an error that quotes the value of an option also names that option */
PetscErrorCode OptionsNameInErrors(void);

/* options.c: once the program and its TS have read their options */
PetscErrorCode OptionsCheck(MPI_Comm comm, PetscInt nparameters, const TutorialParameter parameters[]);

/* words.c: a text split at blanks outside double quotes */
typedef struct {
  int    n;
  char **word, *storage;
} Words;

PetscErrorCode WordsSplit(const char text[], Words *words);
PetscErrorCode WordsFromOptions(Words *words);
PetscErrorCode WordsReset(Words *words);
