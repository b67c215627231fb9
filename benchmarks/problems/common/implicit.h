#pragma once

#include "common/defaults.h"

/* Assembles P, and A if that is another, matrix-free, operator */
PetscErrorCode AssembleJacobian(Mat A, Mat P);

/* TutorialGetForm() and TutorialSetFromOptions() for M u' = f(u), where M is not the identity */
PetscErrorCode ImplicitGetForm(TutorialForm *form);
PetscErrorCode ImplicitSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time);
