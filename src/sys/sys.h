/* Small services that every layer uses */
#pragma once

#include <petscmat.h>
#include "sys/compat.h"

/* Of the entries that VecSetProbe() sets */
#define PROBE_MEAN 1.5

/* Tells one state of one object from any other */
typedef struct {
  PetscObjectId    id;
  PetscObjectState state;
} ObjectStamp;

PETSC_INTERN PetscErrorCode ObjectStampUpdate(ObjectStamp *, PetscObject, PetscBool *);

PETSC_INTERN PetscErrorCode VecIsPlain(Vec, PetscBool *);
PETSC_INTERN PetscErrorCode VecDuplicateAligned(Vec, Vec *);
PETSC_INTERN PetscErrorCode VecSetProbe(Vec, PetscInt);
PETSC_INTERN PetscErrorCode VecIsFinite(Vec, PetscBool *);
PETSC_INTERN PetscErrorCode VecCountZeros(Vec, Vec, PetscInt *);
PETSC_INTERN PetscErrorCode VecRelativeDistance(Vec, Vec, PetscReal *);

PETSC_INTERN PetscErrorCode RuntimeCheckPetsc(void);
PETSC_INTERN PetscErrorCode RuntimeRequireSlepc(void);
