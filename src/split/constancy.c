/*
  Finds out whether a Jacobian, or M, has changed, for one function evaluation.
  We record how the function responds to a fixed change of u and u', and compare that response at later points.
  This needs no Jacobian, so it also works where the application's is only approximate.
*/
#include "split/split.h"

/* A Jacobian that is out of date this many times in a row is evaluated at every step from then on */
#define MISSES_OF_A_VARIABLE_PART 2

/* An increase of every entry, so that what was positive stays so */
PetscErrorCode SmallChangeOf(Vec u, Vec change)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecNorm(u, NORM_INFINITY, &size));
  PetscCall(VecSetProbe(change, 3));
  PetscCall(VecScale(change, PROBE_SIZE * (size > 0 ? size : 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same, in proportion to each entry, since the response to a small unknown with a fast rate would hide that to a large one */
PetscErrorCode ProportionalChangeOf(Vec u, Vec change, Vec work)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecNorm(u, NORM_INFINITY, &size));
  PetscCall(VecCopy(u, work));
  PetscCall(VecAbs(work));
  PetscCall(VecShift(work, size > 0 ? 1e-2 * PROBE_SIZE * size : 1));
  PetscCall(VecSetProbe(change, 3));
  PetscCall(VecPointwiseMult(change, change, work));
  PetscCall(VecScale(change, PROBE_SIZE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsWatched(const Part *part)
{
  return (PetscBool)(part->source && part->source != SOURCE_MATRIX_FREE && !part->variable && (!PartIsInL(part) || part->split->linearity == TSIMEXP_LINEARITY_DETECT));
}

/* The change of the function from (t, u, 0) to (t, u + direction, udot), where either may be NULL */
static PetscErrorCode Respond(Part *part, PetscReal t, Vec u, Vec direction, Vec udot, Vec base, Vec response)
{
  Vec point = direction ? part->split->work[0] : u;

  PetscFunctionBegin;
  if (direction) PetscCall(VecWAXPY(point, 1, direction, u));
  PetscCall(PartEvaluate(part, t, point, udot, response));
  PetscCall(VecAXPY(response, -1, base));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The parts' values are left alone, since a step may be using them */
PetscErrorCode PartRecordResponse(Part *part, PetscBool *finite)
{
  Split *split = part->split;
  Vec    base  = split->work[1];

  PetscFunctionBegin;
  if (!IsWatched(part)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!part->direction) PetscCall(VecDuplicate(split->zero, &part->direction));
  if (!part->response) PetscCall(VecDuplicate(split->zero, &part->response));
  PetscCall(ProportionalChangeOf(split->u, part->direction, base));
  PetscCall(PartEvaluate(part, split->t, split->u, NULL, base));
  PetscCall(VecIsFinite(base, finite));
  PetscCall(Respond(part, split->t, split->u, part->direction, NULL, base, part->response));
  PetscCall(VecNorm(part->response, NORM_2, &part->responseNorm));
  /* The probe left the domain of the function, which is then not linear */
  if (*finite && PetscIsInfOrNanReal(part->responseNorm)) part->variable = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The distance of the present response from the recorded one, to a change of u, of u', or of both at once; NaN counts as far */
static PetscErrorCode IsUnchanged(Part *part, PetscReal t, Vec u, PetscBool inU, PetscBool inUdot, PetscBool *unchanged)
{
  const Mass *mass = &part->split->mass;
  Vec         gap  = part->split->work[1];
  PetscReal   distance, size;

  PetscFunctionBegin;
  PetscCall(Respond(part, t, u, inU ? part->direction : NULL, inUdot ? mass->velocity : NULL, part->value, gap));
  if (inU && inUdot) PetscCall(VecAXPBYPCZ(gap, -1, -1, 1, part->response, mass->response));
  else PetscCall(VecAXPY(gap, -1, inU ? part->response : mass->response));
  PetscCall(VecNormBegin(gap, NORM_2, &distance));
  PetscCall(VecNormBegin(part->value, NORM_2, &size));
  PetscCall(VecNormEnd(gap, NORM_2, &distance));
  PetscCall(VecNormEnd(part->value, NORM_2, &size));
  size += (inU ? part->responseNorm / PROBE_SIZE : 0) + (inUdot ? mass->responseNorm : 0);
  *unchanged = (PetscBool)(distance <= (inU ? 1e3 * PETSC_MACHINE_EPSILON : PETSC_SQRT_MACHINE_EPSILON) * size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Marks the Jacobians that are out of date at (t, u), and analyses M again if it has changed.
  `afresh` says that the application may have changed its parameters, so that no value at this point still holds.
*/
PetscErrorCode SplitCheck(Split *split, PetscReal t, Vec u, PetscBool afresh, PetscBool *ok)
{
  PetscFunctionBegin;
  if (afresh) PetscCall(ObjectStampUpdate(&split->valueStamp, NULL, NULL));
  for (Part *part = &split->lhs; part && *ok; part = NextPart(part)) {
    const PetscBool hasMass = (PetscBool)(PartIsImplicit(part) && part->source), watched = (PetscBool)(IsWatched(part) && part->current && part->response);
    PetscBool       unchanged = PETSC_FALSE, renewed;

    if (afresh && (part->variable || part->source == SOURCE_MATRIX_FREE)) part->current = PETSC_FALSE;
    if (!hasMass && !watched) continue;
    PetscCall(SplitRequireValues(split, t, u));
    if (watched) {
      PetscCall(IsUnchanged(part, t, u, PETSC_TRUE, hasMass, &unchanged));
      part->current  = unchanged;
      part->misses   = unchanged || afresh ? 0 : part->misses + 1;
      part->variable = (PetscBool)(part->misses >= MISSES_OF_A_VARIABLE_PART);
      if (part->variable) part->misses = 0;
    }
    if (unchanged || !hasMass) continue;
    PetscCall(IsUnchanged(part, t, u, PETSC_FALSE, PETSC_TRUE, &unchanged));
    if (unchanged) continue;
    split->mass.known = PETSC_FALSE;
    PetscCall(SplitPrepare(split, t, u, &renewed, ok));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
