/* davidson with strong and weak preconditioners that know only the diffusion in a nonsymmetric A */
// RUN: 1
// RUN: 2 -few
#include "common/testing.h"

static PetscErrorCode Check(Problem *pb, Dense l, PetscReal t, PetscBool few)
{
  const struct {
    KSPType   ksp;
    PCType    pc;
    PetscReal gamma;
  } solves[]                   = {{KSPPREONLY, PCREDUNDANT, 0.5}, {KSPCG, PCGAMG, 0.2}, {KSPCG, PCJACOBI, 0.5},        {KSPGMRES, PCBJACOBI, 0.05},
                                  {KSPPREONLY, PCJACOBI, 0.2},    {KSPCG, PCNONE, 0.2}, {KSPPREONLY, PCREDUNDANT, 20}, {KSPPREONLY, PCREDUNDANT, 0.005}};
  const PetscReal tolerances[] = {1e-2, 1e-4, 1e-9};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < (few ? 3 : LENGTH(solves)); i++) {
    PhiSolver phi;

    PetscCall(ProblemCreateSolver(pb, PHISOLVERDAVIDSON, t, &phi));
    PetscCall(ProblemSetKSP(pb, l, solves[i].gamma * t, solves[i].ksp, solves[i].pc, phi));
    for (PetscInt j = 0; j < (few ? 2 : LENGTH(tolerances)); j++) {
      Describe("%s with %s, gamma %g t, t %g, p %" PetscInt_FMT ", rtol %g", solves[i].ksp, solves[i].pc, (double)solves[i].gamma, (double)t, pb->p, (double)tolerances[j]);
      PetscCall(PhiSolverSetTolerances(phi, tolerances[j], 0, PETSC_DEFAULT));
      PetscCall(ExpectSolves(pb, phi, t));
      Expect(Count(phi, PHI_COUNT_PRECONDITIONERS) > 0, "no preconditioner ran");
    }
    PetscCall(PhiSolverDestroy(&phi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscInt n = 100;
  const struct {
    PetscInt  p;
    PetscReal t, speed, rate;
  } runs[] = {{2, 0.02, 10, 100}, {0, 0.1, 0, 0}, {1, 0.01, 100, 1000}, {4, 1, 3, 5}};
  PetscBool few;
  Dense     l;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-few", &few));
  PetscCall(DenseTridiagonal(n, 1e4, -2e4, 1e4, &l));
  for (PetscInt r = 0; r < (few ? 1 : LENGTH(runs)); r++) {
    Problem pb;
    Dense   a;

    PetscCall(DenseTridiagonal(n, 1e4 + 50 * runs[r].speed, -2e4, 1e4 - 50 * runs[r].speed, &a));
    for (PetscInt i = 0; i < n; i++) AT(a, i, i) += runs[r].rate * (PetscSinReal((PetscReal)i / 8) - 0.5 + RandomScalar() / 4);
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, runs[r].p, &pb));
    for (PetscInt k = 0; k < pb.p && r % 2 == 0; k++) PetscCall(VecDestroy(&pb.b[k]));
    PetscCall(ProblemExact(&pb, runs[r].t));
    PetscCall(Check(&pb, l, runs[r].t, few));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscCall(PetscFree(l.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
