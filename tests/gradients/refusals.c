// RUN: 1
// RUN: 2
/* What cannot be differentiated is refused by name, on all ranks */
#include "common/problem.h"

typedef enum {
  AS_IT_IS,
  SECOND_ORDER,
  NO_PARAMETER_CALLBACK,
  NO_INTEGRAND_JACOBIAN,
  STEP_WITHOUT_TRAJECTORY,
  RESET
} Change;

typedef struct {
  Problem     problem;
  const char *options;
  Change      change;
  const char *words;
} Case;

static PetscErrorCode Sweep(Problem *problem, Change change)
{
  TS  ts = problem->ts, quadrature;
  Mat P;

  PetscFunctionBeginUser;
  if (change == SECOND_ORDER) PetscCall(TSSetCostHessianProducts(ts, NCOSTS, problem->lambda, NULL, problem->u));
  PetscCall(TSGetRHSJacobianP(ts, &P, NULL, NULL));
  if (change == NO_PARAMETER_CALLBACK) PetscCall(TSSetRHSJacobianP(ts, P, NULL, NULL));
  if (change == NO_INTEGRAND_JACOBIAN) PetscCall(TSCreateQuadratureTS(ts, PETSC_TRUE, &quadrature));
  if (change == RESET) PetscCall(TSSetType(ts, TSHIMEXP2J));
  PetscCall(ProblemSetCostGradients(problem));
  PetscCall(change == STEP_WITHOUT_TRAJECTORY ? TSAdjointStep(ts) : TSAdjointSolve(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = -u^2, with a shell that leaves out the factor 2, for too many unknowns to probe for a pattern */
static PetscErrorCode Square(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscCall(VecPointwiseMult(f, u, u));
  return VecScale(f, -1);
}

static PetscErrorCode HalfJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *diagonal)
{
  return VecAXPBY((Vec)diagonal, -1, 0, u);
}

static PetscErrorCode MultiplyByDiagonal(Mat A, Vec x, Vec y)
{
  Vec diagonal;

  PetscCall(MatShellGetContext(A, &diagonal));
  return VecPointwiseMult(y, diagonal, x);
}

static PetscErrorCode TestWrongShell(void)
{
  const PetscInt size = 2001;
  TS             ts;
  Vec            u, diagonal, lambda;
  Mat            A, S;

  PetscFunctionBeginUser;
  Describe("a wrong shell");
  PetscCall(UseOptions("-ts_trajectory_type memory"));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, size, &u));
  PetscCall(VecDuplicate(u, &diagonal));
  PetscCall(VecDuplicate(u, &lambda));
  PetscCall(VecSet(u, 1));
  PetscCall(VecSet(lambda, 1));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, diagonal, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, CompatCast(CompatCallback, MultiplyByDiagonal)));
  PetscCall(MatShellSetOperation(A, MATOP_MULT_TRANSPOSE, CompatCast(CompatCallback, MultiplyByDiagonal)));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetRHSFunction(ts, NULL, Square, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, HalfJacobian, diagonal));
  PetscCall(TSSetSaveTrajectory(ts));
  PetscCall(SetStepping(ts, 0.01, 1e-4, 0.1));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSSetCostGradients(ts, 1, &lambda, NULL));
  ExpectError(TSAdjointSolve(ts), "found wrong and cannot be replaced");
  Describe("forward sensitivities to nothing");
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, 1, NULL, &S));
  PetscCall(MatZeroEntries(S));
  PetscCall(TSResetTrajectory(ts));
  PetscCall(TSForwardSetSensitivities(ts, 1, S));
  PetscCall(TSSetTime(ts, 0));
  PetscCall(TSSetStepNumber(ts, 0));
  PetscCall(SetStepping(ts, 0.01, 1e-4, 0.1));
  ExpectError(TSSolve(ts, u), "parameter Jacobian is missing");
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&S));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(VecDestroy(&lambda));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Case cases[] = {
      {PROBLEM(), "", SECOND_ORDER, "Second-order adjoints"},
      {PROBLEM(), "", NO_PARAMETER_CALLBACK, "parameter Jacobian is missing"},
      {PROBLEM(), "", NO_INTEGRAND_JACOBIAN, "Jacobian of the cost integrand is missing"},
      {PROBLEM(.jacobian = SHELL_WITHOUT_TRANSPOSE), "", AS_IT_IS, "shell with no transpose"},
      {PROBLEM(.jacobian = SHELL_WITH_WRONG_TRANSPOSE), "", AS_IT_IS, "does not match its MATOP_MULT"},
      {PROBLEM(), "-snes_mf_operator", AS_IT_IS, "differenced matrix-free"},
      {PROBLEM(), "-ts_adapt_type none -ts_dt 0.1 -ts_time_step 0.1", AS_IT_IS, "does not resolve the solution"},
      {PROBLEM(.kicked = PETSC_TRUE), "-ts_adapt_type none -ts_max_steps 8 -ts_trajectory_type memory -ts_trajectory_stride 4 -ts_trajectory_save_stack 0", AS_IT_IS, "recomputes several steps"},
      {PROBLEM(), "-ts_trajectory_type memory", STEP_WITHOUT_TRAJECTORY, "call TSTrajectoryGet()"},
      {PROBLEM(), "-ts_trajectory_type memory", RESET, "needs a forward solve"}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    Problem problem = cases[i].problem;

    Describe("case %d", (int)i);
    problem.end = 0.1;
    PetscCall(UseOptions(cases[i].options));
    PetscCall(ProblemCreate(&problem, TSHIMEXP, 1e-4));
    PetscCall(TSSetSaveTrajectory(problem.ts));
    PetscCall(ProblemSolve(&problem));
    ExpectError(Sweep(&problem, cases[i].change), cases[i].words);
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(TestWrongShell());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
