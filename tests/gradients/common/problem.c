#include "problem.h"

#define OBSERVED 1

static PetscReal Seeded(PetscInt i, PetscInt seed)
{
  return 1 + 0.5 * PetscSinReal((PetscReal)(37 * i * i + 11 * seed));
}

static PetscBool IsConstraint(const Problem *problem, PetscInt i)
{
  return (PetscBool)(problem->ends != FREE_ENDS && (i == 0 || i == NODES - 1));
}

/* One row of a function, and its derivatives in the three unknowns around it, in their velocities, and in the parameters */
typedef struct {
  PetscScalar value, inU[3], inVelocity[3], inP[NPARAMETERS];
} Row;

static void AddTransport(const Problem *problem, PetscInt i, PetscReal t, const PetscScalar u[], Row *row)
{
  const PetscReal left = i > 0, right = i < NODES - 1, scale = NODES * NODES, *p = problem->p;
  const PetscReal second[3] = {left * scale, -(left + right) * scale, right * scale}, first[3] = {left * NODES, -left * NODES, 0};

  if (IsConstraint(problem, i)) {
    const PetscInt  inward   = i ? -1 : 1;
    const PetscReal coupling = problem->ends == COUPLED_ENDS ? 0.3 : 0;

    row->value += p[SOURCE] * PetscCosReal(t) - u[i] + coupling * u[i + inward] * u[i + inward];
    row->inU[1] -= 1;
    row->inU[1 + inward] += 2 * coupling * u[i + inward];
    row->inP[SOURCE] += PetscCosReal(t);
    return;
  }
  for (PetscInt k = !i; k < 3 && i + k - 1 < NODES; k++) {
    row->value += (p[DIFFUSION] * second[k] + first[k]) * u[i + k - 1];
    row->inU[k] += p[DIFFUSION] * second[k] + first[k];
    row->inP[DIFFUSION] += second[k] * u[i + k - 1];
  }
}

static void AddReaction(const Problem *problem, PetscInt i, PetscReal t, const PetscScalar u[], Row *row)
{
  const PetscReal *p = problem->p, a = Seeded(i, 1);
  const PetscBool  inexact = (PetscBool)(problem->jacobian == INEXACT || (problem->jacobian == WRONG_EARLY && t < problem->end / 2));

  if (IsConstraint(problem, i)) return;
  row->value += problem->rate * p[REACTION] * u[i] * (a - u[i]) + p[SOURCE] * PetscSinReal(5 * t);
  row->inU[1] += (inexact ? 1.01 : 1) * problem->rate * p[REACTION] * (a - 2 * u[i]);
  row->inP[REACTION] += problem->rate * u[i] * (a - u[i]);
  row->inP[SOURCE] += PetscSinReal(5 * t);
}

