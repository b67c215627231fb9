/*
  Finds M. The IFunction has the last word, since an IJacobian written for Newton's method may be only approximate,
  and a wrong M would be a wrong equation.
*/
#include "split/mass.h"

#define NONLINEAR_IN_VELOCITY "An IFunction that is nonlinear in u'"

PetscErrorCode MassReset(Mass *mass)
{
  Vec *const vectors[] = {&mass->diagonal, &mass->algebraic, &mass->base,      &mass->baseValue, &mass->work,         &mass->value,
                          &mass->velocity, &mass->response,  &mass->magnitude, &mass->increment, &mass->conserved[0], &mass->conserved[1]};

  PetscFunctionBegin;
  if (mass->part) mass->part->M = NULL;
  PetscCall(MatDestroy(&mass->M));
  PetscCall(MatFDColoringDestroy(&mass->coloring));
  PetscCall(CombinationReset(&mass->matrix));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscCall(PetscMemzero(mass, sizeof(*mass)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x */
PetscErrorCode MassMultiply(const Mass *mass, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (mass->kind == MASS_IDENTITY) PetscCall(VecCopy(x, y));
  else if (mass->kind == MASS_DIAGONAL) PetscCall(VecPointwiseMult(y, mass->diagonal, x));
  else PetscCall(MatMult(mass->M, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (F(t, u, scale x) - value) / scale */
static PetscErrorCode Difference(Mass *mass, PetscReal t, Vec u, Vec value, PetscReal scale, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecAXPBY(mass->work, scale, 0, x));
  PetscCall(PartEvaluate(mass->part, t, u, mass->work, mass->value));
  PetscCall(VecWAXPY(y, -1, value, mass->value));
  PetscCall(VecScale(y, 1 / scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, in the form that a colouring calls */
static PetscErrorCode MassFunction(void *unused, Vec x, Vec y, void *ctx)
{
  Mass *mass = (Mass *)ctx;

  PetscFunctionBegin;
  PetscCall(Difference(mass, mass->baseTime, mass->base, mass->baseValue, HUGE_VELOCITY, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Mass(Mat M, Vec x, Vec y)
{
  Mass *mass;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &mass));
  PetscCall(MassFunction(NULL, x, y, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a product with the velocity, which is overwritten, is the true one in every row */
static PetscErrorCode IsResponse(const Mass *mass, Vec product, PetscBool *same)
{
  PetscFunctionBegin;
  PetscCall(VecAXPY(product, -1, mass->response));
  PetscCall(VecIsWithin(product, FUNCTION_ROUNDING, mass->magnitude, same));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the candidate in mass->M only if it is right */
static PetscErrorCode Verify(Mass *mass)
{
  Vec       product = mass->part->site->work[0];
  PetscBool right;

  PetscFunctionBegin;
  if (!mass->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMultMagnitude(mass->M, mass->velocity, mass->magnitude));
  PetscCall(MatMult(mass->M, mass->velocity, product));
  PetscCall(IsResponse(mass, product, &right));
  if (!right) PetscCall(MatDestroy(&mass->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeCombination(Mass *mass, const Terms *terms)
{
  PetscFunctionBegin;
  PetscCall(CombinationUpdate(&mass->matrix, terms, mass->velocity));
  PetscCall(PetscObjectReference((PetscObject)mass->matrix.mat));
  mass->M = mass->matrix.mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the IJacobian, which has just been called with the huge shift */
static PetscErrorCode TryCallback(Mass *mass)
{
  Terms     terms = {0};
  PetscBool hasEntries;
  Vec       differential = mass->part->site->work[0];

  PetscFunctionBegin;
  PetscCall(MatHasEntries(mass->part->A, &hasEntries));
  if (!hasEntries) PetscFunctionReturn(PETSC_SUCCESS);
  TermsAdd(&terms, 1 / HUGE_VELOCITY, mass->part->A);
  mass->matrix.general = (PetscBool)(mass->algebraic != NULL);
  PetscCall(TakeCombination(mass, &terms));
  PetscCall(CombinationReset(&mass->matrix));
  /* The constraint rows still hold a trace of L */
  if (mass->algebraic) {
    PetscCall(VecSet(differential, 1));
    PetscCall(VecAXPY(differential, -1, mass->algebraic));
    PetscCall(MatDiagonalScale(mass->M, differential, NULL));
  }
  PetscCall(Verify(mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the pattern in mass->M, if there is one. Finite-element libraries zero the Dirichlet columns of the IJacobian, but keep their places. */
static PetscErrorCode TryColoring(Mass *mass)
{
  MatFDColoring coloring;

  PetscFunctionBegin;
  if (!mass->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ColoringCreate(mass->M, PETSC_MAX_INT, MassFunction, mass, &coloring));
  PetscCall(ColoringApply(coloring, mass->part->site->zero, mass->M));
  PetscCall(MatFDColoringDestroy(&coloring));
  PetscCall(Verify(mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By the cheapest way that gives the right matrix; the last is a shell */
static PetscErrorCode FormGeneral(Mass *mass)
{
  Part *part = mass->part;

  PetscFunctionBegin;
  if (part->source == SOURCE_CALLBACK) PetscCall(TryCallback(mass));
  if (!mass->M) {
    /* A residual that lifts its boundary values with the Jacobian's form depends on the last shift */
    if (part->source == SOURCE_CALLBACK) PetscCall(PartCallJacobian(part, 0, NULL));
    PetscCall(PatternOfMatrix(part->source == SOURCE_COLORING ? part->J : part->B, &mass->M));
    PetscCall(TryColoring(mass));
  }
  if (!mass->M && part->differences.probed) {
    PetscCall(PatternByProbing(mass->velocity, NULL, MassFunction, mass, &mass->M));
    PetscCall(TryColoring(mass));
  }
  if (mass->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateOperator(mass->velocity, MatMult_Mass, mass, &mass->M));
  PetscCall(MatMultMagnitude(mass->M, mass->velocity, mass->magnitude));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsIdentity(Mass *mass, PetscBool *identity)
{
  Vec other = mass->part->site->work[0];

  PetscFunctionBegin;
  PetscCall(VecCopy(mass->response, mass->magnitude));
  PetscCall(VecCopy(mass->velocity, other));
  PetscCall(IsResponse(mass, other, identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an M other than the identity */
static PetscErrorCode Classify(Mass *mass, PetscBool *ok)
{
  Vec       other = mass->part->site->work[0];
  PetscBool same;

  PetscFunctionBegin;
  PetscCall(VecDuplicateAligned(other, &mass->algebraic));
  PetscCall(VecCountZeros(mass->response, mass->algebraic, &mass->nalgebraic));
  if (!mass->nalgebraic) PetscCall(VecDestroy(&mass->algebraic));
  PetscCall(VecDuplicateAligned(other, &mass->diagonal));
  PetscCall(VecSet(other, 1));
  PetscCall(MassFunction(NULL, other, mass->diagonal, mass));
  PetscCall(VecIsFinite(mass->diagonal, ok));
  PetscCall(VecPointwiseMult(other, mass->diagonal, mass->velocity));
  PetscCall(IsResponse(mass, other, &same));
  mass->kind = same ? MASS_DIAGONAL : MASS_GENERAL;
  if (same) PetscCall(TakeCombination(mass, &(Terms){.shift = 1, .diagonal = mass->diagonal}));
  else PetscCall(VecDestroy(&mass->diagonal));
  if (!same && *ok) PetscCall(FormGeneral(mass));
  mass->part->M = mass->M;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At (t, u), where F has the given value for u' = 0. A NaN counts as a change. */
PetscErrorCode MassIsUnchanged(Mass *mass, PetscReal t, Vec u, Vec value, PetscBool *unchanged)
{
  Vec product = mass->part->site->work[0];

  PetscFunctionBegin;
  PetscCall(Difference(mass, t, u, value, HUGE_VELOCITY, mass->velocity, product));
  PetscCall(IsResponse(mass, product, unchanged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an F that is not affine in u' with a constant coefficient, as `what` says. MassUpdate() then forms M. */
static PetscErrorCode MakeVariable(Mass *mass, const char what[], PetscBool *ok)
{
  PetscFunctionBegin;
  PetscCall(SiteRefuse(mass->part->site, what));
  PetscCall(MatDestroy(&mass->M));
  PetscCall(CombinationReset(&mass->matrix));
  PetscCall(VecDestroy(&mass->diagonal));
  PetscCall(VecDestroy(&mass->algebraic));
  mass->part->M         = NULL;
  mass->kind            = MASS_GENERAL;
  mass->comparisonIsDue = PETSC_FALSE;
  mass->variable = mass->part->variable = *ok = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether F is affine in u' with a constant coefficient */
static PetscErrorCode Validate(Mass *mass, PetscBool *ok)
{
  Site           *site    = mass->part->site;
  const PetscReal later   = site->t + PROBE_SIZE * site->ts->time_step;
  Vec             product = site->work[0], near = site->work[1], nearValue = site->work[2], size = site->work[3];
  PetscBool       same, finite;
  PetscInt        rows;

  PetscFunctionBegin;
  PetscCall(VecGetSize(near, &rows));
  if (mass->nalgebraic == rows) PetscCall(SiteRefuse(site, "An IFunction that does not depend on u'"));
  PetscCall(SiteGetScale(site, site->u, size));
  PetscCall(SiteGetProbe(size, 3, PROBE_SIZE, near));
  PetscCall(VecAXPY(near, 1, site->u));
  PetscCall(PartEvaluate(mass->part, later, near, NULL, nearValue));
  PetscCall(MassIsUnchanged(mass, later, near, nearValue, &same));
  PetscCall(VecIsFinite(product, &finite));
  if (!same && finite) PetscCall(MakeVariable(mass, "A mass matrix that depends on t or u", ok));
  if (mass->variable) PetscFunctionReturn(PETSC_SUCCESS);

  /* A u' of the size that a step can show, beside the other terms of its row */
  PetscCall(VecAXPBY(nearValue, -1 / PROBE_SIZE, 1 / PROBE_SIZE, mass->baseValue));
  PetscCall(VecAddMagnitude(nearValue, mass->baseValue));
  PetscCall(VecAXPBY(size, 1 / site->ts->time_step, 0, mass->magnitude));
  PetscCall(VecAddMagnitude(size, finite ? nearValue : mass->baseValue));
  PetscCall(Difference(mass, site->t, site->u, mass->baseValue, 1 / site->ts->time_step, mass->velocity, product));
  PetscCall(VecAXPY(product, -1, mass->response));
  PetscCall(VecIsFinite(product, ok));
  PetscCall(VecIsWithin(product, PROBE_SIZE * site->ts->time_step, size, &same));
  if (!same && *ok) PetscCall(MakeVariable(mass, NONLINEAR_IN_VELOCITY, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Newton's method forgives an IJacobian that has, say, a lumped M, but our single solve would turn it into another equation. The product is that with the velocity at the huge shift. */
static PetscErrorCode CompareWithJacobian(Mass *mass, Vec product)
{
  Part     *part  = mass->part;
  Vec       trace = part->site->work[1];
  PetscBool hasEntries;

  PetscFunctionBegin;
  PetscCall(VecScale(product, 1 / HUGE_VELOCITY));
  if (mass->algebraic) {
    PetscCall(VecPointwiseMult(trace, product, mass->algebraic));
    PetscCall(VecAXPY(product, -1, trace));
  }
  PetscCall(IsResponse(mass, product, &mass->inJacobian));
  /* A shell cannot give L apart from its own M */
  PetscCall(MatHasEntries(part->A, &hasEntries));
  if (!mass->inJacobian && !hasEntries) PetscCall(PartSetUpDifferences(part, NULL, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CallWithHugeShift(Mass *mass, Vec product)
{
  PetscFunctionBegin;
  PetscCall(PartCallJacobian(mass->part, HUGE_VELOCITY, NULL));
  PetscCall(MatMult(mass->part->A, mass->velocity, product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before `inJacobian` is read; leaves a huge shift in the matrix. For the identity only a solve needs it, and a run without one is spared an assembly. */
PetscErrorCode MassCompareWithJacobian(Mass *mass)
{
  PetscFunctionBegin;
  if (!mass->comparisonIsDue) PetscFunctionReturn(PETSC_SUCCESS);
  mass->comparisonIsDue = PETSC_FALSE;
  PetscCall(CallWithHugeShift(mass, mass->value));
  PetscCall(CompareWithJacobian(mass, mass->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An F that is finite at a small u', and again not at the huge one, is no passing fault of the application */
static PetscErrorCode ExplainOverflow(Mass *mass, PetscBool *ok)
{
  const Site *site = mass->part->site;
  PetscBool   finiteIfSmall, finiteIfHuge;

  PetscFunctionBegin;
  PetscCall(PartEvaluate(mass->part, site->t, site->u, NULL, mass->baseValue));
  PetscCall(MassFunction(NULL, mass->velocity, mass->response, mass));
  PetscCall(VecIsFinite(mass->response, &finiteIfHuge));
  PetscCall(Difference(mass, site->t, site->u, mass->baseValue, PROBE_SIZE, mass->velocity, mass->response));
  PetscCall(VecIsFinite(mass->response, &finiteIfSmall));
  if (!finiteIfHuge && finiteIfSmall) PetscCall(MakeVariable(mass, NONLINEAR_IN_VELOCITY, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Share(Vec shared, Vec *own)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)shared));
  PetscCall(VecDestroy(own));
  *own = shared;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A constant M with entries is only reviewed from here on */
static PetscErrorCode SpareVectors(Mass *mass)
{
  const Vec *work       = mass->part->site->work;
  PetscBool  hasEntries = PETSC_TRUE;

  PetscFunctionBegin;
  if (mass->M) PetscCall(MatHasEntries(mass->M, &hasEntries));
  if (mass->variable || !hasEntries) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDestroy(&mass->base));
  PetscCall(VecDestroy(&mass->baseValue));
  PetscCall(Share(work[2], &mass->work));
  PetscCall(Share(work[3], &mass->value));
  if (mass->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Share(mass->velocity, &mass->response));
  PetscCall(Share(mass->velocity, &mass->magnitude));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the point of linearisation, from the implicit part; the mass has been reset */
PetscErrorCode MassFind(Mass *mass, Part *part, PetscBool *ok)
{
  const Site     *site        = part->site;
  const PetscBool hasCallback = (PetscBool)(part->source == SOURCE_CALLBACK);
  Vec *const      vectors[]   = {&mass->base, &mass->baseValue, &mass->work, &mass->value, &mass->velocity, &mass->response, &mass->magnitude};
  PetscBool       identity;

  PetscFunctionBegin;
  mass->part = part;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicateAligned(site->u, vectors[i]));
  PetscCall(TSHasTransientVariable(site->ts, &mass->transient));
  if (mass->transient) {
    PetscCall(MakeVariable(mass, "TSSetTransientVariable()", ok));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  mass->baseTime = site->t;
  PetscCall(VecCopy(site->u, mass->base));
  PetscCall(PartEvaluate(part, site->t, site->u, NULL, mass->baseValue));
  PetscCall(SiteGetUnits(site, site->u, mass->response));
  PetscCall(SiteGetProbe(mass->response, 4, 1, mass->velocity));
  PetscCall(MassFunction(NULL, mass->velocity, mass->response, mass));
  PetscCall(VecIsFinite(mass->response, ok));
  if (!*ok) PetscCall(ExplainOverflow(mass, ok));
  if (!*ok || mass->variable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IsIdentity(mass, &identity));
  if (identity && hasCallback) PetscCall(MatHasEntries(part->A, &mass->comparisonIsDue));
  const PetscBool compares = (PetscBool)(hasCallback && !mass->comparisonIsDue);

  if (compares) PetscCall(CallWithHugeShift(mass, site->work[4]));
  if (!identity) PetscCall(Classify(mass, ok));
  if (*ok && compares) PetscCall(CompareWithJacobian(mass, site->work[4]));
  part->shift = 0;
  if (*ok) PetscCall(Validate(mass, ok));
  if (*ok) PetscCall(SpareVectors(mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}
