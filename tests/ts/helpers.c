/* PETSc's helpers for linear problems, and its other ways to a Jacobian, give u' = -A u for a diagonal A */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

#define N 6
enum {
  RHS_CONSTANT,
  RHS_LINEAR,
  RHS_AFTER_BEULER,
  RHS_REUSED,
  MASS_CONSTANT,
  DMDA_LOCAL,
  DEFAULT_COLOR,
  GIVEN_L,
  NFORMS
};

static PetscErrorCode SetDiagonal(Mat A, PetscReal constant, PetscReal slope, PetscInt from)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = PetscMax(first, from); i < last; i++) PetscCall(MatSetValue(A, i, i, constant + slope * (i + 1), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rates are 2t times the usual, which gives the same solution at t = 1 */
static PetscErrorCode Growing(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return SetDiagonal(A, 0, -2 * t, 0);
}

static PetscErrorCode LastRowOnly(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return SetDiagonal(A, 0, -2 * t, N - 1);
}

static PetscErrorCode LocalF(DMDALocalInfo *info, PetscReal t, PetscScalar u[], PetscScalar udot[], PetscScalar f[], void *ctx)
{
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) f[i] = udot[i] + (PetscReal)i * u[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode LocalIJacobian(DMDALocalInfo *info, PetscReal t, void *u, void *udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return SetDiagonal(B, shift - 1, 1, 0);
}

static PetscErrorCode LocalG(DMDALocalInfo *info, PetscReal t, PetscScalar u[], PetscScalar g[], void *ctx)
{
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) g[i] = -u[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode SetProblem(TS ts, DM dm, PetscInt form, Mat A, Mat M)
{
  PetscFunctionBeginUser;
  PetscCall(SetDiagonal(A, 0, form == MASS_CONSTANT ? -3 : -1, 0));
  PetscCall(SetDiagonal(M, 3, 0, 0));
  if (form >= DMDA_LOCAL) {
    PetscCall(TSSetDM(ts, dm));
    PetscCall(DMDATSSetIFunctionLocal(dm, INSERT_VALUES, CompatCast(PetscErrorCode(*)(DMDALocalInfo *, PetscReal, void *, void *, void *, void *), LocalF), NULL));
    PetscCall(DMDATSSetRHSFunctionLocal(dm, INSERT_VALUES, CompatCast(PetscErrorCode(*)(DMDALocalInfo *, PetscReal, void *, void *, void *), LocalG), NULL));
  } else {
    PetscCall(TSSetProblemType(ts, TS_LINEAR));
    PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
    PetscCall(TSSetRHSJacobian(ts, A, A, form == RHS_LINEAR ? Growing : form == RHS_REUSED ? LastRowOnly : TSComputeRHSJacobianConstant, NULL));
  }
  if (form == RHS_REUSED) PetscCall(TSRHSJacobianSetReuse(ts, PETSC_TRUE));
  if (form == MASS_CONSTANT) PetscCall(TSSetIFunction(ts, NULL, TSComputeIFunctionLinear, NULL));
  if (form == MASS_CONSTANT) PetscCall(TSSetIJacobian(ts, M, M, TSComputeIJacobianConstant, NULL));
  if (form == DMDA_LOCAL) PetscCall(DMDATSSetIJacobianLocal(dm, LocalIJacobian, NULL));
  if (form == DEFAULT_COLOR) PetscCall(TSSetIJacobian(ts, M, M, TSComputeIJacobianDefaultColor, NULL));
  /* Half of the true one */
  if (form == GIVEN_L) PetscCall(MatScale(A, 0.5));
  if (form == GIVEN_L) PetscCall(TSIMEXPSetLinearOperator(ts, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Scheme scheme, PetscInt form, PetscReal h, PetscReal *error)
{
  PetscScalar values[N];
  TS          ts;
  DM          dm;
  Mat         A, M;
  Vec         u;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, N, 1, 1, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMCreateMatrix(dm, &M));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecSet(u, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, form == RHS_AFTER_BEULER ? TSBEULER : scheme.type));
  PetscCall(SetProblem(ts, dm, form, A, M));
  if (form == RHS_AFTER_BEULER) {
    PetscCall(SetStepping(ts, h, 0, h));
    PetscCall(TSSolve(ts, u));
    PetscCall(VecSet(u, 1));
    PetscCall(TSSetTime(ts, 0));
    PetscCall(TSSetType(ts, scheme.type));
  }
  PetscCall(SetStepping(ts, h, 0, 1));
  PetscCall(TSSolve(ts, u));
  if (form == GIVEN_L) PetscCall(ExpectInView(ts, "L: the matrix given"));
  PetscCall(VecToArray(u, values));
  *error = 0;
  for (PetscInt i = 0; i < N; i++) *error += PetscAbsScalar(values[i] * PetscExpReal(i + 1) - 1);
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&M));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  for (PetscInt form = 0; form < NFORMS; form++) {
    Describe("%s, form %d", scheme.type, (int)form);
    PetscCall(Run(scheme, form, 0.025, &coarse));
    PetscCall(Run(scheme, form, 0.0125, &fine));
    /* Some schemes are exact here, up to a differenced Jacobian */
    if (!(fine < 1e-7)) ExpectOrder(coarse, fine, scheme.order);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
