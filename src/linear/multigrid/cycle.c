/* The cycle and the product, and what they cost */
#include "linear/multigrid/multigridimpl.h"

/* A level is visited twice only if it is this much smaller, which bounds the work of a cycle */
#define SHRINKAGE 3
/* Of reading one single-precision array, in passes over a Vec of its length */
#define ARRAY_COST 0.3

static PetscErrorCode UpdateGhosts(Level level, Single x[])
{
  return Exchange(level->halo, MPIU_SINGLE, x, x + level->graph.padded);
}

/* Of the next level, in one visit of this */
PetscInt LevelVisits(Multigrid mg, Level level)
{
  return level->next->degree || level->next->graph.layout->N > level->graph.layout->N / SHRINKAGE ? 1 : mg->settings.maxVisits;
}

/* Chebyshev's polynomial, root by root. Each step goes from *x to *y, and exchanges the two. */
static PetscErrorCode Smooth(Multigrid mg, Level level, PetscInt degree, const Single b[], PetscBool fromZero, Single **x, Single **y)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < degree; k++) {
    /* From both ends in turn, so that no error grows much in between */
    const PetscInt  number = k % 2 ? degree - 1 - k / 2 : k / 2;
    const PetscReal root   = level->centre + level->focus * PetscCosReal(PETSC_PI * (PetscReal)(2 * number + 1) / (PetscReal)(2 * degree));
    Single         *from = *x, *to = *y;

    if (k || !fromZero) PetscCall(UpdateGhosts(level, from));
    mg->loops->relax(&level->S, (Single)(1 / root), b, k || !fromZero ? from : NULL, to);
    /* Fixed rows are solved at once, or their neighbours would be corrected for the wrong boundary values */
    for (int s = 0; !k && fromZero && !level->degree && s < mg->nspecies; s++)
      for (int32_t m = level->transfer.firstFixed[s]; m < level->transfer.firstFixed[s + 1]; m++) to[s * level->S.stride + level->transfer.fixed[m]] *= (Single)root;
    *x = to;
    *y = from;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Visit(Multigrid mg, Level level, const Single b[], PetscBool fromZero, Single solution[])
{
  const PetscBool odd = (PetscBool)(level->degree % 2);
  Single         *x = odd ? level->spare : solution, *y = odd ? solution : level->spare;

  PetscFunctionBegin;
  if (level->degree) {
    PetscCall(Smooth(mg, level, level->degree, b, PETSC_TRUE, &x, &y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Smooth(mg, level, mg->settings.smoothingDegree, b, fromZero, &x, &y));
  PetscCall(UpdateGhosts(level, x));
  mg->loops->residual(&level->S, b, x, y);
  PetscCall(LevelRestrict(mg, level, y));
  for (PetscInt k = 0; k < LevelVisits(mg, level); k++) PetscCall(Visit(mg, level->next, level->next->b, (PetscBool)(k == 0), level->next->x));
  PetscCall(LevelProlong(mg, level, x));
  PetscCall(Smooth(mg, level, mg->settings.smoothingDegree, b, PETSC_FALSE, &x, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridCycle(Multigrid mg, MultigridVec r, MultigridVec z)
{
  PetscFunctionBegin;
  PetscCheck(mg->formed && mg->status == MULTIGRID_READY, mg->comm, PETSC_ERR_ORDER, "MultigridSetCoefficients() must succeed first");
  CallWithoutSubnormals(Visit(mg, mg->finest, r, PETSC_TRUE, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridMultiply(Multigrid mg, MultigridVec x, MultigridVec y)
{
  PetscFunctionBegin;
  PetscCheck(mg->formed, mg->comm, PETSC_ERR_ORDER, "Call MultigridSetCoefficients() first");
  PetscCall(UpdateGhosts(mg->finest, x));
  const unsigned mode = FlushSubnormals();

  mg->loops->residual(&mg->finest->S, NULL, x, y);
  RestoreSubnormals(mode);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sweep reads the couplings, the blocks and three vectors */
static PetscReal SweepCost(Multigrid mg, Level level)
{
  const BlockPattern *p = &mg->pattern;

  return ARRAY_COST * (p->ncouplings * level->nslots + (p->nentries + 3 * p->nspecies) * (PetscReal)level->graph.layout->N) / PetscMax(p->nspecies * (PetscReal)mg->finest->graph.layout->N, 1);
}

PetscErrorCode MultigridGetCosts(Multigrid mg, PetscReal *cycle, PetscReal *product)
{
  Level     level  = mg->finest;
  PetscReal visits = 1;

  PetscFunctionBegin;
  PetscCheck(mg->formed, mg->comm, PETSC_ERR_ORDER, "Call MultigridSetCoefficients() first");
  *product = SweepCost(mg, level);
  /* The residual counts as a sweep, and the transfers as what the first sweep saves */
  for (*cycle = 0; !level->degree; level = level->next) {
    *cycle += visits * (PetscReal)(2 * mg->settings.smoothingDegree + 1) * SweepCost(mg, level);
    visits *= (PetscReal)LevelVisits(mg, level);
  }
  *cycle += visits * (PetscReal)level->degree * SweepCost(mg, level);
  PetscFunctionReturn(PETSC_SUCCESS);
}
