/* Values far from consistent, at the start or after an event, lead to the right solution */
// RUN: 1
// RUN: 2 -type himexp
#include "exact_equations.h"

static const PetscReal thermalVoltage = 0.026, saturationCurrent = 1e-9, exchangeCurrent = 1e-3;

/* x' = y - x from x = 0, for a constant y */
static void Follow(PetscReal t, PetscReal y, PetscScalar u[])
{
  u[0] = y * (1 - PetscExpReal(-t));
  u[1] = y;
}

static void FollowerJacobian(PetscReal shift, PetscScalar constraintSlope, JacobianRow J[])
{
  J[0][0] = shift + 1;
  J[0][1] = -1;
  J[1][1] = constraintSlope;
}

static PetscReal load = 10;

static void SinhF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] + u[0] - u[1];
  f[1] = PetscSinhScalar(u[1]) - load;
}

static void SinhJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  FollowerJacobian(shift, PetscCoshScalar(u[1]), J);
}

static void SinhExact(PetscReal t, PetscScalar u[])
{
  Follow(t, PetscAsinhReal(10), u);
}

/* The same equation, with all but u' in the RHSFunction */
static void BareF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0];
}

static void BareJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift;
}

static void SinhG(PetscReal t, const PetscScalar u[], PetscScalar g[])
{
  g[0] = u[1] - u[0];
  g[1] = load - PetscSinhScalar(u[1]);
}

static void SinhGJacobian(PetscReal t, const PetscScalar u[], JacobianRow J[])
{
  J[0][0] = -1;
  J[0][1] = 1;
  J[1][1] = -PetscCoshScalar(u[1]);
}

/* Newton's method without damping diverges from |y - 3| > 1.1 */
static void SaturatedF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] + u[0] - u[1];
  f[1] = PetscTanhScalar(u[1] - 3);
}

static void SaturatedJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  FollowerJacobian(shift, 1 / PetscSqr(PetscCoshScalar(u[1] - 3)), J);
}

static void SaturatedExact(PetscReal t, PetscScalar u[])
{
  Follow(t, 3, u);
}

/* 1 mA is forced through a diode. Newton's first step from 0 V is to 26 kV, where the current overflows. */
static void ForcedDiodeF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = udot[0] + u[0] - u[1];
  f[1] = saturationCurrent * (PetscExpScalar(u[1] / thermalVoltage) - 1) - 1e-3;
}

static void ForcedDiodeJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  FollowerJacobian(shift, saturationCurrent / thermalVoltage * PetscExpScalar(u[1] / thermalVoltage), J);
}

static void ForcedDiodeExact(PetscReal t, PetscScalar u[])
{
  Follow(t, thermalVoltage * PetscLogReal(1 + 1e-3 / saturationCurrent), u);
}

/* 5 V through 5 kOhm. Newton's first step is to 5 V, and each later one comes back by only 26 mV. */
static void BiasedDiodeF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  ForcedDiodeF(t, u, udot, f);
  f[1] += u[1] / 5e3;
}

static void BiasedDiodeJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  ForcedDiodeJacobian(t, u, udot, shift, J);
  J[1][1] += 1 / 5e3;
}

/* Each pass of the iteration gains two digits */
static void BiasedDiodeExact(PetscReal t, PetscScalar u[])
{
  PetscReal voltage = 0;

  for (PetscInt pass = 0; pass < 10; pass++) voltage = thermalVoltage * PetscLogReal(1 + (5 - voltage) / 5e3 / saturationCurrent);
  Follow(t, voltage, u);
}

/* An electrode is charged at unit current, by Butler-Volmer kinetics: its charge, the current and the overpotential */
static void ElectrodeF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  const PetscScalar drive = PetscExpScalar(u[2] / (2 * thermalVoltage));

  f[0] = udot[0] - u[1];
  f[1] = u[1] - 1;
  f[2] = exchangeCurrent * ((1 - u[0]) * drive - u[0] / drive) - u[1];
}

static void ElectrodeJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  const PetscScalar drive = PetscExpScalar(u[2] / (2 * thermalVoltage));

  J[0][0] = shift;
  J[0][1] = J[2][1] = -1;
  J[1][1]           = 1;
  J[2][0]           = -exchangeCurrent * (drive + 1 / drive);
  J[2][2]           = exchangeCurrent * ((1 - u[0]) * drive + u[0] / drive) / (2 * thermalVoltage);
}

