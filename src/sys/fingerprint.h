/* Tells by its values whether a matrix that the application can reach has changed, since several legal calls do not raise its state */
#pragma once

#include "sys/sys.h"

typedef struct {
  Vec probe, image, next;
} Fingerprint;

PETSC_INTERN PetscErrorCode FingerprintUpdate(Fingerprint *, Mat, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode FingerprintReset(Fingerprint *);
