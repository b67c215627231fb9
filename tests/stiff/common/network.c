#include "network.h"

#define PARTICIPANTS 5

static PetscScalar Amount(const PetscScalar y[], PetscInt species)
{
  return species ? y[species - 1] : 1;
}

/* The reactants, then the products; as rows, of which -1 is none */
static PetscInt Participant(const Reaction *reaction, PetscInt k)
{
  return (k < 2 ? reaction->reactants[k] : reaction->products[k - 2]) - 1;
}

/* The net gain of participant k, counted at its first mention, so that a catalyst suffers no rounding */
static PetscReal Gain(const Reaction *reaction, PetscInt k)
{
  PetscReal gain = 0;

  if (Participant(reaction, k) < 0) return 0;
  for (PetscInt m = 0; m < PARTICIPANTS; m++) {
    if (Participant(reaction, m) != Participant(reaction, k)) continue;
    if (m < k) return 0;
    gain += m < 2 ? -1 : 1;
  }
  return gain;
}

void MassAction(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  const Network *network = problem->data;

  for (const Reaction *r = network->reactions; r < network->reactions + network->count; r++) {
    const PetscScalar flux = r->rate * Amount(y, r->reactants[0]) * Amount(y, r->reactants[1]);

    for (PetscInt k = 0; k < PARTICIPANTS; k++) {
      const PetscReal gain = Gain(r, k);

      if (gain != 0) f[Participant(r, k)] += gain * flux;
    }
  }
}

void MassActionJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  const Network *network = problem->data;

  for (const Reaction *r = network->reactions; r < network->reactions + network->count; r++) {
    for (PetscInt k = 0; k < PARTICIPANTS; k++) {
      const PetscReal gain = Gain(r, k);

      for (PetscInt m = 0; m < 2 && gain != 0; m++)
        if (r->reactants[m]) Add(J, Participant(r, k), r->reactants[m] - 1, gain * (r->rate * Amount(y, r->reactants[1 - m])));
    }
  }
}
