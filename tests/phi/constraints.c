/* The types that take constraint rows meet their tolerance at any time, in any units of the unknowns and the rows, and with a null space */
// RUN: 1
// RUN: 2 -cases 24
// RUN-LONG: 1 -cases 3000
// RUN-LONG: 2 -cases 300
#include "common/testing.h"
#include "phi/phiimpl.h"

enum {
  N = 32
};

typedef enum {
  NO_CONSTRAINT,
  DIRICHLET,
  EVERY_THIRD,
  POISSON, /* the odd unknowns are a periodic potential of the even ones */
  NFORMS
} Form;

typedef struct {
  PetscInt  number;
  Form      form;
  PetscReal t, rtol, gamma;
  PetscBool exactSolve;
} Case;

static PetscReal Between(PetscReal low, PetscReal high)
{
  return low * PetscPowReal(high / low, (RandomReal() + 1) / 2);
}

static void SetPoisson(Dense a, Dense m)
{
  for (PetscInt i = 0; i < N; i += 2) {
    const PetscInt left = (i + N - 2) % N, right = (i + 2) % N;

    AT(m, i, i)    = 1;
    AT(a, i, left) = AT(a, i, right) = AT(a, i + 1, left + 1) = AT(a, i + 1, right + 1) = 100;
    AT(a, i, i) = AT(a, i + 1, i + 1) = -200;
    AT(a, i, left + 1) = AT(a, i, right + 1) = 10;
    AT(a, i, i + 1)                          = -20;
    AT(a, i + 1, i)                          = 5;
    AT(a, i + 1, right)                      = -5;
  }
}

