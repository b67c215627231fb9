/* The loops of single.h */
#pragma once

#if LANES > 1
  #define FLOATS          (2 * LANES)
  #define SLICE_FLOATS    (SLICE / FLOATS)
  #define FOR_FLOATS(l)   _Pragma("GCC unroll 8") for (PetscInt l = 0; (l) < SLICE_FLOATS; (l)++)
  #define FLOATS_AT(base) ((const Floats *)(base))

typedef float Floats __attribute__((vector_size(FLOATS * sizeof(float)), aligned(sizeof(float)), may_alias));
typedef float HalfFloats __attribute__((vector_size(LANES * sizeof(float)), aligned(sizeof(float)), may_alias));

INLINE Floats FloatsGather(const float base[], const int32_t index[])
{
  #if defined(NATIVE_SINGLE_GATHER)
  return NATIVE_SINGLE_GATHER(base, index);
  #else
  Floats a = {0};

  _Pragma("GCC unroll 8") for (int i = 0; i < FLOATS; i++) a[i] = base[index[i]];
  return a;
  #endif
}

INLINE void AddSingleProduct(const Layout *layout, const float value[], const float x[], PetscInt slice, Floats r[])
{
  const int32_t *first = layout->first + 2 * slice;
  const Strip   *strip = layout->strip + first[0], *gathers = layout->strip + first[1], *end = layout->strip + first[2];

  for (; strip < gathers; strip++) FOR_FLOATS(l) r[l] += FLOATS_AT(value + strip->value)[l] * FLOATS_AT(x + strip->column)[l];
  for (; strip < end; strip++) FOR_FLOATS(l) r[l] += FLOATS_AT(value + strip->value)[l] * FloatsGather(x, layout->column + strip->column + l * FLOATS);
}

INLINE void SingleSweepWith(PetscInt ninputs, const SingleSweep *sweep, SingleTerm *term, PetscInt nslices, const int32_t slices[])
{
  const SingleSweep s    = *sweep;
  const SingleTerm  t    = *term;
  Floats            norm = {0}, sumNorm = {0};

  for (PetscInt k = 0; k < nslices; k++) {
    const PetscInt row = slices[k] * SLICE;
    Floats         r[SLICE_FLOATS], other[SLICE_FLOATS], *y = (Floats *)(s.y + row), *sum = (Floats *)(s.sum + row);

    FOR_FLOATS(l) r[l] = other[l] = (Floats){0};
    if (s.halo) FOR_FLOATS(l) other[l] = FLOATS_AT(s.halo + row)[l];
    AddSingleProduct(s.layout[0], s.value[0], s.x, slices[k], r);
    if (s.nlayouts > 1) AddSingleProduct(s.layout[1], s.value[1], s.x, slices[k], other);
    FOR_FLOATS(l) r[l] += other[l];
    if (s.rowScale) FOR_FLOATS(l) r[l] *= FLOATS_AT(s.rowScale + row)[l];
    FOR_FLOATS(l) other[l] = t.old * FLOATS_AT(s.x + row)[l] - y[l];
    _Pragma("GCC unroll 4") for (PetscInt i = 0; i < ninputs; i++) FOR_FLOATS(l) other[l] += t.c[i] * FLOATS_AT(s.b[i] + row)[l];
    FOR_FLOATS(l) y[l] = r[l] = t.alpha * r[l] + other[l];
    if (!t.addsToSum) continue;
    FOR_FLOATS(l) sum[l] = other[l] = t.sumc[0] * sum[l] + t.sumc[1] * r[l] + t.sumc[2] * FLOATS_AT(s.x + row)[l];
    if (s.weight) FOR_FLOATS(l) r[l] *= FLOATS_AT(s.weight + row)[l];
    if (s.weight) FOR_FLOATS(l) other[l] *= FLOATS_AT(s.weight + row)[l];
    FOR_FLOATS(l) norm += r[l] * r[l];
    FOR_FLOATS(l) sumNorm += other[l] * other[l];
  }
  for (int i = 0; i < FLOATS; i++) {
    term->norm += norm[i];
    term->sumNorm += sumNorm[i];
  }
}

/* With their number known, the inputs of the multistep method and their coefficients stay in registers */
static TARGET void SingleSweepSlices(const SingleSweep *sweep, SingleTerm *term, PetscInt nslices, const int32_t slices[])
{
  if (sweep->ninputs == 4) SingleSweepWith(4, sweep, term, nslices, slices);
  else SingleSweepWith(sweep->ninputs, sweep, term, nslices, slices);
}

static TARGET void Narrow(PetscInt n, PetscReal scale, const PetscScalar x[], float y[])
{
  PetscInt i = 0;

  for (; i + LANES <= n; i += LANES) *(HalfFloats *)(y + i) = __builtin_convertvector(scale * *LANES_AT(x + i), HalfFloats);
  for (; i < n; i++) y[i] = (float)(scale * x[i]);
}

static TARGET void Widen(PetscInt n, PetscReal scale, const float x[], PetscScalar y[])
{
  PetscInt i = 0;

  for (; i + LANES <= n; i += LANES) *MUTABLE_LANES_AT(y + i) = scale * __builtin_convertvector(*(const HalfFloats *)(x + i), Lane);
  for (; i < n; i++) y[i] = scale * x[i];
}

  #define SINGLE_LOOPS SingleSweepSlices, Narrow, Widen
#else
  #define SINGLE_LOOPS NULL, NULL, NULL
#endif
