#include "sys/race.h"

/* The part of the leader's work that each rival earns */
#define SHARE 0.125
/* The factor between successive budgets, and between successive waits */
#define GROWTH 4
/* In credit, as a multiple of the work of a task */
#define LONGEST_WAIT 32
/* A change of leader costs workspace, which is not counted, so a rival must finish within this part of the leader's work */
#define CLEAR_WIN 0.8
/* An entrant's work over its lower bound, before it is known */
#define TYPICAL 3

static PetscBool IsIn(const Race *race, PetscInt i)
{
  return (PetscBool)(race->entrant[i].needs < PETSC_MAX_REAL);
}

static PetscReal ExpectedWork(const RaceEntrant *entrant)
{
  return PetscMax(entrant->needs, entrant->least * entrant->excess);
}

/* Keeps the leader if it is still in, and else takes the first entrant that is */
static void SeatLeader(Race *race)
{
  for (PetscInt i = 0; i < race->n && !IsIn(race, race->leader); i++) race->leader = i;
  race->expected = ExpectedWork(&race->entrant[race->leader]);
}

/*
  Begins a task for n entrants, with a positive lower bound on the work of each, or PETSC_MAX_REAL for one that cannot run.
  The leader's work is expected to change from task to task as its bound does.
*/
void RaceStart(Race *race, PetscInt n, const PetscReal least[])
{
  race->n         = n;
  race->finished  = PETSC_FALSE;
  race->remaining = PETSC_MAX_REAL;
  for (PetscInt i = 0; i < n; i++) {
    race->entrant[i].needs = race->entrant[i].least = least[i];
    race->entrant[i].setUp                          = 0;
  }
  SeatLeader(race);
}

/* After RaceStart(): gives the task up beyond this work in all. That does not count against the leader. */
void RaceLimit(Race *race, PetscReal work)
{
  race->remaining = work;
}

static PetscBool CanAfford(const Race *race, PetscInt i)
{
  return (PetscBool)(race->entrant[i].needs < race->remaining);
}

/* After RaceStart(): the work that an entrant would now do first, and not report */
void RaceQuoteSetUp(Race *race, PetscInt entrant, PetscReal work)
{
  race->entrant[entrant].setUp = work;
}

/* What a rival gets for a task that the leader does with the given work */
static PetscReal Earnings(const RaceEntrant *rival, PetscReal work)
{
  const PetscBool promising = (PetscBool)(rival->setUp > 0 || rival->excess > 0);

  if (!promising || rival->needs == PETSC_MAX_REAL) return SHARE * work;
  return PetscMax(SHARE * work, work - PetscMax(PetscMax(TYPICAL, rival->excess) * rival->least, 2 * rival->beaten));
}

static PetscReal Wait(const Race *race, const RaceEntrant *rival)
{
  const PetscReal longest = LONGEST_WAIT * race->expected;

  return race->expected < 2 * rival->beaten ? longest : PetscMin(rival->wait, longest);
}

/* The most that a rival may spend now, with its share of this task in advance; 0 if that cannot be enough */
static PetscReal Allowance(const Race *race, PetscInt i)
{
  const RaceEntrant *rival  = &race->entrant[i];
  const PetscReal    credit = rival->credit + Earnings(rival, race->expected) - rival->setUp, room = race->remaining - 2 * race->expected;
  const PetscReal    allowance = PetscMin(PetscMin(credit, room), CLEAR_WIN * race->expected);

  /* Under a limit, attempts leave the leader ample room; if it has none anyway, they may use all */
  if (!CanAfford(race, race->leader)) return CanAfford(race, i) ? race->remaining : 0;
  if (i == race->leader || credit < Wait(race, rival)) return 0;
  if (rival->setUp == 0) return allowance > rival->needs ? allowance : 0;
  /* A set-up would be wasted on a small budget */
  const PetscReal full = PetscMin(room, CLEAR_WIN * race->expected);

  return full > 2 * rival->needs && credit > PetscMin(full, TYPICAL * rival->needs) ? full : 0;
}

/* Of the rivals with an allowance, other than one, that which may need least; -1 if there is none */
static PetscInt BestRival(const Race *race, PetscInt other)
{
  PetscInt best = -1;

  for (PetscInt i = 0; i < race->n; i++) {
    if (i == other || Allowance(race, i) == 0) continue;
    if (best < 0 || race->entrant[i].needs < race->entrant[best].needs) best = i;
  }
  return best;
}

