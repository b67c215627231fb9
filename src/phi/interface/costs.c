/* What the work of PETSc's preconditioners and of our factorisation counts for, in passes over a vector, before it has been measured */
#include "linear/multigrid/multigrid.h"
#include "phi/phiimpl.h"

/* In products: to copy the values, and for a first analysis */
#define READING_COST  5
#define ORDERING_COST 100
/* In sweeps, as measured: creating M - gamma L with its ILU factors */
#define FIRST_PC_SWEEPS 200

PetscErrorCode PhiApplicationCost(PhiSolver phi, PetscReal *cost)
{
  PetscBool unused;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(phi->ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PC_UNUSED_DEFAULT, &unused));
  PetscCall(PCCellMGGetCost(pc, cost));
  if (*cost > 0 || unused) *cost = phi->op.callCost + (unused ? FusedSweepCost(&phi->op) : *cost);
  else PetscCall(PCGuessCost(pc, &phi->op, cost));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of MatMultMagnitude() with one term: three passes, and an index and a value for each entry */
PetscReal PhiMagnitudeCost(const Fused *op, PetscInt term)
{
  return 3 + 2 * (op->isFast[term] ? op->fast[term].entries : op->cost);
}

PetscReal PhiFirstPCCost(PhiSolver phi)
{
  return FIRST_PC_SWEEPS * FusedSweepCost(&phi->op);
}

/* Of FactorizationAnalyze(), which orders the rows only the first time */
PetscReal PhiAnalysisCost(PhiSolver phi, PetscBool ordered)
{
  return (ordered ? READING_COST : ORDERING_COST) * phi->op.cost;
}

/* For the method with the given data */
PetscReal PhiMostFactorWork(PhiSolver phi, const void *data)
{
  return phi->method.data == data ? PETSC_MAX_REAL : LARGEST_UNASKED_FACTORIZATION / phi->op.length;
}
