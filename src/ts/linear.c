/* The solves with M - gamma L, by the KSP of the TS, whose operator is M / gamma - L as in PETSc's own types */
#include "ts/imexpimpl.h"

/* A preconditioner serves while gamma stays within this factor, and it has cost fewer extra iterations than a new one would */
#define PC_GAMMA_RANGE   2
#define PC_WORTH_IN_ITS  30
#define DEFAULT_KSP_RTOL 1e-5
#define MAX_REFINEMENTS  20

PetscErrorCode IMEXPGetKSP(TS ts, KSP *ksp)
{
  SNES snes;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Borrow(TS ts, KSP ksp)
{
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscInt      lag;

  PetscFunctionBegin;
  if (solver->borrowed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, "-ksp_rtol", &solver->userRtol));
  PetscCall(KSPGetReusePreconditioner(ksp, &solver->userReuse));
  PetscCall(SNESGetLagPreconditioner(ts->snes, &lag));
  solver->keepPC   = (PetscBool)(solver->userReuse || lag < 0);
  solver->borrowed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The KSP outlives our type, and must not keep shells that point into it */
PetscErrorCode IMEXPReturnKSP(TS ts)
{
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  KSP           ksp;
  Mat           A, P;

  PetscFunctionBegin;
  if (!solver->borrowed || !ts->snes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(KSPSetReusePreconditioner(ksp, solver->userReuse));
  PetscCall(SNESGetJacobian(ts->snes, &A, &P, NULL, NULL));
  /* A KSP that was set up cannot go without operators, and a reset would forget the fields of a split */
  PetscCall(A && P ? KSPSetOperators(ksp, A, P) : KSPReset(ksp));
  *solver = (LinearSolver){.solves = solver->solves, .setups = solver->setups};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether L, or the application's matrix that holds the operator, has changed since it was formed */
static PetscErrorCode IsOutOfDate(TS ts, KSP ksp, PetscBool *outOfDate)
{
  IMEXP      *imexp = IMEXPOf(ts);
  ObjectStamp stamp = imexp->solver.stamp;
  PetscBool   hasOperator;
  Mat         K;

  PetscFunctionBegin;
  /* SNESSetFromOptions() replaces the operators, perhaps by none */
  PetscCall(KSPGetOperatorsSet(ksp, &hasOperator, NULL));
  *outOfDate = (PetscBool)(!hasOperator || imexp->solver.gamma == 0 || imexp->solver.versionL != imexp->split.versionL);
  if (*outOfDate) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(ObjectStampUpdate(&stamp, (PetscObject)K, outOfDate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormOperator(TS ts, KSP ksp, PetscReal gamma, PetscBool mayKeepPC)
{
  IMEXP          *imexp  = IMEXPOf(ts);
  LinearSolver   *solver = &imexp->solver;
  const PetscReal ratio  = solver->gammaOfPC / gamma;
  PetscObjectId   before = solver->idOfPC;
  Mat             K, P;

  PetscFunctionBegin;
  PetscCall(Borrow(ts, ksp));
  PetscCall(SplitFormShifted(&imexp->split, 1 / gamma, ksp));
  PetscCall(KSPGetOperators(ksp, &K, &P));
  PetscCall(ObjectStampUpdate(&solver->stamp, (PetscObject)K, NULL));
  PetscCall(PetscObjectGetId((PetscObject)P, &solver->idOfPC));
  solver->gamma    = gamma;
  solver->versionL = imexp->split.versionL;
  solver->stalePC  = (PetscBool)(mayKeepPC && ratio > 0 && before == solver->idOfPC && (solver->keepPC || (ratio * PC_GAMMA_RANGE > 1 && ratio < PC_GAMMA_RANGE && solver->excess < PC_WORTH_IN_ITS)));
  PetscCall(KSPSetReusePreconditioner(ksp, solver->stalePC));
  if (solver->stalePC) PetscFunctionReturn(PETSC_SUCCESS);
  solver->gammaOfPC = gamma;
  solver->freshRate = solver->excess = 0;
  solver->setups++;
  PetscCall(KSPSetUp(ksp));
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
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(IsOutOfDate(ts, ksp, &outOfDate));
  if (outOfDate || (!solver->solves && (solver->gamma < t / 10 || solver->gamma > t / 2))) PetscCall(FormOperator(ts, ksp, t / 4, PETSC_FALSE));
  *gamma = solver->gamma;
  *scale = 1 / solver->gamma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunKSP(TS ts, KSP ksp, Vec b, Vec x, PetscInt *iterations)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, iterations));
  ts->ksp_its += *iterations;
  IMEXPRequire(IMEXPOf(ts), (PetscBool)(reason > 0), "the linear solve diverged (see -ksp_converged_reason)");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  KSPPREONLY reports success whatever its preconditioner does, and no Newton iteration follows here to make up for it.
  So each new operator is tested by a step of iterative refinement, and an inexact preconditioner is iterated.
*/
static PetscErrorCode Refine(TS ts, KSP ksp, PetscReal rtol, Vec b, Vec x)
{
  IMEXP    *imexp = IMEXPOf(ts);
  Vec      *v;
  PetscReal size, change      = 0;
  PetscInt  iterations, count = 0;
  Mat       K;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(VecDuplicateVecs(x, 2, &v));
  PetscCall(VecNorm(x, NORM_2, &size));
  rtol = PetscMax(rtol, PETSC_SQRT_MACHINE_EPSILON);
  do {
    PetscCall(MatResidual(K, b, x, v[0]));
    PetscCall(RunKSP(ts, ksp, v[0], v[1], &iterations));
    PetscCall(VecAXPY(x, 1, v[1]));
    PetscCall(VecNorm(v[1], NORM_2, &change));
  } while (++count < MAX_REFINEMENTS && change > rtol * size && imexp->ok);
  PetscCall(VecDestroyVecs(2, &v));
  imexp->solver.exactPC = (PetscBool)(count == 1 && size > 0 && change <= PETSC_SQRT_MACHINE_EPSILON * size);
  IMEXPRequire(imexp, (PetscBool)(change <= rtol * size), "-ksp_type preonly did not solve the linear system; it needs a direct solver");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(TS ts, KSP ksp, PetscReal rtol, Vec b, Vec x, PetscBool guess)
{
  LinearSolver *solver = &IMEXPOf(ts)->solver;
  PetscReal     given, atol, dtol;
  PetscInt      maxit, iterations;
  PetscBool     nonzero;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(ksp, &given, &atol, &dtol, &maxit));
  PetscCall(KSPGetInitialGuessNonzero(ksp, &nonzero));
  if (solver->userRtol || given != (PetscReal)DEFAULT_KSP_RTOL) rtol = given;
  PetscCall(KSPSetTolerances(ksp, rtol, atol, dtol, maxit));
  PetscCall(KSPSetInitialGuessNonzero(ksp, guess));
  PetscCall(RunKSP(ts, ksp, b, x, &iterations));
  PetscCall(KSPSetTolerances(ksp, given, atol, dtol, maxit));
  PetscCall(KSPSetInitialGuessNonzero(ksp, nonzero));

  const PetscReal digits = -PetscLog10Real(PetscClipInterval(rtol, PETSC_MACHINE_EPSILON, 0.5));

  if (!solver->stalePC && solver->freshRate == 0) solver->freshRate = (PetscReal)iterations / digits;
  if (solver->stalePC) solver->excess += PetscMax(0, (PetscReal)iterations - solver->freshRate * digits);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves (M - gamma L) x = b, to rtol unless the user has chosen a tolerance. With `guess`, x holds one. */
PetscErrorCode IMEXPSolve(TS ts, PetscReal gamma, PetscReal rtol, Vec b, Vec x, PetscBool guess)
{
  IMEXP        *imexp  = IMEXPOf(ts);
  LinearSolver *solver = &imexp->solver;
  PetscBool     once, outOfDate, finite;
  PetscInt      iterations;
  KSP           ksp;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Solve, ts, 0, 0, 0));
  PetscCall(IMEXPGetKSP(ts, &ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  PetscCall(IsOutOfDate(ts, ksp, &outOfDate));
  /* The last of many equal steps differs from them by the rounding in the time */
  if (outOfDate || PetscAbsReal(gamma - solver->gamma) > PETSC_SQRT_MACHINE_EPSILON * 1e-1 * gamma || (solver->stalePC && !solver->keepPC && solver->excess >= PC_WORTH_IN_ITS)) {
    PetscCall(FormOperator(ts, ksp, gamma, (PetscBool)!once));
    solver->exactPC = PETSC_FALSE;
  }
  /* A differenced product is no better than this */
  if (SplitHasMatrixFreeL(&imexp->split)) rtol = PetscMax(rtol, 10 * PETSC_SQRT_MACHINE_EPSILON);
  solver->solves++;
  if (guess && !once) PetscCall(VecScale(x, solver->gamma));
  PetscCall(once ? RunKSP(ts, ksp, b, x, &iterations) : Iterate(ts, ksp, rtol, b, x, guess));
  if (once && !solver->exactPC && imexp->ok) PetscCall(Refine(ts, ksp, rtol, b, x));
  PetscCall(VecScale(x, 1 / solver->gamma));
  PetscCall(VecIsFinite(x, &finite));
  IMEXPRequire(imexp, finite, "the linear solve returned NaN or Inf");
  PetscCall(PetscLogEventEnd(IMEXP_Solve, ts, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
