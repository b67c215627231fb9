/* A broken preconditioner may stop a type that depends on it, but changes no answer; and auto finishes without it */
// RUN: 1 -ts_phi_type rational
// RUN-LONG: 2 -ts_phi_type rational
// RUN: 1
// RUN: 2 -snes_mf_operator
// RUN-LONG: 1 -snes_mf_operator
// RUN-LONG: 2
#include "tracking.h"

#define NODES     30
#define TOLERANCE 1e-6

typedef enum {
  SOUND,
  BLIND, /* to the second species */
  DIM,   /* it returns 1e-8 of that species */
  NEVER_RENEWED,
  NOT_A_NUMBER, /* on the last rank */
  ZERO,
  WRONG_SIGN, /* for the second species */
  UNSTABLE,   /* it adds 1e40 times one mode, as an incomplete factorisation can */
  NFLAWS
} Flaw;

static const char *const flaws[] = {"sound", "blind", "dim", "never renewed", "NaN", "zero", "wrong sign", "unstable"};

typedef struct {
  Flaw      flaw;
  PetscReal onset;
  TS        ts;
  PC        exact;
  PetscInt  applications;
} Broken;

static PetscErrorCode SetUp(PC pc)
{
  Broken *broken;
  Mat     P;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &broken));
  if (broken->exact && broken->flaw == NEVER_RENEWED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCGetOperators(pc, NULL, &P));
  PetscCall(MatDuplicate(P, MAT_COPY_VALUES, &P));
  PetscCall(PCDestroy(&broken->exact));
  PetscCall(PCCreate(PETSC_COMM_WORLD, &broken->exact));
  PetscCall(PCSetType(broken->exact, PCREDUNDANT));
  PetscCall(PCSetOperators(broken->exact, P, P));
  PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec r, Vec z)
{
  const PetscReal factors[NFLAWS] = {[SOUND] = 1, [DIM] = 1e-8, [NEVER_RENEWED] = 1, [NOT_A_NUMBER] = 1, [WRONG_SIGN] = -1, [UNSTABLE] = 1};
  PetscScalar     values[2 * NODES];
  PetscReal       t;
  Broken         *broken;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &broken));
  PetscCall(PCApply(broken->exact, r, z));
  PetscCall(TSGetTime(broken->ts, &t));
  broken->applications++;
  if (t < broken->onset) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecToArray(z, values));
  for (PetscInt i = 0; i < 2 * NODES; i++) values[i] *= i % 2 || broken->flaw == ZERO ? factors[broken->flaw] : 1;
  if (broken->flaw == NOT_A_NUMBER) values[2 * NODES - 1] = NAN;
  if (broken->flaw == UNSTABLE) values[NODES] *= 1e40;
  PetscCall(VecFromArray(z, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two species that diffuse, and turn into each other at the given rate */
static PetscErrorCode Check(Broken broken, PetscReal rate, PetscBool adaptive, PetscInt *applications)
{
  Tracking          problem = {.n = 2 * NODES, .ntracked = 2 * NODES, .cubic = 1};
  TSConvergedReason reason;
  PetscReal         error;
  PetscBool         forced;
  SNES              snes;
  KSP               ksp;
  PC                pc;

  PetscFunctionBeginUser;
  Describe("%s from t = %g, rate %g, %s", flaws[broken.flaw], (double)broken.onset, (double)rate, adaptive ? "adaptive" : "fixed");
  PetscCall(TrackingCreate(&problem));
  for (PetscInt i = 0; i + 2 < problem.n; i++) PetscCall(TrackingExchange(&problem, i, i + 2, i % 2 ? 1e2 : 1e5, i % 2 ? 1e2 : 1e5));
  for (PetscInt i = 0; i < problem.n; i += 2) PetscCall(TrackingExchange(&problem, i, i + 1, rate, 2 * rate));
  PetscCall(TrackingStart(&problem));
  PetscCall(SetStepping(problem.ts, adaptive ? 1e-4 : 0.02, adaptive ? TOLERANCE : 0, 1));
  PetscCall(TSSetMaxSteps(problem.ts, 80));
  PetscCall(TSGetSNES(problem.ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  broken.ts = problem.ts;
  PetscCall(PCShellSetContext(pc, &broken));
  PetscCall(PCShellSetSetUp(pc, SetUp));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(TSSolve(problem.ts, problem.u));
  PetscCall(TSGetConvergedReason(problem.ts, &reason));
  PetscCall(TrackingError(&problem, NORM_INFINITY, &error));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_phi_type", &forced));
  if (!forced || broken.flaw == SOUND) Expect(reason == TS_CONVERGED_TIME, "the run ended with %s", TSConvergedReasons[reason]);
  /* Even a run that gave up holds an accepted step */
  ExpectBelow(error, 20 * TOLERANCE, "the error");
  *applications += broken.applications;
  PetscCall(PCDestroy(&broken.exact));
  PetscCall(TrackingDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  for (Flaw flaw = SOUND; flaw < NFLAWS; flaw++) {
    PetscInt applications = 0;

    /* Without the reaction, nothing of the second species shows in the first */
    for (PetscInt k = 0; k < 6; k++) PetscCall(Check((Broken){.flaw = flaw, .onset = k % 2 ? 0.5 : 0}, k / 2 == 1 ? 1e3 : 0, (PetscBool)(k < 4), &applications));
    Expect(applications > 0, "the preconditioner was never tried");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
