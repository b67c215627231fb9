/* A null space that is attached to the Jacobian of a Neumann problem is none of M - gamma J, and must not be taken out of the solution */
// RUN: 1 -ts_phi_type rational
// RUN: 1 -ts_phi_type rational_lu
// RUN: 1
// RUN-LONG: 2
#include "tracking.h"

#define TOLERANCE 1e-4
/* Of a cube, on which a factorisation is too dear for auto */
#define WIDTH 10

static PetscErrorCode Test(void)
{
  Tracking          problem = {.n = WIDTH * WIDTH * WIDTH, .ntracked = WIDTH * WIDTH * WIDTH};
  TSConvergedReason reason;
  MatNullSpace      constants;
  PetscReal         error;
  Mat               J;

  PetscFunctionBeginUser;
  /* The matrix of a Jacobian that is kept is copied, and that of a variable one is used as it is */
  PetscCall(UseOptions("-ts_imexp_linearity variable"));
  PetscCall(TrackingCreate(&problem));
  for (PetscInt i = 0; i < problem.n; i++) {
    for (PetscInt stride = 1; stride < problem.n; stride *= WIDTH) {
      if (i / stride % WIDTH) PetscCall(TrackingExchange(&problem, i - stride, i, 1e4, 1e4));
    }
  }
  PetscCall(TrackingStart(&problem));
  PetscCall(TSGetRHSJacobian(problem.ts, &J, NULL, NULL, NULL));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(J, constants));
  PetscCall(MatNullSpaceDestroy(&constants));
  PetscCall(SetStepping(problem.ts, 1e-3, TOLERANCE, 1));
  PetscCall(TSSetMaxSteps(problem.ts, 200));
  PetscCall(TSSolve(problem.ts, problem.u));
  PetscCall(TSGetConvergedReason(problem.ts, &reason));
  PetscCall(TrackingError(&problem, NORM_INFINITY, &error));
  Expect(reason == TS_CONVERGED_TIME, "the run ended with %s", TSConvergedReasons[reason]);
  ExpectBelow(error, 20 * TOLERANCE, "the error");
  PetscCall(TrackingDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
