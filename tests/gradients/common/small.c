#include "small.h"

static PetscErrorCode GetRates(const Small *small, PetscReal t, Vec U, Rates *rates)
{
  PetscScalar entries[MOST_UNKNOWNS];
  PetscReal   u[MOST_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, entries));
  for (PetscInt i = 0; i < small->n; i++) u[i] = PetscRealPart(entries[i]);
  PetscCall(PetscMemzero(rates, sizeof(*rates)));
  small->rates(small, t, u, rates);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f, or with a velocity M u' - f */
static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  const Small *small = (Small *)ctx;
  PetscScalar  udot[MOST_UNKNOWNS], f[MOST_UNKNOWNS];
  Rates        rates;

  PetscFunctionBeginUser;
  PetscCall(GetRates(small, t, U, &rates));
  if (Udot) PetscCall(VecToArray(Udot, udot));
  for (PetscInt i = 0; i < small->n; i++) {
    f[i] = Udot ? -rates.f[i] : rates.f[i];
    for (PetscInt j = 0; Udot && j < small->n; j++) f[i] += small->M[i][j] * udot[j];
  }
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of what IFunction() gives, in u or in p */
static PetscErrorCode Differentiate(const Small *small, PetscReal t, Vec U, Vec Udot, PetscReal shift, PetscBool inP, Mat A)
{
  PetscInt first, last;
  Rates    rates;

  PetscFunctionBeginUser;
  PetscCall(GetRates(small, t, U, &rates));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    for (PetscInt j = 0; j < (inP ? small->np : small->n); j++) {
      const PetscReal entry = inP ? rates.inP[i][j] : rates.inU[i][j];

      PetscCall(MatSetValue(A, i, j, Udot ? (inP ? 0 : shift * small->M[i][j]) - entry : entry, INSERT_VALUES));
    }
  }
  PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return Differentiate((Small *)ctx, t, U, Udot, shift, PETSC_FALSE, B);
}

static PetscErrorCode IJacobianP(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat P, void *ctx)
{
  return Differentiate((Small *)ctx, t, U, Udot, 0, PETSC_TRUE, P);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  return IFunction(ts, t, U, NULL, F, ctx);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Mat A, Mat B, void *ctx)
{
  return Differentiate((Small *)ctx, t, U, NULL, 0, PETSC_FALSE, B);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec U, Mat P, void *ctx)
{
  return Differentiate((Small *)ctx, t, U, NULL, 0, PETSC_TRUE, P);
}

static PetscErrorCode VecFromReals(Vec v, PetscInt n, const PetscReal values[])
{
  PetscScalar entries[MOST_UNKNOWNS];

  for (PetscInt i = 0; i < n; i++) entries[i] = values[i];
  return VecFromArray(v, entries);
}

PetscErrorCode SmallRewind(Small *small)
{
  PetscFunctionBeginUser;
  PetscCall(VecFromReals(small->u, small->n, small->start));
  PetscCall(VecFromReals(small->lambda, small->n, small->c));
  PetscCall(VecZeroEntries(small->mu));
  PetscCall(TSSetTime(small->ts, 0));
  PetscCall(TSSetStepNumber(small->ts, 0));
  PetscCall(TSSetTimeStep(small->ts, 1e-3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmallCreate(Small *small, TSType type, PetscReal tolerance)
{
  Mat J, P;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, small->n, small->n, small->n, NULL, small->n, NULL, &J));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, small->n, small->np, NULL, &P));
  PetscCall(MatCreateVecs(P, &small->mu, &small->lambda));
  PetscCall(VecDuplicate(small->lambda, &small->u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &small->ts));
  TS ts = small->ts;

  PetscCall(TSSetType(ts, type));
  PetscCall(small->M ? TSSetIFunction(ts, NULL, IFunction, small) : TSSetRHSFunction(ts, NULL, Function, small));
  if (!small->lacksJacobian) PetscCall(small->M ? TSSetIJacobian(ts, J, J, IJacobian, small) : TSSetRHSJacobian(ts, J, J, Jacobian, small));
  PetscCall(small->M ? TSSetIJacobianP(ts, P, IJacobianP, small) : TSSetRHSJacobianP(ts, P, JacobianP, small));
  PetscCall(TSSetCostGradients(ts, 1, &small->lambda, &small->mu));
  PetscCall(SetStepping(ts, 1e-3, tolerance, small->end));
  PetscCall(SmallRewind(small));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmallDestroy(Small *small)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&small->ts));
  PetscCall(VecDestroy(&small->u));
  PetscCall(VecDestroy(&small->lambda));
  PetscCall(VecDestroy(&small->mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmallGetCost(const Small *small, PetscReal *cost)
{
  PetscScalar u[MOST_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(small->u, u));
  *cost = 0;
  for (PetscInt i = 0; i < small->n; i++) *cost += small->c[i] * PetscRealPart(u[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmallCollect(const Small *small, PetscReal gradient[])
{
  PetscScalar entries[MOST_PARAMETERS];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(small->mu, entries));
  PetscCall(VecToArray(small->lambda, entries + small->np));
  for (PetscInt j = 0; j < small->np + small->n; j++) gradient[j] = PetscRealPart(entries[j]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmallByAdjoint(Small small, TSType type, PetscReal tolerance, PetscReal gradient[])
{
  TSTrajectory trajectory;

  PetscFunctionBeginUser;
  PetscCall(SmallCreate(&small, type, tolerance));
  PetscCall(TSSetSaveTrajectory(small.ts));
  PetscCall(TSGetTrajectory(small.ts, &trajectory));
  PetscCall(TSTrajectorySetType(trajectory, small.ts, TSTRAJECTORYMEMORY));
  PetscCall(TSSolve(small.ts, small.u));
  PetscCall(TSAdjointSolve(small.ts));
  PetscCall(SmallCollect(&small, gradient));
  PetscCall(SmallDestroy(&small));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The initial values count as parameters, with columns of zeros in f_p */
PetscErrorCode SmallBySensitivities(Small small, TSType type, PetscReal tolerance, PetscReal gradient[])
{
  PetscScalar entries[MOST_PARAMETERS];
  Mat         S;

  PetscFunctionBeginUser;
  small.np += small.n;
  PetscCall(SmallCreate(&small, type, tolerance));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, small.n, small.np, NULL, &S));
  for (PetscInt i = 0; i < small.n; i++) PetscCall(MatSetValue(S, i, small.np - small.n + i, 1, INSERT_VALUES));
  PetscCall(Assemble(S));
  PetscCall(TSForwardSetSensitivities(small.ts, small.np, S));
  PetscCall(TSSolve(small.ts, small.u));
  PetscCall(MatMultTranspose(S, small.lambda, small.mu));
  PetscCall(VecToArray(small.mu, entries));
  for (PetscInt j = 0; j < small.np; j++) gradient[j] = PetscRealPart(entries[j]);
  PetscCall(MatDestroy(&S));
  PetscCall(SmallDestroy(&small));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal SmallError(const Small *small, const PetscReal gradient[], const PetscReal reference[])
{
  PetscReal error = 0, size = 0;

  for (PetscInt j = 0; j < small->np + small->n; j++) {
    if (PetscIsInfOrNanReal(gradient[j])) return PETSC_MAX_REAL;
    error = PetscMax(error, PetscAbsReal(gradient[j] - reference[j]));
    size  = PetscMax(size, PetscAbsReal(reference[j]));
  }
  return error / size;
}
