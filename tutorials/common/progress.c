/* A line of progress on rank 0's standard error */
#include "run.h"
#include <unistd.h>

static const PetscLogDouble quiet_seconds = 1, refresh_seconds = 0.2;
static const int            line_width = 78;

static int ParentWritesToTerminal(int descriptor)
{
  char link[64], target[64] = "";

  (void)snprintf(link, sizeof(link), "/proc/%ld/fd/%d", (long)getppid(), descriptor);
  return readlink(link, target, sizeof(target) - 1) > 0 && (strncmp(target, "/dev/pts/", 9) == 0 || strncmp(target, "/dev/tty", 8) == 0);
}

/* Open MPI gives a rank a pseudo-terminal and a pipe wherever its own output goes, so ask about mpiexec itself */
static int OnTerminal(void)
{
  if (isatty(STDOUT_FILENO) && isatty(STDERR_FILENO)) return 1;
  return getenv("OMPI_COMM_WORLD_SIZE") && isatty(STDOUT_FILENO) && ParentWritesToTerminal(STDOUT_FILENO) && ParentWritesToTerminal(STDERR_FILENO);
}

/* On a terminal, unless a monitor is printing there */
PetscErrorCode ProgressIsWanted(const Run *run, PetscBool *wanted)
{
  const char *const monitors[]  = {"-ts_monitor", "-ts_adapt_monitor", "-snes_monitor", "-ksp_monitor", "-ts_phi_monitor"};
  int               on_terminal = run->rank == 0 && OnTerminal();

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(&on_terminal, 1, MPI_INT, 0, run->comm));
  *wanted = on_terminal ? PETSC_TRUE : PETSC_FALSE;
  for (size_t i = 0; *wanted && i < PETSC_STATIC_ARRAY_LENGTH(monitors); i++) {
    PetscBool given;

    PetscCall(PetscOptionsHasName(NULL, NULL, monitors[i], &given));
    if (given) *wanted = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProgressStart(const Run *run, Progress *progress)
{
  PetscFunctionBeginUser;
  PetscCall(TSGetTime(run->ts, &progress->start_time));
  PetscCall(TSGetMaxTime(run->ts, &progress->final_time));
  PetscCall(PetscTime(&progress->start));
  progress->last_shown = progress->start;
  progress->shown      = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProgressUpdate(const Run *run, Progress *progress, const Frame *frame)
{
  const double   done = (double)((frame->time - progress->start_time) / (progress->final_time - progress->start_time));
  char           line[128];
  PetscLogDouble now;

  PetscFunctionBeginUser;
  PetscCall(PetscTime(&now));
  if (run->rank != 0 || now - progress->last_shown < (progress->shown ? refresh_seconds : quiet_seconds)) PetscFunctionReturn(PETSC_SUCCESS);
  (void)snprintf(line, sizeof(line), "%3.0f%%  time %.4g  step %" PetscInt_FMT "  step size %.2e  %.0f s", 100 * done, (double)frame->time, frame->step, (double)frame->next_step_size,
                 now - progress->start);
  (void)fprintf(stderr, "%-*.*s\r", line_width, line_width, line);
  progress->last_shown = now;
  progress->shown      = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProgressErase(Progress *progress)
{
  PetscFunctionBeginUser;
  if (progress->shown) (void)fprintf(stderr, "%*s\r", line_width, "");
  progress->shown = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
