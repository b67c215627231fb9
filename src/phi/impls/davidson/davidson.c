/*
  The preconditioned method. Its cost does not grow with |A| if the preconditioner for M - gamma L is good.

  It starts as Davidson's method (project.c), which needs one preconditioner application for each basis vector and is the
  cheaper one down to a relative accuracy near 1e-5. Below that it converges slowly, since its space must hold the whole
  trajectory. So tighter tolerances, a singular M and an exact solve go to the shift-and-invert Arnoldi method (shiftinvert.c),
  whose inexact inner solves use a search space of the same kind.
*/
#include "phi/impls/davidson/davidson.h"

/* Appends u ~ S^-1 r to the space, and returns the part of r along the new column of C; `added` is false if u brings nothing new */
PetscErrorCode DavidsonExpand(PhiSolver phi, Davidson *d, Vec r, PetscScalar *component, PetscBool *added)
{
  const PetscInt    m = d->m, against = d->orthogonal ? m : 0;
  const PetscScalar one = 1;
  PetscScalar       results[2 * SWEEP_DOTS + SPACE_SIZE + 2], *dots = results + 2 * SWEEP_DOTS + 1, c[SPACE_SIZE + 1], *R = d->R + m * SPACE_SIZE;
  Vec               z[SPACE_SIZE + 1];
  PetscReal         image, norm = 1, previous;

  PetscFunctionBegin;
  *added = PETSC_FALSE;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m, &d->U[m]));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 1, &d->C[m]));
  PetscCall(DavidsonSolve(phi, d, r, d->U[m]));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  d->MU[m] = d->U[m];
  if (phi->mass.M) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 2, &d->MU[m]));
    PetscCall(PhiMassMultiply(phi, d->U[m], d->MU[m]));
  }
  /* One reduction gives |u|, |r|, |S u| and the products of S u with C and r */
  PetscCall(PetscArraycpy(z, d->C, against));
  z[against] = r;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &d->U[m]}, results));
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &r}, results + 1));
  PetscCall(PhiRun(phi, &(FusedPass){.x = d->U[m], .alpha = -d->shift, .nz = 1, .c = &one, .z = &d->MU[m], .y = d->C[m], .nd = against + 1, .d = z}, dots - SWEEP_DOTS));
  results[2] = 0;
  PetscCall(PhiReduce(phi, (PetscInt)(dots - results) + against + 1, results));
  const PetscReal unorm = PhiNormOf(results), rnorm = PhiNormOf(results + 1);

  image = PhiNormOf(dots - SWEEP_DOTS);
  if (PetscIsInfOrNanReal(unorm + image)) phi->reason = PetscIsInfOrNanReal(unorm) && !PetscIsInfOrNanReal(rnorm) ? PHI_DIVERGED_LINEAR_SOLVE : PHI_DIVERGED_NANORINF;
  d->correction = 0;
  d->alignment  = 0;
  if (PhiFailed(phi) || rnorm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  d->correction = PETSC_MAX_REAL;
  if (image == 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* The second factor guards against an operator of another scale than the caller said */
  d->correction = unorm * (d->bare ? 1 : PetscMax(d->scale * PetscMax(1, d->gamma / d->shift) / d->accuracy, rnorm / image));
  d->alignment  = PetscSqrtReal(PetscMax(0, 1 - PetscSqr(PetscAbsScalar(dots[against]) / (rnorm * image))));

  z[0] = d->C[m];
  PetscCall(PetscArraycpy(z + 1, d->C, m));
  PetscCall(PetscArrayzero(R, m));
  /* Gram-Schmidt; the norm that Pythagoras' theorem predicts scales the result in the same pass, unless too much cancels */
  for (PetscInt sweep = 0, last = !d->orthogonal; !last; sweep++) {
    previous = sweep ? norm : image;
    norm     = PetscSqrtReal(PetscMax(0, PetscSqr(previous) - PetscSqr(DenseNorm(m, dots))));
    last     = norm > 0.03 * previous;
    if (previous < 1e4 * PETSC_MACHINE_EPSILON * image || sweep > 2) PetscFunctionReturn(PETSC_SUCCESS);
    c[0] = last ? 1 / norm : 1;
    for (PetscInt i = 0; i < m; i++) {
      R[i] += dots[i];
      c[i + 1] = -c[0] * dots[i];
    }
    PetscCall(PhiRun(phi, &(FusedPass){.nz = m + 1, .c = c, .z = z, .y = d->C[m], .nd = last ? 1 : m, .d = last ? &r : d->C}, dots - SWEEP_DOTS));
    PetscCall(PhiReduce(phi, SWEEP_DOTS + (last ? 1 : m), dots - SWEEP_DOTS));
    if (!last) norm = PhiNormOf(dots - SWEEP_DOTS);
  }
  R[m]       = norm;
  d->size[m] = unorm;
  *component = PetscConj(dots[0]);
  *added     = PETSC_TRUE;
  PhiRecordBasis(phi, ++d->m);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check_Davidson(PhiSolver phi, void *data, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = phi->ksp ? NULL : "it has no preconditioner; call PhiSolverSetKSP()";
  PetscCall(PhiCheckKSP(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two expansions: one to solve, and one to see that it has. Backwards in time it is only the last resort. */
static PetscErrorCode LeastWork_Davidson(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PetscReal application;
  PetscBool scalable;

  PetscFunctionBegin;
  PetscCall(PhiPreconditionerCost(phi, &application, &scalable));
  *work = problem->t[0] < 0 && !phi->mass.singular ? PETSC_MAX_REAL : 2 * (application + phi->op.cost + 10 + 5 * phi->op.callCost);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Substep_Davidson(PhiSolver phi, void *data, PhiSubstep *step)
{
  const PetscReal norm = PhiOperatorNorm(phi);
  Davidson       *d    = (Davidson *)data;

  PetscFunctionBegin;
  PetscCall(DavidsonSetUpSolve(phi, d, PetscAbsReal(step->problem->t[step->problem->nt - 1])));
  d->m        = 0;
  d->capacity = PetscMin(SPACE_SIZE, phi->maxBasis);
  d->shift    = PetscMin(d->gamma, PetscAbsReal(step->length));
  d->bare     = (PetscBool)(norm >= 0 && 4 + d->shift * norm < d->gamma / d->shift);
  PetscCall(DavidsonSetUpReaction(phi, d));
  /* Backwards the stiff modes grow, and they are the ones that the solves hide */
  if (step->length < -1e4 * d->shift || (norm > 0 && step->length * norm < -5)) PetscFunctionReturn(PETSC_SUCCESS);
  if (norm > 0 && step->length < 0) step->share *= PetscMax(1e-6, PetscExpReal(norm * (step->problem->t[step->problem->nt - 1] - step->start)));
  if (!phi->mass.singular && step->length > 0 && phi->rtol + phi->atol > 0) PetscCall(DavidsonProject(phi, d, step));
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
  *ops = (PhiMethodOps){.check = Check_Davidson, .leastwork = LeastWork_Davidson, .substep = Substep_Davidson, .reset = Reset_Davidson, .usesMass = PETSC_TRUE};
  PetscFunctionReturn(PETSC_SUCCESS);
}
