/* K and B, which are J and M at a point of the path, or their transposes */
#include "ts/sensitivity/sensitivity.h"

/* An M that is read from the IJacobian holds a trace of J, many orders below this share of its entries */
#define TRACE_IN_MASS PetscSqr(PETSC_MACHINE_EPSILON)
/* The constraints' solver gains half of the digits in each pass */
#define SOLVER_PASSES 2

static PetscErrorCode RequireFinite(const Linearized *lin, PetscBool finite, PetscReal t)
{
  PetscFunctionBegin;
  PetscCheck(finite, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_FP, "The %s failed at t = %g: " FAILURE_NAN, lin->direction->name, (double)t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RequireTranspose(const Linearized *lin, const Part *part)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)lin->ts);
  const char *name = part->implicit ? "IFunction" : "RHSFunction";
  PetscBool   has, known, symmetric;

  PetscFunctionBegin;
  PetscCheck(PartHasMatrix(part) || !part->foundWrong, comm, PETSC_ERR_SUP,
             "The Jacobian of the %s was found wrong and cannot be replaced by a matrix, which the adjoint needs: mend it; -ts_type beuler -snes_test_jacobian_view shows where", name);
  PetscCheck(PartHasMatrix(part), comm, PETSC_ERR_SUP,
             "The Jacobian of the %s is differenced matrix-free, and so has no transpose for the adjoint: set a Jacobian callback, or a DM or matrix with its pattern, and leave out -snes_mf and "
             "-snes_mf_operator",
             name);
  if (part->source != SOURCE_CALLBACK) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasOperation(part->A, MATOP_MULT_TRANSPOSE, &has));
  PetscCall(MatIsSymmetricKnown(part->A, &known, &symmetric));
  PetscCheck(has || (known && symmetric), comm, PETSC_ERR_SUP, "The Jacobian of the %s is a shell with no transpose, which the adjoint needs: set MATOP_MULT_TRANSPOSE", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether the J that has been constant still predicts the part's change across the point, up to rounding. The probe rises in every unknown,
  so that it sees the column of one that is zero; and it starts below the point, with no sign changed, so that it sees a kink there.
*/
static PetscErrorCode StillFits(Part *part, PetscReal t, Vec u, PetscBool *fits)
{
  Vec *work = part->site->work, low = work[0], high = work[1], units = work[2], gap = work[3], term = work[4];

  PetscFunctionBegin;
  PetscCall(SiteGetUnits(part->site, u, units));
  PetscCall(SiteGetProbe(units, 3, PROBE_SIZE, high));
  PetscCall(VecAXPY(high, 1, u));
  PetscCall(VecCopy(u, low));
  PetscCall(VecAbs(low));
  PetscCall(VecAYPX(low, -PROBE_SIZE, u));
  PetscCall(PartEvaluate(part, t, high, NULL, gap));
  PetscCall(PartEvaluate(part, t, low, NULL, term));
  PetscCall(VecAXPY(high, -1, low));
  PetscCall(MatMult(part->J, high, low));
  PetscCall(VecAXPBYPCZ(gap, -1, -PartSign(part), 1, term, low));
  PetscCall(MatMultMagnitude(part->J, units, low));
  PetscCall(VecAddMagnitude(low, term));
  PetscCall(VecIsWithin(gap, FUNCTION_ROUNDING, low, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings J to the time t of the path. A part that has been constant is kept until the first time at which it does not fit. */
PetscErrorCode OperatorMove(Linearized *lin, PetscReal t)
{
  Split    *split  = &lin->split;
  PetscBool finite = PETSC_TRUE, keeps;
  Vec       u;

  PetscFunctionBegin;
  if (t == lin->pointTime) PetscFunctionReturn(PETSC_SUCCESS);
  if (lin->polishing) PetscCall(LinearizedGetState(lin, t, 0, &u));
  PetscCall(lin->polishing ? VecCopy(u, lin->point) : PathEvaluate(lin->path, t, PETSC_FALSE, lin->point));
  split->site.announcedTime = NO_TIME;
  SplitForEachPart(split, part)
  {
    keeps = PartIsWatched(part);
    /* We have no copy of a shell, and the steps move it too */
    if (keeps && part->source == SOURCE_CALLBACK) PetscCall(MatHasEntries(part->A, &keeps));
    if (keeps && part->current) PetscCall(StillFits(part, t, lin->point, &keeps));
    if (keeps) continue;
    part->variable = PETSC_TRUE;
    part->current  = PETSC_FALSE;
  }
  PetscCall(SplitLinearize(split, t, lin->point, PETSC_TRUE, &finite));
  PetscCall(RequireFinite(lin, finite, t));
  lin->pointTime = t;
  SplitForEachPart(split, part)
  {
    if (lin->direction->transposed) PetscCall(RequireTranspose(lin, part));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = K x for one part */
PetscErrorCode SideMultiply(const Side *side, Vec x, Vec y)
{
  const Linearized *lin  = side->owner;
  const Part       *part = side->part;
  PetscBool         hasEntries;

  PetscFunctionBegin;
  if (side->mirror.pattern && side->evaluations == part->evaluations && part->J != part->A) {
    PetscCall(MatMult(side->mirror.mat, x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatHasEntries(part->J, &hasEntries));
  if (!lin->direction->transposed) PetscCall(MatMult(part->J, x, y));
  else if (hasEntries || !part->implicit) PetscCall(MatMultTranspose(part->J, x, y));
  else {
    /* The application's shell is shift M - J */
    PetscCall(MatMultTranspose(part->A, x, y));
    if (lin->B) PetscCall(MatMult(lin->mass.mat, x, part->massProduct));
    PetscCall(VecAXPBY(y, part->shift, -1, lin->B ? part->massProduct : x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Side(Mat K, Vec x, Vec y)
{
  Side *side;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &side));
  PetscCall(SideMultiply(side, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the side's matrix up to its part */
PetscErrorCode SideMirror(Side *side)
{
  PetscBool hasEntries;

  PetscFunctionBegin;
  if (side->mirror.mat && side->evaluations == side->part->evaluations) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasEntries(side->part->J, &hasEntries));
  if (hasEntries) PetscCall(MirrorUpdate(&side->mirror, side->part->J, side->owner->direction->transposed));
  else {
    if (!side->mirror.mat) PetscCall(MatCreateOperator(side->owner->point, MatMult_Side, side, &side->mirror.mat));
    PetscCall(PetscObjectStateIncrease((PetscObject)side->mirror.mat));
  }
  side->evaluations = side->part->evaluations;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Drops all that was built from the Jacobians and M */
PetscErrorCode OperatorForget(Linearized *lin)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < lin->ncolumns; j++) PetscCall(ColumnDropSolver(&lin->columns[j]));
  for (PetscInt k = 0; k < 2; k++) PetscCall(MirrorReset(&lin->side[k].mirror));
  PetscCall(ConstraintsReset(&lin->constraints));
  PetscCall(CombinationReset(&lin->sum));
  PetscCall(CombinationReset(&lin->rows));
  PetscCall(MirrorReset(&lin->mass));
  PetscCall(MatDestroy(&lin->B));
  lin->trimmed   = PETSC_FALSE;
  lin->pointTime = NO_TIME;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M is known only by its products, which give its transpose only if it is symmetric */
static PetscErrorCode RequireSymmetricMass(Linearized *lin)
{
  Vec        *work = lin->work;
  PetscScalar dot[2];

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecSetProbe(work[k], k + 1));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(MatMult(lin->split.mass.M, work[k], work[2]));
    PetscCall(VecTDot(work[2], work[1 - k], &dot[k]));
  }
  PetscCheck(PetscAbsScalar(dot[0] - dot[1]) <= FUNCTION_ROUNDING * PetscAbsScalar(dot[0]), PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP,
             "The mass matrix is a shell with no transpose, and is not symmetric: for the adjoint, assemble the IJacobian");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The nested solver needs as many zero rows in B as there are constraints. M has so many zero columns unless, as with Dirichlet rows in a
  consistent mass matrix, it multiplies the constrained unknowns. That part of it can be left out, since it changes only the multipliers of the constraints.
*/
static PetscErrorCode ZeroConstraintRows(Linearized *lin)
{
  const Mass  *mass = &lin->split.mass;
  Vec          keep = lin->work[0];
  PetscScalar *k;
  PetscReal    largest;
  PetscInt     n, zeros = 0;

  PetscFunctionBegin;
  PetscCall(VecSet(lin->work[1], 1));
  PetscCall(MatMultMagnitude(lin->B, lin->work[1], keep));
  PetscCall(VecNorm(keep, NORM_INFINITY, &largest));
  PetscCall(VecGetLocalSize(keep, &n));
  PetscCall(VecGetArray(keep, &k));
  for (PetscInt i = 0; i < n; i++) {
    k[i] = PetscAbsScalar(k[i]) > TRACE_IN_MASS * largest ? 1 : 0;
    zeros += k[i] == (PetscScalar)0;
  }
  PetscCall(VecRestoreArray(keep, &k));
  CompatAllreduce(&zeros, 1, MPIU_INT, MPI_SUM, PetscObjectComm((PetscObject)keep));
  lin->trimmed = (PetscBool)(zeros != mass->nalgebraic);
  if (lin->trimmed) PetscCall(VecWAXPY(keep, -1, mass->algebraic, lin->work[1]));
  PetscCall(MatDiagonalScale(lin->B, keep, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormMass(Linearized *lin)
{
  const Mass     *mass       = &lin->split.mass;
  const PetscBool transposed = lin->direction->transposed;
  MatNullSpace    nullSpace  = NULL;
  PetscBool       hasEntries;

  PetscFunctionBegin;
  if (mass->algebraic) PetscCall(MatGetNullSpace(mass->part->J, &nullSpace));
  PetscCheck(!nullSpace, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP, "Constraints with a null space are not supported by the %s: fix the free constant by a constraint row",
             lin->direction->name);
  PetscCall(MatHasEntries(mass->M, &hasEntries));
  if (hasEntries) {
    PetscCall(MirrorUpdate(&lin->mass, mass->M, transposed));
    PetscCall(MatDuplicate(lin->mass.mat, MAT_COPY_VALUES, &lin->B));
    if (transposed && mass->algebraic) PetscCall(ZeroConstraintRows(lin));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (transposed) PetscCall(RequireSymmetricMass(lin));
  lin->B = lin->mass.mat = mass->M;
  PetscCall(PetscObjectReference((PetscObject)lin->B));
  PetscCall(PetscObjectReference((PetscObject)lin->mass.mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the application may have changed its equation, or a Jacobian was replaced */
PetscErrorCode OperatorPrepare(Linearized *lin, PetscReal t)
{
  Split    *split = &lin->split;
  PetscBool renewed, finite = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PathEvaluate(lin->path, t, PETSC_FALSE, lin->point));
  split->site.announcedTime = NO_TIME;
  PetscCall(SplitPrepare(split, t, lin->point, &renewed, &finite));
  if (!renewed) {
    PetscCall(SplitDistrust(split));
    PetscCall(SplitReview(split, t, lin->point, PETSC_TRUE, &finite));
  }
  PetscCall(RequireFinite(lin, finite, t));
  if (split->versionM != lin->versionM) PetscCall(OperatorForget(lin));
  lin->versionM  = split->versionM;
  lin->pointTime = lin->filledTime[0] = lin->filledTime[1] = NO_TIME;
  PetscCall(OperatorMove(lin, t));
  if (split->mass.M && !lin->B) PetscCall(FormMass(lin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormTransposedConstraints(Linearized *lin)
{
  Split         *split       = &lin->split;
  const PetscInt evaluations = split->mass.algebraic ? split->lhs.evaluations + split->rhs.evaluations : 0;
  Terms          K = {0}, terms = {0};

  PetscFunctionBegin;
  if (lin->constraints.current && evaluations == lin->evaluationsInSum) PetscFunctionReturn(PETSC_SUCCESS);
  lin->evaluationsInSum = evaluations;
  lin->rows.general = lin->sum.general = PETSC_TRUE;
  TermsAdd(&terms, 1, lin->mass.mat);
  if (split->mass.algebraic) {
    SplitForEachPart(split, part)
    {
      PetscCall(SideMirror(&lin->side[part->implicit]));
      TermsAdd(&K, 1, lin->side[part->implicit].mirror.mat);
    }
    PetscCall(CombinationUpdate(&lin->rows, &K, lin->point));
    PetscCall(MatDiagonalScale(lin->rows.mat, NULL, split->mass.algebraic));
    TermsAdd(&terms, -1, lin->rows.mat);
  }
  PetscCall(CombinationUpdate(&lin->sum, &terms, lin->point));
  PetscCall(ConstraintsForm(&lin->constraints, &(Mass){.part = &split->lhs, .kind = MASS_GENERAL, .M = lin->sum.mat}, &K, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves S^T z = y at the point of linearisation, where S has the rows of M, and those of -J where M has none */
PetscErrorCode OperatorSolveConstraints(Linearized *lin, Vec y, Vec z)
{
  Vec       residual = SplitLendVector(&lin->split, 1), change = SplitLendVector(&lin->split, 0);
  PetscBool converged;

  PetscFunctionBegin;
  PetscCall(FormTransposedConstraints(lin));
  PetscCall(VecZeroEntries(z));
  for (PetscInt pass = 0; pass < SOLVER_PASSES; pass++) {
    PetscCall(MatMult(lin->sum.mat, z, residual));
    PetscCall(VecAYPX(residual, -1, y));
    PetscCall(ConstraintsSolve(&lin->constraints, residual, change, &converged));
    PetscCheck(converged, PetscObjectComm((PetscObject)y), PETSC_ERR_NOT_CONVERGED, "The solve with the transposed mass matrix did not converge: choose a stronger -ts_imexp_constraint_pc_type");
    PetscCall(VecAXPY(z, 1, change));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
