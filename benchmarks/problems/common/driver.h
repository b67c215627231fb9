/* What every problem of the benchmark shares: its form, its defaults, and the timed solve */
#pragma once

#include <petscdmda.h>
#include <tsimexp.h>

#if PETSC_VERSION_LT(3, 19, 0) && !defined(PETSC_SUCCESS)
  #define PETSC_SUCCESS 0
#endif

typedef enum {
  FORM_SPLIT,    /* L in the IFunction and N in the RHSFunction */
  FORM_IMPLICIT, /* all in the IFunction, without which rosw leaves N' out of its Jacobian */
  FORM_EXPLICIT  /* all in the RHSFunction */
} Form;

/* -form split, implicit or explicit. The default is split, except for the explicit types, which refuse an IFunction. */
PetscErrorCode BenchmarkGetForm(Form *form);

/* Selects himexp, a first step and a final time to be met exactly, and lets the command line override them */
PetscErrorCode BenchmarkSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time);

/* Times TSSolve(), and prints one "name: value" a line. -save_final writes the result, and -reference prints its distance from such a file. */
PetscErrorCode BenchmarkSolve(TS ts, Vec u);
