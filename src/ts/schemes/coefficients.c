/* The one-step schemes that we ship */
#include "ts/schemes/tableau.h"

/*MC
  TSIMEXPRK1 - The linearly implicit Euler method, u+ = u + h (1 - hL)^-1 f. Order 1, with fixed steps by default.

  Level: beginner

.seealso: `TSHIMEXP2J`, `TSSBDF2`
M*/
static PetscErrorCode RegisterFirstOrder(void)
{
  const PetscReal one = 1;

  PetscFunctionBegin;
  PetscCall(TSIMEXPRegister(TSIMEXPRK1, 1, TSIMEXP_OPERATOR_L, 1, &one, 1, &one, &one, 0, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSHIMEXP2J - The second-order implicit-exponential scheme of Luan, Tokman and Rainwater, with A = L + N'

  Level: beginner

  Notes:
.vb
  w  = (1 - h/2 L)^-1 f(t,u)
  U  = u + h/2 w
  u+ = u + h w + 2h phi_2(hA) (N(t + h/2, U) - N(t,u))
.ve
  `TSIMEXPRK2` is the same with A = L, and needs no N'. `TSHIMEXP2N` has A = N', which is cheap if N acts pointwise,
  but is unstable for a growing or oscillating N with a stiff L.

  For N = 0 this is the trapezoidal rule, which does not damp stiff modes. An adaptive step therefore removes them
  when they are most of its estimated error. With `-ts_adapt_type none` the step is exactly the formula.

.seealso: `TSHIMEXP`, `TSIMEXPRegister()`
M*/
static PetscErrorCode RegisterSecondOrder(void)
{
  const PetscReal c[2] = {0.5, 1}, gamma[2] = {0.5, 0.5}, r[2] = {0.5, 1};
  const PetscReal a[2][2][2] = {{{0, 0}, {0, 0}}, {{0, 0}, {0, 2}}};

  PetscFunctionBegin;
  PetscCall(TSIMEXPRegister(TSIMEXPRK2, 2, TSIMEXP_OPERATOR_L, 2, c, 1, gamma, r, 2, (const PetscReal *)a, NULL));
  PetscCall(TSIMEXPRegister(TSHIMEXP2J, 2, TSIMEXP_OPERATOR_J, 2, c, 1, gamma, r, 2, (const PetscReal *)a, NULL));
  PetscCall(TSIMEXPRegister(TSHIMEXP2N, 2, TSIMEXP_OPERATOR_N, 2, c, 1, gamma, r, 2, (const PetscReal *)a, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSEXPRB43 - The exponential Rosenbrock method of order 4 of Hochbruck, Ostermann and Schweitzer; `TSEXPRB32` is that of order 3

  Level: beginner

  Note:
  Both are exact for linear problems with constant coefficients, and need the exact Jacobian for their order.
  The derivative of f in t is differenced.

.seealso: `TSHIMEXP`, `TSIMEXPRegister()`
M*/
static PetscErrorCode RegisterRosenbrock(void)
{
  const PetscReal c32[2]           = {1, 1};
  const PetscReal a32[2][2][3]     = {{{1, 0, 0}, {0, 0, 0}}, {{1, 0, 0}, {0, 0, 2}}};
  const PetscReal estimate32[2][3] = {{0, 0, 0}, {0, 0, 2}};
  const PetscReal c43[3]           = {0.5, 1, 1};
  const PetscReal a43[3][3][4]     = {{{0.5, 0, 0, 0}, {0, 0, 0, 0}, {0, 0, 0, 0}}, {{1, 0, 0, 0}, {1, 0, 0, 0}, {0, 0, 0, 0}}, {{1, 0, 0, 0}, {0, 0, 16, -48}, {0, 0, -2, 12}}};
  const PetscReal estimate43[3][4] = {{0, 0, 0, 0}, {0, 0, 0, -48}, {0, 0, 0, 12}};

  PetscFunctionBegin;
  PetscCall(TSIMEXPRegister(TSEXPRB32, 3, TSIMEXP_OPERATOR_ROSENBROCK, 2, c32, 0, NULL, NULL, 3, (const PetscReal *)a32, (const PetscReal *)estimate32));
  PetscCall(TSIMEXPRegister(TSEXPRB43, 4, TSIMEXP_OPERATOR_ROSENBROCK, 3, c43, 0, NULL, NULL, 4, (const PetscReal *)a43, (const PetscReal *)estimate43));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TableauRegisterAll(void)
{
  PetscFunctionBegin;
  PetscCall(RegisterFirstOrder());
  PetscCall(RegisterSecondOrder());
  PetscCall(RegisterRosenbrock());
  PetscFunctionReturn(PETSC_SUCCESS);
}
