/* The error weights, which give each unknown its scale in every norm; and the inner tolerances that follow from them */
#include "ts/imexpimpl.h"

/* Weights stay so small that their squares can be summed */
#define SMALLEST_TOLERANCE PetscPowReal(PETSC_MAX_REAL, (PetscReal)-1 / 3)
/* The error of a linear solve can be far above its residual, so that gets this share of the tolerance; and a solve gains some digits in any case */
#define SOLVE_SHARE  1e-3
#define LOOSEST_RTOL 1e-4
/* A fixed step has no measure of its error, and so gets a tolerance that is far below any */
#define FIXED_STEP_RTOL 1e-10

/* The arrays of IMEXPUpdateWeights(); those of the tolerances may be NULL */
typedef struct {
  const PetscScalar *start, *u, *v, *atol, *rtol, *multiplier;
  PetscScalar       *weight, *errorWeight;
} Arrays;

/*
  Entries with no tolerance, or below -ts_adapt_max_ignore, do not count in the error, but still need a scale.
  With no absolute tolerance, an unknown that starts the step at zero would have to be exact; it gets the rounding of the largest.
*/
static void GeneralWeights(TS ts, PetscInt n, Arrays a, PetscReal largest, Weights *weights)
{
  const PetscReal commonAtol = ts->atol, commonRtol = ts->rtol, ignored = ts->adapt->ignore_max, smallest = SMALLEST_TOLERANCE;
  PetscReal       lastingShare = 1;
  PetscInt        count        = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal size = PetscMax(PetscAbsScalar(a.u[i]), PetscAbsScalar(a.v[i])), atol = a.atol ? PetscRealPart(a.atol[i]) : commonAtol;
    PetscReal       tolerance = atol + (a.rtol ? PetscRealPart(a.rtol[i]) : commonRtol) * size;
    const PetscReal magnified = a.multiplier ? PetscRealPart(a.multiplier[i]) / weights->gamma : 0;
    const PetscBool counts    = (PetscBool)(tolerance > 0 && size >= ignored && magnified == 0);

    if (!(tolerance > 0)) tolerance = PROBE_SIZE * (largest > 0 ? largest : 1);
    else if (atol == 0 && a.start[i] == (PetscScalar)0) tolerance += PETSC_MACHINE_EPSILON * largest;
    const PetscReal weight = 1 / PetscMax(tolerance + magnified, smallest);

    a.weight[i]      = weight;
    a.errorWeight[i] = counts ? weight : 0;
    if (atol == 0) lastingShare = 0;
    if (!counts) continue;
    count++;
    if (atol < lastingShare * tolerance) lastingShare = atol / tolerance;
  }
  weights->count        = (PetscReal)count;
  weights->lastingShare = lastingShare;
}

static PetscErrorCode UpdateGeneral(TS ts, Vec U, Vec V)
{
  IMEXP              *imexp     = IMEXPOf(ts);
  Weights            *weights   = &imexp->weights;
  Arrays              a         = {0};
  const Vec           inputs[6] = {imexp->start, U, V, ts->vatol, ts->vrtol, weights->multiplier};
  const PetscScalar **arrays[6] = {&a.start, &a.u, &a.v, &a.atol, &a.rtol, &a.multiplier};
  PetscInt            n;
  PetscReal           largest;

  PetscFunctionBegin;
  PetscCall(VecNorm(V, NORM_INFINITY, &largest));
  if (!weights->ofError) PetscCall(VecDuplicateAligned(weights->weight, &weights->ofError));
  PetscCall(VecGetLocalSize(U, &n));
  for (PetscInt i = 0; i < 6; i++) {
    if (inputs[i]) PetscCall(VecGetArrayRead(inputs[i], arrays[i]));
  }
  PetscCall(VecGetArrayWrite(weights->weight, &a.weight));
  PetscCall(VecGetArrayWrite(weights->ofError, &a.errorWeight));
  GeneralWeights(ts, n, a, largest, weights);
  PetscCall(VecRestoreArrayWrite(weights->ofError, &a.errorWeight));
  PetscCall(VecRestoreArrayWrite(weights->weight, &a.weight));
  for (PetscInt i = 0; i < 6; i++) {
    if (inputs[i]) PetscCall(VecRestoreArrayRead(inputs[i], arrays[i]));
  }
  CompatAllreduce(&weights->count, 1, MPIU_REAL, MPIU_SUM, PetscObjectComm((PetscObject)ts));
  CompatAllreduce(&weights->lastingShare, 1, MPIU_REAL, MPIU_MIN, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WeighInOnePass(TS ts, Vec U, Vec V, Vec W, PetscReal *largest)
{
  const PetscScalar *u, *v;
  PetscScalar       *weight;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayRead(V, &v));
  PetscCall(VecGetArrayWrite(W, &weight));
  *largest = ActiveLoops()->weights(n, u, v, ts->atol, ts->rtol, weight);
  PetscCall(VecRestoreArrayWrite(W, &weight));
  PetscCall(VecRestoreArrayRead(V, &v));
  PetscCall(VecRestoreArrayRead(U, &u));
  CompatAllreduce(largest, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without the arrays, which may be on a device */
static PetscErrorCode WeighByOperations(TS ts, Vec U, Vec V, Vec W, PetscReal *largest)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMaxAbs(W, U, V));
  PetscCall(VecNorm(W, NORM_INFINITY, largest));
  PetscCall(VecScale(W, ts->rtol));
  PetscCall(VecShift(W, ts->atol));
  PetscCall(VecReciprocal(W));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateUniform(TS ts, Vec U, Vec V)
{
  Weights  *weights = &IMEXPOf(ts)->weights;
  PetscReal largest;
  PetscInt  N;
  PetscBool onHost;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&weights->ofError));
  PetscCall(VecGetSize(U, &N));
  /* A VecNest has no VecPointwiseMaxAbs() */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)U, &onHost, VECSEQ, VECMPI, VECNEST, ""));
  PetscCall((onHost ? WeighInOnePass : WeighByOperations)(ts, U, V, weights->weight, &largest));
  weights->count        = (PetscReal)N;
  weights->lastingShare = ts->atol / (ts->atol + ts->rtol * largest);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those of TSErrorWeightedNorm(), from the larger of two states */
