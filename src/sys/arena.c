#include "sys/arena.h"
#include <stdint.h>
#if defined(__linux__)
  #include <sys/mman.h>
#endif

#define CACHE_LINE ((size_t)64)
#define PAGE       ((size_t)4096)
#define HUGE_PAGE  ((size_t)2 << 20)
/* Only arrays between these sizes share a block. A smaller one has few pages, and a larger one wastes little of its last huge page. */
#define SMALLEST_SHARED (8 * PAGE)
#define LARGEST_SHARED  (8 * HUGE_PAGE)
/* Of the array that asks for a new block. What is never touched costs nothing. */
#define ARRAYS_IN_BLOCK 8
/* Neighbours are an odd number of cache lines more than whole pages apart, so that they fall into different cache sets */
#define STAGGER (11 * CACHE_LINE)

typedef struct _Block Block;
typedef struct _Piece Piece;

/* In the cache line before each array */
struct _Piece {
  Block *block;
  Piece *next; /* by address */
  size_t size; /* with this line */
};

struct _Block {
  char  *begin, *end;
  Piece *pieces;
  Block *next;
};

/* They stay while any holds an array, since memory that was touched once is cheap. So nothing is left at PetscFinalize(). */
static Block *sharedBlocks;

static size_t RoundUp(size_t size, size_t unit)
{
  return (size + unit - 1) / unit * unit;
}

static PetscErrorCode CreateBlock(size_t size, size_t alignment, Block **block)
{
  char *memory;

  PetscFunctionBegin;
  PetscCall(PetscMalloc(sizeof(Block) + alignment + size, &memory));
  char *begin = memory + (RoundUp((uintptr_t)memory + sizeof(Block), alignment) - (uintptr_t)memory);

  *block  = (Block *)memory;
  **block = (Block){.begin = begin, .end = begin + size};
#if defined(MADV_HUGEPAGE)
  if (alignment == HUGE_PAGE) (void)madvise(begin, size, MADV_HUGEPAGE);
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the first gap that is wide enough; NULL if there is none */
static Piece *Place(Block *block, size_t size)
{
  char   *gap  = block->begin;
  Piece **link = &block->pieces;

  for (; *link && (size_t)((char *)*link - gap) < size; link = &(*link)->next) gap = (char *)*link + (*link)->size;
  if ((size_t)(block->end - gap) < size) return NULL;
  *(Piece *)gap = (Piece){block, *link, size};
  return *link  = (Piece *)gap;
}

static PetscErrorCode PlaceInShared(size_t size, Piece **piece)
{
  Block **link = &sharedBlocks;

  PetscFunctionBegin;
  for (*piece = NULL; !*piece; link = &(*link)->next) {
    if (!*link) PetscCall(CreateBlock(RoundUp(ARRAYS_IN_BLOCK * size, 2 * HUGE_PAGE), HUGE_PAGE, link));
    *piece = Place(*link, size);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The result is the address of a pointer */
PetscErrorCode ArenaAllocate(size_t bytes, void *result)
{
  const size_t size = bytes + CACHE_LINE;
  Block       *own;
  Piece       *piece;

  PetscFunctionBegin;
  if (size >= SMALLEST_SHARED && size <= LARGEST_SHARED) PetscCall(PlaceInShared(RoundUp(size, PAGE) + STAGGER, &piece));
  else {
    static size_t turn;
    const size_t  skip = size < SMALLEST_SHARED ? 0 : turn++ * STAGGER % PAGE;

    PetscCall(CreateBlock(skip + size, size < SMALLEST_SHARED ? CACHE_LINE : HUGE_PAGE, &own));
    own->begin += skip;
    piece = Place(own, size);
  }
  *(void **)result = (char *)piece + CACHE_LINE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the address of a pointer, which becomes NULL */
PetscErrorCode ArenaRelease(void *address)
{
  char *array = *(char **)address;

  PetscFunctionBegin;
  if (!array) PetscFunctionReturn(PETSC_SUCCESS);
  Piece    *piece = (Piece *)(array - CACHE_LINE), **link = &piece->block->pieces;
  Block    *block    = piece->block;
  PetscBool isShared = PETSC_FALSE, inUse = PETSC_FALSE;

  *(void **)address = NULL;
  while (*link != piece) link = &(*link)->next;
  *link = piece->next;
  if (block->pieces) PetscFunctionReturn(PETSC_SUCCESS);
  for (const Block *shared = sharedBlocks; shared; shared = shared->next) {
    if (shared == block) isShared = PETSC_TRUE;
    if (shared->pieces) inUse = PETSC_TRUE;
  }
  if (!isShared) PetscCall(PetscFree(block));
  while (!inUse && sharedBlocks) {
    block        = sharedBlocks;
    sharedBlocks = block->next;
    PetscCall(PetscFree(block));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeArray(void *argument)
{
  void *array = CompatDestroyedPointer(argument);

  PetscFunctionBegin;
  PetscCall(ArenaFree(array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The array is released with the object */
PetscErrorCode ArenaGiveTo(PetscObject object, const char key[], void *array)
{
  PetscContainer owner;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &owner));
  PetscCall(PetscContainerSetPointer(owner, array));
  PetscCall(CompatContainerSetDestroy(owner, FreeArray));
  PetscCall(PetscObjectCompose(object, key, (PetscObject)owner));
  PetscCall(PetscContainerDestroy(&owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}
