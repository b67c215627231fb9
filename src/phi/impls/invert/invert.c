/*
  The shift-and-invert Arnoldi method (arnoldi.c) over a Resolvent, whose cost does not grow with |A|. Its three types differ in the
  preconditioner for M - shift A: `invert` leaves that to the Resolvent, `davidson` takes the PC of the KSP, and `direct` a sparse LU.
*/
#include "kernels/matrix.h"
#include "phi/impls/invert/arnoldi.h"
#include "phi/impls/invert/reaction.h"

/* Of the length. Van den Eshof and Hochbruck find it about the best for 6 to 10 digits, and the optimum is flat. */
#define BEST_SHIFT 0.1
/* A shift is kept, and with it any factors, while it is within this ratio of the best */
#define SHIFT_RANGE 2.5
/* The relative error of a solve that adds no more to the result than the projected problem does */
#define REFINED (BEST_SHIFT * PENCIL_ROUNDING)
/* Refinement that gains less than this factor has reached the rounding of the solution, or cannot converge */
#define LEAST_GAIN 2
/* Backwards in time: the largest exponent of the stiffest mode's growth in a substep, since the solves would hide more; and the least part of the tolerance that is left after allowing for later growth */
#define LONGEST_GROWTH 5
#define LEAST_SHARE    1e-6
/* What the inexactness of a PC adds to the condition of M - shift A with it, as against that with M */
#define PC_CONDITION 4
/* What a solve is asked for if the PC is not linear, as one with an inner iteration */
#define LOOSE_RTOL 1e-2
/* Of a substep; and the iterations of each, unless it is exact */
#define USUAL_SOLVES     12
#define USUAL_ITERATIONS 3

/* The places in the basis pool */
enum {
  POOL_RIGHT_SIDE,
  POOL_ROW_WEIGHT,
  POOL_WORK,
  POOL_ONES,
  POOL_RESIDUAL,
  POOL_CORRECTION,
  POOL_ARNOLDI
};

typedef struct {
  ResolventType type;
  Resolvent     resolvent;
  PetscInt64    versionOfOperator, version; /* the second rises only if the values may differ */
  ObjectStamp   stampOfKSP;
  PetscObjectId pc;
  PhiSolver     phi;
  PC            shell, inner; /* ours, and the one that it applies first or NULL */
  Reaction      reaction;
  PetscBool     needsRestarts; /* a solve has succeeded only with them */
  PetscInt      substeps;
  PetscReal     allowance;  /* the Resolvent's work on cycles, for each solve */
  PetscReal     solveError; /* of complete factors without refinement, relative: the largest seen in this substep */

  /* What has been passed on to the solver's counts */
  PetscReal  work;
  PetscInt   applications, solves, builds;
  PetscInt64 reductions;
} Invert;

/* The limit on products also applies to the preconditioner, since an exact one needs none */
static void Count(PhiSolver phi, Invert *d)
{
  const Resolvent *r    = &d->resolvent;
  const PetscReal  work = r->begun + ResolventWork(r), building = (PetscReal)(r->builds - d->builds) * r->buildCost;
  const PetscInt   applications = r->applications - d->applications;

  phi->op.passes += work - d->work + building;
  if (d->type == RESOLVENT_LU) phi->setUpWork += building;
  phi->op.reductions += r->A.reductions - d->reductions;
  phi->last[PHI_COUNT_PRECONDITIONERS] += applications;
  PhiCountProducts(phi, ResolventIsExact(r) ? 0 : applications - (r->solves - d->solves));
  if (phi->last[PHI_COUNT_PRECONDITIONERS] > phi->maxProducts) phi->reason = PHI_DIVERGED_ITS;
  phi->otherVectors = PetscMax(phi->otherVectors, 2 * r->space.m);
  d->work           = work;
  d->applications   = r->applications;
  d->solves         = r->solves;
  d->builds         = r->builds;
  d->reductions     = r->A.reductions;
}