PetscErrorCode IMEXPUpdateWeights(TS ts, Vec U, Vec V)
{
  MPI_Comm        comm       = PetscObjectComm((PetscObject)ts);
  IMEXP          *imexp      = IMEXPOf(ts);
  const PetscBool hasVectors = (PetscBool)(ts->vatol || ts->vrtol), allCount = (PetscBool)(ts->atol > SMALLEST_TOLERANCE && ts->adapt->ignore_max <= 0);
  const PetscBool atolValid = (PetscBool)(ts->vatol || ts->atol >= 0), rtolValid = (PetscBool)(ts->vrtol || ts->rtol >= 0);

  PetscFunctionBegin;
  PetscCheck(atolValid && rtolValid, comm, PETSC_ERR_ARG_OUTOFRANGE, "The tolerances are %g and %g, but -ts_atol and -ts_rtol must be non-negative", (double)ts->atol, (double)ts->rtol);
  PetscCheck(hasVectors || ts->atol + ts->rtol > 0 || !imexp->adaptive, comm, PETSC_ERR_ARG_OUTOFRANGE, "Both -ts_atol and -ts_rtol are zero: make one positive, or use -ts_adapt_type none");
  PetscCall(allCount && !hasVectors && !imexp->weights.multiplier ? UpdateUniform(ts, U, V) : UpdateGeneral(ts, U, V));
  imexp->weights.unit = ts->adapt->wnormtype == NORM_2 ? PetscSqrtReal(PetscMax(imexp->weights.count, 1)) : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of M v, in the tolerances of the rows */
static PetscErrorCode NormOfMomentum(TS ts, NormType type, Vec v, PetscReal *norm)
{
  IMEXP *imexp    = IMEXPOf(ts);
  Vec    momentum = SplitLendVector(&imexp->split, 0);

  PetscFunctionBegin;
  PetscCall(MassMultiply(&imexp->split.mass, v, momentum));
  PetscCall(VecPointwiseMult(momentum, momentum, imexp->weights.ofRow));
  PetscCall(VecNorm(momentum, type, norm));
  if (type == NORM_2) *norm /= PetscSqrtReal(PetscMax(imexp->weights.count, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of sum_i c_i z_i, in tolerances */
PetscErrorCode IMEXPNormOfType(TS ts, NormType type, PetscInt n, const PetscScalar c[], const Vec z[], PetscReal *norm)
{
  IMEXP         *imexp   = IMEXPOf(ts);
  const Weights *weights = &imexp->weights;
  FusedPass      pass    = {.nz = n, .c = c, .z = z, .weight = weights->ofError ? weights->ofError : weights->weight};
  PetscScalar    results[SWEEP_DOTS];
  PetscReal      momentum = 0;

  PetscFunctionBegin;
  const PetscBool withMomentum = (PetscBool)(weights->multiplier && weights->multipliersHaveMass);

  if (type == NORM_INFINITY || withMomentum) pass.y = imexp->scratch;
  PetscCall(FusedRun(&imexp->vectors, &pass, results));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), 1, results));
  *norm = PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]) / PetscMax(weights->count, 1));
  if (!pass.y || PetscIsInfOrNanReal(*norm)) PetscFunctionReturn(PETSC_SUCCESS);
  if (withMomentum) PetscCall(NormOfMomentum(ts, type, pass.y, &momentum));
  if (type == NORM_INFINITY) {
    PetscCall(VecPointwiseMult(pass.y, pass.y, pass.weight));
    PetscCall(VecNorm(pass.y, NORM_INFINITY, norm));
  }
  *norm = PetscMax(*norm, momentum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of one vector, in the norm of the TSAdapt */
PetscErrorCode IMEXPNorm(TS ts, Vec v, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(IMEXPNormOfType(ts, ts->adapt->wnormtype, 1, (PetscScalar[]){1}, &v, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The relative tolerance of a solve for the increment of a step, of which h slope is an estimate */
PetscErrorCode IMEXPStepRtol(TS ts, PetscReal h, Vec slope, PetscReal *rtol)
{
  const PetscReal tightest = 1e3 * PETSC_MACHINE_EPSILON;
  PetscReal       size;

  PetscFunctionBegin;
  *rtol = PetscMax(FIXED_STEP_RTOL, tightest);
  if (!IMEXPOf(ts)->adaptive || !slope) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, slope, &size));
  *rtol = PetscClipInterval(SOLVE_SHARE / PetscMax(h * size, 1), tightest, LOOSEST_RTOL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The share of the tolerance that a phi-function may use. At a fixed step it only spares the work on an input that is mere rounding. */
PetscErrorCode IMEXPPhiShare(TS ts, PetscReal wanted, PetscReal *share)
{
  PetscFunctionBegin;
  *share = wanted;
  if (IMEXPOf(ts)->adaptive) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, IMEXPOf(ts)->start, share));
  *share *= 10 * PETSC_MACHINE_EPSILON;
  PetscFunctionReturn(PETSC_SUCCESS);
}
