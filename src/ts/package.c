#include "ts/imexpimpl.h"
#include "linear/multigrid/multigrid.h"

PetscLogEvent IMEXP_Solve, IMEXP_Linearize, IMEXP_Estimate;

const char *const TSIMEXPLinearities[] = {"detect", "constant", "variable", "TSIMEXPLinearity", "TSIMEXP_LINEARITY_", NULL};

static PetscBool initialized = PETSC_FALSE;

/*@C
  TSIMEXPFinalizePackage - Frees the registered schemes; `PetscFinalize()` calls it

  Not Collective

  Level: developer

.seealso: `TSIMEXPInitializePackage()`
@*/
PetscErrorCode TSIMEXPFinalizePackage(void)
{
  PetscFunctionBegin;
  initialized = PETSC_FALSE;
  PetscCall(TableauDestroyAll());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  TSIMEXPInitializePackage - Makes the `TS` types of tsimexp known to PETSc

  Not Collective

  Level: beginner

  Note:
  A program that links the library calls this after `PetscInitialize()`, and before `TSSetType()` or `TSSetFromOptions()`.
  The option `-dll_append /path/to/libtsimexp.so` does the same for a program that does not.

.seealso: `TSHIMEXP`, `TSHIMEXP2J`, `TSIMEXPRegister()`, `TSIMEXPFinalizePackage()`
@*/
PetscErrorCode TSIMEXPInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiSolverInitializePackage());
  PetscCall(TSInitializePackage());
  initialized = PETSC_TRUE;
  PetscCall(PetscLogEventRegister("TSIMEXPSolve", TS_CLASSID, &IMEXP_Solve));
  PetscCall(PetscLogEventRegister("TSIMEXPLinearize", TS_CLASSID, &IMEXP_Linearize));
  PetscCall(PetscLogEventRegister("TSIMEXPEstimate", TS_CLASSID, &IMEXP_Estimate));
  PetscCall(TSRegister(TSHIMEXP, TSCreate_HIMEXP));
  PetscCall(TSRegister(TSSBDF2, TSCreate_SBDF2));
  PetscCall(PCRegister(PCCELLMG, PCCreate_CellMG));
  PetscCall(TableauRegisterAll());
  PetscCall(PetscRegisterFinalize(TSIMEXPFinalizePackage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What -dll_append calls */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_tsimexp(void);
PetscErrorCode              PetscDLLibraryRegister_tsimexp(void)
{
  PetscFunctionBegin;
  PetscCall(TSIMEXPInitializePackage());
  PetscFunctionReturn(PETSC_SUCCESS);
}
