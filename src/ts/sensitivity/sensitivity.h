/*
  Adjoints, forward sensitivities and cost integrals; docs/gradients.md derives them.

  Each step leaves a polynomial, its path. Along it a nested TS solves a linear equation B x' = K(t) x + b(t) for each
  cost or parameter, which we call a column. The files stand on each other in the order of the declarations below.
*/
#pragma once

#include "ts/imexpimpl.h"

/* Within one step of order 8, a polynomial of degree 4 errs by less than the step does */
#define PATH_NODES 5

typedef struct {
  Vec       node[PATH_NODES]; /* the stages that a trajectory stores */
  PetscReal start, end;
  PetscReal origin; /* of the run */
  Vec       u;      /* for PathGetState() */
} Path;

/* Of the tolerance: a change of the state that cannot matter; and the same for a state that was polished */
#define DISTURBANCE          1e-3
#define POLISHED_DISTURBANCE 1e-6

#define QUADRATURE_HISTORY 9

/* After so many disturbances of the arguments, each too small to matter */
typedef PetscErrorCode IntegrandFn(void *ctx, PetscReal s, PetscInt disturbances, Vec value);

typedef struct {
  MPI_Comm     comm;
  IntegrandFn *integrand;
  void        *ctx;

  PetscBool watchesNoise; /* in every step, and not only in those that are bisected */
  PetscReal noise;        /* what a disturbance did to the integrand in the last step, beside its usual size; 0 if that was not measured */

  Vec          value;
  PetscInt     n, count;
  PetscReal    node[QUADRATURE_HISTORY]; /* the newest first */
  PetscReal    length;                   /* integrated over so far */
  PetscScalar *table;                    /* the divided differences at the nodes, n of each order */
  PetscReal   *size, *tolerance;         /* of each entry: the integral of its magnitude, and the error that a piece may have */
} Quadrature;

/* A copy of a matrix, or of its transpose, that stays the same Mat */
typedef struct {
  Mat       mat;
  uint64_t  pattern;
  PetscInt *source; /* for each entry of the diagonal block, its place in the original's */
  PetscSF   remote; /* the same for the other entries */
} Mirror;

typedef struct _Linearized Linearized;

/* The share of K that one part of f has */
typedef struct {
  Linearized *owner;
  Part       *part;
  Mirror      mirror;
  PetscInt    evaluations; /* of the part, when it was mirrored */
} Side;

typedef struct {
  Linearized *owner;
  PetscInt    index;
  Vec         value;      /* as the application sees it */
  Vec         gain;       /* what the step adds to the column's integral; NULL if there is none */
  Quadrature  quadrature; /* of that */

  /* The nested solver, whose time counts from `origin` in the direction of the sweep */
  TS          ts;
  Vec         x;
  PetscBool   running;
  PetscReal   origin;
  Combination shifted;
  Mat         A;
  PetscReal   sigmaOfPC;

  /* b, and the size of x that it would cause */
  Vec       forcing, expected;
  PetscReal forcingTime, forcingSize, reach; /* the last is the length of the stretch under way */

  Vec       atol;
  PetscReal peak, influenceIntegral;
} Column;

/* What tells the adjoint equation from that of the forward sensitivities */
typedef struct {
  PetscBool   transposed;
  const char *name;
  PetscErrorCode (*enter)(Column *, PetscReal t);                          /* x from the value */
  PetscErrorCode (*leave)(Column *);                                       /* the value from x */
  PetscErrorCode (*force)(Column *, PetscReal t, Vec u, Vec b);            /* b */
  PetscErrorCode (*output)(Column *, PetscReal t, Vec u, Vec x, Vec g);    /* the integrand of the gain; may overwrite x */
  PetscErrorCode (*influence)(Linearized *, PetscReal t, Vec u, Vec size); /* about how much each entry of x adds to that */
} Direction;

#define LINEARIZED_NWORK 4

struct _Linearized {
  TS               ts;
  Path            *path;
  const Direction *direction;
  PetscBool        forced; /* b need not be zero */
  PetscReal        rtol;

