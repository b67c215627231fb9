/* The nested himexp that solves B x' = K x + b for one column. It ends a step wherever the path does, and keeps its history from one path to the next. */
#include "ts/sensitivity/sensitivity.h"

/* A jump or a fast transient may need steps below this share of the stretch, but soon outgrows them */
#define TINY_STEP       PETSC_SQRT_MACHINE_EPSILON
#define MOST_TINY_STEPS 10000

static PetscReal Sign(const Column *column)
{
  return column->owner->direction->transposed ? -1 : 1;
}

/* The application's time. It is exact at the ends of the path, so that what is known there is found again. */
static PetscReal TimeOf(const Column *column, PetscReal s)
{
  const Path     *path = column->owner->path;
  const PetscReal t = column->origin + Sign(column) * s, size = PathTimeSize(path) + s;

  if (t <= path->start || TimesAgree(t, path->start, size)) return path->start;
  return t >= path->end || TimesAgree(t, path->end, size) ? path->end : t;
}

/* The equation keeps its split, unless it is only u' = f in the form of an IFunction */
static PetscBool HasIFunction(const Linearized *lin)
{
  return (PetscBool)(lin->mass.mat || (lin->split.lhs.source && lin->split.rhs.source));
}

/* That of the nested RHSFunction; NULL if there is none */
static Side *ExplicitSide(Linearized *lin)
{
  if (lin->split.rhs.source) return &lin->side[0];
  return HasIFunction(lin) ? NULL : &lin->side[1];
}

