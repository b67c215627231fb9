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
/* In systems. New factors are calibrated at once. Cycles change little, and wait for longer, or until gamma has grown by the last factor. */
#define CALIBRATION_INTERVAL 8
#define INTERVAL_OF_CYCLES   64
#define CALIBRATED_RANGE     10
/* Cycles are given up at this multiple of the usual iterations, and tried again once the factors have done this multiple of the work that was lost */
#define PATIENCE 16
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
  PetscCall(CyclesReset(&r->cycles));
  for (size_t i = SLOT_RESIDUAL; i < PETSC_STATIC_ARRAY_LENGTH(r->slot); i++) PetscCall(VecDestroy(&r->slot[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(r->work); i++) PetscCall(VecDestroy(&r->work[i]));
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&r->magnitude[i]));
  *r = (Resolvent){.solves = r->solves, .applications = r->applications, .builds = r->builds};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal ResolventIterationCost(const Resolvent *r)
{
  return r->applyCost + (r->P == &Preconditioner_Cycles ? r->productCost : r->A.cost + r->M.cost) + ITERATION_PASSES * r->P->space->pass + ITERATION_CALLS * r->A.callCost;
}

/* Whether a new P costs less than the iterations that an old one would need at the least */
static PetscBool IsCheapToRenew(const Resolvent *r)
{
  if (r->P == &Preconditioner_Cycles) return PETSC_TRUE;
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

/* The directions are no longer orthogonal */
PetscErrorCode ResolventNoteNewWeights(Resolvent *r)
{
  PetscFunctionBegin;
  r->space = (SearchSpace){.quality = r->space.quality};
  if (r->gammaOfP > 0 && r->P->space->reweigh) PetscCall(r->P->space->reweigh(r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the first term or of the caller's PC, if M and the other terms have it too, as for the constant in a pressure */
static PetscErrorCode FindNullSpace(Resolvent *r)
{
  Vec         *work = r->work;
  PetscReal    whole, part;
  PetscBool    hasMatrix = PETSC_FALSE;
  MatNullSpace space     = NULL;
  Mat          K;

  PetscFunctionBegin;
  PetscCall(MatNullSpaceDestroy(&r->nullSpace));
  if (r->system.singularMass) PetscCall(MatGetNullSpace(r->system.terms[0], &space));
  if (!space && r->system.singularMass && r->system.type == RESOLVENT_PC) PetscCall(PCGetOperatorsSet(r->system.pc, &hasMatrix, NULL));
  if (hasMatrix) PetscCall(PCGetOperators(r->system.pc, &K, NULL));
  if (hasMatrix) PetscCall(MatGetNullSpace(K, &space));
  if (!space) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < 3; i++) PetscCall(ResolventGetVector(r, &work[i]));
  PetscCall(VecSetProbe(work[0], 1));
  PetscCall(VecCopy(work[0], work[1]));
  PetscCall(MatNullSpaceRemove(space, work[1]));
  PetscCall(VecAYPX(work[1], -1, work[0]));
  for (PetscInt i = 0; i < r->system.nterms && space; i++) {
    K = i ? r->system.terms[i] : r->system.M;
    PetscCall(MatMult(K, work[0], work[2]));
    PetscCall(VecNorm(work[2], NORM_2, &whole));
    PetscCall(MatMult(K, work[1], work[2]));
    PetscCall(VecNorm(work[2], NORM_2, &part));
    /* A term may be differenced */
    if (!(part <= (i ? PetscMax(PETSC_SQRT_MACHINE_EPSILON, r->system.rounding) : GCR_ROUNDING) * whole)) space = NULL;
  }
  r->nullSpace = space;
  PetscCall(PetscObjectReference((PetscObject)r->nullSpace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Adopt(Resolvent *r, const Preconditioner *P)
{
  if (r->P == P) return;
  if (r->P == &Preconditioner_Cycles) {
    r->cycles.served    = 0;
    r->cycles.stumbles  = 0;
    r->cycles.iteration = ResolventIterationCost(r);
    r->cycles.debt      = PETSC_MAX_REAL;
  }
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

/* Unless the caller has chosen: complete factors where they are cheap, or cheaper than the last system has been; else cycles, or incomplete factors while those do badly */
static PetscErrorCode ChooseType(Resolvent *r, PetscReal lastWork)
{
  const Preconditioner *const named[]  = {[RESOLVENT_PC] = &Preconditioner_PC, [RESOLVENT_ILU] = &Preconditioner_ILU, [RESOLVENT_LU] = &Preconditioner_LU, [RESOLVENT_CYCLES] = &Preconditioner_PC};
  const Preconditioner       *before   = r->P;
  Cycles                     *cycles   = &r->cycles;
  PetscBool                   possible = PETSC_FALSE;

  PetscFunctionBegin;
  /* What was lost is the work of the whole system in which cycles were given up */
  cycles->debt = cycles->debt == PETSC_MAX_REAL ? PATIENCE * PetscMax(lastWork, USUAL_ITERATIONS * cycles->iteration) : cycles->debt - lastWork;
  if (r->system.type == RESOLVENT_AUTO || r->system.type == RESOLVENT_CYCLES) PetscCall(CyclesArePossible(r, &possible));
  if (r->system.type != RESOLVENT_AUTO) Adopt(r, possible ? &Preconditioner_Cycles : named[r->system.type]);
  else if (!r->P || r->P == &Preconditioner_PC) {
    const PetscReal cheap = CHEAP_FACTORIZATION + ITERATION_CALLS * USUAL_ITERATIONS * r->A.callCost;
    PetscReal       width = 0;

    /* Finding out that they are not costs as much as several steps, and a wide band is a good sign of it */
    if (possible) PetscCall(ResolventSampleBandwidth(r, &width));
    if (PetscSqr(width) <= cheap) PetscCall(TryComplete(r, cheap));
    if (r->P != &Preconditioner_LU) Adopt(r, possible ? &Preconditioner_Cycles : &Preconditioner_ILU);
  } else if (r->P == &Preconditioner_Cycles && !possible) Adopt(r, &Preconditioner_ILU);
  else if (lastWork > 2 * USUAL_ITERATIONS * ResolventIterationCost(r) && r->lu.cost.factor + USUAL_SOLVES * r->lu.cost.solve < lastWork) PetscCall(TryComplete(r, lastWork));
  if (!possible || r->P != before || r->P == &Preconditioner_Cycles || cycles->iteration == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (cycles->debt > 0 || lastWork <= 2 * USUAL_ITERATIONS * cycles->iteration) PetscFunctionReturn(PETSC_SUCCESS);
  cycles->rival       = lastWork;
  cycles->hadComplete = (PetscBool)(r->P == &Preconditioner_LU);
  Adopt(r, &Preconditioner_Cycles);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Cycles that have done well fail mostly where a mode grows within gamma, and there factors are not worth building */
static PetscBool MayStumble(const Resolvent *r)
{
  if (r->P != &Preconditioner_Cycles || !r->system.mayGiveUp || r->cycles.stumbles >= PATIENCE) return PETSC_FALSE;
  /* Single precision itself has failed */
  if (r->rounding >= 1) return PETSC_FALSE;
  if (r->system.budget > 0 && r->system.budget < PATIENCE * USUAL_SOLVES * USUAL_ITERATIONS * ResolventIterationCost(r)) return PETSC_TRUE;
  return (PetscBool)(r->cycles.served > 0);
}

/* Makes P ready, and knows its quality */
static PetscErrorCode SetUp(Resolvent *r, PetscBool renew, PetscBool *ok)
{
  const PetscInt  builds = r->builds;
  const PetscBool cycles = (PetscBool)(r->P == &Preconditioner_Cycles);

  PetscFunctionBegin;
  if (r->P == &Preconditioner_PC) PetscCall(ResolventUpdateProducts(r));
  if (r->gammaOfP == 0 || (cycles && r->system.gamma > CALIBRATED_RANGE * r->gammaOfCalibration)) r->untilCalibration = 0;
  PetscCall(r->P->setup(r, renew));
  if (r->builds > builds) {
    r->fresh      = PETSC_TRUE;
    r->versionOfP = r->system.version;
    if (!cycles) r->untilCalibration = 0;
  }
  if (renew || r->builds > builds) r->excess = 0;
  *ok         = (PetscBool)(r->gammaOfP > 0);
  r->space    = (SearchSpace){.quality = r->quality};
  r->mostWork = cycles && r->system.type == RESOLVENT_AUTO ? ResolventWork(r) + PetscMax((MayStumble(r) ? USUAL_SOLVES : PATIENCE) * USUAL_ITERATIONS * ResolventIterationCost(r), r->cycles.rival) : 0;
  if (!*ok || ResolventIsExact(r)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!cycles) PetscCall(ResolventUpdateProducts(r));
  if (r->untilCalibration-- > 0) PetscFunctionReturn(PETSC_SUCCESS);
  r->gammaOfCalibration = r->system.gamma;
  PetscCall(GCRCalibrate(r, ok));
  r->untilCalibration = !*ok ? 0 : cycles ? INTERVAL_OF_CYCLES : CALIBRATION_INTERVAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure: a new P, incomplete factors, and stronger ones, in turn until one is ready; and complete factors at last, or once they cost no more than was lost. `ok` is false if none is left. */
static PetscErrorCode Improve(Resolvent *r, PetscBool *ok)
{
  PetscFunctionBegin;
  if (MayStumble(r)) {
    r->cycles.served = -1;
    r->cycles.stumbles++;
    r->gammaOfP = 0;
    *ok         = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (*ok = PETSC_FALSE; !*ok && !(r->system.budget > 0 && ResolventWork(r) > r->system.budget);) {
    const Preconditioner *before = r->P;

    if (r->fresh) PetscCall(TryComplete(r, PetscMax(ResolventWork(r), CHEAP_FACTORIZATION)));
    if (r->P == &Preconditioner_Cycles) {
      if (r->system.type != RESOLVENT_AUTO) break;
      Adopt(r, r->cycles.hadComplete ? &Preconditioner_LU : &Preconditioner_ILU);
    } else if (r->P == before && r->fresh && !(r->P->strengthen && r->P->strengthen(r))) {
      PetscCall(TryComplete(r, r->system.budget > 0 ? r->system.budget : PETSC_MAX_REAL));
      if (r->P == before) break;
    }
    r->gammaOfP = 0;
    r->fresh    = PETSC_TRUE;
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
  if (r->P == &Preconditioner_Cycles) r->cycles.served++;
  r->cycles.stumbles = PetscMax(r->cycles.stumbles - (PetscReal)1 / PATIENCE, 0);
  /* A stronger P is worth a try once a single system has cost several times as much as building it */
  if (r->fresh && r->P->strengthen && lastWork > USUAL_SOLVES * r->buildCost + USUAL_ITERATIONS * ResolventIterationCost(r)) (void)r->P->strengthen(r);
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
    *ok = (PetscBool)(r->gammaOfP > 0);
    if (*ok) PetscCall(ResolventIsExact(r) ? ResolventSolveDirectly(r, b, x, atol, rtol, ok) : GCRSolve(r, b, x, atol, rtol, residual, ok));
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
