/*
  TSHIMEXP, the exponential multistep method of Adams type; docs/methods.md derives it.
  Nodes are times in units of the step, with the new solution at 1 and the last one at 0.
  The files stand on each other in the order of the declarations below.
*/
#pragma once

#include "ts/imexpimpl.h"

/* The defect is projected onto polynomials of this degree */
#define ADAMS_DEGREE 3
/* After so many rejections the history is more likely to blame than the step */
#define REJECTIONS_BEFORE_RESTART 4
/* Undoing a step needs one point more than the formula */
#define ADAMS_CAPACITY (ADAMS_MAX_ORDER + 1)

typedef struct {
  Vec       u, f, Mu; /* Mu is NULL if M is the identity */
  PetscReal h;        /* the step that led here */
} Point;

/* One step of the formula, from the newest point at the time t */
typedef struct {
  PetscReal t, h, nodes[ADAMS_CAPACITY + 1];
  PetscInt  order;
  PetscReal newWeight[ADAMS_DEGREE + 1]; /* of the defect at the new time, in each input */
  PetscReal size;                        /* of the correction, in tolerances */
  PetscReal undampedMisfit;              /* what the linearisation missed, likewise, if J damped none of it */
} Piece;

/* The age of the Jacobian */
typedef struct {
  PetscInt  age;   /* in steps */
  PetscReal time;  /* at which it was new */
  PetscReal drift; /* the share of a correction that it misses, for each unit of time since */
  PetscBool knowsDrift;
  PetscReal caution;
} Keeping;

typedef struct {
  Point      history[ADAMS_CAPACITY]; /* the newest first */
  PetscInt   count, order;            /* the order of the next piece; IMEXP has that of the last */
  PetscInt64 versionM;
  Vec        b[ADAMS_DEGREE + 2];

  PetscInt  untilReview, sinceChoice, sinceRepeat; /* in steps */
  PetscReal lastSize;                              /* of the correction of the last piece */
  PetscReal estimateGain, boundGain;               /* the measured effect of a misfit over its estimate, and over its bound */
  PetscReal noise;                                 /* the part of the tolerance below which an unknown may be noise */
  PetscReal jumpBefore;                            /* f seems to have a jump or a kink between the newest point and this time */
  PetscReal reach[3];                              /* the step that would just have met the tolerance, in this attempt and the last two steps; or 0 */
  Keeping   keeping;

  /* The last attempt */
  PetscInt  pushed, orderBefore;
  PetscBool crossedJump;

  PetscInt stepsOfOrder[ADAMS_MAX_ORDER + 1], repeatedCorrections, jumps;
} Adams;

/* The places in imexp->work; the correction is imexp->estimate */
enum {
  WORK_PREDICTOR,
  WORK_VELOCITY,
  WORK_MOMENTUM,
  WORK_MISFIT,
  WORK_CHANGE,
  WORK_PRODUCT
};

/* coefficients.c */
PETSC_INTERN void      LagrangeBasis(PetscInt, const PetscReal[], PetscReal, PetscReal[], PetscReal[]);
PETSC_INTERN void      ProjectLagrangeBasis(PetscInt, const PetscReal[], PetscInt, PetscReal[][ADAMS_DEGREE + 1]);
PETSC_INTERN PetscReal AdamsErrorConstant(PetscInt, const PetscReal[]);

/* history.c */
PETSC_INTERN PetscErrorCode AdamsReserve(IMEXP *, Vec *);
PETSC_INTERN PetscErrorCode AdamsPush(TS, Vec, PetscReal);
PETSC_INTERN void           AdamsGetNodes(const Adams *, PetscReal, PetscReal[]);
PETSC_INTERN PetscErrorCode AdamsExtrapolationError(TS, Vec, PetscInt, PetscInt, const PetscReal[], PetscReal *);
PETSC_INTERN PetscErrorCode AdamsConclude(TS, PetscBool);
PETSC_INTERN PetscErrorCode AdamsInterpolate(TS, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode AdamsReset(TS);

/* keep.c */
PETSC_INTERN PetscErrorCode AdamsLinearize(TS, Piece *);
PETSC_INTERN PetscErrorCode AdamsLinearizeAtResult(TS, const Piece *);
PETSC_INTERN PetscErrorCode AdamsMeasureDrift(TS, const Piece *, PetscReal, PetscBool);

/* formula.c */
PETSC_INTERN PetscErrorCode AdamsAdvance(TS, Piece *);
PETSC_INTERN PetscErrorCode AdamsCorrectMisfit(TS, const Piece *, PetscReal, Vec, Vec);

/* iteration.c */
PETSC_INTERN PetscErrorCode AdamsSettle(TS, Piece *, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode AdamsCompareWithBDF(TS, const Piece *, Vec, PetscReal *);

/* control.c */
PETSC_INTERN PetscErrorCode AdamsControl(TS, const Piece *, PetscReal);
PETSC_INTERN PetscReal      AdamsMaxGrowth(PetscInt);

static inline Adams *AdamsOf(const IMEXP *imexp)
{
  return (Adams *)imexp->data;
}

/* Below this part of the tolerance, no error is worth chasing */
#define ADAMS_NEGLIGIBLE 1e-4

/*
  The next predictor magnifies an error in the new solution by up to 2^order. This is the part of the tolerance at which that
  stays below a correction of the given size. It matters for a species so dilute that the absolute tolerance does not see it.
*/
static inline PetscReal AdamsNoiseLevel(PetscReal size, PetscInt order)
{
  return PetscClipInterval(size / (PetscReal)(2 << order), ADAMS_NEGLIGIBLE, 1);
}
