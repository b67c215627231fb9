/* Block-diagonal matrices are found from their values, and evaluated without products */
// RUN: 1
// RUN: 3
#include "common/testing.h"

/* The matrix stores a wider band than its blocks, as that of a DM does */
static PetscErrorCode Check(const char kernels[], PetscInt bs, PetscInt nblocks, PetscReal norm, PetscInt p)
{
  const PetscInt n = bs * nblocks;
  PhiSolver      phi;
  Problem        pb;
  Dense          a;

  PetscFunctionBeginUser;
  Describe("%s, %" PetscInt_FMT " blocks of %" PetscInt_FMT ", norm %g, p %" PetscInt_FMT, kernels, nblocks, bs, (double)norm, p);
  PetscCall(DenseTridiagonal(n, 1, 1, 1, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, bs, p, &pb));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal scale = i / bs % 3 ? norm : 1e-3 * norm;

    for (PetscInt j = 0; j < n; j++) AT(a, i, j) = i / bs == j / bs ? scale * (RandomScalar() / (PetscReal)(2 * bs) - (PetscReal)(i == j)) : 0;
  }
  PetscCall(MatSetFromDense(pb.A, a));
  PetscCall(ProblemExact(&pb, 0.8));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERAUTO, 0.8, &phi));
  PetscCall(PhiSolverSetTolerances(phi, 1e-13, 0, PETSC_DEFAULT));
  PetscCall(ExpectSolves(&pb, phi, 0.8));
  PetscCall(ExpectLastType(phi, PHISOLVERPOINTWISE));
  Expect(Reason(phi) == PHI_CONVERGED_DIRECT && Count(phi, PHI_COUNT_PRODUCTS) == 0, "it iterated");

  if (n > 16 && norm < 100) {
    /* One entry on one rank ends it, and its removal brings it back */
    PetscCall(PhiSolverSetTolerances(phi, 1e-8, 0, PETSC_DEFAULT));
    for (PetscInt coupled = 1; coupled >= 0; coupled--) {
      AT(a, n - 1, 0) = (PetscReal)coupled;
      PetscCall(MatSetFromDense(pb.A, a));
      PetscCall(ProblemExact(&pb, 0.8));
      PetscCall(ExpectSolves(&pb, phi, 0.8));
      Expect((Count(phi, PHI_COUNT_PRODUCTS) > 0) == coupled, "%" PetscInt_FMT " products with coupling %" PetscInt_FMT, Count(phi, PHI_COUNT_PRODUCTS), coupled);
    }
  }
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char *const kernels[]   = {"portable", "avx2", "avx512"};
  const PetscInt    shapes[][2] = {{1, 37}, {2, 19}, {3, 1}, {5, 9}, {16, 3}};
  const PetscReal   norms[]     = {1e-10, 3, 1e5};

  PetscFunctionBeginUser;
  for (PetscInt k = 0, p = 0; k < LENGTH(kernels); k++) {
    PetscBool usable;

    PetscCall(UseKernels(kernels[k], &usable));
    for (PetscInt s = 0; s < LENGTH(shapes) && usable; s++) {
      for (PetscInt i = 0; i < LENGTH(norms); i++) PetscCall(Check(kernels[k], shapes[s][0], shapes[s][1], norms[i], p++ % (PHISOLVER_MAX_INDEX + 1)));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
