/* PHISOLVERRATIONAL: P is the preconditioner of the TS. What it costs is taken from the flops that PETSc logs. */
#include "phi/impls/rational/rational.h"

/* Forming the matrix, and setting up a preconditioner that logs no flops, in its applications */
#define BUILD_COST 10

static PetscErrorCode Estimate(PhiSolver phi, Rational *r, PetscReal *build, PetscReal *apply)
{
  PetscFunctionBegin;
  *apply = r->applyCost;
  if (*apply == 0) PetscCall(PhiApplicationCost(phi, apply));
  *build = r->builds ? r->buildCost : PhiFirstPCCost(phi);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Since the given count, on the busiest rank */
static PetscErrorCode PassesSince(PhiSolver phi, PetscLogDouble before, PetscReal *passes)
{
  PetscLogDouble flops;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&flops));
  *passes = (PetscReal)(flops - before) / phi->op.length;
  CompatAllreduce(passes, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(PhiSolver phi, Rational *r, PetscReal gamma, PetscBool renew, PetscReal budget)
{
  PetscLogDouble flops;
  PetscReal      counted, modelled;
  PetscBool      built;

  PetscFunctionBegin;
  PetscCall(PetscGetFlops(&flops));
  PetscCall(phi->request.keepPC(phi->request.prepareCtx, gamma, renew, &r->gammaOfP, &built));
  if (renew) r->excess = 0;
  if (!built && r->builds) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PassesSince(phi, flops, &counted));
  PetscCall(PhiApplicationCost(phi, &modelled));
  r->buildCost    = PetscMax(counted, BUILD_COST * modelled);
  r->applyCost    = modelled;
  r->applyCounted = PETSC_FALSE;
  r->builds++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The preconditioner is for (M - gamma L) / gamma */
static PetscErrorCode Apply(PhiSolver phi, Rational *r, Vec residual, Vec z)
{
  PetscLogDouble flops;
  PetscReal      counted;
  PC             pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(phi->ksp, &pc));
  PetscCall(PetscGetFlops(&flops));
  PetscCall(PCApply(pc, residual, z));
  if (!r->applyCounted) PetscCall(PassesSince(phi, flops, &counted));
  if (!r->applyCounted) r->applyCost = PetscMax(r->applyCost, counted);
  r->applyCounted = PETSC_TRUE;
  PetscCall(VecScale(z, 1 / r->gammaOfP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = RationalObstacle(phi);
  if (!*obstacle && !phi->request.keepPC) *obstacle = "it cannot keep a preconditioner whose matrix it cannot copy; use davidson";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Rational(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  static const RationalOps own = {.estimate = Estimate, .prepare = Prepare, .apply = Apply};

  PetscFunctionBegin;
  PetscCall(RationalCreate(&own, ops, data));
  ops->check = Check;
  PetscFunctionReturn(PETSC_SUCCESS);
}
