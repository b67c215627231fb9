/* Reactions on a square mesh, where a preconditioner that misses the smooth modes of one species costs work, but no accuracy and few steps */
// RUN: 1
// RUN-LONG: 2
#include "common/problem.h"

#define SIDE 12

/* The diffusivities are the parameters */
static void Exchange(const Problem *problem, PetscInt from, PetscInt to, const PetscScalar y[], PetscScalar f[], Entries *J)
{
  for (PetscInt s = 0; s < problem->blockSize; s++) {
    const PetscInt  ends[2] = {from * problem->blockSize + s, to * problem->blockSize + s};
    const PetscReal rate    = problem->parameter[s] * SIDE * SIDE;

    for (PetscInt k = 0; k < 4; k++) {
      const PetscReal entry = k / 2 == k % 2 ? -rate : rate;

      if (f) f[ends[k / 2]] += entry * y[ends[k % 2]];
      else Add(J, ends[k / 2], ends[k % 2], entry);
    }
  }
}

static void ExchangeAll(const Problem *problem, const PetscScalar y[], PetscScalar f[], Entries *J)
{
  for (PetscInt cell = 0; cell < SIDE * SIDE; cell++) {
    if (cell % SIDE) Exchange(problem, cell - 1, cell, y, f, J);
    if (cell >= SIDE) Exchange(problem, cell - SIDE, cell, y, f, J);
  }
}

static void Diffusion(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  ExchangeAll(problem, y, f, NULL);
}

static void DiffusionJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  ExchangeAll(problem, y, NULL, J);
}

static PetscReal Bump(PetscInt cell)
{
  const PetscInt row = cell / SIDE, column = cell % SIDE;

  return PetscExpReal(-8 * (PetscReal)(row * row + 2 * column * column) / (SIDE * SIDE));
}

/* The wave-pinning model of Mori, Jilkine and Edelstein-Keshet. The total of both species decides where the front stops. */
static void Activation(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < problem->n; i += 2) {
    const PetscScalar rate = y[i + 1] * (0.067 + y[i] * y[i] / (1 + y[i] * y[i])) - y[i];

    f[i] += rate;
    f[i + 1] -= rate;
  }
}

static void ActivationJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < problem->n; i += 2) {
    const PetscScalar below = 1 + y[i] * y[i], slope[2] = {2 * y[i] * y[i + 1] / (below * below) - 1, 0.067 + y[i] * y[i] / below};

    for (PetscInt k = 0; k < 4; k++) Add(J, i + k / 2, i + k % 2, k / 2 ? -slope[k % 2] : slope[k % 2]);
  }
}

static PetscErrorCode PinnedWave(void)
{
  const struct {
    TSType      type;
    const char *options;
  } runs[] = {
      {TSHIMEXP, "-pc_type jacobi"}, {TSHIMEXP, "-pc_type jacobi -ts_phi_type davidson"}, {TSHIMEXP, "-pc_type bjacobi -ts_phi_type davidson"}, {TSHIMEXP2J, "-pc_type jacobi -ts_phi_type direct"}};
  Problem problem = {
      .name = "pinned wave", .n = 2 * SIDE * SIDE, .blockSize = 2, .reaction = {Activation, ActivationJacobian}, .transport = {Diffusion, DiffusionJacobian}, .end = 60, .parameter = {0.002, 10}};
  Setup  setup = {.rtol = 1e-4, .atol = 1e-4, .firstStep = 1e-3, .form = FORM_SPLIT};
  Result right, result;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < problem.n; i++) problem.start[i] = i % 2 ? 2 : 0.2683 + 2 * Bump(i / 2);
  PetscCall(SolveTightly(&problem, setup, &right));
  for (PetscInt i = 0; i < LENGTH(runs); i++) {
    Describe("%s by %s %s", problem.name, runs[i].type, runs[i].options);
    setup.options = runs[i].options;
    setup.type    = runs[i].type;
    PetscCall(Solve(&problem, &setup, &result));
    ExpectSolution(&setup, &result, problem.n, right.y, 30);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Robertson(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < problem->n; i += 3) {
    const PetscScalar slow = 0.04 * y[i] - 1e4 * y[i + 1] * y[i + 2], fast = 3e7 * y[i + 1] * y[i + 1];

    f[i] -= slow;
    f[i + 1] += slow - fast;
    f[i + 2] += fast;
  }
}

