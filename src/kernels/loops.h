/* The vectorised rank-local loops. loops_template.h is compiled once for each instruction set. */
#pragma once

#include "kernels/layout.h"

#define SWEEP_MAX_LAYOUTS 2
#define SWEEP_MAX_VECTORS 16
#define BLOCK_MAX_SIZE    16
#define BLOCK_MAX_INDEX   10

/*
  One pass over memory; any pointer may be NULL, and y may be one of the z.

    r   = alpha rowScale o (sum_i layout_i x + extra + halo) + sum_i c_i z_i,   stored in y
    sum = sumc_0 sum + sumc_1 r + sumc_2 x
*/
typedef struct {
  PetscInt           n, nlayouts, nz, nd;
  const Layout      *layout[SWEEP_MAX_LAYOUTS];
  const PetscScalar *x, *extra, *halo, *rowScale, *weight;
  const PetscScalar *z[SWEEP_MAX_VECTORS], *d[SWEEP_MAX_VECTORS];
  PetscScalar        alpha, c[SWEEP_MAX_VECTORS], sumc[3];
  PetscScalar       *y, *sum;
} Sweep;

/* What a sweep adds to its results: |r|^2, |sum|^2, and then the products d_i^H r, with each vector weighted */
enum {
  SWEEP_NORM,
  SWEEP_SUM_NORM,
  SWEEP_DOTS
};

#define SINGLE_MAX_INPUTS 10

/*
  One term of a recurrence in single precision:

    w_j = alpha rowScale o (A w_(j-1)) + old w_(j-1) - w_(j-2) + sum_i c_i b_i
    sum = sumc_0 sum + sumc_1 w_j + sumc_2 w_(j-1),   if addsToSum
*/
typedef struct {
  float     alpha, old, c[SINGLE_MAX_INPUTS], sumc[3];
  PetscBool addsToSum;
  PetscReal norm, sumNorm; /* if it does, the sweeps add the local |weight o w_j|^2 and |weight o sum|^2 */
} SingleTerm;

/* Its vectors, which are padded to whole slices; w_j overwrites w_(j-2) in y */
typedef struct {
  PetscInt      nlayouts, ninputs;
  const Layout *layout[SWEEP_MAX_LAYOUTS];
  const float  *value[SWEEP_MAX_LAYOUTS], *x, *halo, *rowScale, *weight, *b[SINGLE_MAX_INPUTS];
  float        *y, *sum;
} SingleSweep;

typedef struct {
  const char *name;
  /* Over the listed slices, or over the first ones if the list is NULL */
  void (*sweep)(const Sweep *sweep, PetscInt nslices, const int32_t slices[], PetscScalar results[]);
  /* out_j = sum_i c[j nin + i] in_i, reading each input once; those behind in[origin] count as differences from it */
  void (*transform)(PetscInt n, PetscInt nin, const PetscScalar *const in[], PetscInt origin, PetscInt nout, PetscScalar *const out[], const PetscReal c[]);
  /* weight = 1 / (atol + rtol max(|u|, |v|)) with atol > 0; returns the largest |u| or |v| */
  PetscReal (*weights)(PetscInt n, const PetscScalar u[], const PetscScalar v[], PetscReal atol, PetscReal rtol, PetscScalar weight[]);
  /* increment = relative |u| + absolute / weight, and its inverse */
  void (*increments)(PetscInt n, const PetscScalar u[], const PetscScalar weight[], PetscReal relative, PetscReal absolute, PetscScalar increment[], PetscScalar inverse[]);
  /* Of the real parts; a NaN or Inf makes the largest PETSC_MAX_REAL */
  void (*range)(PetscInt n, const PetscScalar x[], PetscReal *smallest, PetscReal *largest);
  /* Fills the values and the norm; false if the layout has no place for some nonzero */
  PetscBool (*copyValues)(Layout *layout, const CSR *csr);
  /* x = sum_k (t / unit)^k phi_k(t A) b_k for a block-diagonal A, each block stored by rows; the weights may be NULL */
  void (*blockPhi)(PetscInt bs, PetscInt nblocks, const PetscScalar blocks[], const PetscScalar weight[], PetscReal t, PetscReal unit, PetscInt p, const PetscScalar *const b[], PetscScalar x[]);
  /* NULL unless scalars are real and double: a term over the listed slices, and the conversions y = scale x */
  void (*singleSweep)(const SingleSweep *sweep, SingleTerm *term, PetscInt nslices, const int32_t slices[]);
  void (*narrow)(PetscInt n, PetscReal scale, const PetscScalar x[], float y[]);
  void (*widen)(PetscInt n, PetscReal scale, const float x[], PetscScalar y[]);
} Loops;

#if defined(PETSC_USE_REAL_DOUBLE) && !defined(PETSC_USE_COMPLEX) && defined(__GNUC__)
  #define LOOPS_HAVE_LANES
  #if defined(__x86_64__)
    #define LOOPS_HAVE_X86
  #endif
#endif

PETSC_INTERN const Loops *LoopsPortable(void);
PETSC_INTERN const Loops *LoopsAVX2(void);
PETSC_INTERN const Loops *LoopsAVX512(void);

PETSC_INTERN PetscErrorCode LoopsSelect(void);
PETSC_INTERN const Loops   *ActiveLoops(void);
