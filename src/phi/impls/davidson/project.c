/*
  Davidson's method for a substep. With x = x0 + U y, the equation is tested against a basis T:

    G y' = (length / shift) (G - E) y + T^H (B q + length A x0),   G = T^H M U,   E = T^H S U,

  where the products are weighted so that the units of unknowns and rows cancel.

  T = U is Galerkin's method, which does not mind the rough errors that multigrid leaves. Stiff chemistry is so far from normal
  that its projection would grow, and takes T = C: G E^-1 is then a projection of M S^-1, as safe as in the shift-and-invert method.
  The space grows by the preconditioned residual at one time, and these times fill (0, 1] evenly.
  The size of that correction estimates the error, but one sample can be small by chance; see TestConvergence().
  The samples say nothing about the newest vector, which may bring a stray Ritz value, so the result must have settled too.
*/
#include "phi/impls/davidson/davidson.h"

/* Relative to the result, the tightest tolerance that is worth trying for one input; more inputs converge more slowly */
#define TIGHTEST 5e-6
/* A solve that is this well aligned with its right side is as good as exact, and shift-and-invert then needs fewer */
#define EXACT_SOLVE 1e-3
/* From this size of the space on, a result that has stood still for so many iterations counts as converged */
#define SLOW_SPACE       8
#define STILL_ITERATIONS 3
/* What the result may have grown by since its norm was taken */
#define NORM_GROWTH 4
#define ORDER       (SPACE_SIZE + TAIL_SIZE)

typedef struct {
  PetscInt    ninputs, ntail;
  Vec         input[TAIL_SIZE]; /* the b_k that are not zero, and last length A x0 */
  PetscScalar G[SPACE_SIZE * SPACE_SIZE], E[SPACE_SIZE * SPACE_SIZE];
  PetscReal   rowScale[SPACE_SIZE], columnScale[SPACE_SIZE]; /* the columns of U shrink with the residual */
  PetscScalar F[SPACE_SIZE * TAIL_SIZE];                     /* T^H input */
  PetscScalar B[TAIL_SIZE * TAIL_SIZE];                      /* the forcing is input B q */
  PetscScalar M[ORDER * ORDER], A[ORDER * ORDER], y[2 * ORDER], yprime[2 * ORDER];
  PetscScalar results[SPACE_SIZE + 1][SPACE_SIZE]; /* y(1) for each size of the space */
} Projection;

static PetscErrorCode GatherInputs(PhiSolver phi, const PhiSubstep *step, Projection *pr)
{
  const PhiProblem *problem = step->problem;

  PetscFunctionBegin;
  pr->ntail = PetscMax(problem->p, 1);
  for (PetscInt k = 1; k <= problem->p; k++) {
    if (problem->b[k]) pr->input[pr->ninputs++] = problem->b[k];
  }
  for (PetscInt j = 0; j < problem->p; j++) {
    PetscScalar q[TAIL_SIZE] = {0}, c[TAIL_SIZE];
    Vec         z[TAIL_SIZE];

    q[j] = 1;
    for (PetscInt term = PhiForcingTerms(step, q, 1, c, z) - 1; term >= 0; term--) {
      PetscInt i = 0;

      while (pr->input[i] != z[term]) i++;
      pr->B[i + j * TAIL_SIZE] += c[term];
    }
  }
  if (step->x0) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &pr->input[pr->ninputs]));
    PetscCall(PhiRun(phi, &(FusedPass){.x = step->x0, .alpha = step->length, .y = pr->input[pr->ninputs]}, NULL));
    pr->B[pr->ninputs++] = 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends to `results` the pass for the products of v with n vectors, and says where they are */
static PetscErrorCode AppendProducts(PhiSolver phi, Vec v, PetscInt n, const Vec against[], Vec weight, PetscScalar results[], PetscInt *used, const PetscScalar **products)
{
  PetscFunctionBegin;
  *products = results + *used + SWEEP_DOTS;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &v, .nd = n, .d = against, .weight = weight}, results + *used));
  *used += SWEEP_DOTS + n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last rows and columns of G and E, and the last row of F */
