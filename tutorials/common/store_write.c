#include "store.h"

#if PetscDefined(HAVE_HDF5)
/* Lists of reals bypass the viewer, since a Vec would make them complex in a complex build */
static PetscErrorCode CreateList(PetscViewer viewer, const char name[])
{
  const hsize_t empty = 0, unlimited = H5S_UNLIMITED, chunk = 128;
  hid_t         file, space, layout, links, list;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerHDF5GetFileId(viewer, &file));
  StoreCall(space = H5Screate_simple(1, &empty, &unlimited));
  StoreCall(layout = H5Pcreate(H5P_DATASET_CREATE));
  StoreCall(H5Pset_chunk(layout, 1, &chunk));
  StoreCall(links = H5Pcreate(H5P_LINK_CREATE));
  StoreCall(H5Pset_create_intermediate_group(links, 1));
  StoreCall(list = H5Dcreate2(file, name, H5T_NATIVE_DOUBLE, space, links, layout, H5P_DEFAULT));
  StoreCall(H5Dclose(list));
  StoreCall(H5Pclose(links));
  StoreCall(H5Pclose(layout));
  StoreCall(H5Sclose(space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AppendToList(const Run *run, PetscViewer viewer, const char name[], PetscInt n, const PetscReal values[])
{
  const hsize_t count = (hsize_t)n;
  hsize_t       start, length;
  hid_t         file, list, space, memory;

  PetscFunctionBeginUser;
  if (n == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerHDF5GetFileId(viewer, &file));
  StoreCall(list = H5Dopen2(file, name, H5P_DEFAULT));
  StoreCall(space = H5Dget_space(list));
  StoreCall(H5Sget_simple_extent_dims(space, &start, NULL));
  StoreCall(H5Sclose(space));
  length = start + count;
  StoreCall(H5Dset_extent(list, &length));
  if (run->rank == 0) {
    StoreCall(space = H5Dget_space(list));
    StoreCall(H5Sselect_hyperslab(space, H5S_SELECT_SET, &start, NULL, &count, NULL));
    StoreCall(memory = H5Screate_simple(1, &count, NULL));
    StoreCall(H5Dwrite(list, STORE_REAL, memory, space, H5P_DEFAULT, values));
    StoreCall(H5Sclose(memory));
    StoreCall(H5Sclose(space));
  }
  StoreCall(H5Dclose(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Writes all that does not change during a run */
PetscErrorCode StoreCreate(const Run *run, const char path[], PetscViewer *result)
{
  const PetscInt version = STORE_FORMAT_VERSION;
  char           key[STORE_NAME_LENGTH], name[FIELD_NAME_LENGTH];
  PetscViewer    viewer;
  TSType         type;

  PetscFunctionBeginUser;
  PetscCall(TSGetType(run->ts, &type));
  PetscCall(StoreOpen(run, path, FILE_MODE_WRITE, &viewer));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/", "format", PETSC_STRING, STORE_FORMAT_NAME));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/", "format_version", PETSC_INT, &version));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/", "problem", PETSC_STRING, run->problem));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/", "ts_type", PETSC_STRING, type ? type : ""));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/", "scalar_type", PETSC_STRING, STORE_SCALAR_TYPE));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/mesh", "dimension", PETSC_INT, &run->dim));
  for (PetscInt i = 0; i < run->nparameters; i++) PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/parameters", run->parameters[i].name, PETSC_REAL, &run->parameters[i].value));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/fields", "count", PETSC_INT, &run->nfields));
  for (PetscInt field = 0; field < run->nfields; field++) {
    PetscCall(PetscSNPrintf(key, sizeof(key), STORE_FIELD, field));
    PetscCall(RunGetFieldName(run, field, name));
    PetscCall(PetscViewerHDF5WriteAttribute(viewer, "/fields", key, PETSC_STRING, name));
  }
  for (PetscInt d = 0; d < 3; d++) {
    PetscCall(PetscSNPrintf(key, sizeof(key), STORE_AXIS, "xyz"[d]));
    PetscCall(CreateList(viewer, key));
    PetscCall(AppendToList(run, viewer, key, run->mesh[d], run->axes[d]));
  }
  PetscCall(CreateList(viewer, "/time"));
  PetscCall(CreateList(viewer, "/steps/time"));
  PetscCall(CreateList(viewer, "/steps/size"));
  *result = viewer;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StoreAppendSteps(const Run *run, PetscViewer viewer, PetscInt n, const PetscReal times[], const PetscReal sizes[])
{
  PetscFunctionBeginUser;
  PetscCall(AppendToList(run, viewer, "/steps/time", n, times));
  PetscCall(AppendToList(run, viewer, "/steps/size", n, sizes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StoreAppendFrame(const Run *run, PetscViewer viewer, PetscInt index, const Frame *frame)
{
  char      group[STORE_NAME_LENGTH], name[STORE_NAME_LENGTH];
  PetscReal norm;
  Vec       values;
  hid_t     file;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(group, sizeof(group), STORE_FRAME, index));
  PetscCall(VecNorm(frame->u, NORM_1, &norm));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, group, "step", PETSC_INT, &frame->step));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, group, "next_step_size", PETSC_REAL, &frame->next_step_size));
  PetscCall(PetscViewerHDF5WriteAttribute(viewer, group, "norm", PETSC_REAL, &norm));
  PetscCall(StoreCreateFieldVec(run, &values));
  PetscCall(PetscViewerHDF5PushGroup(viewer, group));
  for (PetscInt field = 0; field < run->nfields; field++) {
    PetscCall(PetscSNPrintf(name, sizeof(name), STORE_FIELD, field));
    PetscCall(PetscObjectSetName((PetscObject)values, name));
    PetscCall(VecStrideGather(frame->u, field, values, INSERT_VALUES));
    PetscCall(VecView(values, viewer));
  }
  PetscCall(PetscViewerHDF5PopGroup(viewer));
  PetscCall(VecDestroy(&values));
  /* Last, since a frame counts once it has a time */
  PetscCall(AppendToList(run, viewer, "/time", 1, &frame->time));
  PetscCall(PetscViewerHDF5GetFileId(viewer, &file));
  StoreCall(H5Fflush(file, H5F_SCOPE_GLOBAL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif
