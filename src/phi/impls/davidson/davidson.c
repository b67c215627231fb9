/*
  The preconditioned method. Its cost does not grow with |A| if the preconditioner for M - gamma L is good.

  It starts as Davidson's method (project.c), which needs one preconditioner application for each basis vector and is the
  cheaper one down to a relative accuracy near 1e-5. Below that it converges slowly, since its space must hold the whole
  trajectory. So tighter tolerances, a singular M and an exact solve go to the shift-and-invert Arnoldi method (rational/arnoldi.c),
  whose inexact inner solves (shiftinvert.c) use a search space of the same kind.
*/
#include "phi/impls/davidson/davidson.h"

/* Gram-Schmidt is repeated if less than this part of a vector is left, since Pythagoras' theorem then loses three digits of its norm */
#define LEAST_REMAINDER 0.03
/* An image of which less than this is left is rounding, after the cancellation in S u and in Gram-Schmidt */
#define DEPENDENT  (1e4 * PETSC_MACHINE_EPSILON)
#define MAX_SWEEPS 3
/* What the preconditioner's own inexactness adds to the condition of S with it, as against that with M */
#define PC_CONDITION 4
/* Backwards in time, the most e-folds that the stiffest mode may grow in a substep; the solves would hide more */
#define LONGEST_GROWTH 5
/* Also backwards: the longest substep, in shifts, and the least part of the tolerance that is left after allowing for later growth */
#define LONGEST_BACKWARD 1e4
#define LEAST_SHARE      1e-6

/* The results of three passes, which one reduction completes */
typedef struct {
  PetscScalar solution[SWEEP_DOTS], residual[SWEEP_DOTS];
  PetscScalar image[SWEEP_DOTS + SPACE_SIZE + 1]; /* with the products of S u with C, and then with r */
} Measures;

