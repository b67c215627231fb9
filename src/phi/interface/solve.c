/* The public solves: checks, and the reduction of any request to PhiProblems */
#include "phi/phiimpl.h"

/* Squares of norms outside [1 / SAFE_NORM, SAFE_NORM] may overflow or vanish */
#define SAFE_NORM PetscPowReal(PETSC_MAX_REAL, (PetscReal)0.25)
/* Its reciprocal must be finite, with room for rounding */
#define SMALLEST_SCALE (4 / PETSC_MAX_REAL)

/* The ranges are known everywhere, so all ranks raise the error together */
static PetscErrorCode CheckLayout(PhiSolver phi, Vec v, const char role[])
{
  PetscLayout rows, entries;
  PetscBool   same;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(v, VEC_CLASSID, 0);
  PetscCheckSameComm(phi, 1, v, 0);
  PetscCall(MatGetLayouts(phi->term[0], &rows, NULL));
  PetscCall(VecGetLayout(v, &entries));
  PetscCall(PetscLayoutCompare(rows, entries, &same));
  PetscCheck(same, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ,
             "The %s vector of size %" PetscInt_FMT " does not match the operator of size %" PetscInt_FMT ", or its parallel layout: create it with MatCreateVecs()", role, entries->N, rows->N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRequest(PhiSolver phi, PetscInt nt, const PetscReal t[], PetscInt p, const Vec b[], const Vec x[])
{
  MPI_Comm comm = PetscObjectComm((PetscObject)phi);

  PetscFunctionBegin;
  PetscCheck(phi->nterms, comm, PETSC_ERR_ARG_WRONGSTATE, "There is no operator: call PhiSolverSetOperator() first");
  PetscCheck(p >= 0 && p <= PHISOLVER_MAX_INDEX, comm, PETSC_ERR_ARG_OUTOFRANGE, "The index p is %" PetscInt_FMT ", but must be from 0 to %d", p, PHISOLVER_MAX_INDEX);
  PetscCheck(nt > 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "The number of times is %" PetscInt_FMT ", but must be positive", nt);
  PetscCheck(t && b && x, comm, PETSC_ERR_ARG_NULL, "The arrays of times, inputs and outputs must not be NULL");
  for (PetscInt k = 0; k <= p; k++) {
    if (b[k]) PetscCall(CheckLayout(phi, b[k], "input"));
  }
  for (PetscInt i = 0; i < nt; i++) {
    PetscCheck(!PetscIsInfOrNanReal(t[i]), comm, PETSC_ERR_FP, "The time is NaN or Inf, but must be finite");
    PetscValidLogicalCollectiveReal(phi, t[i], 2);
    PetscCheck(x[i], comm, PETSC_ERR_ARG_NULL, "An output vector is NULL");
    PetscCall(CheckLayout(phi, x[i], "output"));
    for (PetscInt k = 0; k <= p; k++) PetscCheck(x[i] != b[k], comm, PETSC_ERR_ARG_IDN, "An output vector is also an input: use another vector");
    for (PetscInt j = 0; j < i; j++) PetscCheck(x[i] != x[j], comm, PETSC_ERR_ARG_IDN, "Two times share an output vector: give each its own");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the present values of A and M. The model is any vector of their layout. Several legal changes raise no state. */
static PetscErrorCode SetUpOperator(PhiSolver phi, Vec model, PetscBool trustsStates)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_SetUp, phi, 0, 0, 0));
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscBool assembled;

    PetscCall(MatAssembled(phi->term[i], &assembled));
    PetscCheck(assembled, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONGSTATE, "The operator is not assembled: call MatAssemblyBegin() and MatAssemblyEnd()");
  }
  if (!phi->model) PetscCall(VecDuplicateAligned(model, &phi->model));
  PetscCall(VecGetSize(model, &phi->size));
  if (!trustsStates) phi->op.stale = phi->mass.op.stale = PETSC_TRUE;
  PetscCall(FusedSetUp(&phi->op, phi->nterms, phi->term, phi->model, phi->fastLayout));
  PetscCall(PhiMassSetUp(phi));
  phi->version = phi->op.version + phi->mass.op.version;
  PetscCall(PetscLogEventEnd(PHI_SetUp, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the inputs, and returns the largest norm, or NaN */
static PetscErrorCode MeasureInputs(PhiSolver phi, PhiProblem *problem, PetscReal *largest)
{
  PetscScalar       squares[PHISOLVER_MAX_INDEX + 1] = {0}, results[SWEEP_DOTS];
  const PetscScalar one                              = 1;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (!problem->b[k]) continue;
    PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &problem->b[k], .weight = phi->weight}, results));
    squares[k] = results[SWEEP_NORM];
  }
  PetscCall(PhiReduce(phi, problem->p + 1, squares));
  *largest = 0;
  for (PetscInt k = 0; k <= problem->p; k++) {
    problem->bnorm[k] = PetscSqrtReal(PetscRealPart(squares[k]));
    if (!PetscIsNanReal(*largest) && !(problem->bnorm[k] <= *largest)) *largest = problem->bnorm[k];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces inputs of an extreme size by copies divided by *scale, and drops the zero ones */
static PetscErrorCode PrepareInputs(PhiSolver phi, PhiProblem *problem, Vec copies[], PetscReal *scale)
{
  PetscReal largest;

  PetscFunctionBegin;
  *scale = 1;
  PetscCall(MeasureInputs(phi, problem, &largest));
  if (largest > SAFE_NORM || largest < 1 / SAFE_NORM) {
    PetscReal size = 0, norm;

    for (PetscInt k = 0; k <= problem->p; k++) {
      if (!problem->b[k]) continue;
      PetscCall(VecAXPBY(phi->model, 1, 0, problem->b[k]));
      if (phi->weight) PetscCall(VecPointwiseMult(phi->model, phi->model, phi->weight));
      PetscCall(VecNorm(phi->model, NORM_INFINITY, &norm));
      size = PetscMax(size, norm);
    }
    if (size > 0 && size <= PETSC_MAX_REAL) *scale = PetscMax(size, SMALLEST_SCALE);
    for (PetscInt k = 0; k <= problem->p && *scale != 1; k++) {
      if (!problem->b[k]) continue;
      PetscCall(VecDuplicateAligned(problem->b[k], &copies[k]));
      PetscCall(VecAXPBY(copies[k], 1 / *scale, 0, problem->b[k]));
      problem->b[k] = copies[k];
    }
    PetscCall(MeasureInputs(phi, problem, &largest));
  }
  if (PetscIsInfOrNanReal(largest)) phi->reason = PHI_DIVERGED_NANORINF;
  for (PetscInt k = 0; k <= problem->p; k++) {
    if (problem->bnorm[k] == 0) problem->b[k] = NULL;
  }
  while (problem->p > 0 && !problem->b[problem->p]) problem->p--;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for the times of one sign */
static PetscErrorCode SolveDirection(PhiSolver phi, PhiProblem *problem, PetscReal sign, PetscInt nt, const PetscReal t[], const Vec x[])
{
  PetscReal *times;
  Vec       *outputs;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(nt, &times, nt, &outputs));
  problem->nt = 0;
  for (PetscInt i = 0; i < nt; i++) {
    PetscInt place = problem->nt;

    if (sign * t[i] <= 0) continue;
    for (; place > 0 && sign * times[place - 1] > sign * t[i]; place--) {
      times[place]   = times[place - 1];
      outputs[place] = outputs[place - 1];
    }
    times[place]   = t[i];
    outputs[place] = x[i];
    problem->nt++;
  }
  problem->t                 = times;
  problem->x                 = outputs;
  const PetscErrorCode error = problem->nt ? PhiMethodSolve(phi, &phi->method, problem) : PETSC_SUCCESS;

  PetscCall(PetscFree2(times, outputs));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(PhiSolver phi, PhiProblem *problem, PetscInt nt, const PetscReal t[], const Vec x[], PetscReal scale)
{
  const PetscBool zero = (PetscBool)(!problem->p && !problem->b[0]);
  const PetscReal atol = phi->atol;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < nt; i++) {
    if (t[i] == 0 && problem->b[0]) PetscCall(VecCopy(problem->b[0], x[i]));
    else if (t[i] == 0 || zero) PetscCall(VecZeroEntries(x[i]));
  }
  phi->reason = PHI_CONVERGED_DIRECT;
  phi->atol /= scale;
  if (phi->lastingAtol < PETSC_MAX_REAL) phi->lastingAtol /= scale;
  for (int sign = 1; sign >= -1 && !zero && !PhiFailed(phi); sign -= 2) PetscCall(SolveDirection(phi, problem, sign, nt, t, x));
  phi->atol = atol;
  for (PetscInt i = 0; i < nt && scale != 1; i++) PetscCall(VecScale(x[i], scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckApplicable(PhiSolver phi)
{
  const char *obstacle;

  PetscFunctionBegin;
  PetscCall(PhiMethodCheck(phi, &phi->method, &obstacle));
  PetscCheck(!obstacle, PetscObjectComm((PetscObject)phi), PETSC_ERR_SUP, "PhiSolver type %s cannot be used: %s", phi->method.name, obstacle);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool OperatorIsFinite(PhiSolver phi)
{
  for (PetscInt i = 0; i < phi->nterms; i++) {
    if (phi->op.isFast[i] && phi->op.fast[i].norm == PETSC_MAX_REAL) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

static PetscErrorCode Conclude(PhiSolver phi, PetscInt nt, const Vec x[], PetscInt64 reductionsBefore)
{
  MPI_Comm    comm   = PetscObjectComm((PetscObject)phi);
  const char *reason = PhiSolverConvergedReasons[phi->reason];

  PetscFunctionBegin;
  phi->last[PHI_COUNT_SOLVES]     = 1;
  phi->last[PHI_COUNT_REDUCTIONS] = phi->op.reductions - reductionsBefore;
  phi->last[PHI_COUNT_VECTORS]    = phi->basis.n + phi->scratch.n + phi->scales.n + phi->otherVectors;
  for (PetscInt c = 0; c < PHI_NCOUNTERS; c++) phi->total[c] = c < PHI_COUNT_BASIS ? phi->total[c] + phi->last[c] : PetscMax(phi->total[c], phi->last[c]);
  if (phi->printReason) PetscCall(PetscPrintf(comm, "  Phi solve with %s ended with %s after %" PetscInt64_FMT " products\n", phi->lastType, reason, phi->last[PHI_COUNT_PRODUCTS]));
  if (phi->printView) PetscCall(PetscObjectViewFromOptions((PetscObject)phi, NULL, "-phi_view"));
  if (!PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  /* As after a failed KSPSolve(), so that a caller who asks for no reason cannot go on with a plausible answer */
  for (PetscInt i = 0; i < nt; i++) PetscCall(VecSet(x[i], (PetscReal)INFINITY));
  PetscCheck(!phi->errorIfNotConverged, comm, PETSC_ERR_NOT_CONVERGED, "PhiSolver failed with %s: check the input, raise -phi_max_products or -phi_max_basis, or try another -phi_type", reason);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeWeights(PhiSolver phi, const PhiRequest *request)
{
  const PetscBool requested = (PetscBool)(request && !phi->userTolerances);
  PhiRange        range;

  PetscFunctionBegin;
  phi->weight      = requested ? request->weight : phi->userWeight;
  phi->lastingAtol = requested ? request->lastingAtol : PETSC_MAX_REAL;
  phi->weightRange = requested ? (PhiRange){.smallest = request->lightest, .largest = request->heaviest} : (PhiRange){0, 0};
  if (requested || !phi->weight) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckLayout(phi, phi->weight, "weight"));
  PetscCall(PhiGetWeightRange(phi, &range));
  PetscCheck(range.smallest > 0 && range.largest < PETSC_MAX_REAL, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE,
             "The error weights range from %g to %g, but must be positive and finite", (double)range.smallest, (double)range.largest);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the weights and the present operators. The model is any vector of their layout. */
PetscErrorCode PhiBeginRequest(PhiSolver phi, const PhiRequest *request, Vec model)
{
  PetscBool known = (PetscBool)(request && request->version > 0 && request->version == phi->request.version && !phi->op.stale && phi->op.nterms == phi->nterms);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < phi->nterms; i++) known = (PetscBool)(known && phi->op.term[i] == phi->term[i]);
  phi->request = request ? *request : (PhiRequest){0};
  PetscCall(TakeWeights(phi, request));
  if (!known) PetscCall(SetUpOperator(phi, model, (PetscBool)(request != NULL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every solve. The request is NULL unless an integrator asks. */
PetscErrorCode PhiSolve(PhiSolver phi, const PhiRequest *request, PetscInt nt, const PetscReal t[], PetscReal unit, PetscInt p, const Vec b[], const Vec x[])
{
  PhiProblem problem                         = {.p = p, .unit = unit};
  Vec        copies[PHISOLVER_MAX_INDEX + 1] = {NULL};
  PetscReal  scale;
  PetscInt64 reductions;
  PetscBool  finite;

  PetscFunctionBegin;
  PetscCall(CheckRequest(phi, nt, t, p, b, x));
  PetscCall(PhiBeginRequest(phi, request, x[0]));
  const PetscReal passes = phi->op.passes;

  if (OperatorIsFinite(phi)) PetscCall(CheckApplicable(phi));
  PetscCall(PetscLogEventBegin(PHI_Solve, phi, 0, 0, 0));
  PetscCall(PetscArrayzero(phi->last, PHI_NCOUNTERS));
  PetscCall(PetscArraycpy(problem.b, b, p + 1));
  reductions     = phi->op.reductions;
  phi->reason    = PHI_CONVERGED_ITERATING;
  phi->budget    = request && request->budget > 0 ? passes + request->budget : PETSC_MAX_REAL;
  phi->overflows = phi->resolvedSlope = PETSC_FALSE;
  phi->solving                        = PETSC_TRUE;
  phi->resultNorm                     = -1;
  PetscCall(PrepareInputs(phi, &problem, copies, &scale));
  finite = (PetscBool)(!PhiFailed(phi) && OperatorIsFinite(phi));
  if (finite) PetscCall(Evaluate(phi, &problem, nt, t, x, scale));
  else phi->reason = PHI_DIVERGED_NANORINF;
  phi->resultNorm *= scale;
  phi->solving = PETSC_FALSE;
  phi->work    = phi->op.passes - passes;
  for (PetscInt k = 0; k <= p; k++) PetscCall(VecDestroy(&copies[k]));
  PetscCall(PetscLogEventEnd(PHI_Solve, phi, 0, 0, 0));
  PetscCheck(finite || request, PetscObjectComm((PetscObject)phi), PETSC_ERR_FP, "%s holds a NaN or Inf: check how it was computed", OperatorIsFinite(phi) ? "An input vector" : "The operator");
  PetscCall(Conclude(phi, nt, x, reductions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSolveTimes - Evaluates x_i = sum_k t_i^k phi_k(t_i A) b_k at several times

  Collective

  Input Parameters:
+ phi - the solver
. nt  - the number of times
. t   - the times, of any sign and in any order
. p   - the largest index, at most `PHISOLVER_MAX_INDEX`
- b   - the p + 1 vectors b_0, .., b_p; `NULL` stands for zero

  Output Parameter:
. x - a vector for each time, none of them an input

  Level: beginner

  Note:
  A NaN or Inf in the input is an error. After any other failure the reason is negative and the outputs hold Inf.

.seealso: `PhiSolver`, `PhiSolverSolve()`, `PhiSolverGetConvergedReason()`
@*/
PetscErrorCode PhiSolverSolveTimes(PhiSolver phi, PetscInt nt, const PetscReal t[], PetscInt p, const Vec b[], const Vec x[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveInt(phi, nt, 2);
  PetscValidLogicalCollectiveInt(phi, p, 4);
  PetscCall(PhiSolve(phi, NULL, nt, t, 1, p, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSolve - Evaluates x = sum_k t^k phi_k(tA) b_k

  Collective

  Input Parameters:
+ phi - the solver
. t   - the time
. p   - the largest index, at most `PHISOLVER_MAX_INDEX`
- b   - the p + 1 vectors b_0, .., b_p; `NULL` stands for zero

  Output Parameter:
. x - the result, which must not be an input

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSolveTimes()`, `PhiSolverApply()`, `PhiSolverGetConvergedReason()`
@*/
PetscErrorCode PhiSolverSolve(PhiSolver phi, PetscReal t, PetscInt p, const Vec b[], Vec x)
{
  PetscFunctionBegin;
  PetscCall(PhiSolverSolveTimes(phi, 1, &t, p, b, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverApply - Evaluates x = phi_k(tA) v, without the factor t^k

  Collective

  Input Parameters:
+ phi - the solver
. k   - the index; 0 gives the exponential
. t   - the time
- v   - the vector

  Output Parameter:
. x - the result, which must not be v

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSolve()`
@*/
PetscErrorCode PhiSolverApply(PhiSolver phi, PetscInt k, PetscReal t, Vec v, Vec x)
{
  Vec       b[PHISOLVER_MAX_INDEX + 1] = {NULL};
  PetscReal factorial                  = 1;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveInt(phi, k, 2);
  PetscValidHeaderSpecific(v, VEC_CLASSID, 4);
  PetscCheck(k >= 0 && k <= PHISOLVER_MAX_INDEX, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE, "The index k is %" PetscInt_FMT ", but must be from 0 to %d", k, PHISOLVER_MAX_INDEX);
  PetscCheck(t != 0 || k == 0 || !phi->mass.M, PetscObjectComm((PetscObject)phi), PETSC_ERR_SUP, "At t = 0 this is a solve with the mass matrix: use a KSP");
  b[t == 0 ? 0 : k] = v;
  PetscCall(PhiSolve(phi, NULL, 1, &t, t, k, b, &x));
  for (PetscInt j = 2; j <= k && t == 0; j++) factorial *= (PetscReal)j;
  if (factorial > 1) PetscCall(VecScale(x, 1 / factorial));
  PetscFunctionReturn(PETSC_SUCCESS);
}
