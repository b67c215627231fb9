/* Arrays of all sizes, taken and released in random order, are aligned and never overlap; -malloc_dump shows that no block stays */
// RUN: 1
#include "sys/arena.c" /* NOLINT(bugprone-suspicious-include): the library does not export it */
#include "common/testing.h"

#define SLOTS  40
#define ROUNDS 600

/* The ends of an array, and a byte in each page */
static PetscBool Visit(unsigned char array[], size_t size, unsigned char mark, PetscBool write)
{
  PetscBool intact = PETSC_TRUE;

  for (size_t i = 0; array && i < size; i = i + 1 == size ? size : PetscMin(i + PAGE, size - 1)) {
    if (write) array[i] = mark;
    else if (array[i] != mark) intact = PETSC_FALSE;
  }
  return intact;
}

static PetscErrorCode Test(void)
{
  unsigned char *array[SLOTS] = {NULL};
  size_t         size[SLOTS]  = {0};
  uint64_t       state        = 1;

  PetscFunctionBeginUser;
  Describe("random arrays");
  for (PetscInt round = 0; round < ROUNDS + SLOTS; round++) {
    state             = state * 6364136223846793005ULL + 1442695040888963407ULL;
    const size_t slot = round < ROUNDS ? (state >> 33) % SLOTS : (size_t)round - ROUNDS;

    if (array[slot]) Expect(Visit(array[slot], size[slot], (unsigned char)slot, PETSC_FALSE), "an array was overwritten");
    PetscCall(ArenaFree(array[slot]));
    if (round >= ROUNDS) continue;
    size[slot] = round == ROUNDS / 2 ? LARGEST_SHARED + 1 : (state >> 20) % ((size_t)1 << (state >> 50) % 20);
    PetscCall(ArenaMalloc(size[slot], &array[slot]));
    Expect((uintptr_t)array[slot] % CACHE_LINE == 0, "an array is not aligned");
    Visit(array[slot], size[slot], (unsigned char)slot, PETSC_TRUE);
  }
  Expect(!sharedBlocks, "a block is left");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
