/* A reaction-diffusion problem with a known solution, in every form that an application can give it */
#include "testing.h"

static PetscBool IsConstraint(const Model *model, PetscInt n, PetscInt i)
{
  return (PetscBool)(model->boundary != NEUMANN && (i == 0 || i == n - 1));
}

static PetscBool Reacts(const Model *model, PetscInt n, PetscInt i)
{
  return (PetscBool)(!IsConstraint(model, n, i) || model->boundary == DIRICHLET_BY_RHS);
}

static void Exact(const Model *model, PetscInt n, PetscReal t, PetscScalar u[], PetscScalar udot[])
{
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal phase = 2 * t + (model->standingWave ? 1 : 3 * (PetscReal)i / (PetscReal)(n - 1));
    const PetscReal shape = model->standingWave ? PetscCosReal(PETSC_PI * ((PetscReal)i + 0.5) / (PetscReal)n) : 1;

    u[i]    = 1 + shape * PetscSinReal(phase) / 2;
    udot[i] = shape * PetscCosReal(phase);
  }
}

void ModelRow(const Model *model, PetscInt n, PetscInt i, PetscReal t, const PetscScalar u[], PetscReal mass, PetscReal diffusion, PetscReal reaction, PetscScalar row[3])
{
  const PetscReal k = diffusion * model->diffusion * (1 + model->pulse * PetscSinReal(3 * t)) * (n - 1) * (n - 1), m = mass * model->scale;

  row[0] = row[2] = 0;
  if (IsConstraint(model, n, i)) {
    row[1] = -diffusion - (Reacts(model, n, i) ? reaction * 3 * u[i] * u[i] : 0);
    return;
  }
  row[1] = m * (model->mass == DIAGONAL ? 1 + i % 3 : model->mass == CONSISTENT ? 2. / 3 : 1) + reaction * model->reaction * (1 - 3 * u[i] * u[i]);
  for (PetscInt side = -1; side <= 1; side += 2) {
    if (i + side < 0 || i + side == n) continue;
    row[1 + side] = k + (model->mass == CONSISTENT ? m / 6 : 0);
    row[1] -= k;
  }
}

/* Row i of (mass M + diffusion L) x */
static PetscScalar Linear(const Model *model, PetscInt n, PetscInt i, PetscReal t, PetscReal mass, PetscReal diffusion, const PetscScalar x[])
{
  static const PetscScalar zero[MAX_NODES];
  PetscScalar              row[3];

  ModelRow(model, n, i, t, zero, mass, diffusion, 0, row);
  return (i ? row[0] * x[i - 1] : 0) + row[1] * x[i] + (i < n - 1 ? row[2] * x[i + 1] : 0);
}

static PetscScalar Reaction(const Model *model, PetscInt n, PetscInt i, const PetscScalar u[])
{
  if (!Reacts(model, n, i)) return 0;
  return IsConstraint(model, n, i) ? -u[i] * u[i] * u[i] : model->reaction * (u[i] - u[i] * u[i] * u[i]);
}

static void Source(const Model *model, PetscInt n, PetscReal t, PetscScalar s[])
{
  PetscScalar u[MAX_NODES] = {0}, udot[MAX_NODES] = {0};

  Exact(model, n, t, u, udot);
  for (PetscInt i = 0; i < n; i++) s[i] = model->unforced ? 0 : Linear(model, n, i, t, 1, 0, udot) - Linear(model, n, i, t, 0, 1, u) - Reaction(model, n, i, u);
}

PetscScalar ModelFunction(const Model *model, PetscInt i, PetscReal t, const PetscScalar u[])
{
  PetscScalar s[MAX_NODES] = {0};

  Source(model, model->n, t, s);
  return Linear(model, model->n, i, t, 0, 1, u) + Reaction(model, model->n, i, u) + s[i];
}

/* The factors of diffusion, reaction and source in F or in G */
static void Shares(const Model *model, PetscBool implicit, PetscReal share[3])
{
  const PetscBool inF[3] = {(PetscBool)(model->splitting != RHS_ONLY), (PetscBool)(model->splitting >= IFUNCTION_ONLY), (PetscBool)(model->splitting == IFUNCTION_ONLY)};

  for (PetscInt k = 0; k < 3; k++) share[k] = inF[k] != implicit ? 0 : implicit ? -1 : 1;
}

static PetscReal Fault(Model *model, Callback callback, PetscReal t)
{
  model->calls[callback]++;
  if (callback != model->fault.callback || !model->fault.count || t <= model->fault.time) return 0;
  model->fault.count--;
  return model->fault.value;
}

