/*
  Stiff chemistry. Where A = L + N' and N' acts pointwise, S is close to (M - shift L) (1 - shift M^-1 N'),
  and the second factor is inverted block by block. The user's preconditioner still only has to know L.
*/
#include "phi/impls/invert/reaction.h"

/* A milder N' costs few iterations, and may have growing modes that make the factor nearly singular */
#define VERY_STIFF 20
/* Of applying the inverse, for blocks of a few species */
#define INVERSE_PASSES 8

/* Whether A may have such a second term, as far as the fast layout can tell for free */
static PetscBool MayHaveStiffReaction(PhiSolver phi, PetscReal shift)
{
  const FastMat *fast = &phi->op.fast[1];

  if (!phi->request.firstTermIsL || phi->nterms < 2 || phi->mass.kind == PHI_MASS_GENERAL) return PETSC_FALSE;
  if (!phi->op.isFast[1] || fast->wide || fast->coupled) return PETSC_FALSE;
  return (PetscBool)(shift * fast->norm * (phi->mass.M ? phi->mass.inverseNorm : 1) > VERY_STIFF);
}

/* The largest sqrt(|b_ij b_ji|), which unlike a norm does not depend on the units of the species */
static PetscErrorCode FastestRate(PhiSolver phi, const Blocks *blocks, PetscReal *rate)
{
  const PetscInt bs = blocks->bs;

  PetscFunctionBegin;
  *rate = 0;
  for (PetscInt first = 0; first < blocks->n; first += bs) {
    const PetscScalar *B = blocks->value + (size_t)first * bs;

    for (PetscInt i = 0; i < bs; i++) {
      for (PetscInt j = 0; j <= i; j++) *rate = PetscMax(*rate, PetscAbsScalar(B[i * bs + j] * B[j * bs + i]));
    }
  }
  CompatAllreduce(rate, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  *rate = PetscSqrtReal(*rate);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X = (1 - shift B)^-1 by Gauss-Jordan elimination with row pivots in the units of the weights, which may be NULL, or the identity if there is no inverse */
static void Invert(PetscInt bs, PetscReal shift, const PetscScalar B[], const PetscScalar weight[], PetscScalar X[])
{
  PetscScalar rows[BLOCK_MAX_SIZE][2 * BLOCK_MAX_SIZE], *row[BLOCK_MAX_SIZE];
  PetscBool   regular = PETSC_TRUE;

  for (PetscInt i = 0; i < bs; i++) {
    row[i] = rows[i];
    for (PetscInt j = 0; j < bs; j++) {
      row[i][bs + j] = (PetscReal)(i == j);
      row[i][j]      = row[i][bs + j] - shift * B[i * bs + j] * (weight ? weight[i] / weight[j] : 1);
    }
  }
  for (PetscInt k = 0; k < bs && regular; k++) {
    for (PetscInt i = k + 1; i < bs; i++) {
      PetscScalar *other = row[i];

      if (PetscAbsScalar(other[k]) <= PetscAbsScalar(row[k][k])) continue;
      row[i] = row[k];
      row[k] = other;
    }
    regular                 = (PetscBool)(PetscAbsScalar(row[k][k]) > PETSC_SQRT_MACHINE_EPSILON);
    const PetscScalar scale = regular ? 1 / row[k][k] : 0;

    for (PetscInt j = k + 1; j < 2 * bs; j++) {
      row[k][j] *= scale;
      for (PetscInt i = 0; i < bs; i++) row[i][j] -= i == k ? 0 : row[i][k] * row[k][j];
    }
  }
  for (PetscInt i = 0; i < bs; i++) {
    for (PetscInt j = 0; j < bs; j++) X[i * bs + j] = regular ? row[i][bs + j] * (weight ? weight[j] / weight[i] : 1) : (PetscReal)(i == j);
  }
}

PetscErrorCode ReactionSetUp(PhiSolver phi, Reaction *d, PetscReal shift)
{
  const Blocks      *blocks = &d->blocks;
  const PetscScalar *weight = NULL;
  PetscReal          rate   = 0;

  PetscFunctionBegin;
  PetscCall(PetscFree(d->inverse));
  d->isStiff = PETSC_FALSE;
  if (!MayHaveStiffReaction(phi, shift)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BlocksUpdate(phi, 1, &phi->term[1], &d->blocks));
  if (blocks->found) PetscCall(FastestRate(phi, blocks, &rate));
  d->isStiff = (PetscBool)(shift * rate > VERY_STIFF);
  if (!d->isStiff) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1((size_t)blocks->n * blocks->bs, &d->inverse));
  if (phi->weight) PetscCall(VecGetArrayRead(phi->weight, &weight));
  for (PetscInt first = 0; first < blocks->n; first += blocks->bs) {
    const size_t at = (size_t)first * blocks->bs;

    Invert(blocks->bs, shift, blocks->value + at, weight ? weight + first : NULL, d->inverse + at);
  }
  if (phi->weight) PetscCall(VecRestoreArrayRead(phi->weight, &weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Applies the inverse to u, in place */
PetscErrorCode ReactionSolve(PhiSolver phi, const Reaction *d, Vec u)
{
  const PetscInt bs = d->blocks.bs;
  PetscScalar   *values, before[BLOCK_MAX_SIZE];

  PetscFunctionBegin;
  PetscCall(VecGetArray(u, &values));
  for (PetscInt first = 0; first < d->blocks.n; first += bs) {
    for (PetscInt j = 0; j < bs; j++) before[j] = values[first + j];
    for (PetscInt row = first; row < first + bs; row++) {
      PetscScalar sum = 0;

      for (PetscInt j = 0; j < bs; j++) sum += d->inverse[(size_t)row * bs + j] * before[j];
      values[row] = sum;
    }
  }
  PetscCall(VecRestoreArray(u, &values));
  phi->op.passes += INVERSE_PASSES;
  PetscFunctionReturn(PETSC_SUCCESS);
}
