/* Each way to end, and time spans, at fixed and at adaptive steps */
// RUN: 1
#include "common/testing.h"

static PetscErrorCode CheckEnd(Scheme scheme, PetscReal tolerance, TSExactFinalTimeOption mode)
{
  Model     model = MODEL();
  PetscReal t;

  PetscFunctionBeginUser;
  Describe("%s, tolerance %g, %s", scheme.type, (double)tolerance, TSExactFinalTimeOptions[mode]);
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(SetStepping(model.ts, 0.007, tolerance, 0.5));
  PetscCall(TSSetExactFinalTime(model.ts, mode));
  PetscCall(TSSolve(model.ts, model.u));
  PetscCall(TSGetSolveTime(model.ts, &t));
  Expect(mode == TS_EXACTFINALTIME_STEPOVER ? t > 0.5 : PetscAbsReal(t - 0.5) < 1e-14, "the end is at %g", (double)t);
  ExpectBelow(ModelError(&model, t, model.u), UsualError(scheme), "the error");
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSpan(Scheme scheme, PetscReal tolerance)
{
  PetscReal times[] = {0, 0.1, 0.10001, 0.33, 0.5};
  Model     model   = MODEL();
  PetscInt  count;
  Vec      *solutions;

  PetscFunctionBeginUser;
  Describe("%s, tolerance %g, time span", scheme.type, (double)tolerance);
  PetscCall(ModelCreate(&model, scheme.type));
  PetscCall(TSSetTimeSpan(model.ts, LENGTH(times), times));
  PetscCall(ModelSolve(&model, 0.007, tolerance, 0.5));
  PetscCall(CompatTSGetSpanSolutions(model.ts, &count, &solutions));
  Expect(count == LENGTH(times), "%d solutions", (int)count);
  for (PetscInt i = 0; i < PetscMin(count, LENGTH(times)); i++) ExpectBelow(ModelError(&model, times[i], solutions[i]), UsualError(scheme), "the error");
  PetscCall(ModelDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscFunctionBeginUser;
  for (PetscInt adaptive = 0; adaptive < 2; adaptive++) {
    PetscCall(CheckEnd(scheme, adaptive * UsualTolerance(scheme), TS_EXACTFINALTIME_STEPOVER));
    PetscCall(CheckEnd(scheme, adaptive * UsualTolerance(scheme), TS_EXACTFINALTIME_INTERPOLATE));
    PetscCall(CheckEnd(scheme, adaptive * UsualTolerance(scheme), TS_EXACTFINALTIME_MATCHSTEP));
    PetscCall(CheckSpan(scheme, adaptive * UsualTolerance(scheme)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
