/* The DMDA and the TS callbacks of reacting species in a flow */
#include "transport.h"
#include "cells.h"
#include "implicit.h"

/* A cell's stencil is its four neighbours and then itself */
#define SIDES   4
#define STENCIL (SIDES + 1)
static const PetscInt step_x[STENCIL] = {-1, 1, 0, 0, 0}, step_y[STENCIL] = {0, 0, -1, 1, 0};

/* The coordinate that lies so many cells from the wall, of n cells in all */
static PetscReal Position(const Transport *problem, PetscReal cells, PetscInt n)
{
  const PetscReal steepness = PetscAcoshReal(PetscSqrtReal(problem->stretching));

  return steepness > 0 ? 0.5 + 0.5 * PetscTanhReal(steepness * (2 * cells / n - 1)) / PetscTanhReal(steepness) : cells / n;
}

static PetscReal StreamFunction(const Transport *problem, PetscReal x, PetscReal y)
{
  return problem->speed / PETSC_PI * PetscSinReal(PETSC_PI * x) * PetscSinReal(PETSC_PI * y);
}

static PetscReal Diffusivity(const Transport *problem, const PetscReal x[2])
{
  const PetscReal patches = (PetscSinReal(17 * x[0] + 5 * x[1]) + PetscSinReal(13 * x[1] - 7 * x[0] + 1)) / 2;

  return problem->kappa * (problem->contrast > 1 ? PetscPowReal(problem->contrast, (patches - 1) / 2) : 1);
}

static PetscBool IsInside(const DMDALocalInfo *info, PetscInt i, PetscInt j)
{
  const PetscBool in_x = i >= 0 && i < info->mx, in_y = j >= 0 && j < info->my;

  return in_x && in_y;
}

/* The row of L for cell (i, j). The flow through a face is a difference of the stream function, and so has no divergence. */
static void FormStencil(const Transport *problem, const DMDALocalInfo *info, PetscInt i, PetscInt j, PetscScalar stencil[STENCIL])
{
  const PetscInt  cell[2] = {i, j}, cells[2] = {info->mx, info->my};
  const PetscReal faces[2][2] = {{Position(problem, i, info->mx), Position(problem, i + 1, info->mx)}, {Position(problem, j, info->my), Position(problem, j + 1, info->my)}};
  const PetscReal width[2]    = {faces[0][1] - faces[0][0], faces[1][1] - faces[1][0]};

  stencil[SIDES] = 0;
  for (PetscInt side = 0; side < SIDES; side++) {
    const PetscInt  d = side / 2, end = side % 2, outward = 2 * end - 1;
    const PetscBool inside = IsInside(info, i + step_x[side], j + step_y[side]);
    const PetscReal face = faces[d][end], beyond = inside ? Position(problem, cell[d] + 0.5 + outward, cells[d]) : face;
    const PetscReal across = Position(problem, cell[1 - d] + 0.5, cells[1 - d]), middle[2] = {d ? across : face, d ? face : across};
    const PetscReal diffusion = Diffusivity(problem, middle) / (PetscAbsReal(beyond - Position(problem, cell[d] + 0.5, cells[d])) * width[d]);
    const PetscReal flow      = StreamFunction(problem, face, faces[1 - d][1 - d]) - StreamFunction(problem, face, faces[1 - d][d]);
    const PetscReal outflow   = outward * flow / (width[0] * width[1]);

    stencil[side] = inside ? diffusion - outflow / 2 : 0;
    if (inside) stencil[SIDES] -= diffusion + outflow / 2;
    else if (problem->absorbing) stencil[SIDES] -= diffusion;
  }
}

/* The stencils of the owned cells; found once for each DM, since multigrid swaps it for coarser ones */
static PetscErrorCode GetStencils(DM dm, const Transport *problem, Vec *stencils)
{
  DMDALocalInfo info;
  PetscScalar  *values;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)dm, "stencils", (PetscObject *)stencils));
  if (*stencils) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, STENCIL * info.xm * info.ym, stencils));
  PetscCall(VecGetArrayWrite(*stencils, &values));
  for (PetscInt cell = 0; cell < info.xm * info.ym; cell++) FormStencil(problem, &info, info.xs + cell % info.xm, info.ys + cell / info.xm, values + STENCIL * cell);
  PetscCall(VecRestoreArrayWrite(*stencils, &values));
  PetscCall(PetscObjectCompose((PetscObject)dm, "stencils", (PetscObject)*stencils));
  PetscCall(PetscObjectDereference((PetscObject)*stencils));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f += sign L u on the owned cells of line j. Beyond a wall the weight is zero, and the cell itself is read. */
