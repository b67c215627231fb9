/* u' = A (u - g) - cubic (u^3 - g^3) + g', with any sparse A. The first `ntracked` unknowns have a smooth g(t) of size 1, and the others g = 0. */
#pragma once

#include "common/testing.h"

typedef struct {
  PetscInt  n, ntracked;
  PetscReal cubic;
  Mat       A;
  TS        ts;
  Vec       u, gap;
} Tracking;

static inline PetscReal Target(const Tracking *problem, PetscInt i, PetscReal t, PetscReal *slope)
{
  const PetscReal phase = 2 * t + 3 * (PetscReal)i / (PetscReal)problem->ntracked;

  if (slope) *slope = i < problem->ntracked ? PetscCosReal(phase) : 0;
  return i < problem->ntracked ? 1 + PetscSinReal(phase) / 2 : 0;
}

static inline PetscErrorCode TrackingTarget(const Tracking *problem, PetscReal t, Vec G)
{
  PetscScalar *g;
  PetscInt     first, last;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(G, &first, &last));
  PetscCall(VecGetArrayWrite(G, &g));
  for (PetscInt i = first; i < last; i++) g[i - first] = Target(problem, i, t, NULL);
  PetscCall(VecRestoreArrayWrite(G, &g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode TrackingFunction(TS ts, PetscReal t, Vec U, Vec F, void *ctx)
{
  const Tracking    *problem = (const Tracking *)ctx;
  const PetscScalar *u;
  PetscScalar       *f;
  PetscInt           first, last;

  PetscFunctionBeginUser;
  PetscCall(TrackingTarget(problem, t, problem->gap));
  PetscCall(VecAYPX(problem->gap, -1, U));
  PetscCall(MatMult(problem->A, problem->gap, F));
  PetscCall(VecGetOwnershipRange(U, &first, &last));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArray(F, &f));
  for (PetscInt i = first; i < last; i++) {
    PetscReal         slope;
    const PetscScalar g = Target(problem, i, t, &slope), x = u[i - first];

    f[i - first] += slope - problem->cubic * (x * x * x - g * g * g);
  }
  PetscCall(VecRestoreArray(F, &f));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode TrackingJacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *ctx)
{
  const Tracking *problem = (const Tracking *)ctx;

  PetscFunctionBeginUser;
  PetscCall(MatCopy(problem->A, J, SAME_NONZERO_PATTERN));
  PetscCall(VecPointwiseMult(problem->gap, u, u));
  PetscCall(VecScale(problem->gap, -3 * problem->cubic));
  PetscCall(MatDiagonalSet(J, problem->gap, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A is zero, and takes up to 7 entries in a row */
static inline PetscErrorCode TrackingCreate(Tracking *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, problem->n, problem->n, 7, NULL, 7, NULL, &problem->A));
  PetscCall(MatCreateVecs(problem->A, &problem->u, &problem->gap));
  for (PetscInt i = 0; i < problem->n && PetscGlobalRank == 0; i++) PetscCall(MatSetValue(problem->A, i, i, 0, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All ranks give all entries */
static inline PetscErrorCode TrackingAdd(Tracking *problem, PetscInt i, PetscInt j, PetscReal value)
{
  PetscFunctionBeginUser;
  if (PetscGlobalRank == 0) PetscCall(MatSetValue(problem->A, i, j, value, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unknown i turns into j at the first rate, and back at the second */
static inline PetscErrorCode TrackingExchange(Tracking *problem, PetscInt i, PetscInt j, PetscReal forth, PetscReal back)
{
  PetscFunctionBeginUser;
  PetscCall(TrackingAdd(problem, i, i, -forth));
  PetscCall(TrackingAdd(problem, j, i, forth));
  PetscCall(TrackingAdd(problem, j, j, -back));
  PetscCall(TrackingAdd(problem, i, j, back));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new himexp at u = g(0), which reports a failure by its reason */
static inline PetscErrorCode TrackingStart(Tracking *problem)
{
  Mat J;

  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(problem->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(problem->A, MAT_COPY_VALUES, &J));
  PetscCall(TrackingTarget(problem, 0, problem->u));
  PetscCall(TSDestroy(&problem->ts));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &problem->ts));
  PetscCall(TSSetType(problem->ts, TSHIMEXP));
  PetscCall(TSSetSolution(problem->ts, problem->u));
  PetscCall(TSSetRHSFunction(problem->ts, NULL, TrackingFunction, problem));
  PetscCall(TSSetRHSJacobian(problem->ts, J, J, TrackingJacobian, problem));
  PetscCall(TSSetErrorIfStepFails(problem->ts, PETSC_FALSE));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The distance from g, at the time that the run has reached */
static inline PetscErrorCode TrackingError(Tracking *problem, NormType type, PetscReal *error)
{
  PetscReal t;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(problem->ts, &t));
  PetscCall(TrackingTarget(problem, t, problem->gap));
  PetscCall(VecAXPY(problem->gap, -1, problem->u));
  PetscCall(VecNorm(problem->gap, type, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode TrackingDestroy(Tracking *problem)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&problem->ts));
  PetscCall(MatDestroy(&problem->A));
  PetscCall(VecDestroy(&problem->u));
  PetscCall(VecDestroy(&problem->gap));
  PetscFunctionReturn(PETSC_SUCCESS);
}
