/* A Lane holds LANES scalars. The including file defines LANES and TARGET, and may define native gathers. */
#pragma once

#define INLINE ALWAYS_INLINE TARGET

#define SLICE_LANES (SLICE / LANES)

/* Unrolled, so that the lanes of a slice stay in registers */
#define FOR_SLICE(l) _Pragma("GCC unroll 16") for (PetscInt l = 0; (l) < SLICE_LANES; (l)++)

#if LANES > 1
typedef PetscScalar Lane __attribute__((vector_size(LANES * sizeof(PetscScalar)), aligned(sizeof(PetscScalar)), may_alias));
typedef int64_t     LaneMask __attribute__((vector_size(LANES * sizeof(PetscScalar))));

  #define LANE_ZERO       ((Lane){0})
  #define LaneEntry(a, i) ((a)[i])
  #define LaneConj(a)     (a)
  #define LaneAbs(a)      ((Lane)((LaneMask)(a)&INT64_MAX))

INLINE Lane LaneMax(Lane a, Lane b)
{
  const LaneMask first = (LaneMask)(a > b);

  return (Lane)(((LaneMask)a & first) | ((LaneMask)b & ~first));
}

/* a where |test| < bound, else b */
INLINE Lane LaneIfSmall(Lane test, PetscReal bound, Lane a, Lane b)
{
  const LaneMask first = (LaneMask)(LaneAbs(test) < bound);

  return (Lane)(((LaneMask)a & first) | ((LaneMask)b & ~first));
}

/* 1 where the entry is not zero, else 0 */
INLINE Lane LaneNonzero(Lane a)
{
  return (Lane)((LaneMask)(a != 0) & (LaneMask)(LANE_ZERO + 1));
}
#else
typedef PetscScalar Lane;

  #define LANE_ZERO       ((Lane)0)
  #define LaneEntry(a, i) (a)
  #define LaneConj(a)     PetscConj(a)
  #define LaneAbs(a)      ((Lane)PetscAbsScalar(a))
  #define LaneMax(a, b)   (PetscRealPart(a) > PetscRealPart(b) ? (a) : (b))
  #define LaneNonzero(a)  ((Lane)((a) != LANE_ZERO))

  #define LaneIfSmall(test, bound, a, b) (PetscAbsScalar(test) < (bound) ? (a) : (b))
#endif

#define LANES_AT(pointer)         ((const Lane *)(pointer))
#define MUTABLE_LANES_AT(pointer) ((Lane *)(pointer))

INLINE PetscScalar LaneSum(Lane a)
{
  PetscScalar sum = 0;

  _Pragma("GCC unroll 8") for (int i = 0; i < LANES; i++) sum += LaneEntry(a, i);
  return sum;
}

INLINE PetscReal LaneLargest(Lane a)
{
  PetscReal largest = 0;

  for (int i = 0; i < LANES; i++) largest = PetscMax(largest, PetscRealPart(LaneEntry(a, i)));
  return largest;
}

/* A negative index gives zero */
INLINE Lane LaneGatherOrZero(const PetscScalar base[], const int32_t index[])
{
#if defined(NATIVE_GATHER_OR_ZERO)
  return NATIVE_GATHER_OR_ZERO(base, index);
#else
  Lane a = LANE_ZERO;

  _Pragma("GCC unroll 8") for (int i = 0; i < LANES; i++) LaneEntry(a, i) = index[i] < 0 ? 0 : base[index[i]];
  return a;
#endif
}

INLINE Lane LaneGather(const PetscScalar base[], const int32_t index[])
{
#if defined(NATIVE_GATHER)
  return NATIVE_GATHER(base, index);
#else
  Lane a = LANE_ZERO;

  for (int i = 0; i < LANES; i++) LaneEntry(a, i) = base[index[i]];
  return a;
#endif
}
