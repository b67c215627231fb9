/* The XDMF file that describes a time series to ParaView. It is complete after every frame. */
#include "store.h"
#include <errno.h>

static const char header[] = "<?xml version=\"1.0\"?>\n<Xdmf Version=\"2.0\">\n<Domain>\n<Grid Name=\"series\" GridType=\"Collection\" CollectionType=\"Temporal\">\n";
static const char footer[] = "</Grid>\n</Domain>\n</Xdmf>\n";

#define ESCAPE_LENGTH 8

static void Escape(char character, char escaped[ESCAPE_LENGTH])
{
  if (strchr("&<>\"", character)) (void)snprintf(escaped, ESCAPE_LENGTH, "&#%d;", character);
  else (void)snprintf(escaped, ESCAPE_LENGTH, "%c", character);
}

/* Failed writes are found by ferror() in EndFile() */

static void PutEscaped(FILE *file, const char text[])
{
  char escaped[ESCAPE_LENGTH];

  for (; *text; text++) {
    Escape(*text, escaped);
    (void)fputs(escaped, file);
  }
}

static void PutDataItem(const Xdmf *xdmf, const char shape[], const char dataset[])
{
  (void)fprintf(xdmf->file, "      <DataItem Format=\"HDF\" NumberType=\"Float\" Precision=\"%zu\" Dimensions=\"%s\">", sizeof(PetscReal), shape);
  PutEscaped(xdmf->file, xdmf->hdf5_name);
  (void)fprintf(xdmf->file, ":%s</DataItem>\n", dataset);
}

/* Writes the footer where the next frame will overwrite it; returns an errno */
static int EndFile(FILE *file)
{
  if (fputs(footer, file) < 0 || fflush(file) || fseek(file, -(long)strlen(footer), SEEK_CUR)) return errno;
  return ferror(file) ? EIO : 0;
}

static PetscErrorCode PutFrame(const Run *run, const Xdmf *xdmf, PetscInt index, PetscReal time)
{
  FILE *file = xdmf->file;
  char  nodes[STORE_NAME_LENGTH], shape[2 * STORE_NAME_LENGTH], dataset[2 * STORE_NAME_LENGTH], name[FIELD_NAME_LENGTH];

  PetscFunctionBeginUser;
  /* Always three axes: readers disagree on the plane of a two-dimensional mesh */
  PetscCall(PetscSNPrintf(nodes, sizeof(nodes), "%" PetscInt_FMT " %" PetscInt_FMT " %" PetscInt_FMT, run->mesh[2], run->mesh[1], run->mesh[0]));
  (void)fprintf(file, "  <Grid Name=\"mesh\" GridType=\"Uniform\">\n    <Time Value=\"%.17g\"/>\n", (double)time);
  (void)fprintf(file, "    <Topology TopologyType=\"3DRectMesh\" Dimensions=\"%s\"/>\n    <Geometry GeometryType=\"VXVYVZ\">\n", nodes);
  for (PetscInt d = 0; d < 3; d++) {
    PetscCall(PetscSNPrintf(shape, sizeof(shape), "%" PetscInt_FMT, run->mesh[d]));
    PetscCall(PetscSNPrintf(dataset, sizeof(dataset), STORE_AXIS, "xyz"[d]));
    PutDataItem(xdmf, shape, dataset);
  }
  (void)fputs("    </Geometry>\n", file);
  PetscCall(PetscSNPrintf(shape, sizeof(shape), "%s%s", nodes, PetscDefined(USE_COMPLEX) ? " 2" : ""));
  for (PetscInt field = 0; field < run->nfields; field++) {
    PetscCall(RunGetFieldName(run, field, name));
    PetscCall(PetscSNPrintf(dataset, sizeof(dataset), STORE_FRAME "/" STORE_FIELD, index, field));
    (void)fputs("    <Attribute Name=\"", file);
    PutEscaped(file, name);
    (void)fprintf(file, "\" AttributeType=\"%s\" Center=\"Node\">\n", PetscDefined(USE_COMPLEX) ? "Matrix" : "Scalar");
    PutDataItem(xdmf, shape, dataset);
    (void)fputs("    </Attribute>\n", file);
  }
  (void)fputs("  </Grid>\n", file);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *BaseName(const char path[])
{
  const char *slash = strrchr(path, '/');

  return slash ? slash + 1 : path;
}

/* run.h5 is described by run.xmf. An unknown ending stays, since g0.1 and g0.2 are two runs. */
PetscErrorCode XdmfGetPath(const char hdf5_path[], char path[PETSC_MAX_PATH_LEN])
{
  const char *const endings[] = {".h5", ".hdf5", ".xmf"}; /* the last is a mistake, which then shows as a clash */
  const char       *dot       = strrchr(BaseName(hdf5_path), '.');

  PetscFunctionBeginUser;
  PetscCall(PetscStrncpy(path, hdf5_path, PETSC_MAX_PATH_LEN));
  for (size_t i = 0; dot && i < PETSC_STATIC_ARRAY_LENGTH(endings); i++) {
    if (strcmp(dot, endings[i]) == 0) path[dot - hdf5_path] = '\0';
  }
  PetscCall(PetscStrlcat(path, ".xmf", PETSC_MAX_PATH_LEN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a file that starts with this text is ours, and is for that HDF5 file or has no frame yet */
PetscBool XdmfDescribes(const char text[], const char hdf5_path[])
{
  char escaped[ESCAPE_LENGTH];

  if (strncmp(text, header, strlen(header)) != 0) return PETSC_FALSE;
  if (strcmp(text + strlen(header), footer) == 0) return PETSC_TRUE;
  text = strstr(text, "<DataItem");
  if (text) text = strchr(text, '>');
  if (!text++) return PETSC_FALSE;
  for (const char *name = BaseName(hdf5_path); *name; name++, text += strlen(escaped)) {
    Escape(*name, escaped);
    if (strncmp(text, escaped, strlen(escaped)) != 0) return PETSC_FALSE;
  }
  return (PetscBool)(strncmp(text, ":/mesh/", strlen(":/mesh/")) == 0);
}

PetscErrorCode XdmfOpen(const Run *run, const char hdf5_path[], Xdmf *xdmf)
{
  int error = 0;

  PetscFunctionBeginUser;
  PetscCall(XdmfGetPath(hdf5_path, xdmf->path));
  PetscCall(PetscStrncpy(xdmf->hdf5_name, BaseName(hdf5_path), sizeof(xdmf->hdf5_name)));
  if (strchr(xdmf->hdf5_name, ':')) PetscCall(PetscFPrintf(run->comm, PETSC_STDERR, "warning: in XDMF a colon ends the name of a file, so readers may not find -output %s\n", hdf5_path));
  if (run->rank == 0) {
    xdmf->file = fopen(xdmf->path, "w");
    error      = xdmf->file && fputs(header, xdmf->file) >= 0 ? EndFile(xdmf->file) : errno;
  }
  PetscCall(FileCheckWritten(run, xdmf->path, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode XdmfAddFrame(const Run *run, Xdmf *xdmf, PetscInt index, PetscReal time)
{
  PetscFunctionBeginUser;
  if (run->rank == 0) PetscCall(PutFrame(run, xdmf, index, time));
  PetscCall(FileCheckWritten(run, xdmf->path, run->rank == 0 ? EndFile(xdmf->file) : 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode XdmfClose(const Run *run, Xdmf *xdmf)
{
  PetscFunctionBeginUser;
  PetscCall(FileCheckWritten(run, xdmf->path, run->rank == 0 && fclose(xdmf->file) ? errno : 0));
  xdmf->file = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
