/* Keeps a state on the constraints 0 = f_i(t, u) of the zero rows of M, by Newton's method, without changing M u */
#include "split/split.h"

/* For a stage; and for initial values, which may lie far up an exponential, down which each iteration gains a factor e */
#define MAX_NEWTON_ITS 30
#define MAX_START_ITS  ((PetscInt)PetscLogReal(PETSC_MAX_REAL))
#define MAX_HALVINGS   50
/* A small change that is no less than this part of the last has reached the rounding of f */
#define STAGNATION 0.5
/* A kept matrix is formed again if an iteration gains less than this factor */
#define LEAST_GAIN 20

static PetscErrorCode WeightedNorm(const Site *site, Vec v, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(site->work[0], v, site->weight));
  PetscCall(VecNorm(site->work[0], NORM_2, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormMatrix(Split *split, Vec u, Vec units)
{
  Terms J;

  PetscFunctionBegin;
  PetscCall(SplitGetOperator(split, TSIMEXP_OPERATOR_J, &J));
  PetscCall(SiteGetUnits(&split->site, u, units));
  PetscCall(ConstraintsForm(&split->constraints, &split->mass, &J, units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The change that the matrix gives for f, which is overwritten; and its norm, which is infinite if there is none */
static PetscErrorCode FindChange(Split *split, Vec residual, Vec update, PetscReal *change)
{
  PetscBool solved;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(residual, residual, split->mass.algebraic));
  PetscCall(ConstraintsSolve(&split->constraints, residual, update, &solved));
  PetscCall(WeightedNorm(&split->site, update, change));
  if (!solved || PetscIsInfOrNanReal(*change)) *change = PETSC_INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Halves the update that has led to u until the same matrix gives a smaller one there */
static PetscErrorCode Damp(Split *split, PetscReal t, Vec u, Vec update, PetscReal change, PetscBool *ok)
{
  Vec       residual = split->site.work[1], taken;
  PetscReal next     = PETSC_INFINITY;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(update, &taken));
  PetscCall(VecCopy(update, taken));
  for (PetscInt halvings = 0; halvings < MAX_HALVINGS && !(next < change); halvings++) {
    PetscBool finite = PETSC_TRUE;

    if (halvings) PetscCall(VecAXPY(u, -PetscPowRealInt(0.5, halvings), taken));
    PetscCall(SplitEvaluate(split, t, u, residual, &finite));
    if (finite) PetscCall(FindChange(split, residual, update, &next));
  }
  *ok = (PetscBool)(next < change);
  PetscCall(VecDestroy(&taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `relinearize` this is Newton's method proper; otherwise it keeps the Jacobian of the step. The tolerance is for the weighted 2-norm. */
static PetscErrorCode Iterate(Split *split, PetscReal t, Vec u, PetscReal tolerance, PetscBool relinearize, PetscBool *ok)
{
  Constraints *constraints = &split->constraints;
  Vec          residual = split->site.work[1], update = split->site.work[2];
  PetscReal    change = 0, before = PETSC_MAX_REAL, size;
  PetscBool    fresh = PETSC_FALSE, converged = PETSC_FALSE;
  /* A given L is not checked against the constraints, so its changes measure the distance from them only once they have been seen to fall */
  PetscBool trusted = (PetscBool)(!split->takesLForJ || split->form != L_IS_GIVEN);

  PetscFunctionBegin;
  for (PetscInt its = 0; its < (relinearize ? MAX_START_ITS : MAX_NEWTON_ITS) && *ok && !converged; its++) {
    if (relinearize) PetscCall(SplitLinearize(split, t, u, PETSC_TRUE, ok));
    if (*ok) PetscCall(SplitEvaluate(split, t, u, residual, ok));
    if (!*ok) break;
    if (!constraints->current || relinearize) {
      PetscCall(FormMatrix(split, u, update));
      fresh = PETSC_TRUE;
    }
    PetscCall(FindChange(split, residual, update, &change));
    if (change == PETSC_INFINITY) break;
    PetscCall(VecAXPY(u, 1, update));
    PetscCall(WeightedNorm(&split->site, u, &size));
    const PetscBool atRounding = (PetscBool)(change > STAGNATION * before && change <= PETSC_SQRT_MACHINE_EPSILON * size);

    if (its && change <= STAGNATION * before) trusted = PETSC_TRUE;
    converged = (PetscBool)(change <= FUNCTION_ROUNDING * size);
    if (trusted && (change <= tolerance || atRounding)) converged = PETSC_TRUE;
    if (relinearize && change > PETSC_SQRT_MACHINE_EPSILON * size) PetscCall(Damp(split, t, u, update, change, ok));
    if (LEAST_GAIN * change > before && !fresh) constraints->current = PETSC_FALSE;
    if (relinearize && its) PetscCall(SplitDistrust(split));
    before = change;
  }
  if (!converged) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a stage, which is near the constraints. Also clears `ok` if the iteration fails. */
PetscErrorCode SplitProject(Split *split, PetscReal t, Vec u, PetscReal tolerance, PetscBool *ok)
{
  PetscFunctionBegin;
  if (split->mass.algebraic) PetscCall(Iterate(split, t, u, tolerance, PETSC_FALSE, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For initial values, which may be far from them */
PetscErrorCode SplitMakeConsistent(Split *split, PetscReal t, Vec u, PetscBool *ok)
{
  PetscFunctionBegin;
  if (split->mass.algebraic) PetscCall(Iterate(split, t, u, 0, PETSC_TRUE, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}
