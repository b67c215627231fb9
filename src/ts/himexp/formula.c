/* One step of the formula: predict, find the defect, and correct */
#include "ts/himexp/adams.h"

/* The share of the tolerance that the phi-functions may use; the estimate is of a lower order than the result */
#define PHI_SHARE 0.3
/* Less with constraints, whose unknowns take an error in full, with no decay */
#define PHI_SHARE_CONSTRAINED 0.1

/* p(1) and p'(1), for the polynomial p through the last k solutions */
static PetscErrorCode Predict(IMEXP *imexp, const Adams *adams, PetscInt k, const PetscReal nodes[], PetscReal h)
{
  PetscReal c[2 * ADAMS_MAX_ORDER];
  Vec       past[ADAMS_MAX_ORDER];

  PetscFunctionBegin;
  LagrangeBasis(k, nodes + 1, 1, c, c + k);
  for (PetscInt j = 0; j < k; j++) {
    past[j] = adams->history[j].u;
    c[k + j] /= h;
  }
  PetscCall(FusedTransform(k, past, 2, imexp->work + WORK_PREDICTOR, c));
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
static PetscErrorCode FormInputs(IMEXP *imexp, Adams *adams, PetscInt k, const PetscReal nodes[], PetscReal h)
{
  const PetscInt degree = PetscMin(k, ADAMS_DEGREE);
  PetscReal      powers[ADAMS_MAX_ORDER + 1][ADAMS_DEGREE + 1], slope[ADAMS_MAX_ORDER][ADAMS_MAX_ORDER], value[ADAMS_MAX_ORDER], sign[2], scale = 1;
  PetscReal      c[(ADAMS_DEGREE + 1) * (2 * ADAMS_MAX_ORDER + 2)] = {0};
  Vec            in[2 * ADAMS_MAX_ORDER + 2];
  const PetscInt nnew = NewDefect(imexp, sign, in), nin = nnew + 2 * k;

  PetscFunctionBegin;
  ProjectLagrangeBasis(k + 1, nodes, degree, powers);
  for (PetscInt j = 0; j < k; j++) {
    LagrangeBasis(k, nodes + 1, nodes[j + 1], value, slope[j]);
    in[nnew + j] = adams->history[j].f;
  }
  for (PetscInt i = 0; i < k; i++) in[nnew + k + i] = imexp->split.mass.M ? adams->history[i].Mu : adams->history[i].u;
  for (PetscInt m = 0; m <= degree; m++) {
    PetscReal *row = c + m * nin;

    adams->newWeight[m] = scale * powers[0][m];
    for (PetscInt i = 0; i < nnew; i++) row[i] = sign[i] * adams->newWeight[m];
    for (PetscInt j = 0; j < k; j++) {
      row[nnew + j] = scale * powers[j + 1][m];
      for (PetscInt i = 0; i < k; i++) row[nnew + k + i] -= row[nnew + j] * slope[j][i] / h;
    }
    scale *= (PetscReal)(m + 1) / h;
    if (!adams->b[m + 1]) PetscCall(VecDuplicateAligned(imexp->start, &adams->b[m + 1]));
  }
  PetscCall(FusedTransform(nin, in, degree + 1, adams->b + 1, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f where the parts were last evaluated, (G - F) + M p', as a combination of up to three vectors */
PetscInt AdamsFunctionTerms(const IMEXP *imexp, PetscScalar c[], Vec z[])
{
  PetscReal      sign[2];
  const PetscInt n = NewDefect(imexp, sign, z);

  for (PetscInt i = 0; i < n; i++) c[i] = sign[i];
  c[n] = 1;
  z[n] = imexp->work[imexp->split.mass.M ? WORK_MOMENTUM : WORK_VELOCITY];
  return n + 1;
}

/* f at the new solution is f(p) + J e up to O(e^2), which saves an evaluation */
static PetscErrorCode UpdateFunction(IMEXP *imexp, Vec f)
{
  PetscScalar c[3];
  Vec         z[3];
  Fused      *J;

  PetscFunctionBegin;
  PetscCall(PhiSolverGetProducts(imexp->phi, &J, NULL));
  if (imexp->split.mass.M) PetscCall(IMEXPMultiplyMass(imexp->split.ts, imexp->work[WORK_VELOCITY], imexp->work[WORK_MOMENTUM]));
  PetscCall(FusedRun(J, &(FusedPass){.x = imexp->work[WORK_CORRECTION], .alpha = 1, .nz = AdamsFunctionTerms(imexp, c, z), .c = c, .z = z, .y = f}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fixed step has no measure of its error, which is below the correction by a factor that shrinks with h */
static PetscErrorCode Correct(TS ts, PetscInt k, PetscReal h, Vec correction)
{
  IMEXP       *imexp = IMEXPOf(ts);
  const Adams *adams = AdamsOf(imexp);
  PetscReal    rtol = 0, atol = imexp->unitError * PetscMin(imexp->split.mass.algebraic ? PHI_SHARE_CONSTRAINED : PHI_SHARE, 0.8 * AdamsNoiseLevel(adams, k));

  PetscFunctionBegin;
  if (!imexp->adaptive) {
    PetscCall(VecNorm(imexp->work[WORK_PREDICTOR], NORM_2, &atol));
    atol *= 10 * PETSC_MACHINE_EPSILON;
    rtol = k < 3 ? 1e-8 : 1e-5;
  }
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, h, rtol, atol, PetscMin(k, ADAMS_DEGREE) + 1, adams->b, correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true f at the result */
PetscErrorCode AdamsEvaluate(IMEXP *imexp, PetscReal t, Vec f)
{
  PetscScalar c[3];
  Vec         z[3];

  PetscFunctionBegin;
  PetscCall(SplitEvaluateParts(&imexp->split, t, imexp->end, imexp->work[WORK_VELOCITY]));
  PetscCall(FusedRun(&imexp->vectors, &(FusedPass){.nz = AdamsFunctionTerms(imexp, c, z), .c = c, .z = z, .y = f}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Corrects the result for the remainder, a part of the new defect that the linearisation missed, and moves f along with it */
PetscErrorCode AdamsCorrectAgain(TS ts, PetscReal h, Vec remainder, Vec f)
{
  IMEXP       *imexp  = IMEXPOf(ts);
  const Adams *adams  = AdamsOf(imexp);
  Vec          change = imexp->work[WORK_SPARE];
  Fused       *J;

  PetscFunctionBegin;
  PetscCall(PhiSolverGetProducts(imexp->phi, &J, NULL));
  PetscCall(FusedTransform(1, &remainder, PetscMin(imexp->order, ADAMS_DEGREE) + 1, adams->b + 1, adams->newWeight));
  PetscCall(Correct(ts, imexp->order, h, change));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(imexp->end, 1, change));
  PetscCall(FusedRun(J, &(FusedPass){.x = change, .alpha = 1, .nz = 1, .c = (PetscScalar[]){1}, .z = &f, .y = f}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the newest point, at time t; the result becomes the newest */
PetscErrorCode AdamsAdvance(TS ts, PetscReal t, PetscReal h)
{
  IMEXP         *imexp     = IMEXPOf(ts);
  Adams         *adams     = AdamsOf(imexp);
  Vec            predictor = imexp->work[WORK_PREDICTOR], correction = imexp->work[WORK_CORRECTION], f;
  const PetscInt k = PetscMin(adams->order, PetscMin(adams->count, imexp->maxOrder));
  PetscReal      nodes[ADAMS_CAPACITY + 1];

  PetscFunctionBegin;
  adams->order = imexp->order = k;
  AdamsGetNodes(adams, h, nodes);
  PetscCall(TSPreStage(ts, t + h));
  PetscCall(Predict(imexp, adams, k, nodes, h));
  PetscCall(IMEXPUpdateWeights(ts, adams->history[0].u, predictor));
  PetscCall(SplitEvaluateParts(&imexp->split, t + h, predictor, imexp->work[WORK_VELOCITY]));
  PetscCall(FormInputs(imexp, adams, k, nodes, h));
  PetscCall(IMEXPLinearize(ts, t + h, predictor, PETSC_TRUE, PETSC_FALSE));
  PetscCall(Correct(ts, k, h, correction));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FusedTransform(2, (Vec[]){predictor, correction}, 1, &imexp->end, (PetscReal[]){1, 1}));
  PetscCall(AdamsEstimateError(ts, t, h, nodes));
  PetscCall(AdamsReserve(imexp, &f));
  PetscCall(UpdateFunction(imexp, f));
  PetscCall(AdamsCheckRemainder(ts, t + h, h, f));
  PetscCall(IMEXPCheckStage(ts, t + h, 0, &imexp->end));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  /* The application may have changed the stage */
  if (ts->poststage) {
    PetscBool finite;

    PetscCall(AdamsEvaluate(imexp, t + h, f));
    PetscCall(VecIsFinite(f, &finite));
    IMEXPRequire(imexp, finite, FAILURE_NAN);
    if (!finite) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(AdamsPush(imexp, imexp->end, h));
  adams->pushed++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
