/*
  The shift-and-invert Arnoldi method (rational/arnoldi.c) on a sparse LU factorisation of M - shift A. Its cost does not grow with |A|.

  The factors hold M only to the rounding of shift A, which for a very stiff A spoils the slow modes and the linear invariants.
  So the solves are refined, with residuals in twice the precision, for as long as that error could be seen in the result.
*/
#include "algebra/factorization.h"
#include "kernels/matrix.h"
#include "phi/rational/arnoldi.h"

/* Of the length. Van den Eshof and Hochbruck find it about the best for 6 to 10 digits, and the optimum is flat. */
#define BEST_SHIFT 0.1
/* Factors are kept while their shift is within this ratio of the best */
#define SHIFT_RANGE 2.5
/* The relative error of a solve that adds no more to the result than the projected problem does */
#define REFINED (BEST_SHIFT * PENCIL_ROUNDING)
/* Refinement that gains less than this factor has reached the rounding of the solution, or cannot converge */
#define LEAST_GAIN   2
#define USUAL_SOLVES 12

enum {
  POOL_RIGHT_SIDE,
  POOL_ROW_WEIGHT,
  POOL_CORRECTION,
  POOL_ARNOLDI
};

typedef struct {
  Factorization lu;
  PetscInt64    version; /* of the operator that was analysed */
  PetscInt64    factorizations, substeps;
  PetscReal     solveError; /* relative, without refinement: the largest seen in this substep */
} Direct;

/* The limit on products applies to the solves, which take their place */
static void CountSolve(PhiSolver phi, PetscReal passes)
{
  phi->op.passes += passes;
  if (++phi->last[PHI_COUNT_PRECONDITIONERS] > phi->maxProducts || PhiIsOverLimit(phi)) phi->reason = PHI_DIVERGED_ITS;
}

static PetscErrorCode Refine(PhiSolver phi, Direct *d, const ShiftedSolve *solve, PetscReal *change, PetscReal *norm)
{
  Vec correction;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_CORRECTION, &correction));
  PetscCall(FactorizationCorrect(&d->lu, solve->r, solve->x, correction));
  CountSolve(phi, d->lu.cost.solve + d->lu.cost.multiply);
  PetscCall(PhiNorm(phi, correction, change));
  PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, 1}, (Vec[]){solve->x, correction}, solve->x, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first solve is always refined, which measures the error of the others. Their vectors have norm 1. */
