/* PETSc reads an options file as bytes, in lines that end with LF. Of a file that an editor saved otherwise it may read nothing, and say nothing. */
#include "options.h"
#include <strings.h>
#include <sys/stat.h>

/* Files may name further files, and even each other */
static const int deepest_nesting = 16;

static PetscBool StartsWith(const char text[], const char start[])
{
  return (PetscBool)(strncmp(text, start, strlen(start)) == 0);
}

/* Cuts off the comment, which may hold any character */
static const char *FindFlaw(char line[], size_t length)
{
  /* In UTF-8: no-break, figure, thin, zero-width, narrow no-break, ideographic, and zero-width no-break */
  const char *const spaces[]        = {"\xc2\xa0", "\xe2\x80\x87", "\xe2\x80\x89", "\xe2\x80\x8b", "\xe2\x80\xaf", "\xe3\x80\x80", "\xef\xbb\xbf"};
  const char       *carriage_return = strchr(line, '\r'), *name = line + strspn(line, " \t");

  if (strlen(line) < length) return "has zero bytes, as in UTF-16. Save the file as UTF-8 without a byte-order mark";
  if (StartsWith(line, "\xef\xbb\xbf")) return "starts with a byte-order mark. Save the file as UTF-8 without one";
  if (carriage_return && carriage_return[strspn(carriage_return, "\r\n\t ")]) return "ends with a bare carriage return (CR), which PETSc does not take for a line end. Save the file with LF or CRLF";
  line[strcspn(line, "#")] = '\0';
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(spaces); i++) {
    if (strstr(line, spaces[i])) return "has a no-break space or another special space. Replace it by a plain one";
  }
  for (; *name && !strchr(" \t\r\n", *name); name++) {
    if (*name < ' ' || *name > '~') return "has a special character, such as a dash or a no-break space, in the name of its option. Type it again";
  }
  return NULL;
}

/* PETSc's reader of YAML knows about encodings and line ends */
static PetscErrorCode IsYAML(const char path[], const char first_line[], PetscBool *yaml)
{
  const char *const endings[] = {".yaml", ".yml", ".json"};

  PetscFunctionBeginUser;
  *yaml = (PetscBool)(StartsWith(first_line, "%YAML ") || StartsWith(first_line, "---"));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(endings) && !*yaml; i++) PetscCall(PetscStrendswith(path, endings[i], yaml));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckString(const char[], int, char[]);

static PetscErrorCode CheckFile(const char name[], int depth, char complaint[])
{
  char        path[PETSC_MAX_PATH_LEN], *line = NULL;
  size_t      capacity = 0;
  ssize_t     length;
  struct stat status;
  PetscBool   yaml = PETSC_FALSE;
  FILE       *file;

  PetscFunctionBeginUser;
  PetscCall(PetscStrreplace(PETSC_COMM_SELF, name, path, sizeof(path)));
  /* A pipe cannot be read twice */
  if (depth > deepest_nesting || stat(path, &status) || !S_ISREG(status.st_mode)) PetscFunctionReturn(PETSC_SUCCESS);
  file = fopen(path, "r");
  if (!file) PetscFunctionReturn(PETSC_SUCCESS);
  for (int number = 1; !complaint[0] && (length = getline(&line, &capacity, file)) > 0; number++) {
    const char *flaw;

    if (number == 1) PetscCall(IsYAML(path, line, &yaml));
    if (yaml) break;
    flaw = FindFlaw(line, (size_t)length);
    if (flaw) PetscCall(PetscSNPrintf(complaint, COMPLAINT_LENGTH, "Line %d of the options file %s %s", number, path, flaw));
    else PetscCall(CheckString(line, depth + 1, complaint));
  }
  free(line);
  (void)fclose(file);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFilesNamed(int n, char *words[], int depth, char complaint[])
{
  PetscFunctionBeginUser;
  for (int i = 0; i + 1 < n; i++) {
    if (strcasecmp(words[i], "-options_file") == 0) PetscCall(CheckFile(words[i + 1], depth, complaint));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckString(const char text[], int depth, char complaint[])
{
  Words words;

  PetscFunctionBeginUser;
  PetscCall(WordsSplit(text, &words));
  PetscCall(CheckFilesNamed(words.n, words.word, depth, complaint));
  PetscCall(WordsReset(&words));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OptionsFindBadFile(int argc, char **argv, char complaint[COMPLAINT_LENGTH])
{
  const char *const defaults[] = {"${HOMEDIRECTORY}/.petscrc", ".petscrc", "petscrc"};
  PetscBool         skip       = PETSC_FALSE;

  PetscFunctionBeginUser;
  complaint[0] = '\0';
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-skip_petscrc", &skip, NULL));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(defaults) && !skip; i++) PetscCall(CheckFile(defaults[i], 0, complaint));
  PetscCall(CheckString(getenv("PETSC_OPTIONS"), 0, complaint));
  PetscCall(CheckFilesNamed(argc, argv, 0, complaint));
  PetscFunctionReturn(PETSC_SUCCESS);
}
