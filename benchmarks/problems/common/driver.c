#include "driver.h"

static PetscErrorCode GetChosenType(char type[], size_t length)
{
  PetscFunctionBeginUser;
  PetscCall(PetscStrncpy(type, TSHIMEXP, length));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ts_type", type, length, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchmarkGetForm(Form *form)
{
  const char *const forms[] = {"split", "implicit", "explicit"};
  char              type[64];
  PetscInt          index;

  PetscFunctionBeginUser;
  PetscCall(GetChosenType(type, sizeof(type)));
  index = strcmp(type, TSRK) == 0 || strcmp(type, TSSSP) == 0 ? FORM_EXPLICIT : FORM_SPLIT;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", forms, PETSC_STATIC_ARRAY_LENGTH(forms), &index, NULL));
  *form = (Form)index;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchmarkSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time)
{
  char type[64];

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(GetChosenType(type, sizeof(type)));
  PetscCall(TSSetType(ts, type));
  PetscCall(TSSetMaxTime(ts, final_time));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTimeStep(ts, first_step));
  PetscCall(TSSetMaxSNESFailures(ts, -1));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The binary file that the option names, or NULL */
static PetscErrorCode OpenState(Vec u, const char option[], PetscFileMode mode, PetscViewer *viewer)
{
  char      path[PETSC_MAX_PATH_LEN];
  PetscBool given;

  PetscFunctionBeginUser;
  *viewer = NULL;
  PetscCall(PetscOptionsGetString(NULL, NULL, option, path, sizeof(path), &given));
  if (given) PetscCall(PetscViewerBinaryOpen(PetscObjectComm((PetscObject)u), path, mode, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SaveAndCompare(Vec u)
{
  PetscViewer viewer;
  PetscReal   error;
  Vec         reference;

  PetscFunctionBeginUser;
  PetscCall(OpenState(u, "-save_final", FILE_MODE_WRITE, &viewer));
  if (viewer) PetscCall(VecView(u, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(OpenState(u, "-reference", FILE_MODE_READ, &viewer));
  if (!viewer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(u, &reference));
  PetscCall(VecLoad(reference, viewer));
  PetscCall(VecAXPY(reference, -1, u));
  PetscCall(VecNorm(reference, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PetscObjectComm((PetscObject)u), "error: %.6e\n", (double)error));
  PetscCall(VecDestroy(&reference));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BenchmarkSolve(TS ts, Vec u)
{
  MPI_Comm          comm = PetscObjectComm((PetscObject)ts);
  PetscLogDouble    start, end;
  TSConvergedReason reason;
  PetscReal         time, norm;
  PetscInt          steps, rejections;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(comm));
  PetscCall(PetscTime(&start));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscTime(&end));
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetSolveTime(ts, &time));
  PetscCall(VecNorm(u, NORM_1, &norm));
  PetscCheck(reason >= 0 && !PetscIsInfOrNanReal(norm), comm, PETSC_ERR_NOT_CONVERGED, "The run diverged by time %g. Try a smaller step, or another -ts_type", (double)time);
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetStepRejections(ts, &rejections));
  PetscCall(PetscPrintf(comm, "steps: %" PetscInt_FMT "\nrejections: %" PetscInt_FMT "\ntime: %.10g\nseconds: %.6f\n", steps, rejections, (double)time, end - start));
  PetscCall(SaveAndCompare(u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
