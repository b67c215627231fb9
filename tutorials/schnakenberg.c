static const char help[] = "Schnakenberg's model, in which a Turing pattern grows from a ripple on the steady state:\n\
  u_t =    Laplacian(u) + gamma (0.1 - u + u^2 v)\n\
  v_t = 10 Laplacian(v) + gamma (0.9 - u^2 v)\n\
on the unit square with zero Neumann values.\n\n";

#include "common/forms.h"

typedef struct {
  PetscScalar u, v;
} Species;

static const PetscReal diffusivity[2] = {1, 10};

/* The stiff linear part: F = (u, v)_t - diffusivity Laplacian(u, v). Beyond a wall lies a cell's own mirror image. */
static PetscErrorCode Diffusion(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  DM              dm;
  DMDALocalInfo   info;
  Vec             ghosted;
  const Species **x;
  Species       **f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetLocalVector(dm, &ghosted));
  PetscCall(DMGlobalToLocalBegin(dm, U, INSERT_VALUES, ghosted));
  PetscCall(VecCopy(Udot, F));
  PetscCall(DMGlobalToLocalEnd(dm, U, INSERT_VALUES, ghosted));
  PetscCall(DMDAVecGetArrayRead(dm, ghosted, &x));
  PetscCall(DMDAVecGetArray(dm, F, &f));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  const PetscReal cx = PetscSqr((PetscReal)info.mx), cy = PetscSqr((PetscReal)info.my);

  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const Species west = x[j][PetscMax(i - 1, 0)], east = x[j][PetscMin(i + 1, info.mx - 1)], here = x[j][i];
      const Species south = x[PetscMax(j - 1, 0)][i], north = x[PetscMin(j + 1, info.my - 1)][i];

      f[j][i].u -= diffusivity[0] * (cx * (west.u - 2 * here.u + east.u) + cy * (south.u - 2 * here.u + north.u));
      f[j][i].v -= diffusivity[1] * (cx * (west.v - 2 * here.v + east.v) + cy * (south.v - 2 * here.v + north.v));
    }
  }
  PetscCall(DMDAVecRestoreArray(dm, F, &f));
  PetscCall(DMDAVecRestoreArrayRead(dm, ghosted, &x));
  PetscCall(DMRestoreLocalVector(dm, &ghosted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a wall two columns are the same, so the values are added */
static PetscErrorCode DiffusionJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  DM            dm;
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      for (PetscInt c = 0; c < 2; c++) {
        const PetscReal   cx = diffusivity[c] * info.mx * info.mx, cy = diffusivity[c] * info.my * info.my;
        const PetscScalar values[5]  = {shift + 2 * (cx + cy), -cx, -cx, -cy, -cy};
        const MatStencil  row        = {.i = i, .j = j, .c = c};
        MatStencil        columns[5] = {row, row, row, row, row};

        columns[1].i = PetscMax(i - 1, 0);
        columns[2].i = PetscMin(i + 1, info.mx - 1);
        columns[3].j = PetscMax(j - 1, 0);
        columns[4].j = PetscMin(j + 1, info.my - 1);
        PetscCall(MatSetValuesStencil(P, 1, &row, 5, columns, values, ADD_VALUES));
      }
    }
  }
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The nonlinear part, which is stiff for a large gamma */
static PetscErrorCode Reaction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const PetscReal gamma = *(const PetscReal *)ctx;
  DM              dm;
  DMDALocalInfo   info;
  const Species **x;
  Species       **g;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArrayRead(dm, U, &x));
  PetscCall(DMDAVecGetArray(dm, G, &g));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscScalar u = x[j][i].u, v = x[j][i].v;

      g[j][i] = (Species){gamma * (0.1 - u + u * u * v), gamma * (0.9 - u * u * v)};
    }
  }
  PetscCall(DMDAVecRestoreArray(dm, G, &g));
  PetscCall(DMDAVecRestoreArrayRead(dm, U, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block of 2 x 2 for each cell */
static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const PetscReal gamma = *(const PetscReal *)ctx;
  DM              dm;
  DMDALocalInfo   info;
  const Species **x;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArrayRead(dm, U, &x));
  PetscCall(MatZeroEntries(P));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscScalar u = x[j][i].u, v = x[j][i].v;
      const PetscScalar block[2][2] = {{gamma * (2 * u * v - 1), gamma * u * u}, {-gamma * 2 * u * v, -gamma * u * u}};
      const MatStencil  cell        = {.i = i, .j = j};

      PetscCall(MatSetValuesBlockedStencil(P, 1, &cell, 1, &cell, &block[0][0], INSERT_VALUES));
    }
  }
  PetscCall(DMDAVecRestoreArrayRead(dm, U, &x));
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetRipple(DM dm, Vec U)
{
  DMDALocalInfo info;
  Species     **state;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, U, &state));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal x = (i + 0.5) / info.mx, y = (j + 0.5) / info.my;
      PetscReal       ripple = 0.0016 * PetscCosReal(2 * PETSC_PI * (x + y));

      for (PetscInt k = 1; k <= 8; k++) ripple += 0.01 * PetscCosReal(2 * PETSC_PI * k * x);
      state[j][i] = (Species){1 + ripple, 0.9 + ripple};
    }
  }
  PetscCall(DMDAVecRestoreArray(dm, U, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const PetscInt within_cell[4] = {1, 1, 1, 1}, between_cells[4] = {1, 0, 0, 1};
  PetscReal      gamma = 1e3;
  PetscInt       n     = 128;
  TutorialSplit  split = {Diffusion, DiffusionJacobian, Reaction, ReactionJacobian, &gamma};
  TutorialForm   form;
  TutorialRun   *run;
  DM             dm;
  Mat            L = NULL, N = NULL;
  Vec            u;
  TS             ts;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Schnakenberg options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Cells in each direction", NULL, n, &n, NULL, 3));
  PetscCall(PetscOptionsReal("-gamma", "Rate of the reactions", NULL, gamma, &gamma, NULL));
  PetscOptionsEnd();
  PetscCall(TutorialGetForm(&form));

  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 2, 1, NULL, NULL, &dm));
  PetscCall(DMDASetInterpolationType(dm, DMDA_Q0)); /* for multigrid on cell centres */
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetBlockFills(dm, within_cell, between_cells)); /* which species are coupled, so that the matrices store no more */
  PetscCall(DMDASetFieldName(dm, 0, "u"));
  PetscCall(DMDASetFieldName(dm, 1, "v"));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetRipple(dm, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  if (form == TUTORIAL_FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &L));
    PetscCall(DMCreateMatrix(dm, &N));
    PetscCall(TSSetIFunction(ts, NULL, Diffusion, NULL));
    PetscCall(TSSetIJacobian(ts, L, L, DiffusionJacobian, NULL));
    PetscCall(TSSetRHSFunction(ts, NULL, Reaction, &gamma));
    PetscCall(TSSetRHSJacobian(ts, N, N, ReactionJacobian, &gamma));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  } else PetscCall(TutorialSetUnsplit(ts, form, &split));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 1e-5));
  PetscCall(TSSetMaxTime(ts, 0.1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL)); /* a growing pattern magnifies each step's error, so PETSc's 1e-4 is too loose */
  PetscCall(TSSetFromOptions(ts));

  PetscCall(TutorialBeginRun(ts, u, "schnakenberg", 1, &(TutorialParameter){"gamma", gamma}, &run));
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
