/* Where the application's functions are linearised, and how large each unknown is there */
#pragma once

#include <tsimexp.h>
#include <petscdm.h>
#include <petsc/private/tsimpl.h>
#include "kernels/matrix.h"
#include "sys/fingerprint.h"

#define SITE_NWORK 6

typedef struct {
  TS        ts;
  Vec       weight; /* the error weights, all positive, which the caller keeps up to date */
  Vec       u;      /* the point of linearisation */
  Vec       udot;   /* u' there, if F is not affine in it; else NULL, for zero */
  PetscReal t;
  PetscReal announcedTime; /* of the last stage that the application was told of */
  PetscBool isFarOff;      /* u is a poor guess, whose zeros say nothing of the unknowns' scales */
  Vec       zero, stage, work[SITE_NWORK];

  /* Who cannot do with any equation but M u' = f of index 1, and what would; NULL if there is no such limit */
  const char *client, *remedy;
} Site;

static inline Vec SiteVelocity(const Site *site)
{
  return site->udot ? site->udot : site->zero;
}

/* The size of the changes of u that probe a function, relative to each unknown's scale */
#define PROBE_SIZE PetscPowReal(PETSC_MACHINE_EPSILON, (PetscReal)0.25)
/* The same for a difference of second order, where it balances truncation and rounding */
#define DIFFERENCE_SIZE PetscPowReal(PETSC_MACHINE_EPSILON, (PetscReal)1 / 3)
/* The rounding of a function, relative to the sum of the sizes of its terms */
#define FUNCTION_ROUNDING (200 * PETSC_MACHINE_EPSILON)

PETSC_INTERN PetscErrorCode SiteSetUp(Site *, Vec);
PETSC_INTERN PetscErrorCode SiteReset(Site *);
PETSC_INTERN PetscErrorCode SiteMove(Site *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SiteSetVelocity(Site *, Vec);
PETSC_INTERN PetscErrorCode SiteRefuse(const Site *, const char[]);
PETSC_INTERN PetscErrorCode SiteBeginStage(Site *, PetscReal);
PETSC_INTERN PetscErrorCode SiteVisit(Site *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SiteGetUnits(const Site *, Vec, Vec);
PETSC_INTERN PetscErrorCode SiteGetScale(const Site *, Vec, Vec);
PETSC_INTERN PetscErrorCode SiteGetProbe(Vec, PetscInt, PetscReal, Vec);
PETSC_INTERN PetscErrorCode VecIsWithin(Vec, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode VecAddMagnitude(Vec, Vec);
