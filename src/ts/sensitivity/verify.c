/* A step forgives an approximate Jacobian, but a gradient inherits its error. So J is compared with differences of f in each step, row by row. */
#include "ts/sensitivity/sensitivity.h"

/* Of the tolerance: what the error of J may do in one step to a change of u that is as large as u */
#define TOLERABLE_SHARE 0.1
/* Of the time so far: a solution that stays so long within the increments of a differenced J from a kink is not just crossing it */
#define RESTING_SHARE 1e-3
/* A change of f_p that is so many times the next one, and within this factor of f_p itself, is a jump */
#define JUMP_RATIO 100

enum {
  WORK_DIRECTION,
  WORK_ALLOWED,
  WORK_MISFIT,
  WORK_PRODUCT
};

/*
  The usual probe is in proportion to u, which keeps all signs, but does not see the columns of unknowns that are zero.
  The thorough one moves every unknown, about a point beside the path.
*/
static PetscErrorCode PlaceProbe(Linearized *lin, PetscReal t, PetscBool thorough)
{
  Vec       direction = lin->work[WORK_DIRECTION], scale = lin->work[WORK_ALLOWED];
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!thorough) {
    PetscCall(OperatorMove(lin, t));
    PetscCall(SiteGetProbe(lin->point, 1 + lin->audits % 7, DIFFERENCE_SIZE, direction));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  lin->pointTime = NO_TIME;
  PetscCall(PathEvaluate(lin->path, t, PETSC_FALSE, lin->point));
  PetscCall(SiteGetUnits(&lin->split.site, lin->point, scale));
  PetscCall(SiteGetProbe(scale, 3, DIFFERENCE_SIZE, direction));
  PetscCall(VecAXPY(lin->point, 2, direction));
  SplitForEachPart(&lin->split, part)
  {
    if (!PartIsWatched(part)) part->current = PETSC_FALSE;
  }
  PetscCall(SplitLinearize(&lin->split, t, lin->point, PETSC_TRUE, &finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The misfit of the probe that each row may have */
static PetscErrorCode FindAllowance(Linearized *lin)
{
  Mat M       = lin->split.mass.M;
  Vec allowed = lin->work[WORK_ALLOWED], tolerance = M ? lin->work[WORK_PRODUCT] : allowed;

  PetscFunctionBegin;
  PetscCall(VecSet(tolerance, TOLERABLE_SHARE * DIFFERENCE_SIZE / (lin->path->end - lin->path->start)));
  PetscCall(VecPointwiseDivide(tolerance, tolerance, lin->split.site.weight));
  if (M) PetscCall(MatMultMagnitude(M, tolerance, allowed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One central difference, in u and u' together, that makes no allowance for rounding or kinks. It mostly spares the closer look. */
static PetscErrorCode PartIsPlainlyRight(Linearized *lin, Part *part, PetscReal t, PetscBool *right)
{
  const Mass     *mass = &lin->split.mass;
  const PetscReal rate = 1 / (lin->path->end - lin->path->start);
  Vec            *work = lin->split.site.work, direction = lin->work[WORK_DIRECTION], misfit = lin->work[WORK_MISFIT];
  Vec             state = work[0], velocity = part->implicit ? work[1] : NULL, value[2] = {work[2], work[3]};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecWAXPY(state, k ? 1 : -1, direction, lin->point));
    if (velocity) PetscCall(VecAXPBY(velocity, k ? rate : -rate, 0, direction));
    PetscCall(PartEvaluate(part, t, state, velocity, value[k]));
  }
  PetscCall(MatMult(part->J, direction, state));
  if (velocity) PetscCall(MassMultiply(mass, velocity, work[4]));
  PetscCall(FusedTransform(velocity ? 4 : 3, (Vec[]){value[0], value[1], state, work[4]}, 1, &misfit, (PetscReal[]){-PartSign(part) / 2, PartSign(part) / 2, -1, 1}));
  PetscCall(VecIsWithin(misfit, 1, lin->work[WORK_ALLOWED], right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PartIsRight(Linearized *lin, Part *part, PetscReal t, PetscBool *right)
{
  Vec      *work = lin->work, allowed = work[WORK_ALLOWED], other = work[WORK_PRODUCT];
  PetscBool unchanged = PETSC_TRUE;

  PetscFunctionBegin;
  *right = PETSC_FALSE;
  if (PartHasMatrix(part)) PetscCall(PartIsPlainlyRight(lin, part, t, right));
  if (*right) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PartEvaluate(part, t, lin->point, NULL, part->value));
  PetscCall(ObjectStampUpdate(&lin->split.valueStamp, NULL, NULL));
  if (part->implicit) PetscCall(MassIsUnchanged(&lin->split.mass, t, lin->point, part->value, &unchanged));
  PetscCheck(unchanged, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP, "The mass matrix has changed near t = %g, which the %s supports only at an event", (double)t, lin->direction->name);
  *right = PETSC_TRUE;
  if (!PartHasMatrix(part)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecZeroEntries(work[WORK_MISFIT]));
  PetscCall(VecZeroEntries(other));
  PetscCall(PartMeasureMisfit(part, part->value, work[WORK_DIRECTION], other, work[WORK_MISFIT]));
  /* A differenced J has errors of its own, and can be wrong only by lacking an entry */
  if (part->source == SOURCE_COLORING) {
    PetscCall(VecCopy(work[WORK_DIRECTION], SplitLendVector(&lin->split, 2)));
    PetscCall(VecAbs(SplitLendVector(&lin->split, 2)));
    PetscCall(MatMultMagnitude(part->J, SplitLendVector(&lin->split, 2), other));
    PetscCall(VecAYPX(other, PROBE_SIZE, allowed));
    allowed = other;
  }
  PetscCall(VecIsWithin(work[WORK_MISFIT], 1, allowed, right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the application vouches for the transpose of its shell */
static PetscErrorCode CheckTranspose(Linearized *lin, const Part *part)
{
  Vec        *work = lin->work;
  PetscScalar dot[2];
  PetscReal   size[4];
  PetscBool   hasEntries;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(part->J, &hasEntries));
  if (hasEntries) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecSetProbe(work[k], k + 1));
    PetscCall(VecShift(work[k], -PROBE_MEAN));
    PetscCall(k ? MatMultTranspose(part->A, work[k], work[k + 2]) : MatMult(part->A, work[k], work[k + 2]));
  }
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecTDot(work[k + 2], work[1 - k], &dot[k]));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecNorm(work[k], NORM_2, &size[k]));
  PetscCheck(PetscAbsScalar(dot[0] - dot[1]) <= FUNCTION_ROUNDING * (size[2] * size[1] + size[3] * size[0]), PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_USER,
             "The transpose of the Jacobian of the %s was found wrong: its MATOP_MULT_TRANSPOSE does not match its MATOP_MULT", part->implicit ? "IFunction" : "RHSFunction");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Differences reach upwards from the point. If they cross a jump of f_p, J belongs to the other side of that kink, or to neither. */
static PetscErrorCode CheckSideOfKink(Linearized *lin, PetscReal t)
{
  Vec      *g = lin->work, u = lin->work[3], increment = SplitLendVector(&lin->split, 0);
  PetscReal size, first, second;

  PetscFunctionBegin;
  PetscCall(OperatorMove(lin, t));
  PetscCall(SiteGetScale(&lin->split.site, lin->point, u));
  PetscCall(SiteGetProbe(u, 3, 2 * DIFFERENCE_SIZE, increment));
  lin->disturbed = PETSC_TRUE;
  for (PetscInt k = 0; k < 3; k++) {
    PetscCall(VecWAXPY(u, (PetscReal)k, increment, lin->point));
    PetscCall(ParametersGetInfluence(lin, t, u, g[k]));
  }
  PetscCall(VecNorm(g[0], NORM_INFINITY, &size));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecAXPY(g[k], -1, g[k + 1]));
    PetscCall(VecNorm(g[k], NORM_INFINITY, k ? &second : &first));
  }
  const PetscBool atKink = (PetscBool)(first > JUMP_RATIO * second && JUMP_RATIO * first > size);

  if (atKink && lin->wasAtKink) lin->timeAtKink += lin->path->end - lin->path->start;
  lin->wasAtKink = atKink;
  PetscCheck(lin->timeAtKink <= RESTING_SHARE * PetscAbsReal(lin->path->end - lin->path->origin), PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP,
             "Near t = %g the solution rests at a kink that a parameter moves, where the %s cannot use a differenced Jacobian: set a correct Jacobian callback, or smooth the kink", (double)t,
             lin->direction->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the time t of the path. A Jacobian that is out of date or wrong is `replaced`, and what was computed with it in this step is void. */
PetscErrorCode OperatorVerify(Linearized *lin, PetscReal t, PetscBool thorough, PetscBool *replaced)
{
  Split    *split = &lin->split;
  PetscBool right;

  PetscFunctionBegin;
  *replaced                 = PETSC_FALSE;
  split->site.announcedTime = NO_TIME;
  PetscCall(PlaceProbe(lin, t, thorough));
  PetscCall(FindAllowance(lin));
  SplitForEachPart(split, part)
  {
    /* Beside the path, f need not be defined */
    if (!part->current) continue;
    PetscCall(PartIsRight(lin, part, t, &right));
    if (right) continue;
    PetscCall(PetscInfo(lin->ts, "The Jacobian of the %s is too inexact for the %s at t = %g\n", part->implicit ? "IFunction" : "RHSFunction", lin->direction->name, (double)t));
    if (!*replaced) PetscCall(OperatorForget(lin));
    PetscCall(PartReplaceJacobian(part));
    *replaced = PETSC_TRUE;
  }
  SplitForEachPart(split, part)
  {
    if (thorough && !*replaced && lin->direction->transposed) PetscCall(CheckTranspose(lin, part));
  }
  const PetscBool usesParameters = (PetscBool)(lin->direction->transposed ? lin->columns[0].gain != NULL : lin->forced);

  if (usesParameters && !thorough && !*replaced && SplitIsDifferenced(split)) PetscCall(CheckSideOfKink(lin, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}
