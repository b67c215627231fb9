/*
  Random networks of mass action, with rates over twelve decades and species over fifteen, agree with a tight solution by bdf,
  and keep their atoms. Each is solved alone and with diffusion, with and without a Jacobian.

  -type: in the place of himexp; rosw shows what is reasonable
*/
// RUN: 1 -seed 6 -seeds 16
// RUN: 1 -seed 101 -seeds 5 -type exprb43
// RUN: 2 -seed 201 -seeds 3
// RUN-LONG: 1 -seed 1001 -seeds 500
// RUN-LONG: 1 -seed 3001 -seeds 200 -type exprb43
// RUN-LONG: 1 -seed 4001 -seeds 50 -type exprb32
// RUN-LONG: 2 -seed 5001 -seeds 100
#include "common/seeds.h"

#define ALLOWED_ERROR(type) (Is(type, TSHIMEXP) ? 30 : 300) /* tolerances */
/* The rounding of a differenced J is a local error to a one-step scheme, which does not iterate, and so adds up over the steps */
#define ALLOWED_DRIFT_OF_DIFFERENCES 10
/* Of so many networks, one solve may fail to finish; each has two, so that is half the rate of the controls */
#define RARE 100

static char     type[32] = TSHIMEXP;
static PetscInt seeds    = 1, drawn, compared, unfinished;

/* The change in an element's atoms, over what the tolerances of its species allow together */
static PetscReal Drift(const Chemistry *chemistry, const Setup *setup, const Result *result, PetscInt element)
{
  PetscScalar start[MAX_UNKNOWNS];
  PetscReal   change = 0, tolerance = 0;

  GetStart(&chemistry->problem, setup, start);
  for (PetscInt i = 0; i < result->size; i++) {
    const PetscReal atoms = (PetscReal)chemistry->atoms[i % chemistry->problem.n][element];

    change += atoms * (result->y[i] - PetscRealPart(start[i]));
    tolerance += atoms * (setup->atol + setup->rtol * PetscAbsReal(result->y[i]));
  }
  return PetscAbsReal(change) / tolerance;
}

static PetscErrorCode Compare(const Random *random, const Chemistry *chemistry, Setup setup)
{
  const Problem *problem = &chemistry->problem;
  Result         right, control, result;

  PetscFunctionBeginUser;
  drawn++;
  DescribeSeed(random, "the controls");
  setup.type = Is(type, TSHIMEXP) ? TSBDF : TSROSW;
  PetscCall(SolveTightly(problem, setup, &right));
  PetscCall(Solve(problem, &setup, &control));
  /* In about one network of a hundred, an error within the tolerance makes an amount negative, from where the equation blows up */
  if (!right.finished || !control.finished) PetscFunctionReturn(PETSC_SUCCESS);
  compared++;

  setup.type = type;
  /* The constant is for the growth of the first step, where the control takes very few */
  setup.maxSteps = (Is(type, TSHIMEXP) ? 2 : 5) * control.steps + 50;
  for (int none = 0; none < 2; none++) {
    char what[128];

    PetscCall(PetscSNPrintf(what, sizeof(what), "%s, %d species in %d cells, %s, %s a Jacobian", type, (int)problem->n, (int)setup.cells, FormNames[setup.form], none ? "without" : "with"));
    DescribeSeed(random, what);
    setup.noJacobian = (PetscBool)none;
    PetscCall(Solve(problem, &setup, &result));
    /* The same can befall us, which a long run may show as an error or a crawl, but never as a wrong answer */
    if (!result.finished && ++unfinished <= 2 * seeds / RARE) continue;
    ExpectSolution(&setup, &result, right.size, right.y, PetscMax(ALLOWED_ERROR(setup.type), ErrorInTolerances(&setup, &control, right.size, right.y)));
    const PetscReal allowedDrift = none && !Is(type, TSHIMEXP) ? ALLOWED_DRIFT_OF_DIFFERENCES : 1;

    for (PetscInt element = 0; element < ELEMENTS && result.finished; element++)
      ExpectBelow(Drift(chemistry, &setup, &result, element), allowedDrift, element ? "the drift of the trace element, in tolerances," : "the drift of the main element, in tolerances,");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestSeed(Random *random)
{
  Chemistry chemistry;
  Setup     setup = {.cells = 1, .ripple = 0.5};

  PetscFunctionBeginUser;
  RandomChemistry(random, &chemistry);
  setup.rtol      = Decades(random, -6, -3);
  setup.atol      = setup.rtol * chemistry.least;
  setup.firstStep = Decades(random, -10, -5);
  setup.form      = Below(random, 2) ? FORM_RHS : FORM_IFUNCTION;
  PetscCall(Compare(random, &chemistry, setup));

  setup.cells     = 3 + Below(random, 10);
  setup.diffusion = Decades(random, -1, 3) / chemistry.problem.end;
  setup.form      = (Form)Below(random, 3);
  PetscCall(Compare(random, &chemistry, setup));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-type", type, sizeof(type), NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seeds", &seeds, NULL));
  PetscCall(ForEachSeed(TestSeed));
  Describe("the controls");
  Expect(10 * compared >= 9 * drawn, "they solve only %d of %d cases", (int)compared, (int)drawn);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
