/* The life of a Split, and f, L, N' and J as the schemes see them */
#include "split/split.h"

/* Keeps the user's choices */
PetscErrorCode SplitReset(Split *split)
{
  PetscFunctionBegin;
  PetscCall(PartReset(&split->lhs));
  PetscCall(PartReset(&split->rhs));
  PetscCall(MassReset(&split->mass));
  PetscCall(ConstraintsReset(&split->constraints));
  PetscCall(CombinationReset(&split->nonlinear));
  PetscCall(CombinationReset(&split->shifted));
  PetscCall(CombinationReset(&split->shiftedP));
  PetscCall(MatDestroy(&split->dense));
  PetscCall(VecDestroy(&split->zero));
  PetscCall(VecDestroy(&split->u));
  for (PetscInt i = 0; i < 3; i++) PetscCall(VecDestroy(&split->work[i]));
  PetscCall(SplitDistrust(split));
  split->ready = PETSC_FALSE;
  split->versionL++;
  split->versionM++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure: nothing that the application returned is used again */
PetscErrorCode SplitDistrust(Split *split)
{
  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&split->valueStamp, NULL, NULL));
  PetscCall(ObjectStampUpdate(&split->stamp, NULL, NULL));
  split->lhs.current = split->rhs.current = split->constraints.current = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPoint(Split *split, PetscReal t, Vec u, PetscBool *moved)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)u));
  PetscCall(VecDestroy(&split->u));
  split->u = u;
  PetscCall(ObjectStampUpdate(&split->stamp, (PetscObject)u, moved));
  if (t != split->t) *moved = PETSC_TRUE;
  split->t = t;
  for (Part *part = &split->lhs; part && *moved; part = NextPart(part)) {
    if (PartIsDeclared(part, TSIMEXP_LINEARITY_CONSTANT) && part->source != SOURCE_MATRIX_FREE) continue;
    if (part->variable || PartIsDeclared(part, TSIMEXP_LINEARITY_VARIABLE) || part->source == SOURCE_MATRIX_FREE) part->current = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Looks at the problem before a step from (t, u); `renewed` says that it is not the problem of the last step */
PetscErrorCode SplitPrepare(Split *split, PetscReal t, Vec u, PetscBool *renewed, PetscBool *ok)
{
  Signature signature;
  PetscBool same, moved;

  PetscFunctionBegin;
  PetscCall(SplitGetSignature(split, &signature));
  PetscCall(PetscMemcmp(&signature, &split->signature, sizeof(signature), &same));
  if (!split->ready || !same) {
    PetscCall(SplitReset(split));
    PetscCall(SplitDiscover(split, u));
    PetscCall(SplitGetSignature(split, &split->signature));
    split->ready = PETSC_TRUE;
  }
  *renewed = (PetscBool)!split->mass.known;
  if (split->mass.known) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetPoint(split, t, u, &moved));
  PetscCall(MassAnalyse(split, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F(t, u, udot), with NULL for u' = 0, or G(t, u) */
PetscErrorCode PartEvaluate(Part *part, PetscReal t, Vec u, Vec udot, Vec value)
{
  PetscFunctionBegin;
  if (PartIsImplicit(part)) PetscCall(TSComputeIFunction(part->split->ts, t, u, udot ? udot : part->split->zero, value, PETSC_TRUE));
  else PetscCall(TSComputeRHSFunction(part->split->ts, t, u, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves F and G in the values of the parts that exist */
PetscErrorCode SplitEvaluateParts(Split *split, PetscReal t, Vec u, Vec udot)
{
  PetscFunctionBegin;
  if (split->lhs.source) PetscCall(PartEvaluate(&split->lhs, t, u, udot, split->lhs.value));
  if (split->rhs.source) PetscCall(PartEvaluate(&split->rhs, t, u, NULL, split->rhs.value));
  PetscCall(ObjectStampUpdate(&split->valueStamp, udot && split->lhs.source ? NULL : (PetscObject)u, NULL));
  split->valueTime = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The parts' values at u' = 0, which are often there already */
PetscErrorCode SplitRequireValues(Split *split, PetscReal t, Vec u)
{
  ObjectStamp stamp = split->valueStamp;
  PetscBool   changed;

  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&stamp, (PetscObject)u, &changed));
  if (changed || t != split->valueTime) PetscCall(SplitEvaluateParts(split, t, u, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitEvaluate(Split *split, PetscReal t, Vec u, Vec f, PetscBool *ok)
{
  PetscBool finite;

  PetscFunctionBegin;
  PetscCall(SplitEvaluateParts(split, t, u, NULL));
  if (!split->lhs.source) PetscCall(VecCopy(split->rhs.value, f));
  else if (!split->rhs.source) PetscCall(VecAXPBY(f, -1, 0, split->lhs.value));
  else PetscCall(VecWAXPY(f, -1, split->lhs.value, split->rhs.value));
  PetscCall(VecIsFinite(f, &finite));
  if (!finite) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings L up to (t, u), and with `whole` N' too. The caller leaves u alone while it uses them. */
PetscErrorCode SplitLinearize(Split *split, PetscReal t, Vec u, PetscBool whole, PetscBool *ok)
{
  PetscBool changed;

  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&split->givenStamp, (PetscObject)split->givenL, &changed));
  if (changed) split->versionL++;
  PetscCall(SetPoint(split, t, u, &changed));
  for (Part *part = &split->lhs; part && *ok; part = NextPart(part)) {
    if (part->source && !part->current && (whole || PartIsInL(part))) PetscCall(PartUpdate(part, ok));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L, N' or J as a sum of one or two matrices, all with the coefficient 1 */
PetscErrorCode SplitGetOperator(Split *split, TSIMEXPOperator which, Terms *terms)
{
  const PetscBool onlyL = (PetscBool)(which == TSIMEXP_OPERATOR_L), onlyN = (PetscBool)(which == TSIMEXP_OPERATOR_N);

  PetscFunctionBegin;
  *terms = (Terms){0};
  if (onlyL && split->form != L_IS_JACOBIAN) TermsAdd(terms, 1, split->form == L_IS_GIVEN ? split->givenL : split->lhs.J);
  else if (onlyN && split->form == L_IS_IMPLICIT_PART) TermsAdd(terms, 1, split->rhs.J);
  else if (!onlyN || split->form == L_IS_GIVEN) {
    TermsAdd(terms, 1, split->lhs.J);
    TermsAdd(terms, 1, split->rhs.J);
  }
  if (onlyN && split->form != L_IS_IMPLICIT_PART) {
    if (split->form == L_IS_GIVEN) TermsAdd(terms, -1, split->givenL);
    if (terms->n || !split->nonlinear.mat) PetscCall(CombinationUpdate(&split->nonlinear, terms, split->zero));
    *terms = (Terms){0};
    TermsAdd(terms, 1, split->nonlinear.mat);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += alpha A x */
PetscErrorCode SplitMultiplyAdd(Split *split, TSIMEXPOperator which, PetscScalar alpha, Vec x, Vec y)
{
  Terms terms;

  PetscFunctionBegin;
  PetscCall(SplitGetOperator(split, which, &terms));
  for (PetscInt i = 0; i < terms.n; i++) {
    PetscCall(MatMult(terms.X[i], x, split->work[0]));
    PetscCall(VecAXPY(y, alpha, split->work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x */
PetscErrorCode SplitMultiplyMass(Split *split, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (split->mass.kind == MASS_IDENTITY) PetscCall(VecCopy(x, y));
  else if (split->mass.kind == MASS_DIAGONAL) PetscCall(VecPointwiseMult(y, split->mass.diagonal, x));
  else PetscCall(MatMult(split->mass.M, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PartView(const Part *part, PetscViewer viewer)
{
  const char *const sources[] = {"", "from its callback", "differenced by colouring", "differenced matrix-free"};
  const char       *name = PartIsImplicit(part) ? "IFunction" : "RHSFunction", *constancy = part->variable || part->source == SOURCE_MATRIX_FREE ? "variable" : "constant";

  PetscFunctionBegin;
  if (!part->source) PetscFunctionReturn(PETSC_SUCCESS);
  if (PartIsDeclared(part, TSIMEXP_LINEARITY_CONSTANT)) constancy = "declared constant";
  if (PartIsDeclared(part, TSIMEXP_LINEARITY_VARIABLE)) constancy = "declared variable";
  if (!part->evaluations) PetscCall(PetscViewerASCIIPrintf(viewer, "Jacobian of the %s: not needed\n", name));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "Jacobian of the %s: %s, %s, evaluated %" PetscInt_FMT " times\n", name, sources[part->source], constancy, part->evaluations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitView(Split *split, PetscViewer viewer)
{
  const char *const linear[]    = {"the Jacobian of the IFunction", "the whole Jacobian", "the matrix given to TSIMEXPSetLinearOperator()"};
  const char *const nonlinear[] = {"the RHSFunction, and what L leaves of the IFunction", "the remainder of the linearisation", "what L leaves of the whole function"};
  const char *const masses[]    = {"the identity", "diagonal", "a general matrix"};

  PetscFunctionBegin;
  if (!split->mass.known) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "L, N and M are found at the first step\n"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "L: %s\n", linear[split->form]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "N: %s\n", nonlinear[split->form]));
  if (split->mass.algebraic) PetscCall(PetscViewerASCIIPrintf(viewer, "M: %s, singular, with %" PetscInt_FMT " constraint rows\n", masses[split->mass.kind], split->mass.nalgebraic));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "M: %s\n", masses[split->mass.kind]));
  PetscCall(PartView(&split->lhs, viewer));
  PetscCall(PartView(&split->rhs, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
