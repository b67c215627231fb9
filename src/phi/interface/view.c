/* What a PhiSolver tells about itself */
#include "phi/phiimpl.h"

/*@
  PhiSolverView - Prints the settings of a solver, which methods ran, and the work so far

  Collective

  Input Parameters:
+ phi    - the solver
- viewer - an ASCII viewer, or `NULL` for standard output

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverGetCount()`
@*/
PetscErrorCode PhiSolverView(PhiSolver phi, PetscViewer viewer)
{
  const char *const counters[PHI_NCOUNTERS] = {"solves", "products", "preconditioner applications", "substeps", "reductions", "largest basis", "work vectors"};
  PetscBool         ascii;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(PetscObjectComm((PetscObject)phi), &viewer));
  PetscValidHeaderSpecific(viewer, PETSC_VIEWER_CLASSID, 2);
  PetscCheckSameComm(phi, 1, viewer, 2);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)phi, viewer));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(PetscViewerASCIIPrintf(viewer, "tolerances: relative=%g, absolute=%g\n", (double)phi->rtol, (double)phi->atol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "limits: %" PetscInt_FMT " basis vectors, %" PetscInt_FMT " products in a solve\n", phi->maxBasis, phi->maxProducts));
  if (phi->op.nterms && phi->op.tuned) PetscCall(PetscViewerASCIIPrintf(viewer, "kernels: %s, with %s\n", ActiveLoops()->name, phi->op.allFast ? "the fast layout" : "MatMult()"));
  else if (phi->op.nterms) PetscCall(PetscViewerASCIIPrintf(viewer, "kernels: PETSc's\n"));
  PetscCall(PhiMethodView(phi, &phi->method, viewer));
  for (PetscInt c = 0; c < PHI_NCOUNTERS; c++) PetscCall(PetscViewerASCIIPrintf(viewer, "%s: %" PetscInt64_FMT "\n", counters[c], phi->total[c]));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverGetConvergedReason - Gets why the last solve stopped

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameter:
. reason - negative if it failed, and the same on all ranks

  Level: beginner

.seealso: `PhiSolver`, `PhiSolverConvergedReason`, `PhiSolverSetErrorIfNotConverged()`
@*/
PetscErrorCode PhiSolverGetConvergedReason(PhiSolver phi, PhiSolverConvergedReason *reason)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscAssertPointer(reason, 2);
  *reason = phi->reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverGetLastType - Gets the method that ran last, which tells what `PHISOLVERAUTO` chose

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameter:
. type - the method, or `PHISOLVERAUTO` if none has run

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverGetType()`
@*/
PetscErrorCode PhiSolverGetLastType(PhiSolver phi, PhiSolverType *type)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscAssertPointer(type, 2);
  *type = phi->lastType;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverGetCount - Gets a count of the solver's work

  Not Collective

  Input Parameters:
+ phi     - the solver
- counter - what to count

  Output Parameters:
+ last  - the count in the last solve, or `NULL`
- total - the count over all solves, or `NULL`

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverCounter`, `PhiSolverView()`
@*/
PetscErrorCode PhiSolverGetCount(PhiSolver phi, PhiSolverCounter counter, PetscInt64 *last, PetscInt64 *total)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCheck((unsigned)counter < PHI_NCOUNTERS, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "%d is not a PhiSolverCounter", (int)counter);
  if (last) *last = phi->last[counter];
  if (total) *total = phi->total[counter];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverGetWork - Gets the work of the last solve, as `PHISOLVERAUTO` counts it

  Not Collective

  Input Parameter:
. phi - the solver

  Output Parameter:
. work - in passes over a vector, and the same on all ranks

  Level: advanced

.seealso: `PhiSolver`, `PhiSolverGetCount()`
@*/
PetscErrorCode PhiSolverGetWork(PhiSolver phi, PetscReal *work)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscAssertPointer(work, 2);
  *work = phi->work;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  PhiSolverMonitorSet - Adds a function that is called with each error estimate

  Logically Collective

  Input Parameters:
+ phi     - the solver
. monitor - the function
- ctx     - its last argument, which the caller keeps alive

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverMonitorFn`, `PhiSolverMonitorCancel()`
@*/
PetscErrorCode PhiSolverMonitorSet(PhiSolver phi, PhiSolverMonitorFn *monitor, void *ctx)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  PetscCheck(monitor, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_NULL, "The monitor is NULL: use PhiSolverMonitorCancel() to remove monitors");
  PetscCheck(phi->nmonitors < PHI_MAX_MONITORS, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE, "A PhiSolver takes at most %d monitors: call PhiSolverMonitorCancel() first",
             PHI_MAX_MONITORS);
  phi->monitor[phi->nmonitors++] = (PhiMonitor){monitor, ctx};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolverMonitorCancel - Removes all monitors

  Logically Collective

  Input Parameter:
. phi - the solver

  Level: intermediate

.seealso: `PhiSolver`, `PhiSolverMonitorSet()`
@*/
PetscErrorCode PhiSolverMonitorCancel(PhiSolver phi)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHISOLVER_CLASSID, 1);
  phi->nmonitors     = 0;
  phi->printProgress = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Passes an error estimate to the monitors */
PetscErrorCode PhiReport(PhiSolver phi, const PhiSubstep *step, PetscInt basis, PetscReal error)
{
  const PetscInt  products = (PetscInt)phi->last[PHI_COUNT_PRODUCTS];
  const PetscReal time     = step->start + step->length * (step->fraction > 0 ? step->fraction : 1);

  PetscFunctionBegin;
  PhiRecordBasis(phi, basis);
  if (phi->printProgress)
    PetscCall(PetscPrintf(PetscObjectComm((PetscObject)phi), "  %4" PetscInt_FMT " Phi %s: basis %" PetscInt_FMT ", time %g, error estimate %.3e\n", products, phi->lastType, basis, (double)time,
                          (double)error));
  for (PetscInt i = 0; i < phi->nmonitors; i++) PetscCall(phi->monitor[i].function(phi, products, basis, time, error, phi->monitor[i].ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}
