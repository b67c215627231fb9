/*
  Turns whatever callbacks an application set, for F(t, u, u') = G(t, u), into

    M u' = f(t, u) = L u + N(t, u),   f = G(t, u) - F(t, u, 0),   J = L + N'.

  L may be any matrix, since N is defined by this equation and never evaluated by itself.
  A function with an `ok` argument clears it if the application returned a NaN or Inf, and leaves it alone otherwise.
*/
#pragma once

#include <tsimexp.h>
#include <petscdm.h>
#include <petsc/private/tsimpl.h>
#include "split/combination.h"

typedef enum {
  SOURCE_NONE, /* the application has no such function */
  SOURCE_CALLBACK,
  SOURCE_COLORING,
  SOURCE_MATRIX_FREE
} JacobianSource;

typedef enum {
  L_IS_IMPLICIT_PART,
  L_IS_JACOBIAN,
  L_IS_GIVEN
} SplitForm;

typedef enum {
  MASS_IDENTITY,
  MASS_DIAGONAL,
  MASS_GENERAL
} MassKind;

typedef struct _Split Split;

/* One part of f, which is -F(t, u, 0) or G(t, u) */
typedef struct {
  Split         *split;
  JacobianSource source;
  Vec            value; /* F or G, as last evaluated */
  Mat            J;     /* the derivative of this part of f */
  Combination    copy;  /* J, if we had to build it */

  /* What we hand to the Jacobian callback; a matrix-free part uses them only to precondition */
  Mat       A, B;
  PetscReal shift;

  /* Differencing */
  MatFDColoring coloring;
  Vec           base, baseValue, work;
  PetscReal     baseTime, baseNorm;
  PetscBool     patternChecked;

  /* J is kept while the function responds to a fixed change of u as it did when J was evaluated */
  PetscBool current, variable;
  PetscInt  misses, evaluations;
  Vec       direction, response;
  PetscReal responseNorm;
} Part;

typedef struct {
  MassKind    kind;
  Mat         M; /* NULL for the identity */
  Combination matrix;
  Vec         diagonal;
  Vec         algebraic; /* 1 on the zero rows and 0 elsewhere; NULL if there are none */
  PetscInt    nalgebraic;
  PetscBool   known;
  PetscBool   inJacobian; /* the IJacobian has this very matrix */

  /* Where M is differenced from F */
  Vec       base, baseValue, work;
  PetscReal baseTime;

  /* A u' of the problem's own size, and M times it, to notice a change */
  Vec       velocity, response;
  PetscReal responseNorm;
} Mass;

/* The matrix of Newton's method for the constraints: the rows of M, and those of -J where M has none */
typedef struct {
  KSP         ksp;
  Combination jacobian, matrix;
  Mat         shell;
  PetscBool   current;
} Constraints;

/* Which callbacks and matrices the application has set */
typedef struct {
  CompatCallback function[4];
  PetscObjectId  dm, matrix[3];
} Signature;

struct _Split {
  TS ts;

  /* The user's choices */
  Mat              givenL;
  TSIMEXPLinearity linearity;
  PetscBool        useSplit;

  PetscBool   ready;
  Signature   signature;
  SplitForm   form;
  Part        lhs, rhs; /* from the IFunction and from the RHSFunction */
  Mass        mass;
  Constraints constraints;
  Vec         zero, work[3];

  /* The parts' values are those at this point, with u' = 0, if its stamp still fits */
  ObjectStamp valueStamp;
  PetscReal   valueTime;

  /* The point of linearisation */
  Vec         u;
  PetscReal   t;
  ObjectStamp stamp, givenStamp;
  PetscInt64  versionL, versionM; /* these grow with each change */

  Combination nonlinear, shifted, shiftedP; /* N', and sigma M - L with its approximation */
  Mat         dense;                        /* of a small matrix-free sigma M - L */
  PetscReal   sigma;
};

