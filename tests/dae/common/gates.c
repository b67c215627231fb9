/*
  The test set's NAND gate and two-bit adding unit: logic of MOSFETs in the model of Shichman and Hodges.
  The gate is C(v) v' = i(t, v) for the potentials v, with a regular C. The adder is q' = i(t, v), q = Q(v), of index 1.
  The slopes of the inputs are part of i, which therefore jumps at multiples of 5.
*/
#include "published.h"

#define ADDER_NODES 175
#define RAMP        5.0

/* Nodes count from 1, as published, and those of a given potential follow */
enum {
  GROUND = ADDER_NODES + 1,
  SUPPLY,
  SUBSTRATE,
  A0,
  B0,
  A1,
  B1,
  CARRY,
  NODES
};

/* A transistor has four nodes of its own */
enum {
  INNER_SOURCE,
  INNER_DRAIN,
  SOURCE_BULK,
  DRAIN_BULK
};

#define LOAD 0
typedef struct {
  int inner; /* the first of its own nodes */
  int width; /* of an enhancement transistor; or LOAD, for one of depletion type */
  int drain, gate, source;
} Mosfet;

typedef struct {
  int    node;
  double start, capacitance; /* to the ground */
} Terminal;

typedef struct {
  int             nodes, mosfetCount, terminalCount;
  const Mosfet   *mosfets;
  const Terminal *terminals;
  Pulse           inputs[NODES - A0]; /* up to the first without a period */
  double          channelResistance, bulkResistance, gateCapacitance, junctionCapacitance, leakage;
  double          loadGain, gainPerWidth, reverseGainPerWidth;
} Circuit;

/* A capacitor draws a current for the `rate` of its nodes, and holds a charge for their `stored` potential */
typedef struct {
  Number v[NODES], rate[NODES], stored[NODES], inflow[NODES], charge[NODES];
} State;

typedef struct {
  double threshold, bodyEffect, surfacePotential;
} Doping;

static const Doping depletion = {-2.43, 0.2, 1.28}, enhancement = {0.2, 0.035, 1.01};
static const double supply = 5, substrate = -2.5;

static const Mosfet   nandMosfets[]   = {{1, LOAD, SUPPLY, 5, 5}, {6, 1, 5, A0, 10}, {11, 1, 10, B0, GROUND}};
static const Terminal nandTerminals[] = {{5, 5, 0.5e-4}, {10, 3.62385, 0.5e-4}};

static const Circuit nand = {
    .nodes               = 14,
    .mosfetCount         = LENGTH(nandMosfets),
    .terminalCount       = LENGTH(nandTerminals),
    .mosfets             = nandMosfets,
    .terminals           = nandTerminals,
    .inputs              = {{5, 5, RAMP, 5, 20}, {5, 15, RAMP, 15, 40}},
    .channelResistance   = 4,
    .bulkResistance      = 10,
    .gateCapacitance     = 0.6e-4,
    .junctionCapacitance = 2.4e-5,
    .leakage             = 1e-14,
    .loadGain            = 5.35e-4,
    .gainPerWidth        = 1.748e-3,
    .reverseGainPerWidth = 1.748e-4, /* a tenth, as published */
};

enum {
  SUM_0     = 49,
  SUM_1     = 130,
  CARRY_OUT = 148
};

// clang-format off
static const Mosfet adderMosfets[] = {
  {  1, LOAD, SUPPLY,   5,   5}, {  6, 1,   5,  A0, GROUND}, { 10, 1,   5,    B0, GROUND},                               /* not (a or b) */
  { 14, LOAD, SUPPLY,  18,  18}, { 19, 1,  18,   5, GROUND}, { 23, 2,  18,    B0,     27}, { 28, 2,  27, A0, GROUND},    /* not (a or (b and c)) */
  { 32, LOAD, SUPPLY,  36,  36}, { 37, 1,  36,  18, GROUND}, { 41, 1,  36, CARRY, GROUND},                               /* not (a or b) */
  { 45, LOAD, SUPPLY,  49,  49}, { 50, 1,  49,  36, GROUND}, { 54, 2,  49, CARRY,     58}, { 59, 2,  58, 18, GROUND},    /* not (a or (b and c)) */
  { 63, LOAD, SUPPLY,  67,  67}, { 68, 1,  67,   5, GROUND}, { 72, 2,  67, CARRY,     76}, { 77, 2,  76, 18, GROUND},    /* not (a or (b and c)) */
  { 81, LOAD, SUPPLY,  85,  85}, { 86, 1,  85,  A1, GROUND}, { 90, 1,  85,    B1, GROUND},                               /* not (a or b) */
  { 94, LOAD, SUPPLY,  98,  98}, { 99, 1,  98,  85, GROUND}, {103, 2,  98,    B1,    107}, {108, 2, 107, A1, GROUND},    /* not (a or (b and c)) */
  {112, LOAD, SUPPLY, 116, 116}, {117, 2, 116,  67,    121}, {122, 2, 121,    98, GROUND},                               /* not (a and b) */
  {126, LOAD, SUPPLY, 130, 130}, {131, 2, 130, 116,    135}, {136, 2, 135,    67, GROUND}, {140, 2, 135, 98, GROUND},    /* not (a and (b or c)) */
  {144, LOAD, SUPPLY, 148, 148}, {149, 1, 148,  85, GROUND}, {153, 2, 148,     5,    157}, {158, 2, 157, 98, GROUND},    /* not (a or (b and c) */
                                 {162, 3, 148,  98,    166}, {167, 3, 166,    18,    171}, {172, 3, 171, CARRY, GROUND}, /*   or (d and e and f)) */
};
static const Terminal adderTerminals[] = {
  {  5, 4.999999999996514, 0},
  { 18, 0.204040695017748, 0}, { 27, -0.228160951881241, 0},
  { 36, 4.999999999996517, 0},
  { 49, 0.204040692499482, 2}, { 58, -0.026041071738434, 0},
  { 67, 0.204040693132870, 0}, { 76, -0.026041071737963, 0},
  { 85, 4.999999999996516, 0},
  { 98, 0.204040689312522, 0}, {107,  4.734672533390062, 0},
  {116, 4.999999999996843, 0}, {121, -0.025968303070040, 0},
  {130, 4.999999999997678, 2}, {135,  4.744923533081098, 0},
  {148, 0.204040693096114, 2}, {157,  0.204040693096037, 0}, {166, -0.026017361873568, 0}, {171, -0.026017590106918, 0},
};
// clang-format on

