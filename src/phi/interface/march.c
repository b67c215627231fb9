/* Substepping, which all methods share */
#include "phi/phiimpl.h"

/* The places in the scratch pool */
enum {
  SCRATCH_STATE = 0, /* two, used in turn */
  SCRATCH_INPUT = 2
};

/* A method that asks for substeps shorter than this part of the time will not get there */
#define SHORTEST_SUBSTEP 1e-7
/* Beyond this, the squares that make up a norm may overflow */
#define LARGEST_NORM (PetscSqrtReal(PETSC_MAX_REAL) / 1e6)
/* The rounding of one combination of vectors, or of one sum of times; and that of a whole solve */
#define STEP_ROUNDING  (4 * PETSC_MACHINE_EPSILON)
#define SOLVE_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)
/* Estimates are cautious, so a march is repeated only if they add up to this many tolerances */
#define TOLERABLE_EXCESS 3
/* Growth by less than this factor does not magnify early errors enough to matter */
#define NOTABLE_GROWTH 10
/* Of the tolerance, the short ways between outputs may use one part in so many beyond their shares by length */
#define SHORT_WAY_PARTS 4
/* An output before this multiple of the last one is close to it */
#define CLOSE_OUTPUT 1.25
/* A substep that fails is divided by the first. After the second number of successes it is doubled. */
#define SUBSTEP_CUT      4
#define STREAK_TO_DOUBLE 4

/* The error allowed in the given fraction of a substep whose result has the given norm */
PetscReal PhiTolerance(PhiSolver phi, const PhiSubstep *step, PetscReal fraction, PetscReal norm)
{
  return PetscMax(fraction * step->share * PetscMax(phi->atol, phi->rtol * PetscMin(norm, phi->normCap)), STEP_ROUNDING * PetscMax(norm, step->x0norm));
}

/* Writes scale B q as a combination of the inputs, and returns the number of terms */
PetscInt PhiForcingTerms(const PhiSubstep *step, const PetscScalar q[], PetscScalar scale, PetscScalar c[], Vec z[])
{
  const PhiProblem *problem = step->problem;
  PetscInt          n       = 0;

  for (PetscInt k = 1; k <= problem->p; k++) {
    PetscScalar weight = 0;
    PetscReal   shift  = 1; /* start^(k-j) / (k-j)! */

    for (PetscInt j = k; j >= 1; j--) {
      weight += q[j - 1] * PetscPowRealInt(step->length / problem->unit, j) * shift;
      shift *= step->start / problem->unit / (PetscReal)(k - j + 1);
    }
    if (!problem->b[k] || weight == (PetscScalar)0) continue;
    c[n]   = scale * weight;
    z[n++] = problem->b[k];
  }
  return n;
}

/* A bound on the largest column of B */
PetscReal PhiForcingNorm(const PhiSubstep *step)
{
  const PhiProblem *problem = step->problem;
  PetscReal         largest = 0;

  for (PetscInt j = 1; j <= problem->p; j++) {
    PetscReal sum = 0, factor = PetscPowRealInt(PetscAbsReal(step->length / problem->unit), j);

    for (PetscInt k = j; k <= problem->p; k++) {
      sum += factor * problem->bnorm[k];
      factor *= PetscAbsReal(step->start / problem->unit) / (PetscReal)(k - j + 1);
    }
    largest = PetscMax(largest, sum);
  }
  return largest;
}

