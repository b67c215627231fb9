/* Every rank reads the same metadata, so all reach the same verdict on a file */
#include "store.h"

#if PetscDefined(HAVE_HDF5)
  #define DAMAGED  "%s is damaged: "
  #define MISMATCH "%s is from another run: "
  #define REMEDY   ". Restart with the options of the run that wrote it"

typedef struct {
  const Run  *run;
  const char *path;
  PetscViewer viewer;
} Reader;

/* The viewer would answer a bad file with pages of HDF5's traceback */
static PetscErrorCode CheckOpens(const Run *run, const char path[])
{
  PetscInt64 bytes = 0;
  hid_t      file  = 0;
  int        opens = 0;

  PetscFunctionBeginUser;
  PetscCall(FileCheckReadable(run, "-restart", path, &bytes));
  if (run->rank == 0) {
    H5E_BEGIN_TRY
    {
      file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
    }
    H5E_END_TRY
    opens = file >= 0 && H5Fclose(file) >= 0;
  }
  PetscCallMPI(MPI_Bcast(&opens, 1, MPI_INT, 0, run->comm));
  PetscCheck(opens, run->comm, PETSC_ERR_FILE_UNEXPECTED, "%s (%" PetscInt64_FMT " bytes) is truncated or is not an HDF5 file. Restart from a file that -checkpoint wrote", path, bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadAttribute(const Reader *reader, const char parent[], const char name[], PetscDataType type, void *value)
{
  PetscBool found;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerHDF5HasAttribute(reader->viewer, parent, name, &found));
  PetscCheck(found, reader->run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "%s has no attribute %s", reader->path, parent, name);
  PetscCall(PetscViewerHDF5ReadAttribute(reader->viewer, parent, name, type, NULL, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The caller closes the dataset */
static PetscErrorCode OpenDataset(const Reader *reader, const char name[], hid_t *dataset, PetscInt64 *size)
{
  PetscBool found;
  hid_t     file, space;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerHDF5HasDataset(reader->viewer, name, &found));
  PetscCheck(found, reader->run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "it has no dataset %s", reader->path, name);
  PetscCall(PetscViewerHDF5GetFileId(reader->viewer, &file));
  StoreCall(*dataset = H5Dopen2(file, name, H5P_DEFAULT));
  StoreCall(space = H5Dget_space(*dataset));
  StoreCall(*size = H5Sget_simple_extent_npoints(space));
  StoreCall(H5Sclose(space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The caller frees the values */
static PetscErrorCode ReadList(const Reader *reader, const char name[], PetscInt *n, PetscReal *values[])
{
  PetscInt64 size = 0;
  hid_t      list = 0;

  PetscFunctionBeginUser;
  PetscCall(OpenDataset(reader, name, &list, &size));
  PetscCall(PetscIntCast(size, n));
  PetscCall(PetscMalloc1(*n, values));
  if (*n > 0) StoreCall(H5Dread(list, STORE_REAL, H5S_ALL, H5S_ALL, H5P_DEFAULT, *values));
  StoreCall(H5Dclose(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckString(const Reader *reader, const char parent[], const char key[], const char expected[])
{
  char *stored = NULL;

  PetscFunctionBeginUser;
  PetscCall(ReadAttribute(reader, parent, key, PETSC_STRING, &stored));
  PetscCheck(stored && strcmp(stored, expected) == 0, reader->run->comm, PETSC_ERR_FILE_UNEXPECTED, MISMATCH "its %s is %s, not %s. Restart with the program that wrote it", reader->path, key, stored,
             expected);
  PetscCall(PetscFree(stored));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFormat(const Reader *reader)
{
  PetscBool has_format, has_version;
  PetscInt  version = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerHDF5HasAttribute(reader->viewer, "/", "format", &has_format));
  PetscCall(PetscViewerHDF5HasAttribute(reader->viewer, "/", "format_version", &has_version));
  PetscCheck(has_format && has_version, reader->run->comm, PETSC_ERR_FILE_UNEXPECTED, "%s is not a tsimexp file. Restart from a file that -checkpoint wrote", reader->path);
  PetscCall(CheckString(reader, "/", "format", STORE_FORMAT_NAME));
  PetscCall(ReadAttribute(reader, "/", "format_version", PETSC_INT, &version));
  PetscCheck(version == STORE_FORMAT_VERSION, reader->run->comm, PETSC_ERR_FILE_UNEXPECTED, "%s has format version %" PetscInt_FMT " and this program reads version %d. Use the tsimexp that wrote it",
             reader->path, version, STORE_FORMAT_VERSION);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMesh(const Reader *reader)
{
  const Run *run = reader->run;
  char       name[STORE_NAME_LENGTH];

  PetscFunctionBeginUser;
  for (PetscInt d = 0; d < 3; d++) {
    const PetscReal *axis   = run->axes[d];
    const PetscReal  extent = PetscAbsReal(axis[0]) + PetscAbsReal(axis[run->mesh[d] - 1]);
    PetscReal       *stored = NULL;
    PetscInt         n      = 0;

    PetscCall(PetscSNPrintf(name, sizeof(name), STORE_AXIS, "xyz"[d]));
    PetscCall(ReadList(reader, name, &n, &stored));
    PetscCheck(n == run->mesh[d], run->comm, PETSC_ERR_FILE_UNEXPECTED, MISMATCH "its mesh has %" PetscInt_FMT " nodes in %s, not %" PetscInt_FMT REMEDY, reader->path, n, name, run->mesh[d]);
    for (PetscInt i = 0; i < n; i++)
      PetscCheck(PetscAbsReal(stored[i] - axis[i]) <= PETSC_SMALL * extent, run->comm, PETSC_ERR_FILE_UNEXPECTED, MISMATCH "its mesh has a node at %s = %g, not %g" REMEDY, reader->path, name,
                 (double)stored[i], (double)axis[i]);
    PetscCall(PetscFree(stored));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProblem(const Reader *reader)
{
  const Run *run = reader->run;
  char       key[STORE_NAME_LENGTH], field_name[FIELD_NAME_LENGTH];
  PetscInt   nfields = 0;

  PetscFunctionBeginUser;
  PetscCall(CheckString(reader, "/", "problem", run->problem));
  PetscCall(CheckString(reader, "/", "scalar_type", STORE_SCALAR_TYPE));
  PetscCall(ReadAttribute(reader, "/fields", "count", PETSC_INT, &nfields));
  PetscCheck(nfields == run->nfields, run->comm, PETSC_ERR_FILE_UNEXPECTED, MISMATCH "it has %" PetscInt_FMT " fields, not %" PetscInt_FMT REMEDY, reader->path, nfields, run->nfields);
  for (PetscInt field = 0; field < nfields; field++) {
    PetscCall(PetscSNPrintf(key, sizeof(key), STORE_FIELD, field));
    PetscCall(RunGetFieldName(run, field, field_name));
    PetscCall(CheckString(reader, "/fields", key, field_name));
  }
  for (PetscInt i = 0; i < run->nparameters; i++) {
    const TutorialParameter parameter = run->parameters[i];
    PetscReal               stored    = 0;

    PetscCall(ReadAttribute(reader, "/parameters", parameter.name, PETSC_REAL, &stored));
    PetscCheck(PetscIsCloseAtTol(stored, parameter.value, 100 * PETSC_MACHINE_EPSILON, 0), run->comm, PETSC_ERR_FILE_UNEXPECTED, MISMATCH "its %s is %.15g, not %.15g" REMEDY, reader->path,
               parameter.name, (double)stored, (double)parameter.value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadFields(const Reader *reader, const char group[], Vec u)
{
  const Run       *run      = reader->run;
  const PetscInt64 expected = (PetscInt64)run->mesh[0] * run->mesh[1] * run->mesh[2] * (PetscDefined(USE_COMPLEX) ? 2 : 1);
  char             name[STORE_NAME_LENGTH], path[2 * STORE_NAME_LENGTH];
  Vec              values;

  PetscFunctionBeginUser;
  PetscCall(StoreCreateFieldVec(run, &values));
  PetscCall(PetscViewerHDF5PushGroup(reader->viewer, group));
  for (PetscInt field = 0; field < run->nfields; field++) {
    PetscInt64 size    = 0;
    hid_t      dataset = 0;

    PetscCall(PetscSNPrintf(name, sizeof(name), STORE_FIELD, field));
    PetscCall(PetscSNPrintf(path, sizeof(path), "%s/%s", group, name));
    PetscCall(OpenDataset(reader, path, &dataset, &size));
    StoreCall(H5Dclose(dataset));
    PetscCheck(size == expected, run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "%s does not have the size of the mesh", reader->path, path);
    PetscCall(PetscObjectSetName((PetscObject)values, name));
    PetscCall(VecLoad(values, reader->viewer));
    PetscCall(VecStrideScatter(values, field, u, INSERT_VALUES));
  }
  PetscCall(PetscViewerHDF5PopGroup(reader->viewer));
  PetscCall(VecDestroy(&values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills frame->u and the rest of the frame, if the file is of this run's problem, mesh and parameters */
PetscErrorCode StoreLoadLastFrame(const Run *run, const char path[], Frame *frame)
{
  Reader     reader = {run, path, NULL};
  char       group[STORE_NAME_LENGTH];
  PetscInt   nframes = 0;
  PetscReal *times = NULL, norm, stored_norm = 0;

  PetscFunctionBeginUser;
  PetscCall(CheckOpens(run, path));
  PetscCall(StoreOpen(run, path, FILE_MODE_READ, &reader.viewer));
  PetscCall(CheckFormat(&reader));
  PetscCall(CheckProblem(&reader));
  PetscCall(CheckMesh(&reader));
  PetscCall(ReadList(&reader, "/time", &nframes, &times));
  PetscCheck(nframes > 0, run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "it has no complete frame", path);
  frame->time = times[nframes - 1];
  PetscCall(PetscFree(times));

  PetscCall(PetscSNPrintf(group, sizeof(group), STORE_FRAME, nframes - 1));
  PetscCall(ReadAttribute(&reader, group, "step", PETSC_INT, &frame->step));
  PetscCall(ReadAttribute(&reader, group, "next_step_size", PETSC_REAL, &frame->next_step_size));
  PetscCall(ReadAttribute(&reader, group, "norm", PETSC_REAL, &stored_norm));
  PetscCheck(!PetscIsInfOrNanReal(frame->time + frame->next_step_size) && frame->next_step_size > 0, run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "its time is %g and its step size %g", path,
             (double)frame->time, (double)frame->next_step_size);
  PetscCall(LoadFields(&reader, group, frame->u));
  PetscCall(VecNorm(frame->u, NORM_1, &norm));
  PetscCheck(PetscAbsReal(norm - stored_norm) <= PETSC_SQRT_MACHINE_EPSILON * stored_norm, run->comm, PETSC_ERR_FILE_UNEXPECTED, DAMAGED "its fields have the norm %.10g and were written with %.10g",
             path, (double)norm, (double)stored_norm);
  PetscCall(PetscViewerDestroy(&reader.viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif
