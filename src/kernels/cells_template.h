/* The loops of cells.h. The including file defines LOOPS_FUNCTION, TARGET and WIDTH, and may define NATIVE_WINDOW. */
#pragma once

#define INLINE ALWAYS_INLINE TARGET
#define UNROLL _Pragma("GCC unroll 3")

/* A Pack holds one species of WIDTH cells */
#if WIDTH > 1
typedef Single  Pack __attribute__((vector_size(WIDTH * sizeof(Single)), aligned(sizeof(Single)), may_alias));
typedef int32_t PackMask __attribute__((vector_size(WIDTH * sizeof(Single))));

  #define PackLane(a, l)        ((a)[l])
  #define PackConj(a)           (a)
  #define PackAbs(a)            ((Pack)((PackMask)(a)&INT32_MAX))
  #define PackAbove(a, b)       ((a) > (b))
  #define PackWhere(test, a, b) ((Pack)(((test) & (PackMask)(a)) | (~(test) & (PackMask)(b))))
#else
typedef Single Pack;

  #define PackLane(a, l)        (a)
  #define PackConj(a)           PetscConj(a)
  #define PackAbs(a)            ((Pack)PetscAbsScalar(a))
  #define PackAbove(a, b)       (PetscRealPart(a) > PetscRealPart(b))
  #define PackWhere(test, a, b) ((test) ? (a) : (b))
#endif

#define ZERO        ((Pack){0})
#define AT(pointer) (*(Pack *)(pointer))

/* `dense` is the size of a full block, known at compile time, or 0 for the general pattern */
#define SPECIES     Choose(dense, dense, p->nspecies)
#define ENTRIES     Choose(dense, dense *dense, p->nentries)
#define ORDER(k)    (dense ? (k) : p->order[k])
#define BEGIN(s)    (dense ? (s)*dense : p->begin[s])
#define PIVOT(s)    Choose(dense, (s)*dense + (s), p->pivot[s])
#define END(s)      Choose(dense, (s)*dense + dense, p->end[s])
#define COLUMN(e)   (dense ? (e) % PetscMax(dense, 1) : p->column[e])
#define ENTRY(s, t) (dense ? (s)*dense + (t) : p->entry[(s)*p->nspecies + (t)])
#define BY_BLOCK_SIZE(nspecies, function, ...) \
  do { \
    if ((nspecies) == 1) function(1, __VA_ARGS__); \
    else if ((nspecies) == 2) function(2, __VA_ARGS__); \
    else if ((nspecies) == CELL_MAX_DENSE) function(CELL_MAX_DENSE, __VA_ARGS__); \
    else function(0, __VA_ARGS__); \
  } while (0)

/* The packs of all slices: i is the first cell of one, and l its first lane */
#define FOR_PACKS(strips) \
  for (ptrdiff_t slice = 0; slice < (strips)->nslices; slice++) \
    for (ptrdiff_t l = 0, i = slice * CELL_SLICE; l < CELL_SLICE; l += WIDTH, i += WIDTH)

/* The packs that the dot products sum in single precision, and keep in the cache */
#define CHUNK 64

/* GCC does not unroll a loop with ?: in its condition */
INLINE int Choose(int test, int a, int b)
{
  return test ? a : b;
}

INLINE Pack PackMax(Pack a, Pack b)
{
  return PackWhere(PackAbove(a, b), a, b);
}

INLINE Pack PackInverseOrZero(Pack a)
{
  const Pack one = ZERO + 1;

  return PackWhere(a == 0, ZERO, one / PackWhere(a == 0, one, a));
}

INLINE PetscScalar PackSum(Pack a)
{
  Single sum = 0;

  _Pragma("GCC unroll 16") for (int l = 0; l < WIDTH; l++) sum += PackLane(a, l);
  return sum;
}

INLINE PetscReal PackLargest(Pack a)
{
  PetscReal largest = 0;

  for (int l = 0; l < WIDTH; l++) largest = PetscMax(largest, PetscRealPart(PackLane(a, l)));
  return largest;
}

INLINE Pack Gather(StripKind kind, const Single x[], int32_t origin, const int32_t index[])
{
  Pack a = ZERO;

#if defined(NATIVE_WINDOW)
  if (kind == STRIPS_WINDOWED) return NATIVE_WINDOW(x, origin, index);
#endif
  _Pragma("GCC unroll 16") for (int l = 0; l < WIDTH; l++) PackLane(a, l) = x[index[l]];
  return a;
}

/* sum_j value_ij (x_j - centre) */
INLINE Pack Neighbours(const Strips *strips, ptrdiff_t slice, ptrdiff_t l, const Single value[], const Single x[], Pack centre)
{
  const CellSlice *at     = strips->slice + slice;
  const int32_t   *origin = strips->origin + at->strip, *end = strips->origin + at[1].strip;
  Pack             sum = ZERO;

  value += at->slot + l;
  if (at->kind == STRIPS_DIAGONAL) {
    for (; origin < end; origin++, value += CELL_SLICE) sum += AT(value) * (AT(x + *origin + l) - centre);
  } else {
    for (const int32_t *index = strips->index + at->index + l; origin < end; origin++, value += CELL_SLICE, index += CELL_SLICE) sum += AT(value) * (Gather(at->kind, x, *origin, index) - centre);
  }
  return sum;
}

/* What the other cells add to row s, with differences or without */
INLINE Pack Couplings(const int dense, const PetscBool differences, const CellMatrix *S, ptrdiff_t slice, ptrdiff_t l, int s, const Single x[])
{
  const BlockPattern *p   = S->pattern;
  Pack                sum = ZERO;

  if (dense == 1) return S->scale[0] * Neighbours(&S->strips, slice, l, S->value, x, differences ? AT(x + slice * CELL_SLICE + l) : ZERO);
  for (int q = p->firstCoupling[s]; q < p->firstCoupling[s + 1]; q++) {
    const Single *from = x + p->column[p->coupled[q]] * S->stride;

    sum += S->scale[q] * Neighbours(&S->strips, slice, l, S->value + (ptrdiff_t)q * S->strips.nslots, from, differences ? AT(from + slice * CELL_SLICE + l) : ZERO);
  }
  return sum;
}

/* The matrices come by value, so that the compiler knows that no store changes them */
INLINE void RelaxBlocks(const int dense, const CellMatrix S, Single omega, const Single b[], const Single x[], Single y[])
{
  const BlockPattern *p = S.pattern;

  FOR_PACKS(&S.strips)
  {
    const Single *lu = S.factors + slice * ENTRIES * CELL_SLICE + l;
    Pack          z[CELL_MAX_SPECIES];

    UNROLL for (int k = 0; k < SPECIES; k++)
    {
      const int s = ORDER(k);
      Pack      r = AT(b + s * S.stride + i);

      if (x) r -= Couplings(dense, PETSC_FALSE, &S, slice, l, s, x);
      UNROLL for (int e = BEGIN(s); e < PIVOT(s); e++) r -= AT(lu + e * CELL_SLICE) * z[COLUMN(e)];
      z[s] = r;
    }
    UNROLL for (int k = SPECIES - 1; k >= 0; k--)
    {
      const int s = ORDER(k);
      Pack      r = z[s];

      UNROLL for (int e = PIVOT(s) + 1; e < END(s); e++) r -= AT(lu + e * CELL_SLICE) * z[COLUMN(e)];
      z[s]                     = r * AT(lu + PIVOT(s) * CELL_SLICE);
      AT(y + s * S.stride + i) = x ? omega * z[s] + (1 - omega) * AT(x + s * S.stride + i) : omega * z[s];
    }
  }
}

static TARGET void Relax(const CellMatrix *S, Single omega, const Single b[], const Single x[], Single y[])
{
  if (x) BY_BLOCK_SIZE(S->pattern->nspecies, RelaxBlocks, *S, omega, b, x, y);
  else BY_BLOCK_SIZE(S->pattern->nspecies, RelaxBlocks, *S, omega, b, NULL, y);
}

INLINE void ResidualBlocks(const int dense, const CellMatrix S, const Single b[], const Single x[], Single y[])
{
  const BlockPattern *p = S.pattern;

  FOR_PACKS(&S.strips)
  {
    UNROLL for (int s = 0; s < SPECIES; s++)
    {
      Pack sum = Couplings(dense, PETSC_TRUE, &S, slice, l, s, x);

      UNROLL for (int e = BEGIN(s); e < END(s); e++) sum += AT(S.sums + e * S.stride + i) * AT(x + COLUMN(e) * S.stride + i);
      if (b) sum = AT(b + s * S.stride + i) - sum;
      AT(y + s * S.stride + i) = sum;
    }
  }
}

static TARGET void Residual(const CellMatrix *S, const Single b[], const Single x[], Single y[])
{
  BY_BLOCK_SIZE(S->pattern->nspecies, ResidualBlocks, *S, b, x, y);
}

/* Eliminates in D and R side by side. The quotients of their pivots estimate the eigenvalues of D^-1 R, whatever the units of the species. */
INLINE void FactorBlocks(const int dense, const CellMatrix S, Single least, Single work[], CellBounds *bounds)
{
  const BlockPattern *p       = S.pattern;
  Pack                deficit = ZERO, radius = ZERO, loss = ZERO, zeros = ZERO, upright = ZERO, poison = ZERO;

#define D(e) AT(S.factors + (slice * ENTRIES + (e)) * CELL_SLICE + l)
#define R(e) AT(work + (e)*CELL_SLICE)
  FOR_PACKS(&S.strips)
  {
    const CellSlice *at = S.strips.slice + slice;
    Pack             own[CELL_MAX_SPECIES], positive = ZERO + 1;

    UNROLL for (int s = 0; s < SPECIES; s++) own[s] = ZERO;
    UNROLL for (int e = 0; e < ENTRIES; e++) D(e) = R(e) = AT(S.sums + e * S.stride + i);
    for (int q = 0; q < p->ncouplings; q++) {
      const Single *value = S.value + (ptrdiff_t)q * S.strips.nslots + at->slot + l;
      const int     e     = dense == 1 ? 0 : p->coupled[q];
      Pack          sum = ZERO, size = ZERO;

      for (int32_t k = at->strip; k < at[1].strip; k++, value += CELL_SLICE) {
        sum += AT(value);
        size += PackAbs(AT(value));
      }
      sum *= -S.scale[q];
      D(e) += sum;
      if (dense != 1 && p->row[e] != p->column[e]) continue;
      own[dense == 1 ? 0 : p->row[e]] = sum;
      /* Growth can cancel a diagonal entry in a sound block */
      radius = PackMax(PackAbs(S.scale[q] * size) * PackInverseOrZero(PackMax(PackAbs(D(e)), sum)), radius);
    }
    UNROLL for (int k = 0; k < SPECIES; k++)
    {
      const int  s     = ORDER(k);
      const Pack first = R(PIVOT(s));

      UNROLL for (int e = BEGIN(s); e < PIVOT(s); e++)
      {
        const int  t = COLUMN(e);
        const Pack d = D(e) *= D(PIVOT(t)), r = R(e) * R(PIVOT(t));

        UNROLL for (int f = PIVOT(t) + 1; f < END(t); f++)
        {
          const int target = ENTRY(s, COLUMN(f));

          D(target) -= d * D(f);
          R(target) -= r * R(f);
        }
      }
      if (least != 0) {
        const Pack lack = least * own[s] - D(PIVOT(s)), raise = PackWhere(PackAbove(own[s], ZERO), PackMax(lack, ZERO), ZERO);

        D(PIVOT(s)) += raise;
        R(PIVOT(s)) += raise;
        AT(S.sums + PIVOT(s) * S.stride + i) += raise;
      }
      UNROLL for (int e = BEGIN(s); e < END(s); e++) poison += 0 * D(e);
      const Pack pivot = D(PIVOT(s)), inverse = PackInverseOrZero(pivot), change = (pivot - R(PIVOT(s))) * inverse;

      deficit = PackMax(change, deficit);
      zeros += PackWhere(pivot == 0, ZERO + 1, ZERO);
      D(PIVOT(s)) = inverse;
      positive    = PackWhere(PackAbove(pivot, ZERO), positive, ZERO);
      if (dense == 1) continue;
      R(PIVOT(s)) = PackInverseOrZero(R(PIVOT(s)));
      loss        = PackMax(PackAbs(first) * PackMax(PackAbs(R(PIVOT(s))), PackAbs(inverse)), loss);
    }
    upright = PackMax(positive, upright);
  }
#undef D
#undef R
  *bounds = (CellBounds){PackLargest(deficit), PackLargest(radius), PackLargest(loss), PetscRealPart(PackSum(zeros)), PackLargest(upright), (PetscBool)(PackSum(poison) == 0)};
}

