#include "testing.h"
#include <stdarg.h>
#include <stdint.h>

static char     description[256], caught[1024];
static int      failures;
static uint64_t randomState;

int TestMain(int argc, char **argv, PetscErrorCode (*test)(void))
{
  PetscInt seed = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &seed, NULL));
  randomState = (uint64_t)seed;
  PetscCall(test());
  PetscCall(PetscFinalize());
  return failures > 0;
}

void Describe(const char format[], ...)
{
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(description, sizeof(description), format, arguments);
  va_end(arguments);
}

void Expect(int holds, const char format[], ...)
{
  char    message[1200];
  va_list arguments;

  if (holds) return;
  failures++;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments);
  va_end(arguments);
  if (PetscGlobalRank == 0) printf("FAILED %s: %s\n", description, message);
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type, const char *message, void *ctx)
{
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(caught, sizeof(caught), "%s", message);
  return code;
}

void CatchErrors(void)
{
  caught[0] = 0;
  PetscCallAbort(PETSC_COMM_SELF, PetscPushErrorHandler(KeepMessage, NULL));
}

void ExpectCaught(PetscErrorCode code, PetscErrorCode expected, const char words[])
{
  PetscCallAbort(PETSC_COMM_SELF, PetscPopErrorHandler());
  Expect(code == expected && strstr(caught, words), "error %d \"%s\" in place of %d with \"%s\"", (int)code, caught, (int)expected, words);
}

PetscReal RandomReal(void)
{
  randomState = randomState * 6364136223846793005ULL + 1442695040888963407ULL;
  return (PetscReal)(randomState >> 40) / (PetscReal)(1 << 23) - 1;
}

PetscScalar RandomScalar(void)
{
  PetscScalar value = RandomReal();

#if defined(PETSC_USE_COMPLEX)
  value += PETSC_i * RandomReal();
#endif
  return value;
}

PetscBool Is(const char a[], const char b[])
{
  return (PetscBool)(strcmp(a, b) == 0);
}

PetscInt Count(PhiSolver phi, PhiSolverCounter counter)
{
  PetscInt64 count = 0;

  PetscCallAbort(PETSC_COMM_SELF, PhiSolverGetCount(phi, counter, &count, NULL));
  return (PetscInt)count;
}

PhiSolverConvergedReason Reason(PhiSolver phi)
{
  PhiSolverConvergedReason reason = PHI_CONVERGED_ITERATING;

  PetscCallAbort(PETSC_COMM_SELF, PhiSolverGetConvergedReason(phi, &reason));
  return reason;
}

/* For the solvers created from now on, if the processor has them */
PetscErrorCode UseKernels(const char name[], PetscBool *usable)
{
  PhiSolver phi;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsSetValue(NULL, "-phi_kernels", name));
  CatchErrors();
  const PetscErrorCode code = PhiSolverCreate(PETSC_COMM_SELF, &phi);

  *usable = (PetscBool)!code;
  ExpectCaught(code, code && !Is(name, "portable") ? PETSC_ERR_SUP : PETSC_SUCCESS, "");
  PetscCall(PhiSolverDestroy(&phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}
