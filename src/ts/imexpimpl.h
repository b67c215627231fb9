/* The inside of the TS types. One step loop serves them all, and a Family supplies the formula. */
#pragma once

#include "linear/resolvent.h"
#include "phi/client.h"
#include "split/split.h"
#include <petscbt.h>

#define TABLEAU_MAX_STAGES 8
#define ADAMS_MAX_ORDER    8

typedef struct _Tableau     Tableau;
typedef struct _Sensitivity Sensitivity;

typedef struct {
  /* From imexp->start to imexp->end. Each stage passes through IMEXPCheckStage(); an adaptive step also sets the error. */
  PetscErrorCode (*attempt)(TS, PetscReal h);
  /* These may be NULL. `conclude` follows each attempt, and again with `keep` false at a rollback. */
  PetscErrorCode (*conclude)(TS, PetscBool keep);
  PetscErrorCode (*absorb)(TS, PetscBool *absorbed); /* a change of the solution between steps; a family with multipliers has it */
  PetscErrorCode (*interpolate)(TS, PetscReal t, Vec u, PetscBool *done);
  PetscErrorCode (*view)(TS, PetscViewer);
  PetscErrorCode (*reset)(TS);
  PetscBool iterates; /* by Newton's method on F - G, so that it takes any such equation, and sees what J misses */
} Family;

#define REFINEMENT_NWORK 3

typedef struct {
  KSP gmres, ksp; /* ours, and the borrowed one of the solve under way */
  Vec weight, work[REFINEMENT_NWORK];
} Refinement;

/* The solves with M - gamma L */
typedef struct {
  PetscReal     gamma, gammaOfPC; /* 0 if there is none */
  ShiftedKind   kind;
  PetscInt64    versionL, versionM;
  ObjectStamp   stamp;
  Fingerprint   print; /* of the operator, if that is the application's own matrix */
  PetscObjectId idOfPC;
  PetscBool     borrowed; /* we have used the KSP, and read the next three from it */
  PetscBool     userRtol, userReuse, keepPC;
  PetscBool     userDiagonalScale, userEW; /* turned off while we borrow it */
  PetscBool     stalePC, exactPC;
  PetscBool     chosenPC;          /* by the user; see IMEXPNoteChosenPC() */
  PetscBool     multigridIsOut;    /* as the default */
  PetscReal     testedGamma;       /* up to about which that has proved to contract */
  PetscReal     freshRate, excess; /* iterations for each digit with a new preconditioner, and those lost since */
  PetscReal     amplification;     /* of the relative error of a solve over its tolerance, as measured at auditedGamma */
  PetscReal     auditedGamma;
  PetscInt      solves, setups, untilAudit;
  Refinement    refinement;
} LinearSolver;

typedef struct {
  Vec       weight;       /* one over each unknown's tolerance; always positive */
  Vec       ofError;      /* the same, with zeros for the unknowns that do not count in the error; NULL if all count */
  PetscReal count;        /* of those that count */
  PetscReal unit;         /* no vector of this weighted 2-norm is more than one tolerance large */
  PetscReal lastingShare; /* the least that is left of a tolerance if its unknown decays to zero */
  Vec       ofRow;        /* see SplitGetRowWeights(); NULL if M is the identity */

  /* A multiplier of index 2 does not count. A step with M - gamma J magnifies the errors of the others into it, to `multiplier` / gamma. */
  Vec       multiplier; /* zero for the other unknowns; NULL if there is none */
  PetscReal gamma;
  PetscBool multipliersHaveMass; /* then the error of M u counts too */
} Weights;

typedef struct {
  PetscInt64 attempts, nextRegular, nextOnSuspicion;
  PetscInt   falseAlarms;
  PetscReal  misfitShare; /* of its correction that the attempt found J to miss */
  PetscBool  suspicion;   /* raised by the attempt under way */
} Audits;

#define IMEXP_NWORK 7

typedef struct {
  const Family  *family;
  const Tableau *tableau;
  void          *data; /* the family's */
  PetscInt       order, maxOrder;
  PetscBool      needsExactJacobian;
  PetscInt       lag; /* of the Jacobian, as the SNES has it; 0 if the user has not chosen one */

  Split        split;
  LinearSolver solver;
  Resolvent    resolvent; /* for M - gamma J */
  PhiSolver    phi;
  Weights      weights;
  Audits       audits;
  Fused        vectors; /* for passes with no product */
  Vec          scratch; /* for the operations themselves; the work vectors are the formula's */

  /* The last step, or the one under way */
  Vec         start, end, work[IMEXP_NWORK];
  PetscReal   startTime, endTime;
  ObjectStamp solutionStamp;
  PetscBool   hasStep; /* `end` is the solution that the last step left */
  PetscBool   restart; /* nothing from earlier steps may be used */
  PetscInt    nevents, stepsInPlace;
  PetscBT     signedFields; /* have been clearly negative since the restart, and so are no amounts */
  PetscInt    spanReached;  /* the times of a TSSetTimeSpan() before the last step */

  /* The attempt under way */
  PetscBool   adaptive, ok, shortened;
  PetscInt    rejections, failures; /* in this step; the second are those not due to the error */
  const char *failure;              /* why the last failed attempt failed */
  PetscReal   error;                /* in tolerances; negative if unknown */
  Vec         estimate;             /* the error is in proportion to this vector */
  PetscInt    errorOrder;
  PetscReal   maxGrowth;

  PetscBool liftedFailureLimit;

  Sensitivity *sensitivity; /* NULL until a gradient or a cost integral may be asked for */
  PetscBool    isLinear;    /* this TS solves a linearised equation for another */
} IMEXP;

