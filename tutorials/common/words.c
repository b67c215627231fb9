#include "options.h"

/* NULL counts as empty */
PetscErrorCode WordsSplit(const char text[], Words *words)
{
  const char blanks[] = " \t\r\n";

  PetscFunctionBeginUser;
  words->n = 0;
  PetscCall(PetscStrallocpy(text ? text : "", &words->storage));
  PetscCall(PetscMalloc1(strlen(words->storage), &words->word));
  for (char *next = words->storage + strspn(words->storage, blanks); *next; next += strspn(next, blanks)) {
    const int quoted = *next == '"';

    next += quoted;
    words->word[words->n++] = next;
    next += strcspn(next, quoted ? "\"" : blanks);
    if (*next) *next++ = '\0';
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each name in the database, followed by its value if it has one */
PetscErrorCode WordsFromOptions(Words *words)
{
  char *all;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetAll(NULL, &all));
  PetscCall(WordsSplit(all, words));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WordsReset(Words *words)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree(words->word));
  PetscCall(PetscFree(words->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
