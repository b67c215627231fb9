/*
  The stability region of himexp, from u' = z u at h = 1 with z on the edge of a sector.
  A forcing keeps the highest order the best one, and each z is a 2 x 2 block, so that real scalars serve.
*/
// RUN: 1
#include "common/testing.h"

#define NBLOCKS 40
#define NSTEPS  400

static PetscReal RealPart(PetscInt block, PetscReal angle, PetscReal *imaginary)
{
  const PetscReal radius = block < NBLOCKS - 2 ? 0.2 * PetscPowRealInt(1.18, block) : 1e3 * (block - NBLOCKS + 3);

  *imaginary = block < NBLOCKS - 1 ? radius * PetscSinReal(angle) : 0;
  return -radius * PetscCosReal(block < NBLOCKS - 1 ? angle : 0);
}

static PetscErrorCode CreateOperator(PetscReal angle, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, 2 * NBLOCKS + 2, 2 * NBLOCKS + 2, 2, NULL, A));
  for (PetscInt block = 0; block < NBLOCKS; block++) {
    const PetscInt  rows[2] = {2 * block, 2 * block + 1};
    PetscReal       y;
    const PetscReal x = RealPart(block, angle, &y);

    PetscCall(MatSetValues(*A, 2, rows, 2, rows, (PetscScalar[]){x, -y, y, x}, INSERT_VALUES));
  }
  for (PetscInt i = 2 * NBLOCKS; i < 2 * NBLOCKS + 2; i++) PetscCall(MatSetValue(*A, i, i, 0, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  PetscScalar *entries;

  PetscFunctionBeginUser;
  PetscCall(MatMult((Mat)ctx, u, f));
  PetscCall(VecGetArray(f, &entries));
  entries[2 * NBLOCKS]     = PetscCosReal(0.3 * t);
  entries[2 * NBLOCKS + 1] = PetscSinReal(0.3 * t);
  PetscCall(VecRestoreArray(f, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(PetscInt order, PetscReal degrees)
{
  PetscScalar v[MAX_NODES];
  PetscReal   early[NBLOCKS] = {0}, late[NBLOCKS] = {0};
  char        usage[64];
  const char *view;
  Mat         A;
  Vec         u, atol;
  PhiSolver   phi;
  TS          ts;

  PetscFunctionBeginUser;
  PetscCall(CreateOperator(degrees * PETSC_PI / 180, &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(VecSet(u, 1));
  PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetSolution(ts, u));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, A));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(SetStepping(ts, 1, 0, 2 * NSTEPS));
  PetscCall(TSIMEXPSetMaxOrder(ts, order));
  PetscCall(TSIMEXPGetPhiSolver(ts, &phi));
  PetscCall(PhiSolverSetTolerances(phi, 1e-13, 0, PETSC_DEFAULT));
  /* Only the forced unknowns have a say in the order */
  for (PetscInt i = 0; i < 2 * NBLOCKS + 2; i++) v[i] = i < 2 * NBLOCKS ? 1e100 : 1;
  PetscCall(VecDuplicate(u, &atol));
  PetscCall(VecFromArray(atol, v));
  PetscCall(TSSetTolerances(ts, 1, atol, 0, NULL));
  PetscCall(VecDestroy(&atol));
  for (PetscInt step = 0; step < NSTEPS; step++) {
    PetscReal *largest = step < NSTEPS / 2 ? early : late;

    PetscCall(TSStep(ts));
    PetscCall(VecToArray(u, v));
    for (PetscInt block = 0; block < NBLOCKS; block++) largest[block] = PetscMax(largest[block], PetscHypotReal(PetscAbsScalar(v[2 * block]), PetscAbsScalar(v[2 * block + 1])));
  }
  for (PetscInt block = 0; block < NBLOCKS; block++) {
    Describe("order %d, %g degrees, block %d", (int)order, (double)degrees, (int)block);
    ExpectBelow(late[block], 1.001 * early[block], "the size in the second half");
  }
  ExpectBelow(late[NBLOCKS - 1], 1e-12, "the stiff mode");
  PetscCall(PetscSNPrintf(usage, sizeof(usage), "order %d: ", (int)order));
  PetscCall(GetView(ts, &view));
  view = strstr(view, usage);
  Expect(view && strtol(view + strlen(usage), NULL, 10) > NSTEPS - 10, "lower orders took over");
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const PetscReal degrees[] = {90, 90, 90, 88, 88, 85, 80};

  PetscFunctionBeginUser;
  for (PetscInt order = 2; order <= 8; order++) PetscCall(Check(order, degrees[order - 2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
