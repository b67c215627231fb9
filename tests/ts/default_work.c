/* Over a run of himexp on a random problem, with |hJ| from 1 to 1e14, no forced type does with a third of the default's counted work */
// RUN: 1 -cases 8
// RUN: 2 -cases 8 -seed 2 -only 5
// RUN-LONG: 1 -cases 90 -seed 3
// RUN-LONG: 2 -cases 8 -seed 2
#include "tracking.h"
#include "ts/imexpimpl.h"
#include "phi/phiimpl.h"

#define BOUND     3
#define TOLERANCE 1e-5

static uint64_t  state;
static PetscReal productCost = 3; /* in passes, at the least */

static PetscReal Uniform(void)
{
  state = state * 6364136223846793005U + 1442695040888963407U;
  return (PetscReal)(state >> 40) / (1 << 24);
}

/* Drift and diffusion on a grid of one to three dimensions, at rates that spread over some decades below the given one */
static PetscErrorCode CreateRandom(Tracking *problem, PetscReal rate, PetscInt *dimension)
{
  const PetscInt  widest[] = {200, 16, 5};
  const PetscReal decades = 6 * PetscSqr(Uniform()), drift = PetscSqr(Uniform());

  PetscFunctionBeginUser;
  *dimension           = 1 + (PetscInt)(3 * Uniform());
  const PetscInt width = 3 + (PetscInt)(Uniform() * (PetscReal)widest[*dimension - 1]), n = PetscPowInt(width, *dimension);

  *problem = (Tracking){.n = n, .ntracked = n, .cubic = Uniform() < 0.3 ? 0 : 1};
  PetscCall(TrackingCreate(problem));
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt stride = 1; stride < n; stride *= width) {
      const PetscReal k = rate * PetscPowReal(10, -decades * Uniform());

      if (i / stride % width) PetscCall(TrackingExchange(problem, i - stride, i, k, k * (1 - drift)));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PhiSolverGetWork() tells of the last solve only, and a step may take several */
static PetscErrorCode GetTotalWork(TS ts, PetscReal *work)
{
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPGetPhiSolver(ts, &phi));
  const Resolvent *solves = &IMEXPOf(ts)->resolvent;

  *work       = phi->op.passes + solves->begun + ResolventWork(solves) + (PetscReal)solves->builds * solves->buildCost;
  productCost = 3 + phi->op.callCost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The work is infinite if the run is given up, as it is beyond the limit */
static PetscErrorCode Run(Tracking *problem, PhiSolverType type, PetscReal limit, PetscReal *work, PetscReal *error)
{
  PetscReal t = 0;
  char      options[128];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ts_phi_type %s -ts_phi_max_products %d -ts_max_snes_failures 3", type, (int)PetscMin(limit / productCost + 1, 1e6)));
  PetscCall(UseOptions(limit < PETSC_MAX_REAL ? options : NULL));
  PetscCall(TrackingStart(problem));
  PetscCall(SetStepping(problem->ts, 1e-3, TOLERANCE, 4));
  *work = 0;
  for (TSConvergedReason reason = TS_CONVERGED_ITERATING; t < 4 && reason >= 0 && *work <= limit;) {
    PetscCall(TSStep(problem->ts));
    PetscCall(TSGetConvergedReason(problem->ts, &reason));
    PetscCall(TSGetTime(problem->ts, &t));
    PetscCall(GetTotalWork(problem->ts, work));
  }
  if (t < 4) *work = PETSC_INFINITY;
  /* The drift heaps up in one corner what all unknowns have erred by, so the mean counts */
  PetscCall(TrackingError(problem, NORM_1, error));
  *error /= (PetscReal)problem->n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PetscInt index, PetscReal rate)
{
  const PhiSolverType rivals[] = {PHISOLVERRATIONAL, PHISOLVERRATIONALILU, PHISOLVERRATIONALLU, PHISOLVERCHEBYSHEV, PHISOLVERDAVIDSON, PHISOLVERDIRECT, PHISOLVERKRYLOV};
  Tracking            problem;
  PetscReal           byDefault, work, error;
  PetscInt            dimension;

  PetscFunctionBeginUser;
  PetscCall(CreateRandom(&problem, rate, &dimension));
  Describe("case %d, rate %.1e, %d unknowns in %dD", (int)index, (double)rate, (int)problem.n, (int)dimension);
  PetscCall(Run(&problem, PHISOLVERAUTO, PETSC_MAX_REAL, &byDefault, &error));
  Expect(byDefault > 0 && byDefault < PETSC_INFINITY, "the default did not finish");
  ExpectBelow(error, 50 * TOLERANCE, "the default's error");
  for (PetscInt k = 0; k < LENGTH(rivals) && byDefault < PETSC_INFINITY; k++) {
    PetscCall(Run(&problem, rivals[k], byDefault / BOUND, &work, &error));
    Expect(byDefault <= BOUND * work, "the default took %.0f passes, and %s %.0f, with the error %.1e", (double)byDefault, rivals[k], (double)work, (double)error);
  }
  PetscCall(TrackingDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt cases = 15, seed = 1, only = -1;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &seed, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-only", &only, NULL));
  for (PetscInt i = 0; i < cases; i++) {
    state = 0x9E3779B97F4A7C15U * (uint64_t)(1000 * seed + i);
    /* Steps are about 0.1 long, and |J| is a few times the rate */
    if (only < 0 || only == i) PetscCall(Check(i, 3 * PetscPowReal(10, 14 * (PetscReal)i / (PetscReal)PetscMax(cases - 1, 1))));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
