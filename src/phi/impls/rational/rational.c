/* The formula of three solves, and the rule for keeping what approximates S */
#include "phi/impls/rational/rational.h"

#define NSOLVES 3
/* Relative, where it stands in for all three */
#define ERROR_OF_LAST_SOLVE 0.5
/* The vector operations of an iteration with few directions, in passes and in calls */
#define ITERATION_PASSES 20
#define ITERATION_CALLS  6
/* P is not kept beyond this factor on gamma, which alone would spread the spectrum as much */
#define GAMMA_RANGE 3
/* The work of building P counts towards so many solves, so that the race does not take one of them for the rule */
#define INSTALMENTS 8
/* In solves. A new P is calibrated at once. */
#define CALIBRATION_INTERVAL 8

const char *RationalObstacle(PhiSolver phi)
{
  return phi->request.pole > 0 ? NULL : "only the correction of himexp, up to order 7, can do with it; use auto";
}

/* For the types that factor S themselves */
PetscErrorCode RationalCheckEntries(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = RationalObstacle(phi);
  if (!*obstacle) PetscCall(FactorizationFindObstacle(phi->mass.M, phi->mass.singular, phi->nterms, phi->term, obstacle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal IterationCost(PhiSolver phi, PetscReal apply)
{
  return apply + phi->op.cost + (phi->mass.M ? phi->mass.op.cost : 0) + ITERATION_PASSES + ITERATION_CALLS * phi->op.callCost;
}

static PetscBool IsExact(PhiSolver phi, const Rational *r, PetscReal gamma)
{
  return (PetscBool)(r->ops->solve && r->gammaOfP == gamma && r->versionOfP == phi->version);
}

/* Whether a new factorisation costs less than the iterations that an old one would need at the least */
static PetscBool IsCheapToRenew(PhiSolver phi, const Rational *r, PetscReal build, PetscReal apply)
{
  return (PetscBool)(r->ops->solve && r->builds && build < NSOLVES * IterationCost(phi, apply));
}

/* P is renewed once its age has cost as much as a new one, which is at most twice the cost of the best choice */
static PetscBool NeedsRenewal(PhiSolver phi, const Rational *r, PetscReal gamma, PetscReal build, PetscReal apply)
{
  if (IsExact(phi, r, gamma)) return PETSC_FALSE;
  if (gamma * r->pivotGrowth > phi->growthLimit && !r->alarms.areFalse) return PETSC_TRUE;
  if (!(GAMMA_RANGE * r->gammaOfP > gamma && r->gammaOfP < GAMMA_RANGE * gamma)) return PETSC_TRUE;
  return (PetscBool)(r->excess >= build || IsCheapToRenew(phi, r, build, apply));
}

static PetscErrorCode LeastWork_Rational(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  Rational *r = (Rational *)data;
  PetscReal build, apply;

  PetscFunctionBegin;
  /* Another type may take all solves of a first step */
  if (phi->request.isNewProblem) r->alarms = (Alarms){0};
  PetscCall(r->ops->estimate(phi, r, &build, &apply));
  if (build == PETSC_MAX_REAL) *work = build;
  else if (IsCheapToRenew(phi, r, build, apply)) *work = build + NSOLVES * (apply + 2 * phi->op.callCost);
  else *work = (phi->request.isMisfit ? 1 : NSOLVES) * apply + IterationCost(phi, apply) + (r->leads ? r->debt : r->builds ? build : r->recurring) / INSTALMENTS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpWork_Rational(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  Rational *r = (Rational *)data;
  PetscReal build, apply;

  PetscFunctionBegin;
  PetscCall(r->ops->estimate(phi, r, &build, &apply));
  const PetscBool builds = (PetscBool)(!IsCheapToRenew(phi, r, build, apply) && NeedsRenewal(phi, r, phi->request.pole * problem->t[0], build, apply));

  *work = r->quoted = builds && build < PETSC_MAX_REAL ? build : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Calibrate(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  PetscFunctionBegin;
  r->calibrated = PETSC_FALSE;
  if ((r->fresh && !r->provisional) || !r->rowWeight) r->untilCalibration = 0;
  if (PhiFailed(phi) || IsExact(phi, r, r->gamma) || r->untilCalibration-- > 0) PetscFunctionReturn(PETSC_SUCCESS);
  r->calibrated = PETSC_TRUE;
  PetscCall(RationalCalibrate(phi, r, b, x));
  r->untilCalibration = PhiFailed(phi) ? 0 : CALIBRATION_INTERVAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Growth that needs no test ends the solve before P is calibrated */
static PetscErrorCode Examine(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  const PetscReal rate  = PetscMax(r->pivotGrowth, r->diagonalGrowth);
  const PetscBool tests = RationalGrowthNeedsTest(phi, r, rate);

  PetscFunctionBegin;
  if (!tests) RationalCheckGrowth(phi, r, rate);
  PetscCall(Calibrate(phi, r, b, x));
  if (!tests || PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RationalTestGrowth(phi, r, b, x));
  RationalCheckGrowth(phi, r, rate);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes P ready, and knows its quality. That work is counted by instalments, unless it recurs in every solve. */
static PetscErrorCode Prepare(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  const PetscInt64 builds = r->builds;
  const PetscReal  before = phi->op.passes, budget = PetscMin(phi->budget - before, PETSC_MAX_REAL / 4);
  PetscReal        build, apply;

  PetscFunctionBegin;
  PetscCall(r->ops->estimate(phi, r, &build, &apply));
  const PetscBool renew = NeedsRenewal(phi, r, r->gamma, build, apply);

  PetscCall(PetscLogEventBegin(PHI_SetUp, phi, 0, 0, 0));
  PetscCall(r->ops->prepare(phi, r, r->gamma, renew, r->leads ? PETSC_MAX_REAL / 4 : budget + r->quoted));
  PetscCall(PetscLogEventEnd(PHI_SetUp, phi, 0, 0, 0));
  r->fresh = (PetscBool)(r->builds > builds);
  if (r->fresh) {
    r->excess     = 0;
    r->versionOfP = phi->version;
    r->debt       = r->leads ? r->debt : 0;
  }
  r->space    = (SearchSpace){.quality = r->quality};
  r->giveUpAt = r->fresh || renew ? PETSC_MAX_REAL : before + r->freshWork + PetscMin(build, PETSC_MAX_REAL / 4);
  PetscCall(Examine(phi, r, b, x));
  if (r->fresh) phi->op.passes += r->buildCost;
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  if (IsCheapToRenew(phi, r, r->buildCost, r->applyCost)) PetscFunctionReturn(PETSC_SUCCESS);
  r->debt += phi->op.passes - before;
  phi->op.passes = before + r->debt / INSTALMENTS;
  r->debt -= r->debt / INSTALMENTS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The part of each input in c_(j+1). With g = gamma / t and the forcing d(s) = sum_k (s t)^(k-1) / (k-1)! b_k,

    c_1 = gamma d(1),   c_1 + c_2 + c_3 = t int d,   g (c_1 + 2 c_2 + 3 c_3) = t int (1 - s) d.
*/
static PetscInt RightSideTerms(const PhiProblem *problem, PetscReal g, PetscInt j, PetscScalar c[], Vec z[])
{
  PetscReal power = 1; /* t^k / k! */
  PetscInt  n     = 0;

  for (PetscInt k = 1; k <= problem->p; k++) {
    power *= problem->t[0] / problem->unit / (PetscReal)k;
    const PetscReal first = g * (PetscReal)k * power, third = power / (PetscReal)(k + 1) / g - 2 * power + first;

    if (!problem->b[k]) continue;
    c[n]   = j == 0 ? first : j == 1 ? power - first - third : third;
    z[n++] = problem->b[k];
  }
  return n;
}

/* An old P is charged with the applications that it needs beyond those of a new one */
static void ChargeAge(PhiSolver phi, Rational *r, PetscInt iterations, PetscReal digits, PetscInt nsolves)
{
  const PetscReal cost = IterationCost(phi, r->applyCost);

  if (!r->fresh) {
    r->excess += PetscMax(0, (PetscReal)iterations - r->freshRate * (digits + (PetscReal)nsolves)) * cost;
    return;
  }
  r->freshRate = (PetscReal)iterations / (digits + (PetscReal)nsolves);
  r->freshWork = (PetscReal)(r->space.added + 2 * NSOLVES) * cost;
}

static PetscBool IsImprovable(const Rational *r)
{
  return (PetscBool)(!r->fresh || r->provisional);
}

/* The last so many of the three */
static PetscErrorCode SolveInTurn(PhiSolver phi, Rational *r, const PhiProblem *problem, PetscInt nsolves, Vec b, PetscReal *digits)
{
  Vec x = problem->x[0];

  PetscFunctionBegin;
  for (PetscInt j = nsolves - 1; j >= 0 && !PhiFailed(phi); j--) {
    PetscScalar c[PHISOLVER_MAX_INDEX + 1] = {1};
    Vec         z[PHISOLVER_MAX_INDEX + 1] = {x};
    PetscInt    n                          = j < nsolves - 1;

    if (n && phi->mass.M) PetscCall(PhiMassMultiply(phi, x, z[0] = b));
    n += RightSideTerms(problem, phi->request.pole, j, c + n, z + n);
    PetscCall(PhiCombine(phi, n, c, z, b, NULL));
    PetscCall(IsExact(phi, r, r->gamma) ? r->ops->solve(phi, r, b, x) : RationalIterate(phi, r, b, x, digits));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The pole is about the weight of the new point in the formula. So for a misfit, which is a defect at that point alone, the last solve
  is within some tenths of all three. Most misfits prove so small that this is within the tolerance.
*/
static PetscErrorCode SolveThrice(PhiSolver phi, Rational *r, const PhiProblem *problem)
{
  PetscReal digits = 0, size = PETSC_MAX_REAL;
  PetscInt  nsolves = 0;
  Vec       b, x = problem->x[0];

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &b));
  PetscCall(RationalFindNullSpace(phi, r, b, x));
  PetscCall(Prepare(phi, r, b, x));
  const PetscInt calibrating = r->space.added;

  if (phi->request.isMisfit && !IsExact(phi, r, r->gamma)) {
    PetscCall(SolveInTurn(phi, r, problem, ++nsolves, b, &digits));
    PetscCall(PhiNorm(phi, x, &size));
  }
  if (!(ERROR_OF_LAST_SOLVE * size <= phi->atol)) {
    PetscCall(SolveInTurn(phi, r, problem, NSOLVES, b, &digits));
    nsolves += NSOLVES;
  }
  if (!IsExact(phi, r, r->gamma)) PetscCall(RationalCheckResidual(phi, r, b, x));
  if (!PhiFailed(phi)) ChargeAge(phi, r, r->space.added - calibrating / 2, digits, nsolves);
  else if (IsImprovable(r)) r->gammaOfP = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure, with a new or a stronger P */
static PetscErrorCode SolveAgain(PhiSolver phi, Rational *r, const PhiProblem *problem)
{
  PetscFunctionBegin;
  phi->reason         = PHI_CONVERGED_ITERATING;
  r->untilCalibration = 0;
  PetscCall(SolveThrice(phi, r, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Strengthen(Rational *r)
{
  return (PetscBool)(r->ops->strengthen && r->ops->strengthen(r));
}

static PetscErrorCode Solve_Rational(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Rational *r = (Rational *)data;

  PetscFunctionBegin;
  r->gamma = phi->request.pole * problem->t[0];
  if (phi->request.isNewProblem) r->alarms = (Alarms){0};
  PetscCall(RationalReadDiagonals(phi, r));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolveThrice(phi, r, problem));
  if (phi->reason == PHI_DIVERGED_LINEAR_SOLVE && IsImprovable(r)) PetscCall(SolveAgain(phi, r, problem));
  if (phi->reason == PHI_DIVERGED_LINEAR_SOLVE && Strengthen(r) && !PhiIsOverLimit(phi)) PetscCall(SolveAgain(phi, r, problem));
  r->leads = (PetscBool)!PhiFailed(phi);
  /* A stronger P is worth a try once a single solve has cost as much as a new pattern */
  if (r->leads && r->fresh && (PetscReal)r->space.added * IterationCost(phi, r->applyCost) > r->patternCost) (void)Strengthen(r);
  if (r->leads) phi->reason = r->space.added ? PHI_CONVERGED_TOL : PHI_CONVERGED_DIRECT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Rational(PhiSolver phi, void *data, PetscViewer viewer)
{
  const Rational *r = (const Rational *)data;

  PetscFunctionBegin;
  if (r->builds) PetscCall(PetscViewerASCIIPrintf(viewer, "%s built: %" PetscInt64_FMT "\n", r->ops->solve ? "factorisations" : "preconditioners", r->builds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Rational(void *data)
{
  Rational *r = (Rational *)data;

  PetscFunctionBegin;
  PetscCall(FactorizationReset(&r->lu));
  PetscCall(IncompleteReset(&r->ilu));
  *r = (Rational){.ops = r->ops};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All but the check */
PetscErrorCode RationalCreate(const RationalOps *own, PhiMethodOps *ops, void **data)
{
  Rational *r;

  PetscFunctionBegin;
  PetscCall(PetscNew(&r));
  r->ops = own;
  *data  = r;
  *ops   = (PhiMethodOps){.leastwork = LeastWork_Rational, .setupwork = SetUpWork_Rational, .solve = Solve_Rational, .view = View_Rational, .reset = Reset_Rational, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
