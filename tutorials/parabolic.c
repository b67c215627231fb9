static const char help[] = "The semilinear parabolic problem u_t = u_xx + integral(u) + Phi(t,x) on [0,1] with zero Dirichlet values.\n\
Phi makes x (1 - x) exp(t) the exact solution on every mesh. The Jacobian of the integral is dense, so it is a shell matrix.\n\n";

#include "common/forms.h"

/* q = x (1 - x) at the interior nodes */
static PetscErrorCode FormParabola(DM dm, Vec q)
{
  DMDALocalInfo info;
  PetscScalar  *values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, q, &values));
  for (PetscInt i = info.xs; i < info.xs + info.xm; i++) values[i] = (i + 1.0) * (info.mx - i) / PetscSqr(info.mx + 1.0);
  PetscCall(DMDAVecRestoreArray(dm, q, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Integrate(Vec u, PetscScalar *integral)
{
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(u, &n));
  PetscCall(VecSum(u, integral));
  *integral /= n + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u_t - u_xx */
static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  DM                 dm;
  DMDALocalInfo      info;
  Vec                local;
  const PetscScalar *u;
  PetscScalar       *f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMGetLocalVector(dm, &local));
  PetscCall(DMGlobalToLocal(dm, U, INSERT_VALUES, local));
  PetscCall(VecCopy(Udot, F));
  PetscCall(DMDAVecGetArrayRead(dm, local, &u));
  PetscCall(DMDAVecGetArray(dm, F, &f));
  for (PetscInt i = info.xs; i < info.xs + info.xm; i++) f[i] -= PetscSqr(info.mx + 1.0) * ((i > 0 ? u[i - 1] : 0) - 2 * u[i] + (i < info.mx - 1 ? u[i + 1] : 0));
  PetscCall(DMDAVecRestoreArray(dm, F, &f));
  PetscCall(DMDAVecRestoreArrayRead(dm, local, &u));
  PetscCall(DMRestoreLocalVector(dm, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  DM            dm;
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
    const PetscReal   c          = PetscSqr(info.mx + 1.0);
    const PetscInt    columns[3] = {i - 1, i, i < info.mx - 1 ? i + 1 : -1}; /* PETSc skips negative indices */
    const PetscScalar values[3]  = {-c, shift + 2 * c, -c};

    PetscCall(MatSetValues(P, 1, &i, 3, columns, values, INSERT_VALUES));
  }
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = integral(u) + exp(t) (q + 2 - integral(q)) */
static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  DM          dm;
  PetscScalar integral_u, integral_q;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(FormParabola(dm, G));
  PetscCall(Integrate(G, &integral_q));
  PetscCall(Integrate(U, &integral_u));
  PetscCall(VecScale(G, PetscExpReal(t)));
  PetscCall(VecShift(G, integral_u + PetscExpReal(t) * (2 - integral_q)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Integral(Mat N, Vec x, Vec y)
{
  PetscScalar integral;

  PetscFunctionBeginUser;
  PetscCall(Integrate(x, &integral));
  PetscCall(VecSet(y, integral));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's implicit types add the two Jacobians, which they cannot do with a shell: they difference the whole operator instead, as all types do in the unsplit forms */
static PetscErrorCode SetIntegralJacobian(TS ts, TutorialForm form, Vec u)
{
  PetscBool adds_jacobians;
  PetscInt  n;
  SNES      snes;
  Mat       N;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &adds_jacobians, TSBEULER, TSCN, TSTHETA, TSALPHA, TSBDF, TSROSW, TSARKIMEX, TSGLLE, ""));
  if (adds_jacobians || form != TUTORIAL_FORM_SPLIT) {
    PetscCall(TSGetSNES(ts, &snes));
    PetscCall(SNESSetUseMatrixFree(snes, PETSC_TRUE, PETSC_FALSE));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, NULL, &N));
  PetscCall(MatShellSetOperation(N, MATOP_MULT, (void (*)(void))MatMult_Integral));
  PetscCall(TSSetRHSJacobian(ts, N, N, TSComputeRHSJacobianConstant, NULL));
  PetscCall(MatDestroy(&N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintError(TS ts, Vec u)
{
  DM        dm;
  Vec       difference;
  PetscReal t, error;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(VecDuplicate(u, &difference));
  PetscCall(FormParabola(dm, difference));
  PetscCall(VecAYPX(difference, -PetscExpReal(t), u));
  PetscCall(VecNorm(difference, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "exact error: %.4e\n", (double)error));
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt      n = 500;
  DM            dm;
  TS            ts;
  Mat           L = NULL;
  Vec           u;
  TutorialSplit split = {IFunction, IJacobian, RHSFunction, NULL, NULL};
  TutorialForm  form;
  TutorialRun  *run;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Parabolic problem options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Interior nodes", NULL, n, &n, NULL, 2));
  PetscOptionsEnd();
  PetscCall(TutorialGetForm(&form));

  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, n, 1, 1, NULL, &dm));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetFieldName(dm, 0, "u"));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecGetSize(u, &n));
  PetscCall(DMDASetUniformCoordinates(dm, 1 / (n + 1.0), n / (n + 1.0), 0, 0, 0, 0));
  PetscCall(FormParabola(dm, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  if (form == TUTORIAL_FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &L));
    PetscCall(TSSetIFunction(ts, NULL, IFunction, NULL));
    PetscCall(TSSetIJacobian(ts, L, L, IJacobian, NULL));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, NULL));
  } else PetscCall(TutorialSetUnsplit(ts, form, &split));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(SetIntegralJacobian(ts, form, u));

  PetscCall(TutorialBeginRun(ts, u, "parabolic", 0, NULL, &run));
  PetscCall(TSSolve(ts, u));
  PetscCall(TutorialEndRun(&run));
  PetscCall(PrintError(ts, u));

  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&L));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