/*
  The factors hold M only to the rounding of shift A, which for a very stiff A spoils the slow modes and the linear invariants. So the solves are
  refined for as long as that could be seen in the result. The first always is, which measures the error of the others. Their vectors have norm 1.
*/
static PetscErrorCode SolveExactly(PhiSolver phi, Invert *d, ShiftedSolve *solve)
{
  Resolvent *r    = &d->resolvent;
  PetscReal  norm = 1, previous = PETSC_MAX_REAL, change;
  Vec        correction;

  PetscFunctionBegin;
  PetscCall(FactorizationSolve(&r->lu, solve->r, solve->x));
  r->applications++;
  r->spent += r->applyCost;
  if (solve->first) d->solveError = 0;
  solve->error = solve->first ? PETSC_MAX_REAL : d->solveError;
  while (solve->error > PetscMin(REFINED * norm / solve->influence, PetscMax(solve->atol, REFINED * norm))) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &correction));
    PetscCall(FactorizationCorrect(&r->lu, solve->r, solve->x, correction));
    r->applications++;
    r->spent += r->applyCost + r->lu.cost.multiply;
    PetscCall(PhiNorm(phi, correction, &change));
    PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, 1}, (Vec[]){solve->x, correction}, solve->x, &norm));
    if (previous == PETSC_MAX_REAL && norm > 0) d->solveError = PetscMax(d->solveError, change / norm);
    const PetscBool stalls = (PetscBool) !(LEAST_GAIN * change <= previous);

    solve->error = stalls ? change : change * PetscMin(1, PetscMax(d->solveError, change / previous));
    previous     = change;
    if (stalls) break;
  }
  solve->solved = (PetscBool)(solve->error <= PetscMax(solve->atol, PetscMax(solve->rtol, PENCIL_ROUNDING) * norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void DropDirections(Resolvent *r)
{
  r->space = (SearchSpace){.quality = r->space.quality};
}

/* The iteration takes its PC for linear, and else stalls. Loose solves for the true residual still converge. */
static PetscErrorCode SolveWithRestarts(PhiSolver phi, Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, PetscBool *ok)
{
  PetscReal change = PETSC_MAX_REAL, previous, norm = 0;
  Vec       residual, correction;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &residual));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_CORRECTION, &correction));
  PetscCall(VecZeroEntries(x));
  do {
    previous = change;
    DropDirections(r);
    PetscCall(ResolventMultiply(r, x, residual));
    PetscCall(VecAYPX(residual, -1, b));
    PetscCall(ResolventSolve(r, residual, correction, 0, LOOSE_RTOL, NULL, ok));
    if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PhiNorm(phi, correction, &change));
    PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, 1}, (Vec[]){x, correction}, x, &norm));
    *ok = (PetscBool)(change <= PetscMax(atol, PetscMax(rtol, GCR_ROUNDING) * norm));
  } while (!*ok && LEAST_GAIN * change <= previous);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Within the limits of the solver */
