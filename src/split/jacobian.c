/* The life of a part's Jacobian: it is evaluated, kept while it fits, and replaced if it is wrong */
#include "split/part.h"

/* A Jacobian that is out of date this many times in a row is evaluated at every step from then on */
#define MISSES_OF_A_VARIABLE_PART 2

PetscErrorCode PartReset(Part *part)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&part->J));
  PetscCall(MatDestroy(&part->A));
  PetscCall(MatDestroy(&part->B));
  PetscCall(CombinationReset(&part->copy));
  PetscCall(DifferencesReset(&part->differences));
  PetscCall(BlocksReset(&part->blocks));
  PetscCall(VecDestroy(&part->value));
  PetscCall(VecDestroy(&part->massProduct));
  *part = (Part){.site = part->site, .implicit = part->implicit};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J = shift M - A, whichever shift the application's shell has now */
static PetscErrorCode MatMult_Unshifted(Mat J, Vec x, Vec y)
{
  Part *part;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(J, &part));
  PetscCall(MatMult(part->A, x, y));
  if (part->M) PetscCall(MatMult(part->M, x, part->massProduct));
  PetscCall(VecAXPBY(y, part->shift, -1, part->M ? part->massProduct : x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromIJacobian(Part *part, PetscBool *ok)
{
  DMTS      dmts;
  PetscBool hasEntries;

  PetscFunctionBegin;
  PetscCall(DMGetDMTS(part->site->ts->dm, &dmts));
  PetscCall(MatHasEntries(part->A, &hasEntries));
  /* That helper stands for F = M u', and a zero shift would destroy its matrix */
  if (dmts->ops->ijacobian == TSComputeIJacobianConstant) PetscCall(PartCopyJacobian(part, NULL));
  else if (hasEntries) {
    PetscCall(PartCallJacobian(part, 0, ok));
    PetscCall(PartCopyJacobian(part, part->A));
  } else {
    PetscCall(PartCallJacobian(part, part->shift, ok));
    if (!part->J) PetscCall(MatCreateOperator(part->site->zero, MatMult_Unshifted, part, &part->J));
    if (!part->massProduct) PetscCall(VecDuplicate(part->site->zero, &part->massProduct));
    PetscCall(PetscObjectStateIncrease((PetscObject)part->J));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's own matrix serves if it is filled anew for each step, and nothing else writes to it */
static PetscErrorCode ProtectRHSJacobian(Part *part)
{
  const PetscBool exposed = (PetscBool)(part->overwritten || !PartFollowsPoint(part));
  PetscBool       hasEntries;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(part->A, &hasEntries));
  if (hasEntries && (exposed || part->copy.mat)) PetscCall(PartCopyJacobian(part, part->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Not every preconditioner survives a NaN */
static PetscErrorCode CheckFinite(Part *part, PetscBool *finite)
{
  Vec *work = part->site->work;

  PetscFunctionBegin;
  PetscCall(VecSet(work[0], 1));
  PetscCall(MatMult(part->J, work[0], work[1]));
  PetscCall(VecIsFinite(work[1], finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new J that does not fit exactly is nonlinear or approximate, and not worth keeping. The part's value is left alone, since a step may be using it. */
static PetscErrorCode DecideWhetherToKeep(Part *part, PetscBool *finite)
{
  Site     *site  = part->site;
  Vec       value = site->work[4];
  PetscBool fits;

  PetscFunctionBegin;
  PetscCall(PartEvaluate(part, site->t, site->u, NULL, value));
  PetscCall(VecIsFinite(value, finite));
  if (!*finite) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PartFitsExactly(part, site->t, site->u, value, &fits));
  part->variable = (PetscBool)!fits;
  /* The probe may have been written to the matrix */
  CompatAllreduce(&part->overwritten, 1, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)value));
  if (part->overwritten && part->J == part->A) PetscCall(PartCallJacobian(part, 0, finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates J at the point of linearisation, and with `survey` looks for blocks that later updates may difference */
PetscErrorCode PartUpdate(Part *part, PetscBool survey, PetscBool *ok)
{
  PetscBool    finite = PETSC_TRUE;
  MatNullSpace nullSpace;

  PetscFunctionBegin;
  if (part->source != SOURCE_CALLBACK) PetscCall(PartDifference(part));
  else if (part->implicit) PetscCall(FromIJacobian(part, &finite));
  else {
    PetscCall(PartCallJacobian(part, 0, &finite));
    PetscCall(PartSetJacobian(part, part->A));
  }
  part->evaluations++;
  part->time                   = part->site->t;
  const PetscBool outlivesStep = (PetscBool)(part->inL || PartIsWatched(part));

  if (finite && PartHasMatrix(part) && outlivesStep) PetscCall(CheckFinite(part, &finite));
  if (finite && PartIsWatched(part)) PetscCall(DecideWhetherToKeep(part, &finite));
  part->origin       = ORIGIN_SOURCE;
  part->blocks.ready = PETSC_FALSE;
  if (finite && survey) PetscCall(PartSurveyBlocks(part));
  if (part->J == part->A) PetscCall(ProtectRHSJacobian(part));
  if (part->implicit && part->A) {
    PetscCall(MatGetNullSpace(part->A, &nullSpace));
    PetscCall(MatSetNullSpace(part->J, nullSpace));
  }
  part->current = finite;
  if (!finite) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Marks a kept J that is out of date at (t, u), where the part has its value. A change that was `expected` does not count towards calling it variable. */
PetscErrorCode PartReview(Part *part, PetscReal t, Vec u, PetscBool expected)
{
  PetscFunctionBegin;
  PetscCall(PartFitsExactly(part, t, u, part->value, &part->current));
  /* At its own time a J that depends on t alone proves nothing */
  if (part->current && t == part->time) PetscFunctionReturn(PETSC_SUCCESS);
  part->misses   = part->current || expected ? 0 : part->misses + 1;
  part->variable = (PetscBool)(part->misses >= MISSES_OF_A_VARIABLE_PART);
  if (part->variable) part->misses = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a J that was found wrong. A constant one, or one with differenced blocks, is first evaluated again; after the callback comes colouring in its pattern, and then differences that assume none. */
PetscErrorCode PartReplaceJacobian(Part *part)
{
  Mat pattern = NULL;

  PetscFunctionBegin;
  part->current      = PETSC_FALSE;
  part->blocks.ready = PETSC_FALSE;
  if (part->origin == ORIGIN_BLOCKS) {
    part->blocks.failures++;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (PartIsWatched(part)) {
    part->variable = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (part->source == SOURCE_CALLBACK) {
    part->foundWrong = PETSC_TRUE;
    part->variable   = (PetscBool)(part->implicit && part->site->udot);
    PetscCall(PatternOfMatrix(part->B, &pattern));
    PetscCall(CombinationReset(&part->copy));
  }
  PetscCall(PartSetUpDifferences(part, pattern, (PetscBool)!part->differences.probed));
  PetscCall(MatDestroy(&pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PartView(const Part *part, PetscViewer viewer)
{
  const char *const sources[] = {"", "from its callback", "differenced by colouring", "differenced matrix-free"}, *const declarations[] = {NULL, "declared constant", "declared variable"};
  const char *name = part->implicit ? "IFunction" : "RHSFunction", *constancy = PartFollowsPoint(part) ? "variable" : "constant";
  const char *source = part->differences.probed ? "differenced matrix-free to find its pattern, and then by colouring" : sources[part->source];

  PetscFunctionBegin;
  if (!part->source) PetscFunctionReturn(PETSC_SUCCESS);
  if (declarations[part->linearity]) constancy = declarations[part->linearity];
  if (!part->evaluations) PetscCall(PetscViewerASCIIPrintf(viewer, "Jacobian of the %s: not needed\n", name));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "Jacobian of the %s: %s, %s, evaluated %" PetscInt_FMT " times\n", name, source, constancy, part->evaluations));
  if (part->timesKept) PetscCall(PetscViewerASCIIPrintf(viewer, "  kept from an earlier step %" PetscInt_FMT " times\n", part->timesKept));
  if (part->blocks.updates) PetscCall(PetscViewerASCIIPrintf(viewer, "  only blocks on its diagonal change, which were differenced %" PetscInt64_FMT " times\n", part->blocks.updates));
  if (part->foundWrong) PetscCall(PetscViewerASCIIPrintf(viewer, "  its callback was found wrong, and only preconditions; -ts_type beuler -snes_test_jacobian_view shows where\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
