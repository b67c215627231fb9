/* The mass matrix of a PhiSolver */
#include "kernels/matrix.h"
#include "phi/phiimpl.h"

/* The polynomial methods take the solves with M as exact */
#define MASS_RTOL    (1e3 * PETSC_MACHINE_EPSILON)
#define MASS_MAX_ITS 1000
/* M is diagonal if its products are those of a diagonal up to this rounding */
#define DIAGONAL_ROUNDING (100 * PETSC_MACHINE_EPSILON)
/* Of an iteration of GMRES, beside its product: the passes over its basis, and its calls */
#define GMRES_PASSES 30
#define GMRES_CALLS  6

/* Keeps M itself */
PetscErrorCode PhiMassReset(PhiMass *mass)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&mass->inverseDiagonal));
  PetscCall(VecDestroy(&mass->work));
  PetscCall(KSPDestroy(&mass->ksp));
  PetscCall(FusedReset(&mass->op));
  mass->kind     = PHI_MASS_NONE;
  mass->singular = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Products alone tell the kind, so shell matrices are classified too */
static PetscErrorCode Classify(PhiSolver phi)
{
  PhiMass  *mass  = &phi->mass;
  Vec       probe = phi->model, diagonal;
  PetscReal distance;
  PhiRange  range;
  PetscInt  zeroRows;

  PetscFunctionBegin;
  if (!mass->work) PetscCall(VecDuplicateAligned(probe, &mass->work));
  if (!mass->inverseDiagonal) PetscCall(VecDuplicateAligned(probe, &mass->inverseDiagonal));
  diagonal = mass->inverseDiagonal;
  PetscCall(VecSet(probe, 1));
  PetscCall(MatMult(mass->M, probe, diagonal));
  PetscCall(VecSetProbe(probe, 0));
  /* An entry that looks negligible may multiply a large unknown */
  if (phi->weight) PetscCall(VecPointwiseDivide(probe, probe, phi->weight));
  PetscCall(MatMult(mass->M, probe, mass->work));
  PetscCall(VecPointwiseMult(probe, probe, diagonal));
  PetscCall(VecRelativeDistance(probe, mass->work, &distance));
  PetscCall(VecCountZeros(mass->work, mass->work, &zeroRows));
  mass->singular = (PetscBool)(zeroRows > 0);
  mass->kind     = distance <= DIAGONAL_ROUNDING && !mass->singular ? PHI_MASS_DIAGONAL : PHI_MASS_GENERAL;
  PetscCall(VecReciprocal(diagonal));
  PetscCall(VecCopy(diagonal, probe));
  PetscCall(VecAbs(probe));
  PetscCall(PhiMeasureRange(phi, probe, &range));
  mass->inverseNorm  = range.largest;
  mass->leastInverse = range.smallest;
  /* Its preconditioner would go by the state of M */
  PetscCall(KSPDestroy(&mass->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMassSetUp(PhiSolver phi)
{
  PhiMass         *mass = &phi->mass;
  PetscLayout      rows, massRows;
  PetscBool        same;
  const PetscInt64 version = mass->op.version;

  PetscFunctionBegin;
  /* A PC takes a diagonal scale only once, and the weights may be new */
  if (mass->weighted) PetscCall(KSPDestroy(&mass->ksp));
  mass->weighted = PETSC_FALSE;
  if (!mass->M) {
    if (mass->kind != PHI_MASS_NONE) PetscCall(PhiMassReset(mass));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetLayouts(phi->term[0], &rows, NULL));
  PetscCall(MatGetLayouts(mass->M, &massRows, NULL));
  PetscCall(PetscLayoutCompare(rows, massRows, &same));
  PetscCheck(same, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ, "The mass matrix of size %" PetscInt_FMT " must have the size, %" PetscInt_FMT ", and the parallel layout of the operator",
             massRows->N, rows->N);
  PetscCall(FusedSetUp(&mass->op, 1, &mass->M, phi->model, phi->fastLayout));
  if (mass->op.version != version) PetscCall(Classify(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x */
PetscErrorCode PhiMassMultiply(PhiSolver phi, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(FusedRun(&phi->mass.op, &(FusedPass){.x = x, .alpha = 1, .y = y}, NULL));
  FusedCount(&phi->op, phi->mass.op.cost + 1, 1, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_RowSums(PC pc, Vec r, Vec u)
{
  PhiMass *mass;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &mass));
  PetscCall(VecPointwiseMult(u, mass->inverseDiagonal, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an M that does not tell its diagonal: its row sums, in the units of the weights, stand in for it */
static PetscErrorCode PreconditionByRowSums(PhiSolver phi, PC pc)
{
  PhiMass *mass = &phi->mass;
  Vec      size;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->scales, 0, &size));
  PetscCall(VecSet(size, 1));
  if (phi->weight) PetscCall(VecPointwiseDivide(size, size, phi->weight));
  PetscCall(MatMultMagnitude(mass->M, size, mass->inverseDiagonal));
  PetscCall(VecPointwiseDivide(mass->inverseDiagonal, size, mass->inverseDiagonal));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, mass));
  PetscCall(PCShellSetApply(pc, PCApply_RowSums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMassKSP(PhiSolver phi)
{
  PhiMass  *mass = &phi->mass;
  PetscBool hasDiagonal;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)phi), &mass->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)mass->ksp, ((PetscObject)phi)->options));
  PetscCall(KSPSetOptionsPrefix(mass->ksp, ((PetscObject)phi)->prefix));
  PetscCall(KSPAppendOptionsPrefix(mass->ksp, "phi_mass_"));
  PetscCall(KSPSetOperators(mass->ksp, mass->M, mass->M));
  PetscCall(KSPSetTolerances(mass->ksp, MASS_RTOL, 0, PETSC_DEFAULT, MASS_MAX_ITS));
  PetscCall(KSPGetPC(mass->ksp, &pc));
  PetscCall(MatHasOperation(mass->M, MATOP_GET_DIAGONAL, &hasDiagonal));
  PetscCall(hasDiagonal ? PCSetType(pc, PCJACOBI) : PreconditionByRowSums(phi, pc));
  PetscCall(KSPSetFromOptions(mass->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc can make the weights the units of the iteration, for GMRES with a left preconditioner */
static PetscErrorCode WeighKSP(PhiSolver phi)
{
  PhiMass  *mass = &phi->mass;
  PetscBool gmres;
  PCSide    side;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)mass->ksp, KSPGMRES, &gmres));
  PetscCall(KSPGetPCSide(mass->ksp, &side));
  if (mass->weighted || !gmres || side != PC_LEFT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetPC(mass->ksp, &pc));
  PetscCall(PCSetDiagonalScale(pc, phi->weight));
  mass->weighted = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(PhiSolver phi, Vec b, Vec x)
{
  PhiMass           *mass = &phi->mass;
  KSPConvergedReason reason;
  PetscInt           iterations;

  PetscFunctionBegin;
  PetscCall(KSPSolve(mass->ksp, b, x));
  PetscCall(KSPGetConvergedReason(mass->ksp, &reason));
  PetscCall(KSPGetIterationNumber(mass->ksp, &iterations));
  FusedCount(&phi->op, (PetscReal)iterations * (mass->op.cost + GMRES_PASSES), GMRES_CALLS * (PetscReal)(iterations + 1), 0);
  if (reason < 0) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With uneven weights the KSP's residual says little about the error. So x is refined until the change is small in the weighted norm. */
static PetscErrorCode Refine(PhiSolver phi, Vec b, Vec x)
{
  Vec       residual, correction;
  PetscReal change = PETSC_MAX_REAL, previous, size = 0;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->scales, 0, &residual));
  PetscCall(PhiPoolGet(phi, &phi->scales, 1, &correction));
  do {
    previous = change;
    PetscCall(PhiMassMultiply(phi, x, residual));
    PetscCall(VecAYPX(residual, -1, b));
    PetscCall(Iterate(phi, residual, correction));
    PetscCall(PhiNorm(phi, correction, &change));
    PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, 1}, (Vec[]){x, correction}, x, &size));
    if (change <= MASS_RTOL * size) PetscFunctionReturn(PETSC_SUCCESS);
  } while (change < previous / 2 && !PhiFailed(phi));
  /* It has stalled, which only rounding excuses */
  if (!(change < PETSC_SQRT_MACHINE_EPSILON * size)) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = M^-1 b; a failure sets the reason */
PetscErrorCode PhiMassSolve(PhiSolver phi, Vec b, Vec x)
{
  PhiRange weights;

  PetscFunctionBegin;
  if (phi->mass.kind == PHI_MASS_DIAGONAL) {
    PetscCall(VecPointwiseMult(x, phi->mass.inverseDiagonal, b));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PhiGetWeightRange(phi, &weights));
  if (!phi->mass.ksp) PetscCall(CreateMassKSP(phi));
  if (!PhiWeightsAreMild(weights)) PetscCall(WeighKSP(phi));
  PetscCall(Iterate(phi, b, x));
  if (!PhiWeightsAreMild(weights) && !PhiFailed(phi)) PetscCall(Refine(phi, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fused pass with M^-1 A, with no sum if M is not diagonal */
PetscErrorCode PhiRunScaled(PhiSolver phi, const FusedPass *given, PetscScalar results[])
{
  FusedPass   pass = *given;
  PetscScalar c[PHISOLVER_MAX_INDEX + 3];
  Vec         z[PHISOLVER_MAX_INDEX + 3];

  PetscFunctionBegin;
  if (phi->mass.kind == PHI_MASS_DIAGONAL) pass.rowScale = phi->mass.inverseDiagonal;
  if (phi->mass.kind == PHI_MASS_GENERAL && pass.x) {
    PetscCall(PhiRun(phi, &(FusedPass){.x = pass.x, .alpha = 1, .y = phi->model}, NULL));
    PetscCall(PhiMassSolve(phi, phi->model, phi->mass.work));
    PetscCall(PetscArraycpy(c, pass.c, pass.nz));
    PetscCall(PetscArraycpy(z, pass.z, pass.nz));
    c[pass.nz]   = pass.alpha;
    z[pass.nz++] = phi->mass.work;
    pass.c       = c;
    pass.z       = z;
    pass.x       = NULL;
  }
  PetscCall(PhiRun(phi, &pass, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}
