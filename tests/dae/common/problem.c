#include "problem.h"

#define IMAGINARY_STEP    1e-100
#define DEFAULT_MAX_STEPS 200000
#define FIRST_STEP        1e-6 /* of a piece between restarts */

/* Every rank computes all of F, and keeps its own rows */
typedef struct {
  const Problem *problem;
  const Setup   *setup;
  double         within;
  /* The rows in each column of the Jacobian, and colours for the columns such that no two of a colour share a row */
  int length[MAX_UNKNOWNS], rows[MAX_UNKNOWNS][MAX_UNKNOWNS], colour[MAX_UNKNOWNS], colours;
} Equation;

static void Evaluate(const Equation *equation, double t, const Number y[], const Number ydot[], Number f[])
{
  for (int i = 0; i < equation->problem->n; i++) f[i] = 0;
  equation->problem->residual((Time){t, equation->within}, y, ydot, f);
}

/* A point and its mirror image take opposite branches wherever F compares two unknowns */
static void FindColumn(Equation *equation, int column)
{
  const int n = equation->problem->n;
  Number    y[MAX_UNKNOWNS], f[2][MAX_UNKNOWNS];

  for (int mirrored = 0; mirrored < 2; mirrored++) {
    for (int i = 0; i < n; i++) y[i] = i == column ? NAN : 0.1 + (mirrored ? -0.01 : 0.01) * i / n;
    Evaluate(equation, 0, y, y, f[mirrored]);
  }
  for (int i = 0; i < n; i++)
    if (i == column || isnan(creal(f[0][i] + f[1][i]))) equation->rows[column][equation->length[column]++] = i;
}

