/* Forms S for given coefficients, on as many levels as they need */
#include "linear/multigrid/multigridimpl.h"

/* The smoother damps the eigenvalues down to the highest over this, and leaves the rest to the coarser levels */
#define SMOOTHED_RANGE 4
/* The same for a level that is the last only because it cannot be coarsened */
#define IRREDUCIBLE_RANGE 30
/* Of a cell's couplings. Where growth takes more from its pivot, the level is too coarse for the modes there, and its smoother would diverge. */
#define LEAST_PIVOT 0.8f
/* Coarse edges are weakened for diffusion and not for flow, so the aggregates are renewed when the asymmetry has changed by this */
#define ASYMMETRY_DRIFT 0.25

/* Brings each species' diagonal near 1. Row sums that dwarf the rest, such as penalties, get half of the range. */
static void ScaleRows(Multigrid mg)
{
  const Term *term = mg->term;

  for (int s = 0; s < mg->nspecies; s++) {
    const int       m    = s * mg->nspecies + s;
    const PetscReal mass = PetscAbsReal(mg->alpha) * (term[MULTIGRID_M].present ? PetscMax(term[MULTIGRID_M].largestSum[m], 0) : 1);
    const PetscReal bulk = mass + PetscAbsReal(mg->gamma) * (term[MULTIGRID_A0].largestCoupling[m] + term[MULTIGRID_A1].largestCoupling[m]);
    const PetscReal all  = bulk + PetscAbsReal(mg->gamma) * PetscMax(PetscMax(term[MULTIGRID_A0].largestSum[m], term[MULTIGRID_A1].largestSum[m]), 0);

    mg->rowScale[s] = 1 / (PowerOfTwo(bulk > 0 ? PetscSqrtReal(bulk) * PetscSqrtReal(all) : all) * mg->unit[s]);
  }
}

static void ScaleCouplings(Multigrid mg, Level level)
{
  for (int q = 0; q < mg->pattern.ncouplings; q++) level->S.scale[q] = (Single)CouplingScale(mg, q);
}

static void FormFinest(Multigrid mg)
{
  const BlockPattern *p      = &mg->pattern;
  Level               level  = mg->finest;
  const ptrdiff_t     nslots = level->S.strips.nslots;

  for (int e = 0; e < p->nentries; e++) {
    const int          m        = p->row[e] * p->nspecies + p->column[e];
    const PetscBool    identity = (PetscBool)(!mg->term[MULTIGRID_M].present && p->row[e] == p->column[e]);
    Single            *sums     = level->S.sums + e * level->S.stride;
    const PetscScalar *x[MULTIGRID_TERMS];
    PetscReal          c[MULTIGRID_TERMS];
    PetscInt           n = 0;

    for (int k = 0; k < MULTIGRID_TERMS; k++) {
      if (!mg->term[k].sums[m]) continue;
      x[n]   = mg->term[k].sums[m];
      c[n++] = (k == MULTIGRID_M ? mg->alpha : -mg->gamma) * EntryScale(mg, e);
    }
    mg->loops->narrowSum(level->graph.padded, identity ? mg->alpha * EntryScale(mg, e) : 0, n, c, x, sums);
    for (PetscInt i = level->graph.n; i < level->graph.padded; i++) sums[i] = 0;
  }
  ScaleCouplings(mg, level);
  for (int q = 0; mg->consistentMass && q < p->ncouplings; q++) {
    const PetscScalar c[2] = {level->S.scale[q], mg->alpha * mg->couplingUnit[p->ncouplings + q] * EntryScale(mg, p->coupled[q])};
    const Single     *z[2] = {level->value + q * nslots, level->value + (p->ncouplings + q) * nslots};

    mg->loops->combine(0, (PetscInt)nslots, 2, c, z, level->value + (2 * p->ncouplings + q) * nslots, NULL, 0, NULL, NULL);
    level->S.scale[q] = 1;
  }
}

