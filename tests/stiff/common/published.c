#include "published.h"

/* The growth of plant tissue under high irradiance */
Published Hires(void)
{
  static const Network network = {15,
                                  {{7e-4, {0}, {1}},
                                   {1.71, {1}, {2}},
                                   {0.43, {2}, {1}},
                                   {8.32, {2}, {4}},
                                   {8.32, {3}, {1}},
                                   {1.71, {3}, {4}},
                                   {0.43, {4}, {3}},
                                   {0.69, {4}, {6}}, //
                                   {0.035, {5}, {3}},
                                   {1.71, {5}, {6}},
                                   {0.43, {6}, {5}},
                                   {280, {6, 8}, {7}},
                                   {0.43, {7}, {5, 8}},
                                   {0.69, {7}, {6, 8}},
                                   {0.69, {7}, {8}}}};

  return (Published){
      .problem     = {.name = "hires", .n = 8, .reaction = MASS_ACTION, .data = &network, .start = {[0] = 1, [7] = 0.0057}, .end = 321.8122},
      .atolPerRtol = 1,
      .solution    = {{1, 7.371312573325668e-4},
                      {2, 1.442485726316185e-4},
                      {3, 5.888729740967575e-5},
                      {4, 1.175651343283149e-3}, //
                      {5, 2.386356198831331e-3},
                      {6, 6.238968252742796e-3},
                      {7, 2.849998395185769e-3},
                      {8, 2.850001604814231e-3}},
  };
}

/* Robertson's autocatalysis */
Published Rober(void)
{
  static const Network network = {3, {{0.04, {1}, {2}}, {1e4, {2, 3}, {1, 3}}, {3e7, {2, 2}, {2, 3}}}};

  return (Published){
      .problem     = {.name = "rober", .n = 3, .reaction = MASS_ACTION, .data = &network, .start = {1}, .end = 1e11},
      .atolPerRtol = 1e-4,
      .solution    = {{1, 2.083340149701255e-8}, {2, 8.333360770334713e-14}, {3, 0.9999999791665050}},
  };
}

static const PetscReal oregoS = 77.27, oregoQ = 8.375e-6, oregoW = 0.161;

static void OregoFunction(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = oregoS * (y[1] + y[0] * (1 - oregoQ * y[0] - y[1]));
  f[1] = (y[2] - (1 + y[0]) * y[1]) / oregoS;
  f[2] = oregoW * (y[0] - y[2]);
}

static void OregoJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 0, oregoS * (1 - 2 * oregoQ * y[0] - y[1]));
  Add(J, 0, 1, oregoS * (1 - y[0]));
  Add(J, 1, 0, -y[1] / oregoS);
  Add(J, 1, 1, -(1 + y[0]) / oregoS);
  Add(J, 1, 2, 1 / oregoS);
  Add(J, 2, 0, oregoW);
  Add(J, 2, 2, -oregoW);
}

/* The Oregonator */
Published Orego(void)
{
  return (Published){
      .problem     = {.name = "orego", .n = 3, .reaction = {OregoFunction, OregoJacobian}, .start = {1, 2, 3}, .end = 360},
      .atolPerRtol = 1,
      .solution    = {{1, 1.000814870318523}, {2, 1228.178521549917}, {3, 132.0554942846706}},
  };
}

static void VdpolFunction(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  f[0] = y[1];
  f[1] = ((1 - y[0] * y[0]) * y[1] - y[0]) / problem->parameter[0];
}

static void VdpolJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Add(J, 0, 1, 1);
  Add(J, 1, 0, -(2 * y[0] * y[1] + 1) / problem->parameter[0]);
  Add(J, 1, 1, (1 - y[0] * y[0]) / problem->parameter[0]);
}

/* Van der Pol's oscillator, in the scaled form */
Published Vdpol(void)
{
  return (Published){
      .problem     = {.name = "vdpol", .n = 2, .reaction = {VdpolFunction, VdpolJacobian}, .parameter = {1e-6}, .start = {2, 0}, .end = 2},
      .atolPerRtol = 1,
      .solution    = {{1, 1.706167732170483}, {2, -0.8928097010247975}},
  };
}

