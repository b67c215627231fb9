static const char help[] = "Schnakenberg's model, in which a Turing pattern grows from a ripple on the steady state:\n\
  u_t =    Laplacian(u) + gamma (0.1 - u + u^2 v)\n\
  v_t = 10 Laplacian(v) + gamma (0.9 - u^2 v)\n\
on the unit square with zero Neumann values.\n\n";

#include "common/defaults.h"
#include "common/reaction_diffusion.h"

static void Ripple(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  PetscReal ripple = 0.0016 * PetscCosReal(2 * PETSC_PI * (x[0] + x[1]));

  for (PetscInt k = 1; k <= 8; k++) ripple += 0.01 * PetscCosReal(2 * PETSC_PI * k * x[0]);
  u[0] = 1 + ripple;
  u[1] = 0.9 + ripple;
}

static void Reaction(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal gamma = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, f += 2) {
    const PetscScalar u = state[0], v = state[1];

    f[0] = gamma * (0.1 - u + u * u * v);
    f[1] = gamma * (0.9 - u * u * v);
  }
}

static void ReactionJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal gamma = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, J += 4) {
    const PetscScalar u = state[0], v = state[1];

    J[0] = gamma * (2 * u * v - 1);
    J[1] = gamma * u * u;
    J[2] = -gamma * 2 * u * v;
    J[3] = -gamma * u * u;
  }
}

int main(int argc, char **argv)
{
  PetscReal         gamma   = 1e3;
  ReactionDiffusion problem = {
      .dim = 2, .mesh = 128, .nspecies = 2, .names = {"u", "v"}, .diffusivity = {1, 10}, .initial = Ripple, .reaction = Reaction, .reaction_jacobian = ReactionJacobian, .ctx = &gamma};
  TS  ts;
  Vec u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Schnakenberg options", NULL);
  PetscCall(PetscOptionsReal("-gamma", "Rate of the reactions", NULL, gamma, &gamma, NULL));
  PetscOptionsEnd();

  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(TutorialSetFromOptions(ts, 1e-5, 0.1));
  PetscCall(TutorialSolve(ts, u, "schnakenberg", 1, &(TutorialParameter){"gamma", gamma}));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
