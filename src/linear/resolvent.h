/*
  Solves S x = b, with S = M - gamma A, to a tolerance in the weighted norm of x:

    ResolventPrepare(&resolvent, &system, &ok);                        for each S
    ResolventSolve(&resolvent, b, x, atol, rtol, residual, &ok);       for each right side

  A preconditioner P stands for S, and is kept over many systems. All calls are collective, and all flags and costs are equal on all ranks.
  Work is counted in passes over a vector.
*/
#pragma once

#include <petscpc.h>
#include "algebra/factorization.h"
#include "algebra/incomplete.h"
#include "kernels/fused.h"

/* The search directions, at first and at most; further ones replace the second half in turn */
#define GCR_FIRST_SPACE 16
#define GCR_SPACE       128
/* The part of a product or a solve that may be rounding */
#define GCR_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)

typedef enum {
  RESOLVENT_AUTO,
  RESOLVENT_PC, /* the caller's */
  RESOLVENT_ILU,
  RESOLVENT_LU
} ResolventType;

/* Keeps the caller's PC unless there is none, or `renew` asks for one with this gamma. It is for (M - gammaOfPC A) / gammaOfPC, perhaps with a part of A. */
typedef PetscErrorCode ResolventKeepPCFn(void *ctx, PetscReal gamma, PetscBool renew, PetscReal *gammaOfPC, PetscBool *built);

typedef struct {
  Mat        M; /* NULL for the identity */
  PetscBool  singularMass;
  PetscInt   nterms; /* A is their sum */
  Mat        terms[FUSED_MAX_TERMS];
  PetscInt64 version; /* rises whenever M or A may have changed */
  PetscReal  gamma;

  Vec       weight;      /* positive */
  Vec       determined;  /* the same, but zero in multipliers, whose constant P may leave free; or NULL */
  PetscReal lastingAtol; /* for errors that break linear invariants, and so never decay */
  PetscReal rounding;    /* the part of a product that may be wrong, if that is more than GCR_ROUNDING */
  PetscReal budget;      /* the solves fail beyond this work; 0 for no limit */

  ResolventType      type;
  PC                 pc;
  ResolventKeepPCFn *keepPC;
  void              *ctx; /* a PetscObject, under which -info reports failures */
} ResolventSystem;

typedef struct _Resolvent Resolvent;

typedef struct {
  const char *name;
  /* Makes P for the present system, or with `renew` false only sees that the old one is still there. Sets `gammaOfP`, to 0 if it cannot, and the costs. */
  PetscErrorCode (*setup)(Resolvent *, PetscBool renew);
  /* z = P^-1 r */
  PetscErrorCode (*apply)(Resolvent *, Vec r, Vec z);
  /* Has the next P made stronger, or says that it cannot be; or NULL */
  PetscBool (*strengthen)(Resolvent *);
} Preconditioner;

/* Of P, at its worst so far */
typedef struct {
  PetscReal amplification; /* of an error over its preconditioned residual z */
  PetscReal contraction;   /* |z - P^-1 S z| / |z| */
} Quality;

/* The directions U, and Z = P^-1 S U, which are orthogonal in the weighted norm. The solves of one system share them. */
typedef struct {
  PetscInt  m, added;
  PetscReal square[GCR_SPACE]; /* of the norm of each Z */
  Quality   quality;
  PetscReal checkpoint; /* the norm of z some iterations ago */
} SearchSpace;

struct _Resolvent {
  ResolventSystem system;
  Fused           A, M;
  PetscInt64      versionOfProducts;
  MatNullSpace    nullSpace;
  SearchSpace     space;
  PetscInt        doublings; /* of its first size */
  Vec             U[GCR_SPACE], Z[GCR_SPACE], work[5];
  Vec             magnitude[2]; /* |M| and |A| times one tolerance of each unknown */

  const Preconditioner *P;
  PetscReal             gammaOfP; /* 0 if there is none */
  PetscInt64            versionOfP;
  PetscReal             buildCost, applyCost;
  PetscBool             applyCounted;
  PetscBool             fresh;       /* it was built for this system */
  PetscBool             provisional; /* from the pattern of an earlier one, so that a failure is not the last word */
  Quality               quality;     /* at the last calibration */
  PetscInt              untilCalibration;

