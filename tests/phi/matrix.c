/* The hash of a pattern follows the pattern alone, and the product with |A| is that of the dense copy */
// RUN: 1
// RUN: 3
#include "common/testing.h"
/* NOLINTBEGIN(bugprone-suspicious-include): the library does not export these functions */
#include "kernels/csr.c"
#include "kernels/matrix.c"
#include "sys/arena.c"
#include "sys/objects.c"
/* NOLINTEND(bugprone-suspicious-include) */

#define ROWS 60

/* Symmetric, with entries of both signs, `reach` rows from the diagonal */
static PetscErrorCode Create(MatType type, PetscInt reach, Dense *d, Mat *A)
{
  Mat aij;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(ROWS, d));
  for (PetscInt i = 0; i < ROWS; i++) {
    AT(*d, i, i)                  = RandomReal();
    AT(*d, i, (i + reach) % ROWS) = AT(*d, (i + reach) % ROWS, i) = RandomReal();
  }
  PetscCall(MatFromDense(PETSC_COMM_WORLD, *d, MATAIJ, 2, &aij));
  PetscCall(MatSetOption(aij, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatConvert(aij, type, MAT_INITIAL_MATRIX, A));
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where it is only estimated, it is no larger than the truth, and most of it */
static PetscErrorCode CheckMagnitude(Mat A, Dense d, PetscBool exact)
{
  PetscScalar sizes[ROWS], sums[ROWS] = {0};
  PetscReal   error, norm, least;
  Vec         s, y;

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < ROWS; j++) sizes[j] = 2 + RandomReal();
  for (PetscInt i = 0; i < ROWS * ROWS; i++) sums[i % ROWS] += PetscAbsScalar(d.v[i]) * sizes[i / ROWS];
  PetscCall(MatCreateVecs(A, &s, &y));
  PetscCall(VecFromArray(s, sizes));
  for (int again = 0; again < 2; again++) PetscCall(MatMultMagnitude(A, s, y));
  PetscCall(VecFromArray(s, sums));
  PetscCall(VecAYPX(y, -1, s));
  PetscCall(VecNorm(s, NORM_2, &norm));
  PetscCall(VecNorm(y, NORM_2, &error));
  PetscCall(VecMin(y, NULL, &least));
  Expect(error <= (exact ? 1e-14 : 0.5) * norm && least > -1e-13, "|A| s is off by %g, and too large by %g", (double)(error / norm), (double)-least);
  PetscCall(VecDestroy(&s));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const MatType  types[] = {MATAIJ, MATBAIJ, MATSBAIJ, MATDENSE};
  const PetscInt reach[] = {6, 6, 8};

  PetscFunctionBeginUser;
  for (PetscInt t = 0; t < LENGTH(types); t++) {
    uint64_t hash[3];

    Describe("%s", types[t]);
    for (PetscInt i = 0; i < 3; i++) {
      Dense d;
      Mat   A;

      PetscCall(Create(types[t], reach[i], &d, &A));
      PetscCall(MatGetPatternHash(A, &hash[i]));
      PetscCall(CheckMagnitude(A, d, (PetscBool)!Is(types[t], MATSBAIJ)));
      PetscCall(MatDestroy(&A));
      PetscCall(PetscFree(d.v));
    }
    Expect(hash[0] == hash[1], "new values changed the hash");
    Expect((hash[1] == hash[2]) == Is(types[t], MATDENSE), "the hash does not follow the pattern");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
