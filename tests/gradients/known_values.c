// RUN: 1
/* Gradients that are known in closed form, of problems whose steps alone say nothing about the error of the gradient */
#include "../ts/common/testing.h"

/* u' = (A + p C) u + p b(t) for two unknowns, and the cost u_0(T), or the integral of a function of u_0 */
typedef struct {
  const char *name;
  PetscReal   A[2][2], C[2][2], p, start[2], end;
  PetscReal (*b)(PetscReal t);
  PetscReal (*integrand)(PetscReal t, PetscReal u, PetscBool derivative);
  PetscReal cost, inStart[2], inP;
} Linear;

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  const Linear *e = (Linear *)ctx;
  PetscScalar   u[2], f[2] = {e->b ? e->p * e->b(t) : 0, 0};

  PetscCall(VecToArray(U, u));
  for (PetscInt k = 0; k < 4; k++) f[k / 2] += (e->A[k / 2][k % 2] + e->p * e->C[k / 2][k % 2]) * u[k % 2];
  return VecFromArray(F, f);
}

static PetscErrorCode Fill(Mat A, PetscInt columns, const PetscScalar values[])
{
  PetscFunctionBeginUser;
  PetscCall(MatSetValues(A, 2, (PetscInt[]){0, 1}, columns, (PetscInt[]){0, 1}, values, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Mat A, Mat B, void *ctx)
{
  const Linear *e = (Linear *)ctx;
  PetscScalar   J[4];

  for (PetscInt k = 0; k < 4; k++) J[k] = e->A[k / 2][k % 2] + e->p * e->C[k / 2][k % 2];
  return Fill(B, 2, J);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec U, Mat P, void *ctx)
{
  const Linear *e = (Linear *)ctx;
  PetscScalar   u[2], f[2] = {e->b ? e->b(t) : 0, 0};

  PetscCall(VecToArray(U, u));
  for (PetscInt k = 0; k < 4; k++) f[k / 2] += e->C[k / 2][k % 2] * u[k % 2];
  return Fill(P, 1, f);
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec U, Vec R, void *ctx)
{
  PetscScalar u[2];

  PetscCall(VecToArray(U, u));
  return VecSet(R, ((Linear *)ctx)->integrand(t, PetscRealPart(u[0]), PETSC_FALSE));
}

static PetscErrorCode IntegrandJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat B, void *ctx)
{
  PetscScalar u[2];

  PetscCall(VecToArray(U, u));
  return Fill(A, 1, (PetscScalar[]){((Linear *)ctx)->integrand(t, PetscRealPart(u[0]), PETSC_TRUE), 0});
}

static PetscErrorCode Create(Linear *e, TSType type, TS *ts, Vec *u)
{
  TS  quadrature;
  Mat J, P, R;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_WORLD, 2, 2, 2, NULL, &J));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 1, NULL, &P));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 1, NULL, &R));
  PetscCall(MatCreateVecs(J, u, NULL));
  PetscCall(VecFromArray(*u, (PetscScalar[]){e->start[0], e->start[1]}));
  PetscCall(TSCreate(PETSC_COMM_WORLD, ts));
  PetscCall(TSSetType(*ts, type));
  PetscCall(TSSetRHSFunction(*ts, NULL, Function, e));
  PetscCall(TSSetRHSJacobian(*ts, J, J, Jacobian, e));
  PetscCall(TSSetRHSJacobianP(*ts, P, JacobianP, e));
  if (e->integrand) {
    PetscCall(TSCreateQuadratureTS(*ts, PETSC_TRUE, &quadrature));
    PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, e));
    PetscCall(TSSetRHSJacobian(quadrature, R, R, IntegrandJacobian, e));
  }
  PetscCall(TSSetSaveTrajectory(*ts));
  PetscCall(SetStepping(*ts, 1e-3, 1e-7, e->end));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ExpectNear(PetscScalar value, PetscReal exact, PetscReal size, const char what[])
{
  Expect(PetscAbsScalar(value - exact) <= 1e-4 * size, "%s is %.8g, not %.8g", what, (double)PetscRealPart(value), (double)exact);
}