static inline void AddLine(const DMDALocalInfo *info, PetscInt dof, PetscInt j, PetscReal sign, const PetscScalar *PETSC_RESTRICT w, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT f)
{
  const PetscInt south = j > 0 ? -dof * info->gxm : 0, north = j < info->my - 1 ? dof * info->gxm : 0;

  u += dof * ((j - info->gys) * info->gxm + info->xs - info->gxs);
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++, w += STENCIL, u += dof, f += dof) {
    const PetscInt west = i > 0 ? -dof : 0, east = i < info->mx - 1 ? dof : 0;

    for (PetscInt c = 0; c < dof; c++) f[c] += sign * (w[0] * u[c + west] + w[1] * u[c + east] + w[2] * u[c + south] + w[3] * u[c + north] + w[SIDES] * u[c]);
  }
}

/* F += sign L u */
static PetscErrorCode AddTransport(TS ts, const Transport *problem, PetscReal sign, Vec U, Vec F)
{
  DM                 dm;
  DMDALocalInfo      info;
  Vec                local, stencils;
  const PetscScalar *u, *w;
  PetscScalar       *f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(GetStencils(dm, problem, &stencils));
  PetscCall(DMGetLocalVector(dm, &local));
  PetscCall(DMGlobalToLocal(dm, U, INSERT_VALUES, local));
  PetscCall(VecGetArrayRead(local, &u));
  PetscCall(VecGetArrayRead(stencils, &w));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt j = 0; j < info.ym; j++) {
    /* A constant lets the compiler drop the loop over a single species */
    if (info.dof == 1) AddLine(&info, 1, info.ys + j, sign, w + j * info.xm * STENCIL, u, f + j * info.xm);
    else AddLine(&info, info.dof, info.ys + j, sign, w + j * info.xm * STENCIL, u, f + j * info.xm * info.dof);
  }
  PetscCall(VecRestoreArray(F, &f));
  PetscCall(VecRestoreArrayRead(stencils, &w));
  PetscCall(VecRestoreArrayRead(local, &u));
  PetscCall(DMRestoreLocalVector(dm, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = N(u) */
static PetscErrorCode ReactionFunction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const Transport   *problem = (const Transport *)ctx;
  PetscInt           n;
  const PetscScalar *u;
  PetscScalar       *g;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayWrite(G, &g));
  problem->reaction(problem->ctx, n / problem->nspecies, u, g);
  PetscCall(VecRestoreArrayWrite(G, &g));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u_t - L u */
static PetscErrorCode TransportFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(udot, F));
  PetscCall(AddTransport(ts, (const Transport *)ctx, -1, u, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u_t - L u - N(u) */
static PetscErrorCode WholeFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(ReactionFunction(ts, t, u, F, ctx));
  PetscCall(VecAYPX(F, -1, udot));
  PetscCall(AddTransport(ts, (const Transport *)ctx, -1, u, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = L u + N(u) */
static PetscErrorCode WholeRHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(ReactionFunction(ts, t, u, G, ctx));
  PetscCall(AddTransport(ts, (const Transport *)ctx, 1, u, G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -L as a matrix, assembled once for each DM */
static PetscErrorCode GetNegatedTransport(DM dm, const Transport *problem, Mat *A)
{
  DMDALocalInfo      info;
  Vec                stencils;
  const PetscScalar *w;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)dm, "negated transport", (PetscObject *)A));
  if (*A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMCreateMatrix(dm, A));
  PetscCall(GetStencils(dm, problem, &stencils));
  PetscCall(VecGetArrayRead(stencils, &w));
  for (PetscInt cell = 0; cell < info.xm * info.ym; cell++) {
    const PetscInt i = info.xs + cell % info.xm, j = info.ys + cell / info.xm;
    MatStencil     columns[STENCIL];
    PetscScalar    values[STENCIL];
    PetscInt       n = 0;

    for (PetscInt e = 0; e < STENCIL; e++) {
      if (!IsInside(&info, i + step_x[e], j + step_y[e])) continue;
      columns[n]  = (MatStencil){.i = i + step_x[e], .j = j + step_y[e]};
      values[n++] = -w[STENCIL * cell + e];
    }
    for (PetscInt c = 0; c < info.dof; c++) {
      for (PetscInt e = 0; e < n; e++) columns[e].c = c;
      PetscCall(MatSetValuesStencil(*A, 1, &columns[n - 1], n, columns, values, INSERT_VALUES));
    }
  }
  PetscCall(VecRestoreArrayRead(stencils, &w));
  PetscCall(AssembleJacobian(*A, *A));
  PetscCall(MatSetDM(*A, NULL)); /* the two would keep each other alive */
  PetscCall(PetscObjectCompose((PetscObject)dm, "negated transport", (PetscObject)*A));
  PetscCall(PetscObjectDereference((PetscObject)*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P += shift I + sign N'(u), a row at a time */
static PetscErrorCode AddReactionJacobian(const Transport *problem, PetscReal shift, PetscReal sign, Vec U, Mat P)
{
  const PetscInt     dof = problem->nspecies;
  const PetscScalar *u;
  PetscScalar       *block, *values;
  PetscInt           first, end, *counts, *species, *columns;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc5(dof * dof, &block, dof, &values, dof, &counts, dof * dof, &species, dof, &columns));
  for (PetscInt e = 0; e < dof * dof; e++) {
    if (problem->coupled[e]) species[e / dof * dof + counts[e / dof]++] = e % dof;
  }
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt start = first; start < end; start += dof) {
    problem->reaction_jacobian(problem->ctx, 1, u + (start - first), block);
    for (PetscInt c = 0, row = start; c < dof; c++, row++) {
      for (PetscInt e = 0; e < counts[c]; e++) {
        columns[e] = start + species[c * dof + e];
        values[e]  = sign * block[c * dof + species[c * dof + e]] + (columns[e] == row ? shift : 0);
      }
      PetscCall(MatSetValues(P, 1, &row, counts[c], columns, values, ADD_VALUES));
    }
  }
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(PetscFree5(block, values, counts, species, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyNegatedTransport(TS ts, const Transport *problem, Mat P)
{
  DM  dm;
  Mat negated;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(GetNegatedTransport(dm, problem, &negated));
  PetscCall(MatCopy(negated, P, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TransportJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(CopyNegatedTransport(ts, (const Transport *)ctx, P));
  PetscCall(MatShift(P, shift));
  PetscCall(AssembleCellJacobian(ts, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WholeJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(CopyNegatedTransport(ts, (const Transport *)ctx, P));
  PetscCall(AddReactionJacobian((const Transport *)ctx, shift, -1, u, P));
  PetscCall(AssembleCellJacobian(ts, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReactionJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(AddReactionJacobian((const Transport *)ctx, 0, 1, u, P));
  PetscCall(AssembleCellJacobian(ts, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetInitialState(DM dm, const Transport *problem, Vec U)
{
  DMDALocalInfo info;
  PetscScalar  *u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(VecGetArrayWrite(U, &u));
  for (PetscInt cell = 0; cell < info.xm * info.ym; cell++) {
    const PetscInt  i = info.xs + cell % info.xm, j = info.ys + cell / info.xm;
    const PetscReal x[2] = {Position(problem, i + 0.5, info.mx), Position(problem, j + 0.5, info.my)};

    problem->initial(problem->ctx, x, u + cell * info.dof);
  }
  PetscCall(VecRestoreArrayWrite(U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetCallbacks(TS ts, DM dm, Transport *problem)
{
  Form form;
  Mat  negated, L, N;
  Vec  stencils;

  PetscFunctionBeginUser;
  PetscCall(BenchmarkGetForm(&form));
  PetscCall(GetStencils(dm, problem, &stencils));
  if (form == FORM_EXPLICIT) {
    PetscCall(TSSetRHSFunction(ts, NULL, WholeRHSFunction, problem));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetNegatedTransport(dm, problem, &negated));
  PetscCall(DMCreateMatrix(dm, &L));
  PetscCall(TSSetIFunction(ts, NULL, form == FORM_SPLIT ? TransportFunction : WholeFunction, problem));
  PetscCall(TSSetIJacobian(ts, L, L, form == FORM_SPLIT ? TransportJacobian : WholeJacobian, problem));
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

PetscErrorCode TransportCreateTS(MPI_Comm comm, Transport *problem, TS *ts, Vec *u)
{
  const PetscInt dof = problem->nspecies;
  PetscInt      *identity;
  DM             dm;

  PetscFunctionBeginUser;
  PetscCheck(problem->stretching >= 1, comm, PETSC_ERR_ARG_OUTOFRANGE, "The stretching is %g. Give at least 1, which is a uniform mesh", (double)problem->stretching);
  PetscCall(PetscCalloc1(dof * dof, &identity));
  for (PetscInt c = 0; c < dof; c++) identity[c * dof + c] = 1;
  PetscCall(CellsCreate(comm, problem->mesh, dof, problem->names, problem->coupled, identity, &dm));
  PetscCall(PetscFree(identity));
  PetscCall(DMCreateGlobalVector(dm, u));
  PetscCall(SetInitialState(dm, problem, *u));
  PetscCall(TSCreate(comm, ts));
  PetscCall(TSSetDM(*ts, dm));
  PetscCall(SetCallbacks(*ts, dm, problem));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
