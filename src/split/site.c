/* One scale for each unknown, from the error weights. Every probe and difference is sized here. */
#include "split/site.h"

PetscErrorCode SiteSetUp(Site *site, Vec u)
{
  PetscFunctionBegin;
  PetscCall(VecDuplicateAligned(u, &site->zero));
  PetscCall(VecZeroEntries(site->zero));
  for (PetscInt i = 0; i < SITE_NWORK; i++) PetscCall(VecDuplicateAligned(u, &site->work[i]));
  PetscCall(SiteMove(site, site->ts->ptime, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SiteReset(Site *site)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&site->zero));
  PetscCall(VecDestroy(&site->stage));
  PetscCall(VecDestroy(&site->u));
  PetscCall(VecDestroy(&site->udot));
  for (PetscInt i = 0; i < SITE_NWORK; i++) PetscCall(VecDestroy(&site->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SiteMove(Site *site, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)u));
  PetscCall(VecDestroy(&site->u));
  site->u = u;
  site->t = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SiteSetVelocity(Site *site, Vec udot)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)udot));
  PetscCall(VecDestroy(&site->udot));
  site->udot = udot;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error, unless the client can do with any equation */
PetscErrorCode SiteRefuse(const Site *site, const char what[])
{
  PetscFunctionBegin;
  PetscCheck(!site->client, PetscObjectComm((PetscObject)site->ts), PETSC_ERR_SUP, "%s is not supported by %s: %s", what, site->client, site->remedy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SiteBeginStage(Site *site, PetscReal t)
{
  PetscFunctionBegin;
  site->announcedTime = t;
  PetscCall(TSPreStage(site->ts, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Before any call of the application at (t, u). It may bring its forcing to each time in TSPreStage(), so a time that is none
  of the formula's counts as a stage too. A change that the application makes to such a stage has no effect.
*/
PetscErrorCode SiteVisit(Site *site, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  if (!site->ts->prestage || t == site->announcedTime) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SiteBeginStage(site, t));
  if (!site->ts->poststage) PetscFunctionReturn(PETSC_SUCCESS);
  if (!site->stage) PetscCall(VecDuplicateAligned(site->zero, &site->stage));
  PetscCall(VecCopy(u, site->stage));
  PetscCall(TSPostStage(site->ts, t, 0, &site->stage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size that each unknown would have if it were as many tolerances large as the largest one */
PetscErrorCode SiteGetUnits(const Site *site, Vec u, Vec units)
{
  PetscReal tolerances;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(units, u, site->weight));
  PetscCall(VecNorm(units, NORM_INFINITY, &tolerances));
  PetscCall(VecSet(units, tolerances > 0 ? tolerances : 1 / PROBE_SIZE));
  PetscCall(VecPointwiseDivide(units, units, site->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |u|, since a dilute species reacts on its own scale; but not so small that a change in proportion to it is lost beside the other unknowns */
PetscErrorCode SiteGetScale(const Site *site, Vec u, Vec scale)
{
  const PetscReal    share = site->isFarOff ? 1 : DIFFERENCE_SIZE;
  const PetscScalar *x;
  PetscScalar       *s;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(SiteGetUnits(site, u, scale));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &x));
  PetscCall(VecGetArray(scale, &s));
  for (PetscInt i = 0; i < n; i++) s[i] = PetscAbsScalar(x[i]) + share * s[i];
  PetscCall(VecRestoreArray(scale, &s));
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A small irregular increase of every unknown, so that what was positive stays so */
PetscErrorCode SiteGetProbe(Vec scale, PetscInt seed, PetscReal size, Vec change)
{
  PetscFunctionBegin;
  PetscCall(VecSetProbe(change, seed));
  PetscCall(VecPointwiseMult(change, change, scale));
  PetscCall(VecScale(change, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether |gap| <= factor |size| in every row, which does not depend on how the rows are scaled. A NaN is not within. */
PetscErrorCode VecIsWithin(Vec gap, PetscReal factor, Vec size, PetscBool *within)
{
  const PetscScalar *g, *s;
  PetscInt           n, outside = 0;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(gap, &n));
  PetscCall(VecGetArrayRead(gap, &g));
  PetscCall(VecGetArrayRead(size, &s));
  for (PetscInt i = 0; i < n; i++) outside += !(PetscAbsScalar(g[i]) <= factor * PetscAbsScalar(s[i]));
  PetscCall(VecRestoreArrayRead(size, &s));
  PetscCall(VecRestoreArrayRead(gap, &g));
  *within = (PetscBool)!outside;
  CompatAllreduce(within, 1, CompatMPIBool, MPI_LAND, PetscObjectComm((PetscObject)gap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = |y| + |x| */
PetscErrorCode VecAddMagnitude(Vec y, Vec x)
{
  const PetscScalar *a;
  PetscScalar       *b;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(VecGetArrayRead(x, &a));
  PetscCall(VecGetArray(y, &b));
  for (PetscInt i = 0; i < n; i++) b[i] = PetscAbsScalar(a[i]) + PetscAbsScalar(b[i]);
  PetscCall(VecRestoreArray(y, &b));
  PetscCall(VecRestoreArrayRead(x, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
