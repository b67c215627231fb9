/* The callbacks for stages and steps see the right times and states, and a check on one rank can reject a stage */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscInt  preStages, postStages, preSteps, postSteps, vetoes;
static PetscReal stageTime;

static PetscErrorCode PreStage(TS ts, PetscReal t)
{
  preStages++;
  stageTime = t;
  return PETSC_SUCCESS;
}

static PetscErrorCode PostStage(TS ts, PetscReal t, PetscInt index, Vec stages[])
{
  Model *model;

  PetscFunctionBeginUser;
  postStages++;
  PetscCall(TSGetApplicationContext(ts, &model));
  Expect(t == stageTime, "the stage is at %g, but was announced for %g", (double)t, (double)stageTime);
  ExpectBelow(ModelError(model, t, stages[index]), 0.02, "the error of a stage");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreStep(TS ts)
{
  preSteps++;
  return PETSC_SUCCESS;
}

/* Many applications take write access only to look */
static PetscErrorCode PostStep(TS ts)
{
  PetscScalar *entries;
  Vec          u;

  PetscFunctionBeginUser;
  postSteps++;
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecGetArray(u, &entries));
  PetscCall(VecRestoreArray(u, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InDomain(TS ts, PetscReal t, Vec u, PetscBool *accept)
{
  *accept = (PetscBool) !(t > 0.1 && vetoes-- > 0 && PetscGlobalRank == 0);
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckStage(TSAdapt adapt, TS ts, PetscReal t, Vec u, PetscBool *accept)
{
  return InDomain(ts, t, u, accept);
}

static PetscErrorCode Test(Scheme scheme)
{
  Model     model = MODEL();
  PetscReal plain;
  PetscInt  rejections;
  TSAdapt   adapt;

  PetscFunctionBeginUser;
  preStages = postStages = preSteps = postSteps = 0;
  PetscCall(ModelRun(model, scheme.type, 0.01, 0, 0.3, &plain));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSSetPreStage(model.ts, PreStage));
  PetscCall(TSSetPostStage(model.ts, PostStage));
  PetscCall(TSSetPreStep(model.ts, PreStep));
  PetscCall(TSSetPostStep(model.ts, PostStep));
  PetscCall(ModelSolve(&model, 0.01, 0, 0.3));
  Expect(preSteps == 30 && postSteps == 30 && preStages >= 30 && postStages == preStages, "%d and %d steps, %d and %d stages", (int)preSteps, (int)postSteps, (int)preStages, (int)postStages);
  ExpectBelow(PetscAbsReal(ModelError(&model, 0.3, model.u) - plain), 1e-10, "the effect of callbacks that change nothing");
  PetscCall(ModelDestroy(&model));

  for (PetscInt byAdapt = 0; byAdapt < 2; byAdapt++) {
    vetoes = 2;
    PetscCall(ModelCreate(&model, scheme.type));
    PetscCall(TSGetAdapt(model.ts, &adapt));
    PetscCall(byAdapt ? TSAdaptSetCheckStage(adapt, CheckStage) : TSSetFunctionDomainError(model.ts, InDomain));
    PetscCall(ModelSolve(&model, 0.007, 0, 0.15));
    PetscCall(TSGetStepRejections(model.ts, &rejections));
    Expect(rejections == 2, "%d rejections", (int)rejections);
    ExpectBelow(ModelError(&model, 0.15, model.u), UsualError(scheme), "the error after rejected stages");
    PetscCall(ModelDestroy(&model));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
