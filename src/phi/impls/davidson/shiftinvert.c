/*
  The shift-and-invert Arnoldi method for a substep. With g = shift / length, it builds W V_m = V_(m+1) H for

    W (x, q) = (S^-1 (M x + g B p), p),   p = (1 - g N)^-1 q,

  and solves g H y' = (H - 1) y. No solve with M is needed, and each result satisfies the constraints of a singular M.
  The solves with S are minimal-residual iterations in the search space, which they share. Their tolerance is relaxed as the
  outer iteration converges, after van den Eshof and Hochbruck. The change of the result estimates the error, and so does the
  integral of the residual, which sees slow modes even while all Ritz values are so stiff that the result stays zero.
*/
#include "phi/impls/davidson/davidson.h"

#define LD            (OUTER_SIZE + 1)
#define MAX_INNER_ITS 200
#define LARGEST_GAIN  1e4

typedef struct {
  PetscInt    m;
  Vec         V[LD];
  PetscScalar tail[LD * TAIL_SIZE], H[LD * LD], M[LD * LD], A[LD * LD], y[LD], yprime[LD], previous[LD];
  PetscReal   changes[LD];
  PetscReal   beta, tailWeight;
  PetscReal   contraction; /* of the error in an inner iteration */
} Arnoldi;

/* x = keep x + U R^-1 k, whose terms add their sizes to *terms */
static PetscErrorCode AddFromSpace(PhiSolver phi, const Davidson *d, const PetscScalar k[], PetscBool keep, Vec x, PetscReal *norm, PetscReal *terms)
{
  PetscScalar c[SPACE_SIZE + 1] = {1};
  Vec         z[SPACE_SIZE + 1] = {x};

  PetscFunctionBegin;
  for (PetscInt i = d->m - 1; i >= 0; i--) {
    c[i + 1] = k[i];
    for (PetscInt j = i + 1; j < d->m; j++) c[i + 1] -= d->R[i + j * SPACE_SIZE] * c[j + 1];
    c[i + 1] /= d->R[i + i * SPACE_SIZE];
    z[i + 1] = d->U[i];
    *terms += PetscAbsScalar(c[i + 1]) * d->size[i];
  }
  PetscCall(PhiCombine(phi, d->m + keep, c + !keep, z + !keep, x, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* k = C^H r and r -= C k */
static PetscErrorCode ProjectOntoSpace(PhiSolver phi, const Davidson *d, Vec r, PetscScalar k[])
{
  PetscScalar results[SWEEP_DOTS + SPACE_SIZE], c[SPACE_SIZE + 1] = {1};
  Vec         z[SPACE_SIZE + 1] = {r};

  PetscFunctionBegin;
  if (!d->m) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = c, .z = z, .nd = d->m, .d = d->C}, results));
  PetscCall(PhiReduce(phi, SWEEP_DOTS + d->m, results));
  for (PetscInt i = 0; i < d->m; i++) {
    k[i]     = results[SWEEP_DOTS + i];
    c[i + 1] = -k[i];
    z[i + 1] = d->C[i];
  }
  PetscCall(PhiCombine(phi, d->m + 1, c, z, r, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Solves S x = r, destroying r, to an error of max(atol, rtol |x|), and returns that tolerance, or a negative number on failure.
  Each correction measures the error before it, and the contraction seen so far predicts the error after it.
*/
static PetscErrorCode InnerSolve(PhiSolver phi, Davidson *d, Arnoldi *a, Vec r, PetscReal atol, PetscReal rtol, Vec x, PetscReal *norm, PetscReal *tolerance)
{
  const PetscInt kept          = d->capacity / 3;
  PetscScalar    k[SPACE_SIZE] = {0};
  PetscBool      added, flushed = PETSC_FALSE, converged = PETSC_FALSE;
  PetscReal      last = 0, size = 0, terms = 0;

  PetscFunctionBegin;
  /* The first vectors are the ones that later solves need again */
  if (d->m > 2 * kept) d->m = kept;
  if (a->m) PetscCall(ProjectOntoSpace(phi, d, r, k));
  else d->m = 0;
  for (PetscInt its = 0; its < MAX_INNER_ITS && !converged; its++) {
    if (d->m == d->capacity) {
      PetscCall(AddFromSpace(phi, d, k, flushed, x, NULL, &terms));
      PetscCall(PetscArrayzero(k, kept));
      flushed = PETSC_TRUE;
      d->m    = kept;
    }
    PetscCall(DavidsonExpand(phi, d, r, &k[d->m], &added));
    if (PhiFailed(phi)) break;
    if (!its) size = d->correction * (d->bare ? 1 : d->accuracy);
    *tolerance = PetscMax(atol, rtol * size);
    if (!added) {
      /* The space holds the solution, up to rounding, or the iteration has stalled */
      converged = (PetscBool)(d->correction <= *tolerance || d->m >= phi->size || d->correction <= PETSC_SQRT_MACHINE_EPSILON * 1e-3 * PetscMax(size, a->m ? 1 : 0));
      break;
    }
    if (its) a->contraction = PetscMin(1, PetscMax(d->correction / last, a->contraction < 1 ? a->contraction / 2 : 0));
    last      = d->correction;
    converged = (PetscBool)(d->correction * PetscMax(a->contraction, d->alignment) <= *tolerance);
    if (!converged) PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, -k[d->m - 1]}, (Vec[]){r, d->C[d->m - 1]}, r, NULL));
  }
  if (converged) PetscCall(AddFromSpace(phi, d, k, flushed, x, norm, &terms));
  /* In a nearly dependent space the terms cancel, which the residual does not show */
  if (!converged || (PETSC_MACHINE_EPSILON * terms > *tolerance && terms > 1e4 * PetscMax(size, a->m ? 1 : 0))) *tolerance = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right side M x + g B p of W (x, q), and its tail p */
static PetscErrorCode FormRightSide(PhiSolver phi, const Davidson *d, const PhiSubstep *step, Vec x, const PetscScalar q[], PetscReal weight, Vec r, PetscScalar p[])
{
  const PetscReal g                = d->shift / step->length;
  PetscScalar     c[TAIL_SIZE + 1] = {1};
  Vec             z[TAIL_SIZE + 1] = {x};
  PetscInt        n                = x ? 1 : 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < step->problem->p; j++) p[j] = q[j] + (j ? g * p[j - 1] : 0);
  if (x && phi->mass.M) PetscCall(PhiMassMultiply(phi, x, z[0] = r));
  n += PhiForcingTerms(step, p, g / weight, c + n, z + n);
  PetscCall(PhiCombine(phi, n, c, z, r, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two sweeps of Gram-Schmidt on the new vector, which fill column m of H */
static PetscErrorCode Orthogonalize(PhiSolver phi, Arnoldi *a, PetscInt p, PetscBool *invariant)
{
  const PetscInt n    = a->m + 1;
  PetscScalar   *tail = a->tail + n * TAIL_SIZE, *H = a->H + a->m * LD, results[SWEEP_DOTS + LD], c[LD + 1] = {1};
  Vec            z[LD + 1] = {a->V[n]};
  PetscReal      norm;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(z + 1, a->V, n));
  for (PetscInt sweep = 0; sweep < 3; sweep++) {
    PetscCall(PhiRun(phi, &(FusedPass){.nz = sweep ? n + 1 : 1, .c = c, .z = z, .y = z[0], .nd = sweep < 2 ? n : 0, .d = a->V}, results));
    PetscCall(PhiReduce(phi, SWEEP_DOTS + (sweep < 2 ? n : 0), results));
    for (PetscInt i = 0; i < n && sweep < 2; i++) {
      c[i + 1] = -results[SWEEP_DOTS + i];
      for (PetscInt l = 0; l < p; l++) c[i + 1] -= PetscConj(a->tail[i * TAIL_SIZE + l]) * tail[l];
      H[i] -= c[i + 1];
    }
    for (PetscInt i = 0; i < n * p && sweep < 2; i++) tail[i % p] += c[i / p + 1] * a->tail[i / p * TAIL_SIZE + i % p];
  }
  norm       = PetscHypotReal(PhiNormOf(results), DenseNorm(p, tail));
  *invariant = (PetscBool)(norm <= PETSC_MACHINE_EPSILON * DenseNorm(n, H) || n == phi->size + p);
  H[n]       = *invariant ? 0 : norm;
  for (PetscInt l = 0; l < p; l++) tail[l] *= *invariant ? 0 : 1 / norm;
  PetscCall(VecScale(a->V[n], *invariant ? 0 : 1 / norm));
  a->m++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coordinates of W V_m H^-1 y(1) in V_(m+1), which is a free step further than V_m y(1), and their change */
static PetscErrorCode SolveProjected(PhiSolver phi, Arnoldi *a, PetscReal g, PetscReal *change)
{
  const PetscInt  m = a->m, n = m + 1;
  PetscScalar     integral;
  const PetscReal end = 1;
  PetscBool       ok;

  PetscFunctionBegin;
  /* The last unknown integrates the residual, as if the next vector were a null vector of A */
  for (PetscInt j = 0; j < n; j++) {
    for (PetscInt i = 0; i < n; i++) {
      const PetscScalar h = j < m ? a->H[i + j * LD] : (PetscReal)(i == j);

      a->M[i + j * n] = g * h;
      a->A[i + j * n] = h - (PetscReal)(i == j);
    }
    a->y[j] = (PetscReal)(j == 0);
  }
  PetscCall(PencilExponential(n, a->M, a->A, phi->mass.singular, 1, &end, a->y, a->yprime, &ok));
  /* A stray Ritz value passes with the next vector */
  *change = PETSC_MAX_REAL;
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  integral = a->y[m];
  a->y[m]  = a->H[m + (m - 1) * LD] * (a->y[m - 1] - g * a->yprime[m - 1]);
  for (PetscInt i = 0; i <= m; i++) a->previous[i] -= a->y[i] *= a->beta;
  *change = PetscMax(DenseNorm(m + 1, a->previous), PetscAbsScalar(a->beta * integral - a->y[m]));
  PetscCall(PetscArraycpy(a->previous, a->y, m + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal HeadNorm(const Arnoldi *a, PetscInt p)
{
  PetscScalar tail[TAIL_SIZE] = {0};

  for (PetscInt i = 0; i < (a->m + 1) * p; i++) tail[i % p] += a->y[i / p] * a->tail[i / p * TAIL_SIZE + i % p];
  const PetscReal whole = DenseNorm(a->m + 1, a->y);

  return PetscSqrtReal(PetscMax(PetscSqr(whole) - PetscSqr(DenseNorm(p, tail)), PETSC_MACHINE_EPSILON * PetscSqr(whole)));
}

/* If the changes fall slowly, those still to come add up to a multiple of the last */
static PetscReal ChangesToCome(const Arnoldi *a)
{
  if (a->m < 6) return 1;
  const PetscReal *last = a->changes + a->m, now = PetscMax(last[0], last[-1]), then = PetscMax(last[-4], last[-5]);
  const PetscReal  rate = now < then ? PetscMin(PetscPowReal(now / then, 0.25), 0.95) : 0.95;

  return PetscMax(1, rate / (1 - rate));
}

/* The first solve tells the size of the result, and the tail is weighted like it */
static PetscErrorCode FirstVector(PhiSolver phi, Davidson *d, Arnoldi *a, PhiSubstep *step, Vec r, PetscReal *assumed)
{
  const PetscInt  p = step->problem->p;
  const PetscReal g = PetscAbsReal(d->shift / step->length), share = step->share;
  const PetscReal rtol = phi->normCap < PETSC_MAX_REAL ? 0 : phi->rtol, atol = PetscMax(phi->atol, phi->normCap < PETSC_MAX_REAL ? phi->rtol * phi->normCap : 0);
  PetscReal       norm = 0, right;

  PetscFunctionBegin;
  a->tail[0] = 1;
  PetscCall(FormRightSide(phi, d, step, step->x0, a->tail, 1, r, a->tail + TAIL_SIZE));
  PetscCall(VecNorm(r, NORM_2, &right));
  PetscCall(InnerSolve(phi, d, a, r, g * share * atol / 2, PetscMax(g * share * rtol / 4, PETSC_MACHINE_EPSILON), a->V[1], &norm, assumed));
  /* A shift close to the pseudospectrum makes W so large that its rounding hides the rest */
  if (phi->mass.kind != PHI_MASS_GENERAL && norm > LARGEST_GAIN * (step->x0norm + PhiForcingNorm(step) * (phi->mass.M ? phi->mass.inverseNorm : 1))) *assumed = -1;
  if (*assumed < 0) PetscFunctionReturn(PETSC_SUCCESS);
  *assumed /= g;
  /* The terms of the right side may cancel, as b_1 = -shift b_2 does, and the result is no smaller for that */
  a->tailWeight = !p ? 0 : norm > 0 ? norm * PetscMax(1, 0.1 * g * PhiForcingNorm(step) / right) : PhiForcingNorm(step);
  a->beta       = PetscHypotReal(step->x0norm, a->tailWeight);
  for (PetscInt l = 0; l < 2 * TAIL_SIZE; l++) a->tail[l] *= a->tailWeight / a->beta;
  PetscCall(PhiCombine(phi, step->x0 ? 1 : 0, (PetscScalar[]){1 / a->beta}, &step->x0, a->V[0], NULL));
  PetscCall(VecScale(a->V[1], 1 / a->beta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(PhiSolver phi, Davidson *d, Arnoldi *a, PhiSubstep *step)
{
  const PetscInt  p = step->problem->p, capacity = PetscMin(OUTER_SIZE, PetscMax(phi->maxBasis, p + 3));
  const PetscReal g      = d->shift / step->length;
  PetscReal       change = 0, before = PETSC_MAX_REAL, assumed = -1, tolerance, reached, norm;
  PetscBool       invariant;
  PetscScalar     kept[LD];
  PetscInt        nkept = 0;
  Vec             r;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &r));
  for (PetscInt j = 0; j < 2; j++) PetscCall(PhiPoolGet(phi, &phi->basis, POOL_OUTER + j, &a->V[j]));
  PetscCall(FirstVector(phi, d, a, step, r, &assumed));
  const PetscReal rounding = 100 * PETSC_MACHINE_EPSILON * a->beta;

  reached = assumed;
  while (reached >= 0) {
    PetscCall(Orthogonalize(phi, a, p, &invariant));
    PetscCall(SolveProjected(phi, a, g, &change));
    a->changes[a->m] = change;
    norm             = change < PETSC_MAX_REAL ? HeadNorm(a, p) : 0;
    tolerance        = PetscMax(PhiTolerance(phi, step, 1, norm), rounding);
    PetscCall(PhiReport(phi, step, a->m, change));
    const PetscReal gain = DenseNorm(a->m + 1, a->H + (a->m - 1) * LD);

    if (gain > LARGEST_GAIN && PETSC_MACHINE_EPSILON * gain > PetscMax(phi->rtol, 1e3 * PETSC_MACHINE_EPSILON) / 100) break;
    /* The Ritz values of constraints lie at zero, and on the wrong side they look like steady growth; true growth takes substeps */
    const PetscBool plausible = (PetscBool)(change < PETSC_MAX_REAL && (!phi->mass.singular || norm * PetscAbsReal(g) < 10 * a->beta * PetscMax(1, DenseNorm(2, a->H))));

    if (plausible && (invariant || (a->m > 2 && change <= PetscMax(tolerance / ChangesToCome(a), rounding) && before <= 4 * tolerance))) {
      PetscCall(PhiCombine(phi, a->m + 1, a->y, a->V, step->x, &step->xnorm));
      step->error    = PetscMax(invariant ? 0 : change, assumed);
      step->fraction = 1;
    }
    /* Such a Ritz value tends to appear once all else has converged, and stays; the result before it then has to do */
    if (!plausible && phi->mass.singular && nkept) {
      PetscCall(PhiCombine(phi, nkept, kept, a->V, step->x, &step->xnorm));
      step->error    = PetscMax(before, assumed);
      step->fraction = 1;
    }
    nkept = plausible && a->m > 2 && change <= 4 * tolerance ? a->m + 1 : 0;
    PetscCall(PetscArraycpy(kept, a->y, nkept));
    if (step->fraction == 1 || invariant || a->m == capacity) break;
    /* An error in this solve reaches the result in proportion to what is still missing from it, and grows as the result does */
    const PetscReal growth = PetscMax(1, norm / a->beta), missing = PetscMin(a->beta + norm, PetscMax(change, before));
    const PetscReal atol = PetscAbsReal(g) * PetscMin(0.05 * gain, PetscMin(tolerance, 2 * growth * assumed) / (2 * PetscMax(missing, tolerance)));

    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_OUTER + a->m + 1, &a->V[a->m + 1]));
    PetscCall(FormRightSide(phi, d, step, a->V[a->m], a->tail + a->m * TAIL_SIZE, p ? a->tailWeight : 1, r, a->tail + (a->m + 1) * TAIL_SIZE));
    PetscCall(InnerSolve(phi, d, a, r, atol, PETSC_MACHINE_EPSILON, a->V[a->m + 1], NULL, &reached));
    before = change;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the fraction to 1 on success */
PetscErrorCode DavidsonShiftInvert(PhiSolver phi, Davidson *d, PhiSubstep *step)
{
  Arnoldi *a;

  PetscFunctionBegin;
  PetscCall(PetscNew(&a));
  a->contraction = 1;
  d->orthogonal  = PETSC_TRUE;
  d->capacity    = PetscMin(d->capacity, INNER_SIZE);
  PetscCall(Iterate(phi, d, a, step));
  PetscCall(PetscFree(a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
