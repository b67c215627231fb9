/*
  The shift-and-invert Arnoldi method for a substep. With g = shift / length, it builds W V_m = V_(m+1) H for

    W (x, q) = (S^-1 (M x + g B p), p),   p = (1 - g N)^-1 q,

  and solves g H y' = (H - 1) y. No solve with M is needed, and each result satisfies the constraints of a singular M.
  The tolerance of the solves is relaxed as the iteration converges, after van den Eshof and Hochbruck. The change of the result
  estimates the error, and so does the integral of the residual, which sees slow modes even while all Ritz values are so stiff
  that the result stays zero.
*/
#include "phi/impls/invert/arnoldi.h"

#define MAX_SIZE 60
#define LD       (MAX_SIZE + 1)
/* W of a dissipative system has norm 1. Beyond this the shift is close to the pseudospectrum, and the rounding of W may hide the rest. */
#define LARGEST_GAIN 1e4
/* The loosest relative tolerance of a solve, which still leaves W recognisable */
#define LOOSEST_SOLVE 0.05
/* The result before the last must be within this many tolerances, so that one change cannot be small by chance */
#define CONFIRMATION 4
/* A rate of convergence above this is no better than stagnation */
#define SLOWEST_RATE 0.95
/* The fewest steps that give two changes */
#define FEWEST_STEPS 3
/* Times the cube of the size, for the eigenvalues of a Hessenberg matrix */
#define QR_FLOPS 10
/* The steps over which the rate of convergence is measured. Changes often come in pairs, so it spans two of those. */
#define RATE_SPAN 4
/* Without its solve, a step makes so many passes over a vector, in so many calls */
#define STEP_PASSES 20
#define STEP_CALLS  4

typedef struct {
  const ShiftedSolver *solver;
  PetscReal            g;
  PetscInt             m, p;
  Vec                  V[LD];
  PetscScalar          tail[LD * TAIL_SIZE];
  PetscReal            beta, tailWeight;
  PetscReal            noise[LD]; /* the error of each solve */
  PetscReal            change[LD];
  PetscScalar          y[LD], previous[LD]; /* the coordinates of the last two results */
  PetscReal            norm;                /* of the head of the result */
  RitzVerdict          verdict;
  PetscBool            invariant, needsReview;
  PetscScalar         *H, *M, *A; /* H has LD rows, and is set down to its subdiagonal only */
} Arnoldi;

