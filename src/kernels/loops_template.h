/* The bodies of the loops of loops.h; see lanes.h for what the including file defines */
#include "kernels/lanes.h"
#include "kernels/blockphi_template.h"
#include "kernels/single_template.h"

INLINE void AddProduct(const Layout *layout, const PetscScalar x[], PetscInt slice, Lane r[])
{
  const int32_t *first = layout->first + 2 * slice;
  const Strip   *strip = layout->strip + first[0], *gathers = layout->strip + first[1], *end = layout->strip + first[2];

  for (; strip < gathers; strip++) {
    const Lane *value = LANES_AT(layout->value + strip->value), *in = LANES_AT(x + strip->column);

    FOR_SLICE(l) r[l] += value[l] * in[l];
  }
  for (; strip < end; strip++) {
    const Lane *value = LANES_AT(layout->value + strip->value);

    FOR_SLICE(l) r[l] += value[l] * LaneGather(x, layout->column + strip->column + l * LANES);
  }
}

/* The layouts read x by the slice's number; the vectors of s are read from the given row on */
INLINE void SweepSlice(const Sweep *restrict s, const PetscScalar x[], PetscInt slice, PetscInt row, Lane *restrict norm, Lane *restrict sumNorm, Lane *restrict dots)
{
  Lane r[SLICE_LANES], partial = LANE_ZERO;

  FOR_SLICE(l) r[l] = LANE_ZERO;
  if (x) {
    for (PetscInt i = 0; i < s->nlayouts; i++) AddProduct(s->layout[i], x, slice, r);
    if (s->extra) FOR_SLICE(l) r[l] += LANES_AT(s->extra + row)[l];
    if (s->halo) FOR_SLICE(l) r[l] += LANES_AT(s->halo + row)[l];
    if (s->rowScale) FOR_SLICE(l) r[l] *= LANES_AT(s->rowScale + row)[l];
    FOR_SLICE(l) r[l] *= s->alpha;
  }
  for (PetscInt i = 0; i < s->nz; i++) {
    const Lane *z = LANES_AT(s->z[i] + row);

    FOR_SLICE(l) r[l] += s->c[i] * z[l];
  }
  if (s->y) {
    Lane *y = MUTABLE_LANES_AT(s->y + row);

    FOR_SLICE(l) y[l] = r[l];
  }
  if (s->sum) {
    Lane *sum = MUTABLE_LANES_AT(s->sum + row), total[SLICE_LANES];

    FOR_SLICE(l) total[l] = s->sumc[1] * r[l];
    if (s->sumc[0] != (PetscScalar)0) FOR_SLICE(l) total[l] += s->sumc[0] * sum[l];
    if (x) FOR_SLICE(l) total[l] += s->sumc[2] * LANES_AT(s->x + row)[l];
    FOR_SLICE(l) sum[l] = total[l];
    if (s->weight) FOR_SLICE(l) total[l] *= LANES_AT(s->weight + row)[l];
    FOR_SLICE(l) partial += LaneConj(total[l]) * total[l];
    *sumNorm += partial;
    partial = LANE_ZERO;
  }
  if (s->weight) FOR_SLICE(l) r[l] *= LANES_AT(s->weight + row)[l];
  FOR_SLICE(l) partial += LaneConj(r[l]) * r[l];
  *norm += partial;
  if (s->weight && s->nd) FOR_SLICE(l) r[l] *= LANES_AT(s->weight + row)[l];
  for (PetscInt i = 0; i < s->nd; i++) {
    Lane dot = LANE_ZERO;

    FOR_SLICE(l) dot += LaneConj(LANES_AT(s->d[i] + row)[l]) * r[l];
    dots[i] += dot;
  }
}

INLINE PetscScalar *PadTail(const PetscScalar *vector, PetscInt row, PetscInt count, PetscScalar buffer[])
{
  if (!vector) return NULL;
  for (PetscInt i = 0; i < SLICE; i++) buffer[i] = i < count ? vector[row + i] : 0;
  return buffer;
}

/* A last slice that is not full runs on zero-padded copies */
static TARGET void SweepTail(const Sweep *s, PetscInt slice, Lane *norm, Lane *sumNorm, Lane dots[])
{
  const PetscInt row = slice * SLICE, count = s->n - row;
  PetscScalar    z[SWEEP_MAX_VECTORS][SLICE], d[SWEEP_MAX_VECTORS][SLICE], other[7][SLICE];
  Sweep          padded = *s;

  for (PetscInt i = 0; i < s->nz; i++) padded.z[i] = PadTail(s->z[i], row, count, z[i]);
  for (PetscInt i = 0; i < s->nd; i++) padded.d[i] = PadTail(s->d[i], row, count, d[i]);
  padded.x        = PadTail(s->x, row, count, other[0]);
  padded.extra    = PadTail(s->extra, row, count, other[1]);
  padded.halo     = PadTail(s->halo, row, count, other[2]);
  padded.rowScale = PadTail(s->rowScale, row, count, other[3]);
  padded.weight   = PadTail(s->weight, row, count, other[4]);
  padded.y        = PadTail(s->y, row, count, other[5]);
  padded.sum      = PadTail(s->sum, row, count, other[6]);
  SweepSlice(&padded, s->x, slice, 0, norm, sumNorm, dots);
  for (PetscInt i = 0; s->y && i < count; i++) s->y[row + i] = other[5][i];
  for (PetscInt i = 0; s->sum && i < count; i++) s->sum[row + i] = other[6][i];
}

