#include "run.h"
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

/* These return an errno */

static int TryWriting(const char path[])
{
  const int existed = access(path, F_OK) == 0;
  FILE     *file    = fopen(path, "a");

  if (!file || fclose(file)) return errno;
  return existed || remove(path) == 0 ? 0 : errno;
}

static int TryReading(const char path[], PetscInt64 *bytes)
{
  struct stat status;

  if (stat(path, &status) || access(path, R_OK)) return errno;
  *bytes = status.st_size;
  return S_ISDIR(status.st_mode) ? EISDIR : 0;
}

/* Leaves the file as it was */
PetscErrorCode FileCheckWritable(MPI_Comm comm, const char option[], const char path[])
{
  PetscMPIInt rank, error = 0;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) error = TryWriting(path);
  PetscCallMPI(MPI_Bcast(&error, 1, MPI_INT, 0, comm));
  PetscCheck(!error, comm, PETSC_ERR_FILE_OPEN, "Cannot write %s: %s. Give %s a file in a folder that exists and that you may write to", path, strerror(error), option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileCheckReadable(MPI_Comm comm, const char option[], const char path[], PetscInt64 *bytes)
{
  PetscMPIInt rank, error = 0;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) error = TryReading(path, bytes);
  PetscCallMPI(MPI_Bcast(&error, 1, MPI_INT, 0, comm));
  PetscCheck(!error, comm, PETSC_ERR_FILE_OPEN, "Cannot read %s: %s. Check the path given to %s", path, strerror(error), option);
  PetscCallMPI(MPI_Bcast(bytes, 1, MPIU_INT64, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
