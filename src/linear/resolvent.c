/* Which P stands for S, and for how long */
#include "linear/resolvent.h"

/* The vector operations of an iteration with few directions, in passes and in calls */
#define ITERATION_PASSES 20
#define ITERATION_CALLS  6
/* About the iterations, and the solves, that one system takes */
#define USUAL_ITERATIONS 8
#define USUAL_SOLVES     4
/* P is not kept beyond this factor on gamma, which alone would spread the spectrum as much */
#define GAMMA_RANGE 3
/* In systems. A new P is calibrated at once. */
#define CALIBRATION_INTERVAL 8
/* In passes: complete factors that cost no more than this are cheaper than any iteration */
#define CHEAP_FACTORIZATION 1000

PetscErrorCode ResolventReset(Resolvent *r)
{
  PetscFunctionBegin;
  PetscCall(FusedReset(&r->A));
  PetscCall(FusedReset(&r->M));
  PetscCall(MatNullSpaceDestroy(&r->nullSpace));
  PetscCall(FactorizationReset(&r->lu));
  PetscCall(IncompleteReset(&r->ilu));
  for (PetscInt i = 0; i < GCR_SPACE; i++) {
    PetscCall(VecDestroy(&r->U[i]));
    PetscCall(VecDestroy(&r->Z[i]));
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(r->work); i++) PetscCall(VecDestroy(&r->work[i]));
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&r->magnitude[i]));
  *r = (Resolvent){.solves = r->solves, .applications = r->applications, .builds = r->builds};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates it if it does not exist yet */
