/* A mode that grows faster than 1 / gamma lies beyond the pole, and the three solves would damp it. The diagonal shows the usual cause, an unknown that feeds itself. */
#include "phi/impls/rational/rational.h"

/* The largest A_ii / M_ii of the differential rows; 0 if a matrix does not tell its diagonal */
static PetscErrorCode LargestSelfGrowth(PhiSolver phi, PetscReal *rate)
{
  PetscBool has = PETSC_TRUE;
  Vec       sum = phi->model, part;

  PetscFunctionBegin;
  *rate = 0;
  for (PetscInt i = 0; i < phi->nterms && has; i++) PetscCall(MatHasOperation(phi->term[i], MATOP_GET_DIAGONAL, &has));
  if (has && phi->mass.M) PetscCall(MatHasOperation(phi->mass.M, MATOP_GET_DIAGONAL, &has));
  if (!has) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &part));
  for (PetscInt i = 0; i < phi->nterms; i++) {
    PetscCall(MatGetDiagonal(phi->term[i], i ? part : sum));
    if (i) PetscCall(VecAXPY(sum, 1, part));
  }
  if (phi->mass.M) {
    PetscCall(MatGetDiagonal(phi->mass.M, part));
    PetscCall(VecReciprocal(part));
    PetscCall(VecPointwiseMult(sum, sum, part));
  }
  PetscCall(VecMax(sum, NULL, rate));
  FusedCount(&phi->op, phi->op.cost, (PetscReal)phi->nterms + 1, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RationalCheckGrowth(PhiSolver phi, Rational *r)
{
  const PetscReal norm = PhiOperatorNorm(phi);

  PetscFunctionBegin;
  if (norm >= 0 && r->gamma * norm < 1) PetscFunctionReturn(PETSC_SUCCESS);
  if (r->versionOfGrowth != phi->version) PetscCall(LargestSelfGrowth(phi, &r->selfGrowth));
  r->versionOfGrowth = phi->version;
  if (r->gamma * r->selfGrowth > 1) RationalRefuseGrowth(phi);
  PetscFunctionReturn(PETSC_SUCCESS);
}
