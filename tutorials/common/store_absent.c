/* Lets the tutorials link with a PETSc that has no HDF5 */
#include "store.h"

#if !PetscDefined(HAVE_HDF5)
static PetscErrorCode Refuse(const Run *run)
{
  PetscFunctionBeginUser;
  SETERRQ(run->comm, PETSC_ERR_SUP, "-output, -checkpoint and -restart need HDF5: configure PETSc with --download-hdf5, or use -save_final");
}

PetscErrorCode StoreCreate(const Run *run, const char path[], PetscViewer *viewer)
{
  return Refuse(run);
}

PetscErrorCode StoreAppendSteps(const Run *run, PetscViewer viewer, PetscInt n, const PetscReal times[], const PetscReal sizes[])
{
  return Refuse(run);
}

PetscErrorCode StoreAppendFrame(const Run *run, PetscViewer viewer, PetscInt index, const Frame *frame)
{
  return Refuse(run);
}

PetscErrorCode StoreLoadLastFrame(const Run *run, const char path[], Frame *frame)
{
  return Refuse(run);
}

FileKind StoreIdentify(const char path[])
{
  return FILE_FOREIGN;
}
#endif
