/* A callback of Newton's method is not dropped in silence: it is called, or an error or the view names it */
// RUN: 1
#include "common/testing.h"

static PetscInt calls;

static PetscErrorCode Update(SNES snes, PetscInt iteration)
{
  calls++;
  return PETSC_SUCCESS;
}

static PetscErrorCode PreCheck(SNESLineSearch search, Vec x, Vec direction, PetscBool *changed, void *ctx)
{
  calls++;
  *changed = PETSC_FALSE;
  return PETSC_SUCCESS;
}

static PetscErrorCode PostCheck(SNESLineSearch search, Vec x, Vec direction, Vec next, PetscBool *changedDirection, PetscBool *changedNext, void *ctx)
{
  *changedNext = PETSC_FALSE;
  return PreCheck(search, x, direction, changedDirection, ctx);
}

static PetscErrorCode Converged(SNES snes, PetscInt iteration, PetscReal xnorm, PetscReal snorm, PetscReal fnorm, SNESConvergedReason *reason, void *ctx)
{
  calls++;
  return SNESConvergedDefault(snes, iteration, xnorm, snorm, fnorm, reason, ctx);
}

static PetscErrorCode Test(Scheme scheme)
{
  const char *const setters[] = {"SNESSetUpdate", "SNESLineSearchSetPreCheck", "SNESLineSearchSetPostCheck", "SNESSetConvergenceTest", "SNESSetLagPreconditioner", "SNESKSPSetUseEW"};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(setters); i++) {
    Model          model = MODEL(.splitting = IFUNCTION_ONLY);
    SNES           snes;
    SNESLineSearch search;
    PetscErrorCode code;

    Describe("%s, %s()", scheme.type, setters[i]);
    calls = 0;
    PetscCall(ModelCreate(&model, scheme.type));
    PetscCall(TSGetSNES(model.ts, &snes));
    PetscCall(SNESGetLineSearch(snes, &search));
    if (i == 0) PetscCall(SNESSetUpdate(snes, Update));
    if (i == 1) PetscCall(SNESLineSearchSetPreCheck(search, PreCheck, NULL));
    if (i == 2) PetscCall(SNESLineSearchSetPostCheck(search, PostCheck, NULL));
    if (i == 3) PetscCall(SNESSetConvergenceTest(snes, Converged, NULL, NULL));
    if (i == 4) PetscCall(SNESSetLagPreconditioner(snes, 3));
    if (i == 5) PetscCall(SNESKSPSetUseEW(snes, PETSC_TRUE));
    CatchErrors();
    code = ModelSolve(&model, 0.01, 0, 0.05);
    if (code) ExpectCaught(code, setters[i]);
    else PetscCall(PetscPopErrorHandler());
    if (!code && !calls) PetscCall(ExpectInView(model.ts, setters[i]));
    PetscCall(ModelDestroy(&model));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
