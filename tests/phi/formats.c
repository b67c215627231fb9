/* Shell, dense, blocked and symmetric matrices give the same answers as AIJ */
// RUN: 1
// RUN: 3
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const MatType formats[] = {MATSHELL, MATDENSE, MATBAIJ, MATSBAIJ, MATSELL};
  Problem       pb;
  Dense         a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(46, 30, -61, 30, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 2, 3, &pb));
  PetscCall(VecZeroEntries(pb.b[1]));
  PetscCall(ProblemExact(&pb, 0.7));
  for (PetscInt f = 0; f < LENGTH(formats); f++) {
    const PetscBool shell = Is(formats[f], MATSHELL), noNorm = (PetscBool)(shell || Is(formats[f], MATSELL));
    Mat             A;

    if (shell) PetscCall(MatHide(pb.A, &A));
    else if (Is(formats[f], MATSBAIJ) || Is(formats[f], MATSELL)) {
      PetscCall(MatSetOption(pb.A, MAT_SYMMETRIC, PETSC_TRUE));
      PetscCall(MatConvert(pb.A, formats[f], MAT_INITIAL_MATRIX, &A));
    } else PetscCall(MatFromDense(PETSC_COMM_WORLD, a, formats[f], 2, &A));
    for (PetscInt i = 0; i < NTYPES; i++) {
      PhiSolver phi;

      Describe("%s, %s", Types[i], formats[f]);
      PetscCall(ProblemCreateSolver(&pb, Types[i], 0.7, &phi));
      PetscCall(PhiSolverSetOperator(phi, A));
      if (Is(Types[i], PHISOLVERPOINTWISE) || (noNorm && Is(Types[i], PHISOLVERCHEBYSHEV))) ExpectError(PhiSolverSolve(phi, 0.7, pb.p, pb.b, pb.x), PETSC_ERR_SUP, "cannot be used");
      else PetscCall(ExpectSolves(&pb, phi, 0.7));
      PetscCall(PhiSolverDestroy(&phi));
    }
    PetscCall(MatDestroy(&A));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
