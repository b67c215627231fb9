/* One TS solves again, goes on with new parameters, takes another size, and changes its type */
// RUN: 1
// RUN: 2 -type himexp2j
// RUN: 2 -type himexp
#include "common/testing.h"

static PetscErrorCode Advance(Model *model, Scheme scheme, PetscReal start, PetscReal end, const char what[])
{
  PetscFunctionBeginUser;
  PetscCall(TSSetTime(model->ts, start));
  PetscCall(ModelExact(model, start, model->u));
  PetscCall(ModelSolve(model, 0.01, UsualTolerance(scheme), end));
  ExpectBelow(ModelError(model, end, model->u), UsualError(scheme), what);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Scheme scheme, Model model)
{
  const TSType others[] = {TSBDF, TSHIMEXP2J, TSCN, TSHIMEXP};

  PetscFunctionBeginUser;
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(Advance(&model, scheme, 0, 0.2, "the error"));
  PetscCall(ModelSolve(&model, 0.01, UsualTolerance(scheme), 0.4));
  ExpectBelow(ModelError(&model, 0.4, model.u), UsualError(scheme), "the error after going on");
  PetscCall(TSSetStepNumber(model.ts, 0));
  PetscCall(Advance(&model, scheme, 0, 0.2, "the error of a second solve"));
  model.diffusion *= 10;
  if (model.splitting != RHS_ONLY) model.scale = 2;
  PetscCall(Advance(&model, scheme, 1, 1.2, "the error with new parameters"));

  PetscCall(TSReset(model.ts));
  PetscCall(TSReset(model.ts));
  model.n = 14;
  PetscCall(ModelAttach(&model));
  PetscCall(Advance(&model, scheme, 0, 0.2, "the error at a new size"));

  for (PetscInt i = 0; i < LENGTH(others); i++) {
    PetscCall(TSSetType(model.ts, others[i]));
    PetscCall(TSSetStepNumber(model.ts, 0));
    PetscCall(Advance(&model, (Scheme){others[i], 2}, 0, 0.1, others[i]));
    PetscCall(TSSetType(model.ts, scheme.type));
    PetscCall(Advance(&model, scheme, 0.1, 0.2, "the error after a change of type"));
  }
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Model models[] = {MODEL(.hasDM = PETSC_TRUE), MODEL(.hasDM = PETSC_TRUE, .splitting = RHS_ONLY), MODEL(.hasDM = PETSC_TRUE, .ijacobian = MISSING, .rhsjacobian = MISSING, .mass = CONSISTENT)};

  PetscFunctionBeginUser;
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    Describe("%s, model %d", scheme.type, (int)m);
    PetscCall(Check(scheme, models[m]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
