/* PCCELLMG on matrices that are not M-matrices: elements with couplings of the wrong sign, cross-diffusion, growth and central flow */
// RUN: 1
// RUN: 2 -pc_cellmg_cells_per_rank 100
#include <petscdmda.h>
#include "common/mesh.h"

#define SIDE 64

/* A block (row, column) is mass M + stiffness . (K_xx, K_yy, K_xy) + flow C_x, of bilinear elements of size 1, with zeros beyond the boundary */
typedef struct {
  PetscReal mass, stiffness[3], flow;
} Block;

static const struct {
  const char *name;
  PetscInt    nspecies, most; /* iterations; 0 where the solve may fail */
  Block       block[2][2];
} cases[] = {
    {"mass", 1, 9, {{{.mass = 1}}}},
    {"stiffness", 1, 13, {{{.stiffness = {1, 1}}}}},
    {"more mass than stiffness", 1, 9, {{{1, .stiffness = {0.02, 0.02}}}}},
    {"the same negated", 1, 9, {{{-1, .stiffness = {-0.02, -0.02}}}}},
    {"negated", 1, 13, {{{.stiffness = {-1, -1}}}}},
    {"anisotropy along x", 1, 65, {{{.stiffness = {1, 1e-3}}}}},
    {"anisotropy at 30 degrees", 1, 50, {{{.stiffness = {0.753, 0.258, 0.429}}}}},
    {"mild central flow", 1, 13, {{{.stiffness = {1, 1}, .flow = 1}}}},
    {"strong central flow", 1, 0, {{{.stiffness = {1, 1}, .flow = 100}}}},
    {"Cahn-Hilliard", 2, 12, {{{.mass = 1}, {.stiffness = {100, 100}}}, {{.stiffness = {-1, -1}}, {.mass = 1}}}},
    {"activator and inhibitor", 2, 11, {{{-0.01, .stiffness = {1, 1}}, {.mass = -0.1}}, {{.mass = 0.1}, {0.1, .stiffness = {10, 10}}}}},
    {"saddle point", 2, 0, {{{.stiffness = {1, 1}}, {.flow = 1}}, {{.flow = -1}, {.mass = 0}}}},
};

static PetscReal Weight(Block b, int i, int j)
{
  const PetscReal m[3] = {1. / 6, 4. / 6, 1. / 6}, k[3] = {-1, 2, -1}, c[3] = {-0.5, 0, 0.5};

  return b.mass * m[i] * m[j] + b.stiffness[0] * k[i] * m[j] + b.stiffness[1] * m[i] * k[j] - 2 * b.stiffness[2] * c[i] * c[j] + b.flow * c[i] * m[j];
}

static PetscErrorCode Assemble(PetscInt nspecies, const Block block[2][2], Mat *A)
{
  DM            dm;
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, SIDE, SIDE, PETSC_DECIDE, PETSC_DECIDE, nspecies, 1, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateMatrix(dm, A));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  for (PetscInt y = info.ys; y < info.ys + info.ym; y++)
    for (PetscInt x = info.xs; x < info.xs + info.xm; x++)
      for (int k = 0; k < 9 * nspecies * nspecies; k++) {
        const MatStencil  row = {.j = y, .i = x, .c = k / 9 / nspecies}, column = {.j = y + k / 3 % 3 - 1, .i = x + k % 3 - 1, .c = k / 9 % nspecies};
        const PetscScalar value = Weight(block[row.c][column.c], k % 3, k / 3 % 3);

        if (PetscMin(column.i, column.j) >= 0 && PetscMax(column.i, column.j) < SIDE) PetscCall(MatSetValuesStencil(*A, 1, &row, 1, &column, &value, INSERT_VALUES));
      }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(TSIMEXPInitializePackage());
  for (PetscInt c = 0; c < LENGTH(cases); c++) {
    Mat                A;
    Vec                x, b, r;
    KSP                ksp;
    PC                 pc;
    KSPConvergedReason reason;
    PetscReal          residual = 0, size;

    Describe("%s", cases[c].name);
    PetscCall(Assemble(cases[c].nspecies, cases[c].block, &A));
    PetscCall(MatCreateVecs(A, &x, &b));
    PetscCall(VecDuplicate(x, &r));
    PetscCall(MeshVectors(&(Mesh){.nspecies = 1}, b, NULL));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetType(ksp, KSPFGMRES));
    PetscCall(KSPSetTolerances(ksp, 1e-8, 0, 1e10, cases[c].most ? cases[c].most : 30));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PCCELLMG));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(VecNorm(b, NORM_2, &size));
    if (reason > 0) {
      PetscCall(MatResidual(A, b, x, r));
      PetscCall(VecNorm(r, NORM_2, &residual));
    }
    Expect(reason > 0 || !cases[c].most, "%s", KSPConvergedReasons[reason]);
    Expect(residual < 1e-7 * size, "converged with a true residual of %g", (double)(residual / size));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&r));
    PetscCall(MatDestroy(&A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
