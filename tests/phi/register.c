/* A type written against the installed headers alone gets substeps, mass matrices, options, the view and its clean-up */
// RUN: 1
// RUN: 2
#include <phimethod.h>
#include "common/testing.h"

typedef struct {
  PetscInt degree;
  Vec      term, next;
} Taylor;

static PetscInt alive, views;

/* The Taylor series, whose last term estimates the error */
static PetscErrorCode Substep_Taylor(PhiSolver phi, void *data, PhiSubstep *step)
{
  Taylor     *taylor                     = (Taylor *)data;
  PetscScalar q[PHISOLVER_MAX_INDEX + 1] = {1};
  PetscReal   tolerance;

  PetscFunctionBeginUser;
  if (!taylor->term) PetscCall(VecDuplicate(step->x, &taylor->term));
  if (!taylor->next) PetscCall(VecDuplicate(step->x, &taylor->next));
  PetscCall(step->x0 ? VecCopy(step->x0, step->x) : VecZeroEntries(step->x));
  PetscCall(VecCopy(step->x, taylor->term));
  for (PetscInt j = 1; j <= taylor->degree; j++) {
    PetscCall(PhiSubstepComputeSlope(phi, step, taylor->term, q, taylor->next));
    PetscCall(VecAXPBY(taylor->term, 1 / (PetscReal)j, 0, taylor->next));
    PetscCall(VecAXPY(step->x, 1, taylor->term));
    for (PetscInt k = step->problem->p; k >= 0; k--) q[k] = k ? q[k - 1] / (PetscReal)j : 0;
  }
  PetscCall(PhiSolverComputeNorm(phi, taylor->term, &step->error));
  PetscCall(PhiSolverComputeNorm(phi, step->x, &step->xnorm));
  PetscCall(PhiSubstepGetTolerance(phi, step, &tolerance));
  step->fraction = step->error <= tolerance ? 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetFromOptions_Taylor(PhiSolver phi, void *data)
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-phi_taylor_degree", &((Taylor *)data)->degree, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Taylor(PhiSolver phi, void *data, PetscViewer viewer)
{
  PetscFunctionBeginUser;
  views++;
  PetscCall(PetscViewerASCIIPrintf(viewer, "degree %" PetscInt_FMT "\n", ((Taylor *)data)->degree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset_Taylor(void *data)
{
  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&((Taylor *)data)->term));
  PetscCall(VecDestroy(&((Taylor *)data)->next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy_Taylor(void *data)
{
  PetscFunctionBeginUser;
  alive--;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create_Taylor(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  Taylor *taylor;

  PetscFunctionBeginUser;
  PetscCall(PetscNew(&taylor));
  taylor->degree = 12;
  *data          = taylor;
  *ops           = (PhiMethodOps){.substep = Substep_Taylor, .setfromoptions = SetFromOptions_Taylor, .view = View_Taylor, .reset = Reset_Taylor, .destroy = Destroy_Taylor};
  alive++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve_Defeatist(PhiSolver phi, void *data, const PhiProblem *problem)
{
  PetscInt nterms;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverGetOperators(phi, &nterms, NULL, NULL));
  Expect(nterms == 1 && problem->nt == 1, "%" PetscInt_FMT " terms", nterms);
  PetscCall(PhiSolverSetConvergedReason(phi, PHI_DIVERGED_BREAKDOWN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create_Defeatist(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  PetscFunctionBeginUser;
  ops->solve = Solve_Defeatist;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create_Empty(PhiSolver phi, PhiMethodOps *ops, void **data)
{
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveOfSize(PhiSolver phi, PetscInt n, PhiSolverConvergedReason expected)
{
  Problem pb;
  Dense   a, m;

  PetscFunctionBeginUser;
  Describe("%" PetscInt_FMT " rows", n);
  PetscCall(DenseTridiagonal(n, 8, -17, 9, &a));
  PetscCall(DenseTridiagonal(n, 1, 4, 1, &m));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, 3, &pb));
  PetscCall(ProblemSetMass(&pb, m));
  PetscCall(ProblemExact(&pb, 2));
  PetscCall(PhiSolverSetOperator(phi, pb.A));
  PetscCall(PhiSolverSetMassMatrix(phi, pb.M));
  PetscCall(PhiSolverSolve(phi, 2, pb.p, pb.b, pb.x));
  Expect(Reason(phi) == expected, "%s", PhiSolverConvergedReasons[Reason(phi)]);
  if (expected > 0) PetscCall(ExpectAccurate(&pb, phi, pb.x));
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCall(PhiSolverRegister("taylor", Create_Taylor));
  PetscCall(PhiSolverRegister("defeatist", Create_Defeatist));
  PetscCall(PhiSolverRegister("empty", Create_Empty));
  PetscCall(PetscOptionsInsertString(NULL, "-phi_type taylor -phi_taylor_degree 23 -phi_view"));
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetFromOptions(phi));
  for (PetscInt n = 20; n <= 30; n += 10) PetscCall(SolveOfSize(phi, n, PHI_CONVERGED_TOL));
  PetscCall(ExpectLastType(phi, "taylor"));
  Expect(Count(phi, PHI_COUNT_SUBSTEPS) > 1 && Count(phi, PHI_COUNT_PRODUCTS) % 23 == 0, "%" PetscInt_FMT " products", Count(phi, PHI_COUNT_PRODUCTS));
  Expect(views == 2, "%" PetscInt_FMT " views of two solves", views);

  ExpectError(PhiSolverSetType(phi, "leja"), PETSC_ERR_ARG_UNKNOWN_TYPE, "taylor");
  ExpectError(PhiSolverSetType(phi, "empty"), PETSC_ERR_ARG_WRONG, "ops->substep");
  ExpectError(PhiSolverSetConvergedReason(phi, PHI_CONVERGED_TOL), PETSC_ERR_ARG_WRONGSTATE, "No solve is under way");
  Expect(alive == 1, "a refused type displaced the present one");
  PetscCall(PhiSolverSetType(phi, "defeatist"));
  Expect(alive == 0, "the old type was not destroyed");
  PetscCall(SolveOfSize(phi, 20, PHI_DIVERGED_BREAKDOWN));
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
