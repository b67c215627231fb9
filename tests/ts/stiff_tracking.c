/* A stiff unknown that follows a slow forcing takes the steps that its error needs, and not many more */
// RUN: 1
#include "rows.h"

#define RATE 1e4
#define END  10.

/* Prothero and Robinson's equation; the solution is cos t + exp(-RATE t) */
static PetscScalar Follow(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  return -RATE * (u[0] - PetscCosReal(t)) - PetscSinReal(t);
}

static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  return -RATE;
}

static PetscScalar Two(const Rows *rows, PetscInt i)
{
  return 2;
}

static const struct {
  TSType    type;
  PetscReal tolerance;
  PetscInt  steps;
} cases[] = {{TSIMEXPRK1, 1e-3, 20000}, {TSIMEXPRK2, 1e-6, 20000}, {TSHIMEXP2J, 1e-6, 15000}, {TSHIMEXP2N, 1e-6, 20000}, {TSSBDF2, 1e-6, 30000},
             {TSHIMEXP, 1e-6, 300},     {TSEXPRB32, 1e-6, 15000},  {TSEXPRB42, 1e-6, 1500},   {TSEXPRB43, 1e-6, 1500},   {TSETDRK4, 1e-6, 1500}};

static PetscErrorCode Test(Scheme scheme)
{
  const PetscScalar right[1] = {PetscCosReal(END)};
  Rows              rows     = {.n = 1, .f = Follow, .dfdu = Entry, .start = Two};
  PetscInt          k        = 0;

  PetscFunctionBeginUser;
  while (!Is(cases[k].type, scheme.type)) k++;
  PetscCall(RowsCreate(&rows, scheme.type));
  PetscCall(RowsSolve(&rows, 1e-3, cases[k].tolerance, END, cases[k].steps));
  ExpectBelow(RowsError(&rows, right), 10 * cases[k].tolerance, "the error");
  PetscCall(RowsDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
