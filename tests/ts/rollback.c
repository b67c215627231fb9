/* A step that is rolled back leaves no trace, and a restart forgets the past */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscErrorCode Step(Model *model, PetscReal h)
{
  PetscFunctionBeginUser;
  PetscCall(TSSetTimeStep(model->ts, h));
  PetscCall(TSStep(model->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  Model     plain = MODEL(.mass = DIAGONAL), model = plain, fresh = plain;
  PetscReal t;

  PetscFunctionBeginUser;
  PetscCall(ModelCreate(&plain, scheme.type));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(SetStepping(plain.ts, 0.02, 0, 10));
  PetscCall(SetStepping(model.ts, 0.02, 0, 10));
  for (PetscInt i = 0; i < 8; i++) {
    PetscCall(Step(&model, 0.025));
    PetscCall(TSRollBack(model.ts));
    ExpectBelow(Distance(model.u, plain.u), 1e-7, "the distance after a rollback");
    PetscCall(Step(&model, 0.02));
    PetscCall(Step(&plain, 0.02));
  }

  /* With TSRestartStep(), and without it if the solution is changed */
  for (PetscInt announced = 0; announced < 2; announced++) {
    if (announced) PetscCall(TSRestartStep(model.ts));
    else PetscCall(VecScale(model.u, 0.5));
    PetscCall(TSGetTime(model.ts, &t));
    PetscCall(ModelCreate(&fresh, scheme.type));
    PetscCall(SetStepping(fresh.ts, 0.02, 0, 10));
    PetscCall(TSSetTime(fresh.ts, t));
    PetscCall(VecCopy(model.u, fresh.u));
    for (PetscInt i = 0; i < 6; i++) PetscCall(Step(i % 2 ? &model : &fresh, 0.02));
    ExpectBelow(Distance(model.u, fresh.u), 1e-9, "the distance from a new TS");
    PetscCall(ModelDestroy(&fresh));
  }
  PetscCall(ModelDestroy(&plain));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
