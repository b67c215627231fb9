/* The monitor, the counters and the view tell what a solve did */
// RUN: 1
// RUN: 2
#include "common/testing.h"

typedef struct {
  PetscInt  calls, products, basis;
  PetscReal time, error;
} Seen;

static PetscErrorCode Monitor(PhiSolver phi, PetscInt products, PetscInt basis, PetscReal time, PetscReal error, void *ctx)
{
  Seen *seen = (Seen *)ctx;

  PetscFunctionBeginUser;
  Expect(products >= seen->products && time > 0 && time <= 2 + 1e-12 && error >= 0, "the monitor got %" PetscInt_FMT " products, time %g, error %g", products, (double)time, (double)error);
  *seen = (Seen){seen->calls + 1, products, PetscMax(basis, seen->basis), time, error};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectInView(PhiSolver phi, const char words[])
{
  char        text[2048] = "";
  PetscViewer viewer;
  FILE       *file = tmpfile();

  PetscFunctionBeginUser;
  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "No temporary file");
  PetscCall(PetscViewerASCIIOpenWithFILE(PETSC_COMM_WORLD, file, &viewer));
  PetscCall(PhiSolverView(phi, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  rewind(file);
  if (PetscGlobalRank == 0) Expect(fread(text, 1, sizeof(text) - 1, file) > 0 && strstr(text, words), "no \"%s\" in\n%s", words, text);
  (void)fclose(file);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  Problem pb;
  Dense   a;

  PetscFunctionBeginUser;
  PetscCall(DenseTridiagonal(32, 8, -17, 9, &a));
  AT(a, 15, 16) = AT(a, 16, 15) = 0;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 16, 2, &pb));
  PetscCall(ProblemExact(&pb, 2));
  for (PetscInt i = 0; i < NTYPES; i++) {
    PhiSolverType ran;
    PetscInt64    total;
    PhiSolver     phi;
    Seen          seen = {0};
    char          words[64];

    Describe("%s", Types[i]);
    PetscCall(ProblemCreateSolver(&pb, Types[i], 2, &phi));
    Expect(Reason(phi) == PHI_CONVERGED_ITERATING, "a reason before any solve");
    PetscCall(ExpectInView(phi, "relative=1e-08"));
    PetscCall(PhiSolverMonitorSet(phi, Monitor, &seen));
    PetscCall(ExpectSolves(&pb, phi, 2));
    Expect(seen.calls > 0 && seen.products == Count(phi, PHI_COUNT_PRODUCTS) && seen.basis <= Count(phi, PHI_COUNT_BASIS), "the monitor and the counters differ");
    Expect(PetscAbsReal(seen.time - 2) < 1e-12 && seen.error < 1e-6, "the last report has time %g and error %g", (double)seen.time, (double)seen.error);
    seen.calls = 0;
    PetscCall(PhiSolverMonitorCancel(phi));
    PetscCall(ExpectSolves(&pb, phi, 2));
    PetscCall(PhiSolverGetCount(phi, PHI_COUNT_PRODUCTS, NULL, &total));
    Expect(seen.calls == 0, "a cancelled monitor ran");
    Expect(total == 2 * seen.products, "the total is not that of two solves");
    PetscCall(PhiSolverGetLastType(phi, &ran));
    PetscCall(PetscSNPrintf(words, sizeof(words), "%s ran 2 times", ran));
    PetscCall(ExpectInView(phi, words));
    PetscCall(PhiSolverDestroy(&phi));
  }
  Expect(Is(PhiSolverConvergedReasons[PHI_DIVERGED_NANORINF], "DIVERGED_NANORINF") && Is(PhiSolverConvergedReasons[PHI_CONVERGED_TOL], "CONVERGED_TOL"), "wrong names of the reasons");
  PetscCall(ProblemDestroy(&pb));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
