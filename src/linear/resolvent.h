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
#include "kernels/fused.h"

/* The search directions, at first and at most; further ones replace the second half in turn */
#define GCR_FIRST_SPACE 16
#define GCR_SPACE       128
#define GCR_MOST_TERMS  (2 * GCR_SPACE + 1)
/* Of a solution whose rounding is too large */
#define MAX_REFINEMENTS 4
/* The part of a product or a solve that may be rounding */
#define GCR_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)

typedef enum {
  RESOLVENT_AUTO,
  RESOLVENT_PC, /* the caller's */
  RESOLVENT_ILU,
  RESOLVENT_LU,
  RESOLVENT_CYCLES /* with the settings of the caller's PCCELLMG, or by that PC where they cannot take J */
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
  PetscBool mayGiveUp;   /* the caller has another way, such as a smaller gamma */

  ResolventType      type;
  PC                 pc;
  ResolventKeepPCFn *keepPC;
  void              *ctx; /* a PetscObject, under which -info reports failures */
} ResolventSystem;

typedef struct _Resolvent Resolvent;

/* The vectors of the iteration; the directions follow, in pairs */
typedef PetscInt Slot;
enum {
  NO_SLOT = -1,
  SLOT_RIGHT,
  SLOT_SOLUTION,
  SLOT_RESIDUAL,
  SLOT_KNOWN,
  SLOT_DIRECTIONS
};

/* Where those vectors live */
typedef struct {
  /* y = sum_i c_i z_i, and unless the results are NULL this rank's part of its weighted products with itself and the d_i, as from FusedRun() */
  PetscErrorCode (*combine)(Resolvent *, PetscInt nz, const PetscScalar c[], const Slot z[], Slot y, PetscInt nd, const Slot d[], PetscScalar results[]);
  PetscErrorCode (*multiply)(Resolvent *, Slot x, Slot y);
  PetscErrorCode (*precondition)(Resolvent *, Slot residual, Slot z);
  /* Takes in the right side of a solve, times the scale; and gives out the solution or a residual */
  PetscErrorCode (*enter)(Resolvent *, Vec b, Vec x);
  PetscErrorCode (*leave)(Resolvent *, Slot, Vec);
  /* Sets up a system to calibrate with: one to two tolerances in each unknown of SLOT_KNOWN, and its image as the right side */
  PetscErrorCode (*sample)(Resolvent *);
  /* Takes in new weights; or NULL */
  PetscErrorCode (*reweigh)(Resolvent *);
  /* The scale for a right side whose solution is not within a factor `range` of 1; or NULL */
  PetscErrorCode (*scale)(Resolvent *, Vec b, PetscReal *);
  PetscReal range;
  PetscReal pass;     /* over one of these vectors */
  PetscReal rounding; /* the part of a solution below which the iteration cannot see */
} Space;

