// RUN: 1 -ts_type imexprk1 -order 1
// RUN: 1 -ts_type imexprk2 -order 2
// RUN: 2 -ts_type himexp2j -order 2
// RUN: 1 -ts_type himexp2n -order 2
// RUN: 1 -ts_type sbdf2 -order 2
// RUN: 1 -ts_type exprb32 -order 3
// RUN: 1 -ts_type exprb42 -order 4
// RUN: 1 -ts_type exprb43 -order 4
// RUN: 1 -ts_type etdrk4 -order 4
// RUN: 1 -ts_type himexp2j -bound 1e-3
// RUN: 1 -ts_type exprb43 -bound 1e-5
// RUN: 1 -ts_type himexp -bound 1e-5
// RUN: 2 -ts_type himexp -bound 1e-5
// RUN: 1 -ginzburg_landau -ts_type himexp2j -order 2
// RUN: 1 -ginzburg_landau -ts_type himexp2n -order 2
// RUN: 2 -ginzburg_landau -ts_type himexp -bound 1e-5

#include <common/tutorial.h>

#if PetscDefined(USE_COMPLEX)
static const char help[] = "Two complex equations on a periodic mesh, with solutions that are exact for the discrete Laplacian D.\n\
  Schrodinger:      u' = i D u - i (V(x) + cos t) u,  V = (D g)/g + 1,  g = 2 + cos x,  u = g exp(-i (t + sin t))\n\
  Ginzburg-Landau:  u' = (1 + i/2) D u + (3 - (1 - i) |u|^2) u,  u = a plane wave\n\
-order p checks the order at fixed steps; otherwise the error must be below -bound.\n";

  #define NODES 32

static const PetscReal dx = 2 * PETSC_PI / NODES;

typedef struct {
  PetscBool   ginzburg_landau;
  PetscReal   eigenvalue; /* of -D, for wave number 1 */
  PetscScalar diffusivity;
  Mat         L;
} Problem;

static PetscScalar Exact(const Problem *problem, PetscReal t, PetscInt i)
{
  const PetscReal x = dx * (PetscReal)i, intensity = 3 - problem->eigenvalue;

  if (problem->ginzburg_landau) return PetscSqrtReal(intensity) * PetscExpScalar(PETSC_i * (x + (intensity - problem->eigenvalue / 2) * t));
  return (2 + PetscCosReal(x)) * PetscExpScalar(-PETSC_i * (t + PetscSinReal(t)));
}

/* N = Rate(1) u, and its derivative in u at a fixed conjugate of u is Rate(2) */
static PetscScalar Rate(const Problem *problem, PetscReal t, PetscInt i, PetscScalar u, PetscReal power)
{
  const PetscReal cosine = PetscCosReal(dx * (PetscReal)i);

  if (problem->ginzburg_landau) return 3 - power * (1 - PETSC_i) * u * PetscConj(u);
  return -PETSC_i * (1 - problem->eigenvalue * cosine / (2 + cosine) + PetscCosReal(t));
}

static PetscErrorCode FormRates(const Problem *problem, PetscReal t, Vec u, PetscReal power, Vec rates)
{
  const PetscScalar *values;
  PetscScalar       *result;
  PetscInt           first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayRead(u, &values));
  PetscCall(VecGetArrayWrite(rates, &result));
  for (PetscInt i = first; i < end; i++) result[i - first] = Rate(problem, t, i, values[i - first], power);
  PetscCall(VecRestoreArrayWrite(rates, &result));
  PetscCall(VecRestoreArrayRead(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *problem)
{
  PetscFunctionBeginUser;
  PetscCall(FormRates(problem, t, u, 1, f));
  PetscCall(VecPointwiseMult(f, f, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *problem)
{
  Vec diagonal;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(u, &diagonal));
  PetscCall(FormRates(problem, t, u, 2, diagonal));
  PetscCall(MatZeroEntries(P));
  PetscCall(MatDiagonalSet(P, diagonal, INSERT_VALUES));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult(((Problem *)problem)->L, u, f));
  PetscCall(VecAYPX(f, -1, udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatCopy(((Problem *)problem)->L, P, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(P, -1));
  PetscCall(MatShift(P, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateL(Problem *problem)
{
  const PetscScalar weight = problem->diffusivity / (dx * dx), row[] = {weight, -2 * weight, weight};
  PetscInt          first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, NODES, NODES, 3, NULL, 2, NULL, &problem->L));
  PetscCall(MatGetOwnershipRange(problem->L, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt columns[] = {(i + NODES - 1) % NODES, i, (i + 1) % NODES};

    PetscCall(MatSetValues(problem->L, 1, &i, 3, columns, row, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(problem->L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->L, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddExact(const Problem *problem, PetscReal t, PetscReal factor, Vec u)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArray(u, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] += factor * Exact(problem, t, i);
  PetscCall(VecRestoreArray(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error at time 1; adaptive if steps is 0 */
static PetscErrorCode Solve(Problem *problem, PetscInt steps, PetscReal *error)
{
  TSAdapt adapt;
  TS      ts;
  Mat     implicit_jacobian, explicit_jacobian;
  Vec     u;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(problem->L, &u, NULL));
  PetscCall(AddExact(problem, 0, 1, u));
  PetscCall(MatDuplicate(problem->L, MAT_DO_NOT_COPY_VALUES, &implicit_jacobian));
  PetscCall(MatDuplicate(problem->L, MAT_DO_NOT_COPY_VALUES, &explicit_jacobian));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, problem));
  PetscCall(TSSetIJacobian(ts, implicit_jacobian, implicit_jacobian, IJacobian, problem));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, problem));
  PetscCall(TSSetRHSJacobian(ts, explicit_jacobian, explicit_jacobian, RHSJacobian, problem));
  PetscCall(TSSetTimeStep(ts, steps ? 1 / (PetscReal)steps : 1e-3));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-8, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSGetAdapt(ts, &adapt));
  if (steps) PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  PetscCall(TSSolve(ts, u));
  PetscCall(AddExact(problem, 1, -1, u));
  PetscCall(VecNorm(u, NORM_INFINITY, error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error: %.3e\n", (double)*error));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&explicit_jacobian));
  PetscCall(MatDestroy(&implicit_jacobian));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem   problem = {.eigenvalue = (2 - 2 * PetscCosReal(dx)) / (dx * dx)};
  PetscReal order = 0, bound = 0, coarse = 0, fine = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-ginzburg_landau", &problem.ginzburg_landau, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-order", &order, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-bound", &bound, NULL));
  problem.diffusivity = problem.ginzburg_landau ? 1 + PETSC_i / 2 : PETSC_i;
  PetscCall(CreateL(&problem));
  if (order > 0) {
    const PetscInt steps = order > 2 ? 16 : 64;

    PetscCall(Solve(&problem, steps, &coarse));
    PetscCall(Solve(&problem, 2 * steps, &fine));
    PetscCheck(PetscLog2Real(coarse / fine) > order - 0.25 && fine < 0.1, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The errors %g and %g do not show order %g", (double)coarse, (double)fine, (double)order);
  } else {
    PetscCall(Solve(&problem, 0, &fine));
    PetscCheck(fine < bound, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The error %g is above %g", (double)fine, (double)bound);
  }
  PetscCall(MatDestroy(&problem.L));
  PetscCall(PetscFinalize());
  return 0;
}
#else
int main(void)
{
  printf("this PETSc has real scalars\n");
  return 77;
}
#endif
