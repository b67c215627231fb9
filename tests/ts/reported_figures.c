/* TSEvaluateWLTE() answers in the norm asked for, and TSGetKSPIterations() counts the work of davidson */
// RUN: 1
// RUN: 2 -type himexp
#include "rows.h"

#define N 100

/* Only the first unknown moves, so the root mean square of the error is 1 / sqrt(N) of its maximum */
static PetscScalar FirstMoves(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  return i ? 0 : PetscCosReal(3 * t) - u[0] * u[0];
}

static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  return i ? 0 : -2 * u[0];
}

static PetscScalar Two(const Rows *rows, PetscInt i)
{
  return 2;
}

static PetscErrorCode TestNorms(Scheme scheme, const char options[])
{
  Rows      rows = {.n = N, .f = FirstMoves, .dfdu = Entry, .start = Two};
  PetscReal mean, largest;
  PetscInt  order = 0;

  PetscFunctionBeginUser;
  Describe("%s, %s", scheme.type, options);
  PetscCall(UseOptions(options));
  PetscCall(RowsCreate(&rows, scheme.type));
  PetscCall(SetStepping(rows.ts, 1e-3, UsualTolerance(scheme), 100));
  PetscCall(TSSetMaxSteps(rows.ts, 20));
  PetscCall(TSSolve(rows.ts, rows.u));
  PetscCall(TSEvaluateWLTE(rows.ts, NORM_2, &order, &mean));
  PetscCall(TSEvaluateWLTE(rows.ts, NORM_INFINITY, &order, &largest));
  Expect(mean > 0 && PetscAbsReal(largest / mean / PetscSqrtReal(N) - 1) < 0.1, "the estimates are %g in the 2-norm and %g in the maximum norm", (double)mean, (double)largest);
  ExpectBelow(strstr(options, "infinity") ? largest : mean, 1, "the estimate of an accepted step");
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt applications;

static PetscErrorCode CountedJacobi(PC pc, Vec x, Vec y)
{
  Mat P;

  PetscFunctionBeginUser;
  applications++;
  PetscCall(PCGetOperators(pc, NULL, &P));
  PetscCall(MatGetDiagonal(P, y));
  PetscCall(VecPointwiseDivide(y, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestIterations(Scheme scheme)
{
  Model    model = MODEL(.n = 33, .diffusion = 0.3);
  PetscInt iterations, solves;
  SNES     snes;
  KSP      ksp;
  PC       pc;

  PetscFunctionBeginUser;
  Describe("%s, iterations with davidson", scheme.type);
  PetscCall(UseOptions("-ts_phi_type davidson"));
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSGetSNES(model.ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetApply(pc, CountedJacobi));
  applications = 0;
  PetscCall(ModelSolve(&model, 0.02, 0, 0.2));
  PetscCall(TSGetKSPIterations(model.ts, &iterations));
  PetscCall(TSIMEXPGetSolveCounts(model.ts, &solves, NULL));
  /* GMRES applies the preconditioner up to twice before its first iteration, and again when it restarts */
  Expect(iterations > 0 && iterations <= applications, "%d iterations for %d applications", (int)iterations, (int)applications);
  ExpectBelow(applications, 1.1 * iterations + 2 * solves, "the number of applications");
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  PetscCall(TestNorms(scheme, "-ts_adapt_wnormtype 2"));
  PetscCall(TestNorms(scheme, "-ts_adapt_wnormtype infinity"));
  /* These two take no phi-function of L */
  if (!Is(scheme.type, TSHIMEXP2N) && !Is(scheme.type, TSSBDF2)) PetscCall(TestIterations(scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
