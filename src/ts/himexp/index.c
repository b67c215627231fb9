/*
  The index of the equation, and its multipliers, from P = (M - gamma J)^-1 M at a gamma far below all time scales.
  P is then the identity on the differential unknowns, and zero on those of index 1. It magnifies by 1 / gamma into a multiplier of index 2,
  where a second application leaves nothing. Only with index 3 does a third one still change the result.
*/
#include "ts/himexp/adams.h"

/* The shortest time scale over gamma, and so the least that P magnifies by */
#define MAGNIFICATION 1e4
/* Of a first look, and of the solves that have to resolve a vector beside one that is so much larger */
#define LOOSE_RTOL 1e-3
#define TIGHT_RTOL (1e-2 / MAGNIFICATION)
/* Of a probe, by which a solve may miss it */
#define RECOVERED 0.1
/* One may miss a direction by chance */
#define PROBES 2

/* In which no row with a mass changes by more than its size; `h` if nothing changes. J has been brought to the point. */
PetscErrorCode AdamsFindTimeScale(TS ts, PetscReal h, PetscReal *scale)
{
  IMEXP             *imexp     = IMEXPOf(ts);
  Split             *split     = &imexp->split;
  Vec                tolerance = imexp->work[WORK_RESIDUAL], inertia = imexp->work[WORK_CHANGE], force = imexp->work[WORK_SLOPE_CHANGE];
  const PetscScalar *m, *f;
  PetscReal          rate = 0;
  PetscInt           n;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(imexp->weights.weight, tolerance));
  PetscCall(VecReciprocal(tolerance));
  PetscCall(VecZeroEntries(force));
  SplitForEachPart(split, part)
  {
    PetscCall(MatMultMagnitude(part->J, tolerance, inertia));
    PetscCall(VecAXPY(force, 1, inertia));
  }
  PetscCall(MatMultMagnitude(split->mass.M, tolerance, inertia));
  PetscCall(VecGetLocalSize(force, &n));
  PetscCall(VecGetArrayRead(inertia, &m));
  PetscCall(VecGetArrayRead(force, &f));
  for (PetscInt i = 0; i < n; i++) {
    /* An M that is read from the IJacobian holds a trace of J */
    if (PetscRealPart(m[i]) > PetscSqr(PETSC_MACHINE_EPSILON) * h * PetscRealPart(f[i])) rate = PetscMax(rate, PetscRealPart(f[i] / m[i]));
  }
  PetscCall(VecRestoreArrayRead(force, &f));
  PetscCall(VecRestoreArrayRead(inertia, &m));
  CompatAllreduce(&rate, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)ts));
  *scale = rate > 0 ? 1 / rate : h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z[k] = P^k z[0] for k up to the given power, where z[0] is about one tolerance of irregular sign in each unknown */
static PetscErrorCode TakePowers(TS ts, Vec tolerance, PetscInt seed, PetscInt power, PetscReal rtol, Vec z[])
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCall(VecSetProbe(z[0], seed));
  PetscCall(VecShift(z[0], -PROBE_MEAN));
  PetscCall(VecScale(z[0], 2));
  PetscCall(VecPointwiseMult(z[0], z[0], tolerance));
  for (PetscInt k = 1; k <= power && imexp->ok; k++) {
    PetscCall(MassMultiply(&imexp->split.mass, z[k - 1], imexp->scratch));
    PetscCall(AdamsSolve(ts, imexp->scratch, z[k], 0, rtol, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LargestInTolerances(Vec v, Vec tolerance, Vec work, PetscReal *largest)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseDivide(work, v, tolerance));
  PetscCall(VecNorm(work, NORM_INFINITY, largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the index to what these powers show, and `response` to gamma |P z| in the multipliers */
static PetscErrorCode ReadPowers(Vec tolerance, Vec z[], PetscReal gamma, Vec response, PetscInt *index)
{
  const Vec          inputs[4] = {tolerance, z[1], z[2], z[3]};
  const PetscScalar *a[4];
  PetscScalar       *m;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(response, &n));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecGetArrayRead(inputs[k], &a[k]));
  PetscCall(VecGetArray(response, &m));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal unit = PetscRealPart(a[0][i]), once = PetscAbsScalar(a[1][i]), twice = PetscAbsScalar(a[2][i]), thrice = PetscAbsScalar(a[3][i]);

    /* The dynamics change each power by the same small amount. A multiplier changes once, perhaps beside a larger part of index 1. */
    const PetscReal first = PetscAbsScalar(a[1][i] - a[2][i]), second = PetscAbsScalar(a[2][i] - a[3][i]);

    if (!(first > PetscMin(twice, second / RECOVERED + twice / MAGNIFICATION) + unit)) continue;
    m[i]   = PetscMax(PetscRealPart(m[i]), gamma * first);
    *index = PetscMax(*index, 2 * twice > once && RECOVERED * twice > thrice + MAGNIFICATION * unit ? 3 : 2);
  }
  PetscCall(VecRestoreArray(response, &m));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecRestoreArrayRead(inputs[k], &a[k]));
  CompatAllreduce(index, 1, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)response));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells the index 0 from higher ones, and finds the most that P magnifies by. Each attempt has new probes. */
