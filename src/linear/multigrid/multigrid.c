/* The life of the object, and its view */
#include "linear/multigrid/multigridimpl.h"

PetscErrorCode MultigridCreate(MPI_Comm comm, PetscInt blockSize, const MultigridSettings *settings, Multigrid *mg)
{
  const CellLoops *loops;

  PetscFunctionBegin;
  PetscCall(CellLoopsSelect(&loops));
  PetscCall(PetscNew(mg));
  PetscCall(PetscCommDuplicate(comm, &(*mg)->comm, NULL));
  (*mg)->settings  = settings ? *settings : MULTIGRID_DEFAULTS;
  (*mg)->loops     = loops;
  (*mg)->blockSize = PetscMax(blockSize, 1);
  PetscCall(MultigridReset(*mg));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridDestroy(Multigrid *mg)
{
  PetscFunctionBegin;
  if (!*mg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultigridReset(*mg));
  PetscCall(PetscCommDestroy(&(*mg)->comm));
  PetscCall(PetscFree(*mg));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridForgetAggregates(Multigrid mg)
{
  PetscFunctionBegin;
  if (mg->finest) PetscCall(LevelDestroyCoarser(mg->finest));
  mg->formed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an ASCII viewer: the levels in use */
PetscErrorCode MultigridView(Multigrid mg, PetscViewer viewer)
{
  PetscReal cycle, product;
  PetscInt  number = 0, visits = 1;

  PetscFunctionBegin;
  if (!mg->formed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultigridGetCosts(mg, &cycle, &product));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %d species a cell; a cycle costs about %.1f products\n", mg->nspecies, (double)(product > 0 ? cycle / product : 0)));
  for (Level level = mg->finest;; level = level->next) {
    const PetscLayout layout = level->graph.layout;

    PetscCall(PetscViewerASCIIPrintf(
        viewer, "  level %" PetscInt_FMT ": cells %" PetscInt_FMT ", stored neighbours %.1f, ranks %" PetscInt_FMT ", visits %" PetscInt_FMT ", eigenvalues [%.2g, %.2g]\n", number++, layout->N,
        (double)level->nslots / (double)PetscMax(layout->N, 1), (layout->size + level->spacing - 1) / level->spacing, visits, (double)level->lowest, (double)level->highest));
    if (level->degree) {
      PetscCall(PetscViewerASCIIPrintf(viewer, "  the last level is solved by a polynomial of degree %" PetscInt_FMT "%s\n", level->degree, level->irreducible ? ", as it cannot be coarsened" : ""));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    visits *= LevelVisits(mg, level);
  }
}
