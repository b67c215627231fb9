/* TS objects side by side, with their own prefixes and communicators, do not affect each other */
// RUN: 1
// RUN: 3
#include "common/testing.h"

static PetscErrorCode Test(Scheme scheme)
{
  Model     models[2] = {MODEL(.mass = CONSISTENT), MODEL(.n = 7 + PetscGlobalRank % 2, .boundary = DIRICHLET)};
  PetscReal alone[2], rtol;
  MPI_Comm  half;
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, PetscGlobalRank % 2, 0, &half));
  models[1].comm = half;
  for (PetscInt i = 0; i < 2; i++) PetscCall(ModelRun(models[i], scheme.type, 0.02, 0, 0.2, &alone[i]));
  PetscCall(UseOptions("-a_ts_phi_type krylov -a_ts_phi_rtol 1e-11 -a_ts_imexp_linearity variable -a_pc_type jacobi -b_ksp_type bcgs -ts_phi_rtol 0.5 -ksp_type unknown"));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(ModelCreate(&models[i], scheme.type));
    PetscCall(TSSetOptionsPrefix(models[i].ts, i ? "b_" : "a_"));
    PetscCall(SetStepping(models[i].ts, 0.02, 0, 1));
  }
  for (PetscInt i = 0; i < 20; i++) PetscCall(TSStep(models[i % 2].ts));
  PetscCall(ExpectInView(models[0].ts, "declared variable"));
  for (PetscInt i = 0; i < 2; i++) {
    ExpectBelow(PetscAbsReal(ModelError(&models[i], 0.2, models[i].u) - alone[i]), 1e-8, "the difference from a run alone");
    PetscCall(TSIMEXPGetPhiSolver(models[i].ts, &phi));
    PetscCall(PhiSolverGetTolerances(phi, &rtol, NULL, NULL));
    Expect(i ? rtol > 1e-11 && rtol < 0.5 : rtol == 1e-11, "the phi tolerance is %g", (double)rtol);
    PetscCall(ModelDestroy(&models[i]));
  }
  PetscCallMPI(MPI_Comm_free(&half));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
