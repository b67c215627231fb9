#pragma once

/* The parts of TutorialBeginRun() and TutorialEndRun(). Unless marked, all functions are collective, and raise their errors on every rank. */

#include "tutorial.h"

#define FIELD_NAME_LENGTH 128

/* What is being solved */
typedef struct {
  MPI_Comm                 comm;
  PetscMPIInt              rank;
  TS                       ts;
  DM                       da;
  const char              *problem;
  PetscInt                 nparameters;
  const TutorialParameter *parameters;
  PetscInt                 dim, mesh[3], nfields;
  PetscReal               *axes[3];       /* the nodes' coordinates along each axis; a single 0 beyond dim */
  PetscInt                 earlier_steps; /* those taken before a restart */
} Run;

/* A state, with what it takes to go on from there */
typedef struct {
  Vec       u;
  PetscReal time, next_step_size;
  PetscInt  step;
} Frame;

/* run.c */
PetscErrorCode RunSetUp(Run *, TS);
PetscErrorCode RunReset(Run *);
PetscErrorCode RunGetFieldName(const Run *, PetscInt, char[FIELD_NAME_LENGTH]);
PetscErrorCode RunGetFrame(const Run *, PetscReal, Vec, Frame *);

/* summary.c */
PetscErrorCode SummaryPrint(const Run *, const Frame *, PetscLogDouble);

/* reference.c */
PetscErrorCode ReferenceSave(const Run *, const char[], Vec);
PetscErrorCode ReferenceLoad(const Run *, const char[], Vec *);
PetscErrorCode ReferencePrintError(const Run *, Vec, Vec);

/* progress.c */
typedef struct {
  PetscLogDouble start, last_shown;
  PetscReal      start_time, final_time;
  PetscBool      shown;
} Progress;

PetscErrorCode ProgressIsWanted(const Run *, PetscBool *);
PetscErrorCode ProgressStart(const Run *, Progress *);
PetscErrorCode ProgressUpdate(const Run *, Progress *, const Frame *);
PetscErrorCode ProgressErase(Progress *);

/* series.c */
typedef struct Series Series;

PetscErrorCode SeriesCreate(const Run *, const char[], PetscReal, Series **);
PetscErrorCode SeriesRecordStep(Series *, PetscReal);
PetscErrorCode SeriesWriteIfDue(Series *, const Frame *);
PetscErrorCode SeriesWrite(Series *, const Frame *);
PetscErrorCode SeriesDestroy(Series **);

/* xdmf.c */
typedef struct {
  char  path[PETSC_MAX_PATH_LEN];
  char  hdf5_name[PETSC_MAX_PATH_LEN];
  FILE *file; /* on rank 0 */
} Xdmf;

PetscErrorCode XdmfGetPath(const char[], char[PETSC_MAX_PATH_LEN]);
PetscBool      XdmfDescribes(const char[], const char[]); /* not collective */
PetscErrorCode XdmfOpen(const Run *, const char[], Xdmf *);
PetscErrorCode XdmfAddFrame(const Run *, Xdmf *, PetscInt, PetscReal);
PetscErrorCode XdmfClose(const Run *, Xdmf *);

/* checkpoint.c */
typedef struct {
  const char    *path, *draft;
  PetscLogDouble interval, last_written;
} Checkpoint;

PetscErrorCode CheckpointWriteIfDue(const Run *, Checkpoint *, const Frame *);
PetscErrorCode CheckpointWrite(const Run *, Checkpoint *, const Frame *);
PetscErrorCode CheckpointRestore(Run *, const char[], Vec);

/* files.c; the first string names the option that gave the path */
PetscErrorCode FileExpandName(const Run *, const char[], char[PETSC_MAX_PATH_LEN]);
PetscErrorCode FileCheckWritable(const Run *, const char[], const char[]);
PetscErrorCode FileCheckReadable(const Run *, const char[], const char[], PetscInt64 *);
PetscErrorCode FilesAreSame(const Run *, const char[], const char[], PetscBool *);
PetscErrorCode FileReplace(const Run *, const char[], const char[]);
PetscErrorCode FileCheckWritten(const Run *, const char[], int);

/* settings.c; a path is empty when its option is not given */
typedef struct {
  char      output[PETSC_MAX_PATH_LEN], checkpoint[PETSC_MAX_PATH_LEN], restart[PETSC_MAX_PATH_LEN];
  char      save_final[PETSC_MAX_PATH_LEN], reference[PETSC_MAX_PATH_LEN];
  char      xdmf[PETSC_MAX_PATH_LEN], draft[PETSC_MAX_PATH_LEN], uncompressed[PETSC_MAX_PATH_LEN]; /* what -output, -checkpoint and -save_final write besides */
  PetscReal output_interval, checkpoint_seconds;
  PetscBool progress, overwrite;
} Settings;

PetscErrorCode SettingsSetFromOptions(const Run *, Settings *);

/* overwrite.c */
typedef enum {
  FILE_NOTHING, /* absent or empty */
  FILE_SERIES,
  FILE_CHECKPOINT,
  FILE_UNFINISHED, /* what a writer of HDF5 leaves when it is killed */
  FILE_XDMF,       /* that of this run's -output */
  FILE_VEC,
  FILE_FOREIGN
} FileKind;

PetscErrorCode CheckNothingIsLost(const Run *, const Settings *);
