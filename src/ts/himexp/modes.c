/*
  At high orders the three solves are stable only in a sector. A mode outside it grows until it is most of a correction, and the step is rejected.
  Two more solves then tell its eigenvalue: P = (M - gamma J)^-1 M has the eigenvalue 1 / (1 - gamma lambda), and P^2 e = a P e + b e for a pair of modes.
*/
#include "ts/himexp/adams.h"

/* The tangent of the half-angle of the narrowest sector, and the least |gamma lambda| at which a mode is no longer followed well */
#define SECTOR     2.2
#define UNRESOLVED 0.2
/* The part of P^2 e that the pair may leave unexplained; the solves have a digit more */
#define MISFIT 0.2

/* For a piece whose error is too large */
PetscErrorCode AdamsSolvesAreUnstable(TS ts, const Piece *piece, PetscBool *unstable)
{
  IMEXP      *imexp = IMEXPOf(ts);
  const Vec   z[3]  = {imexp->estimate, imexp->work[WORK_RESIDUAL], imexp->work[WORK_SLOPE_CHANGE]};
  PetscScalar results[3][SWEEP_DOTS + 3];

  PetscFunctionBegin;
  if (piece->order < 3 || AdamsOf(imexp)->costs.onlySolves || !AdamsIsSemilinear(imexp)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 1; k < 3; k++) {
    PetscCall(MassMultiply(&imexp->split.mass, z[k - 1], imexp->scratch));
    PetscCall(AdamsSolve(ts, imexp->scratch, z[k], 0, MISFIT / 10, NULL));
  }
  for (PetscInt k = 0; k < 3; k++) PetscCall(FusedRun(&imexp->vectors, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &z[k], .nd = 3, .d = z, .weight = imexp->weights.weight}, results[k]));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), 3 * (SWEEP_DOTS + 3), &results[0][0]));
  PetscReal g[3][3];

  for (PetscInt k = 0; k < 9; k++) g[k / 3][k % 3] = PetscRealPart(results[k / 3][SWEEP_DOTS + k % 3]);
  const PetscReal determinant = g[0][0] * g[1][1] - g[0][1] * g[0][1];
  const PetscReal a = (g[0][0] * g[1][2] - g[0][1] * g[0][2]) / determinant, b = (g[1][1] * g[0][2] - g[0][1] * g[1][2]) / determinant;

  if (!imexp->ok || !(determinant > 0) || !(g[2][2] - a * g[1][2] - b * g[0][2] < PetscSqr(MISFIT) * g[2][2]) || a * a + 4 * b >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* gamma lambda = 1 - 1 / mu, for the root mu of mu^2 = a mu + b */
  const PetscReal real = 1 + a / (2 * b), imaginary = PetscSqrtReal(-a * a - 4 * b) / (-2 * b);

  *unstable = (PetscBool)(imaginary > UNRESOLVED && imaginary > -SECTOR * real);
  PetscCall(PetscInfo(ts, "The correction is mostly a mode with gamma lambda = %g + %g i\n", (double)real, (double)imaginary));
  PetscFunctionReturn(PETSC_SUCCESS);
}
