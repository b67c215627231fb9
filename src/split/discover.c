/* Finds out which callbacks and matrices the application has set, and how each Jacobian can be had */
#include "split/split.h"
#include <petsc/private/snesimpl.h>
#include <petsc/private/vecimpl.h>

enum {
  IFUNCTION,
  IJACOBIAN,
  RHSFUNCTION,
  RHSJACOBIAN
};

static PetscErrorCode GetId(PetscObject object, PetscObjectId *id)
{
  PetscFunctionBegin;
  *id = 0;
  if (object) PetscCall(PetscObjectGetId(object, id));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitGetSignature(Split *split, Signature *signature)
{
  TS   ts = split->ts;
  DM   dm;
  DMTS dmts;
  SNES snes;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(signature, sizeof(*signature)));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetDMTS(dm, &dmts));
  PetscCall(TSGetSNES(ts, &snes));
  signature->function[IFUNCTION]   = CompatCast(CompatCallback, dmts->ops->ifunction);
  signature->function[IJACOBIAN]   = CompatCast(CompatCallback, dmts->ops->ijacobian);
  signature->function[RHSFUNCTION] = CompatCast(CompatCallback, dmts->ops->rhsfunction);
  signature->function[RHSJACOBIAN] = CompatCast(CompatCallback, dmts->ops->rhsjacobian);
  PetscCall(GetId((PetscObject)dm, &signature->dm));
  /* PETSc creates matrices on demand, and those that we do not use must not look like a new problem */
  if (dmts->ops->ijacobian) PetscCall(GetId((PetscObject)snes->jacobian_pre, &signature->matrix[0]));
  if (dmts->ops->rhsjacobian) PetscCall(GetId((PetscObject)ts->Arhs, &signature->matrix[1]));
  PetscCall(GetId((PetscObject)split->givenL, &signature->matrix[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseUnsupported(TS ts, DMTS dmts)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)ts);
  const char *type = ((PetscObject)ts)->type_name;

  PetscFunctionBegin;
  PetscCheck(!dmts->ops->i2function, comm, PETSC_ERR_SUP, "Second-order equations (TSSetI2Function()) are not supported by %s: write a first-order system, or use -ts_type alpha2", type);
  PetscCheck(!dmts->ops->transientvar, comm, PETSC_ERR_SUP, "Transient variables (TSSetTransientVariable()) are not supported by %s: use -ts_type bdf", type);
  PetscCheck(dmts->ops->ifunction || dmts->ops->rhsfunction, comm, PETSC_ERR_USER, "There is no equation: call TSSetRHSFunction() or TSSetIFunction()");
  PetscCheck(!ts->snes || (!ts->snes->usersetbounds && !ts->snes->ops->computevariablebounds), comm, PETSC_ERR_SUP,
             "Bounds on the solution (TSVISetVariableBounds()) are not supported by %s: use -ts_type beuler or bdf", type);
  switch (ts->equation_type) {
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX2:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX3:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEXHI:
  case TS_EQ_DAE_IMPLICIT_INDEX2:
  case TS_EQ_DAE_IMPLICIT_INDEX3:
  case TS_EQ_DAE_IMPLICIT_INDEXHI:
    SETERRQ(comm, PETSC_ERR_SUP, "A DAE of index higher than 1 is not supported by %s: reduce the index, or use -ts_type bdf", type);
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
  TS        ts   = split->ts;
  Part     *part = &split->rhs;
  Mat       A = ts->Arhs ? ts->Arhs : ts->Brhs, taken = split->lhs.B, own;
  PetscBool hasEntries;

  PetscFunctionBegin;
  if (!A && !taken) PetscCall(AdoptSolverMatrices(part, snes, matrixFree));
  else if (A && A != split->lhs.A && A != taken && (!taken || ts->Brhs != taken)) PetscCall(AdoptMatrices(part, ts->Arhs, ts->Brhs, matrixFree));
  else {
    PetscCall(MatHasEntries(taken, &hasEntries));
    if (!hasEntries) PetscFunctionReturn(PETSC_SUCCESS);
    /* Only an assembled matrix can be duplicated */
    PetscCall(PartCallJacobian(&split->lhs, 1));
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
  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    Mat A = i ? ts->Brhs : ts->Arhs;

    if (!A || (i && A == ts->Arhs) || ts->rhsjacobian.scale != -1) continue;
    PetscCall(MatShift(A, -ts->rhsjacobian.shift));
    PetscCall(MatScale(A, -1));
  }
  ts->rhsjacobian.shift = 0;
  ts->rhsjacobian.scale = 1;
  ts->rhsjacobian.time  = PETSC_MIN_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix whose pattern covers the Jacobian, or NULL */
static PetscErrorCode CreatePattern(Split *split, SNES snes, PetscBool requested, Mat *pattern)
{
  PetscBool usable = PETSC_FALSE;
  DM        dm;

  PetscFunctionBegin;
  *pattern = NULL;
  if (requested && snes->jacobian_pre) PetscCall(MatHasEntries(snes->jacobian_pre, &usable));
  if (usable) PetscCall(MatAssembled(snes->jacobian_pre, &usable));
  if (usable) {
    PetscCall(MatConvert(snes->jacobian_pre, MATAIJ, MAT_INITIAL_MATRIX, pattern));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TSGetDM(split->ts, &dm));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)dm, &usable, DMDA, DMPLEX, DMSTAG, DMNETWORK, ""));
  if (!usable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMCreateMatrix(dm, pattern));
  PetscCall(MatHasEntries(*pattern, &usable));
  if (usable) PetscCall(MatAssembled(*pattern, &usable));
  if (usable) PetscCall(MatConvert(*pattern, MATAIJ, MAT_INPLACE_MATRIX, pattern));
  else PetscCall(MatDestroy(pattern));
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
  PetscCall(PetscLayoutCompare(rows, split->zero->map, &rowsFit));
  PetscCall(PetscLayoutCompare(columns, split->zero->map, &columnsFit));
  PetscCheck(rowsFit && columnsFit, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_SIZ,
             "The %s is %" PetscInt_FMT " x %" PetscInt_FMT ", but must have the size, %" PetscInt_FMT ", and the parallel layout of the solution", name, rows->N, columns->N, split->zero->map->N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SplitDiscover(Split *split, Vec u)
{
  TS        ts = split->ts;
  DM        dm;
  DMTS      dmts;
  SNES      snes;
  PetscBool mfOperator, mf, colorRequested;
  PetscErrorCode (*snesJacobian)(SNES, Vec, Mat, Mat, void *);

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetDMTS(dm, &dmts));
  PetscCall(RefuseUnsupported(ts, dmts));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetUseMatrixFree(snes, &mfOperator, &mf));
  PetscCall(SNESGetJacobian(snes, NULL, NULL, &snesJacobian, NULL));
  split->lhs.split = split->rhs.split = split;
  PetscCall(VecDuplicate(u, &split->zero));
  PetscCall(VecZeroEntries(split->zero));
  PetscCall(PetscObjectReference((PetscObject)u));
  split->u = u;
  split->t = ts->ptime;
  for (PetscInt i = 0; i < 3; i++) PetscCall(VecDuplicate(u, &split->work[i]));
  PetscCall(CheckSize(split, split->givenL, "matrix given to TSIMEXPSetLinearOperator()"));
  PetscCall(RecoverRHSMatrices(ts));

  /* That callback differences the stage equation of PETSc's own types, so we do its job */
  colorRequested = (PetscBool)(dmts->ops->ijacobian == TSComputeIJacobianDefaultColor);
  if (!mf || mfOperator) {
    if (dmts->ops->ifunction && dmts->ops->ijacobian && !colorRequested) PetscCall(AdoptSolverMatrices(&split->lhs, snes, mfOperator));
    PetscCall(CheckSize(split, split->lhs.A, "matrix of the IJacobian"));
    if (dmts->ops->rhsfunction && dmts->ops->rhsjacobian) PetscCall(AdoptRHSMatrices(split, snes, mfOperator));
    PetscCall(CheckSize(split, split->rhs.A, "matrix of the RHSJacobian"));
  }
  for (Part *part = &split->lhs; part; part = NextPart(part)) {
    Mat pattern = NULL;

    if (PartIsImplicit(part) ? !dmts->ops->ifunction : !dmts->ops->rhsfunction) continue;
    PetscCall(VecDuplicate(u, &part->value));
    if (part->source == SOURCE_CALLBACK) continue;
    if (!part->source && (!mf || mfOperator)) PetscCall(CreatePattern(split, snes, (PetscBool)(colorRequested || snesJacobian == SNESComputeJacobianDefaultColor), &pattern));
    PetscCall(PartSetUpDifferencing(part, pattern));
    PetscCall(MatDestroy(&pattern));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
