/* The answer does not depend on the units of the vectors, of time, or of the mass */
// RUN: 1
#include "common/testing.h"

/* With A / unit, t unit and size b_k / unit^k, the result is size times the same */
static PetscErrorCode Check(PhiSolverType type, PetscReal size, PetscReal unit, PetscReal mass, PetscReal rtol)
{
  PhiSolver phi;
  Problem   pb;
  Dense     a, m;

  PetscFunctionBeginUser;
  Describe("%s, size %g, unit of time %g, mass %g, rtol %g", type, (double)size, (double)unit, (double)mass, (double)rtol);
  PetscCall(DenseTridiagonal(48, 25, -46, 20, &a));
  for (PetscInt i = 16; i < a.n; i += 16) AT(a, i, i - 1) = AT(a, i - 1, i) = 0;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 16, 2, &pb));
  PetscCall(ProblemExact(&pb, 1));
  for (PetscInt i = 0; i < a.n * a.n; i++) a.v[i] *= mass / unit;
  PetscCall(MatSetFromDense(pb.A, a));
  for (PetscInt k = 0; k <= pb.p; k++) PetscCall(VecScale(pb.b[k], size * (k ? mass : 1) / PetscPowRealInt(unit, k)));
  if (mass != 1) {
    PetscCall(DenseTridiagonal(a.n, 0, mass, 0, &m));
    PetscCall(ProblemSetMass(&pb, m));
  }
  PetscCall(ProblemCreateSolver(&pb, type, unit, &phi));
  PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverSolve(phi, unit, pb.p, pb.b, pb.x));
  PetscCall(VecScale(pb.x, 1 / size));
  PetscCall(ExpectAccurate(&pb, phi, pb.x));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* t^k underflows, while phi_k(tA) v is close to v / k! */
static PetscErrorCode CheckShortTime(PhiSolverType type, PetscReal t)
{
  PhiSolver phi;
  Problem   pb;
  Dense     a;

  PetscFunctionBeginUser;
  Describe("%s, phi_8 at time %g", type, (double)t);
  PetscCall(DenseTridiagonal(9, 1, -2, 1, &a));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 9, 0, &pb));
  PetscCall(VecAXPBY(pb.exact, 1.0 / 40320, 0, pb.b[0]));
  PetscCall(ProblemCreateSolver(&pb, type, t, &phi));
  PetscCall(PhiSolverApply(phi, 8, t, pb.b[0], pb.x));
  PetscCall(ExpectAccurate(&pb, phi, pb.x));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscReal units[][3] = {{1e-250, 1, 1}, {1e250, 1, 1}, {1e-60, 1, 1}, {1e60, 1, 1}, {1, 1e-20, 1}, {1, 1e20, 1}, {1, 1, 1e-12}, {1, 1, 1e20}, {1, 1, -2}, {1e-200, 1e-30, 1}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < NTYPES; i++) {
    for (PetscInt j = 0; j < 2 * LENGTH(units); j++) PetscCall(Check(Types[i], units[j / 2][0], units[j / 2][1], units[j / 2][2], j % 2 ? 1e-3 : 1e-8));
    PetscCall(CheckShortTime(Types[i], 1e-10));
    PetscCall(CheckShortTime(Types[i], 1e-60));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
