/* The middle level of a breadth-first search cuts a mesh in two, and every elimination has dense blocks of about that width */
#include "algebra/separator.h"
#include "kernels/csr.h"

/* A smaller part may be a network and no mesh, and costs little to order */
#define SMALLEST_MESH 1000
/* Times the cube of the width. George's nested dissection of a square takes 20, and a strip more than its length over its width. */
#define OPERATIONS_PER_CUBE 4

typedef struct {
  PetscInt  nviews;
  CSRView  *view;
  PetscInt *level, *queue;
} LevelSearch;

/* Returns the number of rows reached, which the queue lists by level */
static PetscInt SearchFrom(const LevelSearch *s, PetscInt root)
{
  PetscInt reached = 1;

  s->queue[0]    = root;
  s->level[root] = 1;
  for (PetscInt head = 0; head < reached; head++) {
    const PetscInt i = s->queue[head];

    for (PetscInt v = 0; v < s->nviews; v++) {
      const CSR *csr = &s->view[v].local;

      CSRForEachEntry(csr, i, j, k)
      {
        if (s->level[j] || csr->value[k] == (PetscScalar)0) continue;
        s->level[j]         = s->level[i] + 1;
        s->queue[reached++] = j;
      }
    }
  }
  return reached;
}

/* The narrower of two levels, since the one behind a dense row holds nearly everything and causes no fill */
static PetscReal MiddleWidth(const LevelSearch *s, PetscInt reached)
{
  const PetscInt middle = s->level[s->queue[reached - 1]] / 2;
  PetscInt       width = 0, next = 0;

  for (PetscInt i = 0; i < reached; i++) {
    width += s->level[s->queue[i]] == middle;
    next += s->level[s->queue[i]] == middle + 1;
  }
  return (PetscReal)PetscMin(width, next);
}

/* A low estimate of the multiplications for this rank's diagonal block of the sum. It looks at AIJ and BAIJ terms only. */
PetscErrorCode SeparatorOperations(PetscInt nterms, const Mat term[], PetscReal *operations)
{
  LevelSearch s = {0};
  PetscInt    n;

  PetscFunctionBegin;
  *operations = 0;
  PetscCall(MatGetLocalSize(term[0], &n, NULL));
  if (n < SMALLEST_MESH) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc3(nterms, &s.view, n, &s.level, n, &s.queue));
  for (PetscInt t = 0; t < nterms; t++) {
    PetscBool possible;

    PetscCall(CSRViewIsPossible(term[t], &possible));
    if (possible) PetscCall(CSRViewOpen(term[t], &s.view[s.nviews++]));
  }
  for (PetscInt root = 0; root < n; root++) {
    const PetscInt reached = s.level[root] ? 0 : SearchFrom(&s, root);

    if (reached >= SMALLEST_MESH) *operations += OPERATIONS_PER_CUBE * PetscPowRealInt(MiddleWidth(&s, reached), 3);
  }
  for (PetscInt v = 0; v < s.nviews; v++) PetscCall(CSRViewClose(&s.view[v]));
  PetscCall(PetscFree3(s.view, s.level, s.queue));
  PetscFunctionReturn(PETSC_SUCCESS);
}
