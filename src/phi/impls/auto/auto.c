/*
  Takes an exact method if there is any, and else the one that is expected to cost the least: its own estimate, times what its solves
  have cost over their estimates. One that fails, or costs far more than the next would, leaves the solve to that.
  Work is counted and no clock is read, so runs repeat and ranks agree.
*/
#include "phi/phiimpl.h"

/* A method is stopped at this multiple of what the next is expected to cost */
#define PATIENCE 4

enum {
  POINTWISE, /* for a block-diagonal operator */
  CHEBYSHEV, /* for an assembled one that is not very stiff */
  DAVIDSON,  /* with the user's preconditioner, or without entries */
  DIRECT,    /* beside that, with little fill */
  INVERT,    /* else */
  KRYLOV,    /* for any */
  NCANDIDATES
};

static const PhiSolverType types[NCANDIDATES] = {PHISOLVERPOINTWISE, PHISOLVERCHEBYSHEV, PHISOLVERDAVIDSON, PHISOLVERDIRECT, PHISOLVERINVERT, PHISOLVERKRYLOV};

typedef struct {
  PhiMethod method[NCANDIDATES];
  PetscBool usable[NCANDIDATES];
  /* Of the work to the estimate, with half the weight on the last solve; 0 before the first. An integrator's requests differ in p and in accuracy alike. */
  PetscReal ratio[NCANDIDATES][PHISOLVER_MAX_INDEX + 1], lastRatio[NCANDIDATES];
} Auto;

static PetscErrorCode Check_Auto(PhiSolver phi, void *data, const char **obstacle)
{
  Auto *a = (Auto *)data;

  PetscFunctionBegin;
  PetscCall(PhiCheckKSP(phi));
  PetscCall(PetscArrayzero(a->usable, NCANDIDATES));
  /* Only a singular M stops krylov */
  *obstacle = "a singular mass matrix needs assembled matrices or a preconditioner; call PhiSolverSetKSP()";
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    const char *own;

    if (phi->request.seriesOnly ? m != CHEBYSHEV : a->usable[POINTWISE]) continue;
    PetscCall(PhiMethodCheck(phi, &a->method[m], &own));
    a->usable[m] = (PetscBool)!own;
    if (!own) *obstacle = NULL;
  }
  if (phi->ksp && (phi->request.hasChosenPC || !phi->request.terms)) a->usable[INVERT] = PETSC_FALSE;
  if (a->usable[INVERT]) a->usable[DAVIDSON] = a->usable[DIRECT] = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Ratio(const Auto *a, PetscInt m, PetscInt p)
{
  return a->ratio[m][p] > 0 ? a->ratio[m][p] : a->lastRatio[m] > 0 ? a->lastRatio[m] : 1;
}

/* One that was stopped would have cost more, and one that has failed must wait until the others cost more */
static void Learn(Auto *a, PetscInt m, PetscInt p, PetscReal ratio, PhiSolverConvergedReason reason)
{
  if (reason == PHI_DIVERGED_ITS) ratio = PetscMax(Ratio(a, m, p), 2 * ratio);
  else if (reason < 0) ratio = PATIENCE * PetscMax(Ratio(a, m, p), ratio);
  else if (a->ratio[m][p] > 0) ratio = (a->ratio[m][p] + ratio) / 2;
  a->ratio[m][p] = a->lastRatio[m] = PetscMin(ratio, 1 / PETSC_MACHINE_EPSILON);
}

