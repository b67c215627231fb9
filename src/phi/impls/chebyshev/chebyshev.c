/*
  The Chebyshev series of the exponential, applied to the state (x, q) of a substep:

    exp(Z) w_0 = sum_j c_j w_j,   w_(j+1) = 2 (1 + 2Z/rho) w_j - w_(j-1),   rho = |length A|.

  A term is one fused pass over three vectors and the inputs, with no reduction. The series converges for any matrix,
  and in about sqrt(rho log(1/tol)) terms if the spectrum is near [-rho, 0]. Nothing is assumed about that:
  the error estimate uses the measured sizes of the w_j, and a series whose terms grow too much asks for a shorter substep.
  Where its rounding stays below the tolerance, the series runs in single precision.
*/
#include "phi/impls/chebyshev/chebyshev.h"
#include <float.h>

/* Longer series lose about eps rho to rounding, and substeps cost little more */
#define LARGEST_RHO 1e7

static PetscErrorCode Check_Chebyshev(PhiSolver phi, const char **obstacle)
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

static PetscErrorCode GetNorm(PhiSolver phi, PetscReal *norm)
{
  PetscFunctionBegin;
  *norm = PhiOperatorNorm(phi);
  if (*norm >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  *norm = 0;
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscReal part;

    PetscCall(MatNorm(phi->term[i], NORM_INFINITY, &part));
    *norm += part * (phi->mass.kind == PHI_MASS_DIAGONAL ? phi->mass.inverseNorm : 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscInt    check = 2 * (((PetscInt)PetscSqrtReal(2 * series.rho) + step->problem->p + 3) / 2);
  PetscScalar size[NSIZES];

  PetscFunctionBegin;
  PetscCall(SeriesStart(phi, &series));
  while (check < series.length - 8) {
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
    if (step->error > tolerance) {
      check = NextCheck(series.c, series.length, check, now, tolerance);
      continue;
    }
    /* In full precision only cancellation is refused, since no other method has less rounding */
    if (series.single ? FLT_EPSILON * (series.rho * step->xnorm / 8 + terms + series.inputs) > tolerance
                      : PETSC_MACHINE_EPSILON * terms > tolerance && terms > 10 * (PetscReal)check * PetscMax(series.inputs, step->xnorm))
      break;
    PetscCall(SeriesFinish(&series));
    step->fraction = 1;
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Guesses that the rounding of single precision will do. Stiff modes make the result smaller than the inputs, by an unknown factor. */
PetscBool PhiSuitsSinglePrecision(PhiSolver phi, PetscReal rho, PetscReal inputs, PetscReal share)
{
  if (!phi->singlePrecision || !SingleIsPossible(&phi->op)) return PETSC_FALSE;
  if (phi->mass.kind == PHI_MASS_DIAGONAL && !(phi->mass.inverseNorm > 1e-15 && phi->mass.inverseNorm < 1e15)) return PETSC_FALSE;
  return (PetscBool)(FLT_EPSILON * (rho + 100) < share * phi->rtol || FLT_EPSILON * (PetscSqrtReal(rho) / 4 + 8) * inputs < share * phi->atol);
}

static PetscErrorCode Substep_Chebyshev(PhiSolver phi, PhiSubstep *step)
{
  Series     series = {.step = step, .inputs = PetscMax(step->x0norm, PhiForcingNorm(step))};
  PetscReal *c;

  PetscFunctionBegin;
  PetscCall(GetNorm(phi, &series.rho));
  if (PetscIsInfOrNanReal(series.rho)) phi->reason = PHI_DIVERGED_NANORINF;
  series.rho = PetscMax(1, series.rho * PetscAbsReal(step->length));
  if (PhiFailed(phi) || series.rho > LARGEST_RHO) PetscFunctionReturn(PETSC_SUCCESS);
  series.length = ChebyshevLength(series.rho) + 2 * step->problem->p + 8;
  PetscCall(PetscMalloc1(series.length, &c));
  ChebyshevCoefficients(series.rho, series.length, c);
  series.c = c;
  if (series.inputs > 0 && PhiSuitsSinglePrecision(phi, series.rho, series.inputs, step->share)) {
    if (!phi->data[PHI_METHOD_CHEBYSHEV]) PetscCall(PetscCalloc(sizeof(Single), &phi->data[PHI_METHOD_CHEBYSHEV]));
    series.single = (Single *)phi->data[PHI_METHOD_CHEBYSHEV];
    PetscCall(SumSeries(phi, series));
    phi->singleSeries += step->fraction == 1;
    phi->singleVectors = series.single->nvectors;
    series.single      = NULL;
  }
  if (step->fraction == 0 && !PhiFailed(phi)) PetscCall(SumSeries(phi, series));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy_Chebyshev(void *data)
{
  PetscFunctionBegin;
  PetscCall(SingleReset((Single *)data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PhiMethod PhiMethod_Chebyshev = {.name = PHISOLVERCHEBYSHEV, .check = Check_Chebyshev, .substep = Substep_Chebyshev, .destroy = Destroy_Chebyshev};
