/*
  TSHIMEXP, the exponential multistep method of Adams type, for R(t, u, u') = F - G = 0; docs/methods.md derives it.
  Nodes are times in units of the step, with the new solution at 1 and the last one at 0.
  The files stand on each other in the order of the declarations below.
*/
#pragma once

#include "ts/imexpimpl.h"

/* The phi-functions take the defect as a polynomial of this degree */
#define ADAMS_DEGREE 4
/* Three solves are not stable beyond this order, nor is BDF, which a transient variable needs */
#define SOLVES_MAX_ORDER 7
#define BDF_MAX_ORDER    5
/* Undoing a step needs one point more than the formula */
#define ADAMS_CAPACITY (ADAMS_MAX_ORDER + 1)
/* Below this part of the tolerance, no error is worth chasing */
#define ADAMS_NEGLIGIBLE 1e-4
/* Of Newton's iteration; beyond it J is off, or the equation far from linear */
#define GOOD_CONTRACTION 0.1

#define FAILURE_SOLVE "the linear solve did not converge, and needs a stronger -pc_type"

typedef struct {
  Vec       u, v; /* v is the slope; with a transient variable it is that variable itself */
  PetscReal h;    /* the step that led here */
  PetscBool hasSlope;
} Point;

/* How the linearised equation for a correction is solved */
typedef enum {
  BY_SOLVES, /* with M - gamma J */
  BY_SERIES, /* phi-functions, by Chebyshev's series */
  BY_PHI,    /* phi-functions, by any type of the PhiSolver */
  NCORRECTORS
} Corrector;

/* One step of the formula, from the newest point at the time t. */
typedef struct {
  PetscReal t, h, nodes[ADAMS_CAPACITY + 1];
  PetscInt  order;
  PetscInt  nslopes;  /* that the formula reads; with none it is BDF, and Newton's method starts from the predictor */
  PetscBool projects; /* it brings the initial values onto the constraints */
  PetscReal gamma;    /* a change of the new solution changes its slope by 1 / gamma as much */
  PetscReal size;     /* of the correction, in tolerances */
  PetscReal noise;    /* what loose solves may have left in it */

  Corrector corrector;
  PetscBool hasFailed[NCORRECTORS], isLastResort;
  PetscBool mayShorten;        /* a shorter step costs less than the next corrector */
  PetscReal budget, work;      /* of the corrector, in passes over a vector */
  PetscBool hasLinearResidual; /* in work[WORK_LINEAR_RESIDUAL] */
  PetscBool needsJacobian;     /* an old one has failed */
  PetscBool hasSlopeChange;    /* in work[WORK_SLOPE_CHANGE]; else it is the change over gamma */
  PetscBool relinearized;      /* at an iterate */
  PetscBool evaluatedEnd;      /* R has been evaluated at the result itself */
  PetscReal excessWeight;      /* of the new defect in the formula, beyond gamma and over it */
  PetscReal contraction;       /* of Newton's first iteration */
  PetscReal missed;            /* its change, or what a new J made of the correction */
} Piece;

/* What the choice of a corrector goes by */
typedef struct {
  PetscBool     forced; /* -ts_phi_type names true phi-functions */
  ResolventType solver;
  PetscBool     grew;                  /* a mode may have grown in the last piece */
  PetscBool3    isPointwise;           /* J; unknown until a mode grows or oscillates */
  PetscReal     gammaSearched;         /* the largest, for a mode that oscillates */
  PetscBool     oscillates;            /* J has shown a mode that the solves would excite */
  PetscReal     stableGamma;           /* up to which they follow that mode */
  PetscReal     measured[NCORRECTORS]; /* the work of a piece, or 0; for the series, that over the prediction */
  PetscReal     gammaOfFailure;        /* of the solves, or 0 */
  PetscReal     guess[NCORRECTORS];    /* what an old measurement fades to */
  PetscReal     series, seriesStep;    /* the last prediction, and its step */
  PetscReal     iteration;             /* the guessed work of one, before any solve */
  PetscInt      untilPrediction;
  Corrector     last;
  PetscInt      pieces[NCORRECTORS];
} Costs;

