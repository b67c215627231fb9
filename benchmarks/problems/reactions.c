static const char help[] = "Reaction and diffusion on a uniform mesh. -problem is allen_cahn, schnakenberg, brusselator or robertson, as in the tutorials;\n\
or polarity, the wave-pinning model of Mori, Jilkine and Edelstein-Keshet, in which a front of an active protein u spreads\n\
until it has used up the inactive form v:\n\
  u_t = 0.002 Laplacian(u) + r,   v_t = 10 Laplacian(v) - r,   r = v (0.067 + u^2 / (1 + u^2)) - u.\n\n";

#include "common/reaction_diffusion.h"

static void Circle(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  const PetscReal epsilon = *(const PetscReal *)ctx;

  u[0] = PetscTanhReal((0.4 - PetscHypotReal(x[0], x[1])) / (PETSC_SQRT2 * epsilon));
}

static void AllenCahn(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal rate = 1 / PetscSqr(*(const PetscReal *)ctx);

  for (PetscInt i = 0; i < n; i++) f[i] = rate * u[i] * (1 - u[i] * u[i]);
}

static void AllenCahnJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal rate = 1 / PetscSqr(*(const PetscReal *)ctx);

  for (PetscInt i = 0; i < n; i++) J[i] = rate * (1 - 3 * u[i] * u[i]);
}

static void Ripple(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  PetscReal ripple = 0.0016 * PetscCosReal(2 * PETSC_PI * (x[0] + x[1]));

  for (PetscInt k = 1; k <= 8; k++) ripple += 0.01 * PetscCosReal(2 * PETSC_PI * k * x[0]);
  u[0] = 1 + ripple;
  u[1] = 0.9 + ripple;
}

static void Schnakenberg(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal gamma = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, f += 2) {
    const PetscScalar u = state[0], v = state[1];

    f[0] = gamma * (0.1 - u + u * u * v);
    f[1] = gamma * (0.9 - u * u * v);
  }
}

static void SchnakenbergJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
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

/* Two blobs on the unstable steady state */
static void Blobs(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  u[0] = 1 + PetscExpReal(-20 * (PetscSqr(x[0] - 0.3) + PetscSqr(x[1] - 0.4) + PetscSqr(x[2] - 0.5)));
  u[1] = *(const PetscReal *)ctx - PetscExpReal(-20 * (PetscSqr(x[0] - 0.7) + PetscSqr(x[1] - 0.6) + PetscSqr(x[2] - 0.4)));
}

static void Brusselator(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  const PetscReal b = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, f += 2) {
    f[1] = state[0] * (b - state[0] * state[1]);
    f[0] = 1 - state[0] - f[1];
  }
}

static void BrusselatorJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
{
  const PetscReal b = *(const PetscReal *)ctx;

  for (PetscInt i = 0; i < n; i++, state += 2, J += 4) {
    J[2] = b - 2 * state[0] * state[1];
    J[3] = -state[0] * state[0];
    J[0] = -1 - J[2];
    J[1] = -J[3];
  }
}

static const PetscReal k1 = 0.04, k2 = 3e7, k3 = 1e4;

/* A drop of A in a weaker solution of it */
static void Drop(const void *ctx, const PetscReal x[3], PetscScalar u[])
{
  u[0] = 0.2 + 0.8 * PetscExpReal(-20 * (PetscSqr(x[0] - 0.4) + PetscSqr(x[1] - 0.3)));
  u[1] = u[2] = 0;
}

static void Robertson(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT f)
{
  for (PetscInt i = 0; i < n; i++, state += 3, f += 3) {
    const PetscScalar a = state[0], b = state[1], c = state[2];

    f[0] = k3 * b * c - k1 * a;
    f[2] = k2 * b * b;
    f[1] = -f[0] - f[2];
  }
}

static void RobertsonJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT state, PetscScalar *PETSC_RESTRICT J)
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

static const char *const names[] = {"allen_cahn", "schnakenberg", "brusselator", "robertson", "polarity"};

static const struct {
  ReactionDiffusion problem;
  const char       *option; /* of the one parameter, which is the context of the functions */
  PetscReal         parameter, first_step, final_time;
} models[] = {
    {{.dim = 2, .mesh = 150, .periodic = PETSC_TRUE, .nspecies = 1, .diffusivity = {1}, .initial = Circle, .reaction = AllenCahn, .reaction_jacobian = AllenCahnJacobian},
     "-epsilon",
     0.01,
     1e-5,
     0.075},
    {{.dim = 2, .mesh = 128, .nspecies = 2, .diffusivity = {1, 10}, .initial = Ripple, .reaction = Schnakenberg, .reaction_jacobian = SchnakenbergJacobian}, "-gamma", 1e3, 1e-5, 0.1},
    {{.dim = 3, .mesh = 48, .nspecies = 2, .diffusivity = {0.02, 0.02}, .initial = Blobs, .reaction = Brusselator, .reaction_jacobian = BrusselatorJacobian}, "-b", 3, 1e-3, 10},
    {{.dim = 2, .mesh = 64, .nspecies = 3, .diffusivity = {1e-3, 1e-3, 1e-3}, .initial = Drop, .reaction = Robertson, .reaction_jacobian = RobertsonJacobian}, NULL, 0, 1e-4, 40},
    {{.dim = 3, .mesh = 32, .nspecies = 2, .diffusivity = {0.002, 10}, .initial = Stimulus, .reaction = Activation, .reaction_jacobian = ActivationJacobian}, NULL, 0, 1e-3, 40},
};

int main(int argc, char **argv)
{
  PetscInt index = 0;
  TS       ts;
  Vec      u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", names, PETSC_STATIC_ARRAY_LENGTH(names), &index, NULL));
  ReactionDiffusion problem   = models[index].problem;
  PetscReal         parameter = models[index].parameter;

  if (models[index].option) PetscCall(PetscOptionsGetReal(NULL, NULL, models[index].option, &parameter, NULL));
  problem.ctx = &parameter;
  PetscCall(ReactionDiffusionCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(BenchmarkSetFromOptions(ts, models[index].first_step, models[index].final_time));
  PetscCall(BenchmarkSolve(ts, u));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
