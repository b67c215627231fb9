/*
  One solve with S, by the generalised conjugate residual method. It minimises the weighted norm of z = P^-1 (b - S x).
  A weak or old preconditioner makes z far smaller than the error in some modes, so z is multiplied by the largest such ratio
  that a direction has shown, or a system with a known solution.
*/
#include "kernels/matrix.h"
#include "linear/resolvent.h"

/* As many iterations as the space holds must leave no more of the residual, or it grows. At its full size the second figure holds, or the solve is given up. */
#define GOOD_PROGRESS  0.1
#define LEAST_PROGRESS 0.5
/* The part of the known solution that a calibration may leave unfound */
#define CALIBRATED 0.03
/* A step that leaves more of the residual makes that a poor next direction, and the last image takes its place, as in GMRES */
#define STAGNATION 0.9
/* Of a direction; orthogonalisation leaves as much by rounding */
#define LEAST_NEW_PART (100 * PETSC_MACHINE_EPSILON)
/* The true residual gives a lower bound on the error. One that is this far above the tolerance is put down to P. */
#define SUSPECT_RESIDUAL 4
#define MOST_REFUTATIONS 4

/* A solve under way, with the weighted norms of its vectors */
typedef struct {
  Vec         x, z, direction;
  PetscReal   size, norm;
  const char *failure; /* or NULL */
} Iterate;

static PetscReal NormOf(const PetscScalar results[])
{
  return PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
}

