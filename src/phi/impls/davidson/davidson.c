/*
  The preconditioned method. Its cost does not grow with |A| if the preconditioner for M - gamma L is good.

  It starts as Davidson's method (project.c), which needs one preconditioner application for each basis vector and is the
  cheaper one down to a relative accuracy near 1e-5. Below that it converges slowly, since its space must hold the whole
  trajectory. So tighter tolerances, a singular M and an exact solve go to the shift-and-invert Arnoldi method (rational/arnoldi.c),
  whose inexact inner solves (shiftinvert.c) use a search space of the same kind (space.c).
*/
#include "phi/impls/davidson/davidson.h"

/* What the preconditioner's own inexactness adds to the condition of S with it, as against that with M */
#define PC_CONDITION 4
/* Backwards in time, the largest exponent of the stiffest mode's growth in a substep; the solves would hide more */
#define LONGEST_GROWTH 5
/* Also backwards: the longest substep, in shifts, and the least part of the tolerance that is left after allowing for later growth */
#define LONGEST_BACKWARD 1e4
#define LEAST_SHARE      1e-6
/* Of an expansion, beside its solve and its product */
#define EXPANSION_PASSES 10
#define EXPANSION_CALLS  5
#define USUAL_EXPANSIONS 16

static PetscErrorCode Check_Davidson(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = phi->ksp ? NULL : "it has no preconditioner; call PhiSolverSetKSP()";
  PetscCall(PhiCheckKSP(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Backwards in time it is only the last resort. */
static PetscErrorCode LeastWork_Davidson(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PetscReal application;

  PetscFunctionBegin;
  PetscCall(PhiApplicationCost(phi, &application));
  *work = problem->t[0] < 0 && !phi->mass.singular ? PETSC_MAX_REAL : USUAL_EXPANSIONS * (application + phi->op.cost + EXPANSION_PASSES + EXPANSION_CALLS * phi->op.callCost);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpWork_Davidson(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PetscFunctionBegin;
  *work = ((const Davidson *)data)->gamma > 0 ? 0 : PhiFirstPCCost(phi) / PHI_SOLVES_OF_SET_UP;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Backwards the stiff modes grow, and they are the ones that the solves hide. Without a bound on them, only a modest multiple of the shift is safe. */
static PetscBool HidesGrowth(const Davidson *d, PetscReal length, PetscReal radius)
{
  return (PetscBool)(length < -LONGEST_BACKWARD * d->shift || (radius > 0 && length * radius < -LONGEST_GROWTH));
}

static PetscErrorCode Substep_Davidson(PhiSolver phi, void *data, PhiSubstep *step)
{
  const PetscReal end    = step->problem->t[step->problem->nt - 1];
  Davidson       *d      = (Davidson *)data;
  PetscReal       radius = -1; /* of M^-1 A, if it is known and matters */

  PetscFunctionBegin;
  PetscCall(DavidsonPrepareKSP(phi, d, PetscAbsReal(end)));
  if (PhiOperatorNorm(phi) >= 0 && PC_CONDITION * step->length < d->gamma) PetscCall(PhiSpectralBound(phi, &radius));
  d->m        = 0;
  d->capacity = PetscMin(SPACE_SIZE, phi->maxBasis);
  d->shift    = PetscMin(d->gamma, PetscAbsReal(step->length));
  /* The conditions of S with M, and with a preconditioner for another shift */
  d->massOnly = (PetscBool)(radius >= 0 && PC_CONDITION + d->shift * radius < d->gamma / d->shift);
  if (HidesGrowth(d, step->length, radius)) PetscFunctionReturn(PETSC_SUCCESS);
  if (radius > 0 && step->length < 0) step->share *= PetscMax(LEAST_SHARE, PetscExpReal(radius * (end - step->start)));
  if (phi->atol > 0) step->share *= LastingTolerance(phi->atol, phi->lastingAtol, phi->atol) / phi->atol;
  PetscCall(DavidsonWeighRows(phi, d));
  PetscCall(DavidsonFindNullSpaces(phi, d));
  PetscCall(DavidsonAssessPC(phi, d));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DavidsonSetUpReaction(phi, d));
  const PetscBool hasTolerance = (PetscBool)(phi->rtol + phi->atol > 0);

  if (!phi->mass.singular && step->length > 0 && hasTolerance) PetscCall(DavidsonProject(phi, d, step));
  if (step->fraction == 0 && !PhiFailed(phi)) PetscCall(DavidsonShiftInvert(phi, d, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Davidson(void *data)
{
  Davidson *d = (Davidson *)data;

  PetscFunctionBegin;
  PetscCall(PetscFree(d->reaction.value));
  PetscCall(PetscFree(d->inverse));
  PetscCall(PetscMemzero(d, sizeof(*d)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Davidson(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc(sizeof(Davidson), data));
  *ops = (PhiMethodOps){.check = Check_Davidson, .leastwork = LeastWork_Davidson, .setupwork = SetUpWork_Davidson, .substep = Substep_Davidson, .reset = Reset_Davidson, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
