/* The terms of the series, in full or in single precision */
#include "phi/impls/chebyshev/chebyshev.h"

#define BATCH 64

/* w_j = alpha A w_(j-1) + old w_(j-1) - w_(j-2) + sum_i c_i z_i; every second term adds itself and the one before to the sum */
typedef struct {
  PetscReal   alpha, old, sumc[3];
  PetscInt    n;
  PetscScalar c[PHISOLVER_MAX_INDEX + 2];
  Vec         z[PHISOLVER_MAX_INDEX + 2];
} Term;

/* Term j, which also overwrites the tail of w_(j-2) by that of w_j */
static Term NextTerm(Series *series, PetscInt j)
{
  const PetscScalar *q     = series->tail[(j - 1) % 2];
  const PetscReal    twice = j == 1 ? 1 : 2, scale = 2 * twice / series->rho, *c = series->c;
  Term               term = {.alpha = scale * series->step->length, .old = twice, .sumc = {j > 2 ? 1 : series->step->x0 ? c[0] : 0, c[j], c[j - 1]}};

  term.n = PhiForcingTerms(series->step, q, scale, term.c, term.z);
  for (PetscInt k = 0; k < series->step->problem->p; k++) series->tail[j % 2][k] = twice * q[k] + (k ? scale * q[k - 1] : 0) - series->tail[j % 2][k];
  return term;
}

static void RecordSizes(Series *series, PetscReal term, PetscReal sum)
{
  const PetscInt j    = ++series->j;
  PetscReal     *size = series->size;

  if (j % 2) size[SIZE_BEFORE] = size[SIZE_NOW];
  size[SIZE_NOW]  = PetscMax(size[SIZE_NOW], term);
  size[SIZE_TERM] = PetscMax(size[SIZE_TERM], PetscSqr(series->c[j]) * term);
  size[SIZE_SUM]  = sum;
}

static PetscErrorCode AddTerm(PhiSolver phi, Series *series)
{
  const PetscInt j    = series->j + 1;
  const Term     term = NextTerm(series, j);
  PetscScalar    c[PHISOLVER_MAX_INDEX + 2], results[SWEEP_DOTS];
  Vec            z[PHISOLVER_MAX_INDEX + 2], older = j == 2 ? series->step->x0 : NULL;
  FusedPass      pass = {.x = series->step->x0, .alpha = term.alpha, .c = c, .z = z, .weight = phi->weight, .sum = j % 2 ? NULL : series->step->x, .sumc = {term.sumc[0], term.sumc[1], term.sumc[2]}};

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
static SingleTerm NextSingleTerm(Series *series, PetscInt j)
{
  const PhiProblem *problem = series->step->problem;
  const Term        term    = NextTerm(series, j);
  SingleTerm        single  = {.alpha = (float)term.alpha, .old = (float)term.old, .sumc = {(float)term.sumc[0], (float)term.sumc[1], (float)term.sumc[2]}, .addsToSum = (PetscBool)(j % 2 == 0)};

  for (PetscInt k = 1, input = 0, i = 0; k <= problem->p && i < term.n; k++) {
    if (problem->b[k] == term.z[i]) single.c[input] = (float)(PetscRealPart(term.c[i++]) * problem->bnorm[k] / series->inputs);
    if (problem->b[k]) input++;
  }
  return single;
}

static PetscErrorCode AddSingleTerms(PhiSolver phi, Series *series, PetscInt count)
{
  SingleTerm terms[BATCH];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < count; i++) terms[i] = NextSingleTerm(series, series->j + i + 1);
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

/* Up to the given term, which is even */
PetscErrorCode SeriesAdvance(PhiSolver phi, Series *series, PetscInt last)
{
  PetscFunctionBegin;
  while (series->j < last && !PhiFailed(phi)) PetscCall(series->single ? AddSingleTerms(phi, series, PetscMin(BATCH, last - series->j)) : AddTerm(phi, series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the sum in the substep's result */
PetscErrorCode SeriesFinish(const Series *series)
{
  PetscFunctionBegin;
  if (series->single) PetscCall(SingleGetSum(series->single, series->inputs / series->largestWeight, series->step->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
