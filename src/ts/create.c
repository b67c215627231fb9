/* The life of one of our TS objects */
#include "ts/imexpimpl.h"

static PetscErrorCode TSReset_IMEXP(TS ts)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (imexp->data && imexp->family->reset) PetscCall(imexp->family->reset(ts));
  PetscCall(PetscFree(imexp->data));
  PetscCall(IMEXPReturnKSP(ts, PETSC_FALSE));
  PetscCall(SensitivityReset(ts));
  PetscCall(PhiSolverReset(imexp->phi));
  PetscCall(ResolventReset(&imexp->resolvent));
  PetscCall(SplitReset(&imexp->split));
  PetscCall(MatDestroy(&imexp->split.givenL));
  PetscCall(FusedReset(&imexp->vectors));
  PetscCall(VecDestroy(&imexp->start));
  PetscCall(VecDestroy(&imexp->end));
  PetscCall(VecDestroy(&imexp->scratch));
  PetscCall(VecDestroy(&imexp->estimate));
  PetscCall(VecDestroy(&imexp->weights.weight));
  PetscCall(VecDestroy(&imexp->weights.ofError));
  PetscCall(VecDestroy(&imexp->weights.ofRow));
  PetscCall(VecDestroy(&imexp->weights.multiplier));
  PetscCall(PetscBTDestroy(&imexp->signedFields));
  for (PetscInt i = 0; i < IMEXP_NWORK; i++) PetscCall(VecDestroy(&imexp->work[i]));
  imexp->hasStep = PETSC_FALSE;
  imexp->error   = -1;
  imexp->audits  = (Audits){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_IMEXP(TS ts)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  PetscCall(TSReset_IMEXP(ts));
  PetscCall(IMEXPReturnKSP(ts, PETSC_TRUE));
  PetscCall(PhiSolverDestroy(&imexp->phi));
  if (imexp->liftedFailureLimit && ts->max_snes_failures == CompatUnlimited) ts->max_snes_failures = 1;
  PetscCall(IMEXPComposeMethods(ts, PETSC_FALSE));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSetUp_IMEXP(TS ts)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (imexp->start) PetscFunctionReturn(PETSC_SUCCESS);
  if (!imexp->family->iterates) imexp->split.site.client = ((PetscObject)ts)->type_name;
  PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->start));
  PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->end));
  PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->scratch));
  PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->estimate));
  PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->weights.weight));
  imexp->split.site.weight = imexp->weights.weight;
  for (PetscInt i = 0; i < IMEXP_NWORK; i++) PetscCall(VecDuplicateAligned(ts->vec_sol, &imexp->work[i]));
  PetscCall(FusedSetUp(&imexp->vectors, 0, NULL, ts->vec_sol, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateWLTE_IMEXP(TS ts, NormType type, PetscInt *order, PetscReal *wlte)
{
  const IMEXP *imexp = IMEXPOf(ts);
  PetscReal    own, asked;

  PetscFunctionBegin;
  *wlte = imexp->error;
  if (order) *order = imexp->errorOrder;
  if (!(imexp->error > 0) || type == ts->adapt->wnormtype) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNorm(ts, imexp->estimate, &own));
  PetscCall(IMEXPNormOfType(ts, type, 1, (PetscScalar[]){1}, &imexp->estimate, &asked));
  if (own > 0) *wlte *= asked / own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESTSFormJacobian_IMEXP(SNES snes, Vec u, Mat A, Mat B, TS ts)
{
  PetscFunctionBegin;
  PetscCall(SplitFormCoarse(snes, u, A, B, &IMEXPOf(ts)->split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESTSFormFunction_IMEXP(SNES snes, Vec u, Vec f, TS ts)
{
  DM dm;

  PetscFunctionBegin;
  PetscCall(SNESGetDM(snes, &dm));
  PetscCheck(dm != ts->dm, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "%s does not iterate with the SNES, which therefore has no function to difference: leave out the Jacobian callback, and it is differenced for you", ((PetscObject)ts)->type_name);
  PetscCall(SplitEvaluateCoarse(dm, u, f, &IMEXPOf(ts)->split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSCreate_IMEXP(TS ts, const Family *family, PetscInt order, PetscBool adaptive)
{
  IMEXP *imexp;

  PetscFunctionBegin;
  PetscCall(PetscNew(&imexp));
  ts->data        = imexp;
  imexp->family   = family;
  imexp->order    = order;
  imexp->maxOrder = order;
  imexp->error    = -1;
  SplitInitialize(&imexp->split, ts, NULL, "use -ts_type " TSHIMEXP);
  PetscCall(PhiSolverCreate(PetscObjectComm((PetscObject)ts), &imexp->phi));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)imexp->phi, (PetscObject)ts, 0));

  /* By default PETSc stops at the first failed solve, where a smaller step is the cure */
  imexp->liftedFailureLimit = (PetscBool)(ts->max_snes_failures == 1);
  if (imexp->liftedFailureLimit) ts->max_snes_failures = CompatUnlimited;
  ts->default_adapt_type = adaptive ? TSADAPTBASIC : TSADAPTNONE;

  ts->ops->setup          = TSSetUp_IMEXP;
  ts->ops->interpolate    = TSInterpolate_IMEXP;
  ts->ops->evaluatewlte   = TSEvaluateWLTE_IMEXP;
  ts->ops->snesfunction   = SNESTSFormFunction_IMEXP;
  ts->ops->snesjacobian   = SNESTSFormJacobian_IMEXP;
  ts->ops->setfromoptions = TSSetFromOptions_IMEXP;
  ts->ops->view           = TSView_IMEXP;
  ts->ops->load           = TSLoad_IMEXP;
  ts->ops->reset          = TSReset_IMEXP;
  ts->ops->destroy        = TSDestroy_IMEXP;
  SensitivitySetOperations(ts);
  PetscCall(IMEXPWatchPC(ts, PETSC_FALSE));
  PetscCall(IMEXPComposeMethods(ts, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
