/* Finds out which callbacks and matrices the application has set, and how each Jacobian can be had */
#include "split/split.h"
#include <petsc/private/snesimpl.h>
#include <petsc/private/vecimpl.h>

enum {
  IFUNCTION,
  IJACOBIAN,
  RHSFUNCTION,
  RHSJACOBIAN,
  SNESJACOBIAN
};

typedef PetscErrorCode SolverJacobianFn(SNES, Vec, Mat, Mat, void *);

/* As -snes_fd and -snes_fd_color do */
static PetscBool AsksForDifferences(SolverJacobianFn *jacobian)
{
  return (PetscBool)(jacobian == SNESComputeJacobianDefault || jacobian == SNESComputeJacobianDefaultColor);
}

PetscErrorCode SplitGetSignature(Split *split, Signature *signature)
{
  TS                ts = split->site.ts;
  DM                dm;
  DMTS              dmts;
  SNES              snes;
  SolverJacobianFn *snesJacobian;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(signature, sizeof(*signature)));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetDMTS(dm, &dmts));
  PetscCall(TSGetSNES(ts, &snes));
  signature->function[IFUNCTION]   = CompatCast(CompatCallback, dmts->ops->ifunction);
  signature->function[IJACOBIAN]   = CompatCast(CompatCallback, dmts->ops->ijacobian);
  signature->function[RHSFUNCTION] = CompatCast(CompatCallback, dmts->ops->rhsfunction);
  signature->function[RHSJACOBIAN] = CompatCast(CompatCallback, dmts->ops->rhsjacobian);
  PetscCall(SNESGetJacobian(snes, NULL, NULL, &snesJacobian, NULL));
  if (AsksForDifferences(snesJacobian)) signature->function[SNESJACOBIAN] = CompatCast(CompatCallback, snesJacobian);
  PetscCall(PetscObjectGetId((PetscObject)dm, &signature->dm));
  /* PETSc creates matrices on demand, and those that we do not use must not look like a new problem */
  if (dmts->ops->ijacobian) signature->matrix[0] = snes->jacobian_pre;
  if (dmts->ops->rhsjacobian) signature->matrix[1] = ts->Arhs;
  signature->matrix[2] = split->givenL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseUnsupported(const Site *site, DMTS dmts)
{
  TS          ts   = site->ts;
  MPI_Comm    comm = PetscObjectComm((PetscObject)ts);
  const char *type = ((PetscObject)ts)->type_name;

  PetscFunctionBegin;
  PetscCheck(!dmts->ops->i2function, comm, PETSC_ERR_SUP, "Second-order equations (TSSetI2Function()) are not supported by %s: write a first-order system, or use -ts_type alpha2", type);
  PetscCheck(dmts->ops->ifunction || dmts->ops->rhsfunction, comm, PETSC_ERR_USER, "There is no equation: call TSSetRHSFunction() or TSSetIFunction()");
  PetscCheck(!ts->snes || (!ts->snes->usersetbounds && !ts->snes->ops->computevariablebounds), comm, PETSC_ERR_SUP,
             "Bounds on the solution (TSVISetVariableBounds()) are not supported by %s: use -ts_type beuler or bdf", type);
  PetscCheck(!ts->snes || !ts->snes->ops->update, comm, PETSC_ERR_SUP,
             "%s does not iterate with the SNES, so SNESSetUpdate() cannot be honoured: move that work to the function or to TSSetPreStage(), or use -ts_type bdf", type);
  switch (ts->equation_type) {
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX2:
  case TS_EQ_DAE_IMPLICIT_INDEX2:
    PetscCall(SiteRefuse(site, "A DAE of index higher than 1"));
    break;
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX3:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEXHI:
  case TS_EQ_DAE_IMPLICIT_INDEX3:
  case TS_EQ_DAE_IMPLICIT_INDEXHI:
    SETERRQ(comm, PETSC_ERR_SUP, REFUSAL_OF_INDEX_3, type);
  default:
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the application's matrices; an operator that SNES differences leaves only the one for the preconditioner */
static PetscErrorCode AdoptMatrices(Part *part, Mat A, Mat B, PetscBool matrixFree)
{
  PetscBool differenced;

  PetscFunctionBegin;
  if (!A) A = B;
  if (!B) B = A;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMFFD, &differenced));
  part->source = matrixFree || differenced ? SOURCE_MATRIX_FREE : SOURCE_CALLBACK;
  PetscCall(PetscObjectTypeCompare((PetscObject)B, MATMFFD, &differenced));
  if (differenced) PetscFunctionReturn(PETSC_SUCCESS);
  part->A = part->source == SOURCE_CALLBACK ? A : B;
  part->B = B;
  PetscCall(PetscObjectReference((PetscObject)part->A));
  PetscCall(PetscObjectReference((PetscObject)part->B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AdoptSolverMatrices(Part *part, SNES snes, PetscBool matrixFree)
{
  PetscFunctionBegin;
  if (!snes->jacobian_pre) PetscCall(SNESSetUpMatrices(snes));
  PetscCall(AdoptMatrices(part, snes->jacobian, snes->jacobian_pre, matrixFree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The RHSJacobian needs a matrix that the IJacobian does not overwrite */
static PetscErrorCode AdoptRHSMatrices(Split *split, SNES snes, PetscBool matrixFree)
{
  TS        ts   = split->site.ts;
  Part     *part = &split->rhs;
  Mat       A = ts->Arhs ? ts->Arhs : ts->Brhs, taken = split->lhs.B, own;
  PetscBool hasEntries;
  PetscBool shared = PETSC_FALSE;

  PetscFunctionBegin;
  if (taken) shared = (PetscBool)(A == split->lhs.A || A == taken || ts->Brhs == taken);
  if (!A && !taken) PetscCall(AdoptSolverMatrices(part, snes, matrixFree));
  else if (A && !shared) PetscCall(AdoptMatrices(part, ts->Arhs, ts->Brhs, matrixFree));
  else {
    PetscCall(MatHasEntries(taken, &hasEntries));
    if (!hasEntries) PetscFunctionReturn(PETSC_SUCCESS);
    /* Only an assembled matrix can be duplicated */
    PetscCall(PartCallJacobian(&split->lhs, 1, NULL));
    PetscCall(MatDuplicate(taken, MAT_DO_NOT_COPY_VALUES, &own));
    PetscCall(MatSetOption(own, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    PetscCall(AdoptMatrices(part, own, own, matrixFree));
    PetscCall(MatDestroy(&own));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's implicit types leave shift I - J in the application's matrix, and a callback may not rewrite every entry */
static PetscErrorCode RecoverRHSMatrices(TS ts)
{
  const Mat matrices[2] = {ts->Arhs, ts->Brhs == ts->Arhs ? NULL : ts->Brhs};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2 && ts->rhsjacobian.scale == -1; i++) {
    if (!matrices[i]) continue;
    PetscCall(MatShift(matrices[i], -ts->rhsjacobian.shift));
    PetscCall(MatScale(matrices[i], -1));
  }
  ts->rhsjacobian.shift = 0;
  ts->rhsjacobian.scale = 1;
  ts->rhsjacobian.time  = PETSC_MIN_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSize(Split *split, Mat A, const char name[])
{
  PetscLayout rows, columns;
  PetscBool   rowsFit, columnsFit;

  PetscFunctionBegin;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSetUp(A));
  PetscCall(MatGetLayouts(A, &rows, &columns));
  PetscCall(PetscLayoutCompare(rows, split->site.zero->map, &rowsFit));
  PetscCall(PetscLayoutCompare(columns, split->site.zero->map, &columnsFit));
  PetscCheck(rowsFit && columnsFit, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_SIZ,
             "The %s is %" PetscInt_FMT " x %" PetscInt_FMT ", but must have the size, %" PetscInt_FMT ", and the parallel layout of the solution", name, rows->N, columns->N,
             split->site.zero->map->N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where differences were asked for, the application's matrix has the pattern, once its callback has filled it */
static PetscErrorCode SetUpColoring(Part *part, SNES snes, PetscBool requested)
{
  Mat pattern = NULL;

  PetscFunctionBegin;
  if (part->B) PetscCall(PartCallJacobian(part, 1, NULL));
  if (requested) PetscCall(PatternOfMatrix(part->B ? part->B : snes->jacobian_pre, &pattern));
  if (!pattern) PetscCall(PatternOfDM(part->site->ts, &pattern));
  PetscCall(PartSetUpDifferences(part, pattern, PETSC_TRUE));
  PetscCall(MatDestroy(&pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AdoptCallbacks(Split *split, DMTS dmts, SNES snes, PetscBool matrixFree)
{
  /* That callback differences the stage equation of PETSc's own types, so we do its job */
  const PetscBool hasIJacobian = (PetscBool)(dmts->ops->ijacobian && dmts->ops->ijacobian != TSComputeIJacobianDefaultColor);

  PetscFunctionBegin;
  if (dmts->ops->ifunction && hasIJacobian) PetscCall(AdoptSolverMatrices(&split->lhs, snes, matrixFree));
  PetscCall(CheckSize(split, split->lhs.A, "matrix of the IJacobian"));
  if (dmts->ops->rhsfunction && dmts->ops->rhsjacobian) PetscCall(AdoptRHSMatrices(split, snes, matrixFree));
  PetscCall(CheckSize(split, split->rhs.A, "matrix of the RHSJacobian"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitDiscover(Split *split, Vec u)
{
  TS                ts       = split->site.ts;
  Part *const       parts[2] = {&split->lhs, &split->rhs};
  DM                dm;
  DMTS              dmts;
  SNES              snes;
  PetscBool         mfOperator, mf;
  SolverJacobianFn *snesJacobian;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetDMTS(dm, &dmts));
  PetscCall(RefuseUnsupported(&split->site, dmts));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetUseMatrixFree(snes, &mfOperator, &mf));
  PetscCall(SNESGetJacobian(snes, NULL, NULL, &snesJacobian, NULL));
  PetscCall(SiteSetUp(&split->site, u));
  PetscCall(CheckSize(split, split->givenL, "matrix given to TSIMEXPSetLinearOperator()"));
  PetscCall(RecoverRHSMatrices(ts));
  const PetscBool noMatrices = (PetscBool)(mf && !mfOperator);
  const PetscBool requested  = (PetscBool)(AsksForDifferences(snesJacobian) || dmts->ops->ijacobian == TSComputeIJacobianDefaultColor);

  if (!noMatrices) PetscCall(AdoptCallbacks(split, dmts, snes, mfOperator));
  for (PetscInt i = 0; i < 2; i++) {
    Part *part = parts[i];

    if (part->implicit ? !dmts->ops->ifunction : !dmts->ops->rhsfunction) continue;
    PetscCall(VecDuplicateAligned(u, &part->value));
    if (noMatrices || part->source == SOURCE_MATRIX_FREE) PetscCall(PartSetUpDifferences(part, NULL, PETSC_FALSE));
    else if (!part->source || requested) PetscCall(SetUpColoring(part, snes, requested));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
