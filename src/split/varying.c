/* M = dF/du' at the point of linearisation, where it is not constant. Newton's method makes up for its errors, so a few digits will do. */
#include "split/mass.h"

/* The share of M by which the IJacobian may differ from the IFunction */
#define TOLERABLE_ERROR 1e-2

/* y = M x for a small x: the response of F to the u' that moves u, or its transient variable, by x within the time scale */
static PetscErrorCode Respond(Mass *mass, Vec x, Vec y)
{
  Vec change = x;

  PetscFunctionBegin;
  if (mass->transient) {
    PetscCall(VecWAXPY(mass->work, 1, x, mass->base));
    PetscCall(TSComputeTransientVariable(mass->part->site->ts, mass->work, change = mass->conserved[1]));
    PetscCall(VecAXPY(change, -1, mass->conserved[0]));
  }
  PetscCall(VecWAXPY(mass->work, 1 / mass->timeScale, change, mass->velocity));
  PetscCall(PartEvaluate(mass->part, mass->baseTime, mass->base, mass->work, mass->value));
  PetscCall(VecAXPBYPCZ(y, mass->timeScale, -mass->timeScale, 0, mass->value, mass->baseValue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M (increment o x), in the form that a colouring calls */
static PetscErrorCode ScaledProduct(void *unused, Vec x, Vec y, void *ctx)
{
  Mass *mass = (Mass *)ctx;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(y, x, mass->increment));
  PetscCall(Respond(mass, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Varying(Mat M, Vec x, Vec y)
{
  Mass     *mass;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &mass));
  PetscCall(VecPointwiseDivide(y, x, mass->increment));
  PetscCall(VecNorm(y, NORM_INFINITY, &norm));
  if (norm == 0 || PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPBY(y, DIFFERENCE_SIZE / norm, 0, x));
  PetscCall(Respond(mass, y, y));
  PetscCall(VecScale(y, norm / DIFFERENCE_SIZE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A difference takes DIFFERENCE_SIZE of the increments. That is small beside what u' moves within the time scale, and well above the rounding of u. */
static PetscErrorCode SetBase(Mass *mass)
{
  const Site *site = mass->part->site;

  PetscFunctionBegin;
  if (!mass->increment) PetscCall(VecDuplicateAligned(site->u, &mass->increment));
  for (PetscInt i = 0; i < 2 && mass->transient; i++) {
    if (!mass->conserved[i]) PetscCall(VecDuplicateAligned(site->u, &mass->conserved[i]));
  }
  mass->baseTime = site->t;
  PetscCall(VecCopy(site->u, mass->base));
  PetscCall(VecCopy(SiteVelocity(site), mass->velocity));
  PetscCall(PartEvaluate(mass->part, site->t, mass->base, mass->velocity, mass->baseValue));
  PetscCall(SiteGetScale(site, site->u, mass->increment));
  if (mass->transient) PetscCall(TSComputeTransientVariable(site->ts, mass->base, mass->conserved[0]));
  else {
    PetscCall(VecScale(mass->increment, DIFFERENCE_SIZE / mass->timeScale));
    PetscCall(VecAddMagnitude(mass->increment, mass->velocity));
    PetscCall(VecScale(mass->increment, mass->timeScale));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M predicts one more difference, apart from the rounding of F */
static PetscErrorCode Verify(Mass *mass, PetscBool *right)
{
  Vec probe = mass->part->site->work[0], gap = mass->part->site->work[1];

  PetscFunctionBegin;
  PetscCall(SiteGetProbe(mass->increment, 4, DIFFERENCE_SIZE, probe));
  PetscCall(Respond(mass, probe, gap));
  PetscCall(MatMult(mass->M, probe, mass->response));
  PetscCall(VecAXPY(gap, -1, mass->response));
  PetscCall(MatMultMagnitude(mass->M, probe, mass->magnitude));
  PetscCall(VecAXPBY(probe, FUNCTION_ROUNDING * mass->timeScale / TOLERABLE_ERROR, 0, mass->baseValue));
  PetscCall(VecAddMagnitude(mass->magnitude, probe));
  PetscCall(VecIsWithin(gap, TOLERABLE_ERROR, mass->magnitude, right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromCallback(Mass *mass, PetscBool *ok)
{
  Terms terms = {0};

  PetscFunctionBegin;
  PetscCall(PartCallJacobian(mass->part, HUGE_VELOCITY, ok));
  TermsAdd(&terms, 1 / HUGE_VELOCITY, mass->part->A);
  PetscCall(CombinationUpdate(&mass->matrix, &terms, mass->velocity));
  PetscCall(PetscObjectReference((PetscObject)mass->matrix.mat));
  PetscCall(MatDestroy(&mass->M));
  mass->M = mass->matrix.mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a pattern that the application or its mesh has, or that a small problem shows; or else as a shell */
static PetscErrorCode SetUpDifferences(Mass *mass)
{
  const Part *part = mass->part;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&mass->M));
  PetscCall(CombinationReset(&mass->matrix));
  if (part->differences.probed) PetscCall(PatternByProbing(mass->velocity, NULL, ScaledProduct, mass, &mass->M));
  else if (part->source != SOURCE_MATRIX_FREE) PetscCall(PatternOfMatrix(part->source == SOURCE_COLORING ? part->J : part->B, &mass->M));
  if (mass->M) PetscCall(ColoringCreate(mass->M, PETSC_MAX_INT, ScaledProduct, mass, &mass->coloring));
  else PetscCall(MatCreateOperator(mass->velocity, MatMult_Varying, mass, &mass->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromDifferences(Mass *mass)
{
  PetscFunctionBegin;
  if (mass->coloring) {
    PetscCall(ColoringApply(mass->coloring, mass->part->site->zero, mass->M));
    PetscCall(VecCopy(mass->increment, mass->response));
    PetscCall(VecReciprocal(mass->response));
    PetscCall(MatDiagonalScale(mass->M, NULL, mass->response));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)mass->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time scale is that of the step. Clears `ok` if the callback flags a domain error. */
PetscErrorCode MassUpdate(Mass *mass, PetscReal timeScale, PetscBool *ok)
{
  Part           *part  = mass->part;
  const PetscBool first = (PetscBool)!mass->M;
  PetscBool       right = PETSC_TRUE;

  PetscFunctionBegin;
  mass->timeScale = timeScale;
  if (first) mass->inJacobian = (PetscBool)(part->source == SOURCE_CALLBACK);
  PetscBool readable = (PetscBool)(mass->inJacobian && part->source == SOURCE_CALLBACK);

  if (readable) PetscCall(MatHasEntries(part->A, &readable));
  if (first || !readable) PetscCall(SetBase(mass));
  if (readable) PetscCall(FromCallback(mass, ok));
  if (readable && first) PetscCall(Verify(mass, &right));
  if (!right) mass->inJacobian = readable = PETSC_FALSE;
  if (!readable) {
    if (first || mass->matrix.mat) PetscCall(SetUpDifferences(mass));
    PetscCall(FromDifferences(mass));
    /* A coupling that was zero may have appeared */
    if (part->differences.probed && !first) PetscCall(Verify(mass, &right));
    if (!right && !first) {
      PetscCall(MatFDColoringDestroy(&mass->coloring));
      PetscCall(SetUpDifferences(mass));
      PetscCall(FromDifferences(mass));
    }
  }
  part->M = mass->M;
  PetscFunctionReturn(PETSC_SUCCESS);
}
