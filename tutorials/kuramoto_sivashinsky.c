static const char help[] = "The Kuramoto-Sivashinsky equation in Fourier space, where L is diagonal, by etdrk4.\n\
  -points <128>  grid points, a power of 2\n\n";

/*
  u_t = -u_xx - u_xxxx - (u^2 / 2)_x on [0, 32 pi), periodic, from u = cos(x/16) (1 + sin(x/16)), as in
  A.-K. Kassam and L. N. Trefethen, Fourth-order time-stepping for stiff PDEs, SIAM J. Sci. Comput. 26 (2005).

  With u = sum_m v_m exp(i k_m x) and k_m = m / 16, the equation of each mode is

    v_m' - (k_m^2 - k_m^4) v_m = -i k_m (u^2 / 2)_m.

  The left side is the IFunction, and its Jacobian gives L. The right side is the RHSFunction, N. Its Jacobian would be dense, and etdrk4
  does not ask for it. Since u is real, the unknowns are the real and imaginary parts of v_m for 0 <= m < points / 2.

    kuramoto_sivashinsky -ts_view
    kuramoto_sivashinsky -ts_adapt_type none -ts_dt 0.25 -ts_max_time 150
*/
#include <complex.h>
#include <tsimexp.h>

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#define PERIOD (32 * PETSC_PI)

typedef struct {
  PetscInt        points;
  Vec             rates; /* the diagonal of L */
  VecScatter      gather;
  Vec             modes; /* all of them, on each rank */
  double complex *grid;
} Problem;

/* That of an unknown */
static PetscReal Wavenumber(PetscInt row)
{
  const PetscInt mode = row / 2;

  return 2 * PETSC_PI / PERIOD * (PetscReal)mode;
}

/* Replaces z_j by sum_m z_m exp(sign 2 pi i j m / n). A larger problem would call a parallel FFT library. */
static void Transform(PetscInt n, int sign, double complex z[])
{
  for (PetscInt i = 0, reversed = 0; i < n; i++) {
    const double complex other = z[reversed];

    if (i < reversed) {
      z[reversed] = z[i];
      z[i]        = other;
    }
    /* Adds 1 to the index whose bits are reversed */
    for (PetscInt bit = n / 2; bit && !((reversed ^= bit) & bit);) bit /= 2;
  }
  for (PetscInt half = 1; half < n; half *= 2) {
    for (PetscInt j = 0; j < half; j++) {
      const double complex root = cexp(I * (double)(sign * PETSC_PI * (PetscReal)j / (PetscReal)half));

      for (PetscInt i = j; i < n; i += 2 * half) {
        const double complex odd = root * z[i + half];

        z[i + half] = z[i] - odd;
        z[i] += odd;
      }
    }
  }
}

