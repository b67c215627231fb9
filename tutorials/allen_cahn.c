static const char help[] = "The Allen-Cahn equation u_t = Laplacian(u) - (u^3 - u)/epsilon^2 on a periodic square: a circle shrinks by its curvature.\n\n";

#include "common/defaults.h"
#include "common/reaction_diffusion.h"

static void Circle(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  const PetscReal epsilon = *(const PetscReal *)ctx;

  u[0] = PetscTanhReal((0.4 - PetscHypotReal(x[0], x[1])) / (PETSC_SQRT2 * epsilon));
}

static void Reaction(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal rate = 1 / PetscSqr(*(const PetscReal *)ctx);

  for (PetscInt i = 0; i < n; i++) f[i] = rate * u[i] * (1 - u[i] * u[i]);
}

static void ReactionJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal rate = 1 / PetscSqr(*(const PetscReal *)ctx);

  for (PetscInt i = 0; i < n; i++) J[i] = rate * (1 - 3 * u[i] * u[i]);
}

int main(int argc, char **argv)
{
  PetscReal         epsilon = 0.01;
  ReactionDiffusion problem = {.dim               = 2,
                               .mesh              = 150,
                               .periodic          = PETSC_TRUE,
                               .nspecies          = 1,
                               .names             = {"u"},
                               .diffusivity       = {1},
                               .initial           = Circle,
                               .reaction          = Reaction,
                               .reaction_jacobian = ReactionJacobian,
                               .ctx               = &epsilon};
  TS                ts;
  Vec               u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Allen-Cahn options", NULL);
  PetscCall(PetscOptionsReal("-epsilon", "Width of the interface", NULL, epsilon, &epsilon, NULL));
  PetscOptionsEnd();
  PetscCheck(epsilon > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-epsilon must be positive");

  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(TutorialSetFromOptions(ts, 1e-5, 0.075));
  PetscCall(TutorialSolve(ts, u, "allen_cahn", 1, &(TutorialParameter){"epsilon", epsilon}));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
