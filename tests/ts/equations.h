/* Any F(t, u, u') = G(t, u) for up to MAX_NODES unknowns, judged by its right values and by the steps that PETSc's bdf takes */
#pragma once

#include "rows.h"

#define ALLOWED_TOLERANCES 30
/* A multiplier of index 2 is a derivative of the other unknowns, so its error is theirs divided by a step */
#define MULTIPLIER_FACTOR 10

typedef PetscScalar JacobianRow[MAX_NODES];

/* The arrays that the functions fill start as zeros */
typedef struct {
  const char *name;
  PetscInt    n, multipliers; /* those of index 2, which come last */
  PetscReal   end;
  void (*F)(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[]);
  void (*dF)(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[]);
  void (*G)(PetscReal t, const PetscScalar u[], PetscScalar g[]); /* optional */
  void (*dG)(PetscReal t, const PetscScalar u[], JacobianRow J[]);
  void (*transient)(const PetscScalar u[], PetscScalar c[]); /* optional; F then gets c' for u' */
  void (*exact)(PetscReal t, PetscScalar u[]);
  void (*start)(PetscScalar u[]); /* consistent values, where no exact solution is known */
} Equation;

typedef struct {
  const Equation *equation;
  PetscReal       rtol, atol;
  PetscBool       hasJacobian;
  PetscBool       isReference; /* on every rank by itself, and deaf to the command line */

  TS        ts;
  Vec       u;
  PetscInt  stepsSeen;
  PetscReal stepError, denseError; /* the largest so far, in tolerances */
} Run;