static void ElectrodeExact(PetscReal t, PetscScalar u[])
{
  const PetscReal half = 0.5 / exchangeCurrent;

  u[0] = t;
  u[1] = 1;
  u[2] = 2 * thermalVoltage * PetscLogReal((half + PetscSqrtReal(half * half + t * (1 - t))) / (1 - t));
}

/* u' = -u from u = 6. Newton's first step from u' = 0 is to about -200. */
static void SteepRateF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = PetscSinhScalar(udot[0]) + PetscSinhScalar(u[0]);
}

static void SteepRateJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = shift * PetscCoshScalar(udot[0]) + PetscCoshScalar(u[0]);
}

static void SaturatedRateF(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  f[0] = PetscAtanScalar(udot[0] + u[0]);
}

static void SaturatedRateJacobian(PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscReal shift, JacobianRow J[])
{
  J[0][0] = (shift + 1) / (1 + PetscSqr(udot[0] + u[0]));
}

static void DecayExact(PetscReal t, PetscScalar u[])
{
  u[0] = 6 * PetscExpReal(-t);
}

/* Each of these changes only what the equation itself restores at once, so the right solution stays the same */
typedef void Spoiler(PetscScalar u[]);

static void ZeroAllButFirst(PetscScalar u[])
{
  u[1] = u[2] = 0;
}

static void RaiseBoth(PetscScalar u[])
{
  u[0] += 2;
  u[1] += 2;
}

static void OverfillTanks(PetscScalar u[])
{
  RaiseBoth(u);
  u[2] = -100;
}

static void KickOutwards(PetscScalar u[])
{
  u[2] += u[0];
  u[3] += u[1];
  u[4] = 0;
}

typedef struct {
  Equation equation;
  Spoiler *spoil; /* none where only u' has to be found */
} Case;

