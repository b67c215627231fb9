#include "split/constraints.h"

/* A solve that recovers a known vector to this relative error has not lost a part of it in a null space */
#define RECOVERED 0.02
/* Newton's method makes up for the rest, and a differenced product gives no more */
#define SOLVE_RTOL (10 * PETSC_SQRT_MACHINE_EPSILON)
/* Generous, since a solve that stalls is taken for a singular matrix, and there may be no preconditioner */
#define MAX_SOLVE_ITS 2000
#define RESTART       60
/* Takes a probe to entries of both signs, with a mean that is not zero */
#define PROBE_OFFSET 1.4

PetscErrorCode ConstraintsReset(Constraints *constraints)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&constraints->ksp));
  PetscCall(MatDestroy(&constraints->rows));
  PetscCall(MatDestroy(&constraints->scaled));
  PetscCall(CombinationReset(&constraints->matrix));
  PetscCall(CombinationReset(&constraints->jacobian));
  PetscCall(VecDestroy(&constraints->rowScale));
  PetscCall(VecDestroy(&constraints->columnScale));
  PetscCall(VecDestroy(&constraints->work));
  constraints->current = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_ConstraintRows(Mat A, Vec x, Vec y)
{
  Constraints *constraints;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &constraints));
  PetscCall(MatMult(constraints->jacobian.mat, x, y));
  PetscCall(VecPointwiseMult(y, y, constraints->algebraic));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Scaled(Mat A, Vec x, Vec y)
{
  Constraints *constraints;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &constraints));
  PetscCall(VecPointwiseMult(constraints->work, x, constraints->columnScale));
  PetscCall(MatMult(constraints->matrix.mat, constraints->work, y));
  PetscCall(VecPointwiseMult(y, y, constraints->rowScale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An incomplete factorisation cannot take a zero on the diagonal, which a constraint on another row's unknown has */
static PetscErrorCode CreateSolver(Constraints *constraints, PetscObject ts, Mat S)
{
  PetscInt zeros = 0;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm(ts), &constraints->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)constraints->ksp, ts->options));
  PetscCall(KSPSetOptionsPrefix(constraints->ksp, ts->prefix));
  PetscCall(KSPAppendOptionsPrefix(constraints->ksp, "ts_imexp_constraint_"));
  PetscCall(KSPSetOperators(constraints->ksp, S, S));
  PetscCall(KSPSetTolerances(constraints->ksp, SOLVE_RTOL, 0, PETSC_DEFAULT, MAX_SOLVE_ITS));
  PetscCall(KSPSetType(constraints->ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(constraints->ksp, RESTART));
  PetscCall(KSPGetPC(constraints->ksp, &pc));
  if (constraints->matrix.assembled) {
    PetscCall(MatGetDiagonal(S, constraints->work));
    PetscCall(VecCountZeros(constraints->work, constraints->work, &zeros));
  }
  if (zeros) PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetFromOptions(constraints->ksp));
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONZERO));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the terms of J, with the columns in the given units of the unknowns (NULL for 1), and each row scaled to the sum 1 */
PetscErrorCode ConstraintsForm(Constraints *constraints, const Mass *mass, const Terms *J, Vec units)
{
  const Site  *site      = mass->part->site;
  Terms        terms     = {0};
  MatNullSpace nullSpace = NULL;
  Mat          S;

  PetscFunctionBegin;
  if (!constraints->work) {
    PetscCall(VecDuplicateAligned(site->zero, &constraints->rowScale));
    PetscCall(VecDuplicateAligned(site->zero, &constraints->columnScale));
    PetscCall(VecDuplicateAligned(site->zero, &constraints->work));
  }
  constraints->algebraic        = mass->algebraic;
  constraints->jacobian.general = constraints->matrix.general = PETSC_TRUE;
  if (mass->algebraic) {
    PetscCall(CombinationUpdate(&constraints->jacobian, J, site->zero));
    if (constraints->jacobian.assembled) PetscCall(MatDiagonalScale(constraints->jacobian.mat, mass->algebraic, NULL));
    else if (!constraints->rows) PetscCall(MatCreateOperator(site->zero, MatMult_ConstraintRows, constraints, &constraints->rows));
    TermsAdd(&terms, -1, constraints->jacobian.assembled ? constraints->jacobian.mat : constraints->rows);
    /* With a given L, the IFunction may never have been linearised */
    Mat carrier = mass->part->J ? mass->part->J : mass->part->A;

    if (carrier) PetscCall(MatGetNullSpace(carrier, &nullSpace));
  }
  TermsAddMass(&terms, 1, mass);
  PetscCall(CombinationUpdate(&constraints->matrix, &terms, site->zero));
  S = constraints->matrix.mat;
  /* The application's null vectors are not scaled */
  PetscCall(units && !nullSpace ? VecCopy(units, constraints->columnScale) : VecSet(constraints->columnScale, 1));
  PetscCall(MatMultMagnitude(S, constraints->columnScale, constraints->rowScale));
  PetscCall(VecReciprocal(constraints->rowScale));
  if (constraints->matrix.assembled) PetscCall(MatDiagonalScale(S, constraints->rowScale, constraints->columnScale));
  else {
    if (!constraints->scaled) PetscCall(MatCreateOperator(site->zero, MatMult_Scaled, constraints, &constraints->scaled));
    S = constraints->scaled;
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)S));
  PetscCall(MatSetNullSpace(S, nullSpace));
  if (!constraints->ksp) PetscCall(CreateSolver(constraints, (PetscObject)site->ts, S));
  PetscCall(KSPSetOperators(constraints->ksp, S, S));
  constraints->current = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Overwrites b */
