#include "seeds.h"

/* Knuth's linear congruence, of which the high bits serve */
PetscReal Uniform(Random *random, PetscReal low, PetscReal high)
{
  random->state = random->state * 6364136223846793005U + 1442695040888963407U;
  return low + (high - low) * (PetscReal)(random->state >> 11) / 0x1p53;
}

PetscReal Decades(Random *random, PetscReal low, PetscReal high)
{
  return PetscPowReal(10, Uniform(random, low, high));
}

PetscInt Below(Random *random, PetscInt n)
{
  return (PetscInt)Uniform(random, 0, (PetscReal)n);
}

PetscErrorCode ForEachSeed(PetscErrorCode (*test)(Random *))
{
  PetscInt first = 1, count = 1;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seeds", &count, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    /* Squaring keeps the streams of successive seeds from being in step */
    const uint64_t spread = (uint64_t)seed * 0x9e3779b97f4a7c15U;
    Random         random = {seed, spread * (spread >> 32)};

    PetscCall(test(&random));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DescribeSeed(const Random *random, const char what[])
{
  Describe("%s (to repeat it alone, append -seed %d -seeds 1)", what, (int)random->seed);
}

static PetscInt AtomsOf(const Chemistry *chemistry, const PetscInt pair[], PetscInt element)
{
  return (pair[0] ? chemistry->atoms[pair[0] - 1][element] : 0) + (pair[1] ? chemistry->atoms[pair[1] - 1][element] : 0);
}

/* A reactant that is also a product could be an autocatalyst, whose growth from nothing no tolerance controls */
static PetscBool IsPossible(const Chemistry *chemistry, const Reaction *reaction)
{
  for (PetscInt element = 0; element < ELEMENTS; element++)
    if (AtomsOf(chemistry, reaction->reactants, element) != AtomsOf(chemistry, reaction->products, element)) return PETSC_FALSE;
  for (PetscInt k = 0; k < 4; k++)
    if (reaction->reactants[k / 2] && reaction->reactants[k / 2] == reaction->products[k % 2]) return PETSC_FALSE;
  return PETSC_TRUE;
}

static void DrawPair(Random *random, PetscInt species, PetscInt pair[])
{
  pair[0] = 1 + Below(random, species);
  pair[1] = Below(random, 2) ? 1 + Below(random, species) : 0;
}

void RandomChemistry(Random *random, Chemistry *chemistry)
{
  /* The first four species can always react: A + A = A2, and A + B = AB */
  const PetscInt  formulas[][ELEMENTS] = {{1, 0}, {2, 0}, {0, 1}, {1, 1}, {2, 1}, {3, 0}, {0, 2}};
  const PetscInt  n                    = 4 + Below(random, 7);
  const PetscReal trace                = Below(random, 3) ? Decades(random, -12, -3) : 1;
  Problem        *problem              = &chemistry->problem;
  Network        *network              = &chemistry->network;

  *chemistry     = (Chemistry){.problem = {.name = "network", .n = n, .reaction = MASS_ACTION, .data = network}, .least = 1e-3 * trace};
  problem->end   = Decades(random, -1, 3);
  network->count = n + Below(random, n + 1);
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt *formula = formulas[i < 4 ? i : Below(random, LENGTH(formulas))];
    const PetscBool present = (PetscBool)(i == 0 || i == 2 || Below(random, 2));

    for (PetscInt element = 0; element < ELEMENTS; element++) chemistry->atoms[i][element] = formula[element];
    if (present) problem->start[i] = Decades(random, -3, 0) * (formula[1] ? trace : 1);
  }
  for (Reaction *reaction = network->reactions; reaction < network->reactions + network->count; reaction++) {
    reaction->rate = Decades(random, -5, 7);
    do {
      DrawPair(random, n, reaction->reactants);
      DrawPair(random, n, reaction->products);
    } while (!IsPossible(chemistry, reaction));
  }
}
