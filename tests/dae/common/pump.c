/*
  The test set's charge pump, of index 2: a pulse drives the gate of a MOSFET whose source and drain end in capacitors.
  The current is the derivative of the gate's charge. It jumps at the corners of the pulse, where solvers restart, and also
  where the channel forms or vanishes, where they do not. The published current is right to five digits.
*/
#include "published.h"

enum {
  GATE_CHARGE,
  SOURCE_CAPACITOR_CHARGE,
  SOURCE_CHARGE,
  DRAIN_CAPACITOR_CHARGE,
  DRAIN_CHARGE,
  GATE,
  SOURCE,
  DRAIN,
  CURRENT,
  UNKNOWNS
};

static const Pulse  input             = {.height = 20, .delay = 50e-9, .ramp = 10e-9, .plateau = 50e-9, .period = 120e-9};
static const double sourceCapacitance = 1.6e-12, drainCapacitance = 0.4e-12, oxideCapacitance = 4e-12;
static const double plainThreshold = 0.2, bodyEffect = 0.035, surfacePotential = 1.01;

typedef struct {
  Number gate, channelEnd; /* source and drain hold the same */
} Charges;

static Charges MosfetCharges(Number gate, Number source, Number drain)
{
  const Number low = creal(source) < creal(drain) ? source : drain, high = creal(source) < creal(drain) ? drain : source;
  const double flatBand  = plainThreshold - bodyEffect * sqrt(surfacePotential) - surfacePotential;
  const Number depleted  = bodyEffect * csqrt(surfacePotential + low);
  const Number threshold = plainThreshold + depleted - bodyEffect * sqrt(surfacePotential);
  const Number strong = Positive(gate - low - threshold), weak = Positive(gate - high - threshold);

  if (creal(gate) <= flatBand) return (Charges){oxideCapacitance * (gate - flatBand), 0};
  if (creal(strong + weak) <= 0) return (Charges){oxideCapacitance * bodyEffect * (csqrt(Square(bodyEffect / 2) + gate - flatBand) - bodyEffect / 2), 0};
  const Number channel = 2 * (strong + weak - strong * weak / (strong + weak)) / 3;

  return (Charges){oxideCapacitance * (channel + depleted), -oxideCapacitance * channel / 2};
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const Charges mosfet = MosfetCharges(y[GATE], y[SOURCE], y[DRAIN]);

  f[0] = ydot[GATE_CHARGE] + y[CURRENT];
  f[1] = ydot[SOURCE_CAPACITOR_CHARGE] + ydot[SOURCE_CHARGE];
  f[2] = ydot[DRAIN_CAPACITOR_CHARGE] + ydot[DRAIN_CHARGE];
  f[3] = y[GATE] - PulseValue(input, time);
  f[4] = mosfet.gate - y[GATE_CHARGE];
  f[5] = sourceCapacitance * y[SOURCE] - y[SOURCE_CAPACITOR_CHARGE];
  f[6] = mosfet.channelEnd - y[SOURCE_CHARGE];
  f[7] = drainCapacitance * y[DRAIN] - y[DRAIN_CAPACITOR_CHARGE];
  f[8] = mosfet.channelEnd - y[DRAIN_CHARGE];
}

static double Corner(int i)
{
  const double corners[] = {input.delay, input.delay + input.ramp, input.period - input.ramp, input.period};
  const int    periods   = i / 4;

  return periods * input.period + corners[i % 4];
}

Problem ChargePump(void)
{
  Problem problem = {
      .name        = "pump",
      .n           = UNKNOWNS,
      .multipliers = 1,
      .residual    = Residual,
      .start       = {[GATE_CHARGE] = creal(MosfetCharges(0, 0, 0).gate)},
      .end         = 10 * input.period,
      .restarts    = 39,
      .restartTime = Corner,
      .solution    = {[GATE_CHARGE] = 1.262800429876759e-13, [CURRENT] = 1.522556868155777e-4},
  };

  /* In coulombs, any charge would be within the absolute tolerance; this is the gate's at one volt */
  for (int i = 0; i < GATE; i++) problem.unit[i] = oxideCapacitance;
  return problem;
}
