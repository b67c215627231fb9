/*
  The first pieces of a history, from a solution alone: one of order 1, and one of order 2 that checks both. Where M gives u' away, they are halves.
  Otherwise the first is a short backward Euler step, which finds u'; and if M is singular, a still shorter one meets the constraints before it.
*/
#include "ts/himexp/adams.h"

/* The piece after a backward Euler step is so many times longer, so that its error leaves no trace */
#define START_GROWTH 32
/* At a fixed step, they are this part of it */
#define FIXED_FIRST_PIECES (1.0 / 512)
/* The part of the equation's shortest time scale within which only constraints move the solution */
#define INSTANT 1e-2
/* An M that is not diagonal is mostly invertible, and a singular one mostly harmless. So it is examined only after so many rejections. */
#define REJECTIONS_BEFORE_DOUBT 2

/* The last step's last change was not evaluated, and is taken back if it has left the domain of the equation */
static PetscErrorCode ReturnToDomain(TS ts, Adams *adams)
{
  IMEXP    *imexp  = IMEXPOf(ts);
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  if (!adams->nearEdge || !adams->hasLastChange) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SplitEvaluate(&imexp->split, ts->ptime, imexp->start, imexp->scratch, &finite));
  if (!finite) PetscCall(VecAXPY(imexp->start, -1, adams->lastChange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeginHistory(TS ts, Adams *adams, Vec u, PetscBool hasSlope)
{
  PetscFunctionBegin;
  adams->count = adams->pushed = 0;
  adams->order                 = 1;
  PetscCall(AdamsPush(ts, u, 0, hasSlope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A backward Euler step of an instant keeps M u, as far as the constraints let it. A jump leaves an impulse in the multipliers,
  which a second such step forgets. The history then begins at the result.
*/
static PetscErrorCode Project(TS ts, Adams *adams, PetscReal longest, PetscReal *done)
{
  IMEXP    *imexp = IMEXPOf(ts);
  PetscReal scale = longest;

  PetscFunctionBegin;
  PetscCall(AdamsLinearizeAt(ts, ts->ptime, imexp->start, imexp->split.site.zero, longest));
  PetscCall(AdamsFindTimeScale(ts, longest, &scale));
  const PetscReal instant = PetscClipInterval(INSTANT * scale, PETSC_SQRT_MACHINE_EPSILON * longest, longest);

  for (PetscInt pass = 0; pass < (adams->index > 1 ? 2 : 1) && imexp->ok; pass++) {
    PetscCall(AdamsTakePiece(ts, ts->ptime + *done, instant, PETSC_TRUE));
    if (imexp->ok) PetscCall(BeginHistory(ts, adams, imexp->end, PETSC_FALSE));
    *done += instant;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The index may look higher at poor initial values than on the constraints */
static PetscErrorCode MeetConstraints(TS ts, Adams *adams, PetscReal longest, PetscReal *done)
{
  IMEXP          *imexp    = IMEXPOf(ts);
  const Mass     *mass     = &imexp->split.mass;
  const PetscBool doubtful = (PetscBool)(mass->algebraic || mass->variable || !imexp->adaptive || imexp->rejections >= REJECTIONS_BEFORE_DOUBT || adams->wasSingular);
  const PetscBool examines = (PetscBool)(adams->index < 0 && doubtful);

  PetscFunctionBegin;
  if (examines) PetscCall(AdamsFindIndex(ts, ts->ptime, imexp->start, longest));
  if (examines) adams->indexIsNew = PETSC_TRUE;
  if (adams->index == 0 || !(doubtful || adams->index > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  if (imexp->ok) PetscCall(Project(ts, adams, longest, done));
  if (imexp->ok && examines && adams->index != 1) PetscCall(AdamsFindIndex(ts, ts->ptime + *done, adams->history[0].u, longest));
  adams->wasSingular = (PetscBool)(adams->index > 0);
  PetscCheck(adams->index < 3, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP, REFUSAL_OF_INDEX_3, ((PetscObject)ts)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a step of length h, of which it returns the part that is done. imexp->start becomes consistent. */
PetscErrorCode AdamsStart(TS ts, PetscReal h, PetscReal *done)
{
  IMEXP          *imexp  = IMEXPOf(ts);
  Adams          *adams  = AdamsOf(imexp);
  const PetscBool simple = MassIsSimple(&imexp->split.mass);
  const PetscReal both = imexp->adaptive ? h : FIXED_FIRST_PIECES * h, first = both / (simple ? 2 : START_GROWTH);

  PetscFunctionBegin;
  if (imexp->restart) adams->hasLastChange = PETSC_FALSE;
  /* Which unknowns are multipliers may change with the state */
  if (simple || !adams->indexIsNew || adams->index == 0 || adams->versionM != imexp->split.versionM) adams->index = simple ? 0 : -1;
  if (adams->index < 2) PetscCall(VecDestroy(&imexp->weights.multiplier));
  if (adams->versionM != imexp->split.versionM) PetscCall(MatNullSpaceDestroy(&imexp->resolvent.nullSpace));
  adams->versionM    = imexp->split.versionM;
  adams->jumpBefore  = ts->ptime;
  adams->crossedJump = PETSC_FALSE;
  adams->orderBefore = 1;
  adams->reach[1]    = 0;
  /* An earlier attempt may have moved it */
  if (imexp->rejections) PetscCall(VecCopy(ts->vec_sol, imexp->start));
  PetscCall(ReturnToDomain(ts, adams));
  if (simple) PetscCall(IMEXPEvaluate(ts, ts->ptime, imexp->start, imexp->work[WORK_SLOPE]));
  if (simple && imexp->split.mass.M) PetscCall(VecPointwiseDivide(imexp->work[WORK_SLOPE], imexp->work[WORK_SLOPE], imexp->split.mass.diagonal));
  PetscCall(BeginHistory(ts, adams, imexp->start, simple));
  /* Every other retry differences J in larger increments, also at the same point */
  imexp->split.site.isFarOff = (PetscBool)(!simple && imexp->failures % 2);
  if (imexp->split.site.isFarOff && SplitIsDifferenced(&imexp->split)) PetscCall(SplitDistrust(&imexp->split));
  PetscCall(MeetConstraints(ts, adams, first / 4, done));
  imexp->split.site.isFarOff = PETSC_FALSE;
  if (imexp->ok) PetscCall(AdamsTakePiece(ts, ts->ptime + *done, first, PETSC_FALSE));
  if (!imexp->ok) PetscFunctionReturn(PETSC_SUCCESS);
  if (*done > 0) PetscCall(FusedTransformAbout(2, (Vec[]){adams->history[1].u, imexp->end}, 0, 1, &imexp->start, (PetscReal[]){1, -*done / first}));
  *done += first;
  PetscCall(AdamsTakePiece(ts, ts->ptime + *done, both - *done, PETSC_FALSE));
  *done = both;
  PetscFunctionReturn(PETSC_SUCCESS);
}
