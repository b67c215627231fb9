/* The operators sigma M - L of the implicit solve, on the fine mesh and on those of geometric multigrid */
#include "split/split.h"

/* Up to this size, a preconditioner that needs entries gets them from a matrix-free operator, column by column */
#define LARGEST_EXPLICIT_OPERATOR 2000

/* Whether the callbacks can give L on another mesh */
static PetscErrorCode CanFormCoarse(Split *split, PetscBool *can)
{
  PetscErrorCode (*jacobian)(SNES, Vec, Mat, Mat, void *);

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(split->ts->snes, NULL, NULL, &jacobian, NULL));
  *can = (PetscBool)(jacobian == SNESTSFormJacobian && split->form != L_IS_GIVEN);
  for (Part *part = &split->lhs; part; part = NextPart(part)) {
    if (part->source && PartIsInL(part) && !part->B) *can = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCMG asks the SNES for each coarse operator, with the SNES's solution restricted to that mesh */
static PetscErrorCode PrepareMultigrid(Split *split, PC pc)
{
  PetscBool        multigrid, callbacks = PETSC_FALSE;
  PCMGGalerkinType galerkin;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &multigrid));
  if (!multigrid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CanFormCoarse(split, &callbacks));
  PetscCall(PCMGGetGalerkin(pc, &galerkin));
  if (callbacks) {
    PetscCall(SNESSetUpMatrices(split->ts->snes));
    PetscCall(SNESSetSolution(split->ts->snes, split->u));
  } else if (galerkin == PC_MG_GALERKIN_NONE) PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc may call the functions before a coarse Jacobian, for an application that shares work between them; f itself is not used */
PetscErrorCode SplitEvaluateCoarse(DM coarse, Vec u, Vec f, Split *split)
{
  DM  fine = split->ts->dm;
  Vec zero;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(coarse, &zero));
  PetscCall(VecZeroEntries(zero));
  split->ts->dm = coarse;
  for (Part *part = &split->lhs; part; part = NextPart(part)) {
    if (part->source && PartIsInL(part)) PetscCall(PartEvaluate(part, split->t, u, zero, f));
  }
  split->ts->dm = fine;
  PetscCall(DMRestoreGlobalVector(coarse, &zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitFormCoarse(SNES snes, Vec u, Mat A, Mat B, Split *split)
{
  TS  ts   = split->ts;
  DM  fine = ts->dm;
  Vec zero;

  PetscFunctionBegin;
  PetscCall(SNESGetDM(snes, &ts->dm));
  if (split->lhs.source) {
    PetscCall(DMGetGlobalVector(ts->dm, &zero));
    PetscCall(VecZeroEntries(zero));
    PetscCall(TSComputeIJacobian(ts, split->t, u, zero, split->sigma, A, B, PETSC_TRUE));
    PetscCall(DMRestoreGlobalVector(ts->dm, &zero));
  }
  if (split->rhs.source && PartIsInL(&split->rhs)) {
    Mat J = B;

    if (split->lhs.source) PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &J));
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    PetscCall(TSComputeRHSJacobian(ts, split->t, u, J, J));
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

/* The terms of the operator, or of the matrix that the preconditioner is built from */
static PetscErrorCode CollectTerms(Split *split, PetscBool forPC, Terms *terms)
{
  Part     *lhs = &split->lhs, *rhs = &split->rhs;
  PetscBool hasEntries = PETSC_TRUE;

  PetscFunctionBegin;
  *terms = (Terms){0};
  if (split->form == L_IS_GIVEN) TermsAdd(terms, -1, split->givenL);
  if (split->form != L_IS_GIVEN && (forPC ? lhs->B != NULL : split->mass.inJacobian)) TermsAdd(terms, 1, forPC ? lhs->B : lhs->A);
  else {
    if (PartIsInL(lhs)) TermsAdd(terms, -1, lhs->J);
    TermsAddMass(terms, split->sigma, &split->mass);
  }
  if (!rhs->source || !PartIsInL(rhs)) PetscFunctionReturn(PETSC_SUCCESS);
  Mat J = forPC && rhs->B && (rhs->B != rhs->A || rhs->source != SOURCE_CALLBACK) ? rhs->B : rhs->J;

  /* The IJacobian alone preconditions better than a shell that no preconditioner can read */
  if (forPC && lhs->B) PetscCall(MatHasEntries(J, &hasEntries));
  if (hasEntries) TermsAdd(terms, -1, J);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's own matrix serves where it can, since a shell preconditioner may look at it */
static PetscErrorCode Realize(Split *split, const Terms *terms, Combination *sum, Mat *result)
{
  DMTS dmts;

  PetscFunctionBegin;
  PetscCall(DMGetDMTS(split->ts->dm, &dmts));
  *result = terms->X[0];
  if (terms->n == 1 && terms->c[0] == (PetscScalar)1 && terms->shift == (PetscScalar)0 && dmts->ops->ifunction != TSComputeIFunctionLinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CombinationUpdate(sum, terms, split->zero));
  *result = sum->mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SupplyEntries(Split *split, PC pc, Mat *P)
{
  PetscBool opaque = (PetscBool)((*P == split->shifted.mat && !split->shifted.assembled) || (*P == split->shiftedP.mat && !split->shiftedP.assembled));
  PetscBool blind, usual, chosen;
  PetscInt  size;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &blind, PCNONE, PCSHELL, PCKSP, PCPYTHON, ""));
  if (!opaque || blind) PetscFunctionReturn(PETSC_SUCCESS);
  if (!((PetscObject)pc)->type_name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(*P, &size, NULL));
  /* PETSc takes its default from the application's matrix, which need not be the one that we solve with */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &usual, PCILU, PCICC, PCBJACOBI, ""));
  PetscCall(PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, "-pc_type", &chosen));
  if (size > LARGEST_EXPLICIT_OPERATOR && usual && !chosen) {
    PetscCall(PCSetType(pc, PCNONE));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(size <= LARGEST_EXPLICIT_OPERATOR, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "The preconditioner %s needs the entries of M - hL, but L or M is matrix-free: set a Jacobian callback, call TSIMEXPSetLinearOperator(), or use -pc_type none",
             ((PetscObject)pc)->type_name);
  PetscCall(MatDestroy(&split->dense));
  PetscCall(MatComputeOperator(*P, MATAIJ, &split->dense));
  *P = split->dense;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the KSP the operator sigma M - L, at the point of linearisation */
PetscErrorCode SplitFormShifted(Split *split, PetscReal sigma, KSP ksp)
{
  Terms     terms, approximate;
  PetscBool same;
  Mat       K, P;
  PC        pc;

  PetscFunctionBegin;
  split->sigma = sigma;
  if (PartIsInL(&split->lhs) && split->lhs.B) PetscCall(PartCallJacobian(&split->lhs, sigma));
  if (PartIsInL(&split->rhs) && split->rhs.B && split->rhs.source == SOURCE_MATRIX_FREE) PetscCall(PartCallJacobian(&split->rhs, 0));
  PetscCall(CollectTerms(split, PETSC_FALSE, &terms));
  PetscCall(CollectTerms(split, PETSC_TRUE, &approximate));
  PetscCall(Realize(split, &terms, &split->shifted, &K));
  PetscCall(PetscMemcmp(terms.X, approximate.X, sizeof(terms.X), &same));
  P = K;
  if (!same) PetscCall(Realize(split, &approximate, &split->shiftedP, &P));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(SupplyEntries(split, pc, &P));
  PetscCall(KSPSetOperators(ksp, K, P));
  PetscCall(PrepareMultigrid(split, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
