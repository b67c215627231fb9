/* A VecNest and a MatNest, for the oscillator u' = v, v' = -u */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

static PetscErrorCode Multiply(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return MatMult((Mat)ctx, u, f);
}

static PetscErrorCode Keep(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return PETSC_SUCCESS;
}

static PetscErrorCode Test(Scheme scheme)
{
  Mat       blocks[4] = {NULL}, A;
  Vec       parts[2], u;
  TS        ts;
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(UseOptions("-pc_type none"));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 5, 5, 1, NULL, 0, NULL, &blocks[i + 1]));
    PetscCall(MatCreateVecs(blocks[i + 1], &parts[i], NULL));
    PetscCall(VecSet(parts[i], i ? -1 : 1));
    PetscCall(MatDiagonalSet(blocks[i + 1], parts[i], INSERT_VALUES));
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, &A));
  PetscCall(MatNestSetVecType(A, VECNEST));
  PetscCall(VecCreateNest(PETSC_COMM_WORLD, 2, NULL, parts, &u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, scheme.type));
  PetscCall(TSSetRHSFunction(ts, NULL, Multiply, A));
  PetscCall(TSSetRHSJacobian(ts, A, A, Keep, NULL));
  PetscCall(SetStepping(ts, 0.1, UsualTolerance(scheme), 1));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecShift(parts[0], PetscSinReal(1) - PetscCosReal(1)));
  PetscCall(VecNorm(parts[0], NORM_INFINITY, &error));
  ExpectBelow(error, UsualError(scheme), "the error");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(VecDestroy(&parts[i]));
    PetscCall(MatDestroy(&blocks[i + 1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
