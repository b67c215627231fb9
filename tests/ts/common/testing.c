#include "testing.h"
#include <stdarg.h>

static const Scheme schemes[] = {{TSIMEXPRK1, 1}, {TSIMEXPRK2, 2}, {TSHIMEXP2J, 2}, {TSHIMEXP2N, 2}, {TSSBDF2, 2}, {TSHIMEXP, 4}, {TSEXPRB32, 3}, {TSEXPRB42, 4}, {TSEXPRB43, 4}, {TSETDRK4, 4}};

static char         description[256], lastError[1024], chosenType[32];
static int          nfailed;
static PetscOptions options;
static PetscBool    verbose;

static PetscErrorCode Begin(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetString(NULL, NULL, "-type", chosenType, sizeof(chosenType), NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-verbose", &verbose, NULL));
  return PETSC_SUCCESS;
}

static int End(void)
{
  PetscCall(UseOptions(NULL));
  PetscCall(PetscFinalize());
  return nfailed > 0;
}

int TestEachType(int argc, char **argv, PetscErrorCode (*test)(Scheme))
{
  PetscCall(Begin(argc, argv));
  for (PetscInt i = 0; i < LENGTH(schemes); i++) {
    if (chosenType[0] && !Is(chosenType, schemes[i].type)) continue;
    Describe("%s", schemes[i].type);
    PetscCall(UseOptions(NULL));
    PetscCall(test(schemes[i]));
  }
  return End();
}

int TestOnce(int argc, char **argv, PetscErrorCode (*test)(void))
{
  PetscCall(Begin(argc, argv));
  PetscCall(test());
  return End();
}

void Describe(const char format[], ...)
{
  va_list list;

  va_start(list, format);
  (void)vsnprintf(description, sizeof(description), format, list);
  va_end(list);
  PetscCallAbort(PETSC_COMM_SELF, PetscInfo(NULL, "%s\n", description));
}

void Expect(int holds, const char format[], ...)
{
  va_list list;

  nfailed += !holds;
  if (holds) return;
  printf("[%d] FAILED %s: ", PetscGlobalRank, description);
  va_start(list, format);
  (void)vprintf(format, list);
  va_end(list);
  printf("\n");
  (void)fflush(stdout);
}

/* With -verbose it prints each figure beside its limit */
void ExpectBelow(PetscReal value, PetscReal limit, const char what[])
{
  if (verbose && PetscGlobalRank == 0) printf("figure: %s | %s | %g | %g\n", description, what, (double)value, (double)limit);
  Expect(value <= limit, "%s is %g, above %g", what, (double)value, (double)limit);
}

/* From the errors with a step and with half of it */
void ExpectOrder(PetscReal coarse, PetscReal fine, PetscInt order)
{
  const PetscReal found = PetscLog2Real(coarse / fine);

  Expect(found > order - 0.3, "the errors %g and %g have order %.2f, not %d", (double)coarse, (double)fine, (double)found, (int)order);
}

static PetscErrorCode Remember(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *message, void *ctx)
{
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(lastError, sizeof(lastError), "%s", message);
  return code;
}

#if defined(PETSC_USE_DEBUG)
static PetscStack stackBefore;
#endif

void CatchErrors(void)
{
#if defined(PETSC_USE_DEBUG)
  stackBefore = petscstack;
#endif
  PetscCallAbort(PETSC_COMM_SELF, PetscPushErrorHandler(Remember, NULL));
}

/* An error leaves its functions on the call stack of a debug build */
void ExpectCaught(PetscErrorCode code, const char words[])
{
#if defined(PETSC_USE_DEBUG)
  petscstack = stackBefore;
#endif
  PetscCallAbort(PETSC_COMM_SELF, PetscPopErrorHandler());
  Expect(code && strstr(lastError, words), "no error with \"%s\", but \"%s\"", words, code ? lastError : "success");
}

/* The text is empty except on rank 0 */
PetscErrorCode GetView(TS ts, const char **view)
{
  static char text[1 << 14];
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "view.txt", &viewer));
  PetscCall(TSView(ts, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  if (PetscGlobalRank == 0) {
    FILE *file = fopen("view.txt", "r");

    PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "Cannot read the view");
    text[fread(text, 1, sizeof(text) - 1, file)] = 0;
    (void)fclose(file);
  }
  *view = text;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpectInView(TS ts, const char words[])
{
  const char *view = "";

  PetscFunctionBeginUser;
  PetscCall(GetView(ts, &view));
  Expect(PetscGlobalRank > 0 || strstr(view, words), "the view does not say \"%s\"", words);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool Is(const char a[], const char b[])
{
  return (PetscBool)!strcmp(a, b);
}

PetscBool IsChosen(const char option[], const char value[])
{
  char chosen[64] = "";

  PetscCallAbort(PETSC_COMM_SELF, PetscOptionsGetString(NULL, NULL, option, chosen, sizeof(chosen), NULL));
  return (PetscBool)(!chosen[0] || Is(chosen, value));
}

PetscBool IsFlagSet(const char option[])
{
  PetscBool set = PETSC_FALSE;

  PetscCallAbort(PETSC_COMM_SELF, PetscOptionsGetBool(NULL, NULL, option, &set, NULL));
  return set;
}

PetscErrorCode UseOptions(const char more[])
{
  char *given;

  PetscFunctionBeginUser;
  if (options) PetscCall(PetscOptionsPop());
  if (options) PetscCall(PetscOptionsDestroy(&options));
  options = NULL;
  if (!more) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsGetAll(NULL, &given));
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsInsertString(options, given));
  PetscCall(PetscOptionsInsertString(options, more));
  PetscCall(PetscOptionsPush(options));
  PetscCall(PetscFree(given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SetStepping(TS ts, PetscReal h, PetscReal tolerance, PetscReal end)
{
  TSAdapt adapt;

  PetscFunctionBeginUser;
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, tolerance > 0 ? TSADAPTBASIC : TSADAPTNONE));
  if (tolerance > 0) PetscCall(TSSetTolerances(ts, tolerance, NULL, tolerance, NULL));
  else PetscCall(TSIMEXPSetMaxOrder(ts, 4));
  PetscCall(TSSetTimeStep(ts, h));
  PetscCall(TSSetMaxTime(ts, end));
  PetscCall(TSSetMaxSteps(ts, 100000));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool IsExplicitInN(Scheme scheme)
{
  const TSType types[] = {TSIMEXPRK1, TSIMEXPRK2, TSSBDF2, TSETDRK4};

  for (PetscInt i = 0; i < LENGTH(types); i++)
    if (Is(scheme.type, types[i])) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscReal UsualTolerance(Scheme scheme)
{
  return scheme.order == 1 ? 1e-4 : scheme.order == 2 ? 1e-6 : 1e-7;
}

PetscReal UsualError(Scheme scheme)
{
  return (scheme.order <= 2 ? 200 : 100) * UsualTolerance(scheme);
}

PetscErrorCode VecToArray(Vec v, PetscScalar all[])
{
  const PetscScalar *own;
  PetscInt           first, last, n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(v, &n));
  PetscCall(VecGetOwnershipRange(v, &first, &last));
  PetscCall(VecGetArrayRead(v, &own));
  for (PetscInt i = 0; i < n; i++) all[i] = i >= first && i < last ? own[i - first] : 0;
  PetscCall(VecRestoreArrayRead(v, &own));
  CompatAllreduce(all, n, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecFromArray(Vec v, const PetscScalar all[])
{
  PetscScalar *own;
  PetscInt     first, last;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &first, &last));
  PetscCall(VecGetArrayWrite(v, &own));
  PetscCall(PetscArraycpy(own, all + first, last - first));
  PetscCall(VecRestoreArrayWrite(v, &own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the maximum norm; a NaN is infinitely far */
PetscReal Distance(Vec x, Vec y)
{
  PetscScalar a[MAX_NODES] = {0}, b[MAX_NODES] = {0};
  PetscReal   distance = 0;

  PetscCallAbort(PETSC_COMM_SELF, VecToArray(x, a));
  PetscCallAbort(PETSC_COMM_SELF, VecToArray(y, b));
  for (PetscInt i = 0; i < MAX_NODES; i++) distance = PetscIsInfOrNanScalar(a[i] - b[i]) ? PETSC_INFINITY : PetscMax(distance, PetscAbsScalar(a[i] - b[i]));
  return distance;
}
