/* SLEPc's restarted Krylov method for the exponential, on the state (x, q) of a substep; the last rank holds the tail.
   SLEPc sees the head in the units of `units`. */
#include "phi/dense/dense.h"
#include <slepcmfn.h>

/* The dense problem grows with each restart, so substeps are cheaper from here on */
#define MAX_RESTARTS 8
/* SLEPc's default */
#define LARGEST_BASIS 30
/* An MFN gets this part of the tolerance, so that a result somewhat smaller than expected needs no second solve */
#define TOLERANCE_SHARE 0.25
/* It takes no zero tolerance, and its estimate does fall below rounding */
#define TIGHTEST_RTOL (1e-3 * PETSC_MACHINE_EPSILON)

typedef struct {
  MFN               mfn;
  Mat               bordered;
  Vec               in, out;
  PetscInt          p, ntail, maxBasis;
  PhiUnits          units;
  PhiSolver         phi;
  const PhiSubstep *step;

  /* Of the products in one MFNSolve() */
  PetscInt       products;
  PetscReal      damping; /* the most negative Rayleigh quotient, negated; SLEPc's vectors have the norm 1 */
  PetscErrorCode error;
} Bordered;

static PetscErrorCode Reset_MFN(void *data)
{
  Bordered *b = (Bordered *)data;

  PetscFunctionBegin;
  PetscCall(MFNDestroy(&b->mfn));
  PetscCall(MatDestroy(&b->bordered));
  PetscCall(VecDestroy(&b->in));
  PetscCall(VecDestroy(&b->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Unpack(const Bordered *b, Vec state, Vec head, PetscScalar tail[])
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(head, &n));
  PetscCall(VecGetArrayRead(state, &from));
  PetscCall(VecGetArrayWrite(head, &to));
  PetscCall(PetscArraycpy(to, from, n));
  for (PetscInt k = 0; k < b->p; k++) tail[k] = b->ntail ? from[n + k] : 0;
  PetscCall(VecRestoreArrayWrite(head, &to));
  PetscCall(VecRestoreArrayRead(state, &from));
  if (b->units.weight) PetscCall(VecPointwiseDivide(head, head, b->units.weight));
  if (b->p) CompatAllreduce(tail, b->p, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A NULL head is zero */
static PetscErrorCode Pack(const Bordered *b, Vec head, const PetscScalar tail[], Vec state)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(b->phi->model, &n));
  if (head && b->units.weight) {
    PetscCall(VecPointwiseMult(b->phi->model, head, b->units.weight));
    head = b->phi->model;
  }
  PetscCall(VecGetArrayWrite(state, &to));
  if (head) {
    PetscCall(VecGetArrayRead(head, &from));
    PetscCall(PetscArraycpy(to, from, n));
    PetscCall(VecRestoreArrayRead(head, &from));
  } else PetscCall(PetscArrayzero(to, n));
  for (PetscInt k = 0; k < b->ntail; k++) to[n + k] = tail[k];
  PetscCall(VecRestoreArrayWrite(state, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Bordered *b, Vec in, Vec out)
{
  PetscScalar shifted[PHISOLVER_MAX_INDEX + 1] = {0}, c[PHISOLVER_MAX_INDEX], results[SWEEP_DOTS];
  Vec         z[PHISOLVER_MAX_INDEX];
  FusedPass   pass = {.c = c, .z = z};

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(b->phi, &b->phi->basis, 0, &pass.x));
  PetscCall(PhiPoolGet(b->phi, &b->phi->basis, 1, &pass.y));
  PetscCall(Unpack(b, in, pass.x, shifted + 1));
  pass.alpha  = b->step->length;
  pass.weight = b->units.weight;
  if (b->p) pass.nz = PhiForcingTerms(b->step, shifted + 1, 1 / b->units.forcing, c, z);
  PetscCall(PhiRunScaled(b->phi, &pass, results));
  PetscCall(PhiReduce(b->phi, 1, results));
  if (PetscIsInfOrNanReal(PhiNormOf(results))) b->phi->reason = PHI_DIVERGED_NANORINF;
  PetscCall(Pack(b, pass.y, shifted, out));
  PetscCall(VecDot(out, in, &results[0]));
  b->damping = PetscMax(b->damping, -PetscRealPart(results[0]));
  b->products++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* SLEPc would raise an error at a NaN, and any error leaves its basis locked. A zero product ends its iteration instead. */
static PetscErrorCode MatMult_Bordered(Mat A, Vec in, Vec out)
{
  Bordered *b;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &b));
  if (!b->error && !PhiFailed(b->phi)) b->error = Multiply(b, in, out);
  if (b->error || PhiFailed(b->phi)) PetscCall(VecZeroEntries(out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MFNEXPOKIT only guesses its first step from this, so the product with one irregular vector will do */
static PetscErrorCode MatNorm_Bordered(Mat A, NormType type, PetscReal *norm)
{
  Vec x, y;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecSetProbe(x, 1));
  PetscCall(VecShift(x, -PROBE_MEAN));
  PetscCall(VecNormalize(x, NULL));
  PetscCall(MatMult(A, x, y));
  PetscCall(VecNorm(y, NORM_2, norm));
  *norm = PetscMax(*norm, 1);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(PhiSolver phi, Bordered *b, PetscInt p)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)phi);
  PetscMPIInt rank, size;
  PetscInt    n;
  FN          fn;

  PetscFunctionBegin;
  if (b->mfn && b->p == p && b->maxBasis == phi->maxBasis) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Reset_MFN(b));
  PetscCall(RuntimeRequireSlepc());
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  b->phi      = phi;
  b->p        = p;
  b->maxBasis = phi->maxBasis;
  b->ntail    = rank == size - 1 ? p : 0;
  PetscCall(VecGetLocalSize(phi->model, &n));
  PetscCall(MatCreateShell(comm, n + b->ntail, n + b->ntail, phi->size + p, phi->size + p, b, &b->bordered));
  PetscCall(MatShellSetOperation(b->bordered, MATOP_MULT, CompatCast(CompatCallback, MatMult_Bordered)));
  PetscCall(MatShellSetOperation(b->bordered, MATOP_NORM, CompatCast(CompatCallback, MatNorm_Bordered)));
  PetscCall(MatCreateVecs(b->bordered, &b->in, &b->out));
  PetscCall(MFNCreate(comm, &b->mfn));
  PetscCall(PetscObjectSetOptions((PetscObject)b->mfn, ((PetscObject)phi)->options));
  PetscCall(MFNSetOptionsPrefix(b->mfn, ((PetscObject)phi)->prefix));
  PetscCall(MFNAppendOptionsPrefix(b->mfn, "phi_"));
  PetscCall(MFNSetOperator(b->mfn, b->bordered));
  PetscCall(MFNGetFN(b->mfn, &fn));
  PetscCall(FNSetType(fn, FNEXP));
  PetscCall(FNSetMethod(fn, SLEPC_PLAIN_PADE));
  PetscCall(MFNSetDimensions(b->mfn, PetscMin(PetscMin(phi->maxBasis, LARGEST_BASIS), phi->size + p)));
  PetscCall(MFNSetFromOptions(b->mfn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  SLEPc stops at a small update. That is small too while all Ritz values are very negative, and the slow modes have not been found.
  Those of a basis of m vectors come as near to zero as the damping over m^2, so that must be at most 1; unless the basis holds an invariant space.
*/
static PetscBool ReachesSlowModes(const Bordered *b, PetscInt basis)
{
  return (PetscBool)(b->damping <= PetscSqr((PetscReal)basis) || b->products < 2 * basis || basis >= b->phi->size + b->p);
}

/* A MatMult() that fails leaves its input locked */
static PetscErrorCode Unlock(PhiSolver phi)
{
  PetscInt locks = 0;
  Vec      x;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, 0, &x));
  PetscCall(VecLockGet(x, &locks));
  while (locks-- > 0) PetscCall(VecLockReadPop(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_MFN(PhiSolver phi, void *data, PhiSubstep *step)
{
  Bordered          *b                             = (Bordered *)data;
  PetscScalar        tail[PHISOLVER_MAX_INDEX + 1] = {0};
  PetscReal          beta, norm;
  PetscInt           basis;
  MFNConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(SetUp(phi, b, step->problem->p));
  b->step = step;
  PetscCall(PhiUpdateUnits(phi, step, &b->units));
  tail[0]     = b->units.forcing;
  step->xnorm = beta = b->units.toWeighted * PetscHypotReal(b->units.x0norm, b->units.forcing);
  PetscCall(Pack(b, step->x0, tail, b->in));
  PetscCall(MFNGetDimensions(b->mfn, &basis));
  PetscCall(VecNormalize(b->in, &norm));
  /* The tolerance of an MFN is then relative to its input, so a much smaller result needs a second solve */
  do {
    step->error = TOLERANCE_SHARE * PhiTolerance(phi, step, 1, step->xnorm);
    PetscCall(MFNSetTolerances(b->mfn, PetscMax(step->error / beta, TIGHTEST_RTOL), MAX_RESTARTS));
    b->products = 0;
    b->damping  = 0;
    b->error    = PETSC_SUCCESS;
    PetscCall(MFNSolve(b->mfn, b->in, b->out));
    if (b->error) PetscCall(Unlock(phi));
    PetscCall(b->error);
    PetscCall(VecScale(b->out, norm));
    PetscCall(MFNGetConvergedReason(b->mfn, &reason));
    PetscCall(Unpack(b, b->out, step->x, tail));
    PetscCall(PhiNorm(phi, step->x, &step->xnorm));
    if (reason < 0 || PhiFailed(phi) || PetscIsInfOrNanReal(step->xnorm) || !ReachesSlowModes(b, basis)) PetscFunctionReturn(PETSC_SUCCESS);
  } while (step->error > PhiTolerance(phi, step, 1, step->xnorm));
  step->fraction = 1;
  PetscCall(PhiReport(phi, step, basis, step->error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_MFN(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Bordered), data));
  *ops = (PhiMethodOps){.substep = Substep_MFN, .reset = Reset_MFN};
  PetscFunctionReturn(PETSC_SUCCESS);
}
