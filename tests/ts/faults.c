/* A fault on one rank costs a retry; one that lasts ends the run with a reason, at the last good step */
// RUN: 1
// RUN: 2 -type himexp
// RUN-LONG: 3
#include "common/testing.h"

static PetscErrorCode Solve(Model *model, Scheme scheme, PetscReal tolerance, PetscBool lasting)
{
  TSConvergedReason reason;
  PetscInt          rejections;
  PetscReal         t;

  PetscFunctionBeginUser;
  PetscCall(TSSetErrorIfStepFails(model->ts, PETSC_FALSE));
  PetscCall(ModelSolve(model, 0.004, tolerance, 0.15));
  PetscCall(TSGetConvergedReason(model->ts, &reason));
  PetscCall(TSGetStepRejections(model->ts, &rejections));
  PetscCall(TSGetTime(model->ts, &t));
  if (lasting) Expect(reason < 0 && rejections > 0 && t < 0.15, "%s at %g, with %d rejections", TSConvergedReasons[reason], (double)t, (int)rejections);
  else Expect(reason == TS_CONVERGED_TIME, "%s at %g", TSConvergedReasons[reason], (double)t);
  ExpectBelow(ModelError(model, t, model->u), UsualError(scheme), "the error");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckCallback(Scheme scheme, Model model, PetscReal tolerance)
{
  const PetscBool lasting = (PetscBool)(model.fault.count > 1);

  PetscFunctionBeginUser;
  Describe("%s, boundary %d, DM %d, callback %d returns %g after %g, %d times, tolerance %g", scheme.type, (int)model.boundary, (int)model.hasDM, (int)model.fault.callback, (double)model.fault.value,
           (double)model.fault.time, (int)model.fault.count, (double)tolerance);
  /* These types need no N', except to set up the constraints; etdrk4 does without it there too */
  const PetscBool setsUpConstraints = (PetscBool)(model.boundary && model.fault.time < 0 && !Is(scheme.type, TSETDRK4));

  if (model.fault.callback == RHSJACOBIAN && IsExplicitInN(scheme) && !setsUpConstraints) PetscFunctionReturn(PETSC_SUCCESS);
  /* himexp may never need another Jacobian */
  PetscCall(UseOptions(Is(scheme.type, TSHIMEXP) && model.fault.callback >= IJACOBIAN && model.fault.time > 0 ? "-snes_lag_jacobian 1" : NULL));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(Solve(&model, scheme, tolerance, lasting));
  Expect(lasting || !model.fault.count, "the fault was never injected");
  /* Once the fault is mended, the same TS goes on */
  model.fault.count = 0;
  if (lasting) PetscCall(Solve(&model, scheme, tolerance, PETSC_FALSE));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt failures;

static PetscErrorCode FailingApply(PC pc, Vec x, Vec y)
{
  PetscScalar values[MAX_NODES];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(x, values));
  if (failures-- > 0) values[0] = NAN;
  PetscCall(VecFromArray(y, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolver(Scheme scheme, const char options[], PetscInt count, PetscBool lasting)
{
  Model model = MODEL(.diffusion = 1);
  SNES  snes;
  KSP   ksp;
  PC    pc;

  PetscFunctionBeginUser;
  Describe("%s, %s, %d failures", scheme.type, options, (int)count);
  failures = count;
  PetscCall(UseOptions(options));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSGetSNES(model.ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetApply(pc, FailingApply));
  PetscCall(Solve(&model, scheme, 0, lasting));
  PetscCall(ExpectInView(model.ts, "failed attempts"));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Model models[] = {MODEL(.pulse = 0.5), MODEL(.pulse = 0.5, .mass = CONSISTENT, .boundary = DIRICHLET), MODEL(.pulse = 0.5, .hasDM = PETSC_TRUE, .ijacobian = MISSING, .rhsjacobian = MISSING)};

  PetscFunctionBeginUser;
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    for (PetscInt i = 0; i < (models[m].hasDM ? 8 : 16); i++) {
      Model model = models[m];

      model.fault.callback = (Callback)(i / 4);
      model.fault.time     = i & 1 ? 0.1 : -1;
      model.fault.count    = i & 2 ? PETSC_MAX_INT : 1;
      model.fault.value    = (i + i / 4 + m) % 3 ? NAN : INFINITY;
      PetscCall(CheckCallback(scheme, model, (i / 4 + i / 2 + m) % 2 ? UsualTolerance(scheme) : 0));
    }
  }
  if (scheme.order <= 2) PetscCall(CheckSolver(scheme, "", 1, PETSC_FALSE));
  if (scheme.order <= 2) PetscCall(CheckSolver(scheme, "", PETSC_MAX_INT, PETSC_TRUE));
  if (scheme.order <= 2) PetscCall(CheckSolver(scheme, "-ksp_max_it 1 -ts_max_snes_failures 2", 0, PETSC_TRUE));
  if (scheme.order > 2 || Is(scheme.type, TSHIMEXP2J)) PetscCall(CheckSolver(scheme, "-ts_phi_type krylov -ts_phi_max_products 1 -ts_phi_rtol 1e-14 -ts_max_snes_failures 3", 0, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