/* For the methods that work on M^-1 A */
static PetscErrorCode DivideInputsByMass(PhiSolver phi, PhiProblem *problem)
{
  PetscFunctionBegin;
  for (PetscInt k = 1, used = 0; k <= problem->p && !PhiFailed(phi); k++) {
    Vec quotient;

    if (!problem->b[k]) continue;
    PetscCall(PhiPoolGet(phi, &phi->scratch, SCRATCH_INPUT + used++, &quotient));
    PetscCall(PhiMassSolve(phi, problem->b[k], quotient));
    PetscCall(PhiNorm(phi, quotient, &problem->bnorm[k]));
    problem->b[k] = quotient;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How to march again, if errors that were small when they were made are not small at an output */
typedef struct {
  PetscReal norm;    /* to which the relative tolerance must apply; PETSC_MAX_REAL if all is well */
  PetscReal tighter; /* the factor on the absolute tolerance */
} Retry;

/* The errors made so far */
typedef struct {
  PetscReal sum;
  PetscReal first, firstTime, firstNorm; /* at the end of the first substep */
  PetscReal rate;                        /* of growth in the last substep */
} Errors;

static void RecordError(const PhiSubstep *step, Errors *errors)
{
  const PetscReal covered = PetscAbsReal(step->fraction * step->length);

  errors->sum += step->error;
  if (errors->firstTime == 0) *errors = (Errors){.sum = step->error, .first = step->error, .firstTime = covered, .firstNorm = step->xnorm};
  else if (step->x0norm > 0 && step->xnorm > 0) errors->rate = PetscLogReal(step->xnorm / step->x0norm) / covered;
}

/* A rate of growth that has held over more than the digits of a real is no transient, and is taken to hold to the end */
static PetscBool WillOverflow(const PhiSubstep *step, const Errors *errors)
{
  const PetscReal now = PetscAbsReal(step->start + step->fraction * step->length), end = PetscAbsReal(step->problem->t[step->problem->nt - 1]);

  if (PetscIsInfOrNanReal(step->xnorm)) return PETSC_FALSE;
  if (step->xnorm > LARGEST_NORM) return PETSC_TRUE;
  if (errors->firstNorm == 0 || PETSC_MACHINE_EPSILON * step->xnorm < errors->firstNorm) return PETSC_FALSE;
  const PetscReal meanRate = PetscLogReal(step->xnorm / errors->firstNorm) / (now - errors->firstTime);

  return (PetscBool)(errors->rate > meanRate / 2 && PetscMin(errors->rate, meanRate) * (end - now) > PetscLogReal(LARGEST_NORM) - PetscLogReal(step->xnorm));
}

/* At an output. The solution may have been far larger on the way, or a growing mode may have been hidden at first. */
static void ReviewErrors(PhiSolver phi, const PhiSubstep *step, const Errors *errors, Retry *retry)
{
  const PetscReal allowed = TOLERABLE_EXCESS * PetscMax(phi->atol, PetscMax(phi->rtol, SOLVE_ROUNDING) * step->xnorm);

  if (errors->sum > allowed) retry->norm = PetscMin(retry->norm, step->xnorm);
  if (errors->rate <= 0 || step->xnorm < NOTABLE_GROWTH * errors->firstNorm) return;
  const PetscReal growth = PetscExpReal(PetscMin(errors->rate * (PetscAbsReal(step->start) - errors->firstTime), -PetscLogReal(PETSC_MACHINE_EPSILON)));

  if (errors->first * growth <= allowed) return;
  retry->norm    = PetscMin(retry->norm, step->xnorm / growth);
  retry->tighter = PetscMin(retry->tighter, 1 / growth);
}

/* In proportion to the length, but a short way between two outputs need not be more accurate than a long one */
static PetscReal ShareOfTolerance(const PhiSubstep *step, PetscInt goal, PetscBool denseOutput)
{
  const PetscReal *t   = step->problem->t;
  const PetscInt   nt  = step->problem->nt;
  const PetscReal  way = t[goal] - (goal && !denseOutput ? t[goal - 1] : 0);

  return PetscMax(step->length / t[nt - 1], PetscMin(1, step->length / way) / (PetscReal)(SHORT_WAY_PARTS * nt));
}

static PetscBool HasDecayed(const PhiSubstep *step)
{
  return (PetscBool)(step->x0 && step->x0norm < 1 / PetscSqrtReal(PETSC_MAX_REAL) && !step->problem->p);
}

/* Forwards in time only */
static PetscBool NextOutputIsClose(const PhiSubstep *step)
{
  if (step->nextOutput == step->problem->nt) return PETSC_FALSE;
  const PetscReal next = step->problem->t[step->nextOutput];

  return (PetscBool)(next > step->start && next < CLOSE_OUTPUT * step->start);
}

static PetscErrorCode MarchOnce(PhiSolver phi, const PhiMethod *method, const PhiProblem *problem, Retry *retry)
{
  const PetscReal end     = problem->t[problem->nt - 1];
  PhiSubstep      step    = {.problem = problem, .x0 = problem->b[0], .x0norm = problem->bnorm[0]};
  PetscReal       longest = PetscAbsReal(end);
  Errors          errors  = {0};
  PetscInt        turn = 0, streak = 0;

  PetscFunctionBegin;
  *retry = (Retry){PETSC_MAX_REAL, 1};
  while (step.nextOutput < problem->nt && !PhiFailed(phi)) {
    const PetscInt  goal     = method->ops.denseOutput ? problem->nt - 1 : step.nextOutput;
    const PetscReal gap      = problem->t[goal] - step.start;
    const PetscReal pieces   = PetscCeilReal(PetscAbsReal(gap) / longest * (1 - PETSC_SQRT_MACHINE_EPSILON));
    const PetscBool repeated = (PetscBool)(PetscAbsReal(gap) <= STEP_ROUNDING * PetscAbsReal(step.start));

    if (repeated || HasDecayed(&step)) {
      if (repeated) PetscCall(VecCopy(step.x0, problem->x[step.nextOutput++]));
      else PetscCall(VecZeroEntries(problem->x[step.nextOutput++]));
      continue;
    }
    step.length   = gap / pieces;
    step.share    = ShareOfTolerance(&step, goal, method->ops.denseOutput);
    step.fraction = 0;
    step.x        = problem->x[goal];
    if (pieces > 1) PetscCall(PhiPoolGet(phi, &phi->scratch, SCRATCH_STATE + turn, &step.x));
    if (PhiIsOverLimit(phi)) phi->reason = PHI_DIVERGED_ITS;
    else PetscCall(method->ops.substep(phi, method->data, &step));
    if (PhiFailed(phi)) break;
    if (step.fraction == 0) {
      longest = PetscAbsReal(step.length) / SUBSTEP_CUT;
      streak  = 0;
      if (longest < SHORTEST_SUBSTEP * PetscAbsReal(end)) phi->reason = PHI_DIVERGED_BREAKDOWN;
      continue;
    }
    phi->last[PHI_COUNT_SUBSTEPS]++;
    RecordError(&step, &errors);
    phi->overflows = WillOverflow(&step, &errors);
    if (phi->overflows || PetscIsInfOrNanReal(step.xnorm)) phi->reason = PHI_DIVERGED_NANORINF;
    step.x0     = step.x;
    step.x0norm = step.xnorm;
    if (step.fraction == 1 && pieces == 1) {
      step.start = problem->t[goal];
      for (; step.nextOutput < goal; step.nextOutput++) PetscCall(VecCopy(step.x, problem->x[step.nextOutput]));
      step.nextOutput++;
      ReviewErrors(phi, &step, &errors, retry);
      /* The preconditioner suits a long way better than a very short one, and the cost does not grow with the way */
      if (method->ops.usesMass && NextOutputIsClose(&step)) {
        step   = (PhiSubstep){.problem = problem, .x0 = problem->b[0], .x0norm = problem->bnorm[0], .nextOutput = goal + 1};
        errors = (Errors){0};
      }
      continue;
    }
    if (step.x == problem->x[goal]) {
      PetscCall(PhiPoolGet(phi, &phi->scratch, SCRATCH_STATE + turn, &step.x0));
      PetscCall(VecCopy(step.x, step.x0));
    }
    turn = 1 - turn;
    step.start += step.fraction * step.length;
    if (step.fraction < 1) longest = 2 * step.fraction * PetscAbsReal(step.length);
    else if (method->ops.denseOutput || ++streak % STREAK_TO_DOUBLE == 0) longest *= 2;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs one method, and sets the reason */
PetscErrorCode PhiMarch(PhiSolver phi, PhiMethod *method, const PhiProblem *given)
{
  PhiProblem problem = *given;
  Retry      retry;

  PetscFunctionBegin;
  phi->normCap = PETSC_MAX_REAL;
  if (phi->mass.kind != PHI_MASS_NONE && !method->ops.usesMass) PetscCall(DivideInputsByMass(phi, &problem));
  PetscCall(MarchOnce(phi, method, &problem, &retry));
  const PetscBool mayImprove = (PetscBool)(phi->last[PHI_COUNT_SUBSTEPS] > 1 || method->ops.usesMass);

  if (!PhiFailed(phi) && retry.norm < PETSC_MAX_REAL && mayImprove) {
    const PetscReal atol = phi->atol;

    phi->normCap = retry.norm;
    phi->atol *= retry.tighter;
    PetscCall(MarchOnce(phi, method, &problem, &retry));
    phi->atol = atol;
  }
  if (!PhiFailed(phi)) phi->reason = method->ops.exact ? PHI_CONVERGED_DIRECT : PHI_CONVERGED_TOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
