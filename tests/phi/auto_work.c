/* Over a short run of solves, auto's counted work is within three times that of the best type, for |tA| from 1 to 1e14 */
// RUN: 1 -turns 1
// RUN: 2 -turns 1 -decades 7 -seed 1
// RUN-LONG: 1 -turns 12 -decades 1 -seed 2
#include "common/testing.h"

#define SOLVES 40

typedef struct {
  Mat       A;
  KSP       ksp; /* or NULL */
  Vec       b[3], x;
  PetscReal rtol;
} Task;

/* Diffusion with random coefficients on a line, and a little drift */
static PetscErrorCode CreateOperator(PetscInt n, PetscReal norm, Mat *A)
{
  const PetscReal drift = RandomReal() / (PetscReal)n, roughness = (RandomReal() + 1) / 4;
  PetscReal       left = 1;
  PetscInt        start, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &start, &end));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal right = 1 + roughness * RandomReal();

    if (i >= start && i < end) PetscCall(MatSetValues(*A, 1, &i, i + 1 < n ? 3 : 2, (PetscInt[]){i - 1, i, i + 1}, (PetscScalar[]){left + drift, -left - right, right - drift}, INSERT_VALUES));
    left = right;
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatScale(*A, norm / 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(Mat A, KSP *ksp)
{
  Mat K;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &K));
  PetscCall(MatScale(K, -0.2));
  PetscCall(MatShift(K, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, K, K));
  PetscCall(KSPSetType(*ksp, KSPPREONLY));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The work of all solves, or PETSC_MAX_REAL if one fails or needs more than so many products */
static PetscErrorCode Measure(const Task *task, PhiSolverType type, PetscInt products, PetscReal *total)
{
  PhiSolver phi;
  PetscReal work;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetType(phi, type));
  PetscCall(PhiSolverSetOperator(phi, task->A));
  PetscCall(PhiSolverSetKSP(phi, task->ksp, 0.2));
  PetscCall(PhiSolverSetTolerances(phi, task->rtol, 0, products));
  *total = 0;
  for (PetscInt i = 0; i < SOLVES && *total < PETSC_MAX_REAL; i++) {
    PetscCall(PhiSolverSolve(phi, 1 + (PetscReal)(i % 3) / 4, 2, task->b, task->x));
    PetscCall(PhiSolverGetWork(phi, &work));
    *total = Reason(phi) > 0 ? *total + work : PETSC_MAX_REAL;
  }
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PetscReal norm)
{
  const PhiSolverType types[] = {PHISOLVERDAVIDSON, PHISOLVERDIRECT, PHISOLVERKRYLOV, PHISOLVERCHEBYSHEV};
  const PetscInt      n       = (PetscInt)PetscPowReal(10, 2.3 + RandomReal());
  Task                task    = {.rtol = PetscPowReal(10, -5 + 3 * RandomReal())};
  PetscReal           best    = PETSC_MAX_REAL, work;
  PhiSolverType       winner  = "none";

  PetscFunctionBeginUser;
  PetscCall(CreateOperator(n, norm, &task.A));
  if (RandomReal() < 0) PetscCall(CreateKSP(task.A, &task.ksp));
  PetscCall(MatCreateVecs(task.A, &task.x, &task.b[2]));
  PetscCall(VecRandomize(task.b[2]));
  Describe("norm %g, %d rows, rtol %g, %s KSP", (double)norm, (int)n, (double)task.rtol, task.ksp ? "a" : "no");
  for (PetscInt i = task.ksp ? 0 : 1; i < LENGTH(types); i++) {
    /* Beyond that many products, a polynomial method is no match for direct */
    PetscCall(Measure(&task, types[i], 2000, &work));
    if (work < best) winner = types[i];
    best = PetscMin(best, work);
  }
  PetscCall(Measure(&task, PHISOLVERAUTO, PETSC_DEFAULT, &work));
  PetscCall(PetscInfo(NULL, "norm %g rows %d: %g times %s\n", (double)norm, (int)n, (double)(work / best), winner));
  Expect(best < PETSC_MAX_REAL && work <= 3 * best, "auto took %g times the work of %s", (double)(work / best), winner);
  PetscCall(VecDestroy(&task.b[2]));
  PetscCall(VecDestroy(&task.x));
  PetscCall(KSPDestroy(&task.ksp));
  PetscCall(MatDestroy(&task.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepTime(PhiSolver phi, PetscInt products, PetscInt basis, PetscReal time, PetscReal error, void *ctx)
{
  *(PetscReal *)ctx = time;
  return PETSC_SUCCESS;
}

/* The solution grows like exp(t), and overflows at t = 340. A solve that goes beyond must see that coming, and another must not. */
static PetscErrorCode CheckDoomed(PhiSolverType type)
{
  PhiSolver phi;
  Problem   pb;
  Dense     a;
  PetscReal reached = 0;

  PetscFunctionBeginUser;
  Describe("%s, doomed", type);
  PetscCall(DenseTridiagonal(200, 100, -199, 100, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 1, &pb));
  PetscCall(ProblemCreateSolver(&pb, type, 1, &phi));
  PetscCall(PhiSolverSetMaxBasisSize(phi, 30));
  PetscCall(PhiSolverMonitorSet(phi, KeepTime, &reached));
  PetscCall(PhiSolverSolve(phi, 1e4, 1, pb.b, pb.x));
  Expect(Reason(phi) == PHI_DIVERGED_NANORINF && reached < 100, "%s at time %g", PhiSolverConvergedReasons[Reason(phi)], (double)reached);
  PetscCall(PhiSolverSolve(phi, 300, 1, pb.b, pb.x));
  Expect(Reason(phi) == PHI_CONVERGED_TOL, "%s short of the overflow", PhiSolverConvergedReasons[Reason(phi)]);
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt turns = 1, decades = 2;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-turns", &turns, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-decades", &decades, NULL));
  for (PetscInt turn = 0; turn < turns; turn++) {
    for (PetscInt exponent = 0; exponent <= 14; exponent += decades) PetscCall(Check(PetscPowRealInt(10, exponent)));
  }
  PetscCall(CheckDoomed(PHISOLVERKRYLOV));
  PetscCall(CheckDoomed(PHISOLVERCHEBYSHEV));
  PetscCall(CheckDoomed(PHISOLVERAUTO));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
