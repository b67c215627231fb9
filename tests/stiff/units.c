/*
  Units do not matter. Rescaling the species with their atol, or time, or the rows of an IFunction, by up to 1e12 either way leaves
  the answer within its tolerance and the steps within 20%. The seed picks the problem of the case, its form and the factors.

  -case small|mesh|mild; -scale species|time|rows|all: only these
*/
// RUN: 1 -case small -type himexp -seeds 20
// RUN: 1 -case small -seed 101 -seeds 4 -scale all
// RUN: 1 -case mesh -type himexp -seeds 4
// RUN: 1 -case mesh -type exprb43 -seed 101 -seeds 2 -scale all
// RUN: 1 -case mild -seeds 2 -scale all
// RUN: 1 -case mild -type himexp -seeds 4 -ts_phi_type krylov
// RUN: 1 -case mild -type himexp -seeds 4 -ts_phi_type chebyshev
// RUN: 1 -case mild -type himexp -seeds 4 -ts_phi_type davidson
// RUN: 2 -case mild -type himexp -seeds 4 -scale all
// RUN: 1 -case mild -type etdrk4 -seed 4003 -ts_phi_type davidson
// RUN-LONG: 1 -case small -type himexp -seed 1001 -seeds 500
// RUN-LONG: 1 -case small -seed 2001 -seeds 60
// RUN-LONG: 1 -case mesh -seed 1001 -seeds 20
// RUN-LONG: 1 -case mild -seed 1001 -seeds 20
// RUN-LONG: 1 -case mild -seed 2001 -seeds 12 -ts_phi_type krylov
// RUN-LONG: 1 -case mild -seed 3001 -seeds 12 -ts_phi_type chebyshev
// RUN-LONG: 1 -case mild -seed 4001 -seeds 12 -ts_phi_type davidson
// RUN-LONG: 2 -case mesh -type himexp -seed 2001 -seeds 12
#include "common/brusselator.h"
#include "common/published.h"
#include "common/seeds.h"

#define DECADES 12

static Scheme scheme;

static PetscBool IsForced(const char phiType[])
{
  return (PetscBool)(IsChosen("-ts_phi_type", phiType) && !IsChosen("-ts_phi_type", ""));
}

/* Half of the factors are extreme */
static PetscReal Factor(Random *random)
{
  if (Below(random, 2)) return Decades(random, -DECADES, DECADES);
  return PetscPowReal(10, Below(random, 2) ? DECADES : -DECADES);
}

static Setup Rescaled(Random *random, Setup setup, const char what[])
{
  const PetscBool all = Is(what, "all");

  for (PetscInt i = 0; i < MAX_SPECIES; i++) {
    if (all || Is(what, "species")) setup.speciesScale[i] = Factor(random);
    if (all || Is(what, "rows")) setup.rowScale[i] = Factor(random);
    /* An IFunction that came only with the scale would change what L is */
    if (setup.form == FORM_RHS && !setup.consistentMass) setup.rowScale[i] = 1;
  }
  if (all || Is(what, "time")) setup.timeScale = Factor(random);
  return setup;
}

static void DescribeRun(const Random *random, const Problem *problem, const Setup *setup, const char scaled[])
{
  char what[160];

  (void)snprintf(what, sizeof(what), "%s, %s in %d cells, %s%s, %s a Jacobian, rescaling %s", setup->type, problem->name, (int)PetscMax(setup->cells, 1), FormNames[setup->form],
                 setup->consistentMass ? ", consistent mass" : "", setup->noJacobian ? "without" : "with", scaled);
  DescribeSeed(random, what);
}

