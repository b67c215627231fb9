/* When the Jacobians are put to the test: at ever longer intervals, and sooner if a step has trouble that a wrong one would explain */
#include "ts/imexpimpl.h"

/* The share of a move that J may miss. The multistep formula magnifies it by up to 2^order, and the other types ask no less. */
#define TOLERABLE_MISFIT (1 / (PetscReal)(1 << ADAMS_MAX_ORDER))
/* A Rosenbrock scheme makes an error of that share itself, which must stay well within the tolerance */
#define ROSENBROCK_SHARE 0.1
/* The factor on the attempts from one regular audit to the next; and that for steps that weigh their own misfit, and so raise a suspicion in time */
#define AUDIT_SPACING    2
#define VIGILANT_SPACING 16

/* After an attempt. `replaced` says that a Jacobian was found wrong, and that the attempt must be made again. */
PetscErrorCode IMEXPAudit(TS ts, PetscBool *replaced)
{
  IMEXP          *imexp      = IMEXPOf(ts);
  Audits         *audits     = &imexp->audits;
  const PetscBool acceptable = (PetscBool)(imexp->error <= 1), vigilant = (PetscBool)(imexp->adaptive && imexp->family->iterates);
  const PetscBool doubtful  = (PetscBool)(!vigilant || audits->misfitShare > TOLERABLE_MISFIT);
  const PetscBool due       = (PetscBool)(acceptable && doubtful && audits->attempts >= audits->nextRegular);
  const PetscBool suspected = (PetscBool)(audits->suspicion && audits->attempts >= audits->nextOnSuspicion);
  const PetscBool hasResult = (PetscBool)(imexp->ok || (imexp->shortened && audits->suspicion));
  PetscReal       tolerable = TOLERABLE_MISFIT, size;
  Vec             move      = imexp->work[IMEXP_NWORK - 1];

  PetscFunctionBegin;
  *replaced           = PETSC_FALSE;
  audits->suspicion   = PETSC_FALSE;
  audits->misfitShare = 0;
  /* An old J proves nothing against its callback */
  if (hasResult && (due || suspected) && !SplitIsKept(&imexp->split)) {
    PetscCall(VecWAXPY(move, -1, imexp->start, imexp->end));
    PetscCall(IMEXPNorm(ts, move, &size));
    if (imexp->needsExactJacobian && size > 0) tolerable = PetscMin(tolerable, ROSENBROCK_SHARE / size);
    PetscCall(PetscLogEventBegin(IMEXP_Linearize, ts, 0, 0, 0));
    PetscCall(SplitAudit(&imexp->split, ts->time_step, move, imexp->work + IMEXP_NWORK - 3, tolerable, (PetscBool)(suspected || !vigilant), replaced));
    PetscCall(PetscLogEventEnd(IMEXP_Linearize, ts, 0, 0, 0));
    if (*replaced) PetscFunctionReturn(PETSC_SUCCESS);
    if (due) audits->nextRegular = (vigilant ? VIGILANT_SPACING : AUDIT_SPACING) * (audits->attempts + 1);
    if (suspected) audits->nextOnSuspicion = audits->attempts + ((PetscInt64)1 << ++audits->falseAlarms);
  }
  audits->attempts++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