static PetscErrorCode Evaluate(Model *model, PetscReal t, Vec U, Vec Udot, Vec F)
{
  PetscScalar u[MAX_NODES] = {0}, udot[MAX_NODES] = {0}, f[MAX_NODES] = {0};
  PetscReal   share[3];
  PetscInt    n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(U, &n));
  PetscCall(VecToArray(U, u));
  if (Udot) PetscCall(VecToArray(Udot, udot));
  Shares(model, (PetscBool)(Udot != NULL), share);
  if (share[2] != 0) Source(model, n, t, f);
  for (PetscInt i = 0; i < n; i++) f[i] = share[2] * f[i] + Linear(model, n, i, t, 1, 0, udot) + Linear(model, n, i, t, 0, share[0], u) + (share[1] != 0 ? share[1] * Reaction(model, n, i, u) : 0);
  f[n - 1] += Fault(model, Udot ? IFUNCTION : RHSFUNCTION, t);
  PetscCall(VecFromArray(F, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return Evaluate((Model *)ctx, t, u, udot, f);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  return Evaluate((Model *)ctx, t, u, NULL, f);
}

static PetscErrorCode Fill(const Model *model, PetscReal t, const PetscScalar u[], PetscReal shift, const PetscReal share[], PetscReal fault, PetscBool diagonalOnly, Mat A)
{
  PetscInt  first, last, n;
  PetscBool shell, differenced;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATSHELL, &shell));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMFFD, &differenced));
  if (shell) PetscCall(MatShellGetContext(A, &A));
  PetscCall(MatGetSize(A, &n, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last && !differenced; i++) {
    const PetscInt columns[3] = {i - 1, i, i + 1 < n ? i + 1 : -1};
    PetscScalar    row[3];

    ModelRow(model, n, i, t, u, model->ijacobian == LUMPED ? 0 : shift, share[0], share[1], row);
    if (model->ijacobian == LUMPED) row[1] += shift;
    if (i == n - 1) row[1] += fault;
    if (diagonalOnly) row[0] = row[2] = 0;
    PetscCall(MatSetValues(A, 1, &i, 3, columns, row, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(Model *model, PetscBool implicit, PetscReal t, Vec U, PetscReal shift, Mat A, Mat B)
{
  const PetscReal fault = Fault(model, implicit ? IJACOBIAN : RHSJACOBIAN, t);
  PetscScalar     u[MAX_NODES];
  PetscReal       share[3];

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  Shares(model, implicit, share);
  for (PetscInt k = 0; k < 2; k++) share[k] *= 1 + model->jacobianError;
  PetscCall(Fill(model, t, u, shift, share, fault, PETSC_FALSE, A));
  if (B != A) PetscCall(Fill(model, t, u, shift, share, fault, (PetscBool)((implicit ? model->ijacobian : model->rhsjacobian) == TWO_MATRICES), B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return Jacobian((Model *)ctx, PETSC_TRUE, t, u, shift, A, B);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  return Jacobian((Model *)ctx, PETSC_FALSE, t, u, 0, A, B);
}

static PetscErrorCode MatMult_Hidden(Mat shell, Vec x, Vec y)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &A));
  PetscCall(MatMult(A, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(const Model *model, Mat *A)
{
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(model->u, &n));
  PetscCall(MatCreate(model->comm, A));
  PetscCall(MatSetSizes(*A, n, n, model->n, model->n));
  PetscCall(MatSetType(*A, model->matType));
  PetscCall(MatSetUp(*A));
  if (Is(model->matType, MATSBAIJ)) PetscCall(MatSetOption(*A, MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrices(const Model *model, JacobianKind kind, Mat *hidden, Mat *A, Mat *B)
{
  PetscInt n;

  PetscFunctionBeginUser;
  if (kind == SHARED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(A));
  PetscCall(MatDestroy(B));
  if (kind == MISSING || kind == BY_DM) PetscFunctionReturn(PETSC_SUCCESS);
  if (kind == SHELL || kind == SHELL_AND_MATRIX) {
    PetscCall(MatDestroy(hidden));
    PetscCall(CreateMatrix(model, hidden));
    PetscCall(VecGetLocalSize(model->u, &n));
    PetscCall(MatCreateShell(model->comm, n, n, model->n, model->n, *hidden, A));
    PetscCall(MatShellSetOperation(*A, MATOP_MULT, CompatCast(CompatCallback, MatMult_Hidden)));
  } else PetscCall(CreateMatrix(model, A));
  if (kind == SHELL_AND_MATRIX || kind == TWO_MATRICES) PetscCall(CreateMatrix(model, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the TS a new solution, the callbacks and new matrices */
PetscErrorCode ModelAttach(Model *model)
{
  Mat A = NULL, B = NULL;
  DM  dm;

  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&model->u));
  if (model->hasDM) {
    PetscCall(DMDACreate1d(model->comm, DM_BOUNDARY_NONE, model->n, 1, 1, NULL, &dm));
    PetscCall(DMSetUp(dm));
    PetscCall(TSSetDM(model->ts, dm));
    PetscCall(DMCreateGlobalVector(dm, &model->u));
    PetscCall(DMDestroy(&dm));
  } else {
    PetscCall(VecCreate(model->comm, &model->u));
    PetscCall(VecSetSizes(model->u, PETSC_DECIDE, model->n));
    PetscCall(VecSetType(model->u, VECSTANDARD));
  }
  PetscCall(ModelExact(model, 0, model->u));
  PetscCall(TSSetSolution(model->ts, model->u));
  if (model->splitting != RHS_ONLY) {
    PetscCall(TSSetIFunction(model->ts, NULL, IFunction, model));
    PetscCall(CreateMatrices(model, model->ijacobian, &model->shellOf[0], &A, &B));
    if (model->ijacobian != MISSING) PetscCall(TSSetIJacobian(model->ts, A, B ? B : A, IJacobian, model));
  }
  if (model->splitting != IFUNCTION_ONLY) {
    PetscCall(TSSetRHSFunction(model->ts, NULL, RHSFunction, model));
    PetscCall(CreateMatrices(model, model->rhsjacobian, &model->shellOf[1], &A, &B));
    if (model->rhsjacobian != MISSING) PetscCall(TSSetRHSJacobian(model->ts, A, B ? B : A, RHSJacobian, model));
  }
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelCreate(Model *model, TSType type)
{
  PetscFunctionBeginUser;
  model->u          = NULL;
  model->shellOf[0] = model->shellOf[1] = NULL;
  PetscCall(TSCreate(model->comm, &model->ts));
  PetscCall(TSSetType(model->ts, type));
  PetscCall(TSSetApplicationContext(model->ts, model));
  PetscCall(ModelAttach(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelDestroy(Model *model)
{
  PetscFunctionBeginUser;
  PetscCall(TSDestroy(&model->ts));
  PetscCall(VecDestroy(&model->u));
  for (PetscInt i = 0; i < 2; i++) PetscCall(MatDestroy(&model->shellOf[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelSolve(Model *model, PetscReal h, PetscReal tolerance, PetscReal end)
{
  PetscFunctionBeginUser;
  PetscCall(SetStepping(model->ts, h, tolerance, end));
  PetscCall(TSSolve(model->ts, model->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelExact(const Model *model, PetscReal t, Vec U)
{
  PetscScalar u[MAX_NODES], udot[MAX_NODES];

  Exact(model, model->n, t, u, udot);
  return VecFromArray(U, u);
}

PetscReal ModelError(const Model *model, PetscReal t, Vec u)
{
  PetscReal error;
  Vec       exact;

  PetscCallAbort(model->comm, VecDuplicate(u, &exact));
  PetscCallAbort(model->comm, ModelExact(model, t, exact));
  error = Distance(u, exact);
  PetscCallAbort(model->comm, VecDestroy(&exact));
  return error;
}

/* Every rank solves by itself, with LU */
PetscErrorCode ModelReference(Model model, PetscReal start, PetscReal end, Vec U)
{
  PetscScalar u[MAX_NODES];

  PetscFunctionBeginUser;
  model.comm      = PETSC_COMM_SELF;
  model.splitting = IFUNCTION_ONLY;
  model.ijacobian = ASSEMBLED;
  PetscCall(ModelCreate(&model, TSBDF));
  PetscCall(TSBDFSetOrder(model.ts, 5));
  PetscCall(TSSetOptionsPrefix(model.ts, "reference_"));
  PetscCall(VecToArray(U, u));
  PetscCall(VecFromArray(model.u, u));
  PetscCall(TSSetTime(model.ts, start));
  PetscCall(ModelSolve(&model, 1e-8, 1e-11, end));
  PetscCall(VecToArray(model.u, u));
  PetscCall(VecFromArray(U, u));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelRun(Model model, TSType type, PetscReal h, PetscReal tolerance, PetscReal end, PetscReal *error)
{
  PetscFunctionBeginUser;
  PetscCall(ModelCreate(&model, type));
  PetscCall(ModelSolve(&model, h, tolerance, end));
  *error = ModelError(&model, end, model.u);
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
