/* The options of a run, checked before any time is spent on the run */
#include "options.h"
#include "run.h"

static PetscErrorCode ExpandPath(const Run *run, const char option[], char path[])
{
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, option, &given));
  if (given) PetscCall(FileExpandName(run, option, path));
  PetscCheck(!given || path[0], run->comm, PETSC_ERR_ARG_WRONG, "%s needs a file name", option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompletePaths(const Run *run, Settings *settings)
{
  PetscBool compressed;

  PetscFunctionBeginUser;
  PetscCall(ExpandPath(run, "-output", settings->output));
  PetscCall(ExpandPath(run, "-checkpoint", settings->checkpoint));
  PetscCall(ExpandPath(run, "-restart", settings->restart));
  PetscCall(ExpandPath(run, "-save_final", settings->save_final));
  PetscCall(ExpandPath(run, "-reference", settings->reference));
  if (settings->output[0]) PetscCall(XdmfGetPath(settings->output, settings->xdmf));
  if (settings->checkpoint[0]) PetscCall(PetscSNPrintf(settings->draft, sizeof(settings->draft), "%s.part", settings->checkpoint));
  /* For NAME.gz PETSc writes NAME, and has gzip replace it */
  PetscCall(PetscStrendswith(settings->save_final, ".gz", &compressed));
  if (compressed) PetscCall(PetscStrncpy(settings->uncompressed, settings->save_final, strlen(settings->save_final) - strlen(".gz") + 1));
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
  const struct {
    const char *option, *path;
  } written[] = {
      {"-output", settings->output},         {"-output's XDMF file", settings->xdmf},         {"-checkpoint", settings->checkpoint}, {"-checkpoint's draft", settings->draft},
      {"-save_final", settings->save_final}, {"-save_final's draft", settings->uncompressed},
  };

  PetscFunctionBeginUser;
  PetscCheck(PetscDefined(HAVE_HDF5) || !settings->checkpoint[0], run->comm, PETSC_ERR_SUP, "-checkpoint needs HDF5: configure PETSc with --download-hdf5, or use -save_final");
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(written); i++) {
    if (written[i].path[0]) PetscCall(FileCheckWritable(run, written[i].option, written[i].path));
    for (size_t j = 0; j < i; j++) PetscCall(CheckDistinct(run, written[j].option, written[j].path, written[i].option, written[i].path));
  }
  PetscCall(CheckDistinct(run, "-save_final", settings->save_final, "-restart", settings->restart));
  if (!settings->overwrite) PetscCall(CheckNothingIsLost(run, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSSetFromOptions() takes any number, and TSSolve() would succeed without a step or never end. The comparisons fail for NaN too. */
static PetscErrorCode CheckTS(const Run *run, PetscReal start_time, PetscReal final_time)
{
  PetscReal step, atol, rtol;
  PetscInt  max_steps;

  PetscFunctionBeginUser;
  PetscCall(TSGetTimeStep(run->ts, &step));
  PetscCall(TSGetMaxSteps(run->ts, &max_steps));
  PetscCall(TSGetTolerances(run->ts, &atol, NULL, &rtol, NULL));
  PetscCheck(!PetscIsInfOrNanReal(start_time), run->comm, PETSC_ERR_USER_INPUT, "-ts_init_time is %g and must be finite", (double)start_time);
  PetscCheck(final_time >= start_time, run->comm, PETSC_ERR_USER_INPUT, "-ts_max_time is %g and must not lie before -ts_init_time, which is %g", (double)final_time, (double)start_time);
  PetscCheck(step > 0 && !PetscIsInfReal(step), run->comm, PETSC_ERR_USER_INPUT, "%s is %g and must be positive and finite", PETSC_VERSION_LT(3, 25, 0) ? "-ts_dt" : "-ts_time_step", (double)step);
  PetscCheck(max_steps >= 0, run->comm, PETSC_ERR_USER_INPUT, "-ts_max_steps is %" PetscInt_FMT " and must be 0 or more", max_steps);
  PetscCheck(atol >= 0, run->comm, PETSC_ERR_USER_INPUT, "-ts_atol is %g and must be 0 or more", (double)atol);
  PetscCheck(rtol >= 0, run->comm, PETSC_ERR_USER_INPUT, "-ts_rtol is %g and must be 0 or more", (double)rtol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsSetFromOptions(const Run *run, Settings *settings)
{
  PetscReal start_time, final_time;
  PetscBool help;

  PetscFunctionBeginUser;
  PetscCall(TSGetTime(run->ts, &start_time));
  PetscCall(TSGetMaxTime(run->ts, &final_time));
  PetscCall(CheckTS(run, start_time, final_time));
  *settings = (Settings){.output_interval = (final_time - start_time) / 10, .checkpoint_seconds = 600};
  PetscCall(ProgressIsWanted(run, &settings->progress));

  /* An interval without its file stays unread, and so is named as unused */
  PetscCall(PetscOptionsHasHelp(NULL, &help));
  PetscOptionsBegin(run->comm, NULL, "Tutorial output options", NULL);
  PetscCall(PetscOptionsString("-output", "Write a time series to this HDF5 file, and an XDMF file beside it", NULL, settings->output, settings->output, PETSC_MAX_PATH_LEN, NULL));
  if (settings->output[0] || help)
    PetscCall(PetscOptionsReal("-output_interval", "Simulated time between frames; 0 for every step", NULL, settings->output_interval, &settings->output_interval, NULL));
  PetscCall(PetscOptionsString("-checkpoint", "Keep the latest state in this HDF5 file", NULL, settings->checkpoint, settings->checkpoint, PETSC_MAX_PATH_LEN, NULL));
  if (settings->checkpoint[0] || help)
    PetscCall(PetscOptionsReal("-checkpoint_seconds", "Wall-clock time between checkpoints; 0 for every step", NULL, settings->checkpoint_seconds, &settings->checkpoint_seconds, NULL));
  PetscCall(PetscOptionsString("-restart", "Start from this checkpoint, or from the last frame of this time series", NULL, settings->restart, settings->restart, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsString("-save_final", "Write the final state as a PETSc binary Vec", NULL, settings->save_final, settings->save_final, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsString("-reference", "Print the max-norm error against this file from -save_final", NULL, settings->reference, settings->reference, PETSC_MAX_PATH_LEN, NULL));
  PetscCall(PetscOptionsBool("-progress", "Show progress on standard error; the default on a terminal", NULL, settings->progress, &settings->progress, NULL));
  PetscCall(PetscOptionsBool("-overwrite", "Let these options replace files of any kind", NULL, settings->overwrite, &settings->overwrite, NULL));
  PetscOptionsEnd();

  PetscCheck(settings->output_interval >= 0, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "-output_interval is %g and must be 0 or more", (double)settings->output_interval);
  PetscCheck(settings->checkpoint_seconds >= 0, run->comm, PETSC_ERR_ARG_OUTOFRANGE, "-checkpoint_seconds is %g and must be 0 or more", (double)settings->checkpoint_seconds);
  PetscCall(OptionsCheck(run->comm, run->nparameters, run->parameters));
  PetscCall(CompletePaths(run, settings));
  PetscCall(CheckFiles(run, settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}
