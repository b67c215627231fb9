/* At a fixed step each scheme is its formula, here in dense algebra, with a consistent mass matrix and steps of two lengths */
// RUN: 1
// RUN: 3
#include "common/testing.h"

#define N 6
typedef struct {
  PetscScalar x[N];
} Vector;
typedef struct {
  PetscScalar a[N][N];
} Matrix;

static Model model;

static Matrix Form(PetscReal t, Vector u, PetscReal mass, PetscReal diffusion, PetscReal reaction)
{
  Matrix      A = {{{0}}};
  PetscScalar row[3];

  for (PetscInt i = 0; i < N; i++) {
    ModelRow(&model, N, i, t, u.x, mass, diffusion, reaction, row);
    for (PetscInt j = PetscMax(i - 1, 0); j <= PetscMin(i + 1, N - 1); j++) A.a[i][j] = row[j - i + 1];
  }
  return A;
}

static Vector F(PetscReal t, Vector u)
{
  Vector f;

  for (PetscInt i = 0; i < N; i++) f.x[i] = ModelFunction(&model, i, t, u.x);
  return f;
}

static Vector Sum(PetscReal a, Vector u, PetscReal b, Vector v)
{
  for (PetscInt i = 0; i < N; i++) u.x[i] = a * u.x[i] + b * v.x[i];
  return u;
}

static Vector Times(Matrix A, Vector u)
{
  Vector v = {{0}};

  for (PetscInt i = 0; i < N * N; i++) v.x[i / N] += A.a[i / N][i % N] * u.x[i % N];
  return v;
}

/* Our matrices are diagonally dominant */
static Vector Solve(Matrix A, Vector b)
{
  for (PetscInt k = 0; k < N; k++) {
    for (PetscInt i = 0; i < N; i++) {
      const PetscScalar factor = i == k ? 0 : A.a[i][k] / A.a[k][k];

      for (PetscInt j = 0; j < N; j++) A.a[i][j] -= factor * A.a[k][j];
      b.x[i] -= factor * b.x[k];
    }
  }
  for (PetscInt i = 0; i < N; i++) b.x[i] /= A.a[i][i];
  return b;
}

/* phi_k(h M^-1 A) M^-1 b, by its series */
static Vector Phi(PetscInt k, PetscReal h, Matrix M, Matrix A, Vector b)
{
  Vector term = Solve(M, b), sum = {{0}};

  for (PetscInt j = 2; j <= k; j++) term = Sum(1 / (PetscReal)j, term, 0, term);
  for (PetscInt j = 1; j < 60; j++) {
    sum  = Sum(1, sum, 1, term);
    term = Sum(h / (PetscReal)(k + j), Solve(M, Times(A, term)), 0, term);
  }
  return sum;
}

/* f(s, v) - f(t, u) - A (v - u) */
static Vector Remainder(Matrix A, PetscReal t, Vector u, PetscReal s, Vector v)
{
  return Sum(1, Sum(1, F(s, v), -1, F(t, u)), -1, Times(A, Sum(1, v, -1, u)));
}

static Vector Rosenbrock(TSType type, PetscReal t, PetscReal h, Vector u)
{
  const Matrix M = Form(t, u, 1, 0, 0), J = Form(t, u, 0, 1, 1);
  const Vector f = F(t, u), U = Sum(1, u, h, Phi(1, h, M, J, f));

  if (Is(type, TSEXPRB32)) return Sum(1, U, 2 * h, Phi(3, h, M, J, Remainder(J, t, u, t, U)));
  if (Is(type, TSEXPRB42)) return Sum(1, U, 32 * h / 9, Phi(3, h, M, J, Remainder(J, t, u, t, Sum(1, u, 0.75 * h, Phi(1, 0.75 * h, M, J, f)))));
  const Vector G2 = Remainder(J, t, u, t, Sum(1, u, h / 2, Phi(1, h / 2, M, J, f)));
  const Vector G3 = Remainder(J, t, u, t, Sum(1, U, h, Phi(1, h, M, J, G2)));

  return Sum(1, U, h, Sum(1, Phi(3, h, M, J, Sum(16, G2, -2, G3)), 1, Phi(4, h, M, J, Sum(-48, G2, 12, G3))));
}