static PetscErrorCode ExtendProjection(PhiSolver phi, const Davidson *d, Projection *pr)
{
  const PetscInt     m = d->m, last = m - 1, nE = d->orthogonal ? 0 : m;
  const PetscBool    hermitian = (PetscBool)(!d->orthogonal && !phi->mass.M); /* G is then U^H U */
  const Vec         *test = d->orthogonal ? d->C : d->U, weight = d->orthogonal ? d->rowWeight : d->testWeight;
  const PetscScalar *row, *columnG, *columnE;
  PetscScalar        results[3 * SWEEP_DOTS + 4 * ORDER] = {0};
  PetscInt           used                                = 0;
  Vec                against[2 * ORDER];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(against, d->MU, m));
  PetscCall(PetscArraycpy(against + m, d->C, nE));
  PetscCall(PetscArraycpy(against + m + nE, pr->input, pr->ninputs));
  PetscCall(AppendProducts(phi, test[last], m + nE + pr->ninputs, against, weight, results, &used, &row));
  PetscCall(AppendProducts(phi, d->MU[last], hermitian ? 0 : last, test, weight, results, &used, &columnG));
  PetscCall(AppendProducts(phi, d->C[last], nE ? last : 0, test, weight, results, &used, &columnE));
  PetscCall(PhiReduce(phi, used, results));
  for (PetscInt i = 0; i < m; i++) {
    pr->G[last + i * SPACE_SIZE] = PetscConj(row[i]);
    pr->E[last + i * SPACE_SIZE] = nE ? PetscConj(row[m + i]) : i == last ? d->R[last * (SPACE_SIZE + 1)] : 0;
    if (i == last) break;
    pr->G[i + last * SPACE_SIZE] = hermitian ? row[i] : columnG[i];
    pr->E[i + last * SPACE_SIZE] = nE ? columnE[i] : d->R[i + last * SPACE_SIZE];
  }
  for (PetscInt i = 0; i < pr->ninputs; i++) pr->F[last + i * SPACE_SIZE] = PetscConj(row[m + nE + i]);
  pr->rowScale[last]    = d->orthogonal ? 1 : 1 / d->size[last];
  pr->columnScale[last] = 1 / (pr->rowScale[last] * PetscAbsScalar(pr->E[last * (SPACE_SIZE + 1)]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves (y, q) at the sample time and at the end in pr->y, and their derivatives in pr->yprime */
static PetscErrorCode SolveProjected(PhiSolver phi, const Davidson *d, const PhiSubstep *step, Projection *pr, PetscReal sample, PetscBool *ok)
{
  const PetscInt  m = d->m, n = m + pr->ntail;
  const PetscReal times[2] = {sample, 1};
  PetscReal       weight   = 0;
  PetscInt        squarings;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(pr->M, n * n));
  PetscCall(PetscArrayzero(pr->A, n * n));
  PetscCall(PetscArrayzero(pr->y, 2 * n));
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < m; i++) {
      const PetscReal scale = pr->rowScale[i] * pr->columnScale[j];

      pr->M[i + j * n] = scale * pr->G[i + j * SPACE_SIZE];
      pr->A[i + j * n] = step->length / d->shift * (pr->M[i + j * n] - scale * pr->E[i + j * SPACE_SIZE]);
    }
  }
  for (PetscInt j = 0; j < pr->ntail; j++) {
    PetscScalar *column = pr->A + (m + j) * n;

    for (PetscInt i = 0; i < m; i++) {
      for (PetscInt k = 0; k < pr->ninputs; k++) column[i] += pr->rowScale[i] * pr->F[i + k * SPACE_SIZE] * pr->B[k + j * TAIL_SIZE];
    }
    weight                   = PetscMax(weight, DenseNorm(m, column));
    pr->M[(m + j) * (n + 1)] = 1;
    if (j + 1 < pr->ntail) column[m + j + 1] = 1;
  }
  if (weight == 0) weight = 1;
  for (PetscInt j = m; j < n; j++) {
    for (PetscInt i = 0; i < m; i++) pr->A[i + j * n] /= weight;
  }
  pr->y[m] = pr->y[n + m] = 1;
  PetscCall(PencilSquarings(n, pr->M, pr->A, &squarings));
  PencilCount(phi, n, squarings);
  PetscCall(PencilExponential(n, pr->M, pr->A, squarings, 2, times, pr->y, pr->yprime, ok));
  for (PetscInt i = 0; i < 2 * n; i++) {
    if (i % n >= m) continue;
    pr->y[i] *= weight * pr->columnScale[i % n];
    pr->yprime[i] *= weight * pr->columnScale[i % n];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = B q + length A x - M x' for the first solution in pr->y, where length A U = (length / shift) (M U - C R) */
static PetscErrorCode FormResidual(PhiSolver phi, const Davidson *d, const PhiSubstep *step, const Projection *pr, Vec r)
{
  const PetscReal ratio                 = step->length / d->shift;
  PetscScalar     c[ORDER + SPACE_SIZE] = {0};
  Vec             z[ORDER + SPACE_SIZE];
  PetscInt        n = 0;

  PetscFunctionBegin;
  for (; n < pr->ninputs; n++) {
    for (PetscInt j = 0; j < pr->ntail; j++) c[n] += pr->B[n + j * TAIL_SIZE] * pr->y[d->m + j];
    z[n] = pr->input[n];
  }
  for (PetscInt i = 0; i < d->m; i++, n += 2) {
    c[n] = ratio * pr->y[i] - pr->yprime[i];
    z[n] = d->MU[i];
    for (PetscInt j = i; j < d->m; j++) c[n + 1] -= ratio * d->R[i + j * SPACE_SIZE] * pr->y[j];
    z[n + 1] = d->C[i];
  }
  PetscCall(PhiCombine(phi, n, c, z, r, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormResult(PhiSolver phi, const Davidson *d, PhiSubstep *step, const Projection *pr)
{
  PetscScalar c[SPACE_SIZE + 1];
  Vec         z[SPACE_SIZE + 1];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(c, pr->y + d->m + pr->ntail, d->m));
  PetscCall(PetscArraycpy(z, d->U, d->m));
  c[d->m] = 1;
  z[d->m] = step->x0;
  PetscCall(PhiCombine(phi, d->m + (step->x0 ? 1 : 0), c, z, step->x, &step->xnorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How far the result has moved in the last iterations */
static PetscErrorCode MeasureChange(PhiSolver phi, const Davidson *d, const Projection *pr, PetscInt iterations, Vec work, PetscReal *change)
{
  PetscScalar c[SPACE_SIZE];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->m; i++) c[i] = pr->results[d->m][i] - pr->results[d->m - iterations][i];
  PetscCall(PhiCombine(phi, d->m, c, d->U, work, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Either the last three corrections are small, and the last change agrees. Or, since the residual at a single time
  overstates the error at the end once convergence is slow, the result has stood still while one of them was small.
*/
static PetscErrorCode TestConvergence(PhiSolver phi, const Davidson *d, PhiSubstep *step, const Projection *pr, PetscReal smallest, PetscReal tolerance, Vec work)
{
  const PetscBool quick = (PetscBool)(step->error <= tolerance);
  PetscReal       change;

  PetscFunctionBegin;
  if (!quick && (d->m < SLOW_SPACE || smallest > 2 * tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasureChange(phi, d, pr, quick ? 1 : STILL_ITERATIONS, work, &change));
  if (change > (quick ? 2 : 1) * tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  step->fraction = 1;
  step->error    = PetscMin(step->error, tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The golden ratio spreads the times evenly in their square root, which is how far diffusion has reached. None is rounded to zero. */
static PetscReal SampleTime(PetscInt m)
{
  const PetscReal spread = (PetscSqrtReal(5) - 1) / 2 * (PetscReal)m;

  return PetscMax(PetscSqr(spread - PetscFloorReal(spread)), PetscPowRealInt(2, -PENCIL_LEAST_SQUARINGS));
}

/* Whether TestConvergence() could pass */
static PetscBool MayConverge(PhiSolver phi, const PhiSubstep *step, PetscReal smallest)
{
  return (PetscBool)(smallest <= PetscMax(PhiTolerance(phi, step, 1, NORM_GROWTH * step->xnorm), 2 * PhiTolerance(phi, step, 1, step->xnorm)));
}

static PetscErrorCode Iterate(PhiSolver phi, Davidson *d, PhiSubstep *step, Projection *pr)
{
  PetscReal   recent[3] = {0, 0, 0}, bound = 0;
  PetscBool   added, ok;
  PetscScalar component;
  Vec         r;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &r));
  pr->y[0] = 1;
  for (PetscInt j = 1; j < pr->ntail; j++) pr->y[j] = pr->y[j - 1] / (PetscReal)j;
  while (d->m < d->capacity) {
    PetscCall(FormResidual(phi, d, step, pr, r));
    PetscCall(DavidsonExpand(phi, d, r, &component, &added));
    if (PhiFailed(phi) || !added || d->alignment < EXACT_SOLVE) break;
    /* The first correction bounds the result, unless the solution grows */
    if (d->m == 1) bound = step->x0norm + d->correction;
    PetscCall(ExtendProjection(phi, d, pr));
    PetscCall(SolveProjected(phi, d, step, pr, SampleTime(d->m), &ok));
    if (!ok) break;
    PetscCall(PetscArraycpy(pr->results[d->m], pr->y + d->m + pr->ntail, d->m));
    recent[d->m % 3] = d->correction;
    step->error      = PetscMax(PetscMax(recent[d->m % 3], recent[(d->m + 2) % 3] / 2), recent[(d->m + 1) % 3] / 4);
    PetscCall(PhiReport(phi, step, d->m, step->error));
    const PetscReal smallest = PetscMin(recent[0], PetscMin(recent[1], recent[2]));

    /* Forming the result costs a pass over the space, so its norm is only renewed when it decides something */
    if (d->m < 2 || (d->m > 2 && !MayConverge(phi, step, smallest))) continue;
    PetscCall(FormResult(phi, d, step, pr));
    /* Early errors grow as the solution does */
    const PetscReal tolerance = PhiTolerance(phi, step, 1, step->xnorm) / PetscMax(1, step->xnorm / bound);

    if (d->m > 2) PetscCall(TestConvergence(phi, d, step, pr, smallest, tolerance, r));
    if (step->fraction == 1 || tolerance < TIGHTEST * PetscSqr((PetscReal)pr->ninputs) * step->xnorm) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the fraction to 1 on success. */
PetscErrorCode DavidsonProject(PhiSolver phi, Davidson *d, PhiSubstep *step)
{
  Projection *pr;

  PetscFunctionBegin;
  PetscCall(PetscNew(&pr));
  d->orthogonal = d->hasReaction;
  PetscCall(GatherInputs(phi, step, pr));
  PetscCall(Iterate(phi, d, step, pr));
  PetscCall(PetscFree(pr));
  PetscFunctionReturn(PETSC_SUCCESS);
}
