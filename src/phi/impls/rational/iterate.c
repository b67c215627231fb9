/*
  One solve with S, by the generalised conjugate residual method. It minimises the weighted norm of z = P^-1 (b - S x).
  A weak or old preconditioner makes z far smaller than the error in some modes, so z is multiplied by the largest such ratio
  that a direction has shown, or a system with a known solution.
*/
#include "phi/impls/rational/rational.h"

/* A solve is given up if so many iterations do not halve the residual */
#define PATIENCE (2 * RATIONAL_SPACE)
/* The part of the known solution that a calibration may leave unfound */
#define CALIBRATED 0.03
/* The first directions are those that the next solve needs again, and stay */
#define KEPT (RATIONAL_SPACE / 2)
/* Of a direction; orthogonalisation leaves as much by rounding */
#define LEAST_NEW_PART (100 * PETSC_MACHINE_EPSILON)

static PetscErrorCode Precondition(PhiSolver phi, Rational *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Precondition, phi, 0, 0, 0));
  PetscCall(r->ops->apply(phi, r, residual, z));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, z));
  PetscCall(PetscLogEventEnd(PHI_Precondition, phi, 0, 0, 0));
  phi->last[PHI_COUNT_PRECONDITIONERS]++;
  phi->op.passes += r->applyCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyShifted(PhiSolver phi, const Rational *r, Vec x, Vec y)
{
  Vec Mx = x;

  PetscFunctionBegin;
  if (phi->mass.M) PetscCall(PhiMassMultiply(phi, x, Mx = y));
  PetscCall(PhiRun(phi, &(FusedPass){.x = x, .alpha = -r->gamma, .nz = 1, .c = (PetscScalar[]){1}, .z = &Mx, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products of v with the given vectors, and its square norm first */
static PetscErrorCode Measure(PhiSolver phi, Vec v, PetscInt n, const Vec against[], PetscScalar results[])
{
  PetscFunctionBegin;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &v, .nd = n, .d = against, .weight = phi->weight}, results));
  PetscCall(PhiReduce(phi, SWEEP_DOTS + n, results));
  if (PetscIsInfOrNanReal(PhiNormOf(results))) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solve under way, with the weighted norms of its vectors */
typedef struct {
  Vec       x, z;
  PetscReal size, norm;
} Iterate;

/* x = sum_i c_i U_i and z = sum_i d_i Z_i, in one reduction */
static PetscErrorCode Move(PhiSolver phi, PetscInt nx, const PetscScalar c[], const Vec U[], PetscInt nz, const PetscScalar d[], const Vec Z[], Iterate *it)
{
  PetscScalar results[2 * SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = nx, .c = c, .z = U, .y = it->x, .weight = phi->weight}, results));
  PetscCall(PhiRun(phi, &(FusedPass){.nz = nz, .c = d, .z = Z, .y = it->z, .weight = phi->weight}, results + SWEEP_DOTS));
  PetscCall(PhiReduce(phi, 2 * SWEEP_DOTS, results));
  it->size = PhiNormOf(results);
  it->norm = PhiNormOf(results + SWEEP_DOTS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes from z what the space can solve for, into x; returns the norm that z had */
static PetscErrorCode Project(PhiSolver phi, const SearchSpace *space, Iterate *it, PetscReal *before)
{
  PetscScalar results[SWEEP_DOTS + RATIONAL_SPACE], c[RATIONAL_SPACE], d[RATIONAL_SPACE + 1] = {1};
  Vec         terms[RATIONAL_SPACE + 1] = {it->z};

  PetscFunctionBegin;
  PetscCall(Measure(phi, it->z, space->m, space->Z, results));
  it->norm = *before = PhiNormOf(results);
  it->size           = 0;
  for (PetscInt i = 0; i < space->m; i++) {
    c[i]         = results[SWEEP_DOTS + i] / space->square[i];
    d[i + 1]     = -c[i];
    terms[i + 1] = space->Z[i];
  }
  PetscCall(space->m ? Move(phi, space->m, c, space->U, space->m + 1, d, terms, it) : VecZeroEntries(it->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes z a new direction at that place, and steps along it; `progress` is false if it adds nothing */
static PetscErrorCode Extend(PhiSolver phi, Rational *r, PetscInt place, Iterate *it, PetscBool *progress)
{
  SearchSpace *space = &r->space;
  PetscScalar  results[2 * SWEEP_DOTS + RATIONAL_SPACE + 1], c[RATIONAL_SPACE + 1] = {1};
  Vec          others[2][RATIONAL_SPACE + 1], U, Z, z = it->z;
  PetscReal    square[RATIONAL_SPACE + 1];
  PetscInt     n = 1;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 2 * place, &U));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 2 * place + 1, &Z));
  PetscCall(MultiplyShifted(phi, r, z, U));
  PetscCall(Precondition(phi, r, U, Z));
  others[0][0] = others[1][0] = z;
  for (PetscInt i = 0; i < space->m; i++) {
    if (i == place) continue;
    others[0][n] = space->U[i];
    others[1][n] = space->Z[i];
    square[n++]  = space->square[i];
  }
  PetscCall(Measure(phi, Z, n, others[1], results));
  const PetscReal image = PetscRealPart(results[SWEEP_NORM]), along = PetscRealPart(results[SWEEP_DOTS]);

  space->quality.contraction = PetscMax(space->quality.contraction, PetscSqrtReal(PetscAbsReal(image - 2 * along + PetscSqr(it->norm))) / it->norm);
  for (PetscInt i = 1; i < n; i++) c[i] = -results[SWEEP_DOTS + i] / square[i];
  others[1][0] = Z;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = n, .c = c, .z = others[0], .y = U, .weight = phi->weight}, results));
  PetscCall(PhiRun(phi, &(FusedPass){.nz = n, .c = c, .z = others[1], .y = Z, .nd = 1, .d = &z, .weight = phi->weight}, results + SWEEP_DOTS));
  PetscCall(PhiReduce(phi, 2 * SWEEP_DOTS + 1, results));
  const PetscReal left = PetscRealPart(results[SWEEP_DOTS + SWEEP_NORM]);

  *progress = (PetscBool)(left > PetscSqr(LEAST_NEW_PART) * image);
  if (!*progress || PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscScalar length = PetscConj(results[2 * SWEEP_DOTS]) / left;

  space->U[place]              = U;
  space->Z[place]              = Z;
  space->square[place]         = left;
  space->m                     = PetscMax(space->m, place + 1);
  space->quality.amplification = PetscMax(space->quality.amplification, PhiNormOf(results) / PetscSqrtReal(left));
  PetscCall(Move(phi, 2, (PetscScalar[]){1, length}, (Vec[]){it->x, U}, 2, (PetscScalar[]){1, -length}, (Vec[]){z, Z}, it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Advance(PhiSolver phi, Rational *r, PetscInt its, Iterate *it)
{
  const PetscInt added    = r->space.added++;
  PetscBool      progress = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(Extend(phi, r, added < RATIONAL_SPACE ? added : KEPT + added % (RATIONAL_SPACE - KEPT), it, &progress));
  if (its % PATIENCE == 0) {
    if (its && !(it->norm < r->space.checkpoint / 2)) progress = PETSC_FALSE;
    r->space.checkpoint = it->norm;
  }
  if (phi->op.passes > r->giveUpAt) progress = PETSC_FALSE;
  if (!PhiFailed(phi) && !progress) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the quality of P on a system whose solution is known, and has a part in every unknown and in the smooth modes. It uses b and x, and starts the space. */
PetscErrorCode RationalCalibrate(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  SearchSpace *space = &r->space;
  PetscScalar  results[SWEEP_DOTS];
  PetscReal    size, error, first = 0;
  Iterate      it    = {.x = x};
  Vec          known = phi->model;

  PetscFunctionBegin;
  space->quality = (Quality){0};
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &it.z));
  PetscCall(PhiSetProbe(phi, known, 1));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, known));
  PetscCall(PhiNorm(phi, known, &size));
  PetscCall(MultiplyShifted(phi, r, known, b));
  PetscCall(Precondition(phi, r, b, it.z));
  PetscCall(Project(phi, space, &it, &first));
  error = size;
  for (PetscInt its = 0; !PhiFailed(phi) && error > CALIBRATED * size; its++) {
    if (it.norm > RATIONAL_ROUNDING * first) space->quality.amplification = PetscMax(space->quality.amplification, error / it.norm);
    else phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
    if (!PhiFailed(phi)) PetscCall(Advance(phi, r, its, &it));
    PetscCall(PhiRun(phi, &(FusedPass){.nz = 2, .c = (PetscScalar[]){1, -1}, .z = (Vec[]){known, x}, .weight = phi->weight}, results));
    PetscCall(PhiReduce(phi, 1, results));
    error = PhiNormOf(results);
  }
  r->quality = space->quality;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of x, or of x + z if a plain step of the preconditioner has proved to contract */
static PetscReal Error(Quality quality, PetscReal norm)
{
  return quality.amplification * PetscMin(quality.contraction, 1) * norm;
}

/* Relative to x, and not to the first z, which an unstable P can make as large as it likes */
static PetscReal Tolerance(PhiSolver phi, const Rational *r, const Iterate *it)
{
  return PetscMax(RationalTolerance(phi, it->size, r->ops->conserves), RATIONAL_ROUNDING * it->size);
}

/* A first direction shows what has changed since the calibration */
static PetscBool IsSolved(PhiSolver phi, const Rational *r, const Iterate *it)
{
  return (PetscBool)(!(it->norm > 0) || (r->space.added && Error(r->space.quality, it->norm) <= Tolerance(phi, r, it)));
}

/* x = S^-1 b; adds the digits that it had to gain */
PetscErrorCode RationalIterate(PhiSolver phi, Rational *r, Vec b, Vec x, PetscReal *digits)
{
  SearchSpace *space = &r->space;
  Iterate      it    = {.x = x};
  PetscReal    first = 0;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &it.z));
  PetscCall(Precondition(phi, r, b, it.z));
  PetscCall(Project(phi, space, &it, &first));
  for (PetscInt its = 0; !PhiFailed(phi) && !IsSolved(phi, r, &it); its++) PetscCall(Advance(phi, r, its, &it));
  r->tolerance = Tolerance(phi, r, &it);
  if (first > r->tolerance) *digits += PetscLog10Real(first / r->tolerance);
  PhiRecordBasis(phi, space->m);
  if (space->quality.contraction < 1) PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, 1}, (Vec[]){x, it.z}, x, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
