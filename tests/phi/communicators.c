/* Solvers on disjoint communicators work on different problems at once */
// RUN: 3
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const int colour = PetscGlobalRank % 2;
  MPI_Comm  comm;
  Problem   pb;
  Dense     a;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, colour, 0, &comm));
  PetscCall(DenseTridiagonal(colour ? 12 : 40, 8, -17, 9, &a));
  for (PetscInt i = 4; i < a.n && colour; i += 4) AT(a, i, i - 1) = AT(a, i - 1, i) = 0;
  PetscCall(ProblemCreate(comm, a, 4, 1 + colour, &pb));
  PetscCall(ProblemExact(&pb, 2));
  /* The lone rank skips a turn, so that a call on the wrong communicator hangs */
  for (PetscInt i = colour; i < NGENERAL + colour; i++) {
    Describe("%s, colour %d", Types[i], colour);
    PetscCall(ExpectTypeSolves(&pb, Types[i], 2, 1e-8));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscCallMPI(MPI_Comm_free(&comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