PetscErrorCode ResolventGetVector(const Resolvent *r, Vec *v)
{
  PetscFunctionBegin;
  if (!*v) PetscCall(VecDuplicateAligned(r->system.weight, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal ResolventIterationCost(const Resolvent *r)
{
  return r->applyCost + r->A.cost + r->M.cost + ITERATION_PASSES + ITERATION_CALLS * r->A.callCost;
}

/* Whether a new factorisation costs less than the iterations that an old one would need at the least */
static PetscBool IsCheapToRenew(const Resolvent *r)
{
  return (PetscBool)(r->P == &Preconditioner_LU && r->buildCost < USUAL_SOLVES * ResolventIterationCost(r));
}

/* P is renewed once its age has cost as much as a new one, which is at most twice the cost of the best choice */
PetscBool ResolventIsWornOut(const Resolvent *r, PetscReal gamma)
{
  if (IsCheapToRenew(r)) return PETSC_FALSE;
  return (PetscBool)(!(GAMMA_RANGE * r->gammaOfP > gamma && r->gammaOfP < GAMMA_RANGE * gamma) || r->excess >= r->buildCost);
}

/* An old P is charged with the iterations that the last system needed beyond those of a new one */
static void ChargeAge(Resolvent *r)
{
  if (!(r->digits > 0)) return;
  if (r->fresh) {
    r->freshRate = (PetscReal)r->iterations / r->digits;
    r->freshWork = ResolventWork(r);
  } else r->excess += PetscMax(0, (PetscReal)r->iterations - r->freshRate * r->digits) * ResolventIterationCost(r);
}

static PetscErrorCode UpdateProducts(Resolvent *r)
{
  const ResolventSystem *system = &r->system;

  PetscFunctionBegin;
  if (r->versionOfProducts == system->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FusedSetUp(&r->A, system->nterms, system->terms, system->weight, PETSC_TRUE));
  if (system->M) PetscCall(FusedSetUp(&r->M, 1, &system->M, system->weight, PETSC_TRUE));
  r->versionOfProducts = system->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, for an M other than the identity */
PetscErrorCode ResolventMultiplyMass(Resolvent *r, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (r->versionOfProducts == r->system.version) PetscCall(FusedRun(&r->M, &(FusedPass){.x = x, .alpha = 1, .y = y}, NULL));
  else PetscCall(MatMult(r->system.M, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the first term, if M has it too, as for the constant in a pressure */
static PetscErrorCode FindNullSpace(Resolvent *r)
{
  Vec         *work = r->work;
  PetscReal    whole, part;
  MatNullSpace space = NULL;

  PetscFunctionBegin;
  PetscCall(MatNullSpaceDestroy(&r->nullSpace));
  if (r->system.singularMass) PetscCall(MatGetNullSpace(r->system.terms[0], &space));
  if (!space) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < 3; i++) PetscCall(ResolventGetVector(r, &work[i]));
  PetscCall(VecSetProbe(work[0], 1));
  PetscCall(VecCopy(work[0], work[1]));
  PetscCall(MatNullSpaceRemove(space, work[1]));
  PetscCall(MatMult(r->system.M, work[0], work[2]));
  PetscCall(VecNorm(work[2], NORM_2, &whole));
  PetscCall(VecAXPY(work[0], -1, work[1]));
  PetscCall(MatMult(r->system.M, work[0], work[2]));
  PetscCall(VecNorm(work[2], NORM_2, &part));
  if (part <= GCR_ROUNDING * whole) r->nullSpace = space;
  PetscCall(PetscObjectReference((PetscObject)r->nullSpace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Adopt(Resolvent *r, const Preconditioner *P)
{
  if (r->P == P) return;
  r->P         = P;
  r->gammaOfP  = 0;
  r->freshWork = 0;
}

/* Moves to complete factors, if they cost no more than the given work */
static PetscErrorCode TryComplete(Resolvent *r, PetscReal work)
{
  PetscBool possible = PETSC_FALSE;

  PetscFunctionBegin;
  if (r->system.type != RESOLVENT_AUTO || r->P == &Preconditioner_LU) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ResolventAnalyze(r, PetscMin(work, LARGEST_UNASKED_FACTORIZATION / r->A.length), &possible));
  if (possible) Adopt(r, &Preconditioner_LU);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless the caller has chosen: complete factors where they are cheap, or cheaper than the last system has been, and else incomplete ones */
static PetscErrorCode ChooseType(Resolvent *r, PetscReal lastWork)
{
  const Preconditioner *const named[] = {[RESOLVENT_PC] = &Preconditioner_PC, [RESOLVENT_ILU] = &Preconditioner_ILU, [RESOLVENT_LU] = &Preconditioner_LU};

  PetscFunctionBegin;
  if (r->system.type != RESOLVENT_AUTO) Adopt(r, named[r->system.type]);
  else if (!r->P || r->P == &Preconditioner_PC) {
    Adopt(r, &Preconditioner_ILU);
    PetscCall(TryComplete(r, CHEAP_FACTORIZATION + ITERATION_CALLS * USUAL_ITERATIONS * r->A.callCost));
  } else if (lastWork > 2 * USUAL_ITERATIONS * ResolventIterationCost(r) && r->lu.cost.factor + USUAL_SOLVES * r->lu.cost.solve < lastWork) PetscCall(TryComplete(r, lastWork));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes P ready, and knows its quality */
static PetscErrorCode SetUp(Resolvent *r, PetscBool renew, PetscBool *ok)
{
  const PetscInt builds = r->builds;

  PetscFunctionBegin;
  if (r->P != &Preconditioner_LU) PetscCall(UpdateProducts(r));
  PetscCall(r->P->setup(r, renew));
  if (r->builds > builds) {
    r->fresh      = PETSC_TRUE;
    r->versionOfP = r->system.version;
    if (!r->provisional) r->untilCalibration = 0;
  }
  if (renew || r->builds > builds) r->excess = 0;
  *ok      = (PetscBool)(r->gammaOfP > 0);
  r->space = (SearchSpace){.quality = r->quality};
  if (!*ok || ResolventIsExact(r)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UpdateProducts(r));
  if (r->untilCalibration-- > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GCRCalibrate(r, ok));
  r->untilCalibration = *ok ? CALIBRATION_INTERVAL : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure: a new P, a stronger one, and complete factors, in turn until one is ready. `ok` is false if none is left. */
static PetscErrorCode Improve(Resolvent *r, PetscBool *ok)
{
  PetscFunctionBegin;
  for (*ok = PETSC_FALSE; !*ok && !(r->system.budget > 0 && ResolventWork(r) > r->system.budget);) {
    const Preconditioner *before = r->P;
    const PetscBool       old    = (PetscBool)(!r->fresh || r->provisional);

    if (!old && !(r->P->strengthen && r->P->strengthen(r))) {
      PetscCall(TryComplete(r, r->system.budget > 0 ? r->system.budget : PETSC_MAX_REAL));
      if (r->P == before) break;
    }
    r->gammaOfP         = 0;
    r->untilCalibration = 0;
    r->fresh            = PETSC_TRUE;
    r->provisional      = PETSC_FALSE;
    PetscCall(SetUp(r, PETSC_TRUE, ok));
  }
  if (!*ok) r->excess = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ResolventPrepare(Resolvent *r, const ResolventSystem *system, PetscBool *ok)
{
  const PetscReal lastWork = ResolventWork(r);
  const PetscBool changed  = (PetscBool)(system->version != r->system.version);

  PetscFunctionBegin;
  ChargeAge(r);
  /* A stronger P is worth a try once a single system has cost as much as a new pattern */
  if (r->fresh && r->P->strengthen && lastWork > r->patternCost + USUAL_ITERATIONS * ResolventIterationCost(r)) (void)r->P->strengthen(r);
  if (!r->P) PetscCall(FusedSetUp(&r->A, 0, NULL, system->weight, PETSC_TRUE));
  r->system = *system;
  r->begun += lastWork;
  r->digits     = 0;
  r->iterations = 0;
  r->fresh      = PETSC_FALSE;
  if (changed) PetscCall(FindNullSpace(r));
  PetscCall(ChooseType(r, lastWork));
  const PetscBool followsSystem = (PetscBool)(IsCheapToRenew(r) && (r->gammaOfP != system->gamma || r->versionOfP != system->version));

  PetscCall(SetUp(r, (PetscBool)(followsSystem || ResolventIsWornOut(r, system->gamma)), ok));
  if (!*ok) PetscCall(Improve(r, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error of x is to be at most max(atol, rtol |x|). If `residual` is not NULL, it is checked and gets b - S x; but it is left alone while ResolventIsExact(). */
PetscErrorCode ResolventSolve(Resolvent *r, Vec b, Vec x, PetscReal atol, PetscReal rtol, Vec residual, PetscBool *ok)
{
  PetscFunctionBegin;
  r->solves++;
  do {
    PetscCall(ResolventIsExact(r) ? ResolventSolveDirectly(r, b, x, atol, rtol, ok) : GCRSolve(r, b, x, atol, rtol, residual, ok));
    if (*ok) break;
    PetscCall(Improve(r, ok));
  } while (*ok);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ResolventView(const Resolvent *r, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (r->P) PetscCall(PetscViewerASCIIPrintf(viewer, "solves with M - gamma J: by %s, built %" PetscInt_FMT " times and applied %" PetscInt_FMT " times\n", r->P->name, r->builds, r->applications));
  PetscFunctionReturn(PETSC_SUCCESS);
}
