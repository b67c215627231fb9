/* The racing rule keeps the bounds that it states, for entrants whose work is known */
// RUN: 1
// RUN-LONG: 1 -races 20000 -seed 1
#include "common/testing.h"
#include "sys/race.c" /* NOLINT(bugprone-suspicious-include): the library does not export it */

#define ENTRANTS 4
#define TASKS    1000

/* The work of a task that has been started. An entrant with a negative cost fails after that much. */
static PetscReal Finish(Race *race, const PetscReal cost[])
{
  PetscReal total = 0, budget;
  PetscInt  i;

  while (RaceNext(race, &i, &budget)) {
    const PetscReal work = PetscMin(PetscAbsReal(cost[i]), budget);

    total += work;
    RaceReport(race, work, work < PetscAbsReal(cost[i]) ? RACE_OUT_OF_BUDGET : cost[i] > 0 ? RACE_FINISHED : RACE_FAILED);
  }
  return total;
}

static PetscReal RunWithin(Race *race, const PetscReal least[], const PetscReal cost[], PetscReal limit)
{
  RaceStart(race, ENTRANTS, least);
  RaceLimit(race, limit);
  return Finish(race, cost);
}

static PetscReal RunTask(Race *race, const PetscReal least[], const PetscReal cost[])
{
  return RunWithin(race, least, cost, PETSC_MAX_REAL);
}

/* Returns the least cost */
static PetscReal Draw(PetscReal least[], PetscReal cost[])
{
  PetscReal best = PETSC_MAX_REAL;

  for (PetscInt i = 0; i < ENTRANTS; i++) {
    cost[i]  = PetscPowReal(10, 6 + 3 * RandomReal());
    least[i] = cost[i] * PetscPowReal(10, RandomReal() - 1);
    best     = PetscMin(best, cost[i]);
  }
  return best;
}

static void CheckRace(void)
{
  Race      race = {0};
  PetscReal least[ENTRANTS], cost[ENTRANTS], best = Draw(least, cost), first = RunTask(&race, least, cost), total = first;

  Expect(race.finished && first <= (32 + 11 * ENTRANTS) * best, "the first task took %g times the best", (double)(first / best));
  for (PetscInt task = 1; task < TASKS; task++) total += RunTask(&race, least, cost);
  Expect(cost[race.leader] <= best / CLEAR_WIN, "the leader needs %g times the best", (double)(cost[race.leader] / best));
  Expect(total <= 1.1 * TASKS * cost[race.leader], "a steady race took %g times the leader's work", (double)(total / TASKS / cost[race.leader]));

  /* A limit is kept, one that is too low does not unseat the leader, and attempts do not use up one that would do */
  const PetscInt leader = race.leader;

  for (PetscInt task = 0; task < 20; task++) {
    const PetscReal limit = best * PetscPowReal(10, RandomReal() - 1.01);

    Expect(RunWithin(&race, least, cost, limit) <= 1.001 * limit && race.leader == leader, "a low limit was exceeded, or changed the leader");
    (void)RunWithin(&race, least, cost, 1.1 * cost[leader]);
    Expect(race.finished, "a limit that suits the leader was not enough");
  }

  /* A rival becomes better, with no sign in any bound or in the leader's work */
  const PetscInt rival = (race.leader + 1) % ENTRANTS;

  cost[rival]  = best / 2;
  least[rival] = PetscMin(least[rival], best / 4);
  for (PetscInt task = 0; task < 270; task++) (void)RunTask(&race, least, cost);
  Expect(race.leader == rival, "a better rival never took over");

  cost[rival] = -cost[rival];
  (void)RunTask(&race, least, cost);
  Expect(race.finished && race.leader != rival, "no one took over from a leader that failed");
  for (PetscInt i = 0; i < ENTRANTS; i++) cost[i] = -PetscAbsReal(cost[i]);
  (void)RunTask(&race, least, cost);
  Expect(!race.finished, "a task that all failed is finished");
}

/* Beside a hopeless leader every rival has a vast allowance, which one that needs a set-up must not spend alone */
static void CheckTurnsWithSetUp(void)
{
  const PetscReal least[3] = {1e12, 1e2, 1e3}, cost[3] = {1e12, 1e11, 1e4};
  Race            race = {0};

  Describe("a slow rival with a set-up");
  RaceStart(&race, 3, least);
  RaceQuoteSetUp(&race, 1, 1e3);
  const PetscReal total = Finish(&race, cost);

  Expect(race.finished && total <= (32 + 11 * 3) * cost[2], "the task took %g times the best", (double)(total / cost[2]));
}

static PetscErrorCode Test(void)
{
  PetscInt races = 300;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-races", &races, NULL));
  for (PetscInt i = 0; i < races; i++) {
    Describe("race %" PetscInt_FMT, i);
    CheckRace();
  }
  CheckTurnsWithSetUp();
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
