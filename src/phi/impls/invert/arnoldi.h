/* The shift-and-invert Arnoldi method, for any way of solving with S = M - shift A */
#pragma once

#include "phi/dense/pencil.h"

#define TAIL_SIZE (PHISOLVER_MAX_INDEX + 1)

/* One solve of S x = r, which may destroy r */
typedef struct {
  Vec       r, x;
  PetscBool first;      /* of the substep */
  PetscReal atol, rtol; /* the error may be the larger of atol and rtol |x| */
  PetscReal influence;  /* the part of this error that can reach the result */

  /* Set by the solver */
  PetscBool solved;
  PetscReal error; /* a bound on it */
} ShiftedSolve;

typedef struct {
  PetscReal shift;
  Vec       rowWeight; /* gives a right side the units of a weighted solution; NULL for ones */
  Vec       r;         /* workspace */
  PetscInt  firstFree; /* the basis pool is the solver's up to here */
  void     *ctx;
  PetscErrorCode (*solve)(PhiSolver, void *ctx, ShiftedSolve *);
} ShiftedSolver;

PETSC_INTERN PetscErrorCode ArnoldiSubstep(PhiSolver, const ShiftedSolver *, PhiSubstep *);
PETSC_INTERN PetscReal      ArnoldiStepWork(PhiSolver);
