/* What the TS tests share */
#pragma once

#include <tsimexp.h>
#include <petscdmda.h>
#include "sys/compat.h"

#define LENGTH(array) ((PetscInt)(sizeof(array) / sizeof((array)[0])))

typedef struct {
  TSType   type;
  PetscInt order; /* of himexp, at the -ts_imexp_max_order that ModelCreate() sets for fixed steps */
} Scheme;

/* Runs the test for each type, or for that of -type alone. A test that needs no type runs once. */
int TestEachType(int, char **, PetscErrorCode (*)(Scheme));
int TestOnce(int, char **, PetscErrorCode (*)(void));

/* Names the case in the messages of Expect(), which counts a failure and goes on */
void Describe(const char[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
void Expect(int, const char[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
void ExpectBelow(PetscReal, PetscReal, const char[]);
void ExpectOrder(PetscReal, PetscReal, PetscInt);
void CatchErrors(void);
void ExpectCaught(PetscErrorCode, const char[]);
#define ExpectError(call, words) (CatchErrors(), ExpectCaught(call, words))
PetscErrorCode GetView(TS, const char **);
PetscErrorCode ExpectInView(TS, const char[]);
PetscBool      Is(const char[], const char[]);

/* Whether the option is absent or has this value */
PetscBool IsChosen(const char option[], const char value[]);
PetscBool IsFlagSet(const char option[]);

/* Adds to the command line's options, until the next call */
PetscErrorCode UseOptions(const char[]);
/* Steps of h up to exactly `end`; adaptive ones if the tolerance is not 0 */
PetscErrorCode SetStepping(TS, PetscReal h, PetscReal tolerance, PetscReal end);
/* A tolerance that the scheme meets in a few hundred steps, and the global error to expect of it */
PetscReal UsualTolerance(Scheme);
PetscReal UsualError(Scheme);
/* Whether a stiff N limits its step */
PetscBool IsExplicitInN(Scheme);

#define MAX_NODES 160
/* All entries, on every rank; and back */
PetscErrorCode VecToArray(Vec, PetscScalar[]);
PetscErrorCode VecFromArray(Vec, const PetscScalar[]);
PetscReal      Distance(Vec, Vec);

typedef enum {
  SPLIT, /* the IFunction has diffusion, and the RHSFunction has reaction and source */
  RHS_ONLY,
  IFUNCTION_ONLY,
  IMPLICIT_REACTION /* the RHSFunction has the source alone */
} Splitting;

typedef enum {
  IDENTITY,
  DIAGONAL,
  CONSISTENT
} MassMatrix;

typedef enum {
  NEUMANN,
  DIRICHLET,       /* 0 = g(t) - u, as part of the diffusion */
  DIRICHLET_BY_RHS /* 0 = g(t) - u - u^3, of which the last term is part of the reaction */
} Boundary;

typedef enum {
  ASSEMBLED,
  MISSING,
  SHELL,
  SHELL_AND_MATRIX,
  TWO_MATRICES, /* the second has the diagonal only */
  SHARED,       /* the RHSJacobian gets the matrix of the IJacobian */
  BY_DM,        /* no matrix is given */
  LUMPED        /* the IJacobian has the identity in the place of M */
} JacobianKind;

typedef enum {
  IFUNCTION,
  RHSFUNCTION,
  IJACOBIAN,
  RHSJACOBIAN
} Callback;

/*
  scale M u' = diffusion (1 + pulse sin 3t) u_xx + reaction (u - u^3) + source, on n nodes of [0, 1].
  The source makes ModelExact() the solution, unless the model is unforced.
*/
typedef struct {
  MPI_Comm     comm;
  PetscInt     n;
  Splitting    splitting;
  MassMatrix   mass;
  Boundary     boundary;
  JacobianKind ijacobian, rhsjacobian;
  MatType      matType;
  PetscBool    hasDM, unforced;
  PetscBool    standingWave; /* the solution meets the Neumann conditions, so that the source is smooth */
  PetscReal    scale, diffusion, pulse, reaction;
  PetscReal    jacobianError; /* relative, in L and N' */

  /* After that time, the callback returns the value on the last rank, `count` times */
  struct {
    Callback  callback;
    PetscReal time, value;
    PetscInt  count;
  } fault;
  PetscInt calls[4];

  TS  ts;
  Vec u;
  Mat shellOf[2];
} Model;
#define MODEL(...) ((Model){.comm = PETSC_COMM_WORLD, .n = 9, .matType = MATAIJ, .scale = 1, .diffusion = 0.02, .reaction = 1, __VA_ARGS__})
/* Later designators of MODEL() are meant to override the earlier */
#pragma GCC diagnostic ignored "-Woverride-init"

PetscErrorCode ModelCreate(Model *, TSType);
PetscErrorCode ModelAttach(Model *);
PetscErrorCode ModelDestroy(Model *);
PetscErrorCode ModelSolve(Model *, PetscReal h, PetscReal tolerance, PetscReal end);
PetscErrorCode ModelExact(const Model *, PetscReal, Vec);
PetscReal      ModelError(const Model *, PetscReal, Vec);
/* Advances u by PETSc's own integrator, to about 1e-9 */
PetscErrorCode ModelReference(Model, PetscReal start, PetscReal end, Vec u);
/* The error at the end, of a run from the exact solution at time 0 */
PetscErrorCode ModelRun(Model, TSType, PetscReal h, PetscReal tolerance, PetscReal end, PetscReal *error);

/* Row i of mass M + diffusion L + reaction N', from column i - 1 on; and the same row of f */
void        ModelRow(const Model *, PetscInt n, PetscInt i, PetscReal t, const PetscScalar u[], PetscReal mass, PetscReal diffusion, PetscReal reaction, PetscScalar row[3]);
PetscScalar ModelFunction(const Model *, PetscInt i, PetscReal t, const PetscScalar u[]);

/* F(t, u, u') = G(t, u) for a few unknowns, with no Jacobian; either function may be NULL */
typedef PetscScalar PointFunction(PetscInt i, PetscReal t, const PetscScalar u[], const PetscScalar udot[]);
typedef struct {
  PetscInt       n;
  PointFunction *F, *G;
  PetscScalar    start[4];
  TS             ts;
  Vec            u;
} System;
PetscErrorCode SystemCreate(System *, TSType);
PetscErrorCode SystemDestroy(System *);