static PetscErrorCode Check(Linear e, TSType type)
{
  TS          ts, quadrature;
  Vec         u, lambda, mu, integral;
  Mat         S, integralS;
  PetscScalar value[2];

  PetscFunctionBeginUser;
  Describe("%s, %s", type, e.name);
  PetscCall(Create(&e, type, &ts, &u));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 1, NULL, &S));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 1, 1, NULL, &integralS));
  PetscCall(MatCreateVecs(S, &mu, &lambda));
  PetscCall(TSForwardSetSensitivities(ts, 1, S));
  PetscCall(TSGetQuadratureTS(ts, NULL, &quadrature));
  if (quadrature) PetscCall(TSForwardSetSensitivities(quadrature, 1, integralS));
  PetscCall(TSSolve(ts, u));
  PetscCall(MatGetValue(quadrature ? integralS : S, 0, 0, value));
  ExpectNear(value[0], e.inP, PetscAbsReal(e.inP), "the forward sensitivity");
  if (quadrature) {
    PetscCall(TSGetCostIntegral(ts, &integral));
    PetscCall(VecToArray(integral, value));
    ExpectNear(value[0], e.cost, PetscAbsReal(e.cost), "the cost");
  }
  PetscCall(VecFromArray(lambda, (PetscScalar[]){quadrature ? 0 : 1, 0}));
  PetscCall(TSSetCostGradients(ts, 1, &lambda, &mu));
  PetscCall(TSAdjointSolve(ts));
  PetscCall(VecToArray(mu, value));
  ExpectNear(value[0], e.inP, PetscAbsReal(e.inP), "mu");
  PetscCall(VecToArray(lambda, value));
  for (PetscInt i = 0; i < 2; i++) ExpectNear(value[i], e.inStart[i], PetscHypotReal(e.inStart[0], e.inStart[1]), "lambda");
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&S));
  PetscCall(MatDestroy(&integralS));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&lambda));
  PetscCall(VecDestroy(&mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Fast(PetscReal t)
{
  return PetscSinReal(50 * t);
}

static PetscReal One(PetscReal t)
{
  return 1;
}

static PetscReal Window(PetscReal t)
{
  return t > 0.3 && t < 0.7;
}

static PetscReal Shortfall(PetscReal t, PetscReal u, PetscBool derivative)
{
  return u > 0.5 ? 0 : derivative ? 2 * (u - 0.5) : PetscSqr(u - 0.5);
}

static PetscReal InWindow(PetscReal t, PetscReal u, PetscBool derivative)
{
  return Window(t) * (derivative ? 1 : u);
}

/* Two observations, with a jump of lambda between two calls of TSAdjointSolve(); and a run that steps over its final time */
static PetscErrorCode CheckSnapshots(TSType type)
{
  Linear      e = {.C = {{-1}}, .p = 2, .start = {1}, .end = 0.5};
  TS          ts;
  Vec         u, lambda, mu;
  PetscInt    steps[2];
  PetscReal   end, now;
  PetscScalar value[2];

  PetscFunctionBeginUser;
  Describe("%s, two snapshots", type);
  PetscCall(UseOptions(NULL));
  PetscCall(Create(&e, type, &ts, &u));
  PetscCall(VecDuplicate(u, &lambda));
  PetscCall(VecCreateSeq(PETSC_COMM_WORLD, 1, &mu));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(TSSolve(ts, u));
    PetscCall(TSGetStepNumber(ts, &steps[i]));
    PetscCall(TSSetMaxTime(ts, 1));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  }
  PetscCall(TSGetTime(ts, &end));
  PetscCall(TSSetCostGradients(ts, 1, &lambda, &mu));
  for (PetscInt i = 1; i >= 0; i--) {
    PetscCall(VecSetValue(lambda, 0, 1, ADD_VALUES));
    PetscCall(TSAdjointSetSteps(ts, i ? steps[1] - steps[0] : steps[0]));
    PetscCall(TSAdjointSolve(ts));
    PetscCall(TSGetTime(ts, &now));
    ExpectNear(now, i ? 0.5 : 0, 1e-10, "the time");
  }
  PetscCall(VecToArray(mu, value));
  ExpectNear(value[0], -0.5 * PetscExpReal(-1) - end * PetscExpReal(-2 * end), 0.3, "mu");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&lambda));
  PetscCall(VecDestroy(&mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType    types[] = {TSHIMEXP, TSHIMEXP2J, TSEXPRB43};
  const PetscReal decay = PetscExpReal(-1), k = 1e6, window = PetscExpReal(-0.3) - PetscExpReal(-0.7);
  const Linear    cases[] = {
         {"many turns in an exact step", .C = {{0, 1}, {-1, 0}}, .p = 20, .start = {1, 0}, .end = 1, .inStart = {PetscCosReal(20), PetscSinReal(20)}, .inP = -PetscSinReal(20)},
         {"a solution that is zero, and a fast forcing that is off", .A = {{-1}}, .b = Fast, .end = 1, .inStart = {decay}, .inP = (PetscSinReal(50) - 50 * PetscCosReal(50) + 50 * decay) / 2501},
         {"a forcing in a window", .A = {{-1}}, .b = Window, .p = 1, .start = {1}, .end = 1, .inStart = {decay}, .inP = window},
         {"a gradient that decays", .A = {{-20}}, .b = One, .p = 20, .start = {1}, .end = 1, .inStart = {PetscExpReal(-20)}, .inP = 0.05},
         {"unknowns in other units", .A = {{-1, 1e-9}, {0, -1}}, .C = {{0, 0}, {0, -1}}, .start = {0, 1e9}, .end = 1, .inStart = {decay, 1e-9 * decay}, .inP = -decay / 2},
         {"a parameter of a fast equilibrium", .A = {{0, -1}, {0, -k}}, .C = {{0, 0}, {k, 0}}, .p = 1, .start = {1, 1}, .end = 1, .inStart = {decay, -decay / k}, .inP = -decay},
         {"an integrand with a kink", .b = One, .p = -1, .start = {1}, .end = 1, .integrand = Shortfall, .cost = 1.0 / 24, .inStart = {-0.25}, .inP = -5.0 / 24},
         {"an integrand in a window", .C = {{-1}}, .p = 1, .start = {1}, .end = 1, .integrand = InWindow, .cost = window, .inStart = {window},
          .inP = 1.7 * PetscExpReal(-0.7) - 1.3 * PetscExpReal(-0.3)}};

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < LENGTH(types); j++) {
    PetscCall(UseOptions("-ts_trajectory_type memory"));
    for (PetscInt i = 0; i < LENGTH(cases); i++) PetscCall(Check(cases[i], types[j]));
    PetscCall(CheckSnapshots(types[j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