/* Of G, or with a velocity of -F */
static Row GetRow(const Problem *problem, PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar velocity[])
{
  const PetscReal masses[3][3] = {{0, 1, 0}, {0, Seeded(i, 2), 0}, {0.25, Seeded(i, 2), 0.1}}, inertia = problem->mass == IDENTITY ? 1 : problem->p[INERTIA];
  Row             row = {0};

  if (velocity || problem->splitting == RHS_ONLY) AddTransport(problem, i, t, u, &row);
  if (!velocity || problem->splitting == IFUNCTION_ONLY) AddReaction(problem, i, t, u, &row);
  for (PetscInt k = !i; velocity && !IsConstraint(problem, i) && k < 3 && i + k - 1 < NODES; k++) {
    row.inVelocity[k] = -inertia * masses[problem->mass][k];
    row.value += row.inVelocity[k] * velocity[i + k - 1];
    if (problem->mass != IDENTITY) row.inP[INERTIA] -= masses[problem->mass][k] * velocity[i + k - 1];
  }
  return row;
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills whichever of the function, its Jacobian and its parameter Jacobian is given */
static PetscErrorCode Evaluate(void *ctx, PetscReal t, Vec U, Vec Udot, PetscReal shift, Vec F, Mat J, Mat P)
{
  const Problem  *problem = (Problem *)ctx;
  const PetscReal sign    = Udot ? -1 : 1;
  PetscScalar     u[NODES], velocity[NODES], f[NODES];
  PetscInt        first, last;
  Mat             entries = J;

  PetscFunctionBeginUser;
  if (J && problem->jacobian >= AS_SHELL) PetscCall(MatShellGetContext(J, &entries));
  PetscCall(VecToArray(U, u));
  if (Udot) PetscCall(VecToArray(Udot, velocity));
  PetscCall(VecGetOwnershipRange(U, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const Row row = GetRow(problem, i, t, u, Udot ? velocity : NULL);

    f[i] = sign * row.value;
    for (PetscInt k = !i; J && k < 3 && i + k - 1 < NODES; k++) PetscCall(MatSetValue(entries, i, i + k - 1, sign * (row.inU[k] + shift * row.inVelocity[k]), INSERT_VALUES));
    for (PetscInt j = 0; P && j < NPARAMETERS; j++) PetscCall(MatSetValue(P, i, j, sign * row.inP[j], INSERT_VALUES));
  }
  PetscCall(F ? VecFromArray(F, f) : Assemble(J ? entries : P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return Evaluate(ctx, t, u, udot, 0, f, NULL, NULL);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return Evaluate(ctx, t, u, udot, shift, NULL, A, NULL);
}

static PetscErrorCode IJacobianP(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat P, void *ctx)
{
  return Evaluate(ctx, t, u, udot, 0, NULL, NULL, P);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return Evaluate(ctx, t, u, NULL, 0, f, NULL, NULL);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return Evaluate(ctx, t, u, NULL, 0, NULL, A, NULL);
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec u, Mat P, void *ctx)
{
  return Evaluate(ctx, t, u, NULL, 0, NULL, NULL, P);
}

/* r_k = reaction cos(3 t) u^2, at node 4 k, which is a constrained one for cost 0 */
static PetscErrorCode Integrand(void *ctx, PetscReal t, Vec U, Vec R, Mat inU, Mat inP)
{
  const PetscReal reaction = ((Problem *)ctx)->p[REACTION], weight = PetscCosReal(3 * t);
  PetscScalar     u[NODES];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  for (PetscInt k = 0, i = 0; k < NCOSTS; k++, i += 4) {
    if (R) PetscCall(VecSetValue(R, k, reaction * weight * u[i] * u[i], INSERT_VALUES));
    if (inU) PetscCall(MatSetValue(inU, i, k, 2 * reaction * weight * u[i], INSERT_VALUES));
    if (inP) PetscCall(MatSetValue(inP, REACTION, k, weight * u[i] * u[i], INSERT_VALUES));
  }
  if (!R) PetscCall(Assemble(inU ? inU : inP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CostFunction(TS ts, PetscReal t, Vec u, Vec r, void *ctx)
{
  return Integrand(ctx, t, u, r, NULL, NULL);
}

static PetscErrorCode CostJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return Integrand(ctx, t, u, NULL, A, NULL);
}

static PetscErrorCode CostJacobianP(TS ts, PetscReal t, Vec u, Mat P, void *ctx)
{
  return Integrand(ctx, t, u, NULL, NULL, P);
}

static PetscErrorCode Indicator(TS ts, PetscReal t, Vec u, CompatIndicator value[], void *ctx)
{
  value[0] = (t - 0.5) * (t + 2);
  return PETSC_SUCCESS;
}

static PetscErrorCode Kick(TS ts, PetscInt count, PetscInt events[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  Problem        *problem = (Problem *)ctx;
  const PetscReal factor  = problem->p[SOURCE];
  PetscScalar     dot;
  Vec             column;

  PetscFunctionBeginUser;
  problem->rate = forward ? 2 : 1;
  if (forward && problem->S) {
    PetscCall(MatScale(problem->S, factor));
    PetscCall(MatDenseGetColumnVec(problem->S, SOURCE, &column));
    PetscCall(VecAXPY(column, 1, u));
    PetscCall(MatDenseRestoreColumnVec(problem->S, SOURCE, &column));
  }
  if (forward) PetscCall(VecScale(u, factor));
  /* Going back, u is the state after the event */
  for (PetscInt k = 0; !forward && k < NCOSTS; k++) {
    PetscCall(VecTDot(problem->lambda[k], u, &dot));
    PetscCall(VecSetValue(problem->mu[k], SOURCE, PetscGlobalRank ? 0 : dot / factor, ADD_VALUES));
    PetscCall(VecAssemblyBegin(problem->mu[k]));
    PetscCall(VecAssemblyEnd(problem->mu[k]));
    PetscCall(VecScale(problem->lambda[k], factor));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(MatType type, PetscInt rows, PetscInt columns, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, rows, columns));
  PetscCall(MatSetType(*A, type));
  PetscCall(MatSetUp(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellProduct(Mat A, Vec x, Vec y)
{
  PetscCall(MatShellGetContext(A, &A));
  return MatMult(A, x, y);
}

static PetscErrorCode ShellTranspose(Mat A, Vec x, Vec y)
{
  PetscCall(MatShellGetContext(A, &A));
  return MatMultTranspose(A, x, y);
}

static PetscErrorCode CreateJacobian(const Problem *problem, Mat *A)
{
  Mat entries;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(problem->matType, NODES, NODES, A));
  if (problem->jacobian < AS_SHELL) PetscFunctionReturn(PETSC_SUCCESS);
  entries = *A;
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, NODES, NODES, entries, A));
  PetscCall(PetscObjectCompose((PetscObject)*A, "entries", (PetscObject)entries));
  PetscCall(MatDestroy(&entries));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, CompatCast(CompatCallback, ShellProduct)));
  if (problem->jacobian == SHELL_WITHOUT_TRANSPOSE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatShellSetOperation(*A, MATOP_MULT_TRANSPOSE, CompatCast(CompatCallback, problem->jacobian == AS_SHELL ? ShellTranspose : ShellProduct)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPart(Problem *problem, PetscBool implicit)
{
  TS  ts = problem->ts;
  Mat A, P;

  PetscFunctionBeginUser;
  PetscCall(CreateJacobian(problem, &A));
  PetscCall(CreateMatrix(implicit ? MATDENSE : MATAIJ, NODES, NPARAMETERS, &P));
  PetscCall(implicit ? TSSetIFunction(ts, NULL, IFunction, problem) : TSSetRHSFunction(ts, NULL, RHSFunction, problem));
  if (problem->jacobian != ABSENT) PetscCall(implicit ? TSSetIJacobian(ts, A, A, IJacobian, problem) : TSSetRHSJacobian(ts, A, A, RHSJacobian, problem));
  PetscCall(implicit ? TSSetIJacobianP(ts, P, IJacobianP, problem) : TSSetRHSJacobianP(ts, P, RHSJacobianP, problem));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetIntegrals(Problem *problem)
{
  TS  quadrature;
  Mat inU, inP;

  PetscFunctionBeginUser;
  PetscCall(TSCreateQuadratureTS(problem->ts, (PetscBool)!problem->integrateBackward, &quadrature));
  PetscCall(CreateMatrix(MATDENSE, NODES, NCOSTS, &inU));
  PetscCall(CreateMatrix(MATDENSE, NPARAMETERS, NCOSTS, &inP));
  PetscCall(TSSetRHSFunction(quadrature, NULL, CostFunction, problem));
  PetscCall(TSSetRHSJacobian(quadrature, inU, inU, CostJacobian, problem));
  PetscCall(TSSetRHSJacobianP(quadrature, inP, CostJacobianP, problem));
  PetscCall(MatDestroy(&inU));
  PetscCall(MatDestroy(&inP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCreate(Problem *problem, TSType type, PetscReal tolerance)
{
  PetscFunctionBeginUser;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &problem->ts));
  PetscCall(TSSetType(problem->ts, type));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, NODES, &problem->u));
  for (PetscInt k = 0; k < NCOSTS; k++) {
    PetscCall(VecDuplicate(problem->u, &problem->lambda[k]));
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, NPARAMETERS, &problem->mu[k]));
  }
  PetscCall(TSSetCostGradients(problem->ts, NCOSTS, problem->lambda, problem->mu));
  if (problem->splitting != RHS_ONLY) PetscCall(SetPart(problem, PETSC_TRUE));
  if (problem->splitting != IFUNCTION_ONLY) PetscCall(SetPart(problem, PETSC_FALSE));
  if (problem->integrals) PetscCall(SetIntegrals(problem));
  if (problem->kicked) PetscCall(TSSetEventHandler(problem->ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Indicator, Kick, problem));
  if (problem->kicked) PetscCall(TSSetEventTolerances(problem->ts, 1e-12, NULL));
  PetscCall(SetStepping(problem->ts, 1e-4, tolerance, problem->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemDestroy(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&problem->ts));
  PetscCall(VecDestroy(&problem->u));
  PetscCall(MatDestroy(&problem->S));
  PetscCall(MatDestroy(&problem->integralS));
  for (PetscInt k = 0; k < NCOSTS; k++) {
    PetscCall(VecDestroy(&problem->lambda[k]));
    PetscCall(VecDestroy(&problem->mu[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAskForSensitivities(Problem *problem)
{
  TS quadrature;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(MATDENSE, NODES, NPARAMETERS, &problem->S));
  for (PetscInt i = 0; i < NODES; i++) PetscCall(MatSetValue(problem->S, i, START, Seeded(i, 3), INSERT_VALUES));
  PetscCall(Assemble(problem->S));
  PetscCall(TSForwardSetSensitivities(problem->ts, NPARAMETERS, problem->S));
  PetscCall(TSGetQuadratureTS(problem->ts, NULL, &quadrature));
  if (!quadrature) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CreateMatrix(MATDENSE, NPARAMETERS, NCOSTS, &problem->integralS));
  PetscCall(Assemble(problem->integralS));
  PetscCall(TSForwardSetSensitivities(quadrature, NPARAMETERS, problem->integralS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSolve(Problem *problem)
{
  PetscScalar u[NODES];
  Vec         integral;

  PetscFunctionBeginUser;
  problem->rate = 1;
  for (PetscInt i = 0; i < NODES; i++) u[i] = Seeded(i, 4) / 2 + problem->p[START] * Seeded(i, 3);
  PetscCall(VecFromArray(problem->u, u));
  if (problem->integrals) PetscCall(TSGetCostIntegral(problem->ts, &integral));
  if (problem->integrals) PetscCall(VecZeroEntries(integral));
  PetscCall(TSSetTime(problem->ts, 0));
  PetscCall(TSSetStepNumber(problem->ts, 0));
  PetscCall(TSSetTimeStep(problem->ts, 1e-4));
  PetscCall(TSSetFromOptions(problem->ts));
  PetscCall(TSSolve(problem->ts, problem->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSetCostGradients(Problem *problem)
{
  PetscScalar point[NODES] = {[OBSERVED] = 1, [NODES - 1] = 0.5};

  PetscFunctionBeginUser;
  PetscCall(VecFromArray(problem->lambda[0], point));
  PetscCall(VecCopy(problem->u, problem->lambda[1]));
  PetscCall(VecScale(problem->lambda[1], 2));
  for (PetscInt k = 0; k < NCOSTS; k++) PetscCall(VecZeroEntries(problem->mu[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddIntegrals(const Problem *problem, PetscScalar cost[])
{
  const PetscScalar *value;
  Vec                integral;

  PetscFunctionBeginUser;
  if (!problem->integrals) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetCostIntegral(problem->ts, &integral));
  PetscCall(VecGetArrayRead(integral, &value));
  for (PetscInt k = 0; k < NCOSTS; k++) cost[k] += value[k];
  PetscCall(VecRestoreArrayRead(integral, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also sets the cost gradients, of which the final costs are multiples */
static PetscErrorCode GetFinalCosts(Problem *problem, PetscScalar cost[])
{
  PetscFunctionBeginUser;
  PetscCall(ProblemSetCostGradients(problem));
  for (PetscInt k = 0; k < NCOSTS; k++) PetscCall(VecTDot(problem->lambda[k], problem->u, &cost[k]));
  cost[1] /= 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCollect(Problem *problem, Gradients *gradients)
{
  PetscScalar lambda[NODES];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < NCOSTS; k++) {
    PetscCall(VecToArray(problem->mu[k], gradients->of[k]));
    PetscCall(VecToArray(problem->lambda[k], lambda));
    for (PetscInt i = 0; i < NODES; i++) gradients->of[k][START] += lambda[i] * Seeded(i, 3);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ByAdjoint(Problem problem, TSType type, PetscReal tolerance, Gradients *gradients)
{
  TSTrajectory trajectory;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(&problem, type, tolerance));
  PetscCall(TSSetSaveTrajectory(problem.ts));
  PetscCall(TSGetTrajectory(problem.ts, &trajectory));
  PetscCall(TSTrajectorySetType(trajectory, problem.ts, TSTRAJECTORYMEMORY));
  PetscCall(ProblemSolve(&problem));
  PetscCall(GetFinalCosts(&problem, gradients->cost));
  PetscCall(TSAdjointSolve(problem.ts));
  PetscCall(AddIntegrals(&problem, gradients->cost));
  PetscCall(ProblemCollect(&problem, gradients));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BySensitivities(Problem problem, TSType type, PetscReal tolerance, Gradients *gradients)
{
  PetscScalar ofIntegral[NPARAMETERS];

  PetscFunctionBeginUser;
  PetscCall(ProblemCreate(&problem, type, tolerance));
  PetscCall(ProblemAskForSensitivities(&problem));
  PetscCall(ProblemSolve(&problem));
  PetscCall(GetFinalCosts(&problem, gradients->cost));
  PetscCall(AddIntegrals(&problem, gradients->cost));
  for (PetscInt k = 0; k < NCOSTS; k++) {
    PetscCall(MatMultTranspose(problem.S, problem.lambda[k], problem.mu[k]));
    PetscCall(VecToArray(problem.mu[k], gradients->of[k]));
    if (!problem.integrals) continue;
    PetscCall(MatGetColumnVector(problem.integralS, problem.mu[k], k));
    PetscCall(VecToArray(problem.mu[k], ofIntegral));
    for (PetscInt j = 0; j < NPARAMETERS; j++) gradients->of[k][j] += ofIntegral[j];
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ByDifferences(Problem problem, Gradients *gradients)
{
  const PetscReal step = 2e-4;
  PetscScalar     cost[2][NCOSTS];

  PetscFunctionBeginUser;
  problem.jacobian          = EXACT;
  problem.integrateBackward = PETSC_FALSE;
  PetscCall(ProblemCreate(&problem, TSHIMEXP, 1e-11));
  for (PetscInt j = 0; j < NPARAMETERS; j++) {
    const PetscReal value = problem.p[j];

    for (PetscInt side = 0; side < 2; side++) {
      problem.p[j] = value + (side ? step : -step);
      PetscCall(ProblemSolve(&problem));
      PetscCall(GetFinalCosts(&problem, cost[side]));
      PetscCall(AddIntegrals(&problem, cost[side]));
    }
    problem.p[j] = value;
    for (PetscInt k = 0; k < NCOSTS; k++) {
      gradients->of[k][j] = (cost[1][k] - cost[0][k]) / (2 * step);
      gradients->cost[k]  = (cost[1][k] + cost[0][k]) / 2;
    }
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal GradientError(const Gradients *gradients, const Gradients *reference)
{
  PetscReal worst = 0;

  for (PetscInt k = 0; k < NCOSTS; k++) {
    PetscReal error = 0, size = 0;

    for (PetscInt j = 0; j < NPARAMETERS; j++) {
      error += PetscSqr(PetscAbsScalar(gradients->of[k][j] - reference->of[k][j]));
      size += PetscSqr(PetscAbsScalar(reference->of[k][j]));
    }
    if (!(PetscSqrtReal(error / size) <= worst)) worst = PetscSqrtReal(error / size);
    if (PetscIsNanReal(worst)) break;
  }
  PetscCallAbort(PETSC_COMM_SELF, PetscInfo(NULL, "The error of the gradients is %g\n", (double)worst));
  return worst;
}
