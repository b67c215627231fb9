#include "defaults.h"

PetscErrorCode TutorialGetForm(TutorialForm *form)
{
  const char *const forms[] = {"split", "implicit", "explicit"}, *const explicit_types[] = {TSRK, TSEULER, TSSSP};
  char      type[64] = TSHIMEXP;
  PetscInt  index;
  PetscBool is_explicit;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ts_type", type, sizeof(type), NULL));
  PetscCall(PetscEListFind(PETSC_STATIC_ARRAY_LENGTH(explicit_types), explicit_types, type, &index, &is_explicit));
  index = is_explicit ? TUTORIAL_FORM_EXPLICIT : TUTORIAL_FORM_SPLIT;
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Problem form", NULL);
  PetscCall(PetscOptionsEList("-form", "Where the terms go", NULL, forms, PETSC_STATIC_ARRAY_LENGTH(forms), forms[index], &index, NULL));
  PetscOptionsEnd();
  *form = (TutorialForm)index;
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  /* Fronts and patterns magnify local errors a hundredfold and more, so PETSc's default of 1e-4 would give a wrong picture */
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetMaxSNESFailures(ts, -1));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
