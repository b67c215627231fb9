#pragma once

#include "tutorial.h"

/* How a problem is handed to the TS */
typedef enum {
  TUTORIAL_FORM_SPLIT,    /* L in the IFunction and N in the RHSFunction */
  TUTORIAL_FORM_IMPLICIT, /* all in the IFunction, without which rosw leaves N' out of its Jacobian */
  TUTORIAL_FORM_EXPLICIT  /* all in the RHSFunction */
} TutorialForm;

/* -form split, implicit or explicit. The default is split, except for the explicit types, which refuse an IFunction. */
PetscErrorCode TutorialGetForm(TutorialForm *form);

/* Selects himexp, a first step and a final time to be met exactly, and lets the command line override them */
PetscErrorCode TutorialSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time);
