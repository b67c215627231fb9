/*
  An explosion grows from a seed, which the absolute tolerance sees (branching) or does not (seed). On a mesh the tolerance must see it:
  whether an unseen one survives there depends on the rounding. common/trial.h lists the options.
*/
// RUN: 1 -problem branching
// RUN: 1 -problem branchings -rtol 1e-3
// RUN: 1 -problem seed
// RUN: 1 -problem branchings -rtol 1e-6
#include "common/trial.h"

#define CELLS 40

/* Two radicals make each other from the fuel, so that the growth is not on the diagonal of J. The product tells when. */
static void Branching(double t, const Number y[], Number f[])
{
  const Number first = 1e3 * y[0] * y[1], second = 1e5 * y[2];

  f[0] = -first;
  f[1] = 2 * second - first - 10 * y[1];
  f[2] = first - second;
  f[3] = 10 * y[1];
}

static void BranchingCells(double t, const Number y[], Number f[])
{
  for (int i = 0; i < CELLS; i++) {
    Branching(t, y + 4 * i, f + 4 * i);
    for (int k = 0; k < 4; k++) f[4 * i + k] += 10 * (y[4 * Clamp(i - 1, CELLS) + k] - 2 * y[4 * i + k] + y[4 * Clamp(i + 1, CELLS) + k]);
  }
}

static double Seeded(int i)
{
  return i % 4 == 0 ? 1 - 0.5 * Centre(i / 4, CELLS) : i % 4 == 1 ? 1e-20 : 0;
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "branching", .n = 4, .function = Branching, .start = {1, 1e-12}, .end = 0.2, .scale = 1e-12},
      {.name = "branchings", .n = 4 * CELLS, .blockSize = 4, .function = BranchingCells, .startOf = Seeded, .end = 5, .scale = 1e-20},
      {.name = "seed", .n = 4, .function = Branching, .start = {1, 1e-20}, .end = 5, .scale = 1e-3, .referenceAtol = 1e-26},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
