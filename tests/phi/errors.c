/* Wrong arguments get clear errors on all ranks, and leave the solver usable */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscErrorCode CheckSettings(PhiSolver phi)
{
  PetscFunctionBeginUser;
  Describe("settings");
  ExpectError(PhiSolverSetType(phi, "leja"), PETSC_ERR_ARG_UNKNOWN_TYPE, "leja");
  ExpectError(PhiSolverSetTolerances(phi, -1e-3, 0, 10), PETSC_ERR_ARG_OUTOFRANGE, "relative tolerance");
  ExpectError(PhiSolverSetTolerances(phi, NAN, 0, 10), PETSC_ERR_ARG_OUTOFRANGE, "relative tolerance");
  ExpectError(PhiSolverSetTolerances(phi, 0, -1e-3, 10), PETSC_ERR_ARG_OUTOFRANGE, "absolute tolerance");
  ExpectError(PhiSolverSetTolerances(phi, 0, 0, 0), PETSC_ERR_ARG_OUTOFRANGE, "products");
  ExpectError(PhiSolverSetMaxBasisSize(phi, 2), PETSC_ERR_ARG_OUTOFRANGE, "basis");
  ExpectError(PhiSolverSetOrthogonalizationLength(phi, 1), PETSC_ERR_ARG_OUTOFRANGE, "length");
  ExpectError(PhiSolverMonitorSet(phi, NULL, NULL), PETSC_ERR_ARG_NULL, "monitor");
  ExpectError(PhiSolverGetCount(phi, (PhiSolverCounter)99, NULL, NULL), PETSC_ERR_ARG_OUTOFRANGE, "PhiSolverCounter");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRequests(Problem *pb, const Problem *other, PhiSolverType type)
{
  const PetscReal bad[] = {NAN, INFINITY};
  PhiSolver       phi;
  Vec             poisoned;

  PetscFunctionBeginUser;
  Describe("%s", type);
  PetscCall(ProblemCreateSolver(pb, type, 1, &phi));
  ExpectError(PhiSolverSolve(phi, 1, 1, other->b, pb->x), PETSC_ERR_ARG_SIZ, "input vector of size 6");
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, other->x), PETSC_ERR_ARG_SIZ, "output vector of size 6");
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->b[1]), PETSC_ERR_ARG_IDN, "also an input");
  ExpectError(PhiSolverSolve(phi, 1, -1, pb->b, pb->x), PETSC_ERR_ARG_OUTOFRANGE, "index");
  ExpectError(PhiSolverApply(phi, PHISOLVER_MAX_INDEX + 1, 1, pb->b[0], pb->x), PETSC_ERR_ARG_OUTOFRANGE, "index");
  ExpectError(PhiSolverSolveTimes(phi, 0, bad, 1, pb->b, &pb->x), PETSC_ERR_ARG_OUTOFRANGE, "number of times");
  ExpectError(PhiSolverSolveTimes(phi, 2, ((PetscReal[]){1, 2}), 1, pb->b, ((Vec[]){pb->x, pb->x})), PETSC_ERR_ARG_IDN, "share");
  PetscCall(VecDuplicate(pb->x, &poisoned));
  for (PetscInt i = 0; i < LENGTH(bad); i++) {
    PetscCall(VecFromArray(poisoned, (PetscScalar[]){1, 2, 3, bad[i]}));
    ExpectError(PhiSolverSolve(phi, 1, 1, ((Vec[]){pb->b[0], poisoned}), pb->x), PETSC_ERR_FP, "input vector holds a NaN or Inf");
    ExpectError(PhiSolverApply(phi, 0, 1, poisoned, pb->x), PETSC_ERR_FP, "input vector holds a NaN or Inf");
    ExpectError(PhiSolverApply(phi, 1, bad[i], pb->b[0], pb->x), PETSC_ERR_FP, "time");
  }
  PetscCall(VecDestroy(&poisoned));
  PetscCall(PhiSolverSetMassMatrix(phi, other->A));
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_ARG_SIZ, "mass matrix of size 6");
  PetscCall(PhiSolverSetMassMatrix(phi, NULL));
  PetscCall(ExpectSolves(pb, phi, 1));
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOperators(Problem *pb, const Problem *other, PhiSolver phi)
{
  Mat wide;
  KSP ksp;

  PetscFunctionBeginUser;
  Describe("operators");
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_ARG_WRONGSTATE, "PhiSolverSetOperator()");
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 4, 5, NULL, &wide));
  ExpectError(PhiSolverSetOperator(phi, wide), PETSC_ERR_ARG_SIZ, "square");
  ExpectError(PhiSolverSetMassMatrix(phi, wide), PETSC_ERR_ARG_SIZ, "square");
  PetscCall(MatDestroy(&wide));
  PetscCall(PhiSolverSetOperator(phi, pb->A));
  PetscCall(PhiSolverSetType(phi, PHISOLVERDAVIDSON));
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_SUP, "PhiSolverSetKSP()");
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  ExpectError(PhiSolverSetKSP(phi, ksp, 0), PETSC_ERR_ARG_OUTOFRANGE, "gamma");
  PetscCall(PhiSolverSetKSP(phi, ksp, 1));
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_ARG_WRONGSTATE, "KSPSetOperators()");
  PetscCall(KSPSetOperators(ksp, other->A, other->A));
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_ARG_SIZ, "KSP's operator of size 6");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PhiSolverReset(phi));
  ExpectError(PhiSolverSolve(phi, 1, 1, pb->b, pb->x), PETSC_ERR_ARG_WRONGSTATE, "PhiSolverSetOperator()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  Problem   pb, other;
  PhiSolver phi;
  Dense     a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(4, 0, -2, 0, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 1, &pb));
  PetscCall(ProblemExact(&pb, 1));
  PetscCall(DenseTridiagonal(6, 0, -2, 0, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 1, &other));
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(CheckSettings(phi));
  PetscCall(CheckOperators(&pb, &other, phi));
  for (PetscInt i = 0; i < NTYPES; i++) PetscCall(CheckRequests(&pb, &other, Types[i]));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscCall(ProblemDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
