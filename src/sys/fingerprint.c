#include "sys/fingerprint.h"

PetscErrorCode FingerprintReset(Fingerprint *print)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&print->probe));
  PetscCall(VecDestroy(&print->image));
  PetscCall(VecDestroy(&print->next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For one product: whether A differs from the matrix of the last call. The model is any vector that it can multiply. */
PetscErrorCode FingerprintUpdate(Fingerprint *print, Mat A, Vec model, PetscBool *changed)
{
  PetscBool same = PETSC_FALSE;
  Vec       last = print->image;

  PetscFunctionBegin;
  if (!print->probe) {
    PetscCall(VecDuplicate(model, &print->probe));
    PetscCall(VecSetProbe(print->probe, 8));
  }
  if (!print->next) PetscCall(VecDuplicate(model, &print->next));
  PetscCall(MatMult(A, print->probe, print->next));
  if (last) PetscCall(VecEqual(print->next, last, &same));
  print->image = print->next;
  print->next  = last;
  *changed     = (PetscBool)!same;
  PetscFunctionReturn(PETSC_SUCCESS);
}
