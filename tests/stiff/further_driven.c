/* Stiff problems that a source switches on and off: nerves, circuits, doses, daylight and loads. common/trial.h lists the options. */
// RUN: 1 -rtol 1e-3,1e-6
// RUN: 1 -problem rectifier -rtol 1e-2,4e-3,1e-3 -first_step 0.1
// RUN: 1 -problem ideal_diode -rtol 1e-6 -form ifunction
// RUN: 1 -problem rectifier -rtol 1e-3 -type exprb43 -ts_max_reject 100
// RUN-LONG: 1
#include "common/trial.h"

#define NODES 20

static Number Gate(Number x, Number opening, Number closing)
{
  return opening * (1 - x) - closing * x;
}

/* Hodgkin and Huxley's axon, with a current into one end */
static void Axon(double t, const Number y[], Number f[])
{
  for (int i = 0; i < 4 * NODES; i += 4) {
    const Number v = y[i], m = y[i + 1], h = y[i + 2], n = y[i + 3];

    f[i] = 50 * (y[4 * Clamp(i / 4 - 1, NODES)] - 2 * v + y[4 * Clamp(i / 4 + 1, NODES)]) + (i ? 0 : 150);
    f[i] -= 120 * Cube(m) * h * (v - 50) + 36 * Square(n * n) * (v + 77) + 0.3 * (v + 54.4);
    f[i + 1] = Gate(m, 0.1 * (v + 40) / (1 - cexp(-(v + 40) / 10)), 4 * cexp(-(v + 65) / 18));
    f[i + 2] = Gate(h, 0.07 * cexp(-(v + 65) / 20), 1 / (1 + cexp(-(v + 35) / 10)));
    f[i + 3] = Gate(n, 0.01 * (v + 55) / (1 - cexp(-(v + 55) / 10)), 0.125 * cexp(-(v + 65) / 80));
  }
}

static double Resting(int i)
{
  return (double[]){-65, 0.053, 0.596, 0.318}[i % 4];
}

/* Noble's Purkinje fibre, which beats by itself */
static void Purkinje(double t, const Number y[], Number f[])
{
  const Number v = y[0], potassium = 1.2 * cexp(-(v + 90) / 50) + 0.015 * cexp((v + 90) / 60) + 1.2 * Square(y[3] * y[3]);

  f[0] = -((400 * Cube(y[1]) * y[2] + 0.14) * (v - 40) + potassium * (v + 100)) / 12;
  f[1] = Gate(y[1], 0.1 * (v + 48) / (1 - cexp(-(v + 48) / 15)), 0.12 * (v + 8) / (cexp((v + 8) / 5) - 1));
  f[2] = Gate(y[2], 0.17 * cexp(-(v + 90) / 20), 1 / (1 + cexp(-(v + 42) / 10)));
  f[3] = Gate(y[3], 1e-4 * (v + 50) / (1 - cexp(-(v + 50) / 10)), 0.002 * cexp(-(v + 90) / 80));
}

static Number Diode(Number voltage)
{
  return 1e-12 * (cexp(voltage / 0.026) - 1);
}

/* A half-wave rectifier: the voltages before the diode, on a stray capacitance, and after it */
static void Rectifier(double t, const Number y[], Number f[])
{
  f[0] = ((10 * sin(100 * PETSC_PI * t) - y[0]) / 10 - Diode(y[0] - y[1])) / 1e-9;
  f[1] = (Diode(y[0] - y[1]) - y[1] / 1e3) / 1e-4;
}

/* The same with no stray capacitance, so that the voltage before the diode, now the second, is constrained */
static void IdealRectifier(double t, const Number y[], Number f[])
{
  f[0] = (Diode(y[1] - y[0]) - y[0] / 1e3) / 1e-4;
  f[1] = (10 * sin(100 * PETSC_PI * t) - y[1]) / 10 - Diode(y[1] - y[0]);
}

/* A transistor amplifier: the voltages across the coupling capacitor, at the emitter, at the collector, and at the base, which is constrained */
static void Amplifier(double t, const Number y[], Number f[])
{
  const Number emitter = 1e-6 * (cexp((y[3] - y[1]) / 0.026) - 1), input = (0.4 * sin(200 * PETSC_PI * t) - y[0] - y[3]) / 1000;

  f[0] = input / 1e-6;
  f[1] = (emitter - y[1] / 9000) / 2e-6;
  f[2] = ((6 - y[2]) / 9000 - 0.99 * emitter) / 3e-6;
  f[3] = input + (6 - 2 * y[3]) / 9000 - 0.01 * emitter;
}

