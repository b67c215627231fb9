/* A program may start and end PETSc more than once */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode Test(Scheme scheme)
{
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(ModelRun(MODEL(), scheme.type, 0.1, UsualTolerance(scheme), 0.2, &error));
  ExpectBelow(error, UsualError(scheme), "the error");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  int status = 0;

  MPI_Init(&argc, &argv);
  for (int i = 0; i < 3 && !status; i++) status = TestEachType(argc, argv, Test);
  MPI_Finalize();
  return status;
}