/* Factors the blocks of a level, and estimates the spectrum of D^-1 S */
static PetscErrorCode Factor(Multigrid mg, Level level, Single work[], PetscReal *asymmetry)
{
  enum {
    DEFICIT,
    RADIUS,
    STATUS,
    ASYMMETRY,
    LOSS,
    UPRIGHT,
    NFACTS
  };
  const BlockPattern *p = &mg->pattern;
  CellBounds          bounds;

  PetscFunctionBegin;
  mg->loops->factor(&level->S, level != mg->finest && mg->upright ? LEAST_PIVOT : 0, work, &bounds);
  /* Below the finest level a zero pivot is a null space, or a fixed row, and gets no correction */
  const PetscBool       singular        = (PetscBool)(level == mg->finest && bounds.zeroPivots > (PetscReal)((level->graph.padded - level->graph.n) * p->nspecies));
  const MultigridStatus status          = !bounds.finite ? MULTIGRID_NOT_FINITE : singular ? MULTIGRID_SINGULAR : MULTIGRID_READY;
  PetscReal             largest[NFACTS] = {PetscMin(bounds.deficit, 1), bounds.radius, status, p->crossed ? 1 : PetscMin(level->asymmetry, 1), bounds.loss, bounds.upright};

  CompatAllreduce(largest, NFACTS, MPIU_REAL, MPIU_MAX, mg->comm);
  mg->status = (MultigridStatus)largest[STATUS];
  *asymmetry = largest[ASYMMETRY];
  if (level == mg->finest) {
    mg->upright = (PetscBool)(largest[UPRIGHT] > 0 && !p->crossed);
    mg->loss    = largest[LOSS];
  }
  if (mg->status == MULTIGRID_READY && PetscIsInfOrNanReal(largest[DEFICIT] + largest[RADIUS])) mg->status = MULTIGRID_NOT_FINITE;
  /* With cross-diffusion eigenvalues come in pairs, whose product is what the pivots show */
  if (p->crossed) largest[DEFICIT] = PetscSqrtReal(largest[DEFICIT]);
  /* Gershgorin's bound is useless for a consistent mass matrix, whose lowest eigenvalue is above 1 / highest^2 for linear and multilinear elements */
  level->highest = 1 + PetscMax(largest[DEFICIT], largest[RADIUS]);
  level->lowest  = PetscMax(2 - level->highest, PetscMin(1 - largest[DEFICIT], 1 / PetscSqr(level->highest)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Aims Chebyshev's polynomial at the eigenvalues above the lowest, and returns what it leaves of their errors. They fill an ellipse:
  an interval for diffusion, and a disc for flow, where the polynomial is that of damped Jacobi.
*/
static PetscReal Aim(Level level, PetscReal lowest, PetscReal asymmetry, PetscInt degree)
{
  const PetscReal width = (level->highest - lowest) / 2, height = asymmetry * width;

  level->centre = lowest + width;
  level->focus  = PetscSqrtReal((width - height) * (width + height));
  if (lowest <= 0) return 1;
  const PetscReal origin = level->centre + PetscSqrtReal((level->centre - level->focus) * (level->centre + level->focus));
  const PetscReal along = PetscPowRealInt((width + height) / origin, degree), across = PetscPowRealInt((width - height) / origin, degree);

  return (along + across) / (1 + along * across);
}

static PetscErrorCode FormLevels(Multigrid mg, Single work[])
{
  const PetscInt most = mg->settings.coarsestDegree;

  PetscFunctionBegin;
  ScaleRows(mg);
  FormFinest(mg);
  for (Level level = mg->finest;; level = level->next) {
    PetscReal asymmetry;

    PetscCall(Factor(mg, level, work, &asymmetry));
    for (level->degree = 1; level->degree <= most; level->degree++)
      if (mg->status != MULTIGRID_READY || Aim(level, level->lowest, asymmetry, level->degree) <= MULTIGRID_COARSEST_TOLERANCE) PetscFunctionReturn(PETSC_SUCCESS);
    if (level->next && PetscAbsReal(asymmetry - level->transfer.asymmetry) > ASYMMETRY_DRIFT) PetscCall(LevelDestroyCoarser(level));
    if (!level->next && !level->irreducible) {
      level->transfer.asymmetry = asymmetry;
      PetscCall(LevelCoarsen(mg, level));
    }
    level->degree = level->next ? 0 : most;
    Aim(level, PetscMax(level->lowest, level->highest / (level->next ? SMOOTHED_RANGE : IRREDUCIBLE_RANGE)), asymmetry, 1);
    if (!level->next) PetscFunctionReturn(PETSC_SUCCESS);
    ScaleCouplings(mg, level->next);
    PetscCall(LevelFormCoarser(mg, level));
  }
}

PetscErrorCode MultigridGetCondition(Multigrid mg, MultigridCondition *condition)
{
  PetscFunctionBegin;
  *condition = (MultigridCondition){.ofBlocks = PetscMax(mg->loss, 1), .ofMesh = 1 / PetscMax(mg->finest->lowest, SINGLE_EPSILON)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridSetCoefficients(Multigrid mg, PetscReal alpha, PetscReal gamma, MultigridStatus *status)
{
  Single *work;

  PetscFunctionBegin;
  PetscCheck(mg->finest, mg->comm, PETSC_ERR_ORDER, "Call MultigridSetOperators() first");
  mg->alpha = alpha;
  mg->gamma = gamma;
  PetscCall(ArenaMalloc(mg->pattern.nentries * CELL_SLICE, &work));
  CallWithoutSubnormals(FormLevels(mg, work));
  PetscCall(ArenaFree(work));
  mg->formed = PETSC_TRUE;
  *status    = mg->status;
  PetscFunctionReturn(PETSC_SUCCESS);
}
