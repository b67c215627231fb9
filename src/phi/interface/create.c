/* The life of a PhiSolver, its type and its operators */
#include "phi/phiimpl.h"

#define DEFAULT_RTOL         1e-8
#define DEFAULT_MAX_PRODUCTS 1000000
#define DEFAULT_MAX_BASIS    100

/*@
  PhiSolverCreate - Creates a solver for phi-functions

  Collective

  Input Parameter:
. comm - the communicator

  Output Parameter:
. phi - the solver, of type `PHISOLVERAUTO`

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSetOperator()`, `PhiSolverSolve()`, `PhiSolverDestroy()`
@*/
PetscErrorCode PhiSolverCreate(MPI_Comm comm, PhiSolver *phi)
{
  PhiSolver solver;

  PetscFunctionBegin;
  PetscAssertPointer(phi, 2);
  *phi = NULL;
  PetscCall(PhiSolverInitializePackage());
  PetscCall(LoopsSelect());
  PetscCall(PetscHeaderCreate(solver, PHISOLVER_CLASSID, "PhiSolver", "Action of phi-functions", "PhiSolver", comm, PhiSolverDestroy, PhiSolverView));
  solver->rtol              = PetscMax((PetscReal)DEFAULT_RTOL, PHI_TIGHTEST_RTOL);
  solver->maxProducts       = DEFAULT_MAX_PRODUCTS;
  solver->maxBasis          = DEFAULT_MAX_BASIS;
  solver->orthogonalization = PETSC_DECIDE;
  solver->fastLayout        = PETSC_TRUE;
  solver->singlePrecision   = PETSC_TRUE;
  solver->lastType          = PHISOLVERAUTO;
  PetscCall(PhiSolverSetType(solver, PHISOLVERAUTO));
  *phi = solver;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frees all that depends on the size of the problem */
static PetscErrorCode ReleaseWorkspace(PhiSolver phi)
{
  PetscFunctionBegin;
  PetscCall(PhiMethodReset(&phi->method));
  PetscCall(PhiPoolReset(&phi->scales));
  PetscCall(PhiPoolReset(&phi->basis));
  PetscCall(PhiPoolReset(&phi->scratch));
  PetscCall(FusedReset(&phi->op));
  PetscCall(PhiMassReset(&phi->mass));
  PetscCall(VecDestroy(&phi->model));
  phi->otherVectors = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverReset - Drops the matrices, the weights, the `KSP` and all workspace, and keeps the options

  Collective

  Input Parameter:
. phi - the solver

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverDestroy()`
@*/
PetscErrorCode PhiSolverReset(PhiSolver phi)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCall(ReleaseWorkspace(phi));
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) PetscCall(MatDestroy(&phi->term[i]));
  PetscCall(MatDestroy(&phi->mass.M));
  PetscCall(KSPDestroy(&phi->ksp));
  PetscCall(VecDestroy(&phi->userWeight));
  phi->nterms = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverDestroy - Destroys a solver

  Collective

  Input Parameter:
. phi - the solver

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverCreate()`
@*/
PetscErrorCode PhiSolverDestroy(PhiSolver *phi)
{
  PetscFunctionBegin;
  if (!*phi) PetscFunctionReturn(PETSC_SUCCESS);
  PetscValidHeaderSpecific(*phi, PHISOLVER_CLASSID, 1);
  if (--((PetscObject)*phi)->refct > 0) {
    *phi = NULL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PhiSolverReset(*phi));
  PetscCall(PhiMethodDestroy(&(*phi)->method));
  PetscCall(PetscHeaderDestroy(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverSetType - Chooses the method

  Logically Collective

  Input Parameters:
+ phi  - the solver
- type - the method

  Options Database Key:
. -phi_type <auto> - the method

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverType`, `PhiSolverGetType()`, `PhiSolverRegister()`
@*/
PetscErrorCode PhiSolverSetType(PhiSolver phi, PhiSolverType type)
{
  PhiMethod method;
  PetscBool same;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscAssertPointer(type, 2);
  PetscCall(PetscObjectTypeCompare((PetscObject)phi, type, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiMethodCreate(phi, type, &method));
  PetscCall(PhiMethodDestroy(&phi->method));
  phi->method       = method;
  phi->otherVectors = 0;
  PetscCall(PetscObjectChangeTypeName((PetscObject)phi, method.name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverGetType - Gets the chosen method

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameter:
. type - the method

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSetType()`, `PhiSolverGetLastType()`
@*/
PetscErrorCode PhiSolverGetType(PhiSolver phi, PhiSolverType *type)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscAssertPointer(type, 2);
  *type = phi->method.name;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSquare(PhiSolver phi, Mat A, const char name[])
{
  PetscInt  M, N;
  PetscBool congruent;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A, &M, &N));
  PetscCheck(M == N, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ, "The %s must be square, but is %" PetscInt_FMT " x %" PetscInt_FMT, name, M, N);
  PetscCall(MatHasCongruentLayouts(A, &congruent));
  PetscCheck(congruent, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ, "The %s must have equal local row and column sizes on every rank", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A becomes the sum of the terms, which is never assembled */
PetscErrorCode PhiSolverSetOperatorSum(PhiSolver phi, PetscInt nterms, const Mat terms[])
{
  PetscFunctionBegin;
  if (phi->nterms && terms[0] != phi->term[0]) {
    PetscLayout before, now;
    PetscBool   same;

    PetscCall(MatGetLayouts(phi->term[0], &before, NULL));
    PetscCall(MatGetLayouts(terms[0], &now, NULL));
    PetscCall(PetscLayoutCompare(before, now, &same));
    if (!same) PetscCall(ReleaseWorkspace(phi));
  }
  for (PetscInt i = 0; i < FUSED_MAX_TERMS; i++) {
    Mat term = i < nterms ? terms[i] : NULL;

    PetscCall(PetscObjectReference((PetscObject)term));
    PetscCall(MatDestroy(&phi->term[i]));
    phi->term[i] = term;
  }
  phi->nterms = nterms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetOperator - Sets the matrix A

  Collective

  Input Parameters:
+ phi - the solver
- A   - any square matrix that has `MatMult()`

  Level: beginner

  Note:
  Each solve reads the values and the pattern that A has then; there is no need to set it again after changing them.

.seealso: `PhiSolver`, `PhiSolverSetMassMatrix()`, `PhiSolverSolve()`
@*/
PetscErrorCode PhiSolverSetOperator(PhiSolver phi, Mat A)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidHeaderSpecific(A, MAT_CLASSID, 2);
  PetscCheckSameComm(phi, 1, A, 2);
  PetscCall(CheckSquare(phi, A, "operator"));
  PetscCall(PhiSolverSetOperatorSum(phi, 1, &A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetMassMatrix - Sets the matrix M, so that the solver evaluates phi_k(t M^-1 A), with M^-1 b_k for k >= 1

  Collective

  Input Parameters:
+ phi - the solver
- M   - the mass matrix, or `NULL` for the identity

  Level: intermediate

  Note:
  `PHISOLVERINVERT`, `PHISOLVERDAVIDSON` and `PHISOLVERDIRECT` never solve with M, and accept zero rows, which are then constraints of index 1.
  The other types divide by a diagonal M, and solve with any other through a `KSP` with the prefix `phi_mass_`.

.seealso: `PhiSolver`, `PhiSolverSetOperator()`, `PhiSolverSetKSP()`
@*/
PetscErrorCode PhiSolverSetMassMatrix(PhiSolver phi, Mat M)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (M) {
    PetscValidHeaderSpecific(M, MAT_CLASSID, 2);
    PetscCheckSameComm(phi, 1, M, 2);
    PetscCall(CheckSquare(phi, M, "mass matrix"));
  }
  PetscCall(PetscObjectReference((PetscObject)M));
  PetscCall(MatDestroy(&phi->mass.M));
  phi->mass.M = M;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetKSP - Gives the solver a preconditioner, for `PHISOLVERDAVIDSON`

  Collective

  Input Parameters:
+ phi   - the solver
. ksp   - a `KSP` whose operator is M - gamma L, where L is A or its stiff part; or `NULL`
- gamma - that positive number; a fifth of the time t is best, and from a twentieth to a half is good

  Level: intermediate

  Note:
  Only its `PC` is applied, inside an iteration of our own.
  With a singular M, a time far below gamma may end with `PHI_DIVERGED_BREAKDOWN`.

.seealso: `PhiSolver`, `PHISOLVERDAVIDSON`, `PhiSolverSetMassMatrix()`
@*/
PetscErrorCode PhiSolverSetKSP(PhiSolver phi, KSP ksp, PetscReal gamma)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (ksp) {
    PetscValidHeaderSpecific(ksp, KSP_CLASSID, 2);
    PetscCheckSameComm(phi, 1, ksp, 2);
    PetscCheck(gamma > 0 && !PetscIsInfOrNanReal(gamma), PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE, "gamma is %g, but must be the positive number in the KSP's operator M - gamma L",
               (double)gamma);
    PetscValidLogicalCollectiveReal(phi, gamma, 3);
  }
  PetscCall(PetscObjectReference((PetscObject)ksp));
  PetscCall(KSPDestroy(&phi->ksp));
  phi->ksp   = ksp;
  phi->gamma = gamma;
  PetscFunctionReturn(PETSC_SUCCESS);
}
