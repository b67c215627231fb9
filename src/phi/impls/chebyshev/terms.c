/* The terms of the series, in full or in single precision */
#include "phi/impls/chebyshev/chebyshev.h"
#include <float.h>

/* Rounding the entries of A moves a slow mode by about this many epsilons of rho */
#define ROUNDING_OF_MATRIX 0.125
/* Terms that are this much larger than the inputs and the sum, on average, have cancelled */
#define CANCELLATION 10

static void RecordSizes(Series *series, PetscReal term, PetscReal sum)
{
  const PetscInt j    = ++series->j;
  PetscReal     *size = series->size;

  if (j % 2) size[SIZE_BEFORE] = size[SIZE_NOW];
  size[SIZE_NOW]  = PetscMax(size[SIZE_NOW], term);
  size[SIZE_TERM] = PetscMax(size[SIZE_TERM], PetscSqr(series->c[j]) * term);
  size[SIZE_SUM]  = sum;
}

static PetscErrorCode AddTerm(PhiSolver phi, Series *series, Term term)
{
  const PetscInt j = series->j + 1;
  PetscScalar    c[PHISOLVER_MAX_INDEX + 2], results[SWEEP_DOTS];
  Vec            z[PHISOLVER_MAX_INDEX + 2], older = j == 2 ? series->step->x0 : NULL;
  FusedPass      pass = {
           .x = series->step->x0, .alpha = term.alpha, .c = c, .z = z, .weight = phi->weight, .sum = term.addsToSum ? series->step->x : NULL, .sumc = {term.sumc[0], term.sumc[1], term.sumc[2]}};

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, j % 2, &pass.y));
  if (j > 1) PetscCall(PhiPoolGet(phi, &phi->basis, (j - 1) % 2, &pass.x));
  if (j > 2) older = pass.y;
  if (older) {
    c[pass.nz]   = -1;
    z[pass.nz++] = older;
  }
  if (pass.x) {
    c[pass.nz]   = term.old;
    z[pass.nz++] = pass.x;
  }
  PetscCall(PetscArraycpy(c + pass.nz, term.c, term.n));
  PetscCall(PetscArraycpy(z + pass.nz, term.z, term.n));
  pass.nz += term.n;
  PetscCall(PhiRunScaled(phi, &pass, results));
  RecordSizes(series, PetscRealPart(results[SWEEP_NORM]), PetscRealPart(results[SWEEP_SUM_NORM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In single precision the largest weight is 1, each input has norm 1, and the terms are divided by the size of all inputs */
static SingleTerm Narrowed(const Series *series, Term term)
{
  const PhiProblem *problem = series->step->problem;
  SingleTerm        single  = {.alpha = (float)term.alpha, .old = (float)term.old, .sumc = {(float)term.sumc[0], (float)term.sumc[1], (float)term.sumc[2]}, .addsToSum = term.addsToSum};

  for (PetscInt k = 1, input = 0, i = 0; k <= problem->p && i < term.n; k++) {
    if (problem->b[k] == term.z[i]) single.c[input] = (float)(PetscRealPart(term.c[i++]) * problem->bnorm[k] / series->inputs);
    if (problem->b[k]) input++;
  }
  return single;
}

static PetscErrorCode AddSingleTerms(PhiSolver phi, Series *series, PetscInt count, const Term given[])
{
  SingleTerm terms[SERIES_BATCH];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < count; i++) terms[i] = Narrowed(series, given[i]);
  PetscCall(PetscLogEventBegin(PHI_Product, phi, 0, 0, 0));
  PetscCall(SingleAdvance(series->single, &phi->op, count, terms));
  PetscCall(PetscLogEventEnd(PHI_Product, phi, 0, 0, 0));
  PhiCountProducts(phi, count);
  for (PetscInt i = 0; i < count; i++) RecordSizes(series, terms[i].norm * PetscSqr(series->inputs), terms[i].sumNorm * PetscSqr(series->inputs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesStart(PhiSolver phi, Series *series)
{
  const PhiSubstep *step = series->step;
  Vec               b[PHISOLVER_MAX_INDEX];
  PetscReal         scales[PHISOLVER_MAX_INDEX];
  PetscInt          n = 0;

  PetscFunctionBegin;
  series->tail[0][0] = 1;
  if (!series->single) {
    if (step->x0) PetscCall(VecCopy(step->x0, step->x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt k = 1; k <= step->problem->p; k++) {
    if (!step->problem->b[k]) continue;
    scales[n] = series->largestWeight / step->problem->bnorm[k];
    b[n++]    = step->problem->b[k];
  }
  PetscCall(SingleStart(series->single, &phi->op, phi->mass.kind == PHI_MASS_DIAGONAL ? phi->mass.inverseDiagonal : NULL, step->x0, series->largestWeight / series->inputs, n, b, scales));
  PetscCall(SingleSetWeight(series->single, phi->weight, 1 / series->largestWeight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At most SERIES_BATCH */
PetscErrorCode SeriesAddTerms(PhiSolver phi, Series *series, PetscInt count, const Term terms[])
{
  PetscFunctionBegin;
  if (series->single) PetscCall(AddSingleTerms(phi, series, count, terms));
  for (PetscInt i = 0; i < count && !series->single && !PhiFailed(phi); i++) PetscCall(AddTerm(phi, series, terms[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Term j; every second one adds itself and the one before to the sum. This also overwrites the tail of w_(j-2) by that of w_j */
static Term NextTerm(Series *series, PetscInt j)
{
  const PetscScalar *q     = series->tail[(j - 1) % 2];
  const PetscReal    twice = j == 1 ? 1 : 2, scale = 2 * twice / series->rho, *c = series->c;
  Term               term = {.alpha = scale * series->step->length, .old = twice, .sumc = {j > 2 ? 1 : series->step->x0 ? c[0] : 0, c[j], c[j - 1]}, .addsToSum = (PetscBool)(j % 2 == 0)};

  term.n = PhiForcingTerms(series->step, q, scale, term.c, term.z);
  for (PetscInt k = 0; k < series->step->problem->p; k++) series->tail[j % 2][k] = twice * q[k] + (k ? scale * q[k - 1] : 0) - series->tail[j % 2][k];
  return term;
}

/* The series of the exponential up to the given term, which is even */
PetscErrorCode SeriesAdvance(PhiSolver phi, Series *series, PetscInt last)
{
  Term terms[SERIES_BATCH];

  PetscFunctionBegin;
  while (series->j < last && !PhiFailed(phi)) {
    const PetscInt count = PetscMin(SERIES_BATCH, last - series->j);

    for (PetscInt i = 0; i < count; i++) terms[i] = NextTerm(series, series->j + i + 1);
    PetscCall(SeriesAddTerms(phi, series, count, terms));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the sum in the substep's result */
PetscErrorCode SeriesFinish(const Series *series)
{
  PetscFunctionBegin;
  if (series->single) PetscCall(SingleGetSum(series->single, series->inputs / series->largestWeight, series->step->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `terms` bounds the sum of their sizes. In full precision only cancellation is refused, since no other method has less rounding. */
PetscBool SeriesRoundsTooMuch(PhiSolver phi, const Series *series, PetscReal terms, PetscReal tolerance)
{
  const PhiSubstep *step = series->step;

  if (series->single) return (PetscBool)(FLT_EPSILON * (ROUNDING_OF_MATRIX * series->rho * step->xnorm + terms + series->inputs) > PetscMin(tolerance, step->share * phi->lastingAtol));
  return (PetscBool)(PETSC_MACHINE_EPSILON * terms > tolerance && terms > CANCELLATION * (PetscReal)series->j * PetscMax(series->inputs, step->xnorm));
}
