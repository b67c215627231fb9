/* Forms S for given coefficients, on as many levels as they need */
#include "linear/multigrid/multigridimpl.h"

/* What the polynomial on the last level may leave of an error */
#define COARSEST_TOLERANCE 0.1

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

static PetscReal EntryScale(Multigrid mg, int e)
{
  return mg->rowScale[mg->pattern.row[e]] * mg->unit[mg->pattern.column[e]];
}

static void ScaleCouplings(Multigrid mg, Level level)
{
  for (int q = 0; q < mg->pattern.ncouplings; q++) level->S.scale[q] = (Single)(-mg->gamma * mg->couplingUnit[q] * EntryScale(mg, mg->pattern.coupled[q]));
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
static PetscErrorCode Factor(Multigrid mg, Level level, Single work[])
{
  const BlockPattern *p = &mg->pattern;
  CellBounds          bounds;

  PetscFunctionBegin;
  mg->loops->factor(&level->S, work, &bounds);
  /* Below the finest level a zero pivot is a null space, or a fixed row, and gets no correction */
  const PetscBool singular   = (PetscBool)(level == mg->finest && bounds.zeroPivots > (PetscReal)((level->graph.padded - level->graph.n) * p->nspecies));
  PetscReal       largest[3] = {PetscMin(bounds.deficit, 1), bounds.radius, !bounds.finite ? MULTIGRID_NOT_FINITE : singular ? MULTIGRID_SINGULAR : MULTIGRID_READY};

  CompatAllreduce(largest, 3, MPIU_REAL, MPIU_MAX, mg->comm);
  mg->status = (MultigridStatus)largest[2];
  if (mg->status == MULTIGRID_READY && PetscIsInfOrNanReal(largest[0] + largest[1])) mg->status = MULTIGRID_NOT_FINITE;
  /* With cross-diffusion eigenvalues come in pairs, whose product is what the pivots show */
  if (mg->pattern.crossed) largest[0] = PetscSqrtReal(largest[0]);
  /* Gershgorin's bound is useless for a consistent mass matrix, whose lowest eigenvalue is above 1 / highest^2 for linear and multilinear elements */
  level->highest = 1 + PetscMax(largest[0], largest[1]);
  level->lowest  = PetscMax(2 - level->highest, PetscMin(1 - largest[0], 1 / PetscSqr(level->highest)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The lowest eigenvalue, over the highest, for which Chebyshev's polynomial of this degree meets the tolerance */
static PetscReal Reach(PetscInt degree)
{
  return PetscSqr(PetscTanhReal(PetscAcoshReal(1 / COARSEST_TOLERANCE) / (PetscReal)(2 * degree)));
}

/* Ends the cycle on this level if a polynomial can invert it, or must. Cross-diffusion fills a disc with eigenvalues, where plain Jacobi is best. */
static void ChooseDegree(Multigrid mg, Level level)
{
  const PetscInt  most = mg->settings.coarsestDegree;
  const PetscBool disc = mg->pattern.crossed;

  for (level->degree = 1; level->degree <= most; level->degree++) {
    if (disc ? PetscPowRealInt(level->highest - 1, level->degree) > COARSEST_TOLERANCE : level->lowest < Reach(level->degree) * level->highest) continue;
    if (disc) level->lowest = level->highest = 1;
    return;
  }
  level->degree = level->irreducible || mg->status != MULTIGRID_READY ? most : 0;
  if (level->degree) level->lowest = Reach(most) * level->highest;
}

static PetscErrorCode FormLevels(Multigrid mg, Single work[])
{
  PetscFunctionBegin;
  ScaleRows(mg);
  FormFinest(mg);
  for (Level level = mg->finest;; level = level->next) {
    PetscCall(Factor(mg, level, work));
    ChooseDegree(mg, level);
    if (!level->degree && !level->next) PetscCall(LevelCoarsen(mg, level));
    if (level->irreducible && !level->degree) ChooseDegree(mg, level);
    if (level->degree) break;
    ScaleCouplings(mg, level->next);
    PetscCall(LevelFormCoarser(mg, level));
  }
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
