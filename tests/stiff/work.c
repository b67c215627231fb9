/* However stiff a small problem is, a step of himexp with default options costs a bounded number of products and solves */
// RUN: 1
// RUN: 2
#include "common/published.h"

#define CELLS 200
/* The three solves of a step, and those of its misfits. A series alone would need tens of thousands here. */
#define WORK_OF_A_STEP 100

static void ExpectLittleWork(const Result *result)
{
  if (result->finished) ExpectBelow((PetscReal)(result->products + result->applications) / (PetscReal)result->steps, WORK_OF_A_STEP, "the products and applications of a step");
}

static void Heat(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  for (PetscInt i = 1; i < CELLS; i++) {
    f[i - 1] += CELLS * CELLS * (y[i] - y[i - 1]);
    f[i] -= CELLS * CELLS * (y[i] - y[i - 1]);
  }
}

static void HeatJacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  for (PetscInt i = 1; i < CELLS; i++) {
    for (PetscInt k = 0; k < 4; k++) Add(J, i - k / 2, i - k % 2, k / 2 == k % 2 ? -CELLS * CELLS : CELLS * CELLS);
  }
}

static PetscErrorCode HeatAtRest(void)
{
  Problem     problem = {.name = "heat", .n = CELLS, .blockSize = 1, .reaction = {Heat, HeatJacobian}, .end = 1e8};
  const Setup setup   = {.type = TSHIMEXP, .rtol = 1e-6, .atol = 1e-6, .firstStep = 1e-3};
  Result      result;

  PetscFunctionBeginUser;
  Describe("the heat equation, long after it has come to rest");
  for (PetscInt i = 0; i < CELLS; i++) problem.start[i] = 1 + PetscCosReal(PETSC_PI * ((PetscReal)i + 0.5) / CELLS) + ((PetscReal)i + 0.5) / CELLS;
  PetscCall(Solve(&problem, &setup, &result));
  ExpectSolution(&setup, &result, 1, (PetscReal[]){1.5}, 10);
  ExpectSteps(&result, 200);
  ExpectLittleWork(&result);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's default first step is far too long for them, and its attempts must be given up early */
static PetscErrorCode Chemistry(Published published, PetscInt cells)
{
  const PetscReal firstSteps[] = {1e-6, 0.1};
  Setup           setup        = PublishedSetup(&published, TSHIMEXP, 1e-4);
  Result          result;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(firstSteps); i++) {
    Describe("%s on %d cells, from a step of %g", published.problem.name, (int)cells, (double)firstSteps[i]);
    setup.cells     = cells;
    setup.firstStep = firstSteps[i];
    PetscCall(Solve(&published.problem, &setup, &result));
    ExpectBelow(PublishedError(&published, &setup, &result), 30, "the error in tolerances");
    ExpectLittleWork(&result);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(HeatAtRest());
  for (PetscInt cells = 1; cells <= 10; cells *= 10) {
    PetscCall(Chemistry(Pollu(), cells));
    PetscCall(Chemistry(Rober(), cells));
    PetscCall(Chemistry(ChemicalAkzo(), cells));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
