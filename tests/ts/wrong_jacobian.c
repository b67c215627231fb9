/* A wrong Jacobian is replaced, at little cost in steps, and the view says so. A right one with kinks is kept. */
// RUN: 1
// RUN: 2 -type himexp
// RUN: 2 -type exprb43
// RUN-LONG: 2
#include "rows.h"

#define N           24
#define END         0.3
#define DIFFUSION   200.
#define ADVECTION   150.
#define REACTION    300.
#define FOUND_WRONG "its callback was found wrong"

typedef enum {
  RIGHT,
  HALF,
  HUNDREDFOLD,
  TERM_MISSING,
  PATTERN_TOO_SMALL,
  ZERO,
  TRANSPOSED,
  NFLAWS
} Flaw;
static const char *const flaws[] = {"right", "halved", "hundredfold", "without the reaction", "only a diagonal", "zero", "transposed"};
static Flaw              flaw;

static PetscScalar Smooth(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  const PetscScalar left = At(rows, u, i - 1), right = At(rows, u, i + 1);

  return DIFFUSION * (left - 2 * u[i] + right) + ADVECTION * (left - right) + REACTION * (1 + PetscSinReal(5 * t + 0.2 * i) / 2 - u[i] * u[i] * u[i]);
}

static PetscScalar FlawedEntry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  const PetscReal factor = flaw == HALF ? 0.5 : flaw == HUNDREDFOLD ? 100 : flaw == ZERO ? 0 : 1;

  if (i != j) return factor * (DIFFUSION + ADVECTION * (flaw == TRANSPOSED ? j - i : i - j));
  return factor * (-2 * DIFFUSION - (flaw == TERM_MISSING ? 0 : 3 * REACTION * u[i] * u[i]));
}

static PetscScalar Arch(const Rows *rows, PetscInt i)
{
  return PetscSinReal(PETSC_PI * (i + 1) / (N + 1));
}

/* Burgers' equation by upwinding, with a sink of max(u, 0) */
static PetscScalar Kinked(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  const PetscScalar left = At(rows, u, i - 1), right = At(rows, u, i + 1);

  return 5 * (left - 2 * u[i] + right) - (PetscRealPart(u[i]) > 0 ? N * u[i] * (u[i] - left) + 30 * u[i] : N * u[i] * (right - u[i]));
}

static PetscScalar KinkedEntry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  if (PetscRealPart(u[i]) > 0) return j == i ? -40 - N * (2 * u[i] - At(rows, u, i - 1)) : 5 + (j < i ? N * u[i] : 0);
  return j == i ? -10 - N * (At(rows, u, i + 1) - 2 * u[i]) : 5 - (j > i ? N * u[i] : 0);
}

/* Half of the unknowns start on the kink, and others cross it */
static PetscScalar WaveAndRest(const Rows *rows, PetscInt i)
{
  return i < N / 2 ? PetscSinReal(4 * PETSC_PI * i / N) : 0;
}

static PetscErrorCode ExpectNotCalledWrong(TS ts)
{
  const char *view = "";

  PetscFunctionBeginUser;
  PetscCall(GetView(ts, &view));
  Expect(!strstr(view, FOUND_WRONG), "a right Jacobian is called wrong");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Rows SmoothRows(PetscBool implicit)
{
  return (Rows){.n = N, .width = flaw == PATTERN_TOO_SMALL ? 0 : 1, .f = Smooth, .dfdu = FlawedEntry, .start = Arch, .implicit = implicit};
}

static PetscErrorCode TestFlaws(Scheme scheme, PetscBool implicit, const PetscScalar reference[])
{
  const PetscReal tolerance = 10 * UsualTolerance(scheme);
  PetscInt        maxSteps  = 5000;
  PetscReal       maxError  = 10 * tolerance;

  PetscFunctionBeginUser;
  for (PetscInt k = RIGHT; k <= NFLAWS; k++) {
    const PetscBool colored = (PetscBool)(k == NFLAWS);

    flaw      = colored ? HALF : (Flaw)k;
    Rows rows = SmoothRows(implicit);

    Describe("%s, %s %s%s", scheme.type, implicit ? "IJacobian" : "RHSJacobian", flaws[flaw], colored ? ", -snes_fd_color" : "");
    PetscCall(UseOptions(colored ? "-snes_fd_color" : NULL));
    PetscCall(RowsCreate(&rows, scheme.type));
    PetscCall(RowsSolve(&rows, 1e-4, tolerance, END, maxSteps));
    ExpectBelow(RowsError(&rows, reference), maxError, "the error");
    if (flaw == RIGHT) {
      maxSteps = 2 * rows.steps + 10;
      PetscCall(ExpectNotCalledWrong(rows.ts));
    } else PetscCall(ExpectInView(rows.ts, colored ? "differenced by colouring" : FOUND_WRONG));
    PetscCall(RowsDestroy(&rows));
  }
  PetscCall(UseOptions(NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  static PetscScalar smooth[N], kinked[N];
  static PetscBool   known;
  Rows               rows = {.n = N, .width = 1, .f = Kinked, .dfdu = KinkedEntry, .start = WaveAndRest};

  PetscFunctionBeginUser;
  flaw = RIGHT;
  if (!known) PetscCall(RowsReference(SmoothRows(PETSC_TRUE), END, smooth));
  if (!known) PetscCall(RowsReference(rows, END, kinked));
  known = PETSC_TRUE;
  for (PetscInt implicit = 0; implicit < 2; implicit++) {
    PetscCall(TestFlaws(scheme, (PetscBool)implicit, smooth));
    Describe("%s, %s with kinks", scheme.type, implicit ? "IJacobian" : "RHSJacobian");
    rows.implicit = (PetscBool)implicit;
    PetscCall(RowsCreate(&rows, scheme.type));
    PetscCall(RowsSolve(&rows, 1e-4, UsualTolerance(scheme), END, 2000));
    ExpectBelow(RowsError(&rows, kinked), UsualError(scheme), "the error");
    PetscCall(ExpectNotCalledWrong(rows.ts));
    PetscCall(RowsDestroy(&rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
