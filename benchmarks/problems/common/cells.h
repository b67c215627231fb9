#pragma once

#include "driver.h"

/* A DMDA of n x n cells, unless -mesh says otherwise. The two row-major patterns say which fields meet within a cell, and between neighbours. */
PetscErrorCode CellsCreate(MPI_Comm comm, PetscInt n, PetscInt nfields, const char *const names[], const PetscInt within[], const PetscInt between[], DM *dm);

/* AssembleJacobian() for the TS's present DM, which may be a coarse one of multigrid */
PetscErrorCode AssembleCellJacobian(TS ts, Mat A, Mat P);
