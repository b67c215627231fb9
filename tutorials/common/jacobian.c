#include "tutorial.h"

/* PCMG restricts a residual by summing it, so a coarse Jacobian is weighted by the relative volume of its cells */
PetscErrorCode TutorialAssembleJacobian(DM dm, Mat A, Mat P)
{
  PetscInt dim, level;

  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscCall(DMGetDimension(dm, &dim));
  PetscCall(DMGetCoarsenLevel(dm, &level));
  PetscCall(MatScale(P, PetscPowRealInt(2, dim * level)));
  if (A != P) { /* as with -snes_mf_operator */
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
