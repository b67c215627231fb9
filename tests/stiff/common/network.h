/* Reactions by the law of mass action */
#pragma once

#include "problem.h"

#define MAX_REACTIONS 25

/* Species count from 1, and 0 is none */
typedef struct {
  PetscReal rate;
  PetscInt  reactants[2], products[3];
} Reaction;

/* The data of a Problem whose reaction is MASS_ACTION */
typedef struct {
  PetscInt count;
  Reaction reactions[MAX_REACTIONS];
} Network;

void MassAction(const Problem *, PetscReal, const PetscScalar[], PetscScalar[]);
void MassActionJacobian(const Problem *, PetscReal, const PetscScalar[], Entries *);
#define MASS_ACTION \
  { \
    MassAction, MassActionJacobian \
  }
