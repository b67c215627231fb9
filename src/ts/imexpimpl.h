/* The inside of the TS types. One step loop serves them all, and a Family supplies the formula. */
#pragma once

#include "phi/client.h"
#include "split/split.h"

#define TABLEAU_MAX_STAGES 8
#define ADAMS_MAX_ORDER    8

typedef struct _Tableau Tableau;

typedef struct {
  /* From imexp->start to imexp->end. Each stage passes through IMEXPCheckStage(); an adaptive step also sets the error. */
  PetscErrorCode (*attempt)(TS, PetscReal h);
  /* These may be NULL. `conclude` follows each attempt, and again with `keep` false at a rollback. */
  PetscErrorCode (*conclude)(TS, PetscBool keep);
  PetscErrorCode (*interpolate)(TS, PetscReal t, Vec u, PetscBool *done);
  PetscErrorCode (*view)(TS, PetscViewer);
  PetscErrorCode (*reset)(TS);
} Family;

/* The solves with M - gamma L */
typedef struct {
  PetscReal     gamma, gammaOfPC; /* 0 if there is none */
  PetscInt64    versionL;
  ObjectStamp   stamp;
  PetscObjectId idOfPC;
  PetscBool     borrowed; /* we have used the KSP, and read the next three from it */
  PetscBool     userRtol, userReuse, keepPC;
  PetscBool     stalePC, exactPC;
  PetscReal     freshRate, excess; /* iterations for each digit with a new preconditioner, and those lost since */
  PetscInt      solves, setups;
} LinearSolver;

#define IMEXP_NWORK 7

typedef struct {
  const Family  *family;
  const Tableau *tableau;
  void          *data; /* the family's */
  PetscInt       order, maxOrder;

  Split        split;
  LinearSolver solver;
  PhiSolver    phi;
  Fused        vectors; /* for passes with no product */

  /* The last step, or the one under way */
  Vec         start, end, work[IMEXP_NWORK];
  PetscReal   startTime, endTime;
  ObjectStamp solutionStamp;
  PetscBool   hasStep; /* `end` is the solution that the last step left */
  PetscBool   restart; /* nothing from earlier steps may be used */
  PetscInt    nevents;

  /* The attempt under way */
  PetscBool   adaptive, ok, rejectedByStage;
  PetscInt    rejections;
  const char *failure; /* why the last failed attempt failed */
  PetscReal   error;   /* weighted; negative if unknown */
  PetscInt    errorOrder;
  PetscReal   maxGrowth;

  /* The error weights */
  Vec       weight;
  PetscReal nweighted;
  PetscReal unitError; /* no vector of this 2-norm has a weighted norm above 1 */

  PetscBool liftedFailureLimit;
} IMEXP;

PETSC_INTERN const Family  Family_Tableau, Family_SBDF2, Family_Adams;
PETSC_INTERN PetscLogEvent IMEXP_Solve, IMEXP_Linearize, IMEXP_Estimate;

PETSC_INTERN PetscErrorCode TSCreate_IMEXP(TS, const Family *, PetscInt, PetscBool);
PETSC_INTERN PetscErrorCode TSCreate_Tableau(TS);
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

/* For the families. Each does nothing once the attempt has failed. */
PETSC_INTERN PetscErrorCode IMEXPCheckStage(TS, PetscReal, PetscInt, Vec[]);
PETSC_INTERN PetscErrorCode IMEXPEvaluate(TS, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPLinearize(TS, PetscReal, Vec, PetscBool, PetscBool);
PETSC_INTERN PetscErrorCode IMEXPProject(TS, PetscReal, Vec);
PETSC_INTERN PetscErrorCode IMEXPSolve(TS, PetscReal, PetscReal, Vec, Vec, PetscBool);
PETSC_INTERN PetscErrorCode IMEXPPhi(TS, TSIMEXPOperator, PetscReal, PetscReal, PetscReal, PetscInt, const Vec[], Vec);
PETSC_INTERN PetscErrorCode IMEXPMultiplyMass(TS, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPEstimateError(TS, PetscReal, Vec, PetscReal, PetscBool, PetscReal);
PETSC_INTERN PetscErrorCode IMEXPUpdateWeights(TS, Vec, Vec);
PETSC_INTERN PetscErrorCode IMEXPWeightedNorm(TS, PetscInt, const PetscScalar[], const Vec[], PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPPhiAtol(TS, PetscReal, PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPStepRtol(TS, PetscReal, Vec, PetscReal *);

PETSC_INTERN PetscErrorCode IMEXPGetKSP(TS, KSP *);
PETSC_INTERN PetscErrorCode IMEXPPrepareKSP(void *, PetscReal, PetscReal *, PetscReal *);
PETSC_INTERN PetscErrorCode IMEXPReturnKSP(TS);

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

#define FAILURE_NAN "a function or Jacobian of the application returned NaN or Inf"