typedef struct {
  const char  *name;
  const Space *space;
  PetscReal    contraction; /* what it leaves of some error by design, which no sample need show */
  /* Makes P for the present system, or with `renew` false only sees that the old one is still there. Sets `gammaOfP`, to 0 if it cannot, and the costs. */
  PetscErrorCode (*setup)(Resolvent *, PetscBool renew);
  /* z = P^-1 r, in Space_Vec */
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

typedef struct {
  Entries  entries;
  Mat      block;
  PC       pc;
  Vec      local[2];
  PetscInt doublings; /* of the levels of fill */
} Incomplete;

typedef struct {
  struct _n_Multigrid *mg;
  ObjectStamp          stamp[1 + FUSED_MAX_TERMS];
  PetscInt             served;                               /* systems, since they last failed */
  PetscReal            condition;                            /* of the blocks */
  PetscReal            bound, measured, conditionOfMeasured; /* the rounding in a solve; that at the last calibration, or 0 */
  PetscReal            stumbles;                             /* their failures, of which each system forgives a share */
  PetscReal            iteration;                            /* its cost, when they were last in use */
  PetscReal            debt;                                 /* the work that factors must do before they are tried again */
  PetscReal            rival;                                /* that of a system with those factors */
  PetscBool            hadComplete;                          /* which were complete */
} Cycles;

struct _Resolvent {
  ResolventSystem system;
  Fused           A, M;
  PetscInt64      versionOfProducts, versionOfMass;
  MatNullSpace    nullSpace;
  SearchSpace     space;
  PetscInt        doublings; /* of its first size */
  Vec             slot[SLOT_DIRECTIONS + 2 * GCR_SPACE], work[3], magnitude[2];
  PetscReal       scale; /* of the vectors in the slots */

  const Preconditioner *P;
  PetscReal             gammaOfP; /* 0 if there is none */
  PetscInt64            versionOfP;
  PetscReal             buildCost, applyCost, productCost;
  PetscReal             rounding; /* the part of a solution that single precision may get wrong */
  PetscBool             applyCounted;
  PetscBool             fresh;   /* it was built for this system */
  Quality               quality; /* at the last calibration */
  PetscInt              untilCalibration;
  PetscReal             gammaOfCalibration;

  /* Of the present system */
  PetscReal begun;    /* the work before it */
  PetscReal mostWork; /* beyond which another P is likely to be better; or 0 */
  PetscReal digits;
  PetscInt  iterations;

  PetscReal freshRate, excess; /* iterations for each digit with a new P, and the work lost to its age since */
  PetscReal freshWork;         /* of a system with a new P */
  PetscReal spent;             /* apart from what A and M count */
  PetscInt  solves, applications, builds;

  Factorization lu;
  PetscInt64    versionOfAnalysis;
  Incomplete    ilu;
  Cycles        cycles;
};

/* The places in `work` */
enum {
  RESOLVENT_CORRECTION,
  RESOLVENT_IMAGE,
  RESOLVENT_SCALED
};

/* resolvent.c */
PETSC_INTERN PetscErrorCode ResolventPrepare(Resolvent *, const ResolventSystem *, PetscBool *);
PETSC_INTERN PetscErrorCode ResolventSolve(Resolvent *, Vec, Vec, PetscReal, PetscReal, Vec, PetscBool *);
PETSC_INTERN PetscErrorCode ResolventNoteNewWeights(Resolvent *);
PETSC_INTERN PetscBool      ResolventIsWornOut(const Resolvent *, PetscReal);
PETSC_INTERN PetscReal      ResolventIterationCost(const Resolvent *);
PETSC_INTERN PetscErrorCode ResolventView(const Resolvent *, PetscViewer);
PETSC_INTERN PetscErrorCode ResolventReset(Resolvent *);

/* vectors.c */
PETSC_INTERN const Space    Space_Vec;
PETSC_INTERN PetscErrorCode ResolventGetVector(const Resolvent *, Vec *);
PETSC_INTERN PetscErrorCode ResolventUpdateProducts(Resolvent *);
PETSC_INTERN PetscErrorCode ResolventMultiplyMass(Resolvent *, Vec, PetscScalar, Vec, Vec);
PETSC_INTERN PetscErrorCode ResolventMultiply(Resolvent *, Vec, Vec);
PETSC_INTERN PetscErrorCode ResolventNorm(Resolvent *, Vec, PetscReal *);
PETSC_INTERN PetscErrorCode ResolventBoundError(Resolvent *, Vec, PetscReal *);

/* gcr.c */
PETSC_INTERN PetscErrorCode GCRCalibrate(Resolvent *, PetscBool *);
PETSC_INTERN PetscErrorCode GCRSolve(Resolvent *, Vec, Vec, PetscReal, PetscReal, Vec, PetscBool *);

/* borrowed.c, cycles.c, incomplete.c and complete.c */
PETSC_INTERN const Preconditioner Preconditioner_PC, Preconditioner_Cycles, Preconditioner_ILU, Preconditioner_LU;
PETSC_INTERN PetscErrorCode       CyclesArePossible(Resolvent *, PetscBool *);
PETSC_INTERN PetscErrorCode       CyclesReset(Cycles *);
PETSC_INTERN PetscErrorCode       IncompleteReset(Incomplete *);
PETSC_INTERN PetscErrorCode       PCGuessCost(PC, const Fused *, PetscReal *);
PETSC_INTERN PetscErrorCode       ResolventSampleBandwidth(const Resolvent *, PetscReal *);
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
