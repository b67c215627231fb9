/*
  At high orders the three solves are stable only in a sector. A mode outside it grows until it is most of a correction, and the step is rejected.
  Three more solves then tell its eigenvalue: P = (M - gamma J)^-1 M has the eigenvalue 1 / (1 - gamma lambda), and P^2 e = a P e + b e for a pair of modes.
*/
#include "ts/himexp/adams.h"

/* The tangent of the half-angle of the narrowest sector, and the least |gamma lambda| at which a mode is no longer followed well */
#define SECTOR     2.2
#define UNRESOLVED 0.2
/* The part of P^2 e that the pair may leave unexplained; the solves have a digit more */
#define MISFIT 0.2

static PetscErrorCode Apply(TS ts, Vec z, Vec Pz)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCall(MassMultiply(&imexp->split.mass, z, imexp->scratch));
  PetscCall(AdamsSolve(ts, imexp->scratch, Pz, 0, MISFIT / 10, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a piece whose error is too large; and whenever the step has doubled, where one dense block makes a false alarm cheap */
PetscErrorCode AdamsSearchOscillation(TS ts, const Piece *piece)
{
  IMEXP      *imexp = IMEXPOf(ts);
  Costs      *costs = &AdamsOf(imexp)->costs;
  const Vec   z[3]  = {imexp->work[WORK_LINEAR_RESIDUAL], imexp->work[WORK_RESIDUAL], imexp->work[WORK_SLOPE_CHANGE]};
  PetscInt    size;
  PetscScalar results[3][SWEEP_DOTS + 3];

  PetscFunctionBegin;
  PetscCall(VecGetSize(imexp->start, &size));
  const PetscBool doubled = (PetscBool)(size <= BLOCK_MAX_SIZE && piece->gamma > 2 * costs->gammaSearched);

  if (costs->solver != RESOLVENT_AUTO || !imexp->adaptive || !AdamsIsSemilinear(imexp)) PetscFunctionReturn(PETSC_SUCCESS);
  if (piece->order < 2 || !(doubled || (imexp->error > 1 && piece->order > 2))) PetscFunctionReturn(PETSC_SUCCESS);
  if (doubled) costs->gammaSearched = piece->gamma;
  /* Without the slow modes */
  PetscCall(Apply(ts, imexp->estimate, z[0]));
  PetscCall(VecAXPY(z[0], -1, imexp->estimate));
  for (PetscInt k = 1; k < 3; k++) PetscCall(Apply(ts, z[k - 1], z[k]));
  for (PetscInt k = 0; k < 3; k++) PetscCall(FusedRun(&imexp->vectors, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &z[k], .nd = 3, .d = z, .weight = imexp->weights.weight}, results[k]));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), 3 * (SWEEP_DOTS + 3), &results[0][0]));
  PetscReal g[3][3];

  for (PetscInt k = 0; k < 9; k++) g[k / 3][k % 3] = PetscRealPart(results[k / 3][SWEEP_DOTS + k % 3]);
  const PetscReal determinant = g[0][0] * g[1][1] - g[0][1] * g[0][1];
  const PetscReal a = (g[0][0] * g[1][2] - g[0][1] * g[0][2]) / determinant, b = (g[1][1] * g[0][2] - g[0][1] * g[1][2]) / determinant;

  if (!imexp->ok || !(determinant > 0) || !(g[2][2] - a * g[1][2] - b * g[0][2] < PetscSqr(MISFIT) * g[2][2]) || a * a + 4 * b >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* gamma lambda = 1 - 1 / mu, for the root mu of mu^2 = a mu + b */
  const PetscReal real = 1 + a / (2 * b), imaginary = PetscSqrtReal(-a * a - 4 * b) / (-2 * b);

  if (imaginary > UNRESOLVED && imaginary > -SECTOR * real) PetscCall(AdamsAvoidSolves(ts, piece, UNRESOLVED * piece->gamma / imaginary));
  PetscCall(PetscInfo(ts, "The correction is mostly a mode with gamma lambda = %g + %g i\n", (double)real, (double)imaginary));
  PetscFunctionReturn(PETSC_SUCCESS);
}
