/*
  Turns whatever callbacks an application set, for F(t, u, u') = G(t, u), into

    M u' = f(t, u) = L u + N(t, u),   f = G(t, u) - F(t, u, 0),   J = L + N'.

  If F is not affine in u' with a constant M, all of this holds at one point (t, u, u'), which only himexp can do with.
  L may be any matrix, since N is defined by this equation and never evaluated by itself.
  The headers of this folder stand on each other: site, part, mass, constraints, and this one.
*/
#pragma once

#include "split/constraints.h"

#define REFUSAL_OF_INDEX_3 "A DAE of index 3 or higher is not supported by %s: reduce the index, as by constraining the velocities in place of the positions"

typedef enum {
  L_IS_IMPLICIT_PART,
  L_IS_JACOBIAN,
  L_IS_GIVEN
} SplitForm;

/* What SplitFormShifted() gives the KSP */
typedef enum {
  SHIFTED_L,      /* in the application's own matrix, where that serves */
  SHIFTED_KEPT_L, /* in ours, which the next linearisation leaves alone */
  SHIFTED_KEPT_J  /* the same, with all of J in place of L */
} ShiftedKind;

/* Which callbacks and objects the application has set. We hold the matrices, so their addresses cannot return as others. */
typedef struct {
  CompatCallback function[5];
  PetscObjectId  dm;
  Mat            matrix[3];
} Signature;

typedef struct {
  Site site;

  /* The user's choices */
  Mat              givenL;
  TSIMEXPLinearity linearity;
  PetscBool        useSplit;

  PetscBool mayDifference; /* the integrator needs no exact J, so blocks.c may stand in for a callback */
  PetscBool takesLForJ;    /* the scheme does without N', so the constraints and the checks of a step must too */

  PetscBool   ready, analysed; /* the parts are known; so are M and the form */
  Signature   signature;
  SplitForm   form;
  Part        lhs, rhs; /* from the IFunction and from the RHSFunction */
  Mass        mass;
  Constraints constraints;

  /* Of our own vectors, whose states can be trusted: where the parts have their values with u' = 0, and the point of linearisation */
  ObjectStamp valueStamp, pointStamp;
  PetscReal   valueTime;
  ObjectStamp lastStamp; /* the same for any u', which is borrowed */
  Vec         lastVelocity;

  Fingerprint givenPrint;
  PetscInt64  versionL, versionM, versionJ; /* these grow with each change; a variable M counts with L and J */
  PetscReal   timeScale;                    /* over which a variable M is differenced */

  Combination nonlinear, shifted, shiftedP; /* N', and sigma M - L with its approximation */
  Mat         explicitP;                    /* the latter with entries, where a term has none */
  PetscReal   sigma;
} Split;

/* NOLINTNEXTLINE(bugprone-macro-parentheses): it declares its argument */
#define SplitForEachPart(split, part) for (Part *part = (split)->lhs.source ? &(split)->lhs : &(split)->rhs; part; part = part->implicit && (split)->rhs.source ? &(split)->rhs : NULL)

/* split.c */
PETSC_INTERN void           SplitInitialize(Split *, TS, const char[], const char[]);
PETSC_INTERN PetscErrorCode SplitReset(Split *);
PETSC_INTERN PetscErrorCode SplitPrepare(Split *, PetscReal, Vec, PetscBool *, PetscBool *);
PETSC_INTERN PetscErrorCode SplitEvaluateParts(Split *, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitSumValues(Split *, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode SplitRequireValues(Split *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SplitEvaluate(Split *, PetscReal, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode SplitAdvanceTimeInL(Split *, PetscReal, Vec, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode SplitKeepJacobians(Split *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SplitLinearize(Split *, PetscReal, Vec, PetscBool, PetscBool *);
PETSC_INTERN PetscErrorCode SplitDistrust(Split *);
PETSC_INTERN PetscErrorCode SplitGetOperator(Split *, TSIMEXPOperator, Terms *);
PETSC_INTERN PetscErrorCode SplitMultiplyAdd(Split *, TSIMEXPOperator, PetscScalar, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitView(Split *, PetscViewer);

/* discover.c */
PETSC_INTERN PetscErrorCode SplitDiscover(Split *, Vec);
PETSC_INTERN PetscErrorCode SplitGetSignature(Split *, Signature *);

/* judge.c */
PETSC_INTERN PetscErrorCode SplitReview(Split *, PetscReal, Vec, PetscBool, PetscBool *);
PETSC_INTERN PetscErrorCode SplitReviewJacobians(Split *, PetscReal, Vec, PetscBool);
PETSC_INTERN PetscErrorCode SplitWeighMisfit(Split *, PetscReal, Vec, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitGetRowWeights(Split *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode SplitGetProbe(const Split *, Vec, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitProbe(Split *, PetscReal, Vec, Vec, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode SplitAudit(Split *, PetscReal, Vec, Vec[2], PetscReal, PetscBool, PetscBool *);

/* project.c */
PETSC_INTERN PetscErrorCode SplitProject(Split *, PetscReal, Vec, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode SplitMakeConsistent(Split *, PetscReal, Vec, PetscBool *);

/* defaultpc.c */
PETSC_INTERN PetscErrorCode PCIsChosen(PC, PetscBool *);
PETSC_INTERN PetscErrorCode PCWatchDefault(PC);
PETSC_INTERN PetscErrorCode PCSetDefaultType(PC, PCType);
PETSC_INTERN PetscErrorCode PCRestoreDefault(PC, PetscBool);

/* shifted.c and coarse.c */
PETSC_INTERN PetscErrorCode SplitFormShifted(Split *, ShiftedKind, PetscReal, KSP);
PETSC_INTERN PetscErrorCode SplitPrepareMultigrid(Split *, PC);
PETSC_INTERN PetscErrorCode SplitEvaluateCoarse(DM, Vec, Vec, Split *);
PETSC_INTERN PetscErrorCode SplitFormCoarse(SNES, Vec, Mat, Mat, Split *);

static inline PetscBool SplitHasMatrixFreeL(const Split *split)
{
  const Part *const parts[2] = {&split->lhs, &split->rhs};

  for (PetscInt i = 0; i < 2; i++) {
    if (parts[i]->source == SOURCE_MATRIX_FREE && parts[i]->inL) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static inline PetscBool SplitHasOrigin(const Split *split, JacobianOrigin origin)
{
  return (PetscBool)(split->lhs.origin == origin || split->rhs.origin == origin);
}

/* Some J is that of an earlier point */
static inline PetscBool SplitIsKept(const Split *split)
{
  return SplitHasOrigin(split, ORIGIN_EARLIER);
}

static inline PetscBool SplitIsDifferenced(const Split *split)
{
  return (PetscBool)(PetscMax(split->lhs.source, split->rhs.source) > SOURCE_CALLBACK || split->lhs.blocks.size || split->rhs.blocks.size);
}

/* One of three work vectors that evaluations, products and SplitWeighMisfit() leave alone */
static inline Vec SplitLendVector(const Split *split, PetscInt index)
{
  return split->site.work[SITE_NWORK - 1 - index];
}
