/* himexp solves these equations, but their gradients are refused by name */
// RUN: 1
// RUN: 2
#include "../ts/exact_equations.h"

static void GrowingMassF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  for (PetscInt i = 0; i < 2; i++) f[i] = (1 + u[i] * u[i]) * udot[i] + u[i] - 1;
}

static void GrowingMassJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  for (PetscInt i = 0; i < 2; i++) J[i][i] = shift * (1 + u[i] * u[i]) + 2 * u[i] * udot[i] + 1;
}

static PetscErrorCode SolveBothWays(Run *run, Vec *lambda)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetSaveTrajectory(run->ts));
  PetscCall(TSSolve(run->ts, run->u));
  PetscCall(TSSetCostGradients(run->ts, 1, lambda, NULL));
  PetscCall(TSAdjointSolve(run->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Equation growingMass = {.name = "M(u)", .n = 2, .end = 1, .F = GrowingMassF, .dF = GrowingMassJacobian};
  const struct {
    const Equation *equation;
    const char     *words;
  } cases[] = {{&growingMass, "depends on t or u"}, {&tanks, "index higher than 1"}, {&bead, "not supported by gradients"}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    Run run = {.equation = cases[i].equation, .rtol = 1e-4, .atol = 1e-4, .hasJacobian = PETSC_TRUE};
    Vec lambda;

    RunDescribe(&run, "");
    PetscCall(RunCreate(&run, TSHIMEXP));
    PetscCall(VecDuplicate(run.u, &lambda));
    PetscCall(VecSet(lambda, 1));
    ExpectError(SolveBothWays(&run, &lambda), cases[i].words);
    PetscCall(VecDestroy(&lambda));
    PetscCall(RunDestroy(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
