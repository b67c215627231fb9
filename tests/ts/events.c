/* An event may change the state, or only N, L or M; the steps after it are as accurate as those before */
// RUN: 1
// RUN: 2 -type himexp2j
// RUN: 2 -type himexp
#include "common/testing.h"

#define EVENT_TIME 0.2345
enum {
  STATE,
  REACTION,
  DIFFUSION,
  MASS,
  BOUNDARY,
  NCHANGES
};

static PetscInt  change, nevents;
static PetscReal eventTime;

/* Nonlinear in t, so that finding it takes several rollbacks */
static PetscErrorCode Indicator(TS ts, PetscReal t, Vec u, CompatIndicator value[], void *ctx)
{
  value[0] = t * t - EVENT_TIME * EVENT_TIME;
  return PETSC_SUCCESS;
}

static PetscErrorCode Change(Model *model, Vec u)
{
  PetscFunctionBeginUser;
  if (change == STATE) PetscCall(VecScale(u, 3));
  if (change == REACTION) model->reaction = 10;
  if (change == DIFFUSION) model->diffusion = 1;
  if (change == MASS) model->scale = 0.1;
  if (change == BOUNDARY) model->boundary = DIRICHLET;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PostEvent(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  nevents++;
  eventTime = t;
  return Change((Model *)ctx, u);
}

static PetscErrorCode Run(Scheme scheme, PetscReal h, PetscReal tolerance, PetscReal *error)
{
  const Model before    = MODEL(.unforced = PETSC_TRUE);
  Model       model     = before;
  PetscInt    direction = 1;
  PetscBool   terminate = PETSC_FALSE;
  PetscScalar u[MAX_NODES];
  Vec         reference;

  PetscFunctionBeginUser;
  nevents = 0;
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(VecDuplicate(model.u, &reference));
  PetscCall(VecCopy(model.u, reference));
  PetscCall(TSSetTimeStep(model.ts, h));
  PetscCall(TSSetEventHandler(model.ts, 1, &direction, &terminate, Indicator, PostEvent, &model));
  PetscCall(TSSetEventTolerances(model.ts, 1e-10, NULL));
  PetscCall(ModelSolve(&model, h, tolerance, 0.3));
  Expect(nevents == 1 && PetscAbsReal(eventTime - EVENT_TIME) < 1e-8, "%d events, the last at %g", (int)nevents, (double)eventTime);
  PetscCall(ModelReference(before, 0, eventTime, reference));
  PetscCall(VecToArray(reference, u));
  if (change == BOUNDARY) u[0] = u[model.n - 1] = 0;
  PetscCall(VecFromArray(reference, u));
  PetscCall(Change(&model, reference));
  PetscCall(ModelReference(model, eventTime, 0.3, reference));
  *error = Distance(model.u, reference);
  PetscCall(VecDestroy(&reference));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWithEvent(Model *model, Scheme scheme)
{
  PetscInt  direction = 1;
  PetscBool terminate = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(ModelCreate(model, scheme.type));
  PetscCall(TSSetTimeStep(model->ts, 0.02));
  PetscCall(TSSetEventHandler(model->ts, 1, &direction, &terminate, Indicator, PostEvent, model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution at a time of the span soon after the event has seen that event, as that of a run which ends there */
static PetscErrorCode CheckSpan(Scheme scheme, PetscReal gap)
{
  Model     model = MODEL(.unforced = PETSC_TRUE), ending = model;
  PetscReal times[] = {0, EVENT_TIME + gap, 0.3};
  PetscInt  count;
  Vec      *solutions;

  PetscFunctionBeginUser;
  Describe("%s, a time of the span %g after the event", scheme.type, (double)gap);
  change = STATE;
  PetscCall(CreateWithEvent(&ending, scheme));
  PetscCall(ModelSolve(&ending, 0.02, 1e-3, times[1]));
  PetscCall(CreateWithEvent(&model, scheme));
  PetscCall(TSSetTimeSpan(model.ts, LENGTH(times), times));
  PetscCall(ModelSolve(&model, 0.02, 1e-3, 0.3));
  PetscCall(CompatTSGetSpanSolutions(model.ts, &count, &solutions));
  Expect(count == LENGTH(times), "%d solutions", (int)count);
  if (count == LENGTH(times)) ExpectBelow(Distance(solutions[1], ending.u), 1e-2, "the distance between the runs");
  PetscCall(ModelDestroy(&ending));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar Rest(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[])
{
  return 0;
}

static PetscErrorCode Clock(TS ts, PetscReal t, Vec u, CompatIndicator value[], void *ctx)
{
  value[0] = PetscSinReal(PETSC_PI * t);
  return PETSC_SUCCESS;
}

static PetscErrorCode Tick(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  nevents++;
  Expect(PetscAbsReal(t - (PetscReal)nevents) < 1e-5, "event %d is at %g", (int)nevents, (double)t);
  return PETSC_SUCCESS;
}

/* The solution gives the steps no reason to be short */
static PetscErrorCode CheckClock(Scheme scheme, PetscReal h)
{
  System system = {.n = 2, .G = Rest, .start = {1, 1}};

  PetscFunctionBeginUser;
  Describe("%s, an indicator of t alone, first step %g", scheme.type, (double)h);
  nevents = 0;
  PetscCall(SystemCreate(&system, scheme.type));
  PetscCall(SetStepping(system.ts, h, 1e-4, 40.5));
  PetscCall(TSSetEventHandler(system.ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Clock, Tick, NULL));
  PetscCall(TSSolve(system.ts, system.u));
  Expect(nevents == 40, "%d of the 40 events were found", (int)nevents);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  for (change = 0; change < NCHANGES; change++) {
    Describe("%s, change %d", scheme.type, (int)change);
    PetscCall(Run(scheme, 0.1, UsualTolerance(scheme), &fine));
    ExpectBelow(fine, UsualError(scheme), "the error with adaptive steps");
    /* At both steps the event lies a tenth or a fifth of a step before the mesh */
    PetscCall(Run(scheme, EVENT_TIME / 99.9, 0, &coarse));
    PetscCall(Run(scheme, EVENT_TIME / 199.8, 0, &fine));
    if (!(fine < 1e-8)) ExpectOrder(coarse, fine, scheme.order);
  }
  PetscCall(CheckClock(scheme, 0.1));
  PetscCall(CheckClock(scheme, 32));
  for (PetscInt i = 0; i < 5; i++) PetscCall(CheckSpan(scheme, 3e-3 * (PetscReal)(1 << i)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
