/*
  The test set's water tube system, of index 2: the pressure at a node without a buffer keeps its flows in balance.
  The friction in a tube jumps when its flow turns turbulent, at times that are not known beforehand, and so do the pressures.
*/
#include "published.h"

enum {
  TUBES      = 18,
  NODES      = 13,
  BUFFERS    = 2,
  RESISTANCE = TUBES, /* the flows come first */
  PRESSURE   = 2 * TUBES
};

/* Nodes count from 1, as published */
static const struct {
  int from, to;
} tubes[TUBES] = {{1, 2}, {2, 3}, {2, 6}, {3, 4}, {3, 5}, {4, 5}, {5, 10}, {6, 5}, {7, 4}, {7, 8}, {8, 5}, {8, 10}, {9, 8}, {11, 9}, {11, 12}, {12, 7}, {12, 8}, {13, 11}};
/* In the order of the pressures, of which the first are in buffers */
static const int nodes[NODES] = {5, 8, 1, 2, 3, 4, 6, 7, 9, 10, 11, 12, 13};

static const double viscosity = 1.31e-6, density = 1e3, gravity = 9.8, criticalReynolds = 2300;
static const double length = 1e3, diameter = 1, roughness = 2e-4, bufferArea = 200;

static void Residual(Time time, const Number y[], const Number ydot[], Number f[])
{
  const double area = PETSC_PI * diameter * diameter / 4, hours = time.t / 3600, supply = 1 - cos(exp(-hours) - 1);
  const double demand = hours * hours * (3 * hours * hours - 92 * hours + 720) / 1e6;
  Number       pressure[NODES + 1], inflow[NODES + 1] = {[1] = supply / 200, [10] = -demand, [13] = supply / 80};

  for (int i = 0; i < NODES; i++) pressure[nodes[i]] = y[PRESSURE + i];
  for (int k = 0; k < TUBES; k++) {
    const Number speed = y[k] / area, reynolds = Magnitude(speed) * diameter / viscosity, root = csqrt(y[RESISTANCE + k]);
    const int    laminar = creal(reynolds) <= criticalReynolds;
    /* As published, turbulent friction does not change its sign with the flow */
    const Number friction = density * length / diameter * speed * (laminar ? 32 * viscosity / diameter : y[RESISTANCE + k] * speed);

    f[k] = density * length / area * ydot[k] - (pressure[tubes[k].from] - pressure[tubes[k].to]) + friction;
    /* The formula of Colebrook and White */
    f[RESISTANCE + k] = 1.74 - 1 / root - 2 / log(10) * clog(2 * roughness / diameter + 18.7 / ((laminar ? criticalReynolds : reynolds) * root));
    inflow[tubes[k].from] -= y[k];
    inflow[tubes[k].to] += y[k];
  }
  for (int i = 0; i < NODES; i++) f[PRESSURE + i] = (i < BUFFERS ? bufferArea / (density * gravity) * ydot[PRESSURE + i] : 0) - inflow[nodes[i]];
}

Problem WaterTubes(void)
{
  Problem problem = {
      .name        = "water",
      .n           = PRESSURE + NODES,
      .multipliers = NODES - BUFFERS,
      .residual    = Residual,
      .end         = 17 * 3600,
      .solution    = {0.00229848829647743,  0.001188984650746585,  0.001109503645730845,  0.0001589620100314825, 0.001030022640715102, 0.0008710606306836165, 0.003243571480903489,
                      0.001109503645730845, 0.0007120986206521341, 0.0006414613963833099, 0.0009416978549524347, 0.003403428519096511, 0.002397639310739395,  0.002397639310739395,
                      0.00334858143045418,  0.001353560017035444,  0.001995021413418736,  0.005746220741193575,  0.04751940452918529,  0.04751940452918529,   0.04751940452918529,
                      0.04751940452918529,  0.04751940452918529,   0.04751940452918529,   0.04311196778792902,   0.04751940452918529,  0.04751940452918529,   0.04751940452918529,
                      0.04751940452918529,  0.0424921743360116,    0.04732336439609648,   0.04732336439609648,   0.04270002118868241,  0.04751940452918529,   0.04751940452918529,
                      0.03651427026675656,  111126.8591478108,     111127.0045592387,     111127.1078730254,     111126.9851929858,    111126.9255355337,     111126.9322658045,
                      111126.9221703983,    111127.0121140691,     111127.4419515807,     111125.5158881087,     111127.8793439227,    111127.0995171642,     111129.8338971779},
  };

  for (int k = 0; k < TUBES; k++) problem.start[RESISTANCE + k] = 0.04751940452918529;
  for (int i = 0; i < NODES; i++) problem.start[PRESSURE + i] = 109800;
  return problem;
}
