/*
  What no program could have meant is an error before the first step. Any other option that was not used gets a warning at the end,
  since it may be for another type, or for a preconditioner that was never needed. -options_left 0 turns both off.
*/
#include "options.h"
#include <ctype.h>
#include <strings.h>

/* A slip in one of these, or in a parameter, would spoil a run that may be long */
static const char *const main_options[] = {"mesh",     "form",      "output",  "output_interval", "checkpoint", "checkpoint_seconds", "restart", "save_final", "reference",
                                           "progress", "overwrite", "ts_type", "ts_rtol",         "ts_atol",    "ts_max_time"};
/* Shorter names are too often one slip away from another */
static const size_t shortest_guessed_name = 4;

/* How the names end of options that need a value. PETSc keeps the default when a number is missing. */
static const char *const valued_endings[] = {"-mesh",      "-form",      "_interval", "_seconds", "_type",   "_rtol",   "_atol",   "_dt",     "_time_step", "_max_time",
                                             "_init_time", "_max_steps", "_order",    "_max_it",  "_dt_min", "_dt_max", "_levels", "_grid_x", "_grid_y",    "_grid_z"};

static PetscErrorCode ChecksAreWanted(PetscBool *wanted)
{
  PetscFunctionBeginUser;
  *wanted = PETSC_TRUE;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-options_left", wanted, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPlainASCII(const char text[])
{
  for (; *text; text++) {
    if (*text <= ' ' || *text > '~') return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* PETSc skips a word that is neither an option nor its value */
static PetscErrorCode CheckNoStrayWord(int n, char *words[], const char source[])
{
  PetscBool is_name, follows_name = PETSC_FALSE;

  PetscFunctionBeginUser;
  for (int i = 0; i < n; i++) {
    PetscCall(PetscOptionsValidKey(words[i], &is_name));
    PetscCheck(is_name || follows_name || !words[i][0], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "\"%s\" %s is neither an option nor the value of one. Write -name value%s", words[i], source,
               IsPlainASCII(words[i]) ? "" : ", with a plain hyphen and a plain space");
    follows_name = is_name;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc takes these for names, which nothing will ever ask for */
static PetscErrorCode CheckNames(void)
{
  PetscInt n;
  char   **names, **values;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, &values));
  for (PetscInt i = 0; i < n; i++) {
    const char *name = names[i] + strspn(names[i], "-"), *equals = strchr(name, '=');

    PetscCheck(IsPlainASCII(name), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The option \"-%s\" has a blank, a no-break space or another special character in its name. Type it again", names[i]);
    PetscCheck(!equals, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The option -%s would not be used. Write -%.*s %s", names[i], (int)(equals - name), name, equals + 1);
    PetscCheck(name == names[i], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The option -%s would not be used. Write -%s, with one hyphen", names[i], name);
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PetscFinalize() calls this when nothing more can read an option */
static PetscErrorCode WarnOfUnused(void)
{
  PetscInt n;
  char   **names, **values;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, &values));
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "warning: the option -%s%s%s was not used", names[i], values[i] ? " " : "", values[i] ? values[i] : ""));
    if (strncasecmp(names[i], "phi_", strlen("phi_")) == 0 && strcasecmp(names[i], "phi_kernels") != 0) PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "; inside a TS it is -ts_%s", names[i]));
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "\n"));
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TutorialInitialize(int *argc, char ***argv, const char help[])
{
  OptionsConvertFiles(*argc, *argv);
  const PetscErrorCode error                       = PetscInitialize(argc, argv, NULL, help);
  char                 complaint[COMPLAINT_LENGTH] = "";
  PetscMPIInt          rank;
  PetscBool            wanted;

  if (error) {
    /* PETSc has named a token of the file, but not what is wrong with it */
    if (error == PETSC_ERR_ARG_WRONG && !OptionsFindBadFile(*argc, *argv, complaint) && complaint[0]) (void)fprintf(stderr, "%s\n", complaint);
    return error;
  }
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  if (rank == 0) PetscCall(OptionsFindBadFile(*argc, *argv, complaint));
  PetscCallMPI(MPI_Bcast(complaint, COMPLAINT_LENGTH, MPI_CHAR, 0, PETSC_COMM_WORLD));
  PetscCheck(!complaint[0], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "%s", complaint);
  PetscCall(ChecksAreWanted(&wanted));
  if (wanted) {
    Words variable;

    PetscCall(CheckNames());
    PetscCall(CheckNoStrayWord(*argc - 1, *argv + 1, "on the command line"));
    PetscCall(WordsSplit(getenv("PETSC_OPTIONS"), &variable));
    PetscCall(CheckNoStrayWord(variable.n, variable.word, "in PETSC_OPTIONS"));
    PetscCall(WordsReset(&variable));
    PetscCall(PetscRegisterFinalize(WarnOfUnused));
  }
  PetscCall(OptionsNameInErrors());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool SameLetter(char given, char known)
{
  return (PetscBool)(tolower((unsigned char)given) == known || (given == '-' && known == '_'));
}

/* Whether at most one letter added, dropped or changed, or two swapped, would make the given name a the known name b */
static PetscBool AreOneSlipApart(const char a[], const char b[])
{
  size_t length_a = strlen(a), length_b = strlen(b);

  for (; length_a && length_b && SameLetter(*a, *b); a++, b++) length_a--, length_b--;
  while (length_a && length_b && SameLetter(a[length_a - 1], b[length_b - 1])) length_a--, length_b--;
  if (length_a == 2 && length_b == 2) return (PetscBool)(SameLetter(a[0], b[1]) && SameLetter(a[1], b[0]));
  return (PetscBool)(length_a <= 1 && length_b <= 1);
}

static PetscErrorCode CheckNotMisspelt(MPI_Comm comm, const char known[])
{
  PetscInt n;
  char   **names, **values;

  PetscFunctionBeginUser;
  if (strlen(known) < shortest_guessed_name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsLeftGet(NULL, &n, &names, &values));
  for (PetscInt i = 0; i < n; i++)
    PetscCheck(strcasecmp(names[i], known) == 0 || !AreOneSlipApart(names[i], known), comm, PETSC_ERR_USER_INPUT, "The option -%s would not be used. Did you mean -%s?", names[i], known);
  PetscCall(PetscOptionsLeftRestore(NULL, &n, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckValuesGiven(MPI_Comm comm, PetscInt nparameters, const TutorialParameter parameters[])
{
  Words all;

  PetscFunctionBeginUser;
  PetscCall(WordsFromOptions(&all));
  for (int i = 0; i < all.n; i++) {
    PetscBool is_name, precedes_name = PETSC_TRUE, needs_value = PETSC_FALSE;

    PetscCall(PetscOptionsValidKey(all.word[i], &is_name));
    if (i + 1 < all.n) PetscCall(PetscOptionsValidKey(all.word[i + 1], &precedes_name));
    if (!is_name || !precedes_name) continue;
    for (PetscInt p = 0; p < nparameters && !needs_value; p++) PetscCall(PetscStrcasecmp(all.word[i] + 1, parameters[p].name, &needs_value));
    for (size_t e = 0; e < PETSC_STATIC_ARRAY_LENGTH(valued_endings) && !needs_value; e++) PetscCall(PetscStrendswith(all.word[i], valued_endings[e], &needs_value));
    PetscCheck(!needs_value, comm, PETSC_ERR_USER_INPUT, "%s needs a value", all.word[i]);
  }
  PetscCall(WordsReset(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OptionsCheck(MPI_Comm comm, PetscInt nparameters, const TutorialParameter parameters[])
{
  PetscBool wanted;

  PetscFunctionBeginUser;
  for (PetscInt p = 0; p < nparameters; p++)
    PetscCheck(!PetscIsInfOrNanReal(parameters[p].value), comm, PETSC_ERR_USER_INPUT, "-%s is %g and must be finite", parameters[p].name, (double)parameters[p].value);
  PetscCall(ChecksAreWanted(&wanted));
  if (!wanted) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0; p < nparameters; p++) PetscCall(CheckNotMisspelt(comm, parameters[p].name));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(main_options); i++) PetscCall(CheckNotMisspelt(comm, main_options[i]));
  PetscCall(CheckValuesGiven(comm, nparameters, parameters));
  PetscFunctionReturn(PETSC_SUCCESS);
}