/* Verwer's model of air pollution */
Published Pollu(void)
{
  enum {
    NO2 = 1,
    NO,
    O3P,
    O3,
    HO2,
    OH,
    HCHO,
    CO,
    ALD,
    MEO2,
    C2O3,
    CO2,
    PAN,
    CH3O,
    HNO3,
    O1D,
    SO2,
    SO4,
    NO3,
    N2O5
  };
  static const Network network = {25,
                                  {{0.35, {NO2}, {NO, O3P}},
                                   {26.6, {NO, O3}, {NO2}},
                                   {1.23e4, {HO2, NO}, {NO2, OH}},
                                   {8.6e-4, {HCHO}, {HO2, HO2, CO}},
                                   {8.2e-4, {HCHO}, {CO}},
                                   {1.5e4, {HCHO, OH}, {HO2, CO}},
                                   {1.3e-4, {ALD}, {MEO2, HO2, CO}},
                                   {2.4e4, {ALD, OH}, {C2O3}},
                                   {1.65e4, {C2O3, NO}, {NO2, MEO2, CO2}},
                                   {9e3, {C2O3, NO2}, {PAN}},
                                   {0.022, {PAN}, {C2O3, NO2}},
                                   {1.2e4, {MEO2, NO}, {CH3O, NO2}},
                                   {1.88, {CH3O}, {HCHO, HO2}},
                                   {1.63e4, {NO2, OH}, {HNO3}},
                                   {4.8e6, {O3P}, {O3}},
                                   {3.5e-4, {O3}, {O1D}},
                                   {0.0175, {O3}, {O3P}},
                                   {1e8, {O1D}, {OH, OH}},
                                   {4.44e11, {O1D}, {O3P}},
                                   {1240, {SO2, OH}, {SO4, HO2}},
                                   {2.1, {NO3}, {NO}},
                                   {5.78, {NO3}, {NO2, O3P}},
                                   {0.0474, {NO2, O3}, {NO3}},
                                   {1780, {NO3, NO2}, {N2O5}},
                                   {3.12, {N2O5}, {NO3, NO2}}}};

  return (Published){
      .problem     = {.name     = "pollu",
                      .n        = 20,
                      .reaction = MASS_ACTION,
                      .data     = &network,
                      .start    = {[NO - 1] = 0.2, [O3 - 1] = 0.04, [HCHO - 1] = 0.1, [CO - 1] = 0.3, [ALD - 1] = 0.01, [SO2 - 1] = 0.007},
                      .end      = 60},
      .atolPerRtol = 1,
      .solution    = {{NO2, 5.646255480022769e-2},  {NO, 0.1342484130422339},     {O3P, 4.139734331099427e-9}, {O3, 5.523140207484359e-3},   {HO2, 2.018977262302196e-7},
                      {OH, 1.464541863493966e-7},   {HCHO, 7.784249118997964e-2}, {CO, 0.3245075353396018},    {ALD, 7.494013383880406e-3},  {MEO2, 1.622293157301561e-8},
                      {C2O3, 1.135863833257075e-8}, {CO2, 2.230505975721359e-3},  {PAN, 2.087162882798630e-4}, {CH3O, 1.396921016840158e-5}, {HNO3, 8.964884856898295e-3},
                      {O1D, 4.352846369330103e-18}, {SO2, 6.899219696263405e-3},  {SO4, 1.007803037365946e-4}, {NO3, 1.772146513969984e-6},  {N2O5, 5.682943292316392e-5}},
  };
}

/* The test set takes the third slope from the others, so that rounding keeps y2 - y3 - y4 = 0 */
static void E5Function(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  MassAction(problem, t, y, f);
  f[2] = f[1] - f[3];
}

