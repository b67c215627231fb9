/* The weighted norm of TSErrorWeightedNorm(), as a vector of weights that fused passes can use, and the inner tolerances that follow from it */
#include "ts/imexpimpl.h"

/* Entries with no tolerance, or below -ts_adapt_max_ignore, get no weight */
static PetscErrorCode GeneralWeights(TS ts, PetscInt n, const PetscScalar u[], const PetscScalar v[], PetscScalar weight[], PetscReal *largest, PetscReal *count)
{
  const PetscScalar *atol = NULL, *rtol = NULL;

  PetscFunctionBegin;
  *largest = *count = 0;
  if (ts->vatol) PetscCall(VecGetArrayRead(ts->vatol, &atol));
  if (ts->vrtol) PetscCall(VecGetArrayRead(ts->vrtol, &rtol));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal a = PetscAbsScalar(u[i]), b = PetscAbsScalar(v[i]);
    const PetscReal tolerance = (atol ? PetscRealPart(atol[i]) : ts->atol) + (rtol ? PetscRealPart(rtol[i]) : ts->rtol) * PetscMax(a, b);

    weight[i] = 0;
    if (!(tolerance > 0) || PetscMin(a, b) < ts->adapt->ignore_max) continue;
    weight[i] = 1 / tolerance;
    *largest  = PetscMax(*largest, 1 / tolerance);
    *count += 1;
  }
  if (ts->vatol) PetscCall(VecRestoreArrayRead(ts->vatol, &atol));
  if (ts->vrtol) PetscCall(VecRestoreArrayRead(ts->vrtol, &rtol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the larger of two states */
PetscErrorCode IMEXPUpdateWeights(TS ts, Vec U, Vec V)
{
  MPI_Comm           comm   = PetscObjectComm((PetscObject)ts);
  IMEXP             *imexp  = IMEXPOf(ts);
  const PetscBool    simple = (PetscBool)(!ts->vatol && !ts->vrtol && ts->atol > 0 && ts->adapt->ignore_max <= 0);
  const PetscScalar *u, *v;
  PetscScalar       *weight;
  PetscReal          largest = 0;
  PetscInt           n, N;

  PetscFunctionBegin;
  PetscCheck((ts->vatol || ts->atol >= 0) && (ts->vrtol || ts->rtol >= 0), comm, PETSC_ERR_ARG_OUTOFRANGE, "The tolerances are %g and %g, but -ts_atol and -ts_rtol must be non-negative",
             (double)ts->atol, (double)ts->rtol);
  PetscCheck(ts->vatol || ts->vrtol || ts->atol + ts->rtol > 0 || !imexp->adaptive, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Both -ts_atol and -ts_rtol are zero: make one positive, or use -ts_adapt_type none");
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetSize(U, &N));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayRead(V, &v));
  PetscCall(VecGetArrayWrite(imexp->weight, &weight));
  imexp->nweighted = (PetscReal)N;
  if (simple) largest = ActiveLoops()->weights(n, u, v, ts->atol, ts->rtol, weight);
  else PetscCall(GeneralWeights(ts, n, u, v, weight, &largest, &imexp->nweighted));
  PetscCall(VecRestoreArrayWrite(imexp->weight, &weight));
  PetscCall(VecRestoreArrayRead(V, &v));
  PetscCall(VecRestoreArrayRead(U, &u));
  if (!simple) CompatAllreduce(&imexp->nweighted, 1, MPIU_REAL, MPIU_SUM, comm);
  CompatAllreduce(&largest, 1, MPIU_REAL, MPIU_MAX, comm);
  imexp->unitError = largest > 0 ? (ts->adapt->wnormtype == NORM_2 ? PetscSqrtReal(imexp->nweighted) : 1) / largest : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of sum_i c_i z_i */
PetscErrorCode IMEXPWeightedNorm(TS ts, PetscInt n, const PetscScalar c[], const Vec z[], PetscReal *norm)
{
  IMEXP      *imexp = IMEXPOf(ts);
  FusedPass   pass  = {.nz = n, .c = c, .z = z, .weight = imexp->weight};
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  if (ts->adapt->wnormtype == NORM_INFINITY) pass.y = imexp->split.work[0];
  PetscCall(FusedRun(&imexp->vectors, &pass, results));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), 1, results));
  *norm = PetscSqrtReal(PetscRealPart(results[SWEEP_NORM])) / PetscSqrtReal(PetscMax(imexp->nweighted, 1));
  if (!pass.y || PetscIsInfOrNanReal(*norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(pass.y, pass.y, imexp->weight));
  PetscCall(VecNorm(pass.y, NORM_INFINITY, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The relative tolerance of a solve for the increment of a step, of which h slope is an estimate.
  A fixed step has no measure of its error, and so gets a tolerance that is far below any.
*/
PetscErrorCode IMEXPStepRtol(TS ts, PetscReal h, Vec slope, PetscReal *rtol)
{
  const IMEXP      *imexp    = IMEXPOf(ts);
  const PetscScalar scale    = h;
  const PetscReal   tightest = 1e3 * PETSC_MACHINE_EPSILON;
  PetscReal         size;

  PetscFunctionBegin;
  *rtol = PetscMax(1e-10, tightest);
  if (!imexp->adaptive || !slope) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPWeightedNorm(ts, 1, &scale, &slope, &size));
  /* The error of a solve can be far above its residual */
  *rtol = PetscClipInterval(1e-3 / PetscMax(size, 1), tightest, 1e-4);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The absolute tolerance of a phi-function that may use that share of the error. At a fixed step it only spares the work on an input
  that is mere rounding, and not even that if the unknowns differ so much in size that the rounding of one would drown another.
*/
PetscErrorCode IMEXPPhiAtol(TS ts, PetscReal share, PetscReal *atol)
{
  const IMEXP *imexp = IMEXPOf(ts);
  PetscReal    size;

  PetscFunctionBegin;
  *atol = share * imexp->unitError;
  if (imexp->adaptive) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(imexp->start, NORM_2, &size));
  *atol = PetscMin(10 * PETSC_MACHINE_EPSILON * size, 1e-4 * *atol);
  PetscFunctionReturn(PETSC_SUCCESS);
}
