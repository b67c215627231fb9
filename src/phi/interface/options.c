/* The settings of a PhiSolver */
#include "phi/phiimpl.h"

/* The dense problem of a larger basis would cost more than any substeps */
#define LARGEST_BASIS 2000

/*@
  PhiSolverSetTolerances - Sets the accuracy and the limit on work

  Logically Collective

  Input Parameters:
+ phi         - the solver
. rtol        - the tolerance relative to the 2-norm of the result, which `PhiSolverSetErrorWeights()` can weight
. atol        - the absolute tolerance
- maxProducts - the most products with A in one solve

  Options Database Keys:
+ -phi_rtol <1e-8>            - the relative tolerance
. -phi_atol <0>               - the absolute tolerance
- -phi_max_products <1000000> - the limit

  Level: beginner

  Notes:
  `PETSC_DEFAULT` keeps a value as it is. Inside a `TS`, any other rtol or atol replaces the tolerances that the `TS` would choose.

  The estimated error is at most max(atol, rtol |x|). Rounding sets a floor of about eps |tA| times the size of the inputs.
  A mode that is below the tolerance in the inputs, and then outgrows the rest, can be missed.

.seealso: `PhiSolver`, `PhiSolverGetTolerances()`, `PhiSolverGetConvergedReason()`
@*/
PetscErrorCode PhiSolverSetTolerances(PhiSolver phi, PetscReal rtol, PetscReal atol, PetscInt maxProducts)
{
  MPI_Comm comm;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  comm                   = PetscObjectComm((PetscObject)phi);
  const PetscBool chosen = (PetscBool)(rtol != (PetscReal)PETSC_DEFAULT || atol != (PetscReal)PETSC_DEFAULT);

  if (rtol == (PetscReal)PETSC_DEFAULT) rtol = phi->rtol;
  if (atol == (PetscReal)PETSC_DEFAULT) atol = phi->atol;
  if (maxProducts == PETSC_DEFAULT) maxProducts = phi->maxProducts;
  PetscCheck(rtol >= 0 && rtol < 1, comm, PETSC_ERR_ARG_OUTOFRANGE, "The relative tolerance is %g, but must be non-negative and less than 1", (double)rtol);
  PetscCheck(atol >= 0 && !PetscIsInfOrNanReal(atol), comm, PETSC_ERR_ARG_OUTOFRANGE, "The absolute tolerance is %g, but must be non-negative and finite", (double)atol);
  PetscCheck(maxProducts > 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "The limit on products is %" PetscInt_FMT ", but must be positive", maxProducts);
  PetscValidLogicalCollectiveReal(phi, rtol, 2);
  PetscValidLogicalCollectiveReal(phi, atol, 3);
  PetscValidLogicalCollectiveInt(phi, maxProducts, 4);
  if (chosen) phi->userTolerances = PETSC_TRUE;
  phi->rtol        = rtol;
  phi->atol        = atol;
  phi->maxProducts = maxProducts;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverGetTolerances - Gets the accuracy and the limit on work

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameters:
+ rtol        - the relative tolerance, or `NULL`
. atol        - the absolute tolerance, or `NULL`
- maxProducts - the most products with A in one solve, or `NULL`

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSetTolerances()`
@*/
PetscErrorCode PhiSolverGetTolerances(PhiSolver phi, PetscReal *rtol, PetscReal *atol, PetscInt *maxProducts)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (rtol) *rtol = phi->rtol;
  if (atol) *atol = phi->atol;
  if (maxProducts) *maxProducts = phi->maxProducts;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetErrorWeights - Makes the tolerances apply to the norm |w o x|_2, for unknowns of different sizes

  Logically Collective

  Input Parameters:
+ phi    - the solver
- weight - the positive weights w, such as the reciprocals of typical sizes; or `NULL` for ones

  Level: intermediate

  Notes:
  Each solve reads the values that the vector has then.

  A `TS` brings its own weights, unless you have set the solver's tolerances.

.seealso: `PhiSolver`, `PhiSolverSetTolerances()`
@*/
PetscErrorCode PhiSolverSetErrorWeights(PhiSolver phi, Vec weight)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (weight) {
    PetscValidHeaderSpecific(weight, VEC_CLASSID, 2);
    PetscCheckSameComm(phi, 1, weight, 2);
  }
  PetscCall(PetscObjectReference((PetscObject)weight));
  PetscCall(VecDestroy(&phi->userWeight));
  phi->userWeight = weight;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetMaxBasisSize - Bounds the memory; a solve that needs a larger basis takes substeps

  Logically Collective

  Input Parameters:
+ phi  - the solver
- size - the most basis vectors, at least 3

  Options Database Key:
. -phi_max_basis <100> - the size

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverGetCount()`
@*/
PetscErrorCode PhiSolverSetMaxBasisSize(PhiSolver phi, PetscInt size)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveInt(phi, size, 2);
  PetscCheck(size >= PHI_LEAST_BASIS && size <= LARGEST_BASIS, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE, "The largest basis size is %" PetscInt_FMT ", but must be from %d to %d",
             size, PHI_LEAST_BASIS, LARGEST_BASIS);
  phi->maxBasis = size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetOrthogonalizationLength - Sets against how many earlier vectors `PHISOLVERKRYLOV` orthogonalises a new one

  Logically Collective

  Input Parameters:
+ phi    - the solver
- length - at least 2; the largest basis size or more means all of them; or `PETSC_DECIDE`

  Options Database Key:
. -phi_orthogonalization_length <length> - the length

  Level: advanced

  Note:
  `PETSC_DECIDE` takes all if the basis can span the whole space, and otherwise 2, which is Lanczos' method for a Hermitian matrix.

.seealso: `PhiSolver`, `PHISOLVERKRYLOV`
@*/
PetscErrorCode PhiSolverSetOrthogonalizationLength(PhiSolver phi, PetscInt length)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveInt(phi, length, 2);
  PetscCheck(length >= 2 || length == PETSC_DECIDE, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE,
             "The orthogonalization length is %" PetscInt_FMT ", but must be at least 2, or PETSC_DECIDE", length);
  phi->orthogonalization = length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetUseFastLayout - Chooses between our fused loops, on a private copy of an AIJ or BAIJ matrix, and PETSc's own operations

  Logically Collective

  Input Parameters:
+ phi - the solver
- use - `PETSC_FALSE` saves the copy, and uses only `MatMult()` and `Vec` operations

  Options Database Keys:
+ -phi_fast_layout <true>                - the choice
- -phi_kernels <portable,avx2,avx512> - the instruction set, for all solvers; by default the widest that the processor has

  Level: advanced

.seealso: `PhiSolver`
@*/
PetscErrorCode PhiSolverSetUseFastLayout(PhiSolver phi, PetscBool use)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveBool(phi, use, 2);
  phi->fastLayout = use;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetUseSinglePrecision - Allows `PHISOLVERCHEBYSHEV` to work in single precision where the rounding stays below the tolerance

  Logically Collective

  Input Parameters:
+ phi - the solver
- use - `PETSC_FALSE` keeps linear invariants, such as a total mass, to full precision and not just far below the tolerance

  Options Database Key:
. -phi_single_precision <true> - the choice

  Level: advanced

.seealso: `PhiSolver`, `PhiSolverSetUseFastLayout()`
@*/
PetscErrorCode PhiSolverSetUseSinglePrecision(PhiSolver phi, PetscBool use)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveBool(phi, use, 2);
  phi->singlePrecision = use;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetErrorIfNotConverged - Makes a failed solve raise an error

  Logically Collective

  Input Parameters:
+ phi  - the solver
- flag - whether to raise it

  Options Database Key:
. -phi_error_if_not_converged - raise it

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverGetConvergedReason()`
@*/
PetscErrorCode PhiSolverSetErrorIfNotConverged(PhiSolver phi, PetscBool flag)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscValidLogicalCollectiveBool(phi, flag, 2);
  phi->errorIfNotConverged = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverSetOptionsPrefix - Sets the prefix of the solver's options

  Logically Collective

  Input Parameters:
+ phi    - the solver
- prefix - what comes between the hyphen and `phi_`

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverSetFromOptions()`
@*/
PetscErrorCode PhiSolverSetOptionsPrefix(PhiSolver phi, const char prefix[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCall(PetscObjectSetOptionsPrefix((PetscObject)phi, prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverSetFromOptions - Reads the solver's options; `-help` lists them

  Collective

  Input Parameter:
. phi - the solver

  Options Database Keys:
+ -phi_monitor          - print each error estimate
. -phi_view             - view the solver after each solve
- -phi_converged_reason - print how each solve ended

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverSetType()`, `PhiSolverSetTolerances()`
@*/
PetscErrorCode PhiSolverSetFromOptions(PhiSolver phi)
{
  char      type[64];
  PetscBool haveType, haveRtol, haveAtol;
  PetscReal rtol, atol;
  PetscInt  maxProducts, maxBasis, length;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCall(PhiSolverGetTolerances(phi, &rtol, &atol, &maxProducts));
  maxBasis = phi->maxBasis;
  length   = phi->orthogonalization;
  PetscObjectOptionsBegin((PetscObject)phi);
  PetscCall(PetscOptionsFList("-phi_type", "Method", "PhiSolverSetType", PhiSolverList, phi->method.name, type, sizeof(type), &haveType));
  PetscCall(PetscOptionsReal("-phi_rtol", "Tolerance relative to the result", "PhiSolverSetTolerances", rtol, &rtol, &haveRtol));
  PetscCall(PetscOptionsReal("-phi_atol", "Absolute tolerance", "PhiSolverSetTolerances", atol, &atol, &haveAtol));
  PetscCall(PetscOptionsInt("-phi_max_products", "Most products in one solve", "PhiSolverSetTolerances", maxProducts, &maxProducts, NULL));
  PetscCall(PetscOptionsInt("-phi_max_basis", "Most basis vectors", "PhiSolverSetMaxBasisSize", maxBasis, &maxBasis, NULL));
  PetscCall(PetscOptionsInt("-phi_orthogonalization_length", "Vectors that krylov orthogonalises against; -1 decides", "PhiSolverSetOrthogonalizationLength", length, &length, NULL));
  PetscCall(PetscOptionsBool("-phi_fast_layout", "Use fused loops on a private copy of the matrix", "PhiSolverSetUseFastLayout", phi->fastLayout, &phi->fastLayout, NULL));
  PetscCall(PetscOptionsBool("-phi_single_precision", "Let chebyshev use single precision where the tolerance allows it", "PhiSolverSetUseSinglePrecision", phi->singlePrecision, &phi->singlePrecision,
                             NULL));
  PetscCall(PetscOptionsBool("-phi_error_if_not_converged", "Raise an error when a solve fails", "PhiSolverSetErrorIfNotConverged", phi->errorIfNotConverged, &phi->errorIfNotConverged, NULL));
  PetscCall(PetscOptionsBool("-phi_monitor", "Print each error estimate", "PhiSolverMonitorSet", phi->printProgress, &phi->printProgress, NULL));
  PetscCall(PetscOptionsBool("-phi_converged_reason", "Print how each solve ended", "PhiSolverGetConvergedReason", phi->printReason, &phi->printReason, NULL));
  PetscCall(PetscOptionsName("-phi_view", "View the solver after each solve", "PhiSolverView", &phi->printView));
  PetscCall(PetscObjectProcessOptionsHandlers((PetscObject)phi, PetscOptionsObject));
  PetscOptionsEnd();
  if (haveType) PetscCall(PhiSolverSetType(phi, type));
  PetscCall(PhiSolverSetTolerances(phi, haveRtol ? rtol : (PetscReal)PETSC_DEFAULT, haveAtol ? atol : (PetscReal)PETSC_DEFAULT, maxProducts));
  PetscCall(PhiSolverSetMaxBasisSize(phi, maxBasis));
  PetscCall(PhiSolverSetOrthogonalizationLength(phi, length));
  if (phi->method.ops.setfromoptions) PetscCall(phi->method.ops.setfromoptions(phi, phi->method.data));
  PetscFunctionReturn(PETSC_SUCCESS);
}
