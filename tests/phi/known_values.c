/* Small systems with known answers, of the kinds that broke other exponential codes */
// RUN: 1
// RUN: 3
#include "common/testing.h"

typedef struct {
  const char *name;
  PetscInt    n, k;
  PetscReal   t, a[16], v[4], x[4];
} Known;

static const Known cases[] = {
    {"smaller than the basis", 1, 2, 1, {-3}, {1}, {0.227754118708}},
    {"cancellation near zero", 1, 2, 1, {-1e-9}, {1}, {0.499999999833}},
    {"breakdown, then adaptation", 2, 2, 1, {-1e4, 2e4, 1e4, -2e4}, {2, 1}, {1, 0.5}},
    {"breakdown at once", 4, 2, 1, {[0] = -1, [5] = -1, [10] = -1, [15] = -1}, {1, 2, 3, 4}, {0.367879441171, 0.735758882343, 1.103638323514, 1.471517764686}},
    {"zero vector", 2, 2, 1, {-2, 1, 1, -2}, {0, 0}, {0, 0}},
    {"zero matrix", 2, 3, 1, {0}, {6, 12}, {1, 2}},
    {"zero time", 2, 3, 0, {-2, 1, 1, -2}, {6, 12}, {1, 2}},
    {"strong decay", 2, 2, 1, {-2000, 1000, 1000, -2000}, {2, 0}, {1.33222222222e-3, 6.65777777778e-4}},
    {"growth, defective matrix", 2, 0, 1, {10, 10, 0, 10}, {0, 1}, {220264.657948, 22026.4657948}},
    {"negative time", 2, 0, -10, {-1, 0, 0, -2}, {1, 1}, {22026.4657948, 485165195.410}},
};

static PetscErrorCode Check(const Known *known, PhiSolverType type, PetscBool shell)
{
  PetscScalar v[4], x[4];
  Problem     pb;
  PhiSolver   phi;
  Dense       a;
  Mat         hidden;

  PetscFunctionBeginUser;
  Describe("%s, %s%s", known->name, type, shell ? ", shell" : "");
  PetscCall(DenseCreate(known->n, &a));
  for (PetscInt i = 0; i < a.n; i++) {
    for (PetscInt j = 0; j < a.n; j++) AT(a, i, j) = known->a[i * a.n + j];
    v[i] = known->v[i];
    x[i] = known->x[i];
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, Is(type, PHISOLVERPOINTWISE) ? a.n : 1, 0, &pb));
  PetscCall(VecFromArray(pb.b[0], v));
  PetscCall(VecFromArray(pb.exact, x));
  PetscCall(ProblemCreateSolver(&pb, type, known->t != 0 ? known->t : 1, &phi));
  PetscCall(MatHide(pb.A, &hidden));
  if (shell) PetscCall(PhiSolverSetOperator(phi, hidden));
  PetscCall(PhiSolverSetTolerances(phi, 1e-10, 0, PETSC_DEFAULT));
  PetscCall(VecSet(pb.x, 7));
  PetscCall(PhiSolverApply(phi, known->k, known->t, pb.b[0], pb.x));
  PetscCall(ExpectAccurate(&pb, phi, pb.x));
  if (a.n == 1 && !Is(type, PHISOLVERCHEBYSHEV)) Expect(Count(phi, PHI_COUNT_PRODUCTS) <= 10, "%" PetscInt_FMT " products", Count(phi, PHI_COUNT_PRODUCTS));
  PetscCall(MatDestroy(&hidden));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < LENGTH(cases); c++) {
    for (PetscInt i = 0; i < NTYPES; i++) {
      PetscCall(Check(&cases[c], Types[i], PETSC_FALSE));
      if (!Is(Types[i], PHISOLVERCHEBYSHEV) && !Is(Types[i], PHISOLVERPOINTWISE)) PetscCall(Check(&cases[c], Types[i], PETSC_TRUE));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