static TARGET void Factor(const CellMatrix *S, Single least, Single work[], CellBounds *bounds)
{
  BY_BLOCK_SIZE(S->pattern->nspecies, FactorBlocks, *S, least, work, bounds);
}

static TARGET void Transfer(const Strips *strips, PetscBool add, const Single x[], Single y[])
{
  const Strips P = *strips;

  FOR_PACKS(&P)
  {
    const CellSlice *at    = P.slice + slice;
    const int32_t   *index = P.index + at->index + l;
    Pack             sum   = add ? AT(y + i) : ZERO;

    for (int32_t k = at->strip; k < at[1].strip; k++, index += CELL_SLICE) sum += Gather(at->kind, x, P.origin[k], index);
    AT(y + i) = sum;
  }
}

static TARGET void NarrowSum(PetscInt n, PetscReal constant, PetscInt nx, const PetscReal c[], const PetscScalar *const x[], Single y[])
{
  for (PetscInt i = 0; i < n; i += WIDTH) {
    /* Lane by lane, as compilers spill a vector that is wider than a register */
    PetscScalar sum[WIDTH] = {0};

    for (PetscInt k = 0; k < nx; k++) _Pragma("GCC unroll 16") for (int l = 0; l < WIDTH; l++) sum[l] += c[k] * x[k][i + l];
    for (int l = 0; l < WIDTH; l++) y[i + l] = (Single)(sum[l] + constant);
  }
}

static TARGET void Combine(ptrdiff_t offset, PetscInt n, PetscInt nz, const PetscScalar c[], const Single *const z[], Single y[], const Single w[], PetscInt nd, const Single *const d[],
                           PetscScalar results[])
{
  for (ptrdiff_t first = offset; first < offset + n; first += CHUNK * WIDTH) {
    const ptrdiff_t count = PetscMin(CHUNK, (offset + n - first) / WIDTH);
    Pack            weighted[CHUNK], norm = ZERO;

    for (ptrdiff_t m = 0, i = first; m < count; m++, i += WIDTH) {
      Pack sum = ZERO;

      for (PetscInt k = 0; k < nz; k++) sum += (Single)c[k] * AT(z[k] + i);
      if (y) AT(y + i) = sum;
      if (!results) continue;
      sum *= AT(w + i);
      norm += PackConj(sum) * sum;
      weighted[m] = sum * AT(w + i);
    }
    if (!results) continue;
    results[0] += PackSum(norm);
    for (PetscInt k = 0; k < nd; k++) {
      Pack dot = ZERO;

      for (ptrdiff_t m = 0; m < count; m++) dot += PackConj(AT(d[k] + first + m * WIDTH)) * weighted[m];
      results[1 + k] += PackSum(dot);
    }
  }
}

