/* The multigrid is the default where it suits, any choice of the user's stands, and another type gets the PC back as it was */
// RUN: 1
// RUN: 2
#include "common/testing.h"

#define SIDE 36

typedef enum {
  DIFFUSION,
  CENTRAL_FLOW,
  SYMMETRIC_STORAGE,
  CHAIN,
  MATRIX_AFTER_OPTIONS
} Kind;

typedef enum {
  NEVER,
  BEFORE_TYPE,
  BEFORE_OPTIONS,
  AFTER_OPTIONS,
  BETWEEN_SOLVES
} Moment;

typedef struct {
  TS  ts;
  PC  pc;
  Vec u;
} Run;

/* u' = A u on a square, or on a line of as many cells */
static PetscErrorCode Create(Kind kind, Run *run)
{
  const PetscInt  n = SIDE * SIDE, width = kind == CHAIN ? n : SIDE;
  const PetscReal k = kind == CENTRAL_FLOW ? 1 : 1e4, flow = kind == CENTRAL_FLOW ? 1e3 : 0;
  PetscInt        first, last;
  SNES            snes;
  KSP             ksp;
  Mat             A;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 4, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const PetscInt columns[5] = {i - width, i % width ? i - 1 : -1, i, (i + 1) % width ? i + 1 : -1, i + width < n ? i + width : -1};

    PetscCall(MatSetValues(A, 1, &i, 5, columns, (PetscScalar[]){k, k + flow, -4 * k, k - flow, k}, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  if (kind == SYMMETRIC_STORAGE) {
    PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
    PetscCall(MatConvert(A, MATSBAIJ, MAT_INPLACE_MATRIX, &A));
  }
  PetscCall(MatCreateVecs(A, &run->u, NULL));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &run->ts));
  if (kind == MATRIX_AFTER_OPTIONS) {
    PetscCall(TSSetType(run->ts, TSSBDF2));
    PetscCall(TSSetFromOptions(run->ts));
  }
  PetscCall(TSSetRHSFunction(run->ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(run->ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(MatDestroy(&A));
  PetscCall(TSGetSNES(run->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &run->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(const Run *run)
{
  TSConvergedReason reason;

  PetscFunctionBeginUser;
  PetscCall(VecSet(run->u, 1));
  PetscCall(TSSetTime(run->ts, 0));
  PetscCall(TSSolve(run->ts, run->u));
  PetscCall(TSGetConvergedReason(run->ts, &reason));
  Expect(reason == TS_CONVERGED_TIME, "the run ended with %s", TSConvergedReasons[reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectType(PC pc, PCType expected)
{
  PCType type;

  PetscFunctionBeginUser;
  PetscCall(PCGetType(pc, &type));
  Expect(type && Is(type, expected), "the PC is %s, and not %s", type ? type : "unset", expected);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The result is kept, if there is a place for it */
static PetscErrorCode Check(TSType type, Kind kind, const char options[], Moment moment, PCType choice, PCType expected, PCType afterwards, Vec *result)
{
  Run run;

  PetscFunctionBeginUser;
  Describe("%s, matrix %d, options '%s', a choice at moment %d", type, (int)kind, options, (int)moment);
  PetscCall(UseOptions(options));
  PetscCall(Create(kind, &run));
  if (moment == BEFORE_TYPE) PetscCall(PCSetType(run.pc, choice));
  PetscCall(TSSetType(run.ts, type));
  if (moment == BEFORE_OPTIONS) PetscCall(PCSetType(run.pc, choice));
  PetscCall(SetStepping(run.ts, 0.01, 0, 0.01));
  if (moment == AFTER_OPTIONS) PetscCall(choice ? PCSetType(run.pc, choice) : PCFactorSetLevels(run.pc, 1));
  PetscCall(Solve(&run));
  if (moment == BETWEEN_SOLVES) {
    PetscCall(PCSetType(run.pc, choice));
    PetscCall(Solve(&run));
  }
  PetscCall(ExpectType(run.pc, expected));
  PetscCall(TSSetType(run.ts, TSBEULER));
  PetscCall(ExpectType(run.pc, afterwards));
  PetscCall(TSSetType(run.ts, TSIMEXPRK1));
  if (!result) PetscCall(Solve(&run));
  if (!result) PetscCall(ExpectType(run.pc, expected));
  PetscCall(TSDestroy(&run.ts));
  if (result) *result = run.u;
  else PetscCall(VecDestroy(&run.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType types[] = {TSIMEXPRK2, TSHIMEXP2J, TSHIMEXP2N, TSSBDF2, TSEXPRB32, TSETDRK4};
  PetscMPIInt  ranks;
  PetscReal    distance;
  Vec          ours, exact;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  const PCType usual = ranks == 1 ? PCILU : PCBJACOBI, symmetric = ranks == 1 ? PCICC : PCBJACOBI;

  for (PetscInt i = 0; i < (ranks == 1 ? LENGTH(types) : 1); i++) PetscCall(Check(types[i], DIFFUSION, i > 3 ? "-ts_phi_type davidson -ts_phi_rtol 1e-3" : "", NEVER, NULL, PCCELLMG, usual, NULL));
  for (Moment moment = BEFORE_TYPE; moment <= BETWEEN_SOLVES; moment++) PetscCall(Check(TSSBDF2, DIFFUSION, "", moment, usual, usual, usual, NULL));
  if (ranks == 1) PetscCall(Check(TSSBDF2, DIFFUSION, "", AFTER_OPTIONS, NULL, usual, usual, NULL));
  PetscCall(Check(TSSBDF2, DIFFUSION, ranks == 1 ? "-pc_factor_levels 1" : "-sub_pc_type lu", NEVER, NULL, usual, usual, NULL));
  PetscCall(Check(TSSBDF2, MATRIX_AFTER_OPTIONS, "", NEVER, NULL, PCCELLMG, usual, NULL));
  PetscCall(Check(TSSBDF2, MATRIX_AFTER_OPTIONS, "", BEFORE_OPTIONS, PCJACOBI, PCJACOBI, PCJACOBI, NULL));
  PetscCall(Check(TSSBDF2, CHAIN, "", NEVER, NULL, ranks == 1 ? usual : PCCELLMG, usual, NULL));
  PetscCall(Check(TSSBDF2, CHAIN, "", AFTER_OPTIONS, PCCELLMG, PCCELLMG, PCCELLMG, NULL));
  PetscCall(Check(TSSBDF2, SYMMETRIC_STORAGE, "", NEVER, NULL, symmetric, symmetric, NULL));
  PetscCall(Check(TSSBDF2, CENTRAL_FLOW, "-ksp_error_if_not_converged", NEVER, NULL, usual, usual, NULL));

  PetscCall(Check(TSSBDF2, DIFFUSION, "-ksp_rtol 1e-12", NEVER, NULL, PCCELLMG, usual, &ours));
  PetscCall(Check(TSSBDF2, DIFFUSION, "-pc_type redundant", NEVER, NULL, PCREDUNDANT, PCREDUNDANT, &exact));
  PetscCall(VecAXPY(ours, -1, exact));
  PetscCall(VecNorm(ours, NORM_INFINITY, &distance));
  ExpectBelow(distance, 1e-10, "the distance from a direct solve");
  PetscCall(VecDestroy(&ours));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
