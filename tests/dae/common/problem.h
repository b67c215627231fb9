/* Implicit equations F(t, y, y') = 0 given as plain arrays, and their solution by a TS */
#pragma once

#include "../../ts/common/testing.h"
#include <complex.h>

#define MAX_UNKNOWNS 350

/* F is written for complex numbers, so that a tiny imaginary step gives its Jacobian to rounding */
typedef double _Complex Number;

/* At a corner of an input, t alone does not say which slope is meant; `within` is inside the piece that is being solved */
typedef struct {
  double t, within;
} Time;

typedef struct {
  const char *name;
  int         n;
  int         multipliers; /* the last so many unknowns are of index 2 or more */
  /* f is zero on entry; a NaN must reach all that depends on it */
  void (*residual)(Time, const Number y[], const Number ydot[], Number f[]);
  double start[MAX_UNKNOWNS], end;
  int    restarts; /* at times that are known beforehand */
  double (*restartTime)(int);
  double solution[MAX_UNKNOWNS]; /* at the end; NAN where there is none to compare with */
  double unit[MAX_UNKNOWNS];     /* if not 0, errors are measured in this unit; the solver does not learn of it */
} Problem;

typedef struct {
  TSType      type;
  PetscReal   tolerance;  /* relative and absolute */
  PetscInt    fixedSteps; /* their number, in the place of a tolerance */
  PetscInt    maxSteps;
  PetscBool   noJacobian;
  PetscBool   assisted; /* on each rank alone, with LU, many rejections, and the multipliers out of the error norm */
  const char *options;  /* added to the command line's */
} Setup;

typedef struct {
  PetscBool finished, raisedError;
  char      failure[1024];
  PetscInt  steps, rejections;
  double    time, y[MAX_UNKNOWNS];
} Result;

/* PETSc's bdf of order 5, assisted; it takes the options with the prefix control_ */
Setup Control(PetscReal tolerance);
/* himexp with nothing but the tolerance, unless -type or -assist say otherwise */
Setup Candidate(PetscReal tolerance);

/* A solve that fails is a result, not an error. With -verbose each is printed. */
PetscErrorCode Solve(const Problem *, const Setup *, Result *);
PetscBool      ExpectFinished(const Result *);

/* The largest |error| / (1 + |right|) of the unknowns that are not multipliers */
PetscReal StateError(const Problem *, const Result *, const double right[]);
/* The largest error of a multiplier, and the largest multiplier, by the problem's solution */
PetscReal MultiplierError(const Problem *, const Result *);
PetscReal LargestMultiplier(const Problem *);

static inline Number Square(Number x)
{
  return x * x;
}

static inline Number Positive(Number x)
{
  return creal(x) < 0 ? 0 : x;
}

static inline Number Magnitude(Number x)
{
  return creal(x) < 0 ? -x : x;
}

static inline Number Dot(int n, const Number x[], const Number y[])
{
  Number sum = 0;

  for (int i = 0; i < n; i++) sum += x[i] * y[i];
  return sum;
}

/* In each period: zero for the delay, a ramp up, a plateau, a ramp down, and zero again */
typedef struct {
  double height, delay, ramp, plateau, period;
} Pulse;
double PulseValue(Pulse, Time);
double PulseSlope(Pulse, Time);
