/* The counted vector operations and the workspace of the methods */
#include "phi/phiimpl.h"

PetscErrorCode PhiPoolGet(PhiSolver phi, PhiPool *pool, PetscInt index, Vec *v)
{
  PetscFunctionBegin;
  if (index >= pool->capacity) {
    const PetscInt capacity = 2 * (index + 1);
    Vec           *larger;

    PetscCall(PetscCalloc1(capacity, &larger));
    PetscCall(PetscArraycpy(larger, pool->v, pool->capacity));
    PetscCall(PetscFree(pool->v));
    pool->v        = larger;
    pool->capacity = capacity;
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

/* |weight o x|_2 for any weight, or NULL, which unlike VecNorm() trusts no cached value */
PetscErrorCode PhiNormIn(PhiSolver phi, Vec x, Vec weight, PetscReal *norm)
{
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &x, .weight = weight}, results));
  PetscCall(PhiReduce(phi, 1, results));
  *norm = PhiNormOf(results);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the weights of the solve */
PetscErrorCode PhiNorm(PhiSolver phi, Vec x, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(PhiNormIn(phi, x, phi->weight, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An irregular vector, in the units of the weights */
PetscErrorCode PhiSetProbe(PhiSolver phi, Vec v, PetscInt seed)
{
  PetscFunctionBegin;
  PetscCall(VecSetProbe(v, seed));
  if (phi->weight) PetscCall(VecPointwiseDivide(v, v, phi->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a method that may use the KSP, if the caller has prepared that */
PetscErrorCode PhiCheckKSP(PhiSolver phi)
{
  PetscBool   hasOperator, same;
  PetscLayout rows, entries;
  Mat         K;

  PetscFunctionBegin;
  if (!phi->ksp || phi->request.prepareKSP) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetOperatorsSet(phi->ksp, &hasOperator, NULL));
  PetscCheck(hasOperator, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONGSTATE, "The KSP has no operator: call KSPSetOperators() with M - gamma L");
  PetscCall(KSPGetOperators(phi->ksp, &K, NULL));
  PetscCall(MatGetLayouts(K, &rows, NULL));
  PetscCall(VecGetLayout(phi->model, &entries));
  PetscCall(PetscLayoutCompare(rows, entries, &same));
  PetscCheck(same, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ, "The KSP's operator of size %" PetscInt_FMT " must have the size, %" PetscInt_FMT ", and the parallel layout of A", rows->N,
             entries->N);
  PetscFunctionReturn(PETSC_SUCCESS);
}
