/* The Jacobian of one part, by finite differences */
#include "split/split.h"

/* This part of f, in the form that MatFDColoring calls */
static PetscErrorCode PartFunction(void *unused, Vec u, Vec f, void *ctx)
{
  Part *part = (Part *)ctx;

  PetscFunctionBegin;
  /* The callback may need the ghost points or the DM that the solution has */
  PetscCall(VecCopy(u, part->work));
  PetscCall(PartEvaluate(part, part->baseTime, part->work, NULL, part->split->work[2]));
  PetscCall(VecAXPBY(f, PartIsImplicit(part) ? -1 : 1, 0, part->split->work[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MatMFFD would raise an error at a NaN, which has to reach the step instead */
static PetscErrorCode DifferenceAlong(Part *part, Vec x, Vec y)
{
  PetscReal norm, step;

  PetscFunctionBegin;
  PetscCall(VecNorm(x, NORM_2, &norm));
  if (norm == 0 || PetscIsInfOrNanReal(norm)) {
    PetscCall(VecCopy(x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  step = PETSC_SQRT_MACHINE_EPSILON * (1 + part->baseNorm) / norm;
  PetscCall(VecWAXPY(part->work, step, x, part->base));
  PetscCall(PartFunction(NULL, part->work, y, part));
  PetscCall(VecAXPBY(y, -1 / step, 1 / step, part->baseValue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Difference(Mat J, Vec x, Vec y)
{
  Part *part;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(J, &part));
  PetscCall(DifferenceAlong(part, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the pattern itself, since the colouring of a DMDA refuses many periodic meshes */
PetscErrorCode CreateColoring(Mat pattern, PetscErrorCode (*function)(void *, Vec, Vec, void *), void *ctx, MatFDColoring *result)
{
  MatColoring method;
  ISColoring  colors;

  PetscFunctionBegin;
  PetscCall(MatColoringCreate(pattern, &method));
  PetscCall(MatColoringSetDistance(method, 2));
  PetscCall(MatColoringSetType(method, MATCOLORINGSL));
  PetscCall(MatColoringSetFromOptions(method));
  PetscCall(MatColoringApply(method, &colors));
  PetscCall(MatColoringDestroy(&method));
  PetscCall(MatFDColoringCreate(pattern, colors, result));
  PetscCall(CompatMatSetColoringFunction(*result, function, ctx));
  PetscCall(MatFDColoringSetFromOptions(*result));
  PetscCall(MatFDColoringSetUp(pattern, colors, *result));
  PetscCall(ISColoringDestroy(&colors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By colouring in the given matrix, or matrix-free if that is NULL */
PetscErrorCode PartSetUpDifferencing(Part *part, Mat pattern)
{
  PetscFunctionBegin;
  if (!part->base) {
    PetscCall(VecDuplicate(part->value, &part->base));
    PetscCall(VecDuplicate(part->value, &part->baseValue));
    PetscCall(VecDuplicate(part->value, &part->work));
  }
  PetscCall(MatFDColoringDestroy(&part->coloring));
  PetscCall(MatDestroy(&part->J));
  part->source = pattern ? SOURCE_COLORING : SOURCE_MATRIX_FREE;
  if (pattern) {
    PetscCall(PetscObjectReference((PetscObject)pattern));
    part->J = pattern;
    PetscCall(CreateColoring(pattern, PartFunction, part, &part->coloring));
  } else PetscCall(MatCreateOperator(part->value, MatMult_Difference, part, &part->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A function may reach beyond the stencil of its DM, as an integral term does */
static PetscErrorCode CheckPattern(Part *part)
{
  Vec       direction = part->split->work[0], expected = part->split->work[1], colored = part->split->work[2];
  PetscReal size, gap;

  PetscFunctionBegin;
  PetscCall(VecSetProbe(direction, 2));
  PetscCall(DifferenceAlong(part, direction, expected));
  PetscCall(MatMult(part->J, direction, colored));
  PetscCall(VecAXPY(colored, -1, expected));
  PetscCall(VecNorm(expected, NORM_2, &size));
  PetscCall(VecNorm(colored, NORM_2, &gap));
  part->patternChecked = (PetscBool)(size > 0 && !PetscIsInfOrNanReal(size + gap));
  if (part->patternChecked && gap > 10 * PROBE_SIZE * size) PetscCall(PartSetUpDifferencing(part, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PartDifference(Part *part)
{
  Split *split = part->split;

  PetscFunctionBegin;
  part->baseTime = split->t;
  PetscCall(VecCopy(split->u, part->base));
  if (!part->coloring || !part->patternChecked) {
    PetscCall(VecNorm(part->base, NORM_2, &part->baseNorm));
    PetscCall(PartFunction(NULL, part->base, part->baseValue, part));
  }
  if (part->coloring) PetscCall(MatFDColoringApply(part->J, part->coloring, part->base, NULL));
  if (part->coloring && !part->patternChecked) PetscCall(CheckPattern(part));
  PetscCall(PetscObjectStateIncrease((PetscObject)part->J));
  PetscFunctionReturn(PETSC_SUCCESS);
}
