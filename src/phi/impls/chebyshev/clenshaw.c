/*
  For a corrector, which needs two digits: each phi-function has a series of its own, and Clenshaw's recurrence sums them all at once,

    y_j = 2 (1 + 2Z/rho) y_(j+1) - y_(j+2) + sum_k q_kj t^k b_k.

  That takes little more than half the terms of the exponential's series, but shows no error on the way. So now and then we measure
  how fast the terms of an irregular vector grow, which the stability of all modes depends on, and compare the result with a longer series.
*/
#include "phi/impls/chebyshev/chebyshev.h"

/* The longer series is this many times more accurate */
#define CHECK_FACTOR 16
/* The next check follows after so many solves, or once the time is longer by this factor than at the last */
#define CHECK_INTERVAL 16
#define CHECKED_RANGE  4
/* A rejection brings the check forward, unless there was one within so many solves */
#define RETRY_INTERVAL 4
/* In terms; no spectrum within the bound makes them overflow in twice as many */
#define FIRST_LEG 8
/* Beyond this difficulty the exponential's series, which adapts as it goes, costs no more */
#define GREATEST_DIFFICULTY 1000

PetscBool ClenshawApplies(PhiSolver phi, const Clenshaw *clenshaw, const PhiSubstep *step)
{
  const PetscBool whole = (PetscBool)(!step->x0 && step->length == step->problem->t[0]);

  if (!whole || phi->userTolerances || phi->request.sufficientRtol <= 0) return PETSC_FALSE;
  return (PetscBool)(clenshaw->difficulty < GREATEST_DIFFICULTY || clenshaw->untilCheck <= 0 || CHECKED_RANGE * step->length < clenshaw->checkedTime);
}

/* The error of the weighted series is about the pole times what that of the exponential leaves out, for terms that grow by the given factor */
static PetscInt Degree(PhiSolver phi, const Series *series, PetscReal growth, PetscReal accuracy)
{
  const PetscReal rate = PetscLogReal(growth);
  PetscInt        j    = series->length - 2;
  PetscReal       rest = 0; /* over the size of term j */

  for (; j > 1; j--) {
    rest = growth * rest + series->c[j];
    if (rest > 0 && PetscLogReal(rest * phi->request.pole / accuracy) + (PetscReal)j * rate > 0) break;
  }
  return PetscMin(j + 1, series->length - 2);
}