/* In both directions, whole slices of small blocks pass through a buffer of fixed shape, which compilers vectorise */
INLINE void LoadBlocks(const int dense, PetscInt n, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal scale[], const PetscScalar x[], Single y[])
{
  ptrdiff_t i = 0;

  for (; dense && !place && i + CELL_SLICE <= n; i += CELL_SLICE) {
    Single buffer[CELL_MAX_DENSE][CELL_SLICE];

    for (int l = 0; l < CELL_SLICE; l++) UNROLL for (int s = 0; s < dense; s++) buffer[s][l] = (Single)(scale[s] * x[(i + l) * dense + s]);
    UNROLL for (int s = 0; s < dense; s++) for (int l = 0; l < CELL_SLICE; l += WIDTH) AT(y + s * stride + i + l) = AT(buffer[s] + l);
  }
  for (; i < n; i++)
    for (int s = 0; s < (dense ? dense : nspecies); s++) y[s * stride + i] = (Single)(scale[s] * x[(place ? place[i] : i) * nspecies + s]);
  for (; i < CellsPadded(n); i++)
    for (int s = 0; s < nspecies; s++) y[s * stride + i] = 0;
}

INLINE void StoreBlocks(const int dense, PetscInt n, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal *restrict scale, const Single x[], PetscScalar *restrict y)
{
  ptrdiff_t i = 0;

  for (; dense && !place && i + CELL_SLICE <= n; i += CELL_SLICE) {
    Single buffer[CELL_MAX_DENSE][CELL_SLICE];

    UNROLL for (int s = 0; s < dense; s++) for (int l = 0; l < CELL_SLICE; l += WIDTH) AT(buffer[s] + l) = AT(x + s * stride + i + l);
    for (int l = 0; l < CELL_SLICE; l++) UNROLL for (int s = 0; s < dense; s++) y[(i + l) * dense + s] = scale[s] * buffer[s][l];
  }
  for (; i < n; i++)
    for (int s = 0; s < (dense ? dense : nspecies); s++) y[(place ? place[i] : i) * nspecies + s] = scale[s] * x[s * stride + i];
}

static TARGET void Load(PetscInt n, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal scale[], const PetscScalar x[], Single y[])
{
  BY_BLOCK_SIZE(nspecies, LoadBlocks, n, nspecies, stride, place, scale, x, y);
}

static TARGET void Store(PetscInt n, int nspecies, ptrdiff_t stride, const int32_t place[], const PetscReal scale[], const Single x[], PetscScalar y[])
{
  BY_BLOCK_SIZE(nspecies, StoreBlocks, n, nspecies, stride, place, scale, x, y);
}

static TARGET void Largest(PetscInt n, int nspecies, const PetscScalar x[], PetscReal largest[])
{
  const ptrdiff_t period = CELL_SLICE * nspecies, length = (ptrdiff_t)n * nspecies;
  PetscReal       lane[CELL_SLICE * CELL_MAX_SPECIES];
  ptrdiff_t       i = 0;

  for (ptrdiff_t k = 0; k < period; k++) lane[k] = 0;
  for (; i + period <= length; i += period)
    for (ptrdiff_t k = 0; k < period; k += CELL_SLICE)
      for (int l = 0; l < CELL_SLICE; l++) lane[k + l] = PetscMax(lane[k + l], PetscAbsScalar(x[i + k + l]));
  for (ptrdiff_t k = 0; i + k < length; k++) lane[k] = PetscMax(lane[k], PetscAbsScalar(x[i + k]));
  for (int s = 0; s < nspecies; s++) {
    largest[s] = 0;
    for (ptrdiff_t k = s; k < period; k += nspecies) largest[s] = PetscMax(largest[s], lane[k]);
  }
}

static TARGET PetscInt CountNonzeros(PetscInt n, const PetscScalar x[])
{
  PetscInt64 lane[CELL_SLICE / 2] = {0}, count = 0, i = 0;

  for (; i + CELL_SLICE / 2 <= n; i += CELL_SLICE / 2)
    for (int l = 0; l < CELL_SLICE / 2; l++) lane[l] += x[i + l] != 0;
  for (; i < n; i++) count += x[i] != 0;
  for (int l = 0; l < CELL_SLICE / 2; l++) count += lane[l];
  return (PetscInt)count;
}

const CellLoops *LOOPS_FUNCTION(void)
{
  static const CellLoops loops = {Relax, Residual, Factor, Transfer, NarrowSum, Combine, Load, Store, Largest, CountNonzeros};

  return &loops;
}
