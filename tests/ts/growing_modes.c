/*
  A mode that grows from a small seed is followed, though a stiff part beside it makes the rational types the cheapest.
  With a block-diagonal Jacobian that holds even if no error estimate sees the seed. Otherwise its absolute tolerance must.
*/
// RUN: 1
// RUN: 2
#include "tracking.h"

#define NSTIFF   100
#define NGROWING 8

typedef enum {
  SELF,      /* each unknown feeds itself */
  DIFFUSING, /* and loses more than that to its neighbours, so that the diagonal is negative */
  MUTUAL,    /* the two of a pair feed each other */
  SPIRAL,    /* a pair turns as it grows, once over the run */
  NKINDS
} Kind;

static const char *const kinds[] = {"self", "diffusing", "mutual", "spiral"};

/* The mode with all entries equal is e^growth times larger at t = 1 */
static PetscErrorCode AddGrowth(Tracking *problem, Kind kind, PetscReal growth)
{
  PetscFunctionBeginUser;
  for (PetscInt i = NSTIFF; i < problem->n; i++) {
    PetscCall(TrackingAdd(problem, i, kind == MUTUAL ? i ^ 1 : i, growth));
    if (kind == DIFFUSING && i > NSTIFF) PetscCall(TrackingExchange(problem, i - 1, i, 1e4, 1e4));
    if (kind == SPIRAL) PetscCall(TrackingAdd(problem, i, i ^ 1, i % 2 ? 2 * PETSC_PI : -2 * PETSC_PI));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResolveSeed(Tracking *problem, PetscReal seed)
{
  PetscScalar values[NSTIFF + NGROWING];
  Vec         atol;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < problem->n; i++) values[i] = 1e-4 * (i < NSTIFF ? 1 : seed);
  PetscCall(VecDuplicate(problem->u, &atol));
  PetscCall(VecFromArray(atol, values));
  PetscCall(TSSetTolerances(problem->ts, PETSC_DEFAULT, atol, PETSC_DEFAULT, NULL));
  PetscCall(VecDestroy(&atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Kind kind, PetscReal growth, PetscBool coupled, PetscReal firstStep)
{
  Tracking          problem = {.n = NSTIFF + NGROWING, .ntracked = NSTIFF};
  PetscScalar       u[NSTIFF + NGROWING];
  TSConvergedReason reason;

  PetscFunctionBeginUser;
  Describe("%s at rate %g, beside stiff %s, first step %g", kinds[kind], (double)growth, coupled ? "diffusion" : "decay", (double)firstStep);
  PetscCall(TrackingCreate(&problem));
  for (PetscInt i = 1; i < NSTIFF; i++) PetscCall(coupled ? TrackingExchange(&problem, i - 1, i, 1e6, 1e6) : TrackingAdd(&problem, i, i, -1e6));
  PetscCall(AddGrowth(&problem, kind, growth));
  PetscCall(TrackingStart(&problem));
  PetscCall(VecToArray(problem.u, u));
  for (PetscInt i = NSTIFF; i < problem.n; i++) u[i] = PetscExpReal(-growth);
  PetscCall(VecFromArray(problem.u, u));
  PetscCall(SetStepping(problem.ts, firstStep, 1e-4, 1));
  if (coupled || kind == DIFFUSING) PetscCall(ResolveSeed(&problem, PetscExpReal(-growth)));
  PetscCall(TSSetMaxSteps(problem.ts, 1000));
  PetscCall(TSSolve(problem.ts, problem.u));
  PetscCall(TSGetConvergedReason(problem.ts, &reason));
  PetscCall(VecToArray(problem.u, u));
  Expect(reason == TS_CONVERGED_TIME, "the run ended with %s", TSConvergedReasons[reason]);
  /* A factor of 2 is a shift in time of 0.5% */
  Expect(PetscAbsReal(PetscLog2Real(PetscRealPart(u[NSTIFF]))) < 1, "the mode is %g, not 1", (double)PetscRealPart(u[NSTIFF]));
  PetscCall(TrackingDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  for (Kind kind = SELF; kind < NKINDS; kind++) {
    for (PetscInt k = 0; k < 6; k++) PetscCall(Check(kind, k / 2 == 1 ? 150 : 30, (PetscBool)(k >= 4), k % 2 ? 0.1 : 1e-4));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
