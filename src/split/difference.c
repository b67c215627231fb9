/* The Jacobian of one part, by finite differences in each unknown's own scale */
#include "split/part.h"

/* Beyond this many colours, a probed pattern costs more evaluations than the products of a step */
#define MOST_PROBED_COLORS 128

PetscErrorCode DifferencesReset(Differences *d)
{
  PetscFunctionBegin;
  PetscCall(MatFDColoringDestroy(&d->coloring));
  PetscCall(VecDestroy(&d->base));
  PetscCall(VecDestroy(&d->baseValue));
  PetscCall(VecDestroy(&d->scale));
  PetscCall(VecDestroy(&d->point));
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&d->value[i]));
  *d = (Differences){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The change of the function from the base to base + step x. Only our own vectors have the ghost points and the DM that a callback may need. */
static PetscErrorCode Change(Part *part, PetscReal step, Vec x, Vec change)
{
  const Differences *d = &part->differences;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(d->point, step, x, d->base));
  PetscCall(PartEvaluate(part, d->baseTime, d->point, NULL, change));
  PetscCall(VecAXPY(change, -1, d->baseValue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = J (scale o x) for a small x >= 0. The difference is one-sided, and of second order, which is exact for mass action at any scale. */
static PetscErrorCode ScaledProduct(void *unused, Vec x, Vec y, void *ctx)
{
  Part              *part = (Part *)ctx;
  const Differences *d    = &part->differences;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(y, x, d->scale));
  for (PetscInt i = 0; i < 2; i++) PetscCall(Change(part, (PetscReal)(i + 1), y, d->value[i]));
  PetscCall(VecAXPBYPCZ(y, 2 * PartSign(part), -PartSign(part) / 2, 0, d->value[0], d->value[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whatever responds at all */
static PetscErrorCode ScaledChange(void *unused, Vec x, Vec y, void *ctx)
{
  Part              *part = (Part *)ctx;
  const Differences *d    = &part->differences;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(d->value[0], x, d->scale));
  PetscCall(Change(part, PROBE_SIZE, d->value[0], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MatMFFD would raise an error at a NaN, which has to reach the step instead */
static PetscErrorCode MatMult_Difference(Mat J, Vec x, Vec y)
{
  Part     *part;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(J, &part));
  PetscCall(VecPointwiseDivide(y, x, part->differences.scale));
  PetscCall(VecNorm(y, NORM_INFINITY, &norm));
  if (norm == 0 || PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal step = PETSC_SQRT_MACHINE_EPSILON / norm;

  PetscCall(Change(part, step, x, part->differences.value[0]));
  PetscCall(VecAXPBY(y, PartSign(part) / step, 0, part->differences.value[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UsePattern(Part *part, Mat pattern, PetscInt mostColors)
{
  Differences *d = &part->differences;

  PetscFunctionBegin;
  PetscCall(MatFDColoringDestroy(&d->coloring));
  PetscCall(MatDestroy(&part->J));
  if (pattern) PetscCall(ColoringCreate(pattern, mostColors, ScaledProduct, part, &d->coloring));
  if (d->coloring) {
    PetscCall(PetscObjectReference((PetscObject)pattern));
    part->J = pattern;
  } else {
    PetscCall(MatCreateOperator(part->value, MatMult_Difference, part, &part->J));
    d->probed = PETSC_FALSE;
  }
  part->source = d->coloring ? SOURCE_COLORING : SOURCE_MATRIX_FREE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By colouring in the given matrix. If that is NULL: with `mayProbe` and a small problem, in a pattern that we find; or else matrix-free. */
PetscErrorCode PartSetUpDifferences(Part *part, Mat pattern, PetscBool mayProbe)
{
  Differences *d          = &part->differences;
  Vec *const   vectors[6] = {&d->base, &d->baseValue, &d->scale, &d->point, &d->value[0], &d->value[1]};
  PetscInt     size;
  PetscBool    plain;

  PetscFunctionBegin;
  PetscCall(DifferencesReset(d));
  for (PetscInt i = 0; i < 6; i++) PetscCall(VecDuplicateAligned(part->value, vectors[i]));
  PetscCall(UsePattern(part, pattern, PETSC_MAX_INT));
  PetscCall(VecGetSize(part->value, &size));
  PetscCall(VecIsPlain(part->value, &plain));
  d->probed = (PetscBool)(!pattern && mayProbe && plain);
  if (size > LARGEST_EXPLICIT_OPERATOR) d->probed = PETSC_FALSE;
  part->current = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetBase(Part *part, Vec u)
{
  Differences *d = &part->differences;

  PetscFunctionBegin;
  d->baseTime = part->site->t;
  if (u != d->base) PetscCall(VecCopy(u, d->base));
  PetscCall(PartEvaluate(part, d->baseTime, d->base, NULL, d->baseValue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside the point of linearisation, where no unknown is zero */
static PetscErrorCode ProbePattern(Part *part)
{
  Differences *d = &part->differences;
  Mat          pattern;

  PetscFunctionBegin;
  PetscCall(SiteGetUnits(part->site, part->site->u, d->scale));
  PetscCall(SiteGetProbe(d->scale, 6, PROBE_SIZE, d->base));
  PetscCall(VecAXPY(d->base, 1, part->site->u));
  PetscCall(SetBase(part, d->base));
  PetscCall(PatternByProbing(part->value, d->coloring ? part->J : NULL, ScaledChange, part, &pattern));
  PetscCall(UsePattern(part, pattern, MOST_PROBED_COLORS));
  PetscCall(MatDestroy(&pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rounding breaks the linear invariants of f, and truncation does not. So for a client that iterates, the increments are as large as the relative tolerance, within which f is nearly linear. */
static PetscErrorCode Widen(Part *part)
{
  const Differences *d = &part->differences;
  PetscReal          tolerances;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(d->point, d->base, part->site->weight));
  PetscCall(VecNorm(d->point, NORM_INFINITY, &tolerances));
  PetscCall(VecScale(d->scale, 1 / PetscClipInterval(tolerances * DIFFERENCE_SIZE, DIFFERENCE_SIZE / PROBE_SIZE, 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Part *part)
{
  Differences *d = &part->differences;

  PetscFunctionBegin;
  PetscCall(SetBase(part, part->site->u));
  /* One increment serves all entries of a product, so there the scale cannot follow an unknown towards zero */
  PetscCall(d->coloring ? SiteGetScale(part->site, d->base, d->scale) : SiteGetUnits(part->site, d->base, d->scale));
  if (d->coloring) {
    if (!part->site->client) PetscCall(Widen(part));
    PetscCall(ColoringApply(d->coloring, part->site->zero, part->J));
    PetscCall(VecCopy(d->scale, d->value[0]));
    PetscCall(VecReciprocal(d->value[0]));
    PetscCall(MatDiagonalScale(part->J, NULL, d->value[0]));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)part->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the matrix predicts one more difference, to the accuracy of such differences */
static PetscErrorCode PatternSuffices(Part *part, PetscBool *suffices)
{
  const Differences *d = &part->differences;
  Vec                x = part->site->work[0], gap = part->site->work[1], size = part->site->work[2];

  PetscFunctionBegin;
  PetscCall(VecSetProbe(x, 2));
  PetscCall(VecScale(x, DIFFERENCE_SIZE));
  PetscCall(ScaledProduct(NULL, x, gap, part));
  PetscCall(VecPointwiseMult(x, x, d->scale));
  PetscCall(MatMult(part->J, x, size));
  PetscCall(VecAXPY(gap, -1, size));
  PetscCall(MatMultMagnitude(part->J, d->scale, size));
  PetscCall(VecAddMagnitude(size, d->baseValue));
  PetscCall(VecIsWithin(gap, FUNCTION_ROUNDING, size, suffices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PartDifference(Part *part)
{
  Differences *d        = &part->differences;
  PetscBool    suffices = PETSC_TRUE;

  PetscFunctionBegin;
  if (d->probed && !d->coloring) PetscCall(ProbePattern(part));
  PetscCall(Evaluate(part));
  /* A coupling shows only once it has risen above the rounding of its row */
  if (d->probed && part->evaluations >= d->nextPatternTest) PetscCall(PatternSuffices(part, &suffices));
  if (suffices) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProbePattern(part));
  PetscCall(Evaluate(part));
  if (d->probed) PetscCall(PatternSuffices(part, &suffices));
  /* Then a kink or noise was to blame, and such vain searches become ever rarer */
  if (!suffices) d->nextPatternTest = 2 * part->evaluations + 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}
