/* Chooses a method for each solve: an exact one if there is any, and else by a race in counted work (sys/race.h) */
#include "phi/phiimpl.h"
#include "sys/race.h"

/* The first that can run leads the first solve. Chebyshev's work is known best beforehand, which gives its rivals fair budgets. */
static const struct {
  PhiSolverType type;
  PetscReal     setUp; /* once, and not counted by the method: in passes for each entry of a row */
} candidates[] = {
    {PHISOLVERPOINTWISE, 0},  /* for a block-diagonal operator */
    {PHISOLVERCHEBYSHEV, 0},  /* for an assembled one that is not very stiff */
    {PHISOLVERDAVIDSON, 500}, /* with a preconditioner; measured for creating M - gamma L and its ILU factors */
    {PHISOLVERDIRECT, 0},     /* for an assembled one with little fill */
    {PHISOLVERKRYLOV, 0},     /* for any */
};

#define NCANDIDATES ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(candidates))
_Static_assert(NCANDIDATES <= RACE_MAX_ENTRANTS, "The race has no room for all candidates");

typedef struct {
  PhiMethod method[NCANDIDATES];
  PetscBool usable[NCANDIDATES];
  Race      race;
  PetscBool charged;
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

    PetscCall(PhiMethodCheck(phi, &a->method[m], &own));
    if (own) continue;
    *obstacle    = NULL;
    a->usable[m] = PETSC_TRUE;
    if (a->method[m].ops.exact) break;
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

  for (PetscInt m = 0; m < NCANDIDATES && !a->charged; m++) RaceCharge(&a->race, m, candidates[m].setUp * entries);
  a->charged = PETSC_TRUE;
}

/* Whether another method, or a larger budget, is worth trying after a failure */
static PetscBool MayGoOn(PhiSolver phi)
{
  return (PetscBool)(!phi->overflows && !PhiIsOverLimit(phi));
}

static PetscErrorCode Solve_Auto(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Auto           *a     = (Auto *)data;
  const PetscReal limit = phi->budget;
  PetscReal       least[NCANDIDATES], budget;
  PetscInt        m;

  PetscFunctionBegin;
  PetscCall(BoundWork(phi, a, problem, least));
  ChargeSetUp(phi, a);
  RaceStart(&a->race, NCANDIDATES, least);
  if (limit < PETSC_MAX_REAL) RaceLimit(&a->race, limit - phi->op.passes);
  phi->reason = PHI_DIVERGED_ITS;
  while (MayGoOn(phi) && RaceNext(&a->race, &m, &budget)) {
    const PetscReal before  = phi->op.passes;
    RaceOutcome     outcome = RACE_FINISHED;

    phi->budget = budget < limit - before ? before + budget : limit;
    PetscCall(PhiMethodSolve(phi, &a->method[m], problem));
    if (PhiFailed(phi)) outcome = phi->reason == PHI_DIVERGED_ITS && phi->budget < PETSC_MAX_REAL ? RACE_OUT_OF_BUDGET : RACE_FAILED;
    phi->budget = limit;
    PetscCall(PetscInfo(phi, "%s ended with %s after %g passes; at least %g, budget %g\n", a->method[m].name, PhiSolverConvergedReasons[phi->reason], (double)(phi->op.passes - before),
                        (double)least[m], (double)budget));
    /* An overflow says nothing about the method */
    if (!phi->overflows) RaceReport(&a->race, phi->op.passes - before, outcome);
  }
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
  PetscCall(PetscMemzero(&a->race, sizeof(a->race)));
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
  for (PetscInt m = 0; m < NCANDIDATES; m++) PetscCall(PhiMethodCreate(phi, candidates[m].type, &a->method[m]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
