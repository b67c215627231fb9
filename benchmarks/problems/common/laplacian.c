/* The Laplacian on a DMDA: a stencil loop for products, and a matrix that is assembled once for each DM */
#include "laplacian.h"
#include "point_blocks.h"

/* The index of the neighbour at i + step; beyond a Neumann boundary lies the point's own mirror image */
static inline PetscInt Neighbor(PetscInt i, PetscInt step, PetscInt size, DMBoundaryType boundary)
{
  return boundary != DM_BOUNDARY_PERIODIC && (i + step < 0 || i + step >= size) ? i : i + step;
}

/* A run of n values along x; offset[] leads to the west, east, south, north, lower and upper neighbours */
static void MultAddRun(const DMDALocalInfo *info, PetscInt n, const PetscInt offset[], const PetscReal *PETSC_RESTRICT coefficient, const PetscScalar *PETSC_RESTRICT u,
                       const PetscScalar *PETSC_RESTRICT y, PetscScalar *PETSC_RESTRICT result)
{
  const PetscReal    cx = PetscSqr((PetscReal)info->mx), cy = PetscSqr((PetscReal)info->my), cz = PetscSqr((PetscReal)info->mz);
  const PetscScalar *west = u + offset[0], *east = u + offset[1], *south = u + offset[2], *north = u + offset[3], *lower = u + offset[4], *upper = u + offset[5];

  if (info->dim == 2) {
    for (PetscInt i = 0; i < n; i++) result[i] = y[i] + coefficient[i] * (cx * (west[i] + east[i]) + cy * (south[i] + north[i]) - 2 * (cx + cy) * u[i]);
  } else {
    for (PetscInt i = 0; i < n; i++) result[i] = y[i] + coefficient[i] * (cx * (west[i] + east[i]) + cy * (south[i] + north[i]) + cz * (lower[i] + upper[i]) - 2 * (cx + cy + cz) * u[i]);
  }
}

/* The line (j, k) of owned points: its two ends, which may lie on the boundary, and the run between them */
static void MultAddLine(const DMDALocalInfo *info, PetscInt j, PetscInt k, const PetscReal coefficient[], const PetscScalar u[], const PetscScalar y[], PetscScalar result[])
{
  const PetscInt dof = info->dof, ystride = dof * info->gxm, zstride = ystride * info->gym;
  const PetscInt bounds[4] = {0, 1, PetscMax(info->xm - 1, 1), info->xm};
  PetscInt       offset[6];

  for (PetscInt side = 0; side < 2; side++) {
    offset[2 + side] = ystride * (Neighbor(j, 2 * side - 1, info->my, info->by) - j);
    offset[4 + side] = info->dim == 3 ? zstride * (Neighbor(k, 2 * side - 1, info->mz, info->bz) - k) : 0;
  }
  u += (k - info->gzs) * zstride + (j - info->gys) * ystride + (info->xs - info->gxs) * dof;
  for (PetscInt run = 0; run < 3; run++) {
    const PetscInt i = info->xs + bounds[run], start = dof * bounds[run];

    if (bounds[run] == bounds[run + 1]) continue;
    for (PetscInt side = 0; side < 2; side++) offset[side] = dof * (Neighbor(i, 2 * side - 1, info->mx, info->bx) - i);
    MultAddRun(info, dof * bounds[run + 1] - start, offset, coefficient, u + start, y + start, result + start);
  }
}