/* For the TS types */
PETSC_INTERN PetscErrorCode SplitReset(Split *);
PETSC_INTERN PetscErrorCode SplitPrepare(Split *, PetscReal, Vec, PetscBool *, PetscBool *);
PETSC_INTERN PetscErrorCode SplitEvaluateParts(Split *, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitEvaluate(Split *, PetscReal, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode SplitCheck(Split *, PetscReal, Vec, PetscBool, PetscBool *);
PETSC_INTERN PetscErrorCode SplitLinearize(Split *, PetscReal, Vec, PetscBool, PetscBool *);
PETSC_INTERN PetscErrorCode SplitDistrust(Split *);
PETSC_INTERN PetscErrorCode SplitGetOperator(Split *, TSIMEXPOperator, Terms *);
PETSC_INTERN PetscErrorCode SplitMultiplyAdd(Split *, TSIMEXPOperator, PetscScalar, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitMultiplyMass(Split *, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitFormShifted(Split *, PetscReal, KSP);
PETSC_INTERN PetscErrorCode SplitEvaluateCoarse(DM, Vec, Vec, Split *);
PETSC_INTERN PetscErrorCode SplitFormCoarse(SNES, Vec, Mat, Mat, Split *);
PETSC_INTERN PetscErrorCode SplitProject(Split *, PetscReal, Vec, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode SplitMakeConsistent(Split *, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode SplitView(Split *, PetscViewer);

/* Within this folder */
PETSC_INTERN PetscErrorCode SplitDiscover(Split *, Vec);
PETSC_INTERN PetscErrorCode SplitGetSignature(Split *, Signature *);
PETSC_INTERN PetscErrorCode PartEvaluate(Part *, PetscReal, Vec, Vec, Vec);
PETSC_INTERN PetscErrorCode PartCallJacobian(Part *, PetscReal);
PETSC_INTERN PetscErrorCode PartUpdate(Part *, PetscBool *);
PETSC_INTERN PetscErrorCode PartSetUpDifferencing(Part *, Mat);
PETSC_INTERN PetscErrorCode PartDifference(Part *);
PETSC_INTERN PetscErrorCode PartRecordResponse(Part *, PetscBool *);
PETSC_INTERN PetscErrorCode PartReset(Part *);
PETSC_INTERN PetscErrorCode CreateColoring(Mat, PetscErrorCode (*)(void *, Vec, Vec, void *), void *, MatFDColoring *);
PETSC_INTERN PetscErrorCode MassAnalyse(Split *, PetscBool *);
PETSC_INTERN PetscErrorCode MassReset(Mass *);
PETSC_INTERN PetscErrorCode ConstraintsCheckIndex(Split *, PetscBool *);
PETSC_INTERN PetscErrorCode ConstraintsReset(Constraints *);
PETSC_INTERN PetscErrorCode SplitRequireValues(Split *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SmallChangeOf(Vec, Vec);
PETSC_INTERN PetscErrorCode ProportionalChangeOf(Vec, Vec, Vec);

static inline PetscBool PartIsImplicit(const Part *part)
{
  return (PetscBool)(part == &part->split->lhs);
}

static inline Part *NextPart(Part *part)
{
  return PartIsImplicit(part) ? &part->split->rhs : NULL;
}

static inline PetscBool PartIsInL(const Part *part)
{
  return (PetscBool)(part->split->form == L_IS_JACOBIAN || (part->split->form == L_IS_IMPLICIT_PART && PartIsImplicit(part)));
}

static inline PetscBool PartIsDeclared(const Part *part, TSIMEXPLinearity linearity)
{
  return (PetscBool)(PartIsInL(part) && part->split->linearity == linearity);
}

static inline void TermsAddMass(Terms *terms, PetscScalar c, const Mass *mass)
{
  if (mass->kind == MASS_GENERAL) TermsAdd(terms, c, mass->M);
  else terms->shift = c;
  terms->diagonal = mass->diagonal;
}

static inline PetscBool SplitHasMatrixFreeL(const Split *split)
{
  return (PetscBool)((split->lhs.source == SOURCE_MATRIX_FREE && PartIsInL(&split->lhs)) || (split->rhs.source == SOURCE_MATRIX_FREE && PartIsInL(&split->rhs)));
}

/* The size of the changes of u that probe a function, relative to u */
#define PROBE_SIZE PetscPowReal(PETSC_MACHINE_EPSILON, (PetscReal)0.25)
