/* What the PhiSolver tests share. Every rank holds a dense copy of each matrix, from which the right answers come. */
#pragma once

#include <phisolver.h>
#include "sys/compat.h"

#define LENGTH(array) ((PetscInt)(sizeof(array) / sizeof((array)[0])))

int TestMain(int, char **, PetscErrorCode (*)(void));
/* Names the case in the messages of Expect(), which counts a failure and goes on */
void Describe(const char[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
void Expect(int, const char[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
void CatchErrors(void);
void ExpectCaught(PetscErrorCode, PetscErrorCode, const char[]);
#define ExpectError(call, code, words) (CatchErrors(), ExpectCaught(call, code, words))
PetscErrorCode UseKernels(const char[], PetscBool *);

/* The same sequence on all ranks, in [-1, 1) */
PetscReal   RandomReal(void);
PetscScalar RandomScalar(void);

typedef struct {
  PetscInt     n;
  PetscScalar *v;
} Dense;
#define AT(D, i, j) ((D).v[(i) + (j) * (D).n])

typedef enum {
  SYMMETRIC,
  SKEW,
  NONNORMAL,
  SINGULAR,
  NKINDS
} MatrixKind;
extern const char *const MatrixKinds[NKINDS];

PetscErrorCode DenseCreate(PetscInt, Dense *);
PetscErrorCode DenseRandom(MatrixKind, PetscInt, Dense *);
PetscErrorCode DenseTridiagonal(PetscInt, PetscScalar, PetscScalar, PetscScalar, Dense *);
PetscErrorCode DenseSolve(Dense, PetscInt, PetscScalar[]);
PetscErrorCode DensePhi(Dense, PetscReal, PetscInt, const PetscScalar[], PetscScalar[]);
PetscReal      DenseRowNorm(Dense);

typedef struct {
  MPI_Comm comm;
  Dense    a, m;
  Mat      A, M;
  PetscInt p;
  Vec      b[PHISOLVER_MAX_INDEX + 1], x, exact;
  /* Of the last ProblemExact(): the error that rounding may cause */
  PetscReal floor;
} Problem;

/* The types that take any assembled matrix, and after them pointwise */
#define NGENERAL 5
#define NTYPES   6
extern const PhiSolverType Types[NTYPES];
PetscBool                  Is(const char[], const char[]);

PetscErrorCode MatFromDense(MPI_Comm, Dense, MatType, PetscInt, Mat *);
PetscErrorCode MatSetFromDense(Mat, Dense);
PetscErrorCode MatHide(Mat, Mat *);
PetscErrorCode VecFromArray(Vec, const PetscScalar[]);
PetscErrorCode VecRandomize(Vec);
PetscErrorCode Distance(Vec, Vec, PetscReal *);

PetscErrorCode ProblemCreate(MPI_Comm, Dense, PetscInt, PetscInt, Problem *);
PetscErrorCode ProblemSetMass(Problem *, Dense);
PetscErrorCode ProblemDestroy(Problem *);
PetscErrorCode ProblemExact(Problem *, PetscReal);
PetscErrorCode ProblemSetKSP(const Problem *, Dense, PetscReal, KSPType, PCType, PhiSolver);
PetscErrorCode ProblemCreateSolver(const Problem *, PhiSolverType, PetscReal, PhiSolver *);
PetscErrorCode ExpectAccurate(const Problem *, PhiSolver, Vec);
PetscErrorCode ExpectSolves(Problem *, PhiSolver, PetscReal);
PetscErrorCode ExpectTypeSolves(Problem *, PhiSolverType, PetscReal, PetscReal);
PetscErrorCode ExpectLastType(PhiSolver, PhiSolverType);

PetscInt                 Count(PhiSolver, PhiSolverCounter);
PhiSolverConvergedReason Reason(PhiSolver);
