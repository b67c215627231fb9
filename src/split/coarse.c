/* The operators sigma M - L on the meshes of geometric multigrid */
#include "split/split.h"

/* Whether the callbacks can give L on another mesh */
static PetscErrorCode CanFormCoarse(Split *split, PetscBool *can)
{
  PetscErrorCode (*jacobian)(SNES, Vec, Mat, Mat, void *);

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(split->site.ts->snes, NULL, NULL, &jacobian, NULL));
  *can = (PetscBool)(jacobian == SNESTSFormJacobian && split->form != L_IS_GIVEN);
  SplitForEachPart(split, part)
  {
    if (part->inL && !part->B) *can = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCMG asks the SNES for each coarse operator, with the SNES's solution restricted to that mesh */
PetscErrorCode SplitPrepareMultigrid(Split *split, PC pc)
{
  PetscBool        multigrid, callbacks = PETSC_FALSE;
  PCMGGalerkinType galerkin;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &multigrid));
  if (!multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CanFormCoarse(split, &callbacks));
  PetscCall(PCMGGetGalerkin(pc, &galerkin));
  if (callbacks) {
    /* The stage callbacks must hear of this time with a state of the fine mesh */
    PetscCall(SiteVisit(&split->site, split->site.t, split->site.u));
    PetscCall(SNESSetUpMatrices(split->site.ts->snes));
    PetscCall(SNESSetSolution(split->site.ts->snes, split->site.u));
  } else if (galerkin == PC_MG_GALERKIN_NONE) PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc may call the functions before a coarse Jacobian, for an application that shares work between them; f itself is not used */
PetscErrorCode SplitEvaluateCoarse(DM coarse, Vec u, Vec f, Split *split)
{
  DM  fine = split->site.ts->dm;
  Vec zero;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(coarse, &zero));
  PetscCall(VecZeroEntries(zero));
  split->site.ts->dm = coarse;
  SplitForEachPart(split, part)
  {
    if (part->inL) PetscCall(PartEvaluate(part, split->site.t, u, zero, f));
  }
  split->site.ts->dm = fine;
  PetscCall(DMRestoreGlobalVector(coarse, &zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitFormCoarse(SNES snes, Vec u, Mat A, Mat B, Split *split)
{
  TS  ts   = split->site.ts;
  DM  fine = ts->dm;
  Vec zero;

  PetscFunctionBegin;
  PetscCall(SNESGetDM(snes, &ts->dm));
  if (split->lhs.source) {
    PetscCall(DMGetGlobalVector(ts->dm, &zero));
    PetscCall(VecZeroEntries(zero));
    PetscCall(TSComputeIJacobian(ts, split->site.t, u, zero, split->sigma, A, B, PETSC_TRUE));
    PetscCall(DMRestoreGlobalVector(ts->dm, &zero));
  }
  if (split->rhs.source && split->rhs.inL) {
    Mat J = B;

    if (split->lhs.source) PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &J));
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    PetscCall(TSComputeRHSJacobian(ts, split->site.t, u, J, J));
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    if (split->lhs.source) {
      PetscCall(MatAXPY(B, -1, J, SAME_NONZERO_PATTERN));
      PetscCall(MatDestroy(&J));
    } else {
      PetscCall(MatScale(B, -1));
      PetscCall(MatShift(B, split->sigma));
    }
  }
  ts->dm = fine;
  PetscFunctionReturn(PETSC_SUCCESS);
}
