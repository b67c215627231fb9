/* Only himexp can do with the rational types. All else refuses them by name. */
// RUN: 1
// RUN: 2
#include "common/testing.h"

static const PhiSolverType types[] = {PHISOLVERRATIONAL, PHISOLVERRATIONALLU};

static PetscErrorCode CheckAlone(PhiSolverType type, const char words[])
{
  PhiSolver phi;
  Vec       v, x;
  Mat       A;

  PetscFunctionBeginUser;
  Describe("%s alone", type);
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 4, 4, 1, NULL, 0, NULL, &A));
  PetscCall(MatCreateVecs(A, &v, &x));
  PetscCall(VecSet(v, -1));
  PetscCall(MatDiagonalSet(A, v, INSERT_VALUES));
  PetscCall(PhiSolverCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSolverSetOperator(phi, A));
  PetscCall(PhiSolverSetType(phi, type));
  ExpectError(PhiSolverApply(phi, 1, 1, v, x), words);
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckInTS(TSType tsType, PhiSolverType type, const char words[])
{
  Model model = MODEL();
  char  options[64];

  PetscFunctionBeginUser;
  Describe("%s in %s", type, tsType);
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ts_phi_type %s", type));
  PetscCall(UseOptions(options));
  PetscCall(ModelCreate(&model, tsType));
  PetscCall(SetStepping(model.ts, 0.1, 0, 3));
  ExpectError(TSSolve(model.ts, model.u), words);
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const TSType withPhi[] = {TSHIMEXP2J, TSHIMEXP2N, TSIMEXPRK2, TSEXPRB32, TSEXPRB42, TSEXPRB43, TSETDRK4};
  char         words[128];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < LENGTH(types); k++) {
    PetscCall(PetscSNPrintf(words, sizeof(words), "type %s cannot be used: only the correction of himexp", types[k]));
    PetscCall(CheckAlone(types[k], words));
    for (PetscInt i = 0; i < LENGTH(withPhi); i++) PetscCall(CheckInTS(withPhi[i], types[k], words));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
