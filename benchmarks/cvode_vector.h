#pragma once

/* Distributions build SUNDIALS' vector loops without SIMD, which would handicap CVODE against methods that get an optimised BLAS */
#include <math.h>
#include <nvector/nvector_serial.h>

static realtype Dot(N_Vector X, N_Vector Y)
{
  const realtype *x = NV_DATA_S(X), *y = NV_DATA_S(Y);
  realtype        sum = 0;

#pragma omp simd reduction(+ : sum) simdlen(16)
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) sum += x[i] * y[i];
  return sum;
}

static realtype WeightedNorm(N_Vector X, N_Vector W)
{
  const realtype *x = NV_DATA_S(X), *w = NV_DATA_S(W);
  realtype        sum = 0;

#pragma omp simd reduction(+ : sum) simdlen(16)
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) sum += (x[i] * w[i]) * (x[i] * w[i]);
  return sqrt(sum / NV_LENGTH_S(X));
}

static void LinearSum(realtype a, N_Vector X, realtype b, N_Vector Y, N_Vector Z)
{
  realtype *x = NV_DATA_S(X), *y = NV_DATA_S(Y), *z = NV_DATA_S(Z);

#pragma omp simd
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) z[i] = a * x[i] + b * y[i];
}

static void Scale(realtype a, N_Vector X, N_Vector Z)
{
  realtype *x = NV_DATA_S(X), *z = NV_DATA_S(Z);

#pragma omp simd
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) z[i] = a * x[i];
}

static void Multiply(N_Vector X, N_Vector Y, N_Vector Z)
{
  realtype *x = NV_DATA_S(X), *y = NV_DATA_S(Y), *z = NV_DATA_S(Z);

#pragma omp simd
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) z[i] = x[i] * y[i];
}

static void Divide(N_Vector X, N_Vector Y, N_Vector Z)
{
  realtype *x = NV_DATA_S(X), *y = NV_DATA_S(Y), *z = NV_DATA_S(Z);

#pragma omp simd
  for (sunindextype i = 0; i < NV_LENGTH_S(X); i++) z[i] = x[i] / y[i];
}

/* Clones of the vector inherit these */
static void VectorizeOperations(N_Vector u)
{
  u->ops->nvdotprod   = Dot;
  u->ops->nvwrmsnorm  = WeightedNorm;
  u->ops->nvlinearsum = LinearSum;
  u->ops->nvscale     = Scale;
  u->ops->nvprod      = Multiply;
  u->ops->nvdiv       = Divide;
}