/* Leaves u in the grid of every rank */
static PetscErrorCode ToGrid(Problem *problem, Vec v)
{
  const PetscInt     n = problem->points;
  const PetscScalar *modes;

  PetscFunctionBeginUser;
  PetscCall(VecScatterBegin(problem->gather, v, problem->modes, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(problem->gather, v, problem->modes, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(problem->modes, &modes));
  problem->grid[0]     = PetscRealPart(modes[0]);
  problem->grid[n / 2] = 0;
  for (PetscInt m = 1; m < n / 2; m++) {
    problem->grid[m]     = PetscRealPart(modes[2 * m]) + I * PetscRealPart(modes[2 * m + 1]);
    problem->grid[n - m] = conj(problem->grid[m]);
  }
  PetscCall(VecRestoreArrayRead(problem->modes, &modes));
  Transform(n, 1, problem->grid);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives v the modes of the function in the grid, or those of its derivative */
static PetscErrorCode FromGrid(Problem *problem, PetscBool differentiate, Vec v)
{
  PetscInt     first, end;
  PetscScalar *modes;

  PetscFunctionBeginUser;
  Transform(problem->points, -1, problem->grid);
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &modes));
  for (PetscInt row = first; row < end; row++) {
    const double complex mode = (differentiate ? I * Wavenumber(row) : 1) * problem->grid[row / 2] / (double)problem->points;

    modes[row - first] = row % 2 ? cimag(mode) : creal(mode);
  }
  PetscCall(VecRestoreArrayWrite(v, &modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = v' - L v */
static PetscErrorCode IFunction(TS ts, PetscReal t, Vec v, Vec vdot, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(F, ((Problem *)ctx)->rates, v));
  PetscCall(VecAYPX(F, -1, vdot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* shift I - L */
static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec v, Vec vdot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatDiagonalSet(B, ((Problem *)ctx)->rates, INSERT_VALUES));
  PetscCall(MatScale(B, -1));
  PetscCall(MatShift(B, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* N = -(u^2 / 2)_x, with the square taken on the grid */
static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec v, Vec N, void *ctx)
{
  Problem *problem = (Problem *)ctx;

  PetscFunctionBeginUser;
  PetscCall(ToGrid(problem, v));
  for (PetscInt j = 0; j < problem->points; j++) problem->grid[j] *= -problem->grid[j] / 2;
  PetscCall(FromGrid(problem, PETSC_TRUE, N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetRates(Vec rates)
{
  PetscInt     first, end;
  PetscScalar *rate;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(rates, &first, &end));
  PetscCall(VecGetArrayWrite(rates, &rate));
  for (PetscInt row = first; row < end; row++) rate[row - first] = PetscPowRealInt(Wavenumber(row), 2) - PetscPowRealInt(Wavenumber(row), 4);
  PetscCall(VecRestoreArrayWrite(rates, &rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(TS ts, Problem *problem, Vec v)
{
  PetscReal time, largest = 0;
  PetscInt  steps;

  PetscFunctionBeginUser;
  PetscCall(TSGetSolveTime(ts, &time));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(ToGrid(problem, v));
  for (PetscInt j = 0; j < problem->points; j++) largest = PetscMax(largest, creal(problem->grid[j]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "time: %g\nsteps: %" PetscInt_FMT "\nlargest u: %.8f\n", (double)time, steps, (double)largest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem = {.points = 128};
  Mat     A;
  Vec     v;
  TS      ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-points", &problem.points, NULL));
  const PetscInt n = problem.points;

  PetscCheck(n >= 8 && !(n & (n - 1)), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-points is %" PetscInt_FMT ", but must be a power of 2, and at least 8", n);
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 1, NULL, 0, NULL, &A));
  PetscCall(MatCreateVecs(A, &v, &problem.rates));
  PetscCall(SetRates(problem.rates));
  PetscCall(VecScatterCreateToAll(v, &problem.gather, &problem.modes));
  PetscCall(PetscMalloc1(n, &problem.grid));
  for (PetscInt j = 0; j < n; j++) {
    const PetscReal x = PERIOD * (PetscReal)j / (PetscReal)n;

    problem.grid[j] = PetscCosReal(x / 16) * (1 + PetscSinReal(x / 16));
  }
  PetscCall(FromGrid(&problem, PETSC_FALSE, v));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSETDRK4));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &problem));
  PetscCall(TSSetIJacobian(ts, A, A, IJacobian, &problem));
  PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, &problem));
  PetscCall(TSIMEXPSetLinearity(ts, TSIMEXP_LINEARITY_CONSTANT));
  PetscCall(TSSetTimeStep(ts, 0.25));
  PetscCall(TSSetMaxTime(ts, 30));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-7, NULL, 1e-7, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, v));
  PetscCall(Report(ts, &problem, v));

  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&problem.rates));
  PetscCall(VecDestroy(&problem.modes));
  PetscCall(VecScatterDestroy(&problem.gather));
  PetscCall(PetscFree(problem.grid));
  PetscCall(PetscFinalize());
  return 0;
}
