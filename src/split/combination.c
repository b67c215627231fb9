#include "split/combination.h"

/* Whether we can copy and add the matrix; all else is used through MatMult() alone */
PetscErrorCode MatHasEntries(Mat A, PetscBool *has)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, has, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATSEQDENSE, MATMPIDENSE, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateVecs_LikeModel(Mat A, Vec *right, Vec *left)
{
  Vec model;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, "TSIMEXP_model", (PetscObject *)&model));
  if (right) PetscCall(VecDuplicate(model, right));
  if (left) PetscCall(VecDuplicate(model, left));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A square shell matrix for vectors like the model */
PetscErrorCode MatCreateOperator(Vec model, PetscErrorCode (*multiply)(Mat, Vec, Vec), void *ctx, Mat *A)
{
  PetscInt n, N;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(model, &n));
  PetscCall(VecGetSize(model, &N));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)model), n, n, N, N, ctx, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, CompatCast(CompatCallback, multiply)));
  /* A KSP gets its work vectors from the operator, and a VecNest mixes with no other type */
  PetscCall(PetscObjectCompose((PetscObject)*A, "TSIMEXP_model", (PetscObject)model));
  PetscCall(MatShellSetOperation(*A, MATOP_CREATE_VECS, CompatCast(CompatCallback, MatCreateVecs_LikeModel)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CombinationReset(Combination *sum)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&sum->mat));
  PetscCall(VecDestroy(&sum->work));
  PetscCall(PetscMemzero(sum, sizeof(*sum)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Combination(Mat A, Vec x, Vec y)
{
  Combination *sum;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &sum));
  PetscCall(VecAXPBY(y, sum->terms.shift, 0, x));
  if (sum->terms.diagonal) PetscCall(VecPointwiseMult(y, y, sum->terms.diagonal));
  for (PetscInt i = 0; i < sum->terms.n; i++) {
    PetscCall(MatMult(sum->terms.X[i], x, sum->work));
    PetscCall(VecAXPY(y, sum->terms.c[i], sum->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateZeroDiagonal(Vec model, Mat *A)
{
  PetscInt n, N, first;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(model, &n));
  PetscCall(VecGetSize(model, &N));
  PetscCall(VecGetOwnershipRange(model, &first, NULL));
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)model), n, n, N, N, 1, NULL, 0, NULL, A));
  for (PetscInt i = first; i < first + n; i++) PetscCall(MatSetValue(*A, i, i, 0, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddDiagonal(Combination *sum)
{
  PetscFunctionBegin;
  if (sum->terms.shift == (PetscScalar)0) PetscFunctionReturn(PETSC_SUCCESS);
  if (sum->terms.diagonal) {
    PetscCall(VecAXPBY(sum->work, sum->terms.shift, 0, sum->terms.diagonal));
    PetscCall(MatDiagonalSet(sum->mat, sum->work, ADD_VALUES));
  } else PetscCall(MatShift(sum->mat, sum->terms.shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddTerm(Combination *sum, PetscInt i, MatStructure structure)
{
  Mat X = sum->terms.X[i];

  PetscFunctionBegin;
  if (sum->converted) PetscCall(MatConvert(sum->terms.X[i], MATAIJ, MAT_INITIAL_MATRIX, &X));
  PetscCall(MatAXPY(sum->mat, sum->terms.c[i], X, structure));
  if (sum->converted) PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountEntries(Mat A, PetscLogDouble *count)
{
  MatInfo info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  *count = info.nz_used;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Builds the union of the patterns, and notes which terms fill it, since adding those is many times faster */
static PetscErrorCode Assemble(Combination *sum)
{
  const Terms   *terms = &sum->terms;
  PetscLogDouble total = 0, count = 0;
  MatNullSpace   nearNull;

  PetscFunctionBegin;
  for (PetscInt i = 1; i < terms->n; i++) {
    PetscBool same;

    PetscCall(PetscObjectTypeCompare((PetscObject)terms->X[i], ((PetscObject)terms->X[0])->type_name, &same));
    if (!same) sum->converted = PETSC_TRUE;
  }
  if (sum->converted) PetscCall(MatConvert(terms->X[0], MATAIJ, MAT_INITIAL_MATRIX, &sum->mat));
  else PetscCall(MatDuplicate(terms->X[0], MAT_COPY_VALUES, &sum->mat));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatScale(sum->mat, terms->c[0]));
  for (PetscInt i = 1; i < terms->n; i++) PetscCall(AddTerm(sum, i, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(AddDiagonal(sum));
  PetscCall(MatGetNearNullSpace(terms->X[0], &nearNull));
  if (nearNull) PetscCall(MatSetNearNullSpace(sum->mat, nearNull));
  PetscCall(CountEntries(sum->mat, &total));
  for (PetscInt i = 0; i < terms->n; i++) {
    PetscCall(CountEntries(terms->X[i], &count));
    sum->structure[i] = count == total && !sum->converted ? SAME_NONZERO_PATTERN : SUBSET_NONZERO_PATTERN;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refill(Combination *sum)
{
  PetscFunctionBegin;
  PetscCall(MatZeroEntries(sum->mat));
  for (PetscInt i = 0; i < sum->terms.n; i++) PetscCall(AddTerm(sum, i, sum->structure[i]));
  PetscCall(AddDiagonal(sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the same Mat while the terms keep their patterns. A shell refers to its terms, which the caller keeps alive. */
PetscErrorCode CombinationUpdate(Combination *sum, const Terms *terms, Vec model)
{
  Combination now   = {.assembled = PETSC_TRUE};
  PetscBool   reuse = (PetscBool)(sum->mat && terms->n == sum->terms.n), has;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < terms->n; i++) {
    PetscCall(PetscObjectGetId((PetscObject)terms->X[i], &now.id[i]));
    PetscCall(MatGetNonzeroState(terms->X[i], &now.pattern[i]));
    PetscCall(MatHasEntries(terms->X[i], &has));
    if (!has) now.assembled = PETSC_FALSE;
    if (now.id[i] != sum->id[i] || now.pattern[i] != sum->pattern[i]) reuse = PETSC_FALSE;
  }
  if (!reuse) {
    PetscCall(CombinationReset(sum));
    *sum = now;
    PetscCall(VecDuplicate(model, &sum->work));
  }
  sum->terms = *terms;
  if (!reuse && !sum->assembled) PetscCall(MatCreateOperator(model, MatMult_Combination, sum, &sum->mat));
  if (!reuse && !terms->n) PetscCall(CreateZeroDiagonal(model, &sum->mat));
  if (sum->assembled) PetscCall(reuse || !terms->n ? Refill(sum) : Assemble(sum));
  PetscCall(PetscObjectStateIncrease((PetscObject)sum->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
