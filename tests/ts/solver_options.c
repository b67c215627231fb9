/* Options of the KSP and the SNES leave the answer as it is, even where only Newton's method makes them harmless to PETSc's own types */
// RUN: 1
// RUN: 2 -type himexp2j
// RUN: 2 -type sbdf2
#include "common/testing.h"

#define END 0.5

static const char *const options[] = {
    "-snes_ksp_ew",
    "-snes_ksp_ew -snes_ksp_ew_version 3 -pc_type jacobi",
    "-ksp_diagonal_scale",
    "-ksp_diagonal_scale -ksp_diagonal_scale_fix",
    "-ksp_type richardson -ksp_max_it 2 -ksp_norm_type none -pc_type sor",
    "-ksp_convergence_test skip -ksp_max_it 3 -pc_type jacobi",
    "-ksp_initial_guess_nonzero -pc_type jacobi",
    "-ksp_converged_maxits -ksp_max_it 2 -pc_type jacobi",
    "-ksp_rtol 0.3 -pc_type jacobi",
    "-ksp_knoll -pc_type jacobi",
    "-ksp_guess_type fischer -pc_type jacobi",
    "-ksp_pc_side right -pc_type jacobi",
    "-ksp_reuse_preconditioner",
    "-snes_lag_jacobian 3",
    "-snes_lag_preconditioner 3",
    "-snes_type ksponly",
};

static PetscErrorCode Run(Scheme scheme, const char given[], PetscBool withResidual, PetscReal tolerance, PetscReal *error)
{
  Model model = MODEL(.n = 17, .diffusion = 0.3, .mass = DIAGONAL);
  char  all[256];
  SNES  snes;
  Vec   residual;

  PetscFunctionBeginUser;
  Describe("%s, tolerance %g, %s residual vector, %s", scheme.type, (double)tolerance, withResidual ? "a" : "no", given);
  /* These types use the KSP only through davidson */
  PetscCall(PetscSNPrintf(all, sizeof(all), "-ts_max_steps 2000 %s %s", given, scheme.order > 2 ? "-ts_phi_type davidson" : ""));
  PetscCall(UseOptions(all));
  PetscCall(ModelCreate(&model, scheme.type));
  if (withResidual) {
    PetscCall(TSGetSNES(model.ts, &snes));
    PetscCall(VecDuplicate(model.u, &residual));
    PetscCall(VecSet(residual, 1));
    PetscCall(SNESSetFunction(snes, residual, NULL, NULL));
    PetscCall(VecDestroy(&residual));
  }
  PetscCall(ModelSolve(&model, 0.01, tolerance, END));
  *error = ModelError(&model, END, model.u);
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscReal usual, error;

  PetscFunctionBeginUser;
  for (PetscInt adaptive = 0; adaptive < 2; adaptive++) {
    const PetscReal tolerance = adaptive ? 10 * UsualTolerance(scheme) : 0;

    PetscCall(Run(scheme, "", PETSC_FALSE, tolerance, &usual));
    for (PetscInt i = -1; i < LENGTH(options); i++) {
      PetscCall(Run(scheme, options[PetscMax(i, 0)], (PetscBool)(i < 0), tolerance, &error));
      /* Below 1e-8, the error of a fixed step is that of its inner solves */
      ExpectBelow(error, 3 * PetscMax(usual, adaptive ? tolerance : 1e-8), "the error");
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
