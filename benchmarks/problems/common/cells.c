/* A square of cells that PCMG can coarsen */
#include "cells.h"
#include "implicit.h"

PetscErrorCode CellsCreate(MPI_Comm comm, PetscInt n, PetscInt nfields, const char *const names[], const PetscInt within[], const PetscInt between[], DM *dm)
{
  PetscBool aij;
  MatType   format;

  PetscFunctionBeginUser;
  PetscOptionsBegin(comm, NULL, "Mesh options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Cells in each direction", NULL, n, &n, NULL, 3));
  PetscOptionsEnd();
  PetscCall(DMDACreate2d(comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, nfields, 1, NULL, NULL, dm));
  PetscCall(DMDASetInterpolationType(*dm, DMDA_Q0));
  PetscCall(DMSetFromOptions(*dm));
  PetscCall(DMSetUp(*dm));
  for (PetscInt c = 0; c < nfields; c++) PetscCall(DMDASetFieldName(*dm, c, names[c]));
  PetscCall(DMGetMatType(*dm, &format));
  PetscCall(PetscStrcmp(format, MATAIJ, &aij));
  if (aij && nfields > 1) PetscCall(DMDASetBlockFills(*dm, within, between));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCMG restricts a residual by summing it, so the Jacobian on a coarse mesh is weighted by the fine cells in each of its own */
PetscErrorCode AssembleCellJacobian(TS ts, Mat A, Mat P)
{
  DM       dm;
  PetscInt level;

  PetscFunctionBeginUser;
  PetscCall(AssembleJacobian(A, P));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetCoarsenLevel(dm, &level));
  if (level) PetscCall(MatScale(P, PetscPowRealInt(4, level)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
