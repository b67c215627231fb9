/*
  TSHIMEXP, the exponential multistep method of Adams type; docs/methods.md derives it.
  Nodes are times in units of the step, with the new solution at 1 and the last one at 0.
*/
#pragma once

#include "ts/imexpimpl.h"

/* The defect is projected onto polynomials of this degree */
#define ADAMS_DEGREE 3
/* Undoing a step needs one point more than the formula */
#define ADAMS_CAPACITY (ADAMS_MAX_ORDER + 1)

typedef struct {
  Vec       u, f, Mu; /* Mu is NULL if M is the identity */
  PetscReal h;        /* the step that led here */
} Point;

typedef struct {
  Point      history[ADAMS_CAPACITY]; /* the newest first */
  PetscInt   count, order;            /* the order of the next piece; IMEXP has that of the last */
  PetscInt64 versionM;
  Vec        b[ADAMS_DEGREE + 2];

  /* Steps since we last tested what was found constant, compared orders, and measured the nonlinearity */
  PetscInt  sinceCheck, sinceChoice, sinceRemainder;
  PetscReal correction; /* the weighted norm of the last one */
  PetscReal curvature;  /* the error of linearising, over the square of that norm */
  PetscBool iterated;   /* the last correction had to be repeated */
  PetscReal roughUntil; /* f may have a jump before this time */
  PetscReal smoothRate; /* the correction over the step, when there was no such suspicion */

  /* The last attempt */
  PetscReal newWeight[ADAMS_DEGREE + 1]; /* of the defect at the new time, in each input */
  PetscInt  pushed, orderBefore;

  PetscInt stepsOfOrder[ADAMS_MAX_ORDER + 1];
} Adams;

/* The places in imexp->work */
enum {
  WORK_PREDICTOR,
  WORK_VELOCITY,
  WORK_CORRECTION,
  WORK_MOMENTUM,
  WORK_REMAINDER,
  WORK_SPARE
};

PETSC_INTERN void      LagrangeBasis(PetscInt, const PetscReal[], PetscReal, PetscReal[], PetscReal[]);
PETSC_INTERN void      ProjectLagrangeBasis(PetscInt, const PetscReal[], PetscInt, PetscReal[][ADAMS_DEGREE + 1]);
PETSC_INTERN PetscReal AdamsErrorConstant(PetscInt, const PetscReal[]);

PETSC_INTERN PetscErrorCode AdamsReserve(IMEXP *, Vec *);
PETSC_INTERN PetscErrorCode AdamsPush(IMEXP *, Vec, PetscReal);
PETSC_INTERN void           AdamsGetNodes(const Adams *, PetscReal, PetscReal[]);
PETSC_INTERN PetscErrorCode AdamsConclude(TS, PetscBool);
PETSC_INTERN PetscErrorCode AdamsInterpolate(TS, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode AdamsReset(TS);

PETSC_INTERN PetscErrorCode AdamsAdvance(TS, PetscReal, PetscReal);
PETSC_INTERN PetscErrorCode AdamsEvaluate(IMEXP *, PetscReal, Vec);
PETSC_INTERN PetscErrorCode AdamsCorrectAgain(TS, PetscReal, Vec, Vec);
PETSC_INTERN PetscInt       AdamsFunctionTerms(const IMEXP *, PetscScalar[], Vec[]);

PETSC_INTERN PetscReal      AdamsNoiseLevel(const Adams *, PetscInt);
PETSC_INTERN PetscErrorCode AdamsEstimateError(TS, PetscReal, PetscReal, const PetscReal[]);
PETSC_INTERN PetscErrorCode AdamsCheckRemainder(TS, PetscReal, PetscReal, Vec);

static inline Adams *AdamsOf(const IMEXP *imexp)
{
  return (Adams *)imexp->data;
}
