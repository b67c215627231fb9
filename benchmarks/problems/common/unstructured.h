#pragma once

#include "common/tutorial.h"

/* TutorialSolve() for a TS without a DMDA, and a state with PETSc's default layout: the summary, -reference and -save_final */
PetscErrorCode UnstructuredSolve(TS ts, Vec u, const char problem[], PetscInt nparameters, const TutorialParameter parameters[]);