static PetscErrorCode SolveShifted(PhiSolver phi, void *ctx, ShiftedSolve *solve)
{
  Direct   *d    = (Direct *)ctx;
  PetscReal norm = 1, previous = PETSC_MAX_REAL, change;

  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&d->lu, solve->r, solve->x));
  CountSolve(phi, d->lu.cost.solve);
  if (solve->first) d->solveError = 0;
  solve->error = solve->first ? PETSC_MAX_REAL : d->solveError;
  while (solve->error > PetscMin(REFINED * norm / solve->influence, PetscMax(solve->atol, REFINED * norm)) && !PhiFailed(phi)) {
    PetscCall(Refine(phi, d, solve, &change, &norm));
    if (previous == PETSC_MAX_REAL && norm > 0) d->solveError = PetscMax(d->solveError, change / norm);
    const PetscBool stalls = (PetscBool) !(LEAST_GAIN * change <= previous);

    solve->error = stalls ? change : change * PetscMin(1, PetscMax(d->solveError, change / previous));
    previous     = change;
    if (stalls) break;
  }
  solve->solved = (PetscBool)(solve->error <= PetscMax(solve->atol, PetscMax(solve->rtol, PENCIL_ROUNDING) * norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool ShiftSuits(const Direct *d, PetscReal length)
{
  const PetscReal ratio = d->lu.gamma / (BEST_SHIFT * length);

  return (PetscBool)(d->lu.factored && ratio < SHIFT_RANGE && ratio > 1 / SHIFT_RANGE);
}

/* A power of two, so that shift A is not rounded */
static PetscReal ChooseShift(PetscReal length)
{
  return PetscSignReal(length) * PetscPowRealInt(2, (PetscInt)PetscFloorReal(PetscLog2Real(BEST_SHIFT * PetscAbsReal(length)) + 0.5));
}

static PetscErrorCode Factor(PhiSolver phi, Direct *d, PetscReal length, PetscBool *ok)
{
  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (d->version != phi->version || d->lu.obstacle || !d->lu.ordered) {
    const PetscBool wasOrdered = d->lu.ordered;

    PetscCall(FactorizationAnalyze(&d->lu, phi->mass.M, phi->nterms, phi->term, PetscMin(phi->budget - phi->op.passes, PhiMostFactorWork(phi, d)), ok));
    FusedCount(&phi->op, PhiAnalysisCost(phi, (PetscBool)(wasOrdered || !d->lu.ordered)), 1, 0);
    if (!wasOrdered) phi->setUpWork += PhiAnalysisCost(phi, (PetscBool)!d->lu.ordered);
    d->version = phi->version;
  }
  if (!*ok) phi->reason = PHI_DIVERGED_ITS;
  if (!*ok || ShiftSuits(d, length)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FactorizationFactor(&d->lu, ChooseShift(length), phi->weight, ok));
  phi->op.passes += d->lu.cost.factor;
  phi->setUpWork += d->lu.cost.factor;
  d->factorizations++;
  if (d->lu.notFinite) phi->reason = PHI_DIVERGED_NANORINF;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Backwards in time the stiff modes grow, and those beyond the pole would look as if they had decayed. So |shift A| must be below |M|. */
static PetscErrorCode PoleIsOutside(PhiSolver phi, const ShiftedSolver *solver, PetscBool *outside)
{
  Vec       size = phi->mass.M ? phi->model : solver->r, ratio = solver->r;
  PetscReal largest;

  PetscFunctionBegin;
  PetscCall(VecSet(size, 1));
  if (phi->weight) PetscCall(VecPointwiseDivide(size, size, phi->weight));
  if (phi->mass.M) PetscCall(MatMultMagnitude(phi->mass.M, size, ratio));
  PetscCall(VecPointwiseMult(ratio, ratio, solver->rowWeight));
  /* 1 + |shift A| / |M| in each row, and 0 in a constraint */
  PetscCall(VecReciprocal(ratio));
  PetscCall(VecNorm(ratio, NORM_INFINITY, &largest));
  *outside = (PetscBool)(largest < 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Direct(PhiSolver phi, void *data, PhiSubstep *step)
{
  Direct       *d      = (Direct *)data;
  ShiftedSolver solver = {.firstFree = POOL_ARNOLDI, .ctx = d, .solve = SolveShifted};
  PetscBool     ok;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Precondition, phi, 0, 0, 0));
  PetscCall(Factor(phi, d, step->length, &ok));
  PetscCall(PetscLogEventEnd(PHI_Precondition, phi, 0, 0, 0));
  /* A shift on an eigenvalue, or one so large that M is lost, is mended by a shorter substep */
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  d->substeps++;
  solver.shift = d->lu.gamma;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &solver.r));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ROW_WEIGHT, &solver.rowWeight));
  PetscCall(FactorizationGetRowWeights(&d->lu, solver.rowWeight));
  if (step->length < 0) PetscCall(PoleIsOutside(phi, &solver, &ok));
  if (ok) PetscCall(ArnoldiSubstep(phi, &solver, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Direct(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  PetscCall(FactorizationFindObstacle(phi->mass.M, phi->mass.singular, phi->nterms, phi->term, obstacle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before an analysis, a solve is known to cost no less than a product */
static PetscErrorCode LeastWork_Direct(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  const Direct   *d     = (const Direct *)data;
  const PetscReal solve = PetscMax(d->lu.cost.solve, phi->op.cost);

  PetscFunctionBegin;
  *work = d->lu.cost.factor > PhiMostFactorWork(phi, d) ? PETSC_MAX_REAL : USUAL_SOLVES * (ArnoldiStepWork(phi) + solve);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Factors are expected to serve as long as they have so far */
static PetscErrorCode SetUpWork_Direct(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  const Direct *d = (const Direct *)data;

  PetscFunctionBegin;
  *work = d->lu.cost.factor * (PetscReal)(d->factorizations + 1) / (PetscReal)(d->substeps + 1);
  if (!d->lu.ordered) *work += PhiAnalysisCost(phi, PETSC_FALSE) / PHI_SOLVES_OF_SET_UP;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Direct(PhiSolver phi, void *data, PetscViewer viewer)
{
  const Direct *d = (const Direct *)data;

  PetscFunctionBegin;
  if (!d->factorizations) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "factorisations: %" PetscInt64_FMT ", %s, in the memory of %.0f vectors\n", d->factorizations,
                                   d->lu.gathered ? "of the whole matrix on each rank" : "without communication", (double)d->lu.cost.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Direct(void *data)
{
  PetscFunctionBegin;
  PetscCall(FactorizationReset(&((Direct *)data)->lu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Direct(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Direct), data));
  *ops = (PhiMethodOps){
      .check = Check_Direct, .leastwork = LeastWork_Direct, .setupwork = SetUpWork_Direct, .substep = Substep_Direct, .view = View_Direct, .reset = Reset_Direct, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
