/* Stiff problems that grow before they settle: ignition, explosions and excursions. common/trial.h lists the options. */
// RUN: 1 -rtol 1e-3,1e-6
// RUN: 1 -problem arrhenius -rtol 1e-3 -first_step 0.1
// RUN-LONG: 1
#include "common/trial.h"

#define CELLS 40

static void FlameBall(double t, const Number y[], Number f[])
{
  f[0] = Square(y[0]) - Cube(y[0]);
}

/* Fuel and temperature in kelvin, in a cooled vessel */
static void Arrhenius(double t, const Number y[], Number f[])
{
  const Number rate = 1e9 * y[0] * cexp(-15000 / y[1]);

  f[0] = -rate;
  f[1] = 1800 * rate - 0.05 * (y[1] - 600);
}

/* Kapila's hot spot, which ignites and sends a front to the cold wall */
static void HotSpot(double t, const Number y[], Number f[])
{
  for (int i = 0; i < CELLS; i++) f[i] = CELLS * CELLS * (y[Clamp(i - 1, CELLS)] - 2 * y[i] + (i + 1 < CELLS ? y[i + 1] : 1)) + 0.25 * (2 - y[i]) * cexp(20 * (1 - 1 / y[i]));
}

static double One(int i)
{
  return 1;
}

/* Point kinetics with six groups of delayed neutrons, beyond prompt criticality until the fuel is hot */
static const double delayed[] = {2.66e-4, 1.491e-3, 1.316e-3, 2.849e-3, 8.96e-4, 1.82e-4}, decay[] = {0.0127, 0.0317, 0.115, 0.311, 1.4, 3.87}, generation = 2e-5;

static void Reactor(double t, const Number y[], Number f[])
{
  f[0] = (0.0105 - 1e-5 * y[7]) / generation * y[0];
  for (int k = 0; k < 6; k++) {
    f[k + 1] = delayed[k] / generation * y[0] - decay[k] * y[k + 1];
    f[0] -= f[k + 1];
  }
  f[7] = 0.05 * y[0] - 0.01 * y[7];
}

static double Critical(int i)
{
  return i == 0 ? 1 : i == 7 ? 0 : delayed[i - 1] / generation / decay[i - 1];
}

/* Photons and inversion in a laser that is switched on, with spontaneous emission as the seed of each spike */
static void Laser(double t, const Number y[], Number f[])
{
  f[0] = 1e4 * ((y[1] - 1) * y[0] + 1e-9 * y[1]);
  f[1] = 3 - y[1] - y[0] * y[1];
}

/* Helium burns by captures whose rates rise steeply with the temperature, the last unknown; photons undo the second */
static void Burning(double t, const Number y[], Number f[])
{
  const Number root = cexp(-clog(y[4]) / 3), triple = 1e3 * Cube(y[0] / y[4]) * cexp(-4.4 / y[4]);
  const Number carbon = 1e12 * y[0] * y[1] * cexp(-32 * root), oxygen = 1e17 * y[0] * y[2] * cexp(-40 * root) - 1e14 * y[3] * cexp(-55 / y[4]);

  f[0] = -3 * triple - carbon - oxygen;
  f[1] = triple - carbon;
  f[2] = carbon - oxygen;
  f[3] = oxygen;
  f[4] = 30 * triple + 30 * carbon + 20 * oxygen;
}

/* Keller and Segel's cells gather where their own signal is strong */
static void Chemotaxis(double t, const Number y[], Number f[])
{
  for (int i = 0; i < 2 * CELLS; i += 2) {
    f[i + 1] += 10 * (y[i] - y[i + 1]);
    if (i + 2 == 2 * CELLS) break;
    const Number signal = CELLS * CELLS * (y[i + 3] - y[i + 1]), cells = CELLS * CELLS * (y[i + 2] - y[i]) - 5 * (y[i] + y[i + 2]) / 2 * signal;

    f[i] += cells;
    f[i + 2] -= cells;
    f[i + 1] += signal;
    f[i + 3] -= signal;
  }
}

static double NearlyUniform(int i)
{
  return 1 + 0.01 * cos(PETSC_PI * Centre(i / 2, CELLS));
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "flame_ball", .n = 1, .function = FlameBall, .start = {1e-5}, .end = 2e5, .scale = 1e-5},
      {.name = "arrhenius", .n = 2, .function = Arrhenius, .start = {1, 600}, .end = 20, .scale = 1e-3},
      /* At 1e-3, one tolerance of the first temperatures moves the ignition by a third of the time that the front takes */
      {.name = "hot_spot", .n = CELLS, .function = HotSpot, .startOf = One, .end = 0.29, .scale = 1, .loosestRtol = 1e-4},
      {.name = "reactor", .n = 8, .function = Reactor, .startOf = Critical, .end = 100, .scale = 1},
      {.name = "laser", .n = 2, .function = Laser, .end = 1.5, .scale = 1e-8},
      {.name = "burning", .n = 5, .function = Burning, .start = {0.25, 0, 0, 0, 0.3}, .end = 1e3, .scale = 1e-6},
      {.name = "chemotaxis", .n = 2 * CELLS, .blockSize = 2, .function = Chemotaxis, .startOf = NearlyUniform, .end = 2, .scale = 1e-3},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
