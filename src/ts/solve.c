/* A solve with M - gamma L, to the accuracy that the step needs, whatever the KSP makes of its tolerance */
#include "ts/imexpimpl.h"

/* PETSc's own, by which we tell that the user has not chosen one */
#define DEFAULT_KSP_RTOL 1e-5
/* The KSP's own norm serves while it understates the weighted error by no more than this factor */
#define TRUSTED_SPREAD 10
/* A fixed step cannot tell what accuracy it needs, and takes the user's word up to here */
#define LOOSEST_FIXED_STEP_RTOL 1e-6
/* A solve counts as gaining at least this factor, so that its iterations for each digit are finite */
#define LEAST_REDUCTION 0.5
/* A differenced product is no better than this */
#define DIFFERENCED_RTOL (10 * PETSC_SQRT_MACHINE_EPSILON)
/* The error is measured after so many solves, or once gamma is larger by this factor than at the last measurement */
#define AUDIT_INTERVAL 16
#define AUDITED_RANGE  4
/* The solves of an error estimate are looser than this, and tell little about those of a stage */
#define LOOSEST_AUDITED_RTOL 1e-4
/* A weak preconditioner tightens no tolerance beyond this, which any KSP can reach */
#define TIGHTEST_RTOL    (5e5 * PETSC_MACHINE_EPSILON)
#define MOST_REFINEMENTS 3
/* The multigrid is linear only to single precision, so that the residual of a recurrence says nothing below this */
#define SINGLE_RTOL 1e-6

/* With the given tolerance and guess; the KSP's own settings are put back */
static PetscErrorCode RunKSP(TS ts, KSP ksp, PetscReal rtol, Vec b, Vec x, PetscBool guess, KSPConvergedReason *reason)
{
  LinearSolver   *solver = &IMEXPOf(ts)->solver;
  const PetscReal digits = -PetscLog10Real(PetscClipInterval(rtol, PETSC_MACHINE_EPSILON, LEAST_REDUCTION));
  PetscReal       given, atol, dtol;
  PetscInt        maxit, iterations;
  PetscBool       nonzero;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(ksp, &given, &atol, &dtol, &maxit));
  PetscCall(KSPGetInitialGuessNonzero(ksp, &nonzero));
  PetscCall(KSPSetTolerances(ksp, rtol, atol, dtol, maxit));
  PetscCall(KSPSetInitialGuessNonzero(ksp, guess));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPSetTolerances(ksp, given, atol, dtol, maxit));
  PetscCall(KSPSetInitialGuessNonzero(ksp, nonzero));
  PetscCall(KSPGetConvergedReason(ksp, reason));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  ts->ksp_its += iterations;
  if (!solver->stalePC && solver->freshRate == 0) solver->freshRate = (PetscReal)iterations / digits;
  if (solver->stalePC) solver->excess += PetscMax(0, (PetscReal)iterations - solver->freshRate * digits);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a small error in the 2-norm is a small one in the weighted norm too; and whether x is finite */
static PetscErrorCode NormsAgree(IMEXP *imexp, Vec x, PetscBool *agree)
{
  PetscReal plain, weighted, heaviest;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(imexp->scratch, x, imexp->weights.weight));
  PetscCall(VecNormBegin(x, NORM_2, &plain));
  PetscCall(VecNormBegin(imexp->scratch, NORM_2, &weighted));
  PetscCall(VecNormEnd(x, NORM_2, &plain));
  PetscCall(VecNormEnd(imexp->scratch, NORM_2, &weighted));
  PetscCall(VecNorm(imexp->weights.weight, NORM_INFINITY, &heaviest));
  IMEXPRequire(imexp, (PetscBool)!PetscIsInfOrNanReal(plain), "the linear solve returned NaN or Inf");
  *agree = (PetscBool)(plain * heaviest <= TRUSTED_SPREAD * weighted);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A KSP that tested no norm, as KSPPREONLY, or was asked for less than rtol, needs no second look once its preconditioner has proved to be a direct solver for this operator */