static inline PetscErrorCode RunIFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  PetscScalar u[MAX_NODES] = {0}, udot[MAX_NODES] = {0}, f[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  PetscCall(VecToArray(Udot, udot));
  ((Run *)ctx)->equation->F(t, u, udot, f);
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RunRHSFunction(TS ts, PetscReal t, Vec U, Vec G, void *ctx)
{
  PetscScalar u[MAX_NODES] = {0}, g[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  ((Run *)ctx)->equation->G(t, u, g);
  PetscCall(VecFromArray(G, g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RunTransient(TS ts, Vec U, Vec C, void *ctx)
{
  PetscScalar u[MAX_NODES] = {0}, c[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  ((Run *)ctx)->equation->transient(u, c);
  PetscCall(VecFromArray(C, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of F, or of G if there is no Udot. Zeros are stored too, so the pattern is full. */
static inline PetscErrorCode RunIJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  static JacobianRow J[MAX_NODES];
  const Equation    *equation     = ((Run *)ctx)->equation;
  PetscScalar        u[MAX_NODES] = {0}, udot[MAX_NODES] = {0};
  PetscInt           columns[MAX_NODES], first, last;

  PetscFunctionBeginUser;
  PetscCall(PetscArrayzero(J, equation->n));
  PetscCall(VecToArray(U, u));
  if (Udot) PetscCall(VecToArray(Udot, udot));
  if (Udot) equation->dF(t, u, udot, shift, J);
  else equation->dG(t, u, J);
  for (PetscInt j = 0; j < equation->n; j++) columns[j] = j;
  PetscCall(MatGetOwnershipRange(B, &first, &last));
  for (PetscInt i = first; i < last; i++) PetscCall(MatSetValues(B, 1, &i, equation->n, columns, J[i], INSERT_VALUES));
  PetscCall(Assemble(B));
  if (A != B) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RunRHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return RunIJacobian(ts, t, u, NULL, 0, A, B, ctx);
}

static inline PetscErrorCode RunSetJacobians(Run *run)
{
  const PetscInt n = run->equation->n;

  PetscFunctionBeginUser;
  for (PetscInt side = 0; side < (run->equation->G ? 2 : 1); side++) {
    Mat J;

    PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)run->ts), PETSC_DECIDE, PETSC_DECIDE, n, n, n, NULL, n, NULL, &J));
    if (side == 0) PetscCall(TSSetIJacobian(run->ts, J, J, RunIJacobian, run));
    else PetscCall(TSSetRHSJacobian(run->ts, J, J, RunRHSJacobian, run));
    PetscCall(MatDestroy(&J));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From consistent values, with scalar tolerances */
static inline PetscErrorCode RunCreate(Run *run, TSType type)
{
  const Equation *equation     = run->equation;
  MPI_Comm        comm         = run->isReference ? PETSC_COMM_SELF : PETSC_COMM_WORLD;
  PetscScalar     u[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  if (equation->exact) equation->exact(0, u);
  else if (equation->start) equation->start(u);
  PetscCall(VecCreate(comm, &run->u));
  PetscCall(VecSetSizes(run->u, PETSC_DECIDE, equation->n));
  PetscCall(VecSetType(run->u, VECSTANDARD));
  PetscCall(VecFromArray(run->u, u));
  PetscCall(TSCreate(comm, &run->ts));
  if (run->isReference) PetscCall(TSSetOptionsPrefix(run->ts, "reference_"));
  PetscCall(TSSetType(run->ts, type));
  PetscCall(TSSetApplicationContext(run->ts, run));
  PetscCall(TSSetSolution(run->ts, run->u));
  PetscCall(TSSetIFunction(run->ts, NULL, RunIFunction, run));
  if (equation->G) PetscCall(TSSetRHSFunction(run->ts, NULL, RunRHSFunction, run));
  if (equation->transient) PetscCall(TSSetTransientVariable(run->ts, RunTransient, run));
  if (run->hasJacobian) PetscCall(RunSetJacobians(run));
  PetscCall(TSSetErrorIfStepFails(run->ts, PETSC_FALSE));
  PetscCall(SetStepping(run->ts, 1e-3 * equation->end, run->rtol, equation->end));
  PetscCall(TSSetTolerances(run->ts, run->atol, NULL, run->rtol, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RunDestroy(Run *run)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&run->ts));
  PetscCall(VecDestroy(&run->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run that stops is a failure of the test, which goes on to its next case */
static inline PetscErrorCode RunSolve(Run *run, PetscBool *finished)
{
  TSConvergedReason reason;
  PetscReal         t;

  PetscFunctionBeginUser;
  PetscCall(TSSolve(run->ts, run->u));
  PetscCall(TSGetConvergedReason(run->ts, &reason));
  PetscCall(TSGetTime(run->ts, &t));
  *finished = (PetscBool)(reason == TS_CONVERGED_TIME);
  Expect(*finished, "%s%s at t = %g", run->isReference ? "bdf has " : "", TSConvergedReasons[reason], (double)t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's bdf of order 5, with all the help that it needs: consistent values, direct solves, and no error test of the multipliers */
static inline PetscErrorCode RunBDF(const Equation *equation, PetscReal rtol, PetscReal atol, PetscScalar u[], PetscInt *steps)
{
  Run         run = {.equation = equation, .rtol = rtol, .atol = atol, .hasJacobian = PETSC_TRUE, .isReference = PETSC_TRUE};
  PetscScalar atols[MAX_NODES];
  PetscBool   finished = PETSC_FALSE;
  Vec         vatol;
  SNES        snes;
  KSP         ksp;
  PC          pc;

  PetscFunctionBeginUser;
  PetscCall(RunCreate(&run, TSBDF));
  PetscCall(TSBDFSetOrder(run.ts, 5));
  PetscCall(TSSetMaxSNESFailures(run.ts, CompatUnlimited));
  PetscCall(TSSetMaxStepRejections(run.ts, 100));
  PetscCall(TSGetSNES(run.ts, &snes));
  PetscCall(SNESSetTolerances(snes, 1e-50, 1e-10, 1e-12, 50, 10000));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(PCFactorSetMatOrderingType(pc, MATORDERINGNATURAL));
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  for (PetscInt i = 0; i < equation->n; i++) atols[i] = i < equation->n - equation->multipliers ? atol : 1e30;
  PetscCall(VecDuplicate(run.u, &vatol));
  PetscCall(VecFromArray(vatol, atols));
  PetscCall(TSSetTolerances(run.ts, atol, vatol, rtol, NULL));
  PetscCall(RunSolve(&run, &finished));
  if (u) PetscCall(VecToArray(run.u, u));
  if (steps) PetscCall(TSGetStepNumber(run.ts, steps));
  PetscCall(VecDestroy(&vatol));
  PetscCall(RunDestroy(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the end; without an exact solution, by bdf to about 1e-8 */
static inline PetscErrorCode RightValues(const Equation *equation, PetscScalar u[])
{
  PetscFunctionBeginUser;
  if (equation->exact) equation->exact(equation->end, u);
  else PetscCall(RunBDF(equation, 1e-10, 1e-10, u, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest error of the unknowns from `first` to before `last`, in tolerances; a NaN is infinitely far */
static inline PetscReal RunError(const Run *run, Vec U, const PetscScalar right[], PetscInt first, PetscInt last)
{
  PetscScalar u[MAX_NODES] = {0};
  PetscReal   largest      = 0;

  PetscCallAbort(PETSC_COMM_SELF, VecToArray(U, u));
  for (PetscInt i = first; i < last; i++) {
    const PetscReal error = PetscAbsScalar(u[i] - right[i]) / (run->atol + run->rtol * PetscAbsScalar(right[i]));

    largest = PetscIsInfOrNanReal(error) ? PETSC_INFINITY : PetscMax(largest, error);
  }
  return largest;
}

static inline void RunRecordError(const Run *run, PetscReal t, Vec u, PetscReal *largest)
{
  PetscScalar right[MAX_NODES] = {0};
  PetscReal   error;

  run->equation->exact(t, right);
  error    = RunError(run, u, right, 0, run->equation->n - run->equation->multipliers);
  *largest = PetscMax(*largest, error);
}

/* Compares the end of a step, and dense output inside it, with the exact solution. Events act only after this. */
static inline PetscErrorCode RunWatchStep(TS ts)
{
  Run              *run;
  TSConvergedReason reason;
  PetscInt          steps;
  PetscReal         before, t;
  Vec               inside;

  PetscFunctionBeginUser;
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetApplicationContext(ts, &run));
  PetscCall(TSGetStepNumber(ts, &steps));
  const PetscBool undone = (PetscBool)(reason < 0 || steps <= run->stepsSeen); /* failed, or rolled back for an event */

  run->stepsSeen = steps;
  if (undone) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetPrevTime(ts, &before));
  PetscCall(TSGetTime(ts, &t));
  RunRecordError(run, t, run->u, &run->stepError);
  t = 0.6 * before + 0.4 * t;
  PetscCall(VecDuplicate(run->u, &inside));
  PetscCall(TSInterpolate(ts, t, inside));
  RunRecordError(run, t, inside, &run->denseError);
  PetscCall(VecDestroy(&inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Half as many again as bdf's, and some for each start from the lowest order */
static inline PetscErrorCode RunStepLimit(const Run *run, PetscInt starts, PetscInt *limit)
{
  PetscFunctionBeginUser;
  PetscCall(RunBDF(run->equation, run->rtol, run->atol, NULL, limit));
  *limit += *limit / 2 + 20 * starts;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves, and expects the right values at the end; also on the way, if the exact solution is known */
static inline PetscErrorCode RunCheck(Run *run, const PetscScalar right[], PetscInt stepLimit)
{
  const Equation *equation        = run->equation;
  const PetscInt  firstMultiplier = equation->n - equation->multipliers;
  PetscInt        steps;
  PetscBool       finished = PETSC_FALSE;

  PetscFunctionBeginUser;
  if (equation->exact) PetscCall(TSSetPostEvaluate(run->ts, RunWatchStep));
  PetscCall(TSSetMaxSteps(run->ts, 10 * stepLimit));
  PetscCall(RunSolve(run, &finished));
  if (!finished) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetStepNumber(run->ts, &steps));
  ExpectBelow(steps, stepLimit, "the number of steps");
  ExpectBelow(RunError(run, run->u, right, 0, firstMultiplier), ALLOWED_TOLERANCES, "the final error in tolerances");
  if (equation->multipliers) ExpectBelow(RunError(run, run->u, right, firstMultiplier, equation->n), MULTIPLIER_FACTOR * ALLOWED_TOLERANCES, "the multipliers' final error in tolerances");
  if (equation->exact) ExpectBelow(run->stepError, ALLOWED_TOLERANCES, "the largest error of a step in tolerances");
  if (equation->exact) ExpectBelow(run->denseError, ALLOWED_TOLERANCES, "the largest error of dense output in tolerances");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void RunDescribe(const Run *run, const char circumstance[])
{
  Describe("%s%s, rtol %g, atol %g, %s", run->equation->name, circumstance, (double)run->rtol, (double)run->atol, run->hasJacobian ? "Jacobian given" : "no Jacobian");
}

/* himexp from consistent values, with and without Jacobians */
static inline PetscErrorCode CheckEquation(const Equation *equation, const PetscScalar right[], PetscReal rtol, PetscReal atol)
{
  PetscInt stepLimit = 0;

  PetscFunctionBeginUser;
  for (PetscInt differenced = 0; differenced < 2; differenced++) {
    Run run = {.equation = equation, .rtol = rtol, .atol = atol, .hasJacobian = (PetscBool)!differenced};

    RunDescribe(&run, "");
    if (!stepLimit) PetscCall(RunStepLimit(&run, 1, &stepLimit));
    PetscCall(RunCreate(&run, TSHIMEXP));
    PetscCall(RunCheck(&run, right, stepLimit));
    PetscCall(RunDestroy(&run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