  /* Not the step's own, for which a Jacobian is only a hint */
  Split      split;
  Vec        point;
  PetscReal  pointTime;
  PetscInt64 versionM;
  PetscInt   audits;
  PetscBool  wasAtKink; /* at the end of the last path, if J is differenced */
  PetscReal  timeAtKink;
  Side       side[2]; /* of the RHSFunction and the IFunction */

  Mirror mass; /* its matrix is B, or NULL for the identity */

  /* B - gamma K and its solver, from which the columns start */
  Combination pencil;
  Constraints solver;

  PetscReal filledTime[2]; /* of each parameter Jacobian */
  PetscBool disturbed;     /* the last state that was handed out */
  Vec       velocity, parameters;

  Quadrature survey; /* of f_p, for the forward sensitivities */

  PetscBool polishing;
  Vec       polished;
  PetscReal polishedTime, noise; /* the most that a disturbance did on this path, in tolerances */

  Vec       worth, influence; /* of each entry of x: for the solution, and for the gain */
  Vec       work[LINEARIZED_NWORK];
  PetscReal sigmaOfPC;

  PetscInt  ncolumns;
  Column   *columns;
  PetscReal time; /* where the columns stand */
  PetscInt  nevents, steps;
};

/* Where one call of TSSolve() ended and another went on, or the application set the time */
typedef struct {
  PetscInt  step;
  PetscReal end, returned; /* of that step, and the time of the solution that the application got */
} Pause;

struct _Sensitivity {
  Path       path;
  Linearized adjoint, tangent;

  /* The cost integral */
  Quadrature cost;
  PetscReal  costSign; /* of the direction in which it is taken */

  /* What a rollback restores, if the step has changed it */
  Vec       costBefore;
  Mat       sensitivitiesBefore[2];
  PetscBool changedCost, changedSensitivities;

  /* Where the next adjoint step must end */
  PetscInt    frontStep, lastStep;
  PetscReal   frontTime, reversedFrom;
  Vec         frontState;
  ObjectStamp reversed;    /* the path of the last adjoint step */
  PetscBool   sweeping;    /* the adjoint has taken a step since the last one forward */
  PetscBool   interrupted; /* by an error */
  PetscBool   deferred;    /* the path has only its first node */
  PetscInt    hiddenEvents;

  Pause   *pauses; /* in order */
  PetscInt npauses;
};

/* path.c */
PETSC_INTERN PetscErrorCode PathSetUp(Path *, Vec);
PETSC_INTERN PetscErrorCode PathReset(Path *);
PETSC_INTERN PetscErrorCode PathTakeStep(Path *, TS);
PETSC_INTERN PetscErrorCode PathRecompute(Path *, TS);
PETSC_INTERN PetscErrorCode PathRequireResolved(const Path *, TS);
PETSC_INTERN PetscErrorCode PathEvaluate(const Path *, PetscReal, PetscBool, Vec);
PETSC_INTERN PetscErrorCode PathGetState(Path *, TS, PetscReal, PetscInt, Vec *);
PETSC_INTERN PetscErrorCode PathGetAccuracy(const Path *, TS, PetscReal *);
PETSC_INTERN PetscErrorCode Disturb(Vec, PetscInt, PetscReal, Vec, PetscBool);

/* quadrature.c */
PETSC_INTERN PetscErrorCode QuadratureSetUp(Quadrature *, Vec);
PETSC_INTERN PetscErrorCode QuadratureReset(Quadrature *);
PETSC_INTERN PetscErrorCode QuadratureRestart(Quadrature *, PetscBool);
PETSC_INTERN PetscErrorCode QuadratureAdd(Quadrature *, PetscReal, PetscReal *, PetscReal, PetscBool, Vec);

/* mirror.c */
PETSC_INTERN PetscErrorCode MirrorUpdate(Mirror *, Mat, PetscBool);
PETSC_INTERN PetscErrorCode MirrorReset(Mirror *);

/* polish.c */
PETSC_INTERN PetscErrorCode LinearizedGetState(Linearized *, PetscReal, PetscInt, Vec *);
PETSC_INTERN void           LinearizedChoosePolishing(Linearized *, PetscBool *);

