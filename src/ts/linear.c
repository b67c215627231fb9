/* The KSP of the TS and its preconditioner. The operator is M / gamma - L, as in PETSc's own types. */
#include "ts/imexpimpl.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsc/private/snesimpl.h>
#include "linear/multigrid/multigrid.h"

/* A preconditioner serves while gamma stays within this factor, and it has cost fewer extra iterations than a new one would */
#define PC_GAMMA_RANGE  2
#define PC_WORTH_IN_ITS 30
/* PETSc's own, by which we tell that the user has not chosen one */
#define DEFAULT_ZERO_PIVOT (100 * PETSC_MACHINE_EPSILON)
/* The last of many equal steps differs from them by the rounding in the time, and needs no operator of its own */
#define SAME_GAMMA (PETSC_SQRT_MACHINE_EPSILON / 10)
/* The time over gamma, for the preconditioned phi method: what it gets anew, and the range in which it keeps what there is */
#define BEST_TIME_RATIO     4
#define SMALLEST_TIME_RATIO 2
#define LARGEST_TIME_RATIO  10
/* Up to so many rows, an incomplete factorisation costs less than the multigrid */
#define SMALL_SYSTEM 1000
/* The multigrid is tested again once gamma has grown by this factor. It passes if so many cycles leave this part of an error. */
#define TESTED_RANGE 4
#define TEST_CYCLES  6
#define TEST_LEFT    0.03
/* Solves with incomplete factors that cost as much as a cycle */
#define SOLVES_OF_CYCLE 2

