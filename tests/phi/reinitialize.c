/* Every type works again after PETSc has been finalised and initialised anew */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  Problem pb;
  Dense   a;

  PetscFunctionBeginUser;
  /* Oscillation makes krylov use SLEPc too */
  PetscCall(DenseTridiagonal(12, 20, 0, -20, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 12, 2, &pb));
  PetscCall(ProblemExact(&pb, 1));
  for (PetscInt i = 0; i < NTYPES; i++) {
    Describe("%s", Types[i]);
    PetscCall(ExpectTypeSolves(&pb, Types[i], 1, 1e-8));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  int status = MPI_Init(&argc, &argv);

  for (int turn = 0; turn < 3 && !status; turn++) status = TestMain(argc, argv, Test);
  return status ? status : MPI_Finalize();
}
