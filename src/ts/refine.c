/*
  The KSP measures its residual without the error weights, or not at all, and no Newton iteration follows here to make up for that.
  Where its verdict does not bound the weighted error, GMRES goes on with the same preconditioner, in the scale of each unknown.
*/
#include "ts/imexpimpl.h"

/* Ten restarts of GMRES; a preconditioner that needs more is better replaced */
#define MAX_REFINEMENT_ITS 300
/* GMRES stagnates below this relative residual */
#define ATTAINABLE_RTOL (10 * PETSC_MACHINE_EPSILON)

PetscErrorCode RefinementReset(Refinement *refinement)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&refinement->gmres));
  for (PetscInt i = 0; i < REFINEMENT_NWORK; i++) PetscCall(VecDestroy(&refinement->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z = weight o P^-1 r */
static PetscErrorCode Precondition(const Refinement *refinement, Vec r, Vec z)
{
  MatNullSpace nullSpace;
  Mat          K;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(refinement->ksp, &pc));
  PetscCall(KSPGetOperators(refinement->ksp, &K, NULL));
  PetscCall(MatGetNullSpace(K, &nullSpace));
  PetscCall(PCApply(pc, r, z));
  if (nullSpace) PetscCall(MatNullSpaceRemove(nullSpace, z));
  PetscCall(VecPointwiseMult(z, z, refinement->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Weighted(Mat A, Vec x, Vec y)
{
  Refinement *refinement;
  Mat         K;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &refinement));
  PetscCall(KSPGetOperators(refinement->ksp, &K, NULL));
  PetscCall(VecPointwiseDivide(y, x, refinement->weight));
  PetscCall(MatMult(K, y, refinement->work[0]));
  PetscCall(Precondition(refinement, refinement->work[0], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Refinement *refinement, Vec model)
{
  Mat A;
  PC  pc;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < REFINEMENT_NWORK; i++) PetscCall(VecDuplicate(model, &refinement->work[i]));
  PetscCall(MatCreateOperator(refinement->work[0], MatMult_Weighted, refinement, &A));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)model), &refinement->gmres));
  PetscCall(KSPSetOperators(refinement->gmres, A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(KSPSetType(refinement->gmres, KSPGMRES));
  PetscCall(KSPGetPC(refinement->gmres, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Improves the solution x of the KSP's system until the weighted, preconditioned residual is rtol of that of the right side.
  Returns that ratio as it was before, and the iterations, which are negative on failure.
*/
PetscErrorCode RefinementSolve(Refinement *refinement, KSP ksp, Vec weight, PetscReal rtol, Vec b, Vec x, PetscReal *residual, PetscInt *iterations)
{
  Vec               *work = refinement->work;
  KSPConvergedReason reason;
  PetscReal          size;
  Mat                K;

  PetscFunctionBegin;
  if (!refinement->gmres) PetscCall(SetUp(refinement, x));
  refinement->ksp    = ksp;
  refinement->weight = weight;
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(Precondition(refinement, b, work[1]));
  PetscCall(VecNorm(work[1], NORM_2, &size));
  *residual   = 1;
  *iterations = PetscIsInfOrNanReal(size) ? -1 : 0;
  if (!(size > 0) || *iterations) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatResidual(K, b, x, work[0]));
  PetscCall(Precondition(refinement, work[0], work[1]));
  PetscCall(VecNorm(work[1], NORM_2, residual));
  *residual /= size;
  if (*residual <= rtol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetTolerances(refinement->gmres, ATTAINABLE_RTOL, rtol * size, PETSC_DEFAULT, MAX_REFINEMENT_ITS));
  PetscCall(KSPSolve(refinement->gmres, work[1], work[2]));
  PetscCall(KSPGetConvergedReason(refinement->gmres, &reason));
  PetscCall(KSPGetIterationNumber(refinement->gmres, iterations));
  PetscCall(VecPointwiseDivide(work[2], work[2], weight));
  PetscCall(VecAXPY(x, 1, work[2]));
  if (reason < 0) *iterations = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}
