/* The setters and options. Like PETSc's, a setter does nothing to a TS of another type. */
#include "ts/imexpimpl.h"

static PetscErrorCode SetLinearOperator(TS ts, Mat L)
{
  Split *split = &IMEXPOf(ts)->split;

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)L));
  PetscCall(MatDestroy(&split->givenL));
  split->givenL = L;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetLinearity(TS ts, TSIMEXPLinearity linearity)
{
  Split *split = &IMEXPOf(ts)->split;

  PetscFunctionBegin;
  split->linearity = linearity;
  PetscCall(SplitDistrust(split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUseSplit(TS ts, PetscBool use)
{
  Split *split = &IMEXPOf(ts)->split;

  PetscFunctionBegin;
  if (use != split->useSplit) split->ready = PETSC_FALSE;
  split->useSplit = use;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetMaxOrder(TS ts, PetscInt order)
{
  PetscFunctionBegin;
  if (IMEXPOf(ts)->family == &Family_Adams) IMEXPOf(ts)->maxOrder = order;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The prefix of the TS may have changed since the solver was created */
static PetscErrorCode GetPhiSolver(TS ts, PhiSolver *phi)
{
  PetscFunctionBegin;
  *phi = IMEXPOf(ts)->phi;
  PetscCall(PetscObjectSetOptions((PetscObject)*phi, ((PetscObject)ts)->options));
  PetscCall(PhiSolverSetOptionsPrefix(*phi, ((PetscObject)ts)->prefix));
  PetscCall(PetscObjectAppendOptionsPrefix((PetscObject)*phi, "ts_"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetSolveCounts(TS ts, PetscInt *solves, PetscInt *setups)
{
  PetscFunctionBegin;
  if (solves) *solves = IMEXPOf(ts)->solver.solves + IMEXPOf(ts)->resolvent.solves;
  if (setups) *setups = IMEXPOf(ts)->solver.setups;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IMEXPComposeMethods(TS ts, PetscBool add)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPSetLinearOperator_C", (add ? SetLinearOperator : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPSetLinearity_C", (add ? SetLinearity : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPSetUseSplit_C", (add ? SetUseSplit : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPSetMaxOrder_C", (add ? SetMaxOrder : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPGetPhiSolver_C", (add ? GetPhiSolver : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSIMEXPGetSolveCounts_C", (add ? GetSolveCounts : NULL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSSetFromOptions_IMEXP(TS ts, CompatOptionItems PetscOptionsObject)
{
  IMEXP           *imexp     = IMEXPOf(ts);
  PetscObject      object    = (PetscObject)ts;
  TSIMEXPLinearity linearity = imexp->split.linearity;
  PetscBool        useSplit  = imexp->split.useSplit, set;
  PetscInt         order     = imexp->maxOrder, failures;
  PhiSolver        phi;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Implicit-exponential options");
  PetscCall(PetscOptionsEnum("-ts_imexp_linearity", "Whether L changes", "TSIMEXPSetLinearity", TSIMEXPLinearities, (PetscEnum)linearity, (PetscEnum *)&linearity, &set));
  if (set) PetscCall(TSIMEXPSetLinearity(ts, linearity));
  PetscCall(PetscOptionsBool("-ts_imexp_use_split", "Take L from the IFunction alone, and not from the whole Jacobian", "TSIMEXPSetUseSplit", useSplit, &useSplit, NULL));
  PetscCall(TSIMEXPSetUseSplit(ts, useSplit));
  if (imexp->family == &Family_Adams) {
    PetscCall(PetscOptionsInt("-ts_imexp_max_order", "Highest order, from 2 to 8", "TSIMEXPSetMaxOrder", order, &order, NULL));
    PetscCall(TSIMEXPSetMaxOrder(ts, order));
  }
  PetscOptionsHeadEnd();
  PetscCall(GetPhiSolver(ts, &phi));
  PetscCall(PhiSolverSetFromOptions(phi));
  PetscCall(IMEXPWatchPC(ts, PETSC_TRUE));
  PetscCall(PetscOptionsGetInt(object->options, object->prefix, "-ts_max_snes_failures", &failures, &set));
  if (set && failures == 1) {
    ts->max_snes_failures     = 1;
    imexp->liftedFailureLimit = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPSetLinearOperator - Names L, the stiff linear part that the preconditioner is built for

  Collective

  Input Parameters:
+ ts - the `TS`, whose type is set
- L  - the matrix, as it stands in M u' = L u + N(t,u), or `NULL` to take L from the callbacks again

  Level: intermediate

  Notes:
  The callbacks still define the whole equation, L u included, and N is what L leaves of it. So L only has to be close.

  `TSReset()` drops the matrix.

.seealso: `TSHIMEXP`, `TSIMEXPSetLinearity()`, `TSIMEXPSetUseSplit()`
@*/
PetscErrorCode TSIMEXPSetLinearOperator(TS ts, Mat L)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  if (L) {
    PetscValidHeaderSpecific(L, MAT_CLASSID, 2);
    PetscCheckSameComm(ts, 1, L, 2);
  }
  PetscTryMethod(ts, "TSIMEXPSetLinearOperator_C", (TS, Mat), (ts, L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPSetLinearity - Declares whether L changes, which is otherwise found out by probing

  Logically Collective

  Input Parameters:
+ ts        - the `TS`, whose type is set
- linearity - what is known of L

  Options Database Key:
. -ts_imexp_linearity <detect,constant,variable> - what is known of L

  Level: intermediate

  Note:
  A wrong `TSIMEXP_LINEARITY_CONSTANT` costs stability and step size, but does not change the equation that is solved.

.seealso: `TSHIMEXP`, `TSIMEXPLinearity`, `TSIMEXPSetLinearOperator()`
@*/
PetscErrorCode TSIMEXPSetLinearity(TS ts, TSIMEXPLinearity linearity)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(ts, linearity, 2);
  PetscCheck((unsigned)linearity <= TSIMEXP_LINEARITY_VARIABLE, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE, "%d is not a TSIMEXPLinearity", (int)linearity);
  PetscTryMethod(ts, "TSIMEXPSetLinearity_C", (TS, TSIMEXPLinearity), (ts, linearity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPSetUseSplit - Chooses what L is in a problem that has both an IFunction and an RHSFunction

  Logically Collective

  Input Parameters:
+ ts  - the `TS`, whose type is set
- use - `PETSC_TRUE`, the default, for the Jacobian of the IFunction; `PETSC_FALSE` for the whole Jacobian

  Options Database Key:
. -ts_imexp_use_split <true> - the choice

  Level: intermediate

  Note:
  The whole Jacobian pays if the RHSFunction is far stiffer than the step, and the preconditioner copes with it.

.seealso: `TSHIMEXP`, `TSIMEXPSetLinearOperator()`
@*/
PetscErrorCode TSIMEXPSetUseSplit(TS ts, PetscBool use)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveBool(ts, use, 2);
  PetscTryMethod(ts, "TSIMEXPSetUseSplit_C", (TS, PetscBool), (ts, use));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPSetMaxOrder - Limits the order of `TSHIMEXP`

  Logically Collective

  Input Parameters:
+ ts    - the `TS`, whose type is set
- order - from 2 to 8

  Options Database Key:
. -ts_imexp_max_order <7> - the order

  Level: intermediate

  Note:
  Each order costs two vectors. Orders up to 4 are A-stable.

.seealso: `TSHIMEXP`
@*/
PetscErrorCode TSIMEXPSetMaxOrder(TS ts, PetscInt order)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscValidLogicalCollectiveInt(ts, order, 2);
  PetscCheck(order >= 2 && order <= ADAMS_MAX_ORDER, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE, "The highest order is %" PetscInt_FMT ", but must be from 2 to %d", order,
             ADAMS_MAX_ORDER);
  PetscTryMethod(ts, "TSIMEXPSetMaxOrder_C", (TS, PetscInt), (ts, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPGetPhiSolver - Gets the solver for the phi-functions, whose options start with `-ts_phi_`

  Not Collective

  Input Parameter:
. ts - a `TS` of one of our types

  Output Parameter:
. phi - the solver, which the `TS` owns

  Level: intermediate

  Note:
  The `TS` chooses the solver's tolerances for each solve, until you set either of them.

.seealso: `TSHIMEXP`, `PhiSolver`, `PhiSolverGetCount()`
@*/
PetscErrorCode TSIMEXPGetPhiSolver(TS ts, PhiSolver *phi)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscAssertPointer(phi, 2);
  PetscUseMethod(ts, "TSIMEXPGetPhiSolver_C", (TS, PhiSolver *), (ts, phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSIMEXPGetSolveCounts - Gets how much work went into the systems with M - gamma L

  Not Collective

  Input Parameter:
. ts - a `TS` of one of our types

  Output Parameters:
+ solves - the linear solves of the steps, or `NULL`
- setups - how often the preconditioner was built, or `NULL`

  Level: intermediate

.seealso: `TSGetKSPIterations()`, `TSIMEXPGetPhiSolver()`
@*/
PetscErrorCode TSIMEXPGetSolveCounts(TS ts, PetscInt *solves, PetscInt *setups)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscUseMethod(ts, "TSIMEXPGetSolveCounts_C", (TS, PetscInt *, PetscInt *), (ts, solves, setups));
  PetscFunctionReturn(PETSC_SUCCESS);
}
