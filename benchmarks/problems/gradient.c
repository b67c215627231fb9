static const char help[] = "The gradient of a misfit in Schnakenberg's model, by any TS type that has an adjoint. For one rank.\n\
  u_t = gamma (a - u + u^2 v) + Laplace u,   v_t = gamma (b - u^2 v) + d Laplace v   on the unit square, with no flux.\n\
  -mesh <40>                 cells along a side\n\
  -form <split,implicit,rhs> which callbacks state the equation\n\
  -parameters <a,b,gamma,d>  the model\n\
  -repeats <1>               find the gradient so often, and print the least processor time\n\
  -forward_only              solve without a trajectory, and find no gradient\n\
  -save <file>               write the gradients\n\
  -reference <file>          compare with such gradients\n";

#include <tsimexp.h>
#include <time.h>

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

/* The gradient is in their logarithms */
enum {
  FEED_U,
  FEED_V,
  GAMMA,
  DIFFUSIVITY,
  NPARAMETERS
};
static PetscReal p[NPARAMETERS] = {0.1, 0.5, 100, 5};
#define FINAL_TIME 0.6

typedef enum {
  SPLIT,
  IMPLICIT,
  RHS
} Form;

typedef struct {
  PetscInt mesh;
  Form     form;
  Mat      L;
} Model;

/* f += sign times the diffusion */
static void Diffuse(PetscInt m, PetscReal sign, const PetscScalar x[], PetscScalar f[])
{
  const PetscReal scale[2] = {sign * (PetscReal)(m * m), sign * (PetscReal)(m * m) * p[DIFFUSIVITY]};

  for (PetscInt j = 0; j < m; j++) {
    const PetscScalar *row = x + 2 * m * j, *below = j ? row - 2 * m : row, *above = j < m - 1 ? row + 2 * m : row;

    for (PetscInt i = 0; i < m; i++) {
      const PetscInt left = i ? i - 1 : i, right = i < m - 1 ? i + 1 : i;

      for (PetscInt c = 0; c < 2; c++) f[2 * (m * j + i) + c] += scale[c] * (row[2 * left + c] + row[2 * right + c] + below[2 * i + c] + above[2 * i + c] - 4 * row[2 * i + c]);
    }
  }
}

static void React(PetscInt m, PetscReal sign, const PetscScalar x[], PetscScalar f[])
{
  for (PetscInt k = 0; k < 2 * m * m; k += 2) {
    const PetscScalar rate = x[k] * x[k] * x[k + 1];

    f[k] += sign * p[GAMMA] * (p[FEED_U] - x[k] + rate);
    f[k + 1] += sign * p[GAMMA] * (p[FEED_V] - rate);
  }
}