/* A pyrolysis */
Published E5(void)
{
  static const Network network = {4, {{7.89e-10, {1}, {2, 3}}, {1.1e7, {1, 3}, {4}}, {1.13e9, {2, 3}, {0}}, {1.13e3, {4}, {3}}}};

  return (Published){
      .problem  = {.name = "e5", .n = 4, .reaction = {E5Function, MassActionJacobian}, .data = &network, .start = {1.76e-3}, .end = 1e13},
      .atol     = 1.1e-24,
      .solution = {{1, 1.152903278711829e-291}, {2, 8.867655517642120e-23}, {3, 8.854814626268838e-23}, {4, 0}},
  };
}

/* Each flux is a rate times powers of the amounts. The last two are the inflow of carbon dioxide. */
static const struct {
  PetscReal rate, power[6], gain[5];
} akzoFluxes[] = {
    {18.7, {4, 0.5, 0, 0, 0, 0}, {-2, -0.5, 1, 0, 0}}, {0.58, {0, 0, 1, 1, 0, 0}, {1, 0, -1, -1, 1}},    {0.58 / 34.4, {1, 0, 0, 0, 1, 0}, {-1, 0, 1, 1, -1}},
    {0.09, {1, 0, 0, 2, 0, 0}, {-1, -1, 0, -2, 0}},    {0.42, {0, 0.5, 0, 0, 0, 2}, {0, -0.5, 0, 0, 1}}, {3.3 * 0.9 / 737, {0, 0, 0, 0, 0, 0}, {0, 1, 0, 0, 0}},
    {3.3, {0, 1, 0, 0, 0, 0}, {0, -1, 0, 0, 0}},
};
static const PetscReal akzoEquilibrium = 115.83;

/* Flux r, or its derivative by species `by` if that is not -1 */
static PetscScalar AkzoFlux(PetscInt r, const PetscScalar y[], PetscInt by)
{
  PetscScalar flux = akzoFluxes[r].rate * (by < 0 ? 1 : akzoFluxes[r].power[by]);

  for (PetscInt j = 0; j < 6; j++) {
    const PetscReal power = akzoFluxes[r].power[j] - (j == by);

    if (power != 0) flux *= PetscAbsReal(power) < 1 ? PetscPowScalarReal(y[j], power) : PetscPowScalarInt(y[j], (PetscInt)power);
  }
  return flux;
}

static void ChemicalAkzoFunction(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt r = 0; r < LENGTH(akzoFluxes); r++) {
    const PetscScalar flux = AkzoFlux(r, y, -1);

    for (PetscInt i = 0; i < 5; i++) f[i] += akzoFluxes[r].gain[i] * flux;
  }
  f[5] = akzoEquilibrium * y[0] * y[3] - y[5];
}

static void ChemicalAkzoJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt r = 0; r < LENGTH(akzoFluxes); r++) {
    for (PetscInt j = 0; j < 6; j++) {
      if (akzoFluxes[r].power[j] == 0) continue;
      const PetscScalar derivative = AkzoFlux(r, y, j);

      for (PetscInt i = 0; i < 5; i++)
        if (akzoFluxes[r].gain[i] != 0) Add(J, i, j, akzoFluxes[r].gain[i] * derivative);
    }
  }
  Add(J, 5, 0, akzoEquilibrium * y[3]);
  Add(J, 5, 3, akzoEquilibrium * y[0]);
  Add(J, 5, 5, -1);
}

static void ChemicalAkzoEquilibrium(const Problem *problem, PetscScalar y[])
{
  y[5] = akzoEquilibrium * y[0] * y[3];
}

/* Two species that react under a flow of carbon dioxide; of index 1 */
Published ChemicalAkzo(void)
{
  return (Published){
      .problem     = {.name            = "chemakzo",
                      .n               = 6,
                      .constraints     = 1,
                      .reaction        = {ChemicalAkzoFunction, ChemicalAkzoJacobian},
                      .meetConstraints = ChemicalAkzoEquilibrium,
                      .start           = {0.444, 0.00123, 0, 0.007},
                      .end             = 180},
      .atolPerRtol = 1,
      .solution    = {{1, 0.1150794920661702}, {2, 1.203831471567715e-3}, {3, 0.1611562887407974}, {4, 3.656156421249283e-4}, {5, 1.708010885264404e-2}, {6, 4.873531310307455e-3}},
  };
}

