/*
  The Chebyshev series of the exponential, applied to the state (x, q) of a substep:

    exp(Z) w_0 = sum_j c_j w_j,   w_(j+1) = 2 (1 + 2Z/rho) w_j - w_(j-1),   rho >= |length| times the spectral radius.

  A term is one fused pass over three vectors and the inputs, with no reduction. The series converges for any matrix,
  and in about sqrt(rho log(1/tol)) terms if the spectrum is near [-rho, 0]. Nothing is assumed about that:
  the error estimate uses the measured sizes of the w_j, and a series whose terms grow too much asks for a shorter substep.
  Where its rounding stays below the tolerance, the series runs in single precision.
*/
#include "phi/impls/chebyshev/chebyshev.h"
#include <float.h>

/* Longer series lose about eps rho to rounding, and substeps cost little more */
#define LARGEST_RHO 1e7
/* What the range of single precision leaves, beside that of A, for the spread of the weights and of the rows of M */
#define LARGEST_SPREAD 1e12
/* Coefficients beyond the last check, from which its remainder is summed */
#define SPARE_TERMS 8
/* The rounding of a series in epsilons of its inputs, as measured: a part of its number of terms, and a few for a short one */
#define ROUNDING_OF_TERM 0.25
#define LEAST_ROUNDING   8
/* The same against the result, beside rho */
#define LEAST_RELATIVE_ROUNDING 100

typedef struct {
  Single     single;
  Clenshaw   clenshaw;
  PetscInt64 singleSeries;
} Chebyshev;

