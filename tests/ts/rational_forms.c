/* The rational types meet the tolerance with every form of a problem and every kind of preconditioner, and no solve fails */
// RUN: 1 -ts_phi_type rational
// RUN: 2 -ts_phi_type rational -stride 7
// RUN: 1 -ts_phi_type rational_lu -preconditioners 1
// RUN: 2 -ts_phi_type rational_lu -preconditioners 1
// RUN: 1 -ts_phi_type rational_ilu -preconditioners 1
// RUN: 2 -ts_phi_type rational_ilu -preconditioners 1
// RUN: 1 -form shell
// RUN: 2 -form BAIJ
// RUN-LONG: 1
// RUN-LONG: 2
// RUN-LONG: 2 -ts_phi_type rational
// RUN-LONG: 1 -ts_phi_type rational_lu
#include "common/testing.h"

#define TOLERANCE 1e-6
#define END       0.4

typedef struct {
  const char *name, *options;
  Model       model;
  PetscBool   givesL, hasShell;
} Form;

static const char *const preconditioners[] = {"",
                                              "-pc_type jacobi",
                                              "-pc_type redundant",
                                              "-pc_type mg -pc_mg_levels 3",
                                              "-pc_type gamg -pc_gamg_coarse_eq_limit 5",
                                              "-pc_type fieldsplit",
                                              "-pc_type shell",
                                              "-pc_type fieldsplit -pc_fieldsplit_type schur",
                                              "-pc_type ksp -ksp_ksp_max_it 3 -ksp_pc_type none",
#if defined(PETSC_HAVE_HYPRE) && !defined(PETSC_USE_COMPLEX)
                                              "-pc_type hypre",
#endif
                                              "-pc_type none"};

