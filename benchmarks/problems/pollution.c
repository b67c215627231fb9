static const char help[] = "Smog over a town: 20 species and 25 reactions, with diffusion and a circling wind in a closed square, for an hour.\n\
The chemistry is POLLU, the air pollution model of the Dutch RIVM in J. G. Verwer's form, from the Test Set for IVP Solvers\n\
of F. Mazzia and C. Magherini. Each unknown is a concentration over its typical peak, so that one tolerance fits all species.\n\n";

#include "common/transport.h"

/* clang-format off */
enum {NO2, NO, O3P, O3, HO2, OH, HCHO, CO, ALD, MEO2, C2O3, CO2, PAN, CH3O, HNO3, O1D, SO2, SO4, NO3, N2O5, SPECIES, NONE = SPECIES};

static const char *const names[SPECIES] = {
  "NO2", "NO", "O3P", "O3", "HO2", "OH", "HCHO", "CO", "ALD", "MEO2", "C2O3", "CO2", "PAN", "CH3O", "HNO3", "O1D", "SO2", "SO4", "NO3", "N2O5"};

/* In ppm */
static const PetscReal typical[SPECIES] = {
  [NO2] = 5e-2, [NO] = 0.2, [O3P] = 4e-9, [O3] = 4e-2, [HO2] = 3e-7, [OH] = 2e-7, [HCHO] = 0.1, [CO] = 0.3, [ALD] = 1e-2, [MEO2] = 3e-8,
  [C2O3] = 2e-8, [CO2] = 2e-3, [PAN] = 2e-4, [CH3O] = 2e-5, [HNO3] = 1e-2, [O1D] = 3e-17, [SO2] = 7e-3, [SO4] = 1e-4, [NO3] = 3e-6, [N2O5] = 6e-5};

/* Rates are in ppm and minutes */
static const struct {
  PetscReal rate;
  PetscInt  reactants[2], products[3];
} reactions[] = {
  {0.35,    {NO2, NONE},  {NO, O3P, NONE}},
  {26.6,    {NO, O3},     {NO2, NONE, NONE}},
  {1.23e4,  {HO2, NO},    {NO2, OH, NONE}},
  {8.6e-4,  {HCHO, NONE}, {HO2, HO2, CO}},
  {8.2e-4,  {HCHO, NONE}, {CO, NONE, NONE}},
  {1.5e4,   {HCHO, OH},   {HO2, CO, NONE}},
  {1.3e-4,  {ALD, NONE},  {MEO2, HO2, CO}},
  {2.4e4,   {ALD, OH},    {C2O3, NONE, NONE}},
  {1.65e4,  {C2O3, NO},   {NO2, MEO2, CO2}},
  {9e3,     {C2O3, NO2},  {PAN, NONE, NONE}},
  {0.022,   {PAN, NONE},  {C2O3, NO2, NONE}},
  {1.2e4,   {MEO2, NO},   {CH3O, NO2, NONE}},
  {1.88,    {CH3O, NONE}, {HCHO, HO2, NONE}},
  {1.63e4,  {NO2, OH},    {HNO3, NONE, NONE}},
  {4.8e6,   {O3P, NONE},  {O3, NONE, NONE}},
  {3.5e-4,  {O3, NONE},   {O1D, NONE, NONE}},
  {0.0175,  {O3, NONE},   {O3P, NONE, NONE}},
  {1e8,     {O1D, NONE},  {OH, OH, NONE}},
  {4.44e11, {O1D, NONE},  {O3P, NONE, NONE}},
  {1.24e3,  {SO2, OH},    {SO4, HO2, NONE}},
  {2.1,     {NO3, NONE},  {NO, NONE, NONE}},
  {5.78,    {NO3, NONE},  {NO2, O3P, NONE}},
  {0.0474,  {NO2, O3},    {NO3, NONE, NONE}},
  {1.78e3,  {NO3, NO2},   {N2O5, NONE, NONE}},
  {3.12,    {N2O5, NONE}, {NO3, NO2, NONE}},
};
/* clang-format on */
#define REACTIONS ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(reactions))

/* Adds the effect of reaction r, running at this speed, to every stride-th entry of f */
static inline void AddReaction(PetscInt r, PetscScalar speed, PetscInt stride, PetscScalar f[])
{
#pragma GCC unroll 2
  for (PetscInt e = 0; e < 2; e++) {
    const PetscInt s = reactions[r].reactants[e];

    if (s != NONE) f[stride * s] -= speed * (1 / typical[s]);
  }
#pragma GCC unroll 3
  for (PetscInt e = 0; e < 3; e++) {
    const PetscInt s = reactions[r].products[e];

    if (s != NONE) f[stride * s] += speed * (1 / typical[s]);
  }
}

