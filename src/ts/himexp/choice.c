/*
  Which corrector a piece takes: the one that is expected to cost the least. The series' degree is known beforehand, and the others' work from
  their last piece. One that fails leaves the piece to the next. Only the phi-functions follow a mode that grows within a step.
*/
#include "ts/himexp/adams.h"

/* The iterations of a piece, before any has been counted: with solves, and for the preconditioned phi-functions */
#define ITERATIONS_OF_SOLVES 8
#define ITERATIONS_OF_PHI    40
/* The work of an iteration with our multigrid before it is measured, in sweeps over the matrix; and its calls of PETSc */
#define ITERATION_SWEEPS 1.5
#define ITERATION_CALLS  6
/* A preconditioner serves about so many pieces */
#define PIECES_OF_BUILD 8
/* A corrector is given up at this multiple of what the next is expected to cost, and a failure counts as so many pieces */
#define PATIENCE 8
#define PENALTY  16
/* Each piece lowers the measurements of the others by this share of its own work. So they get another chance, and that wastes about as much of the run. */
#define FORGETTING (1.0 / 32)
/* In pieces. While another corrector is in use, the series is predicted from the step alone in between. */
#define PREDICTION_INTERVAL 16
/* The cost of a corrector that is taken only if the others fail */
#define LAST_RESORT (PETSC_MAX_REAL / (2 * PATIENCE))
/* A short series gives about this many digits */
#define SERIES_RTOL 1e-2
/* Of the way to their pole. Up to the first the solves follow a growing mode as well as the phi-functions, and up to the second as well as an error estimate can ask. */
#define SLIGHT_GROWTH 0.05
#define STRONG_GROWTH 0.5

/* Before each attempt */
PetscErrorCode AdamsReadChoices(TS ts)
{
  const PhiSolverType presets[] = {[RESOLVENT_AUTO] = PHISOLVERAUTO, [RESOLVENT_PC] = PHISOLVERRATIONAL, [RESOLVENT_ILU] = PHISOLVERRATIONALILU, [RESOLVENT_LU] = PHISOLVERRATIONALLU};
  IMEXP              *imexp     = IMEXPOf(ts);
  Costs              *costs     = &AdamsOf(imexp)->costs;
  PhiSolverType       type;

  PetscFunctionBegin;
  PetscCall(PhiSolverGetType(imexp->phi, &type));
  costs->solver = RESOLVENT_AUTO;
  costs->forced = (PetscBool)(type != NULL);
  for (PetscInt i = RESOLVENT_AUTO; i <= RESOLVENT_LU && costs->forced; i++) {
    if (strcmp(type, presets[i]) != 0) continue;
    costs->solver = (ResolventType)i;
    costs->forced = PETSC_FALSE;
  }
  if (!imexp->restart || imexp->rejections) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPNoteChosenPC(ts));
  costs->untilPrediction = 0;
  costs->oscillates      = PETSC_FALSE;
  costs->gammaSearched   = 0;
  costs->isPointwise     = PETSC_BOOL3_UNKNOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether even a dense solve costs less than the calls of one iteration */
