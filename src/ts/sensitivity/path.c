/* The solution within one step, as a polynomial through Chebyshev's points */
#include "ts/sensitivity/sensitivity.h"
#include "ts/himexp/adams.h"

/* PETSc's default -ts_rtol, for a program that has set only an absolute tolerance far above its solution */
#define LOOSEST_DERIVED_RTOL 1e-4
/* J and f_p may change while u rests, and are seen only where steps end. So no step is longer than this share of the run. */
#define LONGEST_SHARE (1.0 / 64)

static const PetscReal nodes[PATH_NODES] = {0, 0.14644660940672624, 0.5, 0.85355339059327376, 1};

static PetscReal NodeTime(const Path *path, PetscInt i)
{
  return i == PATH_NODES - 1 ? path->end : path->start + nodes[i] * (path->end - path->start);
}

PetscErrorCode PathSetUp(Path *path, Vec model)
{
  PetscFunctionBegin;
  if (path->u) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < PATH_NODES; i++) PetscCall(VecDuplicate(model, &path->node[i]));
  PetscCall(VecDuplicate(model, &path->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PathReset(Path *path)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < PATH_NODES; i++) PetscCall(VecDestroy(&path->node[i]));
  PetscCall(VecDestroy(&path->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The highest Chebyshev coefficient, in tolerances, which bounds what the polynomial misses */
static PetscErrorCode Roughness(const Path *path, TS ts, PetscReal *roughness)
{
  const PetscScalar c[PATH_NODES] = {0.125, -0.25, 0.25, -0.25, 0.125};

  PetscFunctionBegin;
  PetscCall(IMEXPUpdateWeights(ts, path->node[0], path->node[PATH_NODES - 1]));
  PetscCall(IMEXPNormOfType(ts, ts->adapt->wnormtype, PATH_NODES, c, path->node, roughness));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error of himexp is that of a polynomial, so its steps resolve the solution by themselves */
static PetscErrorCode Sample(Path *path, TS ts, PetscBool *resolved)
{
  const IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  path->start = imexp->startTime;
  path->end   = imexp->endTime;
  *resolved   = (PetscBool)(imexp->family == &Family_Adams && path->end > path->start);
  for (PetscInt i = 0; i < PATH_NODES; i++) {
    const PetscBool inner = (PetscBool)(i > 0 && i < PATH_NODES - 1);

    if (inner && *resolved) PetscCall(imexp->family->interpolate(ts, NodeTime(path, i), path->node[i], resolved));
    if (!inner || !*resolved) PetscCall(TSInterpolate_IMEXP(ts, NodeTime(path, i), path->node[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* They are fixed, or those of an earlier run */
static PetscErrorCode StepsAreGiven(TS ts, PetscBool *given)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->adapt, given, TSADAPTNONE, TSADAPTHISTORY, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An exponential step may be exact over many turns of the solution. An adaptive one is held to what the polynomial can follow. */
PetscErrorCode PathTakeStep(Path *path, TS ts)
{
  const IMEXP *imexp = IMEXPOf(ts);
  PetscBool    resolved, given;
  PetscReal    roughness;

  PetscFunctionBegin;
  PetscCall(StepsAreGiven(ts, &given));
  if (!given && ts->max_time > ts->ptime) ts->time_step = EqualPart(ts->time_step, PetscMax(LONGEST_SHARE * (ts->max_time - path->origin), ts->adapt->dt_min));
  while (PETSC_TRUE) {
    PetscCall(TSStep_IMEXP(ts));
    if (!imexp->hasStep) break;
    PetscCall(Sample(path, ts, &resolved));
    const PetscReal h          = path->end - path->start;
    const PetscBool isShortest = (PetscBool)(h <= ts->adapt->dt_min || TimesAgree(path->start, NodeTime(path, 1), PathTimeSize(path)));

    if (resolved || given || isShortest) break;
    PetscCall(Roughness(path, ts, &roughness));
    if (roughness == 0) break;
    const PetscReal longest = h * PetscMax(ts->adapt->clip[0], ts->adapt->safety * PetscPowReal(roughness, (PetscReal)-1 / (PATH_NODES - 1)));

    if (roughness <= 1) {
      /* Equal parts, since the next step may have been chosen to end at a given time */
      ts->time_step = EqualPart(ts->time_step, longest);
      break;
    }
    PetscCall(TSRollBack_IMEXP(ts));
    ts->ptime     = path->start;
    ts->time_step = PetscMin(longest, h / 2);
    ts->reject++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StepThroughNodes(Path *path, TS ts)
{
  const IMEXP *imexp = IMEXPOf(ts);
  PetscInt     next  = 1;

  PetscFunctionBegin;
  PetscCall(VecCopy(path->node[0], ts->vec_sol));
  ts->ptime       = path->start;
  ts->time_step   = path->end - path->start;
  ts->steprestart = PETSC_TRUE;
  while (!TimesAgree(ts->ptime, path->end, PathTimeSize(path))) {
    const PetscReal left = path->end - ts->ptime;

    ts->time_step = imexp->adaptive ? EqualPart(left, ts->time_step) : left;
    PetscCall(TSStep_IMEXP(ts));
    PetscCheck(imexp->hasStep, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED, "The step from t = %g failed when it was taken again: use -ts_trajectory_solution_only 0",
               (double)path->start);
    ts->steprestart = PETSC_FALSE;
    for (; next < PATH_NODES && NodeTime(path, next) < ts->ptime; next++) PetscCall(TSInterpolate_IMEXP(ts, NodeTime(path, next), path->node[next]));
  }
  for (; next < PATH_NODES; next++) PetscCall(VecCopy(ts->vec_sol, path->node[next]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the first node alone. A multistep formula has lost its history, and needs several steps where it took one. */
PetscErrorCode PathRecompute(Path *path, TS ts)
{
  const TSExactFinalTimeOption finalTime = ts->exact_final_time;
  TSEvent                      event     = ts->event;

  PetscFunctionBegin;
  ts->exact_final_time       = TS_EXACTFINALTIME_STEPOVER;
  ts->event                  = NULL;
  IMEXPOf(ts)->hasStep       = PETSC_FALSE;
  const PetscErrorCode error = StepThroughNodes(path, ts);

  ts->exact_final_time = finalTime;
  ts->event            = event;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Nothing has held a given step to the polynomial */
PetscErrorCode PathRequireResolved(const Path *path, TS ts)
{
  PetscReal roughness;
  PetscBool given;

  PetscFunctionBegin;
  PetscCall(StepsAreGiven(ts, &given));
  if (!given) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Roughness(path, ts, &roughness));
  PetscCheck(roughness <= 1, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "The fixed step from t = %g does not resolve the solution, by %g tolerances, so gradients and cost integrals would be wrong: use -ts_adapt_type basic, a shorter step, or a looser "
             "-ts_rtol",
             (double)path->start, (double)roughness);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u(t), or u'(t) */
PetscErrorCode PathEvaluate(const Path *path, PetscReal t, PetscBool derivative, Vec u)
{
  const PetscReal h = path->end - path->start, s = h > 0 ? (t - path->start) / h : 0;
  PetscReal       value[PATH_NODES], slope[PATH_NODES];

  PetscFunctionBegin;
  if (!derivative && (s == 0 || s == 1)) {
    PetscCall(VecCopy(path->node[s == 0 ? 0 : PATH_NODES - 1], u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  LagrangeBasis(PATH_NODES, nodes, s, value, slope);
  for (PetscInt i = 0; i < PATH_NODES; i++) slope[i] = h > 0 ? slope[i] / h : 0;
  /* About the first node, so that an unknown that rests at a kink is not thrown from side to side by rounding */
  value[0] = 1;
  slope[0] = 0;
  PetscCall(FusedTransformAbout(PATH_NODES, path->node, 0, 1, &u, derivative ? slope : value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises each entry irregularly, so many times by a share of its tolerance, but by more than rounding. `scale` holds the tolerances, or with `inverse` the weights. */
PetscErrorCode Disturb(Vec x, PetscInt times, PetscReal share, Vec scale, PetscBool inverse)
{
  const PetscScalar *s, *p;
  PetscScalar       *a;
  PetscInt           n;
  Vec                probe;

  PetscFunctionBegin;
  if (!times) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(x, &probe));
  PetscCall(VecSetProbe(probe, 1));
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(scale, &s));
  PetscCall(VecGetArrayRead(probe, &p));
  PetscCall(VecGetArray(x, &a));
  for (PetscInt i = 0; i < n; i++) a[i] += (PetscReal)times * p[i] * (share * (inverse ? 1 / s[i] : s[i]) + FUNCTION_ROUNDING * PetscAbsScalar(a[i]));
  PetscCall(VecRestoreArray(x, &a));
  PetscCall(VecRestoreArrayRead(probe, &p));
  PetscCall(VecRestoreArrayRead(scale, &s));
  PetscCall(VecDestroy(&probe));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state for a call of the application, which is told of that time. The vector serves until the next call. */
PetscErrorCode PathGetState(Path *path, TS ts, PetscReal t, PetscInt disturbances, Vec *u)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  *u = path->u;
  PetscCall(PathEvaluate(path, t, PETSC_FALSE, *u));
  PetscCall(Disturb(*u, disturbances, DISTURBANCE, imexp->weights.weight, PETSC_TRUE));
  imexp->split.site.announcedTime = NO_TIME;
  PetscCall(SiteVisit(&imexp->split.site, t, *u));
  imexp->split.site.announcedTime = NO_TIME;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the weights to the path, and returns the relative accuracy that the tolerances ask for. An absolute one has the units of u, and says nothing about a gradient. */
PetscErrorCode PathGetAccuracy(const Path *path, TS ts, PetscReal *rtol)
{
  PetscReal tolerances;

  PetscFunctionBegin;
  PetscCall(IMEXPUpdateWeights(ts, path->node[0], path->node[PATH_NODES - 1]));
  *rtol = ts->rtol;
  if (ts->vrtol) PetscCall(VecMin(ts->vrtol, NULL, rtol));
  if (!(*rtol > 0)) {
    PetscCall(IMEXPNormOfType(ts, NORM_INFINITY, 1, (PetscScalar[]){1}, path->node, &tolerances));
    *rtol = 1 / PetscMax(tolerances, 1 / (PetscReal)LOOSEST_DERIVED_RTOL);
  }
  *rtol = PetscMax(*rtol, FUNCTION_ROUNDING);
  PetscFunctionReturn(PETSC_SUCCESS);
}
