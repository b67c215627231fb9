/* Keeps a state on the constraints 0 = f_i(t, u) of the zero rows of M, by Newton's method, without changing M u */
#include "split/split.h"

#define MAX_NEWTON_ITS 30

PetscErrorCode ConstraintsReset(Constraints *constraints)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&constraints->ksp));
  PetscCall(MatDestroy(&constraints->shell));
  PetscCall(CombinationReset(&constraints->matrix));
  PetscCall(CombinationReset(&constraints->jacobian));
  constraints->current = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_ConstraintRows(Mat A, Vec x, Vec y)
{
  Split *split;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &split));
  PetscCall(MatMult(split->constraints.jacobian.mat, x, y));
  PetscCall(VecPointwiseMult(y, y, split->mass.algebraic));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factorisation cannot take a zero on the diagonal, which a constraint on another row's unknown has */
static PetscErrorCode CreateSolver(Split *split, Mat S)
{
  PetscObject  ts          = (PetscObject)split->ts;
  Constraints *constraints = &split->constraints;
  PetscInt     zeros       = 0;
  PetscBool    hasEntries, dense;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm(ts), &constraints->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)constraints->ksp, ts->options));
  PetscCall(KSPSetOptionsPrefix(constraints->ksp, ts->prefix));
  PetscCall(KSPAppendOptionsPrefix(constraints->ksp, "ts_imexp_constraint_"));
  PetscCall(KSPSetOperators(constraints->ksp, S, S));
  PetscCall(KSPSetTolerances(constraints->ksp, 10 * PETSC_SQRT_MACHINE_EPSILON, 0, PETSC_DEFAULT, 2000));
  PetscCall(KSPSetType(constraints->ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(constraints->ksp, 60));
  PetscCall(KSPGetPC(constraints->ksp, &pc));
  PetscCall(MatHasEntries(S, &hasEntries));
  if (hasEntries) {
    PetscCall(MatGetDiagonal(S, split->work[0]));
    PetscCall(VecCountZeros(split->work[0], split->work[0], &zeros));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)S, MATMPIDENSE, &dense));
  if (zeros || dense) PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(KSPSetFromOptions(constraints->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the Jacobian as it is */
static PetscErrorCode FormMatrix(Split *split)
{
  Constraints *constraints = &split->constraints;
  Terms        terms       = {0};
  Mat          S           = split->mass.M;

  PetscFunctionBegin;
  if (split->mass.algebraic) {
    PetscCall(SplitGetOperator(split, TSIMEXP_OPERATOR_J, &terms));
    PetscCall(CombinationUpdate(&constraints->jacobian, &terms, split->zero));
    if (constraints->jacobian.assembled) PetscCall(MatDiagonalScale(constraints->jacobian.mat, split->mass.algebraic, NULL));
    else if (!constraints->shell) PetscCall(MatCreateOperator(split->zero, MatMult_ConstraintRows, split, &constraints->shell));
    terms = (Terms){0};
    TermsAdd(&terms, -1, constraints->jacobian.assembled ? constraints->jacobian.mat : constraints->shell);
    TermsAddMass(&terms, 1, &split->mass);
    PetscCall(CombinationUpdate(&constraints->matrix, &terms, split->zero));
    S = constraints->matrix.mat;
  }
  if (!constraints->ksp) PetscCall(CreateSolver(split, S));
  PetscCall(KSPSetOperators(constraints->ksp, S, S));
  constraints->current = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix is invertible exactly if the index is at most 1 and the zero rows are all that makes M singular */
PetscErrorCode ConstraintsCheckIndex(Split *split, PetscBool *ok)
{
  const char *type = ((PetscObject)split->ts)->type_name;
  Vec        *v;
  PetscReal   size, error;
  Mat         S;

  PetscFunctionBegin;
  PetscCall(FormMatrix(split));
  PetscCall(KSPGetOperators(split->constraints.ksp, &S, NULL));
  PetscCall(VecDuplicateVecs(split->zero, 3, &v));
  /* Recovering a known vector does not depend on how the rows are scaled, and misses its part in a null space */
  PetscCall(VecSetProbe(v[0], 5));
  PetscCall(VecShift(v[0], -1.4));
  PetscCall(MatMult(S, v[0], v[1]));
  PetscCall(VecIsFinite(v[1], ok));
  if (*ok) PetscCall(KSPSolve(split->constraints.ksp, v[1], v[2]));
  PetscCall(VecAXPY(v[2], -1, v[0]));
  PetscCall(VecNorm(v[0], NORM_INFINITY, &size));
  PetscCall(VecNorm(v[2], NORM_INFINITY, &error));
  PetscCall(VecDestroyVecs(3, &v));
  PetscCheck(!*ok || error < 0.02 * size, PetscObjectComm((PetscObject)split->ts), PETSC_ERR_SUP,
             "%s is not supported by %s: reduce the system to an ODE with constraint rows of index 1, or use -ts_type bdf. If it is one already, choose a stronger -ts_imexp_constraint_pc_type",
             split->mass.algebraic ? "A DAE of index higher than 1" : "A singular mass matrix without zero rows", type);
  if (!split->mass.algebraic) PetscCall(ConstraintsReset(&split->constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `relinearize` this is Newton's method proper; otherwise it keeps the Jacobian of the step */
static PetscErrorCode Iterate(Split *split, PetscReal t, Vec u, PetscReal atol, PetscBool relinearize, PetscBool *ok)
{
  Constraints       *constraints = &split->constraints;
  PetscReal          change = 0, before = PETSC_MAX_REAL, size;
  PetscBool          fresh = PETSC_FALSE, converged = PETSC_FALSE;
  KSPConvergedReason reason;
  Vec               *v;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(u, 2, &v));
  for (PetscInt its = 0; its < MAX_NEWTON_ITS && *ok && !converged; its++) {
    if (relinearize) PetscCall(SplitLinearize(split, t, u, PETSC_TRUE, ok));
    if (*ok) PetscCall(SplitEvaluate(split, t, u, v[0], ok));
    if (!*ok) break;
    if (!constraints->current || relinearize) {
      PetscCall(FormMatrix(split));
      fresh = PETSC_TRUE;
    }
    PetscCall(VecPointwiseMult(v[0], v[0], split->mass.algebraic));
    PetscCall(KSPSolve(constraints->ksp, v[0], v[1]));
    PetscCall(KSPGetConvergedReason(constraints->ksp, &reason));
    PetscCall(VecNorm(v[1], NORM_2, &change));
    if (reason < 0 || PetscIsInfOrNanReal(change)) break;
    PetscCall(VecAXPY(u, 1, v[1]));
    PetscCall(VecNorm(u, NORM_2, &size));
    /* The second test accepts the floor that rounding sets */
    converged = (PetscBool)(change <= PetscMax(atol, 1e3 * PETSC_MACHINE_EPSILON * size) || (change > before / 2 && change <= PETSC_SQRT_MACHINE_EPSILON * size));
    if (change > before / 20 && !fresh) constraints->current = PETSC_FALSE;
    if (relinearize && its) PetscCall(SplitDistrust(split));
    before = change;
  }
  PetscCall(VecDestroyVecs(2, &v));
  if (!converged) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a stage, which is near the constraints. Also clears `ok` if the iteration fails. */
PetscErrorCode SplitProject(Split *split, PetscReal t, Vec u, PetscReal atol, PetscBool *ok)
{
  PetscFunctionBegin;
  if (split->mass.algebraic) PetscCall(Iterate(split, t, u, atol, PETSC_FALSE, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For initial values, which may be far from them */
PetscErrorCode SplitMakeConsistent(Split *split, PetscReal t, Vec u, PetscBool *ok)
{
  PetscFunctionBegin;
  if (split->mass.algebraic) PetscCall(Iterate(split, t, u, 0, PETSC_TRUE, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}
