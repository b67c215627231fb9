static const char help[] = "Times phi_2(hJ) v over a range of tolerances, by PhiSolver or by SLEPc's MFN.\n\
  -file F -step h   F holds I/h - J and v, as -ksp_view_mat and -ksp_view_rhs write them in a step of beuler\n\
  -method M         phisolver, generic (PhiSolver without its fast layout), mfn, bordered (MFN on exp, as expokit needs), or matmult\n\n";

#include "problems/common/driver.h"
#include <slepcmfn.h>

typedef enum {
  METHOD_PHISOLVER,
  METHOD_GENERIC,
  METHOD_MFN,
  METHOD_BORDERED,
  METHOD_MATMULT
} Method;

typedef struct {
  Method    method;
  Mat       A; /* hJ */
  Vec       v; /* of norm 1 */
  PhiSolver phi;
  MFN       mfn;
  Vec       last, image, head, head_image; /* of the bordered matrix; the heads borrow arrays */
} Evaluator;

static PetscErrorCode Load(const char path[], PetscReal h, Mat *A, Vec *v)
{
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatLoad(*A, viewer));
  PetscCall(MatScale(*A, -h));
  PetscCall(MatShift(*A, 1));
  PetscCall(MatCreateVecs(*A, v, NULL));
  PetscCall(VecLoad(*v, viewer));
  PetscCall(VecNormalize(*v, NULL));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* [A v 0; 0 0 1; 0 0 0], whose exponential has phi_2(A) v in its last column */
