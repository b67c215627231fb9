/* A problem as PETSc objects, its right answer, and the comparison with it */
#include "testing.h"

/* The tolerance bounds an estimate, so the true error may exceed it by this factor */
#define SLACK 10

const PhiSolverType Types[NTYPES] = {PHISOLVERKRYLOV, PHISOLVERCHEBYSHEV, PHISOLVERDAVIDSON, PHISOLVERMFN, PHISOLVERAUTO, PHISOLVERPOINTWISE};

/* Entries that A stores and D lacks stay as stored zeros */
PetscErrorCode MatSetFromDense(Mat A, Dense D)
{
  PetscInt  start, end;
  PetscBool assembled;

  PetscFunctionBeginUser;
  PetscCall(MatAssembled(A, &assembled));
  if (assembled) PetscCall(MatZeroEntries(A));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(A, &start, &end));
  for (PetscInt i = start; i < end; i++) {
    for (PetscInt j = 0; j < D.n; j++) {
      if (i == j || AT(D, i, j) != (PetscScalar)0) PetscCall(MatSetValue(A, i, j, AT(D, i, j), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatFromDense(MPI_Comm comm, Dense D, MatType type, PetscInt bs, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, D.n, D.n));
  PetscCall(MatSetBlockSize(*A, bs));
  PetscCall(MatSetType(*A, type));
  PetscCall(MatSetUp(*A));
  PetscCall(MatSetFromDense(*A, D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Hidden(Mat shell, Vec x, Vec y)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &A));
  PetscCall(MatMult(A, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shell that offers the product with A and nothing else */
PetscErrorCode MatHide(Mat A, Mat *shell)
{
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, &n, NULL));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)A), n, n, PETSC_DETERMINE, PETSC_DETERMINE, A, shell));
  PetscCall(MatShellSetOperation(*shell, MATOP_MULT, CompatCast(CompatCallback, MatMult_Hidden)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecFromArray(Vec v, const PetscScalar values[])
{
  PetscInt     start, end;
  PetscScalar *a;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &start, &end));
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = start; i < end; i++) a[i - start] = values[i];
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecRandomize(Vec v)
{
  PetscScalar *values;
  PetscInt     n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(v, &n));
  PetscCall(PetscMalloc1(n, &values));
  for (PetscInt i = 0; i < n; i++) values[i] = RandomScalar();
  PetscCall(VecFromArray(v, values));
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The values must be zero on entry */
static PetscErrorCode VecToArray(Vec v, PetscScalar values[])
{
  const PetscScalar *a;
  PetscInt           start, end, n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(v, &n));
  PetscCall(VecGetOwnershipRange(v, &start, &end));
  PetscCall(VecGetArrayRead(v, &a));
  for (PetscInt i = start; i < end; i++) values[i] = a[i - start];
  PetscCall(VecRestoreArrayRead(v, &a));
  CompatAllreduce(values, n, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Distance(Vec x, Vec y, PetscReal *distance)
{
  Vec difference;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, x, y));
  PetscCall(VecNorm(difference, NORM_2, distance));
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the dense matrix, lays it out in blocks of bs rows, and draws b_0, .., b_p */
PetscErrorCode ProblemCreate(MPI_Comm comm, Dense a, PetscInt bs, PetscInt p, Problem *pb)
{
  PetscFunctionBeginUser;
  *pb = (Problem){.comm = comm, .a = a, .p = p};
  PetscCall(MatFromDense(comm, a, MATAIJ, bs, &pb->A));
  PetscCall(MatCreateVecs(pb->A, &pb->x, &pb->exact));
  for (PetscInt k = 0; k <= p; k++) {
    PetscCall(VecDuplicate(pb->x, &pb->b[k]));
    PetscCall(VecRandomize(pb->b[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSetMass(Problem *pb, Dense m)
{
  PetscInt bs;

  PetscFunctionBeginUser;
  pb->m = m;
  PetscCall(MatGetBlockSize(pb->A, &bs));
  PetscCall(MatFromDense(pb->comm, m, MATAIJ, bs, &pb->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemDestroy(Problem *pb)
{
  PetscFunctionBeginUser;
  for (PetscInt k = 0; k <= pb->p; k++) PetscCall(VecDestroy(&pb->b[k]));
  PetscCall(VecDestroy(&pb->x));
  PetscCall(VecDestroy(&pb->exact));
  PetscCall(MatDestroy(&pb->A));
  PetscCall(MatDestroy(&pb->M));
  PetscCall(PetscFree(pb->a.v));
  PetscCall(PetscFree(pb->m.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns the columns (A, b_0, .., b_p) into those of the same problem with M = I. A constraint row is differentiated once. */
static PetscErrorCode RemoveMass(const Problem *pb, Dense a)
{
  const PetscInt n = a.n;
  Dense          m;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n, &m));
  PetscCall(PetscArraycpy(m.v, pb->m.v, n * n));
  for (PetscInt i = 0; i < n; i++) {
    AT(a, i, n + pb->p + 1) = 0;
    for (PetscInt j = 0; j < n; j++) AT(a, i, n + pb->p + 1) += AT(m, i, j) * AT(a, j, n);
  }
  for (PetscInt i = 0; i < n; i++) {
    AT(a, i, n)             = AT(a, i, n + pb->p + 1);
    AT(a, i, n + pb->p + 1) = 0;
    if (AT(m, i, i) != (PetscScalar)0) continue;
    for (PetscInt j = 0; j < n; j++) {
      AT(m, i, j) = -AT(a, i, j);
      AT(a, i, j) = 0;
    }
    for (PetscInt k = 0; k <= pb->p; k++) AT(a, i, n + k) = AT(a, i, n + k + 1);
  }
  PetscCall(DenseSolve(m, n + pb->p + 1, a.v));
  PetscCall(PetscFree(m.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemExact(Problem *pb, PetscReal t)
{
  const PetscInt n     = pb->a.n;
  Dense          a     = {n, NULL};
  PetscReal      sizes = 0, factor = 1, norm;
  PetscScalar   *b, *x;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(n * (n + pb->p + 2), &a.v));
  PetscCall(PetscArraycpy(a.v, pb->a.v, n * n));
  b = a.v + n * n;
  x = b + n * (pb->p + 1);
  for (PetscInt k = 0; k <= pb->p; k++) {
    if (pb->b[k]) PetscCall(VecToArray(pb->b[k], b + k * n));
  }
  if (pb->M) PetscCall(RemoveMass(pb, a));
  PetscCall(DensePhi(a, t, pb->p, b, x));
  PetscCall(VecFromArray(pb->exact, x));
  for (PetscInt k = 0; k <= pb->p; k++) {
    norm = 0;
    for (PetscInt i = 0; i < n; i++) norm = PetscHypotReal(norm, PetscAbsScalar(b[i + k * n]));
    sizes += factor * norm;
    factor *= PetscAbsReal(t) / (PetscReal)(k + 1);
  }
  PetscCall(VecNorm(pb->exact, NORM_2, &norm));
  pb->floor = PETSC_MACHINE_EPSILON * (200 + 10 * PetscAbsReal(t) * DenseRowNorm(a)) * (sizes + norm);
  PetscCall(PetscFree(a.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the solver a KSP for M - gamma L */
PetscErrorCode ProblemSetKSP(const Problem *pb, Dense l, PetscReal gamma, KSPType kspType, PCType pcType, PhiSolver phi)
{
  PetscInt bs;
  Dense    k;
  Mat      K;
  KSP      ksp;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(l.n, &k));
  for (PetscInt i = 0; i < l.n * l.n; i++) k.v[i] = (pb->M ? pb->m.v[i] : (PetscReal)(i % (l.n + 1) == 0)) - gamma * l.v[i];
  PetscCall(MatGetBlockSize(pb->A, &bs));
  PetscCall(MatFromDense(pb->comm, k, MATAIJ, bs, &K));
  PetscCall(KSPCreate(pb->comm, &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetType(ksp, kspType));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, pcType));
  PetscCall(PhiSolverSetKSP(phi, ksp, gamma));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  PetscCall(PetscFree(k.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* davidson gets an exact solve that suits the time t */
PetscErrorCode ProblemCreateSolver(const Problem *pb, PhiSolverType type, PetscReal t, PhiSolver *phi)
{
  PetscFunctionBeginUser;
  PetscCall(PhiSolverCreate(pb->comm, phi));
  PetscCall(PhiSolverSetType(*phi, type));
  PetscCall(PhiSolverSetOperator(*phi, pb->A));
  PetscCall(PhiSolverSetMassMatrix(*phi, pb->M));
  if (Is(type, PHISOLVERDAVIDSON)) PetscCall(ProblemSetKSP(pb, pb->a, PetscAbsReal(t) / 7, KSPPREONLY, PCREDUNDANT, *phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares x with the last ProblemExact() */
PetscErrorCode ExpectAccurate(const Problem *pb, PhiSolver phi, Vec x)
{
  PetscReal rtol, atol, error, norm;

  PetscFunctionBeginUser;
  Expect(Reason(phi) > 0, "%s after %" PetscInt_FMT " products", PhiSolverConvergedReasons[Reason(phi)], Count(phi, PHI_COUNT_PRODUCTS));
  if (Reason(phi) <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiSolverGetTolerances(phi, &rtol, &atol, NULL));
  PetscCall(VecNorm(pb->exact, NORM_2, &norm));
  PetscCall(Distance(x, pb->exact, &error));
  const PetscReal allowed = SLACK * PetscMax(atol, rtol * norm) + pb->floor;

  Expect(error <= allowed, "error %.1e over %.1e, norm %.1e, %" PetscInt_FMT " products, %" PetscInt_FMT " substeps", (double)error, (double)allowed, (double)norm, Count(phi, PHI_COUNT_PRODUCTS),
         Count(phi, PHI_COUNT_SUBSTEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The output starts as NaN, which must not reach the result */
PetscErrorCode ExpectSolves(Problem *pb, PhiSolver phi, PetscReal t)
{
  PetscInt     n;
  PetscScalar *a;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(pb->x, &n));
  PetscCall(VecGetArrayWrite(pb->x, &a));
  for (PetscInt i = 0; i < n; i++) a[i] = NAN;
  PetscCall(VecRestoreArrayWrite(pb->x, &a));
  PetscCall(PhiSolverSolve(phi, t, pb->p, pb->b, pb->x));
  PetscCall(ExpectAccurate(pb, phi, pb->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpectTypeSolves(Problem *pb, PhiSolverType type, PetscReal t, PetscReal rtol)
{
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCall(ProblemCreateSolver(pb, type, t, &phi));
  PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
  PetscCall(ExpectSolves(pb, phi, t));
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpectLastType(PhiSolver phi, PhiSolverType expected)
{
  PhiSolverType type;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverGetLastType(phi, &type));
  Expect(Is(type, expected), "%s ran in place of %s", type, expected);
  PetscFunctionReturn(PETSC_SUCCESS);
}
