/*
  The stiff problems of F. Mazzia and C. Magherini, Test Set for Initial Value Problem Solvers, release 2.4, Department of
  Mathematics, University of Bari (2008), with the solutions that it publishes.
*/
#pragma once

#include "network.h"

typedef struct {
  Problem   problem;
  PetscReal atol, atolPerRtol; /* the absolute tolerance is atol + atolPerRtol rtol */
  struct {
    PetscInt  component; /* from 1, as published; 0 ends the list */
    PetscReal value;
  } solution[MAX_SPECIES + 1];
} Published;

Published Hires(void);
Published Rober(void);
Published Orego(void);
Published Vdpol(void);
Published Pollu(void);
Published E5(void);
Published ChemicalAkzo(void);
Published MedicalAkzo(void);

Setup PublishedSetup(const Published *, TSType, PetscReal rtol);
/* In the tolerances of the setup; infinite if the solve did not finish */
PetscReal PublishedError(const Published *, const Setup *, const Result *);
