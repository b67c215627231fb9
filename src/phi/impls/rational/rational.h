/*
  The rational types, which only a multistep corrector can use. They replace the phi-functions by three solves with S = M - gamma A:

    x = S^-1 (c_1 + M S^-1 (c_2 + M S^-1 c_3)),

  with the c_j such that stiff modes see the forcing at the end, and slow modes its first two moments. That is all that the corrector's order needs.
  The two types differ in what approximates S: the TS's preconditioner, or our own factorisation. Either is kept over many solves.
*/
#pragma once

#include "algebra/factorization.h"
#include "phi/phiimpl.h"

/* The most search directions; further ones replace the last in turn */
#define RATIONAL_SPACE 16

typedef struct _Rational Rational;

typedef struct {
  /* Of building P now, and of applying it; in passes */
  PetscErrorCode (*estimate)(PhiSolver, Rational *, PetscReal *build, PetscReal *apply);
  /* Makes P ready, and with `renew` makes it for this gamma and A; at most for the given work. Sets the reason if it cannot. */
  PetscErrorCode (*prepare)(PhiSolver, Rational *, PetscReal gamma, PetscBool renew, PetscReal budget);
  /* z = P^-1 r */
  PetscErrorCode (*apply)(PhiSolver, Rational *, Vec r, Vec z);
  /* For a P that is S itself; or NULL */
  PetscErrorCode (*solve)(PhiSolver, Rational *, Vec b, Vec x);
  PetscBool conserves; /* P has the linear invariants of S, so that they survive an inexact solve */
} RationalOps;

/* Of P, at its worst so far */
typedef struct {
  PetscReal amplification; /* of an error over its preconditioned residual z */
  PetscReal contraction;   /* |z - P^-1 S z| / |z| */
} Quality;

/* The directions U, and Z = P^-1 S U, which are orthogonal in the weighted norm. The three solves share them. */
typedef struct {
  PetscInt  m, added;
  Vec       U[RATIONAL_SPACE], Z[RATIONAL_SPACE];
  PetscReal square[RATIONAL_SPACE]; /* of the norm of each Z */
  Quality   quality;
  PetscReal checkpoint; /* the norm of z some iterations ago */
} SearchSpace;

struct _Rational {
  const RationalOps *ops;
  PetscReal          gamma; /* of the solve under way */
  SearchSpace        space;
  MatNullSpace       nullSpace;

  /* P */
  PetscReal  gammaOfP; /* 0 if there is none */
  PetscInt64 versionOfP, builds;
  PetscReal  buildCost, applyCost; /* as last counted; 0 before */
  PetscBool  applyCounted;
  PetscBool  fresh;             /* it was built for the solve under way */
  PetscReal  freshRate, excess; /* applications for each digit with a new P, and the work lost to its age since */
  PetscReal  debt;              /* the work of building that later solves have yet to count */
  PetscReal  workAtBuild;
  Quality    quality; /* at the last calibration */
  PetscInt   untilCalibration;
  PetscBool  leads; /* it finished its last solve */

  PetscReal  selfGrowth;
  PetscInt64 versionOfGrowth;

  Factorization lu;
};

/* The places in the basis pool */
enum {
  POOL_RIGHT_SIDE,
  POOL_RESIDUAL,
  POOL_SPACE
};

PETSC_INTERN PetscErrorCode RationalCheckGrowth(PhiSolver, Rational *);
PETSC_INTERN PetscErrorCode RationalCalibrate(PhiSolver, Rational *, Vec, Vec);
PETSC_INTERN PetscErrorCode RationalIterate(PhiSolver, Rational *, Vec, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode RationalCreate(const RationalOps *, PhiMethodOps *, void **);
PETSC_INTERN const char    *RationalObstacle(PhiSolver);

static inline void RationalRefuseGrowth(PhiSolver phi)
{
  phi->reason           = PHI_DIVERGED_BREAKDOWN;
  phi->needsExponential = PETSC_TRUE;
}

/* Of one of the three solves, whose result has about the given norm. What it leaves is in the slow modes, with one sign from step to step, and so adds up. */
static inline PetscReal RationalTolerance(PhiSolver phi, PetscReal size, PetscBool conserves)
{
  const PetscReal tolerance = PetscMax(phi->atol, phi->rtol * size);

  return (conserves ? tolerance : PhiLastingTolerance(phi, tolerance, size)) / 8;
}
