/* Random matrices of each kind and norm, smaller and larger than the basis, against dense algebra */
// RUN: 1 -rows 7
// RUN: 1 -rows 70
// RUN: 2 -rows 37 -largest 1e2 -seed 1
// RUN: 3 -rows 2 -largest 1e2 -seed 2
#include "common/testing.h"

static PetscErrorCode Check(MatrixKind kind, PetscInt n, PetscReal norm, PetscInt p)
{
  const PetscReal t = PetscPowReal(3, RandomReal()), rtol = PetscPowReal(10, -7 + 4 * RandomReal());
  Problem         pb;
  Dense           a;

  PetscFunctionBeginUser;
  PetscCall(DenseRandom(kind, n, &a));
  for (PetscInt i = 0; i < n * n; i++) a.v[i] *= norm / t;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, p, &pb));
  /* From all inputs down to the last alone */
  for (PetscInt k = 0, first = (PetscInt)(RandomReal() * 2 * (PetscReal)p); k < PetscMin(first, p); k++) PetscCall(VecDestroy(&pb.b[k]));
  PetscCall(ProblemExact(&pb, t));
  for (PetscInt i = 0; i < NGENERAL; i++) {
    /* Each oscillation costs products, unless the basis spans the whole space */
    const PetscBool tooLong = (PetscBool)(kind == SKEW && norm > 1e3 && (n > 30 || Is(Types[i], PHISOLVERCHEBYSHEV)));
    PhiSolver       phi;

    Describe("%s, %s, n %" PetscInt_FMT ", norm %g, p %" PetscInt_FMT ", rtol %.0e", Types[i], MatrixKinds[kind], n, (double)norm, p, (double)rtol);
    PetscCall(ProblemCreateSolver(&pb, Types[i], t, &phi));
    PetscCall(PhiSolverSetMaxBasisSize(phi, 40));
    PetscCall(PhiSolverSetTolerances(phi, rtol, 0, tooLong ? 300 : 100000));
    PetscCall(PhiSolverSolve(phi, t, p, pb.b, pb.x));
    if (!tooLong || Reason(phi) != PHI_DIVERGED_ITS) PetscCall(ExpectAccurate(&pb, phi, pb.x));
    PetscCall(PhiSolverDestroy(&phi));
  }
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscReal norms[] = {1e-10, 1e-4, 1, 10, 1e2, 2e3, 1e5};
  PetscReal       largest = 1e5;
  PetscInt        n       = 7;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rows", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-largest", &largest, NULL));
  for (int kind = 0; kind < NKINDS; kind++) {
    for (PetscInt i = 0; i < LENGTH(norms) && norms[i] <= largest; i++) PetscCall(Check((MatrixKind)kind, n, norms[i], (PetscInt)(PetscPowRealInt(RandomReal(), 2) * (PHISOLVER_MAX_INDEX + 0.99))));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
