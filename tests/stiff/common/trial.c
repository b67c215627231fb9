#include "trial.h"

#define IMAGINARY_STEP 1e-100
/* A trial passes within so many tolerances, or within a factor of the control's error; and within that factor of its steps */
#define ALLOWED_ERROR 30
#define WIDEST_ERROR  100
#define FACTOR        3

Number Positive(Number x)
{
  return creal(x) < 0 ? 0 : x;
}

Number Square(Number x)
{
  return x * x;
}

Number Cube(Number x)
{
  return x * x * x;
}

double Centre(int i, int n)
{
  return (i + 0.5) / n;
}

int Clamp(int i, int n)
{
  return PetscClipInterval(i, 0, n - 1);
}

int Wrap(int i, int n)
{
  return (i + n) % n;
}

/* The rows in each column of the Jacobian, and colours for the columns such that no two of a colour share a row */
static struct {
  int length[MAX_UNKNOWNS], rows[MAX_UNKNOWNS][MAX_UNKNOWNS], colour[MAX_UNKNOWNS], colours;
} pattern;

static PetscBool SharesRow(int column, const char taken[])
{
  for (int k = 0; k < pattern.length[column]; k++)
    if (taken[pattern.rows[column][k]]) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void FindPattern(const Trial *trial)
{
  static char taken[MAX_UNKNOWNS][MAX_UNKNOWNS];

  memset(taken, 0, sizeof(taken));
  pattern.colours = 0;
  for (int j = 0; j < trial->n; j++) {
    Number y[MAX_UNKNOWNS], f[MAX_UNKNOWNS] = {0};
    int    colour = 0;

    for (int i = 0; i < trial->n; i++) y[i] = i == j ? NAN : 0.5;
    trial->function(0, y, f);
    pattern.length[j] = 0;
    for (int i = 0; i < trial->n; i++)
      if (isnan(creal(f[i]))) pattern.rows[j][pattern.length[j]++] = i;
    while (SharesRow(j, taken[colour])) colour++;
    for (int k = 0; k < pattern.length[j]; k++) taken[colour][pattern.rows[j][k]] = 1;
    pattern.colour[j] = colour;
    pattern.colours   = PetscMax(pattern.colours, colour + 1);
  }
}

/* With an imaginary step in the unknowns of that colour */
static void Evaluate(const Trial *trial, PetscReal t, const PetscScalar y[], int colour, Number f[])
{
  Number z[MAX_UNKNOWNS];

  for (int i = 0; i < trial->n; i++) {
    z[i] = PetscRealPart(y[i]) + (pattern.colour[i] == colour ? IMAGINARY_STEP : 0) * _Complex_I;
    f[i] = 0;
  }
  trial->function(t, z, f);
}

static void Function(const Problem *problem, PetscReal t, const PetscScalar y[], PetscScalar f[])
{
  Number value[MAX_UNKNOWNS];

  Evaluate(problem->data, t, y, -1, value);
  /* As in real arithmetic, the logarithm or root of a negative number is not a number */
  for (int i = 0; i < problem->n; i++) f[i] = cimag(value[i]) == 0 ? creal(value[i]) : NAN;
}

static void Jacobian(const Problem *problem, PetscReal t, const PetscScalar y[], Entries *J)
{
  Number value[MAX_UNKNOWNS];

  for (int colour = 0; colour < pattern.colours; colour++) {
    Evaluate(problem->data, t, y, colour, value);
    for (int j = 0; j < problem->n; j++)
      for (int k = 0; pattern.colour[j] == colour && k < pattern.length[j]; k++) Add(J, pattern.rows[j][k], j, cimag(value[pattern.rows[j][k]]) / IMAGINARY_STEP);
  }
}

static Problem ProblemOf(const Trial *trial)
{
  Problem problem = {.name = trial->name, .n = trial->n, .constraints = trial->constraints, .blockSize = trial->blockSize, .reaction = {Function, Jacobian}, .end = trial->end, .data = trial};

  FindPattern(trial);
  for (int i = 0; i < trial->n; i++) problem.start[i] = trial->startOf ? trial->startOf(i) : i < MAX_SPECIES ? trial->start[i] : 0;
  return problem;
}

static Setup SetupOf(const Trial *trial, TSType type, PetscReal rtol)
{
  return (Setup){.type = type, .rtol = rtol, .atol = trial->scale * rtol, .firstStep = 1e-6 * trial->end, .maxSteps = 100000};
}

static PetscErrorCode FindReference(const Trial *trial, const Problem *problem, PetscReal rtol, Result *reference)
{
  Setup  setup = SetupOf(trial, TSBDF, PetscMax(rtol / 1e4, 1e-12));
  Result other;

  PetscFunctionBeginUser;
  Describe("%s, the reference", trial->name);
  if (trial->referenceAtol > 0) setup.atol = trial->referenceAtol;
  setup.firstStep *= 1e-6;
  reference->finished = PETSC_TRUE;
  for (int i = 0; trial->exact && i < trial->n; i++) reference->y[i] = trial->exact(i, trial->end);
  if (!trial->exact) PetscCall(Solve(problem, &setup, reference));
  if (!ExpectFinished(reference) || trial->exact) PetscFunctionReturn(PETSC_SUCCESS);
  if (!IsFlagSet("-confirm")) PetscFunctionReturn(PETSC_SUCCESS);
  setup.type     = TSROSW;
  setup.maxSteps = 1000000;
  setup.rtol *= 10;
  if (!(trial->referenceAtol > 0)) setup.atol *= 10;
  PetscCall(Solve(problem, &setup, &other));
  setup = SetupOf(trial, TSROSW, rtol);
  ExpectSolution(&setup, &other, trial->n, reference->y, WIDEST_ERROR / 10.0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal ErrorOf(const Setup *setup, const Result *result, const Result *reference)
{
  return result->finished ? ErrorInTolerances(setup, result, result->size, reference->y) : PETSC_INFINITY;
}

static PetscErrorCode PrintResult(const Setup *setup, const Result *result, const Result *reference)
{
  PetscFunctionBeginUser;
  if (!IsFlagSet("-table")) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, " | %s%s error %7.2g, %5d+%-4d steps, %6d f, %5.3f s", setup->type, setup->noJacobian ? " no J" : "", (double)ErrorOf(setup, result, reference),
                        (int)result->steps, (int)result->rejections, (int)result->evaluations, (double)result->seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(const Trial *trial, const Problem *problem, TSType type, PetscReal rtol, const Result *reference)
{
  const char *const jacobians[] = {"exact", "none"};
  Setup             setup       = SetupOf(trial, TSBDF, rtol);
  Result            control, results[2];
  PetscInt          form = FORM_RHS;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-first_step", &setup.firstStep, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-form", FormNames, 2, &form, NULL));
  PetscCall(Solve(problem, &setup, &control));
  if (IsFlagSet("-table")) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-12s %.0e", trial->name, (double)rtol));
  PetscCall(PrintResult(&setup, &control, reference));
  setup.type = type;
  setup.form = (Form)form;
  /* A control that has not even the solution's magnitude sets no standard */
  const PetscReal controlError = ErrorOf(&setup, &control, reference);
  const PetscBool hasStandard  = (PetscBool)(controlError < 10 / rtol);

  setup.maxSteps = hasStandard ? 10 * control.steps + 1000 : 5000;
  for (int none = 0; none < 2; none++) {
    if (!IsChosen("-jacobian", jacobians[none])) continue;
    setup.noJacobian = (PetscBool)none;
    PetscCall(Solve(problem, &setup, &results[none]));
    PetscCall(PrintResult(&setup, &results[none], reference));
  }
  if (IsFlagSet("-table")) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  for (int none = 0; none < 2; none++) {
    if (!IsChosen("-jacobian", jacobians[none])) continue;
    Describe("%s, %s, rtol %g, Jacobian %s", type, trial->name, (double)rtol, jacobians[none]);
    ExpectSolution(&setup, &results[none], trial->n, reference->y, PetscMax(Is(type, TSHIMEXP) && !trial->magnifies ? ALLOWED_ERROR : WIDEST_ERROR, hasStandard ? FACTOR * controlError : 0));
    if (hasStandard && Is(type, TSHIMEXP)) ExpectSteps(&results[none], FACTOR * control.steps);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Trial *trials;
static PetscInt     trialCount;

static PetscErrorCode RunTrials(void)
{
  PetscReal rtols[8] = {1e-3, 1e-6, 1e-9}, tightest = 1;
  PetscInt  count = LENGTH(rtols), run = 0;
  PetscBool given;
  char      type[32] = TSHIMEXP;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-type", type, sizeof(type), NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-rtol", rtols, &count, &given));
  if (!given) count = 3;
  for (PetscInt k = 0; k < count; k++) tightest = PetscMin(tightest, rtols[k]);
  for (PetscInt i = 0; i < trialCount; i++) {
    if (!IsChosen("-problem", trials[i].name)) continue;
    const Problem problem = ProblemOf(&trials[i]);
    Result        reference;

    PetscCall(FindReference(&trials[i], &problem, tightest, &reference));
    for (PetscInt k = 0; reference.finished && k < count; k++) PetscCall(Compare(&trials[i], &problem, type, PetscMin(rtols[k], trials[i].loosestRtol > 0 ? trials[i].loosestRtol : 1), &reference));
    run++;
  }
  Expect(run > 0, "-problem names no problem");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int TestTrials(int argc, char **argv, PetscInt count, const Trial list[])
{
  trials     = list;
  trialCount = count;
  return TestOnce(argc, argv, RunTrials);
}
