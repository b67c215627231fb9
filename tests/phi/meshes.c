/* With multigrid the work of davidson does not grow with the mesh; SLEPc gives the answers */
// RUN: 1
// RUN: 2 -meshes 2
#include "common/testing.h"
#include <petscdmda.h>
#include <slepcmfn.h>

static const PetscReal endTime = 0.05;

/* shift + scale (diffusion + transport + reaction), the last two in proportion to `rest` */
static PetscErrorCode Assemble(DM da, PetscReal shift, PetscReal scale, PetscReal rest, Mat *A)
{
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMCreateMatrix(da, A));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal   m = (PetscReal)info.mx, d = m * m, flow = 2 * rest * m, rate = 40 * rest * PetscSinReal(2 * PETSC_PI * (PetscReal)j / m);
      const MatStencil  at[] = {{.i = i, .j = j}, {.i = i - 1, .j = j}, {.i = i + 1, .j = j}, {.i = i, .j = j - 1}, {.i = i, .j = j + 1}};
      const PetscScalar v[]  = {shift + scale * (rate - 4 * d), scale * (d + flow), scale * (d - flow), scale * d, scale * d};

      PetscCall(MatSetValuesStencil(*A, 1, at, 5, at, v, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMultigrid(DM da, PetscInt levels, KSP *ksp)
{
  Mat K;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(Assemble(da, 1, -endTime / 4, 0, &K));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, K, K));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCMG));
  PetscCall(PCSetDM(pc, da));
  PetscCall(PCMGSetLevels(pc, levels, NULL));
  PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExponentialBySlepc(Problem *pb)
{
  MFN mfn;
  FN  fn;

  PetscFunctionBeginUser;
  PetscCall(MFNCreate(PETSC_COMM_WORLD, &mfn));
  PetscCall(MFNSetType(mfn, MFNEXPOKIT));
  PetscCall(MFNSetOperator(mfn, pb->A));
  PetscCall(MFNGetFN(mfn, &fn));
  PetscCall(FNSetType(fn, FNEXP));
  PetscCall(FNSetScale(fn, endTime, 1));
  PetscCall(MFNSetTolerances(mfn, 1e-9, 10000));
  PetscCall(MFNSetErrorIfNotConverged(mfn, PETSC_TRUE));
  PetscCall(MFNSolve(mfn, pb->b[0], pb->exact));
  PetscCall(MFNDestroy(&mfn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscReal tolerances[] = {1e-3, 1e-7};
  PetscInt        meshes = 3, first[LENGTH(tolerances)] = {0};

  PetscFunctionBeginUser;
  PetscCall(SlepcInitialize(NULL, NULL, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-meshes", &meshes, NULL));
  for (PetscInt level = 0; level < meshes; level++) {
    const PetscInt m  = 32 << level;
    Problem        pb = {.comm = PETSC_COMM_WORLD};
    PhiSolver      phi;
    KSP            ksp;
    DM             da;

    PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, m, m, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &da));
    PetscCall(DMSetUp(da));
    PetscCall(Assemble(da, 0, 1, 1, &pb.A));
    PetscCall(DMCreateGlobalVector(da, &pb.x));
    PetscCall(VecDuplicate(pb.x, &pb.exact));
    PetscCall(VecDuplicate(pb.x, &pb.b[0]));
    PetscCall(VecRandomize(pb.b[0]));
    PetscCall(VecShift(pb.b[0], 0.2));
    PetscCall(ExponentialBySlepc(&pb));
    PetscCall(ProblemCreateSolver(&pb, PHISOLVERKRYLOV, endTime, &phi));
    PetscCall(CreateMultigrid(da, level + 3, &ksp));
    PetscCall(PhiSolverSetKSP(phi, ksp, endTime / 4));
    for (PetscInt c = 0; c < 3 * LENGTH(tolerances); c++) {
      const PetscInt j = c / 3;

      Describe("%s, mesh %" PetscInt_FMT ", rtol %g", Types[c % 3], m, (double)tolerances[j]);
      PetscCall(PhiSolverSetType(phi, Types[c % 3]));
      PetscCall(PhiSolverSetTolerances(phi, tolerances[j], 0, PETSC_DEFAULT));
      PetscCall(ExpectSolves(&pb, phi, endTime));
      if (!Is(Types[c % 3], PHISOLVERDAVIDSON)) continue;
      if (!level) first[j] = Count(phi, PHI_COUNT_PRECONDITIONERS);
      Expect(2 * Count(phi, PHI_COUNT_PRECONDITIONERS) <= 3 * first[j], "%" PetscInt_FMT " cycles, against %" PetscInt_FMT " on the first mesh", Count(phi, PHI_COUNT_PRECONDITIONERS), first[j]);
    }
    PetscCall(PhiSolverDestroy(&phi));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(DMDestroy(&da));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscCall(SlepcFinalize());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