static PetscErrorCode Spoil(const Case *poor, Vec U)
{
  PetscScalar u[MAX_NODES] = {0};

  PetscFunctionBeginUser;
  PetscCall(VecToArray(U, u));
  if (poor->spoil) poor->spoil(u);
  PetscCall(VecFromArray(U, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Halfway(TS ts, PetscReal t, Vec u, CompatIndicator indicator[], void *ctx)
{
  indicator[0] = t - ((const Case *)ctx)->equation.end / 2;
  return PETSC_SUCCESS;
}

static PetscInt events;

static PetscErrorCode SpoilAtEvent(TS ts, PetscInt count, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  events++;
  return Spoil((const Case *)ctx, u);
}

static PetscErrorCode SwitchLoad(TS ts, PetscInt count, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *ctx)
{
  events++;
  load = -1000;
  return PETSC_SUCCESS;
}

static PetscErrorCode SetEvent(Run *run, Case *poor, PetscErrorCode (*act)(TS, PetscInt, PetscInt[], PetscReal, Vec, PetscBool, void *))
{
  PetscInt  direction = 1;
  PetscBool terminate = PETSC_FALSE;

  PetscFunctionBeginUser;
  events = 0;
  PetscCall(TSSetEventHandler(run->ts, 1, &direction, &terminate, Halfway, act, poor));
  PetscCall(TSSetEventTolerances(run->ts, 1e-10, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSpoiled(Case *poor, PetscBool hasJacobian, PetscBool atEvent, PetscReal tolerance)
{
  Run         run              = {.equation = &poor->equation, .rtol = tolerance, .atol = tolerance, .hasJacobian = hasJacobian};
  PetscScalar right[MAX_NODES] = {0};
  PetscInt    stepLimit        = 0;

  PetscFunctionBeginUser;
  RunDescribe(&run, atEvent ? ", spoiled by an event" : ", spoiled at the start");
  PetscCall(RightValues(run.equation, right));
  PetscCall(RunStepLimit(&run, atEvent ? 2 : 1, &stepLimit));
  PetscCall(RunCreate(&run, TSHIMEXP));
  if (atEvent) PetscCall(SetEvent(&run, poor, SpoilAtEvent));
  else PetscCall(Spoil(poor, run.u));
  PetscCall(RunCheck(&run, right, stepLimit));
  if (atEvent) Expect(events == 1, "there were %d events", (int)events);
  PetscCall(RunDestroy(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The event changes a parameter and no unknown, so PETSc asks for no restart */
static PetscErrorCode CheckSwitchedLoad(Case poor, PetscBool hasJacobian)
{
  const PetscReal half             = poor.equation.end / 2;
  Run             run              = {.equation = &poor.equation, .rtol = 1e-6, .atol = 1e-6, .hasJacobian = hasJacobian};
  PetscScalar     right[MAX_NODES] = {0};
  PetscInt        stepLimit        = 0;

  PetscFunctionBeginUser;
  RunDescribe(&run, ", whose load an event switches");
  PetscCall(RunStepLimit(&run, 2, &stepLimit));
  PetscCall(RunCreate(&run, TSHIMEXP));
  PetscCall(SetEvent(&run, &poor, SwitchLoad));
  SinhExact(half, right);
  right[1]            = PetscAsinhReal(-1000);
  right[0]            = right[1] + (right[0] - right[1]) * PetscExpReal(-half);
  poor.equation.exact = NULL;
  PetscCall(RunCheck(&run, right, stepLimit));
  Expect(events == 1, "there were %d events", (int)events);
  PetscCall(RunDestroy(&run));
  load = 10;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFromZeros(Scheme scheme, const Equation *equation, PetscBool hasJacobian)
{
  Run         run              = {.equation = equation, .rtol = UsualTolerance(scheme), .atol = UsualTolerance(scheme), .hasJacobian = hasJacobian};
  PetscScalar right[MAX_NODES] = {0};
  PetscBool   finished         = PETSC_FALSE;

  PetscFunctionBeginUser;
  Describe("%s, %s from zeros, %s", scheme.type, equation->name, hasJacobian ? "Jacobian given" : "no Jacobian");
  PetscCall(RightValues(equation, right));
  PetscCall(RunCreate(&run, scheme.type));
  PetscCall(VecZeroEntries(run.u));
  PetscCall(RunSolve(&run, &finished));
  if (finished) ExpectBelow(RunError(&run, run.u, right, 0, 1), UsualError(scheme) / UsualTolerance(scheme), "the error of x in tolerances");
  if (finished) ExpectBelow(RunError(&run, run.u, right, 1, 2), 1, "the error of y in tolerances");
  PetscCall(RunDestroy(&run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  const Equation sinhInF = {.name = "sinh in F", .n = 2, .end = 2, .F = SinhF, .dF = SinhJacobian, .exact = SinhExact};
  const Equation sinhInG = {.name = "sinh in G", .n = 2, .end = 2, .F = BareF, .dF = BareJacobian, .G = SinhG, .dG = SinhGJacobian, .exact = SinhExact};

  Case cases[] = {
      {sinhInF, ZeroAllButFirst},
      {sinhInG, ZeroAllButFirst},
      {{.name = "tanh", .n = 2, .end = 2, .F = SaturatedF, .dF = SaturatedJacobian, .exact = SaturatedExact}, ZeroAllButFirst},
      {{.name = "a forced diode", .n = 2, .end = 2, .F = ForcedDiodeF, .dF = ForcedDiodeJacobian, .exact = ForcedDiodeExact}, ZeroAllButFirst},
      {{.name = "a biased diode", .n = 2, .end = 2, .F = BiasedDiodeF, .dF = BiasedDiodeJacobian, .exact = BiasedDiodeExact}, ZeroAllButFirst},
      {{.name = "an electrode", .n = 3, .end = 0.9, .F = ElectrodeF, .dF = ElectrodeJacobian, .exact = ElectrodeExact}, ZeroAllButFirst},
      {{.name = "sinh of u'", .n = 1, .end = 2, .F = SteepRateF, .dF = SteepRateJacobian, .exact = DecayExact}, NULL},
      {{.name = "atan of u'", .n = 1, .end = 2, .F = SaturatedRateF, .dF = SaturatedRateJacobian, .exact = DecayExact}, NULL},
      {floatingCapacitor, RaiseBoth},
      {tanks, OverfillTanks},
      {bead, KickOutwards},
  };
  const PetscReal tolerances[] = {1e-4, 1e-7};

  PetscFunctionBeginUser;
  for (PetscInt differenced = 0; differenced < 2; differenced++) {
    const PetscBool hasJacobian = (PetscBool)!differenced;

    PetscCall(CheckFromZeros(scheme, &sinhInF, hasJacobian));
    PetscCall(CheckFromZeros(scheme, &sinhInG, hasJacobian));
    if (!Is(scheme.type, TSHIMEXP)) continue;
    PetscCall(CheckSwitchedLoad(cases[0], hasJacobian));
    for (PetscInt i = 0; i < LENGTH(cases); i++) {
      for (PetscInt k = 0; k < LENGTH(tolerances); k++) {
        PetscCall(CheckSpoiled(&cases[i], hasJacobian, PETSC_FALSE, tolerances[k]));
        PetscCall(CheckSpoiled(&cases[i], hasJacobian, PETSC_TRUE, tolerances[k]));
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
