/* PCCELLMG needs about as many iterations on a fine mesh as on a coarse one. -table prints them, for any -pc_type; -refine doubles the meshes. */
// RUN: 1
// RUN: 3 -pc_cellmg_cells_per_rank 200
#include <petscdmda.h>
#include "common/mesh.h"

static const struct {
  const char *name;
  Mesh        mesh;
  KSPType     method;
  PetscInt    most;
} cases[] = {
    {"1D Dirichlet", {1, 1024, 1, UNIFORM, ELIMINATED, .diffusion = 1}, KSPCG, 22},
    {"2D Dirichlet", {2, 32, 1, UNIFORM, ELIMINATED, .diffusion = 1}, KSPCG, 14},
    {"2D identity rows", {2, 32, 1, UNIFORM, IDENTITY_ROWS, .diffusion = 1}, KSPFGMRES, 18},
    {"2D nearly singular", {2, 32, 1, UNIFORM, NEUMANN, .mass = 1e-3, .diffusion = 1}, KSPCG, 14},
    {"2D shuffled", {2, 32, 1, UNIFORM, ELIMINATED, .diffusion = 1, .shuffled = PETSC_TRUE}, KSPCG, 18},
    {"2D jumps", {2, 32, 1, JUMPS, ELIMINATED, .diffusion = 1}, KSPCG, 18},
    {"2D anisotropic", {2, 32, 1, ANISOTROPIC, ELIMINATED, .diffusion = 1}, KSPCG, 27},
    {"2D rough", {2, 32, 1, ROUGH, ELIMINATED, .diffusion = 1}, KSPCG, 22},
    {"2D vortex", {2, 32, 1, UNIFORM, ELIMINATED, .diffusion = 1e-2, .flow = 1}, KSPFGMRES, 32},
    {"2D stiff reactions", {2, 32, 2, UNIFORM, NEUMANN, .mass = 1, .diffusion = 1, .reaction = 1e5}, KSPFGMRES, 13},
    {"2D one fixed species", {2, 32, 2, UNIFORM, IDENTITY_ROWS, .mass = 1, .diffusion = 1, .reaction = 10}, KSPFGMRES, 17},
    {"3D Dirichlet", {3, 8, 1, UNIFORM, ELIMINATED, .diffusion = 1}, KSPCG, 15},
    {"3D jumps", {3, 8, 1, JUMPS, ELIMINATED, .diffusion = 1}, KSPCG, 20},
    {"3D anisotropic", {3, 8, 1, ANISOTROPIC, ELIMINATED, .diffusion = 1}, KSPCG, 20},
};

/* Geometric multigrid needs a grid, which has this numbering on one rank */
static PetscErrorCode OfferGrid(const Mesh *mesh, KSP ksp)
{
  PC        pc;
  PetscBool geometric;
  DM        dm;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &geometric));
  if (!geometric) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDACreate(PETSC_COMM_WORLD, &dm));
  PetscCall(DMSetDimension(dm, mesh->dim));
  PetscCall(DMDASetSizes(dm, mesh->side, mesh->side, mesh->dim > 2 ? mesh->side : 1));
  PetscCall(DMDASetDof(dm, mesh->nspecies));
  PetscCall(DMDASetStencilWidth(dm, 1));
  PetscCall(DMSetUp(dm));
  PetscCall(PCMGSetLevels(pc, (PetscInt)PetscLog2Real((PetscReal)mesh->side), NULL));
  PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscCall(PCSetDM(pc, dm));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a true residual of 1e-8; -1 if that is not reached */
static PetscErrorCode CountIterations(const Mesh *mesh, KSPType method, PetscInt *count)
{
  Mat                A = NULL;
  Vec                x, b;
  KSP                ksp;
  PC                 pc;
  KSPConvergedReason reason;

  PetscFunctionBeginUser;
  PetscCall(MeshAssemble(mesh, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MeshVectors(mesh, b, NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, method));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, 1e-8, 0, 1e10, 200));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCCELLMG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(OfferGrid(mesh, ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, count));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason < 0) *count = -1;
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt  refine = 0, only = -1;
  PetscBool table = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-refine", &refine, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-case", &only, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-table", &table, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) {
    Mesh     coarse = cases[c].mesh, fine = coarse;
    PetscInt few, many;

    if (only >= 0 && c != only) continue;
    /* An odd number of points suits geometric multigrid, and is the harder case for pairs */
    coarse.side = (coarse.side / 2 * 2 << refine) + 1;
    fine.side   = 4 * (coarse.side - 1) + 1;
    Describe("%s", cases[c].name);
    PetscCall(CountIterations(&coarse, cases[c].method, &few));
    PetscCall(CountIterations(&fine, cases[c].method, &many));
    if (table) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-22s %4d: %3d %4d: %3d\n", cases[c].name, (int)coarse.side, (int)few, (int)fine.side, (int)many));
    else Expect(few > 0 && many > 0 && many <= cases[c].most && 2 * many <= 3 * few + 2, "%d iterations, and %d on the finer mesh", (int)few, (int)many);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
