/* Property tests: a seed decides all of a case, alike on every rank and machine */
#pragma once

#include "network.h"

typedef struct {
  PetscInt seed;
  uint64_t state;
} Random;

PetscReal Uniform(Random *, PetscReal low, PetscReal high);
PetscReal Decades(Random *, PetscReal low, PetscReal high); /* 10 to a uniform power */
PetscInt  Below(Random *, PetscInt n);

/* Runs -seeds cases, by default one, from -seed on */
PetscErrorCode ForEachSeed(PetscErrorCode (*)(Random *));
/* Describe(), with the options that repeat this case alone */
void DescribeSeed(const Random *, const char what[]);

/* Mass action among molecules of two elements, of which the second may be a trace. Each element's atoms are a linear invariant. */
#define ELEMENTS 2
typedef struct {
  Problem   problem; /* points to the network, so do not copy the whole */
  Network   network;
  PetscInt  atoms[MAX_SPECIES][ELEMENTS];
  PetscReal least; /* no species starts below this, unless from zero */
} Chemistry;
void RandomChemistry(Random *, Chemistry *);
