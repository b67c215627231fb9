// RUN: 1
// RUN-LONG: 2
/* The gradient does not depend on how the trajectory is stored, on the matrices, or on the solvers */
#include "common/problem.h"

#define TOLERANCE 1e-6
#define LIMIT     3e-5

static PetscErrorCode ExpectRight(Problem problem, TSType type, const char options[], PetscBool forwardToo, const Gradients *reference)
{
  Gradients gradients;

  PetscFunctionBeginUser;
  Describe("%s, %s, Jacobian %d, %s", type, options, (int)problem.jacobian, problem.matType);
  PetscCall(UseOptions(options));
  PetscCall(ByAdjoint(problem, type, TOLERANCE, &gradients));
  ExpectBelow(GradientError(&gradients, reference), LIMIT, "the adjoint's error");
  ExpectBelow(PetscAbsScalar(gradients.cost[0] - reference->cost[0]), LIMIT, "the cost's error");
  if (forwardToo) PetscCall(BySensitivities(problem, type, TOLERANCE, &gradients));
  ExpectBelow(GradientError(&gradients, reference), LIMIT, "the forward sensitivities' error");
  PetscCall(UseOptions(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestTrajectories(void)
{
  const char *const options[] = {"-ts_trajectory_type basic", "-ts_trajectory_solution_only 1", "-ts_trajectory_max_cps_ram 3", "-ts_exact_final_time interpolate"};
  const char *const fixed[]   = {"", "-ts_trajectory_stride 8", "-ts_trajectory_stride 8 -ts_trajectory_save_stack 0", "-ts_trajectory_stride 8 -ts_trajectory_solution_only 1"};
  Problem           problem   = PROBLEM(.splitting = SPLIT, .kicked = PETSC_TRUE, .integrals = PETSC_TRUE);
  Gradients         reference, gradients, unstrided;
  char              text[200];

  PetscFunctionBeginUser;
  PetscCall(ByDifferences(problem, &reference));
  for (PetscInt i = 0; i < LENGTH(options); i++) {
    problem.integrateBackward = (PetscBool)(i % 2);
    PetscCall(ExpectRight(problem, TSHIMEXP, options[i], PETSC_FALSE, &reference));
  }
  PetscCall(ExpectRight(problem, TSEXPRB43, options[1], PETSC_FALSE, &reference));
  problem = PROBLEM(.splitting = SPLIT, .end = 0.125);
  PetscCall(ByAdjoint(problem, TSHIMEXP, 1e-8, &unstrided));
  for (PetscInt i = 0; i < LENGTH(fixed); i++) {
    Describe("a fixed step, %s", fixed[i]);
    PetscCall(PetscSNPrintf(text, sizeof(text), "-ts_adapt_type none -ts_dt 0.00390625 -ts_time_step 0.00390625 -options_left 0 %s", fixed[i]));
    PetscCall(UseOptions(text));
    PetscCall(ByAdjoint(problem, TSEXPRB43, 1e-4, &gradients));
    ExpectBelow(GradientError(&gradients, &unstrided), 3e-3, "the error");
  }
  PetscCall(UseOptions(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestMatrices(void)
{
  const Derivative jacobians[] = {ABSENT, INEXACT, WRONG_EARLY, AS_SHELL};
  const MatType    types[]     = {MATDENSE, MATBAIJ};
  const Problem    problems[]  = {PROBLEM(.splitting = SPLIT), PROBLEM(.splitting = IFUNCTION_ONLY, .mass = DIAGONAL, .ends = FIXED_ENDS)};
  Gradients        reference;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < LENGTH(problems); k++) {
    Problem problem = problems[k];

    PetscCall(ByDifferences(problem, &reference));
    for (PetscInt i = 0; i < LENGTH(jacobians); i++) {
      problem.jacobian = jacobians[i];
      PetscCall(ExpectRight(problem, TSHIMEXP, "", (PetscBool)!k, &reference));
    }
    problem.jacobian = EXACT;
    problem.matType  = types[k];
    PetscCall(ExpectRight(problem, TSHIMEXP, "", PETSC_TRUE, &reference));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountedProduct(PC pc, Vec x, Vec y, PetscInt transposed)
{
  PetscInt *calls;
  Mat       P;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &calls));
  calls[transposed]++;
  PetscCall(PCGetOperators(pc, NULL, &P));
  PetscCall(MatGetDiagonal(P, y));
  PetscCall(VecPointwiseDivide(y, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec x, Vec y)
{
  return CountedProduct(pc, x, y, 0);
}

static PetscErrorCode ApplyTranspose(PC pc, Vec x, Vec y)
{
  return CountedProduct(pc, x, y, 1);
}

static PetscErrorCode TestPreconditioners(void)
{
  Problem   problem  = PROBLEM(.splitting = SPLIT, .mass = CONSISTENT);
  PetscInt  calls[2] = {0, 0};
  Gradients reference, gradients;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(ByDifferences(problem, &reference));
  PetscCall(ExpectRight(problem, TSHIMEXP, "-ts_phi_type davidson -pc_type asm", PETSC_TRUE, &reference));
  PetscCall(ExpectRight(problem, TSHIMEXP, "-ts_phi_type rational -pc_type redundant", PETSC_TRUE, &reference));
  Describe("a preconditioner that the program sets, in two runs of one TS");
  PetscCall(UseOptions("-ts_phi_type davidson -ts_trajectory_type memory"));
  PetscCall(ProblemCreate(&problem, TSHIMEXP, TOLERANCE));
  PetscCall(TSGetSNES(problem.ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, calls));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetApplyTranspose(pc, ApplyTranspose));
  PetscCall(TSSetSaveTrajectory(problem.ts));
  for (PetscInt run = 0; run < 2; run++) {
    problem.p[DIFFUSION] = run ? 0.5 : 0.8;
    PetscCall(ProblemSolve(&problem));
    PetscCall(ProblemSetCostGradients(&problem));
    calls[0] = calls[1] = 0;
    PetscCall(TSAdjointSolve(problem.ts));
    Expect(calls[1] > 0 && !calls[0], "the adjoint applied it %d times, and its transpose %d times", (int)calls[0], (int)calls[1]);
  }
  PetscCall(ProblemCollect(&problem, &gradients));
  ExpectBelow(GradientError(&gradients, &reference), LIMIT, "the error");
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the trajectory on disk, and after two runs have made all that is made on demand */
static PetscErrorCode TestMemory(void)
{
  Problem        problem = PROBLEM(.splitting = SPLIT, .integrals = PETSC_TRUE);
  PetscLogDouble bytes[3];
  PetscInt       steps[3];

  PetscFunctionBeginUser;
  Describe("memory");
  PetscCall(UseOptions("-ts_phi_type direct -ts_trajectory_use_history 0"));
  PetscCall(ProblemCreate(&problem, TSHIMEXP, TOLERANCE));
  PetscCall(TSSetSaveTrajectory(problem.ts));
  for (PetscInt run = 0; run < 3; run++) {
    PetscCall(TSSetMaxTime(problem.ts, run == 2 ? 36 : 4));
    PetscCall(ProblemSolve(&problem));
    PetscCall(TSGetStepNumber(problem.ts, &steps[run]));
    PetscCall(ProblemSetCostGradients(&problem));
    PetscCall(TSAdjointSolve(problem.ts));
    PetscCall(PetscMallocGetCurrentUsage(&bytes[run]));
  }
  Expect(bytes[0] > 0 && steps[2] > steps[1] + 100, "the runs show nothing: use -malloc_dump");
  ExpectBelow((PetscReal)(bytes[2] - bytes[1]) / (PetscReal)(steps[2] - steps[1]), 0.5 * NODES * sizeof(PetscScalar), "the growth in bytes for each step, which must be below half a vector,");
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  PetscCall(TestTrajectories());
  PetscCall(TestMatrices());
  PetscCall(TestPreconditioners());
  PetscCall(TestMemory());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
