static const char help[] = "A front of the bistable equation u_t = u_xx + u (1 - u) (u - 1/4) on [-30, 30], compared with its exact form.\n\n";

/* Start here. This file needs only the installed library:  cc front.c $(pkg-config --cflags --libs tsimexp) -o front */

#include <petscdmda.h>
#include <tsimexp.h>

static const PetscReal length = 60;

/* The stiff linear part goes in the IFunction: F = u_t - L u. The context is L. */
static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *L)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult((Mat)L, u, F));
  PetscCall(VecAYPX(F, -1, udot));
  PetscFunctionReturn(0);
}

/* P = shift I - L, the only matrix that a preconditioner is needed for */
static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *L)
{
  PetscFunctionBeginUser;
  PetscCall(MatCopy((Mat)L, P, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(P, -1));
  PetscCall(MatShift(P, shift));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY)); /* A is P, except with -snes_mf_operator */
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The rest goes in the RHSFunction: G = N(u). It may be stiff too. Without an RHSJacobian, N' is differenced. */
static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  const PetscScalar *u;
  PetscScalar       *g;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayWrite(G, &g));
  for (PetscInt i = 0; i < n; i++) g[i] = u[i] * (1 - u[i]) * (u[i] - 0.25);
  PetscCall(VecRestoreArrayWrite(G, &g));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(0);
}

/* The exact solution, at the cell centres */
static PetscErrorCode SetFront(PetscReal t, Vec U)
{
  PetscScalar *u;
  PetscInt     n, first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(U, &n));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayWrite(U, &u));
  for (PetscInt i = first; i < end; i++) u[i - first] = 1 / (1 + PetscExpReal(length * ((i + 0.5) / n - 0.5) / PETSC_SQRT2 - t / 4));
  PetscCall(VecRestoreArrayWrite(U, &u));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  n = 600, first, end, steps;
  PetscReal dx, time, error;
  DM        dm;
  Mat       L;
  Vec       u, exact;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(TSIMEXPInitializePackage()); /* makes the types known to PETSc */

  /* L is the second difference on n cells, with no flux through the ends */
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-mesh", &n, NULL));
  PetscCheck(n >= 3, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-mesh must be 3 or more");
  dx = length / n;
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, n, 1, 1, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateMatrix(dm, &L));
  PetscCall(MatGetOwnershipRange(L, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    columns[3] = {PetscMax(i - 1, 0), i, PetscMin(i + 1, n - 1)};
    const PetscScalar values[3]  = {1 / (dx * dx), -2 / (dx * dx), 1 / (dx * dx)};

    PetscCall(MatSetValues(L, 1, &i, 3, columns, values, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, L));
  PetscCall(TSSetIJacobian(ts, NULL, NULL, IJacobian, L)); /* the DM supplies the matrix */
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, NULL));
  PetscCall(TSSetMaxTime(ts, 20));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-6, NULL, 1e-6, NULL));
  PetscCall(TSSetFromOptions(ts));

  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetFront(0, u));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetSolveTime(ts, &time));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCheck(steps > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "No step was taken: -ts_max_time and -ts_max_steps must be positive");

  PetscCall(VecDuplicate(u, &exact));
  PetscCall(SetFront(time, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps: %" PetscInt_FMT "\nerror: %.1e\n", steps, (double)error));
  PetscCall(PetscOptionsLeft(NULL)); /* names the options that nothing has used */

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&L));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
