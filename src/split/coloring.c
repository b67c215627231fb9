/* Nonzero patterns, and matrices found from a few products with them */
#include "split/part.h"

/*
  The function is to be linear in its argument, which is DIFFERENCE_SIZE on the columns of one colour and zero elsewhere.
  The colours come from the pattern itself, since the colouring of a DMDA refuses many periodic meshes. If there are too many, the result is NULL.
*/
PetscErrorCode ColoringCreate(Mat pattern, PetscInt mostColors, ColoredFn *function, void *ctx, MatFDColoring *coloring)
{
  MatColoring method;
  ISColoring  colors;
  PetscInt    count;

  PetscFunctionBegin;
  *coloring = NULL;
  PetscCall(MatColoringCreate(pattern, &method));
  PetscCall(MatColoringSetDistance(method, 2));
  PetscCall(MatColoringSetType(method, MATCOLORINGSL));
  PetscCall(MatColoringSetFromOptions(method));
  PetscCall(MatColoringApply(method, &colors));
  PetscCall(MatColoringDestroy(&method));
  PetscCall(ISColoringGetColors(colors, NULL, &count, NULL));
  if (count <= mostColors) {
    PetscCall(MatFDColoringCreate(pattern, colors, coloring));
    PetscCall(CompatMatSetColoringFunction(*coloring, function, ctx));
    PetscCall(MatFDColoringSetParameters(*coloring, DIFFERENCE_SIZE, 1));
    PetscCall(MatFDColoringSetFromOptions(*coloring));
    PetscCall(MatFDColoringSetUp(pattern, colors, *coloring));
  }
  PetscCall(ISColoringDestroy(&colors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ColoringApply(MatFDColoring coloring, Vec zero, Mat A)
{
  PetscFunctionBegin;
  PetscCall(MatFDColoringSetF(coloring, zero));
  PetscCall(MatFDColoringApply(A, coloring, zero, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An AIJ matrix with the pattern of A, or NULL if A is none or has no pattern yet */
PetscErrorCode PatternOfMatrix(Mat A, Mat *pattern)
{
  PetscBool usable = PETSC_FALSE, dense;
  Mat       full;

  PetscFunctionBegin;
  *pattern = NULL;
  if (A) PetscCall(MatHasEntries(A, &usable));
  if (usable) PetscCall(MatAssembled(A, &usable));
  if (!usable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (!dense) {
    PetscCall(MatCopyAsAIJ(A, pattern));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* The conversion would drop the zeros */
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &full));
  PetscCall(MatSetRandom(full, NULL));
  PetscCall(MatCopyAsAIJ(full, pattern));
  PetscCall(MatDestroy(&full));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the TS's mesh, or NULL */
PetscErrorCode PatternOfDM(TS ts, Mat *pattern)
{
  PetscBool isMesh;
  Mat       A = NULL;
  DM        dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)dm, &isMesh, DMDA, DMPLEX, DMSTAG, DMNETWORK, ""));
  if (isMesh) PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(PatternOfMatrix(A, pattern));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The blocks of the vector are always part of it, since a reaction with an absent species would not show. A NaN shows nothing: outside the domain it would fill its row. */
static PetscErrorCode ProbeColumns(Vec model, ColoredFn *function, void *ctx, char marks[])
{
  PetscInt           first, end, size, bs;
  const PetscScalar *response;
  PetscScalar       *entries;
  Vec                x, y;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(model, &first, &end));
  PetscCall(VecGetSize(model, &size));
  PetscCall(VecGetBlockSize(model, &bs));
  PetscCall(VecDuplicate(model, &x));
  PetscCall(VecDuplicate(model, &y));
  for (PetscInt column = 0; column < size; column++) {
    PetscCall(VecGetArrayWrite(x, &entries));
    for (PetscInt row = first; row < end; row++) entries[row - first] = (PetscReal)(row == column);
    PetscCall(VecRestoreArrayWrite(x, &entries));
    PetscCall(function(NULL, x, y, ctx));
    PetscCall(VecGetArrayRead(y, &response));
    for (PetscInt row = first; row < end; row++) marks[(size_t)(row - first) * size + column] = (char)(PetscAbsScalar(response[row - first]) > 0 || row / bs == column / bs);
    PetscCall(VecRestoreArrayRead(y, &response));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkKnown(Mat known, char marks[])
{
  PetscInt        first, end, size, count;
  const PetscInt *columns;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(known, &first, &end));
  PetscCall(MatGetSize(known, NULL, &size));
  for (PetscInt row = first; row < end; row++) {
    PetscCall(MatGetRow(known, row, &count, &columns, NULL));
    for (PetscInt k = 0; k < count; k++) marks[(size_t)(row - first) * size + columns[k]] = 1;
    PetscCall(MatRestoreRow(known, row, &count, &columns, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the function responds to each unit vector, joined with a known pattern unless that is NULL. For small problems only. */
PetscErrorCode PatternByProbing(Vec model, Mat known, ColoredFn *function, void *ctx, Mat *pattern)
{
  PetscInt n, size, count = 0, *start, *columns;
  char    *marks;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(model, &n));
  PetscCall(VecGetSize(model, &size));
  PetscCall(PetscCalloc1((size_t)n * size, &marks));
  PetscCall(ProbeColumns(model, function, ctx, marks));
  if (known) PetscCall(MarkKnown(known, marks));
  for (size_t k = 0; k < (size_t)n * size; k++) count += marks[k];
  PetscCall(PetscCalloc2(n + 1, &start, count, &columns));
  for (PetscInt row = 0; row < n; row++) {
    start[row + 1] = start[row];
    for (PetscInt column = 0; column < size; column++) {
      if (marks[(size_t)row * size + column]) columns[start[row + 1]++] = column;
    }
  }
  PetscCall(MatCreate(PetscObjectComm((PetscObject)model), pattern));
  PetscCall(MatSetSizes(*pattern, n, n, size, size));
  PetscCall(MatSetType(*pattern, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*pattern, start, columns, NULL));
  PetscCall(MatMPIAIJSetPreallocationCSR(*pattern, start, columns, NULL));
  PetscCall(PetscFree2(start, columns));
  PetscCall(PetscFree(marks));
  PetscFunctionReturn(PETSC_SUCCESS);
}