static PetscBool SharesRow(const Equation *equation, int column, const char taken[])
{
  for (int k = 0; k < equation->length[column]; k++)
    if (taken[equation->rows[column][k]]) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void FindPattern(Equation *equation)
{
  char taken[MAX_UNKNOWNS][MAX_UNKNOWNS] = {{0}};

  for (int j = 0; j < equation->problem->n; j++) {
    int colour = 0;

    FindColumn(equation, j);
    while (SharesRow(equation, j, taken[colour])) colour++;
    for (int k = 0; k < equation->length[j]; k++) taken[colour][equation->rows[j][k]] = 1;
    equation->colour[j] = colour;
    equation->colours   = PetscMax(equation->colours, colour + 1);
  }
}

static PetscErrorCode Gather(const Equation *equation, Vec U, Number y[])
{
  PetscScalar all[MAX_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, all));
  for (int i = 0; i < equation->problem->n; i++) y[i] = PetscRealPart(all[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *context)
{
  const Equation *equation = context;
  Number          y[MAX_UNKNOWNS], ydot[MAX_UNKNOWNS], f[MAX_UNKNOWNS];
  PetscScalar     values[MAX_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(Gather(equation, U, y));
  PetscCall(Gather(equation, Udot, ydot));
  Evaluate(equation, t, y, ydot, f);
  /* As in real arithmetic, the logarithm or root of a negative number is not a number */
  for (int i = 0; i < equation->problem->n; i++) values[i] = cimag(f[i]) == 0 ? creal(f[i]) : NAN;
  PetscCall(VecFromArray(F, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetColumn(const Equation *equation, int column, const Number f[], Mat A)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (int k = 0; k < equation->length[column]; k++) {
    const int row = equation->rows[column][k];

    if (row >= first && row < last) PetscCall(MatSetValue(A, row, column, cimag(f[row]) / IMAGINARY_STEP, INSERT_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *context)
{
  const Equation *equation = context;
  const int       n        = equation->problem->n;
  Number          y[MAX_UNKNOWNS], ydot[MAX_UNKNOWNS], f[MAX_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(Gather(equation, U, y));
  PetscCall(Gather(equation, Udot, ydot));
  for (int colour = 0; colour < equation->colours; colour++) {
    Number z[MAX_UNKNOWNS], zdot[MAX_UNKNOWNS];

    for (int j = 0; j < n; j++) {
      const Number step = equation->colour[j] == colour ? IMAGINARY_STEP * _Complex_I : 0;

      z[j]    = y[j] + step;
      zdot[j] = ydot[j] + shift * step;
    }
    Evaluate(equation, t, z, zdot, f);
    for (int j = 0; j < n; j++)
      if (equation->colour[j] == colour) PetscCall(SetColumn(equation, j, f, P));
  }
  PetscCall(Assemble(P));
  if (A != P) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetJacobian(TS ts, Equation *equation)
{
  MPI_Comm       comm               = PetscObjectComm((PetscObject)ts);
  const PetscInt n                  = equation->problem->n;
  const Number   zero[MAX_UNKNOWNS] = {0};
  Mat            A;

  PetscFunctionBeginUser;
  FindPattern(equation);
  /* Multipliers leave zeros on the diagonal, and of PETSc's own LUs only the dense one pivots */
  if (equation->setup->assisted && equation->problem->multipliers) PetscCall(MatCreateSeqDense(comm, n, n, NULL, &A));
  else PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, n, n, n, NULL, n, NULL, &A));
  for (int j = 0; j < n; j++) PetscCall(SetColumn(equation, j, zero, A));
  PetscCall(Assemble(A));
  PetscCall(TSSetIJacobian(ts, A, A, IJacobian, equation));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own tests take plain norms, which mean nothing where rows and unknowns differ by many powers of ten */
static PetscErrorCode TestUpdate(SNES snes, PetscInt iteration, PetscReal xnorm, PetscReal ynorm, PetscReal fnorm, SNESConvergedReason *reason, void *context)
{
  const Equation *equation = context;
  Number          y[MAX_UNKNOWNS], update[MAX_UNKNOWNS];
  Vec             U;

  PetscFunctionBeginUser;
  *reason = PetscIsInfOrNanReal(fnorm) ? SNES_DIVERGED_MAX_IT : SNES_CONVERGED_ITERATING;
  if (*reason || !iteration) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetSolution(snes, &U));
  PetscCall(Gather(equation, U, y));
  PetscCall(SNESGetSolutionUpdate(snes, &U));
  PetscCall(Gather(equation, U, update));
  for (int i = 0; i < equation->problem->n - equation->problem->multipliers; i++)
    if (cabs(update[i]) > 0.1 * equation->setup->tolerance * (1 + cabs(y[i]))) PetscFunctionReturn(PETSC_SUCCESS);
  *reason = SNES_CONVERGED_SNORM_RELATIVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IgnoreMultipliers(TS ts, const Equation *equation, Vec U)
{
  const Problem  *problem   = equation->problem;
  const PetscReal tolerance = equation->setup->tolerance;
  PetscScalar     each[MAX_UNKNOWNS];
  Vec             atol;

  PetscFunctionBeginUser;
  for (int i = 0; i < problem->n; i++) each[i] = i < problem->n - problem->multipliers ? tolerance : 1e100;
  PetscCall(VecDuplicate(U, &atol));
  PetscCall(VecFromArray(atol, each));
  PetscCall(TSSetTolerances(ts, tolerance, atol, tolerance, NULL));
  PetscCall(VecDestroy(&atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assist(TS ts, Equation *equation, Vec U)
{
  SNES           snes;
  SNESLineSearch search;
  KSP            ksp;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(IgnoreMultipliers(ts, equation, U));
  PetscCall(TSSetMaxSNESFailures(ts, CompatUnlimited));
  PetscCall(TSSetMaxStepRejections(ts, 100));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetTolerances(snes, PETSC_DEFAULT, PETSC_DEFAULT, 0, 10, PETSC_DEFAULT));
  PetscCall(SNESSetConvergenceTest(snes, TestUpdate, equation, NULL));
  PetscCall(SNESGetLineSearch(snes, &search));
  PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHBASIC));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetStepper(TS ts, Equation *equation, Vec U)
{
  const Setup *setup = equation->setup;

  PetscFunctionBeginUser;
  PetscCall(TSSetType(ts, setup->type));
  if (Is(setup->type, TSBDF)) {
    PetscCall(TSSetOptionsPrefix(ts, "control_"));
    PetscCall(TSBDFSetOrder(ts, 5));
  }
  if (setup->tolerance > 0) PetscCall(TSSetTolerances(ts, setup->tolerance, NULL, setup->tolerance, NULL));
  if (setup->assisted) PetscCall(Assist(ts, equation, U));
  PetscCall(TSSetMaxSteps(ts, setup->maxSteps ? setup->maxSteps : DEFAULT_MAX_STEPS));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvePieces(TS ts, Equation *equation, Vec U)
{
  const Problem    *problem = equation->problem;
  const PetscInt    fixed   = equation->setup->fixedSteps;
  TSConvergedReason reason  = TS_CONVERGED_TIME;
  double            from    = 0;

  PetscFunctionBeginUser;
  for (int piece = 0; piece <= problem->restarts && reason == TS_CONVERGED_TIME; piece++) {
    const double to = piece < problem->restarts ? problem->restartTime(piece) : problem->end;

    equation->within = (from + to) / 2;
    PetscCall(TSSetMaxTime(ts, to));
    PetscCall(TSSetTimeStep(ts, fixed ? (to - from) / (double)fixed : FIRST_STEP * (to - from)));
    if (piece) PetscCall(TSRestartStep(ts));
    PetscCall(TSSolve(ts, U));
    PetscCall(TSGetConvergedReason(ts, &reason));
    from = to;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *message, void *context)
{
  Result *result = context;

  if (type == PETSC_ERROR_INITIAL) (void)snprintf(result->failure, sizeof(result->failure), "%s(): %s", function, message);
  return code;
}

static PetscErrorCode Run(TS ts, Equation *equation, Vec U, Result *result)
{
  Number            y[MAX_UNKNOWNS];
  TSConvergedReason reason;
  PetscReal         time;
#if defined(PETSC_USE_DEBUG)
  PetscStack stack;
#endif

  PetscFunctionBeginUser;
#if defined(PETSC_USE_DEBUG)
  stack = petscstack;
#endif
  PetscCall(PetscPushErrorHandler(KeepMessage, result));
  result->raisedError = (PetscBool)(SolvePieces(ts, equation, U) != PETSC_SUCCESS);
#if defined(PETSC_USE_DEBUG)
  petscstack = stack; /* an error leaves its functions there */
#endif
  PetscCall(PetscPopErrorHandler());
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetStepNumber(ts, &result->steps));
  PetscCall(TSGetStepRejections(ts, &result->rejections));
  PetscCall(TSGetTime(ts, &time));
  PetscCall(Gather(equation, U, y));
  for (int i = 0; i < equation->problem->n; i++) result->y[i] = creal(y[i]);
  result->time     = time;
  result->finished = (PetscBool)(!result->raisedError && reason == TS_CONVERGED_TIME);
  if (!result->raisedError) (void)snprintf(result->failure, sizeof(result->failure), "%s", reason == TS_CONVERGED_ITS ? "too many steps" : TSConvergedReasons[reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Solve(const Problem *problem, const Setup *setup, Result *result)
{
  MPI_Comm       comm = setup->assisted ? PETSC_COMM_SELF : PETSC_COMM_WORLD;
  PetscScalar    start[MAX_UNKNOWNS];
  PetscLogDouble before, after;
  Equation      *equation;
  TS             ts;
  Vec            U;

  PetscFunctionBeginUser;
  *result = (Result){0};
  PetscCall(PetscTime(&before));
  if (setup->options) PetscCall(UseOptions(setup->options));
  PetscCall(PetscNew(&equation));
  equation->problem = problem;
  equation->setup   = setup;
  for (int i = 0; i < problem->n; i++) start[i] = problem->start[i];
  PetscCall(VecCreate(comm, &U));
  PetscCall(VecSetSizes(U, PETSC_DECIDE, problem->n));
  PetscCall(VecSetType(U, VECSTANDARD));
  PetscCall(VecFromArray(U, start));
  PetscCall(TSCreate(comm, &ts));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, equation));
  if (!setup->noJacobian) PetscCall(SetJacobian(ts, equation));
  PetscCall(SetStepper(ts, equation, U));
  PetscCall(Run(ts, equation, U, result));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&U));
  PetscCall(PetscFree(equation));
  if (setup->options) PetscCall(UseOptions(NULL));
  PetscCall(PetscTime(&after));
  if (IsFlagSet("-verbose"))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-8s %-7s tolerance %-7.2g %6d steps, %5d rejected, %7.3f s, at %g: %s\n", problem->name, setup->type, (double)setup->tolerance, (int)result->steps,
                          (int)result->rejections, after - before, result->time, result->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

Setup Control(PetscReal tolerance)
{
  return (Setup){.type = TSBDF, .tolerance = tolerance, .assisted = PETSC_TRUE};
}

Setup Candidate(PetscReal tolerance)
{
  static char type[32] = TSHIMEXP;

  PetscCallAbort(PETSC_COMM_SELF, PetscOptionsGetString(NULL, NULL, "-type", type, sizeof(type), NULL));
  return (Setup){.type = type, .tolerance = tolerance, .assisted = IsFlagSet("-assist")};
}

PetscBool ExpectFinished(const Result *result)
{
  Expect(result->finished, "stopped at t = %g after %d steps: %s", result->time, (int)result->steps, result->failure);
  return result->finished;
}

static double Difference(const Result *result, const double right[], int i)
{
  return result->finished && isfinite(result->y[i]) ? fabs(result->y[i] - right[i]) : INFINITY;
}

PetscReal StateError(const Problem *problem, const Result *result, const double right[])
{
  double error = 0;

  for (int i = 0; i < problem->n - problem->multipliers; i++)
    if (!isnan(right[i])) error = fmax(error, Difference(result, right, i) / ((problem->unit[i] > 0 ? problem->unit[i] : 1) + fabs(right[i])));
  return error;
}

PetscReal MultiplierError(const Problem *problem, const Result *result)
{
  double error = 0;

  for (int i = problem->n - problem->multipliers; i < problem->n; i++) error = fmax(error, Difference(result, problem->solution, i));
  return error;
}

PetscReal LargestMultiplier(const Problem *problem)
{
  double largest = 0;

  for (int i = problem->n - problem->multipliers; i < problem->n; i++) largest = fmax(largest, fabs(problem->solution[i]));
  return largest;
}
