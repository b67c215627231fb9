/* What the kernels ask of the operating system. A wrong or missing answer costs only speed. */
#pragma once

#include "sys/sys.h"

PETSC_INTERN PetscInt CacheBytes(void);
PETSC_INTERN unsigned FlushSubnormals(void);
PETSC_INTERN void     RestoreSubnormals(unsigned);
