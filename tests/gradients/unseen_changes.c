// RUN: 1 -type himexp
// RUN-LONG: 1 -type exprb43
// RUN-LONG: 1 -periods 150
// RUN-LONG: 2 -type himexp
/* Changes of J and f_p that leave no trace in u, against gradients in closed form */
#include "common/small.h"

#define TOLERANCE 1e-6

static PetscErrorCode Check(Small small, TSType type, PetscReal tolerance, const PetscReal exact[])
{
  PetscReal gradient[MOST_PARAMETERS];

  PetscFunctionBeginUser;
  PetscCall(SmallByAdjoint(small, type, tolerance, gradient));
  ExpectBelow(SmallError(&small, gradient, exact), 100 * tolerance, "the adjoint's error");
  PetscCall(SmallBySensitivities(small, type, tolerance, gradient));
  ExpectBelow(SmallError(&small, gradient, exact), 100 * tolerance, "the forward sensitivities' error");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z' = (p a(t) - 0.1) z beside an oscillator. The integral of a is 2, whether it is a window or a bell. */
static void Growth(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  const PetscReal a = *(const PetscBool *)small->data ? 4 * PetscExpReal(-4 * PetscSqr(t - 7)) / PetscSqrtReal(PETSC_PI) : t > 7 && t < 9;

  r->inU[0][1] = 1;
  r->inU[1][0] = -1;
  r->inU[2][2] = small->p[0] * a - 0.1;
  r->inP[2][0] = a * u[2];
  r->f[0]      = u[1];
  r->f[1]      = -u[0];
  r->f[2]      = r->inU[2][2] * u[2];
}

static PetscErrorCode TestZeroUnknown(TSType type)
{
  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 6; k++) {
    const PetscBool smooth = (PetscBool)(k % 2);
    const PetscReal z = k / 2 == 1 ? 1e-12 : 0, swing = k / 2 < 2;

    Describe("%s, growth in a %s from %g, beside a swing of %g", type, smooth ? "bell" : "window", (double)z, (double)swing);
    PetscCall(Check((Small){3, 1, Growth, &smooth, .p = {3}, .start = {swing, 0, z}, .c = {0, 0, 1}, .end = 10}, type, TOLERANCE, (PetscReal[]){0, 0, 0, PetscExpReal(5)}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = -k max(u - p, 0), which comes to rest at its kink */
static void Overflow(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  const PetscReal level = small->p[0], k = small->p[1], above = u[0] > level;

  r->f[0]      = -k * above * (u[0] - level);
  r->inU[0][0] = -k * above;
  r->inP[0][0] = k * above;
  r->inP[0][1] = -above * (u[0] - level);
}

static PetscErrorCode TestKink(TSType type)
{
  const PetscReal rates[] = {50, 5, 1e4}, tolerances[] = {TOLERANCE, 1e-8, 1e-4};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(rates); i++) {
    for (PetscInt j = 0; j < LENGTH(tolerances); j++) {
      Describe("%s, rest at a kink, rate %g, tolerance %g", type, (double)rates[i], (double)tolerances[j]);
      PetscCall(Check((Small){1, 2, Overflow, .p = {1, rates[i]}, .start = {2}, .c = {1}, .end = 10}, type, tolerances[j], (PetscReal[]){1, 0, 0}));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = 1 - k max(u - p, 0) crosses its kink, which a differenced J can follow. At rest there it cannot. */
static void Filling(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  Overflow(small, t, u, r);
  r->f[0] += 1;
}

static PetscErrorCode TestDifferencedKink(TSType type)
{
  const PetscReal decay = PetscExpReal(-2);
  Small           small = {1, 2, Overflow, .p = {1, 50}, .start = {1}, .c = {1}, .end = 10, .lacksJacobian = PETSC_TRUE};

  PetscFunctionBeginUser;
  Describe("%s, a kink and no Jacobian", type);
  PetscCall(Check((Small){1, 2, Filling, .p = {1, 2}, .c = {1}, .end = 2, .lacksJacobian = PETSC_TRUE}, type, TOLERANCE, (PetscReal[]){1 - decay, (3 * decay - 1) / 4, decay}));
  PetscCall(SmallCreate(&small, type, TOLERANCE));
  PetscCall(TSSetSaveTrajectory(small.ts));
  PetscCall(TSSolve(small.ts, small.u));
  ExpectError(TSAdjointSolve(small.ts), "rests at a kink");
  PetscCall(SmallDestroy(&small));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = p_k - u in the k-th of equal periods of [0, 1] */
static void Controlled(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  const PetscInt periods = *(const PetscInt *)small->data, k = PetscMin((PetscInt)(t * (PetscReal)periods), periods - 1);

  r->f[0]      = small->p[k] - u[0];
  r->inU[0][0] = -1;
  r->inP[0][k] = 1;
}

static PetscErrorCode TestControls(TSType type, PetscInt periods)
{
  Small     small = {1, periods, Controlled, &periods, .start = {1}, .c = {1}, .end = 1};
  PetscReal exact[MOST_PARAMETERS];

  PetscFunctionBeginUser;
  Describe("%s, %d equal controls", type, (int)periods);
  for (PetscInt k = 0; k < periods; k++) {
    small.p[k] = 1;
    exact[k]   = PetscExpReal((PetscReal)(k + 1) / (PetscReal)periods - 1) - PetscExpReal((PetscReal)k / (PetscReal)periods - 1);
  }
  exact[periods] = PetscExpReal(-1);
  PetscCall(Check(small, type, TOLERANCE, exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = p_k between the k-th two of the times, at u = p = 0. The short periods fall between the ends of the steps. */
static const PetscReal times[] = {0.3, 0.52, 0.5201, 0.5204, 0.521, 0.55};

static void Pulses(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  for (PetscInt k = 0; k + 1 < LENGTH(times); k++) {
    r->inP[0][k] = (t >= times[k] && t < times[k + 1]) / (times[k + 1] - times[k]);
    r->f[0] += small->p[k] * r->inP[0][k];
  }
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscInt periods = 3;

  PetscFunctionBeginUser;
  /* It has no error control by default */
  if (scheme.order == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-periods", &periods, NULL));
  PetscCall(TestZeroUnknown(scheme.type));
  PetscCall(TestKink(scheme.type));
  PetscCall(TestDifferencedKink(scheme.type));
  PetscCall(TestControls(scheme.type, periods));
  Describe("%s, short pulses", scheme.type);
  PetscCall(Check((Small){1, LENGTH(times) - 1, Pulses, .c = {1}, .end = 1}, scheme.type, TOLERANCE, (PetscReal[]){1, 1, 1, 1, 1, 1}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
