static const char help[] = "The Brusselator, an oscillating reaction, in the unit cube with zero Neumann values:\n\
  u_t = alpha Laplacian(u) + 1 - (b + 1) u + u^2 v\n\
  v_t = alpha Laplacian(v) + b u - u^2 v\n\n";

#include "common/diffusion.h"
#include "common/forms.h"

typedef struct {
  PetscReal alpha; /* first, where the diffusion's callbacks look for it */
  PetscReal b;
} Parameters;

static PetscErrorCode Reaction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const PetscReal    b = ((const Parameters *)ctx)->b;
  PetscInt           size;
  PetscScalar       *rate;
  const PetscScalar *state;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(G, &size));
  PetscCall(VecGetArrayWrite(G, &rate));
  PetscCall(VecGetArrayRead(U, &state));
  for (PetscInt i = 0; i < size; i += 2) {
    const PetscScalar u = state[i], v = state[i + 1];

    rate[i]     = 1 - (b + 1) * u + u * u * v;
    rate[i + 1] = b * u - u * u * v;
  }
  PetscCall(VecRestoreArrayRead(U, &state));
  PetscCall(VecRestoreArrayWrite(G, &rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  const PetscReal    b = ((const Parameters *)ctx)->b;
  DM                 dm;
  PetscInt           first, end;
  const PetscScalar *state;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(MatZeroEntries(P));
  PetscCall(MatGetOwnershipRange(P, &first, &end));
  PetscCall(VecGetArrayRead(U, &state));
  for (PetscInt i = first; i < end; i += 2) {
    const PetscInt    rows[2] = {i, i + 1};
    const PetscScalar u = state[i - first], v = state[i + 1 - first];
    const PetscScalar block[2][2] = {{2 * u * v - b - 1, u * u}, {b - 2 * u * v, -u * u}};

    PetscCall(MatSetValues(P, 2, rows, 2, rows, &block[0][0], INSERT_VALUES));
  }
  PetscCall(VecRestoreArrayRead(U, &state));
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two blobs on the unstable steady state */
static PetscErrorCode SetBlobs(DM dm, PetscReal b, Vec U)
{
  DMDALocalInfo   info;
  PetscScalar ****u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArrayDOF(dm, U, &u));
  for (PetscInt k = info.zs; k < info.zs + info.zm; k++) {
    for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
      for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
        const PetscReal x = (i + 0.5) / info.mx, y = (j + 0.5) / info.my, z = (k + 0.5) / info.mz;

        u[k][j][i][0] = 1 + PetscExpReal(-20 * (PetscSqr(x - 0.3) + PetscSqr(y - 0.4) + PetscSqr(z - 0.5)));
        u[k][j][i][1] = b - PetscExpReal(-20 * (PetscSqr(x - 0.7) + PetscSqr(y - 0.6) + PetscSqr(z - 0.4)));
      }
    }
  }
  PetscCall(DMDAVecRestoreArrayDOF(dm, U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Parameters    p     = {.alpha = 0.02, .b = 3};
  PetscInt      n     = 48;
  TutorialSplit split = {DiffusionIFunction, DiffusionIJacobian, Reaction, ReactionJacobian, &p};
  TutorialForm  form;
  TutorialRun  *run;
  DM            dm;
  Mat           L = NULL, N = NULL;
  Vec           u;
  TS            ts;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Brusselator options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Cells in each direction", NULL, n, &n, NULL, 3));
  PetscCall(PetscOptionsReal("-alpha", "Diffusivity", NULL, p.alpha, &p.alpha, NULL));
  PetscCall(PetscOptionsReal("-b", "Feed; the reaction oscillates above 2", NULL, p.b, &p.b, NULL));
  PetscOptionsEnd();
  PetscCheck(p.alpha >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-alpha must be 0 or more");
  PetscCall(TutorialGetForm(&form));

  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 2, 1, NULL, NULL, NULL, &dm));
  PetscCall(DMDASetInterpolationType(dm, DMDA_Q0));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetBlockFills(dm, (PetscInt[]){1, 1, 1, 1}, (PetscInt[]){1, 0, 0, 1}));
  PetscCall(DMDASetFieldName(dm, 0, "u"));
  PetscCall(DMDASetFieldName(dm, 1, "v"));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetBlobs(dm, p.b, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  if (form == TUTORIAL_FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &L));
    PetscCall(DMCreateMatrix(dm, &N));
    PetscCall(TSSetIFunction(ts, NULL, DiffusionIFunction, &p.alpha));
    PetscCall(TSSetIJacobian(ts, L, L, DiffusionIJacobian, &p.alpha));
    PetscCall(TSSetRHSFunction(ts, NULL, Reaction, &p));
    PetscCall(TSSetRHSJacobian(ts, N, N, ReactionJacobian, &p));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  } else PetscCall(TutorialSetUnsplit(ts, form, &split));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 1e-3));
  PetscCall(TSSetMaxTime(ts, 10));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetFromOptions(ts));

  PetscCall(TutorialBeginRun(ts, u, "brusselator_3d", 2, (TutorialParameter[]){{"alpha", p.alpha}, {"b", p.b}}, &run));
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
