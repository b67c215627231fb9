/* A preconditioner that the user chose serves the nested solvers as it is, with its DM, fields and callbacks: we apply its transpose */
#include "ts/sensitivity/sensitivity.h"

static PetscErrorCode Build(Linearized *lin, PetscReal sigma)
{
  TS        ts    = lin->ts;
  IMEXP    *imexp = IMEXPOf(ts);
  PetscReal gamma;
  PetscBool built;
  KSP       ksp;

  PetscFunctionBegin;
  imexp->ok                       = PETSC_TRUE;
  imexp->split.site.announcedTime = NO_TIME;
  PetscCall(IMEXPLinearize(ts, lin->split.site.t, lin->point, PETSC_FALSE));
  PetscCall(IMEXPNoteChosenPC(ts));
  imexp->solver.gamma = imexp->solver.gammaOfPC = 0;
  PetscCall(IMEXPKeepPC(ts, 1 / sigma, PETSC_TRUE, &gamma, &built));
  PetscCall(IMEXPGetKSP(ts, &ksp));
  /* Our next linearisation may overwrite its matrix. The steps must then build their own. */
  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  imexp->solver.gamma = imexp->solver.gammaOfPC = 0;
  /* The two splits share the application's shell */
  lin->split.lhs.shift = imexp->split.lhs.shift;
  lin->sigmaOfPC       = sigma;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_Shared(PC pc)
{
  Column *column;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &column));
  column->sigmaOfPC = IMEXPOf(column->ts)->split.sigma;
  PetscCall(Build(column->owner, column->sigmaOfPC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One that has no transpose is applied as it is, which costs iterations at most */
static PetscErrorCode PCApply_Shared(PC pc, Vec x, Vec y)
{
  Column   *column;
  KSP       ksp;
  PetscBool transpose = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &column));
  Linearized *lin = column->owner;

  /* Another column, or a step, has had it since */
  if (lin->sigmaOfPC != column->sigmaOfPC || IMEXPOf(lin->ts)->solver.gammaOfPC != 0) PetscCall(Build(lin, column->sigmaOfPC));
  PetscCall(IMEXPGetKSP(lin->ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  if (lin->direction->transposed) PetscCall(PCApplyTransposeExists(pc, &transpose));
  PetscCall(transpose ? PCApplyTranspose(pc, x, y) : PCApply(pc, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's default needs no sharing: the nested solver makes its own, from K */
PetscErrorCode ColumnSharePreconditioner(Column *column)
{
  PetscBool chosen;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(IMEXPGetKSP(column->owner->ts, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCIsChosen(pc, &chosen));
  if (!chosen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IMEXPGetKSP(column->ts, &ksp));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "the preconditioner of the steps"));
  PetscCall(PCShellSetContext(pc, column));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_Shared));
  PetscCall(PCShellSetApply(pc, PCApply_Shared));
  PetscFunctionReturn(PETSC_SUCCESS);
}