/* The age of the Jacobian */
typedef struct {
  PetscInt  age, ofRows; /* in pieces; the second is that of the rows' weights */
  PetscReal fresh;       /* the contraction with a new one */
  PetscReal drift;       /* what each piece of its age adds to that */
} Ageing;

typedef struct {
  Point      history[ADAMS_CAPACITY]; /* the newest first */
  PetscInt   count, order;            /* the order of the next piece; IMEXP has that of the last */
  PetscInt64 versionM;
  Vec        input[ADAMS_DEGREE + 1];
  Vec        saved[2], point[2]; /* an iterate and its slope: before the last change, and where J was renewed */
  PetscInt   index;              /* of the equation, where 0 means an invertible M; negative until it is known */
  PetscBool  wasSingular;
  PetscBool  indexIsNew; /* it was found for the step under way */

  Costs     costs;
  Ageing    ageing;
  PetscInt  untilReview, sinceChoice; /* in steps */
  PetscInt  unsettled;                /* pieces for which the predictor still reads the result of a slow iteration */
  PetscReal lastSize;                 /* of the correction of the last piece */
  PetscReal jumpBefore;               /* f seems to have a jump or a kink between the newest point and this time */
  PetscReal reach[3];                 /* the step that would just have met the tolerance, in this attempt and the last two steps; or 0 */

  /* R is not evaluated after Newton's last change, unless it has been seen to have a domain that ends nearby */
  PetscBool nearEdge, hasLastChange;
  Vec       lastChange; /* of the last step */

  /* The last attempt */
  PetscInt  pushed, orderBefore;
  PetscBool crossedJump, evaluatedEnd;

  PetscInt stepsOfOrder[ADAMS_MAX_ORDER + 1], iterations, jumps;
} Adams;

/* The places in imexp->work. The result is imexp->end, and the correction imexp->estimate. */
enum {
  WORK_PREDICTOR,
  WORK_PREDICTED_SLOPE,
  WORK_RESIDUAL, /* gamma (G - F) */
  WORK_CHANGE,
  WORK_SLOPE_CHANGE,
  WORK_LINEAR_RESIDUAL,
  WORK_SLOPE
};

/* coefficients.c */
PETSC_INTERN void      LagrangeBasis(PetscInt, const PetscReal[], PetscReal, PetscReal[], PetscReal[]);
PETSC_INTERN PetscReal AdamsGamma(PetscInt, const PetscReal[], PetscBool);
PETSC_INTERN void      AdamsSolveWeights(PetscInt, const PetscReal[], PetscReal, PetscReal[][ADAMS_DEGREE + 1]);
PETSC_INTERN void      AdamsPhiWeights(PetscInt, const PetscReal[], PetscReal[][ADAMS_DEGREE + 1]);
PETSC_INTERN PetscReal AdamsErrorConstant(PetscInt, const PetscReal[], PetscBool);

