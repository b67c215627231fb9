#include "problem.h"

#define DEFAULT_MAX_STEPS 20000

const char *const FormNames[] = {"rhs", "ifunction", "split"};

/* The whole ring, of which every rank computes all and keeps its own rows */
typedef struct {
  const Problem *problem;
  const Setup   *setup;
  Result        *result;
  PetscInt       cells, size, first, last;
  PetscReal      timeScale, unit[MAX_UNKNOWNS], rowScale[MAX_UNKNOWNS];
  PetscScalar    y[MAX_UNKNOWNS];
} Ring;

struct Entries {
  const Ring *ring;
  Mat         matrix; /* without one, the entries of each row are counted */
  PetscInt   *counts;
  PetscInt    offset;
  PetscReal   factor;
};

enum {
  MASS      = 1,
  TRANSPORT = 2,
  REACTION  = 4
};

static PetscBool IsControl(const Setup *setup)
{
  return (PetscBool)(Is(setup->type, TSBDF) || Is(setup->type, TSROSW));
}

static PetscReal OneIfZero(PetscReal scale)
{
  return scale != 0 ? scale : 1;
}

static PetscBool IsDifferential(const Ring *ring, PetscInt i)
{
  return (PetscBool)(i % ring->problem->n < ring->problem->n - ring->problem->constraints);
}

static PetscInt Neighbour(const Ring *ring, PetscInt i, PetscInt side)
{
  return (i + side * ring->problem->n + ring->size) % ring->size;
}

static PetscReal MassOfNeighbour(const Ring *ring)
{
  return ring->setup->consistentMass ? 1.0 / 6 : 0;
}

static PetscBool HasIdentityMass(const Ring *ring)
{
  for (PetscInt i = 0; i < ring->size; i++)
    if (ring->rowScale[i] != 1) return PETSC_FALSE;
  return (PetscBool)(!ring->problem->constraints && !ring->setup->consistentMass);
}

static int ExplicitTerms(const Ring *ring)
{
  const int terms[] = {[FORM_RHS] = TRANSPORT | REACTION, [FORM_IFUNCTION] = 0, [FORM_SPLIT] = REACTION};

  return IsControl(ring->setup) ? 0 : terms[ring->setup->form];
}

static int ImplicitTerms(const Ring *ring)
{
  return (MASS | TRANSPORT | REACTION) & ~ExplicitTerms(ring);
}

/* What turns row i of the problem into that of the TS */
static PetscReal RowFactor(const Ring *ring, PetscInt i)
{
  return ring->rowScale[i] * ring->unit[i] / ring->timeScale;
}

