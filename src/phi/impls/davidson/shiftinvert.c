/* The inner solves of the shift-and-invert Arnoldi method: minimal-residual iterations in the search space, which they share */
#include "phi/impls/davidson/davidson.h"

#define MAX_INNER_ITS 200
/* Once the space cannot grow, a correction below this part of the solution is put down to rounding, which the condition of S magnifies */
#define ATTAINABLE (1e-3 * PETSC_SQRT_MACHINE_EPSILON)
/* Terms that exceed their sum by this factor show a nearly dependent space */
#define LARGEST_CANCELLATION 1e4

/* x = keep x + U R^-1 k, whose terms add their sizes to *terms */
static PetscErrorCode AddFromSpace(PhiSolver phi, const Davidson *d, const PetscScalar k[], PetscBool keep, Vec x, PetscReal *terms)
{
  PetscScalar c[SPACE_SIZE + 1] = {1};
  Vec         z[SPACE_SIZE + 1] = {x};

  PetscFunctionBegin;
  for (PetscInt i = d->m - 1; i >= 0; i--) {
    c[i + 1] = k[i];
    for (PetscInt j = i + 1; j < d->m; j++) c[i + 1] -= d->R[i + j * SPACE_SIZE] * c[j + 1];
    c[i + 1] /= d->R[i + i * SPACE_SIZE];
    z[i + 1] = d->U[i];
    *terms += PetscAbsScalar(c[i + 1]) * d->size[i];
  }
  PetscCall(PhiCombine(phi, d->m + keep, c + !keep, z + !keep, x, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* k = C^H r and r -= C k */
static PetscErrorCode ProjectOntoSpace(PhiSolver phi, const Davidson *d, Vec r, PetscScalar k[])
{
  PetscScalar results[SWEEP_DOTS + SPACE_SIZE], c[SPACE_SIZE + 1] = {1};
  Vec         z[SPACE_SIZE + 1] = {r};

  PetscFunctionBegin;
  if (!d->m) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = c, .z = z, .nd = d->m, .d = d->C, .weight = d->rowWeight}, results));
  PetscCall(PhiReduce(phi, SWEEP_DOTS + d->m, results));
  for (PetscInt i = 0; i < d->m; i++) {
    k[i]     = results[SWEEP_DOTS + i];
    c[i + 1] = -k[i];
    z[i + 1] = d->C[i];
  }
  PetscCall(PhiCombine(phi, d->m + 1, c, z, r, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each correction measures the error before it, and the contraction seen so far predicts the error after it */
static PetscErrorCode SolveInSpace(PhiSolver phi, Davidson *d, ShiftedSolve *solve)
{
  const PetscInt kept          = d->capacity / 3;
  PetscScalar    k[SPACE_SIZE] = {0};
  PetscBool      added, flushed = PETSC_FALSE;
  PetscReal      last = 0, terms = 0, best = PETSC_MAX_REAL;
  PetscInt       lastGain = 0;
  PetscReal      size     = solve->first ? 0 : 1; /* later solves begin from a vector of this norm */

  PetscFunctionBegin;
  if (d->leftNullSpace) PetscCall(MatNullSpaceRemove(d->leftNullSpace, solve->r));
  /* The first vectors are the ones that later solves need again */
  if (d->m > 2 * kept) d->m = kept;
  PetscCall(ProjectOntoSpace(phi, d, solve->r, k));
  for (PetscInt its = 0; its < MAX_INNER_ITS && !solve->solved; its++) {
    if (d->m == d->capacity) {
      PetscCall(AddFromSpace(phi, d, k, flushed, solve->x, &terms));
      PetscCall(PetscArrayzero(k, kept));
      flushed = PETSC_TRUE;
      d->m    = kept;
    }
    PetscCall(DavidsonExpand(phi, d, solve->r, &k[d->m], &added));
    if (PhiFailed(phi)) break;
    if (!its) {
      const PetscReal missing = d->correction * (d->massOnly ? 1 : d->accuracy);

      size         = PetscMax(size, missing);
      solve->error = PetscMax(solve->atol, solve->rtol * missing);
    }
    if (d->correction < best / 2) {
      best     = d->correction;
      lastGain = its;
    }
    /* The space holds the solution, up to rounding, or the iteration has stalled */
    if (!added || its - lastGain > INNER_SIZE) {
      solve->solved = (PetscBool)(d->correction <= PetscMax(solve->error, ATTAINABLE * size) || d->m >= phi->size);
      break;
    }
    if (its) d->contraction = PetscMin(1, PetscMax(d->correction / last, d->contraction < 1 ? d->contraction / 2 : 0));
    last          = d->correction;
    solve->solved = (PetscBool)(d->correction * PetscMax(d->contraction, d->alignment) <= solve->error);
    if (!solve->solved) PetscCall(PhiCombine(phi, 2, (PetscScalar[]){1, -k[d->m - 1]}, (Vec[]){solve->r, d->C[d->m - 1]}, solve->r, NULL));
  }
  if (solve->solved) PetscCall(AddFromSpace(phi, d, k, flushed, solve->x, &terms));
  /* The residual does not show this error */
  if (PETSC_MACHINE_EPSILON * terms > solve->error && terms > LARGEST_CANCELLATION * size) solve->solved = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A good preconditioner makes the directions of successive solves nearly dependent, which a shorter substep would not cure, but an empty space does */
static PetscErrorCode InnerSolve(PhiSolver phi, void *ctx, ShiftedSolve *solve)
{
  Davidson *d     = (Davidson *)ctx;
  Vec       right = NULL;

  PetscFunctionBegin;
  if (d->m) PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RIGHT_SIDE, &right));
  if (right) PetscCall(VecCopy(solve->r, right));
  PetscCall(SolveInSpace(phi, d, solve));
  if (solve->solved || !right || PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  d->m = 0;
  PetscCall(VecCopy(right, solve->r));
  PetscCall(SolveInSpace(phi, d, solve));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the fraction to 1 on success */
PetscErrorCode DavidsonShiftInvert(PhiSolver phi, Davidson *d, PhiSubstep *step)
{
  ShiftedSolver solver = {.shift = d->shift, .rowWeight = d->rowWeight, .firstFree = POOL_ARNOLDI, .ctx = d, .solve = InnerSolve};

  PetscFunctionBegin;
  d->m           = 0;
  d->contraction = 1;
  d->orthogonal  = PETSC_TRUE;
  d->capacity    = PetscMin(d->capacity, INNER_SIZE);
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_RESIDUAL, &solver.r));
  PetscCall(ArnoldiSubstep(phi, &solver, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}
