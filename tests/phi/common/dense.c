/* Dense algebra that shares no code with the library */
#include "testing.h"
#include <petscblaslapack.h>

const char *const MatrixKinds[NKINDS] = {"symmetric", "skew", "non-normal", "singular"};

PetscErrorCode DenseCreate(PetscInt n, Dense *D)
{
  PetscFunctionBeginUser;
  D->n = n;
  PetscCall(PetscCalloc1(n * n, &D->v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal DenseRowNorm(Dense D)
{
  PetscReal norm = 0;

  for (PetscInt i = 0; i < D.n; i++) {
    PetscReal sum = 0;

    for (PetscInt j = 0; j < D.n; j++) sum += PetscAbsScalar(AT(D, i, j));
    norm = PetscMax(norm, sum);
  }
  return norm;
}

/* Adds a random link between two unknowns; none puts an eigenvalue into the right half-plane */
static void Link(MatrixKind kind, Dense D, PetscInt i, PetscInt j)
{
  const PetscScalar w    = RandomScalar() * PetscPowReal(10, RandomReal());
  const PetscReal   size = PetscAbsScalar(w);

  if (kind != SKEW) AT(D, i, i) -= size;
  AT(D, i, j) += kind == SINGULAR || kind == NONNORMAL ? size : w;
  if (kind == SKEW) AT(D, j, i) -= PetscConj(w);
  if (kind == SKEW || kind == NONNORMAL) return;
  AT(D, j, i) += kind == SINGULAR ? size : PetscConj(w);
  AT(D, j, j) -= size;
}

/* A sparse matrix of norm 1. The non-normal one is a one-way flow with a little loss. */
PetscErrorCode DenseRandom(MatrixKind kind, PetscInt n, Dense *D)
{
  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n, D));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt far = (PetscInt)((RandomReal() + 1) / 2 * (PetscReal)n);

    if (i + 1 < n) Link(kind, *D, i, i + 1);
    if (far > i) Link(kind, *D, i, far);
    if (kind == NONNORMAL) AT(*D, i, i) -= 0.01 + 0.005 * RandomScalar();
  }
  const PetscReal norm = DenseRowNorm(*D);

  for (PetscInt i = 0; i < n * n && norm > 0; i++) D->v[i] /= norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseTridiagonal(PetscInt n, PetscScalar below, PetscScalar diagonal, PetscScalar above, Dense *D)
{
  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n, D));
  for (PetscInt i = 0; i < n; i++) AT(*D, i, i) = diagonal;
  for (PetscInt i = 1; i < n; i++) {
    AT(*D, i, i - 1) = below;
    AT(*D, i - 1, i) = above;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B = D^-1 B, destroying D */
PetscErrorCode DenseSolve(Dense D, PetscInt columns, PetscScalar B[])
{
  PetscBLASInt n = (PetscBLASInt)D.n, m = (PetscBLASInt)columns, info, *pivots;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(n, &pivots));
  LAPACKgesv_(&n, &m, D.v, &n, pivots, B, &n, &info);
  PetscCheck(info == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "Singular matrix");
  PetscCall(PetscFree(pivots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* E = scale Z E + shift */
static void Multiply(Dense Z, PetscScalar scale, PetscReal shift, Dense *E, Dense *work)
{
  const PetscBLASInt n    = (PetscBLASInt)Z.n;
  const PetscScalar  zero = 0;
  const Dense        old  = *E;

  BLASgemm_("N", "N", &n, &n, &n, &scale, Z.v, &n, old.v, &n, &zero, work->v, &n);
  *E    = *work;
  *work = old;
  for (PetscInt i = 0; i < n; i++) AT(*E, i, i) += shift;
}

/* x = sum_k t^k phi_k(tA) b_k for the columns of b, by a Taylor series and squaring of the bordered matrix */
PetscErrorCode DensePhi(Dense A, PetscReal t, PetscInt p, const PetscScalar b[], PetscScalar x[])
{
  const PetscInt n = A.n, squarings = 2 + (PetscInt)PetscLog2Real(1 + PetscAbsReal(t) * DenseRowNorm(A));
  Dense          Z, E, work;

  PetscFunctionBeginUser;
  PetscCall(DenseCreate(n + p, &Z));
  PetscCall(DenseCreate(n + p, &E));
  PetscCall(DenseCreate(n + p, &work));
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt j = 0; j < n; j++) AT(Z, i, j) = t * AT(A, i, j);
    for (PetscInt k = 1; k <= p; k++) AT(Z, i, n + k - 1) = PetscPowRealInt(t, k) * b[i + k * n];
  }
  for (PetscInt k = 1; k < p; k++) AT(Z, n + k, n + k - 1) = 1;
  for (PetscInt i = 0; i < n + p; i++) AT(E, i, i) = 1;
  for (PetscInt term = 14 + p; term > 0; term--) Multiply(Z, PetscPowRealInt(2, -squarings) / (PetscReal)term, 1, &E, &work);
  for (PetscInt i = 0; i < squarings; i++) Multiply(E, 1, 0, &E, &work);
  for (PetscInt i = 0; i < n; i++) {
    x[i] = p ? AT(E, i, n) : 0;
    for (PetscInt j = 0; j < n; j++) x[i] += AT(E, i, j) * b[j];
  }
  PetscCall(PetscFree(Z.v));
  PetscCall(PetscFree(E.v));
  PetscCall(PetscFree(work.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
