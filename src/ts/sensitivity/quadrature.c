/*
  An integral with its own error control, since an integrand may vary faster than the solution does.
  Adams' rule needs one new value for each step. Where its terms do not fall off, Lobatto's rule takes over, and bisects.
*/
#include "ts/sensitivity/sensitivity.h"

/* Of the relative tolerance, for each step: the errors of an integral add up, and never decay */
#define STEP_SHARE 0.1
/* A jump takes a hundred pieces at most, and a turn of an oscillation a few dozen */
#define MOST_PIECES 100000
/* The least of the error constants of Adams' rule at equal steps. After longer steps they are far smaller, and would hide a jump. */
#define LEAST_CONSTANT 0.01
/* So many bisections within each other say that the integrand has a jump or a kink there */
#define ROUGH_DEPTH 4

#define LOBATTO_POINTS 5
static const PetscReal lobattoPoint[LOBATTO_POINTS]  = {0, 0.17267316464601143, 0.5, 0.82732683535398857, 1};
static const PetscReal lobattoWeight[LOBATTO_POINTS] = {1.0 / 20, 49.0 / 180, 16.0 / 45, 49.0 / 180, 1.0 / 20};
static const PetscReal simpsonWeight[LOBATTO_POINTS] = {1.0 / 6, 0, 2.0 / 3, 0, 1.0 / 6};

