/* The test set's transistor amplifier, of index 1. Its capacitance matrix is singular, but has no row or column of zeros. */
#include "published.h"

/* The unknowns are the potentials of the nodes before INPUT */
enum {
  ENTRY,
  BASE_1,
  EMITTER_1,
  COLLECTOR_1,
  BASE_2,
  EMITTER_2,
  COLLECTOR_2,
  OUTPUT,
  INPUT,
  SUPPLY,
  GROUND,
  NODES
};

typedef struct {
  int    from, to;
  double value;
} Branch;

static const Branch resistors[]  = {{INPUT, ENTRY, 1000},   {BASE_1, GROUND, 9000}, {BASE_1, SUPPLY, 9000},    {EMITTER_1, GROUND, 9000},   {COLLECTOR_1, SUPPLY, 9000},
                                    {BASE_2, GROUND, 9000}, {BASE_2, SUPPLY, 9000}, {EMITTER_2, GROUND, 9000}, {COLLECTOR_2, SUPPLY, 9000}, {OUTPUT, GROUND, 9000}};
static const Branch capacitors[] = {{ENTRY, BASE_1, 1e-6}, {EMITTER_1, GROUND, 2e-6}, {COLLECTOR_1, BASE_2, 3e-6}, {EMITTER_2, GROUND, 4e-6}, {COLLECTOR_2, OUTPUT, 5e-6}};
static const struct {
  int base, emitter, collector;
} transistors[] = {{BASE_1, EMITTER_1, COLLECTOR_1}, {BASE_2, EMITTER_2, COLLECTOR_2}};

static const double supply = 6, thermalVoltage = 0.026, saturationCurrent = 1e-6, collectorShare = 0.99;

static void Conduct(int from, int to, Number current, Number inflow[])
{
  inflow[from] -= current;
  inflow[to] += current;
}

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  Number v[NODES] = {[INPUT] = 0.1 * sin(200 * PETSC_PI * time.t), [SUPPLY] = supply}, vdot[NODES] = {0}, inflow[NODES] = {0};

  for (int i = 0; i < INPUT; i++) v[i] = y[i], vdot[i] = ydot[i];
  for (const Branch *r = resistors; r < resistors + LENGTH(resistors); r++) Conduct(r->from, r->to, (v[r->from] - v[r->to]) / r->value, inflow);
  for (const Branch *c = capacitors; c < capacitors + LENGTH(capacitors); c++) Conduct(c->from, c->to, (vdot[c->from] - vdot[c->to]) * c->value, inflow);
  for (int k = 0; k < LENGTH(transistors); k++) {
    const int    base = transistors[k].base, emitter = transistors[k].emitter;
    const Number current = saturationCurrent * (cexp((v[base] - v[emitter]) / thermalVoltage) - 1);

    Conduct(base, emitter, (1 - collectorShare) * current, inflow);
    Conduct(transistors[k].collector, emitter, collectorShare * current, inflow);
  }
  for (int i = 0; i < INPUT; i++) f[i] = inflow[i];
}

Problem TransistorAmplifier(void)
{
  return (Problem){
      .name     = "transamp",
      .n        = INPUT,
      .residual = Residual,
      .start    = {0, supply / 2, supply / 2, supply, supply / 2, supply / 2, supply, 0},
      .end      = 0.2,
      .solution = {-0.005562145012262709, 3.006522471903042, 2.849958788608128, 2.926422536206241, 2.704617865010554, 2.761837778393145, 4.770927631616772, 1.236995868091548},
  };
}
