/* The inside of PhiSolver, for its own methods */
#pragma once

#include <phimethod.h>
#include "linear/resolvent.h"
#include "phi/client.h"

#define PHI_NCOUNTERS (PHI_COUNT_VECTORS + 1)

/* An instance of a type. A solver has one, and auto has one more for each of its candidates. */
typedef struct {
  PhiSolverType name;
  PhiMethodOps  ops;
  void         *data;
  PetscInt64    runs;
} PhiMethod;

typedef struct {
  PetscReal smallest, largest;
} PhiRange;

/* The inner product of a Krylov method */
typedef struct {
  Vec       weight;          /* NULL for ones */
  PetscReal toWeighted;      /* a norm in it, times this, bounds the solver's weighted norm */
  PetscReal x0norm, forcing; /* of the substep, in it */
} PhiUnits;

typedef enum {
  PHI_MASS_NONE,
  PHI_MASS_DIAGONAL,
  PHI_MASS_GENERAL
} PhiMassKind;

typedef struct {
  Mat         M;
  PhiMassKind kind;
  PetscBool   singular; /* it has a zero row */
  Vec         inverseDiagonal, work;
  PetscReal   inverseNorm, leastInverse; /* the largest and the smallest entry of |M^-1|, for a diagonal M */
  KSP         ksp;                       /* only for the polynomial methods with a general M */
  PetscBool   weighted;                  /* the KSP iterates in the units of the weights */
  Fused       op;
} PhiMass;

/* A pool of work vectors that grows on demand */
typedef struct {
  Vec     *v;
  PetscInt n, capacity;
} PhiPool;

typedef struct {
  PhiSolverMonitorFn *function;
  void               *ctx;
} PhiMonitor;

#define PHI_MAX_MONITORS 5
/* Weights within this ratio leave inner products alone, so that a Hermitian matrix stays so. An error may be overrated by as much. */
#define PHI_MILD_WEIGHTS 100
/* No method is asked for a smaller relative error, unless the user insists */
#define PHI_TIGHTEST_RTOL (100 * PETSC_MACHINE_EPSILON)
/* The fewest basis vectors, beyond the p that may be all tail, from which a method can estimate its error */
#define PHI_LEAST_BASIS 3
/* A first preconditioner, or the ordering for a factorisation, is spread over so many solves */
#define PHI_SOLVES_OF_SET_UP 16

struct _p_PhiSolver {
  PETSCHEADER(int);
  PhiMethod     method;
  PhiSolverType lastType; /* of the method that is running, or ran last */

  PetscInt   nterms; /* A is the sum of the terms */
  Mat        term[FUSED_MAX_TERMS];
  Fused      op;
  PhiMass    mass;
  Vec        model;
  PetscInt   size;
  PetscInt64 version; /* rises, on all ranks together, whenever A or M may have changed: copies go by this, and not by their states */

  KSP        ksp;
  PetscReal  gamma;
  PetscReal  scaleOfPC; /* its operator is this times M - gamma L */
  PetscBool  isNewPC;   /* since it was calibrated */
  PhiRequest request;   /* of the solve under way; zeros unless an integrator asks */

  Vec        userWeight;
  Vec        weight;        /* of the present solve, which measures x by |weight o x|_2; NULL for ones */
  PhiRange   weightRange;   /* see PhiGetWeightRange() */
  PetscReal  spectralBound; /* see PhiSpectralBound() */
  PetscInt64 boundVersion;
  PetscReal  diagonal[FUSED_MAX_TERMS]; /* an entry of each term, as of that version of its copy */
  PetscInt64 diagonalVersion[FUSED_MAX_TERMS];

  PetscReal  rtol, atol;
  PetscBool  userTolerances; /* they replace those of a request */
  PetscInt   maxProducts, maxBasis, orthogonalization;
  PetscBool  fastLayout, singlePrecision, errorIfNotConverged, printReason, printProgress, printView;
  PetscInt   nmonitors;
  PhiMonitor monitor[PHI_MAX_MONITORS];

  PhiPool   basis, scratch, scales;
  PetscInt  otherVectors; /* that methods hold outside the pools */
  PetscReal normCap;      /* the relative tolerance applies to no larger norm than this */
  PetscReal lastingAtol;  /* see PhiRequest */
  PetscReal budget;       /* the solve gives up when op.passes exceeds this */
  PetscReal setUpWork;    /* the part of op.passes that went into factors, which later solves may reuse */
  PetscBool solving;
  PetscBool overflows;     /* the solution itself does, so that no method can succeed */
  PetscReal resultNorm;    /* see PhiSolverResultNorm() */
  PetscBool resolvedSlope; /* see PhiSolverResolvedSlope() */

  PhiSolverConvergedReason reason;
  PetscInt64               last[PHI_NCOUNTERS], total[PHI_NCOUNTERS];
  PetscReal                work; /* of the last solve */
};

PETSC_INTERN PetscLogEvent PHI_Solve, PHI_SetUp, PHI_Product, PHI_Dense, PHI_Precondition;

PETSC_INTERN PetscFunctionList PhiSolverList;

PETSC_INTERN PhiMethodCreateFn PhiMethodCreate_Auto, PhiMethodCreate_Krylov, PhiMethodCreate_Chebyshev, PhiMethodCreate_Invert, PhiMethodCreate_Davidson, PhiMethodCreate_Direct,
    PhiMethodCreate_Pointwise, PhiMethodCreate_MFN, PhiMethodCreate_Rational;

