/*
  One solve with S, by the generalised conjugate residual method. It minimises the weighted norm of z = P^-1 (b - S x).
  A weak or old preconditioner makes z far smaller than the error in some modes, so z is multiplied by the largest such ratio
  that a direction has shown, or a system with a known solution.
*/
#include "linear/resolvent.h"

/* As many iterations as the space holds must leave no more of the residual, or it grows. At its full size the second figure holds, or the solve is given up. */
#define GOOD_PROGRESS  0.1
#define LEAST_PROGRESS 0.5
/* The part of the known solution that a calibration may leave unfound */
#define CALIBRATED 0.03
/* Of P, below which the first z gives the size of x */
#define GOOD_CONTRACTION 0.5
/* A step that leaves more of the residual makes that a poor next direction, and the last image takes its place, as in GMRES */
#define STAGNATION 0.9
/* Of a direction, as a share of the rounding of a solve: orthogonalisation leaves as much */
#define LEAST_NEW_PART 0.1
/* The true residual gives a lower bound on the error. One that is this far above the tolerance is put down to P. */
#define SUSPECT_RESIDUAL 4
#define MOST_REFUTATIONS 4

/* A solve under way, with the weighted norms of its vectors */
typedef struct {
  PetscReal   atol, rtol;
  PetscBool   mayFinish, finished; /* by taking z into x unseen */
  Slot        direction;
  PetscReal   size, norm, first; /* of x, of z, and of P^-1 b */
  const char *failure;           /* or NULL */
} Iterate;

static PetscReal NormOf(const PetscScalar results[])
{
  return PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
}

static Slot DirectionAt(PetscInt place)
{
  return SLOT_DIRECTIONS + 2 * place;
}

static Slot ImageAt(PetscInt place)
{
  return DirectionAt(place) + 1;
}

static PetscErrorCode Combine(Resolvent *r, PetscInt nz, const PetscScalar c[], const Slot z[], Slot y, PetscInt nd, const Slot d[], PetscScalar results[])
{
  return r->P->space->combine(r, nz, c, z, y, nd, d, results);
}

