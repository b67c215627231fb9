/* The inside of PhiSolver, for its methods and for the TS types */
#pragma once

#include "phi/client.h"

#define PHI_NCOUNTERS (PHI_COUNT_VECTORS + 1)

typedef enum {
  PHI_METHOD_KRYLOV,
  PHI_METHOD_CHEBYSHEV,
  PHI_METHOD_DAVIDSON,
  PHI_METHOD_POINTWISE,
  PHI_METHOD_MFN,
  PHI_METHOD_AUTO,
  PHI_NMETHODS
} PhiMethodId;

/* One evaluation. The times are not zero, have one sign and grow in size; a zero b_k is NULL. */
typedef struct {
  PetscInt         p, nt;
  Vec              b[PHISOLVER_MAX_INDEX + 1];
  PetscReal        bnorm[PHISOLVER_MAX_INDEX + 1];
  PetscReal        unit; /* b_k counts as b_k / unit^k, so that phi_k alone needs no power of t */
  const PetscReal *t;
  const Vec       *x;
} PhiProblem;

/*
  One substep, from x0 at time `start` to x at start + length. In its own time s in [0, 1] it is the autonomous system

    M x' = length A x + B q,   q' = N q,   q(0) = e_1,

  where N is the lower shift, so that q_j = s^j / j!. We call x the head of the state and q its tail.
*/
typedef struct {
  const PhiProblem *problem;
  PetscReal         start, length;
  PetscReal         share; /* of the tolerance */
  Vec               x0, x; /* x0 is NULL if zero */
  PetscReal         x0norm;
  PetscInt          nextOutput; /* a method with dense output moves this on */

  /* Set by the method */
  PetscReal fraction; /* of the length that it covered; 0 asks for a shorter substep */
  PetscReal xnorm, error;
} PhiSubstep;

typedef struct {
  const char *name;
  PetscBool   denseOutput; /* fills the outputs that a substep passes */
  PetscBool   usesMass;    /* works on M itself, and not on M^-1 A */
  /* Sets *obstacle to why the method cannot take the present operator, or to NULL */
  PetscErrorCode (*check)(PhiSolver, const char **obstacle);
  PetscErrorCode (*substep)(PhiSolver, PhiSubstep *);
  PetscErrorCode (*destroy)(void *data);
} PhiMethod;

typedef enum {
  PHI_MASS_NONE,
  PHI_MASS_DIAGONAL,
  PHI_MASS_GENERAL
} PhiMassKind;

typedef struct {
  Mat         M;
  ObjectStamp stamp;
  PhiMassKind kind;
  PetscBool   singular; /* it has a zero row */
  Vec         inverseDiagonal, work;
  PetscReal   inverseNorm; /* of a diagonal M */
  KSP         ksp;         /* only for the polynomial methods with a general M */
  Fused       op;
} PhiMass;

/* A pool of work vectors that grows on demand */
typedef struct {
  Vec      *v;
  PetscInt  n, capacity;
  PetscBool aligned;
} PhiPool;

typedef struct {
  PhiSolverMonitorFn *function;
  void               *ctx;
} PhiMonitor;

#define PHI_MAX_MONITORS 5

struct _p_PhiSolver {
  PETSCHEADER(int);
  PhiMethodId method, lastMethod;
  void       *data[PHI_NMETHODS];

  PetscInt nterms; /* A is the sum of the terms */
  Mat      term[FUSED_MAX_TERMS];
  Fused    op;
  PhiMass  mass;
  Vec      model;
  PetscInt size;

  KSP              ksp;
  PetscReal        gamma;
  PhiPrepareKSPFn *prepareKSP;
  void            *prepareCtx;

  PetscReal  rtol, atol;
  PetscBool  userTolerances; /* they replace those of a request */
  PetscInt   maxProducts, maxBasis, orthogonalization;
  PetscBool  fastLayout, singlePrecision, errorIfNotConverged, printReason, printProgress;
  PetscBool  firstTermIsL; /* the KSP is for the first term of A alone */
  PetscBool  toleratesNaN; /* a NaN in the input is a diverged reason, and no error */
  PetscInt   nmonitors;
  PhiMonitor monitor[PHI_MAX_MONITORS];

