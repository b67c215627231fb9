/* The operator sigma M - L of the implicit solve */
#include "split/split.h"

/* Whether the application has given one that is not the part's Jacobian itself */
static PetscBool HasMatrixForPC(const Part *part)
{
  return (PetscBool)(part->B && (part->B != part->A || part->source != SOURCE_CALLBACK));
}

/* The terms of the operator, or of the matrix that the preconditioner is built from */
static PetscErrorCode CollectTerms(Split *split, ShiftedKind kind, PetscBool summed, PetscBool forPC, Terms *terms)
{
  const Part     *lhs = &split->lhs, *rhs = &split->rhs;
  const PetscBool isExact = (PetscBool)(lhs->source == SOURCE_CALLBACK && split->mass.inJacobian);
  Mat             whole = forPC ? lhs->B : isExact ? lhs->A : NULL, J = forPC && rhs->inL && HasMatrixForPC(rhs) ? rhs->B : rhs->J;
  PetscBool       hasEntries = PETSC_TRUE;

  PetscFunctionBegin;
  *terms = (Terms){0};
  if (lhs->inL && whole && !summed) TermsAdd(terms, 1, whole);
  else {
    TermsAdd(terms, -1, lhs->inL ? lhs->J : split->givenL);
    TermsAddMass(terms, split->sigma, &split->mass);
  }
  if (!rhs->source || !(rhs->inL || kind == SHIFTED_KEPT_J)) PetscFunctionReturn(PETSC_SUCCESS);
  /* The IJacobian alone preconditions better than a shell that no preconditioner can read */
  if (forPC && lhs->B) PetscCall(MatHasEntries(J, &hasEntries));
  if (hasEntries) TermsAdd(terms, -1, J);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's own matrix serves where it can, since a shell preconditioner may look at it */
static PetscErrorCode Realize(Split *split, ShiftedKind kind, const Terms *terms, Combination *sum, Mat *result)
{
  DMTS      dmts;
  PetscBool copies = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(DMGetDMTS(split->site.ts->dm, &dmts));
  *result = terms->X[0];
  if (kind != SHIFTED_L && terms->n) PetscCall(MatHasEntries(*result, &copies));
  if (TermsAreOneMatrix(terms) && !copies && dmts->ops->ifunction != TSComputeIFunctionLinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CombinationUpdate(sum, terms, split->site.zero));
  *result = sum->mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc gives a nest no preconditioner. Unless the user has asked for that, it gets the default of the AIJ matrix with its entries. */
static PetscErrorCode PreconditionNest(Split *split, PC pc, const Terms *terms, Mat *P)
{
  PetscBool hasNest = PETSC_FALSE, chosen = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < terms->n && !hasNest; i++) PetscCall(PetscObjectTypeCompare((PetscObject)terms->X[i], MATNEST, &hasNest));
  if (hasNest) PetscCall(PCIsChosen(pc, &chosen));
  if (chosen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&split->explicitP));
  PetscCall(TermsConvert(terms, split->site.work[0], &split->explicitP));
  if (split->explicitP) *P = split->explicitP;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Most preconditioners read entries, which a sum with a shell or a nest in it does not have */
static PetscErrorCode SupplyEntries(Split *split, PC pc, Combination *sum, Mat *P)
{
  PetscBool needsNone, isJacobi, chosen, hasDiagonal;
  PetscInt  size;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &needsNone, PCNONE, PCSHELL, PCKSP, PCPYTHON, ""));
  if (*P != sum->mat || sum->assembled || needsNone) PetscFunctionReturn(PETSC_SUCCESS);
  if (!((PetscObject)pc)->type_name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&split->explicitP));
  PetscCall(TermsConvert(&sum->terms, sum->work, &split->explicitP));
  PetscCall(MatGetSize(*P, &size, NULL));
  if (!split->explicitP && size <= LARGEST_EXPLICIT_OPERATOR) PetscCall(CombinationComputeEntries(sum, &split->explicitP));
  if (split->explicitP) *P = split->explicitP;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCJACOBI, &isJacobi));
  PetscCall(MatHasOperation(*P, MATOP_GET_DIAGONAL, &hasDiagonal));
  if (split->explicitP || (isJacobi && hasDiagonal)) PetscFunctionReturn(PETSC_SUCCESS);
  /* PETSc takes its default from the application's matrix, which need not be the one that we solve with */
  PetscCall(PCIsChosen(pc, &chosen));
  PetscCheck(!chosen, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "The preconditioner %s needs the entries of M - hL, but L or M is matrix-free: set a Jacobian callback, call TSIMEXPSetLinearOperator(), or use -pc_type none",
             ((PetscObject)pc)->type_name);
  PetscCall(PCSetDefaultType(pc, PCNONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether to sum the operator from M and J, and spare a call of the IJacobian. A preconditioner that the user chose may depend on that call.
  Where the IJacobian does not have the true M, a new shift may even change the residual, as lifting by the Jacobian's form does.
*/
static PetscErrorCode IsSummed(Split *split, ShiftedKind kind, PC pc, PetscBool *summed)
{
  const Part     *lhs           = &split->lhs;
  const PetscBool holdsL        = (PetscBool)(lhs->inL && lhs->J);
  const PetscBool hasOneMatrix  = (PetscBool)(lhs->B && lhs->A == lhs->B);
  const PetscBool wouldBeCopied = (PetscBool)(kind != SHIFTED_L && lhs->source == SOURCE_CALLBACK);
  const PetscBool sumServes     = (PetscBool)(!split->mass.inJacobian || wouldBeCopied);
  PetscBool       chosen        = PETSC_TRUE;

  PetscFunctionBegin;
  *summed = (PetscBool)(holdsL && hasOneMatrix && sumServes);
  if (*summed) PetscCall(PCIsChosen(pc, &chosen));
  if (chosen) *summed = PETSC_FALSE;
  if (*summed) PetscCall(MatHasEntries(lhs->J, summed));
  if (*summed && split->mass.M) PetscCall(MatHasEntries(split->mass.M, summed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the KSP the operator sigma M - L, at the point of linearisation */
PetscErrorCode SplitFormShifted(Split *split, ShiftedKind kind, PetscReal sigma, KSP ksp)
{
  Terms        terms, approximate;
  MatNullSpace nullSpace;
  PetscBool    same, summed;
  Mat          K, P;
  PC           pc;

  PetscFunctionBegin;
  split->sigma = sigma;
  PetscCall(KSPGetPC(ksp, &pc));
  const PetscBool compares = split->mass.comparisonIsDue;

  PetscCall(MassCompareWithJacobian(&split->mass));
  PetscCall(IsSummed(split, kind, pc, &summed));
  SplitForEachPart(split, part)
  {
    const PetscBool needless = part->implicit ? summed : (PetscBool)(part->source == SOURCE_CALLBACK);

    if (part->inL && part->B && !needless) PetscCall(PartCallJacobian(part, sigma, NULL));
    else if (part->implicit && compares) PetscCall(PartCallJacobian(part, 0, NULL)); /* the residual may depend on the last shift */
  }
  PetscCall(CollectTerms(split, kind, summed, PETSC_FALSE, &terms));
  PetscCall(CollectTerms(split, kind, summed, PETSC_TRUE, &approximate));
  PetscCall(Realize(split, kind, &terms, &split->shifted, &K));
  PetscCall(PetscMemcmp(terms.X, approximate.X, sizeof(terms.X), &same));
  P = K;
  if (!same) PetscCall(Realize(split, kind, &approximate, &split->shiftedP, &P));
  PetscCall(PreconditionNest(split, pc, &approximate, &P));
  PetscCall(SupplyEntries(split, pc, same ? &split->shifted : &split->shiftedP, &P));
  if (split->lhs.A) {
    PetscCall(MatGetNullSpace(split->lhs.A, &nullSpace));
    PetscCall(MatSetNullSpace(K, nullSpace));
    PetscCall(MatGetTransposeNullSpace(split->lhs.A, &nullSpace));
    PetscCall(MatSetTransposeNullSpace(K, nullSpace));
  }
  PetscCall(KSPSetOperators(ksp, K, P));
  PetscCall(SplitPrepareMultigrid(split, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