static PetscErrorCode RunResolvent(PhiSolver phi, Invert *d, Vec b, Vec x, PetscReal atol, PetscReal rtol, PetscBool *ok)
{
  Resolvent      *r        = &d->resolvent;
  const PetscReal products = (PetscReal)(phi->maxProducts - phi->last[PHI_COUNT_PRODUCTS]);

  PetscFunctionBegin;
  r->system.budget = ResolventWork(r) + PetscMax(PetscMin(phi->budget - phi->op.passes, products * ResolventIterationCost(r)), 1);
  if (r->mostWork > 0) r->mostWork = ResolventWork(r) + d->allowance;
  /* Many directions cost more than the cycles that they save */
  if (r->P == &Preconditioner_Cycles && 2 * r->space.m > GCR_FIRST_SPACE) DropDirections(r);
  const PetscBool shares = (PetscBool)(r->space.m > 0);

  *ok = PETSC_FALSE;
  if (!d->needsRestarts) PetscCall(ResolventSolve(r, b, x, atol, rtol, NULL, ok));
  /* Those of a good preconditioner, or of a small system, become nearly dependent, which a shorter substep would not cure */
  if (!*ok && shares && !d->needsRestarts && ResolventWork(r) <= r->system.budget) {
    DropDirections(r);
    PetscCall(ResolventSolve(r, b, x, atol, rtol, NULL, ok));
  }
  if (!*ok && d->type == RESOLVENT_PC && ResolventWork(r) <= r->system.budget) {
    PetscCall(SolveWithRestarts(phi, r, b, x, atol, rtol, ok));
    d->needsRestarts = *ok;
  }
  if (!*ok && ResolventWork(r) > r->system.budget) phi->reason = PHI_DIVERGED_ITS;
  /* Rounding in the directions gathers there unseen */
  if (*ok && r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, x));
  Count(phi, d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveIteratively(PhiSolver phi, Invert *d, ShiftedSolve *solve)
{
  Resolvent   *r    = &d->resolvent;
  PetscReal    norm = 1;
  MatNullSpace left = NULL;
  Vec          correction;

  PetscFunctionBegin;
  /* Rounding makes singular constraints inconsistent */
  if (r->nullSpace) PetscCall(MatGetTransposeNullSpace(phi->term[0], &left));
  if (left) PetscCall(MatNullSpaceRemove(left, solve->r));
  PetscCall(RunResolvent(phi, d, solve->r, solve->x, solve->atol, solve->rtol, &solve->solved));
  if (solve->solved && solve->first) PetscCall(PhiNorm(phi, solve->x, &norm));
  solve->error = PetscMax(solve->atol, solve->rtol * norm);
  /* It may have gone over to complete factors, whose error is then not known */
  d->solveError = 1;
  /* The iteration stops short of such a tolerance */
  if (!solve->solved || PhiFailed(phi) || solve->error >= GCR_ROUNDING * norm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &correction));
  PetscCall(ResolventMultiply(r, solve->x, correction));
  PetscCall(VecAXPY(solve->r, -1, correction));
  PetscCall(RunResolvent(phi, d, solve->r, correction, PetscMax(solve->error, REFINED * norm), 0, &solve->solved));
  PetscCall(VecAXPY(solve->x, 1, correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveShifted(PhiSolver phi, void *ctx, ShiftedSolve *solve)
{
  Invert *d = (Invert *)ctx;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Precondition, phi, 0, 0, 0));
  PetscCall(ResolventIsExact(&d->resolvent) ? SolveExactly(phi, d, solve) : SolveIteratively(phi, d, solve));
  PetscCall(PetscLogEventEnd(PHI_Precondition, phi, 0, 0, 0));
  Count(phi, d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The caller keeps the PC up, so we only tell of it */
static PetscErrorCode ReportPC(void *ctx, PetscReal gamma, PetscBool renew, PetscReal *gammaOfPC, PetscBool *built)
{
  PhiSolver phi = (PhiSolver)ctx;

  PetscFunctionBegin;
  *gammaOfPC   = 1 / phi->scaleOfPC;
  *built       = phi->isNewPC;
  phi->isNewPC = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without an inner PC, divides by a diagonal M, or with constraints by the sizes of the rows */
static PetscErrorCode PCApply_Invert(PC pc, Vec r, Vec z)
{
  Invert *d;
  Vec     rowWeight;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &d));
  PhiSolver phi = d->phi;

  if (d->inner) PetscCall(PCApply(d->inner, r, z));
  else if (phi->mass.singular) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ROW_WEIGHT, &rowWeight));
    PetscCall(VecPointwiseMult(z, rowWeight, r));
    if (phi->weight) PetscCall(VecPointwiseDivide(z, z, phi->weight));
  } else PetscCall(phi->mass.M ? PhiMassSolve(phi, r, z) : VecCopy(r, z));
  if (d->reaction.isStiff) PetscCall(ReactionSolve(phi, &d->reaction, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UseShell(PhiSolver phi, Invert *d, PC inner, ResolventSystem *system)
{
  PetscFunctionBegin;
  if (!d->shell) PetscCall(PCCreate(PetscObjectComm((PetscObject)phi), &d->shell));
  PetscCall(PCSetType(d->shell, PCSHELL));
  PetscCall(PCSetOperators(d->shell, phi->term[0], phi->term[0]));
  PetscCall(PCShellSetContext(d->shell, d));
  PetscCall(PCShellSetApply(d->shell, PCApply_Invert));
  system->pc   = d->shell;
  d->phi       = phi;
  d->inner     = inner;
  d->pc        = 0;
  phi->isNewPC = PETSC_TRUE;
  if (!inner) phi->scaleOfPC = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shift is the gamma of the KSP, unless the substep is shorter */
static PetscErrorCode PreparePC(PhiSolver phi, Invert *d, const PhiSubstep *step, ResolventSystem *system)
{
  PetscReal gamma = phi->gamma, radius = -1;
  Mat       K;

  PetscFunctionBegin;
  phi->scaleOfPC = 1;
  if (phi->request.prepareKSP) PetscCall(phi->request.prepareKSP(phi->request.prepareCtx, PetscAbsReal(step->problem->t[step->problem->nt - 1]), &gamma, &phi->scaleOfPC));
  PetscCall(KSPSetUp(phi->ksp));
  PetscCall(KSPSetUpOnBlocks(phi->ksp));
  PetscCall(KSPGetPC(phi->ksp, &system->pc));
  PetscCall(KSPGetOperators(phi->ksp, &K, NULL));
  PetscCall(ObjectStampUpdate(&d->stampOfKSP, (PetscObject)K, &phi->isNewPC));
  system->gamma = PetscMin(gamma, PetscAbsReal(step->length));
  if (d->pc != ((PetscObject)system->pc)->id || system->gamma != d->resolvent.system.gamma) phi->isNewPC = PETSC_TRUE;
  d->pc = ((PetscObject)system->pc)->id;
  PetscCall(ReactionSetUp(phi, &d->reaction, system->gamma));
  /* For a very short substep, a diagonal M is the better preconditioner */
  if (!phi->mass.singular && PhiOperatorNorm(phi) >= 0 && PC_CONDITION * system->gamma < gamma) PetscCall(PhiSpectralBound(phi, &radius));
  if (radius >= 0 && PC_CONDITION + system->gamma * radius < gamma / system->gamma) PetscCall(UseShell(phi, d, NULL, system));
  else if (d->reaction.isStiff) PetscCall(UseShell(phi, d, system->pc, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A power of two, so that shift A is not rounded */
static PetscReal ChooseShift(const Invert *d, PetscReal length)
{
  const PetscReal best = BEST_SHIFT * PetscAbsReal(length), last = d->resolvent.system.gamma;

  return last < SHIFT_RANGE * best && best < SHIFT_RANGE * last ? last : PetscPowRealInt(2, (PetscInt)PetscFloorReal(PetscLog2Real(best) + 0.5));
}

/* Complete factors compare the values, and so stay for as long as they are right. `ok` is false if `direct` cannot afford them. */
static PetscErrorCode ReadOperator(PhiSolver phi, Invert *d, PetscBool *ok)
{
  Resolvent      *r       = &d->resolvent;
  const PetscBool ordered = r->lu.ordered, factors = (PetscBool)(d->type == RESOLVENT_LU || (r->P == &Preconditioner_LU && !r->nullSpace));

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (d->versionOfOperator == phi->version && !(factors && (r->lu.obstacle || !ordered))) PetscFunctionReturn(PETSC_SUCCESS);
  d->versionOfOperator = phi->version;
  if (factors) {
    const PetscReal affordable = PetscMin(phi->budget - phi->op.passes, PhiMostFactorWork(phi, d));

    PetscCall(FactorizationAnalyze(&r->lu, phi->mass.M, phi->nterms, phi->term, d->type == RESOLVENT_LU ? affordable : PETSC_MAX_REAL, ok));
    FusedCount(&phi->op, PhiAnalysisCost(phi, (PetscBool)(ordered || !r->lu.ordered)), 1, 0);
    if (!ordered) phi->setUpWork += PhiAnalysisCost(phi, (PetscBool)!r->lu.ordered);
    if (r->lu.factored) PetscFunctionReturn(PETSC_SUCCESS);
  }
  d->version++;
  if (factors && *ok) r->versionOfAnalysis = d->version;
  if (d->type != RESOLVENT_LU) *ok = PETSC_TRUE;
  /* Only an integrator raises the states of its matrices, and changes them little by little */
  if (phi->request.terms && !phi->request.isNewProblem) PetscFunctionReturn(PETSC_SUCCESS);
  r->A.stale = r->M.stale = PETSC_TRUE;
  r->untilCalibration     = 0;
  PetscCall(PetscArrayzero(r->cycles.stamp, PETSC_STATIC_ARRAY_LENGTH(r->cycles.stamp)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shorter substep mends a shift on an eigenvalue, or one so large that M is lost, but no NaN */
static PetscErrorCode ExplainFailure(PhiSolver phi, const ResolventSystem *system)
{
  PetscBool finite;
  Vec       image;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &image));
  PetscCall(PhiSetProbe(phi, phi->model, 1));
  PetscCall(PhiRun(phi, &(FusedPass){.x = phi->model, .alpha = system->gamma, .y = image}, NULL));
  PetscCall(VecIsFinite(image, &finite));
  if (!finite) phi->reason = PHI_DIVERGED_NANORINF;
  if (PhiFailed(phi) || system->type != RESOLVENT_PC) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCApply(system->pc, image, phi->model));
  PetscCall(VecIsFinite(phi->model, &finite));
  if (!finite) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Invert *d, ResolventSystem *system, PetscBool *ok)
{
  Resolvent *r = &d->resolvent;

  PetscFunctionBegin;
  PetscCall(ReadOperator(phi, d, ok));
  if (!*ok || PhiIsOverLimit(phi)) phi->reason = PHI_DIVERGED_ITS;
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  system->version = d->version;
  if (phi->budget < PETSC_MAX_REAL) system->budget = PetscMax(phi->budget - phi->op.passes, 1);
  /* With so many solves, old factors would cost more as a preconditioner than new ones do */
  if (r->P == &Preconditioner_LU && (r->gammaOfP != system->gamma || r->versionOfP != system->version)) r->gammaOfP = 0;
  r->excess = 0;
  PetscCall(ResolventPrepare(r, system, ok));
  d->allowance = r->mostWork - ResolventWork(r);
  Count(phi, d);
  if (!*ok && r->lu.notFinite) phi->reason = PHI_DIVERGED_NANORINF;
  if (!*ok && !PhiFailed(phi)) PetscCall(ExplainFailure(phi, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 / (|M| + shift |A|) in the units of the weights, which makes a right side comparable to a solution; and the largest |A| / |M| of a row with a mass */
static PetscErrorCode WeighRows(PhiSolver phi, const ResolventSystem *system, Vec rowWeight, PetscReal *rate)
{
  Vec size = phi->model, stiff, mass;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &stiff));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &mass));
  PetscCall(VecCopy(system->weight, size));
  PetscCall(VecReciprocal(size));
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatMultMagnitude(phi->term[i], size, i ? mass : stiff));
    if (i) PetscCall(VecAXPY(stiff, 1, mass));
    FusedCount(&phi->op, PhiMagnitudeCost(&phi->op, i), 2, 0);
  }
  PetscCall(system->M ? MatMultMagnitude(system->M, size, mass) : VecCopy(size, mass));
  PetscCall(VecWAXPY(rowWeight, system->gamma, stiff, mass));
  /* This leaves zeros as they are */
  PetscCall(VecReciprocal(rowWeight));
  PetscCall(VecReciprocal(mass));
  PetscCall(VecPointwiseMult(stiff, stiff, mass));
  PetscCall(VecNorm(stiff, NORM_INFINITY, rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Invert(PhiSolver phi, void *data, PhiSubstep *step)
{
  Invert         *d      = (Invert *)data;
  ShiftedSolver   solver = {.rowWeight = phi->weight, .firstFree = POOL_ARNOLDI, .ctx = d, .solve = SolveShifted};
  ResolventSystem system = {.M            = phi->mass.M,
                            .singularMass = phi->mass.singular,
                            .nterms       = phi->nterms,
                            .gamma        = ChooseShift(d, step->length),
                            .weight       = phi->weight,
                            .lastingAtol  = PETSC_MAX_REAL,
                            .type         = d->type,
                            .keepPC       = ReportPC,
                            .ctx          = phi};
  PetscReal       rate   = 0;
  PetscBool       ok;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(system.terms, phi->term, phi->nterms));
  if (!system.weight) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ONES, &system.weight));
    PetscCall(VecSet(system.weight, 1));
  }
  if (d->type == RESOLVENT_PC) PetscCall(PreparePC(phi, d, step, &system));
  if (system.M || step->length < 0) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ROW_WEIGHT, &solver.rowWeight));
    PetscCall(WeighRows(phi, &system, solver.rowWeight, &rate));
  }
  if (step->length * rate < -LONGEST_GROWTH) PetscFunctionReturn(PETSC_SUCCESS);
  if (step->length < 0) step->share *= PetscMax(LEAST_SHARE, PetscExpReal(rate * (step->problem->t[step->problem->nt - 1] - step->start)));
  PetscCall(PetscLogEventBegin(PHI_Precondition, phi, 0, 0, 0));
  PetscCall(Prepare(phi, d, &system, &ok));
  /* A weak PC loses sight of the constraints, whose rows shrink with the shift */
  if (!ok && !PhiFailed(phi) && d->type == RESOLVENT_PC && system.singularMass) {
    PetscCall(UseShell(phi, d, NULL, &system));
    PetscCall(Prepare(phi, d, &system, &ok));
  }
  PetscCall(PetscLogEventEnd(PHI_Precondition, phi, 0, 0, 0));
  if (!ok || PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  /* Only complete factors have the linear invariants */
  if (phi->atol > 0 && d->resolvent.P != &Preconditioner_LU) step->share *= LastingTolerance(phi->atol, phi->lastingAtol, phi->atol) / phi->atol;
  if (d->resolvent.P == &Preconditioner_LU && phi->method.data != d) phi->lastType = PHISOLVERDIRECT;
  d->substeps++;
  solver.shift = system.gamma;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &solver.r));
  PetscCall(ArnoldiSubstep(phi, &solver, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Invert(PhiSolver phi, void *data, const char **obstacle)
{
  const ResolventType type = ((const Invert *)data)->type;

  PetscFunctionBegin;
  if (type == RESOLVENT_PC) {
    *obstacle = phi->ksp ? NULL : "it has no preconditioner; call PhiSolverSetKSP()";
    PetscCall(PhiCheckKSP(phi));
  } else PetscCall(FactorizationFindObstacle(phi->mass.M, phi->mass.singular, phi->nterms, phi->term, obstacle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before an analysis, an exact solve is known to cost no less than a product. Backwards in time the substeps are short. */
static PetscErrorCode LeastWork_Invert(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  const Invert        *d     = (const Invert *)data;
  const Factorization *lu    = &d->resolvent.lu;
  PetscReal            solve = FusedSweepCost(&phi->op) + phi->op.callCost;

  PetscFunctionBegin;
  if (d->type == RESOLVENT_PC) PetscCall(PhiApplicationCost(phi, &solve));
  solve = d->type == RESOLVENT_LU ? PetscMax(lu->cost.solve, phi->op.cost) : USUAL_ITERATIONS * (solve + phi->op.cost);
  *work = USUAL_SOLVES * (ArnoldiStepWork(phi) + solve);
  if (d->type == RESOLVENT_LU ? lu->cost.factor > PhiMostFactorWork(phi, d) : problem->t[0] < 0 && !phi->mass.singular) *work = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Factors are expected to serve as long as they have so far */
static PetscErrorCode SetUpWork_Invert(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  const Invert        *d  = (const Invert *)data;
  const Factorization *lu = &d->resolvent.lu;

  PetscFunctionBegin;
  *work = d->substeps ? 0 : (d->type == RESOLVENT_PC ? PhiFirstPCCost(phi) : PhiAnalysisCost(phi, lu->ordered)) / PHI_SOLVES_OF_SET_UP;
  if (d->type == RESOLVENT_LU) *work += lu->cost.factor * (PetscReal)(d->builds + 1) / (PetscReal)(d->substeps + 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Invert(PhiSolver phi, void *data, PetscViewer viewer)
{
  const Resolvent *r = &((const Invert *)data)->resolvent;

  PetscFunctionBegin;
  if (!r->P) PetscFunctionReturn(PETSC_SUCCESS);
  if (r->system.type == RESOLVENT_AUTO) PetscCall(PetscViewerASCIIPrintf(viewer, "its solves are by %s\n", r->P->name));
  if (r->system.type == RESOLVENT_LU)
    PetscCall(PetscViewerASCIIPrintf(viewer, "factorisations: %" PetscInt_FMT ", %s, in the memory of %.0f vectors\n", r->builds,
                                     r->lu.gathered ? "of the whole matrix on each rank" : "without communication", (double)r->lu.cost.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Invert(void *data)
{
  Invert             *d    = (Invert *)data;
  const ResolventType type = d->type;

  PetscFunctionBegin;
  PetscCall(ResolventReset(&d->resolvent));
  PetscCall(PCDestroy(&d->shell));
  PetscCall(PetscFree(d->reaction.blocks.value));
  PetscCall(PetscFree(d->reaction.inverse));
  PetscCall(PetscMemzero(d, sizeof(*d)));
  d->type = type;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(ResolventType type, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Invert), data));
  ((Invert *)*data)->type = type;
  *ops                    = (PhiMethodOps){
                         .check = Check_Invert, .leastwork = LeastWork_Invert, .setupwork = SetUpWork_Invert, .substep = Substep_Invert, .view = View_Invert, .reset = Reset_Invert, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Invert(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  return Create(RESOLVENT_AUTO, ops, data);
}

PetscErrorCode PhiMethodCreate_Davidson(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  return Create(RESOLVENT_PC, ops, data);
}

PetscErrorCode PhiMethodCreate_Direct(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  return Create(RESOLVENT_LU, ops, data);
}
