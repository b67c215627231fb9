/*
  The Chebyshev series of the exponential, applied to the state (x, q) of a substep:

    exp(Z) w_0 = sum_j c_j w_j,   w_(j+1) = 2 (1 + 2Z/rho) w_j - w_(j-1),   rho = |length A|.

  A term is one fused pass over three vectors and the inputs, with no reduction. The series converges for any matrix,
  and in about sqrt(rho log(1/tol)) terms if the spectrum is near [-rho, 0]. Nothing is assumed about that:
  the error estimate uses the measured sizes of the w_j, and a series whose terms grow too much asks for a shorter substep.
*/
#include "phi/dense/dense.h"

/* Longer series lose about eps rho to rounding, and substeps cost little more */
#define LARGEST_RHO 1e7

/* The squared local sizes that one reduction sums */
enum {
  SIZE_NOW,    /* the largest |w_j| so far */
  SIZE_BEFORE, /* the same, two terms ago */
  SIZE_TERM,   /* the largest |c_j w_j| */
  SIZE_SUM,
  NSIZES
};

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

/* Overwrites w_(j-2), head and tail, by w_j; every second term adds itself and the one before to the sum */
static PetscErrorCode AddTerm(PhiSolver phi, const PhiSubstep *step, PetscReal rho, const PetscReal c[], PetscInt j, Vec older, Vec old, Vec next, PetscScalar tail[2][PHISOLVER_MAX_INDEX + 1],
                              PetscScalar results[])
{
  const PetscScalar *q     = tail[(j - 1) % 2];
  const PetscReal    twice = j == 1 ? 1 : 2, scale = 2 * twice / rho;
  PetscScalar        weights[PHISOLVER_MAX_INDEX + 2];
  Vec                z[PHISOLVER_MAX_INDEX + 2];
  FusedPass          pass = {.x = old, .alpha = scale * step->length, .c = weights, .z = z, .y = next};

  PetscFunctionBegin;
  if (older) {
    weights[pass.nz] = -1;
    z[pass.nz++]     = older;
  }
  if (old) {
    weights[pass.nz] = twice;
    z[pass.nz++]     = old;
  }
  pass.nz += PhiForcingTerms(step, q, scale, weights + pass.nz, z + pass.nz);
  if (j % 2 == 0) {
    pass.sum     = step->x;
    pass.sumc[0] = j > 2 ? 1 : step->x0 ? c[0] : 0;
    pass.sumc[1] = c[j];
    pass.sumc[2] = c[j - 1];
  }
  PetscCall(PhiRunScaled(phi, &pass, results));
  for (PetscInt k = 0; k < step->problem->p; k++) tail[j % 2][k] = twice * q[k] + (k ? scale * q[k - 1] : 0) - tail[j % 2][k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumSeries(PhiSolver phi, PhiSubstep *step, PetscReal rho, const PetscReal c[], PetscInt length)
{
  const PetscReal inputs                           = PetscMax(step->x0norm, PhiForcingNorm(step));
  PetscScalar     tail[2][PHISOLVER_MAX_INDEX + 1] = {{1}}, results[SWEEP_DOTS], size[NSIZES];
  PetscReal       local[NSIZES]                    = {0};
  PetscInt        check                            = 2 * (((PetscInt)PetscSqrtReal(2 * rho) + step->problem->p + 3) / 2);
  Vec             older = NULL, old = step->x0, next;

  PetscFunctionBegin;
  if (step->x0) PetscCall(VecCopy(step->x0, step->x));
  for (PetscInt j = 1; j < length - 8 && !PhiFailed(phi); j++) {
    PetscCall(PhiPoolGet(phi, &phi->basis, j % 2, &next));
    PetscCall(AddTerm(phi, step, rho, c, j, older, old, next, tail, results));
    older = old;
    old   = next;
    if (j % 2) local[SIZE_BEFORE] = local[SIZE_NOW];
    local[SIZE_NOW]  = PetscMax(local[SIZE_NOW], PetscRealPart(results[SWEEP_NORM]));
    local[SIZE_TERM] = PetscMax(local[SIZE_TERM], c[j] * c[j] * PetscRealPart(results[SWEEP_NORM]));
    local[SIZE_SUM]  = PetscRealPart(results[SWEEP_SUM_NORM]);
    if (j < check) continue;

    for (PetscInt i = 0; i < NSIZES; i++) size[i] = local[i];
    PetscCall(PhiReduce(phi, NSIZES, size));
    const PetscReal now = PetscSqrtReal(PetscRealPart(size[SIZE_NOW])), before = PetscSqrtReal(PetscRealPart(size[SIZE_BEFORE])), term = PetscSqrtReal(PetscRealPart(size[SIZE_TERM]));

    step->xnorm = PetscSqrtReal(PetscRealPart(size[SIZE_SUM]));
    if (PetscIsInfOrNanReal(step->xnorm + now)) {
      /* A short series cannot overflow by itself */
      if (rho <= 1) phi->reason = PHI_DIVERGED_NANORINF;
      break;
    }
    const PetscReal tolerance = PhiTolerance(phi, step, 1, step->xnorm);

    step->error = Remainder(c, length, j, now, before > 0 ? PetscSqrtReal(now / before) : 1);
    PetscCall(PhiReport(phi, step, j, step->error));
    if (step->error <= tolerance) {
      const PetscBool cancelled = (PetscBool)((PetscReal)j * PETSC_MACHINE_EPSILON * term > tolerance && term > 10 * PetscMax(inputs, step->xnorm));

      step->fraction = cancelled ? 0 : 1;
      break;
    }
    check = NextCheck(c, length, j, now, tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Chebyshev(PhiSolver phi, PhiSubstep *step)
{
  PetscReal rho, *c;
  PetscInt  length;

  PetscFunctionBegin;
  PetscCall(GetNorm(phi, &rho));
  if (PetscIsInfOrNanReal(rho)) phi->reason = PHI_DIVERGED_NANORINF;
  rho = PetscMax(1, rho * PetscAbsReal(step->length));
  if (PhiFailed(phi) || rho > LARGEST_RHO) PetscFunctionReturn(PETSC_SUCCESS);
  length = ChebyshevLength(rho) + 2 * step->problem->p + 8;
  PetscCall(PetscMalloc1(length, &c));
  ChebyshevCoefficients(rho, length, c);
  PetscCall(SumSeries(phi, step, rho, c, length));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PhiMethod PhiMethod_Chebyshev = {.name = PHISOLVERCHEBYSHEV, .check = Check_Chebyshev, .substep = Substep_Chebyshev};
