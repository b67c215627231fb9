/* Changes between two solves that raise none of PETSc's state counters are seen */
// RUN: 1
// RUN: 2
#include "rows.h"

#define LOCAL_SIZE 2

static PetscErrorCode Run(Scheme scheme, PetscBool changeMatrix)
{
  const PetscReal right           = changeMatrix ? PetscExpReal(-4) : PetscExpReal(-2) + PetscExpReal(-1);
  PetscScalar     own[LOCAL_SIZE] = {1, 1};
  TS              ts;
  Vec             u;
  Mat             A, B;

  PetscFunctionBeginUser;
  Describe("%s, %s", scheme.type, changeMatrix ? "MatAXPY() turns -I into -3I" : "1 is added through the program's own array");
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, LOCAL_SIZE, PETSC_DECIDE, own, &u));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, LOCAL_SIZE, LOCAL_SIZE, PETSC_DECIDE, PETSC_DECIDE, 1, NULL, 0, NULL, &A));
  PetscCall(MatDiagonalSet(A, u, INSERT_VALUES));
  PetscCall(MatScale(A, -1));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &B));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, scheme.type));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(SetStepping(ts, 1e-3, UsualTolerance(scheme), 1));
  PetscCall(TSSolve(ts, u));
  if (changeMatrix) {
    PetscCall(MatAXPY(A, 2, B, SAME_NONZERO_PATTERN));
    PetscCall(TSRestartStep(ts));
  } else {
    for (PetscInt i = 0; i < LOCAL_SIZE; i++) own[i] += 1;
  }
  PetscCall(TSSetMaxTime(ts, 2));
  PetscCall(TSSolve(ts, u));
  for (PetscInt i = 0; i < LOCAL_SIZE; i++) ExpectBelow(PetscAbsScalar(own[i] - right), UsualError(scheme), "the error");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  PetscCall(Run(scheme, PETSC_FALSE));
  PetscCall(Run(scheme, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
