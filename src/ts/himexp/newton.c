/*
  Newton's method on R(t, u, v) = 0, for the new solution u and its slope v. It starts from the formula's correction of the predictor.
  Where the iteration fails, an adaptive step takes a new J or a shorter step. A start and a fixed step have no such way out, and persist:
  they damp a change that does not contract, and renew J at the iterate.
*/
#include "ts/himexp/adams.h"

/* The error that the iteration may leave: as a share of the correction, at an adaptive and at a fixed step; and in tolerances, of the formula and of a start */
#define ADAPTIVE_SHARE 0.01
#define FIXED_SHARE    1e-5
#define LARGEST_ERROR  0.1
#define START_ERROR    1e-3
/* An iteration that contracts by less is given up */
#define SLOWEST_CONTRACTION 0.5
/* Before a piece is given up; and one that persists */
#define MOST_ITERATIONS    5
#define MOST_OF_PERSISTENT 40
/* Initial values may lie far up an exponential, down which each iteration gains a factor e */
#define MOST_OF_PROJECTION ((PetscInt)PetscLogReal(PETSC_MAX_REAL))
/* Noise in f stalls the iteration at any step size, and is borne up to this part of the tolerance */
#define TOLERABLE_NOISE 1e-2
/* Of a change that is small beside the correction, and of one that is all of it */
#define CHANGE_RTOL (1.0 / 16)
#define START_RTOL  1e-3
/* In tolerances: a probe stays where the equation is linear, as far as rounding lets it. J may miss the second part of it. */
#define PROBE_TOLERANCES  1e-3
#define WORST_CONTRACTION 0.25

#define FAILURE_NEWTON "Newton's method did not converge"

typedef struct {
  PetscBool persists;
  PetscReal rounding; /* of the solution, in tolerances */
  PetscReal undamped; /* what the residual would move the solution if J damped none of it, apart from what a loose solve has left */
  PetscReal earlier;  /* the same, one iteration ago */
  PetscReal before;   /* the last change; 0 if there is none with this J */
  PetscReal damping;  /* of that change */
  PetscInt  count;    /* of the changes that were compared with the one before */
} Newton;