static inline PetscScalar Concentration(const PetscScalar u[], PetscInt s)
{
  return s == NONE ? 1 : typical[s] * u[s];
}

/* Unrolled, the loops over the table become the straight code that a chemistry preprocessor writes */
static void Chemistry(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT f)
{
  for (PetscInt i = 0; i < n; i++, u += SPECIES, f += SPECIES) {
#pragma GCC unroll 20
    for (PetscInt s = 0; s < SPECIES; s++) f[s] = 0;
#pragma GCC unroll 25
    for (PetscInt r = 0; r < REACTIONS; r++) AddReaction(r, reactions[r].rate * Concentration(u, reactions[r].reactants[0]) * Concentration(u, reactions[r].reactants[1]), 1, f);
  }
}

static void ChemistryJacobian(const void *ctx, PetscInt n, const PetscScalar *PETSC_RESTRICT u, PetscScalar *PETSC_RESTRICT J)
{
  for (PetscInt i = 0; i < n; i++, u += SPECIES, J += SPECIES * SPECIES) {
    for (PetscInt e = 0; e < SPECIES * SPECIES; e++) J[e] = 0;
#pragma GCC unroll 25
    for (PetscInt r = 0; r < REACTIONS; r++) {
      const PetscInt a = reactions[r].reactants[0], b = reactions[r].reactants[1];

      AddReaction(r, reactions[r].rate * typical[a] * Concentration(u, b), SPECIES, J + a);
      if (b != NONE) AddReaction(r, reactions[r].rate * typical[b] * Concentration(u, a), SPECIES, J + b);
    }
  }
}

/* POLLU's own mixture in the town, and thinner air around it. The oxygen atoms, which live for microseconds at most, start in balance. */
static void Town(const void *ctx, const PetscReal x[2], PetscScalar u[])
{
  const PetscReal town         = 0.3 + 0.7 * PetscExpReal(-30 * (PetscSqr(x[0] - 0.3) + PetscSqr(x[1] - 0.4)));
  const PetscReal ppm[SPECIES] = {[NO] = 0.2 * town, [O3] = 0.04, [HCHO] = 0.1 * town, [CO] = 0.3 * town, [ALD] = 0.01 * town, [SO2] = 0.007 * town};
  const PetscInt  atoms[]      = {O1D, O3P};
  PetscScalar     f[SPECIES], J[SPECIES][SPECIES];

  for (PetscInt s = 0; s < SPECIES; s++) u[s] = ppm[s] / typical[s];
  for (PetscInt e = 0; e < 2; e++) {
    Chemistry(ctx, 1, u, f);
    ChemistryJacobian(ctx, 1, u, (PetscScalar *)J);
    u[atoms[e]] -= f[atoms[e]] / J[atoms[e]][atoms[e]];
  }
}

static void FindCouplings(PetscInt coupled[SPECIES * SPECIES])
{
  PetscScalar u[SPECIES], J[SPECIES * SPECIES];

  for (PetscInt s = 0; s < SPECIES; s++) u[s] = 1;
  ChemistryJacobian(NULL, 1, u, J);
  for (PetscInt e = 0; e < SPECIES * SPECIES; e++) coupled[e] = J[e] != 0 || e / SPECIES == e % SPECIES;
}

int main(int argc, char **argv)
{
  PetscInt  coupled[SPECIES * SPECIES];
  Transport problem = {.mesh              = 48,
                       .stretching        = 1,
                       .kappa             = 5e-4,
                       .speed             = 0.025,
                       .nspecies          = SPECIES,
                       .names             = names,
                       .coupled           = coupled,
                       .initial           = Town,
                       .reaction          = Chemistry,
                       .reaction_jacobian = ChemistryJacobian};
  TS        ts;
  Vec       u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Air pollution options", NULL);
  PetscCall(PetscOptionsReal("-kappa", "Eddy diffusivity", NULL, problem.kappa, &problem.kappa, NULL));
  PetscCall(PetscOptionsReal("-speed", "Largest speed of the wind", NULL, problem.speed, &problem.speed, NULL));
  PetscOptionsEnd();
  FindCouplings(coupled);

  PetscCall(TransportCreateTS(PETSC_COMM_WORLD, &problem, &ts, &u));
  PetscCall(BenchmarkSetFromOptions(ts, 1e-6, 60));
  PetscCall(BenchmarkSolve(ts, u));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
