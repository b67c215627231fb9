/* Chooses a method for each solve: an exact one if there is any, and else by a race in counted work (sys/race.h) */
#include "phi/phiimpl.h"
#include "sys/race.h"

/* The first that can run leads the first solve. Chebyshev's work is known best beforehand, which gives its rivals fair budgets. */
enum {
  POINTWISE,   /* for a block-diagonal operator */
  CHEBYSHEV,   /* for an assembled one that is not very stiff */
  RATIONAL,    /* for himexp, with a preconditioner */
  RATIONAL_LU, /* for himexp, with little fill */
  DAVIDSON,    /* with a preconditioner */
  DIRECT,      /* with little fill */
  KRYLOV,      /* for any */
  NCANDIDATES
};

static const PhiSolverType types[NCANDIDATES] = {PHISOLVERPOINTWISE, PHISOLVERCHEBYSHEV, PHISOLVERRATIONAL, PHISOLVERRATIONALLU, PHISOLVERDAVIDSON, PHISOLVERDIRECT, PHISOLVERKRYLOV};

/* For each entry of a row, in passes: creating M - gamma L and its ILU factors, which davidson does not count */
#define DAVIDSON_SET_UP 500

_Static_assert(NCANDIDATES <= RACE_MAX_ENTRANTS, "The race has no room for all candidates");

typedef struct {
  PhiMethod method[NCANDIDATES];
  PetscBool usable[NCANDIDATES];
  Race      race[2]; /* without the rational types, and with them */
  PetscBool charged;
} Auto;

/* A method stays out if one that is already in does the same with less */
static PetscBool IsNeedless(PhiSolver phi, const PetscBool usable[], PetscInt m)
{
  if ((m == RATIONAL || m == RATIONAL_LU) && !phi->request.mayApproximate) return PETSC_TRUE;
  if (usable[POINTWISE]) return (PetscBool)(m != RATIONAL_LU);
  return (PetscBool)((m == DAVIDSON && usable[RATIONAL] && phi->request.keptPCIsWhole) || (m == DIRECT && usable[RATIONAL_LU]));
}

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

    if (IsNeedless(phi, a->usable, m)) continue;
    PetscCall(PhiMethodCheck(phi, &a->method[m], &own));
    a->usable[m] = (PetscBool)!own;
    if (!own) *obstacle = NULL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BoundWork(PhiSolver phi, const Auto *a, const PhiProblem *problem, PetscReal least[])
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    const PhiMethod *method = &a->method[m];

    least[m] = a->usable[m] ? 0 : PETSC_MAX_REAL;
    if (a->usable[m] && method->ops.leastwork) PetscCall(method->ops.leastwork(phi, method->data, problem, &least[m]));
    least[m] = PetscMax(least[m], phi->op.callCost);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A short run must not pay for a matrix and a preconditioner that it will never use */
static void ChargeSetUp(PhiSolver phi, Auto *a)
{
  const PetscReal entries = phi->op.isFast[0] ? phi->op.fast[0].entries : 0;

  for (PetscInt i = 0; i < 2 && !a->charged; i++) RaceCharge(&a->race[i], DAVIDSON, DAVIDSON_SET_UP * entries);
  a->charged = PETSC_TRUE;
}

/* Whether another method, or a larger budget, is worth trying after a failure */
static PetscBool MayGoOn(PhiSolver phi)
{
  return (PetscBool)(!phi->overflows && !phi->needsExponential && !PhiIsOverLimit(phi));
}

static PetscErrorCode RunRace(PhiSolver phi, Auto *a, const PhiProblem *problem)
{
  Race           *race  = &a->race[phi->request.mayApproximate ? 1 : 0];
  const PetscReal limit = phi->budget;
  PetscReal       least[NCANDIDATES], budget;
  PetscInt        m;

  PetscFunctionBegin;
  PetscCall(BoundWork(phi, a, problem, least));
  ChargeSetUp(phi, a);
  RaceStart(race, NCANDIDATES, least);
  if (limit < PETSC_MAX_REAL) RaceLimit(race, limit - phi->op.passes);
  phi->reason = PHI_DIVERGED_ITS;
  while (MayGoOn(phi) && RaceNext(race, &m, &budget)) {
    const PetscReal before  = phi->op.passes;
    RaceOutcome     outcome = RACE_FINISHED;

    phi->budget = budget < limit - before ? before + budget : limit;
    PetscCall(PhiMethodSolve(phi, &a->method[m], problem));
    if (PhiFailed(phi)) outcome = phi->reason == PHI_DIVERGED_ITS && phi->budget < PETSC_MAX_REAL ? RACE_OUT_OF_BUDGET : RACE_FAILED;
    phi->budget = limit;
    PetscCall(PetscInfo(phi, "%s ended with %s after %g passes; at least %g, budget %g\n", a->method[m].name, PhiSolverConvergedReasons[phi->reason], (double)(phi->op.passes - before),
                        (double)least[m], (double)budget));
    /* Growth says nothing about the method's cost */
    if (!phi->overflows && !phi->needsExponential) RaceReport(race, phi->op.passes - before, outcome);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve_Auto(PhiSolver phi, void *data, const PhiProblem *problem)
{
  const char *obstacle;

  PetscFunctionBegin;
  PetscCall(RunRace(phi, (Auto *)data, problem));
  if (!phi->needsExponential) PetscFunctionReturn(PETSC_SUCCESS);
  phi->request.mayApproximate = phi->needsExponential = PETSC_FALSE;
  PetscCall(Check_Auto(phi, data, &obstacle));
  PetscCall(RunRace(phi, (Auto *)data, problem));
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
  PetscCall(PetscMemzero(a->race, sizeof(a->race)));
  a->charged = PETSC_FALSE;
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