/* From the second half of so many terms, when what is due to the units of the unknowns has passed. Overwrites the result of the substep. */
static PetscErrorCode MeasureGrowth(PhiSolver phi, const Series *model, PetscInt degree, PetscReal *growth)
{
  const PhiProblem noInput = {.unit = 1};
  PhiSubstep       step    = {.problem = &noInput, .length = model->step->length, .x = model->step->x};
  Series           series  = *model;
  PetscScalar      square;
  PetscReal        now = 0, before = 0;
  PetscInt         legs = 2;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, SERIES_VECTORS, &step.x0));
  PetscCall(VecSetProbe(step.x0, 5));
  PetscCall(VecShift(step.x0, -PROBE_MEAN));
  if (phi->weight) PetscCall(VecPointwiseDivide(step.x0, step.x0, phi->weight));
  series.step   = &step;
  series.inputs = PetscSqrtReal((PetscReal)phi->size);
  PetscCall(SeriesStart(phi, &series));
  /* Each leg is as long as all before it, so that terms that grow fast are seen before they overflow */
  while (degree >> legs >= FIRST_LEG) legs++;
  *growth = 1;
  for (PetscInt leg = legs - 1; leg >= 0 && !PhiFailed(phi); leg--) {
    const PetscInt from = series.j, to = 2 * ((degree >> leg) / 2 + 1);

    PetscCall(SeriesAdvance(phi, &series, to));
    square = series.size[SIZE_NOW];
    PetscCall(PhiReduce(phi, 1, &square));
    before = now;
    now    = PetscRealPart(square);
    if (!(now <= PETSC_MAX_REAL)) {
      *growth = GREATEST_DIFFICULTY;
      break;
    }
    if (before > 0 && to > from) *growth = PetscMax(1, PetscPowReal(now / before, 1 / (PetscReal)(2 * (to - from))));
    if (before > 0 && now / PetscSqr(GREATEST_DIFFICULTY) > before) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for coefficients that fall like exp(-j^2 / rho), from below */
PetscReal ClenshawLeastTerms(PhiSolver phi, const Clenshaw *clenshaw, PetscReal rho)
{
  const PetscReal exponent = PetscLogReal(phi->request.pole * PetscMax(clenshaw->difficulty, 1) / phi->request.sufficientRtol);

  return 3 + PetscSqrtReal(rho * PetscMax(exponent - PetscLogReal(PETSC_PI * exponent) / 2, 0));
}

/* The term that makes y_j. The last one is the sum itself. */
static Term TermOf(const Series *series, const PetscReal q[], PetscInt degree, PetscInt j)
{
  const PhiProblem *problem = series->step->problem;
  const PetscReal   twice   = j ? 2 : 1;
  Term              term    = {.alpha = 2 * twice * series->step->length / series->rho, .old = twice, .sumc = {0, 1, 0}, .addsToSum = (PetscBool)!j};
  PetscReal         power   = 1;

  for (PetscInt k = 1; k <= problem->p; k++) {
    power *= series->step->length / problem->unit;
    if (!problem->b[k]) continue;
    term.c[term.n]   = power * q[(k - 1) * (degree + 1) + j];
    term.z[term.n++] = problem->b[k];
  }
  return term;
}

/* Sets the substep's result and its norm */
static PetscErrorCode SumOnce(PhiSolver phi, Series series, PetscInt degree)
{
  const PetscInt p = series.step->problem->p;
  PetscReal     *work, *q;
  Term           terms[SERIES_BATCH];
  PetscScalar    square;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(2 * series.length, &work, p * (degree + 1), &q));
  PetscCall(PetscArraycpy(work, series.c, series.length));
  ChebyshevPhiCoefficients(series.rho, phi->request.pole, p, degree, series.length, work, q);
  PetscCall(SeriesStart(phi, &series));
  while (series.j <= degree && !PhiFailed(phi)) {
    const PetscInt count = PetscMin(SERIES_BATCH, degree + 1 - series.j);

    for (PetscInt i = 0; i < count; i++) terms[i] = TermOf(&series, q, degree, degree - series.j - i);
    PetscCall(SeriesAddTerms(phi, &series, count, terms));
  }
  PetscCall(PetscFree2(work, q));
  square = series.size[SIZE_SUM];
  PetscCall(PhiReduce(phi, 1, &square));
  series.step->xnorm = PetscSqrtReal(PetscRealPart(square));
  PetscCall(SeriesFinish(&series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Again in full precision if single has rounded too much */
static PetscErrorCode Sum(PhiSolver phi, Series *series, PetscInt degree)
{
  const PhiSubstep *step = series->step;

  PetscFunctionBegin;
  PetscCall(SumOnce(phi, *series, degree));
  const PetscReal tolerance = PetscMax(phi->atol, phi->request.sufficientRtol * step->xnorm);

  if (!series->single || PhiFailed(phi) || !SeriesRoundsTooMuch(phi, series, PetscSqrtReal(series->rho) * step->xnorm, tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  series->single = NULL;
  PetscCall(SumOnce(phi, *series, degree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the result by that of a longer series, and says whether even that may miss */
static PetscErrorCode Compare(PhiSolver phi, Clenshaw *clenshaw, Series *series, PetscReal accuracy, PetscBool *misses)
{
  PhiSubstep *step = series->step;
  PetscReal   error;
  Vec         shorter;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, SERIES_VECTORS, &shorter));
  PetscCall(VecCopy(step->x, shorter));
  PetscCall(Sum(phi, series, Degree(phi, series, clenshaw->growth, accuracy / CHECK_FACTOR)));
  PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, -1}, (Vec[]){shorter, step->x}, NULL, &error));
  const PetscReal measured = error > 0 ? error / (accuracy * step->xnorm) : 0;

  /* Halfway between the two is as far as the longer one can be trusted */
  *misses              = (PetscBool) !(error <= PetscSqrtReal(CHECK_FACTOR) * PetscMax(phi->atol, phi->request.sufficientRtol * step->xnorm));
  clenshaw->difficulty = PetscIsInfOrNanReal(error) ? GREATEST_DIFFICULTY : PetscMin(measured, GREATEST_DIFFICULTY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool CheckIsDue(PhiSolver phi, const Clenshaw *clenshaw, PetscReal time)
{
  if (clenshaw->untilCheck <= 0 || time > CHECKED_RANGE * clenshaw->checkedTime) return PETSC_TRUE;
  if (phi->request.isNewProblem || clenshaw->difficulty >= GREATEST_DIFFICULTY) return PETSC_TRUE;
  /* A step that is taken again may have failed by our fault */
  return (PetscBool)(phi->request.isRetry && clenshaw->untilCheck < CHECK_INTERVAL - RETRY_INTERVAL);
}

/* Sets the fraction to 1, unless the exponential's series has to do it. The work of a check is not counted, lest auto take it for the rule. */
PetscErrorCode ClenshawSum(PhiSolver phi, Clenshaw *clenshaw, Series *series)
{
  PhiSubstep     *step     = series->step;
  const PetscReal accuracy = phi->request.sufficientRtol / PetscMax(clenshaw->difficulty, 1), budget = phi->budget;
  const PetscBool checks = CheckIsDue(phi, clenshaw, step->length);
  PetscReal       passes = phi->op.passes;
  PetscBool       misses = PETSC_FALSE;

  PetscFunctionBegin;
  if (checks) {
    PetscCall(MeasureGrowth(phi, series, Degree(phi, series, 1, accuracy), &clenshaw->growth));
    if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
    phi->op.passes        = passes;
    clenshaw->checkedTime = step->length;
    clenshaw->untilCheck  = CHECK_INTERVAL;
  }
  const PetscInt degree = Degree(phi, series, clenshaw->growth, accuracy);

  if ((PetscReal)degree * PetscLogReal(clenshaw->growth) > PetscLogReal(GREATEST_DIFFICULTY)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Sum(phi, series, degree));
  if (checks && !PhiFailed(phi)) {
    passes      = phi->op.passes;
    phi->budget = PETSC_MAX_REAL;
    PetscCall(Compare(phi, clenshaw, series, accuracy, &misses));
    phi->budget    = budget;
    phi->op.passes = passes;
  }
  if (PhiFailed(phi) || misses || PetscIsInfOrNanReal(step->xnorm)) PetscFunctionReturn(PETSC_SUCCESS);
  step->error     = 0;
  step->fraction  = 1;
  phi->resultNorm = step->xnorm;
  clenshaw->sums++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
