/* PCCELLMG in a KSP: on random matrices the solve meets its tolerance or says that it did not; symmetry, null spaces, failures and refusals */
// RUN: 1
// RUN: 2 -seed 1 -cases 40 -pc_cellmg_cells_per_rank 10
// RUN: 3 -seed 2 -cases 20 -pc_cellmg_cells_per_rank 30
#include "common/mesh.h"

typedef struct {
  Mat A;
  KSP ksp;
  PC  pc;
  Vec x, b, y, weights;
} Solver;

static PetscErrorCode SolverCreate(const Mesh *mesh, Solver *s)
{
  PetscFunctionBeginUser;
  s->A = NULL;
  PetscCall(MeshAssemble(mesh, &s->A));
  PetscCall(MatCreateVecs(s->A, &s->x, &s->b));
  PetscCall(VecDuplicate(s->x, &s->y));
  PetscCall(VecDuplicate(s->x, &s->weights));
  PetscCall(MeshVectors(mesh, s->b, s->weights));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &s->ksp));
  PetscCall(KSPSetOperators(s->ksp, s->A, s->A));
  PetscCall(KSPSetType(s->ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(s->ksp, 1e-7, 0, 1e10, 60));
  PetscCall(KSPGetPC(s->ksp, &s->pc));
  PetscCall(PCSetType(s->pc, PCCELLMG));
  PetscCall(KSPSetFromOptions(s->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolverDestroy(Solver *s)
{
  PetscFunctionBeginUser;
  PetscCall(KSPDestroy(&s->ksp));
  PetscCall(MatDestroy(&s->A));
  PetscCall(VecDestroy(&s->x));
  PetscCall(VecDestroy(&s->b));
  PetscCall(VecDestroy(&s->y));
  PetscCall(VecDestroy(&s->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolve(Solver *s, PetscBool mustConverge)
{
  KSPConvergedReason reason;
  PetscReal          residual, size;

  PetscFunctionBeginUser;
  PetscCall(KSPSetOperators(s->ksp, s->A, s->A));
  PetscCall(KSPSolve(s->ksp, s->b, s->x));
  PetscCall(KSPGetConvergedReason(s->ksp, &reason));
  Expect(reason > 0 || !mustConverge, "%s", KSPConvergedReasons[reason]);
  PetscCall(MatResidual(s->A, s->b, s->x, s->y));
  PetscCall(VecNorm(s->y, NORM_2, &residual));
  PetscCall(VecNorm(s->b, NORM_2, &size));
  Expect(reason < 0 || residual <= 1e-6 * size, "converged with a true residual of %g", (double)(residual / size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt Pick(PetscInt n)
{
  return (PetscInt)((RandomReal() + 1) / 2 * (PetscReal)n);
}

static PetscReal Magnitude(PetscReal low, PetscReal high)
{
  return low * PetscPowReal(high / low, (RandomReal() + 1) / 2);
}

/* Each is solved again with new values. A negative mass makes the matrix indefinite, and the solve may then fail. */
static PetscErrorCode CheckRandom(PetscInt number)
{
  Mesh   mesh = {.dim = 1 + Pick(3)};
  Solver s;

  PetscFunctionBeginUser;
  mesh.side      = 1 + Pick(mesh.dim == 1 ? 200 : mesh.dim == 2 ? 30 : 10);
  mesh.nspecies  = 1 + Pick(2) * Pick(7);
  mesh.medium    = (Medium)Pick(4);
  mesh.boundary  = (Boundary)Pick(3);
  mesh.shuffled  = (PetscBool)!Pick(3);
  mesh.blocked   = (PetscBool)!Pick(3);
  mesh.lopsided  = (PetscBool)!Pick(4);
  mesh.diffusion = Magnitude(1e-6, 1) / (mesh.medium == JUMPS ? 1e3 : 1);
  for (int pass = 0; pass < 2; pass++) {
    mesh.mass     = Pick(8) ? Magnitude(1e-2, 1e2) : -Magnitude(1, 1e3);
    mesh.reaction = (PetscReal)Pick(2) * Magnitude(1e-2, 1e3);
    mesh.flow     = (PetscReal)Pick(2) * mesh.diffusion * Magnitude(1, 300);
    Describe("case %d, pass %d: %dD, side %d, %d species, medium %d, boundary %d, mass %g, diffusion %g, reaction %g, flow %g", (int)number, pass, (int)mesh.dim, (int)mesh.side, (int)mesh.nspecies,
             mesh.medium, mesh.boundary, (double)mesh.mass, (double)mesh.diffusion, (double)mesh.reaction, (double)mesh.flow);
    if (pass) PetscCall(MeshAssemble(&mesh, &s.A));
    else PetscCall(SolverCreate(&mesh, &s));
    PetscCall(CheckSolve(&s, (PetscBool)(mesh.mass > 0)));
  }
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSymmetry(void)
{
  const Mesh  mesh = {2, 40, 1, ROUGH, ELIMINATED, .diffusion = 1};
  Solver      s;
  PetscScalar there, back;

  PetscFunctionBeginUser;
  Describe("symmetry");
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(VecPointwiseMult(s.x, s.b, s.b));
  PetscCall(PCApply(s.pc, s.b, s.y));
  PetscCall(VecTDot(s.x, s.y, &there));
  PetscCall(PCApply(s.pc, s.x, s.y));
  PetscCall(VecTDot(s.b, s.y, &back));
  Expect(PetscAbsScalar(there / back - 1) < 1e-5, "off by %g", (double)PetscAbsScalar(there / back - 1));
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTranspose(void)
{
  const Mesh mesh = {2, 20, 2, UNIFORM, ELIMINATED, .diffusion = 1, .reaction = 10, .flow = 30};
  Solver     s;
  PetscReal  error;

  PetscFunctionBeginUser;
  Describe("transpose");
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(KSPSetTolerances(s.ksp, 1e-5, 0, 1e10, 15));
  PetscCall(KSPSetType(s.ksp, KSPGMRES));
  PetscCall(KSPSolveTranspose(s.ksp, s.b, s.x));
  PetscCall(MatMultTranspose(s.A, s.x, s.y));
  PetscCall(WeightedDistance(s.y, s.b, s.weights, &error));
  Expect(error < 1e-3, "residual %g", (double)error);
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One cycle gives the same in any units, and at any size of the right-hand side */
static PetscErrorCode CheckUnits(void)
{
  Mesh      mesh = {2, 20, 3, UNIFORM, NEUMANN, .mass = 1, .diffusion = 1, .reaction = 100};
  Solver    plain, scaled;
  PetscReal error;

  PetscFunctionBeginUser;
  Describe("units");
  PetscCall(SolverCreate(&mesh, &plain));
  mesh.units = 1e24;
  PetscCall(SolverCreate(&mesh, &scaled));
  PetscCall(MatScale(scaled.A, 0x1p200));
  PetscCall(VecScale(scaled.b, 0x1p-200));
  PetscCall(PCApply(plain.pc, plain.b, plain.x));
  PetscCall(PCApply(scaled.pc, scaled.b, scaled.x));
  PetscCall(VecPointwiseMult(scaled.x, scaled.x, scaled.weights));
  PetscCall(VecScale(scaled.x, 0x1p400));
  PetscCall(WeightedDistance(scaled.x, plain.x, plain.weights, &error));
  Expect(error < 1e-4, "off by %g", (double)error);
  PetscCall(SolverDestroy(&plain));
  PetscCall(SolverDestroy(&scaled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mass that single precision cannot add to the diagonal, and then none */
static PetscErrorCode CheckNeumann(void)
{
  Mesh         mesh = {2, 50, 1, ROUGH, NEUMANN, .mass = 1e-3, .diffusion = 1};
  Solver       s;
  MatNullSpace constants;

  PetscFunctionBeginUser;
  Describe("Neumann");
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(KSPSetTolerances(s.ksp, 1e-7, 0, 1e10, 25));
  PetscCall(CheckSolve(&s, PETSC_TRUE));
  mesh.mass = 0;
  PetscCall(MeshAssemble(&mesh, &s.A));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
  PetscCall(MatSetNullSpace(s.A, constants));
  PetscCall(MatNullSpaceRemove(constants, s.b));
  PetscCall(CheckSolve(&s, PETSC_TRUE));
  PetscCall(MatNullSpaceDestroy(&constants));
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In one row, on one rank; the next sound matrix is taken again */
static PetscErrorCode CheckFailure(PetscReal diagonal, PCFailedReason expected)
{
  const Mesh         mesh = {2, 12, 1, UNIFORM, IDENTITY_ROWS, .diffusion = 1};
  Solver             s;
  KSPConvergedReason reason;
  PCFailedReason     cause;

  PetscFunctionBeginUser;
  Describe("a diagonal entry %g", (double)diagonal);
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(CheckSolve(&s, PETSC_TRUE));
  PetscCall(MatSetValue(s.A, 0, 0, diagonal, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(s.A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(s.A, MAT_FINAL_ASSEMBLY));
  PetscCall(KSPSolve(s.ksp, s.b, s.x));
  PetscCall(KSPGetConvergedReason(s.ksp, &reason));
  PetscCall(PCGetFailedReason(s.pc, &cause));
  Expect(reason == KSP_DIVERGED_PC_FAILED && cause == expected, "%s, %s", KSPConvergedReasons[reason], PCFailedReasons[cause]);
  PetscCall(MeshAssemble(&mesh, &s.A));
  PetscCall(CheckSolve(&s, PETSC_TRUE));
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  Mesh   mesh = {1, 6, 65, .mass = 1};
  Solver s;

  PetscFunctionBeginUser;
  Describe("refusals");
  PetscCall(SolverCreate(&mesh, &s));
  ExpectError(PCSetUp(s.pc), PETSC_ERR_SUP, "block sizes up to 64");
  PetscCall(SolverDestroy(&s));
  mesh.nspecies = 1;
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(MatConvert(s.A, MATDENSE, MAT_INPLACE_MATRIX, &s.A));
  ExpectError(PCSetUp(s.pc), PETSC_ERR_SUP, "only AIJ and BAIJ");
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOptions(void)
{
  const Mesh  mesh = {2, 32, 1, UNIFORM, ELIMINATED, .diffusion = 1};
  Solver      s;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  Describe("options");
  PetscCall(PetscOptionsInsertString(NULL, "-pc_cellmg_smoothing_degree 3 -pc_cellmg_coarsest_degree 5 -pc_cellmg_visits 1 -pc_cellmg_reuse_aggregates 0"));
  PetscCall(SolverCreate(&mesh, &s));
  PetscCall(CheckSolve(&s, PETSC_TRUE));
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "view.txt", &viewer));
  PetscCall(PCView(s.pc, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  if (PetscGlobalRank == 0) {
    char  text[4096] = "";
    FILE *file       = fopen("view.txt", "r");

    Expect(file && fread(text, 1, sizeof(text) - 1, file) && !fclose(file) && !remove("view.txt"), "no view");
    Expect(strstr(text, "V cycles, smoothing degree 3, coarsest degree up to 5") && strstr(text, "renews") && strstr(text, "level 0: cells 1024"), "%s", text);
  }
  PetscCall(SolverDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt cases = 150;

  PetscFunctionBeginUser;
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  for (PetscInt c = 0; c < cases; c++) PetscCall(CheckRandom(c));
  PetscCall(CheckSymmetry());
  PetscCall(CheckTranspose());
  PetscCall(CheckUnits());
  PetscCall(CheckNeumann());
  PetscCall(CheckFailure(0, PC_FACTOR_NUMERIC_ZEROPIVOT));
  PetscCall(CheckFailure(NAN, PC_FACTOR_OTHER));
  PetscCall(CheckFailure(INFINITY, PC_FACTOR_OTHER));
  PetscCall(CheckRefusals());
  PetscCall(CheckOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