/* Advection, diffusion and decay; the initial value does not meet the constraints */
static PetscErrorCode Create(Form form, PetscInt p, Problem *pb)
{
  const PetscReal side = RandomReal() > 0 ? 1.0 / 6 : 0, flow = 100 * RandomReal(), pin = Between(1e-3, 1e3);
  Dense           a, m;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(N, 1000 + flow, -2000, 1000 - flow, &a));
  PetscCall(DenseTridiagonal(N, side, 1 - 2 * side, side, &m));
  for (PetscInt i = 0; i < N; i++) {
    const PetscBool end = (PetscBool)(form == DIRICHLET && i % (N - 1) == 0), algebraic = (PetscBool)(form == EVERY_THIRD && i % 3 == 0);

    AT(a, i, i) -= 2 + RandomScalar();
    for (PetscInt j = 0; j < N; j++) {
      if (end || algebraic) AT(m, i, j) = 0;
      if (end) AT(a, i, j) = i == j ? -pin : 0;
      if (form == POISSON) AT(a, i, j) = AT(m, i, j) = 0;
    }
  }
  if (form == POISSON) SetPoisson(a, m);
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, p, pb));
  PetscCall(ProblemSetMass(pb, m));
  if (p && RandomReal() > 0) PetscCall(VecDestroy(&pb->b[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The potential gets the mean 0, in the reference by an added row sum. The forcing is made consistent. */
static PetscErrorCode ExactWithNullSpace(Problem *pb, PetscReal t)
{
  PetscScalar  odd[N];
  Vec          constant;
  MatNullSpace space;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < N; i++) odd[i] = (PetscReal)(i % 2) / PetscSqrtReal(N / 2.0);
  PetscCall(VecDuplicate(pb->x, &constant));
  PetscCall(VecFromArray(constant, odd));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &constant, &space));
  PetscCall(MatSetNullSpace(pb->A, space));
  for (PetscInt k = 1; k <= pb->p; k++) PetscCall(MatNullSpaceRemove(space, pb->b[k]));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroy(&constant));
  for (PetscInt i = 0; i < N * N; i++) pb->a.v[i] -= 10 * odd[i % N] * odd[i / N];
  PetscCall(ProblemExact(pb, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multiplies the rows and the unknowns of the problem by random factors, and returns the weights that undo the latter */
static PetscErrorCode Rescale(Problem *pb, Vec weight)
{
  PetscScalar row[N], unit[N];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < N; i++) {
    row[i]  = PetscPowRealInt(2, (PetscInt)(40 * RandomReal()));
    unit[i] = PetscPowRealInt(2, (PetscInt)(40 * RandomReal()));
  }
  for (PetscInt i = 0; i < N * N; i++) {
    pb->a.v[i] *= row[i % N] / unit[i / N];
    pb->m.v[i] *= row[i % N] / unit[i / N];
  }
  PetscCall(MatSetFromDense(pb->A, pb->a));
  PetscCall(MatSetFromDense(pb->M, pb->m));
  PetscCall(VecFromArray(weight, row));
  for (PetscInt k = 1; k <= pb->p; k++) PetscCall(VecPointwiseMult(pb->b[k], pb->b[k], weight));
  PetscCall(VecFromArray(weight, unit));
  if (pb->b[0]) PetscCall(VecPointwiseMult(pb->b[0], pb->b[0], weight));
  PetscCall(VecReciprocal(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The inexact preconditioner has a diagonal that is 2% too large. Its LU must not take a small row for a zero pivot. */
static PetscErrorCode SetKSP(const Problem *pb, const Case *c, PhiSolver phi)
{
  Dense k;
  Mat   K;
  KSP   ksp;
  PC    pc;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(N, &k));
  for (PetscInt i = 0; i < N * N; i++) k.v[i] = pb->m.v[i] - c->gamma * pb->a.v[i] * (c->exactSolve || i % (N + 1) ? 1 : 1.02);
  PetscCall(MatFromDense(PETSC_COMM_WORLD, k, MATAIJ, 1, &K));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(PetscOptionsSetValue(NULL, "-redundant_pc_factor_zeropivot", "0"));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(PhiSolverSetKSP(phi, ksp, c->gamma));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  PetscCall(PetscFree(k.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Problem *pb, const Case *c, PhiSolverType type, Vec weight, PetscInt *solves)
{
  PhiSolver phi;

  PetscFunctionBeginUser;
  Describe("case %" PetscInt_FMT ", %s%s, form %d, p %" PetscInt_FMT ", t %.1e, rtol %.0e, gamma %.2g t%s", c->number, type, weight ? " rescaled" : "", (int)c->form, pb->p, (double)c->t,
           (double)c->rtol, (double)(c->gamma / c->t), c->exactSolve ? "" : ", inexact");
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetType(phi, type));
  PetscCall(PhiSolverSetOperator(phi, pb->A));
  PetscCall(PhiSolverSetMassMatrix(phi, pb->M));
  PetscCall(PhiSolverSetErrorWeights(phi, weight));
  PetscCall(PhiSolverSetTolerances(phi, c->rtol, 0, PETSC_DEFAULT));
  if (Is(type, PHISOLVERDAVIDSON)) PetscCall(SetKSP(pb, c, phi));
  if (c->form == POISSON && Is(type, PHISOLVERDIRECT)) ExpectError(PhiSolverSolve(phi, c->t, pb->p, pb->b, pb->x), PETSC_ERR_SUP, "null space");
  else {
    PetscCall(PhiSolverSolve(phi, c->t, pb->p, pb->b, pb->x));
    if (weight) PetscCall(VecPointwiseMult(pb->x, pb->x, weight));
    PetscCall(ExpectAccurate(pb, phi, pb->x));
  }
  *solves = Count(phi, PHI_COUNT_PRECONDITIONERS);
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PetscInt number)
{
  const PhiSolverType types[] = {PHISOLVERDIRECT, PHISOLVERDAVIDSON};
  Case                c       = {.number = number, .form = (Form)(number % NFORMS)};
  PetscInt            plain[2], scaled;
  Problem             pb;
  Vec                 weight;

  PetscFunctionBeginUser;
  c.t          = Between(1e-9, 1e3);
  c.rtol       = Between(1e-11, 1e-3);
  c.gamma      = c.t * Between(0.05, 2);
  c.exactSolve = (PetscBool)(RandomReal() > 0);
  PetscCall(Create(c.form, (PetscInt)(2.5 * (RandomReal() + 1)), &pb));
  PetscCall(c.form == POISSON ? ExactWithNullSpace(&pb, c.t) : ProblemExact(&pb, c.t));
  for (PetscInt i = 0; i < 2; i++) PetscCall(Solve(&pb, &c, types[i], NULL, &plain[i]));
  PetscCall(VecDuplicate(pb.x, &weight));
  if (c.form != POISSON) PetscCall(Rescale(&pb, weight));
  for (PetscInt i = 0; i < 2 && c.form != POISSON; i++) {
    PetscCall(Solve(&pb, &c, types[i], weight, &scaled));
    Expect(5 * scaled <= 6 * plain[i] + 10, "%" PetscInt_FMT " solves against %" PetscInt_FMT, scaled, plain[i]);
  }
  PetscCall(VecDestroy(&weight));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A right side of mere rounding need not be consistent, and is no reason to fail */
static PetscErrorCode CheckInconsistentRounding(PetscBool knownToKSP)
{
  const Case c = {.form = POISSON, .t = 0.01, .gamma = 0.002};
  Problem    pb;
  PhiSolver  phi;
  PetscReal  norm;

  PetscFunctionBeginUser;
  Describe("inconsistent rounding");
  PetscCall(Create(POISSON, 3, &pb));
  /* The charge itself as the source, so that the left null vector is not the one that is attached */
  for (PetscInt i = 0; i < N; i += 2) AT(pb.a, i + 1, (i + 2) % N) = 0;
  PetscCall(MatSetFromDense(pb.A, pb.a));
  PetscCall(ExactWithNullSpace(&pb, c.t));
  PetscCall(VecDestroy(&pb.b[0]));
  for (PetscInt k = 1; k <= pb.p; k++) {
    PetscCall(VecRandomize(pb.b[k]));
    PetscCall(VecScale(pb.b[k], 1e-16 / PetscPowRealInt(c.t, k)));
  }
  PetscCall(ProblemCreateSolver(&pb, PHISOLVERDAVIDSON, c.t, &phi));
  PetscCall(SetKSP(&pb, &c, phi));
  if (knownToKSP) {
    MatNullSpace space;
    Mat          K;

    PetscCall(KSPGetOperators(phi->ksp, &K, NULL));
    PetscCall(MatGetNullSpace(pb.A, &space));
    PetscCall(MatSetNullSpace(K, space));
    PetscCall(MatSetNullSpace(pb.A, NULL));
  }
  PetscCall(PhiSolverSetTolerances(phi, 0, 1e-6, PETSC_DEFAULT));
  PetscCall(PhiSolverSolve(phi, c.t, pb.p, pb.b, pb.x));
  PetscCall(VecNorm(pb.x, NORM_2, &norm));
  Expect(Reason(phi) > 0 && norm < 1e-6, "%s, norm %g", PhiSolverConvergedReasons[Reason(phi)], (double)norm);
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt cases = 200;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  for (PetscInt number = 0; number < cases; number++) PetscCall(Check(number));
  PetscCall(CheckInconsistentRounding(PETSC_FALSE));
  PetscCall(CheckInconsistentRounding(PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
