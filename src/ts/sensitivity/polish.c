/*
  The state at which J and f_p are evaluated: one for both, since it may lie at a kink. The rate of a fast reaction near its equilibrium is a small difference of large terms,
  of which an error of one tolerance in u leaves no digit. Where that shows, the stiff modes of u are relaxed until f(u) agrees with the path's M u'.
*/
#include "ts/sensitivity/sensitivity.h"

/* The factor by which f_p magnifies a disturbance: polishing starts when two digits are lost, and does not stop and start in turn */
#define POLISH_ABOVE   100
#define POLISH_DOWN_TO 10
/* The relaxation lasts for one step, in which the other modes move by about the path's error; but the steps of order 2 are short even beside stiff modes */
#define STEPS_OF_LOW_ORDER 4
/* In tolerances. A larger move is that of a growing mode, and is not made. */
#define LARGEST_MOVE 10
/* The relaxation's own error, as a share of the disturbance and of its result */
#define SOLVER_SHARE 0.1
#define SOLVER_RTOL  PETSC_SQRT_MACHINE_EPSILON

/* By the phi-solver of the steps, whose J takes the place of ours in the application's matrices */
static PetscErrorCode Polish(Linearized *lin, PetscReal t)
{
  TS              ts     = lin->ts;
  IMEXP          *imexp  = IMEXPOf(ts);
  Vec             defect = lin->path->u, velocity = imexp->work[0], momentum = imexp->work[1];
  const PetscReal steps = imexp->family != &Family_Adams && imexp->order <= 2 ? STEPS_OF_LOW_ORDER : 1;
  PetscReal       move;

  PetscFunctionBegin;
  if (!lin->polished) PetscCall(VecDuplicate(lin->point, &lin->polished));
  PetscCall(PathEvaluate(lin->path, t, PETSC_FALSE, lin->point));
  lin->pointTime = lin->filledTime[0] = lin->filledTime[1] = NO_TIME;
  imexp->ok                                                = PETSC_TRUE;
  imexp->split.site.announcedTime                          = NO_TIME;
  PetscCall(IMEXPEvaluate(ts, t, lin->point, defect));
  PetscCall(PathEvaluate(lin->path, t, PETSC_TRUE, velocity));
  PetscCall(MassMultiply(&lin->split.mass, velocity, momentum));
  PetscCall(VecAXPY(defect, -1, momentum));
  PetscCall(IMEXPLinearize(ts, t, lin->point, PETSC_TRUE));
  PetscCall(IMEXPPhi(ts, TSIMEXP_OPERATOR_J, steps * (lin->path->end - lin->path->start), SOLVER_RTOL, SOLVER_SHARE * POLISHED_DISTURBANCE, 1, (Vec[]){NULL, defect}, lin->polished));
  PetscCheck(imexp->ok, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED, "The %s failed at t = %g: %s", lin->direction->name, (double)t, imexp->failure);
  PetscCall(IMEXPNorm(ts, lin->polished, &move));
  PetscCall(VecAYPX(lin->polished, move <= LARGEST_MOVE ? 1 : 0, lin->point));
  /* The two splits share the application's shell */
  lin->split.lhs.shift = imexp->split.lhs.shift;
  lin->polishedTime    = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As PathGetState() */
PetscErrorCode LinearizedGetState(Linearized *lin, PetscReal t, PetscInt disturbances, Vec *u)
{
  PetscFunctionBegin;
  *u             = lin->point;
  lin->disturbed = (PetscBool)(disturbances > 0);
  if (!lin->polishing) {
    if (disturbances || t != lin->pointTime || lin->ts->prestage) PetscCall(PathGetState(lin->path, lin->ts, t, disturbances, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (t != lin->polishedTime) PetscCall(Polish(lin, t));
  lin->split.site.announcedTime = NO_TIME;
  PetscCall(SiteVisit(&lin->split.site, t, lin->polished));
  *u = disturbances ? lin->path->u : lin->polished;
  if (disturbances) PetscCall(VecCopy(lin->polished, *u));
  PetscCall(Disturb(*u, disturbances, POLISHED_DISTURBANCE, lin->split.site.weight, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  After a path, from what a disturbance of u did, in tolerances of the columns. Polishing begins if an error of one tolerance in u is worth
  a hundred, and ends below ten. `begins` says that the path must be taken again.
*/
void LinearizedChoosePolishing(Linearized *lin, PetscBool *begins)
{
  const PetscReal amplification = lin->noise / (lin->polishing ? POLISHED_DISTURBANCE : DISTURBANCE);

  *begins        = (PetscBool)(!lin->polishing && amplification > POLISH_ABOVE);
  lin->polishing = (PetscBool)(amplification > (lin->polishing ? POLISH_DOWN_TO : POLISH_ABOVE));
}
