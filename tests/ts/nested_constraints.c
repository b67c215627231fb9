/* a' = a_xx + b and 0 = b_xx + 20 a, with zeros at the ends, is solved as well in a VecNest and a MatNest as in AIJ */
// RUN: 1
// RUN: 2 -only_fieldsplit
// RUN-LONG: 2
#include "rows.h"

#define POINTS 400

static const PetscReal coupling = 20, end = 0.1, tolerance = 1e-6;

typedef enum {
  PLAIN,
  NESTED_MATRIX,
  NESTED_MATRIX_AND_VECTORS
} Storage;

typedef struct {
  Mat minusLaplacian;
  IS  fields[2];
} Fields;

static PetscErrorCode CreateMinusLaplacian(Mat *A)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, POINTS, POINTS, 3, NULL, 2, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &last));
  for (PetscInt i = first; i < last; i++)
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, POINTS); j++) PetscCall(MatSetValue(*A, i, j, (i == j ? 2 : -1) * PetscSqr(POINTS + 1.0), INSERT_VALUES));
  PetscCall(Assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateNest(Mat minusLaplacian, PetscReal shift, Mat *J)
{
  const PetscReal diagonals[4] = {shift, -1, -coupling, 0};
  Mat             blocks[4];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 4; k++) {
    PetscCall(MatDuplicate(minusLaplacian, k == 0 || k == 3 ? MAT_COPY_VALUES : MAT_DO_NOT_COPY_VALUES, &blocks[k]));
    PetscCall(MatShift(blocks[k], diagonals[k]));
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, J));
  PetscCall(Assemble(*J));
  for (PetscInt k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  const Fields *system = (Fields *)ctx;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 2; k++) {
    Vec f, u;

    PetscCall(VecGetSubVector(F, system->fields[k], &f));
    PetscCall(VecGetSubVector(U, system->fields[k], &u));
    PetscCall(MatMult(system->minusLaplacian, u, f));
    PetscCall(VecRestoreSubVector(U, system->fields[k], &u));
    PetscCall(VecGetSubVector(U, system->fields[1 - k], &u));
    PetscCall(VecAXPY(f, k == 0 ? -1 : -coupling, u));
    PetscCall(VecRestoreSubVector(U, system->fields[1 - k], &u));
    if (k == 0) {
      PetscCall(VecGetSubVector(Udot, system->fields[k], &u));
      PetscCall(VecAXPY(f, 1, u));
      PetscCall(VecRestoreSubVector(Udot, system->fields[k], &u));
    }
    PetscCall(VecRestoreSubVector(F, system->fields[k], &f));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  const Fields *system = (Fields *)ctx;
  PetscBool     nested;
  Mat           fresh;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompare((PetscObject)B, MATNEST, &nested));
  PetscCall(CreateNest(system->minusLaplacian, shift, &fresh));
  if (!nested) PetscCall(MatConvert(fresh, MATAIJ, MAT_INPLACE_MATRIX, &fresh));
  PetscCall(MatCopy(fresh, B, SAME_NONZERO_PATTERN));
  PetscCall(MatDestroy(&fresh));
  PetscCall(Assemble(B));
  if (A != B) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sum of the sines that the second difference only scales */
