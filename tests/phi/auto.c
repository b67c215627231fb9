/* auto chooses the cheap method, falls back from one that fails, and repeats itself exactly */
// RUN: 1
// RUN: 2
#include "common/testing.h"

typedef enum {
  NO_KSP,
  EXACT_KSP,
  BROKEN_KSP
} Help;

static PetscErrorCode ApplyBroken(PC pc, Vec r, Vec u)
{
  PetscFunctionBeginUser;
  PetscCall(VecSet(u, INFINITY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetBrokenKSP(const Problem *pb, PhiSolver phi)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, pb->A, pb->A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetApply(pc, ApplyBroken));
  PetscCall(PhiSolverSetKSP(phi, ksp, 0.2));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define SOLVES 5

static PetscErrorCode Check(const char name[], PetscReal diffusion, PetscReal transport, Help help, PetscBool shell, PhiSolverType expected)
{
  PetscInt  products[2] = {0, 0};
  PetscBool same;
  Problem   pb;
  Dense     a;
  Mat       hidden;
  Vec       firstRun;

  PetscFunctionBeginUser;
  Describe("%s", name);
  PetscCall(DenseTridiagonal(130, diffusion + transport, -2 * diffusion, diffusion - transport, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 1, &pb));
  PetscCall(ProblemExact(&pb, 1));
  PetscCall(MatHide(pb.A, &hidden));
  PetscCall(VecDuplicate(pb.x, &firstRun));
  for (PetscInt run = 0; run < 2; run++) {
    PhiSolver phi;

    PetscCall(ProblemCreateSolver(&pb, PHISOLVERAUTO, 1, &phi));
    PetscCall(PhiSolverSetTolerances(phi, 1e-5, 0, PETSC_DEFAULT));
    if (shell) PetscCall(PhiSolverSetOperator(phi, hidden));
    if (help == EXACT_KSP) PetscCall(ProblemSetKSP(&pb, a, 0.2, KSPPREONLY, PCREDUNDANT, phi));
    if (help == BROKEN_KSP) PetscCall(SetBrokenKSP(&pb, phi));
    for (PetscInt i = 0; i < SOLVES; i++) {
      PetscCall(ExpectSolves(&pb, phi, 1));
      products[run] += Count(phi, PHI_COUNT_PRODUCTS);
    }
    if (expected) PetscCall(ExpectLastType(phi, expected));
    if (!run) PetscCall(VecCopy(pb.x, firstRun));
    if (help == BROKEN_KSP) {
      PetscCall(PhiSolverSetType(phi, PHISOLVERDAVIDSON));
      PetscCall(PhiSolverSolve(phi, 1, pb.p, pb.b, run ? pb.exact : pb.x));
      Expect(Reason(phi) == PHI_DIVERGED_LINEAR_SOLVE, "davidson ended with %s", PhiSolverConvergedReasons[Reason(phi)]);
    }
    PetscCall(PhiSolverDestroy(&phi));
  }
  PetscCall(VecEqual(firstRun, pb.x, &same));
  Expect(same && products[0] == products[1], "the runs differ");
  PetscCall(VecDestroy(&firstRun));
  PetscCall(MatDestroy(&hidden));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(Check("mild diffusion", 10, 0, EXACT_KSP, PETSC_FALSE, PHISOLVERCHEBYSHEV));
  PetscCall(Check("stiff diffusion", 1e5, 0, EXACT_KSP, PETSC_FALSE, PHISOLVERDIRECT));
  PetscCall(Check("stiff shell", 1e5, 0, EXACT_KSP, PETSC_TRUE, PHISOLVERDAVIDSON));
  PetscCall(Check("shell", 10, 0, NO_KSP, PETSC_TRUE, PHISOLVERKRYLOV));
  PetscCall(Check("transport", 0, 40, NO_KSP, PETSC_FALSE, NULL));
  PetscCall(Check("broken preconditioner", 1e5, 0, BROKEN_KSP, PETSC_FALSE, PHISOLVERDIRECT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
