/* Takes all columns along one path */
#include "ts/sensitivity/sensitivity.h"

/* The errors of the path outweigh those of the columns, whose tolerances follow their own size and are the stricter of three */
#define LOOSER 4

PetscErrorCode LinearizedReset(Linearized *lin)
{
  Vec *const vectors[] = {&lin->point, &lin->velocity, &lin->polished, &lin->parameters, &lin->worth, &lin->influence};

  PetscFunctionBegin;
  if (!lin->ts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(OperatorForget(lin));
  for (PetscInt j = 0; j < lin->ncolumns; j++) {
    Column    *column = &lin->columns[j];
    Vec *const own[]  = {&column->value, &column->gain, &column->x, &column->forcing, &column->expected, &column->atol};

    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(own); i++) PetscCall(VecDestroy(own[i]));
    PetscCall(QuadratureReset(&column->quadrature));
  }
  PetscCall(PetscFree(lin->columns));
  PetscCall(QuadratureReset(&lin->survey));
  PetscCall(SplitReset(&lin->split));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (PetscInt i = 0; i < LINEARIZED_NWORK; i++) PetscCall(VecDestroy(&lin->work[i]));
  PetscCall(PetscMemzero(lin, sizeof(*lin)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application may ask for other gradients from one solve to the next */
static PetscErrorCode StillServes(const Linearized *lin, PetscInt ncolumns, Vec gain, PetscBool *serves)
{
  PetscInt n[2] = {0, 0};

  PetscFunctionBegin;
  *serves = (PetscBool)(lin->ts && lin->ncolumns == ncolumns && !gain == !lin->columns[0].gain);
  if (*serves && gain) {
    PetscCall(VecGetSize(gain, &n[0]));
    PetscCall(VecGetSize(lin->columns[0].gain, &n[1]));
  }
  if (n[0] != n[1]) *serves = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The gains are like the given vector, which may be NULL */
PetscErrorCode LinearizedSetUp(Linearized *lin, TS ts, const Direction *direction, PetscInt ncolumns, Vec gain)
{
  IMEXP     *imexp     = IMEXPOf(ts);
  Vec *const vectors[] = {&lin->point, &lin->worth, &lin->influence};
  PetscBool  serves;

  PetscFunctionBegin;
  PetscCall(StillServes(lin, ncolumns, gain, &serves));
  if (serves) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedReset(lin));
  *lin = (Linearized){.ts = ts, .path = &imexp->sensitivity->path, .direction = direction, .pointTime = NO_TIME, .time = NO_TIME, .ncolumns = ncolumns};
  SplitInitialize(&lin->split, ts, NULL, NULL);
  lin->split.site.weight = imexp->weights.weight;
  lin->side[0]           = (Side){.owner = lin, .part = &lin->split.rhs};
  lin->side[1]           = (Side){.owner = lin, .part = &lin->split.lhs};
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicate(ts->vec_sol, vectors[i]));
  for (PetscInt i = 0; i < LINEARIZED_NWORK; i++) PetscCall(VecDuplicate(ts->vec_sol, &lin->work[i]));
  PetscCall(VecZeroEntries(lin->influence));
  PetscCall(PetscCalloc1(ncolumns, &lin->columns));
  for (PetscInt j = 0; j < ncolumns; j++) {
    Column    *column = &lin->columns[j];
    Vec *const own[]  = {&column->value, &column->x, &column->forcing, &column->expected, &column->atol};

    *column = (Column){.owner = lin, .index = j, .quadrature = {.comm = PetscObjectComm((PetscObject)ts), .ctx = column}};
    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(own); i++) PetscCall(VecDuplicate(ts->vec_sol, own[i]));
    if (gain) PetscCall(VecDuplicate(gain, &column->gain));
    if (gain) PetscCall(QuadratureSetUp(&column->quadrature, gain));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The value as the application has it now. The entries decide whether it has jumped, since a program may write to its own array. */
PetscErrorCode ColumnGive(Column *column, Vec value)
{
  PetscBool finite;

  PetscFunctionBegin;
  if (column->running) PetscCall(VecEqual(value, column->value, &column->running));
  if (column->running) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectStateIncrease((PetscObject)value));
  PetscCall(VecCopy(value, column->value));
  PetscCall(VecIsFinite(column->value, &finite));
  PetscCheck(finite, PetscObjectComm((PetscObject)value), PETSC_ERR_FP, "The values that the %s starts from hold a NaN or Inf", column->owner->direction->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An irregular sum of the rows of f_p */
static PetscErrorCode SumRows(void *ctx, PetscReal t, PetscInt disturbances, Vec sum)
{
  Linearized *lin = (Linearized *)ctx;
  Vec         u;

  PetscFunctionBegin;
  PetscCall(LinearizedGetState(lin, t, disturbances, &u));
  PetscCall(VecSetProbe(lin->work[0], 2));
  PetscCall(ParametersMultiplyAdd(lin, t, u, PETSC_TRUE, lin->work[0], sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A forward sensitivity sees only its own column of f_p, and would step over a control that acts for a short while. But where one control ends,
  the next begins. So all of f_p is integrated first, and the stop moves back until there is at most one jump before it.
*/
static PetscErrorCode Survey(Linearized *lin, PetscReal from, PetscReal *stop)
{
  PetscBool able;

  PetscFunctionBegin;
  if (lin->direction->transposed || !lin->forced) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParametersHaveProduct(lin->ts, MATOP_MULT_TRANSPOSE, &able));
  if (!lin->survey.value) {
    lin->survey = (Quadrature){.comm = PetscObjectComm((PetscObject)lin->ts), .integrand = SumRows, .ctx = lin};
    PetscCall(QuadratureSetUp(&lin->survey, lin->parameters));
  }
  for (PetscReal tried = NO_TIME; able && tried != *stop;) {
    tried = *stop;
    PetscCall(QuadratureAdd(&lin->survey, from, stop, lin->rtol, PETSC_TRUE, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AdvanceColumns(Linearized *lin, PetscReal from, PetscReal to)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < lin->ncolumns; j++) {
    if (lin->columns[j].gain) PetscCall(VecZeroEntries(lin->columns[j].gain));
  }
  while (from != to) {
    PetscReal stop = to;

    PetscCall(Survey(lin, from, &stop));
    for (PetscInt j = 0; j < lin->ncolumns; j++) PetscCall(ColumnAdvance(&lin->columns[j], from, stop));
    from = stop;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `again` a Jacobian was replaced, or the state must be polished, and the columns start again from their values */
static PetscErrorCode Attempt(Linearized *lin, PetscReal from, PetscReal to, PetscBool afresh, PetscBool *again)
{
  PetscFunctionBegin;
  *again            = PETSC_FALSE;
  lin->noise        = 0;
  lin->polishedTime = NO_TIME;
  if (lin->polishing) lin->pointTime = NO_TIME;
  if (afresh) PetscCall(QuadratureRestart(&lin->survey, PETSC_FALSE));
  if (afresh) PetscCall(OperatorPrepare(lin, from));
  if (afresh || LinearizedLooksClosely(lin)) PetscCall(OperatorVerify(lin, from, PETSC_TRUE, again));
  if (*again) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedWeigh(lin, from));
  PetscCall(AdvanceColumns(lin, from, to));
  PetscCall(OperatorVerify(lin, to, PETSC_FALSE, again));
  if (!*again) LinearizedChoosePolishing(lin, again);
  for (PetscInt j = 0; *again && j < lin->ncolumns; j++) lin->columns[j].running = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's matrices and stage callbacks have served us in between */
static PetscErrorCode ReturnApplication(Linearized *lin)
{
  Split    *split = &IMEXPOf(lin->ts)->split;
  PetscBool hasEntries;

  PetscFunctionBegin;
  split->site.announcedTime = NO_TIME;
  SplitForEachPart(split, part)
  {
    if (!part->A) continue;
    PetscCall(MatHasEntries(part->A, &hasEntries));
    if (!hasEntries || part->J == part->A) part->current = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Advance(Linearized *lin, PetscReal from, PetscReal to, PetscBool afresh)
{
  PetscBool again;

  PetscFunctionBegin;
  PetscCall(PathGetAccuracy(lin->path, lin->ts, &lin->rtol));
  lin->rtol *= LOOSER;
  PetscCall(Attempt(lin, from, to, afresh, &again));
  while (again) PetscCall(Attempt(lin, from, to, PETSC_TRUE, &again));
  for (PetscInt j = 0; j < lin->ncolumns; j++) PetscCall(lin->direction->leave(&lin->columns[j]));
  lin->audits++;
  PetscCall(ReturnApplication(lin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between two times of the path; leaves the values and gains in the columns. With `afresh` the application may have changed its equation. */
PetscErrorCode LinearizedAdvance(Linearized *lin, PetscReal from, PetscReal to, PetscBool afresh)
{
  TS              ts      = lin->ts;
  const PetscReal step    = ts->time_step;
  const PetscInt  nevents = ts->event ? ts->event->recorder.ctr : 0;
  const PetscBool anew = (PetscBool)!TimesAgree(from, lin->time, PathTimeSize(lin->path)), continues = (PetscBool)(!anew && nevents == lin->nevents);
  Mat             P;

  PetscFunctionBegin;
  if (anew) {
    lin->audits    = 0;
    lin->polishing = lin->wasAtKink = PETSC_FALSE;
    lin->timeAtKink                 = 0;
    PetscCall(QuadratureReset(&lin->survey));
  }
  for (PetscInt j = 0; j < lin->ncolumns; j++) {
    Column *column = &lin->columns[j];

    if (!continues) column->running = PETSC_FALSE;
    if (anew) PetscCall(QuadratureRestart(&column->quadrature, PETSC_TRUE));
    if (column->gain) PetscCall(VecZeroEntries(column->gain));
  }
  /* The search for an event may take steps that do not move the time */
  if (from == to) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParametersGetMatrix(ts, &P));
  if (!continues) PetscCall(VecDestroy(&lin->parameters));
  if (P && !lin->parameters) PetscCall(MatCreateVecs(P, &lin->parameters, NULL));
  /* After an error nothing continues */
  lin->time = NO_TIME;
  /* The probes of M take their scale from the step */
  ts->time_step              = PetscAbsReal(to - from);
  const PetscErrorCode error = Advance(lin, from, to, (PetscBool)(afresh || !continues));

  ts->time_step = step;
  PetscCall(error);
  lin->time    = to;
  lin->nevents = nevents;
  PetscFunctionReturn(PETSC_SUCCESS);
}
