// RUN: 1 -count 8
// RUN-LONG: 1 -first 0 -count 250
// RUN-LONG: 1 -first 250 -count 250
// RUN-LONG: 1 -first 500 -count 250
// RUN-LONG: 1 -first 750 -count 250
/* Seeded systems with a species at zero, piecewise controls, kinks and rest. The adjoint and the forward sensitivities must agree with central differences of PETSc's rk. */
#include "common/small.h"

#define TOLERANCE    1e-6
#define MOST_PERIODS 6

/* Two species that react, one that may be absent and grows in a season, and a tank that drains down to a level */
enum {
  X,
  Y,
  SEED,
  TANK
};

enum {
  REACTION,
  GROWTH,
  LEVEL,
  DRAIN,
  THRESHOLD, /* above which Y is harvested */
  CONTROLS
};

typedef struct {
  PetscReal A[2][MOST_UNKNOWNS], source[2], harvest, death, season[2];
  PetscInt  periods;
  PetscReal edge[MOST_PERIODS + 1]; /* the controls act between the first and the last */
  PetscReal usual;                  /* the control at other times */
  PetscReal inside;                 /* for the reference, a time between the jumps that it integrates between; or negative */
} Data;

static void GetRates(const Small *small, PetscReal t, const PetscReal u[], Rates *r)
{
  const Data      *d = (const Data *)small->data;
  const PetscReal *p = small->p, when = d->inside < 0 ? t : d->inside;
  const PetscReal inSeason = when > d->season[0] && when<d->season[1], full = u[TANK]> p[LEVEL], ripe = d->harvest * (u[Y] > p[THRESHOLD]);

  for (PetscInt i = X; i <= Y; i++) {
    r->f[i] = d->source[i] - p[REACTION] * u[X] * u[Y];
    for (PetscInt j = 0; j < MOST_UNKNOWNS; j++) r->f[i] += (r->inU[i][j] = d->A[i][j]) * u[j];
    r->inU[i][X] -= p[REACTION] * u[Y];
    r->inU[i][Y] -= p[REACTION] * u[X];
    r->inP[i][REACTION] = -u[X] * u[Y];
  }
  for (PetscInt k = 0; k < d->periods; k++) {
    r->inP[X][CONTROLS + k] = when >= d->edge[k] && when < d->edge[k + 1];
    r->f[X] += r->inP[X][CONTROLS + k] * (p[CONTROLS + k] - d->usual);
  }
  r->f[Y] -= ripe * (u[Y] - p[THRESHOLD]);
  r->inU[Y][Y] -= ripe;
  r->inP[Y][THRESHOLD] = ripe;

  r->f[SEED]           = (inSeason * p[GROWTH] - d->death * u[X] - u[SEED]) * u[SEED];
  r->inU[SEED][SEED]   = inSeason * p[GROWTH] - d->death * u[X] - 2 * u[SEED];
  r->inU[SEED][X]      = -d->death * u[SEED];
  r->inP[SEED][GROWTH] = inSeason * u[SEED];

  r->f[TANK]          = -p[DRAIN] * full * (u[TANK] - p[LEVEL]);
  r->inU[TANK][TANK]  = -p[DRAIN] * full;
  r->inP[TANK][LEVEL] = p[DRAIN] * full;
  r->inP[TANK][DRAIN] = -full * (u[TANK] - p[LEVEL]);
}

static uint64_t state;

static PetscReal Uniform(PetscReal low, PetscReal high)
{
  state = state * 6364136223846793005ULL + 1442695040888963407ULL;
  return low + (high - low) * (PetscReal)((state ^ (state >> 29)) * 0xBF58476D1CE4E5B9ULL >> 40) / (1 << 24);
}

static PetscBool Chance(PetscReal probability)
{
  return (PetscBool)(Uniform(0, 1) < probability);
}

