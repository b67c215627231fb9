#include "brusselator.h"

static void Function(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = 1 - 4 * y[0] + y[0] * y[0] * y[1];
  f[1] = 3 * y[0] - y[0] * y[0] * y[1];
}

static void Jacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 0, 2 * y[0] * y[1] - 4);
  Add(J, 0, 1, y[0] * y[0]);
  Add(J, 1, 0, 3 - 2 * y[0] * y[1]);
  Add(J, 1, 1, -y[0] * y[0]);
}

Problem Brusselator(PetscReal end)
{
  return (Problem){.name = "bruss", .n = 2, .reaction = {Function, Jacobian}, .start = {1.5, 3}, .end = end};
}
