/* The Jacobian of one part, from the application's callback */
#include "split/split.h"

PetscErrorCode PartReset(Part *part)
{
  Split *split = part->split;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&part->J));
  PetscCall(MatDestroy(&part->A));
  PetscCall(MatDestroy(&part->B));
  PetscCall(CombinationReset(&part->copy));
  PetscCall(MatFDColoringDestroy(&part->coloring));
  PetscCall(VecDestroy(&part->value));
  PetscCall(VecDestroy(&part->base));
  PetscCall(VecDestroy(&part->baseValue));
  PetscCall(VecDestroy(&part->work));
  PetscCall(VecDestroy(&part->direction));
  PetscCall(VecDestroy(&part->response));
  *part = (Part){.split = split};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the application's matrices at the point of linearisation: with shift M - J for the IFunction, and with J for the RHSFunction */
PetscErrorCode PartCallJacobian(Part *part, PetscReal shift)
{
  Split    *split = part->split;
  TS        ts    = split->ts;
  DMTS      dmts;
  PetscBool assembled;

  PetscFunctionBegin;
  PetscCall(DMGetDMTS(ts->dm, &dmts));
  if (PartIsImplicit(part)) {
    PetscCall(TSComputeIJacobian(ts, split->t, split->u, split->zero, shift, part->A, part->B, PETSC_TRUE));
    part->shift = shift;
  } else {
    /* PETSc's cache knows neither the output matrix nor the application's parameters, and must not serve another type later */
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    PetscCall(TSComputeRHSJacobian(ts, split->t, split->u, part->A, part->B));
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    if (dmts->ops->rhsjacobian == TSComputeRHSJacobianConstant) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatAssembled(part->A, &assembled));
  if (!assembled) {
    PetscCall(MatAssemblyBegin(part->A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(part->A, MAT_FINAL_ASSEMBLY));
  }
  /* A callback that writes to a shell's context or to a value array leaves no other trace */
  PetscCall(PetscObjectStateIncrease((PetscObject)part->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J = shift M - A, whichever shift the application's shell has now */
static PetscErrorCode MatMult_Unshifted(Mat J, Vec x, Vec y)
{
  Part *part;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(J, &part));
  PetscCall(MatMult(part->A, x, y));
  PetscCall(SplitMultiplyMass(part->split, x, part->work));
  PetscCall(VecAXPBY(y, part->shift, -1, part->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetJacobian(Part *part, Mat J)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)J));
  PetscCall(MatDestroy(&part->J));
  part->J = J;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromCallback(Part *part)
{
  Split    *split = part->split;
  Terms     terms = {0};
  DMTS      dmts;
  PetscBool hasEntries;

  PetscFunctionBegin;
  PetscCall(DMGetDMTS(split->ts->dm, &dmts));
  PetscCall(MatHasEntries(part->A, &hasEntries));
  if (!PartIsImplicit(part)) {
    PetscCall(PartCallJacobian(part, 0));
    /* That helper evaluates the matrix again with each function value */
    if (dmts->ops->rhsfunction != TSComputeRHSFunctionLinear || dmts->ops->rhsjacobian == TSComputeRHSJacobianConstant || !hasEntries) {
      PetscCall(SetJacobian(part, part->A));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    TermsAdd(&terms, 1, part->A);
  } else if (dmts->ops->ijacobian == TSComputeIJacobianConstant) {
    /* That helper stands for F = M u', and a zero shift would destroy its matrix */
  } else if (hasEntries) {
    PetscCall(PartCallJacobian(part, 0));
    TermsAdd(&terms, -1, part->A);
  } else {
    PetscCall(PartCallJacobian(part, part->shift));
    if (!part->J) PetscCall(MatCreateOperator(split->zero, MatMult_Unshifted, part, &part->J));
    if (!part->work) PetscCall(VecDuplicate(split->zero, &part->work));
    PetscCall(PetscObjectStateIncrease((PetscObject)part->J));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CombinationUpdate(&part->copy, &terms, split->zero));
  PetscCall(SetJacobian(part, part->copy.mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates J at the point of linearisation */
PetscErrorCode PartUpdate(Part *part, PetscBool *ok)
{
  Split    *split  = part->split;
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(part->source == SOURCE_CALLBACK ? FromCallback(part) : PartDifference(part));
  if (PartIsInL(part) && !(part->source == SOURCE_MATRIX_FREE && part->evaluations && split->linearity == TSIMEXP_LINEARITY_CONSTANT)) split->versionL++;
  part->evaluations++;
  /* Not every preconditioner survives a NaN */
  if (PartIsInL(part) && part->source != SOURCE_MATRIX_FREE) {
    PetscCall(VecSet(split->work[0], 1));
    PetscCall(MatMult(part->J, split->work[0], split->work[1]));
    PetscCall(VecIsFinite(split->work[1], &finite));
  }
  if (finite) PetscCall(PartRecordResponse(part, &finite));
  part->current = finite;
  if (!finite) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
