/* However the callbacks rebuild the Jacobian's matrix, the steps and the error are those of filling a fixed pattern */
// RUN: 1
// RUN: 2 -type himexp
// RUN: 2 -type himexp2j
// RUN: 2 -type exprb43
// RUN-LONG: 2
#include "rows.h"

#define N   16
#define END 1.

typedef enum {
  FIXED_PATTERN,
  NEW_COO,
  GROWING_AIJ,
  GROWING_BAIJ,
  REPLACED_HEADER,
  FILLED_BY_FUNCTION,
  NWAYS
} Way;
static const char *const ways[] = {"a fixed pattern", "new COO entries", "a growing AIJ", "a growing BAIJ", "MatHeaderReplace()", "a function that fills the matrix"};
static Way               way;
static PetscInt          sideOfCOO;

/* Turns smoothly, at t = 0.4 */
static PetscReal Speed(PetscReal t)
{
  return 200 * PetscPowRealInt(0.4 - t, 3);
}

static PetscInt Upwind(PetscInt i, PetscReal t)
{
  return (i + (Speed(t) > 0 ? N - 1 : 1)) % N;
}

/* Periodic advection, u' = A(t) u */
static PetscScalar Advection(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  return PetscAbsReal(Speed(t)) * (u[Upwind(i, t)] - u[i]) - u[i];
}

static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  return j == i ? -PetscAbsReal(Speed(t)) - 1 : j == Upwind(i, t) ? PetscAbsReal(Speed(t)) : 0;
}

static PetscScalar Wave(const Rows *rows, PetscInt i)
{
  return 1 + PetscSinReal(2 * PETSC_PI * i / N);
}

/* Both directions have the same number of entries */
static PetscErrorCode FillByCOO(const Rows *rows, PetscReal t, PetscReal shift, PetscReal sign, Mat A)
{
  PetscInt    first, last, count = 0, i[2 * N], j[2 * N];
  PetscScalar values[2 * N];

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt k = 2 * first; k < 2 * last; k++, count++) {
    i[count]      = k / 2;
    j[count]      = k % 2 ? Upwind(k / 2, t) : k / 2;
    values[count] = (k % 2 ? 0 : shift) + sign * Entry(rows, i[count], j[count], t, NULL);
  }
  if (sideOfCOO != Upwind(0, t)) PetscCall(MatSetPreallocationCOO(A, count, i, j));
  sideOfCOO = Upwind(0, t);
  PetscCall(MatSetValuesCOO(A, values, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Rebuild(const Rows *rows, PetscReal t, Vec u, PetscReal shift, PetscReal sign, Mat A)
{
  Mat fresh;

  PetscFunctionBeginUser;
  if (way == NEW_COO) PetscCall(FillByCOO(rows, t, shift, sign, A));
  else if (way == REPLACED_HEADER) {
    PetscCall(CreateGrowingMatrix(PETSC_COMM_WORLD, N, MATAIJ, &fresh));
    PetscCall(RowsFill(rows, t, u, shift, sign, fresh));
    PetscCall(MatHeaderReplace(A, &fresh));
  } else PetscCall(RowsFill(rows, t, u, shift, sign, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return Rebuild((Rows *)ctx, t, u, 0, 1, B);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return Rebuild((Rows *)ctx, t, u, shift, -1, B);
}

static PetscErrorCode AssembleAndMultiply(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  Rows *rows = (Rows *)ctx;

  PetscFunctionBeginUser;
  PetscCall(RowsFill(rows, t, u, 0, 1, rows->J));
  PetscCall(MatMult(rows->J, u, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestWays(Scheme scheme, Rows rows, const PetscScalar reference[])
{
  PetscInt  maxSteps = 5000;
  PetscReal maxError = UsualError(scheme);

  PetscFunctionBeginUser;
  for (way = FIXED_PATTERN; way < (rows.implicit ? FILLED_BY_FUNCTION : NWAYS); way++) {
    Describe("%s, %s with %s", scheme.type, rows.implicit ? "IJacobian" : "RHSJacobian", ways[way]);
    rows.width   = way == FIXED_PATTERN || way == FILLED_BY_FUNCTION ? N : NONZEROS;
    rows.matType = way == GROWING_BAIJ ? MATBAIJ : MATAIJ;
    sideOfCOO    = -1;
    PetscCall(RowsCreate(&rows, scheme.type));
    if (rows.implicit) PetscCall(TSSetIJacobian(rows.ts, rows.J, rows.J, IJacobian, &rows));
    else PetscCall(TSSetRHSJacobian(rows.ts, rows.J, rows.J, RHSJacobian, &rows));
    if (way == FILLED_BY_FUNCTION) PetscCall(TSSetRHSFunction(rows.ts, NULL, AssembleAndMultiply, &rows));
    PetscCall(RowsSolve(&rows, 1e-3, UsualTolerance(scheme), END, maxSteps));
    ExpectBelow(RowsError(&rows, reference), maxError, "the error");
    if (way == FIXED_PATTERN) {
      maxSteps = rows.steps + rows.steps / 2;
      maxError = 5 * PetscMax(RowsError(&rows, reference), UsualTolerance(scheme));
    }
    PetscCall(RowsDestroy(&rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  static PetscScalar reference[N];
  Rows               rows = {.n = N, .width = N, .f = Advection, .dfdu = Entry, .start = Wave};

  PetscFunctionBeginUser;
  if (reference[0] == 0) PetscCall(RowsReference(rows, END, reference));
  /* PETSc's own factorisations rely on the nonzero state, which some of these ways do not raise */
  PetscCall(UseOptions("-pc_type jacobi"));
  PetscCall(TestWays(scheme, rows, reference));
  rows.implicit = PETSC_TRUE;
  PetscCall(TestWays(scheme, rows, reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
