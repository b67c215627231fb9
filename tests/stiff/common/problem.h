/* Equations given as plain arrays, and the ways to hand them to a TS */
#pragma once

#include "../../ts/common/testing.h"

#define MAX_UNKNOWNS 512
#define MAX_SPECIES  20

/* A Jacobian is the sum of the entries that its function adds, which must be in the same places at every call */
typedef struct Entries Entries;
void                   Add(Entries *, PetscInt row, PetscInt column, PetscScalar);

typedef struct Problem Problem;
typedef struct {
  void (*function)(const Problem *, PetscReal t, const PetscScalar y[], PetscScalar f[]); /* f is zero on entry */
  void (*jacobian)(const Problem *, PetscReal t, const PetscScalar y[], Entries *);
} Term;

/* M y' = transport + reaction, from t = 0. M is the identity, except that its last rows may be zero. */
struct Problem {
  const char *name;
  PetscInt    n, constraints;
  PetscInt    blockSize; /* if the problem has a mesh of its own */
  Term        reaction, transport;
  PetscReal   start[MAX_UNKNOWNS], end;
  PetscReal   parameter[4];
  const void *data;
  void (*meetConstraints)(const Problem *, PetscScalar y[]);
  PetscBool (*isOutsideDomain)(const Problem *, const PetscScalar y[]); /* reported by SNESSetFunctionDomainError() */
};

typedef enum {
  FORM_RHS,       /* an IFunction has M u' at most */
  FORM_IFUNCTION, /* no RHSFunction */
  FORM_SPLIT      /* the RHSFunction has the reaction alone */
} Form;
extern const char *const FormNames[];

/* How to pose a problem and solve it. Zero is the default of each field but the type, the tolerances and the first step. */
typedef struct {
  TSType      type; /* PETSc's own bdf (of order 5) and rosw (rodas3) are controls: each rank runs them alone, on an IFunction with its Jacobian and LU */
  PetscReal   rtol, atol, firstStep;
  PetscBool   fixedStep;
  PetscInt    maxSteps;
  const char *options; /* added to the command line's; a control takes those with the prefix control_ */
  Form        form;
  PetscBool   noJacobian;

  /* Copies on a ring, whose differential rows gain diffusion (u(i-1) - 2 u(i) + u(i+1)) */
  PetscInt  cells;
  PetscReal diffusion;
  PetscReal ripple;         /* the relative difference between the cells' starts */
  PetscBool consistentMass; /* (1, 4, 1) / 6 along the ring */

  /* Other units for the TS. Everything else here, and the result, stays in the problem's units. */
  PetscReal speciesScale[MAX_SPECIES], rowScale[MAX_SPECIES], timeScale;

  PetscBool ownArray; /* the solution wraps an array that is never written through PETSc; on one rank only */
  PetscErrorCode (*prepare)(TS, void *);
  void *context;
} Setup;

typedef struct {
  PetscBool  finished;
  char       failure[512];
  PetscInt   size, steps, rejections, evaluations, jacobians;
  PetscInt64 products, applications; /* of the PhiSolver, with J and with a preconditioner */
  PetscReal  time, seconds;
  PetscReal  y[MAX_UNKNOWNS];
} Result;

/* A solve that fails is a result, not an error. With -verbose each is printed. */
PetscErrorCode Solve(const Problem *, const Setup *, Result *);
/* By bdf, at a thousandth of the tolerances */
PetscErrorCode SolveTightly(const Problem *, Setup, Result *);
void           GetStart(const Problem *, const Setup *, PetscScalar[]);
Setup          WithType(Setup, TSType);

/* |value - right| in tolerances; and the largest of these, where `right` repeats after n entries */
PetscReal Tolerances(const Setup *, PetscReal value, PetscReal right);
PetscReal ErrorInTolerances(const Setup *, const Result *, PetscInt n, const PetscReal right[]);
PetscBool ExpectFinished(const Result *);
void      ExpectSolution(const Setup *, const Result *, PetscInt n, const PetscReal right[], PetscReal tolerances);
/* These two leave a solve that did not finish to the two above */
void ExpectSteps(const Result *, PetscInt limit);
void ExpectSameSteps(const Result *, const Result *other);

/* The tolerance, loosened for a scheme of low order; and the global error, in tolerances, to allow that scheme */
PetscReal Affordable(Scheme, PetscReal rtol);
PetscReal AllowedError(Scheme);

/* Runs the cases, or that of -case, for each type or that of -type. To see what is reasonable, -control bdf|rosw stands in for the type. */
typedef struct {
  const char *name;
  PetscErrorCode (*run)(Scheme);
} Case;
int TestCases(int, char **, PetscInt, const Case[]);
