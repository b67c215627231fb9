/* Trials of a type against bdf of order 5, on equations of which only f is written down */
#pragma once

#include "problem.h"
#include <complex.h>

/* f is written for complex numbers, so that a tiny imaginary step gives its Jacobian to rounding */
typedef double _Complex Number;

typedef struct {
  const char *name;
  PetscInt    n, constraints, blockSize;                    /* as in a Problem */
  void (*function)(double t, const Number y[], Number f[]); /* f is zero on entry; a NaN must reach all that depends on it */
  double start[MAX_SPECIES];
  double (*startOf)(int i); /* in the place of `start` */
  double    end;
  double    scale;         /* atol / rtol */
  double    referenceAtol; /* if the reference has to resolve more than the trial does */
  double    loosestRtol;   /* if a looser one does not resolve the problem */
  PetscBool magnifies;     /* the errors of its steps, so that it is allowed more */
  double (*exact)(int i, double t);
} Trial;

Number Positive(Number);
Number Square(Number);
Number Cube(Number);
/* The centre of cell i of n in [0, 1] */
double Centre(int i, int n);
/* The cell, or the nearest one of the n; and the same on a ring */
int Clamp(int i, int n);
int Wrap(int i, int n);

/*
  -problem NAME, -jacobian exact|none, -rtol 1e-3,1e-6: only these
  -type exprb43, -form ifunction, -first_step 0.1: in the place of the defaults
  -table: print each comparison; -confirm: check the reference against rosw
*/
int TestTrials(int, char **, PetscInt, const Trial[]);
