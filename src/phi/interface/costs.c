/* What the work of PETSc's preconditioners and of our factorisation counts for, in passes over a vector, before it has been measured */
#include "phi/phiimpl.h"

/* In products, and low, as a bound for auto must be: to copy the values, and for a first analysis */
#define READING_COST  5
#define ORDERING_COST 100
/* In the time of a pass over one entry: some ten seconds and a gigabyte on a 2D mesh. A larger one must be asked for by name. */
#define LARGEST_UNASKED_FACTORIZATION 3e10
/* In passes: for each entry of a row in a forward and a backward substitution, and for a diagonal preconditioner */
#define SWEEP_ENTRY_COST 2.5
#define DIAGONAL_COST    3
/* The entries in a row of a matrix that we cannot look into */
#define ASSUMED_ENTRIES 10
/* In sweeps, as measured: a cycle of multigrid or a solve with LU factors, and creating M - gamma L with its ILU factors */
#define CYCLE_SWEEPS    8
#define FIRST_PC_SWEEPS 200

/* Of a forward and a backward substitution with the pattern of A */
PetscReal PhiSweepCost(PhiSolver phi)
{
  return SWEEP_ENTRY_COST * (phi->op.isFast[0] ? phi->op.fast[0].entries : ASSUMED_ENTRIES);
}

/* Of one application: a diagonal, a sweep over the matrix, or several sweeps as in multigrid or an LU */
PetscErrorCode PhiApplicationCost(PhiSolver phi, PetscReal *cost)
{
  PetscBool diagonal, sweep;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(phi->ksp, &pc));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &diagonal, PCNONE, PCJACOBI, PCPBJACOBI, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &sweep, PCILU, PCICC, PCSOR, PCEISENSTAT, PCBJACOBI, PCASM, PCGASM, ""));
  if (!((PetscObject)pc)->type_name) sweep = PETSC_TRUE;
  *cost = phi->op.callCost + (diagonal ? DIAGONAL_COST : PhiSweepCost(phi) * (sweep ? 1 : CYCLE_SWEEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of MatMultMagnitude() with one term: three passes, and an index and a value for each entry */
PetscReal PhiMagnitudeCost(const Fused *op, PetscInt term)
{
  return 3 + 2 * (op->isFast[term] ? op->fast[term].entries : op->cost);
}

PetscReal PhiFirstPCCost(PhiSolver phi)
{
  return FIRST_PC_SWEEPS * PhiSweepCost(phi);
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
