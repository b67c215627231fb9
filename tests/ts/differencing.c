/* A problem with no DM, too large for its operator to be written out, is differenced in the way that the application asks for */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

#define N 2500

static PetscErrorCode Square(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecScale(f, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Scheme scheme, const char options[], const char view[])
{
  PetscReal error;
  SNES      snes;
  TS        ts;
  Mat       pattern;
  Vec       u;

  PetscFunctionBeginUser;
  Describe("%s %s", scheme.type, options);
  PetscCall(UseOptions(options));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 1, NULL, 0, NULL, &pattern));
  PetscCall(MatCreateVecs(pattern, &u, NULL));
  PetscCall(VecSet(u, 1));
  PetscCall(MatDiagonalSet(pattern, u, INSERT_VALUES));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, scheme.type));
  PetscCall(TSSetRHSFunction(ts, NULL, Square, NULL));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetJacobian(snes, pattern, pattern, SNESComputeJacobianDefaultColor, NULL));
  PetscCall(SetStepping(ts, 0.005, 0, 0.1));
  PetscCall(TSSolve(ts, u));
  PetscCall(ExpectInView(ts, view));
  PetscCall(VecShift(u, -1 / 1.1));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  ExpectBelow(error, UsualError(scheme), "the error");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  PetscCall(Check(scheme, "", "by colouring"));
  PetscCall(Check(scheme, "-snes_mf", "matrix-free"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
