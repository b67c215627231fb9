/* What TSSolve(), TSAdjointSolve() and the trajectories call. All of PETSc's quirks about them live here. */
#include "ts/sensitivity/sensitivity.h"

static PetscBool RecordsStages(TS ts)
{
  return (PetscBool)(ts->trajectory && ts->trajectory->adjoint_solve_mode);
}

static PetscErrorCode GetSensitivity(TS ts, Sensitivity **sensitivity)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (!imexp->sensitivity) PetscCall(PetscNew(&imexp->sensitivity));
  *sensitivity = imexp->sensitivity;
  PetscCall(PathSetUp(&imexp->sensitivity->path, ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ShowEvents(TS ts, Sensitivity *sensitivity)
{
  if (ts->event && sensitivity->hiddenEvents) ts->event->nevents = sensitivity->hiddenEvents;
  sensitivity->hiddenEvents = 0;
}

PetscErrorCode SensitivityReset(TS ts)
{
  Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  if (!sensitivity) PetscFunctionReturn(PETSC_SUCCESS);
  ShowEvents(ts, sensitivity);
  PetscCall(LinearizedReset(&sensitivity->adjoint));
  PetscCall(LinearizedReset(&sensitivity->tangent));
  PetscCall(QuadratureReset(&sensitivity->cost));
  PetscCall(PathReset(&sensitivity->path));
  PetscCall(VecDestroy(&sensitivity->costBefore));
  PetscCall(VecDestroy(&sensitivity->frontState));
  for (PetscInt k = 0; k < 2; k++) PetscCall(MatDestroy(&sensitivity->sensitivitiesBefore[k]));
  PetscCall(PetscFree(sensitivity->pauses));
  PetscCall(PetscFree(IMEXPOf(ts)->sensitivity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The one after the given step, or NULL */
static const Pause *FindPause(const Sensitivity *sensitivity, PetscInt step)
{
  for (PetscInt i = sensitivity->npauses - 1; i >= 0 && sensitivity->pauses[i].step >= step; i--) {
    if (sensitivity->pauses[i].step == step) return &sensitivity->pauses[i];
  }
  return NULL;
}

static PetscErrorCode MoveFront(TS ts, Sensitivity *sensitivity, PetscInt step, PetscReal t)
{
  const Pause *pause = FindPause(sensitivity, step);

  PetscFunctionBegin;
  sensitivity->frontStep = step;
  sensitivity->frontTime = pause ? pause->end : t;
  if (!RecordsStages(ts) || !ts->trajectory->solution_only) PetscFunctionReturn(PETSC_SUCCESS);
  if (!sensitivity->frontState) PetscCall(VecDuplicate(ts->vec_sol, &sensitivity->frontState));
  PetscCall(VecCopy(ts->vec_sol, sensitivity->frontState));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A trajectory without stages takes each step again, just before the adjoint needs it. That is before an event at its end has been undone,
  so we only note the start, and give the end that we know. The forward event handler, which comes next, must find nothing.
*/
static PetscErrorCode DeferStep(TS ts, Sensitivity *sensitivity)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(ts->vec_sol, sensitivity->path.node[0]));
  PetscCall(VecCopy(sensitivity->frontState, ts->vec_sol));
  sensitivity->deferred = PETSC_TRUE;
  ts->ptime             = sensitivity->frontTime;
  if (!ts->event || sensitivity->hiddenEvents) PetscFunctionReturn(PETSC_SUCCESS);
  sensitivity->hiddenEvents = ts->event->nevents;
  ts->event->nevents        = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that a trajectory takes for the adjoint */
static PetscErrorCode RepeatStep(TS ts, Sensitivity *sensitivity)
{
  PetscFunctionBegin;
  if (ts->trajectory->solution_only && sensitivity->frontState && ts->steps + 1 == sensitivity->frontStep) {
    PetscCall(DeferStep(ts, sensitivity));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  sensitivity->interrupted = PETSC_TRUE;
  PetscCheck(!IMEXPOf(ts)->adaptive && !ts->event, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "The trajectory recomputes several steps from one checkpoint, which PETSc can do only at a fixed step and without events: keep a checkpoint for each step, or "
             "use -ts_trajectory_type basic");
  PetscCall(PathTakeStep(&sensitivity->path, ts));
  sensitivity->interrupted = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only a trajectory in memory takes steps itself, and only once the adjoint is under way. TSSolve() marks the first step of a new run as a restart. */
static PetscErrorCode IsRepeated(TS ts, const Sensitivity *sensitivity, PetscBool *repeated)
{
  PetscFunctionBegin;
  *repeated = (PetscBool)(RecordsStages(ts) && sensitivity->sweeping && ts->steps < sensitivity->frontStep && (ts->steps || !ts->steprestart));
  if (*repeated) PetscCall(PetscObjectTypeCompare((PetscObject)ts->trajectory, TSTRAJECTORYMEMORY, repeated));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A trajectory in memory leaves out the last step of a TSSolve(), which it expects to find in the TS. Without stages it drops the solution before that step too. */
static PetscErrorCode StoreLastStep(TS ts, const Path *path)
{
  TSTrajectory    tj = ts->trajectory;
  const PetscReal t  = ts->ptime;
  PetscBool       inMemory;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)tj, TSTRAJECTORYMEMORY, &inMemory));
  if (!inMemory) PetscFunctionReturn(PETSC_SUCCESS);
  if (tj->solution_only) {
    ts->steps--;
    ts->ptime = path->start;
    PetscUseTypeMethod(tj, set, ts, ts->steps, ts->ptime, path->node[0]);
    ts->steps++;
  }
  ts->ptime      = tj->solution_only ? t : path->end;
  ts->ptime_prev = path->start;
  PetscUseTypeMethod(tj, set, ts, ts->steps, ts->ptime, ts->vec_sol);
  ts->ptime = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a step forward. Each of ours sets the time of the solve to its start, so another value says that a TSSolve() has ended since. */
static PetscErrorCode NotePause(TS ts, Sensitivity *sensitivity)
{
  const Path     *path    = &sensitivity->path;
  const PetscBool follows = (PetscBool)(RecordsStages(ts) && IMEXPOf(ts)->hasStep && ts->steps == sensitivity->lastStep);
  const PetscBool ended   = (PetscBool)(ts->solvetime != path->start);

  PetscFunctionBegin;
  while (sensitivity->npauses && sensitivity->pauses[sensitivity->npauses - 1].step > ts->steps) sensitivity->npauses--;
  if (follows && (ended || ts->ptime != path->end)) {
    PetscCall(PetscRealloc((size_t)(sensitivity->npauses + 1) * sizeof(Pause), &sensitivity->pauses));
    sensitivity->pauses[sensitivity->npauses++] = (Pause){.step = ts->steps, .end = path->end, .returned = ended ? PetscClipInterval(ts->solvetime, path->start, path->end) : path->end};
    if (ended) PetscCall(StoreLastStep(ts, path));
  }
  ts->solvetime = ts->ptime;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSStep_Sensitivity(TS ts)
{
  Sensitivity *sensitivity;
  PetscBool    repeated;

  PetscFunctionBegin;
  const PetscBool integratesCost = (PetscBool)(ts->quadraturets && ts->costintegralfwd);

  if (!RecordsStages(ts) && !ts->forward_solve && !integratesCost) {
    PetscCall(SensitivityReset(ts));
    PetscCall(TSStep_IMEXP(ts));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetSensitivity(ts, &sensitivity));
  PetscCall(IsRepeated(ts, sensitivity, &repeated));
  if (repeated) {
    PetscCall(RepeatStep(ts, sensitivity));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* TSAdjointSolve() sets that number for as long as it runs, but an error leaves it set */
  if (sensitivity->interrupted) ts->adjoint_max_steps = 0;
  ShowEvents(ts, sensitivity);
  PetscCall(NotePause(ts, sensitivity));
  if (!ts->steps || !sensitivity->lastStep || ts->ptime < sensitivity->path.origin) sensitivity->path.origin = ts->ptime;
  sensitivity->sweeping = sensitivity->interrupted = sensitivity->deferred = PETSC_FALSE;
  sensitivity->changedCost = sensitivity->changedSensitivities = PETSC_FALSE;
  sensitivity->adjoint.time                                    = NO_TIME;
  PetscCall(PathTakeStep(&sensitivity->path, ts));
  if (!IMEXPOf(ts)->hasStep) PetscFunctionReturn(PETSC_SUCCESS);
  sensitivity->lastStep = ts->steps + 1;
  PetscCall(MoveFront(ts, sensitivity, ts->steps + 1, ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_Sensitivity(TS ts)
{
  Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  PetscCall(TSRollBack_IMEXP(ts));
  if (!sensitivity) PetscFunctionReturn(PETSC_SUCCESS);
  if (sensitivity->changedCost) PetscCall(VecCopy(sensitivity->costBefore, ts->quadraturets->vec_sol));
  if (!sensitivity->changedSensitivities) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCopy(sensitivity->sensitivitiesBefore[0], ts->mat_sensip, SAME_NONZERO_PATTERN));
  if (sensitivity->sensitivitiesBefore[1]) PetscCall(MatCopy(sensitivity->sensitivitiesBefore[1], ts->quadraturets->mat_sensip, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSGetStages_Sensitivity(TS ts, PetscInt *count, Vec *stages[])
{
  Sensitivity *sensitivity = NULL;

  PetscFunctionBegin;
  if (count) *count = RecordsStages(ts) ? PATH_NODES : 0;
  if (stages && RecordsStages(ts)) PetscCall(GetSensitivity(ts, &sensitivity));
  if (stages) *stages = sensitivity ? sensitivity->path.node : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* They would serve a second-order adjoint */
static PetscErrorCode TSForwardGetStages_Sensitivity(TS ts, PetscInt *count, Mat *stages[])
{
  PetscFunctionBegin;
  if (count) *count = 0;
  if (stages) *stages = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseUnsupported(TS ts)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)ts);
  const char *type = ((PetscObject)ts)->type_name;

  PetscFunctionBegin;
  PetscCheck(!ts->vecs_sensi2, comm, PETSC_ERR_SUP, "Second-order adjoints (TSSetCostHessianProducts()) are not supported by %s: use a quasi-Newton method, or -ts_type cn or rk", type);
  PetscCheck(!ts->vec_costintegral && !ts->vecs_integral_sensip, comm, PETSC_ERR_SUP,
             "TSSetCostIntegrand() and TSForwardSetIntegralGradients() are not supported by %s: use TSCreateQuadratureTS(), which has replaced them", type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If TSSolve() will interpolate its result, all else ends at that time too */
static PetscReal ReportedEnd(TS ts, const Path *path)
{
  const PetscBool beyond = (PetscBool)(path->start < ts->max_time && ts->max_time < path->end);

  return beyond && ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE ? ts->max_time : path->end;
}

static PetscErrorCode CostIntegrand(void *ctx, PetscReal s, PetscInt disturbances, Vec r)
{
  TS              ts          = (TS)ctx;
  Sensitivity    *sensitivity = IMEXPOf(ts)->sensitivity;
  const PetscReal t           = sensitivity->costSign * s;
  Vec             u;

  PetscFunctionBegin;
  PetscCall(PathGetState(&sensitivity->path, ts, t, disturbances, &u));
  PetscCall(TSComputeRHSFunction(ts->quadraturets, t, u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IntegrateCost(TS ts, PetscReal from, PetscReal to, PetscBool anew)
{
  Sensitivity    *sensitivity = IMEXPOf(ts)->sensitivity;
  Quadrature     *cost        = &sensitivity->cost;
  Vec             integral    = ts->quadraturets->vec_sol;
  const PetscReal sign        = ts->costintegralfwd ? 1 : -1;
  PetscReal       rtol, end = sign * to;

  PetscFunctionBegin;
  if (anew || !cost->value) {
    PetscCall(QuadratureReset(cost));
    PetscCall(VecDestroy(&sensitivity->costBefore));
    *cost = (Quadrature){.comm = PetscObjectComm((PetscObject)ts), .integrand = CostIntegrand, .ctx = ts};
    PetscCall(QuadratureSetUp(cost, integral));
    PetscCall(VecDuplicate(integral, &sensitivity->costBefore));
  }
  PetscCall(VecCopy(integral, sensitivity->costBefore));
  sensitivity->changedCost = PETSC_TRUE;
  sensitivity->costSign    = sign;
  /* The application may change the state or the integrand between any two steps, so no value is used twice */
  PetscCall(QuadratureRestart(cost, PETSC_FALSE));
  PetscCall(PathGetAccuracy(&sensitivity->path, ts, &rtol));
  PetscCall(QuadratureAdd(cost, sign * from, &end, rtol, PETSC_FALSE, integral));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSSolve() calls these two even after a step that failed */
static PetscErrorCode TSForwardCostIntegral_Sensitivity(TS ts)
{
  const Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  if (!IMEXPOf(ts)->hasStep) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(sensitivity && ts->quadraturets && ts->costintegralfwd, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER, "Call TSCreateQuadratureTS(), for the forward run, before the step");
  PetscCall(PathRequireResolved(&sensitivity->path, ts));
  PetscCall(IntegrateCost(ts, sensitivity->path.start, ReportedEnd(ts, &sensitivity->path), (PetscBool)!ts->steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSForwardStep_Sensitivity(TS ts)
{
  const Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  if (!IMEXPOf(ts)->hasStep) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(sensitivity && ts->mat_sensip, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER, "Call TSForwardSetSensitivities() before the step");
  PetscCall(RefuseUnsupported(ts));
  PetscCall(PathRequireResolved(&sensitivity->path, ts));
  PetscCall(TangentAdvance(ts, sensitivity->path.start, ReportedEnd(ts, &sensitivity->path)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A trajectory in memory may hand out a wrong step, or none, without a word. The basic one leaves the time to its caller. */
static PetscErrorCode ReceivePath(TS ts, Sensitivity *sensitivity)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)ts);
  Path     *path = &sensitivity->path;
  PetscBool loaded;

  PetscFunctionBegin;
  PetscCheck(RecordsStages(ts), comm, PETSC_ERR_ARG_WRONGSTATE, "The trajectory holds no stages for the adjoint: call TSSetSaveTrajectory() before TSSolve(), and leave -ts_trajectory_adjointmode on");
  if (ts->ptime == path->start && FindPause(sensitivity, ts->steps + 1) && sensitivity->sweeping) ts->ptime = sensitivity->frontTime;
  path->end   = ts->ptime;
  path->start = ts->ptime + ts->time_step;
  PetscCall(ObjectStampUpdate(&sensitivity->reversed, (PetscObject)path->node[0], &loaded));
  const PetscBool joins = (PetscBool)(ts->steps + 1 != sensitivity->frontStep || TimesAgree(path->end, sensitivity->frontTime, PathTimeSize(path)));

  PetscCheck(loaded && joins && ts->time_step <= 0, comm, PETSC_ERR_ARG_WRONGSTATE,
             "The trajectory has not delivered step %" PetscInt_FMT ". Before TSAdjointStep(), set the converged reason to TS_CONVERGED_ITERATING and call TSTrajectoryGet(). "
             "A stride must divide a fixed number of steps, in one call of TSSolve(); -ts_trajectory_type basic has no such limit",
             ts->steps + 1);
  if (sensitivity->deferred) PetscCall(PathRecompute(path, ts));
  sensitivity->deferred = PETSC_FALSE;
  PetscCall(PathRequireResolved(path, ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc has counted the step down already */
static PetscErrorCode TSAdjointStep_Sensitivity(TS ts)
{
  Sensitivity    *sensitivity = IMEXPOf(ts)->sensitivity;
  const PetscReal step        = ts->time_step;

  PetscFunctionBegin;
  PetscCheck(sensitivity && sensitivity->lastStep, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER,
             "The adjoint needs a forward solve by this TS with its present type: call TSSetSaveTrajectory() and TSSolve(), and no TSReset() after them");
  const Path     *path   = &sensitivity->path;
  const Pause    *pause  = FindPause(sensitivity, ts->steps + 1);
  const PetscBool isLast = (PetscBool)(ts->steps + 1 == sensitivity->lastStep);

  ShowEvents(ts, sensitivity);
  sensitivity->interrupted = PETSC_TRUE;
  PetscCall(RefuseUnsupported(ts));
  PetscCall(ReceivePath(ts, sensitivity));
  if (isLast) sensitivity->adjoint.time = NO_TIME;
  sensitivity->reversedFrom = pause ? PetscMin(pause->returned, path->end) : isLast ? ReportedEnd(ts, path) : path->end;
  sensitivity->sweeping     = PETSC_TRUE;
  PetscCall(AdjointAdvance(ts, sensitivity->reversedFrom, path->start, (PetscBool)(pause || !ts->adjoint_steps)));
  /* A trajectory in memory restores no solution, and the next event or monitor needs one */
  PetscCall(VecCopy(path->node[0], ts->vec_sol));
  ts->ptime            = path->start;
  ts->time_step        = step;
  ts->steprestart      = PETSC_FALSE;
  IMEXPOf(ts)->hasStep = PETSC_FALSE;
  PetscCall(MoveFront(ts, sensitivity, ts->steps, path->start));
  PetscCall(ObjectStampUpdate(&sensitivity->reversed, (PetscObject)path->node[0], NULL));
  sensitivity->interrupted = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdjointCostIntegral_Sensitivity(TS ts)
{
  Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  PetscCheck(sensitivity && ts->quadraturets && !ts->costintegralfwd, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER, "Call TSCreateQuadratureTS(), for the adjoint run, and TSAdjointStep() first");
  sensitivity->interrupted = PETSC_TRUE;
  PetscCall(IntegrateCost(ts, sensitivity->reversedFrom, sensitivity->path.start, (PetscBool)(ts->steps + 1 == sensitivity->lastStep)));
  sensitivity->interrupted = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityView(TS ts, PetscViewer viewer)
{
  const Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;

  PetscFunctionBegin;
  for (PetscInt k = 0; sensitivity && k < 2; k++) {
    const Linearized *lin = k ? &sensitivity->adjoint : &sensitivity->tangent;

    if (!lin->steps) continue;
    PetscCall(PetscViewerASCIIPrintf(viewer, "%s: %" PetscInt_FMT " steps in all, for %" PetscInt_FMT " columns\n", lin->direction->name, lin->steps, lin->ncolumns));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(PartView(&lin->split.lhs, viewer));
    PetscCall(PartView(&lin->split.rhs, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void SensitivitySetOperations(TS ts)
{
  /* TSTHETA leaves it set, and the trajectories would then skip the last stage */
  ts->stifflyaccurate = PETSC_FALSE;

  ts->ops->step             = TSStep_Sensitivity;
  ts->ops->rollback         = TSRollBack_Sensitivity;
  ts->ops->getstages        = TSGetStages_Sensitivity;
  ts->ops->adjointsetup     = RefuseUnsupported;
  ts->ops->adjointstep      = TSAdjointStep_Sensitivity;
  ts->ops->adjointintegral  = TSAdjointCostIntegral_Sensitivity;
  ts->ops->forwardsetup     = RefuseUnsupported;
  ts->ops->forwardstep      = TSForwardStep_Sensitivity;
  ts->ops->forwardintegral  = TSForwardCostIntegral_Sensitivity;
  ts->ops->forwardgetstages = TSForwardGetStages_Sensitivity;
}
