/* Every preconditioner gives the answer of a direct solve, in the step's own solves and in the phi-functions */
// RUN: 1
// RUN: 2 -type himexp2j
#include "common/testing.h"

#define MG "-pc_type mg -pc_mg_levels 3"

typedef struct {
  const char *options;
  PetscBool   serial;
  Model       model;
} Choice;

static PetscErrorCode Split(Model *model)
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
  PetscCall(VecGetOwnershipRange(model->u, &first, &last));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(ISCreateStride(model->comm, (last - first + 1 - k) / 2, first + k, 2, &is));
    PetscCall(PCFieldSplitSetIS(pc, NULL, is));
    PetscCall(ISDestroy(&is));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeforeStage(TS ts, PetscReal t)
{
  return PETSC_SUCCESS;
}

/* No state of a coarse mesh may reach it */
static PetscErrorCode AfterStage(TS ts, PetscReal t, PetscInt index, Vec *stages)
{
  Model   *model;
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(TSGetApplicationContext(ts, &model));
  PetscCall(VecGetSize(stages[index], &n));
  Expect(n == model->n, "a stage has %d unknowns", (int)n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Scheme scheme, Model model, const char options[], PetscReal *error)
{
  char     all[256];
  PetscInt rejections;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(all, sizeof(all), "-ts_phi_type %s %s", Is(scheme.type, TSHIMEXP2N) ? "auto" : "davidson", options));
  PetscCall(UseOptions(all));
  model.n         = 33;
  model.diffusion = 0.5;
  model.hasDM     = PETSC_TRUE;
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(SetStepping(model.ts, 0.02, 0, 0.07));
  PetscCall(Split(&model));
  if (strstr(options, "-stage_callbacks")) {
    PetscCall(TSSetPreStage(model.ts, BeforeStage));
    PetscCall(TSSetPostStage(model.ts, AfterStage));
  }
  PetscCall(TSSolve(model.ts, model.u));
  PetscCall(TSGetStepRejections(model.ts, &rejections));
  Expect(rejections == 0, "%d rejections", (int)rejections);
  *error = ModelError(&model, 0.07, model.u);
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Choice choices[] = {
    {"-pc_type icc -ksp_type cg", PETSC_TRUE, MODEL()},
    {"-pc_type ilu", PETSC_TRUE, MODEL()},
    {"-pc_type lu -ksp_type preonly", PETSC_TRUE, MODEL()},
    {"-pc_type lu -snes_mf", PETSC_TRUE, MODEL(.mass = DIAGONAL)},
    {"-pc_type none", PETSC_FALSE, MODEL()},
    {"-pc_type asm -ksp_type fgmres", PETSC_FALSE, MODEL(.pulse = 0.5)},
    {"-pc_type gamg -pc_gamg_coarse_eq_limit 5", PETSC_FALSE, MODEL(.mass = CONSISTENT)},
#if defined(PETSC_HAVE_HYPRE) && !defined(PETSC_USE_COMPLEX)
    {"-pc_type hypre", PETSC_FALSE, MODEL()},
#endif
    {"-pc_type fieldsplit", PETSC_FALSE, MODEL(.pulse = 0.5)},
    {"-pc_type fieldsplit -pc_fieldsplit_type schur", PETSC_FALSE, MODEL(.splitting = RHS_ONLY)},
    {MG, PETSC_FALSE, MODEL()},
    {MG, PETSC_FALSE, MODEL(.splitting = RHS_ONLY)},
    {MG " -stage_callbacks", PETSC_FALSE, MODEL(.splitting = RHS_ONLY)},
    {MG, PETSC_FALSE, MODEL(.splitting = IFUNCTION_ONLY, .ijacobian = BY_DM, .boundary = DIRICHLET)},
    {MG, PETSC_FALSE, MODEL(.ijacobian = MISSING)},
    {MG " -ts_imexp_use_split 0", PETSC_FALSE, MODEL()},
    {MG " -pc_mg_galerkin both", PETSC_FALSE, MODEL()},
    {MG " -snes_mf_operator", PETSC_FALSE, MODEL()},
  };
  PetscMPIInt size;
  PetscReal   direct, error;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  for (PetscInt i = 0; i < LENGTH(choices); i++) {
    const PetscBool unsplit = (PetscBool)(strstr(choices[i].options, "use_split") != NULL);

    if (choices[i].serial && size > 1) continue;
    Describe("%s, choice %d, %s", scheme.type, (int)i, choices[i].options);
    PetscCall(Run(scheme, choices[i].model, unsplit ? "-pc_type redundant -ts_imexp_use_split 0" : "-pc_type redundant", &direct));
    PetscCall(Run(scheme, choices[i].model, choices[i].options, &error));
    ExpectBelow(PetscAbsReal(error - direct), 1e-7 + 1e-3 * direct, "the difference from a direct solve");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
