/* The application's derivatives with respect to the parameters, and those of its cost integrand */
#include "ts/sensitivity/sensitivity.h"

/* NULL if that function has no parameter Jacobian. The deprecated TSAdjointSetRHSJacobian() puts its matrix in the IFunction's place. */
static Mat ParameterMatrix(TS ts, PetscBool implicit)
{
  if (implicit) return ts->ijacobianp ? ts->Jacp : NULL;
  if (!ts->rhsjacobianp) return NULL;
  return ts->Jacprhs || ts->ijacobianp ? ts->Jacprhs : ts->Jacp;
}

/* One of the parameter Jacobians, for its sizes; NULL if there is none */
PetscErrorCode ParametersGetMatrix(TS ts, Mat *P)
{
  const PetscBool lacksImplicit = (PetscBool)(ts->ijacobianp && !ParameterMatrix(ts, PETSC_TRUE));
  const PetscBool lacksMatrix   = (PetscBool)(lacksImplicit || (ts->rhsjacobianp && !ParameterMatrix(ts, PETSC_FALSE)));
  const PetscBool needsCallback = (PetscBool)(ts->Jacprhs || (ts->Jacp && !ts->ijacobianp));
  const PetscBool lacksCallback = (PetscBool)(needsCallback && !ts->rhsjacobianp);

  PetscFunctionBegin;
  PetscCheck(!lacksMatrix && !lacksCallback, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "The parameter Jacobian is missing its %s: give both a matrix and a function to TSSetRHSJacobianP() or TSSetIJacobianP()", lacksMatrix ? "matrix" : "function");
  *P = ParameterMatrix(ts, ts->ijacobianp ? PETSC_TRUE : PETSC_FALSE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Mat A)
{
  PetscBool assembled;

  PetscFunctionBegin;
  PetscCall(MatAssembled(A, &assembled));
  if (assembled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u is from the last call of LinearizedGetState() */
static PetscErrorCode FillParameterMatrix(Linearized *lin, PetscBool implicit, PetscReal t, Vec u)
{
  TS              ts    = lin->ts;
  Mat             P     = ParameterMatrix(ts, implicit);
  const PetscBool moved = (PetscBool)(lin->disturbed || t != lin->filledTime[implicit]);

  PetscFunctionBegin;
  lin->filledTime[implicit] = lin->disturbed ? NO_TIME : t;
  if (!moved && P != ParameterMatrix(ts, (PetscBool)!implicit)) PetscFunctionReturn(PETSC_SUCCESS);
  if (implicit) {
    if (!lin->velocity) PetscCall(VecDuplicate(u, &lin->velocity));
    PetscCall(PathEvaluate(lin->path, t, PETSC_TRUE, lin->velocity));
    PetscCall(TSComputeIJacobianP(ts, t, u, lin->velocity, 0, P, PETSC_TRUE));
  } else PetscCall(TSComputeRHSJacobianP(ts, t, u, P));
  PetscCall(Assemble(P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += f_p x, or its transpose, for f_p = G_p - F_p */
PetscErrorCode ParametersMultiplyAdd(Linearized *lin, PetscReal t, Vec u, PetscBool transposed, Vec x, Vec y)
{
  Vec       product = transposed ? lin->parameters : SplitLendVector(&lin->split, 2);
  PetscBool able;

  PetscFunctionBegin;
  for (PetscInt implicit = 0; implicit < 2; implicit++) {
    Mat P = ParameterMatrix(lin->ts, (PetscBool)implicit);

    if (!P) continue;
    PetscCall(FillParameterMatrix(lin, (PetscBool)implicit, t, u));
    PetscCall(MatHasOperation(P, transposed ? MATOP_MULT_TRANSPOSE : MATOP_MULT, &able));
    PetscCheck(able, PetscObjectComm((PetscObject)P), PETSC_ERR_SUP, "The parameter Jacobian is a shell with no %s: set %s", transposed ? "transpose" : "product",
               transposed ? "MATOP_MULT_TRANSPOSE" : "MATOP_MULT");
    PetscCall(transposed ? MatMultTranspose(P, x, product) : MatMult(P, x, product));
    PetscCall(VecAXPY(y, implicit ? -1 : 1, product));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shell may lack the product, or its transpose */
PetscErrorCode ParametersHaveProduct(TS ts, MatOperation product, PetscBool *able)
{
  PetscFunctionBegin;
  *able = PETSC_TRUE;
  for (PetscInt implicit = 0; implicit < 2 && *able; implicit++) {
    if (ParameterMatrix(ts, (PetscBool)implicit)) PetscCall(MatHasOperation(ParameterMatrix(ts, (PetscBool)implicit), product, able));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* About the size of each row of f_p. A shell with only a transpose hides that, and gives ones. */
PetscErrorCode ParametersGetInfluence(Linearized *lin, PetscReal t, Vec u, Vec size)
{
  PetscBool able;

  PetscFunctionBegin;
  PetscCall(ParametersHaveProduct(lin->ts, MATOP_MULT, &able));
  PetscCall(VecSet(size, able ? 0 : 1));
  if (!able) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSetProbe(lin->parameters, 2));
  PetscCall(ParametersMultiplyAdd(lin, t, u, PETSC_FALSE, lin->parameters, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For one cost on one rank, PETSc's types also take a gradient as a row, which lies in memory as a column does */
static PetscErrorCode RowAsColumn(Mat row, Mat *column)
{
  PetscMPIInt size;
  PetscInt    m, n;

  PetscFunctionBegin;
  *column = row;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)row), &size));
  PetscCall(MatGetSize(row, &m, &n));
  if (size > 1 || m > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(row, MAT_INITIAL_MATRIX, column));
  PetscCall(PetscObjectCompose((PetscObject)row, "TSIMEXP_column", (PetscObject)*column));
  PetscCall(PetscObjectDereference((PetscObject)*column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The dense matrix with a column for each cost: the gradient of its integrand in u, or in p. The latter is NULL if the integrand has no parameters. */
PetscErrorCode IntegrandDifferentiate(TS ts, PetscReal t, Vec u, PetscBool inParameters, PetscInt localRows, Mat *gradients)
{
  TS        quad = ts->quadraturets;
  DMTS      dmts;
  DM        dm;
  PetscInt  rows = 0;
  PetscBool fits;

  PetscFunctionBegin;
  PetscCall(TSGetDM(quad, &dm));
  PetscCall(DMGetDMTS(dm, &dmts));
  *gradients                  = inParameters ? quad->Jacprhs : quad->Arhs;
  const PetscBool hasCallback = (PetscBool)(inParameters ? quad->rhsjacobianp != NULL : dmts->ops->rhsjacobian != NULL);

  if (inParameters && !hasCallback && !*gradients) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(hasCallback && *gradients, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "The Jacobian of the cost integrand is missing: give a matrix and a function to %s() of the quadrature TS", inParameters ? "TSSetRHSJacobianP" : "TSSetRHSJacobian");
  quad->rhsjacobian.time = NO_TIME;
  PetscCall(inParameters ? TSComputeRHSJacobianP(quad, t, u, *gradients) : TSComputeRHSJacobian(quad, t, u, *gradients, *gradients));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)*gradients, &fits, MATSEQDENSE, MATMPIDENSE, ""));
  PetscCall(MatGetLocalSize(*gradients, &rows, NULL));
  if (fits && rows != localRows) PetscCall(RowAsColumn(*gradients, gradients));
  PetscCall(MatGetLocalSize(*gradients, &rows, NULL));
  if (rows != localRows) fits = PETSC_FALSE;
  CompatAllreduce(&fits, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)ts));
  PetscCheck(fits, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_SIZ, "The Jacobian of the cost integrand must be a dense matrix with a column for each cost, whose rows are laid out as the %s are",
             inParameters ? "parameters" : "unknowns");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += a column of a dense matrix with the same local rows */
PetscErrorCode DenseAddColumn(Mat A, PetscInt column, Vec y)
{
  const PetscScalar *a;
  PetscScalar       *entry;
  PetscInt           n, lda, columns;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A, NULL, &columns));
  PetscCheck(column < columns, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_SIZ, "The Jacobian of the cost integrand has %" PetscInt_FMT " columns, but needs one for each cost", columns);
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(MatDenseGetLDA(A, &lda));
  PetscCall(MatDenseGetArrayRead(A, &a));
  PetscCall(VecGetArray(y, &entry));
  for (PetscInt i = 0; i < n; i++) entry[i] += a[(size_t)column * (size_t)lda + (size_t)i];
  PetscCall(VecRestoreArray(y, &entry));
  PetscCall(MatDenseRestoreArrayRead(A, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
