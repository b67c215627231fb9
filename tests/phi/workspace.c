/* One solver that serves different operators in turn keeps nothing stale */
// RUN: 1 -turns 1000
// RUN: 2 -turns 12
#include "common/testing.h"

static PetscErrorCode Test(void)
{
  const PetscInt sizes[] = {4, 4, 8};
  Problem        pb[LENGTH(sizes)];
  PetscInt       turns = 12;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-turns", &turns, NULL));
  for (PetscInt j = 0; j < LENGTH(sizes); j++) {
    Dense a, m;

    PetscCall(DenseTridiagonal(sizes[j], 2 * RandomScalar(), -3 - 5 * (PetscReal)j, 1, &a));
    for (PetscInt i = 2; i < a.n; i += 2) AT(a, i, i - 1) = AT(a, i - 1, i) = 0;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 2, 2 - j, &pb[j]));
    if (j == 1) {
      PetscCall(DenseTridiagonal(a.n, 0, 2, 0, &m));
      PetscCall(ProblemSetMass(&pb[j], m));
    }
    PetscCall(ProblemExact(&pb[j], 1));
  }
  for (PetscInt i = 0; i < NTYPES; i++) {
    PhiSolver phi;

    PetscCall(ProblemCreateSolver(&pb[0], Types[i], 1, &phi));
    for (PetscInt turn = 0; turn < turns; turn++) {
      /* The size changes at first only */
      Problem *now = &pb[turn % (turn < 6 ? 3 : 2)];

      Describe("%s, turn %" PetscInt_FMT, Types[i], turn);
      PetscCall(PhiSolverSetOperator(phi, now->A));
      PetscCall(PhiSolverSetMassMatrix(phi, now->M));
      if (Is(Types[i], PHISOLVERDAVIDSON) && turn <= 6) PetscCall(ProblemSetKSP(now, now->a, 0.2, KSPPREONLY, PCREDUNDANT, phi));
      if (turn == 3) PetscCall(PhiSolverSetMaxBasisSize(phi, 20));
      if (turn < 6) PetscCall(PhiSolverSetUseFastLayout(phi, (PetscBool)(turn != 4)));
      PetscCall(ExpectSolves(now, phi, 1));
    }
    PetscCall(PhiSolverDestroy(&phi));
  }
  for (PetscInt j = 0; j < LENGTH(sizes); j++) PetscCall(ProblemDestroy(&pb[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
