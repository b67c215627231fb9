/*
  phi-functions of many small blocks, one block to a lane, by scaling and squaring of

    exp [ tA  B ]  =  [ E  W ]        B = (t b_1, .., t^p b_p), N the lower shift,
        [ 0   N ]     [ 0  T ]

  so that x = E b_0 + W e_1. T is a Toeplitz matrix of scalars, kept as its first column.

  A slow rate beside a fast one changes a diagonal entry of the scaled E by less than its rounding. So that diagonal is also kept
  as its distance from 1. Rescaling the unknowns then changes only the number of squarings, which comes from the weighted norm.
*/
#pragma once

/* Taylor terms beyond the index p, for a block of norm at most 1/2 */
#define TAYLOR_DEGREE 14

/* C = scale A B for a square A and a B of ncols columns, all stored by rows */
INLINE void BlockMultiply(PetscInt bs, PetscInt ncols, PetscReal scale, const Lane A[], const Lane B[], Lane C[])
{
  for (PetscInt i = 0; i < bs; i++) {
    for (PetscInt j = 0; j < ncols; j++) {
      Lane sum = LANE_ZERO;

      for (PetscInt k = 0; k < bs; k++) sum += A[i * bs + k] * B[k * ncols + j];
      C[i * ncols + j] = scale * sum;
    }
  }
}

/* W = scale (A W + B T), where B may be W */
INLINE void BlockAdvanceBorder(PetscInt bs, PetscInt p, PetscReal scale, const Lane A[], const Lane B[], const PetscReal T[], Lane W[], Lane work[])
{
  BlockMultiply(bs, p, 1, A, W, work);
  for (PetscInt i = 0; i < bs; i++) {
    for (PetscInt j = 0; j < p; j++) {
      Lane sum = work[i * p + j];

      for (PetscInt k = j; k < p; k++) sum += T[k - j] * B[i * p + k];
      W[i * p + j] = scale * sum;
    }
  }
}

/* E = E^2, where F is the diagonal of E - I. Of the two forms of a diagonal entry, the smaller is the accurate one. */
INLINE void BlockSquare(PetscInt bs, Lane E[], Lane F[], Lane work[])
{
  BlockMultiply(bs, bs, 1, E, E, work);
  for (PetscInt i = 0; i < bs; i++) {
    const Lane square = work[i * bs + i];
    Lane       change = F[i] * (E[i * bs + i] + 1);

    for (PetscInt k = 0; k < bs; k++) {
      if (k != i) change += E[i * bs + k] * E[k * bs + i];
    }
    F[i]             = LaneIfSmall(change, 0.5, change, square - 1);
    work[i * bs + i] = LaneIfSmall(change, 0.5, change + 1, square);
  }
  for (PetscInt i = 0; i < bs * bs; i++) E[i] = work[i];
}

/* Replaces X by E, and fills W. The unknowns have the given sizes. */
INLINE void BlockExponential(PetscInt bs, PetscInt p, const Lane size[], Lane X[], Lane B[], Lane W[])
{
  Lane      E[BLOCK_MAX_SIZE * BLOCK_MAX_SIZE], work[BLOCK_MAX_SIZE * BLOCK_MAX_SIZE], F[BLOCK_MAX_SIZE], largest = LANE_ZERO;
  PetscReal T[BLOCK_MAX_INDEX + 1] = {1}, step = 1, norm;
  PetscInt  squarings = 0;

  for (PetscInt i = 0; i < bs; i++) {
    Lane sum = LANE_ZERO;

    for (PetscInt j = 0; j < bs; j++) sum += LaneAbs(X[i * bs + j]) * size[j];
    sum /= size[i];
    largest = LaneMax(sum, largest);
  }
  for (norm = LaneLargest(largest); norm * step > 0.5 && norm <= PETSC_MAX_REAL; squarings++) step /= 2;
  for (PetscInt i = 0; i < bs * bs; i++) {
    X[i] *= step;
    E[i] = LANE_ZERO + (PetscReal)(i % (bs + 1) == 0);
  }
  for (PetscInt i = 0; i < bs; i++) F[i] = LANE_ZERO;
  for (PetscInt i = 0; i < bs * p; i++) {
    B[i] *= step;
    W[i] = LANE_ZERO;
  }
  for (PetscInt term = TAYLOR_DEGREE + p; term > 0; term--) {
    const PetscReal scale = 1 / (PetscReal)term;

    BlockAdvanceBorder(bs, p, scale, X, B, T, W, work);
    BlockMultiply(bs, bs, scale, X, E, work);
    for (PetscInt i = 0; i < bs * bs; i++) E[i] = work[i];
    for (PetscInt i = 0; i < bs; i++) {
      F[i] = E[i * bs + i];
      E[i * bs + i] += 1;
    }
    for (PetscInt k = p - 1; k > 0; k--) T[k] = scale * step * T[k - 1];
  }
  for (; squarings > 0; squarings--) {
    BlockAdvanceBorder(bs, p, 1, E, W, T, W, work);
    BlockSquare(bs, E, F, work);
    for (PetscInt k = 1; k < p; k++) T[k] *= (PetscReal)(1 << k);
  }
  for (PetscInt i = 0; i < bs * bs; i++) X[i] = E[i];
}

