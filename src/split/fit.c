/*
  How well the J in hand describes its part of f. The function has the last word: we move u a little, and compare its change with J times that move.
  Each row is judged by the sizes of its own terms, so the verdicts do not depend on how unknowns or equations are scaled.
*/
#include "split/part.h"

/* The change of this part of f from u, where the function has the given value, to u + step direction */
static PetscErrorCode Respond(Part *part, PetscReal t, Vec u, Vec value, PetscReal step, Vec direction, Vec response)
{
  Vec point = part->site->work[0];

  PetscFunctionBegin;
  PetscCall(VecWAXPY(point, step, direction, u));
  PetscCall(PartEvaluate(part, t, point, NULL, response));
  PetscCall(VecAXPBY(response, -PartSign(part), PartSign(part), value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether J predicts a probe at (t, u) up to rounding, in which case it is right, up to date, and the part is linear there.
  The value is that of the function at u. Uses the site's first four work vectors.
*/
PetscErrorCode PartFitsExactly(Part *part, PetscReal t, Vec u, Vec value, PetscBool *fits)
{
  Site *site  = part->site;
  Vec   other = site->work[0], scale = site->work[1], direction = site->work[2], gap = site->work[3];

  PetscFunctionBegin;
  PetscCall(SiteGetScale(site, u, scale));
  PetscCall(SiteGetProbe(scale, 3, PROBE_SIZE, direction));
  PetscCall(Respond(part, t, u, value, 1, direction, gap));
  PetscCall(MatMult(part->J, direction, other));
  PetscCall(VecAXPY(gap, -1, other));
  PetscCall(MatMultMagnitude(part->J, scale, other));
  PetscCall(VecAddMagnitude(other, value));
  PetscCall(VecIsWithin(gap, FUNCTION_ROUNDING, other, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rounding of f in J times the direction. A differenced J magnifies it as far as the direction reaches beyond its own increments. Overwrites the scale. */
static PetscErrorCode GetRounding(const Part *part, Vec direction, Vec scale, PetscReal *rounding)
{
  PetscReal reach = 0;

  PetscFunctionBegin;
  if (part->source == SOURCE_COLORING || part->origin == ORIGIN_BLOCKS) {
    PetscCall(VecPointwiseDivide(scale, direction, scale));
    PetscCall(VecNorm(scale, NORM_INFINITY, &reach));
  }
  *rounding = FUNCTION_ROUNDING * PetscMax(1, reach / DIFFERENCE_SIZE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  At the point of linearisation, where the function has the given value: the part of the function's derivative along a small direction
  that J misses beyond doubt. The forward and the backward difference enclose that derivative, also at a kink, and J may lie anywhere near them.
  J times the direction is added to the product, and the size of the miss to the misfit. Uses the site's first four work vectors.
*/
PetscErrorCode PartMeasureMisfit(Part *part, Vec value, Vec direction, Vec product, Vec misfit)
{
  Site              *site   = part->site;
  Vec                linear = site->work[0], size = site->work[1], forward = site->work[2], backward = site->work[3];
  const PetscScalar *Jd, *s, *f, *b;
  PetscScalar       *m;
  PetscReal          rounding = 0;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(SiteGetScale(site, site->u, forward));
  PetscCall(MatMultMagnitude(part->J, forward, size));
  PetscCall(VecAddMagnitude(size, value));
  PetscCall(GetRounding(part, direction, forward, &rounding));
  PetscCall(Respond(part, site->t, site->u, value, 1, direction, forward));
  PetscCall(Respond(part, site->t, site->u, value, -1, direction, backward));
  PetscCall(MatMult(part->J, direction, linear));
  PetscCall(VecAXPY(product, 1, linear));
  PetscCall(VecGetLocalSize(misfit, &n));
  PetscCall(VecGetArrayRead(linear, &Jd));
  PetscCall(VecGetArrayRead(size, &s));
  PetscCall(VecGetArrayRead(forward, &f));
  PetscCall(VecGetArrayRead(backward, &b));
  PetscCall(VecGetArray(misfit, &m));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal doubt = 2 * PetscAbsScalar(f[i] + b[i]) + rounding * PetscRealPart(s[i]), miss = PetscAbsScalar((f[i] - b[i]) / 2 - Jd[i]) - doubt;

    /* Outside the function's domain there is no verdict */
    if (miss > 0 && miss < PETSC_MAX_REAL) m[i] += miss;
  }
  PetscCall(VecRestoreArray(misfit, &m));
  PetscCall(VecRestoreArrayRead(backward, &b));
  PetscCall(VecRestoreArrayRead(forward, &f));
  PetscCall(VecRestoreArrayRead(size, &s));
  PetscCall(VecRestoreArrayRead(linear, &Jd));
  PetscFunctionReturn(PETSC_SUCCESS);
}
