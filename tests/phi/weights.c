/* With error weights, the accuracy and the work do not depend on the units of the unknowns, of the rows, or of time */
// RUN: 1 -turns 2
// RUN: 2 -turns 1 -seed 1
// RUN-LONG: 1 -turns 40 -seed 2
// RUN-LONG: 3 -turns 5 -seed 3
#include "common/testing.h"

#define ROWS 144

typedef enum {
  NO_MASS,
  DIAGONAL_MASS,
  GENERAL_MASS,
  SHELL_MASS,
  NMASSES
} MassKind;

typedef struct {
  PhiSolverType type;
  MassKind      mass;
  PetscReal     drift, rtol;
  PetscBool     fastLayout;
} Case;

/* Each unknown, each row and the time are multiplied by up to 10^decades either way; by species, or each on its own */
typedef struct {
  PetscScalar unknown[ROWS], row[ROWS];
  PetscReal   time;
} Units;

static Units DrawUnits(PetscReal decades, PetscInt period, MassKind mass)
{
  Units units = {.time = PetscPowReal(10, decades * RandomReal())};

  for (PetscInt i = 0; i < ROWS; i++) {
    units.unknown[i] = i < period ? PetscPowReal(10, decades * RandomReal()) : units.unknown[i - period];
    units.row[i]     = mass == NO_MASS ? units.unknown[i] : i < period ? PetscPowReal(10, decades * RandomReal()) : units.row[i - period];
  }
  return units;
}

