static const char help[] = "An outside program: one sine mode of the heat equation. With -DPETSC_ONLY it knows nothing of tsimexp.\n";

#include <petscts.h>
#if !defined(PETSC_ONLY)
  #include <tsimexp.h>
#endif

int main(int argc, char **argv)
{
  const PetscInt  n  = 20;
  const PetscReal dx = 1.0 / (n + 1), final_time = 0.1;
  const PetscReal eigenvalue = (2 * PetscCosReal(PETSC_PI * dx) - 2) / (dx * dx);
  PetscInt        first, end;
  PetscReal       error;
  TSType          type;
  Mat             L;
  Vec             u, exact;
  TS              ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &L));
  PetscCall(MatCreateVecs(L, &u, &exact));
  PetscCall(MatGetOwnershipRange(L, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, n); j++) PetscCall(MatSetValue(L, i, j, (i == j ? -2 : 1) / (dx * dx), INSERT_VALUES));
    PetscCall(VecSetValue(u, i, PetscSinReal(PETSC_PI * dx * (PetscReal)(i + 1)), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(u));
  PetscCall(VecAssemblyEnd(u));
  PetscCall(VecAXPBY(exact, PetscExpReal(eigenvalue * final_time), 0, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
#if !defined(PETSC_ONLY)
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(TSSetType(ts, TSHIMEXP2J));
#endif
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, L, L, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 1e-3));
  PetscCall(TSSetMaxTime(ts, final_time));
  PetscCall(TSSetTolerances(ts, 1e-6, NULL, 1e-6, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(TSGetType(ts, &type));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "type: %s\nerror: %.3e\n", type, (double)error));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&L));
  PetscCall(PetscFinalize());
  return 0;
}
