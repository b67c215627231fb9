/* The type direct: extreme stiffness, invariants, spectra that it must not damp, large blocks, and the factors that it keeps */
// RUN: 1
// RUN: 2
// RUN-LONG: 1 -cases 3000
#include "common/testing.h"

enum {
  CELLS = 200
};

static PetscReal Mode(PetscInt k, PetscInt i)
{
  return PetscCosReal(PETSC_PI * (PetscReal)k * ((PetscReal)i + 0.5) / CELLS);
}

/* exp(tA) u for the Laplacian without flux, by its cosine series */
static void Diffuse(PetscReal t, const PetscScalar u[], PetscScalar x[])
{
  for (PetscInt i = 0; i < CELLS; i++) x[i] = 0;
  for (PetscInt k = 0; k < CELLS; k++) {
    const PetscReal decay     = PetscExpReal(-t * PetscSqr(2 * CELLS * PetscSinReal(PETSC_PI * (PetscReal)k / (2 * CELLS))));
    PetscScalar     amplitude = 0;

    for (PetscInt i = 0; i < CELLS; i++) amplitude += Mode(k, i) * u[i] * (k ? 2.0 : 1.0) / CELLS;
    for (PetscInt i = 0; i < CELLS; i++) x[i] += decay * amplitude * Mode(k, i);
  }
}

/* |tA| reaches 1.6e15, and the mean must stay to rounding at any tolerance */
static PetscErrorCode CheckHeat(PhiSolverType type)
{
  PetscScalar u[CELLS], x[CELLS], before, after;
  Problem     pb;
  PhiSolver   phi;
  Dense       a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(CELLS, CELLS * CELLS, -2 * CELLS * CELLS, CELLS * CELLS, &a));
  AT(a, 0, 0) = AT(a, CELLS - 1, CELLS - 1) = -CELLS * CELLS;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 0, &pb));
  for (PetscInt i = 0; i < CELLS; i++) u[i] = 1 + Mode(1, i) + RandomScalar();
  PetscCall(VecFromArray(pb.b[0], u));
  PetscCall(VecSum(pb.b[0], &before));
  for (PetscInt c = 0; c < 18; c++) {
    const PetscReal t = PetscPowRealInt(100, c / 2 - 3), rtol = c % 2 ? 1e-11 : 1e-4;

    Describe("%s, heat to %g, rtol %g", type, (double)t, (double)rtol);
    Diffuse(t, u, x);
    PetscCall(VecFromArray(pb.exact, x));
    PetscCall(ProblemCreateSolver(&pb, type, t, &phi));
    PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
    PetscCall(ExpectSolves(&pb, phi, t));
    PetscCall(VecSum(pb.x, &after));
    if (t >= 1) PetscCall(ExpectLastType(phi, PHISOLVERDIRECT));
    if (Is(type, PHISOLVERDIRECT)) {
      Expect(PetscAbsScalar(after / before - 1) < 1e-12, "the sum changes by %g", (double)PetscAbsScalar(after / before - 1));
      Expect(Count(phi, PHI_COUNT_PRECONDITIONERS) < 80, "%" PetscInt_FMT " solves", Count(phi, PHI_COUNT_PRECONDITIONERS));
    }
    PetscCall(PhiSolverDestroy(&phi));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pairs in fast equilibrium, whose sums decay at slow rates. All entries are exact, and the fast modes are 2^47 times faster. */
static PetscErrorCode CheckSlowBesideFast(void)
{
  const PetscInt  n    = 40;
  const PetscReal fast = PetscPowRealInt(2, 46);
  PetscScalar     u[40], x[40];
  Problem         pb;
  PhiSolver       phi;
  Dense           a;

  PetscFunctionBeginUser;
  Describe("slow beside fast");
  PetscCall(DenseCreate(n, &a));
  for (PetscInt i = 0; i < n; i += 2) {
    const PetscReal slow = (PetscReal)i / 8;

    AT(a, i, i) = AT(a, i + 1, i + 1) = -fast - slow;
    AT(a, i, i + 1) = AT(a, i + 1, i) = fast;
    u[i]                              = RandomScalar();
    u[i + 1]                          = RandomScalar();
    x[i] = x[i + 1] = PetscExpReal(-0.7 * slow) * (u[i] + u[i + 1]) / 2;
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 2, 0, &pb));
  PetscCall(VecFromArray(pb.b[0], u));
  PetscCall(VecFromArray(pb.exact, x));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERDIRECT, 0.7, &phi));
  PetscCall(PhiSolverSetTolerances(phi, 1e-12, 0, PETSC_DEFAULT));
  PetscCall(ExpectSolves(&pb, phi, 0.7));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fast waves and fast growth lie near the stiff modes after a shift-and-invert, and must not be damped like them */
