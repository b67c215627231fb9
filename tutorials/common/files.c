/* File operations that rank 0 does for all, so that a failure stops every rank */
#include "run.h"
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

/* The static functions return 0, an errno or this */
#define NOT_REGULAR (-1)

static const char *Describe(int error)
{
  return error == NOT_REGULAR ? "Not a regular file" : strerror(error);
}

static int TryWriting(const char path[])
{
  struct stat status;
  const int   existed = lstat(path, &status) == 0;
  FILE       *file;

  if (stat(path, &status) == 0 && !S_ISREG(status.st_mode)) return NOT_REGULAR;
  file = fopen(path, "a");
  if (!file || fclose(file)) return errno;
  return existed || remove(path) == 0 ? 0 : errno;
}

static int TryReading(const char path[], PetscInt64 *bytes)
{
  struct stat status;

  if (stat(path, &status) || access(path, R_OK)) return errno;
  *bytes = status.st_size;
  return S_ISREG(status.st_mode) ? 0 : NOT_REGULAR;
}

static int Sync(const char path[])
{
  const int file = open(path, O_WRONLY);
  int       error;

  if (file < 0) return errno;
  error = fsync(file) ? errno : 0;
  return close(file) ? errno : error;
}

/* The folder's identity and the name within it, which also serve for a file that does not exist yet */
static int Locate(const char path[], struct stat *folder, char name[PETSC_MAX_PATH_LEN])
{
  char copy[PETSC_MAX_PATH_LEN];

  (void)snprintf(copy, sizeof(copy), "%s", path);
  (void)snprintf(name, PETSC_MAX_PATH_LEN, "%s", basename(copy));
  return stat(dirname(copy), folder) ? errno : 0;
}

static int SameInode(const struct stat status[2])
{
  return status[0].st_dev == status[1].st_dev && status[0].st_ino == status[1].st_ino;
}

/* Through links too */
static int Same(const char a[], const char b[])
{
  struct stat status[2];
  char        names[2][PETSC_MAX_PATH_LEN];

  if (!stat(a, &status[0]) && !stat(b, &status[1])) return SameInode(status);
  if (Locate(a, &status[0], names[0]) || Locate(b, &status[1], names[1])) return 0;
  return SameInode(status) && strcmp(names[0], names[1]) == 0;
}

static PetscErrorCode Share(const Run *run, int *value)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(value, 1, MPI_INT, 0, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's viewers replace ${NAME} in a path. Done here first, the checks and the XDMF file mean the same file as they do. */
PetscErrorCode FileExpandName(const Run *run, const char option[], char path[PETSC_MAX_PATH_LEN])
{
  char given[PETSC_MAX_PATH_LEN];

  PetscFunctionBeginUser;
  for (const char *start = strstr(path, "${"); start; start = strstr(start + 1, "${")) PetscCheck(strchr(start, '}'), run->comm, PETSC_ERR_USER_INPUT, "%s %s has a ${ without its }", option, path);
  PetscCall(PetscStrncpy(given, path, sizeof(given)));
  PetscCall(PetscStrreplace(run->comm, given, path, PETSC_MAX_PATH_LEN));
  PetscCallMPI(MPI_Bcast(path, PETSC_MAX_PATH_LEN, MPI_CHAR, 0, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the file as it was */
PetscErrorCode FileCheckWritable(const Run *run, const char option[], const char path[])
{
  int error = run->rank == 0 ? TryWriting(path) : 0;

  PetscFunctionBeginUser;
  PetscCall(Share(run, &error));
  PetscCheck(!error, run->comm, PETSC_ERR_FILE_OPEN, "Cannot write %s: %s. Give %s a file in a folder that exists and that you may write to", path, Describe(error), option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FileCheckReadable(const Run *run, const char option[], const char path[], PetscInt64 *bytes)
{
  int error = run->rank == 0 ? TryReading(path, bytes) : 0;

  PetscFunctionBeginUser;
  PetscCall(Share(run, &error));
  PetscCheck(!error, run->comm, PETSC_ERR_FILE_OPEN, "Cannot read %s: %s. Check the path given to %s", path, Describe(error), option);
  PetscCallMPI(MPI_Bcast(bytes, 1, MPIU_INT64, 0, run->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises rank 0's errno, if it has one */
PetscErrorCode FileCheckWritten(const Run *run, const char path[], int error)
{
  PetscFunctionBeginUser;
  PetscCall(Share(run, &error));
  PetscCheck(!error, run->comm, PETSC_ERR_FILE_WRITE, "Writing %s failed: %s", path, Describe(error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FilesAreSame(const Run *run, const char a[], const char b[], PetscBool *same)
{
  int equal = run->rank == 0 && Same(a, b);

  PetscFunctionBeginUser;
  PetscCall(Share(run, &equal));
  *same = equal ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Atomic: whenever the run dies, path holds either its old contents or all of the draft */
PetscErrorCode FileReplace(const Run *run, const char draft[], const char path[])
{
  int error = 0;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(run->comm));
  if (run->rank == 0) error = Sync(draft);
  if (run->rank == 0 && !error && rename(draft, path)) error = errno;
  PetscCall(FileCheckWritten(run, path, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}