static const Circuit adder = {
    .nodes               = ADDER_NODES,
    .mosfetCount         = LENGTH(adderMosfets),
    .terminalCount       = LENGTH(adderTerminals),
    .mosfets             = adderMosfets,
    .terminals           = adderTerminals,
    .inputs              = {{5, 0, RAMP, 5, 20}, {5, 10, RAMP, 15, 40}, {5, 30, RAMP, 35, 80}, {5, 70, RAMP, 75, 160}, {5, 150, RAMP, 155, 320}},
    .channelResistance   = 8e-4,
    .bulkResistance      = 2e-3,
    .gateCapacitance     = 0.6,
    .junctionCapacitance = 0.24,
    .leakage             = 5e-11,
    .loadGain            = 2.675,
    .gainPerWidth        = 8.74,
    .reverseGainPerWidth = 8.74,
};

/* From drain to source. Whichever end is the lower acts as the source, and its bulk shifts the threshold. */
static Number ChannelCurrent(const Circuit *circuit, const Mosfet *m, const Number v[])
{
  const Doping *type             = m->width == LOAD ? &depletion : &enhancement;
  const double  lengthModulation = 0.02;
  const Number *own = v + m->inner, drop = own[INNER_DRAIN] - own[INNER_SOURCE];
  const int     reversed = creal(drop) < 0;
  const double  gain     = m->width == LOAD ? circuit->loadGain : m->width * (reversed ? circuit->reverseGainPerWidth : circuit->gainPerWidth);
  const Number  bulk     = reversed ? own[DRAIN_BULK] - v[m->drain] : own[SOURCE_BULK] - v[m->source];
  const Number  drive    = v[m->gate] - type->threshold - type->bodyEffect * (csqrt(type->surfacePotential - bulk) - sqrt(type->surfacePotential));

  return gain * (1 + lengthModulation * Magnitude(drop)) * (Square(Positive(drive - own[INNER_SOURCE])) - Square(Positive(drive - own[INNER_DRAIN])));
}

static Number JunctionCapacitance(const Circuit *circuit, Number bias)
{
  const double builtIn = 0.87;

  return creal(bias) > 0 ? circuit->junctionCapacitance * (1 + bias / (2 * builtIn)) : circuit->junctionCapacitance / csqrt(1 - bias / builtIn);
}

static void Conduct(State *state, int from, int to, Number current)
{
  state->inflow[from] -= current;
  state->inflow[to] += current;
}

static void AddResistor(State *state, int from, int to, double resistance)
{
  Conduct(state, from, to, (state->v[from] - state->v[to]) / resistance);
}

static void AddCapacitor(State *state, int from, int to, Number capacitance)
{
  const Number charge = capacitance * (state->stored[from] - state->stored[to]);

  Conduct(state, from, to, capacitance * (state->rate[from] - state->rate[to]));
  state->charge[from] += charge;
  state->charge[to] -= charge;
}

static void AddContact(const Circuit *circuit, State *state, int outer, int inner, int gate, int bulk)
{
  const double thermalVoltage = 25.85;
  const Number bias           = state->v[bulk] - state->v[outer];

  AddResistor(state, outer, inner, circuit->channelResistance);
  AddCapacitor(state, gate, inner, circuit->gateCapacitance);
  AddResistor(state, bulk, SUBSTRATE, circuit->bulkResistance);
  AddCapacitor(state, bulk, outer, JunctionCapacitance(circuit, bias));
  Conduct(state, bulk, outer, creal(bias) > 0 ? 0 : circuit->leakage * (cexp(bias / thermalVoltage) - 1));
}