static Vector Krogstad(PetscReal t, PetscReal h, Vector u)
{
  const Matrix M = Form(t, u, 1, 0, 0), L = Form(t, u, 0, 1, 0);
  const Vector euler = Sum(1, u, h, Phi(1, h, M, L, F(t, u))), U1 = Sum(1, u, h / 2, Phi(1, h / 2, M, L, F(t, u)));
  const Vector D1 = Remainder(L, t, u, t + h / 2, U1);
  const Vector D2 = Remainder(L, t, u, t + h / 2, Sum(1, U1, h, Phi(2, h / 2, M, L, D1)));
  const Vector D3 = Remainder(L, t, u, t + h, Sum(1, euler, 2 * h, Phi(2, h, M, L, D2))), middle = Sum(1, D1, 1, D2);

  return Sum(1, euler, h, Sum(1, Phi(2, h, M, L, Sum(2, middle, -1, D3)), 4, Phi(3, h, M, L, Sum(-1, middle, 1, D3))));
}

static PetscBool IsRosenbrock(TSType type)
{
  return (PetscBool)(Is(type, TSEXPRB32) || Is(type, TSEXPRB42) || Is(type, TSEXPRB43));
}

/* `past` is the solution a step of hPast ago, which is 0 at the start */
static Vector Step(TSType type, PetscReal t, PetscReal h, Vector u, PetscReal hPast, Vector past)
{
  const Matrix M = Form(t, u, 1, 0, 0), L = Form(t, u, 0, 1, 0);

  if (IsRosenbrock(type)) return Rosenbrock(type, t, h, u);
  if (Is(type, TSETDRK4)) return Krogstad(t, h, u);
  if (Is(type, TSIMEXPRK1) || (Is(type, TSSBDF2) && hPast == 0)) return Sum(1, u, h, Solve(Form(t, u, 1, -h, 0), F(t, u)));
  if (Is(type, TSSBDF2)) {
    const PetscReal r   = h / hPast;
    const Vector    now = Sum(1, F(t, u), -1, Times(L, u)), then = Sum(1, F(t - hPast, past), -1, Times(L, past));

    return Solve(Form(t, u, (1 + 2 * r) / (1 + r), -h, 0), Sum(1, Times(M, Sum(1 + r, u, -r * r / (1 + r), past)), h, Sum(1 + r, now, -r, then)));
  }
  const Matrix A = Form(t, u, 0, !Is(type, TSHIMEXP2N), !Is(type, TSIMEXPRK2));
  const Vector w = Solve(Form(t, u, 1, -h / 2, 0), F(t, u));

  return Sum(1, Sum(1, u, h, w), 2 * h, Phi(2, h, M, A, Remainder(L, t, u, t + h / 2, Sum(1, u, h / 2, w))));
}

static PetscErrorCode Test(Scheme scheme)
{
  const PetscReal steps[] = {0.1, 0.1, 0.1, 0.04, 0.08};
  PetscReal       t       = 0;
  Vector          u, past = {{0}};
  Vec             expected;

  PetscFunctionBeginUser;
  if (Is(scheme.type, TSHIMEXP)) PetscFunctionReturn(PETSC_SUCCESS);
  model = MODEL(.n = N, .mass = CONSISTENT, .diffusion = 0.1, .unforced = IsRosenbrock(scheme.type));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(SetStepping(model.ts, 1, 0, 10));
  PetscCall(VecDuplicate(model.u, &expected));
  PetscCall(VecToArray(model.u, u.x));
  for (PetscInt i = 0; i < LENGTH(steps); i++) {
    const Vector next = Step(scheme.type, t, steps[i], u, i ? steps[i - 1] : 0, past);

    t += steps[i];
    past = u;
    u    = next;
    PetscCall(TSSetTimeStep(model.ts, steps[i]));
    PetscCall(TSStep(model.ts));
    PetscCall(VecFromArray(expected, u.x));
    ExpectBelow(Distance(model.u, expected), 2e-8, "the distance from the formula");
  }
  PetscCall(VecDestroy(&expected));
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
