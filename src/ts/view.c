/* TSView() and TSLoad() */
#include "ts/imexpimpl.h"
#include <petsc/private/linesearchimpl.h>
#include <petsc/private/snesimpl.h>

/* What a binary viewer stores for us, as PetscInts. A later format may only add to this, under a higher version. */
#define BINARY_VERSION 1
enum {
  STORED_VERSION,
  STORED_MAX_ORDER,
  STORED_LINEARITY,
  STORED_USE_SPLIT,
  NSTORED
};

/* These only steer Newton's method to the same answer */
static PetscErrorCode ViewIdleCallbacks(TS ts, PetscViewer viewer)
{
  SNES           snes                                     = ts->snes;
  SNESLineSearch search                                   = snes ? snes->linesearch : NULL;
  PetscErrorCode (*jacobian)(SNES, Vec, Mat, Mat, void *) = NULL;

  PetscFunctionBegin;
  if (!snes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetJacobian(snes, NULL, NULL, &jacobian, NULL));
  const PetscBool differences = (PetscBool)(jacobian == SNESComputeJacobianDefault || jacobian == SNESComputeJacobianDefaultColor || jacobian == MatMFFDComputeJacobian);
  const PetscBool ownTest     = (PetscBool)(snes->ops->converged && snes->ops->converged != SNESConvergedDefault && snes->ops->converged != SNESConvergedSkip);
  const struct {
    const char *setter;
    int         isSet;
  } callbacks[] = {{"SNESLineSearchSetPreCheck", search && search->ops->precheck},
                   {"SNESLineSearchSetPostCheck", search && search->ops->postcheck},
                   {"SNESSetJacobian", jacobian && jacobian != SNESTSFormJacobian && !differences},
                   {"SNESSetConvergenceTest", ownTest},
                   {"SNESSetLagPreconditioner", snes->lagpreconditioner > 1},
                   {"SNESKSPSetUseEW", snes->ksp_ewconv || IMEXPOf(ts)->solver.userEW},
                   {"SNESSetNPC", snes->npc != NULL},
                   {"SNESMonitorSet", snes->numbermonitors > 0}};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(callbacks); i++) {
    if (callbacks[i].isSet) PetscCall(PetscViewerASCIIPrintf(viewer, "%s() has no effect, since the SNES does not iterate\n", callbacks[i].setter));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewASCII(TS ts, PetscViewer viewer)
{
  IMEXP *imexp = IMEXPOf(ts);
  KSP    ksp;

  PetscFunctionBegin;
  PetscCall(imexp->family->view(ts, viewer));
  PetscCall(SplitView(&imexp->split, viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "linear systems solved: %" PetscInt_FMT ", in %" PetscInt_FMT " iterations\n", imexp->solver.solves + imexp->resolvent.solves, ts->ksp_its));
  PetscCall(PetscViewerASCIIPrintf(viewer, "preconditioners built: %" PetscInt_FMT "\n", imexp->solver.setups));
  PetscCall(ResolventView(&imexp->resolvent, viewer));
  if (imexp->failure) PetscCall(PetscViewerASCIIPrintf(viewer, "failed attempts: %" PetscInt_FMT "; in the last, %s\n", ts->num_snes_failures, imexp->failure));
  PetscCall(SensitivityView(ts, viewer));
  PetscCall(ViewIdleCallbacks(ts, viewer));
  PetscCall(PhiSolverView(imexp->phi, viewer));
  if (!imexp->solver.setups) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPView(ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSView_IMEXP(TS ts, PetscViewer viewer)
{
  const IMEXP   *imexp           = IMEXPOf(ts);
  const PetscInt stored[NSTORED] = {BINARY_VERSION, imexp->maxOrder, imexp->split.linearity, imexp->split.useSplit};
  PetscBool      ascii, binary;
  TSAdapt        adapt;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERBINARY, &binary));
  /* TSView() goes on to the TSAdapt, which TSLoad_IMEXP() expects, and which does not exist before the set-up */
  PetscCall(TSGetAdapt(ts, &adapt));
  if (binary && !((PetscObject)adapt)->type_name) PetscCall(TSAdaptSetType(adapt, ts->default_adapt_type));
  if (ascii) PetscCall(ViewASCII(ts, viewer));
  if (binary) PetscCall(PetscViewerBinaryWrite(viewer, stored, NSTORED, PETSC_INT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSLoad_IMEXP(TS ts, PetscViewer viewer)
{
  PetscInt stored[NSTORED];
  TSAdapt  adapt;

  PetscFunctionBegin;
  PetscCall(PetscViewerBinaryRead(viewer, stored, NSTORED, NULL, PETSC_INT));
  PetscCheck(stored[STORED_VERSION] == BINARY_VERSION, PetscObjectComm((PetscObject)ts), PETSC_ERR_FILE_UNEXPECTED,
             "The TS was stored in format %" PetscInt_FMT ", but this tsimexp reads format %d: use the release that wrote it, or a later one", stored[STORED_VERSION], BINARY_VERSION);
  if (IMEXPOf(ts)->family == &Family_Adams) PetscCall(TSIMEXPSetMaxOrder(ts, stored[STORED_MAX_ORDER]));
  PetscCall(TSIMEXPSetLinearity(ts, (TSIMEXPLinearity)stored[STORED_LINEARITY]));
  PetscCall(TSIMEXPSetUseSplit(ts, stored[STORED_USE_SPLIT] ? PETSC_TRUE : PETSC_FALSE));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptLoad(adapt, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
