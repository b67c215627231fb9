/* M u' = f(t, u) for up to MAX_NODES unknowns, stated by its rows and the entries of its Jacobian */
#pragma once

#include "common/testing.h"

#define NONZEROS (-1)

typedef struct Rows Rows;
struct Rows {
  PetscInt n;
  PetscInt width; /* the Jacobian stores this many diagonals on each side, or its NONZEROS */
  PetscScalar (*f)(const Rows *, PetscInt i, PetscReal t, const PetscScalar u[]);
  PetscScalar (*dfdu)(const Rows *, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[]);
  PetscScalar (*start)(const Rows *, PetscInt i);
  PetscReal (*mass)(const Rows *, PetscInt i, PetscInt j); /* tridiagonal; NULL for the identity */
  PetscBool implicit;                                      /* everything is in the IFunction, or else in the RHSFunction */
  PetscBool eliminated;                                    /* the IJacobian has zeros in the columns of the constraints */
  PetscBool serial;
  MatType   matType;

  TS        ts;
  Vec       u;
  Mat       J;
  PetscReal lastShift;
  PetscInt  evaluations, steps;
};

/* u[i], with zeros beyond the ends */
static inline PetscScalar At(const Rows *rows, const PetscScalar u[], PetscInt i)
{
  return i < 0 || i >= rows->n ? 0 : u[i];
}

static inline PetscReal RowsMass(const Rows *rows, PetscInt i, PetscInt j)
{
  if (j < 0 || j >= rows->n) return 0;
  return rows->mass ? rows->mass(rows, i, j) : (PetscReal)(i == j);
}

static inline PetscErrorCode RowsIFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  Rows       *rows         = (Rows *)ctx;
  PetscScalar u[MAX_NODES] = {0}, udot[MAX_NODES] = {0}, f[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  rows->evaluations++;
  PetscCall(VecToArray(U, u));
  if (Udot) PetscCall(VecToArray(Udot, udot));
  for (PetscInt i = 0; i < rows->n; i++) {
    f[i] = (Udot ? -1 : 1) * rows->f(rows, i, t, u);
    for (PetscInt j = i - 1; j <= i + 1 && Udot; j++) f[i] += RowsMass(rows, i, j) * At(rows, udot, j);
  }
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RowsRHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return RowsIFunction(ts, t, u, NULL, f, ctx);
}

static inline PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A = shift M + sign df/du */
static inline PetscErrorCode RowsFill(const Rows *rows, PetscReal t, Vec U, PetscReal shift, PetscReal sign, Mat A)
{
  const PetscInt reach        = rows->width == NONZEROS ? rows->n : rows->width;
  PetscScalar    u[MAX_NODES] = {0};
  PetscInt       first, last;
  PetscBool      assembled;

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  PetscCall(MatAssembled(A, &assembled));
  if (assembled) PetscCall(MatZeroEntries(A));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    for (PetscInt j = PetscMax(0, i - reach); j < PetscMin(rows->n, i + reach + 1); j++) {
      const PetscBool dropped = (PetscBool)(rows->eliminated && RowsMass(rows, j, j) == 0);
      PetscScalar     value   = shift * RowsMass(rows, i, j) + sign * rows->dfdu(rows, i, j, t, u);

      if (dropped && i != j) value = 0;
      if (i != j && rows->width == NONZEROS && value == 0) continue;
      PetscCall(MatSetValues(A, 1, &i, 1, &j, &value, INSERT_VALUES));
    }
  }
  PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RowsIJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  PetscFunctionBeginUser;
  ((Rows *)ctx)->lastShift = shift;
  PetscCall(RowsFill((Rows *)ctx, t, u, shift, -1, B));
  if (A != B) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RowsRHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(RowsFill((Rows *)ctx, t, u, 0, 1, B));
  if (A != B) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An empty square matrix whose pattern may grow */
