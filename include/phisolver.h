#pragma once

#include <petscksp.h>

/*S
  PhiSolver - Evaluates x(t) = sum_k t^k phi_k(tA) b_k, k = 0..p, for a large matrix A

  Level: beginner

  Notes:
  phi_0(z) = exp(z) and phi_{k+1}(z) = (phi_k(z) - 1/k!)/z, so x(t) solves

    M x' = A x + b_1 + t b_2 + ... + t^(p-1)/(p-1)! b_p,   x(0) = b_0

  with M = I. With `PhiSolverSetMassMatrix()` this equation is the definition.

.seealso: `PhiSolverCreate()`, `PhiSolverSetOperator()`, `PhiSolverSolve()`, `PhiSolverType`
S*/
typedef struct _p_PhiSolver *PhiSolver;

/*J
  PhiSolverType - The name of a method for phi-functions

  Values:
+ `PHISOLVERAUTO`      - takes the one that is expected to cost the least; the default
. `PHISOLVERKRYLOV`    - adaptive polynomial Krylov method, for any `Mat`
. `PHISOLVERCHEBYSHEV` - Chebyshev series, for an assembled matrix with a spectrum near the negative real axis
. `PHISOLVERINVERT`    - shift-and-invert by multigrid or a factorisation, for assembled matrices; accepts a singular M
. `PHISOLVERDAVIDSON`  - the same with the preconditioner of `PhiSolverSetKSP()`, for any `Mat`
. `PHISOLVERDIRECT`    - the same with a sparse LU, for little fill
. `PHISOLVERPOINTWISE` - dense functions of each block of an assembled block-diagonal matrix
. `PHISOLVERRATIONAL`  - for `TSHIMEXP` only: three loose solves with the preconditioner of the `TS`
. `PHISOLVERRATIONALLU` - the same on a sparse LU of its own
. `PHISOLVERRATIONALILU` - the same on PETSc's incomplete LU
- `PHISOLVERMFN`       - SLEPc's `MFN`, as a cross-check

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSetType()`, `PhiSolverRegister()`
J*/
typedef const char *PhiSolverType;
#define PHISOLVERAUTO        "auto"
#define PHISOLVERKRYLOV      "krylov"
#define PHISOLVERCHEBYSHEV   "chebyshev"
#define PHISOLVERDAVIDSON    "davidson"
#define PHISOLVERDIRECT      "direct"
#define PHISOLVERINVERT      "invert"
#define PHISOLVERPOINTWISE   "pointwise"
#define PHISOLVERRATIONAL    "rational"
#define PHISOLVERRATIONALLU  "rational_lu"
#define PHISOLVERRATIONALILU "rational_ilu"
#define PHISOLVERMFN         "mfn"

/* The largest p that a PhiSolver accepts */
#define PHISOLVER_MAX_INDEX 10

/*E
  PhiSolverConvergedReason - Why the last solve stopped; negative if it failed

  Values:
+ `PHI_CONVERGED_TOL`          - the error estimate met the tolerance
. `PHI_CONVERGED_DIRECT`       - no iteration was needed
. `PHI_CONVERGED_ITERATING`    - no solve has ended yet
. `PHI_DIVERGED_ITS`           - the limit on products was reached
. `PHI_DIVERGED_BREAKDOWN`     - the method cannot reach the tolerance on this matrix
. `PHI_DIVERGED_NANORINF`      - a NaN or Inf appeared
- `PHI_DIVERGED_LINEAR_SOLVE`  - the preconditioner or the solve with M failed

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverGetConvergedReason()`
E*/
typedef enum {
  PHI_DIVERGED_LINEAR_SOLVE = -4,
  PHI_DIVERGED_NANORINF     = -3,
  PHI_DIVERGED_BREAKDOWN    = -2,
  PHI_DIVERGED_ITS          = -1,
  PHI_CONVERGED_ITERATING   = 0,
  PHI_CONVERGED_TOL         = 1,
  PHI_CONVERGED_DIRECT      = 2
} PhiSolverConvergedReason;
PETSC_EXTERN const char *const *const PhiSolverConvergedReasons;