/* The right side M x + g B p of W (x, q), and its tail p */
static PetscErrorCode FormRightSide(PhiSolver phi, const Arnoldi *a, const PhiSubstep *step, Vec x, const PetscScalar q[], PetscReal tailWeight, PetscScalar p[])
{
  PetscScalar c[TAIL_SIZE + 1] = {1};
  Vec         z[TAIL_SIZE + 1] = {x};
  PetscInt    n                = x ? 1 : 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < a->p; j++) p[j] = q[j] + (j ? a->g * p[j - 1] : 0);
  if (x && phi->mass.M) PetscCall(PhiMassMultiply(phi, x, z[0] = a->solver->r));
  n += PhiForcingTerms(step, p, a->g / tailWeight, c + n, z + n);
  PetscCall(PhiCombine(phi, n, c, z, a->solver->r, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sweeps of Gram-Schmidt on the new vector, which fill column m of H */
static PetscErrorCode Orthogonalize(PhiSolver phi, Arnoldi *a)
{
  const PetscInt n = a->m + 1, p = a->p;
  PetscScalar   *tail = a->tail + n * TAIL_SIZE, *H = a->H + a->m * LD, results[SWEEP_DOTS + LD], c[LD + 1] = {1};
  Vec            z[LD + 1] = {a->V[n]};
  PetscReal      norm;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(z + 1, a->V, n));
  PetscCall(PetscArrayzero(H, n));
  for (PetscInt sweep = 0; sweep < 2; sweep++) {
    PetscCall(PhiRun(phi, &(FusedPass){.nz = sweep ? n + 1 : 1, .c = c, .z = z, .y = z[0], .nd = n, .d = a->V, .weight = phi->weight}, results));
    PetscCall(PhiReduce(phi, SWEEP_DOTS + n, results));
    for (PetscInt i = 0; i < n; i++) {
      c[i + 1] = -results[SWEEP_DOTS + i];
      for (PetscInt l = 0; l < p; l++) c[i + 1] -= PetscConj(a->tail[i * TAIL_SIZE + l]) * tail[l];
      H[i] -= c[i + 1];
    }
    for (PetscInt i = 0; i < n * p; i++) tail[i % p] += c[i / p + 1] * a->tail[i / p * TAIL_SIZE + i % p];
  }
  PetscCall(PhiCombine(phi, n + 1, c, z, z[0], &norm));
  norm         = PetscHypotReal(norm, DenseNorm(p, tail));
  a->invariant = (PetscBool)(norm <= PETSC_MACHINE_EPSILON * DenseNorm(n, H) || n == phi->size + p);
  H[n]         = a->invariant ? 0 : norm;
  for (PetscInt l = 0; l < p; l++) tail[l] *= a->invariant ? 0 : 1 / norm;
  PetscCall(VecScale(a->V[n], a->invariant ? 0 : 1 / norm));
  a->m++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal HeadNorm(const Arnoldi *a)
{
  PetscScalar tail[TAIL_SIZE] = {0};

  for (PetscInt i = 0; i < (a->m + 1) * a->p; i++) tail[i % a->p] += a->y[i / a->p] * a->tail[i / a->p * TAIL_SIZE + i % a->p];
  const PetscReal whole = DenseNorm(a->m + 1, a->y);

  return PetscSqrtReal(PetscMax(PetscSqr(whole) - PetscSqr(DenseNorm(a->p, tail)), PETSC_MACHINE_EPSILON * PetscSqr(whole)));
}

/*
  The coordinates of W V_m H^-1 y(1) in V_(m+1), which is a free step further than V_m y(1), and their change. That is PETSC_MAX_REAL
  if there is no result. Until a review has altered something, one only serves to confirm the result without it.
*/
static PetscErrorCode SolveProjected(PhiSolver phi, Arnoldi *a, PetscBool review)
{
  const PetscInt  m = a->m, n = m + 1;
  const PetscReal end     = 1;
  RitzVerdict     verdict = {.usable = PETSC_TRUE, .squarings = PENCIL_LEAST_SQUARINGS};
  PetscScalar     y[LD]   = {1}, yprime[LD];

  PetscFunctionBegin;
  /* The last unknown integrates the residual, as if the next vector were a null vector of A */
  for (PetscInt j = 0; j < n; j++) {
    for (PetscInt i = 0; i < n; i++) a->A[i + j * n] = j < m && i <= j + 1 ? a->H[i + j * LD] : (PetscReal)(i == j);
  }
  if (review) PetscCall(RitzReview(n, a->g, a->noise, a->A, y, &verdict));
  if (review) FusedCount(&phi->op, 0, 1, QR_FLOPS * (PetscReal)(n * n * n));
  a->verdict               = verdict;
  const PetscBool confirms = (PetscBool)(review && verdict.usable && !verdict.altered);

  if (confirms && !a->needsReview) PetscFunctionReturn(PETSC_SUCCESS);
  if (review) a->needsReview = PETSC_TRUE;
  for (PetscInt i = 0; i < n * n; i++) a->M[i] = a->g * a->A[i];
  for (PetscInt i = 0; i < n; i++) a->A[i + i * n] -= 1;
  if (verdict.usable) PetscCall(PencilExponential(n, a->M, a->A, verdict.squarings, 1, &end, y, yprime, &verdict.usable));
  PencilCount(phi, n, verdict.squarings);
  a->change[m] = PETSC_MAX_REAL;
  a->norm      = 0;
  if (!verdict.usable) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscScalar integral = a->beta * y[m];

  y[m] = a->H[m + (m - 1) * LD] * (y[m - 1] - a->g * yprime[m - 1]);
  for (PetscInt i = 0; i < n; i++) {
    a->y[i] = a->beta * y[i];
    y[i]    = a->y[i] - a->previous[i];
  }
  if (PetscIsInfOrNanReal(DenseNorm(n, a->y))) PetscFunctionReturn(PETSC_SUCCESS);
  a->change[m] = PetscMax(DenseNorm(n, y), PetscAbsScalar(integral - a->y[m]));
  a->norm      = HeadNorm(a);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the changes fall slowly, those still to come add up to a multiple of the last. */
static PetscReal ChangesToCome(const Arnoldi *a)
{
  if (a->m < RATE_SPAN + 2) return 1;
  const PetscReal *last = a->change + a->m, now = PetscMax(last[0], last[-1]), then = PetscMax(last[-RATE_SPAN], last[-RATE_SPAN - 1]);
  const PetscReal  rate = now < then ? PetscMin(PetscPowReal(now / then, (PetscReal)1 / RATE_SPAN), SLOWEST_RATE) : SLOWEST_RATE;

  return PetscMax(1, rate / (1 - rate));
}

static PetscReal Rounding(const Arnoldi *a)
{
  return PencilRounding(a->verdict.squarings) * PetscMax(a->beta, a->norm);
}

/* No less than rounding, unless a huge first solve is what makes that large. The rounding of more squarings is excused only on the solution itself. */
static PetscReal Tolerance(PhiSolver phi, const Arnoldi *a, const PhiSubstep *step)
{
  const PetscReal excused = a->verdict.squarings > PENCIL_LEAST_SQUARINGS ? 2 : LARGEST_GAIN;

  return PetscMax(PhiTolerance(phi, step, 1, a->norm), Rounding(a) * PetscMin(1, excused * (step->x0norm + a->norm) / a->beta));
}

static PetscBool HasConverged(PhiSolver phi, const Arnoldi *a, const PhiSubstep *step)
{
  const PetscReal tolerance = Tolerance(phi, a, step), change = a->change[a->m];

  if (change == PETSC_MAX_REAL || PetscMax(a->verdict.error * PetscMax(a->beta, a->norm), Rounding(a)) > tolerance) return PETSC_FALSE;
  if (a->invariant) return PETSC_TRUE;
  if (a->m < FEWEST_STEPS || a->change[a->m - 1] > CONFIRMATION * tolerance) return PETSC_FALSE;
  return (PetscBool)(change <= PetscMax(tolerance / ChangesToCome(a), Rounding(a)));
}

/* A review costs more than the projected problem, so it waits for a result that is to be accepted, or that a stray may have spoilt */
static PetscErrorCode Evaluate(PhiSolver phi, Arnoldi *a, const PhiSubstep *step)
{
  const PetscBool reviewed = a->needsReview;

  PetscFunctionBegin;
  if (a->m > 1 && a->change[a->m - 1] < PETSC_MAX_REAL) PetscCall(PetscArraycpy(a->previous, a->y, a->m));
  PetscCall(SolveProjected(phi, a, reviewed));
  const PetscBool spoilt = (PetscBool)(a->change[a->m] == PETSC_MAX_REAL || (a->m > 1 && a->change[a->m] > a->change[a->m - 1]));

  if (!reviewed && (spoilt || HasConverged(phi, a, step))) PetscCall(SolveProjected(phi, a, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A linear invariant is a left eigenvector of W for the value 1, and its values on the basis are in proportion to the u with u^T H = u^T.
  The least change that gives u^T y its initial value is no larger than the error estimate.
*/
static void RestoreInvariants(Arnoldi *a)
{
  PetscScalar u[LD] = {1}, defect = a->beta;

  for (PetscInt j = 0; j < a->m; j++) {
    u[j + 1] = u[j];
    for (PetscInt i = 0; i <= j; i++) u[j + 1] -= u[i] * a->H[i + j * LD];
    u[j + 1] /= a->H[j + 1 + j * LD];
  }
  const PetscReal size = DenseNorm(a->m + 1, u);

  if (PetscIsInfOrNanReal(size)) return;
  for (PetscInt i = 0; i <= a->m; i++) defect -= u[i] * a->y[i];
  for (PetscInt i = 0; i <= a->m; i++) a->y[i] += PetscConj(u[i]) / size * (defect / size);
}

/* The size of the forcing, as a multiple of the first right side, in which its terms may cancel or have a high power of g */
static PetscErrorCode MeasureForcing(PhiSolver phi, const Arnoldi *a, const PhiSubstep *step, PetscReal *forcing, PetscReal *right)
{
  PhiProblem weighted = *step->problem;
  PhiSubstep copy     = *step;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= a->p; k++) {
    if (weighted.b[k]) PetscCall(PhiNormIn(phi, weighted.b[k], a->solver->rowWeight, &weighted.bnorm[k]));
  }
  copy.problem = &weighted;
  *forcing     = PhiForcingNorm(&copy);
  PetscCall(PhiNormIn(phi, a->solver->r, a->solver->rowWeight, right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first solve tells the size of the result, and the tail is weighted like it. An error in that solve reaches the result 1 / g times. */
static PetscErrorCode FirstVector(PhiSolver phi, Arnoldi *a, const PhiSubstep *step, ShiftedSolve *solve)
{
  const PetscBool capped = (PetscBool)(phi->normCap < PETSC_MAX_REAL);
  const PetscReal part = PetscAbsReal(a->g) * step->share, rtol = capped ? 0 : phi->rtol, atol = PetscMax(phi->atol, capped ? phi->rtol * phi->normCap : 0);
  PetscReal       norm, forcing = 0, right = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < 2; j++) PetscCall(PhiPoolGet(phi, &phi->basis, a->solver->firstFree + j, &a->V[j]));
  a->tail[0] = 1;
  PetscCall(FormRightSide(phi, a, step, step->x0, a->tail, 1, a->tail + TAIL_SIZE));
  if (a->p) PetscCall(MeasureForcing(phi, a, step, &forcing, &right));
  *solve = (ShiftedSolve){.r = a->solver->r, .x = a->V[1], .first = PETSC_TRUE, .atol = part * atol / 2, .rtol = PetscMax(part * rtol / 4, PETSC_MACHINE_EPSILON), .influence = 1};
  PetscCall(a->solver->solve(phi, a->solver->ctx, solve));
  if (!solve->solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiNorm(phi, a->V[1], &norm));
  if (a->p) a->tailWeight = norm > 0 ? norm * PetscMax(1, PetscSqr(a->g) * forcing / right) : forcing;
  a->beta     = PetscHypotReal(step->x0norm, a->tailWeight);
  a->noise[0] = solve->error / a->beta;
  for (PetscInt l = 0; l < 2 * TAIL_SIZE; l++) a->tail[l] *= a->tailWeight / a->beta;
  PetscCall(PhiCombine(phi, step->x0 ? 1 : 0, (PetscScalar[]){1 / a->beta}, &step->x0, a->V[0], NULL));
  PetscCall(VecScale(a->V[1], 1 / a->beta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error in this solve reaches the result in proportion to what is still missing from it, and grows as the result does */
static PetscErrorCode NextVector(PhiSolver phi, Arnoldi *a, const PhiSubstep *step, PetscReal gain, PetscReal firstTolerance, ShiftedSolve *solve)
{
  const PetscInt  m         = a->m;
  const PetscReal tolerance = Tolerance(phi, a, step), size = PetscMax(a->beta, a->norm);
  const PetscReal missing = PetscMin(a->beta + a->norm, m > 1 ? PetscMax(a->change[m], a->change[m - 1]) : PETSC_MAX_REAL);
  const PetscReal relaxed = PetscMin(tolerance, 2 * size / a->beta * firstTolerance) / (2 * PetscMax(missing, tolerance));

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, a->solver->firstFree + m + 1, &a->V[m + 1]));
  PetscCall(FormRightSide(phi, a, step, a->V[m], a->tail + m * TAIL_SIZE, a->p ? a->tailWeight : 1, a->tail + (m + 1) * TAIL_SIZE));
  *solve = (ShiftedSolve){.r = a->solver->r, .x = a->V[m + 1], .atol = PetscAbsReal(a->g) * PetscMin(LOOSEST_SOLVE * gain, relaxed), .rtol = PETSC_MACHINE_EPSILON, .influence = missing / size};
  PetscCall(a->solver->solve(phi, a->solver->ctx, solve));
  a->noise[m] = solve->error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(PhiSolver phi, Arnoldi *a, PhiSubstep *step)
{
  const PetscInt capacity = PetscMin(MAX_SIZE, PetscMax(phi->maxBasis, a->p + PHI_LEAST_BASIS));
  ShiftedSolve   solve    = {0};

  PetscFunctionBegin;
  PetscCall(FirstVector(phi, a, step, &solve));
  const PetscReal firstError = solve.error / PetscAbsReal(a->g), firstTolerance = PetscMax(firstError, PetscMax(solve.atol, solve.rtol * a->beta) / PetscAbsReal(a->g));

  while (solve.solved && !PhiFailed(phi)) {
    PetscCall(Orthogonalize(phi, a));
    PetscCall(Evaluate(phi, a, step));
    PetscCall(PhiReport(phi, step, a->m, a->change[a->m]));
    const PetscReal gain = DenseNorm(a->m + 1, a->H + (a->m - 1) * LD);

    if (PetscIsInfOrNanReal(gain)) break;
    if (gain > LARGEST_GAIN && gain * Rounding(a) > Tolerance(phi, a, step)) break;
    if (HasConverged(phi, a, step)) {
      /* The change would disturb constraints, and without x0 an invariant is zero on the whole basis */
      if (step->x0 && !a->invariant && !phi->mass.singular) RestoreInvariants(a);
      PetscCall(PhiCombine(phi, a->m + 1, a->y, a->V, step->x, &step->xnorm));
      step->error    = PetscMax(a->invariant ? 0 : a->change[a->m], firstError);
      step->fraction = 1;
      break;
    }
    if (a->invariant || a->m == capacity) break;
    PetscCall(NextVector(phi, a, step, gain, firstTolerance, &solve));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without its solve; the last calls are those of the projected problem */
PetscReal ArnoldiStepWork(PhiSolver phi)
{
  return STEP_PASSES + (STEP_CALLS + 2 + PENCIL_LEAST_SQUARINGS / 2.0) * phi->op.callCost;
}

/* Sets the fraction to 1 on success */
PetscErrorCode ArnoldiSubstep(PhiSolver phi, const ShiftedSolver *solver, PhiSubstep *step)
{
  Arnoldi a = {.solver = solver, .g = solver->shift / step->length, .p = step->problem->p};

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(LD * LD, &a.H, LD * LD, &a.M, LD * LD, &a.A));
  PetscCall(Iterate(phi, &a, step));
  PhiRecordBasis(phi, a.m);
  PetscCall(PetscFree3(a.H, a.M, a.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
