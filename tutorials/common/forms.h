#pragma once

/* -form, for comparing with those of PETSc's types that want the whole equation on one side */

#include "tutorial.h"

typedef enum {
  TUTORIAL_FORM_SPLIT,    /* L in the IFunction and N in the RHSFunction */
  TUTORIAL_FORM_IMPLICIT, /* all in the IFunction, without which rosw leaves N' out of its Jacobian */
  TUTORIAL_FORM_EXPLICIT  /* all in the RHSFunction */
} TutorialForm;

/* The default is split, except for the explicit types, which refuse an IFunction */
PetscErrorCode TutorialGetForm(TutorialForm *form);

/* The callbacks of u' - L u = N(t,u). Without an rhsjacobian, N' is left out of the implicit form's Jacobian. */
typedef struct {
  PetscErrorCode (*ifunction)(TS, PetscReal, Vec, Vec, Vec, void *);
  PetscErrorCode (*ijacobian)(TS, PetscReal, Vec, Vec, PetscReal, Mat, Mat, void *);
  PetscErrorCode (*rhsfunction)(TS, PetscReal, Vec, Vec, void *);
  PetscErrorCode (*rhsjacobian)(TS, PetscReal, Vec, Mat, Mat, void *);
  void *ctx;
} TutorialSplit;

/* Sets callbacks that add up the two sides, in the implicit or the explicit form. The TS has its DM, and the split must outlive it. */
PetscErrorCode TutorialSetUnsplit(TS ts, TutorialForm form, TutorialSplit *split);