static inline PetscErrorCode CreateGrowingMatrix(MPI_Comm comm, PetscInt n, MatType type, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, n, n));
  PetscCall(MatSetType(*A, type));
  PetscCall(MatSetUp(*A));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (Is(type, MATSBAIJ)) PetscCall(MatSetOption(*A, MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RowsCreate(Rows *rows, TSType type)
{
  MPI_Comm    comm         = rows->serial ? PETSC_COMM_SELF : PETSC_COMM_WORLD;
  PetscScalar u[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  rows->evaluations = 0;
  rows->lastShift   = 0;
  PetscCall(CreateGrowingMatrix(comm, rows->n, rows->matType ? rows->matType : MATAIJ, &rows->J));
  PetscCall(MatCreateVecs(rows->J, &rows->u, NULL));
  for (PetscInt i = 0; i < rows->n; i++) u[i] = rows->start(rows, i);
  PetscCall(VecFromArray(rows->u, u));
  PetscCall(RowsFill(rows, 0, rows->u, 0, 1, rows->J));
  PetscCall(TSCreate(comm, &rows->ts));
  PetscCall(TSSetType(rows->ts, type));
  PetscCall(TSSetApplicationContext(rows->ts, rows));
  PetscCall(TSSetSolution(rows->ts, rows->u));
  if (rows->implicit) {
    PetscCall(TSSetIFunction(rows->ts, NULL, RowsIFunction, rows));
    PetscCall(TSSetIJacobian(rows->ts, rows->J, rows->J, RowsIJacobian, rows));
  } else {
    PetscCall(TSSetRHSFunction(rows->ts, NULL, RowsRHSFunction, rows));
    PetscCall(TSSetRHSJacobian(rows->ts, rows->J, rows->J, RowsRHSJacobian, rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RowsDestroy(Rows *rows)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&rows->ts));
  PetscCall(VecDestroy(&rows->u));
  PetscCall(MatDestroy(&rows->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Expects to reach the end within that many steps */
static inline PetscErrorCode RowsSolve(Rows *rows, PetscReal h, PetscReal tolerance, PetscReal end, PetscInt maxSteps)
{
  TSConvergedReason reason;
  PetscReal         t;

  PetscFunctionBeginUser;
  PetscCall(SetStepping(rows->ts, h, tolerance, end));
  PetscCall(TSSetMaxSteps(rows->ts, maxSteps + 1));
  PetscCall(TSSetErrorIfStepFails(rows->ts, PETSC_FALSE));
  PetscCall(TSSolve(rows->ts, rows->u));
  PetscCall(TSGetConvergedReason(rows->ts, &reason));
  PetscCall(TSGetStepNumber(rows->ts, &rows->steps));
  PetscCall(TSGetTime(rows->ts, &t));
  Expect(reason == TS_CONVERGED_TIME && rows->steps <= maxSteps, "%s at t = %g of %g, after %d steps of at most %d", TSConvergedReasons[reason], (double)t, (double)end, (int)rows->steps,
         (int)maxSteps);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By PETSc's bdf, on every rank by itself, to about 1e-8 */
static inline PetscErrorCode RowsReference(Rows rows, PetscReal end, PetscScalar u[])
{
  PetscFunctionBeginUser;
  rows.serial = rows.implicit = PETSC_TRUE;
  rows.matType                = MATAIJ;
  PetscCall(RowsCreate(&rows, TSBDF));
  PetscCall(TSBDFSetOrder(rows.ts, 5));
  PetscCall(TSSetOptionsPrefix(rows.ts, "reference_"));
  PetscCall(TSSetMaxSNESFailures(rows.ts, CompatUnlimited));
  PetscCall(RowsSolve(&rows, 1e-8, 1e-10, end, 100000));
  PetscCall(VecToArray(rows.u, u));
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscReal RowsError(const Rows *rows, const PetscScalar right[])
{
  PetscReal error;
  Vec       v;

  PetscCallAbort(PETSC_COMM_SELF, VecDuplicate(rows->u, &v));
  PetscCallAbort(PETSC_COMM_SELF, VecFromArray(v, right));
  error = Distance(rows->u, v);
  PetscCallAbort(PETSC_COMM_SELF, VecDestroy(&v));
  return error;
}
