/* P is a cycle of our multigrid, which is formed for each system. The iteration then runs on the multigrid's own vectors, in single precision. */
#include "linear/multigrid/multigrid.h"
#include "linear/resolvent.h"

/* Of reading or writing a native vector, in passes over a Vec */
#define NATIVE_PASS ((PetscReal)sizeof(Single) / sizeof(PetscScalar))
/* In products: forming the levels for a new gamma */
#define FORMING_COST 4
/* Between a bound or one sample of the rounding, and what a solve may meet */
#define ROUNDING_MARGIN 8
/* A bound above this would have many solves refined, and is replaced by a measurement */
#define LOOSE_BOUND 2e-3
/* Squares of weighted sizes within this factor of 1 are in range, also for a residual that has fallen by all its digits */
#define SAFE_RANGE 1e10

PetscErrorCode CyclesReset(Cycles *cycles)
{
  PetscFunctionBegin;
  PetscCall(MultigridDestroy(&cycles->mg));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ListTerms(const Resolvent *r, Mat terms[MULTIGRID_TERMS])
{
  terms[MULTIGRID_M]  = r->system.M;
  terms[MULTIGRID_A0] = r->system.terms[0];
  terms[MULTIGRID_A1] = r->system.nterms > 1 ? r->system.terms[1] : NULL;
}

/* A cycle knows no null space */
PetscErrorCode CyclesArePossible(Resolvent *r, PetscBool *possible)
{
  Mat               terms[MULTIGRID_TERMS];
  const char       *refusal;
  PetscInt          size;
  MultigridSettings settings = MULTIGRID_DEFAULTS;

  PetscFunctionBegin;
  *possible = (PetscBool)(r->A.tuned && r->system.nterms && !r->nullSpace);
  if (!*possible) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetBlockSize(r->system.weight, &size));
  if (r->system.type == RESOLVENT_CYCLES) PetscCall(PCCellMGGetSettings(r->system.pc, &settings));
  if (!r->cycles.mg) PetscCall(MultigridCreate(PetscObjectComm((PetscObject)r->system.weight), size, &settings, &r->cycles.mg));
  ListTerms(r, terms);
  PetscCall(MultigridRefusal(r->cycles.mg, terms, &refusal));
  *possible = (PetscBool)!refusal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOperators(Resolvent *r)
{
  Mat       terms[MULTIGRID_TERMS];
  PetscBool changed[MULTIGRID_TERMS];

  PetscFunctionBegin;
  ListTerms(r, terms);
  for (PetscInt k = 0; k < MULTIGRID_TERMS; k++) PetscCall(ObjectStampUpdate(&r->cycles.stamp[k], (PetscObject)terms[k], &changed[k]));
  /* A state may have moved on one rank alone */
  CompatAllreduce(changed, MULTIGRID_TERMS, CompatMPIBool, MPI_LOR, PetscObjectComm((PetscObject)r->system.weight));
  PetscCall(MultigridSetOperators(r->cycles.mg, terms, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What was measured grows at most as gamma or the condition of the blocks does */
static void EstimateRounding(Resolvent *r)
{
  const Cycles *cycles = &r->cycles;

  r->rounding = cycles->bound;
  if (cycles->measured > 0) r->rounding = ROUNDING_MARGIN * cycles->measured * PetscMax(r->system.gamma / r->gammaOfCalibration, cycles->condition / cycles->conditionOfMeasured);
  r->rounding = PetscClipInterval(r->rounding, r->P->space->rounding, 1);
}

static PetscErrorCode SetUp(Resolvent *r, PetscBool renew)
{
  Cycles            *cycles = &r->cycles;
  Multigrid          mg     = cycles->mg;
  MultigridStatus    status;
  MultigridCondition condition;

  PetscFunctionBegin;
  /* After a failure: the couplings may have moved since the aggregates were made */
  if (r->gammaOfP == 0) PetscCall(MultigridForgetAggregates(mg));
  if (r->gammaOfP == 0 || r->versionOfP != r->system.version) PetscCall(ReadOperators(r));
  PetscCall(MultigridSetWeights(mg, r->system.weight, &status));
  PetscCall(MultigridSetCoefficients(mg, 1, r->system.gamma, &status));
  r->gammaOfP = status == MULTIGRID_READY ? r->system.gamma : 0;
  r->builds++;
  if (status != MULTIGRID_READY) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultigridGetCosts(mg, &r->applyCost, &r->productCost));
  PetscCall(MultigridGetCondition(mg, &condition));
  cycles->condition = condition.ofBlocks;
  cycles->bound     = SINGLE_EPSILON * PetscMax(ROUNDING_MARGIN * cycles->condition, condition.ofMesh / ROUNDING_MARGIN);
  EstimateRounding(r);
  r->buildCost = FORMING_COST * r->productCost;
  r->applyCost += r->A.callCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetVectors(Resolvent *r, PetscInt n, const Slot slots[], MultigridVec v[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(MultigridGetVec(r->cycles.mg, slots[i], &v[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Combine(Resolvent *r, PetscInt nz, const PetscScalar c[], const Slot z[], Slot y, PetscInt nd, const Slot d[], PetscScalar results[])
{
  MultigridVec terms[GCR_MOST_TERMS], against[GCR_MOST_TERMS], sum = NULL;

  PetscFunctionBegin;
  PetscCall(GetVectors(r, nz, z, terms));
  PetscCall(GetVectors(r, nd, d, against));
  if (y != NO_SLOT) PetscCall(GetVectors(r, 1, &y, &sum));
  PetscCall(MultigridCombine(r->cycles.mg, nz, c, terms, sum, nd, against, results ? results + SWEEP_DOTS - 1 : NULL));
  if (results) results[SWEEP_NORM] = results[SWEEP_DOTS - 1];
  r->spent += NATIVE_PASS * (PetscReal)(nz + nd + 1) + r->A.callCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Resolvent *r, Slot x, Slot y)
{
  MultigridVec v[2];

  PetscFunctionBegin;
  PetscCall(GetVectors(r, 2, (Slot[]){x, y}, v));
  PetscCall(MultigridMultiply(r->cycles.mg, v[0], v[1]));
  r->spent += r->productCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Resolvent *r, Slot residual, Slot z)
{
  MultigridVec v[2];

  PetscFunctionBegin;
  PetscCall(GetVectors(r, 2, (Slot[]){residual, z}, v));
  PetscCall(MultigridCycle(r->cycles.mg, v[0], v[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Enter(Resolvent *r, Vec b, Vec x)
{
  MultigridVec right;

  PetscFunctionBegin;
  PetscCall(MultigridGetVec(r->cycles.mg, SLOT_RIGHT, &right));
  PetscCall(MultigridLoad(r->cycles.mg, MULTIGRID_RESIDUAL, r->scale, b, right));
  r->spent += 1 + NATIVE_PASS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Leave(Resolvent *r, Slot slot, Vec y)
{
  MultigridVec v;

  PetscFunctionBegin;
  PetscCall(MultigridGetVec(r->cycles.mg, slot, &v));
  PetscCall(MultigridStore(r->cycles.mg, slot == SLOT_SOLUTION ? MULTIGRID_SOLUTION : MULTIGRID_RESIDUAL, 1 / r->scale, v, y));
  r->spent += 1 + NATIVE_PASS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindScale(Resolvent *r, Vec b, PetscReal *scale)
{
  PetscFunctionBegin;
  PetscCall(MultigridGetLoadScale(r->cycles.mg, MULTIGRID_RESIDUAL, b, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error that a cycle finds in the image of the known solution, by the product in double precision */
static PetscErrorCode MeasureRounding(Resolvent *r)
{
  Vec         *work = r->work;
  MultigridVec v[2];
  PetscScalar  results[2 * SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(ResolventGetVector(r, &work[RESOLVENT_CORRECTION]));
  PetscCall(ResolventGetVector(r, &work[RESOLVENT_IMAGE]));
  PetscCall(GetVectors(r, 2, (Slot[]){SLOT_KNOWN, SLOT_SOLUTION}, v));
  PetscCall(MultigridStore(r->cycles.mg, MULTIGRID_SOLUTION, 1, v[0], work[RESOLVENT_CORRECTION]));
  PetscCall(ResolventMultiply(r, work[RESOLVENT_CORRECTION], work[RESOLVENT_IMAGE]));
  PetscCall(Leave(r, SLOT_RIGHT, work[RESOLVENT_CORRECTION]));
  PetscCall(VecAXPY(work[RESOLVENT_IMAGE], -1, work[RESOLVENT_CORRECTION]));
  PetscCall(MultigridLoad(r->cycles.mg, MULTIGRID_RESIDUAL, 1, work[RESOLVENT_IMAGE], v[1]));
  PetscCall(Precondition(r, SLOT_SOLUTION, SLOT_RESIDUAL));
  PetscCall(Combine(r, 1, (PetscScalar[]){1}, (Slot[]){SLOT_RESIDUAL}, NO_SLOT, 0, NULL, results));
  PetscCall(Combine(r, 1, (PetscScalar[]){1}, (Slot[]){SLOT_KNOWN}, NO_SLOT, 0, NULL, results + SWEEP_DOTS));
  PetscCall(FusedReduce(&r->A, PetscObjectComm((PetscObject)r->system.weight), 2 * SWEEP_DOTS, results));
  r->cycles.measured            = PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]) / PetscRealPart(results[SWEEP_DOTS + SWEEP_NORM]));
  r->cycles.conditionOfMeasured = r->cycles.condition;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sample(Resolvent *r)
{
  MultigridVec known;

  PetscFunctionBegin;
  PetscCall(MultigridGetVec(r->cycles.mg, SLOT_KNOWN, &known));
  PetscCall(MultigridSetProbe(r->cycles.mg, known));
  PetscCall(Multiply(r, SLOT_KNOWN, SLOT_RIGHT));
  r->cycles.measured = 0;
  if (r->cycles.bound > LOOSE_BOUND) PetscCall(MeasureRounding(r));
  EstimateRounding(r);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reweigh(Resolvent *r)
{
  MultigridStatus status;

  PetscFunctionBegin;
  PetscCall(MultigridSetWeights(r->cycles.mg, r->system.weight, &status));
  if (status != MULTIGRID_READY) r->gammaOfP = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Space Space_Native = {.combine      = Combine,
                                   .multiply     = Multiply,
                                   .precondition = Precondition,
                                   .enter        = Enter,
                                   .leave        = Leave,
                                   .sample       = Sample,
                                   .reweigh      = Reweigh,
                                   .scale        = FindScale,
                                   .range        = SAFE_RANGE,
                                   .pass         = NATIVE_PASS,
                                   .rounding     = 1e3 * SINGLE_EPSILON};

const Preconditioner Preconditioner_Cycles = {.name = "multigrid", .space = &Space_Native, .contraction = MULTIGRID_COARSEST_TOLERANCE, .setup = SetUp};
