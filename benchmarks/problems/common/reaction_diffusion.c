/* The DMDA and the TS callbacks of a reaction-diffusion system */
#include "reaction_diffusion.h"
#include "laplacian.h"
#include "point_blocks.h"

/* PCMG restricts a residual by summing it, so the Jacobian on a coarse mesh is weighted by the relative volume of its cells */
static PetscErrorCode GetMeshAndWeight(TS ts, const ReactionDiffusion *problem, DM *dm, PetscReal *weight)
{
  PetscInt level;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, dm));
  PetscCall(DMGetCoarsenLevel(*dm, &level));
  *weight = PetscPowRealInt(2, problem->dim * level);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssembleMatrixFreeOperator(Mat A, Mat P)
{
  PetscFunctionBeginUser;
  if (A != P) {
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u_t - L u */
static PetscErrorCode DiffusionFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const ReactionDiffusion *problem = (const ReactionDiffusion *)ctx;
  DM                       dm;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(LaplacianMultAdd(dm, problem->diffusivity, -1, u, udot, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DiffusionJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const ReactionDiffusion *problem = (const ReactionDiffusion *)ctx;
  DM                       dm;
  PetscReal                weight;

  PetscFunctionBeginUser;
  PetscCall(GetMeshAndWeight(ts, problem, &dm, &weight));
  if (problem->set_values) PetscCall(LaplacianSetValues(dm, problem->diffusivity, weight, shift, P));
  else PetscCall(LaplacianFormShifted(dm, problem->diffusivity, weight, shift, P));
  PetscCall(AssembleMatrixFreeOperator(A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = N(u) */
static PetscErrorCode ReactionFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const ReactionDiffusion *problem = (const ReactionDiffusion *)ctx;
  PetscInt                 n;
  const PetscScalar       *state;
  PetscScalar             *rates;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &state));
  PetscCall(VecGetArrayWrite(G, &rates));
  problem->reaction(problem->ctx, n / problem->nspecies, state, rates);
  PetscCall(VecRestoreArrayWrite(G, &rates));
  PetscCall(VecRestoreArrayRead(u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P += sign N'(u) */
static PetscErrorCode AddReactionJacobian(TS ts, const ReactionDiffusion *problem, PetscReal sign, Vec u, Mat P)
{
  DM                 dm;
  PetscInt           n;
  PetscReal          weight;
  const PetscScalar *state;
  PetscScalar       *blocks;

  PetscFunctionBeginUser;
  PetscCall(GetMeshAndWeight(ts, problem, &dm, &weight));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(DMGetWorkArray(dm, n * problem->nspecies, MPIU_SCALAR, &blocks));
  PetscCall(VecGetArrayRead(u, &state));
  problem->reaction_jacobian(problem->ctx, n / problem->nspecies, state, blocks);
  PetscCall(VecRestoreArrayRead(u, &state));
  if (problem->set_values) PetscCall(PointBlocksAddValues(dm, sign * weight, blocks, P));
  else PetscCall(PointBlocksAdd(dm, sign * weight, blocks, P));
  PetscCall(DMRestoreWorkArray(dm, n * problem->nspecies, MPIU_SCALAR, &blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(AddReactionJacobian(ts, (const ReactionDiffusion *)ctx, 1, u, P));
  PetscCall(AssembleMatrixFreeOperator(A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u_t - L u - N(u), or without u_t the opposite, L u + N(u) */
static PetscErrorCode WholeFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const ReactionDiffusion *problem = (const ReactionDiffusion *)ctx;
  DM                       dm;
  Vec                      rest;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &rest));
  PetscCall(ReactionFunction(ts, t, u, rest, ctx));
  if (udot) PetscCall(VecAYPX(rest, -1, udot));
  PetscCall(LaplacianMultAdd(dm, problem->diffusivity, udot ? -1 : 1, u, rest, F));
  PetscCall(DMRestoreGlobalVector(dm, &rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WholeRHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  return WholeFunction(ts, t, u, NULL, G, ctx);
}

static PetscErrorCode WholeJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(DiffusionJacobian(ts, t, u, udot, shift, A, P, ctx));
  PetscCall(AddReactionJacobian(ts, (const ReactionDiffusion *)ctx, -1, u, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMesh(MPI_Comm comm, const ReactionDiffusion *problem, DM *dm)
{
  const DMBoundaryType boundary = problem->periodic ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  const PetscInt       dof      = problem->nspecies;
  PetscInt             n        = problem->mesh, same_point[MAX_SPECIES * MAX_SPECIES], neighbor[MAX_SPECIES * MAX_SPECIES];
  PetscBool            aij;
  MatType              format;

  PetscFunctionBeginUser;
  PetscOptionsBegin(comm, NULL, "Mesh options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Points in each direction", NULL, n, &n, NULL, 3));
  PetscOptionsEnd();
  if (problem->dim == 2) PetscCall(DMDACreate2d(comm, boundary, boundary, DMDA_STENCIL_STAR, n, n, PETSC_DECIDE, PETSC_DECIDE, dof, 1, NULL, NULL, dm));
  else PetscCall(DMDACreate3d(comm, boundary, boundary, boundary, DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, dof, 1, NULL, NULL, NULL, dm));
  if (!problem->periodic) PetscCall(DMDASetInterpolationType(*dm, DMDA_Q0));
  PetscCall(DMSetFromOptions(*dm));
  PetscCall(DMSetUp(*dm));

  /* Species meet only within a point, so AIJ need not store the other couplings */
  for (PetscInt e = 0; e < dof * dof; e++) {
    same_point[e] = 1;
    neighbor[e]   = e / dof == e % dof;
  }
  PetscCall(DMGetMatType(*dm, &format));
  PetscCall(PetscStrcmp(format, MATAIJ, &aij));
  if (aij && dof > 1) PetscCall(DMDASetBlockFills(*dm, same_point, neighbor));

  /* DMCoarsen() cannot coarsen the coordinates of cell centres, so only nodes get any */
  if (problem->periodic) PetscCall(DMDASetUniformCoordinates(*dm, -0.5, 0.5, -0.5, 0.5, -0.5, 0.5));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetInitialState(DM dm, const ReactionDiffusion *problem, Vec u)
{
  const PetscReal offset = problem->periodic ? 0 : 0.5, origin = problem->periodic ? -0.5 : 0;
  DMDALocalInfo   info;
  PetscScalar    *state;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(VecGetArrayWrite(u, &state));
  for (PetscInt point = 0; point < info.xm * info.ym * info.zm; point++) {
    const PetscInt  i = info.xs + point % info.xm, j = info.ys + point / info.xm % info.ym, k = info.zs + point / (info.xm * info.ym);
    const PetscReal x[3] = {origin + (i + offset) / info.mx, origin + (j + offset) / info.my, origin + (k + offset) / info.mz};

    problem->initial(problem->ctx, x, state + point * info.dof);
  }
  PetscCall(VecRestoreArrayWrite(u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetCallbacks(TS ts, DM dm, ReactionDiffusion *problem)
{
  Form form;
  Mat  L, N;

  PetscFunctionBeginUser;
  PetscCall(BenchmarkGetForm(&form));
  if (form == FORM_EXPLICIT) {
    PetscCall(TSSetRHSFunction(ts, NULL, WholeRHSFunction, problem));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DMCreateMatrix(dm, &L));
  PetscCall(LaplacianFormShifted(dm, problem->diffusivity, 1, 0, L));
  PetscCall(TSSetIFunction(ts, NULL, form == FORM_SPLIT ? DiffusionFunction : WholeFunction, problem));
  PetscCall(TSSetIJacobian(ts, L, L, form == FORM_SPLIT ? DiffusionJacobian : WholeJacobian, problem));
  if (form == FORM_SPLIT) {
    PetscCall(MatDuplicate(L, MAT_DO_NOT_COPY_VALUES, &N));
    PetscCall(TSSetRHSFunction(ts, NULL, ReactionFunction, problem));
    PetscCall(TSSetRHSJacobian(ts, N, N, ReactionJacobian, problem));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
    PetscCall(MatDestroy(&N));
  }
  PetscCall(MatDestroy(&L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReactionDiffusionCreateTS(MPI_Comm comm, ReactionDiffusion *problem, TS *ts, Vec *u)
{
  DM dm;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-set_values", &problem->set_values, NULL));
  PetscCall(CreateMesh(comm, problem, &dm));
  PetscCall(DMCreateGlobalVector(dm, u));
  PetscCall(SetInitialState(dm, problem, *u));
  PetscCall(TSCreate(comm, ts));
  PetscCall(TSSetDM(*ts, dm));
  PetscCall(SetCallbacks(*ts, dm, problem));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
