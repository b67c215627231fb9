/* The formula of three solves, and the rule for keeping what approximates S */
#include "phi/impls/rational/rational.h"

#define NSOLVES 3
/* The vector operations of an iteration with few directions, in passes and in calls */
#define ITERATION_PASSES 20
#define ITERATION_CALLS  6
/* P is not kept beyond this factor on gamma, which alone would spread the spectrum as much */
#define GAMMA_RANGE 3
/* The work of building P counts towards so many solves, so that the race does not take one of them for the rule */
#define INSTALMENTS 8
/* In solves. A new P is calibrated at once. */
#define CALIBRATION_INTERVAL 8
/* A P may be built on trial for this share of all the work since the last one */
#define TRIAL_SHARE (1.0 / 16)

const char *RationalObstacle(PhiSolver phi)
{
  return phi->request.pole > 0 ? NULL : "only the correction of himexp, up to order 7, can do with it; use auto";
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
  if (!(GAMMA_RANGE * r->gammaOfP > gamma && r->gammaOfP < GAMMA_RANGE * gamma)) return PETSC_TRUE;
  return (PetscBool)(r->excess >= build || IsCheapToRenew(phi, r, build, apply));
}

/* What may be spent on building P without counting against the solve under way */
static PetscReal Savings(PhiSolver phi, const Rational *r)
{
  return TRIAL_SHARE * (phi->op.passes - r->workAtBuild) + r->excess;
}

static PetscErrorCode LeastWork_Rational(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  Rational *r = (Rational *)data;
  PetscReal build, apply;

  PetscFunctionBegin;
  PetscCall(r->ops->estimate(phi, r, &build, &apply));
  if (IsCheapToRenew(phi, r, build, apply)) *work = build + NSOLVES * (apply + 2 * phi->op.callCost);
  else *work = NSOLVES * apply + IterationCost(phi, apply) + r->debt / INSTALMENTS;
  if (build == PETSC_MAX_REAL) *work = build;
  else if (!r->builds || (!r->leads && NeedsRenewal(phi, r, phi->request.pole * problem->t[0], build, apply))) *work += PetscMax(build / INSTALMENTS, build - Savings(phi, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Rational *r)
{
  const PetscInt64 builds  = r->builds;
  const PetscReal  savings = r->leads ? PETSC_MAX_REAL / 4 : Savings(phi, r);
  PetscReal        build, apply;

  PetscFunctionBegin;
  PetscCall(r->ops->estimate(phi, r, &build, &apply));
  PetscCall(PetscLogEventBegin(PHI_SetUp, phi, 0, 0, 0));
  PetscCall(r->ops->prepare(phi, r, r->gamma, NeedsRenewal(phi, r, r->gamma, build, apply), PetscMin(phi->budget - phi->op.passes, PETSC_MAX_REAL / 4) + savings));
  PetscCall(PetscLogEventEnd(PHI_SetUp, phi, 0, 0, 0));
  r->fresh = (PetscBool)(r->builds > builds);
  if (r->fresh) {
    const PetscReal deferred = IsCheapToRenew(phi, r, r->buildCost, r->applyCost) ? 0 : PetscMin(r->buildCost, savings);

    phi->op.passes += r->buildCost - deferred;
    r->debt += deferred;
    r->excess      = 0;
    r->versionOfP  = phi->version;
    r->workAtBuild = phi->op.passes;
  }
  phi->op.passes += r->debt / INSTALMENTS;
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
static void ChargeAge(PhiSolver phi, Rational *r, PetscReal digits)
{
  const PetscReal iterations = (PetscReal)r->space.added;

  if (r->fresh) r->freshRate = iterations / (digits + NSOLVES);
  else r->excess += PetscMax(0, iterations - r->freshRate * (digits + NSOLVES)) * IterationCost(phi, r->applyCost);
}

static PetscErrorCode Solve_Rational(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Rational *r      = (Rational *)data;
  PetscReal digits = 0;
  Vec       b, x = problem->x[0];

  PetscFunctionBegin;
  r->gamma = phi->request.pole * problem->t[0];
  r->space = (SearchSpace){.quality = r->quality};
  PetscCall(PhiUseBasis(phi, PETSC_FALSE));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &b));
  PetscCall(MatGetNullSpace(phi->term[0], &r->nullSpace));
  PetscCall(RationalCheckGrowth(phi, r));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Prepare(phi, r));
  if (r->fresh) r->untilCalibration = 0;
  if (!PhiFailed(phi) && !IsExact(phi, r, r->gamma) && r->untilCalibration-- == 0) {
    PetscCall(RationalCalibrate(phi, r, b, x));
    r->untilCalibration = PhiFailed(phi) ? 0 : CALIBRATION_INTERVAL;
  }
  for (PetscInt j = NSOLVES - 1; j >= 0 && !PhiFailed(phi); j--) {
    PetscScalar c[PHISOLVER_MAX_INDEX + 1] = {1};
    Vec         z[PHISOLVER_MAX_INDEX + 1] = {x};
    PetscInt    n                          = j < NSOLVES - 1;

    if (n && phi->mass.M) PetscCall(PhiMassMultiply(phi, x, z[0] = b));
    n += RightSideTerms(problem, phi->request.pole, j, c + n, z + n);
    PetscCall(PhiCombine(phi, n, c, z, b, NULL));
    PetscCall(IsExact(phi, r, r->gamma) ? r->ops->solve(phi, r, b, x) : RationalIterate(phi, r, b, x, &digits));
  }
  r->leads = (PetscBool)!PhiFailed(phi);
  if (r->leads) {
    ChargeAge(phi, r, digits);
    phi->reason = r->space.added ? PHI_CONVERGED_TOL : PHI_CONVERGED_DIRECT;
  } else if (!r->fresh) r->gammaOfP = 0;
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
  *ops   = (PhiMethodOps){.leastwork = LeastWork_Rational, .solve = Solve_Rational, .view = View_Rational, .reset = Reset_Rational, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
