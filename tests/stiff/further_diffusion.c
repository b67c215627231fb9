/* Diffusion that is degenerate, steeply nonlinear, nonlocal or tied to a field. common/trial.h lists the options. */
// RUN: 1 -rtol 1e-3
// RUN: 2 -problem ions -rtol 1e-6
// RUN-LONG: 1 -type exprb43 -rtol 1e-3 -jacobian exact
// RUN-LONG: 1
#include "common/trial.h"

#define CELLS 50

/* Adds the second difference of the potential, with no flux at the ends */
static void Diffuse(const Number potential[], Number f[])
{
  for (int i = 0; i < CELLS; i++) f[i] += CELLS * CELLS * (potential[Clamp(i - 1, CELLS)] - 2 * potential[i] + potential[Clamp(i + 1, CELLS)]);
}

static void PorousMedium(double t, const Number y[], Number f[])
{
  Number pressure[CELLS];

  for (int i = 0; i < CELLS; i++) pressure[i] = Cube(y[i]);
  Diffuse(pressure, f);
}

static double Mound(int i)
{
  return fmax(0, 1 - 25 * pow(Centre(i, CELLS), 2));
}

/* Water enters a dry sand, by Richards' equation for the head in centimetres with Haverkamp's laws */
static Number Conductivity(Number head)
{
  return 0.00944 * 1.175e6 / (1.175e6 + cexp(4.74 * clog(-head)));
}

static void Richards(double t, const Number y[], Number f[])
{
  const double h            = 40.0 / CELLS;
  Number       k[CELLS + 1] = {Conductivity(-20.7)};

  for (int i = 0; i < CELLS; i++) k[i + 1] = Conductivity(y[i]);
  for (int i = 0; i < CELLS; i++) {
    const Number down = (k[i] + k[i + 1]) / 2 * (1 + ((i ? y[i - 1] : -20.7) - y[i]) / h);

    f[i] += down / h;
    if (i) f[i - 1] -= down / h;
  }
  for (int i = 0; i < CELLS; i++) {
    const Number power = cexp(3.96 * clog(-y[i]));

    f[i] /= 0.212 * 1.611e6 * 3.96 * power / -y[i] / Square(1.611e6 + power);
  }
}

static double Dry(int i)
{
  return -150;
}

/* A drop spreads on a thin precursor film */
static void ThinFilm(double t, const Number y[], Number f[])
{
  Number curvature[CELLS] = {0};

  Diffuse(y, curvature);
  for (int i = 0; i + 1 < CELLS; i++) {
    const Number flux = CELLS * CELLS * 2 * Square(y[i] * y[i + 1]) / (y[i] + y[i + 1]) * (curvature[i + 1] - curvature[i]);

    f[i] -= flux;
    f[i + 1] += flux;
  }
}

static double Drop(int i)
{
  return 1e-2 + pow(Mound(i), 2);
}

/* A Marshak wave: the energy of radiation, and the temperature of a matter whose opacity is T^-3 */
static void Radiation(double t, const Number y[], Number f[])
{
  for (int i = 0; i < 2 * CELLS; i += 2) {
    const Number absorbed = 100 * (y[i] / Cube(y[i + 1]) - y[i + 1]);
    const Number flux     = CELLS * CELLS * Cube((y[i + 1] + (i ? y[i - 1] : 1)) / 2) / 3 * ((i ? y[i - 2] : 1) - y[i]);

    f[i] += flux - absorbed;
    f[i + 1] = absorbed;
    if (i) f[i - 2] -= flux;
  }
}

static double Cold(int i)
{
  return i % 2 ? 0.05 : pow(0.05, 4);
}

/* Stefan's problem for the enthalpy: the temperature stands still while a cell melts */
static void Melting(double t, const Number y[], Number f[])
{
  Number temperature[CELLS];

  for (int i = 0; i < CELLS; i++) temperature[i] = Positive(y[i] - 1) - Positive(-y[i]);
  Diffuse(temperature, f);
  f[0] += 2 * CELLS * CELLS * (1 - temperature[0]);
}

static double Frozen(int i)
{
  return -0.5;
}

/* A fractional Laplacian, whose Jacobian is dense, with a bistable reaction */
static void Nonlocal(double t, const Number y[], Number f[])
{
  for (int i = 0; i < CELLS; i++) {
    f[i] = 100 * (y[i] - Cube(y[i]));
    for (int j = 0; j < CELLS; j++)
      if (j != i) f[i] += 300 * (y[j] - y[i]) / (double)abs((i - j) * (i - j) * (i - j));
  }
}

static double Ripples(int i)
{
  return 0.1 + 0.5 * cos(11 * Centre(i, CELLS));
}

/* Two kinds of ion between blocking electrodes, and then the potential, which Poisson's equation constrains */
static void DriftDiffusion(double t, const Number y[], Number f[])
{
  const Number *potential = y + 2 * CELLS;
  Number       *poisson   = f + 2 * CELLS;

  for (int i = 0; i + 1 < 2 * CELLS; i++) {
    if (i + 1 == CELLS) continue;
    const Number flux = CELLS * CELLS * (y[i + 1] - y[i] + (i < CELLS ? 0.5 : -0.5) * (y[i] + y[i + 1]) * (potential[i % CELLS + 1] - potential[i % CELLS]));

    f[i] += flux;
    f[i + 1] -= flux;
  }
  for (int i = 0; i < CELLS; i++) poisson[i] = 1e3 * (y[i] - y[CELLS + i]);
  Diffuse(potential, poisson);
  poisson[0] -= 2 * CELLS * CELLS * potential[0];
  poisson[CELLS - 1] += 2 * CELLS * CELLS * (5 * tanh(100 * t) - potential[CELLS - 1]);
}

static double Neutral(int i)
{
  return i < 2 * CELLS;
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "porous", .n = CELLS, .function = PorousMedium, .startOf = Mound, .end = 0.5, .scale = 1e-2},
      {.name = "richards", .n = CELLS, .function = Richards, .startOf = Dry, .end = 360, .scale = 1},
      {.name = "thin_film", .n = CELLS, .function = ThinFilm, .startOf = Drop, .end = 0.05, .scale = 1e-2},
      {.name = "radiation", .n = 2 * CELLS, .blockSize = 2, .function = Radiation, .startOf = Cold, .end = 1, .scale = 1e-3},
      {.name = "melting", .n = CELLS, .function = Melting, .startOf = Frozen, .end = 0.1, .scale = 1},
      {.name = "nonlocal", .n = CELLS, .function = Nonlocal, .startOf = Ripples, .end = 1, .scale = 1},
      {.name = "ions", .n = 3 * CELLS, .constraints = CELLS, .function = DriftDiffusion, .startOf = Neutral, .end = 1, .scale = 1e-1},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
