/*
  When J is renewed. The formula keeps its order with any J, and Newton's method solves the same equation, so an old one only slows the iteration.
  It is kept while the contraction that its age has been seen to cost stays small, or for as many steps as -snes_lag_jacobian says.
  A preconditioner that has worn out is never built from an old one.
*/
#include "ts/himexp/adams.h"

/* With more, the one iteration that every step makes no longer suffices */
#define TOLERABLE_CONTRACTION 0.02
/* The factors on that for an old J: one that is factored anew at each step anyway, and a large one, which costs more than the odd iteration */
#define SHARE_FOR_SMALL 0.25
#define SHARE_FOR_LARGE 2
/* The factor on what was measured, for each step that does not put it to the test */
#define FORGETTING 0.8
/* In pieces; the rows' weights follow those of the unknowns at least so often */
#define ROW_WEIGHT_INTERVAL 8

static PetscErrorCode UpdateRowWeights(IMEXP *imexp, PetscReal gamma)
{
  PetscFunctionBegin;
  AdamsOf(imexp)->ageing.ofRows = 0;
  if (!imexp->split.mass.M) PetscCall(VecDestroy(&imexp->weights.ofRow));
  if (!imexp->ok || !imexp->split.mass.M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsGetVector(imexp, &imexp->weights.ofRow));
  PetscCall(SplitGetRowWeights(&imexp->split, gamma, imexp->weights.ofRow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(TS ts, PetscReal t, Vec u, Vec udot, PetscReal gamma)
{
  IMEXP *imexp = IMEXPOf(ts);
  Split *split = &imexp->split;

  PetscFunctionBegin;
  split->timeScale = gamma;
  if (split->mass.variable) PetscCall(SiteSetVelocity(&split->site, udot));
  SplitForEachPart(split, part)
  {
    if (part->origin == ORIGIN_EARLIER) part->current = PETSC_FALSE;
  }
  PetscCall(IMEXPLinearize(ts, t, u, PETSC_TRUE));
  AdamsOf(imexp)->ageing.age = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new J and M at (t, u, udot), for a piece with this gamma */
PetscErrorCode AdamsLinearizeAt(TS ts, PetscReal t, Vec u, Vec udot, PetscReal gamma)
{
  PetscFunctionBegin;
  PetscCall(Renew(ts, t, u, udot, gamma));
  PetscCall(UpdateRowWeights(IMEXPOf(ts), gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsWorthKeeping(const IMEXP *imexp, const Piece *piece)
{
  const Ageing   *ageing = &AdamsOf(imexp)->ageing;
  const Split    *split  = &imexp->split;
  const PetscReal share  = ResolventIsExact(&imexp->resolvent) ? SHARE_FOR_SMALL : SHARE_FOR_LARGE;

  if (!imexp->adaptive || piece->order == 1 || piece->needsJacobian || split->mass.variable) return PETSC_FALSE;
  if (imexp->lag) return (PetscBool)(imexp->lag < 0 || ageing->age + 1 < imexp->lag);
  /* Differencing them costs less than an iteration */
  if (split->lhs.blocks.ready || split->rhs.blocks.ready) return PETSC_FALSE;
  /* The iteration then goes on for many digits, to keep linear invariants */
  if (SplitIsDifferenced(split) && imexp->weights.lastingShare < DIFFERENCE_SIZE) return PETSC_FALSE;
  if (piece->corrector == BY_SOLVES && ResolventIsWornOut(&imexp->resolvent, piece->gamma)) return PETSC_FALSE;
  return (PetscBool)(ageing->drift * (PetscReal)(ageing->age + 1) <= share * TOLERABLE_CONTRACTION);
}

/* Brings J to the predictor, or keeps it */
PetscErrorCode AdamsLinearize(TS ts, const Piece *piece)
{
  IMEXP          *imexp     = IMEXPOf(ts);
  Ageing         *ageing    = &AdamsOf(imexp)->ageing;
  Vec             predictor = imexp->work[WORK_PREDICTOR];
  const PetscReal t         = piece->t + piece->h;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (IsWorthKeeping(imexp, piece)) {
    PetscCall(SplitKeepJacobians(&imexp->split, t, predictor));
    PetscCall(IMEXPLinearize(ts, t, predictor, PETSC_TRUE));
    ageing->age++;
  } else PetscCall(Renew(ts, t, predictor, imexp->work[WORK_PREDICTED_SLOPE], piece->gamma));
  const PetscBool areCheap = ResolventIsExact(&imexp->resolvent);

  if (++ageing->ofRows >= ROW_WEIGHT_INTERVAL || piece->order == 1 || imexp->split.mass.variable || (areCheap && !ageing->age)) PetscCall(UpdateRowWeights(imexp, piece->gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the first iteration of a piece */
void AdamsRecordContraction(TS ts, const Piece *piece)
{
  IMEXP  *imexp  = IMEXPOf(ts);
  Adams  *adams  = AdamsOf(imexp);
  Ageing *ageing = &adams->ageing;

  if (ageing->age) ageing->drift = PetscMax(piece->contraction - ageing->fresh, 0) / (PetscReal)ageing->age;
  else {
    ageing->fresh = PetscMin(piece->contraction, TOLERABLE_CONTRACTION);
    ageing->drift *= FORGETTING;
  }
  if (SplitIsKept(&imexp->split)) return;
  imexp->audits.misfitShare = piece->contraction;
  if (piece->contraction > GOOD_CONTRACTION) imexp->audits.suspicion = PETSC_TRUE;
  if (piece->contraction <= TOLERABLE_CONTRACTION) return;
  /* What counted as constant may have changed */
  adams->untilReview = 0;
  SplitForEachPart(&imexp->split, part) BlocksDoubt(&part->blocks);
}
