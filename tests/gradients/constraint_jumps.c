// RUN: 1
/* The sensitivity of a constrained unknown jumps wherever its forcing does, which may happen between any two steps */
#include "../ts/common/testing.h"

/* u' = v - u and 0 = cos(t) + p_0 u + p_1 gate - v, at p = (1/2, 0). The gate opens after a step, unseen by the solution. */
typedef struct {
  PetscInt  opensAfter;
  PetscReal gate, opened;
} Problem;

static PetscErrorCode Fill(Mat A, const PetscScalar values[])
{
  PetscFunctionBeginUser;
  PetscCall(MatSetValues(A, 2, (PetscInt[]){0, 1}, 2, (PetscInt[]){0, 1}, values, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec U, Vec Udot, Vec F, void *ctx)
{
  PetscScalar u[2], udot[2];

  PetscCall(VecToArray(U, u));
  PetscCall(VecToArray(Udot, udot));
  return VecFromArray(F, (PetscScalar[]){udot[0] + u[0] - u[1], u[1] - u[0] / 2 - PetscCosReal(t)});
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  return Fill(B, (PetscScalar[]){shift + 1, -1, -0.5, 1});
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec U, Vec Udot, PetscReal shift, Mat P, void *ctx)
{
  PetscScalar u[2];

  PetscCall(VecToArray(U, u));
  return Fill(P, (PetscScalar[]){0, 0, -u[0], -((Problem *)ctx)->gate});
}

static PetscErrorCode OpenGate(TS ts)
{
  Problem *problem;
  PetscInt step;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &problem));
  PetscCall(TSGetStepNumber(ts, &step));
  if (step != problem->opensAfter) PetscFunctionReturn(PETSC_SUCCESS);
  problem->gate = 1;
  PetscCall(TSGetTime(ts, &problem->opened));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without the gate, the forcing still jumps: u starts from zero, so it is polished, and each path does that in its own way */
static PetscErrorCode Check(TSType type, PetscInt opensAfter)
{
  Problem     problem = {.opensAfter = opensAfter};
  TS          ts;
  Vec         u;
  Mat         J, P, S;
  PetscScalar value;

  PetscFunctionBeginUser;
  Describe("%s, %s", type, opensAfter ? "a gate that opens" : "a polished state");
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_WORLD, 2, 2, 2, NULL, &J));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 2, NULL, &P));
  PetscCall(MatCreateSeqDense(PETSC_COMM_WORLD, 2, 2, NULL, &S));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, type));
  PetscCall(TSSetApplicationContext(ts, &problem));
  PetscCall(TSSetIFunction(ts, NULL, Function, NULL));
  PetscCall(TSSetIJacobian(ts, J, J, Jacobian, NULL));
  PetscCall(TSSetIJacobianP(ts, P, JacobianP, &problem));
  PetscCall(TSSetPostStep(ts, OpenGate));
  PetscCall(SetStepping(ts, 1e-3, 1e-7, 2));
  PetscCall(TSForwardSetSensitivities(ts, 2, S));
  PetscCall(TSSolve(ts, u));
  const PetscReal decay    = PetscExpReal(-1);
  const PetscReal exact[2] = {0.48 * (decay - PetscCosReal(2)) + 0.64 * PetscSinReal(2) - 0.8 * decay, opensAfter ? 2 - 2 * PetscExpReal(problem.opened / 2 - 1) : 0};

  for (PetscInt j = 0; j < 2; j++) {
    PetscCall(MatGetValue(S, 0, j, &value));
    Expect(PetscAbsScalar(value - exact[j]) <= 1e-4, "the sensitivity is %.8g, not %.8g", (double)PetscRealPart(value), (double)exact[j]);
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&S));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType types[] = {TSHIMEXP, TSHIMEXP2J, TSEXPRB43};

  PetscFunctionBeginUser;
  for (PetscInt j = 0; j < LENGTH(types); j++) {
    PetscCall(Check(types[j], 0));
    PetscCall(Check(types[j], 10));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
