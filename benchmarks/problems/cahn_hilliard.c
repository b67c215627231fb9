static const char help[] = "Spinodal decomposition by the Cahn-Hilliard equation in mixed form, where the potential mu has constraint rows:\n\
  c_t = Laplacian(mu),   0 = mu + epsilon^2 Laplacian(c) - (c^3 - c)\n\
on the unit square with zero Neumann values. The split form has c^3 - c in the RHSFunction.\n\n";

#include "common/cells.h"
#include "common/implicit.h"
#include "common/laplacian.h"

typedef struct {
  PetscScalar c, mu;
} Cell;

typedef struct {
  PetscReal epsilon;
  PetscReal well; /* the part of c^3 - c that is in the IFunction: 1 or 0 */
} Problem;

static inline PetscScalar WellSlope(PetscScalar c)
{
  return c * (c * c - 1);
}

static inline PetscScalar WellCurvature(PetscScalar c)
{
  return 3 * c * c - 1;
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  const Problem  *problem   = (const Problem *)ctx;
  const PetscReal factors[] = {PetscSqr(problem->epsilon), 1};
  DM              dm;
  Vec             zero;
  PetscInt        n;
  const Cell     *u, *udot;
  Cell           *f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &zero));
  PetscCall(VecZeroEntries(zero));
  PetscCall(LaplacianMultAdd(dm, factors, 1, U, zero, F));
  PetscCall(DMRestoreGlobalVector(dm, &zero));
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, (const PetscScalar **)&u));
  PetscCall(VecGetArrayRead(Udot, (const PetscScalar **)&udot));
  PetscCall(VecGetArray(F, (PetscScalar **)&f));
  for (PetscInt i = 0; i < n / 2; i++) {
    const Cell laplacian = f[i];

    f[i].c  = udot[i].c - laplacian.mu;
    f[i].mu = u[i].mu + laplacian.c - problem->well * WellSlope(u[i].c);
  }
  PetscCall(VecRestoreArray(F, (PetscScalar **)&f));
  PetscCall(VecRestoreArrayRead(Udot, (const PetscScalar **)&udot));
  PetscCall(VecRestoreArrayRead(U, (const PetscScalar **)&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the row of one field: own on the diagonal, and factor Laplacian + other on the other field. Indices are local, and a negative one is ignored. */
static PetscErrorCode SetRow(const DMDALocalInfo *info, PetscInt i, PetscInt j, PetscInt field, PetscReal own, PetscReal factor, PetscScalar other, Mat P)
{
  const PetscInt  row = 2 * ((j - info->gys) * info->gxm + i - info->gxs) + field, center = row + 1 - 2 * field, line = 2 * info->gxm;
  const PetscInt  columns[6] = {j > 0 ? center - line : -1, i > 0 ? center - 2 : -1, i < info->mx - 1 ? center + 2 : -1, j < info->my - 1 ? center + line : -1, center, row};
  const PetscReal cx = factor * PetscSqr((PetscReal)info->mx), cy = factor * PetscSqr((PetscReal)info->my);
  PetscScalar     values[6] = {cy, cx, cx, cy, other, own};

  PetscFunctionBeginUser;
  for (PetscInt e = 0; e < 4; e++) {
    if (columns[e] >= 0) values[4] -= values[e];
  }
  PetscCall(MatSetValuesLocal(P, 1, &row, 6, columns, values, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;
  DM             dm;
  DMDALocalInfo  info;
  const Cell   **u;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(MatZeroEntries(P));
  PetscCall(DMDAVecGetArrayRead(dm, U, (void *)&u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      PetscCall(SetRow(&info, i, j, 0, shift, -1, 0, P));
      PetscCall(SetRow(&info, i, j, 1, 1, PetscSqr(problem->epsilon), -problem->well * WellCurvature(u[j][i].c), P));
    }
  }
  PetscCall(DMDAVecRestoreArrayRead(dm, U, (void *)&u));
  PetscCall(AssembleCellJacobian(ts, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  PetscInt    n;
  const Cell *u;
  Cell       *g;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, (const PetscScalar **)&u));
  PetscCall(VecGetArrayWrite(G, (PetscScalar **)&g));
  for (PetscInt i = 0; i < n / 2; i++) g[i] = (Cell){0, WellSlope(u[i].c)};
  PetscCall(VecRestoreArrayWrite(G, (PetscScalar **)&g));
  PetscCall(VecRestoreArrayRead(U, (const PetscScalar **)&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ctx)
{
  PetscInt           first, end;
  const PetscScalar *u;

  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt row = first; row < end; row += 2) PetscCall(MatSetValue(P, row + 1, row, WellCurvature(u[row - first]), INSERT_VALUES));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(AssembleCellJacobian(ts, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few unstable waves in place of noise, so that errors grow by a modest factor only; and the potential that meets the constraint */
static PetscErrorCode SetInitialState(TS ts, PetscReal epsilon, Vec U)
{
  const PetscReal waves[][3] = {{0.15, 7, 2}, {0.12, 3, 6}, {0.1, 5, 5}, {0.08, 1, 8}, {0.05, 2, 1}}; /* amplitude, and half periods along x and y */
  Problem         whole      = {epsilon, 1};
  DM              dm;
  DMDALocalInfo   info;
  Vec             F;
  Cell          **u, **f;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal x = PETSC_PI * (i + 0.5) / info.mx, y = PETSC_PI * (j + 0.5) / info.my;

      u[j][i] = (Cell){0.1, 0};
      for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(waves); k++) u[j][i].c += waves[k][0] * PetscCosReal(waves[k][1] * x) * PetscCosReal(waves[k][2] * y);
    }
  }
  PetscCall(DMDAVecRestoreArray(dm, U, &u));
  PetscCall(VecDuplicate(U, &F));
  PetscCall(IFunction(ts, 0, U, U, F, &whole));
  PetscCall(DMDAVecGetArray(dm, U, &u));
  PetscCall(DMDAVecGetArray(dm, F, &f));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) u[j][i].mu = -f[j][i].mu;
  }
  PetscCall(DMDAVecRestoreArray(dm, F, &f));
  PetscCall(DMDAVecRestoreArray(dm, U, &u));
  PetscCall(VecDestroy(&F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const names[]  = {"c", "mu"};
  const PetscInt    within[] = {1, 1, 1, 1}, between[] = {0, 1, 1, 0};
  Problem           problem = {.epsilon = 0.025};
  Form              form;
  DM                dm;
  TS                ts;
  Mat               L, N = NULL;
  Vec               u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Cahn-Hilliard options", NULL);
  PetscCall(PetscOptionsReal("-epsilon", "Width of the interfaces", NULL, problem.epsilon, &problem.epsilon, NULL));
  PetscOptionsEnd();
  PetscCall(ImplicitGetForm(&form));
  problem.well = form == FORM_IMPLICIT;
  PetscCall(CellsCreate(PETSC_COMM_WORLD, 96, 2, names, within, between, &dm));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetInitialState(ts, problem.epsilon, u));

  PetscCall(DMCreateMatrix(dm, &L));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &problem));
  PetscCall(TSSetIJacobian(ts, L, L, IJacobian, &problem));
  if (form == FORM_SPLIT) {
    PetscCall(DMCreateMatrix(dm, &N));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, NULL));
    PetscCall(TSSetRHSJacobian(ts, N, N, RHSJacobian, NULL));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  }
  PetscCall(ImplicitSetFromOptions(ts, 1e-6, 0.02));
  PetscCall(BenchmarkSolve(ts, u));

  PetscCall(MatDestroy(&N));
  PetscCall(MatDestroy(&L));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