INLINE void BlockPhiOfSize(PetscInt bs, PetscInt nblocks, const PetscScalar blocks[], const PetscScalar weight[], PetscReal t, PetscReal unit, PetscInt p, const PetscScalar *const b[],
                           PetscScalar x[])
{
  Lane X[BLOCK_MAX_SIZE * BLOCK_MAX_SIZE], B[BLOCK_MAX_SIZE * BLOCK_MAX_INDEX], W[BLOCK_MAX_SIZE * BLOCK_MAX_INDEX], size[BLOCK_MAX_SIZE];

  for (PetscInt first = 0; first < nblocks; first += LANES) {
    const PetscInt count = PetscMin(LANES, nblocks - first), row = first * bs;
    int32_t        ofVector[LANES], ofMatrix[LANES];
    PetscReal      power = 1;

    /* Spare lanes repeat the last block */
    for (PetscInt l = 0; l < LANES; l++) {
      ofVector[l] = (int32_t)(PetscMin(l, count - 1) * bs);
      ofMatrix[l] = (int32_t)(ofVector[l] * bs);
    }
    for (PetscInt i = 0; i < bs * bs; i++) X[i] = t * LaneGather(blocks + (size_t)row * bs + i, ofMatrix);
    for (PetscInt k = 1; k <= p; k++) {
      power *= t / unit;
      for (PetscInt i = 0; i < bs; i++) B[i * p + k - 1] = LANE_ZERO;
      for (PetscInt i = 0; b[k] && i < bs; i++) B[i * p + k - 1] = power * LaneGather(b[k] + row + i, ofVector);
    }
    for (PetscInt i = 0; i < bs; i++) size[i] = weight ? 1 / LaneGather(weight + row + i, ofVector) : LANE_ZERO + 1;
    BlockExponential(bs, p, size, X, B, W);
    for (PetscInt i = 0; i < bs; i++) {
      Lane sum = p > 0 ? W[i * p] : LANE_ZERO;

      for (PetscInt j = 0; b[0] && j < bs; j++) sum += X[i * bs + j] * LaneGather(b[0] + row + j, ofVector);
      for (PetscInt l = 0; l < count; l++) x[row + l * bs + i] = LaneEntry(sum, l);
    }
  }
}

/* The common sizes get loops of known length */
static TARGET void BlockPhi(PetscInt bs, PetscInt nblocks, const PetscScalar blocks[], const PetscScalar weight[], PetscReal t, PetscReal unit, PetscInt p, const PetscScalar *const b[],
                            PetscScalar x[])
{
  if (bs == 1) BlockPhiOfSize(1, nblocks, blocks, weight, t, unit, p, b, x);
  else if (bs == 2) BlockPhiOfSize(2, nblocks, blocks, weight, t, unit, p, b, x);
  else BlockPhiOfSize(bs, nblocks, blocks, weight, t, unit, p, b, x);
}
