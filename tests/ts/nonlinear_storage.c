/* Equations c(u)' = f(u): himexp solves Richards' by the chain rule, and conserves the sum of c under TSSetTransientVariable() */
// RUN: 1
// RUN: 2
#include "exact_equations.h"

#define CELLS 24

/* The water content at the pressure head h < 0; the conductivity K is its fourth power */
static PetscScalar Water(PetscScalar h)
{
  return 1 / PetscSqrtScalar(1 + h * h);
}

static PetscScalar Capacity(PetscScalar h)
{
  return -h * Water(h) / (1 + h * h);
}

static PetscScalar Conductivity(PetscScalar h)
{
  return 1 / PetscSqr(1 + h * h);
}

/* Subtracts (K (h_z + 1))_z, in a closed column of height 1 */
static void SubtractFlow(const PetscScalar h[], PetscScalar f[])
{
  for (PetscInt i = 0; i + 1 < CELLS; i++) {
    const PetscScalar down = CELLS * Conductivity((h[i] + h[i + 1]) / 2) * (CELLS * (h[i + 1] - h[i]) + 1);

    f[i] -= down;
    f[i + 1] += down;
  }
}

static void SubtractFlowJacobian(const PetscScalar h[], JacobianRow J[])
{
  for (PetscInt i = 0; i + 1 < CELLS; i++) {
    const PetscScalar mean = (h[i] + h[i + 1]) / 2, K = Conductivity(mean), dK = -4 * mean * K / (1 + mean * mean);

    for (PetscInt j = i; j <= i + 1; j++) {
      const PetscScalar down = CELLS * (dK / 2 * (CELLS * (h[i + 1] - h[i]) + 1) + (j == i ? -K : K) * CELLS);

      J[i][j] -= down;
      J[i + 1][j] += down;
    }
  }
}

static void HeadFormF(PetscReal t, const PetscScalar h[], const PetscScalar hdot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < CELLS; i++) f[i] = Capacity(h[i]) * hdot[i];
  SubtractFlow(h, f);
}

static void HeadFormJacobian(PetscReal t, const PetscScalar h[], const PetscScalar hdot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < CELLS; i++) J[i][i] = shift * Capacity(h[i]) + (2 * h[i] * h[i] - 1) * Water(h[i]) / PetscSqr(1 + h[i] * h[i]) * hdot[i];
  SubtractFlowJacobian(h, J);
}

static void MixedFormF(PetscReal t, const PetscScalar h[], const PetscScalar waterdot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < CELLS; i++) f[i] = waterdot[i];
  SubtractFlow(h, f);
}

static void MixedFormJacobian(PetscReal t, const PetscScalar h[], const PetscScalar waterdot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < CELLS; i++) J[i][i] = shift * Capacity(h[i]);
  SubtractFlowJacobian(h, J);
}

static void MixedFormTransient(const PetscScalar h[], PetscScalar water[])
{
  for (PetscInt i = 0; i < CELLS; i++) water[i] = Water(h[i]);
}

static void WetAboveDry(PetscScalar h[])
{
  for (PetscInt i = 0; i < CELLS; i++) h[i] = i < 2 * CELLS / 3 ? -3 : -0.3;
}

static void LogarithmsF(PetscReal t, const PetscScalar u[], const PetscScalar cdot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < 2; i++) f[i] = cdot[i];
}

static void LogarithmsJacobian(PetscReal t, const PetscScalar u[], const PetscScalar cdot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < 2; i++) J[i][i] = shift * PetscExpScalar(u[i]);
}

static void LogarithmsTransient(const PetscScalar u[], PetscScalar c[])
{
  for (PetscInt i = 0; i < 2; i++) c[i] = PetscExpScalar(u[i]);
}

static PetscErrorCode Stored(const Run *run, PetscScalar *sum)
{
  PetscScalar u[MAX_NODES] = {0}, c[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(VecToArray(run->u, u));
  run->equation->transient(u, c);
  *sum = 0;
  for (PetscInt i = 0; i < run->equation->n; i++) *sum += c[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckConservation(const Equation *equation, const PetscScalar right[], PetscReal tolerance)
{
  PetscFunctionBeginUser;
  for (PetscInt differenced = 0; differenced < 2; differenced++) {
    Run         run    = {.equation = equation, .rtol = tolerance, .atol = tolerance, .hasJacobian = (PetscBool)!differenced};
    PetscScalar before = 0, after = 0;
    PetscInt    stepLimit = 0;

    RunDescribe(&run, "");
    PetscCall(RunStepLimit(&run, 1, &stepLimit));
    PetscCall(RunCreate(&run, TSHIMEXP));
    PetscCall(Stored(&run, &before));
    PetscCall(RunCheck(&run, right, stepLimit));
    PetscCall(Stored(&run, &after));
    /* Each step leaves the error of Newton's method, which is 1e-5 of a correction of some tolerances */
    ExpectBelow(PetscAbsScalar(after - before), 1e-4 * tolerance * PetscAbsScalar(before), "the change of the sum");
    PetscCall(RunDestroy(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Equation headForm   = {.name = "Richards' equation in head form", .n = CELLS, .end = 0.5, .F = HeadFormF, .dF = HeadFormJacobian, .start = WetAboveDry};
  const Equation mixedForm  = {.name = "Richards' equation in mixed form", .n = CELLS, .end = 0.5, .F = MixedFormF, .dF = MixedFormJacobian, .transient = MixedFormTransient, .start = WetAboveDry};
  const Equation logarithms = {
      .name = "logarithms", .n = 2, .end = 3, .F = LogarithmsF, .dF = LogarithmsJacobian, .G = LogarithmsG, .dG = LogarithmsGJacobian, .transient = LogarithmsTransient, .exact = LogarithmsExact};
  const PetscReal tolerances[]     = {1e-3, 1e-6};
  PetscScalar     heads[MAX_NODES] = {0}, logs[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(RightValues(&headForm, heads));
  PetscCall(RightValues(&logarithms, logs));
  for (PetscInt k = 0; k < LENGTH(tolerances); k++) {
    PetscCall(CheckEquation(&headForm, heads, tolerances[k], tolerances[k]));
    PetscCall(CheckConservation(&mixedForm, heads, tolerances[k]));
    PetscCall(CheckConservation(&logarithms, logs, tolerances[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