/* PETSC_MAX_REAL if it cannot run */
static PetscErrorCode Expect(PhiSolver phi, const Auto *a, PetscInt m, const PhiProblem *problem, PetscReal *estimate, PetscReal *expected)
{
  const PhiMethod *method = &a->method[m];
  PetscReal        setUp  = 0;

  PetscFunctionBegin;
  *estimate = *expected = a->usable[m] ? 0 : PETSC_MAX_REAL;
  if (a->usable[m] && method->ops.leastwork) PetscCall(method->ops.leastwork(phi, method->data, problem, estimate));
  if (*estimate < PETSC_MAX_REAL && method->ops.setupwork) PetscCall(method->ops.setupwork(phi, method->data, problem, &setUp));
  *estimate = PetscMax(*estimate, phi->op.callCost);
  *expected = *estimate < PETSC_MAX_REAL * PETSC_MACHINE_EPSILON ? *estimate * Ratio(a, m, problem->p) + setUp : PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cheapest but for one */
static PetscInt Cheapest(const PetscReal expected[], PetscInt but)
{
  PetscInt best = but ? 0 : 1;

  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    if (m != but && expected[m] < expected[best]) best = m;
  }
  return best;
}

static PetscErrorCode Choose(PhiSolver phi, Auto *a, const PhiProblem *problem)
{
  const PetscReal limit = phi->budget;
  PetscReal       estimate[NCANDIDATES], expected[NCANDIDATES];

  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(Expect(phi, a, m, problem, &estimate[m], &expected[m]));
  phi->reason = PHI_DIVERGED_ITS;
  while (PhiFailed(phi) && !phi->overflows && !PhiIsOverLimit(phi)) {
    const PetscInt  m    = Cheapest(expected, -1);
    const PetscReal next = expected[Cheapest(expected, m)], before = phi->op.passes, setUpBefore = phi->setUpWork;
    const PetscBool watched = (PetscBool)(next < (limit - before) / PATIENCE);

    if (expected[m] == PETSC_MAX_REAL) break;
    if (watched) phi->budget = before + PATIENCE * next;
    PetscCall(PhiMethodSolve(phi, &a->method[m], problem));
    phi->budget = limit;
    PetscCall(PetscInfo(phi, "%s ended with %s after %g passes; %g were expected, and %g of the next\n", a->method[m].name, PhiSolverConvergedReasons[phi->reason], (double)(phi->op.passes - before),
                        (double)expected[m], (double)next));
    if (phi->overflows) break;
    Learn(a, m, problem->p, (phi->op.passes - before - (phi->setUpWork - setUpBefore)) / estimate[m], phi->reason);
    if (phi->reason != PHI_DIVERGED_ITS || !watched) expected[m] = PETSC_MAX_REAL;
    else {
      /* A factorisation may have learnt its cost, and have stopped early */
      PetscCall(Expect(phi, a, m, problem, &estimate[m], &expected[m]));
      expected[m] = PetscMax(expected[m], PATIENCE * next);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve_Auto(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Auto *a = (Auto *)data;

  PetscFunctionBegin;
  PetscCall(phi->request.seriesOnly ? PhiMethodSolve(phi, &a->method[CHEBYSHEV], problem) : Choose(phi, a, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetFromOptions_Auto(PhiSolver phi, void *data)
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    const PhiMethod *method = &((Auto *)data)->method[m];

    if (method->ops.setfromoptions) PetscCall(method->ops.setfromoptions(phi, method->data));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Auto(PhiSolver phi, void *data, PetscViewer viewer)
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(PhiMethodView(phi, &((Auto *)data)->method[m], viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Auto(void *data)
{
  Auto *a = (Auto *)data;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(PhiMethodReset(&a->method[m]));
  PetscCall(PetscArrayzero(a->ratio, NCANDIDATES));
  PetscCall(PetscArrayzero(a->lastRatio, NCANDIDATES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy_Auto(void *data)
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(PhiMethodDestroy(&((Auto *)data)->method[m]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiMethodCreate_Auto(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  Auto *a;

  PetscFunctionBegin;
  PetscCall(PetscNew(&a));
  *data = a;
  *ops  = (PhiMethodOps){.check = Check_Auto, .solve = Solve_Auto, .setfromoptions = SetFromOptions_Auto, .view = View_Auto, .reset = Reset_Auto, .destroy = Destroy_Auto};
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(PhiMethodCreate(phi, types[m], &a->method[m]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