/*E
  PhiSolverCounter - A count of the work of a `PhiSolver`

  Values:
+ `PHI_COUNT_SOLVES`          - solves
. `PHI_COUNT_PRODUCTS`        - products with A
. `PHI_COUNT_PRECONDITIONERS` - applications of the preconditioner
. `PHI_COUNT_SUBSTEPS`        - substeps
. `PHI_COUNT_REDUCTIONS`      - global reductions, those inside a `KSP` or `MFN` apart
. `PHI_COUNT_BASIS`           - the largest basis, or degree of a series
- `PHI_COUNT_VECTORS`         - the most work vectors held

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverGetCount()`
E*/
typedef enum {
  PHI_COUNT_SOLVES,
  PHI_COUNT_PRODUCTS,
  PHI_COUNT_PRECONDITIONERS,
  PHI_COUNT_SUBSTEPS,
  PHI_COUNT_REDUCTIONS,
  PHI_COUNT_BASIS,
  PHI_COUNT_VECTORS
} PhiSolverCounter;

/* A monitor: the solver, the products so far in this solve, the basis size, the time reached, the error estimate, the context */
typedef PetscErrorCode PhiSolverMonitorFn(PhiSolver, PetscInt, PetscInt, PetscReal, PetscReal, void *);

PETSC_EXTERN PetscClassId PHISOLVER_CLASSID;

PETSC_EXTERN PetscErrorCode PhiSolverInitializePackage(void);
PETSC_EXTERN PetscErrorCode PhiSolverFinalizePackage(void);

PETSC_EXTERN PetscErrorCode PhiSolverCreate(MPI_Comm, PhiSolver *);
PETSC_EXTERN PetscErrorCode PhiSolverReset(PhiSolver);
PETSC_EXTERN PetscErrorCode PhiSolverDestroy(PhiSolver *);
PETSC_EXTERN PetscErrorCode PhiSolverSetType(PhiSolver, PhiSolverType);
PETSC_EXTERN PetscErrorCode PhiSolverGetType(PhiSolver, PhiSolverType *);
PETSC_EXTERN PetscErrorCode PhiSolverSetOptionsPrefix(PhiSolver, const char[]);
PETSC_EXTERN PetscErrorCode PhiSolverSetFromOptions(PhiSolver);
PETSC_EXTERN PetscErrorCode PhiSolverView(PhiSolver, PetscViewer);

PETSC_EXTERN PetscErrorCode PhiSolverSetOperator(PhiSolver, Mat);
PETSC_EXTERN PetscErrorCode PhiSolverSetMassMatrix(PhiSolver, Mat);
PETSC_EXTERN PetscErrorCode PhiSolverSetKSP(PhiSolver, KSP, PetscReal);
PETSC_EXTERN PetscErrorCode PhiSolverSetTolerances(PhiSolver, PetscReal, PetscReal, PetscInt);
PETSC_EXTERN PetscErrorCode PhiSolverGetTolerances(PhiSolver, PetscReal *, PetscReal *, PetscInt *);
PETSC_EXTERN PetscErrorCode PhiSolverSetErrorWeights(PhiSolver, Vec);
PETSC_EXTERN PetscErrorCode PhiSolverSetMaxBasisSize(PhiSolver, PetscInt);
PETSC_EXTERN PetscErrorCode PhiSolverSetUseFastLayout(PhiSolver, PetscBool);
PETSC_EXTERN PetscErrorCode PhiSolverSetUseSinglePrecision(PhiSolver, PetscBool);
PETSC_EXTERN PetscErrorCode PhiSolverSetErrorIfNotConverged(PhiSolver, PetscBool);
PETSC_EXTERN PetscErrorCode PhiSolverSetOrthogonalizationLength(PhiSolver, PetscInt);

PETSC_EXTERN PetscErrorCode PhiSolverSolve(PhiSolver, PetscReal, PetscInt, const Vec[], Vec);
PETSC_EXTERN PetscErrorCode PhiSolverSolveTimes(PhiSolver, PetscInt, const PetscReal[], PetscInt, const Vec[], const Vec[]);
PETSC_EXTERN PetscErrorCode PhiSolverApply(PhiSolver, PetscInt, PetscReal, Vec, Vec);

PETSC_EXTERN PetscErrorCode PhiSolverGetConvergedReason(PhiSolver, PhiSolverConvergedReason *);
PETSC_EXTERN PetscErrorCode PhiSolverGetLastType(PhiSolver, PhiSolverType *);
PETSC_EXTERN PetscErrorCode PhiSolverGetCount(PhiSolver, PhiSolverCounter, PetscInt64 *, PetscInt64 *);
PETSC_EXTERN PetscErrorCode PhiSolverGetWork(PhiSolver, PetscReal *);
PETSC_EXTERN PetscErrorCode PhiSolverMonitorSet(PhiSolver, PhiSolverMonitorFn *, void *);
PETSC_EXTERN PetscErrorCode PhiSolverMonitorCancel(PhiSolver);
