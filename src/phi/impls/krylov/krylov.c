/*
  The adaptive polynomial Krylov method, on the state (x, q) of a substep: exp(sZ) w_0 ~ beta V_m exp(sH) e_1.

  The residual of this approximation is beta h_(m+1,m) y_m(s) v_(m+1), and its integral over s estimates the error.
  That holds for any basis with Z V_m = V_(m+1) H, so the orthogonalisation may be incomplete.
  The basis grows until the estimate meets the tolerance. At its limit, the substep is cut to what that basis can do.

  The bordered operator is Al-Mohy and Higham's; its use with incomplete orthogonalisation and substeps follows KIOPS,
  by Gaudreault, Rainwater and Tokman.
*/
#include "phi/impls/krylov/krylov.h"

/* Terms this much larger than their sum show a basis that is far from orthogonal, and each then adds its rounding to the error */
#define CANCELLATION  100
#define TERM_ROUNDING (10 * PETSC_MACHINE_EPSILON)
/* Convergence speeds up, so the next check comes after this part of the vectors that the last two predict */
#define PREDICTION_SHARE 0.7
/* The search for the longest time ends within this ratio. It halves the time, and below the given part of it takes a larger cut. */
#define TIME_RESOLUTION 1.1
#define FAR_TOO_LONG    0.2
#define LARGE_CUT       8
/* The factor on a time at which the true norm of the result has contradicted the estimate */
#define BACKING_OFF 0.7
/* For each basis vector, beside its product */
#define VECTOR_PASSES 12
/* The products with M in a solve with it */
#define MASS_ITERATIONS 10

typedef struct {
  PetscReal error, norm; /* the norm comes from the small problem, and misses any cancellation between the heads */
} Estimate;