static const PetscReal bindingRate = 100;

static void Binding(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 0; i < problem->n; i += 2) f[i] = f[i + 1] = -bindingRate * y[i] * y[i + 1];
}

static void BindingJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < problem->n; i++) {
    const PetscInt partner = i ^ 1;

    Add(J, i, i, -bindingRate * y[partner]);
    Add(J, i, partner, -bindingRate * y[i]);
  }
}

/* The weight of a neighbour of row i, for diffusion on a half line that is mapped to [0, 1]. It vanishes at the last node. */
static PetscReal PenetrationWeight(const Problem *problem, PetscInt i, PetscReal side)
{
  const PetscReal nodes = (PetscReal)problem->n / 2, z = ((PetscReal)i / 2 + 1) / nodes - 1;

  return z * z * z * nodes * (z * nodes + side) / 16;
}

static void Penetration(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  const PetscScalar supply = t <= 5 ? 2 : 0;

  for (PetscInt i = 0; i < problem->n - 2; i += 2) f[i] = PenetrationWeight(problem, i, -1) * ((i ? y[i - 2] : supply) - y[i]) + PenetrationWeight(problem, i, 1) * (y[i + 2] - y[i]);
}

static void PenetrationJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 0; i < problem->n - 2; i += 2) {
    const PetscReal left = PenetrationWeight(problem, i, -1), right = PenetrationWeight(problem, i, 1);

    if (i) Add(J, i, i - 2, left);
    Add(J, i, i, -left - right);
    Add(J, i, i + 2, right);
  }
}

/* Antibodies that enter a tumour until their supply stops, unannounced, at t = 5. The components are a sample, with the front among them. */
Published MedicalAkzo(void)
{
  Published published = {
      .problem     = {.name = "medakzo", .n = 400, .blockSize = 2, .reaction = {Binding, BindingJacobian}, .transport = {Penetration, PenetrationJacobian}, .end = 20},
      .atolPerRtol = 1,
      .solution    = {{1, 5.113983840919909e-6},
                      {79, 2.339942217046434e-4},
                      {80, 0},
                      {133, 3.576835958481664e-4},
                      {171, 3.085949832350532e-4},
                      {199, 1.173741304462833e-4},
                      {200, 6.190822732534586e-6},
                      {204, 3.489773624098464e-3},
                      {206, 3.234526094359604e-2},
                      {208, 0.1548747348410801},
                      {209, 2.003152841880950e-5},
                      {210, 0.4026980529594953},
                      {212, 0.6649744834198490},
                      {214, 0.8409284546320647},
                      {220, 0.9890204872799944},
                      {240, 0.9999997325855174},
                      {300, 1}},
  };

  for (PetscInt i = 1; i < published.problem.n; i += 2) published.problem.start[i] = 1;
  return published;
}

Setup PublishedSetup(const Published *published, TSType type, PetscReal rtol)
{
  return (Setup){
      .type = type, .rtol = rtol, .atol = published->atol + published->atolPerRtol * rtol, .firstStep = rtol / 100, .diffusion = 1, .form = published->problem.constraints ? FORM_IFUNCTION : FORM_RHS};
}

PetscReal PublishedError(const Published *published, const Setup *setup, const Result *result)
{
  PetscReal error = 0;

  if (!result->finished) return PETSC_INFINITY;
  for (PetscInt offset = 0; offset < result->size; offset += published->problem.n)
    for (PetscInt k = 0; published->solution[k].component; k++) error = PetscMax(error, Tolerances(setup, result->y[offset + published->solution[k].component - 1], published->solution[k].value));
  return error;
}