static PetscErrorCode Compare(Random *random, const Problem *problem, Setup setup)
{
  const char *const scalings[] = {"species", "time", "rows", "all"};
  Result            right, plain, result;
  PetscReal         plainError;

  PetscFunctionBeginUser;
  DescribeRun(random, problem, &setup, "nothing");
  PetscCall(SolveTightly(problem, setup, &right));
  PetscCall(Solve(problem, &setup, &plain));
  ExpectSolution(&setup, &plain, right.size, right.y, Is(setup.type, TSHIMEXP) ? 30 : 300);
  if (!right.finished || !plain.finished) PetscFunctionReturn(PETSC_SUCCESS);
  plainError     = ErrorInTolerances(&setup, &plain, right.size, right.y);
  setup.maxSteps = 2 * plain.steps + 10;
  for (PetscInt i = 0; i < LENGTH(scalings); i++) {
    const Setup scaled = Rescaled(random, setup, scalings[i]);

    if (!IsChosen("-scale", scalings[i])) continue;
    DescribeRun(random, problem, &setup, scalings[i]);
    PetscCall(Solve(problem, &scaled, &result));
    /* Rounding may lead to other steps, so the global error is the same only in size */
    ExpectSolution(&setup, &result, right.size, right.y, 10 + 3 * plainError);
    ExpectSameSteps(&result, &plain);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Setup RandomSetup(Random *random, PetscReal atolPerRtol)
{
  Setup setup = {.type = scheme.type, .firstStep = 1e-6};

  setup.rtol       = scheme.order > 3 ? Decades(random, -7, -5) : PetscPowReal(10, -(PetscReal)scheme.order - 2);
  setup.atol       = setup.rtol * atolPerRtol;
  setup.form       = Below(random, 2) ? FORM_RHS : FORM_IFUNCTION;
  setup.noJacobian = (PetscBool)!Below(random, 3);
  return setup;
}

static PetscErrorCode SmallSeed(Random *random)
{
  Chemistry chemistry;
  Problem   problem;
  PetscReal atolPerRtol = 1e-3;

  PetscFunctionBeginUser;
  switch (random->seed % (scheme.order > 2 ? 5 : 4)) {
  case 0:
    problem = Brusselator(3);
    break;
  case 1:
    problem     = Rober().problem;
    problem.end = 1e3;
    atolPerRtol = 1e-4;
    break;
  case 2:
    problem = ChemicalAkzo().problem;
    break;
  case 3:
    problem     = Hires().problem;
    problem.end = 100;
    break;
  default:
    RandomChemistry(random, &chemistry);
    problem     = chemistry.problem;
    atolPerRtol = chemistry.least;
  }
  PetscCall(Compare(random, &problem, RandomSetup(random, atolPerRtol)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a ring of about 200 unknowns that start unequal. Successive seeds take the two kinds of mass matrix in turn for each problem. */
static PetscErrorCode CompareOnRing(Random *random, const Problem *problem, PetscReal atolPerRtol, PetscReal diffusion)
{
  Setup setup = RandomSetup(random, atolPerRtol);

  PetscFunctionBeginUser;
  setup.cells          = 200 / problem->n;
  setup.diffusion      = diffusion;
  setup.ripple         = 0.3;
  setup.consistentMass = (PetscBool)(random->seed / 2 % 2);
  if (scheme.order > 2 && Below(random, 2)) setup.form = FORM_SPLIT;
  if (IsForced("chebyshev")) setup.consistentMass = setup.noJacobian = PETSC_FALSE; /* it takes neither */
  PetscCall(Compare(random, problem, setup));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stiff in reaction and in diffusion */
static PetscErrorCode MeshSeed(Random *random)
{
  Problem problem = (random->seed % 2 ? Rober() : ChemicalAkzo()).problem;

  PetscFunctionBeginUser;
  problem.end = 10;
  PetscCall(CompareOnRing(random, &problem, 1e-4, Decades(random, 0, 2)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Within the reach of the polynomial phi methods, which take no constraint rows */
static PetscErrorCode MildSeed(Random *random)
{
  const PetscBool isPolynomial = (PetscBool)(IsForced("krylov") || IsForced("chebyshev"));
  Problem         problem      = random->seed % 2 || isPolynomial ? Brusselator(1) : ChemicalAkzo().problem;

  PetscFunctionBeginUser;
  problem.end = 1;
  PetscCall(CompareOnRing(random, &problem, 1e-2, Decades(random, 0.5, 1.5)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Small(Scheme chosen)
{
  scheme = chosen;
  return ForEachSeed(SmallSeed);
}

static PetscErrorCode Mesh(Scheme chosen)
{
  scheme = chosen;
  /* It treats N explicitly */
  return Is(scheme.type, TSETDRK4) ? PETSC_SUCCESS : ForEachSeed(MeshSeed);
}

static PetscErrorCode Mild(Scheme chosen)
{
  scheme = chosen;
  /* Its phi-functions are of N' alone, for which there is no preconditioner */
  return IsForced("davidson") && Is(scheme.type, TSHIMEXP2N) ? PETSC_SUCCESS : ForEachSeed(MildSeed);
}

int main(int argc, char **argv)
{
  const Case cases[] = {{"small", Small}, {"mesh", Mesh}, {"mild", Mild}};

  return TestCases(argc, argv, LENGTH(cases), cases);
}