/* Two species that diffuse, drift and react; for pointwise only within blocks of 12 rows */
static PetscErrorCode CreateProblem(const Case *c, Problem *pb)
{
  Dense a, m;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(ROWS, &a));
  for (PetscInt i = 0; i < ROWS; i++) {
    const PetscReal diffusivity = i % 2 ? 60 : 5;

    AT(a, i, i)     = -2 * diffusivity - 1;
    AT(a, i, i ^ 1) = c->drift ? RandomReal() : 0.5;
    if (i < 2 || (Is(c->type, PHISOLVERPOINTWISE) && i % 12 < 2)) continue;
    AT(a, i, i - 2) = diffusivity + c->drift;
    AT(a, i - 2, i) = diffusivity - c->drift;
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 12, 2, pb));
  if (c->mass != NO_MASS) {
    PetscCall(DenseTridiagonal(ROWS, c->mass == DIAGONAL_MASS ? 0 : 0.2, 1.5, c->mass == DIAGONAL_MASS ? 0 : 0.2, &m));
    for (PetscInt i = 0; i < ROWS; i++) AT(m, i, i) += RandomReal() / 2;
    PetscCall(ProblemSetMass(pb, m));
  }
  PetscCall(ProblemExact(pb, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves in the given units, with weights that are `weight` in the original ones, and checks the error in that norm */
static PetscErrorCode SolveIn(const Case *c, const Problem *pb, const Units *units, Vec weight, PetscReal *work)
{
  Mat       A, M = NULL, shell = NULL;
  Vec      *v, b[3];
  PhiSolver phi;
  PetscReal error, size;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(pb->x, 7, &v));
  const Vec row = v[3], inverse = v[4], scaledWeight = v[5], x = v[6];

  PetscCall(VecFromArray(row, units->row));
  PetscCall(VecFromArray(inverse, units->unknown));
  PetscCall(VecReciprocal(inverse));
  PetscCall(VecPointwiseMult(scaledWeight, weight, inverse));
  PetscCall(MatDuplicate(pb->A, MAT_COPY_VALUES, &A));
  PetscCall(MatDiagonalScale(A, row, inverse));
  PetscCall(MatScale(A, 1 / units->time));
  if (pb->M) PetscCall(MatDuplicate(pb->M, MAT_COPY_VALUES, &M));
  if (pb->M) PetscCall(MatDiagonalScale(M, row, inverse));
  if (c->mass == SHELL_MASS) PetscCall(MatHide(M, &shell));
  for (PetscInt k = 0; k <= 2; k++) {
    b[k] = v[k];
    PetscCall(k ? VecPointwiseMult(b[k], pb->b[k], row) : VecPointwiseDivide(b[k], pb->b[k], inverse));
    PetscCall(VecScale(b[k], PetscPowRealInt(1 / units->time, k)));
  }
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetType(phi, c->type));
  PetscCall(PhiSolverSetOperator(phi, A));
  PetscCall(PhiSolverSetMassMatrix(phi, shell ? shell : M));
  PetscCall(PhiSolverSetErrorWeights(phi, scaledWeight));
  PetscCall(PhiSolverSetUseFastLayout(phi, c->fastLayout));
  PetscCall(PhiSolverSetUseSinglePrecision(phi, (PetscBool)(c->rtol > 1e-3)));
  PetscCall(PhiSolverSetTolerances(phi, c->rtol, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverSetFromOptions(phi));
  PetscCall(PhiSolverSolve(phi, units->time, 2, b, x));
  /* auto may take direct, which has solves in the place of products */
  *work = (PetscReal)(Count(phi, PHI_COUNT_PRODUCTS) + Count(phi, PHI_COUNT_PRECONDITIONERS));
  Expect(Reason(phi) > 0, "%s", PhiSolverConvergedReasons[Reason(phi)]);
  PetscCall(VecPointwiseMult(x, x, scaledWeight));
  PetscCall(VecPointwiseMult(row, pb->exact, weight));
  PetscCall(VecNorm(row, NORM_2, &size));
  PetscCall(Distance(x, row, &error));
  Expect(error <= 10 * c->rtol * size, "the weighted error is %g tolerances", (double)(error / (c->rtol * size)));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(VecDestroyVecs(7, &v));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&M));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const Case *c)
{
  Problem   pb;
  Vec       weight;
  PetscReal plain, rescaled;

  PetscFunctionBeginUser;
  PetscCall(CreateProblem(c, &pb));
  PetscCall(VecDuplicate(pb.x, &weight));
  PetscCall(VecRandomize(weight));
  PetscCall(VecAbs(weight));
  PetscCall(VecShift(weight, 1));
  /* Two decades leave single precision its range */
  for (PetscInt i = 0; i < 5; i++) {
    const PetscReal decades = i == 0 ? 0 : i < 3 ? 2 : 12;
    const Units     units   = DrawUnits(decades, i % 2 ? 2 : ROWS, c->mass);

    Describe("%s, mass %d, drift %g, rtol %g, layout %d, units %d", c->type, (int)c->mass, (double)c->drift, (double)c->rtol, (int)c->fastLayout, (int)i);
    PetscCall(SolveIn(c, &pb, &units, weight, i ? &rescaled : &plain));
    if (i) Expect(rescaled <= 1.5 * plain, "%g products in place of %g", (double)rescaled, (double)plain);
  }
  PetscCall(VecDestroy(&weight));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Weights that no units explain: those of a solution that crosses zero at a few points, falls off steeply, or vanishes in a region.
   They ask for up to eight more digits. */
static PetscErrorCode CheckUneven(const Case *c)
{
  const Units units = DrawUnits(0, 1, c->mass);
  PetscScalar values[ROWS];
  PetscReal   work[4];
  Problem     pb;
  Vec         weight;

  PetscFunctionBeginUser;
  PetscCall(CreateProblem(c, &pb));
  PetscCall(VecDuplicate(pb.x, &weight));
  for (int shape = 0; shape < 4; shape++) {
    Describe("%s, mass %d, drift %g, rtol %g, weights of shape %d", c->type, (int)c->mass, (double)c->drift, (double)c->rtol, shape);
    for (PetscInt i = 0; i < ROWS; i++) {
      const PetscReal shapes[] = {1, i % 37 == 20 ? 1e5 : 1, PetscPowReal(10, 8 * (PetscReal)i / ROWS), i > ROWS / 2 ? 1e8 : 1};

      values[i] = shapes[shape];
    }
    PetscCall(VecFromArray(weight, values));
    PetscCall(SolveIn(c, &pb, &units, weight, &work[shape]));
    Expect(work[shape] <= 4 * work[0], "%g products in place of %g", (double)work[shape], (double)work[0]);
  }
  PetscCall(VecDestroy(&weight));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  const PetscReal bad[] = {0, -1, INFINITY, NAN};
  PhiSolver       phi;
  Problem         pb;
  Vec             weight;

  PetscFunctionBeginUser;
  Describe("bad weights");
  PetscCall(CreateProblem(&(Case){.type = PHISOLVERAUTO}, &pb));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERAUTO, 1, &phi));
  PetscCall(VecDuplicate(pb.x, &weight));
  PetscCall(PhiSolverSetErrorWeights(phi, weight));
  for (PetscInt i = 0; i < LENGTH(bad); i++) {
    PetscScalar values[ROWS];

    for (PetscInt j = 0; j < ROWS; j++) values[j] = j == 5 ? bad[i] : 1;
    PetscCall(VecFromArray(weight, values));
    ExpectError(PhiSolverSolve(phi, 1, pb.p, pb.b, pb.x), PETSC_ERR_ARG_OUTOFRANGE, "positive and finite");
  }
  PetscCall(VecDestroy(&weight));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 7, &weight));
  PetscCall(PhiSolverSetErrorWeights(phi, weight));
  ExpectError(PhiSolverSolve(phi, 1, pb.p, pb.b, pb.x), PETSC_ERR_ARG_SIZ, "weight vector");
  PetscCall(PhiSolverSetErrorWeights(phi, NULL));
  PetscCall(ExpectSolves(&pb, phi, 1));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(VecDestroy(&weight));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A chain of decays at rates 1e-10, 1e-3, 1e-3 and 1e4, to 1e10: the middle species follow the first, and the sum stays 1 */
