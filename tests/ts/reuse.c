/* The matrix and the preconditioner are built once while h and L stand, and the preconditioner outlasts small changes of h */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static PetscInt setups;

static PetscErrorCode SetUp(PC pc)
{
  setups++;
  return PETSC_SUCCESS;
}

static PetscErrorCode Apply(PC pc, Vec x, Vec y)
{
  return VecCopy(x, y);
}

static PetscErrorCode Create(Model *model, Scheme scheme)
{
  SNES snes;
  KSP  ksp;
  PC   pc;

  PetscFunctionBeginUser;
  setups = 0;
  PetscCall(ModelCreate(model, scheme.type));
  PetscCall(TSGetSNES(model->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetSetUp(pc, SetUp));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  Model    model = MODEL();
  PetscInt reported, steps, rejections;

  PetscFunctionBeginUser;
  PetscCall(Create(&model, scheme));
  PetscCall(ModelSolve(&model, 0.01, 0, 1));
  PetscCall(TSIMEXPGetSolveCounts(model.ts, NULL, &reported));
  Expect(setups <= 1 && reported == setups, "%d preconditioners at a fixed step, and %d reported", (int)setups, (int)reported);
  /* Once for M, once for L, and once for each length of solve */
  Expect(model.calls[IJACOBIAN] <= (Is(scheme.type, TSSBDF2) ? 4 : 3), "%d calls of the IJacobian", (int)model.calls[IJACOBIAN]);
  for (PetscInt i = 0; i < 10; i++) {
    PetscCall(TSSetTimeStep(model.ts, 0.01 - 1e-4 * i));
    PetscCall(TSStep(model.ts));
  }
  Expect(setups <= 1, "%d preconditioners after small changes of the step", (int)setups);
  PetscCall(ModelDestroy(&model));

  PetscCall(Create(&model, scheme));
  PetscCall(ModelSolve(&model, 0.01, UsualTolerance(scheme), 2));
  PetscCall(TSGetStepNumber(model.ts, &steps));
  PetscCall(TSGetStepRejections(model.ts, &rejections));
  /* himexp builds one for its first attempt, and must go down from there */
  Expect(setups <= 4 + steps / 15 + (Is(scheme.type, TSHIMEXP) && rejections), "%d preconditioners in %d adaptive steps", (int)setups, (int)steps);
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