static PetscErrorCode Reset_Krylov(void *data)
{
  Krylov *k = (Krylov *)data;

  PetscFunctionBegin;
  PetscCall(PetscFree5(k->H, k->tail, k->y, k->c, k->results));
  PetscCall(PetscFree3(k->scale, k->headNorm, k->z));
  PetscCall(FNDestroy(&k->fn));
  k->capacity = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpWorkspace(PhiSolver phi, Krylov *k, PetscInt p)
{
  const PetscInt capacity = PetscMax(phi->maxBasis, p + PHI_LEAST_BASIS), ld = capacity + 1;

  PetscFunctionBegin;
  if (k->capacity == capacity) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Reset_Krylov(k));
  k->capacity = capacity;
  k->ld       = ld;
  PetscCall(PetscMalloc5(ld * ld, &k->H, ld * KRYLOV_TAIL, &k->tail, ld, &k->y, ld, &k->c, ld + SWEEP_DOTS, &k->results));
  PetscCall(PetscMalloc3(ld, &k->scale, ld, &k->headNorm, ld, &k->z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves the small problem up to time s. H has one row more than it has columns, and that row integrates the residual. */
static PetscErrorCode EstimateAt(PhiSolver phi, Krylov *k, PetscReal s, Estimate *estimate)
{
  const PetscInt  m      = k->m;
  const PetscReal link   = PetscAbsScalar(k->H[m + (m - 1) * k->ld]);
  const PetscReal beta   = k->beta * k->units.toWeighted;
  PetscReal       square = 0, flops = 0;

  PetscFunctionBegin;
  PetscCall(HessenbergExponential(&k->fn, m + 1, PetscMin(k->length, m), k->H, k->ld, s, k->y, &flops));
  FusedCount(&phi->op, 0, 1, flops);
  for (PetscInt j = 0; j < m; j++) square += PetscSqr(PetscAbsScalar(k->y[j]) * k->headNorm[j]);
  estimate->norm = beta * PetscSqrtReal(square);
  /* An oscillating residual can integrate to zero by chance */
  estimate->error = beta * PetscMax(PetscAbsScalar(k->y[m]), PetscAbsScalar(k->y[m - 1]) * PetscMin(1, s * link / (PetscReal)m));
  if (PetscIsInfOrNanReal(estimate->norm + estimate->error)) *estimate = (Estimate){PETSC_MAX_REAL, 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Returns the error at time s as a multiple of its tolerance; if that is at most 1, x holds the result.
  `shrink` remembers how much smaller the true norm was than the estimated one.
*/
static PetscErrorCode TryTime(PhiSolver phi, Krylov *k, PhiSubstep *step, PetscReal s, Vec x, PetscReal *shrink, PetscReal *excess)
{
  Estimate estimate;

  PetscFunctionBegin;
  PetscCall(EstimateAt(phi, k, s, &estimate));
  step->error = estimate.error;
  *excess     = estimate.error == 0 ? 0 : estimate.error / PetscMax(PhiTolerance(phi, step, s, *shrink * estimate.norm), 1 / PETSC_MAX_REAL);
  if (*excess > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KrylovCombine(phi, k, step, x, &step->xnorm));
  if (step->xnorm < *shrink * estimate.norm) *shrink = step->xnorm / estimate.norm;
  if (estimate.norm > CANCELLATION * PetscMax(k->beta * k->units.toWeighted, step->xnorm)) step->error += TERM_ROUNDING * estimate.norm;
  if (step->error > 0) *excess = step->error / PetscMax(PhiTolerance(phi, step, s, step->xnorm), 1 / PETSC_MAX_REAL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Grows the basis until it covers the whole substep, or is full. The next check is where the last two predict success. */
static PetscErrorCode GrowBasis(PhiSolver phi, Krylov *k, PhiSubstep *step, PetscReal *shrink, PetscReal *excess)
{
  PetscInt  check = step->problem->p + PHI_LEAST_BASIS, lastCheck = 0;
  PetscReal lastExcess = 0;

  PetscFunctionBegin;
  while (PETSC_TRUE) {
    while (k->m < PetscMin(check, k->capacity) && !k->invariant && !PhiFailed(phi)) PetscCall(KrylovExtend(phi, k, step));
    if (PhiFailed(phi)) break;
    PetscCall(TryTime(phi, k, step, 1, step->x, shrink, excess));
    PetscCall(PhiReport(phi, step, k->m, step->error));
    if (*excess <= 1 || k->m == k->capacity || k->invariant) break;
    PetscReal more = (PetscReal)k->m / 2 + 2;

    if (*excess < lastExcess && lastExcess < PETSC_MAX_REAL) more = PetscMin(more, 1 + PREDICTION_SHARE * (PetscReal)(k->m - lastCheck) * PetscLogReal(*excess) / PetscLogReal(lastExcess / *excess));
    check      = k->m + (PetscInt)more;
    lastCheck  = k->m;
    lastExcess = *excess;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The longest time below s that the basis can do; 0 if there is none */
static PetscErrorCode ShortenTime(PhiSolver phi, Krylov *k, PhiSubstep *step, PetscReal *shrink, PetscReal *s)
{
  PetscReal good = 0, bad = *s, excess = 2;
  Estimate  estimate;

  PetscFunctionBegin;
  while (bad > TIME_RESOLUTION * good && bad > PETSC_MACHINE_EPSILON) {
    const PetscReal trial = good > 0 ? PetscSqrtReal(good * bad) : bad < FAR_TOO_LONG * *s ? bad / LARGE_CUT : bad / 2;

    PetscCall(EstimateAt(phi, k, trial, &estimate));
    if (estimate.error <= PhiTolerance(phi, step, trial, *shrink * estimate.norm)) good = trial;
    else bad = trial;
  }
  *s = good;
  while (*s > PETSC_MACHINE_EPSILON) {
    PetscCall(TryTime(phi, k, step, *s, step->x, shrink, &excess));
    if (excess <= 1) PetscFunctionReturn(PETSC_SUCCESS);
    *s *= BACKING_OFF;
  }
  *s = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same basis gives the outputs on the way. One that misses its own tolerance ends the substep before it. */
static PetscErrorCode FillOutputs(PhiSolver phi, Krylov *k, PhiSubstep *step, PetscReal *shrink)
{
  const PhiProblem *problem = step->problem;

  PetscFunctionBegin;
  for (; step->nextOutput < problem->nt - 1; step->nextOutput++) {
    PhiSubstep output = *step;
    PetscReal  s = (problem->t[step->nextOutput] - step->start) / step->length, excess, ownShrink = 1;

    if (s > step->fraction) break;
    PetscCall(TryTime(phi, k, &output, PetscMax(s, 0), problem->x[step->nextOutput], &ownShrink, &excess));
    if (excess * s * step->length / problem->t[problem->nt - 1] <= 1 && excess > 1) PetscCall(KrylovCombine(phi, k, step, problem->x[step->nextOutput], NULL));
    else if (excess > 1) {
      step->fraction = s;
      PetscCall(ShortenTime(phi, k, step, shrink, &step->fraction));
      break;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* About the degree of a series, or a full basis if that is unknown. A small space would be cheaper, but loses the digits of |tA|. */
static PetscErrorCode LeastWork_Krylov(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PetscReal vectors = (PetscReal)PetscMin(phi->maxBasis, phi->size), bound, cost = phi->op.cost + VECTOR_PASSES + 2 * phi->op.callCost;

  PetscFunctionBegin;
  if (PhiOperatorNorm(phi) >= 0) {
    PetscCall(PhiSpectralBound(phi, &bound));
    vectors = PHI_LEAST_BASIS + 3 * PetscSqrtReal(bound * PetscAbsReal(problem->t[problem->nt - 1]));
  }
  if (phi->mass.kind == PHI_MASS_GENERAL) cost += MASS_ITERATIONS * (phi->mass.op.cost + VECTOR_PASSES + 2 * phi->op.callCost);
  *work = PetscMin(((PetscReal)problem->p + vectors) * cost, PETSC_MAX_REAL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Krylov(PhiSolver phi, void *data, PhiSubstep *step)
{
  Krylov   *k      = (Krylov *)data;
  PetscReal shrink = 1, excess = 0;

  PetscFunctionBegin;
  PetscCall(SetUpWorkspace(phi, k, step->problem->p));
  PetscCall(KrylovStart(phi, k, step));
  PetscCall(GrowBasis(phi, k, step, &shrink, &excess));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  step->fraction = 1;
  if (excess > 1) PetscCall(ShortenTime(phi, k, step, &shrink, &step->fraction));
  if (step->fraction > 0) PetscCall(FillOutputs(phi, k, step, &shrink));
  if (step->fraction == 0) phi->reason = PHI_DIVERGED_BREAKDOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Krylov(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Krylov), data));
  *ops = (PhiMethodOps){.leastwork = LeastWork_Krylov, .substep = Substep_Krylov, .reset = Reset_Krylov, .denseOutput = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