static PetscErrorCode Gather(const Ring *ring, Vec U, PetscScalar y[])
{
  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, y));
  for (PetscInt i = 0; i < ring->size; i++) y[i] /= ring->unit[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddTerm(const Ring *ring, Term term, PetscReal t, PetscScalar sum[])
{
  const PetscInt n = ring->problem->n;
  PetscScalar    f[MAX_UNKNOWNS];

  if (!term.function) return;
  for (PetscInt i = 0; i < ring->size; i++) f[i] = 0;
  for (PetscInt i = 0; i < ring->size; i += n) term.function(ring->problem, t, ring->y + i, f + i);
  for (PetscInt i = 0; i < ring->size; i++) sum[i] += f[i];
}

static PetscErrorCode CheckDomain(TS ts, const Ring *ring)
{
  SNES snes;

  PetscFunctionBeginUser;
  if (!ring->problem->isOutsideDomain) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetSNES(ts, &snes));
  for (PetscInt i = 0; i < ring->size; i += ring->problem->n)
    if (ring->problem->isOutsideDomain(ring->problem, ring->y + i)) PetscCall(SNESSetFunctionDomainError(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The terms of the right-hand side; with MASS, M u' less those */
static PetscErrorCode Evaluate(TS ts, Ring *ring, int terms, PetscReal t, Vec U, Vec Udot, Vec F)
{
  const PetscScalar *y               = ring->y;
  PetscScalar        f[MAX_UNKNOWNS] = {0}, slope[MAX_UNKNOWNS];

  PetscFunctionBeginUser;
  PetscCall(Gather(ring, U, ring->y));
  if (terms & REACTION) {
    ring->result->evaluations++;
    PetscCall(CheckDomain(ts, ring));
    AddTerm(ring, ring->problem->reaction, t / ring->timeScale, f);
  }
  if (terms & TRANSPORT) {
    AddTerm(ring, ring->problem->transport, t / ring->timeScale, f);
    for (PetscInt i = 0; i < ring->size && ring->cells > 1; i++)
      if (IsDifferential(ring, i)) f[i] += ring->setup->diffusion * ((y[Neighbour(ring, i, -1)] - y[i]) + (y[Neighbour(ring, i, 1)] - y[i]));
  }
  if (terms & MASS) {
    const PetscReal side = MassOfNeighbour(ring);

    PetscCall(Gather(ring, Udot, slope));
    for (PetscInt i = 0; i < ring->size; i++) {
      f[i] = -f[i];
      if (IsDifferential(ring, i)) f[i] += ring->timeScale * ((1 - 2 * side) * slope[i] + side * (slope[Neighbour(ring, i, -1)] + slope[Neighbour(ring, i, 1)]));
    }
  }
  for (PetscInt i = ring->first; i < ring->last; i++) f[i] *= RowFactor(ring, i);
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void Add(Entries *entries, PetscInt row, PetscInt column, PetscScalar value)
{
  const Ring    *ring = entries->ring;
  const PetscInt i = entries->offset + row, j = entries->offset + column;

  if (i < ring->first || i >= ring->last) return;
  if (entries->matrix) PetscCallAbort(PETSC_COMM_SELF, MatSetValue(entries->matrix, i, j, entries->factor * value * (RowFactor(ring, i) / ring->unit[j]), ADD_VALUES));
  else entries->counts[i - ring->first]++;
}

static void AddStencil(Entries *entries, PetscReal centre, PetscReal side)
{
  const Ring *ring = entries->ring;

  for (PetscInt i = ring->first; i < ring->last; i++) {
    Add(entries, i, i, IsDifferential(ring, i) ? centre : 0);
    if (ring->cells == 1 || !IsDifferential(ring, i)) continue;
    Add(entries, i, Neighbour(ring, i, -1), side);
    Add(entries, i, Neighbour(ring, i, 1), side);
  }
}

static void AddJacobian(Entries entries, Term term, PetscReal t)
{
  const Ring *ring = entries.ring;

  if (!term.jacobian) return;
  for (; entries.offset < ring->size; entries.offset += ring->problem->n) term.jacobian(ring->problem, t, ring->y + entries.offset, &entries);
}

static void AddTerms(Entries entries, int terms, PetscReal t, PetscReal shift)
{
  const Ring     *ring      = entries.ring;
  const PetscReal diffusion = (terms & TRANSPORT) && ring->cells > 1 ? ring->setup->diffusion : 0;

  entries.factor = terms & MASS ? -1 : 1;
  if (terms & REACTION) AddJacobian(entries, ring->problem->reaction, t / ring->timeScale);
  if (terms & TRANSPORT) AddJacobian(entries, ring->problem->transport, t / ring->timeScale);
  AddStencil(&entries, -2 * diffusion, diffusion);
  entries.factor = shift * ring->timeScale;
  if (terms & MASS) AddStencil(&entries, 1 - 2 * MassOfNeighbour(ring), MassOfNeighbour(ring));
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differentiate(Ring *ring, int terms, PetscReal t, Vec U, PetscReal shift, Mat A, Mat P)
{
  PetscFunctionBeginUser;
  if (terms & REACTION) ring->result->jacobians++;
  PetscCall(Gather(ring, U, ring->y));
  PetscCall(MatZeroEntries(P));
  AddTerms((Entries){.ring = ring, .matrix = P}, terms, t, shift);
  PetscCall(Assemble(P));
  if (A != P) PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec U, Vec F, void *ring)
{
  return Evaluate(ts, ring, ExplicitTerms(ring), t, U, NULL, F);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ring)
{
  return Evaluate(ts, ring, ImplicitTerms(ring), t, U, Udot, F);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec U, Mat A, Mat P, void *ring)
{
  return Differentiate(ring, ExplicitTerms(ring), t, U, 0, A, P);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat P, void *ring)
{
  return Differentiate(ring, ImplicitTerms(ring), t, U, shift, A, P);
}

/* With the pattern of all terms, and zeros in it */
static PetscErrorCode CreateMatrix(const Ring *ring, Vec U, Mat *A)
{
  const PetscInt own                  = ring->last - ring->first;
  PetscInt       inside[MAX_UNKNOWNS] = {0}, outside[MAX_UNKNOWNS], blockSize;

  PetscFunctionBeginUser;
  AddTerms((Entries){.ring = ring, .counts = inside}, TRANSPORT | REACTION, 0, 0);
  for (PetscInt i = 0; i < own; i++) {
    outside[i] = PetscMin(inside[i], ring->size - own);
    inside[i]  = PetscMin(inside[i], own);
  }
  PetscCall(VecGetBlockSize(U, &blockSize));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)U), A));
  PetscCall(MatSetSizes(*A, own, own, ring->size, ring->size));
  PetscCall(MatSetBlockSize(*A, blockSize));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(*A, 0, inside));
  PetscCall(MatMPIAIJSetPreallocation(*A, 0, inside, 0, outside));
  AddTerms((Entries){.ring = ring, .matrix = *A}, TRANSPORT | REACTION, 0, 0);
  PetscCall(Assemble(*A));
  PetscCall(MatZeroEntries(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetEquation(TS ts, Ring *ring, Vec U)
{
  const PetscBool withJacobian = (PetscBool)(!ring->setup->noJacobian || IsControl(ring->setup));
  Mat             A            = NULL;

  PetscFunctionBeginUser;
  if (ImplicitTerms(ring) != MASS || !HasIdentityMass(ring)) {
    PetscCall(TSSetIFunction(ts, NULL, IFunction, ring));
    if (withJacobian) PetscCall(CreateMatrix(ring, U, &A));
    if (withJacobian) PetscCall(TSSetIJacobian(ts, A, A, IJacobian, ring));
    PetscCall(MatDestroy(&A));
  }
  if (ExplicitTerms(ring)) {
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, ring));
    if (withJacobian) PetscCall(CreateMatrix(ring, U, &A));
    if (withJacobian) PetscCall(TSSetRHSJacobian(ts, A, A, RHSJacobian, ring));
    PetscCall(MatDestroy(&A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void GetStart(const Problem *problem, const Setup *setup, PetscScalar y[])
{
  const PetscInt cells = PetscMax(setup->cells, 1), n = problem->n;

  for (PetscInt cell = 0; cell < cells; cell++) {
    for (PetscInt i = 0; i < n; i++) y[cell * n + i] = problem->start[i] * (1 + setup->ripple * PetscSinReal(2 * PETSC_PI * (PetscReal)cell / (PetscReal)cells + (PetscReal)i));
    if (problem->meetConstraints) problem->meetConstraints(problem, y + cell * n);
  }
}

static PetscErrorCode CreateSolution(MPI_Comm comm, Ring *ring, PetscScalar array[], Vec *U)
{
  const PetscInt blockSize = ring->cells > 1 ? ring->problem->n : PetscMax(ring->problem->blockSize, 1);

  PetscFunctionBeginUser;
  GetStart(ring->problem, ring->setup, ring->y);
  for (PetscInt i = 0; i < ring->size; i++) array[i] = ring->unit[i] * ring->y[i];
  if (ring->setup->ownArray) PetscCall(VecCreateSeqWithArray(comm, blockSize, ring->size, array, U));
  else {
    PetscCall(VecCreate(comm, U));
    PetscCall(VecSetSizes(*U, PETSC_DECIDE, ring->size));
    PetscCall(VecSetBlockSize(*U, blockSize));
    PetscCall(VecSetType(*U, VECSTANDARD));
    PetscCall(VecFromArray(*U, array));
  }
  PetscCall(VecGetOwnershipRange(*U, &ring->first, &ring->last));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetTolerances(TS ts, const Ring *ring, Vec U)
{
  PetscScalar each[MAX_UNKNOWNS];
  Vec         atol    = NULL;
  PetscBool   uniform = PETSC_TRUE;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < ring->size; i++) {
    each[i] = ring->setup->atol * ring->unit[i];
    if (ring->unit[i] != ring->unit[0]) uniform = PETSC_FALSE;
  }
  if (!uniform) PetscCall(VecDuplicate(U, &atol));
  if (!uniform) PetscCall(VecFromArray(atol, each));
  PetscCall(TSSetTolerances(ts, ring->setup->atol * ring->unit[0], atol, ring->setup->rtol, NULL));
  PetscCall(VecDestroy(&atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's defaults give up at the first failed solve, and take the small pivots of a long step for zeros */
static PetscErrorCode SetUpControl(TS ts)
{
  SNES           snes;
  SNESLineSearch search;
  KSP            ksp;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(TSSetOptionsPrefix(ts, "control_"));
  PetscCall(TSSetMaxSNESFailures(ts, CompatUnlimited));
  PetscCall(TSSetMaxStepRejections(ts, 100));
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetLineSearch(snes, &search));
  PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHBASIC));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetStepper(TS ts, Ring *ring)
{
  const Setup *setup = ring->setup;
  TSAdapt      adapt;

  PetscFunctionBeginUser;
  PetscCall(TSSetType(ts, setup->type));
  if (Is(setup->type, TSBDF)) PetscCall(TSBDFSetOrder(ts, 5));
  if (Is(setup->type, TSROSW)) PetscCall(TSRosWSetType(ts, TSROSWRODAS3));
  if (IsControl(setup)) PetscCall(SetUpControl(ts));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, setup->fixedStep ? TSADAPTNONE : TSADAPTBASIC));
  /* PETSc's default limits, in the problem's unit of time */
  PetscCall(TSAdaptSetStepLimits(adapt, 1e-20 * ring->timeScale, 1e20 * ring->timeScale));
  PetscCall(TSSetTimeStep(ts, setup->firstStep * ring->timeScale));
  PetscCall(TSSetMaxTime(ts, ring->problem->end * ring->timeScale));
  PetscCall(TSSetMaxSteps(ts, setup->maxSteps ? setup->maxSteps : DEFAULT_MAX_STEPS));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (setup->prepare) PetscCall(setup->prepare(ts, setup->context));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *message, void *context)
{
  Result *result = context;

  if (type == PETSC_ERROR_INITIAL) (void)snprintf(result->failure, sizeof(result->failure), "%s(): %s", function, message);
  return code;
}

static PetscErrorCode Run(TS ts, Ring *ring, Vec U)
{
  Result           *result = ring->result;
  TSConvergedReason reason;
  PetscErrorCode    code;
  PetscLogDouble    before, after;
#if defined(PETSC_USE_DEBUG)
  PetscStack stack;
#endif

  PetscFunctionBeginUser;
#if defined(PETSC_USE_DEBUG)
  stack = petscstack;
#endif
  PetscCall(PetscPushErrorHandler(KeepMessage, result));
  PetscCall(PetscTime(&before));
  code = TSSolve(ts, U);
#if defined(PETSC_USE_DEBUG)
  petscstack = stack; /* an error leaves its functions there */
#endif
  PetscCall(PetscTime(&after));
  PetscCall(PetscPopErrorHandler());
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetStepNumber(ts, &result->steps));
  PetscCall(TSGetStepRejections(ts, &result->rejections));
  PetscCall(TSGetTime(ts, &result->time));
  PetscCall(Gather(ring, U, ring->y));
  for (PetscInt i = 0; i < ring->size; i++) result->y[i] = PetscRealPart(ring->y[i]);
  result->time /= ring->timeScale;
  result->seconds  = after - before;
  result->finished = (PetscBool)(!code && reason == TS_CONVERGED_TIME);
  if (!code) (void)snprintf(result->failure, sizeof(result->failure), "%s", reason == TS_CONVERGED_ITS ? "too many steps" : TSConvergedReasons[reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountWork(TS ts, Result *result)
{
  PhiSolver phi;
  PetscInt  applications;

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPGetPhiSolver(ts, &phi));
  PetscCall(PhiSolverGetCount(phi, PHI_COUNT_PRODUCTS, NULL, &result->products));
  PetscCall(TSGetKSPIterations(ts, &applications));
  result->applications = applications;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Solve(const Problem *problem, const Setup *setup, Result *result)
{
  MPI_Comm    comm = IsControl(setup) ? PETSC_COMM_SELF : PETSC_COMM_WORLD;
  Ring        ring = {.problem = problem, .setup = setup, .result = result, .cells = PetscMax(setup->cells, 1), .timeScale = OneIfZero(setup->timeScale)};
  PetscScalar array[MAX_UNKNOWNS];
  TS          ts;
  Vec         U;

  PetscFunctionBeginUser;
  ring.size = ring.cells * problem->n;
  PetscCheck(ring.size <= MAX_UNKNOWNS, comm, PETSC_ERR_ARG_OUTOFRANGE, "Raise MAX_UNKNOWNS to %" PetscInt_FMT, ring.size);
  for (PetscInt i = 0; i < ring.size; i++) {
    const PetscInt species = i % (problem->blockSize ? problem->blockSize : problem->n) % MAX_SPECIES;

    ring.unit[i]     = OneIfZero(setup->speciesScale[species]);
    ring.rowScale[i] = OneIfZero(setup->rowScale[species]);
  }
  *result = (Result){.size = ring.size};
  if (setup->options) PetscCall(UseOptions(setup->options));
  PetscCall(CreateSolution(comm, &ring, array, &U));
  PetscCall(TSCreate(comm, &ts));
  PetscCall(SetEquation(ts, &ring, U));
  PetscCall(SetTolerances(ts, &ring, U));
  PetscCall(SetStepper(ts, &ring));
  PetscCall(Run(ts, &ring, U));
  if (!IsControl(setup)) PetscCall(CountWork(ts, result));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&U));
  if (setup->options) PetscCall(UseOptions(NULL));
  if (IsFlagSet("-verbose"))
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-9s %-8s rtol %-7.2g %3d cells: %6d steps, %5d rejected, %7d f, %6d J, %7.4f s, y[0] = %.9g at %g, %s\n", problem->name, setup->type, (double)setup->rtol,
                          (int)ring.cells, (int)result->steps, (int)result->rejections, (int)result->evaluations, (int)result->jacobians, (double)result->seconds, (double)result->y[0],
                          (double)result->time, result->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolveTightly(const Problem *problem, Setup setup, Result *result)
{
  const Setup tight = {.type           = TSBDF,
                       .rtol           = setup.rtol / 1000,
                       .atol           = setup.atol / 1000,
                       .firstStep      = setup.firstStep / 1e6,
                       .maxSteps       = 100000,
                       .cells          = setup.cells,
                       .diffusion      = setup.diffusion,
                       .ripple         = setup.ripple,
                       .consistentMass = setup.consistentMass};

  PetscFunctionBeginUser;
  PetscCall(Solve(problem, &tight, result));
  Expect(result->finished, "the reference stopped at t = %g: %s", (double)result->time, result->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}

Setup WithType(Setup setup, TSType type)
{
  setup.type = type;
  return setup;
}

PetscReal Tolerances(const Setup *setup, PetscReal value, PetscReal right)
{
  if (PetscIsInfOrNanReal(value)) return PETSC_INFINITY;
  return PetscAbsReal(value - right) / (setup->atol + setup->rtol * PetscAbsReal(right));
}

PetscReal ErrorInTolerances(const Setup *setup, const Result *result, PetscInt n, const PetscReal right[])
{
  PetscReal error = 0;

  for (PetscInt i = 0; i < result->size; i++) error = PetscMax(error, Tolerances(setup, result->y[i], right[i % n]));
  return error;
}

PetscBool ExpectFinished(const Result *result)
{
  Expect(result->finished, "stopped at t = %g after %d steps: %s", (double)result->time, (int)result->steps, result->failure);
  return result->finished;
}

void ExpectSolution(const Setup *setup, const Result *result, PetscInt n, const PetscReal right[], PetscReal tolerances)
{
  if (ExpectFinished(result)) ExpectBelow(ErrorInTolerances(setup, result, n, right), tolerances, "the error in tolerances");
}

void ExpectSameSteps(const Result *result, const Result *other)
{
  const PetscInt noise = 5; /* a rejection or two, which rounding can cause */

  if (!result->finished || !other->finished) return;
  Expect(PetscAbsInt(result->steps - other->steps) <= PetscMax(other->steps / 5, noise), "%d steps, not within 20%% of %d", (int)result->steps, (int)other->steps);
}

PetscReal Affordable(Scheme scheme, PetscReal rtol)
{
  const PetscReal tightest[] = {1e-3, 1e-5, 1e-7};

  return scheme.order > LENGTH(tightest) ? rtol : PetscMax(rtol, tightest[scheme.order - 1]);
}

PetscReal AllowedError(Scheme scheme)
{
  return UsualError(scheme) / UsualTolerance(scheme);
}

void ExpectSteps(const Result *result, PetscInt limit)
{
  Expect(!result->finished || result->steps <= limit, "%d steps, above %d", (int)result->steps, (int)limit);
}

static const Case *cases;
static PetscInt    caseCount;

static PetscErrorCode RunCases(Scheme scheme)
{
  char      control[16];
  PetscBool replaced;
  PetscInt  run = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-control", control, sizeof(control), &replaced));
  if (replaced) scheme.type = control;
  for (PetscInt i = 0; i < caseCount; i++) {
    if (!IsChosen("-case", cases[i].name)) continue;
    PetscCall(cases[i].run(scheme));
    run++;
  }
  Expect(run > 0, "-case names no case");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int TestCases(int argc, char **argv, PetscInt count, const Case list[])
{
  cases     = list;
  caseCount = count;
  return TestEachType(argc, argv, RunCases);
}
