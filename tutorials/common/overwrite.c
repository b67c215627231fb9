/* An option replaces only a file of the kind that it writes itself, unless -overwrite is given */
#include "store.h"
#include <errno.h>

/* Enough for an XDMF file to name its HDF5 file, with every character escaped */
#define HEAD_LENGTH 4096

static PetscBool AllZero(const char bytes[], size_t n)
{
  while (n > 0 && !bytes[n - 1]) n--;
  return (PetscBool)(n == 0);
}

/* The class and the length, as big-endian integers of either width, followed by just that many real or complex numbers */
static PetscBool IsBinaryVec(const unsigned char head[], PetscInt64 bytes)
{
  for (PetscInt64 width = 4; width <= 8 && bytes > 2 * width; width *= 2) {
    const uint64_t data     = (uint64_t)(bytes - 2 * width);
    uint64_t       class_id = 0, length = 0;

    for (PetscInt64 i = 0; i < width; i++) {
      class_id = class_id << 8 | head[i];
      length   = length << 8 | head[width + i];
    }
    if (class_id == VEC_FILE_CLASSID && (data == length * sizeof(PetscReal) || data == 2 * length * sizeof(PetscReal))) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static FileKind Identify(const char path[], const char hdf5_path[])
{
  char  head[HEAD_LENGTH + 1] = "";
  FILE *file                  = fopen(path, "rb");

  if (!file) return errno == ENOENT ? FILE_NOTHING : FILE_FOREIGN;
  const size_t length = fread(head, 1, HEAD_LENGTH, file);
  const long   bytes  = fseek(file, 0, SEEK_END) ? -1 : ftell(file);

  if (fclose(file) || bytes < 0) return FILE_FOREIGN;
  if (bytes == 0) return FILE_NOTHING;
  if (AllZero(head, length)) return FILE_UNFINISHED;
  if (strncmp(head, "\x89HDF", 4) == 0) return StoreIdentify(path);
  if (IsBinaryVec((const unsigned char *)head, bytes)) return FILE_VEC;
  return XdmfDescribes(head, hdf5_path) ? FILE_XDMF : FILE_FOREIGN;
}

static PetscErrorCode GetKind(const Run *run, const char path[], const char hdf5_path[], FileKind *kind)
{
  int found = run->rank == 0 && path[0] ? (int)Identify(path, hdf5_path) : FILE_NOTHING;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(&found, 1, MPI_INT, 0, run->comm));
  *kind = (FileKind)found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Require(const Run *run, const char option[], const char path[], FileKind found, FileKind allowed)
{
  const char *const descriptions[] = {[FILE_SERIES] = "a time series", [FILE_CHECKPOINT] = "a checkpoint", [FILE_UNFINISHED] = "damaged, in use or another program's",
                                      [FILE_XDMF] = "an XDMF file",    [FILE_VEC] = "a PETSc binary Vec",  [FILE_FOREIGN] = "not a file of this run"};

  PetscFunctionBeginUser;
  PetscCheck(found == FILE_NOTHING || found == allowed, run->comm, PETSC_ERR_USER_INPUT, "%s would overwrite %s, which is %s. Choose another name, or add -overwrite", option, path,
             descriptions[found]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckNothingIsLost(const Run *run, const Settings *settings)
{
  FileKind series, xdmf, checkpoint, draft, final, uncompressed;

  PetscFunctionBeginUser;
  PetscCall(GetKind(run, settings->output, settings->output, &series));
  PetscCall(GetKind(run, settings->xdmf, settings->output, &xdmf));
  PetscCall(GetKind(run, settings->checkpoint, settings->output, &checkpoint));
  PetscCall(GetKind(run, settings->draft, settings->output, &draft));
  PetscCall(GetKind(run, settings->save_final, settings->output, &final));
  PetscCall(GetKind(run, settings->uncompressed, settings->output, &uncompressed));
  PetscCheck(series == FILE_NOTHING || !settings->restart[0], run->comm, PETSC_ERR_ARG_INCOMP, "The restart would overwrite the earlier frames in %s. Give -output a new file", settings->output);
  /* A series that ended before its first step differs from a checkpoint only by its XDMF file */
  PetscCall(Require(run, "-output", settings->output, series, series == FILE_CHECKPOINT && xdmf == FILE_XDMF ? FILE_CHECKPOINT : FILE_SERIES));
  PetscCall(Require(run, "-output", settings->xdmf, xdmf, FILE_XDMF));
  PetscCall(Require(run, "-checkpoint", settings->checkpoint, checkpoint, FILE_CHECKPOINT));
  /* A run that was killed leaves its draft at any stage */
  PetscCall(Require(run, "-checkpoint", settings->draft, draft, draft == FILE_UNFINISHED ? FILE_UNFINISHED : FILE_CHECKPOINT));
  PetscCall(Require(run, "-save_final", settings->save_final, final, FILE_VEC));
  PetscCall(Require(run, "-save_final", settings->uncompressed, uncompressed, FILE_NOTHING));
  PetscFunctionReturn(PETSC_SUCCESS);
}