/* history.c */
PETSC_INTERN PetscErrorCode AdamsGetVector(const IMEXP *, Vec *);
PETSC_INTERN PetscErrorCode AdamsPush(TS, Vec, PetscReal, PetscBool);
PETSC_INTERN void           AdamsGetNodes(const Adams *, PetscReal, PetscReal[]);
PETSC_INTERN PetscErrorCode AdamsExtrapolationError(TS, Vec, PetscInt, PetscInt, const PetscReal[], PetscReal *);
PETSC_INTERN PetscErrorCode AdamsAbsorb(TS, PetscBool *);
PETSC_INTERN PetscErrorCode AdamsConclude(TS, PetscBool);
PETSC_INTERN PetscErrorCode AdamsInterpolate(TS, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode AdamsReset(TS);

/* choice.c */
PETSC_INTERN PetscErrorCode AdamsReadChoices(TS);
PETSC_INTERN PetscErrorCode AdamsPrepareSolves(TS, PetscReal, PetscReal);
PETSC_INTERN PetscErrorCode AdamsChooseCorrector(TS, Piece *);
PETSC_INTERN PetscErrorCode AdamsPrepareCorrector(TS, Piece *);
PETSC_INTERN PetscErrorCode AdamsAvoidSolves(TS, const Piece *, PetscReal);
PETSC_INTERN PetscBool      AdamsPrefersShorterStep(const IMEXP *, const Piece *);
PETSC_INTERN PetscBool      AdamsRecordCost(TS, Piece *, PetscBool);

/* renew.c */
PETSC_INTERN PetscErrorCode AdamsLinearizeAt(TS, PetscReal, Vec, Vec, PetscReal);
PETSC_INTERN PetscErrorCode AdamsLinearize(TS, const Piece *);
PETSC_INTERN void           AdamsRecordContraction(TS, const Piece *);

/* formula.c */
PETSC_INTERN PetscErrorCode AdamsPredict(TS, const Piece *);
PETSC_INTERN PetscErrorCode AdamsSolve(TS, Vec, Vec, PetscReal, PetscReal, Vec);
PETSC_INTERN PetscErrorCode AdamsReweigh(TS);
PETSC_INTERN PetscErrorCode AdamsCorrect(TS, Piece *);
PETSC_INTERN PetscErrorCode AdamsFindChange(TS, Piece *, PetscReal, PetscReal, PetscBool);
PETSC_INTERN PetscErrorCode AdamsApplyChange(TS, const Piece *);
PETSC_INTERN PetscErrorCode AdamsDifferenceTransient(TS, const Piece *, Vec, Vec);

/* newton.c */
PETSC_INTERN PetscErrorCode AdamsAdvance(TS, Piece *);

/* index.c */
PETSC_INTERN PetscErrorCode AdamsFindTimeScale(TS, PetscReal, PetscReal *);
PETSC_INTERN PetscErrorCode AdamsFindIndex(TS, PetscReal, Vec, PetscReal);

/* modes.c */
PETSC_INTERN PetscErrorCode AdamsSearchOscillation(TS, const Piece *);

/* control.c */
PETSC_INTERN PetscErrorCode AdamsControl(TS, const Piece *);
PETSC_INTERN PetscReal      AdamsMaxGrowth(PetscInt);

/* himexp.c and start.c */
PETSC_INTERN PetscErrorCode AdamsTakePiece(TS, PetscReal, PetscReal, PetscBool);
PETSC_INTERN PetscErrorCode AdamsStart(TS, PetscReal, PetscReal *);

static inline Adams *AdamsOf(const IMEXP *imexp)
{
  return (Adams *)imexp->data;
}

/* The points that a predictor may use. Initial values that have no slope serve only until there are two others. */
static inline PetscInt AdamsDepth(const Adams *adams)
{
  return adams->count - (adams->count > 2 && !adams->history[adams->count - 1].hasSlope);
}

static inline Vec AdamsRowWeights(const IMEXP *imexp)
{
  return imexp->weights.ofRow ? imexp->weights.ofRow : imexp->weights.weight;
}

/* Whether M is the identity, or diagonal and invertible */
static inline PetscBool MassIsSimple(const Mass *mass)
{
  return (PetscBool)(mass->kind != MASS_GENERAL && !mass->algebraic);
}

/* Whether the equation is M u' = f of index 1 at most, as far as is known, so that every type of phi-function applies */
static inline PetscBool AdamsIsSemilinear(const IMEXP *imexp)
{
  const Mass    *mass  = &imexp->split.mass;
  const PetscInt index = AdamsOf(imexp)->index;

  return (PetscBool)(!mass->variable && index < 2 && (index < 1 || mass->algebraic));
}

static inline PetscInt AdamsMaxOrder(const IMEXP *imexp)
{
  const Costs *costs = &AdamsOf(imexp)->costs;

  if (imexp->split.mass.transient) return PetscMin(imexp->maxOrder, BDF_MAX_ORDER);
  return costs->solver != RESOLVENT_AUTO || !(costs->forced || AdamsIsSemilinear(imexp)) ? PetscMin(imexp->maxOrder, SOLVES_MAX_ORDER) : imexp->maxOrder;
}
