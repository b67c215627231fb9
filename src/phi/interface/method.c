/* The types of PhiSolver: their list, their instances, and what a type from outside the library may call */
#include "phi/phiimpl.h"

PetscFunctionList PhiSolverList;

/*@C
  PhiSolverRegister - Adds a type, which `PhiSolverSetType()` and `-phi_type` then accept

  Not Collective

  Input Parameters:
+ name   - the name of the type
- create - fills its `PhiMethodOps`

  Level: advanced

  Note:
  Include `phimethod.h`. A type needs only to take one substep. The solver checks and scales the input, divides it by M,
  chooses the substeps, shares the tolerance among them, and reports.

.seealso: `PhiSolver`, `PhiSubstepComputeSlope()`, `PhiSubstepGetTolerance()`, `PhiSolverComputeNorm()`
@*/
PetscErrorCode PhiSolverRegister(const char name[], PhiMethodCreateFn *create)
{
  PetscFunctionBegin;
  PetscCheck(name && create, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "A PhiSolver type needs a name and a function that creates it");
  PetscCall(PhiSolverInitializePackage());
  PetscCall(PetscFunctionListAdd(&PhiSolverList, name, create));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The list's own copy of the name, which outlives every solver */
static PetscErrorCode FindName(PhiSolver phi, PhiSolverType type, const char **name)
{
  const char **names;
  char         known[512] = "";
  int          n;

  PetscFunctionBegin;
  *name = NULL;
  PetscCall(PetscFunctionListGet(PhiSolverList, &names, &n));
  /* Some versions of PETSc count a closing NULL */
  for (int i = 0; i < n && names[i]; i++) {
    if (strcmp(names[i], type) == 0) *name = names[i];
    PetscCall(PetscStrlcat(known, i ? ", " : "", sizeof(known)));
    PetscCall(PetscStrlcat(known, names[i], sizeof(known)));
  }
  PetscCall(PetscFree(names));
  PetscCheck(*name, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_UNKNOWN_TYPE, "Unknown PhiSolver type %s: choose one of %s, or call PhiSolverRegister()", type, known);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate(PhiSolver phi, PhiSolverType type, PhiMethod *method)
{
  PhiMethodCreateFn *create;

  PetscFunctionBegin;
  PetscCall(PetscMemzero(method, sizeof(*method)));
  PetscCall(FindName(phi, type, &method->name));
  PetscCall(PetscFunctionListFind(PhiSolverList, type, &create));
  PetscCall(create(phi, &method->ops, &method->data));
  if (method->ops.substep || method->ops.solve) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiMethodDestroy(method));
  SETERRQ(PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONG, "PhiSolver type %s cannot solve: the function that creates it must set ops->substep or ops->solve", type);
}

PetscErrorCode PhiMethodReset(PhiMethod *method)
{
  PetscFunctionBegin;
  if (method->ops.reset) PetscCall(method->ops.reset(method->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodDestroy(PhiMethod *method)
{
  PetscFunctionBegin;
  PetscCall(PhiMethodReset(method));
  if (method->ops.destroy) PetscCall(method->ops.destroy(method->data));
  PetscCall(PetscFree(method->data));
  PetscCall(PetscMemzero(method, sizeof(*method)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCheck(PhiSolver phi, const PhiMethod *method, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = NULL;
  if (method->ops.check) PetscCall(method->ops.check(phi, method->data, obstacle));
  if (*obstacle || method->ops.solve || method->ops.usesMass) PetscFunctionReturn(PETSC_SUCCESS);
  if (phi->mass.singular) *obstacle = "the mass matrix is singular; use direct or davidson";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the reason */
PetscErrorCode PhiMethodSolve(PhiSolver phi, PhiMethod *method, const PhiProblem *problem)
{
  PetscFunctionBegin;
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->lastType = method->name;
  /* Those of a method that has failed */
  phi->resolvedSlope = PETSC_FALSE;
  phi->resultNorm    = -1;
  method->runs++;
  if (method->ops.solve) PetscCall(method->ops.solve(phi, method->data, problem));
  else PetscCall(PhiMarch(phi, method, problem));
  PetscCheck(phi->reason != PHI_CONVERGED_ITERATING, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONGSTATE,
             "PhiSolver type %s ended without a reason: it must call PhiSolverSetConvergedReason()", method->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodView(PhiSolver phi, const PhiMethod *method, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (method->runs) PetscCall(PetscViewerASCIIPrintf(viewer, "%s ran %" PetscInt64_FMT " times\n", method->name, method->runs));
  if (method->ops.view) PetscCall(method->ops.view(phi, method->data, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverGetOperators - Gets A and M, for a type that needs their entries

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameters:
+ nterms - the number of matrices whose sum is A, which inside a `TS` may be two; or `NULL`
. terms  - those matrices, or `NULL`
- M      - the mass matrix, which is `NULL` for the identity; or `NULL`

  Level: developer

.seealso: `PhiSolverRegister()`, `PhiSolverSetOperator()`
@*/
PetscErrorCode PhiSolverGetOperators(PhiSolver phi, PetscInt *nterms, const Mat *terms[], Mat *M)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (nterms) *nterms = phi->nterms;
  if (terms) *terms = phi->term;
  if (M) *M = phi->mass.M;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolving(PhiSolver phi)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCheck(phi->solving, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONGSTATE, "No solve is under way: call this function from the substep or solve of a registered type");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverComputeNorm - Computes the weighted norm in which the present solve measures errors

  Collective

  Input Parameters:
+ phi - the solver
- x   - a vector

  Output Parameter:
. norm - its norm

  Level: developer

.seealso: `PhiSolverRegister()`, `PhiSolverSetErrorWeights()`
@*/
PetscErrorCode PhiSolverComputeNorm(PhiSolver phi, Vec x, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(CheckSolving(phi));
  PetscCall(PhiNorm(phi, x, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetConvergedReason - Lets a type say how the present solve ends

  Logically Collective

  Input Parameters:
+ phi    - the solver
- reason - negative for a failure; a substep that succeeds need not set one

  Level: developer

.seealso: `PhiSolverRegister()`, `PhiSolverGetConvergedReason()`
@*/
PetscErrorCode PhiSolverSetConvergedReason(PhiSolver phi, PhiSolverConvergedReason reason)
{
  PetscFunctionBegin;
  PetscCall(CheckSolving(phi));
  PetscCheck(reason >= PHI_DIVERGED_LINEAR_SOLVE && reason <= PHI_CONVERGED_DIRECT, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE, "%d is not a PhiSolverConvergedReason", (int)reason);
  PetscValidLogicalCollectiveEnum(phi, reason, 2);
  phi->reason = reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSubstepComputeSlope - Computes the derivative y = M^-1 (length A x + B q) of the head of a substep's state

  Collective

  Input Parameters:
+ phi  - the solver, of a type without `usesMass`
. step - the substep
. x    - the head, or `NULL` for zero
- q    - the p entries of the tail

  Output Parameter:
. y - the derivative, which must not be x

  Level: developer

  Note:
  The product is counted. Once a limit is reached, `PhiSolverGetConvergedReason()` is negative, and the substep should return.

.seealso: `PhiSolverRegister()`, `PhiSubstepGetTolerance()`
@*/
PetscErrorCode PhiSubstepComputeSlope(PhiSolver phi, const PhiSubstep *step, Vec x, const PetscScalar q[], Vec y)
{
  PetscScalar c[PHISOLVER_MAX_INDEX];
  Vec         z[PHISOLVER_MAX_INDEX];

  PetscFunctionBegin;
  PetscCall(CheckSolving(phi));
  PetscCheck(x != y, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_IDN, "The slope would overwrite the state: use another vector");
  PetscCall(PhiRunScaled(phi, &(FusedPass){.x = x, .alpha = step->length, .nz = PhiForcingTerms(step, q, 1, c, z), .c = c, .z = z, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSubstepGetTolerance - Gets the error that a whole substep may make, once its `xnorm` is set

  Not Collective

  Input Parameters:
+ phi  - the solver
- step - the substep

  Output Parameter:
. tolerance - in the norm of `PhiSolverComputeNorm()`

  Level: developer

.seealso: `PhiSolverRegister()`, `PhiSubstepComputeSlope()`
@*/
PetscErrorCode PhiSubstepGetTolerance(PhiSolver phi, const PhiSubstep *step, PetscReal *tolerance)
{
  PetscFunctionBegin;
  PetscCall(CheckSolving(phi));
  *tolerance = PhiTolerance(phi, step, 1, step->xnorm);
  PetscFunctionReturn(PETSC_SUCCESS);
}
