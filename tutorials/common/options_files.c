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

/* The files that PETSc reads as converted copies */
#define MOST_COPIES 16
static struct {
  char        path[32];
  const char *original;
} copies[MOST_COPIES];

static const char *OriginalOf(const char path[])
{
  for (int i = 0; i < MOST_COPIES && copies[i].original; i++) {
    if (strcmp(path, copies[i].path) == 0) return copies[i].original;
  }
  return path;
}

/* A byte, or a unit of UTF-16 whose low byte comes at the given place */
static long ReadUnit(FILE *file, int low)
{
  const int first = getc(file), second = low < 0 ? 0 : getc(file);

  if (first == EOF || second == EOF) return EOF;
  return low == 1 ? first * 256 + second : second * 256 + first;
}

static void WriteUTF8(long c, FILE *file)
{
  const int lead[4] = {0, 0xc0, 0xe0, 0xf0}, more = (c >= 0x80) + (c >= 0x800) + (c >= 0x10000);

  (void)putc(lead[more] | (int)(c >> 6 * more), file);
  for (int k = more - 1; k >= 0; k--) (void)putc(0x80 | (int)(c >> 6 * k & 0x3f), file);
}

/* Writes the text in UTF-8, with no byte-order mark and with LF, and says whether PETSc needs that */
static PetscBool Convert(FILE *from, FILE *to)
{
  unsigned char start[3] = {1, 1, 1};
  const size_t  length   = fread(start, 1, sizeof(start), from);
  const int     mark     = length == 3 && memcmp(start, "\xef\xbb\xbf", 3) == 0 ? 3 : memcmp(start, "\xff\xfe", 2) == 0 || memcmp(start, "\xfe\xff", 2) == 0 ? 2 : 0;
  const int     low      = mark == 2 ? start[0] == 0xfe : !start[0] ? 1 : !start[1] ? 0 : -1;
  PetscBool     needed   = (PetscBool)(mark || low >= 0);

  if (fseek(from, mark, SEEK_SET)) return PETSC_FALSE;
  for (long c, last = 0; (c = ReadUnit(from, low)) != EOF; last = c) {
    if (last == '\r' && c == '\n') continue;
    if (last == '\r') needed = PETSC_TRUE;
    if (c >= 0xd800 && c < 0xdc00) c = 0x10000 + (c - 0xd800) * 0x400 + (ReadUnit(from, low) & 0x3ff);
    if (c == '\r') (void)putc('\n', to);
    else if (low < 0) (void)putc((int)c, to);
    else WriteUTF8(c, to);
  }
  return (PetscBool)(needed && !ferror(from) && !ferror(to) && !fseek(to, 0, SEEK_SET));
}

/* A copy has no name, and lasts until the program ends. A file that cannot be copied is left to OptionsFindBadFile(). */
void OptionsConvertFiles(int argc, char **argv)
{
  for (int i = 1, n = 0; i + 1 < argc && n < MOST_COPIES; i++) {
    struct stat status;
    PetscBool   yaml;

    if (strcasecmp(argv[i], "-options_file") != 0 || stat(argv[i + 1], &status) || !S_ISREG(status.st_mode) || IsYAML(argv[i + 1], "", &yaml) || yaml) continue;
    FILE *from = fopen(argv[i + 1], "rb"), *to = tmpfile();

    if (from && to && Convert(from, to)) {
      (void)snprintf(copies[n].path, sizeof(copies[n].path), "/dev/fd/%d", fileno(to));
      copies[n].original = argv[i + 1];
      argv[i + 1]        = copies[n++].path;
    } else if (to) (void)fclose(to);
    if (from) (void)fclose(from);
  }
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
    if (flaw) PetscCall(PetscSNPrintf(complaint, COMPLAINT_LENGTH, "Line %d of the options file %s %s", number, OriginalOf(path), flaw));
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