static PetscErrorCode CheckSlowDecay(void)
{
  const PetscReal    rate[4]     = {1e-10, 1e-3, 1e-3, 1e4};
  PetscReal          expected[5] = {PetscExpReal(-1)};
  const PetscScalar *x;
  PhiSolver          phi;
  Problem            pb;
  Dense              a;

  PetscFunctionBeginUser;
  Describe("a slow decay beside a fast one");
  PetscCall(DenseCreate(5, &a));
  for (PetscInt i = 0; i < 4; i++) {
    AT(a, i + 1, i) = rate[i];
    AT(a, i, i)     = -rate[i];
    if (i) expected[i] = expected[i - 1] * rate[i - 1] / (rate[i] - rate[0]);
  }
  expected[4] = 1 - expected[0] - expected[1] - expected[2] - expected[3];
  PetscCall(ProblemCreate(PETSC_COMM_SELF, a, 5, 0, &pb));
  PetscCall(VecFromArray(pb.b[0], (PetscScalar[]){1, 0, 0, 0, 0}));
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERPOINTWISE, 1, &phi));
  PetscCall(PhiSolverSolve(phi, 1e10, 0, pb.b, pb.x));
  PetscCall(VecGetArrayRead(pb.x, &x));
  for (PetscInt i = 0; i < 5; i++) Expect(PetscAbsScalar(x[i] - expected[i]) < 1e-12 * expected[i], "species %d is %.15g, not %.15g", (int)i, (double)PetscRealPart(x[i]), (double)expected[i]);
  PetscCall(VecRestoreArrayRead(pb.x, &x));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PhiSolverType types[] = {PHISOLVERKRYLOV, PHISOLVERMFN, PHISOLVERAUTO, PHISOLVERCHEBYSHEV, PHISOLVERPOINTWISE};
  PetscInt            turns   = 1;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-turns", &turns, NULL));
  PetscCall(CheckRefusals());
  PetscCall(CheckSlowDecay());
  for (PetscInt turn = 0; turn < turns; turn++) {
    for (PetscInt i = 0; i < LENGTH(types); i++) {
      for (int mass = 0; mass < (i < 3 ? NMASSES : GENERAL_MASS); mass++) {
        const Case c = {types[i], (MassKind)mass, RandomReal() < 0 ? 0 : 3, (turn + mass) % 2 ? 1e-9 : 2e-3, (PetscBool)(RandomReal() > -0.5)};

        PetscCall(Check(&c));
        PetscCall(CheckUneven(&c));
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
