/* AIJ matrices whose arrays lie in the arena */
#include "kernels/matrix.h"
#include "sys/arena.h"
#include <petscdm.h>

typedef struct {
  PetscInt    *start, *column;
  PetscScalar *value;
} Arrays;

/* Of n rows. With a map, that gives the columns. What the source lacks is empty, or zero. */
static PetscErrorCode CopyArrays(const CSR *from, PetscInt n, const PetscInt map[], Arrays *to)
{
  const PetscInt count = from->start ? from->start[n] : 0;

  PetscFunctionBegin;
  PetscCall(ArenaMalloc(n + 1, &to->start));
  PetscCall(ArenaMalloc(count, &to->column));
  PetscCall(ArenaMalloc(count, &to->value));
  if (from->start) PetscCall(PetscArraycpy(to->start, from->start, n + 1));
  else PetscCall(PetscArrayzero(to->start, n + 1));
  if (from->value) PetscCall(PetscArraycpy(to->value, from->value, count));
  else PetscCall(PetscArrayzero(to->value, count));
  for (PetscInt k = 0; k < count && map; k++) to->column[k] = map[from->column[k]];
  if (!map) PetscCall(PetscArraycpy(to->column, from->column, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix like the model, which is MATSEQAIJ or MATMPIAIJ, with the pattern and the values of the view. It can get no further entries. */
PetscErrorCode MatCreateFromView(Mat model, const CSRView *view, Mat *A)
{
  const char *const keys[2][3] = {{"TSIMEXP_start", "TSIMEXP_column", "TSIMEXP_value"}, {"TSIMEXP_remote_start", "TSIMEXP_remote_column", "TSIMEXP_remote_value"}};
  MPI_Comm          comm       = PetscObjectComm((PetscObject)model);
  const PetscInt    n          = view->local.nblockrows;
  Arrays            a[2];
  PetscInt          N;
  PetscBool         parallel;
  DM                dm;

  PetscFunctionBegin;
  PetscCall(MatGetSize(model, &N, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)model, MATMPIAIJ, &parallel));
  PetscCall(CopyArrays(&view->local, n, NULL, &a[0]));
  if (parallel) {
    PetscCall(CopyArrays(&view->remote, n, view->remoteMap, &a[1]));
    PetscCall(MatCreateMPIAIJWithSplitArrays(comm, n, n, N, N, a[0].start, a[0].column, a[0].value, a[1].start, a[1].column, a[1].value, A));
  } else PetscCall(MatCreateSeqAIJWithArrays(comm, n, n, a[0].start, a[0].column, a[0].value, A));
  for (PetscInt i = 0; i < (parallel ? 2 : 1); i++) {
    void *const arrays[3] = {a[i].start, a[i].column, a[i].value};

    for (PetscInt k = 0; k < 3; k++) PetscCall(ArenaGiveTo((PetscObject)*A, keys[i][k], arrays[k]));
  }
  PetscCall(MatSetBlockSizesFromMats(*A, model, model));
  PetscCall(MatGetDM(model, &dm));
  PetscCall(MatSetDM(*A, dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
