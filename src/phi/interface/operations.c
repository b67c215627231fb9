/* The counted vector operations and the workspace of the methods */
#include "phi/phiimpl.h"

PetscErrorCode PhiPoolGet(PhiSolver phi, PhiPool *pool, PetscInt index, Vec *v)
{
  PetscFunctionBegin;
  if (index >= pool->capacity) {
    Vec *larger;

    PetscCall(PetscCalloc1(2 * index + 8, &larger));
    PetscCall(PetscArraycpy(larger, pool->v, pool->capacity));
    PetscCall(PetscFree(pool->v));
    pool->v        = larger;
    pool->capacity = 2 * index + 8;
  }
  if (!pool->v[index]) {
    PetscCall(VecDuplicateAligned(phi->model, &pool->v[index]));
    pool->n++;
  }
  *v = pool->v[index];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiPoolReset(PhiPool *pool)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < pool->capacity; i++) PetscCall(VecDestroy(&pool->v[i]));
  PetscCall(PetscFree(pool->v));
  pool->n = pool->capacity = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fused pass with A; sets the reason once the work exceeds a limit */
PetscErrorCode PhiRun(PhiSolver phi, const FusedPass *pass, PetscScalar results[])
{
  PetscFunctionBegin;
  if (pass->x) PetscCall(PetscLogEventBegin(PHI_Product, phi, 0, 0, 0));
  PetscCall(FusedRun(&phi->op, pass, results));
  if (!pass->x) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventEnd(PHI_Product, phi, 0, 0, 0));
  PhiCountProducts(phi, 1);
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

PetscErrorCode PhiReduce(PhiSolver phi, PetscInt n, PetscScalar results[])
{
  PetscFunctionBegin;
  PetscCall(FusedReduce(&phi->op, PetscObjectComm((PetscObject)phi), n, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = sum_i c_i z_i, where y may be z_0, and its weighted norm if wanted */
PetscErrorCode PhiCombine(PhiSolver phi, PetscInt n, const PetscScalar c[], const Vec z[], Vec y, PetscReal *norm)
{
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = n, .c = c, .z = z, .y = y, .weight = norm ? phi->weight : NULL}, norm ? results : NULL));
  if (!norm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiReduce(phi, 1, results));
  *norm = PhiNormOf(results);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |weight o x|_2, which unlike VecNorm() trusts no cached value */
PetscErrorCode PhiNorm(PhiSolver phi, Vec x, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(PhiCombine(phi, 1, (PetscScalar[]){1}, &x, NULL, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a method takes vectors from the basis pool: aligned ones suit only the fused products, and others any Mat or PC */
PetscErrorCode PhiUseBasis(PhiSolver phi, PetscBool aligned)
{
  PetscFunctionBegin;
  if (aligned != phi->basis.aligned) PetscCall(PhiPoolReset(&phi->basis));
  phi->basis.aligned = aligned;
  PetscFunctionReturn(PETSC_SUCCESS);
}