PetscErrorCode ConstraintsSolve(Constraints *constraints, Vec b, Vec x, PetscBool *converged)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(b, b, constraints->rowScale));
  PetscCall(KSPSolve(constraints->ksp, b, x));
  PetscCall(KSPGetConvergedReason(constraints->ksp, &reason));
  PetscCall(VecPointwiseMult(x, x, constraints->columnScale));
  *converged = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecoversKnownVector(Constraints *constraints, Vec work[3], PetscBool *recovers, PetscBool *ok)
{
  Vec          known = work[0], image = work[1], found = work[2];
  PetscReal    size, error;
  MatNullSpace nullSpace;
  Mat          S;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(constraints->ksp, &S, NULL));
  PetscCall(MatGetNullSpace(S, &nullSpace));
  PetscCall(VecSetProbe(known, 5));
  PetscCall(VecShift(known, -PROBE_OFFSET));
  if (nullSpace) PetscCall(MatNullSpaceRemove(nullSpace, known));
  PetscCall(MatMult(S, known, image));
  PetscCall(VecIsFinite(image, ok));
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSolve(constraints->ksp, image, found));
  PetscCall(VecAXPY(found, -1, known));
  PetscCall(VecNorm(known, NORM_INFINITY, &size));
  PetscCall(VecIsFinite(found, recovers));
  PetscCall(VecNorm(found, NORM_INFINITY, &error));
  if (!(error < RECOVERED * size)) *recovers = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The matrix is invertible exactly if the index is at most 1 and the zero rows are all that makes M singular.
  Any scaling in which it can be inverted proves that, so plain units get a turn if the weights' fail, as they may beside an unknown that is still zero.
*/
PetscErrorCode ConstraintsCheckIndex(Constraints *constraints, const Mass *mass, const Terms *J, PetscBool *ok)
{
  Site     *site     = mass->part->site;
  PetscBool recovers = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt turn = 0; turn < 2 && *ok && !recovers; turn++) {
    PetscCall(SiteGetUnits(site, site->u, site->work[0]));
    PetscCall(ConstraintsForm(constraints, mass, J, turn ? NULL : site->work[0]));
    PetscCall(RecoversKnownVector(constraints, site->work, &recovers, ok));
  }
  PetscCheck(recovers || !*ok, PetscObjectComm((PetscObject)site->ts), PETSC_ERR_SUP,
             "%s is not supported by %s: %s. If the constraints are rows of index 1, attach their null space to the IJacobian's matrix, or choose a stronger -ts_imexp_constraint_pc_type",
             mass->algebraic ? "A DAE of index higher than 1" : "A singular mass matrix without zero rows", site->client, site->remedy);
  if (!mass->algebraic) PetscCall(ConstraintsReset(constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}
