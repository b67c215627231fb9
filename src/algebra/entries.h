/* The entries of M and of the terms of A as one list, without those that have been zero so far */
#pragma once

#include "sys/sys.h"

typedef struct {
  PetscInt row, column;
  PetscInt isMass;
} EntryPlace;

typedef struct {
  PetscInt     n, capacity;
  EntryPlace  *place; /* one place may occur several times */
  PetscScalar *value;
} Entries;

typedef enum {
  ENTRIES_SAME,
  ENTRIES_NEW_VALUES,
  ENTRIES_NEW_PLACES
} EntriesChange;

PETSC_INTERN PetscErrorCode EntriesCanRead(Mat, PetscBool *);
PETSC_INTERN PetscErrorCode EntriesRead(Entries *, Mat, PetscInt, const Mat[], EntriesChange *);
PETSC_INTERN PetscErrorCode EntriesReserve(Entries *, PetscInt);
PETSC_INTERN PetscErrorCode EntriesReset(Entries *);
PETSC_INTERN void           EntriesMultiplyExactly(const Entries *, PetscInt, PetscInt, const PetscScalar[], PetscScalar[], PetscScalar[]);

/* The n rows and columns from `first` on. The mirror image of an SBAIJ entry may lie in another rank's row. */
static inline PetscBool EntryIsAmong(EntryPlace place, PetscInt first, PetscInt n)
{
  return (PetscBool)(PetscMin(place.row, place.column) >= first && PetscMax(place.row, place.column) < first + n);
}