static PetscErrorCode MatMult_Bordered(Mat B, Vec X, Vec Y)
{
  Evaluator         *evaluator;
  PetscInt           n;
  const PetscScalar *x;
  PetscScalar       *y;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(B, &evaluator));
  PetscCall(VecGetSize(evaluator->v, &n));
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  PetscCall(VecPlaceArray(evaluator->head, x));
  PetscCall(VecPlaceArray(evaluator->head_image, y));
  PetscCall(MatMult(evaluator->A, evaluator->head, evaluator->head_image));
  PetscCall(VecAXPY(evaluator->head_image, x[n], evaluator->v));
  y[n]     = x[n + 1];
  y[n + 1] = 0;
  PetscCall(VecResetArray(evaluator->head));
  PetscCall(VecResetArray(evaluator->head_image));
  PetscCall(VecRestoreArray(Y, &y));
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* expokit takes its first substep from the norm, which the border hardly changes */
static PetscErrorCode MatNorm_Bordered(Mat B, NormType type, PetscReal *norm)
{
  Evaluator *evaluator;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(B, &evaluator));
  PetscCall(MatNorm(evaluator->A, type, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetBorderedOperator(Evaluator *evaluator)
{
  PetscInt n;
  Mat      B;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(evaluator->v, &n));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, n + 2, n + 2, n + 2, n + 2, evaluator, &B));
  PetscCall(MatShellSetOperation(B, MATOP_MULT, (void (*)(void))MatMult_Bordered));
  PetscCall(MatShellSetOperation(B, MATOP_NORM, (void (*)(void))MatNorm_Bordered));
  PetscCall(MatCreateVecs(B, &evaluator->last, &evaluator->image));
  PetscCall(VecSetValue(evaluator->last, n + 1, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(evaluator->last));
  PetscCall(VecAssemblyEnd(evaluator->last));
  PetscCall(MatCreateVecs(evaluator->A, &evaluator->head, &evaluator->head_image));
  PetscCall(MFNSetOperator(evaluator->mfn, B));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EvaluatorSetUp(Evaluator *evaluator)
{
  FN function;

  PetscFunctionBeginUser;
  if (evaluator->method == METHOD_PHISOLVER || evaluator->method == METHOD_GENERIC) {
    PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &evaluator->phi));
    PetscCall(PhiSolverSetOperator(evaluator->phi, evaluator->A));
    PetscCall(PhiSolverSetUseFastLayout(evaluator->phi, (PetscBool)(evaluator->method == METHOD_PHISOLVER)));
    PetscCall(PhiSolverSetFromOptions(evaluator->phi));
  } else if (evaluator->method != METHOD_MATMULT) {
    PetscCall(MFNCreate(PETSC_COMM_WORLD, &evaluator->mfn));
    PetscCall(MFNGetFN(evaluator->mfn, &function));
    if (evaluator->method == METHOD_BORDERED) {
      PetscCall(FNSetType(function, FNEXP));
      PetscCall(SetBorderedOperator(evaluator));
    } else {
      PetscCall(FNSetType(function, FNPHI));
      PetscCall(FNPhiSetIndex(function, 2));
      PetscCall(MFNSetOperator(evaluator->mfn, evaluator->A));
    }
    PetscCall(MFNSetFromOptions(evaluator->mfn));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Evaluator *evaluator, PetscReal tolerance, Vec x)
{
  const PetscScalar *image;

  PetscFunctionBeginUser;
  if (evaluator->phi) {
    PetscCall(PhiSolverSetTolerances(evaluator->phi, tolerance, 0, PETSC_DEFAULT));
    PetscCall(PhiSolverApply(evaluator->phi, 2, 1, evaluator->v, x));
  } else if (evaluator->mfn) {
    PetscCall(MFNSetTolerances(evaluator->mfn, tolerance, 10000));
    if (evaluator->method == METHOD_MFN) PetscCall(MFNSolve(evaluator->mfn, evaluator->v, x));
    else {
      PetscCall(MFNSolve(evaluator->mfn, evaluator->last, evaluator->image));
      PetscCall(VecGetArrayRead(evaluator->image, &image));
      PetscCall(VecPlaceArray(evaluator->head, image));
      PetscCall(VecCopy(evaluator->head, x));
      PetscCall(VecResetArray(evaluator->head));
      PetscCall(VecRestoreArrayRead(evaluator->image, &image));
    }
  } else PetscCall(MatMult(evaluator->A, evaluator->v, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EvaluatorReset(Evaluator *evaluator)
{
  PetscFunctionBeginUser;
  PetscCall(PhiSolverDestroy(&evaluator->phi));
  PetscCall(MFNDestroy(&evaluator->mfn));
  PetscCall(VecDestroy(&evaluator->last));
  PetscCall(VecDestroy(&evaluator->image));
  PetscCall(VecDestroy(&evaluator->head));
  PetscCall(VecDestroy(&evaluator->head_image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The least time of several evaluations. The matrix counts as changed before each, as it has in a time step. */
static PetscErrorCode Time(Evaluator *evaluator, PetscReal tolerance, Vec x, PetscLogDouble *least)
{
  PetscLogDouble start, end, total = 0;

  PetscFunctionBeginUser;
  *least = PETSC_MAX_REAL;
  for (PetscInt run = 0; run < 2 || (run < 50 && total < 0.15); run++) {
    PetscCall(MatScale(evaluator->A, -1));
    PetscCall(MatScale(evaluator->A, -1));
    PetscCall(PetscBarrier(NULL));
    PetscCall(PetscTime(&start));
    PetscCall(Evaluate(evaluator, tolerance, x));
    PetscCall(PetscTime(&end));
    end -= start;
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &end, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
    *least = PetscMin(*least, end);
    total += end;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Prints seconds and relative errors, until the error is below 1e-8 or a run takes longer than -limit */
static PetscErrorCode Sweep(Evaluator *evaluator, Vec x)
{
  Evaluator      exact = {.method = METHOD_MFN, .A = evaluator->A, .v = evaluator->v};
  PetscReal      norm, error = 1, limit = PETSC_MAX_REAL;
  PetscLogDouble seconds = 0;
  Vec            reference;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-limit", &limit, NULL));
  PetscCall(VecDuplicate(x, &reference));
  PetscCall(EvaluatorSetUp(&exact));
  PetscCall(MFNSetType(exact.mfn, MFNKRYLOV));
  PetscCall(MFNSetDimensions(exact.mfn, 40));
  PetscCall(Evaluate(&exact, 1e-13, reference));
  PetscCall(EvaluatorReset(&exact));
  PetscCall(VecNorm(reference, NORM_2, &norm));
  for (PetscInt digits = 0; digits <= 12 && error > 1e-8 && seconds < limit; digits++) {
    const PetscReal tolerance = 0.5 * PetscPowRealInt(10, -digits);

    PetscCall(Time(evaluator, tolerance, x, &seconds));
    PetscCall(VecAXPY(x, -1, reference));
    PetscCall(VecNorm(x, NORM_2, &error));
    error /= norm;
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "tolerance %g: %.6e %.6e\n", (double)tolerance, seconds, (double)error));
  }
  PetscCall(VecDestroy(&reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const methods[]                = {"phisolver", "generic", "mfn", "bordered", "matmult"};
  char              path[PETSC_MAX_PATH_LEN] = "";
  PetscInt          method                   = METHOD_PHISOLVER;
  PetscReal         h                        = 1;
  PetscLogDouble    seconds;
  Evaluator         evaluator = {0};
  Vec               x;

  PetscCall(SlepcInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-file", path, sizeof(path), NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-step", &h, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-method", methods, PETSC_STATIC_ARRAY_LENGTH(methods), &method, NULL));
  PetscCheck(path[0], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "Give a matrix and a vector with -file; see -help");
  evaluator.method = (Method)method;
  PetscCall(Load(path, h, &evaluator.A, &evaluator.v));
  PetscCall(VecDuplicate(evaluator.v, &x));
  PetscCall(EvaluatorSetUp(&evaluator));
  if (method == METHOD_MATMULT) {
    PetscCall(Time(&evaluator, 0, x, &seconds));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "seconds: %.6e\n", seconds));
  } else PetscCall(Sweep(&evaluator, x));
  PetscCall(EvaluatorReset(&evaluator));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&evaluator.v));
  PetscCall(MatDestroy(&evaluator.A));
  PetscCall(SlepcFinalize());
  return 0;
}