static PetscErrorCode CheckUndamped(void)
{
  const struct {
    const char *name;
    PetscInt    n;
    PetscReal   below, diagonal, above, t;
    PetscBool   overflows;
  } cases[] = {
      {"one fast oscillation", 2, 1, 0, -1, 1e4, PETSC_FALSE}, {"a few fast oscillations", 8, 1, -1e-3, -1, 2e3, PETSC_FALSE}, {"waves", 100, 1, 0, -1, 300, PETSC_FALSE},
      {"growth by e^100", 50, 1, -1, 1, 100, PETSC_FALSE},     {"backward diffusion", 50, 1, -2, 1, -20, PETSC_FALSE},         {"transport", 100, 1, -1, 0, 100, PETSC_FALSE},
      {"explosive growth", 50, 1, 3, 1, 2e3, PETSC_TRUE},      {"far backward diffusion", 50, 1, -2, 1, -1e5, PETSC_TRUE},
  };

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < 2 * LENGTH(cases); c++) {
    const PetscReal t = cases[c / 2].t;
    Problem         pb;
    PhiSolver       phi;
    Dense           a;

    Describe("%s, p %d", cases[c / 2].name, (int)(c % 2));
    PetscCall(DenseTridiagonal(cases[c / 2].n, cases[c / 2].below, cases[c / 2].diagonal, cases[c / 2].above, &a));
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, c % 2, &pb));
    PetscCall(ProblemCreateSolver(&pb, PHISOLVERDIRECT, t, &phi));
    PetscCall(PhiSolverSetTolerances(phi, c % 2 ? 1e-3 : 1e-7, 0, PETSC_DEFAULT));
    if (cases[c / 2].overflows) {
      PetscCall(PhiSolverSolve(phi, t, pb.p, pb.b, pb.x));
      Expect(Reason(phi) < 0, "an overflow is a success");
    } else {
      PetscCall(ProblemExact(&pb, t));
      PetscCall(ExpectSolves(&pb, phi, t));
    }
    PetscCall(PhiSolverDestroy(&phi));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectInView(PhiSolver phi, const char words[])
{
  char        text[4096] = "";
  FILE       *file       = tmpfile();
  PetscViewer viewer;
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot open a temporary file");
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscViewerASCIIOpenWithFILE(PETSC_COMM_WORLD, file, &viewer));
  PetscCall(PhiSolverView(phi, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  const size_t length = fseek(file, 0, SEEK_SET) ? 0 : fread(text, 1, sizeof(text) - 1, file);

  Expect(rank > 0 || (length && strstr(text, words)), "the view lacks \"%s\"", words);
  PetscCheck(fclose(file) == 0, PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "Cannot close a temporary file");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two blocks of 40 rows, one for each rank if there are two */
static PetscErrorCode CheckKeptFactors(void)
{
  const PetscReal times[] = {1e3, 1.2e3, 0.8e3, 1e5};
  Problem         pb;
  PhiSolver       phi;
  Dense           a;

  PetscFunctionBeginUser;
  Describe("kept factors");
  PetscCall(DenseRandom(NONNORMAL, 80, &a));
  for (PetscInt i = 0; i < 80 * 80; i++) a.v[i] *= (PetscReal)(i % 80 / 40 == i / 80 / 40);
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 3, &pb));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERDIRECT, 1, &phi));
  for (PetscInt i = 0; i < LENGTH(times); i++) {
    PetscCall(ProblemExact(&pb, times[i]));
    PetscCall(ExpectSolves(&pb, phi, times[i]));
  }
  PetscCall(ExpectInView(phi, "factorisations: 2, without communication"));
  AT(a, 3, 3) -= 1;
  PetscCall(MatSetFromDense(pb.A, a));
  PetscCall(ProblemExact(&pb, 1e5));
  PetscCall(ExpectSolves(&pb, phi, 1e5));
  PetscCall(ExpectInView(phi, "factorisations: 3"));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRandom(PetscInt cases)
{
  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < cases; c++) {
    const MatrixKind kind = (MatrixKind)(c % NKINDS);
    const PetscInt   n    = 1 + (PetscInt)(35 * (RandomReal() + 1));
    const PetscReal  t = PetscPowReal(10, kind == SKEW ? 2.5 * RandomReal() : 2 + 5 * RandomReal()), rtol = PetscPowReal(10, -8 + 6 * RandomReal());
    Problem          pb;
    Dense            a;

    Describe("%s, n %" PetscInt_FMT ", p %" PetscInt_FMT ", t %.1e, rtol %.0e", MatrixKinds[kind], n, c % 7, (double)t, (double)rtol);
    PetscCall(DenseRandom(kind, n, &a));
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, c % 7, &pb));
    for (PetscInt k = 0; k < pb.p && c % 3 == 0; k++) PetscCall(VecDestroy(&pb.b[k]));
    PetscCall(ProblemExact(&pb, t));
    PetscCall(ExpectTypeSolves(&pb, PHISOLVERDIRECT, t, rtol));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt cases = 84;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  PetscCall(CheckHeat(PHISOLVERDIRECT));
  PetscCall(CheckHeat(PHISOLVERAUTO));
  PetscCall(CheckSlowBesideFast());
  PetscCall(CheckUndamped());
  PetscCall(CheckKeptFactors());
  PetscCall(CheckRandom(cases));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