/* gamma (G - F) at (u, v), and its norm in the tolerances of the rows, which is NaN outside the domain */
static PetscErrorCode Evaluate(TS ts, Piece *piece, Vec u, Vec v, PetscReal *undamped)
{
  IMEXP         *imexp   = IMEXPOf(ts);
  Split         *split   = &imexp->split;
  const Weights *weights = &imexp->weights;
  PetscScalar    results[SWEEP_DOTS];
  FusedPass      pass = {.nz = split->rhs.source ? 2 : 1, .y = imexp->work[WORK_RESIDUAL], .sumc = {-1, 1, 0}, .weight = AdamsRowWeights(imexp)};

  PetscFunctionBegin;
  if (split->mass.transient) PetscCall(AdamsDifferenceTransient(ts, piece, u, v));
  PetscCall(SplitEvaluateParts(split, piece->t + piece->h, u, v));
  const PetscScalar c[2] = {-piece->gamma, piece->gamma};
  const Vec         z[2] = {split->lhs.source ? split->lhs.value : v, split->rhs.value};

  pass.c   = c;
  pass.z   = z;
  pass.sum = piece->hasLinearResidual ? imexp->work[WORK_LINEAR_RESIDUAL] : NULL;
  PetscCall(FusedRun(&imexp->vectors, &pass, results));
  PetscCall(FusedReduce(&imexp->vectors, PetscObjectComm((PetscObject)ts), SWEEP_DOTS, results));
  *undamped = PetscSqrtReal(PetscRealPart(results[pass.sum ? SWEEP_SUM_NORM : SWEEP_NORM])) / weights->unit;
  /* Its squares may overflow where it does not */
  if (PetscIsInfReal(*undamped)) {
    PetscCall(VecNorm(pass.y, NORM_1, undamped));
    if (!PetscIsInfOrNanReal(*undamped)) *undamped = PETSC_MAX_REAL;
  }
  if (PetscIsInfOrNanReal(*undamped)) AdamsOf(imexp)->nearEdge = PETSC_TRUE;
  piece->hasLinearResidual = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RequireFinite(TS ts, Piece *piece, Vec u, Vec v)
{
  PetscReal undamped;

  PetscFunctionBegin;
  PetscCall(Evaluate(ts, piece, u, v, &undamped));
  IMEXPRequire(IMEXPOf(ts), (PetscBool)!PetscIsInfOrNanReal(undamped), FAILURE_NAN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error that may be left, in tolerances */
static PetscReal Allowance(const IMEXP *imexp, const Piece *piece, const Newton *newton)
{
  /* What is left is what a transient variable fails to conserve */
  if (!imexp->adaptive || imexp->split.mass.transient) return PetscMax(FIXED_SHARE * piece->size, newton->rounding);
  if (newton->persists) return PetscMax(PetscMin(ADAPTIVE_SHARE * piece->size, START_ERROR), newton->rounding);
  return PetscClipInterval(ADAPTIVE_SHARE * piece->size, ADAMS_NEGLIGIBLE, LARGEST_ERROR);
}

/*
  The rounding in a differenced J breaks the linear invariants of f, by a share of the last change, and that error does not decay with its species.
  So this is the largest change, in tolerances, that may be the last.
*/
static PetscReal LargestLastChange(const IMEXP *imexp)
{
  return SplitIsDifferenced(&imexp->split) && imexp->adaptive ? PetscMax(imexp->weights.lastingShare / DIFFERENCE_SIZE, DIFFERENCE_SIZE) : PETSC_MAX_REAL;
}

/* What is left after a change, over that change. The rate is that of other directions, and so is taken with a margin. */
static PetscReal Remainder(PetscReal rate)
{
  return rate < 1 ? PetscMax(2 * rate / (1 - rate), GOOD_CONTRACTION) : PETSC_MAX_REAL;
}

/* What the first change is compared with. One that only removes the noise of the correction shows no divergence. */
static PetscReal FirstChange(const Piece *piece)
{
  return PetscMax(PetscMax(piece->size, 2 * piece->noise / SLOWEST_CONTRACTION), PETSC_MACHINE_EPSILON * ADAMS_NEGLIGIBLE);
}

/* With its slope */
static PetscErrorCode CopyIterate(IMEXP *imexp, Vec copy[2])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) PetscCall(AdamsGetVector(imexp, &copy[i]));
  PetscCall(VecCopy(imexp->end, copy[0]));
  PetscCall(VecCopy(imexp->work[WORK_SLOPE], copy[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new J at the iterate, whose residual is in place. The formula's own correction depends on J, and is found again from the defect that the new J gives the predictor. */
static PetscErrorCode Relinearize(TS ts, Piece *piece, Newton *newton, PetscBool *moved)
{
  IMEXP          *imexp = IMEXPOf(ts);
  Split          *split = &imexp->split;
  Vec            *work  = imexp->work;
  Vec            *point = AdamsOf(imexp)->point;
  const PetscReal t     = piece->t + piece->h;

  PetscFunctionBegin;
  if (!piece->relinearized) AdamsRecordContraction(ts, piece);
  *moved              = (PetscBool)(!newton->persists && piece->nslopes && !piece->relinearized);
  piece->relinearized = PETSC_TRUE;
  newton->before      = 0;
  if (newton->persists) PetscCall(IMEXPUpdateWeights(ts, AdamsOf(imexp)->history[0].u, imexp->end));
  /* The iterate will move on, and the point of linearisation must not */
  PetscCall(CopyIterate(imexp, point));
  PetscCall(SplitReviewJacobians(split, t, point[0], PETSC_FALSE));
  PetscCall(AdamsLinearizeAt(ts, t, point[0], point[1], piece->gamma));
  PetscCall(AdamsPrepareCorrector(ts, piece));
  if (!*moved || !imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(work[WORK_SLOPE], -1, work[WORK_PREDICTED_SLOPE]));
  PetscCall(MassMultiply(&split->mass, work[WORK_SLOPE], work[WORK_CHANGE]));
  PetscCall(SplitMultiplyAdd(split, TSIMEXP_OPERATOR_J, -1, imexp->estimate, work[WORK_CHANGE]));
  PetscCall(VecAXPY(work[WORK_RESIDUAL], piece->gamma, work[WORK_CHANGE]));
  const PetscReal size = piece->size;

  PetscCall(AdamsCorrect(ts, piece));
  piece->missed  = PetscMax(piece->missed, PetscAbsReal(piece->size - size));
  newton->before = FirstChange(piece);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces an error in work[WORK_CHANGE] by what an iteration would leave of it, or by zero where the probe, which is that error times the factor, leaves the domain */
static PetscErrorCode Contract(TS ts, Piece *piece, PetscReal factor, PetscBool *finite)
{
  IMEXP *imexp = IMEXPOf(ts);
  Vec   *work = imexp->work, residual = work[WORK_RESIDUAL], misfit = SplitLendVector(&imexp->split, 0);

  PetscFunctionBegin;
  PetscCall(SplitProbe(&imexp->split, piece->t + piece->h, imexp->end, work[WORK_SLOPE], factor, work[WORK_CHANGE], misfit));
  PetscCall(VecScale(misfit, piece->gamma / factor));
  PetscCall(VecIsFinite(misfit, finite));
  work[WORK_RESIDUAL]        = misfit;
  const PetscErrorCode error = *finite ? AdamsFindChange(ts, piece, WORST_CONTRACTION / 3, CHANGE_RTOL, PETSC_FALSE) : VecZeroEntries(work[WORK_CHANGE]);

  work[WORK_RESIDUAL] = residual;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The iteration takes a large residual for a small error where J is stiff. That is false where the equation has softened, as past a kink or down an
  exponential, or where a poor predictor has stiffened J. Its changes there are too small to show among the others, but a probe has a part in every unknown.
  What is left of it may only have passed to unknowns of a finer tolerance, and then a second iteration removes it.
*/
static PetscErrorCode ContractsEverywhere(TS ts, Piece *piece, PetscBool *contracts)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Vec       left = imexp->work[WORK_CHANGE], before = SplitLendVector(&imexp->split, 1);
  PetscReal size, missed                            = 0;
  PetscBool finite;

  PetscFunctionBegin;
  PetscCall(IMEXPNorm(ts, imexp->end, &size));
  size = PetscMax(PROBE_TOLERANCES, FUNCTION_ROUNDING * size / GOOD_CONTRACTION);
  PetscCall(SplitGetProbe(&imexp->split, imexp->end, size, imexp->work[WORK_RESIDUAL], left));
  PetscCall(Contract(ts, piece, size, &finite));
  if (imexp->ok) PetscCall(IMEXPNormOfType(ts, NORM_INFINITY, 1, (PetscScalar[]){1}, &left, &missed));
  if (missed > WORST_CONTRACTION) {
    PetscCall(VecPointwiseMult(before, left, imexp->weights.weight));
    PetscCall(VecAbs(before));
    PetscCall(VecShift(before, WORST_CONTRACTION));
    PetscCall(Contract(ts, piece, size / missed, &finite));
    PetscCall(VecPointwiseDivide(left, left, before));
    if (imexp->ok && finite) PetscCall(IMEXPNormOfType(ts, NORM_INFINITY, 1, (PetscScalar[]){1}, &left, &missed));
  }
  *contracts = (PetscBool)(missed <= WORST_CONTRACTION);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Halves the last change */
static PetscErrorCode Damp(IMEXP *imexp, Newton *newton)
{
  const Vec *saved = AdamsOf(imexp)->saved;

  PetscFunctionBegin;
  newton->damping /= 2;
  PetscCall(VecAXPBY(imexp->end, 0.5, 0.5, saved[0]));
  PetscCall(VecAXPBY(imexp->work[WORK_SLOPE], 0.5, 0.5, saved[1]));
  PetscCall(VecWAXPY(imexp->estimate, -1, imexp->work[WORK_PREDICTOR], imexp->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindChange(TS ts, Piece *piece, const Newton *newton, PetscReal *change)
{
  IMEXP          *imexp    = IMEXPOf(ts);
  const PetscBool isWhole  = (PetscBool)(newton->before == 0);
  const PetscBool faithful = (PetscBool)(piece->size > LargestLastChange(imexp) || ResolventIsExact(&imexp->resolvent));
  PetscReal       share    = Allowance(imexp, piece, newton) / 3;

  PetscFunctionBegin;
  if (piece->size == 0) PetscCall(IMEXPPhiShare(ts, ADAMS_NEGLIGIBLE, &share));
  PetscCall(AdamsFindChange(ts, piece, share, isWhole ? START_RTOL : CHANGE_RTOL, faithful));
  if (imexp->ok) PetscCall(IMEXPNorm(ts, imexp->work[WORK_CHANGE], change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeChange(TS ts, Piece *piece, Newton *newton, PetscReal change)
{
  IMEXP *imexp = IMEXPOf(ts);

  PetscFunctionBegin;
  if (newton->persists) PetscCall(CopyIterate(imexp, AdamsOf(imexp)->saved));
  PetscCall(AdamsApplyChange(ts, piece));
  if (piece->size == 0) PetscCall(AdamsReweigh(ts));
  PetscCall(IMEXPNorm(ts, imexp->estimate, &piece->size));
  newton->before  = change;
  newton->damping = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the residual is so small that its change need not be found. That costs the phi-functions too much to be made for nothing. */
static PetscBool IsNegligible(const IMEXP *imexp, const Piece *piece, const Newton *newton)
{
  if (newton->before == 0 || newton->before > LargestLastChange(imexp)) return (PetscBool)(newton->undamped == 0);
  return (PetscBool)(piece->corrector != BY_SOLVES && MassIsSimple(&imexp->split.mass) && newton->undamped <= Allowance(imexp, piece, newton));
}

static void NoteContraction(Piece *piece, Newton *newton, PetscReal change)
{
  if (newton->count++ || piece->relinearized) return;
  piece->missed      = change;
  piece->contraction = change / PetscMax(newton->before, ADAMS_NEGLIGIBLE / GOOD_CONTRACTION);
}

/* After a change was found. One with a J from this very iterate has no rate; but down an exponential each such change is small, and leaves 1/e of the residual. */
static PetscBool HasConverged(const IMEXP *imexp, const Piece *piece, const Newton *newton, PetscReal change)
{
  const PetscReal allowance = Allowance(imexp, piece, newton);

  if (change <= newton->rounding) return PETSC_TRUE;
  if (change > LargestLastChange(imexp) || newton->damping < 1) return PETSC_FALSE;
  if (newton->before == 0) return (PetscBool)(piece->relinearized && change <= allowance && newton->undamped <= PetscMax(1, WORST_CONTRACTION * newton->earlier));
  return (PetscBool)(change <= allowance || change <= allowance / Remainder(change / newton->before));
}

/* Sets `converged`, or leaves it false with or without failing the attempt */
static PetscErrorCode Iterate(TS ts, Piece *piece, Newton *newton, PetscBool *converged)
{
  IMEXP         *imexp = IMEXPOf(ts);
  const PetscInt most  = piece->projects ? MOST_OF_PROJECTION : newton->persists || !piece->nslopes ? MOST_OF_PERSISTENT : MOST_ITERATIONS;

  PetscFunctionBegin;
  for (PetscInt its = 0; its < most && imexp->ok && !*converged; its++) {
    PetscBool contracts = PETSC_TRUE, moved = PETSC_FALSE;
    PetscReal change = PETSC_MAX_REAL;

    newton->earlier = newton->undamped;
    if (its || newton->before > 0) PetscCall(Evaluate(ts, piece, imexp->end, imexp->work[WORK_SLOPE], &newton->undamped));
    const PetscBool finite = (PetscBool)!PetscIsInfOrNanReal(newton->undamped);

    AdamsOf(imexp)->iterations += its > 1;
    IMEXPRequire(imexp, (PetscBool)(finite || newton->persists), FAILURE_NAN);
    if (finite && IsNegligible(imexp, piece, newton)) {
      NoteContraction(piece, newton, newton->undamped);
      *converged = piece->evaluatedEnd = PETSC_TRUE;
      break;
    }
    if (finite && newton->before > 0 && newton->undamped > 1) PetscCall(ContractsEverywhere(ts, piece, &contracts));
    if (finite) PetscCall(FindChange(ts, piece, newton, &change));
    if (!imexp->ok) break;
    const PetscReal rate    = newton->before > 0 ? change / newton->before : 0;
    const PetscBool isNoise = (PetscBool)(rate > SLOWEST_CONTRACTION && change <= TOLERABLE_NOISE && !SplitIsKept(&imexp->split) && its >= (newton->persists ? MOST_ITERATIONS : 1));

    PetscCall(PetscInfo(ts, "Iteration %" PetscInt_FMT " at order %" PetscInt_FMT ", by %s: correction %g, change %g, residual %g%s\n", its, piece->order,
                        piece->corrector == BY_SOLVES ? "solves" : "phi-functions", (double)piece->size, (double)change, (double)newton->undamped, contracts ? "" : ", J is off"));
    if (newton->before > 0) NoteContraction(piece, newton, change);
    *converged = (PetscBool)(contracts && (isNoise || HasConverged(imexp, piece, newton, change)));
    /* A J that was new at the predictor may be from the other side of a kink */
    if (!*converged && rate >= SLOWEST_CONTRACTION && !piece->relinearized && !SplitIsKept(&imexp->split)) contracts = PETSC_FALSE;
    if (!*converged && !(rate < (newton->persists || !contracts ? 1 : SLOWEST_CONTRACTION)) && !(change <= Allowance(imexp, piece, newton))) {
      if (!newton->persists || newton->damping < PETSC_MACHINE_EPSILON) break;
      PetscCall(Damp(imexp, newton));
      continue;
    }
    if (!contracts || (!*converged && newton->persists && (rate > GOOD_CONTRACTION || newton->damping < 1))) {
      PetscCall(Relinearize(ts, piece, newton, &moved));
      if (moved || !imexp->ok) continue;
      PetscCall(FindChange(ts, piece, newton, &change));
      *converged = HasConverged(imexp, piece, newton, change);
    }
    if (imexp->ok) PetscCall(TakeChange(ts, piece, newton, change));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the predictor, with the J and the corrector that are due */
static PetscErrorCode Solve(TS ts, Piece *piece, PetscBool *converged)
{
  IMEXP *imexp  = IMEXPOf(ts);
  Vec   *work   = imexp->work;
  Newton newton = {.persists = (PetscBool)((piece->order == 1 && !piece->nslopes) || !imexp->adaptive), .damping = 1};

  PetscFunctionBegin;
  piece->hasLinearResidual = piece->relinearized = PETSC_FALSE;
  piece->size = piece->contraction = piece->missed = 0;
  PetscCall(Evaluate(ts, piece, work[WORK_PREDICTOR], work[WORK_PREDICTED_SLOPE], &newton.undamped));
  IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(newton.undamped), FAILURE_NAN);
  PetscCall(AdamsLinearize(ts, piece));
  PetscCall(AdamsChooseCorrector(ts, piece));
  if (imexp->ok) PetscCall(AdamsPrepareCorrector(ts, piece));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (newton.persists || !piece->nslopes) {
    PetscCall(IMEXPNorm(ts, work[WORK_PREDICTOR], &newton.rounding));
    newton.rounding *= FUNCTION_ROUNDING;
    PetscCall(VecCopy(work[WORK_PREDICTOR], imexp->end));
    PetscCall(VecCopy(work[WORK_PREDICTED_SLOPE], work[WORK_SLOPE]));
    PetscCall(VecZeroEntries(imexp->estimate));
    PetscCall(CopyIterate(imexp, AdamsOf(imexp)->saved));
  }
  if (piece->nslopes) {
    PetscCall(AdamsCorrect(ts, piece));
    newton.before = FirstChange(piece);
  }
  PetscCall(Iterate(ts, piece, &newton, converged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the result in imexp->end, its slope in the work vectors, and the correction in imexp->estimate */
PetscErrorCode AdamsAdvance(TS ts, Piece *piece)
{
  IMEXP      *imexp     = IMEXPOf(ts);
  Adams      *adams     = AdamsOf(imexp);
  const char *earlier   = imexp->failure;
  PetscBool   converged = PETSC_FALSE, again;

  PetscFunctionBegin;
  PetscCall(AdamsPredict(ts, piece));
  imexp->weights.gamma = piece->gamma;
  PetscCall(IMEXPUpdateWeights(ts, adams->history[0].u, imexp->work[WORK_PREDICTOR]));
  piece->corrector = adams->costs.last;
  do {
    imexp->ok      = PETSC_TRUE;
    imexp->failure = earlier;
    converged      = PETSC_FALSE;
    PetscCall(Solve(ts, piece, &converged));
    const PetscBool correctorFailed = (PetscBool)(!imexp->ok && strcmp(imexp->failure, FAILURE_NAN) != 0);

    if (imexp->ok && !piece->relinearized) AdamsRecordContraction(ts, piece);
    again = imexp->ok || correctorFailed ? AdamsRecordCost(ts, piece, correctorFailed) : PETSC_FALSE;
    if (imexp->ok && !converged && SplitIsKept(&imexp->split) && !piece->needsJacobian) again = piece->needsJacobian = PETSC_TRUE;
    if (correctorFailed && !again && AdamsPrefersShorterStep(imexp, piece)) IMEXPShorten(ts, imexp->failure);
  } while (again);
  if (imexp->ok && !converged) {
    imexp->audits.suspicion = PETSC_TRUE;
    IMEXPShorten(ts, piece->projects ? "no initial values were found that satisfy the constraints" : FAILURE_NEWTON);
  }
  const PetscBool isLast = (PetscBool)(piece->t + piece->h >= ts->max_time);

  if (imexp->ok && !piece->evaluatedEnd && (adams->nearEdge || isLast)) {
    PetscCall(RequireFinite(ts, piece, imexp->end, imexp->work[WORK_SLOPE]));
    piece->evaluatedEnd = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
