/* Stiff problems of some hundred unknowns, where the method for the phi-functions is a real choice. common/trial.h lists the options. */
// RUN: 1 -rtol 1e-3
// RUN-LONG: 1
#include "common/trial.h"

#define SIDE  15
#define SIZES 32
#define BOXES 8

/* The second differences on a square with no flux, for one of the interlaced fields */
static Number Laplacian(const Number y[], int fields, int k)
{
  const int     i = k / fields % SIDE, j = k / fields / SIDE;
  const Number *field = y + k % fields;

  return SIDE * SIDE *
         (field[fields * (j * SIDE + Clamp(i - 1, SIDE))] + field[fields * (j * SIDE + Clamp(i + 1, SIDE))] + field[fields * (Clamp(j - 1, SIDE) * SIDE + i)] +
          field[fields * (Clamp(j + 1, SIDE) * SIDE + i)] - 4 * y[k]);
}

/* Becker and Doering's clusters grow and shrink by one monomer at a time, in boxes that exchange nothing */
static void Clusters(double t, const Number y[], Number f[])
{
  for (int box = 0; box < BOXES * SIZES; box += SIZES) {
    for (int k = 1; k < SIZES; k++) {
      const Number growth = 1e3 * y[box] * y[box + k - 1] - exp(12 * (pow(k + 1, 2.0 / 3) - pow(k, 2.0 / 3))) * y[box + k];

      f[box] -= growth;
      f[box + k - 1] -= growth;
      f[box + k] += growth;
    }
  }
}

static double Monomers(int i)
{
  return i % SIZES ? 0 : 0.2 + 2 * Centre(i / SIZES, BOXES);
}

/* A resistive sheet under an alternating current, which diodes clamp to the ground at every node */
static void Sheet(double t, const Number y[], Number f[])
{
  for (int k = 0; k < SIDE * SIDE; k++) f[k] = Laplacian(y, 1, k) + 1e3 * (5 * sin(2 * PETSC_PI * t) * (0.5 + Centre(k, SIDE * SIDE)) - y[k]) - 1e-7 * (cexp(y[k] / 0.026) - 1);
}

/* A flame spreads from a hot corner: the temperature and the fuel */
static void Flame(double t, const Number y[], Number f[])
{
  for (int k = 0; k < 2 * SIDE * SIDE; k += 2) {
    const Number rate = 2e3 * y[k + 1] * cexp(10 * (y[k] - 1) / (0.2 + 0.8 * y[k]));

    f[k]     = Laplacian(y, 2, k) + rate;
    f[k + 1] = Laplacian(y, 2, k + 1) / 2 - rate;
  }
}

static double HotCorner(int k)
{
  const double heat = 1 / (1 + exp(30 * (hypot(Centre(k / 2 % SIDE, SIDE), Centre(k / 2 / SIDE, SIDE)) - 0.6)));

  return k % 2 ? 1 - heat : heat;
}

/* A plate that radiates, and that a pulsed beam heats in one corner: the temperature in kelvin */
static void Plate(double t, const Number y[], Number f[])
{
  for (int k = 0; k < SIDE * SIDE; k++) f[k] = Laplacian(y, 1, k) + 1e-7 * (pow(300, 4) - Square(y[k] * y[k])) + (k < 3 ? 1e8 * pow(sin(3 * t), 8) : 0);
}

static double Ambient(int k)
{
  return 300;
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "clusters", .n = BOXES * SIZES, .blockSize = SIZES, .function = Clusters, .startOf = Monomers, .end = 100, .scale = 1e-6},
      {.name = "sheet", .n = SIDE * SIDE, .function = Sheet, .end = 1.3, .scale = 1},
      {.name = "flame", .n = 2 * SIDE * SIDE, .blockSize = 2, .function = Flame, .startOf = HotCorner, .end = 0.04, .scale = 1},
      {.name = "plate", .n = SIDE * SIDE, .function = Plate, .startOf = Ambient, .end = 2, .scale = 1},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