static void AddCircuit(const Circuit *circuit, Time time, const Number potentials[], State *state)
{
  for (int i = 0; i < circuit->nodes; i++) state->v[i + 1] = potentials[i];
  state->v[SUPPLY]    = supply;
  state->v[SUBSTRATE] = substrate;
  for (int k = 0; k < LENGTH(circuit->inputs) && circuit->inputs[k].period > 0; k++) {
    state->v[A0 + k]    = PulseValue(circuit->inputs[k], time);
    state->rate[A0 + k] = PulseSlope(circuit->inputs[k], time);
  }
  for (const Mosfet *m = circuit->mosfets; m < circuit->mosfets + circuit->mosfetCount; m++) {
    Conduct(state, m->inner + INNER_DRAIN, m->inner + INNER_SOURCE, ChannelCurrent(circuit, m, state->v));
    AddContact(circuit, state, m->source, m->inner + INNER_SOURCE, m->gate, m->inner + SOURCE_BULK);
    AddContact(circuit, state, m->drain, m->inner + INNER_DRAIN, m->gate, m->inner + DRAIN_BULK);
  }
  for (int k = 0; k < circuit->terminalCount; k++) AddCapacitor(state, circuit->terminals[k].node, GROUND, circuit->terminals[k].capacitance);
}

/* The published start is at rest, so the terminals decide the transistors' own nodes */
static void FindRest(const Circuit *circuit, double potentials[])
{
  Number v[NODES] = {[SUPPLY] = supply};

  for (int k = 0; k < circuit->terminalCount; k++) v[circuit->terminals[k].node] = circuit->terminals[k].start;
  for (const Mosfet *m = circuit->mosfets; m < circuit->mosfets + circuit->mosfetCount; m++) {
    Number *own = v + m->inner, drop = 0;

    own[SOURCE_BULK] = own[DRAIN_BULK] = substrate;
    for (int sweep = 0; sweep < 40; sweep++) {
      own[INNER_SOURCE] = v[m->source] + drop;
      own[INNER_DRAIN]  = v[m->drain] - drop;
      drop              = circuit->channelResistance * ChannelCurrent(circuit, m, v);
    }
  }
  for (int i = 0; i < circuit->nodes; i++) potentials[i] = creal(v[i + 1]);
}

static double Corner(int i)
{
  return RAMP * (i + 1);
}

static void NandResidual(Time time, const Number y[], const Number ydot[], Number f[])
{
  State state = {0};

  for (int i = 0; i < nand.nodes; i++) state.rate[i + 1] = ydot[i];
  AddCircuit(&nand, time, y, &state);
  for (int i = 0; i < nand.nodes; i++) f[i] = -state.inflow[i + 1];
}

Problem NandGate(void)
{
  Problem problem = {
      .name        = "nand",
      .n           = nand.nodes,
      .residual    = NandResidual,
      .end         = 80,
      .restarts    = 15,
      .restartTime = Corner,
      .solution    = {4.971088699385777, 4.999752103929311, -2.499998781491227, -2.499999999999975, 4.970837023296724, -0.2091214032073855, 4.970593243278363, -2.500077409198803, -2.499998781491227,
                      -0.20902895838781, -0.0002399999999966269, -0.2091214032073855, -2.499999999999991, -2.500077409198803},
  };

  FindRest(&nand, problem.start);
  return problem;
}

/*
  The unknowns are the charges, and then the potentials. Q has no inverse, as some nodes have no path of capacitors to the ground.
  The published program charges the last bulk of each NOR gate against a node of the next gate, not against its own drain. That
  makes a fast growing mode, which stalls a solver that resolves it, so it is left out here. The published outputs hold without it.
*/
static void AdderResidual(Time time, const Number y[], const Number ydot[], Number f[])
{
  State state = {0};

  for (int i = 0; i < ADDER_NODES; i++) state.stored[i + 1] = y[ADDER_NODES + i];
  AddCircuit(&adder, time, y + ADDER_NODES, &state);
  for (int i = 0; i < ADDER_NODES; i++) {
    f[i]               = ydot[i] - state.inflow[i + 1];
    f[ADDER_NODES + i] = state.charge[i + 1] - y[i];
  }
}

Problem TwoBitAdder(void)
{
  Problem problem         = {.name = "tba", .n = 2 * ADDER_NODES, .residual = AdderResidual, .end = 320, .restarts = 63, .restartTime = Corner};
  Number  y[MAX_UNKNOWNS] = {0}, f[MAX_UNKNOWNS];

  FindRest(&adder, problem.start + ADDER_NODES);
  for (int i = ADDER_NODES; i < problem.n; i++) y[i] = problem.start[i];
  AdderResidual((Time){0, 0}, y, y, f);
  for (int i = 0; i < ADDER_NODES; i++) problem.start[i] = creal(f[ADDER_NODES + i]);

  /* The test set judges by the three outputs alone */
  for (int i = 0; i < problem.n; i++) problem.solution[i] = NAN;
  problem.solution[ADDER_NODES + SUM_0 - 1]     = 0.2040419147264534;
  problem.solution[ADDER_NODES + SUM_1 - 1]     = 4.997238455712048;
  problem.solution[ADDER_NODES + CARRY_OUT - 1] = 0.2038985905095614;
  return problem;
}
