/* What the problems share in handing an implicit equation to the TS */
#include "implicit.h"

PetscErrorCode AssembleJacobian(Mat A, Mat P)
{
  PetscFunctionBeginUser;
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  if (A != P) {
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ImplicitGetForm(Form *form)
{
  PetscFunctionBeginUser;
  PetscCall(BenchmarkGetForm(form));
  PetscCheck(*form != FORM_EXPLICIT, PETSC_COMM_WORLD, PETSC_ERR_SUP, "A problem with constraint rows has no explicit form. Choose another -ts_type or -form");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As an IMEX method arkimex takes the RHSFunction as already multiplied by the inverse of M, and so would solve another equation */
PetscErrorCode ImplicitSetFromOptions(TS ts, PetscReal first_step, PetscReal final_time)
{
  PetscBool arkimex;

  PetscFunctionBeginUser;
  PetscCall(BenchmarkSetFromOptions(ts, first_step, final_time));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (arkimex) {
    PetscCall(TSARKIMEXSetFullyImplicit(ts, PETSC_TRUE));
    PetscCall(TSSetEquationType(ts, TS_EQ_IMPLICIT));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