static PetscErrorCode Check_Chebyshev(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = phi->mass.kind == PHI_MASS_GENERAL ? "the mass matrix is not diagonal and invertible; use davidson" : NULL;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscBool hasNorm = phi->op.isFast[i];

    if (!hasNorm) PetscCall(MatHasOperation(phi->term[i], MATOP_NORM, &hasNorm));
    if (!hasNorm) *obstacle = "the operator has no MatNorm(); use krylov";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first term at which the error is estimated; it is even */
static PetscInt FirstCheck(PetscReal rho, PetscInt p)
{
  return 2 * (((PetscInt)PetscSqrtReal(2 * rho) + p + 3) / 2);
}

/* The terms after the j-th, if the w_i go on growing at their present rate */
static PetscReal Remainder(const PetscReal c[], PetscInt length, PetscInt j, PetscReal size, PetscReal growth)
{
  PetscReal sum = 0;

  for (PetscInt i = j + 1; i < length; i++) {
    size *= growth;
    sum += c[i] * size;
    if (c[i] * size < 1e-3 * sum) return sum;
  }
  return size == 0 ? 0 : PETSC_MAX_REAL;
}

/* The first even term at which the remainder would meet the tolerance if the w_i grew no more */
static PetscInt NextCheck(const PetscReal c[], PetscInt length, PetscInt j, PetscReal size, PetscReal tolerance)
{
  PetscInt  next = length - 1;
  PetscReal sum  = 0;

  for (; next > j + 2 && (sum + c[next]) * size <= tolerance; next--) sum += c[next];
  return PetscMin(next + next % 2, 2 * j);
}

/* Sets the fraction to 1 if the series converges, and its rounding is acceptable */
static PetscErrorCode SumSeries(PhiSolver phi, Series series)
{
  PhiSubstep *step  = series.step;
  PetscInt    check = FirstCheck(series.rho, step->problem->p);
  PetscScalar size[NSIZES];

  PetscFunctionBegin;
  PetscCall(SeriesStart(phi, &series));
  while (check < series.length - SPARE_TERMS) {
    PetscCall(SeriesAdvance(phi, &series, check));
    if (PhiFailed(phi)) break;
    for (PetscInt i = 0; i < NSIZES; i++) size[i] = series.size[i];
    PetscCall(PhiReduce(phi, NSIZES, size));
    const PetscReal now = PetscSqrtReal(PetscRealPart(size[SIZE_NOW])), before = PetscSqrtReal(PetscRealPart(size[SIZE_BEFORE]));
    const PetscReal terms = (PetscReal)check * PetscSqrtReal(PetscRealPart(size[SIZE_TERM]));

    step->xnorm = PetscSqrtReal(PetscRealPart(size[SIZE_SUM]));
    if (PetscIsInfOrNanReal(step->xnorm + now)) {
      /* A short series cannot overflow by itself */
      if (series.rho <= 1 && !series.single) phi->reason = PHI_DIVERGED_NANORINF;
      break;
    }
    const PetscReal tolerance = PhiTolerance(phi, step, 1, step->xnorm);

    step->error = Remainder(series.c, series.length, check, now, before > 0 ? PetscSqrtReal(now / before) : 1);
    PetscCall(PhiReport(phi, step, check, step->error));
    /* Terms that have outgrown the digits, and outrun the coefficients, cannot lead to a sum */
    if (step->error == PETSC_MAX_REAL && PETSC_MACHINE_EPSILON * now > series.inputs) break;
    if (step->error > tolerance) {
      check = NextCheck(series.c, series.length, check, now, tolerance);
      continue;
    }
    if (SeriesRoundsTooMuch(phi, &series, terms, tolerance)) break;
    PetscCall(SeriesFinish(&series));
    step->fraction = 1;
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Guesses that the rounding of single precision will do. Stiff modes make the result smaller than the inputs, by an unknown factor. */
static PetscBool SingleIsAccurate(PhiSolver phi, PetscReal rho, PetscReal inputs, PetscReal share)
{
  const PetscReal rounding = FLT_EPSILON * (ROUNDING_OF_TERM * PetscSqrtReal(rho) + LEAST_ROUNDING) * inputs;

  if (inputs == 0 || rounding > share * phi->lastingAtol) return PETSC_FALSE;
  return (PetscBool)(FLT_EPSILON * (rho + LEAST_RELATIVE_ROUNDING) < share * phi->rtol || rounding < share * phi->atol);
}

static PetscErrorCode SuitsSinglePrecision(PhiSolver phi, Series *series, PetscBool *suits)
{
  const PhiMass *mass = &phi->mass;
  PhiRange       weights;

  PetscFunctionBegin;
  *suits = (PetscBool)(phi->singlePrecision && SingleIsPossible(&phi->op) && SingleIsAccurate(phi, series->rho, series->inputs, series->step->share));
  if (!*suits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiGetWeightRange(phi, &weights));
  PetscReal spread = weights.largest / weights.smallest;

  if (mass->kind == PHI_MASS_DIAGONAL) spread *= mass->leastInverse > 1 / SINGLE_RANGE && mass->inverseNorm < SINGLE_RANGE ? mass->inverseNorm / mass->leastInverse : LARGEST_SPREAD;
  *suits                = (PetscBool)(spread < LARGEST_SPREAD);
  series->largestWeight = weights.largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal TermCost(PhiSolver phi, PetscBool single, PetscInt ninputs)
{
  return single ? SingleTermCost(&phi->op, ninputs) : phi->op.cost + (PetscReal)ninputs + 4 + phi->op.callCost;
}

/*
  The coefficients fall like exp(-j^2 / rho), and the terms are no smaller than the inputs over rho.
  More substeps than the rounding asks for, or terms that grow, only add to that.
*/
static PetscErrorCode LeastWork_Chebyshev(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PhiSubstep      whole   = {.problem = problem, .length = problem->t[problem->nt - 1], .share = 1};
  const PetscReal forcing = PhiForcingNorm(&whole) * (phi->mass.M ? phi->mass.leastInverse : 1);
  Series          series  = {.step = &whole, .inputs = PetscMax(problem->bnorm[0], forcing)};
  PetscReal       bound;
  PetscInt        ninputs = 0;
  PetscBool       single;

  PetscFunctionBegin;
  PetscCall(PhiSpectralBound(phi, &bound));
  const PetscReal rho = PetscMax(1, bound * PetscAbsReal(whole.length)), substeps = PetscMax(1, rho / LARGEST_RHO);
  const PetscReal accuracy = PetscClipInterval(PetscMax(phi->rtol, phi->atol * rho / series.inputs), PETSC_MACHINE_EPSILON, 1);

  *work = PETSC_MAX_REAL;
  if (!(substeps < (PetscReal)phi->maxProducts)) PetscFunctionReturn(PETSC_SUCCESS);
  series.rho      = rho / substeps;
  PetscReal terms = substeps * PetscMax((PetscReal)FirstCheck(series.rho, problem->p), PetscSqrtReal(-series.rho * PetscLogReal(accuracy)));

  if (substeps == 1 && ClenshawApplies(phi, &((Chebyshev *)data)->clenshaw, &whole)) terms = ClenshawLeastTerms(phi, &((Chebyshev *)data)->clenshaw, rho);
  for (PetscInt k = 1; k <= problem->p; k++) ninputs += problem->b[k] ? 1 : 0;
  PetscCall(SuitsSinglePrecision(phi, &series, &single));
  *work = terms * TermCost(phi, single, ninputs);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the short series of a corrector with p inputs */
PetscErrorCode ChebyshevPredictWork(PhiSolver phi, PetscReal t, PetscInt p, PetscReal *work)
{
  const char *obstacle;
  PetscReal   bound;

  PetscFunctionBegin;
  *work = PETSC_MAX_REAL;
  PetscCall(Check_Chebyshev(phi, NULL, &obstacle));
  if (obstacle || phi->mass.singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiSpectralBound(phi, &bound));
  if (bound * t < LARGEST_RHO) *work = ClenshawLeastTerms(phi, &(Clenshaw){0}, PetscMax(1, bound * t)) * TermCost(phi, (PetscBool)(phi->singlePrecision && SingleIsPossible(&phi->op)), p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Chebyshev(PhiSolver phi, void *data, PhiSubstep *step)
{
  Chebyshev *chebyshev = (Chebyshev *)data;
  Series     series    = {.step = step, .inputs = PetscMax(step->x0norm, PhiForcingNorm(step))};
  PetscBool  single;
  PetscReal *c;

  PetscFunctionBegin;
  PetscCall(PhiSpectralBound(phi, &series.rho));
  if (PetscIsInfOrNanReal(series.rho)) phi->reason = PHI_DIVERGED_NANORINF;
  series.rho = PetscMax(1, series.rho * PetscAbsReal(step->length));
  if (PhiFailed(phi) || series.rho > LARGEST_RHO) PetscFunctionReturn(PETSC_SUCCESS);
  series.length = ChebyshevLength(series.rho) + 2 * step->problem->p + SPARE_TERMS;
  PetscCall(PetscMalloc1(series.length, &c));
  ChebyshevCoefficients(series.rho, series.length, c);
  series.c = c;
  PetscCall(SuitsSinglePrecision(phi, &series, &single));
  if (single) series.single = &chebyshev->single;
  if (ClenshawApplies(phi, &chebyshev->clenshaw, step)) PetscCall(ClenshawSum(phi, &chebyshev->clenshaw, &series));
  phi->resolvedSlope             = PETSC_TRUE;
  chebyshev->clenshaw.untilCheck = PetscMax(chebyshev->clenshaw.untilCheck - 1, 0);
  if (series.single && step->fraction == 0 && !PhiFailed(phi)) PetscCall(SumSeries(phi, series));
  if (series.single && step->fraction == 1) chebyshev->singleSeries++;
  if (single) phi->otherVectors = (chebyshev->single.nvectors + 1) / 2;
  series.single = NULL;
  if (step->fraction == 0 && !PhiFailed(phi)) PetscCall(SumSeries(phi, series));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Chebyshev(PhiSolver phi, void *data, PetscViewer viewer)
{
  const PetscInt64 single = ((Chebyshev *)data)->singleSeries, sums = ((Chebyshev *)data)->clenshaw.sums;

  PetscFunctionBegin;
  if (single) PetscCall(PetscViewerASCIIPrintf(viewer, "series in single precision: %" PetscInt64_FMT "\n", single));
  if (sums) PetscCall(PetscViewerASCIIPrintf(viewer, "short series, for a corrector: %" PetscInt64_FMT "\n", sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Chebyshev(void *data)
{
  PetscFunctionBegin;
  PetscCall(SingleReset(&((Chebyshev *)data)->single));
  ((Chebyshev *)data)->clenshaw = (Clenshaw){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Chebyshev(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Chebyshev), data));
  *ops = (PhiMethodOps){.check = Check_Chebyshev, .leastwork = LeastWork_Chebyshev, .substep = Substep_Chebyshev, .view = View_Chebyshev, .reset = Reset_Chebyshev};
  PetscFunctionReturn(PETSC_SUCCESS);
}
