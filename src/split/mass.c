/*
  Finds M. The IFunction has the last word, since an IJacobian written for Newton's method may be only approximate,
  and a wrong M would be a wrong equation.
*/
#include "split/split.h"

/* A u' so large that the rest of F is lost to rounding; a power of 2 */
#define HUGE_VELOCITY         (1 / (PETSC_MACHINE_EPSILON * PETSC_MACHINE_EPSILON))
#define REMEDY                "Solve for u' in the application, or use -ts_type bdf"
#define NONLINEAR_IN_VELOCITY "An IFunction that is nonlinear in u' is not supported by %s. " REMEDY

PetscErrorCode MassReset(Mass *mass)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&mass->M));
  PetscCall(CombinationReset(&mass->matrix));
  PetscCall(VecDestroy(&mass->diagonal));
  PetscCall(VecDestroy(&mass->algebraic));
  PetscCall(VecDestroy(&mass->base));
  PetscCall(VecDestroy(&mass->baseValue));
  PetscCall(VecDestroy(&mass->work));
  PetscCall(VecDestroy(&mass->velocity));
  PetscCall(VecDestroy(&mass->response));
  PetscCall(PetscMemzero(mass, sizeof(*mass)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (F(t, u, scale x) - value) / scale */
static PetscErrorCode Difference(Split *split, PetscReal t, Vec u, Vec value, PetscReal scale, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecAXPBY(split->mass.work, scale, 0, x));
  PetscCall(PartEvaluate(&split->lhs, t, u, split->mass.work, y));
  PetscCall(VecAXPY(y, -1, value));
  PetscCall(VecScale(y, 1 / scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, in the form that MatFDColoring calls */
static PetscErrorCode MassFunction(void *unused, Vec x, Vec y, void *ctx)
{
  Split *split = (Split *)ctx;

  PetscFunctionBegin;
  PetscCall(Difference(split, split->mass.baseTime, split->mass.base, split->mass.baseValue, HUGE_VELOCITY, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Mass(Mat M, Vec x, Vec y)
{
  Split *split;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &split));
  PetscCall(MassFunction(NULL, x, y, split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |x - y| / |y|, overwriting x */
static PetscErrorCode Mismatch(Vec x, Vec y, PetscReal *mismatch)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecAXPY(x, -1, y));
  PetscCall(VecNorm(x, NORM_2, mismatch));
  PetscCall(VecNorm(y, NORM_2, &size));
  if (*mismatch != 0) *mismatch /= size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Assembles a general M in the way that the Jacobian is had, and falls back on a shell if that disagrees with the image of the probe */
static PetscErrorCode FormGeneral(Split *split, Vec probe, Vec image, PetscBool *ok)
{
  Mass     *mass       = &split->mass;
  Part     *part       = &split->lhs;
  PetscBool hasEntries = PETSC_FALSE;
  PetscReal mismatch   = 1;

  PetscFunctionBegin;
  if (part->source == SOURCE_CALLBACK) PetscCall(MatHasEntries(part->A, &hasEntries));
  if (hasEntries) {
    const PetscReal shift = 1 / PETSC_MACHINE_EPSILON;
    Terms           terms = {0};

    PetscCall(PartUpdate(part, ok));
    PetscCall(PartCallJacobian(part, shift));
    TermsAdd(&terms, 1 / shift, part->A);
    TermsAdd(&terms, 1 / shift, part->J);
    PetscCall(CombinationUpdate(&mass->matrix, &terms, probe));
    PetscCall(PetscObjectReference((PetscObject)mass->matrix.mat));
    mass->M = mass->matrix.mat;
    PetscCall(CombinationReset(&mass->matrix));
  } else if (part->source == SOURCE_COLORING) {
    MatFDColoring coloring;

    PetscCall(MatDuplicate(part->J, MAT_DO_NOT_COPY_VALUES, &mass->M));
    PetscCall(CreateColoring(mass->M, MassFunction, split, &coloring));
    PetscCall(MatFDColoringApply(mass->M, coloring, split->zero, NULL));
    PetscCall(MatFDColoringDestroy(&coloring));
  }
  if (mass->M) {
    PetscCall(MatMult(mass->M, probe, split->work[0]));
    PetscCall(Mismatch(split->work[0], image, &mismatch));
  }
  if (mismatch <= 1e4 * PETSC_MACHINE_EPSILON) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&mass->M));
  PetscCall(MatCreateOperator(probe, MatMult_Mass, split, &mass->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Classify(Split *split, Vec probe, Vec image, PetscBool *ok)
{
  Mass     *mass = &split->mass;
  PetscReal fromIdentity, fromDiagonal;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(probe, &mass->algebraic));
  PetscCall(VecCountZeros(image, mass->algebraic, &mass->nalgebraic));
  if (!mass->nalgebraic) PetscCall(VecDestroy(&mass->algebraic));
  PetscCall(VecRelativeDistance(probe, image, &fromIdentity));
  if (fromIdentity <= 10 * PETSC_MACHINE_EPSILON) PetscFunctionReturn(PETSC_SUCCESS);

  PetscCall(VecDuplicate(probe, &mass->diagonal));
  PetscCall(VecSet(split->work[0], 1));
  PetscCall(MassFunction(NULL, split->work[0], mass->diagonal, split));
  PetscCall(VecIsFinite(mass->diagonal, ok));
  PetscCall(VecPointwiseMult(split->work[0], mass->diagonal, probe));
  PetscCall(VecRelativeDistance(split->work[0], image, &fromDiagonal));
  mass->kind = fromDiagonal <= 100 * PETSC_MACHINE_EPSILON ? MASS_DIAGONAL : MASS_GENERAL;
  if (mass->kind == MASS_GENERAL) {
    PetscCall(VecDestroy(&mass->diagonal));
    PetscCall(FormGeneral(split, probe, image, ok));
  } else {
    PetscCall(CombinationUpdate(&mass->matrix, &(Terms){.shift = 1, .diagonal = mass->diagonal}, probe));
    PetscCall(PetscObjectReference((PetscObject)mass->matrix.mat));
    mass->M = mass->matrix.mat;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Refuses an F that is not affine in u' with a constant coefficient. Scales the probe and its image to the size of the problem's own u'. */
static PetscErrorCode Validate(Split *split, Vec probe, Vec image, PetscBool *ok)
{
  MPI_Comm        comm  = PetscObjectComm((PetscObject)split->ts);
  const char     *type  = ((PetscObject)split->ts)->type_name;
  const Mass     *mass  = &split->mass;
  const PetscReal later = split->t + PROBE_SIZE * split->ts->time_step;
  Vec             near = split->work[0], nearValue = split->work[1], other = split->work[2];
  PetscReal       elsewhere, slower, size, sensitivity, imageSize;

  PetscFunctionBegin;
  PetscCall(ProportionalChangeOf(split->u, near, other));
  PetscCall(VecAXPY(near, 1, split->u));
  PetscCall(PartEvaluate(&split->lhs, later, near, NULL, nearValue));
  PetscCall(Difference(split, later, near, nearValue, HUGE_VELOCITY, probe, other));
  PetscCall(Mismatch(other, image, &elsewhere));
  PetscCheck(!(elsewhere > 1e3 * PETSC_MACHINE_EPSILON), comm, PETSC_ERR_SUP, "A mass matrix that depends on t or u is not supported by %s. " REMEDY, type);

  PetscCall(VecAXPY(nearValue, -1, mass->baseValue));
  PetscCall(VecNorm(nearValue, NORM_2, &sensitivity));
  PetscCall(VecNorm(mass->baseValue, NORM_2, &size));
  PetscCall(VecNorm(image, NORM_2, &imageSize));
  if (!PetscIsInfOrNanReal(sensitivity)) size += sensitivity / PROBE_SIZE;
  PetscCheck(imageSize > 0, comm, PETSC_ERR_SUP, "An IFunction that does not depend on u' is not supported by %s. Solve this algebraic system with a SNES", type);
  size = size > 0 ? size / imageSize : 1;
  PetscCall(VecScale(probe, size));
  PetscCall(VecScale(image, size));
  PetscCall(Difference(split, split->t, split->u, mass->baseValue, 1, probe, other));
  PetscCall(Mismatch(other, image, &slower));
  PetscCheck(!(slower > 100 * PETSC_SQRT_MACHINE_EPSILON), comm, PETSC_ERR_SUP, NONLINEAR_IN_VELOCITY, type);
  if (PetscIsInfOrNanReal(slower)) *ok = PETSC_FALSE;
  split->mass.responseNorm = size * imageSize;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solves with M - h L need the whole constraint in L */
static PetscErrorCode ChooseForm(Split *split, PetscBool *ok)
{
  PetscReal share = 0;

  PetscFunctionBegin;
  split->form = split->givenL ? L_IS_GIVEN : split->useSplit && split->lhs.source && split->rhs.source ? L_IS_IMPLICIT_PART : L_IS_JACOBIAN;
  if (!split->mass.algebraic || split->form != L_IS_IMPLICIT_PART) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SmallChangeOf(split->u, split->work[0]));
  PetscCall(VecAXPY(split->work[0], 1, split->u));
  PetscCall(PartEvaluate(&split->rhs, split->t, split->work[0], NULL, split->work[1]));
  PetscCall(PartEvaluate(&split->rhs, split->t, split->u, NULL, split->work[2]));
  PetscCall(VecIsFinite(split->work[2], ok));
  PetscCall(VecAXPY(split->work[1], -1, split->work[2]));
  PetscCall(VecPointwiseMult(split->work[1], split->work[1], split->mass.algebraic));
  PetscCall(VecNorm(split->work[1], NORM_2, &share));
  if (share != 0) split->form = L_IS_JACOBIAN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Newton's method forgives an IJacobian that has, say, a lumped M, but our single solve would turn it into another equation */
static PetscErrorCode CompareWithJacobian(Split *split)
{
  Mass     *mass  = &split->mass;
  Part     *part  = &split->lhs;
  Vec       found = split->work[0], expected = split->work[1];
  PetscReal margin, distance;
  PetscBool hasEntries;

  PetscFunctionBegin;
  if (part->source != SOURCE_CALLBACK) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PartCallJacobian(part, HUGE_VELOCITY));
  PetscCall(MatMult(part->A, mass->velocity, found));
  part->shift   = 0;
  part->current = PETSC_FALSE;
  PetscCall(VecScale(found, 1 / HUGE_VELOCITY));
  /* The margin hides what is left of L in the constraint rows */
  PetscCall(VecNorm(mass->response, NORM_INFINITY, &margin));
  PetscCall(VecCopy(mass->response, expected));
  PetscCall(VecShift(expected, PETSC_SQRT_MACHINE_EPSILON * margin));
  PetscCall(VecShift(found, PETSC_SQRT_MACHINE_EPSILON * margin));
  PetscCall(VecRelativeDistance(found, expected, &distance));
  mass->inJacobian = (PetscBool)(distance <= PETSC_SQRT_MACHINE_EPSILON / 10);
  /* A shell cannot give L apart from its own M */
  PetscCall(MatHasEntries(part->A, &hasEntries));
  if (!mass->inJacobian && !hasEntries) PetscCall(PartSetUpDifferencing(part, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An F that is finite at a small u', and again not at the huge one, is no passing fault of the application */
static PetscErrorCode RefuseOverflow(Split *split)
{
  Mass     *mass = &split->mass;
  PetscBool finiteIfSmall, finiteIfHuge;

  PetscFunctionBegin;
  PetscCall(PartEvaluate(&split->lhs, split->t, split->u, NULL, mass->baseValue));
  PetscCall(MassFunction(NULL, mass->velocity, mass->response, split));
  PetscCall(VecIsFinite(mass->response, &finiteIfHuge));
  PetscCall(Difference(split, split->t, split->u, mass->baseValue, PROBE_SIZE, mass->velocity, mass->response));
  PetscCall(VecIsFinite(mass->response, &finiteIfSmall));
  PetscCheck(finiteIfHuge || !finiteIfSmall, PetscObjectComm((PetscObject)split->ts), PETSC_ERR_SUP, NONLINEAR_IN_VELOCITY, ((PetscObject)split->ts)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindMass(Split *split, PetscBool *ok)
{
  Mass *mass = &split->mass;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(split->u, &mass->base));
  PetscCall(VecDuplicate(split->u, &mass->baseValue));
  PetscCall(VecDuplicate(split->u, &mass->work));
  PetscCall(VecDuplicate(split->u, &mass->velocity));
  PetscCall(VecDuplicate(split->u, &mass->response));
  mass->baseTime = split->t;
  PetscCall(VecCopy(split->u, mass->base));
  PetscCall(PartEvaluate(&split->lhs, split->t, split->u, NULL, mass->baseValue));
  PetscCall(VecSetProbe(mass->velocity, 4));
  PetscCall(MassFunction(NULL, mass->velocity, mass->response, split));
  PetscCall(VecIsFinite(mass->response, ok));
  if (!*ok) PetscCall(RefuseOverflow(split));
  if (*ok) PetscCall(Classify(split, mass->velocity, mass->response, ok));
  if (*ok) PetscCall(Validate(split, mass->velocity, mass->response, ok));
  if (*ok) PetscCall(CompareWithJacobian(split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the point of linearisation; also decides what L is, which depends on the constraints */
PetscErrorCode MassAnalyse(Split *split, PetscBool *ok)
{
  PetscFunctionBegin;
  PetscCall(MassReset(&split->mass));
  PetscCall(ConstraintsReset(&split->constraints));
  split->lhs.current = split->rhs.current = PETSC_FALSE;
  split->versionM++;
  split->versionL++;
  if (split->lhs.source) PetscCall(FindMass(split, ok));
  if (*ok) PetscCall(ChooseForm(split, ok));
  if (*ok && split->mass.algebraic) PetscCall(SplitLinearize(split, split->t, split->u, PETSC_TRUE, ok));
  if (*ok && (split->mass.algebraic || split->mass.kind == MASS_GENERAL)) PetscCall(ConstraintsCheckIndex(split, ok));
  split->mass.known = *ok;
  PetscFunctionReturn(PETSC_SUCCESS);
}
