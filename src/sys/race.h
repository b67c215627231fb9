/*
  Chooses, by counted work, among several ways to do each of a series of similar tasks. A zeroed Race is ready for use:

    RaceStart(&race, n, least);
    while (RaceNext(&race, &entrant, &budget)) RaceReport(&race, work that the entrant did within the budget, outcome);

  The leader is the entrant that did the last task, and at first the first one that can run. Each rival earns an eighth of the
  leader's work as credit, and spends it on attempts at real tasks. One that finishes for clearly less takes the lead. So:

  - If the leader is the best, each rival wastes at most an eighth of its work. One that loses on a small budget waits for
    four times that credit. One that loses on a full budget waits for 256 tasks, or until a task costs twice as much.
  - A rival that is better from the start takes over before the leader has done about forty times the rival's work on a task.
    One that becomes better does so within 256 tasks.
  - A leader that needs four times what was expected is stopped, and all take turns on budgets that grow fourfold.
    So with n entrants even a task that nothing foretold costs at most about 32 + 11 n times what the best one needs.
  - A rival may need a set-up, such as a factorisation, which it must earn first. Such a rival, and one that has led before, earns all
    that the leader spends beyond three times the rival's lower bound. So it is tried once the likely loss equals the cost of the trial.

  It reads no clock, so ranks that report the same work make the same choices.
*/
#pragma once

#include "sys/sys.h"

#define RACE_MAX_ENTRANTS 8

typedef enum {
  RACE_FINISHED,
  RACE_OUT_OF_BUDGET,
  RACE_FAILED /* more work would not help */
} RaceOutcome;

typedef struct {
  PetscReal credit; /* the work that it may spend on attempts */
  PetscReal wait;   /* the credit that it needs for the next */
  PetscReal beaten; /* the leader's work when this one last lost on a full budget, or 0 */
  PetscReal setUp;  /* see RaceQuoteSetUp() */
  PetscReal excess; /* of its work over its lower bound, as a factor, when it last finished */
  PetscReal least;  /* its lower bound for this task */
  PetscReal needs;  /* the same, raised by its attempts; PETSC_MAX_REAL once it is out */
} RaceEntrant;

typedef struct {
  PetscInt    n, leader, running;
  RaceEntrant entrant[RACE_MAX_ENTRANTS];
  PetscReal   expected;  /* the leader's work on this task */
  PetscReal   remaining; /* of the limit on this task */
  PetscBool   lastChance, finished;
} Race;

PETSC_INTERN void      RaceStart(Race *, PetscInt, const PetscReal[]);
PETSC_INTERN void      RaceLimit(Race *, PetscReal);
PETSC_INTERN void      RaceQuoteSetUp(Race *, PetscInt, PetscReal);
PETSC_INTERN PetscBool RaceNext(Race *, PetscInt *, PetscReal *);
PETSC_INTERN void      RaceReport(Race *, PetscReal, RaceOutcome);
