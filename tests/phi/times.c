/* Several times in one solve: unsorted, repeated, zero, close together and of both signs */
// RUN: 1
// RUN: 3
#include "common/testing.h"

enum {
  NT = 11
};

static PetscErrorCode Check(PetscInt p, PetscBool hasInitialValue, PetscInt basis)
{
  const PetscReal t[NT] = {0.5, 2, 0, -0.01, 0.5, 1e-7, 2, -0.004, 1 + 2 * PETSC_MACHINE_EPSILON, 1, -0.01};
  PhiSolver       phi[NTYPES];
  Vec            *x[NTYPES];
  Problem         pb;
  Dense           a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(60, 60, -101, 40, &a));
  for (PetscInt i = 10; i < a.n; i += 10) AT(a, i, i - 1) = AT(a, i - 1, i) = 0;
  for (PetscInt i = 0; i < a.n; i++) AT(a, i, i) += RandomReal();
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 10, p, &pb));
  if (!hasInitialValue) PetscCall(VecDestroy(&pb.b[0]));
  for (PetscInt i = 0; i < NTYPES; i++) {
    PetscCall(VecDuplicateVecs(pb.x, NT, &x[i]));
    PetscCall(ProblemCreateSolver(&pb, Types[i], 1, &phi[i]));
    PetscCall(PhiSolverSetMaxBasisSize(phi[i], basis));
    PetscCall(PhiSolverSetTolerances(phi[i], 1e-6, 0, PETSC_DEFAULT));
    PetscCall(PhiSolverSolveTimes(phi[i], NT, t, p, pb.b, x[i]));
  }
  for (PetscInt j = 0; j < NT; j++) {
    PetscCall(ProblemExact(&pb, t[j]));
    for (PetscInt i = 0; i < NTYPES; i++) {
      Describe("%s, p %" PetscInt_FMT ", basis %" PetscInt_FMT ", time %g", Types[i], p, basis, (double)t[j]);
      PetscCall(ExpectAccurate(&pb, phi[i], x[i][j]));
    }
  }
  for (PetscInt i = 0; i < NTYPES; i++) {
    PetscCall(VecDestroyVecs(NT, &x[i]));
    PetscCall(PhiSolverDestroy(&phi[i]));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(Check(0, PETSC_TRUE, 15));
  PetscCall(Check(3, PETSC_TRUE, 100));
  PetscCall(Check(4, PETSC_FALSE, 18));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
