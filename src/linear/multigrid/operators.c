/* Reads the matrices into the finest level. No map of their entries is kept, so a new pattern needs no notice unless it joins new cells. */
#include "linear/multigrid/multigridimpl.h"
#include "kernels/csr.h"

/* A row sum below this share of the row's entries is rounding, and would hide that the constants are in the null space */
#define ROUNDING (8 * PETSC_MACHINE_EPSILON)
/* A division by up to CELL_MAX_SPECIES is a product and this shift, exactly, for up to MAX_CELLS cells */
#define DIVISION_SHIFT 37
#define MAX_CELLS      (1 << 27)

typedef struct {
  PetscScalar value;
  int32_t     cell, species; /* the cell in our numbering, or -1 for a ghost that the graph lacks */
} Entry;

typedef struct {
  CSRView        view;
  int            nspecies;
  uint64_t       reciprocal;
  const int32_t *cell;
  PetscInt       nremote;
  Entry         *remote; /* for each remote column */
  Entry         *entry;  /* of the last row */
} Reader;

static PetscInt SpeciesOf(Multigrid mg, const Mat A[])
{
  PetscInt n = mg->blockSize;

  for (int k = 0; k < MULTIGRID_TERMS; k++) {
    PetscInt size = 1;

    if (A[k]) PetscCallAbort(PETSC_COMM_SELF, MatGetBlockSize(A[k], &size));
    n = PetscMax(n, size);
  }
  return n;
}

