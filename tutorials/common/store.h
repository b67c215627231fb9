#pragma once

/* The HDF5 format of docs/file-format.md, which time series and checkpoints share */

#include "run.h"

#define STORE_FORMAT_NAME    "tsimexp"
#define STORE_FORMAT_VERSION 1
#define STORE_SCALAR_TYPE    (PetscDefined(USE_COMPLEX) ? "complex" : "real")
#define STORE_AXIS           "/mesh/%c"
#define STORE_FRAME          "/frames/%" PetscInt_FMT
#define STORE_FIELD          "field%" PetscInt_FMT
#define STORE_NAME_LENGTH    64

PetscErrorCode StoreCreate(const Run *, const char[], PetscViewer *);
PetscErrorCode StoreAppendSteps(const Run *, PetscViewer, PetscInt, const PetscReal[], const PetscReal[]);
PetscErrorCode StoreAppendFrame(const Run *, PetscViewer, PetscInt, const Frame *);
PetscErrorCode StoreLoadLastFrame(const Run *, const char[], Frame *);
FileKind       StoreIdentify(const char[]); /* not collective */

#if PetscDefined(HAVE_HDF5)
  #include <petscviewerhdf5.h>

  #define STORE_REAL (PetscDefined(USE_REAL_SINGLE) ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE)

  /* An HDF5 function fails with a negative result */
  #define StoreCall(call) PetscCheck((call) >= 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "HDF5 failed in %s", #call)

/* A vector for one field, which PETSc's viewer stores with the shape of the mesh */
static inline PetscErrorCode StoreCreateFieldVec(const Run *run, Vec *field)
{
  DM da;

  PetscFunctionBeginUser;
  PetscCall(DMDACreateCompatibleDMDA(run->da, 1, &da));
  PetscCall(DMCreateGlobalVector(da, field));
  PetscCall(DMDestroy(&da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Format version 1 has no axis for the one field of a dataset and no loss of precision, whatever the -viewer_hdf5_ options say */
static inline PetscErrorCode StoreOpen(const Run *run, const char path[], PetscFileMode mode, PetscViewer *viewer)
{
  PetscFunctionBeginUser;
  PetscCall(PetscViewerHDF5Open(run->comm, path, mode, viewer));
  PetscCall(PetscViewerHDF5SetBaseDimension2(*viewer, PETSC_FALSE));
  PetscCall(PetscViewerHDF5SetSPOutput(*viewer, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif
