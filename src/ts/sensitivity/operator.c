/* K and B, which are J and M at a point of the path, or their transposes */
#include "ts/sensitivity/sensitivity.h"

/* An M that is read from the IJacobian holds a trace of J, many orders below this share of its entries */
#define TRACE_IN_MASS PetscSqr(PETSC_MACHINE_EPSILON)
/* The shortest time scale of the rows over gamma, and so about what each pass of OperatorSolveMass() gains */
#define SEPARATION  1e4
#define MOST_PASSES 8

#define REFUSAL "%s is not supported by gradients: use -ts_type cn or beuler"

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
    if (lin->mass.mat) PetscCall(MatMult(lin->mass.mat, x, part->massProduct));
    PetscCall(VecAXPBY(y, part->shift, -1, lin->mass.mat ? part->massProduct : x));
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
  PetscCall(ConstraintsReset(&lin->solver));
  PetscCall(CombinationReset(&lin->pencil));
  PetscCall(MirrorReset(&lin->mass));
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

/* A zero column of M must be a zero row of B */
static PetscErrorCode DropTrace(Linearized *lin)
{
  Vec          keep = lin->work[0];
  PetscScalar *k;
  PetscReal    largest;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecSet(lin->work[1], 1));
  PetscCall(MatMultMagnitude(lin->mass.mat, lin->work[1], keep));
  PetscCall(VecNorm(keep, NORM_INFINITY, &largest));
  PetscCall(VecGetLocalSize(keep, &n));
  PetscCall(VecGetArray(keep, &k));
  for (PetscInt i = 0; i < n; i++) k[i] = PetscAbsScalar(k[i]) > TRACE_IN_MASS * largest ? 1 : 0;
  PetscCall(VecRestoreArray(keep, &k));
  PetscCall(MatDiagonalScale(lin->mass.mat, keep, NULL));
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
    if (transposed) PetscCall(DropTrace(lin));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (transposed) PetscCall(RequireSymmetricMass(lin));
  lin->mass.mat = mass->M;
  PetscCall(PetscObjectReference((PetscObject)lin->mass.mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the steps' equation, or of a column's. The multipliers of index 2 are not held to the tolerance, and J may depend on them. */
PetscErrorCode OperatorRequireIndex1(const Linearized *lin, TS ts)
{
  PetscFunctionBegin;
  PetscCheck(!IMEXPOf(ts)->weights.multiplier, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP, REFUSAL, "A DAE of index higher than 1");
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
  PetscCheck(!split->mass.variable, PetscObjectComm((PetscObject)lin->ts), PETSC_ERR_SUP, REFUSAL, "A mass matrix that depends on t or u, on u' or on a transient variable");
  PetscCall(OperatorRequireIndex1(lin, lin->ts));
  if (split->versionM != lin->versionM) PetscCall(OperatorForget(lin));
  lin->versionM  = split->versionM;
  lin->pointTime = lin->filledTime[0] = lin->filledTime[1] = NO_TIME;
  PetscCall(OperatorMove(lin, t));
  if (split->mass.M && !lin->mass.mat) PetscCall(FormMass(lin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest rate at which J changes a row that has a mass */
static PetscErrorCode FindRate(Linearized *lin, PetscReal *rate)
{
  const Mass *mass = &lin->split.mass;
  Vec        *work = lin->split.site.work, tolerance = work[0], term = work[1], rates = work[2];

  PetscFunctionBegin;
  PetscCall(VecCopy(lin->split.site.weight, tolerance));
  PetscCall(VecReciprocal(tolerance));
  PetscCall(VecZeroEntries(rates));
  SplitForEachPart(&lin->split, part)
  {
    PetscCall(MatMultMagnitude(part->J, tolerance, term));
    PetscCall(VecAXPY(rates, 1, term));
  }
  if (mass->algebraic) PetscCall(VecPointwiseMult(term, rates, mass->algebraic));
  if (mass->algebraic) PetscCall(VecAXPY(rates, -1, term));
  PetscCall(MatMultMagnitude(mass->M, tolerance, term));
  PetscCall(VecMaxPointwiseDivide(rates, term, rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormPencil(Linearized *lin, PetscReal gamma)
{
  Terms terms = {0};

  PetscFunctionBegin;
  TermsAdd(&terms, 1, lin->mass.mat);
  SplitForEachPart(&lin->split, part)
  {
    PetscCall(SideMirror(&lin->side[part->implicit]));
    TermsAdd(&terms, -gamma, lin->side[part->implicit].mirror.mat);
  }
  lin->pencil.general = PETSC_TRUE;
  PetscCall(CombinationUpdate(&lin->pencil, &terms, lin->point));
  PetscCall(ConstraintsForm(&lin->solver, &(Mass){.part = &lin->split.lhs, .kind = MASS_GENERAL, .M = lin->pencil.mat}, &terms, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Solves B w - K z = y and B z = 0 at the point of linearisation, for any B of index 1 at most; z is zero if B is invertible.
  For a small gamma, (B - gamma K)^-1 y is about w + z / gamma, of which (B - gamma K)^-1 B keeps w; it also finds what does not belong in z.
  That is iterated on the residual, which alone says whether the solves sufficed.
*/
PetscErrorCode OperatorSolveMass(Linearized *lin, Vec y, Vec w, Vec z, PetscBool *converged)
{
  Vec       residual = lin->work[1], sum = lin->work[2], term = lin->work[3];
  PetscReal rate, size, left                                  = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(FindRate(lin, &rate));
  const PetscReal gamma = (rate > 0 ? 1 / rate : lin->path->end - lin->path->origin) / SEPARATION;

  PetscCall(FormPencil(lin, gamma));
  PetscCall(VecZeroEntries(w));
  PetscCall(VecZeroEntries(z));
  PetscCall(VecCopy(y, residual));
  PetscCall(VecNorm(y, NORM_2, &size));
  for (PetscInt pass = 0; pass < MOST_PASSES && left > SEPARATION * FUNCTION_ROUNDING * size; pass++) {
    PetscCall(ConstraintsSolve(&lin->solver, residual, sum, converged));
    PetscCall(MatMult(lin->mass.mat, sum, residual));
    PetscCall(ConstraintsSolve(&lin->solver, residual, term, converged));
    PetscCall(VecAXPY(w, 1, term));
    PetscCall(VecAXPBYPCZ(z, gamma, -gamma, 1, sum, term));
    PetscCall(MatMult(lin->mass.mat, z, residual));
    PetscCall(ConstraintsSolve(&lin->solver, residual, term, converged));
    PetscCall(VecAXPY(z, -1, term));
    PetscCall(MatMult(lin->mass.mat, w, residual));
    PetscCall(VecAYPX(residual, -1, y));
    SplitForEachPart(&lin->split, part)
    {
      PetscCall(SideMultiply(&lin->side[part->implicit], z, term));
      PetscCall(VecAXPY(residual, 1, term));
    }
    PetscCall(VecNorm(residual, NORM_2, &left));
  }
  *converged = (PetscBool)(left <= PetscMax(lin->rtol, SEPARATION * FUNCTION_ROUNDING) * size);
  PetscFunctionReturn(PETSC_SUCCESS);
}
