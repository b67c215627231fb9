static const char help[] = "Recovers the parameters of a Turing pattern from snapshots, with TAO and the adjoint.\n\
  u_t = gamma (a - u + u^2 v) + Laplace u,   v_t = gamma (b - u^2 v) + d Laplace v   on the periodic unit square.\n\
  -da_grid_x <24> -da_grid_y <24>  the mesh\n\
  -guess <a,b,gamma,d>             where the search starts\n\
  -tao_monitor                     shows its progress\n";

#include <tsimexp.h>
#include <petscdmda.h>
#include <petsctao.h>

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#define SNAPSHOTS 3
#define INTERVAL  0.02

/* TAO sees their logarithms, which keeps them positive and of one scale */
enum {
  FEED_U,
  FEED_V,
  GAMMA,
  DIFFUSIVITY,
  NPARAMETERS
};

typedef struct {
  PetscScalar u, v;
} Field;

typedef struct {
  PetscReal p[NPARAMETERS];
  DM        dm;
  TS        ts;
  Vec       x, lambda;
  Vec       data[SNAPSHOTS], solution[SNAPSHOTS];
  PetscInt  steps[SNAPSHOTS]; /* from one snapshot to the next */
} Fit;

static Field Laplace(const DMDALocalInfo *info, Field **x, PetscInt i, PetscInt j)
{
  const PetscReal sx = (PetscReal)(info->mx * info->mx), sy = (PetscReal)(info->my * info->my);

  return (Field){sx * (x[j][i - 1].u - 2 * x[j][i].u + x[j][i + 1].u) + sy * (x[j - 1][i].u - 2 * x[j][i].u + x[j + 1][i].u),
                 sx * (x[j][i - 1].v - 2 * x[j][i].v + x[j][i + 1].v) + sy * (x[j - 1][i].v - 2 * x[j][i].v + x[j + 1][i].v)};
}

static Field Kinetics(const PetscReal p[], Field x)
{
  return (Field){p[GAMMA] * (p[FEED_U] - x.u + x.u * x.u * x.v), p[GAMMA] * (p[FEED_V] - x.u * x.u * x.v)};
}

static PetscErrorCode Function(DMDALocalInfo *info, PetscReal t, void *state, void *result, void *ctx)
{
  const PetscReal *p = ((Fit *)ctx)->p;
  Field          **x = (Field **)state, **f = (Field **)result;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const Field diffusion = Laplace(info, x, i, j), reaction = Kinetics(p, x[j][i]);

      f[j][i] = (Field){reaction.u + diffusion.u, reaction.v + p[DIFFUSIVITY] * diffusion.v};
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(DMDALocalInfo *info, PetscReal t, void *state, Mat A, Mat J, void *ctx)
{
  const PetscReal *p = ((Fit *)ctx)->p;
  Field          **x = (Field **)state;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const PetscScalar inU = 2 * p[GAMMA] * x[j][i].u * x[j][i].v, inV = p[GAMMA] * x[j][i].u * x[j][i].u;

      for (PetscInt c = 0; c < 2; c++) {
        const PetscReal   d = c ? p[DIFFUSIVITY] : 1, sx = d * (PetscReal)(info->mx * info->mx), sy = d * (PetscReal)(info->my * info->my);
        const MatStencil  columns[6] = {{0, j, i, c}, {0, j, i, 1 - c}, {0, j, i - 1, c}, {0, j, i + 1, c}, {0, j - 1, i, c}, {0, j + 1, i, c}};
        const PetscScalar values[6]  = {(c ? -inV : inU - p[GAMMA]) - 2 * (sx + sy), c ? -inU : inV, sx, sx, sy, sy};

        PetscCall(MatSetValuesStencil(J, 1, columns, 6, columns, values, INSERT_VALUES));
      }
    }
  }
  PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The one callback that a gradient adds: a column for each parameter, with the derivative of the function in its logarithm */