static void RobertsonJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < problem->n; i += 3) {
    const PetscScalar slow[3] = {0.04, -1e4 * y[i + 2], -1e4 * y[i + 1]}, fast = 6e7 * y[i + 1];

    for (PetscInt k = 0; k < 6; k++) Add(J, i + k / 3, i + k % 3, k / 3 ? slow[k % 3] : -slow[k % 3]);
    Add(J, i + 1, i + 1, -fast);
    Add(J, i + 2, i + 1, fast);
  }
}

/* The same 3 x 3 matrix in each cell, and a source in the first */
static void Linear(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < problem->n; i += 3) {
    for (PetscInt k = 0; k < 9; k++) f[i + k / 3] += ((const PetscReal *)problem->data)[k] * y[i + k % 3];
  }
  f[0] += 100 * PetscCosReal(t);
}

static void LinearJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < problem->n; i += 3) {
    for (PetscInt k = 0; k < 9; k++) Add(J, i + k / 3, i + k % 3, ((const PetscReal *)problem->data)[k]);
  }
}

/* Nothing grows in these, whatever the diagonal or the pivots of an incomplete LU may suggest */
static PetscErrorCode AsWithCompleteLU(const char name[], Term reaction, const PetscReal matrix[], PetscReal diffusivity, PetscReal end)
{
  Problem problem = {.name = name, .n = 3 * SIDE * SIDE, .blockSize = 3, .reaction = reaction, .transport = {Diffusion, DiffusionJacobian}, .end = end, .data = matrix};
  Setup   setup   = {.type = TSHIMEXP, .rtol = 1e-5, .atol = 1e-5, .firstStep = 1e-8, .form = FORM_SPLIT, .options = "-ts_phi_type direct"};
  Result  right, exact, result;

  PetscFunctionBeginUser;
  Describe("%s with an incomplete LU", name);
  for (PetscInt i = 0; i < 3; i++) problem.parameter[i] = diffusivity;
  for (PetscInt i = 0; i < problem.n; i += 3) problem.start[i] = 0.5 + Bump(i / 3);
  PetscCall(SolveTightly(&problem, setup, &right));
  PetscCall(Solve(&problem, &setup, &exact));
  setup.options  = "-ts_phi_type rational_ilu";
  setup.maxSteps = 2 * exact.steps;
  PetscCall(Solve(&problem, &setup, &result));
  ExpectSolution(&setup, &result, problem.n, right.y, 30);
  ExpectBelow((PetscReal)(result.steps + result.rejections), 1.5 * (PetscReal)(exact.steps + exact.rejections), "the attempts");
  ExpectBelow((PetscReal)result.applications / (PetscReal)result.steps, 30, "the applications of a step");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Term      linear       = {Linear, LinearJacobian};
  const PetscReal inhibited[9] = {1e4, -1e4, 0, 1e7, -1e7, 0, 0, 1, -1}, equilibria[9] = {-1e7, 3e7, 0, 1e7, -5e7, 1e7, 0, 2e7, -1e7};

  PetscFunctionBeginUser;
  PetscCall(PinnedWave());
  PetscCall(AsWithCompleteLU("Robertson's reactions", (Term){Robertson, RobertsonJacobian}, NULL, 3e-3, 1e4));
  PetscCall(AsWithCompleteLU("an activator with a faster inhibitor", linear, inhibited, 1, 10));
  PetscCall(AsWithCompleteLU("two fast equilibria", linear, equilibria, 100, 10));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