/* Forms M u and S u for the new column u of U */
static PetscErrorCode MultiplyAndMeasure(PhiSolver phi, Davidson *d, Vec r, PetscInt against, Measures *measures)
{
  const PetscInt    m   = d->m;
  const PetscScalar one = 1;
  Vec               z[SPACE_SIZE + 1];

  PetscFunctionBegin;
  d->MU[m] = d->U[m];
  if (phi->mass.M) {
    PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 2, &d->MU[m]));
    PetscCall(PhiMassMultiply(phi, d->U[m], d->MU[m]));
  }
  PetscCall(PetscArraycpy(z, d->C, against));
  z[against] = r;
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &d->U[m], .weight = phi->weight}, measures->solution));
  PetscCall(PhiRun(phi, &(FusedPass){.nz = 1, .c = &one, .z = &r, .weight = d->rowWeight}, measures->residual));
  /* One pass forms and measures S u, unless a null space must be removed in between */
  FusedPass image = {.x = d->U[m], .alpha = -d->shift, .nz = 1, .c = &one, .z = &d->MU[m], .y = d->C[m], .nd = against + 1, .d = z, .weight = d->rowWeight};

  if (d->leftNullSpace) {
    PetscCall(DavidsonMultiply(phi, d, d->U[m], d->MU[m], d->C[m]));
    image.x = NULL;
    image.z = &d->C[m];
  }
  PetscCall(PhiRun(phi, &image, measures->image));
  PetscCall(PhiReduce(phi, 3 * SWEEP_DOTS + against + 1, (PetscScalar *)measures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Gram-Schmidt on the new column of C, from the results of the pass that formed it. The norm that Pythagoras' theorem predicts scales
  the column in the same pass, unless too much cancels. If it is independent, the first product in the results is then that with r.
*/
static PetscErrorCode Orthonormalize(PhiSolver phi, Davidson *d, Vec r, PetscScalar results[], PetscBool *independent)
{
  const PetscInt     m     = d->m;
  const PetscReal    image = PhiNormOf(results);
  const PetscScalar *dots  = results + SWEEP_DOTS;
  PetscScalar        c[SPACE_SIZE + 1], *R = d->R + m * SPACE_SIZE;
  Vec                z[SPACE_SIZE + 1] = {d->C[m]};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(z + 1, d->C, m));
  *independent = PETSC_FALSE;
  for (PetscInt sweep = 0; sweep < MAX_SWEEPS && !*independent; sweep++) {
    const PetscReal before = PhiNormOf(results), after = PetscSqrtReal(PetscMax(0, PetscSqr(before) - PetscSqr(DenseNorm(m, dots))));

    if (before < DEPENDENT * image) break;
    const PetscBool last = *independent = (PetscBool)(after > LEAST_REMAINDER * before);

    c[0] = last ? 1 / after : 1;
    R[m] = after;
    for (PetscInt i = 0; i < m; i++) {
      R[i] += dots[i];
      c[i + 1] = -c[0] * dots[i];
    }
    PetscCall(PhiRun(phi, &(FusedPass){.nz = m + 1, .c = c, .z = z, .y = d->C[m], .nd = last ? 1 : m, .d = last ? &r : d->C, .weight = d->rowWeight}, results));
    PetscCall(PhiReduce(phi, SWEEP_DOTS + (last ? 1 : m), results));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends u ~ S^-1 r to the space, and returns the part of r along the new column of C; `added` is false if u brings nothing new */
PetscErrorCode DavidsonExpand(PhiSolver phi, Davidson *d, Vec r, PetscScalar *component, PetscBool *added)
{
  const PetscInt m = d->m, against = d->orthogonal ? m : 0;
  Measures       measures = {0};

  PetscFunctionBegin;
  *added = PETSC_FALSE;
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m, &d->U[m]));
  PetscCall(PhiPoolGet(phi, &phi->basis, POOL_SPACE + 3 * m + 1, &d->C[m]));
  PetscCall(DavidsonSolve(phi, d, r, d->U[m]));
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultiplyAndMeasure(phi, d, r, against, &measures));
  const PetscReal unorm = PhiNormOf(measures.solution), rnorm = PhiNormOf(measures.residual), image = PhiNormOf(measures.image);

  if (PetscIsInfOrNanReal(unorm + image)) phi->reason = PetscIsInfOrNanReal(unorm) && !PetscIsInfOrNanReal(rnorm) ? PHI_DIVERGED_LINEAR_SOLVE : PHI_DIVERGED_NANORINF;
  d->correction = 0;
  d->alignment  = 0;
  if (PhiFailed(phi) || rnorm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  d->correction = PETSC_MAX_REAL;
  if (image == 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* The second factor guards against an operator of another scale than the caller said */
  d->correction = unorm * (d->massOnly ? 1 : PetscMax(d->scale * PetscMax(1, d->gamma / d->shift) / d->accuracy, rnorm / image));
  d->alignment  = PetscSqrtReal(PetscMax(0, 1 - PetscSqr(PetscAbsScalar(measures.image[SWEEP_DOTS + against]) / (rnorm * image))));

  PetscCall(PetscArrayzero(d->R + m * SPACE_SIZE, m));
  d->R[m + m * SPACE_SIZE] = 1;
  *added                   = PETSC_TRUE;
  if (d->orthogonal) PetscCall(Orthonormalize(phi, d, r, measures.image, added));
  if (!*added) PetscFunctionReturn(PETSC_SUCCESS);
  d->size[m] = unorm;
  *component = PetscConj(measures.image[SWEEP_DOTS]);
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

  PetscFunctionBegin;
  PetscCall(PhiApplicationCost(phi, &application));
  *work = problem->t[0] < 0 && !phi->mass.singular ? PETSC_MAX_REAL : 2 * (application + phi->op.cost + 10 + 5 * phi->op.callCost);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpWork_Davidson(PhiSolver phi, void *data, const PhiProblem *problem, PetscReal *work)
{
  PetscFunctionBegin;
  *work = ((const Davidson *)data)->gamma > 0 ? 0 : PhiFirstPCCost(phi);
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
  if (phi->atol > 0) step->share *= PhiLastingTolerance(phi, phi->atol, phi->atol) / phi->atol;
  PetscCall(DavidsonWeighRows(phi, d));
  PetscCall(DavidsonFindNullSpaces(phi, d));
  PetscCall(DavidsonAssessPC(phi, d));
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
