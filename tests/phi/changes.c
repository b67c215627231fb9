/* After any sequence of legal changes to A and M, a solver that has seen them all gives what a fresh one gives */
// RUN: 1 -turns 60
// RUN: 2 -turns 25 -seed 1
// RUN-LONG: 1 -turns 3000 -seed 2
// RUN-LONG: 2 -turns 600 -seed 3
#include "common/testing.h"

#define ROWS 24

typedef enum {
  AXPY,        /* raises no state on MPIAIJ */
  RETRIEVE,    /* nor does this */
  RAW_ARRAY,   /* a write through a pointer that was taken earlier */
  ONE_RANK,    /* the state moves on the first rank alone */
  NEW_ENTRIES, /* the nonzero state stands still on MPIBAIJ */
  PREALLOCATE, /* as many entries, in other places */
  COORDINATES, /* the same by MatSetPreallocationCOO() */
  HEADER,      /* another matrix under the same handle */
  NCHANGES
} Change;

/* Node i is coupled to node i + reach; with a reach of 0 the matrix is block diagonal, or diagonal for a mass matrix */
static PetscScalar Entry(PetscBool mass, PetscInt reach, PetscInt i, PetscInt j)
{
  const PetscScalar random = RandomScalar();

  if (i == j) return mass ? 4 + random : -6 + random;
  if (j / 2 == i / 2) return mass ? 0 : random;
  return j == (i + 2 * reach) % ROWS ? (mass ? 0.5 : 3) + random / 4 : 0;
}

