/* A MATNEST of assembled blocks is not matrix-free, however large, and takes a preconditioner */
// RUN: 1
// RUN: 2 -type himexp2j
#include "rows.h"

#define BLOCK_SIZE 1500

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return MatMult((Mat)ctx, u, f);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return MatCopy((Mat)ctx, B, SAME_NONZERO_PATTERN);
}

/* a' = b - 2a, b' = 2a - 3b, from (1, 1): both are exp(-t) */
static PetscErrorCode CreateNest(Mat *A)
{
  const PetscReal rates[4]  = {-2, 1, 2, -3};
  Mat             blocks[4] = {NULL};

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 4; k++) {
    PetscInt first, last;

    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, BLOCK_SIZE, BLOCK_SIZE, 1, NULL, 0, NULL, &blocks[k]));
    PetscCall(MatGetOwnershipRange(blocks[k], &first, &last));
    for (PetscInt i = first; i < last; i++) PetscCall(MatSetValue(blocks[k], i, i, rates[k], INSERT_VALUES));
    PetscCall(Assemble(blocks[k]));
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, A));
  PetscCall(Assemble(*A));
  for (PetscInt k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const PetscReal end = 0.2;
  PetscReal       error;
  TS              ts;
  Mat             A, J;
  Vec             u;

  PetscFunctionBeginUser;
  PetscCall(UseOptions("-pc_type jacobi"));
  PetscCall(CreateNest(&A));
  PetscCall(CreateNest(&J));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(VecSet(u, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, scheme.type));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, A));
  PetscCall(TSSetRHSJacobian(ts, J, J, RHSJacobian, A));
  PetscCall(SetStepping(ts, 1e-3, UsualTolerance(scheme), end));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecShift(u, -PetscExpReal(-end)));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  ExpectBelow(error, UsualError(scheme), "the error");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
