#pragma once

#include "driver.h"

/* Assembles P, and A if that is another, matrix-free, operator */
PetscErrorCode AssembleJacobian(Mat A, Mat P);

/* BenchmarkGetForm() and BenchmarkSetFromOptions() for M u' = f(u), where M is not the identity */
PetscErrorCode ImplicitGetForm(Form *form);
PetscErrorCode ImplicitSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time);
