#include "defaults.h"

PetscErrorCode TutorialSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time)
{
  PetscBool chosen;

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPInitializePackage());
  /* A type leaves its solver defaults behind, so set none that the command line would replace */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_type", &chosen));
  if (!chosen) PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, first_step));
  PetscCall(TSSetMaxTime(ts, final_time));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetMaxSNESFailures(ts, -1));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
