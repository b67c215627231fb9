/* How the equations are weighted, so that their units do not matter, and what singular constraints leave open */
#include "kernels/matrix.h"
#include "phi/impls/davidson/davidson.h"

/* y = |A| x */
static PetscErrorCode Magnitude(PhiSolver phi, const Fused *op, PetscInt term, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(MatMultMagnitude(op->term[term], x, y));
  FusedCount(&phi->op, PhiMagnitudeCost(op, term), 2, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A constraint has no mass to be weighed by, and counts like the stiffest of the other rows.
  On entry the row weights hold |M| / weight, and on return the constraints have their like.
*/
static PetscErrorCode SizeConstraints(PhiSolver phi, Davidson *d, Vec size)
{
  const PetscScalar *stiff;
  PetscScalar       *row, *scale = NULL;
  Vec                magnitude;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &magnitude));
  for (PetscInt t = 0; t < phi->nterms; t++) {
    PetscCall(Magnitude(phi, &phi->op, t, size, t ? phi->model : magnitude));
    if (t) PetscCall(VecAXPY(magnitude, 1, phi->model));
  }
  if (d->shift < d->gamma) PetscCall(PhiPoolGet(phi, &phi->basis, POOL_CONSTRAINT_SCALE, &d->constraintScale));
  PetscCall(VecGetLocalSize(size, &n));
  PetscCall(VecGetArrayRead(magnitude, &stiff));
  PetscCall(VecGetArray(d->rowWeight, &row));
  if (d->constraintScale) PetscCall(VecGetArrayWrite(d->constraintScale, &scale));
  d->stiffness = 1;
  for (PetscInt i = 0; i < n; i++) {
    if (row[i] != (PetscScalar)0) d->stiffness = PetscMax(d->stiffness, d->shift * PetscRealPart(stiff[i] / row[i]));
  }
  CompatAllreduce(&d->stiffness, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  for (PetscInt i = 0; i < n; i++) {
    if (scale) scale[i] = row[i] == (PetscScalar)0 ? d->gamma / d->shift : 1;
    if (row[i] == (PetscScalar)0) row[i] = d->shift * stiff[i] / d->stiffness;
  }
  if (d->constraintScale) PetscCall(VecRestoreArrayWrite(d->constraintScale, &scale));
  PetscCall(VecRestoreArray(d->rowWeight, &row));
  PetscCall(VecRestoreArrayRead(magnitude, &stiff));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By the mass, since |S^-1 r| <= |M^-1 r| if A is dissipative. Dividing by |A| too would hide the slow combinations of stiff rows. */
PetscErrorCode DavidsonWeighRows(PhiSolver phi, Davidson *d)
{
  Vec size;

  PetscFunctionBegin;
  d->rowWeight = d->testWeight = phi->weight;
  d->constraintScale           = NULL;
  if (!phi->mass.M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_ROW_WEIGHT, &d->rowWeight));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &size));
  PetscCall(VecSet(size, 1));
  if (phi->weight) PetscCall(VecPointwiseDivide(size, size, phi->weight));
  PetscCall(Magnitude(phi, &phi->mass.op, 0, size, d->rowWeight));
  if (phi->mass.singular) PetscCall(SizeConstraints(phi, d, size));
  PetscCall(VecReciprocal(d->rowWeight));
  if (phi->mass.singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_TEST_WEIGHT, &d->testWeight));
  PetscCall(VecPointwiseDivide(d->testWeight, d->rowWeight, size));
  PetscCall(VecSqrtAbs(d->testWeight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = S x, without the part that singular constraints cannot meet. M x is given, and may be y. */
PetscErrorCode DavidsonMultiply(PhiSolver phi, const Davidson *d, Vec x, Vec Mx, Vec y)
{
  PetscFunctionBegin;
  PetscCall(PhiRun(phi, &(FusedPass){.x = x, .alpha = -d->shift, .nz = 1, .c = (PetscScalar[]){1}, .z = &Mx, .y = y}, NULL));
  if (d->leftNullSpace) PetscCall(MatNullSpaceRemove(d->leftNullSpace, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A null space of A alone, or of one term, means nothing here */
static PetscErrorCode IsNullSpaceOfS(PhiSolver phi, const Davidson *d, MatNullSpace space, PetscBool *is)
{
  Vec       probe = phi->model, part, image;
  PetscReal size, defect = 0;

  PetscFunctionBegin;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &part));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_WORK, &image));
  PetscCall(PhiSetProbe(phi, probe, 1));
  PetscCall(VecCopy(probe, part));
  PetscCall(MatNullSpaceRemove(space, part));
  PetscCall(VecAYPX(part, -1, probe));
  PetscCall(PhiMassMultiply(phi, part, image));
  PetscCall(DavidsonMultiply(phi, d, part, image, image));
  PetscCall(PhiNorm(phi, probe, &size));
  PetscCall(PhiNormIn(phi, image, d->rowWeight, &defect));
  /* A differenced product has half the digits */
  *is = (PetscBool)(defect <= (phi->op.allFast ? PENCIL_ROUNDING : PETSC_SQRT_MACHINE_EPSILON) * d->stiffness * size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Such as the constant in a periodic Poisson constraint. It may be attached to a term or to the KSP's operator.
  The equations are met up to a vector of the left null space. If none is attached, the right one serves, as a Lagrange multiplier would:
  that leaves the solution of consistent equations as it is, and takes up the rounding that makes them inconsistent.
*/
PetscErrorCode DavidsonFindNullSpaces(PhiSolver phi, Davidson *d)
{
  PetscBool found = PETSC_FALSE;

  PetscFunctionBegin;
  d->nullSpace = d->leftNullSpace = NULL;
  for (PetscInt t = 0; t <= phi->nterms && phi->mass.singular && !found; t++) {
    MatNullSpace space;
    Mat          A;

    if (t < phi->nterms) A = phi->term[t];
    else PetscCall(KSPGetOperators(phi->ksp, &A, NULL));
    PetscCall(MatGetNullSpace(A, &space));
    if (space) PetscCall(IsNullSpaceOfS(phi, d, space, &found));
    if (!found) continue;
    d->nullSpace = space;
    PetscCall(MatGetTransposeNullSpace(A, &d->leftNullSpace));
    if (!d->leftNullSpace) d->leftNullSpace = space;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
