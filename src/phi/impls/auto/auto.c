/* Chooses a method for each solve: an exact one if there is any, and else by a race in counted work (sys/race.h) */
#include "phi/phiimpl.h"
#include "sys/race.h"

/* The first that can run leads the first solve. Chebyshev's work is known best beforehand, which gives its rivals fair budgets. */
enum {
  POINTWISE,    /* for a block-diagonal operator */
  CHEBYSHEV,    /* for an assembled one that is not very stiff */
  RATIONAL_ILU, /* for himexp, if the user has chosen no preconditioner */
  RATIONAL,     /* for himexp, with a preconditioner */
  RATIONAL_LU,  /* for himexp, with little fill */
  DAVIDSON,     /* with a preconditioner */
  DIRECT,       /* with little fill */
  KRYLOV,       /* for any */
  NCANDIDATES
};

static const PhiSolverType types[NCANDIDATES] = {PHISOLVERPOINTWISE,  PHISOLVERCHEBYSHEV, PHISOLVERRATIONALILU, PHISOLVERRATIONAL,
                                                 PHISOLVERRATIONALLU, PHISOLVERDAVIDSON,  PHISOLVERDIRECT,      PHISOLVERKRYLOV};

/* Where the exact method costs little more, it takes over as soon as gamma times a rate of growth is visible */
#define GROWTH_BESIDE_POINTWISE 0.05
/* Of PETSc, in one iteration of a rational type */
#define CALLS_OF_ITERATION 6
/* Its work over that for a real spectrum, beyond which krylov may do better */
#define STRAIN_OF_CHEBYSHEV 8

_Static_assert(NCANDIDATES <= RACE_MAX_ENTRANTS, "The race has no room for all candidates");

typedef struct {
  PhiMethod method[NCANDIDATES];
  PetscBool usable[NCANDIDATES];
  Race      race[2];          /* without the rational types, and with them */
  PetscBool tiny;             /* even a dense solve costs less than the calls of one iteration, and rational_lu can run */
  PetscBool metGrowth;        /* in the last solve */
  PetscBool chebyshevStrains; /* it last failed, or needed far more than a real spectrum would */
} Auto;

static PetscBool IsRational(PetscInt m)
{
  return (PetscBool)(m >= RATIONAL_ILU && m <= RATIONAL_LU);
}

/* The pivots of an incomplete LU can suggest growth that the complete one disproves. Types that are not rational need no warning. */
static PetscBool JudgesGrowthBetter(PetscInt m, PetscInt leader)
{
  return (PetscBool)(IsRational(leader) && m > leader);
}

/* A method stays out if one that is already in does the same with less */
static PetscBool IsNeedless(PhiSolver phi, const Auto *a, PetscInt m)
{
  const PetscBool *usable = a->usable, preconditioned = (PetscBool)(usable[RATIONAL_ILU] || usable[RATIONAL]);

  if (IsRational(m) && !phi->request.mayApproximate) return PETSC_TRUE;
  if (usable[POINTWISE] || a->tiny) return (PetscBool)(m != RATIONAL_LU && m != POINTWISE);
  switch (m) {
  case RATIONAL_ILU:
    return phi->request.chosenPC;
  case RATIONAL:
    return usable[RATIONAL_ILU];
  case DAVIDSON:
    return (PetscBool)(usable[RATIONAL_ILU] || (usable[RATIONAL] && phi->request.keptPCIsWhole));
  case DIRECT:
    return usable[RATIONAL_LU];
  case KRYLOV:
    /* It gains over chebyshev far from the real axis, or on outlying eigenvalues, as a preconditioner does too */
    if (preconditioned && phi->mass.kind == PHI_MASS_GENERAL) return PETSC_TRUE;
    if (!phi->request.ksp || phi->request.pole == 0) return PETSC_FALSE;
    return (PetscBool)(usable[CHEBYSHEV] && !a->chebyshevStrains);
  default:
    return PETSC_FALSE;
  }
}

static PetscErrorCode Check_Auto(PhiSolver phi, void *data, const char **obstacle)
{
  Auto *a = (Auto *)data;

  PetscFunctionBegin;
  PetscCall(PhiCheckKSP(phi));
  PetscCall(PetscArrayzero(a->usable, NCANDIDATES));
  a->tiny = (PetscBool)(phi->request.mayApproximate && PetscSqr((PetscReal)phi->size) < CALLS_OF_ITERATION * phi->op.callCost * phi->op.length);
  if (a->tiny) PetscCall(PhiMethodCheck(phi, &a->method[RATIONAL_LU], obstacle));
  if (a->tiny && *obstacle) a->tiny = PETSC_FALSE;
  /* Only a singular M stops krylov */
  *obstacle = "a singular mass matrix needs assembled matrices or a preconditioner; call PhiSolverSetKSP()";
  for (PetscInt m = 0; m < NCANDIDATES; m++) {
    const char *own;

    if (IsNeedless(phi, a, m)) continue;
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
  return (PetscBool)(!phi->overflows && !phi->needsExponential && !PhiIsOverLimit(phi));
}

static PetscErrorCode RunRace(PhiSolver phi, Auto *a, const PhiProblem *problem)
{
  Race           *race  = &a->race[phi->request.mayApproximate ? 1 : 0];
  const PetscReal limit = phi->budget;
  PetscReal       least[NCANDIDATES], budget;
  PetscInt        m;
  PetscBool       leaderHasRun = PETSC_FALSE;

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
    if (m == CHEBYSHEV) a->chebyshevStrains = (PetscBool)(outcome == RACE_FAILED || phi->op.passes - before > STRAIN_OF_CHEBYSHEV * least[m]);
    PetscCall(PetscInfo(phi, "%s ended with %s after %g passes; at least %g, budget %g\n", a->method[m].name, PhiSolverConvergedReasons[phi->reason], (double)(phi->op.passes - before),
                        (double)least[m], (double)budget));
    /* Growth says nothing about the method's cost */
    if (!phi->overflows && !phi->needsExponential) RaceReport(race, phi->op.passes - before, outcome);
    if (m == race->leader) leaderHasRun = PETSC_TRUE;
    if (!phi->needsExponential || leaderHasRun || JudgesGrowthBetter(m, race->leader)) continue;
    RaceReport(race, phi->op.passes - before, RACE_FAILED);
    for (PetscInt other = RATIONAL_ILU; other <= m; other++) RaceWithdraw(race, other);
    phi->needsExponential = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Growth that has only just appeared mostly comes from a poor predictor, and is not worth an exponential. The caller may try a shorter time. */
static PetscErrorCode Solve_Auto(PhiSolver phi, void *data, const PhiProblem *problem)
{
  Auto           *a        = (Auto *)data;
  const PetscBool expected = (PetscBool)(a->metGrowth || a->usable[POINTWISE]);
  const char     *obstacle;

  PetscFunctionBegin;
  if (a->usable[POINTWISE]) phi->growthLimit = GROWTH_BESIDE_POINTWISE;
  PetscCall(RunRace(phi, a, problem));
  a->metGrowth                = phi->needsExponential;
  const PetscBool othersMayDo = (PetscBool)(phi->request.mayApproximate && PhiFailed(phi) && MayGoOn(phi));

  if (phi->needsExponential ? !expected : !othersMayDo) PetscFunctionReturn(PETSC_SUCCESS);
  phi->request.mayApproximate = phi->needsExponential = PETSC_FALSE;
  PetscCall(Check_Auto(phi, a, &obstacle));
  PetscCall(RunRace(phi, a, problem));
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
  a->chebyshevStrains = a->metGrowth = PETSC_FALSE;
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
