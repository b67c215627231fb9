/* The short series of himexp's corrector meets the tolerance wherever the spectrum lies, and saves products where it is real */
// RUN: 1
// RUN: 2
#include "common/testing.h"

#define CELLS 128
#define END   1.0

/* Two species on a ring, which diffuse, drift, turn into each other and grow; a Fourier mode is forced so that the exact solution is known */
typedef struct {
  const char *name;
  PetscReal   diffusion, drift, turning, growth;
  Mat         A;
  Vec         work;
} Ring;

/* The solution, or its derivative */
static PetscErrorCode Exact(PetscReal t, PetscBool slope, Vec u)
{
  PetscInt     first, end;
  PetscScalar *value;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayWrite(u, &value));
  for (PetscInt i = first; i < end; i++) {
    const PetscReal phase = PETSC_PI * (PetscReal)i / CELLS + (PetscReal)(i % 2) + 6 * t;

    value[i - first] = PetscExpReal(PetscSinReal(phase)) * (slope ? 6 * PetscCosReal(phase) : 1);
  }
  PetscCall(VecRestoreArrayWrite(u, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHS(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  const Ring *ring = (const Ring *)ctx;

  PetscFunctionBeginUser;
  PetscCall(Exact(t, PETSC_FALSE, ring->work));
  PetscCall(VecAYPX(ring->work, -1, u));
  PetscCall(Exact(t, PETSC_TRUE, f));
  PetscCall(MatMultAdd(ring->A, ring->work, f, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(Ring *ring)
{
  const PetscInt n = 2 * CELLS;
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 4, NULL, 4, NULL, &ring->A));
  PetscCall(MatGetOwnershipRange(ring->A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    columns[4] = {(i + n - 2) % n, i, (i + 2) % n, i ^ 1};
    const PetscScalar values[4]  = {ring->diffusion + ring->drift, ring->growth - 2 * ring->diffusion, ring->diffusion - ring->drift, i % 2 ? ring->turning : -ring->turning};

    PetscCall(MatSetValues(ring->A, 1, &i, 4, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(ring->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(ring->A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscReal  error;
  PetscInt   steps;
  PetscInt64 products;
} Outcome;

static PetscErrorCode Solve(Ring ring, const char options[], PetscReal tolerance, Outcome *outcome)
{
  PhiSolver phi;
  TS        ts;
  Vec       u;

  PetscFunctionBeginUser;
  PetscCall(UseOptions(options));
  PetscCall(CreateMatrix(&ring));
  PetscCall(MatCreateVecs(ring.A, &u, &ring.work));
  PetscCall(Exact(0, PETSC_FALSE, u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetRHSFunction(ts, NULL, RHS, &ring));
  PetscCall(TSSetRHSJacobian(ts, ring.A, ring.A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(SetStepping(ts, 1e-4, tolerance, END));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &outcome->steps));
  PetscCall(TSIMEXPGetPhiSolver(ts, &phi));
  PetscCall(PhiSolverGetCount(phi, PHI_COUNT_PRODUCTS, NULL, &outcome->products));
  PetscCall(Exact(END, PETSC_FALSE, ring.work));
  PetscCall(VecAXPY(u, -1, ring.work));
  PetscCall(VecNorm(u, NORM_INFINITY, &outcome->error));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&ring.work));
  PetscCall(MatDestroy(&ring.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Ring rings[] = {{.name = "diffusion", .diffusion = 1e4},
                        {.name = "drift", .diffusion = 100, .drift = 300},
                        {.name = "turning", .diffusion = 1e3, .turning = 200},
                        {.name = "growth", .diffusion = 1e3, .growth = 2}};
  Outcome    own, checked;

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < 2 * LENGTH(rings); i++) {
    const PetscReal tolerance = i % 2 ? 1e-9 : 1e-5;

    Describe("%s, tolerance %g", rings[i / 2].name, (double)tolerance);
    PetscCall(Solve(rings[i / 2], "-ts_phi_type chebyshev", tolerance, &own));
    /* Tolerances of the user's are met by the series of the exponential */
    PetscCall(Solve(rings[i / 2], "-ts_phi_type chebyshev -ts_phi_rtol 2e-3", tolerance, &checked));
    ExpectBelow(own.error, PetscMax(10 * tolerance, 3 * checked.error), "the error");
    Expect(own.steps <= 1.3 * checked.steps, "%d steps, against %d", (int)own.steps, (int)checked.steps);
    if (i < 2) Expect(own.products <= 0.8 * checked.products, "%d products, against %d", (int)own.products, (int)checked.products);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
