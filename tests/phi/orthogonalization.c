/* krylov is right with any orthogonalisation length and any size of the basis */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const PetscInt lengths[] = {2, 3, 20, 2000}, sizes[] = {3, 8, 25, 200};

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < 2 * NKINDS; c++) {
    Problem pb;
    Dense   a;

    PetscCall(DenseRandom((MatrixKind)(c / 2), c % 3 ? 60 : 5, &a));
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, c % 2 * 6, &pb));
    for (PetscInt j = 0; j < LENGTH(sizes); j++) {
      const PetscReal t = 4 * (PetscReal)sizes[j], rtol = j ? 1e-7 : 1e-3;

      PetscCall(ProblemExact(&pb, t));
      for (PetscInt i = 0; i < LENGTH(lengths); i++) {
        PhiSolver phi;

        Describe("%s, n %" PetscInt_FMT ", p %" PetscInt_FMT ", length %" PetscInt_FMT ", basis %" PetscInt_FMT, MatrixKinds[c / 2], a.n, pb.p, lengths[i], sizes[j]);
        PetscCall(ProblemCreateSolver(&pb, PHISOLVERKRYLOV, t, &phi));
        PetscCall(PhiSolverSetOrthogonalizationLength(phi, lengths[i]));
        PetscCall(PhiSolverSetMaxBasisSize(phi, sizes[j]));
        PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
        PetscCall(ExpectSolves(&pb, phi, t));
        PetscCall(PhiSolverDestroy(&phi));
      }
    }
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
