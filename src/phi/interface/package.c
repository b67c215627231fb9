#include "phi/phiimpl.h"

PetscClassId  PHISOLVER_CLASSID;
PetscLogEvent PHI_Solve, PHI_SetUp, PHI_Product, PHI_Dense, PHI_Precondition;

static const char *const reasonNames[]             = {"DIVERGED_LINEAR_SOLVE", "DIVERGED_NANORINF", "DIVERGED_BREAKDOWN", "DIVERGED_ITS", "CONVERGED_ITERATING", "CONVERGED_TOL", "CONVERGED_DIRECT"};
const char *const *const PhiSolverConvergedReasons = reasonNames - PHI_DIVERGED_LINEAR_SOLVE;

static PetscBool initialized = PETSC_FALSE;

/*@C
  PhiSolverFinalizePackage - Forgets the `PhiSolver` class; `PetscFinalize()` calls it

  Not Collective

  Level: developer

.seealso: `PhiSolverInitializePackage()`
@*/
PetscErrorCode PhiSolverFinalizePackage(void)
{
  PetscFunctionBegin;
  initialized = PETSC_FALSE;
  PetscCall(PetscFunctionListDestroy(&PhiSolverList));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverInitializePackage - Registers the `PhiSolver` class, its types and its log events; `PhiSolverCreate()` calls it

  Not Collective

  Level: developer

.seealso: `PhiSolver`, `PhiSolverFinalizePackage()`
@*/
PetscErrorCode PhiSolverInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RuntimeCheckPetsc());
  initialized = PETSC_TRUE;
  PetscCall(PetscClassIdRegister("Phi Solver", &PHISOLVER_CLASSID));
  PetscCall(PetscInfoProcessClass("phisolver", 1, &PHISOLVER_CLASSID));
  PetscCall(PetscLogEventRegister("PhiSolve", PHISOLVER_CLASSID, &PHI_Solve));
  PetscCall(PetscLogEventRegister("PhiSetUp", PHISOLVER_CLASSID, &PHI_SetUp));
  PetscCall(PetscLogEventRegister("PhiProduct", PHISOLVER_CLASSID, &PHI_Product));
  PetscCall(PetscLogEventRegister("PhiDense", PHISOLVER_CLASSID, &PHI_Dense));
  PetscCall(PetscLogEventRegister("PhiPrecondition", PHISOLVER_CLASSID, &PHI_Precondition));
  PetscCall(PhiSolverRegister(PHISOLVERAUTO, PhiMethodCreate_Auto));
  PetscCall(PhiSolverRegister(PHISOLVERKRYLOV, PhiMethodCreate_Krylov));
  PetscCall(PhiSolverRegister(PHISOLVERCHEBYSHEV, PhiMethodCreate_Chebyshev));
  PetscCall(PhiSolverRegister(PHISOLVERDAVIDSON, PhiMethodCreate_Davidson));
  PetscCall(PhiSolverRegister(PHISOLVERDIRECT, PhiMethodCreate_Direct));
  PetscCall(PhiSolverRegister(PHISOLVERINVERT, PhiMethodCreate_Invert));
  PetscCall(PhiSolverRegister(PHISOLVERPOINTWISE, PhiMethodCreate_Pointwise));
  PetscCall(PhiSolverRegister(PHISOLVERRATIONAL, PhiMethodCreate_Rational));
  PetscCall(PhiSolverRegister(PHISOLVERRATIONALLU, PhiMethodCreate_Rational));
  PetscCall(PhiSolverRegister(PHISOLVERRATIONALILU, PhiMethodCreate_Rational));
  PetscCall(PhiSolverRegister(PHISOLVERMFN, PhiMethodCreate_MFN));
  PetscCall(PetscRegisterFinalize(PhiSolverFinalizePackage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