/* Horneber's ring modulator, as in the Test Set for IVP Solvers but with a stray capacitance of 1 nF, and for a fifth of the time */
static void RingModulator(double t, const Number y[], Number f[])
{
  const double carrier = 2 * sin(2e4 * PETSC_PI * t), stray = 1e-9;
  const Number voltage[] = {y[2] - y[4] - y[6] - carrier, -y[3] + y[5] - y[6] - carrier, y[3] + y[4] + y[6] + carrier, -y[2] - y[5] + y[6] + carrier};
  Number       q[4];

  for (int k = 0; k < 4; k++) q[k] = 40.67286402e-9 * (cexp(17.7493332 * voltage[k]) - 1);
  for (int k = 0; k < 2; k++) {
    f[k]          = (y[7 + k] - y[9 + 2 * k] / 2 + y[10 + 2 * k] / 2 + y[13 + k] - y[k] / 25000) / 1.6e-8;
    f[7 + k]      = -y[k] / 4.45;
    f[9 + 2 * k]  = (y[k] / 2 - y[2 + 2 * k] - 17.3 * y[9 + 2 * k]) / 5e-4;
    f[10 + 2 * k] = (-y[k] / 2 + y[3 + 2 * k] - 17.3 * y[10 + 2 * k]) / 5e-4;
  }
  f[2]  = (y[9] - q[0] + q[3]) / stray;
  f[3]  = (-y[10] + q[1] - q[2]) / stray;
  f[4]  = (y[11] + q[0] - q[2]) / stray;
  f[5]  = (-y[12] - q[1] + q[3]) / stray;
  f[6]  = (-y[6] / 50 + q[0] + q[1] - q[2] - q[3]) / 1e-8;
  f[13] = (-y[0] + 0.5 * sin(2e3 * PETSC_PI * t) - 86.3 * y[13]) / 2e-3;
  f[14] = (-y[1] - 636.3 * y[14]) / 2e-3;
}

/* A drug, infused for three hours in each twelve, binds fast to its target: in plasma, in tissue, the target and the complex */
static void Dosing(double t, const Number y[], Number f[])
{
  const Number binding = 1e3 * y[0] * y[2] - y[3], exchange = 2 * y[0] - 0.5 * y[1];

  f[0] = (fmod(t, 12) < 3 ? 5 : 0) - 0.3 * y[0] - exchange - binding;
  f[1] = exchange;
  f[2] = 1 - 0.2 * y[2] - binding;
  f[3] = binding - 0.5 * y[3];
}

/* Chapman's atomic oxygen and ozone, in molecules per cubic centimetre, from dawn to the third noon */
static void Ozone(double t, const Number y[], Number f[])
{
  const double sun = sin(PETSC_PI * t / 43200), oxygen = 3.7e16;
  const Number split = sun > 0 ? exp(-22.62 / sun) * oxygen : 0, formed = 1.63e-16 * oxygen * y[0] - (sun > 0 ? exp(-7.601 / sun) : 0) * y[1], lost = 4.66e-16 * y[0] * y[1];

  f[0] = 2 * split - formed - lost;
  f[1] = formed - lost;
}

/* The stress and back stress, in megapascals, of a metal that creeps by a power of 15, under a cyclic strain */
static void Viscoplastic(double t, const Number y[], Number f[])
{
  const Number flow = 1e-3 * Cube(Cube((y[0] - y[1]) / 200) * Square((y[0] - y[1]) / 200));

  f[0] = 2e5 * (0.02 * cos(t) - flow);
  f[1] = 1e4 * flow - 0.01 * y[1];
}

/* A block that a spring drags sticks and slips, by rate-and-state friction: the logarithms of its speed and of the age of its contacts */
static void StickSlip(double t, const Number y[], Number f[])
{
  const Number speed = cexp(y[0]);

  f[1] = cexp(-y[1]) - speed;
  f[0] = (0.25 * (1 - speed) - 1.5 * f[1]) / (1 + 1e-5 * speed);
}

int main(int argc, char **argv)
{
  const Trial trials[] = {
      {.name = "axon", .n = 4 * NODES, .blockSize = 4, .function = Axon, .startOf = Resting, .end = 10, .scale = 1e-1},
      {.name = "purkinje", .n = 4, .function = Purkinje, .start = {-87, 0.01, 0.8, 0.01}, .end = 1200, .scale = 1e-2},
      {.name = "rectifier", .n = 2, .function = Rectifier, .end = 0.075, .scale = 1},
      {.name = "ideal_diode", .n = 2, .constraints = 1, .function = IdealRectifier, .end = 0.075, .scale = 1},
      {.name = "amplifier", .n = 4, .constraints = 1, .function = Amplifier, .start = {-3, 3, 6, 3}, .end = 0.05, .scale = 1},
      {.name = "modulator", .n = 15, .function = RingModulator, .end = 2e-4, .scale = 1e-2},
      {.name = "dosing", .n = 4, .function = Dosing, .start = {0, 0, 5}, .end = 44, .scale = 1e-3},
      {.name = "ozone", .n = 2, .function = Ozone, .start = {1e6, 1e12}, .end = 194400, .scale = 1e6, .magnifies = PETSC_TRUE},
      {.name = "viscoplastic", .n = 2, .function = Viscoplastic, .end = 13, .scale = 10},
      {.name = "stick_slip", .n = 2, .function = StickSlip, .start = {1}, .end = 150, .scale = 1},
  };

  return TestTrials(argc, argv, LENGTH(trials), trials);
}