/* derivatives.c */
PETSC_INTERN PetscErrorCode ParametersGetMatrix(TS, Mat *);
PETSC_INTERN PetscErrorCode ParametersHaveProduct(TS, MatOperation, PetscBool *);
PETSC_INTERN PetscErrorCode ParametersMultiplyAdd(Linearized *, PetscReal, Vec, PetscBool, Vec, Vec);
PETSC_INTERN PetscErrorCode ParametersGetInfluence(Linearized *, PetscReal, Vec, Vec);
PETSC_INTERN PetscErrorCode IntegrandDifferentiate(TS, PetscReal, Vec, PetscBool, PetscInt, Mat *);
PETSC_INTERN PetscErrorCode DenseAddColumn(Mat, PetscInt, Vec);

/* operator.c */
PETSC_INTERN PetscErrorCode OperatorRequireIndex1(const Linearized *, TS);
PETSC_INTERN PetscErrorCode OperatorPrepare(Linearized *, PetscReal);
PETSC_INTERN PetscErrorCode OperatorMove(Linearized *, PetscReal);
PETSC_INTERN PetscErrorCode OperatorForget(Linearized *);
PETSC_INTERN PetscErrorCode SideMultiply(const Side *, Vec, Vec);
PETSC_INTERN PetscErrorCode SideMirror(Side *);
PETSC_INTERN PetscErrorCode OperatorSolveMass(Linearized *, Vec, Vec, Vec, PetscBool *);

/* verify.c */
PETSC_INTERN PetscErrorCode OperatorVerify(Linearized *, PetscReal, PetscBool, PetscBool *);

/* tolerances.c */
PETSC_INTERN PetscErrorCode LinearizedWeigh(Linearized *, PetscReal);
PETSC_INTERN PetscErrorCode ColumnSetTolerances(Column *, PetscReal);
PETSC_INTERN PetscErrorCode ColumnNoteForcing(Column *, PetscReal);

/* precondition.c and column.c */
PETSC_INTERN PetscErrorCode ColumnSharePreconditioner(Column *);
PETSC_INTERN PetscErrorCode ColumnAdvance(Column *, PetscReal, PetscReal);
PETSC_INTERN PetscErrorCode ColumnDropSolver(Column *);

/* linearized.c */
PETSC_INTERN PetscErrorCode LinearizedSetUp(Linearized *, TS, const Direction *, PetscInt, Vec);
PETSC_INTERN PetscErrorCode LinearizedReset(Linearized *);
PETSC_INTERN PetscErrorCode ColumnGive(Column *, Vec);
PETSC_INTERN PetscErrorCode LinearizedAdvance(Linearized *, PetscReal, PetscReal, PetscBool);

/* adjoint.c and tangent.c */
PETSC_INTERN PetscErrorCode AdjointAdvance(TS, PetscReal, PetscReal, PetscBool);
PETSC_INTERN PetscErrorCode TangentAdvance(TS, PetscReal, PetscReal);

/* No time: what is cached under it is out of date */
#define NO_TIME PETSC_MIN_REAL

/* Whether two times differ by no more than the rounding of sums of the given size */
static inline PetscBool TimesAgree(PetscReal a, PetscReal b, PetscReal size)
{
  return (PetscBool)(PetscAbsReal(a - b) <= 4 * PETSC_MACHINE_EPSILON * size);
}

static inline PetscReal PathTimeSize(const Path *path)
{
  return PetscMax(PetscAbsReal(path->start), PetscAbsReal(path->end));
}

/* The longest step up to the given one, of which a whole number makes up the length */
static inline PetscReal EqualPart(PetscReal length, PetscReal longest)
{
  return length / PetscMax(PetscCeilReal(length / longest * (1 - PETSC_SQRT_MACHINE_EPSILON)), 1);
}

/* The costlier checks are made on the paths whose number is a power of two */
static inline PetscBool LinearizedLooksClosely(const Linearized *lin)
{
  return (PetscBool)(lin->audits > 1 && !(lin->audits & (lin->audits - 1)));
}
