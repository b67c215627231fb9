/* Cuts compressed rows into the strips of cells.h */
#include "kernels/cells.h"
#include "sys/arena.h"

/* A slice may have this many times the strips that its longest row needs, if they are then of the cheaper kind */
#define DIAGONAL_SURPLUS 3
#define WINDOWED_SURPLUS 2
/* Slices whose values are remembered; one that is forgotten only costs its copy in the cache */
#define REMEMBERED 1024

/* The two ways to cut the rows from first to last fill the origins and the slots, and return the number of strips, or -1 for more than `most` */
static int32_t CutDiagonals(int32_t first, int32_t last, const int32_t start[], const int32_t column[], int32_t most, int32_t strip, int32_t origin[], int32_t slot[])
{
  int32_t n = 0;

  for (int32_t l = 0; l < last - first; l++)
    for (int32_t e = start[first + l], end = start[first + l + 1], k = 0; e < end; e++, k++) {
      const int32_t wanted = column[e] - l;

      if (k >= n || origin[k] != wanted) {
        for (k = 0; k < n && origin[k] != wanted;) k++;
        if (k == most) return -1;
        if (k == n) origin[n++] = wanted;
      }
      slot[e] = (strip + k) * CELL_SLICE + l;
    }
  return n;
}

/* Each strip starts at the lowest column that is left, and takes the next entry of every row that has one within the width */
static int32_t CutWindows(int32_t first, int32_t last, const int32_t start[], const int32_t column[], int32_t width, int32_t most, int32_t strip, int32_t origin[], int32_t slot[])
{
  int32_t next[CELL_SLICE], head[CELL_SLICE];

  for (int32_t l = 0; l < CELL_SLICE; l++) {
    next[l] = first + l < last ? start[first + l] : 0;
    head[l] = first + l < last && next[l] < start[first + l + 1] ? column[next[l]] : INT32_MAX;
  }
  for (int32_t n = 0;; n++) {
    int32_t lowest = INT32_MAX;

    for (int32_t l = 0; l < CELL_SLICE; l++) lowest = PetscMin(lowest, head[l]);
    if (lowest == INT32_MAX) return n;
    if (n == most) return -1;
    origin[n] = lowest;
    for (int32_t l = 0; l < CELL_SLICE; l++) {
      if (head[l] == INT32_MAX || head[l] - lowest >= width) continue;
      slot[next[l]++] = (strip + n) * CELL_SLICE + l;
      head[l]         = next[l] < start[first + l + 1] ? column[next[l]] : INT32_MAX;
    }
  }
}

/* Of n rows, which make the fewest strips if they are sorted. Gives the slot of each entry; a pattern of ones passes NULL for them. */
PetscErrorCode StripsCreate(PetscInt n, const int32_t start[], const int32_t column[], int32_t slots[], Strips *strips)
{
  int32_t nstrips = 0, nindices = 0, *slot = slots, *origin;

  PetscFunctionBegin;
  strips->nslices = CellsPadded(n) / CELL_SLICE;
  PetscCall(ArenaMalloc(strips->nslices + 1, &strips->slice));
  PetscCall(ArenaMalloc(start[n], &origin));
  if (!slots) PetscCall(ArenaMalloc(start[n], &slot));
  for (int32_t s = 0; s < strips->nslices; s++) {
    const int32_t first = s * CELL_SLICE, last = (int32_t)PetscMin(first + CELL_SLICE, n);
    int32_t       longest = 0, count = -1;
    StripKind     kind = STRIPS_DIAGONAL;

    for (int32_t i = first; i < last; i++) longest = PetscMax(longest, start[i + 1] - start[i]);
    if (slots) count = CutDiagonals(first, last, start, column, DIAGONAL_SURPLUS * longest, nstrips, origin + nstrips, slot);
    if (count < 0) kind = STRIPS_WINDOWED, count = CutWindows(first, last, start, column, CELL_WINDOW, WINDOWED_SURPLUS * longest, nstrips, origin + nstrips, slot);
    if (count < 0) kind = STRIPS_SCATTERED, count = CutWindows(first, last, start, column, INT32_MAX, longest, nstrips, origin + nstrips, slot);
    PetscCheck((PetscInt64)nstrips + count <= INT32_MAX / CELL_SLICE, PETSC_COMM_SELF, PETSC_ERR_SUP, "Too many matrix entries on one rank: use more ranks");
    strips->slice[s] = (CellSlice){nstrips, nindices, nstrips * CELL_SLICE, kind};
    nstrips += count;
    if (kind != STRIPS_DIAGONAL) nindices += count * CELL_SLICE;
  }
  strips->slice[strips->nslices] = (CellSlice){.strip = nstrips};
  strips->nslots                 = nstrips * CELL_SLICE;
  PetscCall(ArenaMalloc(nstrips, &strips->origin));
  PetscCall(PetscArraycpy(strips->origin, origin, nstrips));
  PetscCall(ArenaFree(origin));
  PetscCall(ArenaMalloc(nindices, &strips->index));
  for (int32_t k = 0; k < nindices; k++) strips->index[k] = -1;
  for (PetscInt s = 0; s < strips->nslices; s++) {
    const CellSlice at = strips->slice[s];

    if (at.kind == STRIPS_DIAGONAL) continue;
    for (int32_t e = start[s * CELL_SLICE], end = start[PetscMin((s + 1) * CELL_SLICE, n)]; e < end; e++) strips->index[at.index + slot[e] - at.slot] = column[e];
  }
  if (!slots) PetscCall(ArenaFree(slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StripsDestroy(Strips *strips)
{
  PetscFunctionBegin;
  PetscCall(ArenaFree(strips->slice));
  PetscCall(ArenaFree(strips->origin));
  PetscCall(ArenaFree(strips->index));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lets each slice read an earlier one that is equal in all arrays of value[array][slot], so that constant coefficients stay in the cache */
void StripsShareValues(Strips *strips, PetscInt narrays, const Single value[])
{
  int32_t seen[REMEMBERED] = {0};

  for (PetscInt s = 0; s < strips->nslices; s++) {
    CellSlice    *at   = strips->slice + s;
    const int32_t own  = at->strip * CELL_SLICE;
    const size_t  size = (size_t)(at[1].strip - at->strip) * CELL_SLICE * sizeof(Single);
    uint64_t      hash = 0, word;
    PetscBool     same = PETSC_TRUE;

    for (size_t k = 0; narrays && k < size; k += sizeof(word)) {
      memcpy(&word, (const char *)(value + own) + k, sizeof(word));
      hash = 5 * hash + word;
    }
    int32_t *twin = seen + ((hash ^ hash >> 32) * 0x9E3779B97F4A7C15ULL >> 32) % REMEMBERED;

    for (ptrdiff_t a = 0; a < narrays && same; a++) same = (PetscBool)!memcmp((const char *)(value + a * strips->nslots + *twin), (const char *)(value + a * strips->nslots + own), size);
    if (!same) *twin = own;
    at->slot = *twin;
  }
}
