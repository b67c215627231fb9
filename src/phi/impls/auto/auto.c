/*
  Chooses a method for each solve. A block-diagonal operator goes to pointwise. For the others a model predicts the work of each
  method, in passes over a vector, and is corrected by the work that the method counted when it last ran.
  No clock is read, so runs repeat and ranks agree. A method that fails, or far exceeds its rival's prediction, hands over to that rival.
*/
#include "kernels/single.h"
#include "phi/phiimpl.h"

#define NCANDIDATES (PHI_METHOD_DAVIDSON + 1)
/* A method hands over once it has used this multiple of the next one's prediction */
#define PATIENCE 3
/* Changing method costs new workspace, so the gain must be clear */
#define LOYALTY 0.85
/* At each solve, every correction fades by this power, so that an idle method is tried again one day */
#define FADING 0.995

typedef struct {
  PetscReal logCorrection[NCANDIDATES];
  PetscBool measured[NCANDIDATES];
} Auto;

static PetscErrorCode Check_Auto(PhiSolver phi, const char **obstacle)
{
  PetscFunctionBegin;
  *obstacle = phi->mass.singular && !phi->ksp ? "a singular mass matrix needs a preconditioner; call PhiSolverSetKSP()" : NULL;
  PetscCall(PhiCheckKSP(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsPointwise(PhiSolver phi, PetscBool *pointwise)
{
  const char *obstacle = "";

  PetscFunctionBegin;
  /* What the fast layout knows rules out most operators for free */
  *pointwise = PETSC_TRUE;
  for (PetscInt i = 0; i < phi->nterms && *pointwise; i++) {
    if (phi->op.isFast[i]) *pointwise = (PetscBool)(!phi->op.fast[i].wide && !phi->op.fast[i].coupled);
    else if (phi->size > BLOCK_MAX_SIZE) PetscCall(CSRViewIsPossible(phi->term[i], pointwise));
  }
  if (*pointwise) PetscCall(PhiMethod_Pointwise.check(phi, &obstacle));
  *pointwise = (PetscBool)!obstacle;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The model; PETSC_MAX_REAL for a method that cannot run */
static PetscErrorCode PredictWork(PhiSolver phi, const PhiProblem *problem, PetscReal work[])
{
  const PhiSubstep whole = {.problem = problem, .length = problem->t[problem->nt - 1]};
  const PetscReal  bound = PhiOperatorNorm(phi), rho = 1 + PetscAbsReal(whole.length) * (bound >= 0 ? bound : phi->normEstimate);
  const PetscReal  inputs  = PetscMax(problem->bnorm[0], PhiForcingNorm(&whole));
  const PetscReal  folds   = -PetscLogReal(PetscClipInterval(PetscMax(phi->rtol, phi->atol / inputs), PETSC_MACHINE_EPSILON, 0.1));
  const PetscReal  degree  = PetscSqrtReal(rho * (folds + 2)) + folds / 2 + (PetscReal)problem->p;
  PetscReal        product = phi->op.cost, ninputs = 0, basis = PetscMin(0.8 * degree, (PetscReal)(phi->size + problem->p));

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= problem->p; k++) ninputs += problem->b[k] ? 1 : 0;
  for (PetscInt m = 0; m < NCANDIDATES; m++) work[m] = PETSC_MAX_REAL;
  if (bound >= 0) work[PHI_METHOD_CHEBYSHEV] = PetscSqrtReal((PetscReal)problem->nt) * degree * (product + ninputs + 4) * (PhiSuitsSinglePrecision(phi, rho, inputs, 1) ? SINGLE_COST : 1);
  if (phi->mass.kind == PHI_MASS_GENERAL) product += 20 * (phi->mass.op.cost + 30);
  /* A basis that overflows needs substeps, whose number grows with the square of the excess */
  basis *= PetscMax(1, basis / (PetscReal)phi->maxBasis);
  if (!phi->mass.singular) work[PHI_METHOD_KRYLOV] = basis * (product + ninputs + 8);
  if (phi->ksp && whole.length > 0) {
    const PetscBool onlyL            = (PetscBool)(bound > 0 && PhiHasStiffReaction(phi, whole.length / 4));
    const PetscReal unpreconditioned = onlyL ? rho * phi->op.fast[0].norm / (phi->op.fast[0].norm + phi->op.fast[1].norm) : rho;
    PetscReal       application;
    PetscBool       scalable;

    PetscCall(PhiPreconditionerCost(phi, &application, &scalable));
    work[PHI_METHOD_DAVIDSON] =
        (PetscReal)problem->nt * (4 + 0.2 * folds * folds) * (0.75 + ninputs / 4) * (scalable ? 1 : 1 + PetscSqrtReal(unpreconditioned) / 8) * (application + phi->op.cost + 50);
  } else if (phi->mass.singular) work[PHI_METHOD_DAVIDSON] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt Cheapest(const PetscReal work[])
{
  PetscInt best = 0;

  for (PetscInt m = 1; m < NCANDIDATES; m++) best = work[m] < work[best] ? m : best;
  return best;
}

PetscErrorCode PhiSolveAuto(PhiSolver phi, const PhiProblem *problem)
{
  /* A Krylov basis streams from memory and needs dense work too, while the vectors of the series stay in cache */
  const PetscReal price[NCANDIDATES] = {[PHI_METHOD_KRYLOV] = 1.7, [PHI_METHOD_CHEBYSHEV] = 1, [PHI_METHOD_DAVIDSON] = 1.7};
  PetscReal       model[NCANDIDATES], cost[NCANDIDATES];
  PetscBool       pointwise;
  Auto           *state;

  PetscFunctionBegin;
  PetscCall(IsPointwise(phi, &pointwise));
  if (pointwise) {
    PetscCall(PhiMarch(phi, PHI_METHOD_POINTWISE, problem));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!phi->data[PHI_METHOD_AUTO]) PetscCall(PetscCalloc(sizeof(Auto), &phi->data[PHI_METHOD_AUTO]));
  state = (Auto *)phi->data[PHI_METHOD_AUTO];
  PetscCall(PredictWork(phi, problem, model));
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    state->logCorrection[m] *= FADING;
    cost[m] = model[m] == PETSC_MAX_REAL ? model[m] : model[m] * price[m] * PetscExpReal(state->logCorrection[m]) * (m == (PetscInt)phi->lastMethod ? LOYALTY : 1);
  }
  for (PetscInt m = Cheapest(cost); cost[m] < PETSC_MAX_REAL; m = Cheapest(cost)) {
    const PetscReal before = phi->op.passes;

    cost[m]               = PETSC_MAX_REAL;
    const PetscReal rival = cost[Cheapest(cost)];

    phi->budget = rival < PETSC_MAX_REAL ? before + PATIENCE * rival / price[m] : rival;
    PetscCall(PhiMarch(phi, (PhiMethodId)m, problem));
    /* The estimate of an opaque operator's norm may be new */
    PetscCall(PredictWork(phi, problem, model));
    const PetscReal correction = PetscLogReal(PetscMax(1, phi->op.passes - before) / model[m]);

    if (PhiFailed(phi)) state->logCorrection[m] = PetscMax(correction, state->logCorrection[m]) + 1;
    else state->logCorrection[m] = state->measured[m] ? (state->logCorrection[m] + correction) / 2 : correction;
    state->measured[m] = PETSC_TRUE;
    if (!PhiFailed(phi) || phi->last[PHI_COUNT_PRODUCTS] > phi->maxProducts) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscInfo(phi, "%s ended with %s\n", PhiMethods[m]->name, PhiSolverConvergedReasons[phi->reason]));
  }
  /* The last rival failed too, so the most general method gets all the time that it needs */
  phi->budget = PETSC_MAX_REAL;
  if (phi->lastMethod != PHI_METHOD_KRYLOV && !phi->mass.singular) PetscCall(PhiMarch(phi, PHI_METHOD_KRYLOV, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PhiMethod PhiMethod_Auto = {.name = PHISOLVERAUTO, .check = Check_Auto};
