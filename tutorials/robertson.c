static const char help[] = "Robertson's stiff kinetics with diffusion, on the unit square with zero Neumann values:\n\
  A -> B at rate 0.04,   B + B -> B + C at rate 3e7,   B + C -> A + C at rate 1e4\n\n";

#include "common/diffusion.h"
#include "common/forms.h"

static const PetscReal k1 = 0.04, k2 = 3e7, k3 = 1e4;

/* The reactions need no neighbours, so the callbacks walk the vectors as lists of cells */
static PetscErrorCode Reaction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const PetscScalar *u;
  PetscScalar       *g;
  PetscInt           size;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayWrite(G, &g));
  PetscCall(VecGetLocalSize(U, &size));
  for (PetscInt i = 0; i < size; i += 3) {
    const PetscScalar a = u[i], b = u[i + 1], c = u[i + 2];

    g[i]     = k3 * b * c - k1 * a;
    g[i + 2] = k2 * b * b;
    g[i + 1] = -g[i] - g[i + 2];
  }
  PetscCall(VecRestoreArrayWrite(G, &g));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const PetscScalar *u;
  PetscInt           first, end;
  DM                 dm;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt cell = first / 3; cell < end / 3; cell++) {
    const PetscScalar b = u[3 * cell + 1 - first], c = u[3 * cell + 2 - first];
    const PetscScalar block[3][3] = {{-k1, k3 * c, k3 * b}, {k1, -k3 * c - 2 * k2 * b, -k3 * b}, {0, 2 * k2 * b, 0}};

    PetscCall(MatSetValuesBlocked(P, 1, &cell, 1, &cell, &block[0][0], INSERT_VALUES));
  }
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A drop of A in a weaker solution of it */
static PetscErrorCode SetDrop(DM dm, Vec U)
{
  DMDALocalInfo  info;
  PetscScalar ***u;

  PetscFunctionBeginUser;
  PetscCall(VecZeroEntries(U));
  PetscCall(DMDAVecGetArrayDOF(dm, U, &u));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) u[j][i][0] = 0.2 + 0.8 * PetscExpReal(-20 * (PetscSqr((i + 0.5) / info.mx - 0.4) + PetscSqr((j + 0.5) / info.my - 0.3)));
  }
  PetscCall(DMDAVecRestoreArrayDOF(dm, U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const names[3]       = {"A", "B", "C"};
  const PetscInt    within_cell[9] = {1, 1, 1, 1, 1, 1, 1, 1, 1}, between_cells[9] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
  PetscReal         diffusivity = 1e-3;
  PetscInt          n           = 64;
  TutorialSplit     split       = {DiffusionIFunction, DiffusionIJacobian, Reaction, ReactionJacobian, &diffusivity};
  TutorialForm      form;
  TutorialRun      *run;
  DM                dm;
  Mat               L = NULL, N = NULL;
  Vec               u;
  TS                ts;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Robertson options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Cells in each direction", NULL, n, &n, NULL, 3));
  PetscCall(PetscOptionsReal("-diffusivity", "Diffusivity of every species", NULL, diffusivity, &diffusivity, NULL));
  PetscOptionsEnd();
  PetscCheck(diffusivity >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-diffusivity must be 0 or more");
  PetscCall(TutorialGetForm(&form));

  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, 3, 1, NULL, NULL, &dm));
  PetscCall(DMDASetInterpolationType(dm, DMDA_Q0));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  for (PetscInt c = 0; c < 3; c++) PetscCall(DMDASetFieldName(dm, c, names[c]));
  PetscCall(DMDASetBlockFills(dm, within_cell, between_cells));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetDrop(dm, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  if (form == TUTORIAL_FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &L));
    PetscCall(DMCreateMatrix(dm, &N));
    PetscCall(TSSetIFunction(ts, NULL, DiffusionIFunction, &diffusivity));
    PetscCall(TSSetIJacobian(ts, L, L, DiffusionIJacobian, &diffusivity));
    PetscCall(TSSetRHSFunction(ts, NULL, Reaction, NULL));
    PetscCall(TSSetRHSJacobian(ts, N, N, ReactionJacobian, NULL));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  } else PetscCall(TutorialSetUnsplit(ts, form, &split));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 1e-4));
  PetscCall(TSSetMaxTime(ts, 40));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetFromOptions(ts));

  PetscCall(TutorialBeginRun(ts, u, "robertson", 1, &(TutorialParameter){"diffusivity", diffusivity}, &run));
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
