/* The error follows the relative and the absolute tolerance, and a loose one saves work */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscErrorCode Sweep(Problem *pb, PhiSolverType type, PetscBool absolute)
{
  const PetscReal tolerances[] = {1e-3, 1e-6, 1e-9, 1e-12, 0};
  PetscInt        products[LENGTH(tolerances)], work[LENGTH(tolerances)];
  PhiSolverType   ran[LENGTH(tolerances)];
  PhiSolver       phi;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateSolver(pb, type, 1, &phi));
  for (PetscInt j = 0; j < LENGTH(tolerances); j++) {
    Describe("%s, p %" PetscInt_FMT ", %s %g", type, pb->p, absolute ? "atol" : "rtol", (double)tolerances[j]);
    PetscCall(PhiSolverSetTolerances(phi, absolute ? 0 : tolerances[j], absolute ? tolerances[j] : 0, PETSC_DEFAULT));
    PetscCall(ExpectSolves(pb, phi, 1));
    products[j] = Count(phi, PHI_COUNT_PRODUCTS);
    work[j]     = products[j] + Count(phi, PHI_COUNT_PRECONDITIONERS);
    PetscCall(PhiSolverGetLastType(phi, &ran[j]));
  }
  /* An MFN always fills its basis, and auto takes a diagonal matrix without products, or may turn to solves in their place */
  const PetscBool comparable = (PetscBool)(products[3] && !Is(ran[3], PHISOLVERDIRECT));

  if (!Is(type, PHISOLVERMFN) && comparable) Expect(work[0] < work[3], "%" PetscInt_FMT " products and solves at 1e-3, %" PetscInt_FMT " at 1e-12", work[0], work[3]);
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < 2; c++) {
    Problem pb;
    Dense   a;

    PetscCall(DenseTridiagonal(c ? 110 : 200, c ? 300 : 0, c ? -500 : 0, c ? 200 : 0, &a));
    for (PetscInt k = 0; k < a.n; k++) AT(a, k, k) -= (PetscReal)(k + 1) / 200;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 2 + c, &pb));
    for (PetscInt k = 0; k <= 2 && !c; k++) PetscCall(VecSet(pb.b[k], k == 2 ? 1 : 0));
    PetscCall(ProblemExact(&pb, 1));
    for (PetscInt i = 0; i < 2 * NGENERAL; i++) PetscCall(Sweep(&pb, Types[i / 2], (PetscBool)(i % 2)));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
