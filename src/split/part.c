/* The calls of the application's function and Jacobian */
#include "split/part.h"
#include <petsc/private/snesimpl.h>

/* A domain error may be flagged on one rank only. As a NaN it reaches the others with the next norm. */
static PetscErrorCode MarkDomainError(SNES snes, Vec value)
{
  PetscScalar *entries;
  PetscInt     n;

  PetscFunctionBegin;
  if (snes && CompatFunctionDomainError(snes)) {
    CompatFunctionDomainError(snes) = PETSC_FALSE;
    PetscCall(VecGetLocalSize(value, &n));
    PetscCall(VecGetArray(value, &entries));
    for (PetscInt i = 0; i < n; i++) entries[i] = NAN;
    PetscCall(VecRestoreArray(value, &entries));
  }
  /* So that no rank takes that norm from a cache */
  PetscCall(PetscObjectStateIncrease((PetscObject)value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F(t, u, udot), with NULL for the site's u', or G(t, u) */
PetscErrorCode PartEvaluate(Part *part, PetscReal t, Vec u, Vec udot, Vec value)
{
  TS          ts    = part->site->ts;
  ObjectStamp stamp = {0};
  PetscBool   touched;

  PetscFunctionBegin;
  PetscCall(ObjectStampUpdate(&stamp, (PetscObject)part->A, NULL));
  PetscCall(SiteVisit(part->site, t, u));
  if (part->implicit) PetscCall(TSComputeIFunction(ts, t, u, udot ? udot : SiteVelocity(part->site), value, PETSC_TRUE));
  else PetscCall(TSComputeRHSFunction(ts, t, u, value));
  PetscCall(ObjectStampUpdate(&stamp, (PetscObject)part->A, &touched));
  if (touched) part->overwritten = PETSC_TRUE;
  PetscCall(MarkDomainError(ts->snes, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the application's matrices at the point of linearisation: with shift M - J for the IFunction, and with J for the RHSFunction. `ok` may be NULL. */
PetscErrorCode PartCallJacobian(Part *part, PetscReal shift, PetscBool *ok)
{
  Site     *site = part->site;
  TS        ts   = site->ts;
  PetscBool assembled, flags[2];

  PetscFunctionBegin;
  PetscCall(SiteVisit(site, site->t, site->u));
  ts->snes->jacobiandomainerror = PETSC_FALSE;
  if (part->implicit) {
    PetscCall(TSComputeIJacobian(ts, site->t, site->u, SiteVelocity(site), shift, part->A, part->B, PETSC_TRUE));
    part->shift = shift;
  } else {
    /* PETSc's cache knows neither the output matrix nor the application's parameters, and must not serve another type later */
    ts->rhsjacobian.time = PETSC_MIN_REAL;
    PetscCall(TSComputeRHSJacobian(ts, site->t, site->u, part->A, part->B));
    ts->rhsjacobian.time = PETSC_MIN_REAL;
  }
  PetscCall(MatAssembled(part->A, &assembled));
  if (!assembled) {
    PetscCall(MatAssemblyBegin(part->A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(part->A, MAT_FINAL_ASSEMBLY));
  }
  /* A callback that writes to a shell's context or to a value array leaves no other trace */
  PetscCall(PetscObjectStateIncrease((PetscObject)part->A));
  if (part->B != part->A) PetscCall(PetscObjectStateIncrease((PetscObject)part->B));
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  flags[0] = ts->snes->jacobiandomainerror;
  flags[1] = part->overwritten;
  CompatAllreduce(flags, 2, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)ts));
  if (flags[0]) *ok = PETSC_FALSE;
  part->overwritten = flags[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PartSetJacobian(Part *part, Mat J)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)J));
  PetscCall(MatDestroy(&part->J));
  part->J = J;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J = sign A, in a matrix that the application cannot change */
PetscErrorCode PartCopyJacobian(Part *part, Mat A)
{
  Terms terms = {0};

  PetscFunctionBegin;
  part->copy.isMultiple = PETSC_TRUE;
  TermsAdd(&terms, PartSign(part), A);
  PetscCall(CombinationUpdate(&part->copy, &terms, part->site->zero));
  PetscCall(PartSetJacobian(part, part->copy.mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
