/* A one-step scheme as data; TSIMEXPRegister() explains the coefficients */
#pragma once

#include "ts/imexpimpl.h"

#define TABLEAU_MAX_POWER 6
#define TABLEAU_MAX_INDEX 6

/* The coefficients of D_j: row[j][k - 1] multiplies phi_k */
typedef PetscReal PhiRow[TABLEAU_MAX_STAGES][TABLEAU_MAX_INDEX];

struct _Tableau {
  char           *name;
  PetscInt        order, s, q, p;
  TSIMEXPOperator op;
  PetscReal       c[TABLEAU_MAX_STAGES], gamma[TABLEAU_MAX_STAGES], r[TABLEAU_MAX_STAGES][TABLEAU_MAX_POWER];
  PhiRow          a[TABLEAU_MAX_STAGES], estimate;
  PetscBool       hasEstimate;
  Tableau        *next;

  /* What follows from the coefficients */
  PetscBool onlyEstimates[TABLEAU_MAX_STAGES]; /* the new solution does not depend on this stage */
  PetscBool repeats[TABLEAU_MAX_STAGES];       /* it is the stage before it once more */
  PetscBool isContinuous;                      /* the last stage gives the dense output, with L alone */
};
