/* What the rational types cannot see for themselves: a diagonal that suggests growth, a P that has gone blind, and whether a null space is one of S */
#include "phi/impls/rational/rational.h"

/* A residual this far above that of the last calibrated solve, and above the tolerance, is put down to P */
#define SUSPECT_RESIDUAL 4

/* Leaves the weights that turn a residual into an error, row by row, and returns the largest A_ii / M_ii; `has` is false if a matrix does not tell its diagonal */
static PetscErrorCode ReadDiagonals(PhiSolver phi, const Rational *r, Vec rowWeight, PetscBool *has, PetscReal *rate)
{
  const PetscScalar *a, *w = NULL;
  PetscScalar       *m;
  PetscInt           n;

  PetscFunctionBegin;
  *rate = 0;
  *has  = PETSC_TRUE;
  for (PetscInt i = 0; i < phi->nterms && *has; i++) PetscCall(MatHasOperation(phi->term[i], MATOP_GET_DIAGONAL, has));
  if (*has && phi->mass.M) PetscCall(MatHasOperation(phi->mass.M, MATOP_GET_DIAGONAL, has));
  if (!*has) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FusedGetDiagonal(&phi->op, phi->model));
  if (phi->mass.M) PetscCall(FusedGetDiagonal(&phi->mass.op, rowWeight));
  PetscCall(VecGetLocalSize(rowWeight, &n));
  PetscCall(VecGetArrayRead(phi->model, &a));
  if (phi->weight) PetscCall(VecGetArrayRead(phi->weight, &w));
  PetscCall(VecGetArray(rowWeight, &m));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar mass = phi->mass.M ? m[i] : 1;
    const PetscReal   size = PetscAbsScalar(mass) + r->gamma * PetscAbsScalar(a[i]);

    if (PetscRealPart(a[i] * PetscConj(mass)) > *rate * PetscRealPart(mass * PetscConj(mass))) *rate = PetscRealPart(a[i] / mass);
    m[i] = size > 0 ? (w ? w[i] : 1) / size : 0;
  }
  PetscCall(VecRestoreArray(rowWeight, &m));
  if (phi->weight) PetscCall(VecRestoreArrayRead(phi->weight, &w));
  PetscCall(VecRestoreArrayRead(phi->model, &a));
  CompatAllreduce(rate, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  FusedCount(&phi->op, phi->op.cost + 4, (PetscReal)phi->nterms + 1, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before P is built: the diagonal shows the usual cause of growth, an unknown that feeds itself */
PetscErrorCode RationalReadDiagonals(PhiSolver phi, Rational *r)
{
  PetscBool has;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ROW_WEIGHT, &r->rowWeight));
  PetscCall(ReadDiagonals(phi, r, r->rowWeight, &has, &r->diagonalGrowth));
  if (!has) r->rowWeight = NULL;
  RationalAgeVerdict(phi, r);
  if (!r->alarms.areFalse && !RationalGrowthNeedsTest(phi, r, r->diagonalGrowth)) RationalCheckGrowth(phi, r, r->diagonalGrowth);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After S x = b has been iterated: fails the solve if the true residual shows an error that P has hidden since its calibration. Overwrites b. */
PetscErrorCode RationalCheckResidual(PhiSolver phi, Rational *r, Vec b, Vec x)
{
  PetscScalar results[SWEEP_DOTS];
  Vec         Mx = x;

  PetscFunctionBegin;
  if (PhiFailed(phi) || !r->rowWeight) PetscFunctionReturn(PETSC_SUCCESS);
  if (phi->mass.M) PetscCall(PhiMassMultiply(phi, x, Mx = phi->model));
  PetscCall(PhiRun(phi, &(FusedPass){.x = x, .alpha = r->gamma, .nz = 2, .c = (PetscScalar[]){1, -1}, .z = (Vec[]){b, Mx}, .y = b, .weight = r->rowWeight}, results));
  PetscCall(PhiReduce(phi, 1, results));
  const PetscReal residual = PhiNormOf(results) / r->tolerance;

  if (r->calibrated) r->calibratedResidual = residual;
  else if (!(residual <= SUSPECT_RESIDUAL * PetscMax(r->calibratedResidual, 1))) phi->reason = PHI_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the first term, if M has it too, as for the constant in a periodic Poisson constraint */
PetscErrorCode RationalFindNullSpace(PhiSolver phi, Rational *r, Vec probe, Vec rest)
{
  PetscReal whole, part;

  PetscFunctionBegin;
  r->nullSpace = NULL;
  if (phi->mass.singular) PetscCall(MatGetNullSpace(phi->term[0], &r->nullSpace));
  if (!r->nullSpace) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSetProbe(probe, 1));
  PetscCall(VecCopy(probe, rest));
  PetscCall(MatNullSpaceRemove(r->nullSpace, rest));
  PetscCall(PhiMassMultiply(phi, probe, phi->model));
  PetscCall(VecNorm(phi->model, NORM_2, &whole));
  PetscCall(VecAXPY(probe, -1, rest));
  PetscCall(PhiMassMultiply(phi, probe, phi->model));
  PetscCall(VecNorm(phi->model, NORM_2, &part));
  if (part > RATIONAL_ROUNDING * whole) r->nullSpace = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
