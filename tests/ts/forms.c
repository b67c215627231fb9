/* Every form of a problem gets the full order, meets a tolerance, and is named by TSView() */
// RUN: 1
// RUN: 2 -type himexp
// RUN-LONG: 3
#include "common/testing.h"

typedef struct {
  const char *name;
  Model       model;
  const char *view, *options;
} Form;

static PetscErrorCode Check(Scheme scheme, Form form)
{
  PetscReal coarse, fine;

  PetscFunctionBeginUser;
  Describe("%s, %s", scheme.type, form.name);
  PetscCall(UseOptions(form.options));
  PetscCall(ModelRun(form.model, scheme.type, 0.025, 0, 0.4, &coarse));
  PetscCall(ModelRun(form.model, scheme.type, 0.0125, 0, 0.4, &fine));
  ExpectOrder(coarse, fine, scheme.order);
  PetscCall(ModelCreate(&form.model, scheme.type));
  PetscCall(ModelSolve(&form.model, 0.1, UsualTolerance(scheme), 0.4));
  ExpectBelow(ModelError(&form.model, 0.4, form.model.u), UsualError(scheme), "the error with adaptive steps");
  if (form.view) PetscCall(ExpectInView(form.model.ts, form.view));
  PetscCall(ModelDestroy(&form.model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Form forms[] = {
      {"split", MODEL(), "L: the Jacobian of the IFunction", NULL},
      {"split ignored", MODEL(), "L: the whole Jacobian", "-ts_imexp_use_split 0"},
      {"RHS only", MODEL(.splitting = RHS_ONLY), "L: the whole Jacobian", NULL},
      {"IFunction only", MODEL(.splitting = IFUNCTION_ONLY), "M: the identity", NULL},
      {"nonlinear IFunction", MODEL(.splitting = IMPLICIT_REACTION), "IFunction: from its callback, variable", NULL},
      {"L depends on t", MODEL(.pulse = 0.8), "IFunction: from its callback, variable", NULL},
      {"L declared constant", MODEL(), "declared constant, evaluated 1 times", "-ts_imexp_linearity constant"},
      {"L declared variable", MODEL(.pulse = 0.8), "declared variable", "-ts_imexp_linearity variable"},
      {"no IJacobian", MODEL(.ijacobian = MISSING), "IFunction: differenced matrix-free", NULL},
      {"no RHSJacobian", MODEL(.rhsjacobian = MISSING), "IFunction: from its callback, constant", NULL},
      {"no Jacobian, RHS only", MODEL(.splitting = RHS_ONLY, .rhsjacobian = MISSING), "RHSFunction: differenced matrix-free", NULL},
      {"no Jacobian, DM", MODEL(.hasDM = PETSC_TRUE, .ijacobian = MISSING, .rhsjacobian = MISSING), "IFunction: differenced by colouring", NULL},
      {"matrices from the DM", MODEL(.hasDM = PETSC_TRUE, .ijacobian = BY_DM, .rhsjacobian = BY_DM), NULL, NULL},
      {"matrix from the DM, RHS only", MODEL(.hasDM = PETSC_TRUE, .splitting = RHS_ONLY, .rhsjacobian = BY_DM), NULL, NULL},
      {"one matrix for both", MODEL(.rhsjacobian = SHARED), NULL, NULL},
      {"two matrices each", MODEL(.ijacobian = TWO_MATRICES, .rhsjacobian = TWO_MATRICES), NULL, "-ts_imexp_use_split 0"},
      {"shells", MODEL(.ijacobian = SHELL, .rhsjacobian = SHELL), NULL, NULL},
      {"shell and matrix", MODEL(.ijacobian = SHELL_AND_MATRIX, .mass = CONSISTENT), NULL, NULL},
      {"shell and matrix, RHS only", MODEL(.splitting = RHS_ONLY, .rhsjacobian = SHELL_AND_MATRIX), NULL, NULL},
      {"one shell for both", MODEL(.ijacobian = SHELL, .rhsjacobian = SHARED), NULL, NULL},
      {"matrix-free operator", MODEL(), "differenced matrix-free", "-snes_mf_operator"},
      {"matrix-free operator, RHS only", MODEL(.splitting = RHS_ONLY), "differenced matrix-free", "-snes_mf_operator"},
      {"matrix-free", MODEL(), "differenced matrix-free", "-snes_mf"},
      {"colouring by the SNES", MODEL(.hasDM = PETSC_TRUE, .splitting = IFUNCTION_ONLY, .ijacobian = MISSING), "by colouring", "-snes_fd_color"},
      {"BAIJ", MODEL(.matType = MATBAIJ, .mass = DIAGONAL), NULL, "-ts_imexp_use_split 0"},
      {"SBAIJ", MODEL(.matType = MATSBAIJ, .mass = CONSISTENT), NULL, "-pc_type jacobi"},
      {"SELL", MODEL(.matType = MATSELL, .splitting = RHS_ONLY), NULL, NULL},
      {"dense", MODEL(.matType = MATDENSE, .boundary = DIRICHLET), NULL, "-pc_type jacobi"},
      {"scaled mass", MODEL(.scale = 3), "M: diagonal", NULL},
      {"tiny mass", MODEL(.scale = 1e-9, .diffusion = 2e-11, .reaction = 1e-9), "M: diagonal", NULL},
      {"negative mass", MODEL(.scale = -1, .diffusion = -0.02, .reaction = -1, .mass = CONSISTENT), "M: a general matrix", NULL},
      {"diagonal mass", MODEL(.mass = DIAGONAL), "M: diagonal", NULL},
      {"consistent mass", MODEL(.mass = CONSISTENT), "M: a general matrix", NULL},
      {"consistent mass, coloured", MODEL(.mass = CONSISTENT, .hasDM = PETSC_TRUE, .ijacobian = MISSING), "M: a general matrix", NULL},
      {"consistent mass, no IJacobian", MODEL(.mass = CONSISTENT, .ijacobian = MISSING), "M: a general matrix", NULL},
      {"consistent mass, lumped in the IJacobian", MODEL(.mass = CONSISTENT, .ijacobian = LUMPED), "M: a general matrix", NULL},
      {"diagonal mass, left out of the IJacobian", MODEL(.mass = DIAGONAL, .ijacobian = LUMPED), "M: diagonal", NULL},
      {"diagonal mass, left out of a shell", MODEL(.mass = DIAGONAL, .ijacobian = LUMPED, .matType = MATSELL), "IFunction: differenced matrix-free", NULL},
      {"Dirichlet rows", MODEL(.boundary = DIRICHLET), "singular, with 2 constraint rows", NULL},
      {"Dirichlet rows, IFunction only", MODEL(.boundary = DIRICHLET, .splitting = IFUNCTION_ONLY), "singular", NULL},
      {"Dirichlet rows, consistent mass", MODEL(.boundary = DIRICHLET, .mass = CONSISTENT), "a general matrix, singular", NULL},
      {"Dirichlet rows, no Jacobian", MODEL(.boundary = DIRICHLET, .ijacobian = MISSING, .rhsjacobian = MISSING), "singular", NULL},
      {"Dirichlet rows, shell", MODEL(.boundary = DIRICHLET, .ijacobian = SHELL), "singular", NULL},
      {"nonlinear constraints", MODEL(.boundary = DIRICHLET_BY_RHS), "L: the whole Jacobian", NULL},
  };

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(forms); i++) PetscCall(Check(scheme, forms[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