PETSC_INTERN PetscErrorCode PhiMethodCreate(PhiSolver, PhiSolverType, PhiMethod *);
PETSC_INTERN PetscErrorCode PhiMethodCheck(PhiSolver, const PhiMethod *, const char **);
PETSC_INTERN PetscErrorCode PhiMethodSolve(PhiSolver, PhiMethod *, const PhiProblem *);
PETSC_INTERN PetscErrorCode PhiMethodView(PhiSolver, const PhiMethod *, PetscViewer);
PETSC_INTERN PetscErrorCode PhiMethodReset(PhiMethod *);
PETSC_INTERN PetscErrorCode PhiMethodDestroy(PhiMethod *);

PETSC_INTERN PetscErrorCode PhiSolverSetOperatorSum(PhiSolver, PetscInt, const Mat[]);
PETSC_INTERN PetscErrorCode PhiBeginRequest(PhiSolver, const PhiRequest *, Vec);
PETSC_INTERN PetscErrorCode PhiSolve(PhiSolver, const PhiRequest *, PetscInt, const PetscReal[], PetscReal, PetscInt, const Vec[], const Vec[]);
PETSC_INTERN PetscErrorCode PhiMarch(PhiSolver, PhiMethod *, const PhiProblem *);

/* For the methods. PhiCombine() and PhiNorm() measure with the weights, and a FusedPass with those that it is given. */
PETSC_INTERN PetscErrorCode PhiPoolGet(PhiSolver, PhiPool *, PetscInt, Vec *);
PETSC_INTERN PetscErrorCode PhiPoolReset(PhiPool *);
PETSC_INTERN PetscErrorCode PhiRun(PhiSolver, const FusedPass *, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiRunScaled(PhiSolver, const FusedPass *, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiReduce(PhiSolver, PetscInt, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiCombine(PhiSolver, PetscInt, const PetscScalar[], const Vec[], Vec, PetscReal *);
PETSC_INTERN PetscErrorCode PhiNorm(PhiSolver, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode PhiNormIn(PhiSolver, Vec, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode PhiSetProbe(PhiSolver, Vec, PetscInt);
PETSC_INTERN PetscErrorCode PhiMeasureRange(PhiSolver, Vec, PhiRange *);
PETSC_INTERN PetscErrorCode PhiGetWeightRange(PhiSolver, PhiRange *);
PETSC_INTERN PetscErrorCode PhiUpdateUnits(PhiSolver, const PhiSubstep *, PhiUnits *);
PETSC_INTERN PetscErrorCode PhiSpectralBound(PhiSolver, PetscReal *);
PETSC_INTERN PetscErrorCode PhiReport(PhiSolver, const PhiSubstep *, PetscInt, PetscReal);
PETSC_INTERN PetscReal      PhiOperatorNorm(PhiSolver);
PETSC_INTERN PetscReal      PhiTolerance(PhiSolver, const PhiSubstep *, PetscReal, PetscReal);
PETSC_INTERN PetscReal      PhiForcingNorm(const PhiSubstep *);
PETSC_INTERN PetscInt       PhiForcingTerms(const PhiSubstep *, const PetscScalar[], PetscScalar, PetscScalar[], Vec[]);

PETSC_INTERN PetscErrorCode PhiCheckKSP(PhiSolver);
PETSC_INTERN PetscErrorCode PointwiseApplies(PhiSolver, PetscBool *);
PETSC_INTERN PetscErrorCode ChebyshevPredictWork(PhiSolver, PetscReal, PetscInt, PetscReal *);

/* costs.c */
PETSC_INTERN PetscErrorCode PhiApplicationCost(PhiSolver, PetscReal *);
PETSC_INTERN PetscReal      PhiMagnitudeCost(const Fused *, PetscInt);
PETSC_INTERN PetscReal      PhiFirstPCCost(PhiSolver);
PETSC_INTERN PetscReal      PhiAnalysisCost(PhiSolver, PetscBool);
PETSC_INTERN PetscReal      PhiMostFactorWork(PhiSolver, const void *);

PETSC_INTERN PetscErrorCode PhiMassSetUp(PhiSolver);
PETSC_INTERN PetscErrorCode PhiMassSolve(PhiSolver, Vec, Vec);
PETSC_INTERN PetscErrorCode PhiMassMultiply(PhiSolver, Vec, Vec);
PETSC_INTERN PetscErrorCode PhiMassReset(PhiMass *);

static inline PetscReal PhiNormOf(const PetscScalar results[])
{
  return PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
}

static inline PetscBool PhiWeightsAreMild(PhiRange weights)
{
  return (PetscBool)(weights.largest <= PHI_MILD_WEIGHTS * weights.smallest);
}

static inline PetscBool PhiFailed(PhiSolver phi)
{
  return (PetscBool)(phi->reason < 0);
}

static inline PetscBool PhiIsOverLimit(PhiSolver phi)
{
  return (PetscBool)(phi->last[PHI_COUNT_PRODUCTS] > phi->maxProducts || phi->op.passes > phi->budget);
}

/* Sets the reason once the work exceeds a limit */
static inline void PhiCountProducts(PhiSolver phi, PetscInt count)
{
  phi->last[PHI_COUNT_PRODUCTS] += count;
  if (PhiIsOverLimit(phi)) phi->reason = PHI_DIVERGED_ITS;
}

static inline void PhiRecordBasis(PhiSolver phi, PetscInt size)
{
  phi->last[PHI_COUNT_BASIS] = PetscMax(phi->last[PHI_COUNT_BASIS], size);
}