PetscErrorCode IMEXPGetKSP(TS ts, KSP *ksp)
{
  SNES snes;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Eisenstat and Walker's tolerances need a Newton iteration, and a scaling in place would change the operator under us. Neither changes the answer of PETSc's own types. */
static PetscErrorCode Borrow(TS ts, KSP *ksp)
{
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscBool     scales, usesEW;
  PetscInt      lag;
  PC            pc;

  PetscFunctionBegin;
  PetscCall(IMEXPGetKSP(ts, ksp));
  PetscCall(KSPGetDiagonalScale(*ksp, &scales));
  PetscCall(SNESKSPGetUseEW(ts->snes, &usesEW));
  if (scales) {
    solver->userDiagonalScale = PETSC_TRUE;
    PetscCall(KSPSetDiagonalScale(*ksp, PETSC_FALSE));
  }
  if (usesEW) {
    solver->userEW = PETSC_TRUE;
    PetscCall(SNESKSPSetUseEW(ts->snes, PETSC_FALSE));
  }
  if (solver->borrowed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsHasName(((PetscObject)*ksp)->options, ((PetscObject)*ksp)->prefix, "-ksp_rtol", &solver->userRtol));
  PetscCall(KSPGetReusePreconditioner(*ksp, &solver->userReuse));
  PetscCall(SNESGetLagPreconditioner(ts->snes, &lag));
  solver->keepPC   = (PetscBool)(solver->userReuse || lag < 0);
  solver->borrowed = PETSC_TRUE;
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCWatchDefault(pc));
  PetscCall(PCRestoreDefault(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So that a later PCSetType() shows. With `beforeOptions`, PETSc is about to give the PC its default, and does that here. */
PetscErrorCode IMEXPWatchPC(TS ts, PetscBool beforeOptions)
{
  PetscBool chosen;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  if (!(ts->snes || beforeOptions) || IMEXPOf(ts)->solver.borrowed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCIsChosen(pc, &chosen));
  if (beforeOptions && !chosen && !((PetscObject)pc)->type_name) {
    PetscCall(KSPSetOperators(ksp, ts->snes->jacobian, ts->snes->jacobian_pre));
    PetscCall(PCSetFromOptions(pc));
  }
  PetscCall(PCWatchDefault(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a reset, and `forGood` once more after the last. The KSP outlives our type, and must not keep shells that point into it. */
PetscErrorCode IMEXPReturnKSP(TS ts, PetscBool forGood)
{
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  KSP           ksp;
  Mat           A, P;
  PC            pc;

  PetscFunctionBegin;
  PetscCall(RefinementReset(&solver->refinement));
  PetscCall(FingerprintReset(&solver->print));
  if (!ts->snes || !(solver->borrowed || forGood)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  if (forGood) PetscCall(PCWatchDefault(pc));
  PetscCall(PCRestoreDefault(pc, PETSC_FALSE));
  if (forGood) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCWatchDefault(pc));
  PetscCall(KSPSetReusePreconditioner(ksp, solver->userReuse));
  if (solver->userDiagonalScale) PetscCall(KSPSetDiagonalScale(ksp, PETSC_TRUE));
  if (solver->userEW) PetscCall(SNESKSPSetUseEW(ts->snes, PETSC_TRUE));
  PetscCall(SNESGetJacobian(ts->snes, &A, &P, NULL, NULL));
  /* A KSP that was set up cannot go without operators, and a reset would forget the fields of a split */
  PetscCall(A && P ? KSPSetOperators(ksp, A, P) : KSPReset(ksp));
  *solver = (LinearSolver){.solves = solver->solves, .setups = solver->setups};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application may write to its own matrices at any time */
static PetscErrorCode OperatorHasChanged(IMEXP *imexp, Mat K, PetscBool *changed)
{
  PetscBool hasEntries;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(K, &hasEntries));
  PetscCall(ObjectStampUpdate(&imexp->solver.stamp, (PetscObject)K, changed));
  if (K == imexp->split.lhs.A && hasEntries) PetscCall(FingerprintUpdate(&imexp->solver.print, K, imexp->start, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether L, or the application's matrix that holds the operator, has changed since it was formed */
static PetscErrorCode IsOutOfDate(TS ts, KSP ksp, PetscBool *outOfDate)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscBool hasOperator;
  Mat       K;

  PetscFunctionBegin;
  /* SNESSetFromOptions() replaces the operators, perhaps by none */
  PetscCall(KSPGetOperatorsSet(ksp, &hasOperator, NULL));
  *outOfDate = (PetscBool)(!hasOperator || imexp->solver.gamma == 0 || imexp->solver.versionL != imexp->split.versionL);
  if (*outOfDate) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(OperatorHasChanged(imexp, K, outOfDate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasOutlivedItsWorth(const LinearSolver *solver)
{
  return (PetscBool)(!solver->keepPC && solver->excess >= PC_WORTH_IN_ITS);
}

static PetscBool PreconditionerServes(const LinearSolver *solver, PetscReal gamma)
{
  const PetscReal ratio = solver->gammaOfPC / gamma;

  if (solver->keepPC) return (PetscBool)(ratio > 0);
  return (PetscBool)(ratio * PC_GAMMA_RANGE > 1 && ratio < PC_GAMMA_RANGE && !HasOutlivedItsWorth(solver));
}

/* Visits the KSP, and those of the blocks of its PC. The blocks of a set-up PC exist, but may not be factored yet. */
static PetscErrorCode VisitBlocks(KSP ksp, PetscErrorCode (*visit)(KSP, PC, PetscBool factors))
{
  PetscBool factors, blocks, overlaps, copies;
  PetscInt  n = 0;
  KSP      *sub, copy;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factors, PCILU, PCICC, PCLU, PCCHOLESKY, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCBJACOBI, &blocks));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCASM, &overlaps));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCREDUNDANT, &copies));
  PetscCall(visit(ksp, pc, factors));
  if (copies) PetscCall(PCRedundantGetKSP(pc, &copy));
  if (copies) PetscCall(VisitBlocks(copy, visit));
  if (blocks && pc->setupcalled) PetscCall(PCBJacobiGetSubKSP(pc, &n, NULL, &sub));
  if (overlaps && pc->setupcalled) PetscCall(PCASMGetSubKSP(pc, &n, NULL, &sub));
  for (PetscInt i = 0; i < n; i++) PetscCall(VisitBlocks(sub[i], visit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's factorisations call a pivot zero below a fixed size, which is a matter of the equation's units */
static PetscErrorCode AllowSmallPivots(KSP ksp, PC pc, PetscBool factors)
{
  PetscReal threshold;

  PetscFunctionBegin;
  if (!factors) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorGetZeroPivot(pc, &threshold));
  if (threshold == DEFAULT_ZERO_PIVOT) PetscCall(PCFactorSetZeroPivot(pc, 1 / PetscSqrtReal(PETSC_MAX_REAL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its incomplete ones keep a zero pivot on record while the pattern stays, so that no shorter step could mend it */
static PetscErrorCode ForgetZeroPivot(KSP ksp, PC pc, PetscBool factors)
{
  Mat F;

  PetscFunctionBegin;
  if (pc->failedreason != PC_FACTOR_NUMERIC_ZEROPIVOT && pc->failedreason != PC_SUBPC_ERROR) PetscFunctionReturn(PETSC_SUCCESS);
  pc->failedreason = PC_NOERROR;
  ksp->reason      = KSP_CONVERGED_ITERATING;
  if (!factors) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorGetMatrix(pc, &F));
  if (F) PetscCall(MatFactorClearError(F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPreconditioner(KSP ksp)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  const PetscBool hadType = (PetscBool)(((PetscObject)pc)->type_name != NULL);

  PetscCall(VisitBlocks(ksp, ForgetZeroPivot));
  PetscCall(VisitBlocks(ksp, AllowSmallPivots));
  PetscCall(KSPSetUp(ksp));
  /* The KSP does not notice a PC of another type */
  if (!pc->setupcalled) PetscCall(PCSetUp(pc));
  PetscCall(VisitBlocks(ksp, AllowSmallPivots));
  if (hadType || pc->failedreason != PC_FACTOR_NUMERIC_ZEROPIVOT) PetscFunctionReturn(PETSC_SUCCESS);
  /* PETSc has only now chosen its default, which on one rank has factored with its own threshold */
  PetscCall(ForgetZeroPivot(ksp, pc, PETSC_TRUE));
  pc->matstate = -1;
  PetscCall(PCSetUp(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The part of an error, in all unknowns and in the smooth modes, that so many preconditioned steps of the best length leave; 1 if the PC has failed */
static PetscErrorCode MeasureContraction(KSP ksp, Vec weight, PetscInt steps, PetscReal *left)
{
  MatNullSpace nullSpace;
  PetscScalar  along;
  PetscReal    first, now, square;
  Vec         *work;
  Mat          K;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(MatGetNullSpace(K, &nullSpace));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(VecDuplicateVecs(weight, 3, &work));
  const Vec error = work[0], image = work[1], z = work[2];

  PetscCall(VecSetProbe(z, 1));
  PetscCall(VecPointwiseDivide(z, z, weight));
  if (nullSpace) PetscCall(MatNullSpaceRemove(nullSpace, z));
  PetscCall(VecPointwiseMult(error, z, weight));
  PetscCall(VecNorm(error, NORM_2, &first));
  *left = 1;
  for (PetscInt i = 0; i<steps && * left> TEST_LEFT; i++) {
    PetscCall(VecPointwiseDivide(z, error, weight));
    PetscCall(MatMult(K, z, image));
    PetscCall(PCApply(ksp->pc, image, z));
    if (nullSpace) PetscCall(MatNullSpaceRemove(nullSpace, z));
    PetscCall(VecPointwiseMult(z, z, weight));
    PetscCall(VecDotNorm2(error, z, &along, &square));
    if (!(square > 0 && square < PETSC_MAX_REAL)) break;
    PetscCall(VecAXPY(error, -along / square, z));
    PetscCall(VecNorm(error, NORM_2, &now));
    *left = now / first;
  }
  PetscCall(VecDestroyVecs(3, &work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The multigrid, but not for a chain of cells on one rank, whose incomplete factors are exact. A small matrix gets those factors too, of all its
  rows on each rank, so that they are as good on many. NULL leaves the type to PETSc.
*/
static PetscErrorCode FindDefaultType(PC pc, PCType *type)
{
  PetscMPIInt ranks;
  PetscInt    rows, species;
  PetscBool   takes;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)pc), &ranks));
  PetscCall(MatGetSize(pc->pmat, &rows, NULL));
  *type = NULL;
  takes = (PetscBool)(rows > SMALL_SYSTEM || ranks > 1);
  if (takes) PetscCall(PCCellMGTakes(pc->pmat, &takes));
  if (takes && ranks > 1) *type = rows > SMALL_SYSTEM ? PCCELLMG : PCREDUNDANT;
  if (!takes || *type) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetBlockSize(pc->pmat, &species));
  for (PetscInt row = 0; row < rows && !*type; row++) {
    const PetscInt *columns;
    PetscInt        n, cells = 1;

    PetscCall(MatGetRow(pc->pmat, row, &n, &columns, NULL));
    for (PetscInt i = 1; i < n; i++) cells += columns[i] / species != columns[i - 1] / species;
    PetscCall(MatRestoreRow(pc->pmat, row, &n, &columns, NULL));
    if (cells > 3) *type = PCCELLMG;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `left`, a failure is no error, and it is measured by so many steps. */
static PetscErrorCode SetUpDefaultType(TS ts, KSP ksp, PCType type, PetscInt steps, PetscReal *left)
{
  PC        pc = ksp->pc;
  PetscBool raises, ours, same;
  KSP       inner;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &ours, PCCELLMG, PCREDUNDANT, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, type ? type : "", &same));
  if (ours && !type) PetscCall(PCRestoreDefault(pc, PETSC_TRUE));
  if (type && !same) {
    PetscCall(PCSetDefaultType(pc, type));
    PetscCall(PCSetFromOptions(pc));
  }
  if (type && !same && strcmp(type, PCREDUNDANT) == 0) {
    PetscCall(PCRedundantGetKSP(pc, &inner));
    PetscCall(PCSetType(inner->pc, PCILU));
  }
  PetscCall(KSPGetErrorIfNotConverged(ksp, &raises));
  if (left) PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE));
  if (left) PetscCall(PCSetErrorIfFailure(pc, PETSC_FALSE));
  PetscCall(SetUpPreconditioner(ksp));
  if (left && (steps || pc->failedreason)) PetscCall(MeasureContraction(ksp, IMEXPOf(ts)->weights.weight, steps, left));
  if (left) PetscCall(KSPSetErrorIfNotConverged(ksp, raises));
  if (left) PetscCall(PCSetErrorIfFailure(pc, raises));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The multigrid, until it fails a test, and PETSc's incomplete factors do better on that for the same work */
static PetscErrorCode SetUpDefault(TS ts, KSP ksp)
{
  LinearSolver   *solver = &IMEXPOf(ts)->solver;
  const PetscBool tests  = (PetscBool)(solver->gamma > TESTED_RANGE * solver->testedGamma);
  PCType          type   = NULL;
  PetscReal       left = 0, byFactors = 1;

  PetscFunctionBegin;
  if (!solver->multigridIsOut) PetscCall(FindDefaultType(ksp->pc, &type));
  PetscCall(SetUpDefaultType(ts, ksp, type, tests ? TEST_CYCLES : 0, type && strcmp(type, PCCELLMG) == 0 ? &left : NULL));
  if (tests) solver->testedGamma = solver->gamma;
  if (left <= TEST_LEFT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetUpDefaultType(ts, ksp, NULL, SOLVES_OF_CYCLE * TEST_CYCLES, &byFactors));
  PetscCall(PetscInfo(ts, "At gamma = %g the multigrid leaves %g of an error, and incomplete factors %g\n", (double)solver->gamma, (double)left, (double)byFactors));
  solver->multigridIsOut = (PetscBool)(byFactors <= left);
  if (!solver->multigridIsOut) PetscCall(SetUpDefaultType(ts, ksp, PCCELLMG, 0, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormOperator(TS ts, KSP ksp, ShiftedKind kind, PetscReal gamma, PetscBool mayKeepPC)
{
  IMEXP        *imexp  = IMEXPOf(ts);
  LinearSolver *solver = &imexp->solver;
  PetscObjectId before = solver->idOfPC;
  PetscBool     changed, chosen;
  Mat           K, P;

  PetscFunctionBegin;
  PetscCall(PCIsChosen(ksp->pc, &chosen));
  PetscCall(SplitFormShifted(&imexp->split, kind, 1 / gamma, ksp));
  PetscCall(KSPGetOperators(ksp, &K, &P));
  PetscCall(OperatorHasChanged(imexp, K, &changed));
  PetscCall(PetscObjectGetId((PetscObject)P, &solver->idOfPC));
  solver->kind     = kind;
  solver->gamma    = gamma;
  solver->versionL = imexp->split.versionL;
  solver->versionM = imexp->split.versionM;
  solver->exactPC  = PETSC_FALSE;
  solver->stalePC  = (PetscBool)(mayKeepPC && before == solver->idOfPC && PreconditionerServes(solver, gamma));
  PetscCall(KSPSetReusePreconditioner(ksp, solver->stalePC));
  if (solver->stalePC) PetscFunctionReturn(PETSC_SUCCESS);
  solver->gammaOfPC = gamma;
  solver->freshRate = solver->excess = 0;
  solver->setups++;
  PetscCall(chosen ? SetUpPreconditioner(ksp) : SetUpDefault(ts, ksp));
  /* PETSc may have given it a type */
  PetscCall(PCIsChosen(ksp->pc, &chosen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The preconditioned phi method takes a wide range of gamma, so the step's own operator serves where there is one */
PetscErrorCode IMEXPPrepareKSP(void *ctx, PetscReal t, PetscReal *gamma, PetscReal *scale)
{
  TS            ts     = (TS)ctx;
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscBool     outOfDate;
  KSP           ksp;

  PetscFunctionBegin;
  PetscCall(Borrow(ts, &ksp));
  PetscCall(IsOutOfDate(ts, ksp, &outOfDate));
  const PetscBool suits = (PetscBool)(solver->solves || (solver->gamma >= t / LARGEST_TIME_RATIO && solver->gamma <= t / SMALLEST_TIME_RATIO));

  if (outOfDate || !suits || solver->kind == SHIFTED_KEPT_J) PetscCall(FormOperator(ts, ksp, solver->kind == SHIFTED_L ? SHIFTED_L : SHIFTED_KEPT_L, t / BEST_TIME_RATIO, PETSC_FALSE));
  *gamma = solver->gamma;
  *scale = 1 / solver->gamma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A preconditioner that the user has chosen is for L. PETSc's default serves any matrix, and gets all of J. */
PetscBool IMEXPKeptPCIsWhole(const IMEXP *imexp)
{
  if (imexp->split.form != L_IS_IMPLICIT_PART) return (PetscBool)(imexp->split.form == L_IS_JACOBIAN);
  return (PetscBool)(!imexp->split.rhs.source || !imexp->solver.chosenPC);
}

/* Whether the PC is still the one that was built from our copy of its matrix */
static PetscBool HoldsKeptPC(const IMEXP *imexp, PC pc)
{
  const LinearSolver *solver = &imexp->solver;

  if (!pc->setupcalled || solver->kind == SHIFTED_L) return PETSC_FALSE;
  if (pc->pmat && ((PetscObject)pc->pmat)->id != solver->idOfPC) return PETSC_FALSE;
  /* An operator that is a shell refers to M and the Jacobians, which a new analysis destroys */
  if (solver->versionM != imexp->split.versionM) return PETSC_FALSE;
  /* A failed step disowns it */
  return (PetscBool)(solver->gammaOfPC != 0);
}

/* For a Resolvent, which applies the preconditioner alone and decides when it is too old. It stays since our copy of its matrix does. */
PetscErrorCode IMEXPKeepPC(void *ctx, PetscReal gamma, PetscBool renew, PetscReal *gammaOfPC, PetscBool *built)
{
  TS            ts     = (TS)ctx;
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscBool     hasOperator;
  KSP           ksp;
  PC            pc;

  PetscFunctionBegin;
  PetscCall(Borrow(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPGetOperatorsSet(ksp, &hasOperator, NULL));
  const PetscBool renews = (PetscBool)(renew && !solver->keepPC);

  *built = (PetscBool)(renews || !hasOperator || !HoldsKeptPC(IMEXPOf(ts), pc));
  if (*built) {
    PetscCall(FormOperator(ts, ksp, IMEXPKeptPCIsWhole(IMEXPOf(ts)) ? SHIFTED_KEPT_J : SHIFTED_KEPT_L, gamma, PETSC_FALSE));
    PetscCall(KSPSetUpOnBlocks(ksp));
  }
  *gammaOfPC = solver->gammaOfPC;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IMEXPNoteChosenPC(TS ts)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCIsChosen(pc, &IMEXPOf(ts)->solver.chosenPC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a solve with M - gamma L */
PetscErrorCode IMEXPReadyKSP(TS ts, PetscReal gamma, KSP *ksp)
{
  const LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscBool           once, outOfDate;

  PetscFunctionBegin;
  PetscCall(Borrow(ts, ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)*ksp, KSPPREONLY, &once));
  PetscCall(IsOutOfDate(ts, *ksp, &outOfDate));
  if (PetscAbsReal(gamma - solver->gamma) > SAME_GAMMA * gamma) outOfDate = PETSC_TRUE;
  if (outOfDate || (solver->stalePC && HasOutlivedItsWorth(solver))) PetscCall(FormOperator(ts, *ksp, SHIFTED_L, gamma, (PetscBool)!once));
  PetscFunctionReturn(PETSC_SUCCESS);
}
