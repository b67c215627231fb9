/* The life of a Split, and f, L, N' and J as the schemes see them */
#include "split/split.h"

/* See Site for the client and the remedy */
void SplitInitialize(Split *split, TS ts, const char client[], const char remedy[])
{
  *split = (Split){.site = {.ts = ts, .client = client, .remedy = remedy}, .useSplit = PETSC_TRUE, .lhs = {.site = &split->site, .implicit = PETSC_TRUE}, .rhs = {.site = &split->site}};
}

/* Keeps the user's choices */
PetscErrorCode SplitReset(Split *split)
{
  PetscFunctionBegin;
  PetscCall(ConstraintsReset(&split->constraints));
  PetscCall(MassReset(&split->mass));
  PetscCall(PartReset(&split->lhs));
  PetscCall(PartReset(&split->rhs));
  PetscCall(SiteReset(&split->site));
  PetscCall(CombinationReset(&split->nonlinear));
  PetscCall(CombinationReset(&split->shifted));
  PetscCall(CombinationReset(&split->shiftedP));
  PetscCall(MatDestroy(&split->explicitP));
  PetscCall(FingerprintReset(&split->givenPrint));
  for (PetscInt i = 0; i < 3; i++) PetscCall(MatDestroy(&split->signature.matrix[i]));
  PetscCall(SplitDistrust(split));
  split->ready = split->analysed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure: nothing that the application returned is used again */
PetscErrorCode SplitDistrust(Split *split)
{
  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&split->valueStamp, NULL, NULL));
  PetscCall(ObjectStampUpdate(&split->pointStamp, NULL, NULL));
  PetscCall(ObjectStampUpdate(&split->lastStamp, NULL, NULL));
  split->lhs.blocks.ready = split->rhs.blocks.ready = PETSC_FALSE;
  split->lhs.current = split->rhs.current = split->constraints.current = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPoint(Split *split, PetscReal t, Vec u)
{
  PetscBool moved;

  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&split->pointStamp, (PetscObject)u, &moved));
  if (t != split->site.t) moved = PETSC_TRUE;
  PetscCall(SiteMove(&split->site, t, u));
  SplitForEachPart(split, part)
  {
    part->linearity = part->inL ? split->linearity : TSIMEXP_LINEARITY_DETECT;
    if (moved && PartFollowsPoint(part)) part->current = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSEntersConstraints(Split *split, PetscBool *enters, PetscBool *ok)
{
  Site     *site = &split->site;
  Vec       near = site->work[0], change = site->work[1], value = site->work[2];
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(SiteGetUnits(site, site->u, value));
  PetscCall(SiteGetProbe(value, 3, PROBE_SIZE, near));
  PetscCall(VecAXPY(near, 1, site->u));
  PetscCall(PartEvaluate(&split->rhs, site->t, near, NULL, change));
  PetscCall(PartEvaluate(&split->rhs, site->t, site->u, NULL, value));
  PetscCall(VecIsFinite(value, ok));
  PetscCall(VecAXPY(change, -1, value));
  PetscCall(VecPointwiseMult(change, change, split->mass.algebraic));
  PetscCall(VecNorm(change, NORM_1, &norm));
  *enters = (PetscBool)(norm != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solves with M - h L need the whole constraint in L */
static PetscErrorCode ChooseForm(Split *split, PetscBool *ok)
{
  const PetscBool hasBothParts = (PetscBool)(split->lhs.source && split->rhs.source);
  PetscBool       whole        = (PetscBool)(!hasBothParts || !split->useSplit || split->mass.variable);

  PetscFunctionBegin;
  if (!whole && !split->givenL && split->mass.algebraic) PetscCall(RHSEntersConstraints(split, &whole, ok));
  split->form    = split->givenL ? L_IS_GIVEN : whole ? L_IS_JACOBIAN : L_IS_IMPLICIT_PART;
  split->lhs.inL = (PetscBool)(split->form != L_IS_GIVEN);
  split->rhs.inL = (PetscBool)(split->form == L_IS_JACOBIAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds M and the constraints, and decides what L is */
static PetscErrorCode Analyse(Split *split, PetscReal t, Vec u, PetscBool *ok)
{
  const Mass *mass = &split->mass;
  Terms       J;

  PetscFunctionBegin;
  PetscCall(ConstraintsReset(&split->constraints));
  PetscCall(MassReset(&split->mass));
  PetscCall(SplitDistrust(split));
  PetscCall(SetPoint(split, t, u));
  split->versionM++;
  split->versionL++;
  split->versionJ++;
  if (split->lhs.source) PetscCall(MassFind(&split->mass, &split->lhs, ok));
  if (*ok) PetscCall(ChooseForm(split, ok));
  const PetscBool needsIndex1 = (PetscBool)(split->site.client != NULL);

  if (*ok && needsIndex1 && mass->algebraic) PetscCall(SplitLinearize(split, t, u, PETSC_TRUE, ok));
  PetscCall(SplitGetOperator(split, TSIMEXP_OPERATOR_J, &J));
  if (*ok && needsIndex1 && (mass->algebraic || mass->kind == MASS_GENERAL)) PetscCall(ConstraintsCheckIndex(&split->constraints, mass, &J, ok));
  split->analysed = *ok;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Looks at the problem before a step from (t, u); `renewed` says that it is not the problem of the last step */
PetscErrorCode SplitPrepare(Split *split, PetscReal t, Vec u, PetscBool *renewed, PetscBool *ok)
{
  Signature signature;
  PetscBool same;

  PetscFunctionBegin;
  PetscCall(SplitGetSignature(split, &signature));
  PetscCall(PetscMemcmp(&signature, &split->signature, sizeof(signature), &same));
  if (!split->ready || !same) {
    PetscCall(SplitReset(split));
    PetscCall(SplitDiscover(split, u));
    PetscCall(SplitGetSignature(split, &split->signature));
    for (PetscInt i = 0; i < 3; i++) PetscCall(PetscObjectReference((PetscObject)split->signature.matrix[i]));
    split->ready = PETSC_TRUE;
  }
  *renewed = (PetscBool)!split->analysed;
  if (*renewed) PetscCall(Analyse(split, t, u, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves F and G in the values of the parts that exist */
PetscErrorCode SplitEvaluateParts(Split *split, PetscReal t, Vec u, Vec udot)
{
  PetscFunctionBegin;
  if (split->lhs.source) PetscCall(PartEvaluate(&split->lhs, t, u, udot, split->lhs.value));
  if (split->rhs.source) PetscCall(PartEvaluate(&split->rhs, t, u, NULL, split->rhs.value));
  PetscCall(ObjectStampUpdate(&split->valueStamp, udot && split->lhs.source ? NULL : (PetscObject)u, NULL));
  PetscCall(ObjectStampUpdate(&split->lastStamp, (PetscObject)u, NULL));
  split->valueTime    = t;
  split->lastVelocity = udot;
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

/* f, from the parts' values */
PetscErrorCode SplitSumValues(Split *split, Vec f, PetscBool *ok)
{
  PetscBool finite;

  PetscFunctionBegin;
  if (!split->lhs.source) PetscCall(VecCopy(split->rhs.value, f));
  else if (!split->rhs.source) PetscCall(VecAXPBY(f, -1, 0, split->lhs.value));
  else PetscCall(VecWAXPY(f, -1, split->lhs.value, split->rhs.value));
  PetscCall(VecIsFinite(f, &finite));
  if (!finite) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitEvaluate(Split *split, PetscReal t, Vec u, Vec f, PetscBool *ok)
{
  PetscFunctionBegin;
  PetscCall(SplitEvaluateParts(split, t, u, NULL));
  PetscCall(SplitSumValues(split, f, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds to f what the parts in L change by until a later time; they have their values at u */
PetscErrorCode SplitAdvanceTimeInL(Split *split, PetscReal later, Vec u, Vec f, PetscBool *ok)
{
  Vec       value = split->site.work[0];
  PetscBool finite;

  PetscFunctionBegin;
  SplitForEachPart(split, part)
  {
    if (!part->inL) continue;
    PetscCall(PartEvaluate(part, later, u, NULL, value));
    PetscCall(VecAXPY(value, -1, part->value));
    PetscCall(VecAXPY(f, PartSign(part), value));
  }
  PetscCall(VecIsFinite(f, &finite));
  if (!finite) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before SplitLinearize() at (t, u): lets the Jacobians of the last point serve there too, where they are matrices that still hold what they did */
PetscErrorCode SplitKeepJacobians(Split *split, PetscReal t, Vec u)
{
  PetscBool keeps[2] = {PETSC_FALSE, PETSC_FALSE};

  PetscFunctionBegin;
  SplitForEachPart(split, part)
  {
    if (part->current && PartFollowsPoint(part)) PetscCall(MatHasEntries(part->J, &keeps[part->implicit]));
  }
  PetscCall(SetPoint(split, t, u));
  SplitForEachPart(split, part)
  {
    if (!keeps[part->implicit]) continue;
    part->current = PETSC_TRUE;
    part->origin  = ORIGIN_EARLIER;
    part->timesKept++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings L up to (t, u), and with `whole` N' too. The caller leaves u alone while it uses them. */
PetscErrorCode SplitLinearize(Split *split, PetscReal t, Vec u, PetscBool whole, PetscBool *ok)
{
  const PetscBool needsN  = (PetscBool)(whole && !split->takesLForJ);
  ObjectStamp     last    = split->lastStamp;
  PetscBool       changed = PETSC_FALSE, elsewhere;

  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&last, (PetscObject)u, &elsewhere));
  const PetscBool mayDifference = (PetscBool)(split->mayDifference && !split->mass.variable && !elsewhere && t == split->valueTime);

  if (split->givenL) PetscCall(FingerprintUpdate(&split->givenPrint, split->givenL, split->site.zero, &changed));
  if (changed) PetscCall(PetscObjectStateIncrease((PetscObject)split->givenL));
  PetscCall(SetPoint(split, t, u));
  if (split->mass.variable) {
    split->lhs.current = PETSC_FALSE;
    changed            = PETSC_TRUE;
    PetscCall(MassUpdate(&split->mass, split->timeScale, ok));
  }
  SplitForEachPart(split, part)
  {
    /* A matrix-free J moves with the point even if it is declared constant */
    const PetscBool lasts = (PetscBool)(part->source == SOURCE_MATRIX_FREE && part->evaluations && part->linearity == TSIMEXP_LINEARITY_CONSTANT);

    if (part->current || !(needsN || part->inL)) continue;
    if (*ok && mayDifference) PetscCall(PartUpdateBlocks(part, split->lastVelocity));
    if (*ok && !part->current) PetscCall(PartUpdate(part, mayDifference, ok));
    split->versionJ++;
    if (part->inL && !lasts) changed = PETSC_TRUE;
  }
  if (changed) split->versionL++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L, N' or J as a sum of one or two matrices, all with the coefficient 1 */
PetscErrorCode SplitGetOperator(Split *split, TSIMEXPOperator which, Terms *terms)
{
  const PetscBool onlyL = (PetscBool)(which == TSIMEXP_OPERATOR_L || split->takesLForJ), onlyN = (PetscBool)(which == TSIMEXP_OPERATOR_N);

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
    if (terms->n || !split->nonlinear.mat) PetscCall(CombinationUpdate(&split->nonlinear, terms, split->site.zero));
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
    PetscCall(MatMult(terms.X[i], x, split->site.work[0]));
    PetscCall(VecAXPY(y, alpha, split->site.work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitView(Split *split, PetscViewer viewer)
{
  const char *const linear[]    = {"the Jacobian of the IFunction", "the whole Jacobian", "the matrix given to TSIMEXPSetLinearOperator()"};
  const char *const nonlinear[] = {"the RHSFunction, and what L leaves of the IFunction", "the remainder of the linearisation", "what L leaves of the whole function"};
  const char *const masses[]    = {"the identity", "diagonal", "a general matrix"};

  PetscFunctionBegin;
  if (!split->analysed) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "L, N and M are found at the first step\n"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "L: %s\n", linear[split->form]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "N: %s\n", nonlinear[split->form]));
  if (split->mass.variable) PetscCall(PetscViewerASCIIPrintf(viewer, "M: variable%s\n", split->mass.transient ? ", with a transient variable" : ""));
  else if (split->mass.algebraic) PetscCall(PetscViewerASCIIPrintf(viewer, "M: %s, singular, with %" PetscInt_FMT " constraint rows\n", masses[split->mass.kind], split->mass.nalgebraic));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "M: %s\n", masses[split->mass.kind]));
  PetscCall(PartView(&split->lhs, viewer));
  PetscCall(PartView(&split->rhs, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
