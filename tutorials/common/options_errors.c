/* PETSc's errors quote a bad value, as in "Input string 1,5 has no numeric value", but seldom the option that gave it */
#include "options.h"

static PetscBool IsAboutInput(PetscErrorCode error)
{
  const PetscErrorCode codes[] = {PETSC_ERR_ARG_WRONG, PETSC_ERR_ARG_OUTOFRANGE, PETSC_ERR_ARG_UNKNOWN_TYPE, PETSC_ERR_ARG_SIZ, PETSC_ERR_SUP, PETSC_ERR_FILE_OPEN, PETSC_ERR_FILE_UNEXPECTED};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(codes); i++) {
    if (error == codes[i]) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscBool IsPunctuation(const char text[])
{
  return (PetscBool)(!text[strspn(text, ".,:;)'\"")]);
}

/* The value has that length, a number may have been printed in another way, and of a path only a ${NAME} may be quoted */
static PetscBool Quotes(const Words *message, const char value[], size_t length)
{
  char        *end;
  const double number    = strtod(value, &end);
  const int    is_number = end == value + length;

  for (int i = 0; i < message->n && length; i++) {
    const char *word = message->word[i] + strspn(message->word[i], "('");

    if (strncmp(word, value, length) == 0 && IsPunctuation(word + length)) return PETSC_TRUE;
    if (strncmp(word, "${", 2) == 0 && strstr(value, word)) return PETSC_TRUE;
    if (is_number && strtod(word, &end) == number && end > word && IsPunctuation(end)) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* The whole value, or an item if it is a list */
static PetscBool QuotesAnyItem(const Words *message, const char value[])
{
  if (Quotes(message, value, strlen(value))) return PETSC_TRUE;
  for (; *value; value += strspn(value, ",")) {
    const size_t length = strcspn(value, ",");

    if (Quotes(message, value, length)) return PETSC_TRUE;
    value += length;
  }
  return PETSC_FALSE;
}

/* Stays empty if the message names one of the options by itself */
static PetscErrorCode ListSuspects(const char text[], char list[COMPLAINT_LENGTH])
{
  Words message, all;

  PetscFunctionBeginUser;
  PetscCall(WordsSplit(text, &message));
  PetscCall(WordsFromOptions(&all));
  for (int i = 0; i + 1 < all.n; i++) {
    const char *name = all.word[i], *value = all.word[i + 1];
    PetscBool   is_name, precedes_name, used = PETSC_FALSE;

    PetscCall(PetscOptionsValidKey(name, &is_name));
    PetscCall(PetscOptionsValidKey(value, &precedes_name));
    if (is_name && !precedes_name) PetscCall(PetscOptionsUsed(NULL, name + 1, &used));
    if (!used || !QuotesAnyItem(&message, value)) continue;
    if (Quotes(&message, name, strlen(name))) {
      list[0] = '\0';
      break;
    }
    PetscCall(PetscSNPrintf(list + strlen(list), COMPLAINT_LENGTH - strlen(list), "%s %s %s", list[0] ? " or" : "", name, value));
  }
  PetscCall(WordsReset(&all));
  PetscCall(WordsReset(&message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Passes the error on to the handler below it, which may be that of -on_error_abort or a debugger */
static PetscErrorCode Handle(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode error, PetscErrorType type, const char *message, void *ctx)
{
  char list[COMPLAINT_LENGTH] = "";

  if (PetscPopErrorHandler()) return error;
  if (type == PETSC_ERROR_INITIAL && message && IsAboutInput(error) && ListSuspects(message, list)) list[0] = '\0';
  error = PetscError(comm, line, function, file, error, type, "%s%s%s%s", message ? message : "", list[0] ? " (see the option" : "", list, list[0] ? ")" : "");
  (void)PetscPushErrorHandler(Handle, NULL);
  return error;
}

PetscErrorCode OptionsNameInErrors(void)
{
  PetscFunctionBeginUser;
  PetscCall(PetscPushErrorHandler(Handle, NULL));
  PetscCall(PetscRegisterFinalize(PetscPopErrorHandler));
  PetscFunctionReturn(PETSC_SUCCESS);
}