static PetscErrorCode Draw(PetscBool mass, Dense *d)
{
  const PetscInt reach = (PetscInt)(3 * (RandomReal() + 1));

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(ROWS, d));
  for (PetscInt i = 0; i < ROWS * ROWS; i++) d->v[i] = Entry(mass, reach < 2 ? 0 : reach, i % ROWS, i / ROWS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetByCoordinates(Mat A, Dense d)
{
  PetscInt    row[ROWS * ROWS], column[ROWS * ROWS], n = 0, start, end;
  PetscScalar value[ROWS * ROWS];

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &start, &end));
  for (PetscInt i = start; i < end; i++) {
    for (PetscInt j = 0; j < ROWS; j++) {
      if (AT(d, i, j) == (PetscScalar)0) continue;
      row[n]     = i;
      column[n]  = j;
      value[n++] = AT(d, i, j);
    }
  }
  PetscCall(MatSetPreallocationCOO(A, n, row, column));
  PetscCall(MatSetValuesCOO(A, value, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scales the first row's first entry, which is on the diagonal. The solve in between has seen the raised state. */
static PetscErrorCode WriteLater(Mat A, PhiSolver phi, const Vec b[], Vec x)
{
  PetscScalar *values, *kept;
  Mat          local;

  PetscFunctionBeginUser;
  PetscCall(MatGetDiagonalBlock(A, &local));
  PetscCall(MatSeqAIJGetArray(local, &values));
  kept = values;
  PetscCall(MatSeqAIJRestoreArray(local, &values));
  PetscCall(PhiSolverSolve(phi, 1, 1, b, x));
  kept[0] *= 1.25;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(Change change, PetscBool mass, Mat A, PhiSolver phi, const Vec b[], Vec x)
{
  PetscBool aij;
  Dense     d;
  Mat       B = NULL;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(Draw(mass, &d));
  if (!aij && (change == RAW_ARRAY || change == COORDINATES)) change = PREALLOCATE;
  switch (change) {
  case AXPY:
    PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &B));
    PetscCall(MatAXPY(A, RandomReal() / 3, B, SAME_NONZERO_PATTERN));
    break;
  case RETRIEVE:
    /* On a copy, since PETSc keeps stored values across a change of the pattern */
    PetscCall(MatFromDense(PETSC_COMM_WORLD, d, aij ? MATAIJ : MATBAIJ, 2, &B));
    PetscCall(MatHeaderReplace(A, &B));
    PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
    PetscCall(MatStoreValues(A));
    PetscCall(MatScale(A, 1.5));
    PetscCall(PhiSolverSolve(phi, 1, 1, b, x));
    PetscCall(MatRetrieveValues(A));
    PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
    break;
  case RAW_ARRAY:
    PetscCall(WriteLater(A, phi, b, x));
    break;
  case ONE_RANK:
    if (PetscGlobalRank == 0) PetscCall(PetscObjectStateIncrease((PetscObject)A));
    break;
  case PREALLOCATE:
    PetscCall(MatXAIJSetPreallocation(A, 2, NULL, NULL, NULL, NULL));
    PetscCall(MatSetFromDense(A, d));
    break;
  case NEW_ENTRIES:
    PetscCall(MatSetFromDense(A, d));
    break;
  case COORDINATES:
    PetscCall(SetByCoordinates(A, d));
    break;
  default:
    PetscCall(MatFromDense(PETSC_COMM_WORLD, d, RandomReal() < 0 ? MATAIJ : MATBAIJ, 2, &B));
    PetscCall(MatHeaderReplace(A, &B));
  }
  PetscCall(MatDestroy(&B));
  PetscCall(PetscFree(d.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolver(PhiSolverType type, PetscReal rtol, const Mat matrices[], PhiSolver *phi)
{
  PetscFunctionBeginUser;
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, phi));
  PetscCall(PhiSolverSetType(*phi, type));
  PetscCall(PhiSolverSetOperator(*phi, matrices[0]));
  PetscCall(PhiSolverSetMassMatrix(*phi, matrices[1]));
  PetscCall(PhiSolverSetTolerances(*phi, rtol, 0, PETSC_DEFAULT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fresh solver uses PETSc's products alone */
static PetscErrorCode Check(PhiSolverType type, PetscReal rtol, PetscBool withMass, PetscInt turns)
{
  Mat       matrices[2] = {NULL, NULL};
  Vec       model, *v;
  PhiSolver phi, fresh;

  PetscFunctionBeginUser;
  for (int i = 0; i <= (int)withMass; i++) {
    Dense d;

    PetscCall(Draw((PetscBool)i, &d));
    PetscCall(MatFromDense(PETSC_COMM_WORLD, d, MATAIJ, 2, &matrices[i]));
    PetscCall(PetscFree(d.v));
  }
  PetscCall(MatCreateVecs(matrices[0], &model, NULL));
  PetscCall(VecDuplicateVecs(model, 4, &v));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecRandomize(v[k]));
  PetscCall(CreateSolver(type, rtol, matrices, &phi));
  for (PetscInt turn = 0; turn < turns; turn++) {
    const Change    change = (Change)((PetscReal)NCHANGES * (RandomReal() + 1) / 2);
    const PetscBool mass   = (PetscBool)(withMass && RandomReal() < 0);
    PetscReal       error, size;

    Describe("%s, rtol %g, turn %d, change %d of %s", type, (double)rtol, (int)turn, (int)change, mass ? "M" : "A");
    PetscCall(Apply(change, mass, matrices[mass], phi, v, v[2]));
    PetscCall(PhiSolverSolve(phi, 1, 1, v, v[2]));
    PetscCall(CreateSolver(PHISOLVERKRYLOV, 1e-11, matrices, &fresh));
    PetscCall(PhiSolverSetUseFastLayout(fresh, PETSC_FALSE));
    PetscCall(PhiSolverSolve(fresh, 1, 1, v, v[3]));
    PetscCall(PhiSolverDestroy(&fresh));
    PetscCall(VecNorm(v[3], NORM_2, &size));
    PetscCall(Distance(v[2], v[3], &error));
    Expect(error < 10 * rtol * size, "the results differ by %g", (double)(error / size));
  }
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(VecDestroyVecs(4, &v));
  PetscCall(VecDestroy(&model));
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&matrices[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt turns = 10;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-turns", &turns, NULL));
  PetscCall(Check(PHISOLVERAUTO, 1e-8, PETSC_FALSE, turns));
  PetscCall(Check(PHISOLVERAUTO, 1e-4, PETSC_TRUE, turns));
  PetscCall(Check(PHISOLVERCHEBYSHEV, 1e-4, PETSC_FALSE, turns));
  PetscCall(Check(PHISOLVERKRYLOV, 1e-8, PETSC_TRUE, turns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