PetscErrorCode MultigridRefusal(Multigrid mg, const Mat A[MULTIGRID_TERMS], const char **refusal)
{
  const PetscInt  nspecies = SpeciesOf(mg, A);
  const PetscInt *first, *rows, *columns;
  PetscMPIInt     size;
  PetscBool       readable;

  PetscFunctionBegin;
  *refusal = NULL;
  PetscCallMPI(MPI_Comm_size(mg->comm, &size));
  PetscCall(MatGetOwnershipRanges(A[MULTIGRID_A0], &first));
  for (int k = 0; k < MULTIGRID_TERMS && !*refusal; k++) {
    if (!A[k]) continue;
    PetscCall(CSRViewIsPossible(A[k], &readable));
    PetscCall(MatGetOwnershipRanges(A[k], &rows));
    PetscCall(MatGetOwnershipRangesColumn(A[k], &columns));
    for (PetscMPIInt r = 1; r <= size; r++) {
      if (rows[r] % nspecies) *refusal = "a cell is divided among ranks: make the local sizes multiples of the block size";
      if ((rows[r] - rows[r - 1]) / nspecies >= MAX_CELLS / 2 || rows[r] - rows[r - 1] >= INT32_MAX / 2) *refusal = "a rank has too many rows: use more ranks";
      if (rows[r] != first[r] || columns[r] != first[r]) *refusal = "it needs square matrices whose rows and columns are distributed alike: give them the same local sizes";
    }
    if (nspecies > CELL_MAX_SPECIES) *refusal = "it takes block sizes up to " PetscStringize(CELL_MAX_SPECIES) ": set a smaller one";
    if (!readable) *refusal = "it reads only AIJ and BAIJ matrices: assemble one of these, or use MatConvert()";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscInt RemoteColumn(const Reader *reader, PetscInt column)
{
  const PetscInt bs = reader->view.remote.bs;

  return reader->view.remoteMap[column / bs] * bs + column % bs;
}

static PetscErrorCode ReaderOpen(Multigrid mg, Mat A, Reader *reader)
{
  PetscInt longest = 0;

  PetscFunctionBegin;
  *reader = (Reader){.nspecies = mg->nspecies, .reciprocal = ((uint64_t)1 << DIVISION_SHIFT) / mg->nspecies + 1, .cell = mg->cell};
  PetscCall(CSRViewOpen(A, &reader->view));
  if (reader->view.remote.mat) PetscCall(MatGetLocalSize(reader->view.remote.mat, NULL, &reader->nremote));
  for (PetscInt i = 0; i < reader->view.local.nblockrows; i++) longest = PetscMax(longest, reader->view.local.start[i + 1] - reader->view.local.start[i]);
  PetscCall(PetscMalloc2(reader->nremote, &reader->remote, longest * reader->view.local.bs + reader->nremote, &reader->entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReaderFindGhosts(Multigrid mg, const Graph *graph, Reader *reader)
{
  PetscFunctionBegin;
  for (PetscInt c = 0, at; c < reader->nremote; c++) {
    const PetscInt global = RemoteColumn(reader, c);

    PetscCall(PetscFindInt(global / mg->nspecies, graph->nghosts, mg->ghost, &at));
    reader->remote[c] = (Entry){0, (int32_t)(at < 0 ? -1 : graph->padded + at), (int32_t)(global % mg->nspecies)};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReaderClose(Reader *reader)
{
  PetscFunctionBegin;
  PetscCall(CSRViewClose(&reader->view));
  PetscCall(PetscFree2(reader->remote, reader->entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

ALWAYS_INLINE Entry LocalEntry(const Reader *reader, PetscInt column, PetscScalar value)
{
  const int32_t j = (int32_t)((uint64_t)column * reader->reciprocal >> DIVISION_SHIFT);

  return (Entry){value, reader->cell ? reader->cell[j] : j, (int32_t)column - j * reader->nspecies};
}

/* Leaves the entries of a row in the reader, with the stored zeros or without, and returns their number */
ALWAYS_INLINE int ReadRow(const Reader *source, PetscInt row, PetscBool zeros)
{
  const Reader reader = *source;
  const CSR   *local = &reader.view.local, *remote = &reader.view.remote;
  int          n = 0;

  if (local->bs == 1) {
    for (PetscInt k = local->start[row], end = local->start[row + 1]; k < end; k++)
      if (zeros || local->value[k] != 0) reader.entry[n++] = LocalEntry(&reader, local->column[k], local->value[k]);
  } else {
    CSRForEachEntry(local, row, column, k) if (zeros || local->value[k] != 0) reader.entry[n++] = LocalEntry(&reader, column, local->value[k]);
  }
  if (!reader.nremote) return n;
  CSRForEachEntry(remote, row, column, k) if (zeros || remote->value[k] != 0) reader.entry[n++] = (Entry){remote->value[k], reader.remote[column].cell, reader.remote[column].species};
  return n;
}

/* The finest level, on the cells that any term joins, by nonzeros or also by stored zeros */
static PetscErrorCode CreateFinest(Multigrid mg, const Mat A[], PetscBool zeros)
{
  Reader     reader[MULTIGRID_TERMS];
  Graph      graph;
  PetscInt   nreaders = 0, nrows, nremote = 0, *global;
  PetscInt64 room = 0;

  PetscFunctionBegin;
  for (int k = 0; k < MULTIGRID_TERMS; k++) {
    if (!A[k]) continue;
    PetscCall(ReaderOpen(mg, A[k], reader + nreaders));
    const CSRView *view = &reader[nreaders].view;

    room += (PetscInt64)(view->local.start[view->local.nblockrows] + (view->remote.mat ? view->remote.start[view->remote.nblockrows] : 0)) * view->local.bs * view->local.bs;
    nremote += reader[nreaders++].nremote;
  }
  PetscCheck(room < INT32_MAX, PETSC_COMM_SELF, PETSC_ERR_SUP, "Too many matrix entries on one rank: use more ranks");
  PetscCall(MatGetLocalSize(A[MULTIGRID_A0], &nrows, NULL));
  PetscCall(GraphCreate(mg->comm, nrows / mg->nspecies, (PetscInt)room, &graph));
  PetscCall(PetscMalloc1(nremote, &global));
  for (PetscInt k = 0, m = 0; k < nreaders; k++)
    for (PetscInt c = 0; c < reader[k].nremote; c++) global[m++] = RemoteColumn(reader + k, c) / mg->nspecies;
  PetscCall(GraphSetGhosts(&graph, nremote, global, NULL));
  PetscCall(PetscArraycpy(global, graph.ghost, graph.nghosts));
  mg->ghost = global;
  for (PetscInt k = 0; k < nreaders; k++) PetscCall(ReaderFindGhosts(mg, &graph, reader + k));
  for (int32_t i = 0, end = 0; i < graph.n; i++) {
    for (PetscInt k = 0; k < nreaders; k++)
      for (int s = 0; s < mg->nspecies; s++)
        for (int m = 0, n = ReadRow(reader + k, i * mg->nspecies + s, zeros); m < n; m++)
          if (reader[k].entry[m].cell != i) end = RowInsert(graph.column, graph.start[i], end, reader[k].entry[m].cell);
    graph.start[i + 1] = end;
  }
  for (PetscInt k = 0; k < nreaders; k++) PetscCall(ReaderClose(reader + k));
  PetscCall(GraphRenumber(&graph, &mg->place, &mg->cell));
  PetscCall(LevelCreate(mg, &graph, 1, &mg->finest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSums(const Graph *graph, PetscScalar **sums)
{
  PetscFunctionBegin;
  PetscCall(ArenaMalloc(graph->padded, sums));
  PetscCall(PetscArrayzero(*sums, graph->padded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Several times faster, for one species whose row has no entry on another rank */
static inline PetscBool IsPlainRow(const Reader *reader, PetscInt row)
{
  return (PetscBool)(reader->nspecies == 1 && (!reader->nremote || reader->view.remote.start[row] == reader->view.remote.start[row + 1]));
}

static PetscErrorCode SumRows(Multigrid mg, Reader *reader, Term *term)
{
  const Graph *graph = &mg->finest->graph;
  const int    ns    = mg->nspecies;
  const CSR    local = reader->view.local;

  PetscFunctionBegin;
  PetscCall(ReaderFindGhosts(mg, graph, reader));
  for (PetscInt place = 0, row = 0; place < graph->n; place++)
    for (int s = 0; s < ns; s++, row++) {
      const PetscInt  i    = mg->cell ? mg->cell[place] : place;
      PetscScalar   **sums = term->sums + s * ns, own = 0;
      PetscReal      *couplings = term->largestCoupling + s * ns, size = 0, largest = couplings[s];
      const PetscBool plain = IsPlainRow(reader, row);

      for (PetscInt k = plain ? local.start[row] : 0, end = plain ? local.start[row + 1] : 0; k < end; k++) {
        const PetscReal magnitude = PetscAbsScalar(local.value[k]);

        own += local.value[k];
        size += magnitude;
        if (PetscUnlikely(magnitude > largest && local.column[k] != row)) largest = magnitude;
      }
      for (int m = 0, n = plain ? 0 : ReadRow(reader, row, PETSC_FALSE); m < n; m++) {
        const Entry     entry     = reader->entry[m];
        const int       t         = entry.species;
        const PetscReal magnitude = PetscAbsScalar(entry.value), coupling = (PetscReal)(entry.cell != i) * magnitude;

        if (t == s) {
          own += entry.value;
          size += magnitude;
          largest = PetscMax(largest, coupling);
          continue;
        }
        if (!sums[t]) PetscCall(CreateSums(graph, sums + t));
        sums[t][i] += entry.value;
        couplings[t] = PetscMax(couplings[t], coupling);
      }
      couplings[s] = largest;
      if (size == 0 || PetscAbsScalar(own) < ROUNDING * size) continue;
      if (!sums[s]) PetscCall(CreateSums(graph, sums + s));
      sums[s][i] = own;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The short way for reactions: copies the cells' own blocks of an AIJ matrix, and says whether they hold all its nonzeros */
static PetscErrorCode CopyBlocks(Multigrid mg, const CSRView *view, Term *term, PetscBool *complete)
{
  const Graph   *graph = &mg->finest->graph;
  const CSR      csr   = view->local;
  const int32_t *cell  = mg->cell;
  const PetscInt ns = mg->nspecies, n = graph->n;
  PetscInt       count = 0;

  PetscFunctionBegin;
  for (PetscInt place = 0, row = 0, offset = 0; place < n; place++)
    for (PetscScalar **sums = term->sums; row < (place + 1) * ns; row++, sums += ns) {
      const PetscInt first = place * ns, end = csr.start[row + 1];
      PetscInt       k = csr.start[row] + offset;

      /* Most likely the block is where it was in the row before */
      if (k >= end || csr.column[k] != first) {
        for (k = csr.start[row]; k < end && csr.column[k] < first;) k++;
        offset = k - csr.start[row];
      }
      for (PetscInt t; k < end && (t = csr.column[k] - first) < ns; k++) {
        if (csr.value[k] == 0) continue;
        if (PetscUnlikely(!sums[t])) PetscCall(CreateSums(graph, sums + t));
        sums[t][cell ? cell[place] : place] = csr.value[k];
        count++;
      }
    }
  if (view->remote.mat) count -= mg->loops->countNonzeros(view->remote.start[n * ns], view->remote.value);
  *complete = (PetscBool)(count == mg->loops->countNonzeros(csr.start[n * ns], csr.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

ALWAYS_INLINE PetscBool CopyFull(PetscInt ns, PetscInt n, const CSR csr, const int32_t cell[], PetscScalar *const sums[])
{
  PetscInt stray = 0;

  for (PetscInt place = 0, k = 0; place < n; place++) {
    const PetscInt i = cell ? cell[place] : place;

    _Pragma("GCC unroll 9") for (PetscInt m = 0; m < ns * ns; m++, k++)
    {
      sums[m][i] = csr.value[k];
      stray |= csr.column[k] ^ (place * ns + m % ns);
    }
  }
  return (PetscBool)!stray;
}

/* Shorter still, for a matrix that stores nothing but small full blocks. As columns do not repeat in a row, they show that. */
static PetscErrorCode CopyFullBlocks(Multigrid mg, const CSRView *view, Term *term, PetscBool *complete)
{
  const Graph   *graph = &mg->finest->graph;
  const PetscInt ns = mg->nspecies, rows = graph->n * ns;

  PetscFunctionBegin;
  if (ns > CELL_MAX_DENSE || view->local.start[rows] != rows * ns || (view->remote.mat && view->remote.start[rows])) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt m = 0; m < ns * ns; m++) {
    if (!term->sums[m]) PetscCall(CreateSums(graph, term->sums + m));
    term->largestCoupling[m] = 0;
  }
  _Pragma("GCC unroll 3") for (PetscInt size = 1; size <= CELL_MAX_DENSE; size++)
  {
    if (size == ns) *complete = CopyFull(size, graph->n, view->local, mg->cell, term->sums);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ClearSums(Multigrid mg, Term *term)
{
  PetscFunctionBegin;
  for (int m = 0; m < mg->nspecies * mg->nspecies; m++) {
    term->largestSum[m]      = -1;
    term->largestCoupling[m] = 0;
    if (term->sums[m]) PetscCall(PetscArrayzero(term->sums[m], mg->finest->graph.padded));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* This rank's row sums of a term, and its largest entries */
static PetscErrorCode ReadSums(Multigrid mg, Mat A, PetscBool likelyPointwise, Term *term)
{
  Reader    reader;
  PetscBool complete = PETSC_FALSE;

  PetscFunctionBegin;
  term->present = (PetscBool)(A != NULL);
  if (!A) {
    PetscCall(ClearSums(mg, term));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CSRViewOpen(A, &reader.view));
  if (reader.view.local.bs > 1) likelyPointwise = PETSC_FALSE;
  if (likelyPointwise) PetscCall(CopyFullBlocks(mg, &reader.view, term, &complete));
  if (likelyPointwise && !complete) {
    PetscCall(ClearSums(mg, term));
    PetscCall(CopyBlocks(mg, &reader.view, term, &complete));
  }
  PetscCall(CSRViewClose(&reader.view));
  if (!complete) {
    PetscCall(ClearSums(mg, term));
    PetscCall(ReaderOpen(mg, A, &reader));
    PetscCall(SumRows(mg, &reader, term));
    PetscCall(ReaderClose(&reader));
  }
  for (int m = 0; m < mg->nspecies * mg->nspecies; m++)
    if (term->sums[m]) mg->loops->largest(mg->finest->graph.padded, 1, term->sums[m], term->largestSum + m);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Couples(Multigrid mg, int k)
{
  for (int m = 0; m < mg->nspecies * mg->nspecies; m++)
    if (mg->term[k].largestCoupling[m] > 0) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The pattern only grows, so that entries that come and go do not rebuild the levels each time */
static PetscErrorCode UpdatePattern(Multigrid mg, PetscBool *grown)
{
  BlockPattern *p  = &mg->pattern;
  const int     ns = mg->nspecies;
  PetscBool    *nonzero, *coupled;

  PetscFunctionBegin;
  *grown = (PetscBool)(!p->entry || (!mg->consistentMass && Couples(mg, MULTIGRID_M)));
  PetscCall(PetscCalloc2(ns * ns, &nonzero, ns * ns, &coupled));
  for (int e = 0; e < p->nentries; e++) nonzero[p->row[e] * ns + p->column[e]] = PETSC_TRUE;
  for (int q = 0; q < p->ncouplings; q++) coupled[p->row[p->coupled[q]] * ns + p->column[p->coupled[q]]] = PETSC_TRUE;
  for (int k = 0; k < MULTIGRID_TERMS; k++)
    for (int m = 0; m < ns * ns; m++) {
      if (mg->term[k].largestSum[m] >= 0 && !nonzero[m]) nonzero[m] = *grown = PETSC_TRUE;
      if (mg->term[k].largestCoupling[m] > 0 && !coupled[m]) coupled[m] = *grown = PETSC_TRUE;
    }
  if (*grown) {
    mg->consistentMass = Couples(mg, MULTIGRID_M);
    PetscCall(BlockPatternDestroy(p));
    PetscCall(BlockPatternCreate(ns, nonzero, coupled, p));
    PetscCall(LevelDestroyCoarser(mg->finest));
    PetscCall(LevelAllocateValues(mg, mg->finest));
  }
  PetscCall(PetscFree2(nonzero, coupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For one species; `edge` is as in CopyCouplings(). Says whether an edge is missing. */
static inline PetscBool AddPlainRow(const CSR csr, PetscInt row, const int32_t cell[], const int32_t edge[], int32_t begin, int32_t end, const int32_t slot[], PetscReal scale, Single value[])
{
  PetscBool missing = PETSC_FALSE;

  for (PetscInt k = csr.start[row], last = csr.start[row + 1]; k < last; k++) {
    const int32_t e = edge[cell ? cell[csr.column[k]] : csr.column[k]];

    if (PetscLikely(e >= begin && e < end)) value[slot[e]] += (Single)(scale * csr.value[k]);
    else if (csr.column[k] != row && csr.value[k] != 0) missing = PETSC_TRUE;
  }
  return missing;
}

/* Stores the couplings of the sum of the terms from first to last, each in a unit near its largest, or 0. Notes if an edge is missing. */
static PetscErrorCode CopyCouplings(Multigrid mg, const Mat A[], int first, int last, PetscReal unit[], Single value[], PetscInt *missing)
{
  const BlockPattern *p      = &mg->pattern;
  const Graph        *graph  = &mg->finest->graph;
  const int32_t      *slot   = mg->finest->slot;
  const ptrdiff_t     nslots = mg->finest->S.strips.nslots;
  const int           ns     = mg->nspecies;
  PetscReal          *scale;
  Single            **to;
  int32_t            *edge; /* to each cell from the present one, if it lies in that one's row */

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(value, p->ncouplings * nslots));
  PetscCall(PetscCalloc2(ns * ns, &scale, ns * ns, &to));
  PetscCall(ArenaMalloc(graph->padded + graph->nghosts, &edge));
  for (PetscInt j = 0; j < graph->padded + graph->nghosts; j++) edge[j] = -1;
  for (int q = 0; q < p->ncouplings; q++) {
    const int       m       = p->row[p->coupled[q]] * ns + p->column[p->coupled[q]];
    const PetscReal largest = PetscMax(mg->term[first].largestCoupling[m], mg->term[last].largestCoupling[m]);

    unit[q]  = largest > 0 ? PowerOfTwo(largest) : 0;
    scale[m] = 1 / PowerOfTwo(largest);
    to[m]    = value + q * nslots;
  }
  for (int k = first; k <= last; k++) {
    Reader reader;

    if (!Couples(mg, k)) continue;
    PetscCall(ReaderOpen(mg, A[k], &reader));
    PetscCall(ReaderFindGhosts(mg, graph, &reader));
    for (PetscInt place = 0, row = 0; place < graph->n; place++)
      for (int s = 0; s < ns; s++, row++) {
        const PetscInt i     = mg->cell ? mg->cell[place] : place;
        const int32_t  begin = graph->start[i], end = graph->start[i + 1];

        for (int32_t e = begin; !s && e < end; e++) edge[graph->column[e]] = e;
        const PetscBool plain = (PetscBool)(IsPlainRow(&reader, row) && to[0]);

        if (plain && AddPlainRow(reader.view.local, row, mg->cell, edge, begin, end, slot, scale[0], to[0])) *missing = 1;
        for (int m = 0, n = plain ? 0 : ReadRow(&reader, row, PETSC_FALSE); m < n; m++) {
          const Entry entry = reader.entry[m];
          const int   pair  = s * ns + entry.species;

          if (entry.cell == i || !to[pair]) continue;
          const int32_t e = entry.cell < 0 ? -1 : edge[entry.cell];

          if (e < begin || e >= end) *missing = 1;
          else to[pair][slot[e]] += (Single)(scale[pair] * entry.value);
        }
      }
    PetscCall(ReaderClose(&reader));
  }
  PetscCall(PetscFree2(scale, to));
  PetscCall(ArenaFree(edge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Says, for all ranks, whether the graph lacks an edge */
static PetscErrorCode ReadTerms(Multigrid mg, const Mat A[], const PetscBool changed[], PetscInt *missing)
{
  Level     level                   = mg->finest;
  PetscBool recopy[MULTIGRID_TERMS] = {PETSC_FALSE}, grown;

  PetscFunctionBegin;
  for (int k = 0; k < MULTIGRID_TERMS; k++) {
    recopy[k] = (PetscBool)(changed[k] && Couples(mg, k));
    if (changed[k]) PetscCall(ReadSums(mg, A[k], (PetscBool)(!recopy[k] && (k != MULTIGRID_A0 || mg->pattern.entry)), mg->term + k));
  }
  CompatAllreduce(mg->term[0].largestSum, 2 * MULTIGRID_TERMS * mg->nspecies * mg->nspecies, MPIU_REAL, MPIU_MAX, mg->comm);
  PetscCall(UpdatePattern(mg, &grown));
  for (int k = 0; k < MULTIGRID_TERMS; k++)
    if (grown || (changed[k] && Couples(mg, k))) recopy[k] = PETSC_TRUE;
  const int nq = mg->pattern.ncouplings;

  *missing = 0;
  if (!recopy[MULTIGRID_M] && !recopy[MULTIGRID_A0] && !recopy[MULTIGRID_A1]) PetscFunctionReturn(PETSC_SUCCESS);
  if (recopy[MULTIGRID_M] && mg->consistentMass) PetscCall(CopyCouplings(mg, A, MULTIGRID_M, MULTIGRID_M, mg->couplingUnit + nq, level->value + (ptrdiff_t)nq * level->S.strips.nslots, missing));
  if (recopy[MULTIGRID_A0] || recopy[MULTIGRID_A1]) PetscCall(CopyCouplings(mg, A, MULTIGRID_A0, MULTIGRID_A1, mg->couplingUnit, level->value, missing));
  LevelTakeValues(mg, level);
  CompatAllreduce(missing, 1, MPIU_INT, MPI_MAX, mg->comm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ForgetOperators(Multigrid mg)
{
  PetscFunctionBegin;
  if (!mg->finest) PetscFunctionReturn(PETSC_SUCCESS);
  for (int m = 0; m < MULTIGRID_TERMS * mg->nspecies * mg->nspecies; m++) PetscCall(ArenaFree(mg->term[0].sums[m]));
  PetscCall(PetscFree3(mg->term[0].sums, mg->term[0].largestSum, mg->couplingUnit));
  PetscCall(BlockPatternDestroy(&mg->pattern));
  PetscCall(ArenaFree(mg->place));
  PetscCall(ArenaFree(mg->cell));
  PetscCall(PetscFree(mg->ghost));
  PetscCall(LevelDestroy(&mg->finest));
  PetscCall(MultigridFreePool(mg));
  mg->formed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadAnew(Multigrid mg, const Mat A[], PetscBool zeros)
{
  const PetscBool all[MULTIGRID_TERMS] = {PETSC_TRUE, PETSC_TRUE, PETSC_TRUE};
  PetscInt        missing;

  PetscFunctionBegin;
  PetscCall(ForgetOperators(mg));
  mg->nspecies     = (int)SpeciesOf(mg, A);
  const int npairs = mg->nspecies * mg->nspecies;

  /* In one piece, for one reduction */
  PetscCall(PetscCalloc3(MULTIGRID_TERMS * npairs, &mg->term[0].sums, 2 * MULTIGRID_TERMS * npairs, &mg->term[0].largestSum, 2 * npairs, &mg->couplingUnit));
  for (int k = 0; k < MULTIGRID_TERMS; k++) mg->term[k] = (Term){PETSC_FALSE, mg->term[0].sums + k * npairs, mg->term[0].largestSum + 2 * k * npairs, mg->term[0].largestSum + (2 * k + 1) * npairs};
  PetscCall(CreateFinest(mg, A, zeros));
  PetscCall(ReadTerms(mg, A, all, &missing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridSetOperators(Multigrid mg, const Mat A[MULTIGRID_TERMS], const PetscBool changed[MULTIGRID_TERMS])
{
  PetscInt    missing = 0, nrows;
  const char *refusal;

  PetscFunctionBegin;
  PetscCall(MultigridRefusal(mg, A, &refusal));
  PetscCheck(!refusal, mg->comm, PETSC_ERR_SUP, "The multigrid cannot take these matrices, as %s", refusal);
  PetscCall(MatGetLocalSize(A[MULTIGRID_A0], &nrows, NULL));
  PetscCheck(!mg->finest || nrows == mg->finest->graph.n * mg->nspecies, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "The matrices have changed their size: call MultigridReset() first");
  mg->formed = PETSC_FALSE;
  if (mg->finest) PetscCall(ReadTerms(mg, A, changed, &missing));
  else PetscCall(ReadAnew(mg, A, PETSC_FALSE));
  /* Where some zeros have come to life, others will */
  if (missing) PetscCall(ReadAnew(mg, A, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridReset(Multigrid mg)
{
  PetscFunctionBegin;
  PetscCall(ForgetOperators(mg));
  PetscCall(VecDestroy(&mg->weights));
  for (int s = 0; s < CELL_MAX_SPECIES; s++) mg->unit[s] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}