static PetscErrorCode IsTiny(const IMEXP *imexp, PetscBool *tiny)
{
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(VecGetSize(imexp->start, &size));
  *tiny = (PetscBool)(PetscSqr((PetscReal)size) < ITERATION_CALLS * imexp->vectors.callCost * imexp->vectors.length);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsMatrixFree(const IMEXP *imexp)
{
  return (PetscBool)(PetscMax(imexp->split.lhs.source, imexp->split.rhs.source) == SOURCE_MATRIX_FREE);
}

static PetscErrorCode ChooseSolver(TS ts, ResolventSystem *system)
{
  IMEXP              *imexp  = IMEXPOf(ts);
  const ResolventType wanted = AdamsOf(imexp)->costs.solver;
  const char         *obstacle;
  PetscBool           tiny, isAlgebraic, isCycles;
  KSP                 ksp;

  PetscFunctionBegin;
  PetscCall(FactorizationFindObstacle(system->M, PETSC_FALSE, system->nterms, system->terms, &obstacle));
  PetscCheck(!obstacle || wanted < RESOLVENT_ILU, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP, "PhiSolver type %s cannot be used: %s",
             wanted == RESOLVENT_LU ? PHISOLVERRATIONALLU : PHISOLVERRATIONALILU, obstacle);
  PetscCall(IsTiny(imexp, &tiny));
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &system->pc));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)system->pc, &isAlgebraic, PCNONE, PCJACOBI, PCPBJACOBI, PCSOR, PCILU, PCICC, PCLU, PCCHOLESKY, PCBJACOBI, PCASM, PCREDUNDANT, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)system->pc, PCCELLMG, &isCycles));
  /* One that knows no more than the matrix cannot beat complete factors of a tiny system, whose pivots also show growth */
  const PetscBool chosen = (PetscBool)(imexp->solver.chosenPC && !(tiny && isAlgebraic));
  /* Our own factors and cycles would copy each vector to the host */
  const PetscBool onDevice = (PetscBool)(!imexp->vectors.tuned && !tiny);

  system->type = wanted;
  if (wanted == RESOLVENT_AUTO && (obstacle || chosen || onDevice)) system->type = chosen && isCycles ? RESOLVENT_CYCLES : RESOLVENT_PC;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For solves with M - gamma J, which fail beyond the budget unless that is 0 */