  /* Of the present system */
  PetscReal begun; /* the work before it */
  PetscReal digits;
  PetscInt  iterations;

  PetscReal freshRate, excess; /* iterations for each digit with a new P, and the work lost to its age since */
  PetscReal freshWork;         /* of a system with a new P */
  PetscReal spent;             /* apart from what A and M count */
  PetscInt  solves, applications, builds;

  Factorization lu;
  PetscInt64    versionOfAnalysis;
  Incomplete    ilu;
  PetscReal     gammaOfPattern; /* for which the incomplete factors chose their entries */
  PetscReal     patternCost;
  PetscReal     sharpness, tooSharp; /* the first divides the drop tolerance; the second has failed, or is 0 */
  PetscInt      patternUses;
};

/* The places in `work` */
enum {
  RESOLVENT_RESIDUAL,
  RESOLVENT_KNOWN,
  RESOLVENT_IMAGE,
  RESOLVENT_FOUND,
  RESOLVENT_SCALED
};

/* resolvent.c */
PETSC_INTERN PetscErrorCode ResolventPrepare(Resolvent *, const ResolventSystem *, PetscBool *);
PETSC_INTERN PetscErrorCode ResolventSolve(Resolvent *, Vec, Vec, PetscReal, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode ResolventMultiplyMass(Resolvent *, Vec, Vec);
PETSC_INTERN PetscBool      ResolventIsWornOut(const Resolvent *, PetscReal);
PETSC_INTERN PetscReal      ResolventIterationCost(const Resolvent *);
PETSC_INTERN PetscErrorCode ResolventView(const Resolvent *, PetscViewer);
PETSC_INTERN PetscErrorCode ResolventReset(Resolvent *);
PETSC_INTERN PetscErrorCode ResolventGetVector(const Resolvent *, Vec *);

/* gcr.c */
PETSC_INTERN PetscErrorCode GCRCalibrate(Resolvent *, PetscBool *);
PETSC_INTERN PetscErrorCode GCRSolve(Resolvent *, Vec, Vec, PetscReal, PetscReal, Vec, PetscBool *);

/* borrowed.c, incomplete.c and complete.c */
PETSC_INTERN const Preconditioner Preconditioner_PC, Preconditioner_ILU, Preconditioner_LU;
PETSC_INTERN PetscErrorCode       PCGuessCost(PC, const Fused *, PetscReal *);
PETSC_INTERN PetscErrorCode       ResolventAnalyze(Resolvent *, PetscReal, PetscBool *);
PETSC_INTERN PetscErrorCode       ResolventSolveDirectly(Resolvent *, Vec, Vec, PetscReal, PetscReal, PetscBool *);

/* In passes: for each entry of a row in a forward and a backward substitution. A matrix that we cannot look into is taken to have so many in a row. */
#define SWEEP_ENTRY_COST 2.5
#define ASSUMED_ENTRIES  10

/* Of a forward and a backward substitution with the pattern of A */
static inline PetscReal FusedSweepCost(const Fused *A)
{
  return SWEEP_ENTRY_COST * (A->isFast[0] ? A->fast[0].entries : ASSUMED_ENTRIES);
}

/* Since the present system was prepared; building P does not count */
static inline PetscReal ResolventWork(const Resolvent *r)
{
  return r->A.passes + r->M.passes + r->spent - r->begun;
}

/* The directions are no longer orthogonal */
static inline void ResolventNoteNewWeights(Resolvent *r)
{
  r->space = (SearchSpace){.quality = r->space.quality};
}

/* P is S itself */
static inline PetscBool ResolventIsExact(const Resolvent *r)
{
  return (PetscBool)(r->P == &Preconditioner_LU && r->gammaOfP == r->system.gamma && r->versionOfP == r->system.version && !r->nullSpace);
}

/* A lasting error of this relative size is excused: an iteration could hardly get below it */
#define LASTING_ROUNDING (1e6 * PETSC_MACHINE_EPSILON)

/* For an error that breaks linear invariants, in a result of the given norm: it outlasts the species that set the tolerance */
static inline PetscReal LastingTolerance(PetscReal tolerance, PetscReal lastingAtol, PetscReal size)
{
  return PetscMin(tolerance, PetscMax(lastingAtol, LASTING_ROUNDING * size));
}
