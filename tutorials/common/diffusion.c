#include "diffusion.h"

/* The flux of each field from a cell to its neighbour. The walls have none. */
static PetscErrorCode AddFace(const DMDALocalInfo *info, MatStencil cell, MatStencil neighbor, PetscReal conductance, Mat K)
{
  const PetscScalar values[2] = {conductance, -conductance};

  PetscFunctionBeginUser;
  if (neighbor.i < 0 || neighbor.j < 0 || neighbor.k < 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (neighbor.i == info->mx || neighbor.j == info->my || neighbor.k == info->mz) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt c = 0; c < info->dof; c++) {
    cell.c = neighbor.c = c;
    PetscCall(MatSetValuesStencil(K, 1, &cell, 2, (MatStencil[]){cell, neighbor}, values, ADD_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K = -D Laplacian, kept with the DM, which multigrid swaps for coarser ones */
static PetscErrorCode GetStiffness(DM dm, PetscReal D, Mat *K)
{
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)dm, "stiffness", (PetscObject *)K));
  if (*K) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMCreateMatrix(dm, K));
  PetscCall(MatSetDM(*K, NULL)); /* the two would keep each other alive */
  PetscCall(PetscObjectCompose((PetscObject)dm, "stiffness", (PetscObject)*K));
  PetscCall(PetscObjectDereference((PetscObject)*K));

  PetscCall(DMDAGetLocalInfo(dm, &info));
  for (PetscInt k = info.zs; k < info.zs + info.zm; k++) {
    for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
      for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
        const MatStencil cell = {.i = i, .j = j, .k = k};

        for (PetscInt side = -1; side <= 1; side += 2) {
          PetscCall(AddFace(&info, cell, (MatStencil){.i = i + side, .j = j, .k = k}, D * info.mx * info.mx, *K));
          PetscCall(AddFace(&info, cell, (MatStencil){.i = i, .j = j + side, .k = k}, D * info.my * info.my, *K));
          PetscCall(AddFace(&info, cell, (MatStencil){.i = i, .j = j, .k = k + side}, D * info.mz * info.mz, *K));
        }
      }
    }
  }
  PetscCall(MatAssemblyBegin(*K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DiffusionIFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  DM  dm;
  Mat K;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(GetStiffness(dm, *(const PetscReal *)ctx, &K));
  PetscCall(MatMultAdd(K, u, udot, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DiffusionIJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  DM  dm;
  Mat K;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(GetStiffness(dm, *(const PetscReal *)ctx, &K));
  PetscCall(MatCopy(K, P, SAME_NONZERO_PATTERN));
  PetscCall(MatShift(P, shift));
  PetscCall(TutorialAssembleJacobian(dm, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}
