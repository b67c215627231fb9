/* A step at which M - gamma L is singular costs one retry, though PETSc's ILU remembers a zero pivot; and small pivots cost none */
// RUN: 1
// RUN: 2
#include "rows.h"

#define RATE 4.
#define END  0.5

static PetscReal unit;

static PetscScalar Growth(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  return unit * RATE * u[i];
}

static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  return i == j ? unit * RATE : 0;
}

static PetscReal Mass(const Rows *rows, PetscInt i, PetscInt j)
{
  return i == j ? unit : 0;
}

static PetscScalar One(const Rows *rows, PetscInt i)
{
  return 1;
}

/* The trapezoidal rule, in steps of END / 4. With no IJacobian, PETSc chooses its preconditioner only at the first set-up. */
static PetscErrorCode Check(PetscReal firstStep, PetscBool withJacobian, PetscInt expected)
{
  const PetscScalar factor = (1 + RATE * END / 8) / (1 - RATE * END / 8), right[2] = {factor * factor * factor * factor, factor * factor * factor * factor};
  Rows              rows = {.n = 2, .f = Growth, .dfdu = Entry, .start = One, .mass = Mass, .implicit = PETSC_TRUE};
  PetscInt          rejections;

  PetscFunctionBeginUser;
  Describe("unit %g, first step %g", (double)unit, (double)firstStep);
  PetscCall(RowsCreate(&rows, TSHIMEXP2J));
  if (!withJacobian) {
    PetscCall(TSDestroy(&rows.ts));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &rows.ts));
    PetscCall(TSSetType(rows.ts, TSHIMEXP2J));
    PetscCall(TSSetIFunction(rows.ts, NULL, RowsIFunction, &rows));
  }
  PetscCall(RowsSolve(&rows, firstStep, 0, END, 4));
  PetscCall(TSGetStepRejections(rows.ts, &rejections));
  Expect(rejections == expected, "%d rejections", (int)rejections);
  ExpectBelow(RowsError(&rows, right), 1e-6, "the error");
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  unit = 1;
  PetscCall(Check(2 / RATE, PETSC_TRUE, 1));
  unit = 1e-20;
  PetscCall(Check(END / 4, PETSC_FALSE, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
