/*
  The tolerances of a column. Its scale is not that of u, and is known only as it is solved for. So its error must be small
  beside the column itself, in each of three norms: the plain one, and those that weigh an entry by its worth and by its influence.
*/
#include "ts/sensitivity/sensitivity.h"

#define NORMS 3
/* Of the time up to the next stop, for which a forcing is expected to last. It may have begun only just before. */
#define ONSET_SHARE 0.1

/* For the step that starts at the time t. A sensitivity has the units of u, and the adjoint the inverse of those of M u. */
PetscErrorCode LinearizedWeigh(Linearized *lin, PetscReal t)
{
  Mat M = lin->direction->transposed ? lin->split.mass.M : NULL;
  Vec u;

  PetscFunctionBegin;
  PetscCall(VecCopy(lin->split.site.weight, M ? lin->work[0] : lin->worth));
  if (lin->direction->transposed) PetscCall(VecReciprocal(M ? lin->work[0] : lin->worth));
  if (M) PetscCall(MatMultMagnitude(M, lin->work[0], lin->worth));
  if (!lin->columns[0].gain) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedGetState(lin, t, 0, &u));
  PetscCall(lin->direction->influence(lin, t, u, lin->influence));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From x as it stands, after a step of the given length */
PetscErrorCode ColumnSetTolerances(Column *column, PetscReal lastStep)
{
  const Linearized  *lin       = column->owner;
  const Vec          inputs[4] = {column->x, column->expected ? column->expected : lin->split.site.zero, lin->worth, lin->influence};
  const PetscScalar *array[4];
  PetscScalar       *atol;
  PetscReal          size[NORMS] = {0};
  PetscInt           n, N;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(column->x, &n));
  PetscCall(VecGetSize(column->x, &N));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecGetArrayRead(inputs[k], &array[k]));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal x = PetscAbsScalar(array[0][i]) + PetscRealPart(array[1][i]);

    size[0] += x * x;
    size[1] += PetscSqr(x * PetscAbsScalar(array[2][i]));
    size[2] += PetscSqr(x * PetscAbsScalar(array[3][i]));
  }
  CompatAllreduce(size, NORMS, MPIU_REAL, MPIU_SUM, PetscObjectComm((PetscObject)column->x));
  for (PetscInt k = 0; k < NORMS; k++) size[k] = PetscSqrtReal(size[k] / (PetscReal)N);
  column->peak = PetscMax(column->peak, size[0]);
  /* The gain is an integral, so its integrand may be judged by its mean */
  column->influenceIntegral += lastStep * size[2];
  if (column->ts->ptime > 0) size[2] = PetscMax(size[2], column->influenceIntegral / column->ts->ptime);
  /* A column that decays is followed down to the rounding of what it was, and no entry asks for more than half of the digits beyond the others */
  const PetscReal loosest  = PetscMax(lin->rtol * size[0], PETSC_MACHINE_EPSILON * column->peak);
  const PetscReal tightest = PetscMax(PETSC_SQRT_MACHINE_EPSILON * loosest, PETSC_MACHINE_EPSILON * column->peak);
  const PetscReal byWorth = size[1] > 0 ? loosest / (lin->rtol * size[1]) : 0, byInfluence = size[2] > 0 ? loosest / (lin->rtol * size[2]) : 0;

  PetscCall(VecGetArrayWrite(column->atol, &atol));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal excess = PetscMax(byWorth * PetscAbsScalar(array[2][i]), byInfluence * PetscAbsScalar(array[3][i]));

    atol[i] = PetscMax(tightest, loosest / PetscMax(excess, 1));
  }
  PetscCall(VecRestoreArrayWrite(column->atol, &atol));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecRestoreArrayRead(inputs[k], &array[k]));
  column->ts->rtol = lin->rtol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The smaller effect on b of two disturbances in a row, since the first may cross a kink. Overwrites the work vector. */
static PetscErrorCode FindNoise(Column *column, PetscReal t, Vec work, Vec noise)
{
  Vec u;

  PetscFunctionBegin;
  for (PetscInt times = 1; times <= 2; times++) {
    PetscCall(LinearizedGetState(column->owner, t, times, &u));
    PetscCall(column->owner->direction->force(column, t, u, times == 1 ? work : noise));
  }
  PetscCall(VecAXPY(noise, -1, work));
  PetscCall(VecAXPY(work, -1, column->forcing));
  PetscCall(VecAbs(noise));
  PetscCall(VecAbs(work));
  PetscCall(VecPointwiseMin(noise, noise, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A column that starts from zero has no scale but what its forcing b, just evaluated at the time t, is about to make of it: row by row,
  b / (|B| / h + |K|) within a time h. Nor can it be more accurate than the noise in b allows.
*/
PetscErrorCode ColumnNoteForcing(Column *column, PetscReal t)
{
  Linearized *lin  = column->owner;
  Vec         ones = lin->work[0], damping = lin->work[1], term = lin->work[2], noise = ones;
  PetscReal   size, norm[3];

  PetscFunctionBegin;
  PetscCall(VecNorm(column->forcing, NORM_2, &size));
  if (size == 0 && column->forcingSize == 0) PetscCall(VecZeroEntries(column->expected));
  if (!(size > 2 * column->forcingSize)) PetscFunctionReturn(PETSC_SUCCESS);
  column->forcingSize = size;
  PetscCall(VecSet(ones, 1));
  PetscCall(lin->mass.mat ? MatMultMagnitude(lin->mass.mat, ones, damping) : VecCopy(ones, damping));
  PetscCall(VecScale(damping, 1 / (ONSET_SHARE * column->reach)));
  SplitForEachPart(&lin->split, part)
  {
    PetscCall(MatMultMagnitude(lin->side[part->implicit].mirror.mat, ones, term));
    PetscCall(VecAXPY(damping, 1, term));
  }
  PetscCall(FindNoise(column, t, term, noise));
  PetscCall(VecScale(noise, 1 / lin->rtol));
  PetscCall(VecPointwiseDivide(noise, noise, damping));
  PetscCall(VecPointwiseDivide(column->expected, column->forcing, damping));
  PetscCall(VecAbs(column->expected));
  for (PetscInt k = 0; k < 3; k++) PetscCall(VecNorm(k == 0 ? noise : k == 1 ? column->expected : column->x, NORM_2, &norm[k]));
  if (!PetscIsInfOrNanReal(norm[0])) {
    PetscCall(VecAddMagnitude(column->expected, noise));
    if (!lin->direction->transposed) lin->noise = PetscMax(lin->noise, norm[0] / (norm[1] + norm[2]));
  }
  PetscCall(ColumnSetTolerances(column, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