  PhiPool   basis, scratch;
  PetscInt  singleVectors; /* held in single precision, each counting as half */
  PetscReal normCap;       /* the relative tolerance applies to no larger norm than this */
  PetscReal budget;        /* the solve gives up when op.passes exceeds this */
  PetscReal normEstimate;  /* of an operator whose entries we cannot see */

  PhiSolverConvergedReason reason;
  PetscInt64               last[PHI_NCOUNTERS], total[PHI_NCOUNTERS], solvesBy[PHI_NMETHODS], singleSeries;
};

PETSC_INTERN PetscLogEvent PHI_Solve, PHI_SetUp, PHI_Product, PHI_Dense, PHI_Precondition;

PETSC_INTERN const PhiMethod        PhiMethod_Krylov, PhiMethod_Chebyshev, PhiMethod_Davidson, PhiMethod_Pointwise, PhiMethod_MFN, PhiMethod_Auto;
PETSC_INTERN const PhiMethod *const PhiMethods[PHI_NMETHODS];

/* For the TS types */
PETSC_INTERN PetscErrorCode PhiSolverSetOperatorSum(PhiSolver, PetscInt, const Mat[]);
PETSC_INTERN PetscErrorCode PhiSolverSetUpOperator(PhiSolver, Vec);

/* For the methods */
PETSC_INTERN PetscErrorCode PhiMarch(PhiSolver, PhiMethodId, const PhiProblem *);
PETSC_INTERN PetscErrorCode PhiSolveAuto(PhiSolver, const PhiProblem *);
PETSC_INTERN PetscErrorCode PhiPoolGet(PhiSolver, PhiPool *, PetscInt, Vec *);
PETSC_INTERN PetscErrorCode PhiPoolReset(PhiPool *);
PETSC_INTERN PetscErrorCode PhiRun(PhiSolver, const FusedPass *, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiRunScaled(PhiSolver, const FusedPass *, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiReduce(PhiSolver, PetscInt, PetscScalar[]);
PETSC_INTERN PetscErrorCode PhiCombine(PhiSolver, PetscInt, const PetscScalar[], const Vec[], Vec, PetscReal *);
PETSC_INTERN PetscErrorCode PhiReport(PhiSolver, const PhiSubstep *, PetscInt, PetscReal);
PETSC_INTERN PetscReal      PhiOperatorNorm(PhiSolver);
PETSC_INTERN PetscReal      PhiTolerance(PhiSolver, const PhiSubstep *, PetscReal, PetscReal);
PETSC_INTERN PetscReal      PhiForcingNorm(const PhiSubstep *);
PETSC_INTERN PetscInt       PhiForcingTerms(const PhiSubstep *, const PetscScalar[], PetscScalar, PetscScalar[], Vec[]);
PETSC_INTERN PetscBool      PhiSuitsSinglePrecision(PhiSolver, PetscReal, PetscReal, PetscReal);
PETSC_INTERN PetscBool      PhiHasStiffReaction(PhiSolver, PetscReal);
PETSC_INTERN PetscErrorCode PhiPreconditionerCost(PhiSolver, PetscReal *, PetscBool *);

PETSC_INTERN PetscErrorCode PhiCheckKSP(PhiSolver);

PETSC_INTERN PetscErrorCode PhiMassSetUp(PhiSolver);
PETSC_INTERN PetscErrorCode PhiMassSolve(PhiSolver, Vec, Vec);
PETSC_INTERN PetscErrorCode PhiMassMultiply(PhiSolver, Vec, Vec);
PETSC_INTERN PetscErrorCode PhiMassReset(PhiMass *);
PETSC_INTERN PetscErrorCode PhiCheckMassInvertible(PhiSolver, const char **);

static inline PetscReal PhiNormOf(const PetscScalar results[])
{
  return PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
}

static inline PetscBool PhiFailed(PhiSolver phi)
{
  return (PetscBool)(phi->reason < 0);
}

/* Sets the reason once the work exceeds a limit */
static inline void PhiCountProducts(PhiSolver phi, PetscInt count)
{
  phi->last[PHI_COUNT_PRODUCTS] += count;
  if (phi->last[PHI_COUNT_PRODUCTS] > phi->maxProducts || phi->op.passes > phi->budget) phi->reason = PHI_DIVERGED_ITS;
}

static inline void PhiRecordBasis(PhiSolver phi, PetscInt size)
{
  phi->last[PHI_COUNT_BASIS] = PetscMax(phi->last[PHI_COUNT_BASIS], size);
}
