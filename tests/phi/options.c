/* Each solver reads the options with its own prefix, and passes that on to its inner objects */
// RUN: 1 -a_phi_type krylov -a_phi_rtol 1e-5 -a_phi_max_basis 9 -a_phi_mass_ksp_type cg -a_phi_monitor -b_phi_type mfn -b_phi_atol 1e-6 -b_phi_mfn_ncv 17 -b_phi_converged_reason -phi_type davidson
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const struct {
    const char *prefix, *type;
    PetscReal   rtol, atol;
    PetscInt    basis;
  } solvers[] = {{"a_", PHISOLVERKRYLOV, 1e-5, 0, 9}, {"b_", PHISOLVERMFN, 1e-8, 1e-6, 17}};
  PetscBool used;
  Problem   pb;
  Dense     a, m;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(30, 8, -17, 9, &a));
  PetscCall(DenseTridiagonal(30, 1, 4, 1, &m));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 2, &pb));
  PetscCall(ProblemSetMass(&pb, m));
  PetscCall(ProblemExact(&pb, 2));
  for (PetscInt i = 0; i < LENGTH(solvers); i++) {
    PhiSolverType type;
    PetscReal     rtol, atol;
    PhiSolver     phi;

    Describe("prefix %s", solvers[i].prefix);
    PetscCall(ProblemCreateSolver(&pb, PHISOLVERAUTO, 2, &phi));
    PetscCall(PhiSolverSetOptionsPrefix(phi, solvers[i].prefix));
    PetscCall(PhiSolverSetFromOptions(phi));
    PetscCall(PhiSolverGetType(phi, &type));
    PetscCall(PhiSolverGetTolerances(phi, &rtol, &atol, NULL));
    Expect(Is(type, solvers[i].type) && rtol == solvers[i].rtol && atol == solvers[i].atol, "type %s, rtol %g, atol %g", type, (double)rtol, (double)atol);
    PetscCall(ExpectSolves(&pb, phi, 2));
    Expect(Count(phi, PHI_COUNT_BASIS) == solvers[i].basis, "basis %" PetscInt_FMT, Count(phi, PHI_COUNT_BASIS));
    PetscCall(PhiSolverDestroy(&phi));
  }
  PetscCall(PetscOptionsUsed(NULL, "a_phi_mass_ksp_type", &used));
  Expect(used, "the KSP for the mass matrix did not read its option");
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