static PetscErrorCode Reduce(Resolvent *r, PetscInt n, PetscScalar results[])
{
  PetscFunctionBegin;
  PetscCall(FusedReduce(&r->A, PetscObjectComm((PetscObject)r->system.weight), n, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Resolvent *r, Slot residual, Slot z)
{
  PetscFunctionBegin;
  PetscCall(r->P->space->precondition(r, residual, z));
  r->applications++;
  r->spent += r->applyCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products of v with the given vectors, and its square norm first */
static PetscErrorCode Measure(Resolvent *r, Slot v, PetscInt n, const Slot against[], PetscScalar results[], Iterate *it)
{
  PetscFunctionBegin;
  PetscCall(Combine(r, 1, (PetscScalar[]){1}, &v, NO_SLOT, n, against, results));
  PetscCall(Reduce(r, SWEEP_DOTS + n, results));
  if (PetscIsInfOrNanReal(NormOf(results))) it->failure = "the preconditioner gave NaN or Inf";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Relative to x, and not to the first z, which an unstable P can make as large as it likes. Only complete factors have the linear invariants of S. */
static PetscReal Tolerance(const Resolvent *r, PetscReal atol, PetscReal rtol, PetscReal size)
{
  const PetscReal tolerance = PetscMax(atol, rtol * size);

  return PetscMax(r->P == &Preconditioner_LU ? tolerance : LastingTolerance(tolerance, r->system.lastingAtol, size), PetscMax(GCR_ROUNDING, r->system.rounding) * size);
}

/* The same in the scale of the iteration, and no more than that can reach */
static PetscReal Target(const Resolvent *r, const Iterate *it)
{
  return PetscMax(r->scale * Tolerance(r, it->atol, it->rtol, it->size / r->scale), r->P->space->rounding * it->size);
}

/* The result is x + z if a plain step of the preconditioner has proved to contract. A first direction shows what has changed since the calibration. */
static PetscBool IsSolved(const Resolvent *r, const Iterate *it)
{
  const Quality quality = r->space.quality;

  return (PetscBool)(it->finished || !(it->norm > 0) || (r->space.added && quality.amplification * PetscMin(quality.contraction, 1) * it->norm <= Target(r, it)));
}

/*
  Steps by c_i along the n directions from the first on, which takes `gain` from the square of z. Before the first step x is zero.
  Under a good P, x is about as large as the first z, and the last step needs no reduction.
*/
static PetscErrorCode Move(Resolvent *r, PetscBool fromZero, PetscInt first, PetscInt n, const PetscScalar c[], PetscReal gain, Iterate *it)
{
  const PetscReal contraction = r->space.quality.contraction;
  PetscScalar     results[2 * SWEEP_DOTS], factors[GCR_MOST_TERMS + 1] = {1};
  Slot            terms[GCR_MOST_TERMS + 1] = {SLOT_SOLUTION};
  const PetscInt  nx = n + !fromZero, nz = n + 1;
  Iterate         last = *it;

  PetscFunctionBegin;
  terms[nx]   = SLOT_RESIDUAL;
  factors[nx] = 1;
  for (PetscInt i = 0; i < n; i++) {
    terms[nx - n + i]   = DirectionAt(first + i);
    terms[nx + 1 + i]   = ImageAt(first + i);
    factors[nx - n + i] = c[i];
    factors[nx + 1 + i] = -c[i];
  }
  last.norm     = PetscSqrtReal(PetscAbsReal(PetscSqr(it->norm) - gain) + r->P->space->rounding * gain);
  last.size     = it->first / (1 + contraction);
  last.finished = (PetscBool)(it->mayFinish && contraction < GOOD_CONTRACTION && IsSolved(r, &last));
  if (last.finished) {
    *it = last;
    PetscCall(Combine(r, nx + nz, factors, terms, SLOT_SOLUTION, 0, NULL, NULL));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Combine(r, nx, factors, terms, SLOT_SOLUTION, 0, NULL, n ? results : NULL));
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Combine(r, nz, factors + nx, terms + nx, SLOT_RESIDUAL, 0, NULL, results + SWEEP_DOTS));
  PetscCall(Reduce(r, 2 * SWEEP_DOTS, results));
  it->size = NormOf(results);
  it->norm = NormOf(results + SWEEP_DOTS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = P^-1 b, and its products with the images */
static PetscErrorCode FindFirst(Resolvent *r, PetscScalar results[], Iterate *it)
{
  Slot images[GCR_SPACE];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < r->space.m; i++) images[i] = ImageAt(i);
  it->failure   = NULL;
  it->direction = SLOT_RESIDUAL;
  PetscCall(Precondition(r, SLOT_RIGHT, SLOT_RESIDUAL));
  PetscCall(Measure(r, SLOT_RESIDUAL, r->space.m, images, results, it));
  it->norm = it->first = NormOf(results);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes from z = P^-1 b what the space can solve for, into x. A b far from the tolerance is scaled, and fails if even that leaves z out of range. */
static PetscErrorCode Begin(Resolvent *r, Vec b, Vec x, Iterate *it)
{
  const Space *home = r->P->space;
  PetscScalar  results[SWEEP_DOTS + GCR_SPACE], *c = results + SWEEP_DOTS;
  PetscReal    gain = 0, largest = 0;

  PetscFunctionBegin;
  r->scale = 1;
  for (PetscInt attempt = 0; attempt < 2; attempt++) {
    if (attempt) PetscCall(home->scale(r, b, &r->scale));
    PetscCall(home->enter(r, b, x));
    PetscCall(FindFirst(r, results, it));
    if (!home->scale || (it->norm * home->range > 1 && it->norm < home->range)) break;
    if (attempt) PetscCall(VecNorm(b, NORM_INFINITY, &largest));
  }
  if (largest != 0) it->failure = "its weights span more than the range of its numbers";
  for (PetscInt i = 0; i < r->space.m; i++) {
    c[i] /= r->space.square[i];
    gain += PetscSqr(PetscAbsScalar(c[i])) * r->space.square[i];
  }
  PetscCall(Move(r, PETSC_TRUE, 0, r->space.m, c, gain, it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts the next direction at that place, and steps along it; that fails if it adds nothing */
static PetscErrorCode Extend(Resolvent *r, PetscInt place, Iterate *it)
{
  SearchSpace    *space = &r->space;
  const Slot      U = DirectionAt(place), Z = ImageAt(place), z = SLOT_RESIDUAL;
  const PetscReal before = it->norm;
  PetscScalar     results[2 * SWEEP_DOTS + GCR_SPACE + 1], c[GCR_SPACE + 1];
  Slot            others[2][GCR_SPACE + 1] = {{it->direction}, {it->direction}};
  PetscReal       square[GCR_SPACE + 1];
  PetscInt        n = 1;

  PetscFunctionBegin;
  PetscCall(r->P->space->multiply(r, it->direction, U));
  PetscCall(Precondition(r, U, Z));
  for (PetscInt i = 0; i < space->m; i++) {
    if (i == place) continue;
    others[0][n] = DirectionAt(i);
    others[1][n] = ImageAt(i);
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

  if (!(left > PetscSqr(LEAST_NEW_PART * r->P->space->rounding * before)) && !it->failure) it->failure = "a direction added nothing";
  if (it->failure) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscScalar length = PetscConj(results[2 * SWEEP_DOTS]) / left;

  space->square[place]         = left;
  space->m                     = PetscMax(space->m, place + 1);
  space->quality.amplification = PetscMax(space->quality.amplification, NormOf(results) / PetscSqrtReal(left));
  PetscCall(Move(r, PETSC_FALSE, place, 1, &length, PetscSqr(PetscAbsScalar(length)) * left, it));
  it->direction = it->norm > STAGNATION * before ? Z : z;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An old P is given up once it has cost more than a new one and a system with that */
static PetscBool IsOverBudget(const Resolvent *r)
{
  if (r->system.budget > 0 && ResolventWork(r) > r->system.budget) return PETSC_TRUE;
  if (r->mostWork > 0 && ResolventWork(r) > r->mostWork) return PETSC_TRUE;
  return (PetscBool)(!r->fresh && ResolventWork(r) > 2 * r->freshWork + r->buildCost);
}

static PetscErrorCode Advance(Resolvent *r, PetscInt its, Iterate *it)
{
  SearchSpace   *space = &r->space;
  const PetscInt added = space->added++, size = GCR_FIRST_SPACE << r->doublings;

  PetscFunctionBegin;
  /* The first directions are those that the next solve needs again, and stay */
  const PetscInt place = space->m < size ? space->m : size / 2 + added % (size / 2);

  /* It is about to be overwritten */
  if (it->direction == ImageAt(place)) it->direction = SLOT_RESIDUAL;
  PetscCall(Extend(r, place, it));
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

/*
  Measures the quality of P on a system whose solution is known, and has a part in every unknown and in the smooth modes.
  Its directions are dropped: they would spread a solve's error to unknowns at rest, and seed any instability there.
*/
PetscErrorCode GCRCalibrate(Resolvent *r, PetscBool *ok)
{
  SearchSpace *space = &r->space;
  const Space *home  = r->P->space;
  PetscScalar  results[SWEEP_DOTS];
  Iterate      it = {0};

  PetscFunctionBegin;
  space->quality = (Quality){.contraction = r->P->contraction};
  r->scale       = 1;
  PetscCall(home->sample(r));
  PetscCall(Measure(r, SLOT_KNOWN, 0, NULL, results, &it));
  const PetscReal size = NormOf(results);

  PetscCall(FindFirst(r, results, &it));
  PetscCall(Combine(r, 0, NULL, NULL, SLOT_SOLUTION, 0, NULL, NULL));
  PetscReal error = size;

  for (PetscInt its = 0; !it.failure && error > CALIBRATED * size; its++) {
    if (it.norm > home->rounding * it.first) space->quality.amplification = PetscMax(space->quality.amplification, error / it.norm);
    else it.failure = "the preconditioner hides a part of the error";
    if (!it.failure) PetscCall(Advance(r, its, &it));
    PetscCall(Combine(r, 2, (PetscScalar[]){1, -1}, (Slot[]){SLOT_KNOWN, SLOT_SOLUTION}, NO_SLOT, 0, NULL, results));
    PetscCall(Reduce(r, 1, results));
    error = NormOf(results);
  }
  r->quality = space->quality;
  PetscCall(Conclude(r, &it, ok));
  *space = (SearchSpace){.quality = r->quality};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true residual shows an error that P has hidden since its calibration. A cycle is new for each system, and its smoother has seen all that this would. */
static PetscErrorCode CheckResidual(Resolvent *r, PetscReal tolerance, Vec residual, Iterate *it)
{
  const Space *home  = r->P->space;
  PetscReal    least = 0;

  PetscFunctionBegin;
  PetscCall(home->multiply(r, SLOT_SOLUTION, SLOT_RESIDUAL));
  PetscCall(Combine(r, 2, (PetscScalar[]){-1, 1}, (Slot[]){SLOT_RESIDUAL, SLOT_RIGHT}, SLOT_RESIDUAL, 0, NULL, NULL));
  PetscCall(home->leave(r, SLOT_RESIDUAL, residual));
  if (home == &Space_Vec) PetscCall(ResolventBoundError(r, residual, &least));
  if (least <= SUSPECT_RESIDUAL * tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  it->failure = "its true residual is too large";
  r->space.quality.amplification *= least / tolerance;
  r->space.quality.contraction = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscReal *size, PetscBool *refuted, PetscBool *ok)
{
  Iterate  it  = {.atol = atol, .rtol = rtol, .mayFinish = PETSC_TRUE};
  PetscInt its = 0;

  PetscFunctionBegin;
  PetscCall(Begin(r, b, x, &it));
  for (; !it.failure && !IsSolved(r, &it); its++) PetscCall(Advance(r, its, &it));
  const PetscReal target = Target(r, &it);

  r->iterations += its;
  r->digits += 1 + (it.first > target ? PetscLog10Real(it.first / target) : 0);
  *size = it.size / r->scale;
  if (!it.failure && !it.finished && r->space.quality.contraction < 1) PetscCall(Combine(r, 2, (PetscScalar[]){1, 1}, (Slot[]){SLOT_SOLUTION, SLOT_RESIDUAL}, SLOT_SOLUTION, 0, NULL, NULL));
  if (!it.failure) PetscCall(r->P->space->leave(r, SLOT_SOLUTION, x));
  if (!it.failure && residual) {
    PetscCall(CheckResidual(r, PetscMax(target, PetscMax(atol, rtol * it.size)), residual, &it));
    *refuted = (PetscBool)(it.failure != NULL);
  }
  PetscCall(Conclude(r, &it, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where single precision cannot give the digits, the residual is taken in double precision and solved for */
static PetscErrorCode Refine(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscReal size, PetscBool *ok)
{
  const PetscReal tolerance = Tolerance(r, atol, rtol, size);
  PetscReal       rounding = r->rounding, change = size;
  PetscBool       refuted;

  PetscFunctionBegin;
  for (PetscInt count = 0; *ok && rounding * change > tolerance; count++) {
    const PetscReal before = change;

    PetscCall(ResolventGetVector(r, &r->work[RESOLVENT_IMAGE]));
    PetscCall(ResolventGetVector(r, &r->work[RESOLVENT_CORRECTION]));
    Vec left = r->work[RESOLVENT_IMAGE], correction = r->work[RESOLVENT_CORRECTION];

    PetscCall(ResolventMultiply(r, x, left));
    PetscCall(VecAYPX(left, -1, b));
    PetscCall(Solve(r, left, correction, tolerance, 0, residual, &change, &refuted, ok));
    if (*ok) PetscCall(VecAXPY(x, 1, correction));
    rounding = PetscMax(change / before, r->P->space->rounding);
    if (count < MAX_REFINEMENTS && rounding < LEAST_PROGRESS) continue;
    *ok = (PetscBool)(*ok && change <= PetscMax(atol, rtol * size) * (1 - PetscMin(rounding, 1)));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A true residual that refutes the quality of P has lowered it, and the solve is repeated */
PetscErrorCode GCRSolve(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscBool *ok)
{
  PetscBool refuted = PETSC_TRUE;
  PetscReal size    = 0;

  PetscFunctionBegin;
  for (PetscInt count = 0; refuted && count < MOST_REFUTATIONS; count++) {
    refuted = PETSC_FALSE;
    PetscCall(Solve(r, b, x, atol, rtol, residual, &size, &refuted, ok));
  }
  if (r->P->space != &Space_Vec) PetscCall(Refine(r, b, x, atol, rtol, residual, size, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}