static TARGET void SweepSlices(const Sweep *sweep, PetscInt nslices, const int32_t slices[], PetscScalar results[])
{
  const Sweep s    = *sweep; /* a private copy, which no store to a vector can change */
  Lane        norm = LANE_ZERO, sumNorm = LANE_ZERO, tail[2] = {LANE_ZERO, LANE_ZERO}, dots[SWEEP_MAX_VECTORS];

  for (PetscInt i = 0; i < SWEEP_MAX_VECTORS; i++) dots[i] = LANE_ZERO;
  for (PetscInt k = 0; k < nslices; k++) {
    const PetscInt slice = slices ? slices[k] : k;

    if (s.n - slice * SLICE >= SLICE) SweepSlice(&s, s.x, slice, slice * SLICE, &norm, &sumNorm, dots);
    else SweepTail(sweep, slice, &tail[0], &tail[1], dots);
  }
  results[SWEEP_NORM] += LaneSum(norm + tail[0]);
  results[SWEEP_SUM_NORM] += LaneSum(sumNorm + tail[1]);
  for (PetscInt i = 0; i < s.nd; i++) results[SWEEP_DOTS + i] += LaneSum(dots[i]);
}

/* Lanes that one step of Transform() takes at a time, so that the sums for four outputs stay in registers */
#define TRANSFORM_LANES       (LANES == 8 ? 4 : 2)
#define FOR_BLOCK(j, nout, l) _Pragma("GCC unroll 4") for (PetscInt j = 0; (j) < (nout); (j)++) _Pragma("GCC unroll 4") for (PetscInt l = 0; (l) < TRANSFORM_LANES; (l)++)

/* For up to four outputs, and the rows below a multiple of SLICE */
INLINE void TransformBlock(PetscInt n, PetscInt nin, const PetscScalar *const in[], PetscInt origin, PetscInt nout, PetscScalar *const out[], const PetscReal c[])
{
  for (PetscInt row = 0; row < n; row += TRANSFORM_LANES * LANES) {
    Lane r[4][TRANSFORM_LANES];

    FOR_BLOCK(j, nout, l) r[j][l] = LANE_ZERO;
    for (PetscInt i = origin + 1; i < nin; i++) FOR_BLOCK(j, nout, l) r[j][l] += c[j * nin + i] * (LANES_AT(in[i] + row)[l] - LANES_AT(in[origin] + row)[l]);
    for (PetscInt i = 0; i <= origin; i++) FOR_BLOCK(j, nout, l) r[j][l] += c[j * nin + i] * LANES_AT(in[i] + row)[l];
    FOR_BLOCK(j, nout, l) MUTABLE_LANES_AT(out[j] + row)[l] = r[j][l];
  }
}

static TARGET void Transform(PetscInt n, PetscInt nin, const PetscScalar *const in[], PetscInt origin, PetscInt nout, PetscScalar *const out[], const PetscReal c[])
{
  PetscInt row = n / SLICE * SLICE, done = 0;

  for (; done + 4 <= nout; done += 4) TransformBlock(row, nin, in, origin, 4, out + done, c + done * nin);
  for (; done + 2 <= nout; done += 2) TransformBlock(row, nin, in, origin, 2, out + done, c + done * nin);
  if (done < nout) TransformBlock(row, nin, in, origin, 1, out + done, c + done * nin);
  for (; row < n; row++) {
    for (PetscInt j = 0; j < nout; j++) {
      PetscScalar r = 0;

      for (PetscInt i = origin + 1; i < nin; i++) r += c[j * nin + i] * (in[i][row] - in[origin][row]);
      for (PetscInt i = 0; i <= origin; i++) r += c[j * nin + i] * in[i][row];
      out[j][row] = r;
    }
  }
}

static TARGET PetscReal Weights(PetscInt n, const PetscScalar u[], const PetscScalar v[], PetscReal atol, PetscReal rtol, PetscScalar weight[])
{
  Lane      largest = LANE_ZERO;
  PetscInt  i       = 0;
  PetscReal result;

  for (; i + LANES <= n; i += LANES) {
    const Lane a = LaneAbs(*LANES_AT(u + i)), b = LaneAbs(*LANES_AT(v + i)), size = LaneMax(a, b);

    *MUTABLE_LANES_AT(weight + i) = 1 / (atol + rtol * size);
    largest                       = LaneMax(size, largest);
  }
  for (result = LaneLargest(largest); i < n; i++) {
    const PetscReal size = PetscMax(PetscAbsScalar(u[i]), PetscAbsScalar(v[i]));

    weight[i] = 1 / (atol + rtol * size);
    result    = PetscMax(result, size);
  }
  return result;
}

