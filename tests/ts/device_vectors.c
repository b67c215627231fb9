/* On a device, each access to a vector's array is a copy. This type counts those that the library makes itself, outside PETSc's operations. */
// RUN: 1
#define _GNU_SOURCE // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
#include "common/testing.h"
#include <petsc/private/vecimpl.h>
#include <dlfcn.h>
#include <execinfo.h>

#define VECCOUNTING "counting"
#define SIZE        400

static PetscInt accesses;

/* The library made the call if it is on the stack with nothing of PETSc between but the VecGetArray() itself */
static void Count(void)
{
  void     *frames[8];
  const int n = backtrace(frames, LENGTH(frames));
  Dl_info   info;

  for (int k = 0; k < n && dladdr(frames[k], &info); k++) {
    if (strstr(info.dli_fname, "libpetsc") && !(info.dli_sname && strncmp(info.dli_sname, "VecGetArray", strlen("VecGetArray")) == 0)) return;
    if (!strstr(info.dli_fname, "libtsimexp")) continue;
    accesses++;
    PetscCallAbort(PETSC_COMM_SELF, PetscInfo(NULL, "An access from %#tx\n", (char *)frames[k] - (char *)info.dli_fbase - 1));
    return;
  }
}

static PetscErrorCode GetArray(Vec v, PetscScalar **array)
{
  Count();
  *array = *(PetscScalar **)v->data;
  return PETSC_SUCCESS;
}

static PetscErrorCode CreateCounting(Vec v)
{
  PetscFunctionBeginUser;
  PetscCall(VecSetType(v, VECSEQ));
  PetscCall(PetscObjectChangeTypeName((PetscObject)v, VECCOUNTING));
  v->ops->getarray      = GetArray;
  v->ops->getarraywrite = GetArray;
  v->ops->getarrayread  = CompatCast(__typeof__(v->ops->getarrayread), GetArray);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = A u - u^2 */
static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *A)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecScale(f, -1));
  PetscCall(MatMultAdd((Mat)A, u, f, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Mat J, Mat B, void *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCopy((Mat)A, J, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(J, -0.5));
  PetscCall(MatDiagonalSet(J, u, ADD_VALUES));
  PetscCall(MatScale(J, -2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(TSType type, VecType vecType, Vec *u, PetscInt *steps, PetscInt *quiet)
{
  const PetscReal scale = 0.01 * SIZE * SIZE;
  TS              ts;
  Mat             A, J;
  PetscReal       t = 0;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, SIZE, SIZE, 3, NULL, &A));
  PetscCall(MatSetVecType(A, vecType));
  PetscCall(MatCreateVecs(A, u, NULL));
  for (PetscInt i = 0; i < SIZE; i++) {
    PetscCall(MatSetValues(A, 1, &i, 3, (PetscInt[]){i - 1, i, i + 1 < SIZE ? i + 1 : -1}, (PetscScalar[]){scale, -2 * scale, scale}, INSERT_VALUES));
    PetscCall(VecSetValue(*u, i, 4 * PetscSinReal(PETSC_PI * (PetscReal)(i + 1) / (SIZE + 1)), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &J));
  PetscCall(MatSetVecType(J, vecType));
  PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
  PetscCall(TSSetType(ts, type));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, A));
  PetscCall(TSSetRHSJacobian(ts, J, J, Jacobian, A));
  PetscCall(TSSetSolution(ts, *u));
  PetscCall(SetStepping(ts, 1e-4, 1e-6, 1));
  for (*steps = *quiet = 0; t < 1; ++*steps) {
    accesses = 0;
    PetscCall(TSStep(ts));
    PetscCall(TSGetTime(ts, &t));
    *quiet += !accesses;
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt  steps, quiet;
  PetscReal distance;
  Vec       plain, u;

  PetscFunctionBeginUser;
  PetscCall(VecRegister(VECCOUNTING, CreateCounting));
  PetscCall(Solve(TSHIMEXP, VECSEQ, &plain, &steps, &quiet));
  PetscCall(Solve(TSHIMEXP, VECCOUNTING, &u, &steps, &quiet));
  /* The others analyse the equation, or test its Jacobian */
  Expect(quiet < steps && 2 * quiet > steps, "%d of %d steps made no access", (int)quiet, (int)steps);
  PetscCall(VecAXPY(u, -1, plain));
  PetscCall(VecNorm(u, NORM_INFINITY, &distance));
  ExpectBelow(distance, 1e-4, "the distance from the run on plain vectors");
  PetscCall(VecDestroy(&plain));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
