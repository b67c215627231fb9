#include "forms.h"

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
  PetscCheck(!is_explicit || index == TUTORIAL_FORM_EXPLICIT, PETSC_COMM_WORLD, PETSC_ERR_ARG_INCOMP, "-ts_type %s cannot take -form %s. Leave out -form", type, forms[index]);
  *form = (TutorialForm)index;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = u' - L u - N(t,u) */
static PetscErrorCode WholeIFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const TutorialSplit *split = (const TutorialSplit *)ctx;
  DM                   dm;
  Vec                  G;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &G));
  PetscCall(split->ifunction(ts, t, u, udot, F, split->ctx));
  PetscCall(split->rhsfunction(ts, t, u, G, split->ctx));
  PetscCall(VecAXPY(F, -1, G));
  PetscCall(DMRestoreGlobalVector(dm, &G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WholeIJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const TutorialSplit *split = (const TutorialSplit *)ctx;
  Mat                  N;

  PetscFunctionBeginUser;
  PetscCall(split->ijacobian(ts, t, u, udot, shift, A, P, split->ctx));
  if (!split->rhsjacobian) PetscFunctionReturn(PETSC_SUCCESS);
  /* Kept with P, since multigrid has a P for each mesh */
  PetscCall(PetscObjectQuery((PetscObject)P, "N'", (PetscObject *)&N));
  if (!N) {
    PetscCall(MatDuplicate(P, MAT_DO_NOT_COPY_VALUES, &N));
    PetscCall(PetscObjectCompose((PetscObject)P, "N'", (PetscObject)N));
    PetscCall(PetscObjectDereference((PetscObject)N));
  }
  PetscCall(split->rhsjacobian(ts, t, u, N, N, split->ctx));
  PetscCall(MatAXPY(P, -1, N, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = L u + N(t,u), which is the opposite of the IFunction when N takes the place of -u' */
static PetscErrorCode WholeRHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const TutorialSplit *split = (const TutorialSplit *)ctx;
  DM                   dm;
  Vec                  udot;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &udot));
  PetscCall(split->rhsfunction(ts, t, u, udot, split->ctx));
  PetscCall(VecScale(udot, -1));
  PetscCall(split->ifunction(ts, t, u, udot, G, split->ctx));
  PetscCall(VecScale(G, -1));
  PetscCall(DMRestoreGlobalVector(dm, &udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialSetUnsplit(TS ts, TutorialForm form, TutorialSplit *split)
{
  DM  dm;
  Mat J;

  PetscFunctionBeginUser;
  if (form == TUTORIAL_FORM_EXPLICIT) {
    PetscCall(TSSetRHSFunction(ts, NULL, WholeRHSFunction, split));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMCreateMatrix(dm, &J));
  PetscCall(TSSetIFunction(ts, NULL, WholeIFunction, split));
  PetscCall(TSSetIJacobian(ts, J, J, WholeIJacobian, split));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}
