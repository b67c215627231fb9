static const char help[] = "The Allen-Cahn equation u_t = Laplacian(u) - (u^3 - u)/epsilon^2 on a periodic square: a circle shrinks by its curvature.\n\n";

#include "common/forms.h"

/* The stiff linear part: F = u_t - Laplacian(u). The ghost points of the DMDA make it periodic. */
static PetscErrorCode Diffusion(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  DM                  dm;
  DMDALocalInfo       info;
  Vec                 ghosted;
  const PetscScalar **u;
  PetscScalar       **f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  const PetscReal cx = PetscSqr((PetscReal)info.mx), cy = PetscSqr((PetscReal)info.my);

  PetscCall(VecCopy(Udot, F));
  PetscCall(DMGetLocalVector(dm, &ghosted));
  PetscCall(DMGlobalToLocal(dm, U, INSERT_VALUES, ghosted));
  PetscCall(DMDAVecGetArrayRead(dm, ghosted, &u));
  PetscCall(DMDAVecGetArray(dm, F, &f));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) f[j][i] -= cx * (u[j][i - 1] - 2 * u[j][i] + u[j][i + 1]) + cy * (u[j - 1][i] - 2 * u[j][i] + u[j + 1][i]);
  }
  PetscCall(DMDAVecRestoreArray(dm, F, &f));
  PetscCall(DMDAVecRestoreArrayRead(dm, ghosted, &u));
  PetscCall(DMRestoreLocalVector(dm, &ghosted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P = shift I - Laplacian, on the TS's present DM, which multigrid swaps for coarser ones */
static PetscErrorCode DiffusionJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  DM            dm;
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  const PetscReal   cx = PetscSqr((PetscReal)info.mx), cy = PetscSqr((PetscReal)info.my);
  const PetscScalar values[5] = {shift + 2 * (cx + cy), -cx, -cx, -cy, -cy};

  PetscCall(MatZeroEntries(P));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const MatStencil points[5] = {{.i = i, .j = j}, {.i = i - 1, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j - 1}, {.i = i, .j = j + 1}};

      PetscCall(MatSetValuesStencil(P, 1, points, 5, points, values, ADD_VALUES));
    }
  }
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The nonlinear part, which is stiff too: G = (u - u^3) / epsilon^2 */
static PetscErrorCode Reaction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const PetscReal epsilon = *(const PetscReal *)ctx;

  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(G, U, U));
  PetscCall(VecPointwiseMult(G, G, U));
  PetscCall(VecAXPBY(G, 1 / PetscSqr(epsilon), -1 / PetscSqr(epsilon), U));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P = diag(1 - 3 u^2) / epsilon^2 */
static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const PetscReal epsilon = *(const PetscReal *)ctx;
  DM              dm;
  Vec             slope;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &slope));
  PetscCall(VecPointwiseMult(slope, U, U));
  PetscCall(VecScale(slope, -3 / PetscSqr(epsilon)));
  PetscCall(VecShift(slope, 1 / PetscSqr(epsilon)));
  PetscCall(MatZeroEntries(P));
  PetscCall(MatDiagonalSet(P, slope, INSERT_VALUES));
  PetscCall(DMRestoreGlobalVector(dm, &slope));
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 inside a circle of radius 0.4, and -1 outside */
static PetscErrorCode SetCircle(DM dm, PetscReal epsilon, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal radius = PetscHypotReal((PetscReal)i / info.mx - 0.5, (PetscReal)j / info.my - 0.5);

      u[j][i] = PetscTanhReal((0.4 - radius) / (PETSC_SQRT2 * epsilon));
    }
  }
  PetscCall(DMDAVecRestoreArray(dm, U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscReal     epsilon = 0.01;
  PetscInt      n       = 150;
  TutorialSplit split   = {Diffusion, DiffusionJacobian, Reaction, ReactionJacobian, &epsilon};
  TutorialForm  form;
  TutorialRun  *run;
  DM            dm;
  Mat           L = NULL, N = NULL;
  Vec           u;
  TS            ts;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Allen-Cahn options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Points in each direction", NULL, n, &n, NULL, 3));
  PetscCall(PetscOptionsReal("-epsilon", "Width of the interface", NULL, epsilon, &epsilon, NULL));
  PetscOptionsEnd();
  PetscCheck(epsilon > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-epsilon must be positive");
  PetscCall(TutorialGetForm(&form));

  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &dm));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetUniformCoordinates(dm, -0.5, 0.5, -0.5, 0.5, 0, 0));
  PetscCall(DMDASetFieldName(dm, 0, "u"));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetCircle(dm, epsilon, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  if (form == TUTORIAL_FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &L));
    PetscCall(DMCreateMatrix(dm, &N));
    PetscCall(TSSetIFunction(ts, NULL, Diffusion, NULL));
    PetscCall(TSSetIJacobian(ts, L, L, DiffusionJacobian, NULL));
    PetscCall(TSSetRHSFunction(ts, NULL, Reaction, &epsilon));
    PetscCall(TSSetRHSJacobian(ts, N, N, ReactionJacobian, &epsilon));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  } else PetscCall(TutorialSetUnsplit(ts, form, &split));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 1e-5));
  PetscCall(TSSetMaxTime(ts, 0.075));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL)); /* a front magnifies each step's error, so PETSc's 1e-4 is too loose */
  PetscCall(TSSetFromOptions(ts));

  PetscCall(TutorialBeginRun(ts, u, "allen_cahn", 1, &(TutorialParameter){"epsilon", epsilon}, &run));
  PetscCall(TSSolve(ts, u));
  PetscCall(TutorialEndRun(&run));

  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&N));
  PetscCall(MatDestroy(&L));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
