/* Mistakes get errors that name them */
// RUN: 1
// RUN: 2 -type himexp
#include "common/testing.h"

static PetscErrorCode Run(Model *model, PetscInt mistake, Mat wrong)
{
  PetscFunctionBeginUser;
  PetscCall(SetStepping(model->ts, 0.1, 1e-4, 1));
  if (mistake == 0) PetscCall(VecSet(model->u, NAN));
  if (mistake == 1) PetscCall(TSSetTolerances(model->ts, -0.5, NULL, 1e-4, NULL));
  if (mistake == 2) PetscCall(TSSetTolerances(model->ts, 0, NULL, 0, NULL));
  if (mistake == 3) PetscCall(TSSetTimeStep(model->ts, -0.1));
  if (mistake == 4) PetscCall(TSIMEXPSetLinearOperator(model->ts, wrong));
  if (mistake == 5) PetscCall(TSIMEXPSetMaxOrder(model->ts, 9));
  if (mistake == 6) PetscCall(TSIMEXPSetLinearity(model->ts, (TSIMEXPLinearity)7));
  if (mistake == 7) PetscCall(TSRollBack(model->ts));
  if (mistake == 8) {
    model->fault.value = NAN;
    model->fault.time  = -1;
    model->fault.count = 1000;
  }
  PetscCall(TSSolve(model->ts, model->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const char *const messages[] = {"initial values",   "non-negative",         "are zero",           "must be positive", "must have the size", "from 2 to 8",
                                  "TSIMEXPLinearity", "no step to roll back", "returned NaN or Inf"};
  Mat               wrong;

  PetscFunctionBeginUser;
  PetscCall(MatCreateConstantDiagonal(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 4, 4, -1, &wrong));
  for (PetscInt mistake = 0; mistake < LENGTH(messages); mistake++) {
    Model model = MODEL();

    PetscCall(ModelCreate(&model, scheme.type));
    ExpectError(Run(&model, mistake, wrong), messages[mistake]);
    PetscCall(ModelDestroy(&model));
  }
  PetscCall(MatDestroy(&wrong));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