PETSC_INTERN const Family  Family_Tableau, Family_SBDF2, Family_Adams;
PETSC_INTERN PetscLogEvent IMEXP_Solve, IMEXP_Linearize, IMEXP_Estimate;

PETSC_INTERN PetscErrorCode TSCreate_IMEXP(TS, const Family *, PetscInt, PetscBool);
PETSC_INTERN PetscErrorCode TSCreate_SBDF2(TS);
PETSC_INTERN PetscErrorCode TSCreate_HIMEXP(TS);
PETSC_INTERN PetscErrorCode TableauRegisterAll(void);
PETSC_INTERN PetscErrorCode TableauDestroyAll(void);

PETSC_INTERN PetscErrorCode TSStep_IMEXP(TS);
PETSC_INTERN PetscErrorCode TSRollBack_IMEXP(TS);
PETSC_INTERN PetscErrorCode TSInterpolate_IMEXP(TS, PetscReal, Vec);
PETSC_INTERN PetscErrorCode TSSetFromOptions_IMEXP(TS, CompatOptionItems);
PETSC_INTERN PetscErrorCode TSView_IMEXP(TS, PetscViewer);
PETSC_INTERN PetscErrorCode TSLoad_IMEXP(TS, PetscViewer);
PETSC_INTERN PetscErrorCode IMEXPComposeMethods(TS, PetscBool);

PETSC_INTERN PetscErrorCode IMEXPAudit(TS, PetscBool *);

/* The step and the rollback are among those operations, and call the ones above */
PETSC_INTERN void           SensitivitySetOperations(TS);
PETSC_INTERN PetscErrorCode SensitivityView(TS, PetscViewer);
PETSC_INTERN PetscErrorCode SensitivityReset(TS);

/* For the families. Each does nothing once the attempt has failed. */
PETSC_INTERN PetscErrorCode IMEXPEvaluate(TS, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPReview(TS);
PETSC_INTERN PetscErrorCode IMEXPLinearize(TS, PetscReal, Vec, PetscBool);
PETSC_INTERN PetscErrorCode IMEXPProject(TS, PetscReal, Vec);
PETSC_INTERN PetscErrorCode IMEXPSolve(TS, PetscReal, PetscReal, Vec, Vec, PetscBool);
PETSC_INTERN PetscErrorCode IMEXPPhi(TS, TSIMEXPOperator, PetscReal, PetscReal, PetscReal, PetscInt, const Vec[], Vec);
PETSC_INTERN PetscErrorCode IMEXPCompleteRequest(TS, TSIMEXPOperator, Terms *, PhiRequest *);
PETSC_INTERN PetscErrorCode IMEXPRequestPhi(TS, TSIMEXPOperator, PhiRequest, PetscReal, PetscInt, const Vec[], Vec);
PETSC_INTERN PetscErrorCode IMEXPEstimateError(TS, PetscReal, Vec, PetscReal, PetscBool, PetscReal);
PETSC_INTERN PetscErrorCode IMEXPResolvePath(TS, PetscReal, Vec);
PETSC_INTERN PetscErrorCode IMEXPConcludeInterpolation(TS, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPCheckStage(TS, PetscReal, PetscInt, Vec[]);
PETSC_INTERN PetscErrorCode IMEXPCheckSigns(TS, PetscReal, PetscReal, Vec, Vec, PetscBool);
PETSC_INTERN void           IMEXPShorten(TS, const char[]);
PETSC_INTERN PetscErrorCode IMEXPCheckEnd(TS, PetscReal);

PETSC_INTERN PetscErrorCode IMEXPUpdateWeights(TS, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPNormOfType(TS, NormType, PetscInt, const PetscScalar[], const Vec[], PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPNorm(TS, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPPhiShare(TS, PetscReal, PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPStepRtol(TS, PetscReal, Vec, PetscReal *);

PETSC_INTERN PetscErrorCode RefinementSolve(Refinement *, KSP, Vec, PetscReal, Vec, Vec, PetscReal *, PetscInt *);
PETSC_INTERN PetscErrorCode RefinementReset(Refinement *);
PETSC_INTERN PetscErrorCode IMEXPGetKSP(TS, KSP *);
PETSC_INTERN PetscErrorCode IMEXPPrepareKSP(void *, PetscReal, PetscReal *, PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPKeepPC(void *, PetscReal, PetscBool, PetscReal *, PetscBool *);
PETSC_INTERN PetscErrorCode IMEXPNoteChosenPC(TS);
PETSC_INTERN PetscErrorCode IMEXPWatchPC(TS, PetscBool);
PETSC_INTERN PetscBool      IMEXPKeptPCIsWhole(const IMEXP *);
PETSC_INTERN PetscErrorCode IMEXPReadyKSP(TS, PetscReal, KSP *);
PETSC_INTERN PetscErrorCode IMEXPReturnKSP(TS, PetscBool);

static inline IMEXP *IMEXPOf(TS ts)
{
  return (IMEXP *)ts->data;
}

/* Fails the attempt, unless it has failed before, if the condition does not hold */
static inline void IMEXPRequire(IMEXP *imexp, PetscBool condition, const char cause[])
{
  if (condition || !imexp->ok) return;
  imexp->ok      = PETSC_FALSE;
  imexp->failure = cause;
}

/* An extrapolation may leave the domain of f at any step size, if the last solution is at its edge. A formula should then do without its history. */
static inline PetscBool IMEXPKeepsFailing(const IMEXP *imexp)
{
  return (PetscBool)(imexp->failures > 1);
}

#define FAILURE_NAN "a function or Jacobian of the application returned NaN or Inf, or flagged a domain error"