/* y = sum_i c_i z_i, which may be NULL, and its products with the d_i */
static PetscErrorCode Combine(Resolvent *r, PetscInt nz, const PetscScalar c[], const Vec z[], Vec y, PetscInt nd, const Vec d[], PetscScalar results[])
{
  PetscFunctionBegin;
  PetscCall(FusedRun(&r->A, &(FusedPass){.nz = nz, .c = c, .z = z, .y = y, .nd = nd, .d = d, .weight = results ? r->system.weight : NULL}, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reduce(Resolvent *r, PetscInt n, PetscScalar results[])
{
  PetscFunctionBegin;
  PetscCall(FusedReduce(&r->A, PetscObjectComm((PetscObject)r->system.weight), n, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Resolvent *r, Vec residual, Vec z)
{
  PetscFunctionBegin;
  PetscCall(r->P->apply(r, residual, z));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, z));
  r->applications++;
  r->spent += r->applyCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyShifted(Resolvent *r, Vec x, Vec y)
{
  Vec Mx = x;

  PetscFunctionBegin;
  if (r->system.M) PetscCall(ResolventMultiplyMass(r, x, Mx = y));
  PetscCall(FusedRun(&r->A, &(FusedPass){.x = x, .alpha = -r->system.gamma, .nz = 1, .c = (PetscScalar[]){1}, .z = &Mx, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products of v with the given vectors, and its square norm first */
static PetscErrorCode Measure(Resolvent *r, Vec v, PetscInt n, const Vec against[], PetscScalar results[], Iterate *it)
{
  PetscFunctionBegin;
  PetscCall(Combine(r, 1, (PetscScalar[]){1}, &v, NULL, n, against, results));
  PetscCall(Reduce(r, SWEEP_DOTS + n, results));
  if (PetscIsInfOrNanReal(NormOf(results))) it->failure = "the preconditioner gave NaN or Inf";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = sum_i c_i U_i and z = sum_i d_i Z_i, in one reduction */
static PetscErrorCode Move(Resolvent *r, PetscInt nx, const PetscScalar c[], const Vec U[], PetscInt nz, const PetscScalar d[], const Vec Z[], Iterate *it)
{
  PetscScalar results[2 * SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(Combine(r, nx, c, U, it->x, 0, NULL, results));
  PetscCall(Combine(r, nz, d, Z, it->z, 0, NULL, results + SWEEP_DOTS));
  PetscCall(Reduce(r, 2 * SWEEP_DOTS, results));
  it->size = NormOf(results);
  it->norm = NormOf(results + SWEEP_DOTS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Starts from z = P^-1 b, and takes from it what the space can solve for, into x; returns the norm that z had */
static PetscErrorCode Begin(Resolvent *r, Vec b, Vec x, Iterate *it, PetscReal *first)
{
  const SearchSpace *space = &r->space;
  PetscScalar        results[SWEEP_DOTS + GCR_SPACE], c[GCR_SPACE], d[GCR_SPACE + 1] = {1};
  Vec                terms[GCR_SPACE + 1];

  PetscFunctionBegin;
  PetscCall(ResolventGetVector(r, &r->work[RESOLVENT_RESIDUAL]));
  *it = (Iterate){.x = x, .z = r->work[RESOLVENT_RESIDUAL], .direction = r->work[RESOLVENT_RESIDUAL]};
  PetscCall(Precondition(r, b, it->z));
  PetscCall(Measure(r, it->z, space->m, r->Z, results, it));
  it->norm = *first = NormOf(results);
  terms[0]          = it->z;
  for (PetscInt i = 0; i < space->m; i++) {
    c[i]         = results[SWEEP_DOTS + i] / space->square[i];
    d[i + 1]     = -c[i];
    terms[i + 1] = r->Z[i];
  }
  PetscCall(space->m ? Move(r, space->m, c, r->U, space->m + 1, d, terms, it) : VecZeroEntries(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts the next direction at that place, and steps along it; that fails if it adds nothing */
static PetscErrorCode Extend(Resolvent *r, PetscInt place, Iterate *it)
{
  SearchSpace *space = &r->space;
  PetscScalar  results[2 * SWEEP_DOTS + GCR_SPACE + 1], c[GCR_SPACE + 1];
  Vec          others[2][GCR_SPACE + 1], z = it->z;
  PetscReal    square[GCR_SPACE + 1];
  PetscInt     n = 1;

  PetscFunctionBegin;
  PetscCall(ResolventGetVector(r, &r->U[place]));
  PetscCall(ResolventGetVector(r, &r->Z[place]));
  Vec             U = r->U[place], Z = r->Z[place];
  const PetscReal before = it->norm;

  PetscCall(MultiplyShifted(r, it->direction, U));
  PetscCall(Precondition(r, U, Z));
  others[0][0] = others[1][0] = it->direction;
  for (PetscInt i = 0; i < space->m; i++) {
    if (i == place) continue;
    others[0][n] = r->U[i];
    others[1][n] = r->Z[i];
    square[n++]  = space->square[i];
  }
  PetscCall(Measure(r, Z, n, others[1], results, it));
  const PetscReal image = PetscRealPart(results[SWEEP_NORM]), along = PetscRealPart(results[SWEEP_DOTS]);

  if (it->direction == z) space->quality.contraction = PetscMax(space->quality.contraction, PetscSqrtReal(PetscAbsReal(image - 2 * along + PetscSqr(it->norm))) / it->norm);
  /* A chain of images would overflow */
  c[0] = before / PetscSqrtReal(image);
  for (PetscInt i = 1; i < n; i++) c[i] = -c[0] * results[SWEEP_DOTS + i] / square[i];
  others[1][0] = Z;
  PetscCall(Combine(r, n, c, others[0], U, 0, NULL, results));
  PetscCall(Combine(r, n, c, others[1], Z, 1, &z, results + SWEEP_DOTS));
  PetscCall(Reduce(r, 2 * SWEEP_DOTS + 1, results));
  const PetscReal left = PetscRealPart(results[SWEEP_DOTS + SWEEP_NORM]);

  if (!(left > PetscSqr(LEAST_NEW_PART * before)) && !it->failure) it->failure = "a direction added nothing";
  if (it->failure) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscScalar length = PetscConj(results[2 * SWEEP_DOTS]) / left;

  space->square[place]         = left;
  space->m                     = PetscMax(space->m, place + 1);
  space->quality.amplification = PetscMax(space->quality.amplification, NormOf(results) / PetscSqrtReal(left));
  PetscCall(Move(r, 2, (PetscScalar[]){1, length}, (Vec[]){it->x, U}, 2, (PetscScalar[]){1, -length}, (Vec[]){z, Z}, it));
  it->direction = it->norm > STAGNATION * before ? Z : z;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An old P is given up once it has cost more than a new one and a system with that */
static PetscBool IsOverBudget(const Resolvent *r)
{
  if (r->system.budget > 0 && ResolventWork(r) > r->system.budget) return PETSC_TRUE;
  return (PetscBool)(!r->fresh && ResolventWork(r) > 2 * r->freshWork + r->buildCost);
}

static PetscErrorCode Advance(Resolvent *r, PetscInt its, Iterate *it)
{
  SearchSpace   *space = &r->space;
  const PetscInt added = space->added++, size = GCR_FIRST_SPACE << r->doublings;

  PetscFunctionBegin;
  /* The first directions are those that the next solve needs again, and stay */
  PetscCall(Extend(r, space->m < size ? space->m : size / 2 + added % (size / 2), it));
  if (its % size == 0) {
    if (its && size == GCR_SPACE && !(it->norm < LEAST_PROGRESS * space->checkpoint)) it->failure = "it stalled";
    if (its && size < GCR_SPACE && !(it->norm < GOOD_PROGRESS * space->checkpoint)) r->doublings++;
    space->checkpoint = it->norm;
  }
  if (IsOverBudget(r)) it->failure = "it cost too much";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Conclude(const Resolvent *r, const Iterate *it, PetscBool *ok)
{
  PetscFunctionBegin;
  *ok = (PetscBool)!it->failure;
  if (it->failure)
    PetscCall(PetscInfo((PetscObject)r->system.ctx, "A solve at gamma = %g failed, since %s: %" PetscInt_FMT " directions, solution %g, residual %g, amplification %g\n", (double)r->system.gamma,
                        it->failure, r->space.added, (double)it->size, (double)it->norm, (double)r->space.quality.amplification));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateMagnitudes(Resolvent *r, Vec tolerance, Vec work)
{
  const ResolventSystem *system = &r->system;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) PetscCall(ResolventGetVector(r, &r->magnitude[i]));
  PetscCall(VecCopy(system->weight, tolerance));
  PetscCall(VecReciprocal(tolerance));
  PetscCall(system->M ? MatMultMagnitude(system->M, tolerance, r->magnitude[0]) : VecCopy(tolerance, r->magnitude[0]));
  for (PetscInt i = 0; i < system->nterms; i++) {
    PetscCall(MatMultMagnitude(system->terms[i], tolerance, i ? work : r->magnitude[1]));
    if (i) PetscCall(VecAXPY(r->magnitude[1], 1, work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of x, or of x - y */
static PetscErrorCode NormOfDetermined(Resolvent *r, Vec x, Vec y, PetscReal *norm)
{
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(FusedRun(&r->A, &(FusedPass){.nz = y ? 2 : 1, .c = (PetscScalar[]){1, -1}, .z = (Vec[]){x, y}, .weight = r->system.determined ? r->system.determined : r->system.weight}, results));
  PetscCall(Reduce(r, 1, results));
  *norm = NormOf(results);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Measures the quality of P on a system whose solution is known, and has a part in every unknown and in the smooth modes.
  Its directions are dropped: they would spread a solve's error to unknowns at rest, and seed any instability there.
*/
PetscErrorCode GCRCalibrate(Resolvent *r, PetscBool *ok)
{
  SearchSpace *space = &r->space;
  PetscReal    first = 0, size = 0;
  Iterate      it = {0};

  PetscFunctionBegin;
  for (PetscInt i = RESOLVENT_KNOWN; i <= RESOLVENT_FOUND; i++) PetscCall(ResolventGetVector(r, &r->work[i]));
  Vec known = r->work[RESOLVENT_KNOWN], image = r->work[RESOLVENT_IMAGE], found = r->work[RESOLVENT_FOUND];

  PetscCall(UpdateMagnitudes(r, known, image));
  PetscCall(VecSetProbe(image, 1));
  PetscCall(VecPointwiseMult(known, known, image));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, known));
  PetscCall(NormOfDetermined(r, known, NULL, &size));
  PetscReal error = size;

  space->quality = (Quality){0};
  PetscCall(MultiplyShifted(r, known, image));
  PetscCall(Begin(r, image, found, &it, &first));
  for (PetscInt its = 0; !it.failure && error > CALIBRATED * size; its++) {
    if (it.norm > GCR_ROUNDING * first) space->quality.amplification = PetscMax(space->quality.amplification, error / it.norm);
    else it.failure = "the preconditioner hides a part of the error";
    if (!it.failure) PetscCall(Advance(r, its, &it));
    PetscCall(NormOfDetermined(r, known, found, &error));
  }
  r->quality = space->quality;
  PetscCall(Conclude(r, &it, ok));
  *space = (SearchSpace){.quality = r->quality};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No row of the residual is larger than its row of |S| times the error. So this shows an error that P has hidden since its calibration. */
static PetscErrorCode CheckResidual(Resolvent *r, Vec b, PetscReal tolerance, Vec residual, Iterate *it)
{
  Vec       scaled = it->z;
  PetscReal least;

  PetscFunctionBegin;
  PetscCall(MultiplyShifted(r, it->x, residual));
  PetscCall(VecAYPX(residual, -1, b));
  PetscCall(VecWAXPY(scaled, r->system.gamma, r->magnitude[1], r->magnitude[0]));
  PetscCall(VecPointwiseDivide(scaled, residual, scaled));
  PetscCall(VecNorm(scaled, NORM_2, &least));
  if (least <= SUSPECT_RESIDUAL * tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  it->failure = "its true residual is too large";
  r->space.quality.amplification *= least / tolerance;
  r->space.quality.contraction = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Relative to x, and not to the first z, which an unstable P can make as large as it likes. Only complete factors have the linear invariants of S. */
static PetscReal Tolerance(const Resolvent *r, PetscReal atol, PetscReal rtol, const Iterate *it)
{
  const PetscReal tolerance = PetscMax(atol, rtol * it->size);

  return PetscMax(r->P == &Preconditioner_LU ? tolerance : LastingTolerance(tolerance, r->system.lastingAtol, it->size), PetscMax(GCR_ROUNDING, r->system.rounding) * it->size);
}

/* The result is x + z if a plain step of the preconditioner has proved to contract. A first direction shows what has changed since the calibration. */
static PetscBool IsSolved(const Resolvent *r, PetscReal tolerance, const Iterate *it)
{
  const Quality quality = r->space.quality;

  return (PetscBool)(!(it->norm > 0) || (r->space.added && quality.amplification * PetscMin(quality.contraction, 1) * it->norm <= tolerance));
}

static PetscErrorCode Solve(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscBool *refuted, PetscBool *ok)
{
  Iterate   it    = {0};
  PetscReal first = 0;
  PetscInt  its   = 0;

  PetscFunctionBegin;
  PetscCall(Begin(r, b, x, &it, &first));
  for (; !it.failure && !IsSolved(r, Tolerance(r, atol, rtol, &it), &it); its++) PetscCall(Advance(r, its, &it));
  const PetscReal tolerance = Tolerance(r, atol, rtol, &it);

  r->iterations += its;
  r->digits += 1 + (first > tolerance ? PetscLog10Real(first / tolerance) : 0);
  if (!it.failure && r->space.quality.contraction < 1) PetscCall(Combine(r, 2, (PetscScalar[]){1, 1}, (Vec[]){x, it.z}, x, 0, NULL, NULL));
  if (!it.failure && residual) {
    PetscCall(CheckResidual(r, b, PetscMax(tolerance, PetscMax(atol, rtol * it.size)), residual, &it));
    *refuted = (PetscBool)(it.failure != NULL);
  }
  PetscCall(Conclude(r, &it, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A true residual that refutes the quality of P has lowered it, and the solve is repeated */
PetscErrorCode GCRSolve(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscBool *ok)
{
  PetscBool refuted = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt count = 0; refuted && count < MOST_REFUTATIONS; count++) {
    refuted = PETSC_FALSE;
    PetscCall(Solve(r, b, x, atol, rtol, residual, &refuted, ok));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
