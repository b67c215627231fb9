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
  if (right) PetscCall(VecDuplicateAligned(model, right));
  if (left) PetscCall(VecDuplicateAligned(model, left));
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

static PetscErrorCode MatGetDiagonal_Combination(Mat A, Vec diagonal)
{
  Combination *sum;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &sum));
  PetscCall(VecSet(diagonal, sum->terms.shift));
  if (sum->terms.diagonal) PetscCall(VecPointwiseMult(diagonal, diagonal, sum->terms.diagonal));
  for (PetscInt i = 0; i < sum->terms.n; i++) {
    PetscCall(MatGetDiagonal(sum->terms.X[i], sum->work));
    PetscCall(VecAXPY(diagonal, sum->terms.c[i], sum->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateShell(Combination *sum, Vec model)
{
  PetscBool hasDiagonal = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(MatCreateOperator(model, MatMult_Combination, sum, &sum->mat));
  for (PetscInt i = 0; i < sum->terms.n && hasDiagonal; i++) PetscCall(MatHasOperation(sum->terms.X[i], MATOP_GET_DIAGONAL, &hasDiagonal));
  if (hasDiagonal) PetscCall(MatShellSetOperation(sum->mat, MATOP_GET_DIAGONAL, CompatCast(CompatCallback, MatGetDiagonal_Combination)));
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
  if (sum->converted) PetscCall(MatCopyAsAIJ(sum->terms.X[i], &X));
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

/* PETSc's duplicate of a BAIJ matrix lacks MatSOR(), which an MPIBAIJ matrix calls unchecked. Any preallocated one has it. */
static PetscErrorCode RestoreSOR(Mat A)
{
  CompatCallback sor;
  PetscBool      blocked;
  Mat            sample;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &blocked, MATSEQBAIJ, MATMPIBAIJ, ""));
  if (!blocked) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateSeqBAIJ(PETSC_COMM_SELF, 1, 1, 1, 1, NULL, &sample));
  PetscCall(MatGetOperation(sample, MATOP_SOR, &sor));
  PetscCall(MatDestroy(&sample));
  PetscCall(MatGetDiagonalBlock(A, &A));
  PetscCall(MatSetOperation(A, MATOP_SOR, sor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the first term */
static PetscErrorCode Duplicate(Combination *sum)
{
  Mat       X   = sum->terms.X[0];
  PetscBool aij = PETSC_FALSE;
  CSRView   view;

  PetscFunctionBegin;
  if (sum->isMultiple) PetscCall(PetscObjectTypeCompareAny((PetscObject)X, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!aij) {
    PetscCall(MatDuplicate(X, MAT_COPY_VALUES, &sum->mat));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CSRViewOpen(X, &view));
  PetscCall(MatCreateFromView(X, &view, &sum->mat));
  PetscCall(CSRViewClose(&view));
  PetscCall(MatPropagateSymmetryOptions(X, sum->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Builds the union of the patterns, and notes which terms fill it, since adding those is many times faster */
static PetscErrorCode Assemble(Combination *sum)
{
  const Terms   *terms = &sum->terms;
  PetscLogDouble total = 0, count = 0;
  MatNullSpace   nearNull;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < terms->n; i++) {
    PetscBool suits;

    if (sum->general) PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)terms->X[i], &suits, MATSEQAIJ, MATMPIAIJ, ""));
    else PetscCall(PetscObjectTypeCompare((PetscObject)terms->X[i], ((PetscObject)terms->X[0])->type_name, &suits));
    if (!suits) sum->converted = PETSC_TRUE;
  }
  if (sum->converted) PetscCall(MatCopyAsAIJ(terms->X[0], &sum->mat));
  else PetscCall(Duplicate(sum));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatScale(sum->mat, terms->c[0]));
  for (PetscInt i = 1; i < terms->n; i++) PetscCall(AddTerm(sum, i, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatSetOption(sum->mat, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(AddDiagonal(sum));
  PetscCall(RestoreSOR(sum->mat));
  PetscCall(MatGetNearNullSpace(terms->X[0], &nearNull));
  if (nearNull) PetscCall(MatSetNearNullSpace(sum->mat, nearNull));
  PetscCall(CountEntries(sum->mat, &total));
  for (PetscInt i = 0; i < terms->n; i++) {
    if (!sum->converted) PetscCall(CountEntries(terms->X[i], &count));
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

/* Keeps the same Mat while the terms keep their patterns, which PETSc's nonzero state does not always tell. A shell refers to its terms, which the caller keeps alive. */
PetscErrorCode CombinationUpdate(Combination *sum, const Terms *terms, Vec model)
{
  Combination now   = {.general = sum->general, .isMultiple = sum->isMultiple, .assembled = PETSC_TRUE};
  PetscBool   reuse = (PetscBool)(sum->mat && terms->n == sum->terms.n), has, dense;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < terms->n; i++) {
    PetscCall(MatGetPatternHash(terms->X[i], &now.pattern[i]));
    PetscCall(MatHasEntries(terms->X[i], &has));
    /* Once converted, a dense matrix has the pattern of its values */
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)terms->X[i], &dense, MATSEQDENSE, MATMPIDENSE, ""));
    if (!has) now.assembled = PETSC_FALSE;
    if (now.pattern[i] != sum->pattern[i] || (dense && sum->converted)) reuse = PETSC_FALSE;
  }
  CompatAllreduce(&reuse, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)model));
  if (!reuse) {
    PetscCall(CombinationReset(sum));
    *sum = now;
    PetscCall(VecDuplicateAligned(model, &sum->work));
  }
  sum->terms = *terms;
  if (!sum->mat && !sum->assembled) PetscCall(CreateShell(sum, model));
  if (!sum->mat && !terms->n) PetscCall(CreateZeroDiagonal(model, &sum->mat));
  if (sum->assembled) PetscCall(sum->mat ? Refill(sum) : Assemble(sum));
  if (sum->mat) PetscCall(PetscObjectStateIncrease((PetscObject)sum->mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether PETSc can convert the matrix without a product for each column */
static PetscErrorCode IsConvertible(Mat A, PetscBool *convertible)
{
  PetscBool nested;
  PetscInt  nrows, ncolumns;
  Mat     **blocks;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &nested));
  PetscCall(MatHasOperation(A, MATOP_GET_ROW, convertible));
  if (!nested) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatNestGetSubMats(A, &nrows, &ncolumns, &blocks));
  *convertible = PETSC_TRUE;
  for (PetscInt k = 0; k < nrows * ncolumns && *convertible; k++) {
    if (blocks[k / ncolumns][k % ncolumns]) PetscCall(MatHasEntries(blocks[k / ncolumns][k % ncolumns], convertible));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Their sum as a new AIJ matrix; NULL unless every term stores its entries in some form, as a nest does */
PetscErrorCode TermsConvert(const Terms *terms, Vec work, Mat *aij)
{
  Combination assembled   = {.converted = PETSC_TRUE, .terms = *terms, .work = work};
  PetscBool   convertible = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < terms->n && convertible; i++) PetscCall(IsConvertible(terms->X[i], &convertible));
  if (convertible) PetscCall(Assemble(&assembled));
  *aij = assembled.mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For plain vectors x and y */
static PetscErrorCode MatMult_ThroughArrays(Mat A, Vec x, Vec y)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;
  Vec                in, out;
  Mat                inner;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &inner));
  PetscCall(MatCreateVecs(inner, &in, &out));
  PetscCall(VecCopy(x, in));
  PetscCall(MatMult(inner, in, out));
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(VecGetArrayRead(out, &from));
  PetscCall(VecGetArrayWrite(y, &to));
  PetscCall(PetscArraycpy(to, from, n));
  PetscCall(VecRestoreArrayWrite(y, &to));
  PetscCall(VecRestoreArrayRead(out, &from));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shell sum as a new AIJ matrix, by a product for each column. MatComputeOperator() itself cannot set an entry of a VecNest. */
PetscErrorCode CombinationComputeEntries(const Combination *sum, Mat *aij)
{
  PetscInt n, N;
  Mat      plain;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(sum->mat, &n, NULL));
  PetscCall(MatGetSize(sum->mat, &N, NULL));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)sum->mat), n, n, N, N, sum->mat, &plain));
  PetscCall(MatShellSetOperation(plain, MATOP_MULT, CompatCast(CompatCallback, MatMult_ThroughArrays)));
  PetscCall(MatComputeOperator(plain, MATAIJ, aij));
  PetscCall(MatDestroy(&plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}