static PetscErrorCode EnsureAccuracy(TS ts, KSP ksp, KSPConvergedReason reason, PetscReal asked, PetscReal rtol, Vec b, Vec x)
{
  IMEXP          *imexp    = IMEXPOf(ts);
  LinearSolver   *solver   = &imexp->solver;
  const PetscBool measured = (PetscBool)(reason != KSP_CONVERGED_ITS && asked <= rtol);
  PetscBool       trusted  = PETSC_FALSE;
  PetscReal       residual;
  PetscInt        iterations;

  PetscFunctionBegin;
  IMEXPRequire(imexp, (PetscBool)(reason > 0), "the linear solve diverged (see -ksp_converged_reason)");
  if (imexp->ok) PetscCall(NormsAgree(imexp, x, &trusted));
  if (!imexp->ok || (measured ? trusted : solver->exactPC)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RefinementSolve(&solver->refinement, ksp, imexp->weights.weight, rtol, b, x, &residual, &iterations));
  IMEXPRequire(imexp, (PetscBool)(iterations >= 0), "the linear solve did not reach each unknown's tolerance, and needs a stronger -pc_type");
  ts->ksp_its += PetscMax(iterations, 0);
  solver->exactPC = (PetscBool)(reason == KSP_CONVERGED_ITS && residual <= PETSC_SQRT_MACHINE_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It grows as the condition of the operator does */
static PetscReal Amplification(const LinearSolver *solver)
{
  return solver->auditedGamma > 0 ? solver->amplification * solver->gamma / solver->auditedGamma : 0;
}

static PetscReal Tightened(const LinearSolver *solver, PetscReal rtol)
{
  return PetscMax(rtol / PetscMax(Amplification(solver) / TRUSTED_SPREAD, 1), PetscMin(rtol, TIGHTEST_RTOL));
}

/* Newton's method makes up for a loose -ksp_rtol in PETSc's own types, unless the SNES is told not to iterate; and so do we. Returns the tolerance that was met. */
static PetscErrorCode Solve(TS ts, KSP ksp, PetscReal *rtol, Vec b, Vec x, PetscBool guess)
{
  const IMEXP       *imexp = IMEXPOf(ts);
  PetscReal          given;
  PetscBool          once, single;
  KSPConvergedReason reason;
  PC                 pc;

  PetscFunctionBegin;
  *rtol = Tightened(&imexp->solver, *rtol);
  if (SplitHasMatrixFreeL(&imexp->split)) *rtol = PetscMax(*rtol, DIFFERENCED_RTOL);
  PetscCall(KSPGetTolerances(ksp, &given, NULL, NULL, NULL));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCCELLMG, &single));
  const PetscBool isGiven = (PetscBool)(imexp->solver.userRtol || given != (PetscReal)DEFAULT_KSP_RTOL);
  const PetscReal asked = isGiven ? given : *rtol, credible = single ? PetscMax(asked, SINGLE_RTOL) : asked;

  PetscCall(PetscObjectTypeCompare((PetscObject)ts->snes, SNESKSPONLY, &once));
  *rtol = once ? asked : PetscMin(asked, imexp->adaptive ? *rtol : LOOSEST_FIXED_STEP_RTOL);
  PetscCall(RunKSP(ts, ksp, isGiven ? asked : credible, b, x, guess, &reason));
  PetscCall(EnsureAccuracy(ts, ksp, reason, credible, *rtol, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AuditIsDue(TS ts, PetscReal rtol, PetscBool *due)
{
  IMEXP        *imexp  = IMEXPOf(ts);
  LinearSolver *solver = &imexp->solver;
  PetscBool     once;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->snes, SNESKSPONLY, &once));
  *due = PETSC_FALSE;
  if (!imexp->ok || !imexp->adaptive || once || solver->exactPC || rtol > LOOSEST_AUDITED_RTOL) PetscFunctionReturn(PETSC_SUCCESS);
  *due = (PetscBool)(--solver->untilAudit <= 0 || solver->gamma > AUDITED_RANGE * solver->auditedGamma);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A preconditioned residual understates the error in the modes that the preconditioner misses, such as the smooth ones of a species that
  diffuses much faster than the others. A second solve, for the residual, measures by how much, and improves x, which met `met` for `rtol`.
*/
static PetscErrorCode Audit(TS ts, KSP ksp, PetscReal rtol, PetscReal met, Vec b, Vec x)
{
  IMEXP        *imexp  = IMEXPOf(ts);
  LinearSolver *solver = &imexp->solver;
  PetscReal     size, error = 0, found = 0;
  PetscBool     raises;
  Vec           residual, change;
  Mat           K;

  PetscFunctionBegin;
  PetscCall(IMEXPNorm(ts, x, &size));
  if (!(size > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal allowed = TRUSTED_SPREAD * rtol * size;

  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(VecDuplicate(x, &residual));
  PetscCall(VecDuplicate(x, &change));
  PetscCall(KSPGetErrorIfNotConverged(ksp, &raises));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE));
  for (PetscInt i = 0; i < MOST_REFINEMENTS; i++) {
    PetscReal again = LOOSEST_AUDITED_RTOL;

    PetscCall(MatResidual(K, b, x, residual));
    PetscCall(Solve(ts, ksp, &again, residual, change, PETSC_FALSE));
    if (!imexp->ok) break;
    PetscCall(VecAXPY(x, 1, change));
    PetscCall(IMEXPNorm(ts, change, &error));
    found += error;
    if (error <= allowed) break;
  }
  PetscCall(KSPSetErrorIfNotConverged(ksp, raises));
  const PetscReal earlier = imexp->ok ? PetscMin(Amplification(solver), solver->amplification) / 2 : Amplification(solver);

  /* A residual that is mere rounding need not have a solution, and a differenced product leaves noise */
  imexp->ok = PETSC_TRUE;
  IMEXPRequire(imexp, (PetscBool)(error <= PetscMax(allowed, LOOSEST_AUDITED_RTOL * size)), "the linear solve left an error that its residual did not show, and needs a stronger -pc_type");
  solver->amplification = PetscMax(earlier, found / (met * size));
  solver->auditedGamma  = solver->gamma;
  solver->untilAudit    = AUDIT_INTERVAL;
  PetscCall(VecDestroy(&residual));
  PetscCall(VecDestroy(&change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves (M - gamma L) x = b, to rtol unless the user has chosen a tolerance. With `guess`, x holds one. */
PetscErrorCode IMEXPSolve(TS ts, PetscReal gamma, PetscReal rtol, Vec b, Vec x, PetscBool guess)
{
  IMEXP        *imexp  = IMEXPOf(ts);
  LinearSolver *solver = &imexp->solver;
  PetscReal     met    = rtol;
  PetscBool     once, due = PETSC_FALSE;
  KSP           ksp;

  PetscFunctionBegin;
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(IMEXP_Solve, ts, 0, 0, 0));
  PetscCall(IMEXPReadyKSP(ts, gamma, &ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  solver->solves++;
  if (once) guess = PETSC_FALSE;
  if (guess) PetscCall(VecScale(x, solver->gamma));
  PetscCall(Solve(ts, ksp, &met, b, x, guess));
  PetscCall(AuditIsDue(ts, rtol, &due));
  if (due) PetscCall(Audit(ts, ksp, rtol, met, b, x));
  PetscCall(VecScale(x, 1 / solver->gamma));
  PetscCall(PetscLogEventEnd(IMEXP_Solve, ts, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
