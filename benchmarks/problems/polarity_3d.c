static const char help[] = "The wave-pinning model of cell polarity (Mori, Jilkine and Edelstein-Keshet): a front of an active protein u spreads\n\
until it has used up the inactive form v, which diffuses so fast that explicit methods need millions of steps:\n\
  u_t = 0.002 Laplacian(u) + r,   v_t = D Laplacian(v) - r,   r = v (0.067 + u^2 / (1 + u^2)) - u\n\
on the unit cube with zero Neumann values.\n\n";

#include "common/defaults.h"
#include "common/reaction_diffusion.h"

static const PetscReal basal_rate = 0.067;

/* A stimulus near one corner of a resting cell */
static void Stimulus(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  u[0] = 0.2683 + 2 * PetscExpReal(-10 * (PetscSqr(x[0]) + 2 * PetscSqr(x[1]) + 0.5 * PetscSqr(x[2])));
  u[1] = 2;
}

static void Activation(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  for (PetscInt i = 0; i < n; i++, state += 2, f += 2) {
    const PetscScalar u = state[0], v = state[1];

    f[0] = v * (basal_rate + u * u / (1 + u * u)) - u;
    f[1] = -f[0];
  }
}

static void ActivationJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
{
  for (PetscInt i = 0; i < n; i++, state += 2, J += 4) {
    const PetscScalar u = state[0], v = state[1], saturation = 1 / (1 + u * u);

    J[0] = 2 * u * v * saturation * saturation - 1;
    J[1] = basal_rate + u * u * saturation;
    J[2] = -J[0];
    J[3] = -J[1];
  }
}

int main(int argc, char **argv)
{
  ReactionDiffusion problem = {
      .dim = 3, .mesh = 32, .nspecies = 2, .names = {"u", "v"}, .diffusivity = {0.002, 10}, .initial = Stimulus, .reaction = Activation, .reaction_jacobian = ActivationJacobian};
  TS  ts;
  Vec u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Cell polarity options", NULL);
  PetscCall(PetscOptionsReal("-diffusivity", "Diffusivity D of the inactive form", NULL, problem.diffusivity[1], &problem.diffusivity[1], NULL));
  PetscOptionsEnd();

  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(TutorialSetFromOptions(ts, 1e-3, 40));
  PetscCall(TutorialSolve(ts, u, "polarity_3d", 1, &(TutorialParameter){"diffusivity", problem.diffusivity[1]}));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