static TARGET void Increments(PetscInt n, const PetscScalar u[], const PetscScalar weight[], PetscReal relative, PetscReal absolute, PetscScalar increment[], PetscScalar inverse[])
{
  PetscInt i = 0;

  for (; i + LANES <= n; i += LANES) {
    const Lane size = relative * LaneAbs(*LANES_AT(u + i)) + absolute / *LANES_AT(weight + i);

    *MUTABLE_LANES_AT(increment + i) = size;
    *MUTABLE_LANES_AT(inverse + i)   = 1 / size;
  }
  for (; i < n; i++) {
    increment[i] = relative * PetscAbsScalar(u[i]) + absolute / weight[i];
    inverse[i]   = 1 / increment[i];
  }
}

static TARGET void Range(PetscInt n, const PetscScalar x[], PetscReal *smallest, PetscReal *largest)
{
  Lane     high = LANE_ZERO - PETSC_MAX_REAL, negated = high, poison = LANE_ZERO;
  PetscInt i = 0;

  for (; i + LANES <= n; i += LANES) {
    const Lane a = *LANES_AT(x + i);

    high    = LaneMax(a, high);
    negated = LaneMax(-a, negated);
    poison += 0 * a;
  }
  for (; i < n; i++) {
    const Lane a = LANE_ZERO + x[i];

    high    = LaneMax(a, high);
    negated = LaneMax(-a, negated);
    poison += 0 * a;
  }
  *smallest = PETSC_MAX_REAL;
  for (int l = 0; l < LANES; l++) *smallest = PetscMin(*smallest, -PetscRealPart(LaneEntry(negated, l)));
  *largest = PetscIsInfOrNanScalar(LaneSum(poison)) ? PETSC_MAX_REAL : LaneLargest(high);
}

static TARGET PetscBool CopyValues(Layout *layout, const CSR *csr)
{
  const PetscScalar *values = csr->value;
  const PetscInt     area   = csr->bs * csr->bs;
  Lane               copied = LANE_ZERO, present = LANE_ZERO, largest = LANE_ZERO, poison = LANE_ZERO;
  PetscInt           counted = 0, remainder = 0, ndistinct = 0;

  for (PetscInt slice = 0; slice < layout->nslices; slice++) {
    const PetscInt end = csr->start[PetscMin((slice + 1) * SLICE / csr->bs, csr->nblockrows)] * area;
    Lane           rowSum[SLICE_LANES], count = LANE_ZERO;

    /* Counting first streams into the cache what the gathers then read */
    for (; counted + LANES <= end; counted += LANES) count += LaneNonzero(*LANES_AT(values + counted));
    present += count;
    FOR_SLICE(l) rowSum[l] = LANE_ZERO;
    for (PetscInt k = layout->first[2 * slice]; k < layout->first[2 * slice + 2]; k++) {
      const int32_t fresh = (int32_t)(ndistinct * SLICE), shared = layout->twin[k] < 0 ? fresh : layout->strip[layout->twin[k]].value;
      Lane          gap = LANE_ZERO;

      FOR_SLICE(l)
      {
        const Lane a = LaneGatherOrZero(values, layout->source + k * SLICE + l * LANES);

        MUTABLE_LANES_AT(layout->value + fresh)[l] = a;
        gap += LaneAbs(a - LANES_AT(layout->value + shared)[l]);
        copied += LaneNonzero(a);
        rowSum[l] += LaneAbs(a);
      }
      layout->strip[k].value = shared != fresh && LaneSum(gap) == (PetscScalar)0 ? shared : fresh;
      if (layout->strip[k].value == fresh) ndistinct++;
    }
    FOR_SLICE(l) largest = LaneMax(rowSum[l], largest);
    FOR_SLICE(l) poison += 0 * rowSum[l]; /* a maximum can hide a NaN */
  }
  for (; counted < csr->start[csr->nblockrows] * area; counted++) remainder += values[counted] != (PetscScalar)0;
  layout->ndistinct = ndistinct;
  layout->norm      = LaneLargest(largest) + PetscRealPart(LaneSum(poison));
  return (PetscBool)(PetscRealPart(LaneSum(copied)) == PetscRealPart(LaneSum(present)) + (PetscReal)remainder);
}

const Loops *LOOPS_FUNCTION(void)
{
  static const Loops loops = {LOOPS_NAME, SweepSlices, Transform, Weights, Increments, Range, CopyValues, BlockPhi, SINGLE_LOOPS};

  return &loops;
}
