static const char help[] = "The Brusselator, an oscillating reaction, in the unit cube with zero Neumann values:\n\
  u_t = alpha Laplacian(u) + 1 - (b + 1) u + u^2 v\n\
  v_t = alpha Laplacian(v) + b u - u^2 v\n\n";

#include "common/defaults.h"
#include "common/reaction_diffusion.h"

/* Two blobs on the unstable steady state */
static void Blobs(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  u[0] = 1 + PetscExpReal(-20 * (PetscSqr(x[0] - 0.3) + PetscSqr(x[1] - 0.4) + PetscSqr(x[2] - 0.5)));
  u[1] = *(const PetscReal *)ctx - PetscExpReal(-20 * (PetscSqr(x[0] - 0.7) + PetscSqr(x[1] - 0.6) + PetscSqr(x[2] - 0.4)));
}

static void Reaction(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal b = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, f += 2) {
    f[1] = state[0] * (b - state[0] * state[1]);
    f[0] = 1 - state[0] - f[1];
  }
}

static void ReactionJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal b = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, J += 4) {
    J[2] = b - 2 * state[0] * state[1];
    J[3] = -state[0] * state[0];
    J[0] = -1 - J[2];
    J[1] = -J[3];
  }
}

int main(int argc, char **argv)
{
  PetscReal         alpha = 0.02, b = 3;
  ReactionDiffusion problem = {.dim = 3, .mesh = 48, .nspecies = 2, .names = {"u", "v"}, .initial = Blobs, .reaction = Reaction, .reaction_jacobian = ReactionJacobian, .ctx = &b};
  TS                ts;
  Vec               u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Brusselator options", NULL);
  PetscCall(PetscOptionsReal("-alpha", "Diffusivity", NULL, alpha, &alpha, NULL));
  PetscCall(PetscOptionsReal("-b", "Feed; the reaction oscillates above 2", NULL, b, &b, NULL));
  PetscOptionsEnd();
  problem.diffusivity[0] = problem.diffusivity[1] = alpha;

  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(TutorialSetFromOptions(ts, 1e-3, 10));
  PetscCall(TutorialSolve(ts, u, "brusselator_3d", 2, (TutorialParameter[]){{"alpha", alpha}, {"b", b}}));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