static PetscErrorCode AddTerms(const Model *model, PetscBool implicit, Vec X, Vec F)
{
  const PetscScalar *x;
  PetscScalar       *f;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(F, &f));
  if (implicit || model->form == RHS) Diffuse(model->mesh, implicit ? -1 : 1, x, f);
  if (!implicit || model->form == IMPLICIT) React(model->mesh, implicit ? -1 : 1, x, f);
  PetscCall(VecRestoreArray(F, &f));
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec X, Vec Xdot, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(Xdot, F));
  PetscCall(AddTerms((Model *)ctx, PETSC_TRUE, X, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec X, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecZeroEntries(F));
  PetscCall(AddTerms((Model *)ctx, PETSC_FALSE, X, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillJacobian(const Model *model, PetscBool implicit, PetscReal shift, Vec X, Mat J)
{
  const PetscBool    diffuses = (PetscBool)(implicit || model->form == RHS), reacts = (PetscBool)(!implicit || model->form == IMPLICIT);
  const PetscReal    gamma = reacts ? (implicit ? -p[GAMMA] : p[GAMMA]) : 0;
  const PetscScalar *x;

  PetscFunctionBeginUser;
  if (diffuses) PetscCall(MatCopy(model->L, J, SAME_NONZERO_PATTERN));
  if (implicit) PetscCall(MatScale(J, -1));
  PetscCall(VecGetArrayRead(X, &x));
  for (PetscInt k = 0; k < model->mesh * model->mesh; k++) {
    const PetscScalar inU = 2 * x[2 * k] * x[2 * k + 1], inV = x[2 * k] * x[2 * k];
    const PetscScalar block[4] = {shift + gamma * (inU - 1), gamma * inV, -gamma * inU, shift - gamma * inV};

    PetscCall(MatSetValuesBlocked(J, 1, &k, 1, &k, block, diffuses ? ADD_VALUES : INSERT_VALUES));
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(Assemble(J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec X, Vec Xdot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return FillJacobian((Model *)ctx, PETSC_TRUE, shift, X, B);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec X, Mat A, Mat B, void *ctx)
{
  return FillJacobian((Model *)ctx, PETSC_FALSE, 0, X, B);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec X, Mat P, void *ctx)
{
  const PetscInt     m = ((Model *)ctx)->mesh, n = 2 * m * m;
  const PetscScalar *x;
  PetscScalar       *column;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(MatDenseGetArrayWrite(P, &column));
  PetscCall(PetscArrayzero(column, n * NPARAMETERS));
  React(m, 1, x, column + n * GAMMA);
  Diffuse(m, 1, x, column + n * DIFFUSIVITY);
  for (PetscInt k = 0; k < n; k += 2) {
    column[n * FEED_U + k]      = p[GAMMA] * p[FEED_U];
    column[n * FEED_V + k + 1]  = p[GAMMA] * p[FEED_V];
    column[n * DIFFUSIVITY + k] = 0;
  }
  PetscCall(MatDenseRestoreArrayWrite(P, &column));
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With room for the reaction; `neighbours` adds the diffusion */
static PetscErrorCode CreateMatrix(PetscInt m, PetscBool neighbours, Mat *A)
{
  const PetscScalar zeros[4] = {0};

  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, 2 * m * m, 2 * m * m));
  PetscCall(MatSetBlockSize(*A, 2));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatSeqAIJSetPreallocation(*A, 6, NULL));
  PetscCall(MatSeqBAIJSetPreallocation(*A, 2, 5, NULL));
  for (PetscInt k = 0; k < m * m; k++) {
    const PetscInt others[4] = {k % m ? k - 1 : -1, (k + 1) % m ? k + 1 : -1, k - m, k + m < m * m ? k + m : -1};

    PetscCall(MatSetValuesBlocked(*A, 1, &k, 1, &k, zeros, ADD_VALUES));
    for (PetscInt e = 0; neighbours && e < 8; e++) {
      const PetscInt  c = e % 2, other = others[e / 2];
      const PetscReal scale = (PetscReal)(m * m) * (c ? p[DIFFUSIVITY] : 1);

      if (other >= 0) PetscCall(MatSetValues(*A, 1, (PetscInt[]){2 * k + c}, 2, (PetscInt[]){2 * k + c, 2 * other + c}, (PetscScalar[]){-scale, scale}, ADD_VALUES));
    }
  }
  PetscCall(Assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetEquation(Model *model, TS ts)
{
  Mat J, P;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(model->mesh, PETSC_TRUE, &model->L));
  PetscCall(TSSetEquationType(ts, TS_EQ_ODE_EXPLICIT));
  if (model->form != RHS) {
    PetscCall(CreateMatrix(model->mesh, PETSC_TRUE, &J));
    PetscCall(TSSetIFunction(ts, NULL, IFunction, model));
    PetscCall(TSSetIJacobian(ts, J, J, IJacobian, model));
    PetscCall(MatDestroy(&J));
  }
  if (model->form != IMPLICIT) {
    PetscCall(CreateMatrix(model->mesh, (PetscBool)(model->form == RHS), &J));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, model));
    PetscCall(TSSetRHSJacobian(ts, J, J, RHSJacobian, model));
    PetscCall(TSSetMatStructure(ts, SUBSET_NONZERO_PATTERN));
    PetscCall(MatDestroy(&J));
  }
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2 * model->mesh * model->mesh, NPARAMETERS, NULL, &P));
  PetscCall(TSSetRHSJacobianP(ts, P, JacobianP, model));
  PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The steady state with a few waves; the data are another such state, with waves of a larger height */
static PetscErrorCode SetWaves(PetscInt m, PetscReal height, PetscInt first, Vec X)
{
  const PetscReal steady = p[FEED_U] + p[FEED_V];
  PetscScalar    *x;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayWrite(X, &x));
  for (PetscInt k = 0; k < m * m; k++) {
    const PetscInt  row = k / m;
    const PetscReal s = PETSC_PI * ((PetscReal)(k % m) + 0.5) / (PetscReal)m, t = PETSC_PI * ((PetscReal)row + 0.5) / (PetscReal)m;

    x[2 * k]     = steady;
    x[2 * k + 1] = p[FEED_V] / (steady * steady);
    for (PetscInt w = first; w < first + 4; w++) x[2 * k] += height * PetscCosReal((PetscReal)w * s) * PetscCosReal((PetscReal)(7 - w) * t) / (PetscReal)w;
  }
  PetscCall(VecRestoreArrayWrite(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SaveAndCompare(Vec lambda, Vec mu)
{
  const Vec   gradients[2] = {lambda, mu};
  char        name[PETSC_MAX_PATH_LEN];
  PetscBool   given;
  PetscViewer viewer;
  PetscReal   error[2], size;
  Vec         reference;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-save", name, sizeof(name), &given));
  if (given) {
    PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, name, FILE_MODE_WRITE, &viewer));
    for (PetscInt k = 0; k < 2; k++) PetscCall(VecView(gradients[k], viewer));
    PetscCall(PetscViewerDestroy(&viewer));
  }
  PetscCall(PetscOptionsGetString(NULL, NULL, "-reference", name, sizeof(name), &given));
  if (!given) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, name, FILE_MODE_READ, &viewer));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecDuplicate(gradients[k], &reference));
    PetscCall(VecLoad(reference, viewer));
    PetscCall(VecNorm(reference, NORM_2, &size));
    PetscCall(VecAXPY(reference, -1, gradients[k]));
    PetscCall(VecNorm(reference, NORM_2, &error[k]));
    PetscCall(VecDestroy(&reference));
    error[k] /= size;
  }
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error in the initial values: %g\nerror in the parameters: %g\n", (double)error[0], (double)error[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cost is half the square of the distance from the data at the end. An optimisation finds many gradients, and only the first pays for fresh memory. */
static PetscErrorCode Run(Model *model, TS ts, PetscBool forwardOnly, PetscInt repeats)
{
  Vec       u, lambda, mu;
  PetscInt  steps = 0;
  PetscReal firstStep;
  double    least = PETSC_MAX_REAL;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(model->L, &u, &lambda));
  PetscCall(VecCreateSeq(PETSC_COMM_WORLD, NPARAMETERS, &mu));
  PetscCall(TSGetTimeStep(ts, &firstStep));
  for (PetscInt i = 0; i < repeats; i++) {
    PetscCall(VecZeroEntries(mu));
    PetscCall(SetWaves(model->mesh, 0.1, 1, u));
    PetscCall(SetWaves(model->mesh, 1, 2, lambda));
    PetscCall(TSSetTime(ts, 0));
    PetscCall(TSSetStepNumber(ts, 0));
    PetscCall(TSSetTimeStep(ts, firstStep));
    const clock_t start = clock();

    PetscCall(TSSolve(ts, u));
    PetscCall(TSGetStepNumber(ts, &steps));
    if (!forwardOnly) {
      PetscCall(VecAYPX(lambda, -1, u));
      PetscCall(TSSetCostGradients(ts, 1, &lambda, &mu));
      PetscCall(TSAdjointSolve(ts));
    }
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;

    if (!i) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "seconds of the first: %g\n", seconds));
    least = PetscMin(least, seconds);
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps: %" PetscInt_FMT "\nseconds: %g\n", steps, least));
  PetscCall(TSViewFromOptions(ts, NULL, "-final_view"));
  if (!forwardOnly) PetscCall(SaveAndCompare(lambda, mu));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&lambda));
  PetscCall(VecDestroy(&mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const forms[] = {"split", "implicit", "rhs"};
  Model             model   = {.mesh = 40};
  PetscInt          form = SPLIT, repeats = 1, count = NPARAMETERS;
  PetscBool         forwardOnly = PETSC_FALSE;
  PetscMPIInt       ranks;
  TSTrajectory      trajectory;
  TS                ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-mesh", &model.mesh, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-repeats", &repeats, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-parameters", p, &count, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", forms, 3, &form, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-forward_only", &forwardOnly, NULL));
  PetscCheck(ranks == 1 && model.mesh > 1, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "This program needs one rank, and a -mesh of at least 2");
  model.form = (Form)form;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(SetEquation(&model, ts));
  PetscCall(TSSetMaxTime(ts, FINAL_TIME));
  PetscCall(TSSetTimeStep(ts, 1e-6));
  PetscCall(TSSetMaxSteps(ts, 1000000));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  if (!forwardOnly) {
    PetscCall(TSSetSaveTrajectory(ts));
    PetscCall(TSGetTrajectory(ts, &trajectory));
    PetscCall(TSTrajectorySetType(trajectory, ts, TSTRAJECTORYMEMORY));
  }
  PetscCall(TSSetFromOptions(ts));
  PetscCall(Run(&model, ts, forwardOnly, repeats));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&model.L));
  PetscCall(PetscFinalize());
  return 0;
}