static PetscErrorCode TakeFirstLook(TS ts, Vec tolerance, Vec z[], PetscReal *magnification)
{
  IMEXP    *imexp   = IMEXPOf(ts);
  PetscReal largest = 0, missed = 0;

  PetscFunctionBegin;
  AdamsOf(imexp)->index = imexp->split.mass.algebraic != NULL;
  for (PetscInt i = 1; i <= PROBES; i++) {
    PetscCall(TakePowers(ts, tolerance, i + PROBES * imexp->rejections, 1, LOOSE_RTOL, z));
    if (!imexp->ok) break;
    PetscCall(LargestInTolerances(z[1], tolerance, z[2], &largest));
    PetscCall(VecAXPY(z[0], -1, z[1]));
    PetscCall(LargestInTolerances(z[0], tolerance, z[2], &missed));
    *magnification = PetscMax(*magnification, largest);
    if (missed > RECOVERED) AdamsOf(imexp)->index = 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindMultipliers(TS ts, Vec tolerance, Vec z[], PetscReal gamma, Vec *multiplier)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Adams    *adams = AdamsOf(imexp);
  PetscReal momentum;

  PetscFunctionBegin;
  PetscCall(VecDuplicateAligned(tolerance, multiplier));
  PetscCall(VecZeroEntries(*multiplier));
  for (PetscInt seed = 1; seed <= PROBES && imexp->ok; seed++) {
    PetscCall(TakePowers(ts, tolerance, seed, 3, TIGHT_RTOL, z));
    if (imexp->ok) PetscCall(ReadPowers(tolerance, z, gamma, *multiplier, &adams->index));
  }
  PetscCall(MassMultiply(&imexp->split.mass, *multiplier, z[0]));
  PetscCall(VecPointwiseMult(z[0], z[0], imexp->weights.ofRow));
  PetscCall(VecNorm(z[0], NORM_INFINITY, &momentum));
  imexp->weights.multipliersHaveMass = (PetscBool)(momentum > PETSC_MACHINE_EPSILON * gamma);
  if (adams->index < 2) PetscCall(VecDestroy(multiplier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Until the multipliers are known, the solves take every unknown with a zero row in M for one */
static PetscErrorCode GuessMultipliers(TS ts, Vec u, Vec tolerance, PetscReal gamma)
{
  IMEXP   *imexp   = IMEXPOf(ts);
  Weights *weights = &imexp->weights;

  PetscFunctionBegin;
  if (!imexp->split.mass.algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsGetVector(imexp, &weights->multiplier));
  PetscCall(VecPointwiseMult(weights->multiplier, tolerance, imexp->split.mass.algebraic));
  PetscCall(VecScale(weights->multiplier, MAGNIFICATION * gamma));
  weights->gamma = gamma;
  PetscCall(IMEXPUpdateWeights(ts, u, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At (t, u), before pieces of about the length h. If the solves fail, the index stays unknown. */
PetscErrorCode AdamsFindIndex(TS ts, PetscReal t, Vec u, PetscReal h)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Adams    *adams = AdamsOf(imexp);
  Vec      *z = imexp->work + WORK_RESIDUAL, tolerance = imexp->work[WORK_SLOPE], multiplier = NULL;
  PetscReal scale = h, largest = 0;

  PetscFunctionBegin;
  adams->index = -1;
  PetscCall(VecDestroy(&imexp->weights.multiplier));
  PetscCall(IMEXPUpdateWeights(ts, u, u));
  PetscCall(AdamsLinearizeAt(ts, t, u, imexp->split.site.zero, h));
  PetscCall(AdamsFindTimeScale(ts, h, &scale));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal gamma   = scale / MAGNIFICATION;
  const char     *failure = imexp->failure;

  PetscCall(VecCopy(imexp->weights.weight, tolerance));
  PetscCall(VecReciprocal(tolerance));
  PetscCall(GuessMultipliers(ts, u, tolerance, gamma));
  PetscCall(AdamsPrepareSolves(ts, gamma, 0));
  PetscCall(TakeFirstLook(ts, tolerance, z, &largest));
  if (imexp->ok && largest > RECOVERED * PetscSqrtReal(MAGNIFICATION)) PetscCall(FindMultipliers(ts, tolerance, z, gamma, &multiplier));
  PetscCall(VecDestroy(&imexp->weights.multiplier));
  imexp->weights.multiplier = multiplier;
  if (!imexp->ok && !multiplier) adams->index = -1;
  PetscCall(PetscInfo(ts, "The index is %" PetscInt_FMT " at gamma = %g, where a solve magnifies by %g\n", adams->index, (double)gamma, (double)largest));
  imexp->ok      = PETSC_TRUE;
  imexp->failure = failure;
  PetscFunctionReturn(PETSC_SUCCESS);
}
