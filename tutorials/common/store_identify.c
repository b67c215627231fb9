/* What an HDF5 file holds. It may be anyone's, so each call may fail, and PETSc's viewer would raise an error. */
#include "store.h"

#if PetscDefined(HAVE_HDF5)
/* Of the type that the value has */
static PetscBool ReadRootAttribute(hid_t file, const char name[], hid_t type, void *value)
{
  const hid_t attribute = H5Aopen(file, name, H5P_DEFAULT), space = H5Aget_space(attribute);
  const int   found = H5Sget_simple_extent_npoints(space) == 1 && H5Aread(attribute, type, value) >= 0;

  (void)H5Sclose(space);
  (void)H5Aclose(attribute);
  return (PetscBool)found;
}

static PetscBool HasOurFormat(hid_t file)
{
  char        format[STORE_NAME_LENGTH] = "";
  int         version                   = 0;
  const hid_t string                    = H5Tcopy(H5T_C_S1);
  const int   found                     = H5Tset_size(string, sizeof(format)) >= 0 && ReadRootAttribute(file, "format", string, format);

  (void)H5Tclose(string);
  if (!found || strcmp(format, STORE_FORMAT_NAME) != 0) return PETSC_FALSE;
  return (PetscBool)(ReadRootAttribute(file, "format_version", H5T_NATIVE_INT, &version) && version == STORE_FORMAT_VERSION);
}

/* Negative if there is no such list */
static hssize_t GetLength(hid_t file, const char name[])
{
  const hid_t    list = H5Dopen2(file, name, H5P_DEFAULT), space = H5Dget_space(list);
  const hssize_t length = H5Sget_simple_extent_npoints(space);

  (void)H5Sclose(space);
  (void)H5Dclose(list);
  return length;
}

static FileKind IdentifyOpen(hid_t file)
{
  H5G_info_t root;

  if (H5Gget_info(file, &root) < 0) return FILE_UNFINISHED;
  if (!HasOurFormat(file)) return root.nlinks > 0 ? FILE_FOREIGN : FILE_UNFINISHED;
  const hssize_t frames = GetLength(file, "/time"), steps = GetLength(file, "/steps/time");

  if (frames < 0 || steps < 0) return FILE_UNFINISHED;
  return frames > 1 || steps > 0 ? FILE_SERIES : FILE_CHECKPOINT;
}

FileKind StoreIdentify(const char path[])
{
  FileKind kind = FILE_UNFINISHED;

  H5E_BEGIN_TRY
  {
    const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);

    if (file >= 0) kind = IdentifyOpen(file);
    (void)H5Fclose(file);
  }
  H5E_END_TRY
  return kind;
}
#endif
