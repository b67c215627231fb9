/*
  Memory for long arrays, cut from large blocks that the system may back with huge pages. Touching fresh memory page by page
  costs as much as tens of passes over it, which is most of a run with few steps. Each array starts on a cache line, and is not initialised.
*/
#pragma once

#include "sys/sys.h"

PETSC_INTERN PetscErrorCode ArenaAllocate(size_t, void *);
PETSC_INTERN PetscErrorCode ArenaRelease(void *);
PETSC_INTERN PetscErrorCode ArenaGiveTo(PetscObject, const char[], void *);

/* As PetscMalloc1() and PetscFree() */
#define ArenaMalloc(count, result) ArenaAllocate((size_t)(count) * sizeof(**(result)), result)
#define ArenaFree(pointer)         ArenaRelease(&(pointer))