static PetscErrorCode ParameterJacobian(TS ts, PetscReal t, Vec X, Mat P, void *ctx)
{
  const Fit       *fit = (Fit *)ctx;
  const PetscReal *p   = fit->p;
  DMDALocalInfo    info;
  Vec              local;
  Field          **x;
  PetscScalar     *entries;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(fit->dm, &info));
  PetscCall(DMGetLocalVector(fit->dm, &local));
  PetscCall(DMGlobalToLocal(fit->dm, X, INSERT_VALUES, local));
  PetscCall(DMDAVecGetArrayRead(fit->dm, local, &x));
  PetscCall(MatDenseGetArrayWrite(P, &entries));
  Field         *column = (Field *)entries;
  const PetscInt points = info.xm * info.ym;

  for (PetscInt k = 0; k < points; k++) {
    const PetscInt i = info.xs + k % info.xm, j = info.ys + k / info.xm;

    column[FEED_U * points + k]      = (Field){p[GAMMA] * p[FEED_U], 0};
    column[FEED_V * points + k]      = (Field){0, p[GAMMA] * p[FEED_V]};
    column[GAMMA * points + k]       = Kinetics(p, x[j][i]);
    column[DIFFUSIVITY * points + k] = (Field){0, p[DIFFUSIVITY] * Laplace(&info, x, i, j).v};
  }
  PetscCall(MatDenseRestoreArrayWrite(P, &entries));
  PetscCall(DMDAVecRestoreArrayRead(fit->dm, local, &x));
  PetscCall(DMRestoreLocalVector(fit->dm, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From a known state with a few waves in it, to each snapshot in turn */
static PetscErrorCode Simulate(Fit *fit, Vec snapshots[])
{
  DMDALocalInfo info;
  Field       **x;
  PetscInt      before = 0, steps;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(fit->dm, &info));
  PetscCall(DMDAVecGetArrayWrite(fit->dm, fit->x, &x));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscReal s = 2 * PETSC_PI * (PetscReal)i / (PetscReal)info.mx, t = 2 * PETSC_PI * (PetscReal)j / (PetscReal)info.my;

      x[j][i] = (Field){1 + 0.3 * PetscCosReal(s) * PetscCosReal(t) + 0.2 * PetscSinReal(2 * s + t), 0.9};
    }
  }
  PetscCall(DMDAVecRestoreArrayWrite(fit->dm, fit->x, &x));
  PetscCall(TSSetTime(fit->ts, 0));
  PetscCall(TSSetStepNumber(fit->ts, 0));
  PetscCall(TSSetTimeStep(fit->ts, 1e-5));
  for (PetscInt k = 0; k < SNAPSHOTS; k++) {
    PetscCall(TSSetMaxTime(fit->ts, INTERVAL * (PetscReal)(k + 1)));
    PetscCall(TSSolve(fit->ts, fit->x));
    PetscCall(VecCopy(fit->x, snapshots[k]));
    PetscCall(TSGetStepNumber(fit->ts, &steps));
    fit->steps[k] = steps - before;
    before        = steps;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank needs all of them */
static PetscErrorCode SetParameters(Fit *fit, Vec logarithms)
{
  const PetscScalar *value;
  VecScatter         scatter;
  Vec                all;

  PetscFunctionBeginUser;
  PetscCall(VecScatterCreateToAll(logarithms, &scatter, &all));
  PetscCall(VecScatterBegin(scatter, logarithms, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, logarithms, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(all, &value));
  for (PetscInt i = 0; i < NPARAMETERS; i++) fit->p[i] = PetscExpReal(PetscRealPart(value[i]));
  PetscCall(VecRestoreArrayRead(all, &value));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cost is half the mean square of the misfit, summed over the snapshots. Going back, each snapshot adds its derivative to lambda. */
static PetscErrorCode CostAndGradient(Tao tao, Vec logarithms, PetscReal *cost, Vec gradient, void *ctx)
{
  Fit      *fit = (Fit *)ctx;
  PetscInt  size;
  PetscReal misfit;

  PetscFunctionBeginUser;
  PetscCall(SetParameters(fit, logarithms));
  PetscCall(Simulate(fit, fit->solution));
  PetscCall(VecGetSize(fit->x, &size));
  PetscCall(VecZeroEntries(fit->lambda));
  PetscCall(VecZeroEntries(gradient));
  PetscCall(TSSetCostGradients(fit->ts, 1, &fit->lambda, &gradient));
  *cost = 0;
  for (PetscInt k = SNAPSHOTS - 1; k >= 0; k--) {
    PetscCall(VecAXPY(fit->solution[k], -1, fit->data[k]));
    PetscCall(VecNorm(fit->solution[k], NORM_2, &misfit));
    *cost += misfit * misfit / (PetscReal)(2 * size);
    PetscCall(VecAXPY(fit->lambda, 1 / (PetscReal)size, fit->solution[k]));
    PetscCall(TSAdjointSetSteps(fit->ts, fit->steps[k]));
    PetscCall(TSAdjointSolve(fit->ts));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also makes a vector for the parameters */
static PetscErrorCode CreateFit(Fit *fit, Vec *logarithms)
{
  PetscInt rows;
  Mat      P;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_STAR, 24, 24, PETSC_DECIDE, PETSC_DECIDE, 2, 1, NULL, NULL, &fit->dm));
  PetscCall(DMSetFromOptions(fit->dm));
  PetscCall(DMSetUp(fit->dm));
  PetscCall(DMCreateGlobalVector(fit->dm, &fit->x));
  PetscCall(VecDuplicate(fit->x, &fit->lambda));
  for (PetscInt k = 0; k < SNAPSHOTS; k++) {
    PetscCall(VecDuplicate(fit->x, &fit->data[k]));
    PetscCall(VecDuplicate(fit->x, &fit->solution[k]));
  }
  PetscCall(VecGetLocalSize(fit->x, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, NPARAMETERS, NULL, &P));
  PetscCall(MatCreateVecs(P, logarithms, NULL));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &fit->ts));
  PetscCall(TSSetType(fit->ts, TSHIMEXP));
  PetscCall(TSSetDM(fit->ts, fit->dm));
  PetscCall(DMDATSSetRHSFunctionLocal(fit->dm, INSERT_VALUES, Function, fit));
  PetscCall(DMDATSSetRHSJacobianLocal(fit->dm, Jacobian, fit));
  PetscCall(TSSetRHSJacobianP(fit->ts, P, ParameterJacobian, fit));
  PetscCall(MatDestroy(&P));
  PetscCall(TSSetTolerances(fit->ts, 1e-6, NULL, 1e-6, NULL));
  PetscCall(TSSetExactFinalTime(fit->ts, TS_EXACTFINALTIME_MATCHSTEP));
  /* On disk, as by default: PETSc's trajectory in memory cannot span several calls of TSSolve() */
  PetscCall(TSSetSaveTrajectory(fit->ts));
  PetscCall(TSSetFromOptions(fit->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyFit(Fit *fit)
{
  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < SNAPSHOTS; k++) {
    PetscCall(VecDestroy(&fit->data[k]));
    PetscCall(VecDestroy(&fit->solution[k]));
  }
  PetscCall(VecDestroy(&fit->lambda));
  PetscCall(VecDestroy(&fit->x));
  PetscCall(TSDestroy(&fit->ts));
  PetscCall(DMDestroy(&fit->dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetGuess(Vec logarithms)
{
  PetscReal guess[NPARAMETERS] = {0.15, 0.75, 160, 25};
  PetscInt  count              = NPARAMETERS;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-guess", guess, &count, NULL));
  for (PetscInt i = 0; i < NPARAMETERS; i++) {
    PetscCheck(guess[i] > 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "The values of -guess must be positive, but one is %g", (double)guess[i]);
    PetscCall(VecSetValue(logarithms, i, PetscLogReal(guess[i]), INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(logarithms));
  PetscCall(VecAssemblyEnd(logarithms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const  names[NPARAMETERS] = {"a", "b", "gamma", "d"};
  const PetscReal    truth[NPARAMETERS] = {0.1, 0.9, 200, 20};
  Fit                fit;
  Vec                logarithms;
  Tao                tao;
  TaoConvergedReason reason;
  PetscInt           iterations;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCheck(!PetscDefined(USE_COMPLEX), PETSC_COMM_WORLD, PETSC_ERR_SUP, "TAO needs a PETSc with real scalars");
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(CreateFit(&fit, &logarithms));
  PetscCall(SetGuess(logarithms));
  PetscCall(PetscArraycpy(fit.p, truth, NPARAMETERS));
  PetscCall(Simulate(&fit, fit.data));

  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetType(tao, TAOBQNLS));
  PetscCall(TaoSetSolution(tao, logarithms));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, CostAndGradient, &fit));
  PetscCall(TaoSetTolerances(tao, 1e-6, 0, 0));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSolve(tao));
  PetscCall(TaoGetConvergedReason(tao, &reason));
  PetscCall(TaoGetIterationNumber(tao, &iterations));
  PetscCall(SetParameters(&fit, logarithms));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "search: %s after %" PetscInt_FMT " iterations\n", TaoConvergedReasons[reason], iterations));
  for (PetscInt i = 0; i < NPARAMETERS; i++) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s: %.6g (the data have %g)\n", names[i], (double)fit.p[i], (double)truth[i]));

  PetscCall(TaoDestroy(&tao));
  PetscCall(VecDestroy(&logarithms));
  PetscCall(DestroyFit(&fit));
  PetscCall(PetscFinalize());
  return reason < 0;
}
