/*
  SUNDIALS CVODE as a TS type, for the benchmarks only: -dll_append libtscvode.so -ts_type cvode

  It calls the application's own callbacks, on one rank and without a mass matrix. By default it is CVODE as it comes:
  BDF of order up to 5 and GMRES without a preconditioner, on differenced products with the Jacobian.
*/
#include "cvode_vector.h"
#include <petsc/private/tsimpl.h>
#include <cvode/cvode.h>
#include <sunlinsol/sunlinsol_pcg.h>
#include <sunlinsol/sunlinsol_spbcgs.h>
#include <sunlinsol/sunlinsol_spgmr.h>

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#define PetscCallCVODE(call) \
  do { \
    const int flag_ = (call); \
    PetscCheck(flag_ >= 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s returned %d", #call, flag_); \
  } while (0)

typedef enum {
  KRYLOV_GMRES,
  KRYLOV_BCGS,
  KRYLOV_CG
} Krylov;

typedef enum {
  PRECONDITION_NONE,
  PRECONDITION_IMPLICIT,
  PRECONDITION_WHOLE
} Precondition;

typedef struct {
  TS        ts;
  PetscInt  krylov, precondition, max_krylov, max_order, setup_interval;
  PetscReal linear_tolerance;
  PetscReal sign; /* CVODE's time is s = sign t */
  PC        pc;
  Vec       in, out, zero; /* the first two borrow CVODE's arrays */
} Integrator;

static PetscErrorCode Borrow(Integrator *integrator, N_Vector in, N_Vector out)
{
  PetscFunctionBegin;
  PetscCall(VecPlaceArray(integrator->in, (PetscScalar *)NV_DATA_S(in)));
  PetscCall(VecPlaceArray(integrator->out, (PetscScalar *)NV_DATA_S(out)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveBack(Integrator *integrator)
{
  PetscFunctionBegin;
  PetscCall(VecResetArray(integrator->in));
  PetscCall(VecResetArray(integrator->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With an IFunction CVODE runs backwards, in s = -t, where du/ds is PETSc's residual at u' = 0 as it stands; that saves a pass for the sign */
static int RightHandSide(realtype s, N_Vector u, N_Vector f, void *ctx)
{
  Integrator *integrator = (Integrator *)ctx;

  PetscFunctionBegin;
  PetscCall(Borrow(integrator, u, f));
  if (integrator->sign > 0) PetscCall(TSComputeRHSFunction(integrator->ts, s, integrator->in, integrator->out));
  else PetscCall(TSComputeIFunction(integrator->ts, -s, integrator->in, integrator->zero, integrator->out, PETSC_FALSE));
  PetscCall(GiveBack(integrator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int PreconditionerSetUp(realtype s, N_Vector u, N_Vector f, booleantype reusable, booleantype *refreshed, realtype gamma, void *ctx)
{
  Integrator *integrator = (Integrator *)ctx;
  Mat         A;

  PetscFunctionBegin;
  PetscCall(Borrow(integrator, u, f));
  PetscCall(TSGetIJacobian(integrator->ts, NULL, &A, NULL, NULL));
  PetscCall(TSComputeIJacobian(integrator->ts, -s, integrator->in, integrator->zero, -1 / gamma, A, A, (PetscBool)(integrator->precondition == PRECONDITION_IMPLICIT)));
  PetscCall(GiveBack(integrator));
  PetscCall(MatScale(A, -gamma));
  PetscCall(PCSetOperators(integrator->pc, A, A));
  PetscCall(PCSetUp(integrator->pc));
  *refreshed = SUNTRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int PreconditionerApply(realtype s, N_Vector u, N_Vector f, N_Vector r, N_Vector z, realtype gamma, realtype tolerance, int side, void *ctx)
{
  Integrator *integrator = (Integrator *)ctx;

  PetscFunctionBegin;
  PetscCall(Borrow(integrator, r, z));
  PetscCall(PCApply(integrator->pc, integrator->in, integrator->out));
  PetscCall(GiveBack(integrator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOptions(Integrator *integrator)
{
  const char *const krylovs[] = {"gmres", "bcgs", "cg"}, *const preconditions[] = {"none", "implicit", "whole"};

  PetscFunctionBegin;
  PetscObjectOptionsBegin((PetscObject)integrator->ts);
  PetscCall(PetscOptionsEList("-ts_cvode_krylov", "Linear solver", NULL, krylovs, 3, krylovs[0], &integrator->krylov, NULL));
  PetscCall(PetscOptionsEList("-ts_cvode_precondition", "Part of the Jacobian that -pc_type is built on", NULL, preconditions, 3, preconditions[0], &integrator->precondition, NULL));
  PetscCall(PetscOptionsInt("-ts_cvode_max_krylov", "Most linear iterations; 0 for CVODE's default", "SUNLinSol_SPGMR", 0, &integrator->max_krylov, NULL));
  PetscCall(PetscOptionsInt("-ts_cvode_max_order", "Highest order", "CVodeSetMaxOrd", integrator->max_order, &integrator->max_order, NULL));
  PetscCall(PetscOptionsInt("-ts_cvode_setup_interval", "Most steps on one preconditioner; 0 for CVODE's default", "CVodeSetLSetupFrequency", 0, &integrator->setup_interval, NULL));
  PetscCall(PetscOptionsReal("-ts_cvode_linear_tolerance", "Linear over nonlinear tolerance; 0 for CVODE's default", "CVodeSetEpsLin", 0, &integrator->linear_tolerance, NULL));
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNoMassMatrix(Integrator *integrator)
{
  Vec       ones, F;
  PetscReal deviation;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(integrator->zero, &ones));
  PetscCall(VecDuplicate(integrator->zero, &F));
  PetscCall(VecSet(ones, 1));
  PetscCall(TSComputeIFunction(integrator->ts, integrator->ts->ptime, integrator->zero, ones, F, PETSC_TRUE));
  PetscCall(VecAXPY(F, -1, ones));
  PetscCall(TSComputeIFunction(integrator->ts, integrator->ts->ptime, integrator->zero, integrator->zero, ones, PETSC_TRUE));
  PetscCall(VecAXPY(F, -1, ones));
  PetscCall(VecNorm(F, NORM_INFINITY, &deviation));
  PetscCall(VecDestroy(&ones));
  PetscCall(VecDestroy(&F));
  PetscCheck(deviation < PETSC_SQRT_MACHINE_EPSILON, PETSC_COMM_SELF, PETSC_ERR_SUP, "CVODE takes no mass matrix");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SUNLinearSolver CreateLinearSolver(const Integrator *integrator, N_Vector u, SUNContext context)
{
  const int side = integrator->precondition == PRECONDITION_NONE ? SUN_PREC_NONE : SUN_PREC_LEFT, iterations = (int)integrator->max_krylov;

  if (integrator->krylov == KRYLOV_CG) return SUNLinSol_PCG(u, side, iterations, context);
  if (integrator->krylov == KRYLOV_BCGS) return SUNLinSol_SPBCGS(u, side, iterations, context);
  return SUNLinSol_SPGMR(u, side, iterations, context);
}

static PetscErrorCode Integrate(Integrator *integrator, N_Vector u, SUNContext context)
{
  TS              ts     = integrator->ts;
  void           *cvode  = CVodeCreate(CV_BDF, context);
  SUNLinearSolver solver = CreateLinearSolver(integrator, u, context);
  realtype        s;
  long            steps, rejections, iterations;

  PetscFunctionBegin;
  PetscCallCVODE(CVodeInit(cvode, RightHandSide, integrator->sign * ts->ptime, u));
  PetscCallCVODE(CVodeSetUserData(cvode, integrator));
  PetscCallCVODE(CVodeSStolerances(cvode, ts->rtol, ts->atol));
  PetscCallCVODE(CVodeSetMaxNumSteps(cvode, -1));
  PetscCallCVODE(CVodeSetMaxOrd(cvode, (int)integrator->max_order));
  PetscCallCVODE(CVodeSetStopTime(cvode, integrator->sign * ts->max_time));
  PetscCallCVODE(CVodeSetLinearSolver(cvode, solver, NULL));
  PetscCallCVODE(CVodeSetEpsLin(cvode, integrator->linear_tolerance));
  PetscCallCVODE(CVodeSetLSetupFrequency(cvode, integrator->setup_interval));
  if (integrator->precondition != PRECONDITION_NONE) PetscCallCVODE(CVodeSetPreconditioner(cvode, PreconditionerSetUp, PreconditionerApply));
  ts->reason = CVode(cvode, integrator->sign * ts->max_time, u, &s, CV_NORMAL) < 0 ? TS_DIVERGED_STEP_REJECTED : TS_CONVERGED_TIME;
  PetscCallCVODE(CVodeGetNumSteps(cvode, &steps));
  PetscCallCVODE(CVodeGetNumErrTestFails(cvode, &rejections));
  PetscCallCVODE(CVodeGetNumLinIters(cvode, &iterations));
  ts->ptime   = integrator->sign * s;
  ts->steps   = (PetscInt)steps;
  ts->reject  = (PetscInt)rejections;
  ts->ksp_its = (PetscInt)iterations;
  CVodeFree(&cvode);
  PetscCallCVODE(SUNLinSolFree(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSolve_CVODE(TS ts)
{
  Integrator   integrator = {.ts = ts, .max_order = 5};
  MPI_Comm     comm       = PetscObjectComm((PetscObject)ts);
  PetscMPIInt  size;
  PetscInt     n;
  PetscScalar *values;
  DMTS         callbacks;
  SUNContext   context;
  N_Vector     u;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCheck(size == 1, comm, PETSC_ERR_WRONG_MPI_SIZE, "The cvode type runs on one rank");
  PetscCheck(sizeof(PetscScalar) == sizeof(realtype), comm, PETSC_ERR_SUP, "The cvode type needs real scalars of the precision of SUNDIALS");
  PetscCall(ReadOptions(&integrator));
  PetscCall(DMGetDMTS(ts->dm, &callbacks));
  integrator.sign = callbacks->ops->ifunction ? -1 : 1;
  PetscCheck(integrator.sign < 0 || integrator.precondition == PRECONDITION_NONE, comm, PETSC_ERR_SUP, "-ts_cvode_precondition needs an IJacobian");
  PetscCall(VecGetLocalSize(ts->vec_sol, &n));
  PetscCall(VecDuplicate(ts->vec_sol, &integrator.in));
  PetscCall(VecDuplicate(ts->vec_sol, &integrator.out));
  PetscCall(VecDuplicate(ts->vec_sol, &integrator.zero));
  if (integrator.sign < 0) PetscCall(CheckNoMassMatrix(&integrator));
  PetscCall(PCCreate(comm, &integrator.pc));
  PetscCall(PCSetDM(integrator.pc, ts->dm));
  PetscCall(PCSetType(integrator.pc, PCILU));
  PetscCall(PCSetFromOptions(integrator.pc));

  PetscCall(VecGetArray(ts->vec_sol, &values));
  PetscCallCVODE(SUNContext_Create(NULL, &context));
  u = N_VMake_Serial(n, (realtype *)values, context);
  VectorizeOperations(u);
  PetscCall(Integrate(&integrator, u, context));
  N_VDestroy(u);
  PetscCallCVODE(SUNContext_Free(&context));
  PetscCall(VecRestoreArray(ts->vec_sol, &values));

  PetscCall(PCDestroy(&integrator.pc));
  PetscCall(VecDestroy(&integrator.in));
  PetscCall(VecDestroy(&integrator.out));
  PetscCall(VecDestroy(&integrator.zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_CVODE(TS ts)
{
  PetscFunctionBegin;
  ts->ops->solve         = TSSolve_CVODE;
  ts->default_adapt_type = TSADAPTNONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_tscvode(void)
{
  return TSRegister("cvode", TSCreate_CVODE);
}
