/* Stiff problems whose Jacobians are far from symmetric: oscillators, waves and advection. common/trial.h lists the options. */
// RUN: 1 -rtol 1e-3,1e-6
// RUN: 1 -problem pendulum -rtol 2e-3,7e-4,5e-4,3e-4,1e-4
// RUN: 2 -problem cusp -rtol 1e-6
// RUN-LONG: 1
#include "common/trial.h"

#define CELLS 64
#define BEAM  20
#define CHAIN 12

/* Prothero and Robinson's equation, with the eigenvalues -10 +- 1e5 i */
static double Circle(int i, double t)
{
  return i ? cos(t) : sin(t);
}

static void Prothero(double t, const Number y[], Number f[])
{
  f[0] = -10 * (y[0] - sin(t)) + 1e5 * (y[1] - cos(t)) + cos(t);
  f[1] = -1e5 * (y[0] - sin(t)) - 10 * (y[1] - cos(t)) - sin(t);
}

static Number Deflection(const Number y[], int i)
{
  if (i == -1 || i == BEAM) return 0;
  return i < 0 ? -y[0] : i > BEAM ? -y[2 * BEAM - 2] : y[2 * i];
}

/* A hinged beam on a hardening foundation, lightly damped and slowly loaded */
static void Beam(double t, const Number y[], Number f[])
{
  for (int i = 0; i < BEAM; i++) {
    const Number bending = Deflection(y, i - 2) - 4 * Deflection(y, i - 1) + 6 * y[2 * i] - 4 * Deflection(y, i + 1) + Deflection(y, i + 2);

    f[2 * i]     = y[2 * i + 1];
    f[2 * i + 1] = -pow(BEAM + 1, 4) * bending - 0.1 * y[2 * i + 1] - 100 * Cube(y[2 * i]) + 100 * pow(sin(t), 4) * sin(PETSC_PI * (i + 1) / (BEAM + 1));
  }
}

/* A mass on a stiff spring swings as a pendulum. A predictor stretches it far more than the swing does, and J is then stiff sideways too. */
static void Pendulum(double t, const Number y[], Number f[])
{
  const Number tension = 1e6 * (1 - 1 / csqrt(Square(y[0]) + Square(y[1]))) + 10 * (y[0] * y[2] + y[1] * y[3]);

  f[0] = y[2];
  f[1] = y[3];
  f[2] = -tension * y[0];
  f[3] = -tension * y[1] - 1;
}

static void Burgers(double t, const Number y[], Number f[])
{
  for (int i = 0; i < CELLS; i++) {
    const Number left = y[Wrap(i - 1, CELLS)], right = y[Wrap(i + 1, CELLS)];

    f[i] = -CELLS * (right - left) * (left + y[i] + right) / 6 + 2e-3 * CELLS * CELLS * (left - 2 * y[i] + right);
  }
}

static double Wave(int i)
{
  return 1 + sin(2 * PETSC_PI * Centre(i, CELLS)) + 0.3 * cos(4 * PETSC_PI * Centre(i, CELLS));
}

static void KuramotoSivashinsky(double t, const Number y[], Number f[])
{
  const double h = 22.0 / CELLS;

  for (int i = 0; i < CELLS; i++) {
    const Number left = y[Wrap(i - 1, CELLS)], right = y[Wrap(i + 1, CELLS)], far = y[Wrap(i - 2, CELLS)] + y[Wrap(i + 2, CELLS)];

    f[i] = -(Square(right) - Square(left)) / (4 * h) - (left - 2 * y[i] + right) / (h * h) - (far - 4 * (left + right) + 6 * y[i]) / pow(h, 4);
  }
}

static void KortewegDeVries(double t, const Number y[], Number f[])
{
  for (int i = 0; i < CELLS; i++) {
    const Number left = y[Wrap(i - 1, CELLS)], right = y[Wrap(i + 1, CELLS)];

    f[i] = -CELLS * (right - left) * (left + y[i] + right) / 6 - 1e-3 * pow(CELLS, 3) * (y[Wrap(i + 2, CELLS)] - 2 * right + 2 * left - y[Wrap(i - 2, CELLS)]);
  }
}

/* One Jordan block, whose solution grows by ten decades before it decays, to a state that a slow source holds */
static void Jordan(double t, const Number y[], Number f[])
{
  f[0] = -1e3 * (y[0] - exp(-t));
  for (int i = 1; i < CHAIN; i++) f[i] = -1e3 * y[i] + 1e4 * y[i - 1];
}

static double JordanSolution(int i, double t)
{
  return exp(-t) * 1e3 / 999 * pow(1e4 / 999, i); /* once the transient is gone */
}

/* Hairer and Wanner's CUSP: Zeeman's nerve impulse with van der Pol's oscillator, on a ring of 16 */
static void Cusp(double t, const Number y[], Number f[])
{
  for (int i = 0; i < 48; i += 3) {
    const Number u = (y[i] - 0.7) * (y[i] - 1.3), v = u / (u + 0.1), a = y[i + 1], b = y[i + 2];

    f[i]     = -1e4 * (Cube(y[i]) + a * y[i] + b);
    f[i + 1] = b + 0.07 * v;
    f[i + 2] = (1 - a * a) * b - a - 0.4 * y[i] + 0.035 * v;
    for (int k = i; k < i + 3; k++) f[k] += 256.0 / 144 * (y[Wrap(k - 3, 48)] - 2 * y[k] + y[Wrap(k + 3, 48)]);
  }
}

static double CuspStart(int i)
{
  const double angle = 2 * PETSC_PI * Centre(i / 3, 16);

  return i % 3 == 0 ? 0 : i % 3 == 1 ? -2 * cos(angle) : 2 * sin(angle);
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "prothero", .n = 2, .function = Prothero, .start = {0, 1}, .end = 10, .scale = 1, .exact = Circle},
      {.name = "beam", .n = 2 * BEAM, .blockSize = 2, .function = Beam, .end = 2, .scale = 1},
      {.name = "pendulum", .n = 4, .function = Pendulum, .start = {1}, .end = 2, .scale = 1, .magnifies = PETSC_TRUE},
      {.name = "burgers", .n = CELLS, .function = Burgers, .startOf = Wave, .end = 1, .scale = 1},
      {.name = "kuramoto", .n = CELLS, .function = KuramotoSivashinsky, .startOf = Wave, .end = 30, .scale = 1},
      {.name = "kdv", .n = CELLS, .function = KortewegDeVries, .startOf = Wave, .end = 0.3, .scale = 1},
      {.name = "jordan", .n = CHAIN, .function = Jordan, .end = 10, .scale = 1e-3, .exact = JordanSolution},
      {.name = "cusp", .n = 48, .blockSize = 3, .function = Cusp, .startOf = CuspStart, .end = 1.1, .scale = 1},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
