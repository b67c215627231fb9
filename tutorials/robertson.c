static const char help[] = "Robertson's stiff kinetics with diffusion, on the unit square with zero Neumann values:\n\
  A -> B at rate 0.04,   B + B -> B + C at rate 3e7,   B + C -> A + C at rate 1e4\n\n";

#include "common/defaults.h"
#include "common/reaction_diffusion.h"

static const PetscReal k1 = 0.04, k2 = 3e7, k3 = 1e4;

/* A drop of A in a weaker solution of it */
static void Drop(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  u[0] = 0.2 + 0.8 * PetscExpReal(-20 * (PetscSqr(x[0] - 0.4) + PetscSqr(x[1] - 0.3)));
  u[1] = u[2] = 0;
}

static void Reaction(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  for (PetscInt i = 0; i < n; i++, state += 3, f += 3) {
    const PetscScalar a = state[0], b = state[1], c = state[2];

    f[0] = k3 * b * c - k1 * a;
    f[2] = k2 * b * b;
    f[1] = -f[0] - f[2];
  }
}

static void ReactionJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
{
  for (PetscInt i = 0; i < n; i++, state += 3, J += 9) {
    J[0] = -k1;
    J[1] = k3 * state[2];
    J[2] = k3 * state[1];
    J[6] = J[8] = 0;
    J[7]        = 2 * k2 * state[1];
    for (PetscInt column = 0; column < 3; column++) J[3 + column] = -J[column] - J[6 + column];
  }
}

int main(int argc, char **argv)
{
  PetscReal         diffusivity = 1e-3;
  ReactionDiffusion problem     = {.dim = 2, .mesh = 64, .nspecies = 3, .names = {"A", "B", "C"}, .initial = Drop, .reaction = Reaction, .reaction_jacobian = ReactionJacobian};
  TS                ts;
  Vec               u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Robertson options", NULL);
  PetscCall(PetscOptionsReal("-diffusivity", "Diffusivity of every species", NULL, diffusivity, &diffusivity, NULL));
  PetscOptionsEnd();
  for (PetscInt c = 0; c < problem.nspecies; c++) problem.diffusivity[c] = diffusivity;

  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(TutorialSetFromOptions(ts, 1e-4, 40));
  PetscCall(TutorialSolve(ts, u, "robertson", 1, &(TutorialParameter){"diffusivity", diffusivity}));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