static PetscErrorCode SetExact(const Fields *system, PetscReal t, Vec U)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(system->minusLaplacian, &first, &last));
  for (PetscInt k = 0; k < 2; k++) {
    PetscScalar *u;
    Vec          field;

    PetscCall(VecGetSubVector(U, system->fields[k], &field));
    PetscCall(VecZeroEntries(field));
    PetscCall(VecGetArray(field, &u));
    for (PetscInt mode = 1; mode <= 5; mode++) {
      const PetscReal angle = mode * PETSC_PI / (POINTS + 1), eigenvalue = PetscSqr(2 * (POINTS + 1) * PetscSinReal(angle / 2));
      const PetscReal ratio = coupling / eigenvalue, a = PetscExpReal((ratio - eigenvalue) * t) / mode;

      for (PetscInt i = first; i < last; i++) u[i - first] += (k == 0 ? a : ratio * a) * PetscSinReal(angle * (i + 1));
    }
    PetscCall(VecRestoreArray(field, &u));
    PetscCall(VecRestoreSubVector(U, system->fields[k], &field));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Storage storage, PetscBool hasJacobian, PetscBool consistent, PetscInt *steps)
{
  TSConvergedReason reason;
  Fields            system;
  PetscReal         error;
  Mat               nest, J;
  Vec               u, exact, b;
  TS                ts;
  SNES              snes;
  KSP               ksp;
  PC                pc;

  PetscFunctionBeginUser;
  PetscCall(CreateMinusLaplacian(&system.minusLaplacian));
  PetscCall(CreateNest(system.minusLaplacian, 1, &nest));
  PetscCall(MatNestGetISs(nest, system.fields, NULL));
  if (storage == NESTED_MATRIX_AND_VECTORS) PetscCall(MatNestSetVecType(nest, VECNEST));
  if (storage == PLAIN) PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, &J));
  else PetscCall(PetscObjectReference((PetscObject)(J = nest)));
  PetscCall(MatCreateVecs(J, &u, &exact));
  PetscCall(SetExact(&system, 0, u));
  PetscCall(VecGetSubVector(u, system.fields[1], &b));
  if (!consistent) PetscCall(VecZeroEntries(b));
  PetscCall(VecRestoreSubVector(u, system.fields[1], &b));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &system));
  if (hasJacobian) PetscCall(TSSetIJacobian(ts, J, J, IJacobian, &system));
  PetscCall(SetStepping(ts, 1e-5, tolerance, end));
  PetscCall(TSSetMaxSteps(ts, 500));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  for (PetscInt k = 0; k < 2; k++) PetscCall(PCFieldSplitSetIS(pc, NULL, system.fields[k])); /* other types ignore it */
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetConvergedReason(ts, &reason));
  Expect(reason == TS_CONVERGED_TIME, "it ended with %s", TSConvergedReasons[reason]);
  PetscCall(TSGetStepNumber(ts, steps));
  PetscCall(SetExact(&system, end, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  ExpectBelow(error, 30 * tolerance, "the error");

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&system.minusLaplacian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char fieldsplit[] = "-pc_type fieldsplit -fieldsplit_0_pc_type redundant -fieldsplit_1_pc_type redundant";
  const struct {
    const char *name, *options;
    Storage     storage;
    PetscBool   hasJacobian, consistent;
  } cases[] = {
      {"a MatNest with fieldsplit", fieldsplit, NESTED_MATRIX, PETSC_TRUE, PETSC_TRUE},
      {"nests with fieldsplit", fieldsplit, NESTED_MATRIX_AND_VECTORS, PETSC_TRUE, PETSC_TRUE},
      {"nests with fieldsplit, from b = 0", fieldsplit, NESTED_MATRIX_AND_VECTORS, PETSC_TRUE, PETSC_FALSE},
      {"nests without options", NULL, NESTED_MATRIX_AND_VECTORS, PETSC_TRUE, PETSC_TRUE},
      {"a VecNest without a Jacobian", NULL, NESTED_MATRIX_AND_VECTORS, PETSC_FALSE, PETSC_TRUE},
  };
  PetscInt  plainSteps = 0, steps = 0;
  PetscBool onlyFieldsplit;

  PetscFunctionBeginUser;
  /* Without a Jacobian there is no preconditioner, and that is slow */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-only_fieldsplit", &onlyFieldsplit));
  Describe("AIJ");
  PetscCall(Solve(PLAIN, PETSC_TRUE, PETSC_TRUE, &plainSteps));
  ExpectBelow(plainSteps, 75, "the number of steps");
  for (PetscInt i = 0; i < LENGTH(cases); i++) {
    if (onlyFieldsplit && !cases[i].options) continue;
    Describe("%s", cases[i].name);
    PetscCall(UseOptions(cases[i].options));
    PetscCall(Solve(cases[i].storage, cases[i].hasJacobian, cases[i].consistent, &steps));
    ExpectBelow(steps, 1.2 * plainSteps + 5, "the number of steps");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
