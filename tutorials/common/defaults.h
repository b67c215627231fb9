#pragma once

#include "tutorial.h"

/* Selects himexp, a first step and a final time to be met exactly, and lets the command line override them */
PetscErrorCode TutorialSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time);