/* There is no point in stopping the leader before some rival could have finished */
static PetscReal LeaderBudget(const Race *race)
{
  PetscReal cheapest = PETSC_MAX_REAL;

  for (PetscInt i = 0; i < race->n; i++) {
    if (i != race->leader) cheapest = PetscMin(cheapest, race->entrant[i].needs);
  }
  return cheapest < PETSC_MAX_REAL ? GROWTH * PetscMax(race->expected, cheapest) : cheapest;
}

/* Who runs next, and on what budget, which is PETSC_MAX_REAL for no limit. False once the task is done, or none can do it. */
PetscBool RaceNext(Race *race, PetscInt *entrant, PetscReal *budget)
{
  if (race->finished || !IsIn(race, race->leader)) return PETSC_FALSE;
  race->running = BestRival(race, -1);
  if (race->running < 0) {
    if (!CanAfford(race, race->leader)) return PETSC_FALSE;
    race->running = race->leader;
    *budget       = PetscMin(LeaderBudget(race), race->remaining);
  } else {
    /* Rivals take turns, so that a hopeless one does not spend a large allowance ahead of a good one */
    const RaceEntrant *runner    = &race->entrant[race->running];
    const PetscInt     next      = BestRival(race, race->running);
    const PetscReal    allowance = Allowance(race, race->running);
    const PetscReal    turn      = next < 0 ? allowance : PetscMax(GROWTH * (runner->needs + runner->setUp), race->entrant[next].needs);

    race->lastChance = (PetscBool)(turn >= allowance);
    *budget          = PetscMin(turn, allowance);
  }
  *entrant = race->running;
  return PETSC_TRUE;
}

static void PayRivals(Race *race, PetscReal credit)
{
  for (PetscInt i = 0; i < race->n; i++) {
    if (i != race->running) race->entrant[i].credit += credit;
  }
}

static void PayEarnings(Race *race, PetscReal work)
{
  for (PetscInt i = 0; i < race->n; i++) {
    if (i != race->running) race->entrant[i].credit += Earnings(&race->entrant[i], work);
  }
}

static void MakeWait(const Race *race, RaceEntrant *loser, PetscReal work)
{
  /* Before the leader has finished a task, its work is known only from below */
  const PetscBool fullBudget = (PetscBool)(race->entrant[race->leader].excess > 0 && work >= CLEAR_WIN * race->expected);

  loser->wait   = GROWTH * (fullBudget ? work : PetscMax(loser->wait, work));
  loser->beaten = fullBudget ? race->expected : 0;
  loser->credit = PetscMin(loser->credit, 0);
}

static void ReportFinish(Race *race, PetscReal work)
{
  RaceEntrant *runner = &race->entrant[race->running], *leader = &race->entrant[race->leader];

  race->finished = PETSC_TRUE;
  runner->excess = work / runner->least;
  PayEarnings(race, work);
  if (runner == leader) return;
  /* An entrant may notice too late that its budget is spent */
  if (work > race->expected) {
    runner->credit -= work;
    MakeWait(race, runner, work);
    return;
  }
  runner->beaten = 0;
  leader->credit = 0;
  leader->wait   = work;
  race->leader   = race->running;
}

/* What the entrant that RaceNext() named has done */
void RaceReport(Race *race, PetscReal work, RaceOutcome outcome)
{
  RaceEntrant    *runner = &race->entrant[race->running];
  const PetscBool leads = (PetscBool)(race->running == race->leader), onCredit = (PetscBool)(!leads && CanAfford(race, race->leader));

  if (onCredit) runner->credit -= runner->setUp;
  runner->setUp = 0;
  if (outcome == RACE_FINISHED) {
    ReportFinish(race, work);
    return;
  }
  if (race->remaining < PETSC_MAX_REAL) race->remaining -= work;
  /* An entrant may also see early that its budget will not do */
  runner->needs = outcome == RACE_FAILED ? PETSC_MAX_REAL : PetscMax(work, 2 * runner->needs);
  if (onCredit) runner->credit -= work;
  if (outcome == RACE_FAILED || (onCredit && race->lastChance)) MakeWait(race, runner, work);
  if (!leads) return;
  if (outcome == RACE_OUT_OF_BUDGET && race->remaining <= 0) {
    PayEarnings(race, work);
    return;
  }
  /* The tasks have changed, so what the rivals showed on the earlier ones no longer counts against them */
  for (PetscInt i = 0; i < race->n; i++) {
    if (i != race->leader) race->entrant[i].wait = race->entrant[i].beaten = 0;
  }
  PayRivals(race, work);
  SeatLeader(race);
}
