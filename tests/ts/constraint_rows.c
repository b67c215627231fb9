/* Constraints are met at any fixed step without cutting it, and may leave a null space that the application names */
// RUN: 1
// RUN: 2 -type himexp
// RUN: 2 -type exprb43
#include "rows.h"

#define NODES 33
#define CELLS 16

static PetscBool IsEnd(PetscInt i)
{
  return (PetscBool)(i == 0 || i == NODES - 1);
}

/* u' = u_xx + sin(2t + x) - u^3, with 0 = (1 + x) cos 3t - u at the ends */
static PetscScalar Forced(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  const PetscReal x = (PetscReal)i / (NODES - 1);

  if (IsEnd(i)) return (1 + x) * PetscCosReal(3 * t) - u[i];
  return (NODES - 1) * (NODES - 1) * (u[i - 1] - 2 * u[i] + u[i + 1]) + PetscSinReal(2 * t + x) - u[i] * u[i] * u[i];
}

static PetscScalar ForcedEntry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  if (IsEnd(i)) return i == j ? -1 : 0;
  return i == j ? -2 * (NODES - 1) * (NODES - 1) - 3 * u[i] * u[i] : (NODES - 1) * (NODES - 1);
}

static PetscReal InnerMass(const Rows *rows, PetscInt i, PetscInt j)
{
  return i == j && !IsEnd(i);
}

static PetscScalar RampAndArch(const Rows *rows, PetscInt i)
{
  const PetscReal x = (PetscReal)i / (NODES - 1);

  return 1 + x + PetscSinReal(PETSC_PI * x);
}

static PetscErrorCode MassFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  PetscScalar udot[NODES];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(Udot, udot));
  udot[0] = udot[NODES - 1] = 0;
  PetscCall(VecFromArray(F, udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MassJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return RowsFill((Rows *)ctx, t, u, shift, 0, B);
}

/* Everything is in the IFunction, or only M u' */
static PetscErrorCode TestFixedSteps(Scheme scheme, PetscBool implicit)
{
  const PetscReal errorAt20[] = {0.3, 0.1, 1e-3, 1e-3};
  Rows            rows        = {.n = NODES, .width = 1, .f = Forced, .dfdu = ForcedEntry, .mass = InnerMass, .start = RampAndArch, .implicit = implicit};
  PetscScalar     u[NODES];
  Mat             M;

  PetscFunctionBeginUser;
  for (PetscInt steps = 10; steps <= 40; steps += 5) {
    Describe("%s, %d steps with Dirichlet rows, implicit %d", scheme.type, (int)steps, (int)implicit);
    PetscCall(RowsCreate(&rows, scheme.type));
    if (!implicit) {
      PetscCall(MatDuplicate(rows.J, MAT_COPY_VALUES, &M));
      PetscCall(TSSetIFunction(rows.ts, NULL, MassFunction, NULL));
      PetscCall(TSSetIJacobian(rows.ts, M, M, MassJacobian, &rows));
      PetscCall(MatDestroy(&M));
      PetscCall(TSIMEXPSetUseSplit(rows.ts, PETSC_FALSE));
    }
    PetscCall(RowsSolve(&rows, 1. / steps, 0, 1, steps));
    PetscCall(VecToArray(rows.u, u));
    /* The right value is known to six digits */
    ExpectBelow(PetscAbsScalar(u[NODES / 2] + 1.04668), 1e-5 + errorAt20[scheme.order - 1] * PetscPowRealInt(20. / steps, scheme.order), "the error in the middle");
    PetscCall(RowsDestroy(&rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* c' = c_xx / 100 + p_xx and 0 = p_xx + c on a ring, with c and p in turns; p is known only up to a constant */
static PetscScalar ChargeEntry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  const PetscInt  apart     = (i / 2 - j / 2 + CELLS) % CELLS;
  const PetscReal laplacian = CELLS * CELLS * (apart == 0 ? -2 : apart == 1 || apart == CELLS - 1);

  return j % 2 ? laplacian : i % 2 ? (PetscReal)(apart == 0) : laplacian / 100;
}

static PetscScalar Charge(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  PetscScalar sum = 0;

  for (PetscInt j = 0; j < 2 * CELLS; j++) sum += ChargeEntry(rows, i, j, t, u) * u[j];
  return sum;
}

static PetscReal ChargeMass(const Rows *rows, PetscInt i, PetscInt j)
{
  return i == j && i % 2 == 0;
}

static PetscReal Eigenvalue(PetscInt k)
{
  return PetscSqr(2 * CELLS * PetscSinReal(PETSC_PI * k / CELLS));
}

static PetscReal ExactCharge(PetscInt i, PetscReal t)
{
  const PetscInt cell = i / 2;
  PetscReal      sum  = 0;

  for (PetscInt k = 1; k <= 3; k++) sum += PetscCosReal(2 * PETSC_PI * k * cell / CELLS + k) * PetscExpReal(-t * (1 + Eigenvalue(k) / 100)) / (i % 2 ? Eigenvalue(k) : 1);
  return sum;
}

static PetscScalar StartingCharge(const Rows *rows, PetscInt i)
{
  return ExactCharge(i, 0);
}

static PetscErrorCode TestNullSpace(Scheme scheme)
{
  Rows         rows = {.n = 2 * CELLS, .width = NONZEROS, .f = Charge, .dfdu = ChargeEntry, .mass = ChargeMass, .start = StartingCharge, .implicit = PETSC_TRUE};
  PetscScalar  u[2 * CELLS];
  MatNullSpace space;
  Vec          constant;

  PetscFunctionBeginUser;
  Describe("%s, a periodic Poisson constraint", scheme.type);
  PetscCall(RowsCreate(&rows, scheme.type));
  for (PetscInt i = 0; i < rows.n; i++) u[i] = i % 2 ? 1 / PetscSqrtReal(CELLS) : 0;
  PetscCall(VecDuplicate(rows.u, &constant));
  PetscCall(VecFromArray(constant, u));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &constant, &space));
  PetscCall(MatSetNullSpace(rows.J, space));
  PetscCall(RowsSolve(&rows, 1e-3, UsualTolerance(scheme), 0.5, 1000));
  PetscCall(VecToArray(rows.u, u));

  const PetscScalar offset = u[1] - ExactCharge(1, 0.5);

  for (PetscInt i = 0; i < rows.n; i++) u[i] = ExactCharge(i, 0.5) + (i % 2 ? offset : 0);
  ExpectBelow(RowsError(&rows, u), UsualError(scheme), "the error");
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroy(&constant));
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  PetscCall(TestFixedSteps(scheme, PETSC_TRUE));
  PetscCall(TestFixedSteps(scheme, PETSC_FALSE));
  PetscCall(TestNullSpace(scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
