/* The options of TutorialSolve(), checked before any time is spent on the run */
#include "run.h"

static PetscErrorCode CheckHasValue(const Run *run, const char option[], const char path[])
{
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, option, &given));
  PetscCheck(!given || path[0], run->comm, PETSC_ERR_ARG_WRONG, "%s needs a file name", option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDistinct(const Run *run, const char option_a[], const char a[], const char option_b[], const char b[])
{
  PetscBool same = PETSC_FALSE;

  PetscFunctionBeginUser;
  if (a[0] && b[0]) PetscCall(FilesAreSame(run, a, b, &same));
  PetscCheck(!same, run->comm, PETSC_ERR_ARG_INCOMP, "%s and %s both use %s. Give them different files", option_a, option_b, a);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFiles(const Run *run, const Settings *settings)
{
  char xdmf[PETSC_MAX_PATH_LEN] = "";
  const struct {
    const char *option, *path;
  } written[] = {
      {"-output", settings->output},
      {"-output's XDMF file", xdmf},
      {"-checkpoint", settings->checkpoint},
      {"-save_final", settings->save_final},
  };
  PetscBool exists = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(CheckHasValue(run, "-output", settings->output));
  PetscCall(CheckHasValue(run, "-checkpoint", settings->checkpoint));
  PetscCall(CheckHasValue(run, "-restart", settings->restart));
  PetscCall(CheckHasValue(run, "-save_final", settings->save_final));
  PetscCall(CheckHasValue(run, "-reference", settings->reference));
  PetscCheck(PetscDefined(HAVE_HDF5) || !settings->checkpoint[0], run->comm, PETSC_ERR_SUP, "-checkpoint needs HDF5: configure PETSc with --download-hdf5, or use -save_final");
  if (settings->output[0]) PetscCall(XdmfGetPath(settings->output, xdmf));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(written); i++) {
    if (written[i].path[0]) PetscCall(FileCheckWritable(run, written[i].option, written[i].path));
    for (size_t j = 0; j < i; j++) PetscCall(CheckDistinct(run, written[j].option, written[j].path, written[i].option, written[i].path));
  }
  PetscCall(CheckDistinct(run, "-save_final", settings->save_final, "-restart", settings->restart));
  if (settings->restart[0] && settings->output[0]) PetscCall(FileExists(run, settings->output, &exists));
  PetscCheck(!exists, run->comm, PETSC_ERR_ARG_INCOMP, "The restart would overwrite the earlier frames in %s. Give -output a new file", settings->output);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsSetFromOptions(const Run *run, Settings *settings)
{
  PetscReal start_time, final_time;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(run->ts, &start_time));
  PetscCall(TSGetMaxTime(run->ts, &final_time));
  *settings = (Settings){.output_interval = PetscMax(final_time - start_time, 0) / 10, .checkpoint_seconds = 600};
  PetscCall(ProgressIsWanted(run, &settings->progress));

  PetscOptionsBegin(run->comm, NULL, "Tutorial output options", NULL);
  PetscCall(PetscOptionsString("-output", "Write a time series to this HDF5 file, and an XDMF file beside it", NULL, settings->output, settings->output, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsReal("-output_interval", "Simulated time between frames; 0 for every step", NULL, settings->output_interval, &settings->output_interval, NULL));
  PetscCall(PetscOptionsString("-checkpoint", "Keep the latest state in this HDF5 file", NULL, settings->checkpoint, settings->checkpoint, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsReal("-checkpoint_seconds", "Wall-clock time between checkpoints; 0 for every step", NULL, settings->checkpoint_seconds, &settings->checkpoint_seconds, NULL));
  PetscCall(PetscOptionsString("-restart", "Start from this checkpoint, or from the last frame of this time series", NULL, settings->restart, settings->restart, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsString("-save_final", "Write the final state as a PETSc binary Vec", NULL, settings->save_final, settings->save_final, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsString("-reference", "Print the max-norm error against this file from -save_final", NULL, settings->reference, settings->reference, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsBool("-progress", "Show progress on standard error; the default on a terminal", NULL, settings->progress, &settings->progress, NULL));
  PetscOptionsEnd();

  PetscCheck(settings->output_interval >= 0, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "-output_interval is %g and must be 0 or more", (double)settings->output_interval);
  PetscCheck(settings->checkpoint_seconds >= 0, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "-checkpoint_seconds is %g and must be 0 or more", (double)settings->checkpoint_seconds);
  PetscCall(CheckFiles(run, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}
