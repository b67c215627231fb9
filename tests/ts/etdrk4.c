/* etdrk4 neither calls nor differences a Jacobian of N, and takes the phi-functions of a diagonal L entry by entry */
// RUN: 1
// RUN: 2
#include "common/testing.h"

#define END       0.5
#define TOLERANCE 1e-6
/* Four stages and both ends, and up to six iterations for each of five projections; probing a pattern would take one for each unknown */
#define CALLS_OF_ATTEMPT(model) ((model).boundary == NEUMANN ? 10 : 40)

static PetscErrorCode Never(TS ts, PetscReal t, Vec u, CompatIndicator value[], void *ctx)
{
  value[0] = 1;
  return PETSC_SUCCESS;
}

/* The diffusion, and the model's constraints times the factor */
static PetscErrorCode GiveLinearOperator(const Model *model, PetscReal factor)
{
  const PetscScalar zero[MAX_NODES] = {0};
  PetscInt          first, end;
  Mat               L;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(model->u, &first, &end));
  PetscCall(MatCreateAIJ(model->comm, end - first, end - first, model->n, model->n, 3, NULL, 2, NULL, &L));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt columns[3] = {i - 1, i, i + 1 < model->n ? i + 1 : -1};
    PetscScalar    row[3];

    ModelRow(model, model->n, i, 0, zero, 0, model->boundary == DIRICHLET && i % (model->n - 1) == 0 ? factor : 1, 0, row);
    PetscCall(MatSetValues(L, 1, &i, 3, columns, row, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY));
  PetscCall(TSIMEXPSetLinearOperator(model->ts, L));
  PetscCall(MatDestroy(&L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With an event handler and dense output, which take J in the other types */
static PetscErrorCode CheckWithoutJacobian(Model model, PetscBool givenL)
{
  PetscInt steps, rejections;

  PetscFunctionBeginUser;
  model.n = 65;
  PetscCall(ModelCreate(&model, TSETDRK4));
  if (givenL) PetscCall(GiveLinearOperator(&model, 1.2));
  PetscCall(TSSetEventHandler(model.ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Never, NULL, NULL));
  PetscCall(SetStepping(model.ts, 0.05, TOLERANCE, END));
  PetscCall(TSSetExactFinalTime(model.ts, TS_EXACTFINALTIME_INTERPOLATE));
  PetscCall(TSSolve(model.ts, model.u));
  PetscCall(TSGetStepNumber(model.ts, &steps));
  PetscCall(TSGetStepRejections(model.ts, &rejections));
  ExpectBelow(ModelError(&model, END, model.u), 10 * TOLERANCE, "the error");
  ExpectBelow(steps, 50, "the number of steps");
  Expect(!model.calls[RHSJACOBIAN], "the RHSJacobian was called %d times", (int)model.calls[RHSJACOBIAN]);
  ExpectBelow(model.calls[RHSFUNCTION], CALLS_OF_ATTEMPT(model) * (steps + rejections), "the number of evaluations");
  PetscCall(ExpectInView(model.ts, "Jacobian of the RHSFunction: not needed"));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without the Jacobian, nothing can make up for an L whose constraints are far from the true ones */
static PetscErrorCode CheckWrongConstraints(void)
{
  Model model = MODEL(.boundary = DIRICHLET);

  PetscFunctionBeginUser;
  Describe("wrong constraints in L");
  PetscCall(ModelCreate(&model, TSETDRK4));
  PetscCall(GiveLinearOperator(&model, 1e3));
  PetscCall(SetStepping(model.ts, 0.05, 1e-2, END));
  ExpectError(TSSolve(model.ts, model.u), "onto the constraints");
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define RATE (-1e4)

/* u' = RATE u + u^2 */
static PetscErrorCode Bernoulli(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecAXPY(f, RATE, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDiagonal(MatType type)
{
  const PetscInt  n     = 100;
  const PetscReal start = 1e3, end = 2e-4, exact = 1 / ((1 / start + 1 / RATE) * PetscExpReal(-RATE * end) - 1 / RATE);
  PetscInt64      products;
  PetscInt        solves, setups;
  PetscReal       error;
  PhiSolverType   used;
  PhiSolver       phi;
  Mat             L;
  Vec             u;
  TS              ts;

  PetscFunctionBeginUser;
  Describe("L of type %s", type);
  PetscCall(MatCreate(PETSC_COMM_WORLD, &L));
  PetscCall(MatSetSizes(L, PETSC_DECIDE, PETSC_DECIDE, n, n));
  PetscCall(MatSetType(L, type));
  PetscCall(MatSetUp(L));
  PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatShift(L, RATE));
  PetscCall(MatCreateVecs(L, &u, NULL));
  PetscCall(VecSet(u, start));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSETDRK4));
  PetscCall(TSSetRHSFunction(ts, NULL, Bernoulli, NULL));
  PetscCall(TSIMEXPSetLinearOperator(ts, L));
  PetscCall(SetStepping(ts, end, TOLERANCE, end));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecShift(u, -exact));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  ExpectBelow(error, 10 * TOLERANCE * exact, "the error");
  PetscCall(TSIMEXPGetPhiSolver(ts, &phi));
  PetscCall(PhiSolverGetLastType(phi, &used));
  PetscCall(PhiSolverGetCount(phi, PHI_COUNT_PRODUCTS, NULL, &products));
  PetscCall(TSIMEXPGetSolveCounts(ts, &solves, &setups));
  Expect(Is(used, PHISOLVERPOINTWISE) && !products, "%s made %d products", used, (int)products);
  Expect(!solves && !setups, "%d solves with %d preconditioners", (int)solves, (int)setups);
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const struct {
    Model     model;
    PetscBool givenL;
  } cases[] = {
      {MODEL(), PETSC_FALSE},
      {MODEL(.rhsjacobian = MISSING), PETSC_FALSE},
      {MODEL(.mass = CONSISTENT, .boundary = DIRICHLET), PETSC_FALSE},
      {MODEL(.splitting = RHS_ONLY, .rhsjacobian = MISSING), PETSC_TRUE},
      {MODEL(.boundary = DIRICHLET), PETSC_TRUE},
  };

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    Describe("case %d", (int)i);
    PetscCall(CheckWithoutJacobian(cases[i].model, cases[i].givenL));
  }
  PetscCall(CheckWrongConstraints());
  PetscCall(CheckDiagonal(MATAIJ));
  PetscCall(CheckDiagonal(MATCONSTANTDIAGONAL));
#if defined(MATDIAGONAL)
  PetscCall(CheckDiagonal(MATDIAGONAL));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
