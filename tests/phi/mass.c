/* Diagonal, consistent and singular mass matrices; a type that cannot take one says so */
// RUN: 1
// RUN: 3
#include "common/testing.h"

typedef enum {
  DIAGONAL,
  CONSISTENT,
  LUMPED_DIRICHLET,
  CONSISTENT_DIRICHLET,
  ALGEBRAIC,
  NMASSES
} Mass;

static const char *const names[NMASSES] = {"diagonal", "consistent", "lumped with Dirichlet rows", "consistent with Dirichlet rows", "with algebraic rows"};

/* Linear elements for advection and diffusion; the initial value does not meet the constraints */
static PetscErrorCode Create(Mass mass, PetscInt p, Problem *pb)
{
  const PetscInt  n = 50;
  const PetscReal h = 1.0 / (PetscReal)n, side = mass == CONSISTENT || mass == CONSISTENT_DIRICHLET ? h / 6 : 0;
  Dense           a, m;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(n, 1 / h + 2, -2 / h, 1 / h - 2, &a));
  PetscCall(DenseTridiagonal(n, side, 2 * h / 3, side, &m));
  for (PetscInt i = 0; i < n; i++) {
    const PetscBool dirichlet = (PetscBool)(mass >= LUMPED_DIRICHLET && (i == 0 || i == n - 1));

    AT(m, i, i) *= 1.5 + RandomReal() / 2;
    for (PetscInt j = 0; j < n; j++) {
      if (dirichlet || (mass == ALGEBRAIC && i % 3 == 0)) AT(m, i, j) = 0;
      if (dirichlet) AT(a, i, j) = i == j ? -1 : 0;
    }
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, p, pb));
  PetscCall(ProblemSetMass(pb, m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Problem *pb, Mass mass, PhiSolverType type, PetscReal t, PetscReal rtol, PetscBool shell)
{
  const PetscBool singular = (PetscBool)(mass >= LUMPED_DIRICHLET);
  PhiSolver       phi;
  Mat             hidden;

  PetscFunctionBeginUser;
  Describe("%s, %s%s, p %" PetscInt_FMT ", t %g, rtol %g", type, names[mass], shell ? ", shell" : "", pb->p, (double)t, (double)rtol);
  PetscCall(ProblemCreateSolver(pb, type, t, &phi));
  PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
  PetscCall(MatHide(pb->M, &hidden));
  if (shell) PetscCall(PhiSolverSetMassMatrix(phi, hidden));
  if (singular && Is(type, PHISOLVERAUTO)) {
    if (shell) ExpectError(PhiSolverSolve(phi, t, pb->p, pb->b, pb->x), PETSC_ERR_SUP, "PhiSolverSetKSP()");
    else PetscCall(ExpectSolves(pb, phi, t));
    PetscCall(ProblemSetKSP(pb, pb->a, t / 2, KSPGMRES, PCBJACOBI, phi));
    PetscCall(ExpectSolves(pb, phi, t));
  } else if ((singular && !Is(type, PHISOLVERDAVIDSON)) || (mass != DIAGONAL && Is(type, PHISOLVERCHEBYSHEV))) ExpectError(PhiSolverSolve(phi, t, pb->p, pb->b, pb->x), PETSC_ERR_SUP, "mass matrix");
  else PetscCall(ExpectSolves(pb, phi, t));
  PetscCall(MatDestroy(&hidden));
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a singular M, a first time far below the preconditioner's gamma may be out of reach, which must be reported */
static PetscErrorCode CheckTimes(Problem *pb, Mass mass, PetscReal first, PetscReal end, PetscReal rtol)
{
  const PetscReal t[] = {first * end, end / 3, 0.999 * end, end};
  PhiSolver       phi;
  Vec            *x;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(pb->x, LENGTH(t), &x));
  PetscCall(ProblemCreateSolver(pb, PHISOLVERDAVIDSON, end, &phi));
  PetscCall(PhiSolverSetTolerances(phi, rtol, 0, PETSC_DEFAULT));
  PetscCall(PhiSolverSolveTimes(phi, LENGTH(t), t, pb->p, pb->b, x));
  const PetscBool refused = (PetscBool)(mass >= LUMPED_DIRICHLET && first < 0.1 && Reason(phi) == PHI_DIVERGED_BREAKDOWN);

  for (PetscInt i = 0; i < LENGTH(t) && !refused; i++) {
    Describe("%s, p %" PetscInt_FMT ", output at %g of %g", names[mass], pb->p, (double)t[i], (double)end);
    PetscCall(ProblemExact(pb, t[i]));
    PetscCall(ExpectAccurate(pb, phi, x[i]));
  }
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(VecDestroyVecs(LENGTH(t), &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const struct {
    PetscInt  p;
    PetscReal t, rtol;
  } runs[] = {{2, 1e-3, 1e-7}, {0, 0.02, 1e-9}, {1, 0.1, 1e-3}, {6, 0.3, 1e-6}, {3, 1e-7, 1e-8}};
  PetscMPIInt size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  for (PetscInt c = 0; c < NMASSES * (size > 1 ? 1 : LENGTH(runs)); c++) {
    const PetscInt r = c / NMASSES;
    Problem        pb;

    PetscCall(Create((Mass)(c % NMASSES), runs[r].p, &pb));
    PetscCall(ProblemExact(&pb, runs[r].t));
    for (PetscInt i = 0; i < NGENERAL; i++) PetscCall(Check(&pb, (Mass)(c % NMASSES), Types[i], runs[r].t, runs[r].rtol, (PetscBool)(r == 1)));
    for (PetscInt i = 0; i < 2 && size == 1; i++) PetscCall(CheckTimes(&pb, (Mass)(c % NMASSES), i ? 0.01 : 0.15, runs[r].t, runs[r].rtol));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