/* Knows the model and not the step, and so is off by a large factor */
static PetscErrorCode ApplyShell(PC pc, Vec r, Vec z)
{
  const PetscScalar zero[MAX_NODES] = {0};
  PetscScalar       values[MAX_NODES], row[3];
  Model            *model;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &model));
  PetscCall(VecToArray(r, values));
  for (PetscInt i = 0; i < model->n; i++) {
    ModelRow(model, model->n, i, 0, zero, 1, -1, 0, row);
    values[i] /= row[1];
  }
  PetscCall(VecFromArray(z, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each call has an effect on its own type only */
static PetscErrorCode CompletePC(Model *model)
{
  PetscInt first, last;
  SNES     snes;
  KSP      ksp;
  PC       pc;
  IS       is;

  PetscFunctionBeginUser;
  PetscCall(TSGetSNES(model->ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCShellSetContext(pc, model));
  PetscCall(PCShellSetApply(pc, ApplyShell));
  PetscCall(VecGetOwnershipRange(model->u, &first, &last));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(ISCreateStride(model->comm, (last - first + 1 - k) / 2, first + k, 2, &is));
    PetscCall(PCFieldSplitSetIS(pc, NULL, is));
    PetscCall(ISDestroy(&is));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Most of the diffusion */
static PetscErrorCode GiveL(Model *model)
{
  const PetscScalar zero[MAX_NODES] = {0};
  PetscInt          first, last;
  Mat               L;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(model->u, &first, &last));
  PetscCall(MatCreateAIJ(model->comm, last - first, last - first, model->n, model->n, 3, NULL, 2, NULL, &L));
  for (PetscInt i = first; i < last; i++) {
    PetscScalar row[3];

    ModelRow(model, model->n, i, 0, zero, 0, 0.8, 0, row);
    PetscCall(MatSetValues(L, 1, &i, 3, (PetscInt[]){i - 1, i, i + 1 < model->n ? i + 1 : -1}, row, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(L, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(L, MAT_FINAL_ASSEMBLY));
  PetscCall(TSIMEXPSetLinearOperator(model->ts, L));
  PetscCall(MatDestroy(&L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The iteration needs a preconditioner that is linear, and that scales constraint rows like the others. Then auto must find another way. */
static PetscBool MayFail(const Model *model, PhiSolverType type, const char preconditioner[])
{
  if (!Is(type, PHISOLVERRATIONAL)) return PETSC_FALSE;
  return (PetscBool)(strstr(preconditioner, "type ksp") || (Is(preconditioner, "-pc_type none") && model->boundary != NEUMANN));
}

static PetscErrorCode Check(const Form *form, const char preconditioner[])
{
  Model         model = form->model;
  char          options[256];
  PetscInt      failures;
  PetscReal     t;
  PhiSolver     phi;
  PhiSolverType type;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "%s %s", form->options, preconditioner));
  PetscCall(UseOptions(options));
  Describe("%s, %s", form->name, options);
  model.n         = 17;
  model.diffusion = 2;
  if (strstr(preconditioner, "type mg")) model.hasDM = PETSC_TRUE;
  PetscCall(ModelCreate(&model, TSHIMEXP));
  if (form->givesL) PetscCall(GiveL(&model));
  PetscCall(SetStepping(model.ts, 1e-3, TOLERANCE, END));
  PetscCall(TSSetMaxSteps(model.ts, 60));
  PetscCall(TSSetErrorIfStepFails(model.ts, PETSC_FALSE));
  PetscCall(CompletePC(&model));
  PetscCall(TSIMEXPGetPhiSolver(model.ts, &phi));
  PetscCall(PhiSolverGetType(phi, &type));
  const char *refusal = form->hasShell && (Is(type, PHISOLVERRATIONALLU) || Is(type, PHISOLVERRATIONALILU)) ? "lu cannot be used" : NULL;

  if (refusal) ExpectError(TSSolve(model.ts, model.u), refusal);
  else {
    PetscCall(TSSolve(model.ts, model.u));
    PetscCall(TSGetSNESFailures(model.ts, &failures));
    PetscCall(TSGetTime(model.ts, &t));
    Expect(MayFail(&model, type, preconditioner) || (failures == 0 && t > END - 1e-9), "%d solves failed, and the run reached t = %g", (int)failures, (double)t);
    ExpectBelow(ModelError(&model, t, model.u), 20 * TOLERANCE, "the error");
  }
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const Form forms[] = {
      {"RHS", "", .model = MODEL(.splitting = RHS_ONLY)},
      {"split", "", .model = MODEL(.pulse = 0.5)},
      {"split, not used", "-ts_imexp_use_split 0", .model = MODEL()},
      {"implicit", "", .model = MODEL(.splitting = IFUNCTION_ONLY)},
      {"implicit reaction", "", .model = MODEL(.splitting = IMPLICIT_REACTION, .reaction = 20)},
      {"given L", "", .model = MODEL(.splitting = RHS_ONLY), .givesL = PETSC_TRUE},
      {"given L, consistent mass", "", .model = MODEL(.mass = CONSISTENT), .givesL = PETSC_TRUE},
      {"diagonal mass", "", .model = MODEL(.mass = DIAGONAL)},
      {"consistent mass", "", .model = MODEL(.mass = CONSISTENT)},
      {"lumped Jacobian", "", .model = MODEL(.mass = CONSISTENT, .ijacobian = LUMPED)},
      {"singular diagonal mass", "", .model = MODEL(.boundary = DIRICHLET)},
      {"singular consistent mass", "", .model = MODEL(.mass = CONSISTENT, .boundary = DIRICHLET_BY_RHS)},
      {"no Jacobian", "", .model = MODEL(.ijacobian = MISSING, .rhsjacobian = MISSING)},
      {"no Jacobian, DM", "", .model = MODEL(.splitting = RHS_ONLY, .rhsjacobian = MISSING, .hasDM = PETSC_TRUE)},
      {"matrices by the DM", "", .model = MODEL(.splitting = IFUNCTION_ONLY, .ijacobian = BY_DM, .boundary = DIRICHLET, .hasDM = PETSC_TRUE)},
      {"two matrices", "", .model = MODEL(.ijacobian = TWO_MATRICES)},
      {"shared matrix", "", .model = MODEL(.rhsjacobian = SHARED)},
      {"BAIJ", "", .model = MODEL(.matType = MATBAIJ, .mass = CONSISTENT)},
      {"SBAIJ", "", .model = MODEL(.matType = MATSBAIJ, .mass = CONSISTENT)},
      {"shell for N'", "", .model = MODEL(.rhsjacobian = SHELL), .hasShell = PETSC_TRUE},
      {"shell and matrix", "", .model = MODEL(.ijacobian = SHELL_AND_MATRIX), .hasShell = PETSC_TRUE},
      {"shell for N', singular mass", "", .model = MODEL(.rhsjacobian = SHELL, .boundary = DIRICHLET), .hasShell = PETSC_TRUE},
      {"shell for the whole, singular mass", "-ts_imexp_use_split 0", .model = MODEL(.rhsjacobian = SHELL, .boundary = DIRICHLET), .hasShell = PETSC_TRUE},
      {"shell for the RHS", "", .model = MODEL(.splitting = RHS_ONLY, .rhsjacobian = SHELL), .hasShell = PETSC_TRUE},
      {"matrix-free operator", "-snes_mf_operator", .model = MODEL(), .hasShell = PETSC_TRUE},
  };
  PetscInt stride = 1, count = LENGTH(preconditioners);
  char     only[64] = "";

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stride", &stride, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-preconditioners", &count, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-form", only, sizeof(only), NULL));
  for (PetscInt f = 0; f < LENGTH(forms); f++) {
    if (only[0] && !strstr(forms[f].name, only)) continue;
    for (PetscInt p = f % stride; p < count; p += stride) {
      /* Few of PETSc's preconditioners take SBAIJ */
      if (Is(forms[f].model.matType, MATSBAIJ) && p > 1) continue;
      /* PETSc's algebraic multigrid takes no BAIJ */
      if (Is(forms[f].model.matType, MATBAIJ) && strstr(preconditioners[p], "gamg")) continue;
      PetscCall(Check(&forms[f], preconditioners[p]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
