static const char help[] = "A Fisher front that runs into the absorbing walls of the unit square:\n\
  u_t + div(a u) = div(kappa grad(u)) + rho u (1 - u).\n\
Options make the cells shrink towards the walls, the diffusivity vary, or a vortex stir the square.\n\n";

#include "common/transport.h"

static void Spot(const void *ctx, const PetscReal x[2], PetscScalar u[])
{
  u[0] = PetscSinReal(PETSC_PI * x[0]) * PetscSinReal(PETSC_PI * x[1]) * PetscExpReal(-50 * (PetscSqr(x[0] - 0.35) + PetscSqr(x[1] - 0.4)));
}

static void Growth(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal rho = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++) f[i] = rho * u[i] * (1 - u[i]);
}

static void GrowthJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal rho = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++) J[i] = rho * (1 - 2 * u[i]);
}

int main(int argc, char **argv)
{
  const char *const names[]   = {"u"};
  const PetscInt    coupled[] = {1};
  PetscReal         rho       = 10;
  Transport         problem   = {.mesh              = 128,
                                 .stretching        = 1,
                                 .absorbing         = PETSC_TRUE,
                                 .kappa             = 0.01,
                                 .nspecies          = 1,
                                 .names             = names,
                                 .coupled           = coupled,
                                 .initial           = Spot,
                                 .reaction          = Growth,
                                 .reaction_jacobian = GrowthJacobian,
                                 .ctx               = &rho};
  TS                ts;
  Vec               u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Fisher front options", NULL);
  PetscCall(PetscOptionsReal("-stretching", "Width of the cells in the middle over that at the walls", NULL, problem.stretching, &problem.stretching, NULL));
  PetscCall(PetscOptionsReal("-kappa", "Diffusivity", NULL, problem.kappa, &problem.kappa, NULL));
  PetscCall(PetscOptionsReal("-contrast", "Largest diffusivity over the smallest", NULL, problem.contrast, &problem.contrast, NULL));
  PetscCall(PetscOptionsReal("-speed", "Largest speed of the vortex", NULL, problem.speed, &problem.speed, NULL));
  PetscCall(PetscOptionsReal("-rho", "Rate of growth", NULL, rho, &rho, NULL));
  PetscOptionsEnd();

  PetscCall(TransportCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(BenchmarkSetFromOptions(ts, 1e-4, 1));
  PetscCall(BenchmarkSolve(ts, u));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
