/* The forward sensitivities: M s' = J s + f_p for each column s of S, and r_u^T s + r_p for the gradients of the cost integrals */
#include "ts/sensitivity/sensitivity.h"

static PetscErrorCode Enter(Column *column, PetscReal t)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(column->value, column->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Leave(Column *column)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(column->x, column->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Force(Column *column, PetscReal t, Vec u, Vec b)
{
  Vec          unit = column->owner->parameters;
  PetscScalar *entry;
  PetscInt     first, last;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(unit, &first, &last));
  PetscCall(VecGetArrayWrite(unit, &entry));
  for (PetscInt i = first; i < last; i++) entry[i - first] = i == column->index ? 1 : 0;
  PetscCall(VecRestoreArrayWrite(unit, &entry));
  PetscCall(VecZeroEntries(b));
  PetscCall(ParametersMultiplyAdd(column->owner, t, u, PETSC_FALSE, unit, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The place of a parameter among this rank's rows of a matrix; negative if it has not that row */
static PetscErrorCode FindRow(Mat A, PetscInt parameter, PetscInt *row)
{
  PetscInt first, last;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  *row = parameter < last ? parameter - first : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RequireShape(TS ts, Mat A, PetscInt rows, PetscInt columns, const char name[])
{
  PetscInt M, N;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A, &M, &N));
  PetscCheck(M == rows && N == columns, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_SIZ, "The %s is %" PetscInt_FMT " x %" PetscInt_FMT ", but must be %" PetscInt_FMT " x %" PetscInt_FMT, name, M,
             N, rows, columns);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g has an entry for each cost, on every rank */
static PetscErrorCode Output(Column *column, PetscReal t, Vec u, Vec s, Vec g)
{
  TS                 ts = column->owner->ts;
  const PetscScalar *a, *x;
  PetscScalar       *sum;
  PetscInt           n, N, ncosts, lda, row;
  Mat                inU, inP;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(s, &n));
  PetscCall(VecGetSize(s, &N));
  PetscCall(VecGetSize(g, &ncosts));
  PetscCall(IntegrandDifferentiate(ts, t, u, PETSC_FALSE, n, &inU));
  PetscCall(RequireShape(ts, inU, N, ncosts, "Jacobian of the cost integrand"));
  PetscCall(VecGetArray(g, &sum));
  PetscCall(VecGetArrayRead(s, &x));
  PetscCall(MatDenseGetLDA(inU, &lda));
  PetscCall(MatDenseGetArrayRead(inU, &a));
  for (PetscInt k = 0; k < ncosts; k++) {
    for (PetscInt i = 0; i < n; i++) sum[k] += a[(size_t)k * (size_t)lda + (size_t)i] * x[i];
  }
  PetscCall(MatDenseRestoreArrayRead(inU, &a));
  PetscCall(VecRestoreArrayRead(s, &x));
  CompatAllreduce(sum, ncosts, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)ts));
  /* Only the rank that has the parameter's row uses the result */
  PetscCall(MatGetLocalSize(ts->quadraturets->mat_sensip, &n, NULL));
  PetscCall(IntegrandDifferentiate(ts, t, u, PETSC_TRUE, n, &inP));
  if (inP) {
    PetscCall(RequireShape(ts, inP, column->owner->ncolumns, ncosts, "parameter Jacobian of the cost integrand"));
    PetscCall(FindRow(inP, column->index, &row));
    PetscCall(MatDenseGetLDA(inP, &lda));
    PetscCall(MatDenseGetArrayRead(inP, &a));
    for (PetscInt k = 0; k < ncosts && row >= 0; k++) sum[k] += a[k * lda + row];
    PetscCall(MatDenseRestoreArrayRead(inP, &a));
  }
  PetscCall(VecRestoreArray(g, &sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Influence(Linearized *lin, PetscReal t, Vec u, Vec size)
{
  PetscInt n, ncosts;
  Mat      gradients;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetSize(lin->columns[0].gain, &ncosts));
  PetscCall(IntegrandDifferentiate(lin->ts, t, u, PETSC_FALSE, n, &gradients));
  PetscCall(VecZeroEntries(size));
  for (PetscInt k = 0; k < ncosts; k++) {
    PetscCall(VecZeroEntries(lin->work[0]));
    PetscCall(DenseAddColumn(gradients, k, lin->work[0]));
    PetscCall(VecAddMagnitude(size, lin->work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Direction forward = {.name = "forward sensitivity", .enter = Enter, .leave = Leave, .force = Force, .output = Output, .influence = Influence};

static PetscErrorCode RequireDense(TS ts, Mat A)
{
  PetscBool dense;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  PetscCheck(dense, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONG, "The matrix given to TSForwardSetSensitivities() must be dense");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(TS ts, Linearized *lin, Mat integrals)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)ts);
  Mat       S    = ts->mat_sensip, P;
  Vec       gain = NULL;
  PetscInt  N, n, rows, ncosts;
  PetscReal norm = 1;

  PetscFunctionBegin;
  PetscCheck(ts->num_parameters > 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "There is no parameter: give at least one to TSForwardSetSensitivities()");
  PetscCall(VecGetSize(ts->vec_sol, &N));
  PetscCall(VecGetLocalSize(ts->vec_sol, &n));
  PetscCall(RequireDense(ts, S));
  PetscCall(RequireShape(ts, S, N, ts->num_parameters, "matrix of the sensitivities"));
  PetscCall(MatGetLocalSize(S, &rows, NULL));
  rows = rows != n;
  CompatAllreduce(&rows, 1, MPIU_INT, MPI_MAX, comm);
  PetscCheck(!rows, comm, PETSC_ERR_ARG_SIZ, "The rows of the sensitivities must have the parallel layout of the solution");
  PetscCall(ParametersGetMatrix(ts, &P));
  if (P) PetscCall(RequireShape(ts, P, N, ts->num_parameters, "parameter Jacobian"));
  /* Without one they are sensitivities to the initial values, unless there are none of those either. An event may add some later. */
  const PetscBool hasSource = (PetscBool)(P || ts->event || integrals);

  if (!hasSource && !ts->steps) PetscCall(MatNorm(S, NORM_FROBENIUS, &norm));
  PetscCheck(norm != 0, comm, PETSC_ERR_ARG_WRONGSTATE, "The parameter Jacobian is missing, and the sensitivities start at zero: call TSSetRHSJacobianP() or TSSetIJacobianP()");
  if (integrals) {
    PetscCall(RequireDense(ts, integrals));
    PetscCall(MatGetSize(integrals, NULL, &ncosts));
    PetscCall(RequireShape(ts, integrals, ts->num_parameters, ncosts, "matrix of the integrals' sensitivities"));
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, ncosts, &gain));
  }
  PetscCall(LinearizedSetUp(lin, ts, &forward, ts->num_parameters, gain));
  PetscCall(VecDestroy(&gain));
  lin->forced = (PetscBool)(P != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Deliver(const Column *column, Mat S, Mat integrals)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n, lda, row;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(column->value, &n));
  PetscCall(MatDenseGetLDA(S, &lda));
  PetscCall(VecGetArrayRead(column->value, &from));
  PetscCall(MatDenseGetArray(S, &to));
  if (n) PetscCall(PetscArraycpy(to + (size_t)column->index * (size_t)lda, from, n));
  PetscCall(MatDenseRestoreArray(S, &to));
  PetscCall(VecRestoreArrayRead(column->value, &from));
  if (!integrals) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindRow(integrals, column->index, &row));
  PetscCall(VecGetSize(column->gain, &n));
  PetscCall(MatDenseGetLDA(integrals, &lda));
  PetscCall(VecGetArrayRead(column->gain, &from));
  PetscCall(MatDenseGetArray(integrals, &to));
  for (PetscInt k = 0; k < n && row >= 0; k++) to[k * lda + row] += from[k];
  PetscCall(MatDenseRestoreArray(integrals, &to));
  PetscCall(VecRestoreArrayRead(column->gain, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the application's sensitivities forward between two times of the path, and keeps what they were */
PetscErrorCode TangentAdvance(TS ts, PetscReal from, PetscReal to)
{
  Sensitivity *sensitivity = IMEXPOf(ts)->sensitivity;
  Linearized  *lin         = &sensitivity->tangent;
  const Mat    matrices[2] = {ts->mat_sensip, ts->quadraturets ? ts->quadraturets->mat_sensip : NULL};

  PetscFunctionBegin;
  PetscCall(SetUp(ts, lin, matrices[1]));
  if (!ts->steps) lin->time = NO_TIME;
  for (PetscInt k = 0; k < 2; k++) {
    Mat *before = &sensitivity->sensitivitiesBefore[k];

    if (lin->time == NO_TIME) PetscCall(MatDestroy(before));
    if (matrices[k]) PetscCall(*before ? MatCopy(matrices[k], *before, SAME_NONZERO_PATTERN) : MatDuplicate(matrices[k], MAT_COPY_VALUES, before));
  }
  sensitivity->changedSensitivities = PETSC_TRUE;
  /* The step has used the application's matrices since */
  lin->pointTime = lin->filledTime[0] = lin->filledTime[1] = NO_TIME;
  for (PetscInt j = 0; j < lin->ncolumns; j++) {
    PetscCall(VecZeroEntries(lin->work[0]));
    PetscCall(DenseAddColumn(matrices[0], j, lin->work[0]));
    PetscCall(ColumnGive(&lin->columns[j], lin->work[0]));
  }
  PetscCall(LinearizedAdvance(lin, from, to, PETSC_FALSE));
  for (PetscInt j = 0; j < lin->ncolumns; j++) PetscCall(Deliver(&lin->columns[j], matrices[0], matrices[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
