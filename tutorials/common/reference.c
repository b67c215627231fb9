/* -save_final and -reference: a state as a PETSc binary Vec, which a DMDA stores in natural ordering */
#include "run.h"

static PetscErrorCode OpenBinary(MPI_Comm comm, const char path[], PetscFileMode mode, PetscViewer *viewer)
{
  PetscFunctionBeginUser;
  PetscCall(PetscViewerCreate(comm, viewer));
  PetscCall(PetscViewerSetType(*viewer, PETSCVIEWERBINARY));
  PetscCall(PetscViewerBinarySkipInfo(*viewer));
  PetscCall(PetscViewerFileSetMode(*viewer, mode));
  PetscCall(PetscViewerFileSetName(*viewer, path));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceSave(const Run *run, const char path[], Vec u)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(OpenBinary(run->comm, path, FILE_MODE_WRITE, &viewer));
  PetscCall(VecView(u, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceLoad(const Run *run, const char path[], Vec *reference)
{
  const PetscInt unknowns  = run->mesh[0] * run->mesh[1] * run->mesh[2] * run->nfields;
  PetscInt       header[2] = {0, 0};
  PetscInt64     bytes     = 0;
  PetscViewer    viewer;

  PetscFunctionBeginUser;
  PetscCall(FileCheckReadable(run, "-reference", path, &bytes));
  PetscCall(OpenBinary(run->comm, path, FILE_MODE_READ, &viewer));
  if (bytes >= (PetscInt64)sizeof(header)) PetscCall(PetscViewerBinaryRead(viewer, header, 2, NULL, PETSC_INT));
  PetscCheck(header[0] == VEC_FILE_CLASSID, run->comm, PETSC_ERR_FILE_UNEXPECTED, "%s is not a PETSc binary Vec with this PETSc's index size. Write it with -save_final", path);
  PetscCheck(header[1] == unknowns, run->comm, PETSC_ERR_FILE_UNEXPECTED, "%s has %" PetscInt_FMT " unknowns and this run has %" PetscInt_FMT ". Use the same problem and mesh for both", path,
             header[1], unknowns);
  PetscCheck(bytes == (PetscInt64)(sizeof(header) + unknowns * sizeof(PetscScalar)), run->comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s is truncated or has another scalar type. Write it again with -save_final", path);
  PetscCall(PetscViewerBinarySetSkipHeader(viewer, PETSC_TRUE));
  PetscCall(DMCreateGlobalVector(run->da, reference));
  PetscCall(VecLoad(*reference, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Overwrites the reference */
PetscErrorCode ReferencePrintError(const Run *run, Vec u, Vec reference)
{
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(reference, -1, u));
  PetscCall(VecNorm(reference, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(run->comm, "error: %.6e\n", (double)error));
  PetscFunctionReturn(PETSC_SUCCESS);
}
