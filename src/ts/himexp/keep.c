/*
  Whether a step may use the Jacobian of an earlier one. The formula keeps its order with any J, and the misfit shows what an old one costs.
  It is kept while that is expected to stay too small to need a second correction, or for as many steps as -snes_lag_jacobian says.
*/
#include "ts/himexp/adams.h"

/* Of what the iteration allows. A misfit near that would be most of the error, since the estimate of truncation is of a lower order than the result. */
#define FORECAST_MARGIN 0.1
/* On all forecasts, after one that was too low. It fades again by the second factor in each step. */
#define CAUTION        4
#define CAUTION_FADING 0.95

static PetscBool IsWorthKeeping(const Keeping *keeping, const Piece *piece, PetscReal lastStep)
{
  const PetscReal share = keeping->caution * keeping->drift * (piece->t + piece->h - keeping->time) * piece->h / lastStep;

  return (PetscBool)(keeping->knowsDrift && share * (PetscReal)(1 << piece->order) <= FORECAST_MARGIN);
}

/* Brings J to the predictor, or keeps it; only the first piece of a first attempt may, so that a step that is taken again has a new one */
PetscErrorCode AdamsLinearize(TS ts, Piece *piece)
{
  IMEXP          *imexp     = IMEXPOf(ts);
  Adams          *adams     = AdamsOf(imexp);
  Keeping        *keeping   = &adams->keeping;
  Vec             predictor = imexp->work[WORK_PREDICTOR];
  const PetscReal t         = piece->t + piece->h;
  const PetscBool isFirst   = (PetscBool)(!imexp->rejections && !adams->pushed);
  PetscBool       keep      = (PetscBool)(imexp->adaptive && isFirst && adams->count > 2);

  PetscFunctionBegin;
  /* After a rollback J is from the future */
  if (t <= keeping->time) keep = PETSC_FALSE;
  if (keep && imexp->lag) keep = (PetscBool)(imexp->lag < 0 || keeping->age + 1 < imexp->lag);
  else if (keep) keep = IsWorthKeeping(keeping, piece, adams->history[0].h);
  if (keep) PetscCall(SplitKeepJacobians(&imexp->split, t, predictor));
  PetscCall(IMEXPLinearize(ts, t, predictor, PETSC_TRUE));
  keeping->knowsDrift = PETSC_FALSE;
  keeping->age        = SplitIsKept(&imexp->split) ? keeping->age + 1 : 0;
  if (!keeping->age) keeping->time = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A second J for this piece, unless the user has asked for fewer */
PetscErrorCode AdamsLinearizeAtResult(TS ts, const Piece *piece)
{
  IMEXP   *imexp   = IMEXPOf(ts);
  Keeping *keeping = &AdamsOf(imexp)->keeping;

  PetscFunctionBegin;
  if (imexp->lag) PetscFunctionReturn(PETSC_SUCCESS);
  keeping->age  = 0;
  keeping->time = piece->t + piece->h;
  PetscCall(IMEXPLinearize(ts, keeping->time, imexp->end, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  From the effect of the first misfit of a piece, in tolerances. With a new J that is curvature, f''(e, e) / 2, while a J from
  an earlier state misses f''(u' age, e). So the one foretells the other, before any step has paid for trying.
*/
PetscErrorCode AdamsMeasureDrift(TS ts, const Piece *piece, PetscReal effect, PetscBool tolerable)
{
  IMEXP    *imexp   = IMEXPOf(ts);
  Keeping  *keeping = &AdamsOf(imexp)->keeping;
  PetscReal speed;

  PetscFunctionBegin;
  keeping->caution = PetscMax(1, keeping->caution * (keeping->age && !tolerable ? CAUTION : CAUTION_FADING));
  if (!tolerable || !(piece->size > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal share = effect / piece->size;

  /* The share only grows with the age */
  if (share * (PetscReal)(1 << piece->order) > FORECAST_MARGIN) PetscFunctionReturn(PETSC_SUCCESS);
  keeping->knowsDrift = PETSC_TRUE;
  if (keeping->age) keeping->drift = share / (piece->t + piece->h - keeping->time);
  else {
    PetscCall(IMEXPNorm(ts, imexp->work[WORK_VELOCITY], &speed));
    keeping->drift = 2 * share * speed / piece->size;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
