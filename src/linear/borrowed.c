/* P is the caller's PC. What it costs is taken from the flops that PETSc logs. */
#include "linear/resolvent.h"

/* Forming the matrix, and setting up a preconditioner that logs no flops, in its applications */
#define BUILD_COST 10
/* In passes, for a diagonal preconditioner; and in sweeps, as measured, for a cycle of multigrid or a solve with LU factors */
#define DIAGONAL_COST 3
#define CYCLE_SWEEPS  8

/* Of one application, before it has been measured: a diagonal, a sweep over the matrix, or several sweeps */
PetscErrorCode PCGuessCost(PC pc, const Fused *A, PetscReal *cost)
{
  PetscBool diagonal, sweep;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &diagonal, PCNONE, PCJACOBI, PCPBJACOBI, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &sweep, PCILU, PCICC, PCSOR, PCEISENSTAT, PCBJACOBI, PCASM, PCGASM, ""));
  if (!((PetscObject)pc)->type_name) sweep = PETSC_TRUE;
  *cost = A->callCost + (diagonal ? DIAGONAL_COST : FusedSweepCost(A) * (sweep ? 1 : CYCLE_SWEEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Since the given count, on the busiest rank */
static PetscErrorCode PassesSince(const Resolvent *r, PetscLogDouble before, PetscReal *passes)
{
  PetscLogDouble flops;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&flops));
  *passes = (PetscReal)(flops - before) / r->A.length;
  CompatAllreduce(passes, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)r->system.pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  const PetscBool adopted = (PetscBool)(r->gammaOfP == 0);
  PetscLogDouble  flops;
  PetscReal       counted;
  PetscBool       built;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&flops));
  PetscCall(r->system.keepPC(r->system.ctx, r->system.gamma, renew, &r->gammaOfP, &built));
  if (!built && !adopted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PassesSince(r, flops, &counted));
  PetscCall(PCGuessCost(r->system.pc, &r->A, &r->applyCost));
  r->buildCost    = PetscMax(counted, BUILD_COST * r->applyCost);
  r->applyCounted = PETSC_FALSE;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(Resolvent *r, Vec residual, Vec z)
{
  PetscLogDouble flops;
  PetscReal      counted = 0, norm = 1;
  Vec           *scaled = &r->work[RESOLVENT_SCALED];

  PetscFunctionBegin;
  /* The inner solver for a Schur complement may have an absolute tolerance, and our right sides are tiny */
  if (r->system.singularMass) PetscCall(VecNorm(residual, NORM_INFINITY, &norm));
  if (r->system.singularMass && norm > 1 / PETSC_MAX_REAL && norm < PETSC_MAX_REAL) {
    PetscCall(ResolventGetVector(r, scaled));
    PetscCall(VecAXPBY(*scaled, 1 / (norm * r->gammaOfP), 0, residual));
    residual = *scaled;
  } else norm = 1 / r->gammaOfP;
  PetscCall(PetscGetFlops(&flops));
  PetscCall(PCApply(r->system.pc, residual, z));
  if (!r->applyCounted) PetscCall(PassesSince(r, flops, &counted));
  r->applyCost    = PetscMax(r->applyCost, counted);
  r->applyCounted = PETSC_TRUE;
  PetscCall(VecScale(z, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Preconditioner Preconditioner_PC = {.name = "the preconditioner of the TS", .space = &Space_Vec, .setup = SetUp, .apply = Apply};
