// RUN: 1 -count 4
// RUN-LONG: 1 -count 200
// RUN-LONG: 2 -count 4
/* A singular M without zero rows or columns, against the same equation with its constraint solved, whose gradient PETSc's rk gives */
#include "common/small.h"

#define TOLERANCE 1e-7
#define N         3

/*
  x' = y - p_0 x - z^2,  y' = p_1 cos(3 t) - x z,  and  0 = p_2 x + p_3 t^2 + y^2 / 4 - z.
  The unknowns u are mixed, (x, y, z) = Q u, and so are the equations, by P.
*/
typedef struct {
  PetscReal P[N][N], Q[N][N], M[MOST_UNKNOWNS][MOST_UNKNOWNS];
} Mixing;

static void Plain(const PetscReal p[], PetscReal t, const PetscReal v[], Rates *r)
{
  const PetscReal inU[N][N] = {{-p[0], 1, -2 * v[2]}, {-v[2], 0, -v[0]}, {p[2], v[1] / 2, -1}};

  r->f[0] = v[1] - p[0] * v[0] - v[2] * v[2];
  r->f[1] = p[1] * PetscCosReal(3 * t) - v[0] * v[2];
  r->f[2] = p[2] * v[0] + p[3] * t * t + v[1] * v[1] / 4 - v[2];
  for (PetscInt k = 0; k < N * N; k++) r->inU[k / N][k % N] = inU[k / N][k % N];
  r->inP[0][0] = -v[0];
  r->inP[1][1] = PetscCosReal(3 * t);
  r->inP[2][2] = v[0];
  r->inP[2][3] = t * t;
}

static void Mixed(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  const Mixing *mixing = (const Mixing *)small->data;
  PetscReal     v[N]   = {0};
  Rates         plain  = {0};

  for (PetscInt k = 0; k < N * N; k++) v[k / N] += mixing->Q[k / N][k % N] * u[k % N];
  Plain(small->p, t, v, &plain);
  for (PetscInt i = 0; i < N; i++) {
    for (PetscInt k = 0; k < N; k++) {
      r->f[i] += mixing->P[i][k] * plain.f[k];
      for (PetscInt j = 0; j < small->np; j++) r->inP[i][j] += mixing->P[i][k] * plain.inP[k][j];
      for (PetscInt m = 0; m < N * N; m++) r->inU[i][m % N] += mixing->P[i][k] * plain.inU[k][m / N] * mixing->Q[m / N][m % N];
    }
  }
}

static void Solved(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  Rates plain = {0};

  Plain(small->p, t, (PetscReal[]){u[0], u[1], 0}, &plain);
  Plain(small->p, t, (PetscReal[]){u[0], u[1], plain.f[2]}, r);
}

/* Of the cost x + 2 y + 3 z, in the parameters and in x and y at the start */
static PetscErrorCode Reference(Small small, PetscReal gradient[])
{
  const PetscReal step = 1e-5;
  PetscScalar     u[2];

  PetscFunctionBeginUser;
  PetscCall(SmallCreate(&small, TSRK, 1e-12));
  PetscCall(TSRKSetType(small.ts, TSRK5DP));
  PetscCall(TSSetMaxStepRejections(small.ts, 100));
  for (PetscInt j = 0; j < small.np + 2; j++) {
    PetscReal *const input = j < small.np ? &small.p[j] : &small.start[j - small.np];
    const PetscReal  value = *input;

    gradient[j] = 0;
    for (PetscInt side = -1; side <= 1; side += 2) {
      Rates plain = {0};

      *input = value + (PetscReal)side * step;
      PetscCall(SmallRewind(&small));
      PetscCall(TSSolve(small.ts, small.u));
      PetscCall(VecToArray(small.u, u));
      Plain(small.p, 1, (PetscReal[]){PetscRealPart(u[0]), PetscRealPart(u[1]), 0}, &plain);
      gradient[j] += (PetscReal)side * (PetscRealPart(u[0] + 2 * u[1]) + 3 * plain.f[2]) / (2 * step);
    }
    *input = value;
  }
  PetscCall(SmallDestroy(&small));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reflection, which is its own inverse */
static void Reflect(PetscInt seed, PetscReal A[N][N])
{
  PetscReal v[N], square = 0;

  for (PetscInt i = 0; i < N; i++) {
    v[i] = PetscSinReal((PetscReal)(1 + seed * (3 + 7 * i) + 5 * i * i));
    square += v[i] * v[i];
  }
  for (PetscInt k = 0; k < N * N; k++) A[k / N][k % N] = (k / N == k % N) - 2 * v[k / N] * v[k % N] / square;
}

static PetscErrorCode Test(void)
{
  const Small solved = {2, 4, Solved, .p = {2, 1, 0.5, 0}, .start = {1, 0.5}, .end = 1, .lacksJacobian = PETSC_TRUE};
  PetscReal   plain[MOST_PARAMETERS], exact[MOST_PARAMETERS], gradient[MOST_PARAMETERS];
  PetscInt    count = 1;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(Reference(solved, plain));
  for (PetscInt seed = 0; seed < count; seed++) {
    Mixing          mixing = {0};
    Small           small  = {N, 4, Mixed, &mixing, (const PetscReal(*)[MOST_UNKNOWNS])mixing.M, .p = {2, 1, 0.5, 0}, .end = 1};
    const PetscReal z      = seed % 2 ? 0.5625 : 0;

    Describe("seed %d, from %s values", (int)seed, seed % 2 ? "consistent" : "inconsistent");
    Reflect(2 * seed, mixing.P);
    Reflect(2 * seed + 1, mixing.Q);
    PetscCall(PetscArraycpy(exact, plain, small.np));
    for (PetscInt j = 0; j < N; j++) {
      for (PetscInt i = 0; i < N; i++) mixing.M[i][j] = mixing.P[i][0] * mixing.Q[0][j] + mixing.P[i][1] * mixing.Q[1][j];
      small.start[j]      = mixing.Q[0][j] + 0.5 * mixing.Q[1][j] + z * mixing.Q[2][j];
      small.c[j]          = mixing.Q[0][j] + 2 * mixing.Q[1][j] + 3 * mixing.Q[2][j];
      exact[small.np + j] = plain[small.np] * mixing.Q[0][j] + plain[small.np + 1] * mixing.Q[1][j];
    }
    PetscCall(SmallByAdjoint(small, TSHIMEXP, TOLERANCE, gradient));
    ExpectBelow(SmallError(&small, gradient, exact), 100 * TOLERANCE, "the adjoint's error");
    PetscCall(SmallBySensitivities(small, TSHIMEXP, TOLERANCE, gradient));
    ExpectBelow(SmallError(&small, gradient, exact), 100 * TOLERANCE, "the forward sensitivities' error");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
