/* himexp solves equations that are not M u' = f with a constant M and constraints of index 1 */
// RUN: 1
// RUN: 2
#include "exact_equations.h"

static void MovingMassF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = (1 + t) * udot[0] + u[0];
  f[1] = (1 + t) * (1 + t) * PetscSinReal(3 * t) * udot[0] + udot[1];
}

static void MovingMassJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift * (1 + t) + 1;
  J[1][0] = shift * (1 + t) * (1 + t) * PetscSinReal(3 * t);
  J[1][1] = shift;
}

static void MovingMassExact(PetscReal t, PetscScalar u[])
{
  u[0] = 1 / (1 + t);
  u[1] = -PetscCosReal(3 * t) / 3;
}

/* No look at the start shows that this mass will change */
static PetscReal LateMass(PetscReal t)
{
  return 1 / (1 + PetscPowRealInt(PetscMax(t - 1, 0), 4));
}

static void LateMassF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = LateMass(t) * udot[0] + u[0];
}

static void LateMassJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift * LateMass(t) + 1;
}

static void LateMassExact(PetscReal t, PetscScalar u[])
{
  u[0] = PetscExpReal(-t - PetscPowRealInt(PetscMax(t - 1, 0), 5) / 5);
}

static void ChainRuleF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < 2; i++) f[i] = PetscExpScalar(u[i]) * udot[i];
}

static void ChainRuleJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < 2; i++) J[i][i] = PetscExpScalar(u[i]) * (shift + udot[i]);
}

/* An oscillator, with both sides of each equation put through x + x^3 */
static void CubicF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] * (1 + udot[0] * udot[0]) - u[1] * (1 + u[1] * u[1]);
  f[1] = udot[1] * (1 + udot[1] * udot[1]) + u[0] * (1 + u[0] * u[0]);
}

static void CubicJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < 2; i++) J[i][i] = shift * (1 + 3 * udot[i] * udot[i]);
  J[0][1] = -1 - 3 * u[1] * u[1];
  J[1][0] = 1 + 3 * u[0] * u[0];
}

static void CubicExact(PetscReal t, PetscScalar u[])
{
  u[0] = PetscSinReal(t);
  u[1] = PetscCosReal(t);
}

static void AlgebraicF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = PetscSinhScalar(u[0]) - 3 * t;
  f[1] = u[1] - u[0] * u[0];
}

static void AlgebraicJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = PetscCoshScalar(u[0]);
  J[1][0] = -2 * u[0];
  J[1][1] = 1;
}

static void AlgebraicExact(PetscReal t, PetscScalar u[])
{
  u[0] = PetscAsinhReal(3 * t);
  u[1] = u[0] * u[0];
}

/* The constraint leaves no freedom, and the multiplier is its derivative */
static void DerivativeF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] - u[1];
  f[1] = u[0] - PetscCosReal(t);
}

static void DerivativeJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift;
  J[0][1] = -1;
  J[1][0] = 1;
}

static void DerivativeExact(PetscReal t, PetscScalar u[])
{
  u[0] = PetscCosReal(t);
  u[1] = -PetscSinReal(t);
}

static PetscErrorCode Test(void)
{
  const Equation equations[] = {
      floatingCapacitor,
      {.name = "M(t)", .n = 2, .end = 3, .F = MovingMassF, .dF = MovingMassJacobian, .exact = MovingMassExact},
      {.name = "M(t) that is constant at first", .n = 1, .end = 2.5, .F = LateMassF, .dF = LateMassJacobian, .exact = LateMassExact},
      {.name = "M(u), with an RHSFunction", .n = 2, .end = 3, .F = ChainRuleF, .dF = ChainRuleJacobian, .G = LogarithmsG, .dG = LogarithmsGJacobian, .exact = LogarithmsExact},
      {.name = "cubic in u'", .n = 2, .end = 3, .F = CubicF, .dF = CubicJacobian, .exact = CubicExact},
      {.name = "no u' at all", .n = 2, .end = 2, .F = AlgebraicF, .dF = AlgebraicJacobian, .exact = AlgebraicExact},
      {.name = "a derivative of index 2", .n = 2, .multipliers = 1, .end = 4, .F = DerivativeF, .dF = DerivativeJacobian, .exact = DerivativeExact},
      tanks,
      bead,
  };
  const PetscReal tolerances[] = {1e-4, 1e-6, 1e-8};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(equations); i++) {
    PetscScalar right[MAX_NODES] = {0};

    PetscCall(RightValues(&equations[i], right));
    for (PetscInt k = 0; k < LENGTH(tolerances); k++) PetscCall(CheckEquation(&equations[i], right, tolerances[k], tolerances[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
