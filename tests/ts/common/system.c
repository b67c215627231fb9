#include "testing.h"

static PetscErrorCode Evaluate(const System *system, PointFunction *function, PetscReal t, Vec U, Vec Udot, Vec F)
{
  PetscScalar u[4], udot[4] = {0}, f[4];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  if (Udot) PetscCall(VecToArray(Udot, udot));
  for (PetscInt i = 0; i < system->n; i++) f[i] = function(i, t, u, udot);
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return Evaluate((System *)ctx, ((System *)ctx)->F, t, u, udot, f);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return Evaluate((System *)ctx, ((System *)ctx)->G, t, u, NULL, f);
}

PetscErrorCode SystemCreate(System *system, TSType type)
{
  PetscFunctionBeginUser;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, system->n, &system->u));
  PetscCall(VecFromArray(system->u, system->start));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &system->ts));
  PetscCall(TSSetType(system->ts, type));
  PetscCall(TSSetSolution(system->ts, system->u));
  if (system->F) PetscCall(TSSetIFunction(system->ts, NULL, IFunction, system));
  if (system->G) PetscCall(TSSetRHSFunction(system->ts, NULL, RHSFunction, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemDestroy(System *system)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&system->ts));
  PetscCall(VecDestroy(&system->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
