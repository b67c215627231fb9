/* A user's three-stage scheme of order 3, and coefficients that cannot be a scheme */
// RUN: 1
// RUN: 2
#include "common/testing.h"

/*
  The exponential version of Heun's method of order 3 (Hochbruck and Ostermann), with A = L and rational functions for phi_1.
  With w = 1 / (1 - gamma z), the last is r_1 w + r_2 w^2 + r_3 w^3 = 1 + z/2 + z^2/6 + O(z^3).
*/
static const PetscReal c[3] = {1. / 3, 2. / 3, 1}, poles[3] = {0.5, 0.5, 0.5};
static const PetscReal r[3][3]    = {{5. / 9, -2. / 9, 0}, {8. / 9, -2. / 9, 0}, {2. / 3, 2. / 3, -1. / 3}};
static const PetscReal a[3][3][2] = {{{0, 0}, {0, 0}, {0, 0}}, {{0, 0}, {0, 4. / 3}, {0, 0}}, {{0, 0}, {0, 0}, {0, 1.5}}};

static PetscErrorCode Register(const char name[], PetscInt s, const PetscReal times[], const PetscReal gamma[], const PetscReal *phi)
{
  return TSIMEXPRegister(name, 3, TSIMEXP_OPERATOR_L, s, times, 3, gamma, (const PetscReal *)r, 2, phi, NULL);
}

static PetscErrorCode Test(void)
{
  const Model     models[]          = {MODEL(), MODEL(.mass = CONSISTENT), MODEL(.splitting = RHS_ONLY)};
  const PetscReal implicit[3][3][2] = {{{0, 0}, {1, 0}, {0, 0}}};
  PetscReal       coarse, fine;

  PetscFunctionBeginUser;
  PetscCall(Register("heun3", 3, c, poles, (const PetscReal *)a));
  for (PetscInt m = 0; m < LENGTH(models); m++) {
    Describe("model %d", (int)m);
    PetscCall(ModelRun(models[m], "heun3", 0.02, 0, 0.4, &coarse));
    PetscCall(ModelRun(models[m], "heun3", 0.01, 0, 0.4, &fine));
    ExpectOrder(coarse, fine, 3);
    PetscCall(ModelRun(models[m], "heun3", 0.1, 1e-7, 0.4, &fine));
    ExpectBelow(fine, 1e-5, "the error with adaptive steps");
  }
  Describe("wrong coefficients");
  ExpectError(Register("", 3, c, poles, (const PetscReal *)a), "needs a name");
  ExpectError(Register("bad", 9, c, poles, (const PetscReal *)a), "s must be");
  ExpectError(Register("bad", 3, c, NULL, (const PetscReal *)a), "is NULL");
  ExpectError(Register("bad", 2, c, poles, (const PetscReal *)a), "c must be 1");
  ExpectError(Register("bad", 3, (PetscReal[]){0.5, 2. / 3, 1}, poles, (const PetscReal *)a), "inconsistent");
  ExpectError(Register("bad", 3, c, (PetscReal[]){0.5, 0, 0.5}, (const PetscReal *)a), "gamma[1]");
  ExpectError(Register("bad", 3, c, poles, (const PetscReal *)implicit), "not known yet");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
