/* The PETSc and SLEPc that we find at run time */
#include "sys/sys.h"
#include <slepcsys.h>

#define REBUILD "Rebuild tsimexp with the PETSC_DIR and PETSC_ARCH of the application"

/* We read PETSc's private structures, so any other build would give wrong answers or crash */
PetscErrorCode RuntimeCheckPetsc(void)
{
  /* Wide enough for integers of either size */
  union {
    PetscInt      value;
    unsigned char bytes[sizeof(PetscInt64)];
  } major, minor;
  size_t        intSize = sizeof(PetscInt64);
  PetscDataType scalar;
  PetscBool     found;

  PetscFunctionBegin;
  memset(&major, 0xff, sizeof(major));
  memset(&minor, 0, sizeof(minor));
  PetscCall(PetscGetVersionNumber(&major.value, &minor.value, NULL, NULL));
  if (major.bytes[intSize - 1] == 0xff) intSize /= 2;
  PetscCheck(intSize == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_LIB, "tsimexp was built for %d-bit indices, but this PETSc has %d-bit ones. " REBUILD, (int)(8 * sizeof(PetscInt)),
             (int)(8 * intSize));
  PetscCheck(major.value == PETSC_VERSION_MAJOR && minor.value == PETSC_VERSION_MINOR, PETSC_COMM_SELF, PETSC_ERR_LIB, "tsimexp was built for PETSc %d.%d, but this is PETSc %d.%d. " REBUILD,
             PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, (int)major.value, (int)minor.value);
  PetscCall(PetscDataTypeFromString("scalar", &scalar, &found));
  PetscCheck(found && scalar == PETSC_SCALAR, PETSC_COMM_SELF, PETSC_ERR_LIB,
             "tsimexp was built for another scalar type than that of this PETSc: real against complex, or another precision. " REBUILD);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application may have called SlepcFinalize() already. We skip that function, which disturbs PETSc's call stack. */
static PetscErrorCode ReleaseSlepc(void)
{
  SlepcInitializeCalled = PETSC_FALSE;
  return PETSC_SUCCESS;
}

/* Starts SLEPc at first use, since the application may never have heard of it */
PetscErrorCode RuntimeRequireSlepc(void)
{
  PetscFunctionBegin;
  if (SlepcInitializeCalled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SlepcInitialize(NULL, NULL, NULL, NULL));
  PetscCall(PetscRegisterFinalize(ReleaseSlepc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
