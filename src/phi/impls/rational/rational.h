/*
  The rational types, which only a multistep corrector can use. They replace the phi-functions by three solves with S = M - gamma A:

    x = S^-1 (c_1 + M S^-1 (c_2 + M S^-1 c_3)),

  with the c_j such that stiff modes see the forcing at the end, and slow modes its first two moments. That is all that the corrector's order needs.
  The types differ in the P that approximates S: the TS's preconditioner, or our own complete or incomplete factorisation. It is kept over many solves.
*/
#pragma once

#include "algebra/factorization.h"
#include "algebra/incomplete.h"
#include "phi/phiimpl.h"

/* The most search directions; further ones replace the last in turn */
#define RATIONAL_SPACE 16
/* The part of a product or a solve that may be rounding */
#define RATIONAL_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)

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
  /* Has the next P made stronger, or says that it cannot be; or NULL */
  PetscBool (*strengthen)(Rational *);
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

/* The last verdict on the signs of growth */
typedef struct {
  PetscBool areFalse;
  PetscBool untested;              /* one has been believed since the verdict ran out */
  PetscReal gamma, diagonalGrowth; /* at the test */
  PetscInt  untilTest;             /* in alarms */
} Alarms;

struct _Rational {
  const RationalOps *ops;
  PetscReal          gamma; /* of the solve under way */
  SearchSpace        space;
  MatNullSpace       nullSpace;
  Vec                rowWeight; /* NULL if the diagonal of S is not known */
  PetscReal          tolerance; /* of the last of the three solves */

  /* P */
  PetscReal  gammaOfP; /* 0 if there is none */
  PetscInt64 versionOfP, builds;
  PetscReal  buildCost, applyCost; /* as last counted; 0 before */
  PetscBool  applyCounted;
  PetscBool  fresh;               /* it was built for the solve under way */
  PetscBool  provisional;         /* from the pattern of an earlier one, so that a failure is not the last word */
  PetscReal  freshRate, excess;   /* applications for each digit with a new P, and the work lost to its age since */
  PetscReal  debt;                /* the work of building that later solves have yet to count */
  PetscReal  recurring;           /* the part of the estimate that every later build will cost, if known */
  PetscReal  quoted;              /* to the race, for building P */
  PetscReal  freshWork, giveUpAt; /* an old P is dropped once a solve costs more than a new P and a solve with that */
  Quality    quality;             /* at the last calibration */
  PetscInt   untilCalibration;
  PetscBool  leads; /* it finished its last solve */

  PetscBool calibrated;                  /* in the solve under way */
  PetscReal calibratedResidual;          /* in tolerances, of the last such solve */
  PetscReal pivotGrowth, diagonalGrowth; /* the rates of growth that the pivots of P and the diagonal of A suggest */
  Alarms    alarms;

  Factorization lu;
  Incomplete    ilu;
  PetscReal     gammaOfPattern; /* for which the incomplete factors chose their entries */
  PetscReal     patternCost;
  PetscReal     sharpness, tooSharp; /* the first divides the drop tolerance; the second has failed, or is 0 */
  PetscInt      patternUses;
};

/* The places in the basis pool */
enum {
  POOL_RIGHT_SIDE,
  POOL_RESIDUAL,
  POOL_ROW_WEIGHT,
  POOL_SPACE
};

PETSC_INTERN void           RationalCheckGrowth(PhiSolver, Rational *, PetscReal);
PETSC_INTERN PetscBool      RationalGrowthNeedsTest(PhiSolver, const Rational *, PetscReal);
PETSC_INTERN void           RationalAgeVerdict(PhiSolver, Rational *);
PETSC_INTERN PetscErrorCode RationalTestGrowth(PhiSolver, Rational *, Vec, Vec);
PETSC_INTERN PetscErrorCode RationalReadDiagonals(PhiSolver, Rational *);
PETSC_INTERN PetscErrorCode RationalCheckResidual(PhiSolver, Rational *, Vec, Vec);
PETSC_INTERN PetscErrorCode RationalFindNullSpace(PhiSolver, Rational *, Vec, Vec);
PETSC_INTERN PetscErrorCode RationalCalibrate(PhiSolver, Rational *, Vec, Vec);
PETSC_INTERN PetscErrorCode RationalIterate(PhiSolver, Rational *, Vec, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode RationalCreate(const RationalOps *, PhiMethodOps *, void **);
PETSC_INTERN PetscErrorCode RationalCheckEntries(PhiSolver, void *, const char **);
PETSC_INTERN const char    *RationalObstacle(PhiSolver);

/* The pivots of a mass matrix that is not diagonal lie below its diagonal anyway, so only their sign tells; those of constraints tell nothing */
static inline PetscReal RationalGrowthOfPivot(PhiSolver phi, PetscReal pivotOverMass, PetscReal gamma)
{
  if (phi->mass.singular || (phi->mass.kind == PHI_MASS_GENERAL && pivotOverMass > 0)) return 0;
  return (1 - pivotOverMass) / gamma;
}

/* Of one of the three solves, whose result has about the given norm. What it leaves is in the slow modes, with one sign from step to step, and so adds up. */
static inline PetscReal RationalTolerance(PhiSolver phi, PetscReal size, PetscBool conserves)
{
  const PetscReal tolerance = PetscMax(phi->atol, phi->rtol * size);

  return (conserves ? tolerance : PhiLastingTolerance(phi, tolerance, size)) / 3;
}
