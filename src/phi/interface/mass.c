/* The mass matrix of a PhiSolver */
#include "phi/phiimpl.h"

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
  if (!mass->work) PetscCall(VecDuplicate(probe, &mass->work));
  if (!mass->inverseDiagonal) PetscCall(VecDuplicate(probe, &mass->inverseDiagonal));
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
  mass->kind     = distance <= 100 * PETSC_MACHINE_EPSILON && !mass->singular ? PHI_MASS_DIAGONAL : PHI_MASS_GENERAL;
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
  PetscCall(KSPSetTolerances(mass->ksp, 1e3 * PETSC_MACHINE_EPSILON, 0, PETSC_DEFAULT, 1000));
  PetscCall(KSPGetPC(mass->ksp, &pc));
  PetscCall(MatHasOperation(mass->M, MATOP_GET_DIAGONAL, &hasDiagonal));
  PetscCall(PCSetType(pc, hasDiagonal ? PCJACOBI : PCNONE));
  PetscCall(KSPSetFromOptions(mass->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = M^-1 b; a failure sets the reason */
PetscErrorCode PhiMassSolve(PhiSolver phi, Vec b, Vec x)
{
  PhiMass           *mass = &phi->mass;
  KSPConvergedReason reason;
  PetscInt           iterations;

  PetscFunctionBegin;
  if (mass->kind == PHI_MASS_DIAGONAL) {
    PetscCall(VecPointwiseMult(x, mass->inverseDiagonal, b));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!mass->ksp) PetscCall(CreateMassKSP(phi));
  PetscCall(KSPSetOperators(mass->ksp, mass->M, mass->M));
  PetscCall(KSPSolve(mass->ksp, b, x));
  PetscCall(KSPGetConvergedReason(mass->ksp, &reason));
  PetscCall(KSPGetIterationNumber(mass->ksp, &iterations));
  FusedCount(&phi->op, (PetscReal)iterations * (mass->op.cost + 30), 6 * (PetscReal)(iterations + 1), 0);
  if (reason < 0) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