static void Draw(PetscInt seed, Data *d, Small *small)
{
  state                 = (uint64_t)seed;
  const PetscBool rests = Chance(0.4), equalControls = (PetscBool)(rests || Chance(0.3));
  const PetscReal end = Uniform(1, 6);
  PetscReal      *p = small->p, *u = small->start;
  Rates           rates = {0};

  *d         = (Data){.usual = 1, .inside = -1};
  d->periods = (PetscInt)Uniform(1, MOST_PERIODS + 1);
  *small     = (Small){MOST_UNKNOWNS, CONTROLS + d->periods, GetRates, d, .end = end};
  for (PetscInt i = X; i <= Y; i++) {
    for (PetscInt j = 0; j < MOST_UNKNOWNS; j++) d->A[i][j] = Uniform(0, 0.5);
    d->A[i][i]   = -PetscPowReal(10, Uniform(-0.3, 1.5));
    d->source[i] = Uniform(0, 1) * -d->A[i][i];
    u[i]         = Uniform(0.2, 1.5);
  }
  for (PetscInt i = 0; i < MOST_UNKNOWNS; i++) small->c[i] = Uniform(-1, 1);
  d->harvest   = Chance(0.6) ? Uniform(1, 20) : 0;
  d->death     = Uniform(0, 0.3);
  d->season[0] = end * Uniform(0, 0.7);
  d->season[1] = d->season[0] + end * Uniform(0.02, 0.3);
  d->edge[0]   = Chance(0.5) ? 0 : end * Uniform(0, 0.5);
  for (PetscInt k = 0; k < d->periods; k++) {
    d->edge[k + 1]  = d->edge[k] + end * Uniform(0.05, 0.5) / (PetscReal)d->periods + (k ? 0 : 0.02 * end);
    p[CONTROLS + k] = equalControls ? d->usual : Uniform(0.8, 2);
  }
  p[REACTION]  = Uniform(0, 2);
  p[GROWTH]    = Uniform(0.5, 3) / (d->season[1] - d->season[0]);
  p[LEVEL]     = Uniform(0.5, 1.5);
  p[DRAIN]     = PetscPowReal(10, Uniform(0, 2));
  p[THRESHOLD] = u[Y] + (Chance(0.5) ? 1 : -1) * Uniform(0.05, 0.4);
  u[SEED]      = rests || Chance(0.5) ? 0 : Chance(0.5) ? 1e-12 : Uniform(0.1, 1);
  u[TANK]      = p[LEVEL] * (rests ? 0.5 : Uniform(1.1, 2));
  if (!rests) return;
  GetRates(small, 0, u, &rates);
  for (PetscInt i = X; i <= Y; i++) d->source[i] -= rates.f[i];
}

/* From one jump in t to the next, so that the steps see a smooth equation */
static PetscErrorCode ReferenceCost(Small *small, Data *d, PetscReal *cost)
{
  PetscReal stops[MOST_PERIODS + 4] = {small->end, d->season[0], d->season[1]}, t = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscArraycpy(stops + 3, d->edge, d->periods + 1));
  PetscCall(PetscSortReal(d->periods + 4, stops));
  PetscCall(SmallRewind(small));
  for (PetscInt k = 0; k < d->periods + 4 && stops[k] <= small->end; k++) {
    if (stops[k] == t) continue;
    d->inside = (t + stops[k]) / 2;
    t         = stops[k];
    PetscCall(TSSetMaxTime(small->ts, stops[k]));
    PetscCall(TSSetTimeStep(small->ts, 1e-3));
    PetscCall(TSRestartStep(small->ts));
    PetscCall(TSSolve(small->ts, small->u));
  }
  d->inside = -1;
  PetscCall(SmallGetCost(small, cost));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ByRKDifferences(Small small, Data *d, PetscReal gradient[])
{
  const PetscReal step = 1e-5;
  PetscReal       cost[2];

  PetscFunctionBeginUser;
  PetscCall(SmallCreate(&small, TSRK, 1e-13));
  PetscCall(TSRKSetType(small.ts, TSRK5DP));
  PetscCall(TSSetMaxStepRejections(small.ts, 100));
  for (PetscInt j = 0; j < small.np + small.n; j++) {
    PetscReal *const input = j < small.np ? &small.p[j] : &small.start[j - small.np];
    const PetscReal  value = *input;

    for (PetscInt side = 0; side < 2; side++) {
      *input = value + (side ? step : -step);
      PetscCall(ReferenceCost(&small, d, &cost[side]));
    }
    *input      = value;
    gradient[j] = (cost[1] - cost[0]) / (2 * step);
  }
  PetscCall(SmallDestroy(&small));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType types[] = {TSHIMEXP, TSHIMEXP, TSHIMEXP, TSEXPRB43};
  PetscInt     first = 0, count = 1;
  PetscReal    reference[MOST_PARAMETERS], gradient[2][MOST_PARAMETERS], worst = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    const TSType type = types[seed % LENGTH(types)];
    Data         data;
    Small        small;

    Describe("seed %d, %s", (int)seed, type);
    Draw(seed, &data, &small);
    PetscCall(ByRKDifferences(small, &data, reference));
    PetscCall(SmallByAdjoint(small, type, TOLERANCE, gradient[0]));
    PetscCall(SmallBySensitivities(small, type, TOLERANCE, gradient[1]));
    const PetscReal errors[3] = {SmallError(&small, gradient[0], reference), SmallError(&small, gradient[1], reference), SmallError(&small, gradient[0], gradient[1])};

    ExpectBelow(errors[0], 100 * TOLERANCE, "the adjoint's error");
    ExpectBelow(errors[1], 100 * TOLERANCE, "the forward sensitivities' error");
    ExpectBelow(errors[2], 100 * TOLERANCE, "the gap between the two");
    for (PetscInt j = 0; j < small.np + small.n; j++)
      PetscCall(PetscInfo(NULL, "Entry %d is %.8g, %.8g by the adjoint, and %.8g forward\n", (int)j, (double)reference[j], (double)gradient[0][j], (double)gradient[1][j]));
    for (PetscInt k = 0; k < 3; k++) worst = PetscMax(worst, errors[k]);
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "The largest error is %.1f tolerances\n", (double)(worst / TOLERANCE)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
