/* What the rational types keep from step to step survives, or is renewed after, whatever happens in the middle of a run */
// RUN: 1 -ts_phi_type rational
// RUN: 2 -ts_phi_type rational
// RUN: 1 -ts_phi_type rational_lu
// RUN: 1
#include "common/testing.h"

#define TOLERANCE 1e-6

typedef enum {
  NOTHING,
  FAILED_STEP,
  RESET,
  OTHER_TYPE,
  OTHER_PC,
  RESET_KSP,
  OPTIONS_AGAIN,
  NEW_MATRICES,
  NEW_MASS,
  NEW_DIFFUSION,
  NCHANGES
} Change;

static const char *const changes[] = {"nothing", "a failed step", "TSReset()", "another type", "another PC", "KSPReset()", "TSSetFromOptions()", "new matrices", "a new mass", "new diffusion"};

static PetscErrorCode Apply(Change change, Model *model)
{
  PetscReal t;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(model->ts, &t));
  PetscCall(TSGetSNES(model->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  if (change == FAILED_STEP) {
    model->fault.callback = RHSFUNCTION;
    model->fault.time     = 0.3;
    model->fault.value    = NAN;
    model->fault.count    = 1;
  }
  if (change == RESET) {
    PetscCall(TSReset(model->ts));
    model->n = 21;
  }
  if (change == RESET || change == NEW_MATRICES) {
    PetscCall(ModelAttach(model));
    PetscCall(ModelExact(model, t, model->u));
  }
  if (change == OTHER_TYPE) {
    PetscCall(TSSetType(model->ts, TSBDF));
    PetscCall(TSSetType(model->ts, TSHIMEXP));
  }
  if (change == OTHER_TYPE || change == OPTIONS_AGAIN) PetscCall(TSSetFromOptions(model->ts));
  if (change == OTHER_PC) PetscCall(PCSetType(pc, PCJACOBI));
  if (change == RESET_KSP) PetscCall(KSPReset(ksp));
  if (change == NEW_MASS) model->scale *= 3;
  if (change == NEW_DIFFUSION) model->diffusion *= 100;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Change change, Model model, const char options[])
{
  PetscInt failures;

  PetscFunctionBeginUser;
  Describe("%s, %s", changes[change], options);
  PetscCall(UseOptions(options));
  model.n         = 17;
  model.diffusion = 20;
  PetscCall(ModelCreate(&model, TSHIMEXP));
  PetscCall(TSSetErrorIfStepFails(model.ts, PETSC_FALSE));
  PetscCall(ModelSolve(&model, 1e-3, TOLERANCE, 0.2));
  PetscCall(Apply(change, &model));
  PetscCall(TSSetMaxTime(model.ts, 0.5));
  PetscCall(TSSetMaxSteps(model.ts, 100));
  PetscCall(TSSolve(model.ts, model.u));
  PetscCall(TSGetSNESFailures(model.ts, &failures));
  Expect(failures == (change == FAILED_STEP), "%d attempts failed", (int)failures);
  ExpectBelow(ModelError(&model, 0.5, model.u), 20 * TOLERANCE, "the error");
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  char     type[32] = "";
  PetscInt only     = -1;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ts_phi_type", type, sizeof(type), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-only", &only, NULL));
  for (Change change = NOTHING; change < NCHANGES; change++) {
    if (only >= 0 && only != (PetscInt)change) continue;
    PetscCall(Check(change, MODEL(.mass = DIAGONAL), ""));
    if (Is(type, PHISOLVERRATIONALLU)) continue;
    PetscCall(Check(change, MODEL(.mass = CONSISTENT), "-pc_type redundant -ksp_reuse_preconditioner"));
    /* These multiply by the operator, which is a shell that refers to M and to the Jacobians */
    PetscCall(Check(change, MODEL(.mass = DIAGONAL, .ijacobian = MISSING, .rhsjacobian = SHELL), "-ts_imexp_use_split 0 -pc_type ksp -ksp_pc_type none -ksp_ksp_rtol 1e-12"));
    PetscCall(
        Check(change, MODEL(.mass = DIAGONAL, .rhsjacobian = SHELL), "-ts_imexp_use_split 0 -pc_type composite -pc_composite_type multiplicative -pc_composite_pcs bjacobi,bjacobi -pc_use_amat"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
