/*
  Whether the M and J in hand still describe the equation. There is one piece of evidence, the misfit f(u + d) - f(u) - J d:

  - a review keeps J while the misfit of a probe is mere rounding;
  - a Newton iteration that relies on J to damp a large residual asks what the misfit of a probe would do to it;
  - an audit weighs, in the same way, the misfit that curvature cannot explain, and replaces a J that is wrong enough to matter.
*/
#include "split/split.h"

/* Marks those that counted as constant, and are out of date at (t, u) */
PetscErrorCode SplitReviewJacobians(Split *split, PetscReal t, Vec u, PetscBool afresh)
{
  PetscFunctionBegin;
  SplitForEachPart(split, part)
  {
    if (afresh && PartFollowsPoint(part)) part->current = part->blocks.ready = PETSC_FALSE;
    if (!PartIsWatched(part) || !part->current) continue;
    PetscCall(SplitRequireValues(split, t, u));
    PetscCall(PartReview(part, t, u, afresh));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Marks the Jacobians that are out of date at (t, u), and analyses M again if it has changed.
  `afresh` says that the application may have changed its parameters, so that no value at this point still holds.
*/
PetscErrorCode SplitReview(Split *split, PetscReal t, Vec u, PetscBool afresh, PetscBool *ok)
{
  PetscBool unchanged = PETSC_TRUE, renewed;

  PetscFunctionBegin;
  if (afresh) PetscCall(ObjectStampUpdate(&split->valueStamp, NULL, NULL));
  if (afresh) PetscCall(ObjectStampUpdate(&split->lastStamp, NULL, NULL));
  if (split->lhs.source && !split->mass.variable) {
    PetscCall(SplitRequireValues(split, t, u));
    PetscCall(MassIsUnchanged(&split->mass, t, u, split->lhs.value, &unchanged));
  }
  if (!unchanged) {
    split->analysed = PETSC_FALSE;
    PetscCall(SplitPrepare(split, t, u, &renewed, ok));
  } else PetscCall(SplitReviewJacobians(split, t, u, afresh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |M| times one tolerance of each unknown. A constraint row has no inertia, and gets the given time's worth of |J| in its place. */
static PetscErrorCode GetInertia(Split *split, PetscReal time, Vec tolerance, Vec work, Vec inertia)
{
  const Mass *mass = &split->mass;

  PetscFunctionBegin;
  PetscCall(VecCopy(split->site.weight, tolerance));
  PetscCall(VecReciprocal(tolerance));
  PetscCall(mass->kind == MASS_GENERAL ? MatMultMagnitude(mass->M, tolerance, inertia) : MassMultiply(mass, tolerance, inertia));
  PetscCall(VecAbs(inertia));
  if (!mass->algebraic && !mass->variable) PetscFunctionReturn(PETSC_SUCCESS);
  SplitForEachPart(split, part)
  {
    if (!part->J) continue;
    PetscCall(MatMultMagnitude(part->J, tolerance, work));
    if (mass->algebraic) PetscCall(VecPointwiseMult(work, work, mass->algebraic));
    PetscCall(VecAXPY(inertia, time, work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What turns h times a residual into the tolerances that it would move its row if nothing damped it. In a constraint, all but rounding counts. */
PetscErrorCode SplitGetRowWeights(Split *split, PetscReal h, Vec rowWeight)
{
  PetscFunctionBegin;
  PetscCall(GetInertia(split, PETSC_SQRT_MACHINE_EPSILON * h, split->site.work[0], split->site.work[1], rowWeight));
  PetscCall(VecReciprocal(rowWeight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One tolerance in each unknown. It has the signs of the given vector, so that it stretches what that does; but `size` times it changes no sign of u. */
PetscErrorCode SplitGetProbe(const Split *split, Vec u, PetscReal size, Vec signs, Vec probe)
{
  const Site        *site = &split->site;
  const PetscScalar *x, *s, *weight;
  PetscScalar       *q;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &x));
  PetscCall(VecGetArrayRead(signs, &s));
  PetscCall(VecGetArrayRead(site->weight, &weight));
  PetscCall(VecGetArrayWrite(probe, &q));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal length = 1 / PetscRealPart(weight[i]);

    q[i] = PetscRealPart(s[i]) < 0 && PetscAbsScalar(x[i]) > size * length ? -length : length;
  }
  PetscCall(VecRestoreArrayWrite(probe, &q));
  PetscCall(VecRestoreArrayRead(site->weight, &weight));
  PetscCall(VecRestoreArrayRead(signs, &s));
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The misfit of `size` times a probe at (t, u, udot), where the parts have their values */
PetscErrorCode SplitProbe(Split *split, PetscReal t, Vec u, Vec udot, PetscReal size, Vec probe, Vec misfit)
{
  Vec point = split->site.work[1], term = split->site.work[2];

  PetscFunctionBegin;
  PetscCall(VecWAXPY(point, size, probe, u));
  PetscCall(VecZeroEntries(misfit));
  SplitForEachPart(split, part)
  {
    PetscCall(PartEvaluate(part, t, point, udot, term));
    PetscCall(VecAXPY(term, -1, part->value));
    PetscCall(VecAXPY(misfit, PartSign(part), term));
    PetscCall(MatMult(part->J, probe, term));
    PetscCall(VecAXPY(misfit, -size, term));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Replaces a misfit along d by an estimate of what it moves each unknown within the time h, in tolerances.
  That is (M / h - J)^-1 row by row, with the stiffness that each row showed along d. Uses the site's first three work vectors.
*/
PetscErrorCode SplitWeighMisfit(Split *split, PetscReal h, Vec d, Vec Jd, Vec misfit)
{
  Vec                inertia = split->mass.M ? split->site.work[2] : NULL, inputs[4] = {split->site.weight, d, Jd, inertia};
  const PetscScalar *array[4] = {NULL};
  PetscScalar       *r;
  PetscInt           n;

  PetscFunctionBegin;
  /* A constraint row may cancel as a fine mesh's Laplacian does, so only a small share of its |J| counts */
  if (inertia) PetscCall(GetInertia(split, PROBE_SIZE * h, split->site.work[0], split->site.work[1], inertia));
  PetscCall(VecGetLocalSize(misfit, &n));
  for (PetscInt i = 0; i < (inertia ? 4 : 3); i++) PetscCall(VecGetArrayRead(inputs[i], &array[i]));
  PetscCall(VecGetArray(misfit, &r));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal weight = PetscRealPart(array[0][i]), move = weight * PetscAbsScalar(array[1][i]) + PETSC_MACHINE_EPSILON;
    const PetscReal mass = inertia ? PetscAbsScalar(array[3][i]) * weight : 1, missed = h * weight * PetscAbsScalar(r[i]), linear = h * weight * PetscAbsScalar(array[2][i]);

    r[i] = missed == 0 ? 0 : missed * move / (mass * move + linear);
  }
  PetscCall(VecRestoreArray(misfit, &r));
  for (PetscInt i = 0; i < (inertia ? 4 : 3); i++) PetscCall(VecRestoreArrayRead(inputs[i], &array[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scales the direction to a probe that changes no sign; `size` is its weighted norm */
static PetscErrorCode MakeProbe(Split *split, Vec direction, PetscReal *size)
{
  Site              *site  = &split->site;
  Vec                ratio = site->work[0];
  const PetscScalar *u;
  PetscScalar       *d;
  PetscReal          largest;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(SiteGetUnits(site, site->u, ratio));
  PetscCall(VecPointwiseDivide(ratio, direction, ratio));
  PetscCall(VecNorm(ratio, NORM_INFINITY, &largest));
  const PetscReal factor = largest > 1 / PETSC_MAX_REAL ? DIFFERENCE_SIZE / largest : 0;

  PetscCall(VecGetLocalSize(direction, &n));
  PetscCall(VecGetArrayRead(site->u, &u));
  PetscCall(VecGetArray(direction, &d));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal length = factor * PetscAbsScalar(d[i]), room = PetscSqrtReal(PROBE_SIZE) * PetscAbsScalar(u[i]);

    d[i] *= length > room ? factor * room / length : factor;
  }
  PetscCall(VecRestoreArray(direction, &d));
  PetscCall(VecRestoreArrayRead(site->u, &u));
  PetscCall(VecPointwiseMult(ratio, direction, site->weight));
  PetscCall(VecNorm(ratio, NORM_2, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The move itself, or one tolerance of irregular sign in each unknown. An unknown in a constraint row goes as the move does, or stands still. */
static PetscErrorCode ChooseDirection(Split *split, Vec move, PetscBool irregular, PetscBool withConstrained, Vec direction)
{
  Vec change = split->site.work[0];

  PetscFunctionBegin;
  if (irregular) {
    PetscCall(VecSetProbe(direction, 7));
    PetscCall(VecShift(direction, -PROBE_MEAN));
    PetscCall(VecPointwiseDivide(direction, direction, split->site.weight));
  } else PetscCall(VecCopy(move, direction));
  if (!split->mass.algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPBYPCZ(change, -1, withConstrained ? 1 : 0, 0, direction, move));
  PetscCall(VecPointwiseMult(change, change, split->mass.algebraic));
  PetscCall(VecAXPY(direction, 1, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pattern that we found ourselves has its own test. An audit would take a kink for a fault in it, and leave no matrix at all. */
static PetscBool IsAuditable(const Part *part)
{
  return (PetscBool)(PartHasMatrix(part) && !part->differences.probed && part->current && part->linearity != TSIMEXP_LINEARITY_CONSTANT);
}

/* Finds the part whose misfit moves the result of a step by the largest share of the direction, if that is above `worst` */
static PetscErrorCode AuditAlong(Split *split, PetscReal h, Vec direction, PetscReal size, Vec misfits[2], PetscReal *worst, Part **culprit)
{
  Vec       product = split->site.work[5];
  PetscReal effect;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(product));
  SplitForEachPart(split, part)
  {
    PetscCall(VecZeroEntries(misfits[part->implicit]));
    if (IsAuditable(part)) PetscCall(PartMeasureMisfit(part, part->value, direction, product, misfits[part->implicit]));
  }
  SplitForEachPart(split, part)
  {
    PetscCall(SplitWeighMisfit(split, h, direction, product, misfits[part->implicit]));
    PetscCall(VecNorm(misfits[part->implicit], NORM_2, &effect));
    if (!(effect > *worst * size)) continue;
    *worst   = effect / size;
    *culprit = part;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Tests the Jacobians at the point of linearisation, after a step of length h that made the given move. The misfits are work vectors.
  One whose error moves the result by more than the tolerable share is replaced, and the step should then be taken again.
  Slow modes show along the move, and stiff ones along an irregular direction. Unknowns in constraint rows take part only on request:
  finite-element libraries leave out their columns, which a step that iterates does not mind.
*/
PetscErrorCode SplitAudit(Split *split, PetscReal h, Vec move, Vec misfits[2], PetscReal tolerable, PetscBool withConstrained, PetscBool *replaced)
{
  Site     *site      = &split->site;
  Vec       direction = site->work[4];
  Part     *culprit   = NULL;
  PetscReal size;

  PetscFunctionBegin;
  *replaced = PETSC_FALSE;
  if (!IsAuditable(&split->lhs) && !IsAuditable(&split->rhs)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitRequireValues(split, site->t, site->u));
  for (PetscInt turn = 0; turn < 2; turn++) {
    PetscCall(ChooseDirection(split, move, (PetscBool)turn, withConstrained, direction));
    PetscCall(MakeProbe(split, direction, &size));
    if (size > 0) PetscCall(AuditAlong(split, h, direction, size, misfits, &tolerable, &culprit));
  }
  if (!culprit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(site->ts, "The Jacobian of the %s misses a share of %g of a step\n", culprit->implicit ? "IFunction" : "RHSFunction", (double)tolerable));
  PetscCall(PartReplaceJacobian(culprit));
  PetscCall(ConstraintsReset(&split->constraints));
  *replaced = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