/* y = K x for one side, and with `forced` plus b */
static PetscErrorCode Evaluate(Column *column, const Side *side, PetscBool forced, PetscReal s, Vec x, Vec y)
{
  Linearized     *lin = column->owner;
  const PetscReal t   = TimeOf(column, s);
  Vec             u;

  PetscFunctionBegin;
  PetscCall(OperatorMove(lin, t));
  PetscCall(SideMultiply(side, x, y));
  if (!forced || !lin->forced) PetscFunctionReturn(PETSC_SUCCESS);
  if (t != column->forcingTime) {
    PetscCall(LinearizedGetState(lin, t, 0, &u));
    PetscCall(lin->direction->force(column, t, u, column->forcing));
    column->forcingTime = t;
    PetscCall(ColumnNoteForcing(column, t));
  }
  PetscCall(VecAXPY(y, 1, column->forcing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal s, Vec x, Vec y, void *ctx)
{
  Column *column = (Column *)ctx;

  PetscFunctionBegin;
  PetscCall(Evaluate(column, ExplicitSide(column->owner), PETSC_TRUE, s, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal s, Vec x, Mat A, Mat P, void *ctx)
{
  Column *column = (Column *)ctx;

  PetscFunctionBegin;
  PetscCall(OperatorMove(column->owner, TimeOf(column, s)));
  PetscCall(SideMirror(ExplicitSide(column->owner)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal s, Vec x, Vec xdot, Vec y, void *ctx)
{
  Column     *column = (Column *)ctx;
  Linearized *lin    = column->owner;

  PetscFunctionBegin;
  PetscCall(Evaluate(column, &lin->side[1], (PetscBool)!ExplicitSide(lin), s, x, y));
  if (lin->mass.mat) PetscCall(MatMult(lin->mass.mat, xdot, lin->work[0]));
  PetscCall(VecAYPX(y, -1, lin->mass.mat ? lin->work[0] : xdot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormShifted(Column *column, PetscReal shift)
{
  Linearized *lin   = column->owner;
  Terms       terms = {.shift = lin->mass.mat ? 0 : shift};

  PetscFunctionBegin;
  TermsAdd(&terms, -1, lin->side[1].mirror.mat);
  TermsAdd(&terms, shift, lin->mass.mat);
  PetscCall(CombinationUpdate(&column->shifted, &terms, column->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new pattern must have room for B, and go into the Mat that the nested solver knows */
static PetscErrorCode RenewShifted(Column *column)
{
  PetscFunctionBegin;
  PetscCall(CombinationReset(&column->shifted));
  PetscCall(FormShifted(column, 1));
  if (column->A) PetscCall(MatHeaderReplace(column->A, &column->shifted.mat));
  else column->A = column->shifted.mat;
  column->shifted.mat = column->A;
  PetscCall(PetscObjectReference((PetscObject)column->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal s, Vec x, Vec xdot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  Column *column = (Column *)ctx;

  PetscFunctionBegin;
  PetscCall(OperatorMove(column->owner, TimeOf(column, s)));
  PetscCall(SideMirror(&column->owner->side[1]));
  PetscCall(FormShifted(column, shift));
  if (column->shifted.mat == column->A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RenewShifted(column));
  PetscCall(FormShifted(column, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The choices that were made for the steps hold for the transposed operator too */
static PetscErrorCode InheritChoices(Column *column)
{
  TS            outer = column->owner->ts, ts = column->ts;
  const IMEXP  *imexp = IMEXPOf(outer);
  PhiSolverType type;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)ts, ((PetscObject)outer)->options));
  PetscCall(TSSetOptionsPrefix(ts, ((PetscObject)outer)->prefix));
  PetscCall(TSAppendOptionsPrefix(ts, "sensitivity_"));
  PetscCall(TSIMEXPSetUseSplit(ts, imexp->split.useSplit));
  if (imexp->family == &Family_Adams) PetscCall(TSIMEXPSetMaxOrder(ts, imexp->maxOrder));
  PetscCall(PhiSolverGetType(imexp->phi, &type));
  /* Another scheme may have chosen its type for N' alone */
  if (type && imexp->family == &Family_Adams) PetscCall(PhiSolverSetType(IMEXPOf(ts)->phi, type));
  PetscCall(ColumnSharePreconditioner(column));
  PetscCall(TSGetAdapt(ts, &ts->adapt));
  ts->adapt->wnormtype = outer->adapt->wnormtype;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolver(Column *column)
{
  Linearized *lin  = column->owner;
  Side       *side = ExplicitSide(lin);
  PetscBool   multistep;

  PetscFunctionBegin;
  PetscCall(TSCreate(PetscObjectComm((PetscObject)lin->ts), &column->ts));
  TS ts = column->ts;

  PetscCall(PetscObjectIncrementTabLevel((PetscObject)ts, (PetscObject)lin->ts, 1));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(InheritChoices(column));
  SplitForEachPart(&lin->split, part) PetscCall(SideMirror(&lin->side[part->implicit]));
  if (HasIFunction(lin)) {
    PetscCall(RenewShifted(column));
    PetscCall(TSSetIFunction(ts, NULL, IFunction, column));
    PetscCall(TSSetIJacobian(ts, column->A, column->A, IJacobian, column));
  }
  if (side) {
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, column));
    PetscCall(TSSetRHSJacobian(ts, side->mirror.mat, side->mirror.mat, RHSJacobian, column));
  }
  PetscCall(TSSetSolution(ts, column->x));
  PetscCall(TSSetTolerances(ts, 0, column->atol, lin->rtol, NULL));
  PetscCall(TSSetMaxTime(ts, PETSC_MAX_REAL / 2));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSAdaptSetStepLimits(ts->adapt, 0, PETSC_MAX_REAL));
  ts->max_reject = CompatUnlimited;
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSHIMEXP, &multistep));
  PetscCheck(multistep, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP, "The %s is solved by " TSHIMEXP ": leave out -%sts_type", lin->direction->name, ((PetscObject)ts)->prefix);
  IMEXPOf(ts)->isLinear = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ColumnDropSolver(Column *column)
{
  PetscFunctionBegin;
  PetscCall(TSDestroy(&column->ts));
  PetscCall(MatDestroy(&column->A));
  PetscCall(CombinationReset(&column->shifted));
  column->running = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Integrand(void *ctx, PetscReal s, PetscInt disturbances, Vec g)
{
  Column         *column = (Column *)ctx;
  const IMEXP    *nested = IMEXPOf(column->ts);
  const PetscReal t      = TimeOf(column, s);
  Vec             x      = column->owner->work[LINEARIZED_NWORK - 1], u;

  PetscFunctionBegin;
  PetscCall(TSInterpolate_IMEXP(column->ts, PetscClipInterval(s, nested->startTime, nested->endTime), x));
  PetscCall(Disturb(x, disturbances, column->owner->polishing ? POLISHED_DISTURBANCE : DISTURBANCE, column->atol, PETSC_FALSE));
  PetscCall(LinearizedGetState(column->owner, t, disturbances, &u));
  PetscCall(column->owner->direction->output(column, t, u, x, g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A start is of order 2, and the value may set off a transient far faster than the path: a point observation does */
static PetscErrorCode ChooseFirstStep(Column *column, PetscReal length)
{
  Linearized *lin   = column->owner;
  Vec         slope = SplitLendVector(&lin->split, 1), term = SplitLendVector(&lin->split, 0);
  PetscReal   size, speed;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(slope));
  SplitForEachPart(&lin->split, part)
  {
    PetscCall(Evaluate(column, &lin->side[part->implicit], PETSC_FALSE, 0, column->x, term));
    PetscCall(VecAXPY(slope, 1, term));
  }
  PetscCall(VecNorm(slope, NORM_2, &speed));
  if (lin->mass.mat) PetscCall(MatMult(lin->mass.mat, column->x, term));
  PetscCall(VecNorm(lin->mass.mat ? term : column->x, NORM_2, &size));
  column->ts->time_step = size > 0 && PetscSqrtReal(lin->rtol) * size < speed * length ? PetscSqrtReal(lin->rtol) * size / speed : length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The nested solver would do this by a very short step, which without zero rows in B magnifies the rounding of the jump. It still does if our solve fails. */
static PetscErrorCode MeetConstraints(Column *column)
{
  Linearized *lin   = column->owner;
  Vec         force = SplitLendVector(&lin->split, 1), term = SplitLendVector(&lin->split, 0), jump = lin->work[0];
  PetscBool   solved;

  PetscFunctionBegin;
  if (lin->split.mass.kind != MASS_GENERAL) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Evaluate(column, &lin->side[1], PETSC_TRUE, 0, column->x, force));
  if (lin->split.rhs.source) PetscCall(SideMultiply(&lin->side[0], column->x, term));
  if (lin->split.rhs.source) PetscCall(VecAXPY(force, 1, term));
  PetscCall(OperatorSolveMass(lin, force, term, jump, &solved));
  if (solved) PetscCall(VecAXPY(column->x, 1, jump));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So that the first tolerances know of the forcing, which may rise from zero. Only a solve tells how much of it acts on constraints without zero rows. */
static PetscErrorCode ExpectForcing(Column *column, PetscReal length)
{
  Linearized *lin  = column->owner;
  Vec         term = SplitLendVector(&lin->split, 0), jump = lin->work[0];
  PetscBool   solved = PETSC_FALSE;

  PetscFunctionBegin;
  if (!lin->forced) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < 2; k++) PetscCall(Evaluate(column, &lin->side[lin->split.lhs.source ? 1 : 0], PETSC_TRUE, (PetscReal)k * length, column->x, term));
  if (lin->split.mass.kind == MASS_GENERAL) PetscCall(OperatorSolveMass(lin, column->forcing, term, jump, &solved));
  if (solved) PetscCall(VecAddMagnitude(column->expected, jump));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(Column *column, PetscReal t, PetscReal length)
{
  PetscFunctionBegin;
  PetscCall(OperatorMove(column->owner, t));
  if (!column->ts) PetscCall(CreateSolver(column));
  PetscCall(column->owner->direction->enter(column, t));
  PetscCall(TSSetTime(column->ts, 0));
  PetscCall(TSSetStepNumber(column->ts, 0));
  PetscCall(TSRestartStep(column->ts));
  PetscCall(QuadratureRestart(&column->quadrature, PETSC_FALSE));
  column->quadrature.integrand = Integrand;
  column->origin               = t;
  column->peak = column->influenceIntegral = 0;
  if (column->expected) PetscCall(VecZeroEntries(column->expected));
  PetscCall(ChooseFirstStep(column, length));
  PetscCall(MeetConstraints(column));
  PetscCall(ExpectForcing(column, length));
  column->running = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the last step's share to the gain. If the integrand shows a stretch that the step's ends have missed, K may be different there too,
  as when u dips across a kink. The step is then undone, and the stop moves into that stretch.
*/
static PetscErrorCode Integrate(Column *column, PetscReal *stop)
{
  Linearized *lin = column->owner;
  TS          ts  = column->ts;
  PetscReal   end = ts->ptime;

  PetscFunctionBegin;
  column->quadrature.watchesNoise = (PetscBool)(lin->polishing || LinearizedLooksClosely(lin));
  PetscCall(QuadratureAdd(&column->quadrature, ts->ptime_prev, &end, lin->rtol, PETSC_TRUE, column->gain));
  if (lin->direction->transposed) lin->noise = PetscMax(lin->noise, column->quadrature.noise / lin->rtol);
  if (end == ts->ptime) PetscFunctionReturn(PETSC_SUCCESS);
  *stop = end;
  PetscCall(TSRollBack(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasReached(TS ts, PetscReal s)
{
  return (PetscBool)(ts->ptime >= s || TimesAgree(ts->ptime, s, s));
}

/* Moves x between two times of the path, and adds to the gain */
PetscErrorCode ColumnAdvance(Column *column, PetscReal from, PetscReal to)
{
  Linearized *lin = column->owner;

  PetscFunctionBegin;
  column->forcingTime = NO_TIME;
  column->forcingSize = 0;
  column->reach       = PetscAbsReal(to - from);
  if (!column->running) PetscCall(Start(column, from, PetscAbsReal(to - from)));
  TS              ts   = column->ts;
  const PetscReal end  = Sign(column) * (to - column->origin);
  PetscReal       stop = end;
  PetscInt        tiny = 0;

  while (!HasReached(ts, end)) {
    const PetscReal before = ts->ptime;

    if (HasReached(ts, stop)) stop = end;
    PetscCall(ColumnSetTolerances(column, ts->steps && !ts->steprollback ? before - ts->ptime_prev : 0));
    ts->time_step = EqualPart(stop - before, ts->time_step);
    PetscCall(TSStep(ts));
    PetscCall(OperatorRequireIndex1(lin, ts));
    tiny += ts->ptime - before < TINY_STEP * column->reach;
    PetscCheck(ts->reason >= 0 && tiny < MOST_TINY_STEPS, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
               "The %s failed at t = %g: %s. Check the Jacobians, mark their jumps by events, or loosen -ts_rtol", lin->direction->name, (double)TimeOf(column, before),
               IMEXPOf(ts)->ok ? "its error stayed above the tolerance" : IMEXPOf(ts)->failure);
    PetscCall(TSMonitor(ts, ts->steps, ts->ptime, column->x));
    lin->steps++;
    if (column->gain) PetscCall(Integrate(column, &stop));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
