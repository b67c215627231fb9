/* The rational types are no phi-functions. They only tell himexp to use its three solves, and with which preconditioner. */
#include "phi/phiimpl.h"

static PetscErrorCode Check_Rational(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = "only the correction of himexp can do with it; use auto";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve_Rational(PhiSolver phi, void *data, const PhiProblem *problem)
{
  PetscFunctionBegin;
  phi->reason = PHI_DIVERGED_BREAKDOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Rational(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  *ops = (PhiMethodOps){.check = Check_Rational, .solve = Solve_Rational};
  PetscFunctionReturn(PETSC_SUCCESS);
}
