/* One sparse LU pattern for the blocks of all cells, so that they are factored side by side */
#include "linear/multigrid/multigridimpl.h"

/* Markowitz's order on the diagonal; adds its fill to the nonzeros */
static void ChooseOrder(int n, PetscBool nonzero[], int order[])
{
  PetscBool done[CELL_MAX_SPECIES] = {PETSC_FALSE};

  for (int k = 0; k < n; k++) {
    int best = 0, least = INT_MAX;

    for (int s = 0; s < n; s++) {
      int inRow = 0, inColumn = 0;

      for (int t = 0; t < n; t++) {
        inRow += !done[t] && t != s && nonzero[s * n + t];
        inColumn += !done[t] && t != s && nonzero[t * n + s];
      }
      if (done[s] || inRow * inColumn >= least) continue;
      least = inRow * inColumn;
      best  = s;
    }
    order[k]   = best;
    done[best] = PETSC_TRUE;
    for (int s = 0; s < n; s++)
      for (int t = 0; t < n; t++)
        if (!done[s] && !done[t] && nonzero[s * n + best] && nonzero[best * n + t]) nonzero[s * n + t] = PETSC_TRUE;
  }
}

/* From the pairs of n species that meet in a cell, which it changes, and those that meet between cells. One species always has its coupling. */
PetscErrorCode BlockPatternCreate(int n, PetscBool nonzero[], const PetscBool coupled[], BlockPattern *p)
{
  PetscFunctionBegin;
  *p = (BlockPattern){.nspecies = n};
  PetscCall(PetscMalloc4(n * n, &p->row, n * n, &p->column, n * n, &p->entry, n * n, &p->coupled));
  for (int k = 0; k < n * n; k++)
    if (n <= CELL_MAX_DENSE || k / n == k % n || coupled[k]) nonzero[k] = PETSC_TRUE;
  ChooseOrder(n, nonzero, p->order);
  for (int k = 0; k < n; k++) {
    const int s = p->order[k];

    p->begin[s] = p->nentries;
    for (int m = 0; m < n; m++) {
      const int t = p->order[m];

      p->entry[s * n + t] = nonzero[s * n + t] ? p->nentries : -1;
      if (!nonzero[s * n + t]) continue;
      p->row[p->nentries]      = s;
      p->column[p->nentries++] = t;
    }
    p->pivot[s] = p->entry[s * n + s];
    p->end[s]   = p->nentries;
  }
  for (int k = 0; k < n * n; k++) {
    if (coupled[k] || n == 1) p->coupled[p->ncouplings++] = p->entry[k];
    if (coupled[k] && k / n != k % n) p->crossed = PETSC_TRUE;
    p->firstCoupling[k / n + 1] = p->ncouplings;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPatternDestroy(BlockPattern *p)
{
  PetscFunctionBegin;
  PetscCall(PetscFree4(p->row, p->column, p->entry, p->coupled));
  *p = (BlockPattern){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
