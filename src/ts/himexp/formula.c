/* One step of the formula: predict, find the defect, and correct */
#include "ts/himexp/adams.h"

/* The share of the tolerance that the phi-functions may use; the estimate is of a lower order than the result */
#define PHI_SHARE 0.3
/* Less with constraints, whose unknowns take an error in full, with no decay */
#define PHI_SHARE_CONSTRAINED 0.1
/* And in the first piece, whose correction is its whole increment */
#define PHI_SHARE_FIRST 1e-2
/* A fixed step has no measure of its error, which is below the correction by a factor that shrinks with h; the small pieces of its start need more digits */
#define FIXED_STEP_RTOL  1e-5
#define FIXED_START_RTOL 1e-8
/* The correction of a misfit is itself about a tolerance large, and is repeated if it is much more */
#define MISFIT_RTOL (1.0 / 16)

/* For each order, the gamma / h with which three solves in place of the phi-functions are stable in the widest sector (docs/methods.md) */
static const PetscReal poles[ADAMS_MAX_ORDER + 1] = {0, 0.40, 0.40, 0.40, 0.37, 0.34, 0.34, 0.32, 0};

/* p(1) and p'(1), for the polynomial p through the last k solutions */
static PetscErrorCode Predict(IMEXP *imexp, const Adams *adams, const Piece *piece)
{
  const PetscInt k = piece->order;
  PetscReal      c[2 * ADAMS_MAX_ORDER];
  Vec            past[ADAMS_MAX_ORDER];

  PetscFunctionBegin;
  LagrangeBasis(k, piece->nodes + 1, 1, c, c + k);
  for (PetscInt j = 0; j < k; j++) {
    past[j] = adams->history[j].u;
    c[k + j] /= piece->h;
  }
  /* About the newest, so that an unknown at rest stays exactly there: f may not be defined a rounding error away */
  c[0] = 1;
  c[k] = 0;
  PetscCall(FusedTransformAbout(k, past, 0, 2, imexp->work + WORK_PREDICTOR, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The defect at the new time, G - F(t, p, p'), as a combination of up to two vectors */
static PetscInt NewDefect(const IMEXP *imexp, PetscReal sign[], Vec vectors[])
{
  const Split *split = &imexp->split;
  PetscInt     n     = 0;

  sign[n]      = -1;
  vectors[n++] = split->lhs.source ? split->lhs.value : imexp->work[WORK_VELOCITY];
  if (!split->rhs.source) return n;
  sign[n]      = 1;
  vectors[n++] = split->rhs.value;
  return n;
}

/* The inputs of the phi-functions, from the defects f_j - M p' at the past nodes and the one at the new time */
static PetscErrorCode FormInputs(IMEXP *imexp, Adams *adams, Piece *piece)
{
  const PetscReal *nodes = piece->nodes, h = piece->h;
  const PetscInt   k = piece->order, degree = PetscMin(k, ADAMS_DEGREE);
  PetscReal        powers[ADAMS_MAX_ORDER + 1][ADAMS_DEGREE + 1], slope[ADAMS_MAX_ORDER][ADAMS_MAX_ORDER], value[ADAMS_MAX_ORDER], sign[2], scale = 1;
  PetscReal        c[(ADAMS_DEGREE + 1) * (2 * ADAMS_MAX_ORDER + 2)] = {0};
  Vec              in[2 * ADAMS_MAX_ORDER + 2];
  const PetscInt   nnew = NewDefect(imexp, sign, in), nin = nnew + 2 * k;

  PetscFunctionBegin;
  ProjectLagrangeBasis(k + 1, nodes, degree, powers);
  for (PetscInt j = 0; j < k; j++) {
    LagrangeBasis(k, nodes + 1, nodes[j + 1], value, slope[j]);
    in[nnew + j] = adams->history[j].f;
  }
  for (PetscInt i = 0; i < k; i++) in[nnew + k + i] = imexp->split.mass.M ? adams->history[i].Mu : adams->history[i].u;
  for (PetscInt m = 0; m <= degree; m++) {
    PetscReal *row = c + m * nin;

    piece->newWeight[m] = scale * powers[0][m];
    for (PetscInt i = 0; i < nnew; i++) row[i] = sign[i] * piece->newWeight[m];
    for (PetscInt j = 0; j < k; j++) {
      row[nnew + j] = scale * powers[j + 1][m];
      for (PetscInt i = 1; i < k; i++) row[nnew + k + i] -= row[nnew + j] * slope[j][i] / h;
    }
    scale *= (PetscReal)(m + 1) / h;
    if (!adams->b[m + 1]) PetscCall(VecDuplicateAligned(imexp->start, &adams->b[m + 1]));
  }
  PetscCall(FusedTransformAbout(nin, in, nnew + k, degree + 1, adams->b + 1, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Correct(TS ts, const Piece *piece, Vec correction)
{
  IMEXP         *imexp = IMEXPOf(ts);
  const Adams   *adams = AdamsOf(imexp);
  const PetscInt k     = piece->order;
  PetscReal      rtol = 0, share = imexp->split.mass.algebraic ? PHI_SHARE_CONSTRAINED : PHI_SHARE;

  PetscFunctionBegin;
  /* This part of a correction meets both of the bounds below, unless the step is rejected anyway */
  const Corrector corrector = {poles[k], k < 2 ? 0 : PetscMin(1 / (PetscReal)(2 << k), share * AdamsErrorConstant(k, piece->nodes)), PETSC_FALSE};

  if (!imexp->adaptive) rtol = k < 3 ? FIXED_START_RTOL : FIXED_STEP_RTOL;
  PetscCall(IMEXPPhiShare(ts, k < 2 ? PHI_SHARE_FIRST : PetscMin(share, AdamsNoiseLevel(adams->lastSize, k)), &share));
  PetscCall(IMEXPCorrect(ts, corrector, piece->h, rtol, share, PetscMin(k, ADAMS_DEGREE) + 1, adams->b, correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f(p) + J e, where f(p) = (G - F) + M p' */
static PetscErrorCode LinearizeFunction(TS ts, Vec f)
{
  IMEXP         *imexp = IMEXPOf(ts);
  PetscReal      sign[2];
  PetscScalar    c[3] = {1, 1, 1};
  Vec            z[3];
  const PetscInt n = NewDefect(imexp, sign, z);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) c[i] = sign[i];
  z[n] = imexp->work[imexp->split.mass.M ? WORK_MOMENTUM : WORK_VELOCITY];
  if (imexp->split.mass.M) PetscCall(IMEXPMultiplyMass(ts, imexp->work[WORK_VELOCITY], z[n]));
  PetscCall(IMEXPMultiplyJacobian(ts, imexp->estimate, n + 1, c, z, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the result in imexp->end, the correction in imexp->estimate, and what the linearisation expects of f there in work[WORK_MISFIT] */
PetscErrorCode AdamsAdvance(TS ts, Piece *piece)
{
  IMEXP          *imexp     = IMEXPOf(ts);
  Adams          *adams     = AdamsOf(imexp);
  Vec             predictor = imexp->work[WORK_PREDICTOR], correction = imexp->estimate;
  const PetscReal t = piece->t + piece->h;

  PetscFunctionBegin;
  PetscCall(Predict(imexp, adams, piece));
  PetscCall(IMEXPUpdateWeights(ts, adams->history[0].u, predictor));
  PetscCall(SplitEvaluateParts(&imexp->split, t, predictor, imexp->work[WORK_VELOCITY]));
  PetscCall(FormInputs(imexp, adams, piece));
  PetscCall(AdamsLinearize(ts, piece));
  PetscCall(Correct(ts, piece, correction));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FusedTransform(2, (Vec[]){predictor, correction}, 1, &imexp->end, (PetscReal[]){1, 1}));
  PetscCall(LinearizeFunction(ts, imexp->work[WORK_MISFIT]));
  /* An unknown may have left zero, or the range that is ignored, unforeseen */
  if (imexp->weights.ofError) PetscCall(IMEXPUpdateWeights(ts, adams->history[0].u, imexp->end));
  PetscCall(IMEXPNorm(ts, correction, &piece->size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The change of the result that a part of the new defect causes, to the given share of the tolerance */
PetscErrorCode AdamsCorrectMisfit(TS ts, const Piece *piece, PetscReal share, Vec misfit, Vec change)
{
  const Adams   *adams = AdamsOf(IMEXPOf(ts));
  const PetscInt p     = PetscMin(piece->order, ADAMS_DEGREE) + 1;

  PetscFunctionBegin;
  PetscCall(FusedTransform(1, &misfit, p, adams->b + 1, piece->newWeight));
  PetscCall(IMEXPCorrect(ts, (Corrector){poles[piece->order], MISFIT_RTOL, PETSC_TRUE}, piece->h, 0, share, p, adams->b, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}
