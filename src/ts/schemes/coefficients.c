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

.seealso: `TSEXPRB42`, `TSHIMEXP`, `TSIMEXPRegister()`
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

/*MC
  TSEXPRB42 - Luan's exponential Rosenbrock method of order 4 with two stages

  Level: beginner

  Notes:
  With G(U) = f(U) - f(u) - J (U - u),
.vb
  U  = u + 3h/4 phi_1(3h/4 J) f
  u+ = u + h phi_1(hJ) f + 32h/9 phi_3(hJ) G(U)
.ve
  It is exact for linear problems with constant coefficients, and needs the exact Jacobian for its order. The derivative of f in t is differenced.

  The error estimate is the distance from the formula of `TSEXPRB32` with u+ as its stage, h phi_3(hJ) (32/9 G(U) - 2 G(u+)).

  References:
. * - V. T. Luan, Fourth-order two-stage explicit exponential integrators for time-dependent PDEs, Appl. Numer. Math. 112 (2017)

.seealso: `TSEXPRB43`, `TSETDRK4`, `TSHIMEXP`, `TSIMEXPRegister()`
M*/
static PetscErrorCode RegisterLuan(void)
{
  const PetscReal b = (PetscReal)32 / 9, c[3] = {0.75, 1, 1};
  const PetscReal a[3][3][3]     = {{{0.75}}, {{1}, {0, 0, b}}, {{1}, {0, 0, b}}};
  const PetscReal estimate[3][3] = {{0}, {0, 0, b}, {0, 0, -2}};

  PetscFunctionBegin;
  PetscCall(TSIMEXPRegister(TSEXPRB42, 4, TSIMEXP_OPERATOR_ROSENBROCK, 3, c, 0, NULL, NULL, 3, (const PetscReal *)a, (const PetscReal *)estimate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSETDRK4 - The exponential time differencing Runge-Kutta method of order 4, in Krogstad's form: exact in L, and explicit in N

  Level: beginner

  Notes:
  With D_i = N(t + c_i h, U_i) - N(t,u), c = (1/2, 1/2, 1) and phi_k = phi_k(hL),
.vb
  U_1 = u + h/2 phi_1(hL/2) f
  U_2 = U_1 + h phi_2(hL/2) D_1
  U_3 = u + h phi_1 f + 2h phi_2 D_2
  u+  = u + h phi_1 f + h (2 phi_2 - 4 phi_3) (D_1 + D_2) + h (4 phi_3 - phi_2) D_3
.ve
  N' is never evaluated or differenced, so a stiff N limits the step. L is the Jacobian of the IFunction, or the matrix given to
  `TSIMEXPSetLinearOperator()`. An equation that is not split in one of these ways has its whole Jacobian as L. For a diagonal L the work of a step is O(n).

  Where a stiff L meets boundary values that N does not respect, the order can fall to 3.

  The last line solves the equation with a parabola in t in the place of N, and so gives the dense output too. An adaptive step evaluates N on
  that output at t + h/4. Its error estimate is h phi_1 times what the parabola misses there.

  References:
. * - S. Krogstad, Generalized integrating factor methods for stiff PDEs, J. Comput. Phys. 203 (2005)

.seealso: `TSEXPRB42`, `TSHIMEXP`, `TSIMEXPSetLinearOperator()`, `PHISOLVERPOINTWISE`
M*/
static PetscErrorCode RegisterKrogstad(void)
{
  const PetscReal c[5]       = {0.5, 0.5, 1, 0.25, 1};
  const PetscReal a[5][5][3] = {
      {{0.5}},
      {{0.5}, {0, 1}},
      {{1}, {0}, {0, 2}},
      {{0.25}, {0, 0.125, -0.0625}, {0, 0.125, -0.0625}, {0, -0.0625, 0.0625}}, /* the next row, with phi_k times 4^-k */
      {{1}, {0, 2, -4}, {0, 2, -4}, {0, -1, 4}},
  };
  const PetscReal estimate[5][3] = {{0}, {-0.375}, {-0.375}, {0.125}, {1}};

  PetscFunctionBegin;
  PetscCall(TSIMEXPRegister(TSETDRK4, 4, TSIMEXP_OPERATOR_L, 5, c, 0, NULL, NULL, 3, (const PetscReal *)a, (const PetscReal *)estimate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TableauRegisterAll(void)
{
  PetscFunctionBegin;
  PetscCall(RegisterFirstOrder());
  PetscCall(RegisterSecondOrder());
  PetscCall(RegisterRosenbrock());
  PetscCall(RegisterLuan());
  PetscCall(RegisterKrogstad());
  PetscFunctionReturn(PETSC_SUCCESS);
}
