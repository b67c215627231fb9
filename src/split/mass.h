/* M, as the IFunction has it */
#pragma once

#include "split/part.h"

typedef enum {
  MASS_IDENTITY,
  MASS_DIAGONAL,
  MASS_GENERAL
} MassKind;

typedef struct {
  Part       *part; /* the implicit one */
  MassKind    kind;
  Mat         M; /* NULL for the identity */
  Combination matrix;
  Vec         diagonal;
  Vec         algebraic; /* 1 on the zero rows and 0 elsewhere; NULL if there are none */
  PetscInt    nalgebraic;
  PetscBool   inJacobian;      /* the IJacobian has this very matrix */
  PetscBool   comparisonIsDue; /* see MassCompareWithJacobian() */

  /* M is dF/du' at the point of linearisation, and holds only there. With a transient variable C(u) it includes dC/du. */
  PetscBool     variable, transient;
  MatFDColoring coloring;
  Vec           increment, conserved[2];
  PetscReal     timeScale;

  /* Where M is differenced from F */
  Vec       base, baseValue, work, value;
  PetscReal baseTime;

  /* A u' in the scale of the unknowns, M times it, and |M| times it */
  Vec velocity, response, magnitude;
} Mass;

/* A factor on u' so large that the rest of F is lost to rounding; a power of 2 */
#define HUGE_VELOCITY PetscPowRealInt(PETSC_MACHINE_EPSILON, sizeof(PetscReal) > sizeof(float) ? -5 : -2)

/* mass.c */
PETSC_INTERN PetscErrorCode MassFind(Mass *, Part *, PetscBool *);
PETSC_INTERN PetscErrorCode MassIsUnchanged(Mass *, PetscReal, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode MassMultiply(const Mass *, Vec, Vec);
PETSC_INTERN PetscErrorCode MassCompareWithJacobian(Mass *);
PETSC_INTERN PetscErrorCode MassReset(Mass *);

/* varying.c */
PETSC_INTERN PetscErrorCode MassUpdate(Mass *, PetscReal, PetscBool *);

static inline void TermsAddMass(Terms *terms, PetscScalar c, const Mass *mass)
{
  if (mass->kind == MASS_GENERAL) TermsAdd(terms, c, mass->M);
  else terms->shift = c;
  terms->diagonal = mass->diagonal;
}