PetscErrorCode LaplacianMultAdd(DM dm, const PetscReal diffusivity[], PetscReal scale, Vec u, Vec y, Vec result)
{
  DMDALocalInfo      info;
  Vec                local = u;
  PetscInt           line;
  PetscMPIInt        size;
  PetscReal         *coefficient;
  const PetscScalar *uarray, *yarray;
  PetscScalar       *rarray;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  line = info.xm * info.dof;
  PetscCall(DMGetWorkArray(dm, line, MPIU_REAL, &coefficient));
  for (PetscInt i = 0; i < line; i++) coefficient[i] = scale * diffusivity[i % info.dof];
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)dm), &size));
  if (size > 1 || info.bx == DM_BOUNDARY_PERIODIC) { /* else there are no ghost points */
    PetscCall(DMGetLocalVector(dm, &local));
    PetscCall(DMGlobalToLocal(dm, u, INSERT_VALUES, local));
  }
  PetscCall(VecGetArrayRead(local, &uarray));
  PetscCall(VecGetArrayRead(y, &yarray));
  PetscCall(VecGetArrayWrite(result, &rarray));
  for (PetscInt k = 0; k < info.zm; k++) {
    for (PetscInt j = 0; j < info.ym; j++) MultAddLine(&info, info.ys + j, info.zs + k, coefficient, uarray, yarray + (k * info.ym + j) * line, rarray + (k * info.ym + j) * line);
  }
  PetscCall(VecRestoreArrayWrite(result, &rarray));
  PetscCall(VecRestoreArrayRead(y, &yarray));
  PetscCall(VecRestoreArrayRead(local, &uarray));
  if (local != u) PetscCall(DMRestoreLocalVector(dm, &local));
  PetscCall(DMRestoreWorkArray(dm, line, MPIU_REAL, &coefficient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the row of shift I - L that belongs to one field at one point */
static PetscErrorCode AddRow(const DMDALocalInfo *info, MatStencil row, PetscReal shift, PetscReal diffusivity, Mat A)
{
  const PetscReal sizes[3] = {info->mx, info->my, info->mz};
  MatStencil      columns[7];
  PetscScalar     values[7] = {shift};

  PetscFunctionBeginUser;
  for (PetscInt e = 0; e < 7; e++) columns[e] = row;
  for (PetscInt side = 0; side < 2; side++) {
    columns[1 + side].i = Neighbor(row.i, 2 * side - 1, info->mx, info->bx);
    columns[3 + side].j = Neighbor(row.j, 2 * side - 1, info->my, info->by);
    columns[5 + side].k = Neighbor(row.k, 2 * side - 1, info->mz, info->bz);
  }
  for (PetscInt e = 0; e < 2 * info->dim; e++) {
    values[1 + e] = -diffusivity * PetscSqr(sizes[e / 2]);
    values[0] -= values[1 + e];
  }
  PetscCall(MatSetValuesStencil(A, 1, &row, 2 * info->dim + 1, columns, values, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LaplacianSetValues(DM dm, const PetscReal diffusivity[], PetscReal weight, PetscReal shift, Mat A)
{
  DMDALocalInfo info;
  MatStencil    row;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(MatZeroEntries(A));
  for (row.k = info.zs; row.k < info.zs + info.zm; row.k++) {
    for (row.j = info.ys; row.j < info.ys + info.ym; row.j++) {
      for (row.i = info.xs; row.i < info.xs + info.xm; row.i++) {
        for (row.c = 0; row.c < info.dof; row.c++) PetscCall(AddRow(&info, row, weight * shift, weight * diffusivity[row.c], A));
      }
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LaplacianFormShifted(DM dm, const PetscReal diffusivity[], PetscReal weight, PetscReal shift, Mat A)
{
  Mat negated;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)dm, "negated Laplacian", (PetscObject *)&negated));
  if (!negated) {
    PetscCall(DMCreateMatrix(dm, &negated));
    PetscCall(LaplacianSetValues(dm, diffusivity, 1, 0, negated));
    PetscCall(MatSetDM(negated, NULL)); /* the two would keep each other alive */
    PetscCall(PetscObjectCompose((PetscObject)dm, "negated Laplacian", (PetscObject)negated));
    PetscCall(PetscObjectDereference((PetscObject)negated));
  }
  PetscCall(MatCopy(negated, A, SAME_NONZERO_PATTERN));
  PetscCall(PointBlocksShift(dm, shift, A));
  PetscCall(MatScale(A, weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}