PetscErrorCode AdamsPrepareSolves(TS ts, PetscReal gamma, PetscReal budget)
{
  IMEXP          *imexp   = IMEXPOf(ts);
  const Weights  *weights = &imexp->weights;
  const Mass     *mass    = &imexp->split.mass;
  ResolventSystem system  = {.M            = mass->M,
                             .singularMass = (PetscBool)(mass->algebraic || mass->variable),
                             .version      = imexp->split.versionJ,
                             .gamma        = gamma,
                             .weight       = weights->weight,
                             .determined   = weights->multiplier ? weights->ofError : NULL,
                             .lastingAtol  = weights->lastingShare * weights->unit,
                             .budget       = budget,
                             .mayGiveUp    = (PetscBool)(imexp->adaptive && AdamsOf(imexp)->count > 2),
                             .keepPC       = IMEXPKeepPC,
                             .ctx          = ts};
  const PetscInt  before  = imexp->resolvent.applications;
  Terms           J;
  PetscBool       ok;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitGetOperator(&imexp->split, TSIMEXP_OPERATOR_J, &J));
  for (; system.nterms < J.n; system.nterms++) system.terms[system.nterms] = J.X[system.nterms];
  if (IsMatrixFree(imexp)) system.rounding = DIFFERENCE_SIZE;
  PetscCall(ChooseSolver(ts, &system));
  PetscCall(PetscLogEventBegin(IMEXP_Solve, ts, 0, 0, 0));
  PetscCall(ResolventPrepare(&imexp->resolvent, &system, &ok));
  PetscCall(PetscLogEventEnd(IMEXP_Solve, ts, 0, 0, 0));
  ts->ksp_its += imexp->resolvent.applications - before;
  IMEXPRequire(imexp, ok, FAILURE_SOLVE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PredictSeries(TS ts, const Piece *piece, PetscReal *work)
{
  IMEXP     *imexp   = IMEXPOf(ts);
  Costs     *costs   = &AdamsOf(imexp)->costs;
  PhiRequest request = {.pole = piece->gamma / piece->h, .sufficientRtol = SERIES_RTOL};
  Terms      terms;
  Fused     *J;
  PC         pc;

  PetscFunctionBegin;
  *work = PETSC_MAX_REAL;
  if (!MassIsSimple(&imexp->split.mass)) PetscFunctionReturn(PETSC_SUCCESS);
  if (costs->untilPrediction-- <= 0) {
    PetscCall(IMEXPCompleteRequest(ts, TSIMEXP_OPERATOR_J, &terms, &request));
    PetscCall(PhiSolverPredictSeries(imexp->phi, &request, piece->h, ADAMS_DEGREE + 1, &costs->series));
    PetscCall(PhiSolverGetProducts(imexp->phi, &J, NULL));
    costs->iteration = ITERATION_SWEEPS * FusedSweepCost(J);
    if (imexp->solver.chosenPC) {
      PetscCall(KSPGetPC(request.ksp, &pc));
      PetscCall(PCGuessCost(pc, J, &costs->iteration));
      /* With its set-up and calibration, and in double precision */
      costs->iteration = 2 * (costs->iteration + FusedSweepCost(J));
    }
    costs->iteration += J->cost + ITERATION_CALLS * J->callCost;
    costs->seriesStep      = piece->h;
    costs->untilPrediction = PREDICTION_INTERVAL;
  }
  if (costs->series < PETSC_MAX_REAL) *work = costs->series * PetscSqrtReal(piece->h / costs->seriesStep);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a corrector is expected to cost after it has failed with the given work */
static PetscReal Penalized(const IMEXP *imexp, Corrector c, PetscReal work)
{
  const Costs *costs = &AdamsOf(imexp)->costs;

  if (c == BY_SOLVES && imexp->resolvent.P) work = PetscMax(work, ITERATIONS_OF_SOLVES * ResolventIterationCost(&imexp->resolvent));
  return PENALTY * PetscMax(PetscMax(costs->measured[c], costs->guess[c]), work);
}

/* PETSC_MAX_REAL for one that cannot take the piece */
static PetscErrorCode ExpectCosts(TS ts, const Piece *piece, PetscReal expected[])
{
  IMEXP           *imexp  = IMEXPOf(ts);
  Costs           *costs  = &AdamsOf(imexp)->costs;
  const Resolvent *solver = &imexp->resolvent;
  PetscReal       *guess  = costs->guess;
  PetscBool        tiny, isLinear = PETSC_TRUE;
  PetscInt         size;

  PetscFunctionBegin;
  PetscCall(IsTiny(imexp, &tiny));
  PetscCall(VecGetSize(imexp->start, &size));
  SplitForEachPart(&imexp->split, part)
  {
    if (PartFollowsPoint(part)) isLinear = PETSC_FALSE;
  }
  expected[BY_SERIES] = PETSC_MAX_REAL;
  if (!tiny) PetscCall(PredictSeries(ts, piece, &expected[BY_SERIES]));
  const PetscReal calls     = ITERATION_CALLS * imexp->vectors.callCost;
  const PetscReal iteration = solver->P ? ResolventIterationCost(solver) : PetscMax(costs->iteration, 1);

  /* A failure at a step that proved far too long says nothing of this one */
  if (piece->gamma < costs->gammaOfFailure / PATIENCE) costs->measured[BY_SOLVES] = costs->gammaOfFailure = 0;
  guess[BY_SERIES] = 1;
  guess[BY_SOLVES] = solver->P == &Preconditioner_LU ? solver->buildCost + ITERATIONS_OF_SOLVES * solver->applyCost / 2 : ITERATIONS_OF_SOLVES * iteration;
  /* Where calls count, the first preconditioner may well be an LU that needs few */
  if (!solver->P && expected[BY_SERIES] < PETSC_MAX_REAL) guess[BY_SOLVES] = ITERATIONS_OF_SOLVES * (iteration - calls) + calls;
  /* They gain on the solves where the preconditioner leaves a stiff N' out */
  guess[BY_PHI] = ITERATIONS_OF_PHI * iteration * (IMEXPKeptPCIsWhole(imexp) ? 2 : 1);
  for (Corrector c = BY_SOLVES; c < NCORRECTORS; c++) {
    const PetscReal cost = costs->measured[c] > 0 ? costs->measured[c] : guess[c];

    expected[c] = c != BY_SERIES ? cost : expected[c] < PETSC_MAX_REAL ? expected[c] * cost : PETSC_MAX_REAL;
  }
  /* On a linear problem they are exact, which pays where one dense block gives them */
  if ((costs->oscillates && costs->isPointwise == PETSC_BOOL3_TRUE) || (isLinear && size <= BLOCK_MAX_SIZE && MassIsSimple(&imexp->split.mass))) expected[BY_PHI] = 0;
  /* A differenced product is not linear at a kink. The solves notice that in their true residual, and Arnoldi's method does not. */
  if (IsMatrixFree(imexp) && !costs->oscillates) expected[BY_PHI] *= PATIENCE;
  /* The solves would take this many pieces to follow the mode */
  if (costs->oscillates) expected[BY_SOLVES] *= PetscMax(piece->gamma / costs->stableGamma, 1);
  if (piece->order > SOLVES_MAX_ORDER) expected[BY_SOLVES] = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With J in place. A fixed step takes the phi-functions, since only an error estimate could see a mode for which the solves are not stable. */
PetscErrorCode AdamsChooseCorrector(TS ts, Piece *piece)
{
  const IMEXP *imexp                 = IMEXPOf(ts);
  const Costs *costs                 = &AdamsOf(imexp)->costs;
  PetscReal    expected[NCORRECTORS] = {PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL}, next = PETSC_MAX_REAL;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (costs->solver != RESOLVENT_AUTO || imexp->split.mass.transient || !(costs->forced || AdamsIsSemilinear(imexp))) expected[BY_SOLVES] = 0;
  else if (piece->projects) {
    expected[BY_SOLVES] = 0;
    expected[BY_PHI]    = LAST_RESORT;
  } else if (costs->forced || !imexp->adaptive) expected[BY_PHI] = 0;
  else PetscCall(ExpectCosts(ts, piece, expected));
  piece->corrector = NCORRECTORS;
  for (Corrector c = BY_SOLVES; c < NCORRECTORS; c++) {
    if (piece->hasFailed[c] || expected[c] == PETSC_MAX_REAL) continue;
    const Corrector best = piece->corrector;

    if (best < NCORRECTORS) next = PetscMin(next, PetscMax(expected[best], expected[c]));
    if (best == NCORRECTORS || expected[c] < expected[best]) piece->corrector = c;
  }
  if (piece->corrector == NCORRECTORS) piece->corrector = BY_PHI;
  /* Before any solve, only the series' work is more than a guess */
  piece->budget       = next < PETSC_MAX_REAL && (imexp->resolvent.P || piece->corrector == BY_SERIES || next == expected[BY_SERIES]) ? PATIENCE * next : 0;
  piece->isLastResort = (PetscBool)(next == PETSC_MAX_REAL);
  /* One that has served fails mostly for a poor predictor. A step that is too long for all of them is soon told from one that is not. */
  const PetscReal shorter = expected[piece->corrector] / ts->adapt->scale_solve_failed;

  piece->mayShorten = (PetscBool)(imexp->adaptive && !imexp->failures && piece->order > 1 && costs->pieces[piece->corrector] && shorter > 0 && shorter < next && !piece->isLastResort);
  if (piece->mayShorten) piece->budget = PetscMin(piece->budget, PATIENCE * shorter);
  piece->work = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindIfPointwise(TS ts, const Piece *piece)
{
  IMEXP     *imexp   = IMEXPOf(ts);
  Costs     *costs   = &AdamsOf(imexp)->costs;
  PhiRequest request = {0};
  PetscBool  is;
  Terms      terms;

  PetscFunctionBegin;
  if (costs->isPointwise != PETSC_BOOL3_UNKNOWN) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPCompleteRequest(ts, TSIMEXP_OPERATOR_J, &terms, &request));
  PetscCall(PhiSolverIsPointwise(imexp->phi, &request, piece->h, &is));
  costs->isPointwise = is ? PETSC_BOOL3_TRUE : PETSC_BOOL3_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* They are not stable for some mode beyond the given gamma, which counts until the next restart where the phi-functions are cheap, and else fades */
PetscErrorCode AdamsAvoidSolves(TS ts, const Piece *piece, PetscReal stableGamma)
{
  const IMEXP *imexp = IMEXPOf(ts);
  Costs       *costs = &AdamsOf(imexp)->costs;

  PetscFunctionBegin;
  PetscCall(FindIfPointwise(ts, piece));
  costs->oscillates  = PETSC_TRUE;
  costs->stableGamma = stableGamma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a failure is that of cycles which need not have taken the piece */
static PetscBool IsStumble(const IMEXP *imexp, const Piece *piece)
{
  const Resolvent *solver = &imexp->resolvent;

  return (PetscBool)(piece->corrector == BY_SOLVES && solver->P == &Preconditioner_Cycles && solver->system.type == RESOLVENT_AUTO && solver->system.mayGiveUp);
}

/*
  After each new J. The pivots of complete factors show a growing mode, which the phi-functions of small blocks follow exactly.
  Others cost too much for that, or for the growth that one poor predictor feigns.
*/
PetscErrorCode AdamsPrepareCorrector(TS ts, Piece *piece)
{
  IMEXP           *imexp  = IMEXPOf(ts);
  Costs           *costs  = &AdamsOf(imexp)->costs;
  const Resolvent *solver = &imexp->resolvent;
  const PetscBool  grew   = costs->grew;

  PetscFunctionBegin;
  /* Without pivots to say otherwise, a mode may be growing */
  costs->grew = (PetscBool)(piece->corrector != BY_SOLVES);
  if (piece->corrector != BY_SOLVES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdamsPrepareSolves(ts, piece->gamma, piece->budget));
  if (!imexp->ok || solver->P != &Preconditioner_LU || !MassIsSimple(&imexp->split.mass)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal growth = (1 - solver->lu.leastPivot) * piece->gamma / solver->gammaOfP;

  costs->grew = (PetscBool)(growth > SLIGHT_GROWTH);
  if (growth <= SLIGHT_GROWTH || costs->solver != RESOLVENT_AUTO || piece->hasFailed[BY_PHI]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindIfPointwise(ts, piece));
  if (costs->isPointwise == PETSC_BOOL3_FALSE && !(grew && growth > STRONG_GROWTH && !piece->relinearized)) PetscFunctionReturn(PETSC_SUCCESS);
  piece->corrector = BY_PHI;
  piece->budget    = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the corrector has failed: whether it was given up to save work, which is no failure of the step */
PetscBool AdamsPrefersShorterStep(const IMEXP *imexp, const Piece *piece)
{
  return (PetscBool)(piece->mayShorten || IsStumble(imexp, piece));
}

/* After the piece, or after its corrector has failed; returns whether another can try it */
PetscBool AdamsRecordCost(TS ts, Piece *piece, PetscBool failed)
{
  IMEXP           *imexp  = IMEXPOf(ts);
  Costs           *costs  = &AdamsOf(imexp)->costs;
  const Resolvent *solver = &imexp->resolvent;
  const Corrector  c      = piece->corrector;
  PetscReal        work   = c == BY_SOLVES ? ResolventWork(solver) + solver->buildCost / PIECES_OF_BUILD : piece->work;

  /* Where complete factors fail, the system is to blame */
  if (failed && c == BY_SOLVES && solver->P == &Preconditioner_LU && solver->fresh) return PETSC_FALSE;
  const PetscReal series = costs->series * PetscSqrtReal(piece->h / costs->seriesStep);

  for (Corrector other = BY_SOLVES; other < NCORRECTORS; other++) {
    PetscReal *measured = &costs->measured[other];

    if (other != c && *measured > 0) *measured = PetscMax(*measured - FORGETTING * work / (other == BY_SERIES ? series : 1), PetscMin(*measured, costs->guess[other]));
  }
  if (c == BY_SERIES) work /= series;
  if (c == BY_SOLVES) costs->gammaOfFailure = failed ? piece->gamma : 0;
  if (!failed && c != BY_SOLVES) costs->stableGamma *= 1 + FORGETTING;
  if (failed && (piece->mayShorten || IsStumble(imexp, piece))) costs->measured[c] *= 2;
  else if (failed) costs->measured[c] = Penalized(imexp, c, work);
  else if (piece->order > 1) costs->measured[c] = costs->measured[c] > 0 ? (costs->measured[c] + work) / 2 : work;
  /* The series has J in place anyway */
  if (c == BY_SERIES) costs->untilPrediction = 0;
  costs->pieces[c] += !failed;
  costs->last         = c;
  piece->hasFailed[c] = failed;
  return (PetscBool)(failed && !piece->isLastResort && !piece->mayShorten);
}
