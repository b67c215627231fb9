#include "kernels/loops.h"
#include "sys/arena.h"

/* A gather costs about as much as this many diagonal strips */
#define GATHER_COST 3
/* After so many analyses, zeros that keep turning into nonzeros are stored like any other entry */
#define MAX_PRUNED_ANALYSES 4

typedef struct {
  PetscInt  nrows, width, ndiagonals;
  PetscBool gather;
} SliceShape;

static PetscErrorCode FreeStrips(Layout *layout)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(layout->first, layout->strip, layout->twin));
  PetscCall(ArenaFree(layout->column));
  PetscCall(ArenaFree(layout->source));
  PetscCall(ArenaFree(layout->diagonal));
  PetscCall(ArenaFree(layout->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LayoutReset(Layout *layout)
{
  PetscFunctionBegin;
  PetscCall(FreeStrips(layout));
  PetscCall(PetscFree(layout->kept));
  *layout = (Layout){.serial = layout->serial};
  PetscFunctionReturn(PETSC_SUCCESS);
}

ALWAYS_INLINE void MarkKeptDiagonals(Layout *layout, const CSR *csr)
{
  const PetscBool all  = (PetscBool)(layout->nanalyses >= MAX_PRUNED_ANALYSES);
  const PetscInt  n    = layout->n;
  char           *kept = layout->kept + n;

  for (PetscInt row = 0; row < n; row++) {
    CSRForEachEntry(csr, row, col, position)
    {
      if (kept[col - row] || (!all && csr->value[position] == (PetscScalar)0)) continue;
      kept[col - row]   = 1;
      layout->bandwidth = PetscMax(layout->bandwidth, PetscAbsInt(col - row));
    }
  }
}

/* Lists the diagonals of a slice; rank[n + d] becomes one more than the place of diagonal d in that list */
ALWAYS_INLINE SliceShape FindShape(const Layout *layout, const CSR *csr, PetscInt slice, int32_t rank[], int32_t diagonal[])
{
  const PetscInt n = layout->n, top = slice * SLICE;
  SliceShape     shape = {PetscMin(SLICE, n - top), 0, 0, PETSC_FALSE};

  for (PetscInt row = top; row < top + shape.nrows; row++) {
    PetscInt length = 0;

    CSRForEachEntry(csr, row, col, position)
    {
      const PetscInt d = col - row;

      if (!layout->kept[n + d]) continue;
      length++;
      if (rank[n + d]) continue;
      diagonal[shape.ndiagonals++] = (int32_t)d;
      rank[n + d]                  = (int32_t)shape.ndiagonals;
      /* A diagonal strip would read outside x */
      if (top + d < 0 || top + d + SLICE > n) shape.gather = PETSC_TRUE;
    }
    shape.width = PetscMax(shape.width, length);
  }
  if (shape.ndiagonals > GATHER_COST * shape.width) shape.gather = PETSC_TRUE;
  return shape;
}

ALWAYS_INLINE void FillSlice(Layout *layout, const CSR *csr, PetscInt slice, SliceShape shape, const int32_t rank[], const int32_t diagonal[])
{
  const PetscInt top = slice * SLICE, first = layout->first[2 * slice], count = shape.gather ? shape.width : shape.ndiagonals;

  layout->first[2 * slice + 1] = (int32_t)(shape.gather ? first : first + count);
  layout->first[2 * slice + 2] = (int32_t)(first + count);
  for (PetscInt k = 0; k < count; k++) layout->strip[first + k].column = (int32_t)(shape.gather ? (layout->ngathers + k) * SLICE : top + diagonal[k]);
  for (PetscInt k = 0; k < count * SLICE; k++) layout->source[first * SLICE + k] = -1;
  for (PetscInt k = 0; shape.gather && k < count * SLICE; k++) layout->column[layout->ngathers * SLICE + k] = (int32_t)top;
  for (PetscInt i = 0; i < shape.nrows; i++) {
    PetscInt next = 0;

    layout->diagonal[top + i] = -1;
    CSRForEachEntry(csr, top + i, col, position)
    {
      const PetscInt d = layout->n + col - top - i;

      if (!layout->kept[d]) continue;
      const PetscInt k = shape.gather ? next++ : rank[d] - 1;

      layout->source[(first + k) * SLICE + i] = (int32_t)position;
      if (col == top + i) layout->diagonal[col] = (int32_t)(first + k);
      if (shape.gather) layout->column[(layout->ngathers + k) * SLICE + i] = (int32_t)col;
    }
  }
  if (shape.gather) layout->ngathers += count;
}

static PetscErrorCode AllocateStrips(Layout *layout, PetscInt64 nstrips, PetscInt64 ngathers)
{
  PetscFunctionBegin;
  PetscCheck(nstrips * SLICE < INT32_MAX, PETSC_COMM_SELF, PETSC_ERR_SUP, "Too many nonzeros on one rank for the fast layout: use more ranks, or -phi_fast_layout 0 (in a TS, -ts_phi_fast_layout 0)");
  layout->nstrips = (PetscInt)nstrips;
  PetscCall(FreeStrips(layout));
  PetscCall(PetscMalloc3(2 * layout->nslices + 1, &layout->first, nstrips, &layout->strip, nstrips, &layout->twin));
  PetscCall(ArenaMalloc(ngathers * SLICE, &layout->column));
  PetscCall(ArenaMalloc(nstrips * SLICE, &layout->source));
  PetscCall(ArenaMalloc(nstrips * SLICE, &layout->value));
  PetscCall(ArenaMalloc(layout->n, &layout->diagonal));
  for (PetscInt k = 0; k < nstrips; k++) layout->twin[k] = -1;
  layout->first[0] = 0;
  layout->ngathers = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

ALWAYS_INLINE PetscErrorCode AnalyseBlocks(Layout *layout, const CSR *csr)
{
  const PetscInt n       = csr->nblockrows * csr->bs;
  PetscInt64     nstrips = 0, ngathers = 0;
  int32_t       *rank, *diagonal;

  PetscFunctionBegin;
  PetscCheck((PetscInt64)csr->start[csr->nblockrows] * csr->bs * csr->bs < INT32_MAX, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "Too many nonzeros on one rank for the fast layout: use more ranks, or -phi_fast_layout 0 (in a TS, -ts_phi_fast_layout 0)");
  layout->n       = n;
  layout->nslices = (n + SLICE - 1) / SLICE;
  if (!layout->kept) PetscCall(PetscCalloc1(2 * n + 1, &layout->kept));
  MarkKeptDiagonals(layout, csr);
  layout->nanalyses++;
  layout->serial++;
  PetscCall(ArenaMalloc(4 * n + 2, &rank));
  PetscCall(PetscArrayzero(rank, 2 * n + 1));
  diagonal = rank + 2 * n + 1;
  for (int fill = 0; fill < 2; fill++) {
    if (fill) PetscCall(AllocateStrips(layout, nstrips, ngathers));
    for (PetscInt slice = 0; slice < layout->nslices; slice++) {
      const SliceShape shape = FindShape(layout, csr, slice, rank, diagonal);

      if (fill) FillSlice(layout, csr, slice, shape, rank, diagonal);
      nstrips += shape.gather ? shape.width : shape.ndiagonals;
      ngathers += shape.gather ? shape.width : 0;
      for (PetscInt k = 0; k < shape.ndiagonals; k++) rank[n + diagonal[k]] = 0;
    }
  }
  PetscCall(ArenaFree(rank));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the block size known to be 1, the loops over entries are twice as fast */
static PetscErrorCode Analyse(Layout *layout, const CSR *csr)
{
  const CSR scalar = {.bs = 1, .nblockrows = csr->nblockrows, .start = csr->start, .column = csr->column, .value = csr->value};

  PetscFunctionBegin;
  if (csr->bs == 1) PetscCall(AnalyseBlocks(layout, &scalar));
  else PetscCall(AnalyseBlocks(layout, csr));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each strip an earlier one with equal values as its twin. The table forgets on a collision, which only costs a copy. */
static void FindTwins(Layout *layout)
{
  enum {
    TABLE_BITS = 12
  };
  const size_t bytes                  = SLICE * sizeof(PetscScalar);
  int32_t      table[1 << TABLE_BITS] = {0};

  for (PetscInt k = 0; k < layout->nstrips; k++) {
    const char *values = (const char *)(layout->value + layout->strip[k].value);
    uint64_t    hash   = 0, word;

    for (size_t i = 0; i < bytes; i += sizeof(word)) {
      memcpy(&word, values + i, sizeof(word));
      hash += (word ^ (word >> 29)) * (0x9E3779B97F4A7C15ULL + 2 * i);
    }
    int32_t *known = &table[(hash * 0x9E3779B97F4A7C15ULL) >> (64 - TABLE_BITS)];

    if (k && memcmp((const char *)(layout->value + layout->strip[*known].value), values, bytes) == 0) layout->twin[k] = *known;
    else *known = (int32_t)k;
  }
}

/* What the next copy of the values would do, without reading the matrix again */
static void ShareWithTwins(Layout *layout)
{
  layout->ndistinct = 0;
  for (PetscInt k = 0; k < layout->nstrips; k++) {
    Strip *strip = &layout->strip[k];

    if (layout->twin[k] < 0) memmove(layout->value + SLICE * layout->ndistinct, layout->value + strip->value, SLICE * sizeof(PetscScalar));
    strip->value = layout->twin[k] < 0 ? (int32_t)(SLICE * layout->ndistinct++) : layout->strip[layout->twin[k]].value;
  }
}

/* Takes the present values, and analyses the pattern only at first, or when a diagonal that was left out has a nonzero */
PetscErrorCode LayoutUpdate(Layout *layout, const CSR *csr)
{
  PetscFunctionBegin;
  if (layout->nanalyses && ActiveLoops()->copyValues(layout, csr)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Analyse(layout, csr));
  PetscCheck(ActiveLoops()->copyValues(layout, csr), PETSC_COMM_SELF, PETSC_ERR_PLIB, "The fast layout lost a nonzero");
  FindTwins(layout);
  ShareWithTwins(layout);
  PetscFunctionReturn(PETSC_SUCCESS);
}