/* For integrands like the model; the caller sets the first four fields */
PetscErrorCode QuadratureSetUp(Quadrature *q, Vec model)
{
  PetscFunctionBegin;
  PetscCall(VecDuplicate(model, &q->value));
  PetscCall(VecGetLocalSize(model, &q->n));
  PetscCall(PetscCalloc3((size_t)q->n * QUADRATURE_HISTORY, &q->table, q->n, &q->size, q->n, &q->tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode QuadratureReset(Quadrature *q)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&q->value));
  PetscCall(PetscFree3(q->table, q->size, q->tolerance));
  q->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a jump of the integrand; or with `anew`, for another integral */
PetscErrorCode QuadratureRestart(Quadrature *q, PetscBool anew)
{
  PetscFunctionBegin;
  q->count = 0;
  if (anew) q->length = 0;
  if (anew && q->value) PetscCall(PetscArrayzero(q->size, q->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Quadrature *q, PetscReal s, PetscInt disturbances, PetscScalar g[])
{
  const PetscScalar *value;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(q->value));
  PetscCall(q->integrand(q->ctx, s, disturbances, q->value));
  PetscCall(VecGetArrayRead(q->value, &value));
  PetscCall(PetscArraycpy(g, value, q->n));
  PetscCall(VecRestoreArrayRead(q->value, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes s the newest node, where the integrand is g */
static void Push(Quadrature *q, PetscReal s, const PetscScalar g[])
{
  q->count = PetscMin(q->count + 1, QUADRATURE_HISTORY);
  for (PetscInt k = q->count - 1; k > 0; k--) q->node[k] = q->node[k - 1];
  q->node[0] = s;
  for (PetscInt i = 0; i < q->n; i++) {
    PetscScalar difference = g[i];

    for (PetscInt k = 0; k < q->count; k++) {
      const PetscScalar old = q->table[k * q->n + i];

      q->table[k * q->n + i] = difference;
      if (k + 1 < q->count) difference = (difference - old) / (s - q->node[k + 1]);
    }
  }
}

/* Lets the tolerances rise to `factor` times the values, plus `share` times the integral so far. Each entry has its own, since parameters differ in size. */
static void RaiseTolerances(Quadrature *q, PetscReal share, PetscReal factor, const PetscScalar g[])
{
  for (PetscInt i = 0; i < q->n; i++) q->tolerance[i] = PetscMax(q->tolerance[i], share * q->size[i] + factor * PetscAbsScalar(g[i]));
}

/* The integral over the last step of Newton's polynomial, up to the first two terms in a row that are within the tolerance */
static PetscErrorCode TryAdams(Quadrature *q, PetscScalar result[], PetscBool *done)
{
  const PetscReal h                             = q->node[0] - q->node[1];
  PetscReal       basis[QUADRATURE_HISTORY + 1] = {1}, weight[QUADRATURE_HISTORY] = {0}, power = h, miss = h;
  PetscInt        large[QUADRATURE_HISTORY] = {0}, last = 2;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < q->count; k++) {
    const PetscReal root = (q->node[k] - q->node[1]) / h;

    for (PetscInt m = 0; m <= k; m++) weight[k] += power * basis[m] / (PetscReal)(m + 1);
    for (PetscInt m = k + 1; m >= 0; m--) basis[m] = (m ? basis[m - 1] : 0) - root * basis[m];
    power *= h;
    if (k) miss *= q->node[0] - q->node[k];
    const PetscReal bound = PetscMax(PetscAbsReal(weight[k]), LEAST_CONSTANT * miss);

    for (PetscInt i = 0; i < q->n; i++) large[k] |= !(PetscAbsScalar(bound * q->table[k * q->n + i]) <= q->tolerance[i]);
  }
  CompatAllreduce(large, QUADRATURE_HISTORY, MPIU_INT, MPI_MAX, q->comm);
  while (last < q->count && (large[last] || large[last - 1])) last++;
  *done = (PetscBool)(last < q->count);
  for (PetscInt k = 0; *done && k <= last; k++) {
    for (PetscInt i = 0; i < q->n; i++) result[i] += weight[k] * q->table[k * q->n + i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An integrand that cancels may be all noise, which no bisection resolves. It is g at the end of the step.
  A disturbance that crosses a kink shows a jump, which is no noise. A second one does not cross it again, so the smaller effect counts.
*/
static PetscErrorCode AllowForNoise(Quadrature *q, PetscReal a, PetscReal b, const PetscScalar g[], PetscScalar noise[])
{
  PetscReal    largest[2] = {0, 0};
  PetscScalar *once       = noise + q->n;

  PetscFunctionBegin;
  PetscCall(Evaluate(q, b, 1, once));
  PetscCall(Evaluate(q, b, 2, noise));
  for (PetscInt i = 0; i < q->n; i++) {
    noise[i]   = PetscIsInfOrNanScalar(noise[i] - once[i]) ? 0 : PetscMin(PetscAbsScalar(once[i] - g[i]), PetscAbsScalar(noise[i] - once[i]));
    largest[0] = PetscMax(largest[0], PetscAbsScalar(noise[i]));
    largest[1] = PetscMax(largest[1], PetscAbsScalar(g[i]) + q->size[i] / q->length);
  }
  CompatAllreduce(largest, 2, MPIU_REAL, MPIU_MAX, q->comm);
  if (largest[1] > 0) q->noise = largest[0] / largest[1];
  RaiseTolerances(q, 0, b - a, noise);
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscReal    share;
  PetscInt     pieces;
  PetscScalar *result;
  PetscBool    mayStop, stopped; /* between two rough places */
  PetscReal    stop;
} Bisection;

/* The integrand is known at both ends. The depth is that of the bisections within. */
static PetscErrorCode Bisect(Quadrature *q, Bisection *bisection, PetscReal a, PetscReal b, const PetscScalar left[], const PetscScalar right[], PetscInt *depth)
{
  const PetscReal h     = b - a;
  PetscInt        worst = 0; /* 1 if above the tolerance, and 2 if not finite */
  PetscScalar    *inner[3];

  PetscFunctionBegin;
  PetscCheck(++bisection->pieces <= MOST_PIECES, q->comm, PETSC_ERR_NOT_CONVERGED,
             "The cost integrand or a parameter Jacobian is too rough to integrate within one step: loosen -ts_rtol, or shorten the steps with -ts_adapt_dt_max");
  PetscCall(PetscMalloc3(q->n, &inner[0], q->n, &inner[1], q->n, &inner[2]));
  const PetscScalar *const g[LOBATTO_POINTS] = {left, inner[0], inner[1], inner[2], right};

  for (PetscInt k = 0; k < 3; k++) PetscCall(Evaluate(q, a + lobattoPoint[k + 1] * h, 0, inner[k]));
  for (PetscInt k = 0; k < LOBATTO_POINTS; k++) RaiseTolerances(q, bisection->share, bisection->share * h, g[k]);
  for (PetscInt i = 0; i < q->n; i++) {
    PetscScalar error = 0;

    for (PetscInt k = 0; k < LOBATTO_POINTS; k++) error += h * (lobattoWeight[k] - simpsonWeight[k]) * g[k][i];
    worst = PetscMax(worst, PetscIsInfOrNanScalar(error) ? 2 : PetscAbsScalar(error) > q->tolerance[i]);
  }
  CompatAllreduce(&worst, 1, MPIU_INT, MPI_MAX, q->comm);
  *depth = 0;
  if (worst == 1 && !TimesAgree(a, b, PetscAbsReal(b))) {
    PetscInt within[2] = {0, 0};

    PetscCall(Bisect(q, bisection, a, a + h / 2, left, inner[1], &within[0]));
    if (!bisection->stopped) PetscCall(Bisect(q, bisection, a + h / 2, b, inner[1], right, &within[1]));
    *depth = 1 + PetscMax(within[0], within[1]);
    if (bisection->mayStop && PetscMin(within[0], within[1]) >= ROUGH_DEPTH) {
      bisection->stopped = PETSC_TRUE;
      bisection->stop    = a + h / 2;
    }
  } else {
    for (PetscInt k = 0; k < LOBATTO_POINTS; k++) {
      for (PetscInt i = 0; i < q->n; i++) bisection->result[i] += h * lobattoWeight[k] * g[k][i];
    }
  }
  PetscCall(PetscFree3(inner[0], inner[1], inner[2]));
  PetscCheck(worst < 2, q->comm, PETSC_ERR_FP, "The cost integrand, one of its derivatives or a parameter Jacobian returned NaN or Inf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the integral from a to *end > a to the sum, if there is one. Unless there was a restart, the last call ended at a.
  The stretch between two jumps is not seen from the ends. With `mayStop`, nothing is then added, and the end moves into the first such stretch.
*/
PetscErrorCode QuadratureAdd(Quadrature *q, PetscReal a, PetscReal *end, PetscReal rtol, PetscBool mayStop, Vec sum)
{
  const PetscReal b         = *end;
  Bisection       bisection = {.share = PetscMax(STEP_SHARE * rtol, FUNCTION_ROUNDING), .mayStop = mayStop, .stop = b};
  PetscScalar    *left, *right, *noise, *total;
  PetscBool       done = PETSC_FALSE;
  PetscInt        depth;

  PetscFunctionBegin;
  if (!(b > a)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc4(q->n, &left, q->n, &right, 2 * q->n, &noise, q->n, &bisection.result));
  if (q->count) PetscCall(PetscArraycpy(left, q->table, q->n));
  else {
    PetscCall(Evaluate(q, a, 0, left));
    Push(q, a, left);
  }
  PetscCall(Evaluate(q, b, 0, right));
  Push(q, b, right);
  PetscCall(PetscArrayzero(q->tolerance, q->n));
  RaiseTolerances(q, bisection.share, bisection.share * (b - a), right);
  PetscCall(TryAdams(q, bisection.result, &done));
  q->noise = 0;
  q->length += b - a;
  if (!done || q->watchesNoise) PetscCall(AllowForNoise(q, a, b, right, noise));
  if (!done) PetscCall(Bisect(q, &bisection, a, b, left, right, &depth));
  *end = bisection.stop;
  if (bisection.stopped) {
    /* The value at a stays, since the next path may give another there than the solver has seen */
    q->count = 0;
    Push(q, a, left);
    q->length -= b - a;
  } else {
    for (PetscInt i = 0; i < q->n; i++) q->size[i] += PetscAbsScalar(bisection.result[i]);
    if (sum) PetscCall(VecGetArray(sum, &total));
    for (PetscInt i = 0; sum && i < q->n; i++) total[i] += bisection.result[i];
    if (sum) PetscCall(VecRestoreArray(sum, &total));
  }
  PetscCall(PetscFree4(left, right, noise, bisection.result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
