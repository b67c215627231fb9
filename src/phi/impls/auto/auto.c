/* Chooses a method for each solve: an exact one if there is any, and else by a race in counted work (sys/race.h) */
#include "phi/phiimpl.h"
#include "sys/race.h"

/* The first that can run leads the first solve. Chebyshev's work is known best beforehand, which gives its rivals fair budgets. */
enum {
  POINTWISE, /* for a block-diagonal operator */
  CHEBYSHEV, /* for an assembled one that is not very stiff */
  DAVIDSON,  /* with a preconditioner */
  DIRECT,    /* with little fill */
  KRYLOV,    /* for any */
  NCANDIDATES
};

static const PhiSolverType types[NCANDIDATES] = {PHISOLVERPOINTWISE, PHISOLVERCHEBYSHEV, PHISOLVERDAVIDSON, PHISOLVERDIRECT, PHISOLVERKRYLOV};

_Static_assert(NCANDIDATES <= RACE_MAX_ENTRANTS, "The race has no room for all candidates");

typedef struct {
  PhiMethod method[NCANDIDATES];
  PetscBool usable[NCANDIDATES];
  Race      race;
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

static PetscErrorCode QuoteSetUps(PhiSolver phi, const Auto *a, const PhiProblem *problem, Race *race)
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    const PhiMethod *method = &a->method[m];
    PetscReal        work;

    if (!a->usable[m] || !method->ops.setupwork) continue;
    PetscCall(method->ops.setupwork(phi, method->data, problem, &work));
    RaceQuoteSetUp(race, m, work);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether another method, or a larger budget, is worth trying after a failure */
static PetscBool MayGoOn(PhiSolver phi)
{
  return (PetscBool)(!phi->overflows && !PhiIsOverLimit(phi));
}

static PetscErrorCode RunRace(PhiSolver phi, Auto *a, const PhiProblem *problem)
{
  Race           *race  = &a->race;
  const PetscReal limit = phi->budget;
  PetscReal       least[NCANDIDATES], budget;
  PetscInt        m;

  PetscFunctionBegin;
  PetscCall(BoundWork(phi, a, problem, least));
  RaceStart(race, NCANDIDATES, least);
  PetscCall(QuoteSetUps(phi, a, problem, race));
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
    if (!phi->overflows) RaceReport(race, phi->op.passes - before, outcome);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve_Auto(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Auto *a = (Auto *)data;

  PetscFunctionBegin;
  PetscCall(phi->request.seriesOnly ? PhiMethodSolve(phi, &a->method[CHEBYSHEV], problem) : RunRace(phi, a, problem));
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
  a->race = (Race){0};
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
