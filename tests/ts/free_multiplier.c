/* A multiplier with a MatNullSpace keeps its constant. No solve corrects that, so extrapolation from step to step would blow up its rounding errors. */
// RUN: 1
// RUN: 2
#include "equations.h"

#define PIPES 3

static PetscBool pinned;

/* A ring of pipes with a pump in the first: their flows, and then the pressures at their inlets */
static void RingF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  const PetscScalar *p = u + PIPES;

  for (PetscInt i = 0; i < PIPES; i++) {
    f[i]         = udot[i] + u[i] + p[(i + 1) % PIPES] - p[i];
    f[PIPES + i] = u[(i + PIPES - 1) % PIPES] - u[i];
  }
  f[0] -= PIPES * (PetscSinReal(t) + PetscCosReal(t));
  if (pinned) f[2 * PIPES - 1] = p[PIPES - 1];
}

static void RingJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < PIPES; i++) {
    const PetscInt inlet = PIPES + i, outlet = PIPES + (i + 1) % PIPES;

    J[i][i]     = shift + 1;
    J[i][inlet] = J[inlet][i] = -1;
    J[i][outlet] = J[outlet][i] = 1;
  }
  if (!pinned) return;
  for (PetscInt j = 0; j < 2 * PIPES; j++) J[2 * PIPES - 1][j] = j == 2 * PIPES - 1;
}

/* The pressures sum to zero, and the last is zero too */
static void RingExact(PetscReal t, PetscScalar u[])
{
  for (PetscInt i = 0; i < PIPES; i++) u[i] = PetscSinReal(t);
  u[PIPES + 1] = PetscSinReal(t) + PetscCosReal(t);
  u[PIPES]     = -u[PIPES + 1];
}

static PetscErrorCode SetNullSpace(TS ts)
{
  PetscScalar  values[MAX_NODES] = {0};
  MatNullSpace space;
  Vec          constant;
  Mat          J;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < PIPES; i++) values[PIPES + i] = 1 / PetscSqrtReal(PIPES);
  PetscCall(TSGetIJacobian(ts, &J, NULL, NULL, NULL));
  PetscCall(MatCreateVecs(J, &constant, NULL));
  PetscCall(VecFromArray(constant, values));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &constant, &space));
  PetscCall(MatSetNullSpace(J, space));
  PetscCall(MatSetTransposeNullSpace(J, space));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroy(&constant));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Equation  ring             = {.name = "a ring of pipes", .n = 2 * PIPES, .multipliers = PIPES, .end = 60, .F = RingF, .dF = RingJacobian, .exact = RingExact};
  const PetscReal tolerances[]     = {1e-4, 1e-7};
  PetscScalar     right[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(RightValues(&ring, right));
  for (PetscInt k = 0; k < LENGTH(tolerances); k++) {
    Run      run       = {.equation = &ring, .rtol = tolerances[k], .atol = tolerances[k], .hasJacobian = PETSC_TRUE};
    PetscInt stepLimit = 0;

    RunDescribe(&run, "");
    pinned = PETSC_TRUE; /* for the direct solves of bdf */
    PetscCall(RunStepLimit(&run, 1, &stepLimit));
    pinned = PETSC_FALSE;
    PetscCall(RunCreate(&run, TSHIMEXP));
    PetscCall(SetNullSpace(run.ts));
    PetscCall(RunCheck(&run, right, stepLimit));
    PetscCall(RunDestroy(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
