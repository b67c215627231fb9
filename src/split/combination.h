/* The matrix shift D + sum_i c_i X_i with a diagonal D: assembled if all its terms are, and otherwise a shell */
#pragma once

#include "kernels/matrix.h"

#define COMBINATION_MAX_TERMS 4

typedef struct {
  PetscInt    n;
  Mat         X[COMBINATION_MAX_TERMS];
  PetscScalar c[COMBINATION_MAX_TERMS], shift;
  Vec         diagonal; /* D, or NULL for the identity */
} Terms;

typedef struct {
  Mat          mat;
  Terms        terms;
  PetscBool    general;    /* the caller wants AIJ, whose rows can be scaled */
  PetscBool    isMultiple; /* the caller gives one term and no shift, and only reads the result */
  PetscBool    assembled, converted;
  uint64_t     pattern[COMBINATION_MAX_TERMS];
  MatStructure structure[COMBINATION_MAX_TERMS];
  Vec          work;
} Combination;

PETSC_INTERN PetscErrorCode MatHasEntries(Mat, PetscBool *);
PETSC_INTERN PetscErrorCode MatCreateOperator(Vec, PetscErrorCode (*)(Mat, Vec, Vec), void *, Mat *);
PETSC_INTERN PetscErrorCode CombinationUpdate(Combination *, const Terms *, Vec);
PETSC_INTERN PetscErrorCode CombinationComputeEntries(const Combination *, Mat *);
PETSC_INTERN PetscErrorCode TermsConvert(const Terms *, Vec, Mat *);
PETSC_INTERN PetscErrorCode CombinationReset(Combination *);

/* A NULL matrix is zero */
static inline void TermsAdd(Terms *terms, PetscScalar c, Mat X)
{
  if (!X) return;
  terms->c[terms->n]   = c;
  terms->X[terms->n++] = X;
}

static inline PetscBool TermsAreOneMatrix(const Terms *terms)
{
  return (PetscBool)(terms->n == 1 && terms->c[0] == (PetscScalar)1 && terms->shift == (PetscScalar)0);
}
