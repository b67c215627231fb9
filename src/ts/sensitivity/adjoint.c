/* The adjoint equation, backwards in time: M^T w' = J^T w + r_u, with lambda = M^T w and mu' = f_p^T w + r_p */
#include "ts/sensitivity/sensitivity.h"

/* The part of lambda that acts on constrained unknowns passes to the others, and to the parameters of the constraints */
static PetscErrorCode Enter(Column *column, PetscReal t)
{
  Linearized *lin     = column->owner;
  Vec         impulse = lin->work[0], u;
  PetscBool   solved  = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(lin->mass.mat ? OperatorSolveMass(lin, column->value, column->x, impulse, &solved) : VecCopy(column->value, column->x));
  PetscCheck(solved, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_NOT_CONVERGED,
             "The solve with the transposed mass matrix did not converge: choose a stronger -ts_imexp_constraint_pc_type. If the DAE has an index higher than 1, use -ts_type cn or beuler");
  if (!lin->mass.mat || !column->gain) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedGetState(lin, t, 0, &u));
  PetscCall(ParametersMultiplyAdd(lin, t, u, PETSC_TRUE, impulse, column->gain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Leave(Column *column)
{
  const Linearized *lin = column->owner;

  PetscFunctionBegin;
  PetscCall(lin->mass.mat ? MatMult(lin->mass.mat, column->x, column->value) : VecCopy(column->x, column->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += the gradient of the column's integrand, in u or in p */
static PetscErrorCode AddIntegrandGradient(const Column *column, PetscReal t, Vec u, PetscBool inParameters, Vec y)
{
  TS       ts = column->owner->ts;
  Mat      gradients;
  PetscInt n;

  PetscFunctionBegin;
  if (!ts->quadraturets) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(IntegrandDifferentiate(ts, t, u, inParameters, n, &gradients));
  if (gradients) PetscCall(DenseAddColumn(gradients, column->index, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Force(Column *column, PetscReal t, Vec u, Vec b)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(b));
  PetscCall(AddIntegrandGradient(column, t, u, PETSC_FALSE, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Output(Column *column, PetscReal t, Vec u, Vec w, Vec g)
{
  PetscFunctionBegin;
  PetscCall(ParametersMultiplyAdd(column->owner, t, u, PETSC_TRUE, w, g));
  PetscCall(AddIntegrandGradient(column, t, u, PETSC_TRUE, g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Direction backward = {.transposed = PETSC_TRUE, .name = "adjoint", .enter = Enter, .leave = Leave, .force = Force, .output = Output, .influence = ParametersGetInfluence};

/* Takes the application's lambda and mu back between two times of the path */
PetscErrorCode AdjointAdvance(TS ts, PetscReal from, PetscReal to, PetscBool afresh)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)ts);
  Linearized *lin  = &IMEXPOf(ts)->sensitivity->adjoint;
  Mat         P;

  PetscFunctionBegin;
  PetscCheck(ts->numcost > 0, comm, PETSC_ERR_ARG_WRONGSTATE, "There is no cost: give at least one to TSSetCostGradients()");
  PetscCall(ParametersGetMatrix(ts, &P));
  PetscCheck(P || !ts->vecs_sensip, comm, PETSC_ERR_ARG_WRONGSTATE, "The parameter Jacobian is missing: call TSSetRHSJacobianP() or TSSetIJacobianP()");
  PetscCall(LinearizedSetUp(lin, ts, &backward, ts->numcost, ts->vecs_sensip ? ts->vecs_sensip[0] : NULL));
  lin->forced = (PetscBool)(ts->quadraturets != NULL);
  for (PetscInt j = 0; j < ts->numcost; j++) PetscCall(ColumnGive(&lin->columns[j], ts->vecs_sensi[j]));
  PetscCall(LinearizedAdvance(lin, from, to, afresh));
  for (PetscInt j = 0; j < ts->numcost; j++) {
    PetscCall(VecCopy(lin->columns[j].value, ts->vecs_sensi[j]));
    if (ts->vecs_sensip) PetscCall(VecAXPY(ts->vecs_sensip[j], 1, lin->columns[j].gain));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
