/* After any sequence of legal changes to the solution and the matrices between solves, a TS gives what a fresh one gives */
// RUN: 1
// RUN: 2 -type himexp
// RUN: 2 -type himexp2j
// RUN: 2 -type exprb43
// RUN: 2 -type himexp2n -seed 3 -sequences 6 -changes 30
// RUN-LONG: 1 -seed 2 -sequences 240 -changes 30
// RUN-LONG: 2 -seed 3 -sequences 60 -changes 30
#include "rows.h"

#define N          12
#define STEP       0.02
#define SOLVE_TIME (4 * STEP)

typedef enum {
  HELPERS,        /* u' = A u, by TSComputeRHSFunctionLinear() and TSComputeRHSJacobianConstant() */
  IMPLICIT,       /* u' - A u = -u^3, with an IJacobian that fills a second matrix */
  GIVEN_OPERATOR, /* u' = A u - u^3, with A given to TSIMEXPSetLinearOperator() */
  NFORMS
} Form;

typedef enum {
  OWN_ARRAY,
  OWN_ARRAY_ON_LAST_RANK,
  PLACED_ARRAY,
  SCALED_VECTOR,
  OTHER_VECTOR,
  SET_VALUES,
  AXPY,
  DIAGONAL_SCALE,
  RAW_VALUES,
  RETRIEVED_VALUES,
  GROWN_PATTERN,
  NEW_PREALLOCATION,
  NEW_COO,
  REPLACED_HEADER,
  NCHANGES
} Change;
static const char *const changeNames[] = {"its own array",   "its own array on one rank", "VecPlaceArray()", "VecScale()",          "another Vec",     "MatSetValues()",
                                          "MatAXPY()",       "MatDiagonalScale()",        "raw values",      "MatRetrieveValues()", "a grown pattern", "new preallocation",
                                          "new COO entries", "MatHeaderReplace()"};
static const MatType     matTypes[]    = {MATAIJ, MATBAIJ, MATSBAIJ, MATDENSE};

typedef struct {
  Form        form;
  MatType     matType;
  TS          ts;
  Vec         u;
  Mat         A, P;
  PetscScalar entries[N][N]; /* of A */
  PetscScalar arrays[2][N];  /* u lives in the first, or has the second placed */
  PetscBool   placed;
  PetscBool   hasOffset[N]; /* the pattern: row i has column i + offset, around a ring */
  PetscBool   mayStore;     /* PETSc keeps its room for stored values when the pattern changes, so only a new matrix may store */
  PetscBool   mustRetrieve;
  PetscBool   byCOO; /* PETSc cannot add entries to a parallel matrix that was preallocated so */
} Program;

static uint64_t randomState;

/* In [0, 1), the same on all ranks and in all builds */
static PetscReal Random(void)
{
  randomState = randomState * 6364136223846793005ULL + 1442695040888963407ULL;
  return (PetscReal)(randomState >> 40) / (1 << 24);
}

static PetscInt RandomBelow(PetscInt n)
{
  return (PetscInt)(Random() * n);
}

static PetscBool InPattern(const Program *program, PetscInt i, PetscInt j)
{
  return program->hasOffset[(j - i + N) % N];
}

static void AddOffset(Program *program)
{
  const PetscInt offset = 1 + RandomBelow(N / 2 - 1);

  program->hasOffset[offset] = program->hasOffset[N - offset] = PETSC_TRUE;
}

/* All these patterns have the same number of entries */
static void DrawPattern(Program *program)
{
  for (PetscInt k = 0; k < N; k++) program->hasOffset[k] = (PetscBool)(k == 0);
  AddOffset(program);
}

/* Symmetric, for SBAIJ */
static void DrawEntries(Program *program)
{
  for (PetscInt i = 0; i < N; i++) {
    for (PetscInt j = i; j < N; j++) program->entries[i][j] = program->entries[j][i] = i == j ? -2 - 4 * Random() : InPattern(program, i, j) ? 2 * Random() - 1 : 0;
  }
}

/* A = shift I + factor entries */
static PetscErrorCode Fill(const Program *program, PetscReal shift, PetscReal factor, Mat A)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    for (PetscInt j = Is(program->matType, MATSBAIJ) ? i : 0; j < N; j++) {
      if (InPattern(program, i, j)) PetscCall(MatSetValue(A, i, j, (i == j ? shift : 0) + factor * program->entries[i][j], INSERT_VALUES));
    }
  }
  PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateFilled(const Program *program, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(CreateGrowingMatrix(PETSC_COMM_WORLD, N, program->matType, A));
  PetscCall(Fill(program, 0, 1, *A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadEntries(Program *program)
{
  Vec x, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(program->A, &x, &y));
  for (PetscInt j = 0; j < N; j++) {
    PetscScalar unit[N] = {0};

    unit[j] = 1;
    PetscCall(VecFromArray(x, unit));
    PetscCall(MatMult(program->A, x, y));
    PetscCall(VecToArray(y, program->entries[j]));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult(((Program *)ctx)->A, u, f));
  PetscCall(VecAYPX(f, -1, udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  return Fill((Program *)ctx, shift, -1, P);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  const Program *program = (Program *)ctx;

  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecPointwiseMult(f, f, u));
  PetscCall(VecScale(f, -1));
  if (program->form == GIVEN_OPERATOR) PetscCall(MatMultAdd(program->A, u, f, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolution(Program *program, const PetscScalar values[])
{
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(program->A, &n, NULL));
  if (n == N) PetscCall(VecCreateSeqWithArray(PETSC_COMM_WORLD, 1, n, program->arrays[0], &program->u));
  else PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, n, N, program->arrays[0], &program->u));
  PetscCall(VecFromArray(program->u, values));
  program->placed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProgramCreate(Program *program, TSType type, const PetscScalar start[])
{
  PetscFunctionBeginUser;
  program->P        = NULL;
  program->mayStore = PETSC_TRUE;
  PetscCall(CreateFilled(program, &program->A));
  PetscCall(CreateSolution(program, start));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &program->ts));
  PetscCall(TSSetType(program->ts, type));
  PetscCall(TSSetRHSFunction(program->ts, NULL, program->form == HELPERS ? TSComputeRHSFunctionLinear : RHSFunction, program));
  if (program->form == HELPERS) PetscCall(TSSetRHSJacobian(program->ts, program->A, program->A, TSComputeRHSJacobianConstant, NULL));
  if (program->form == GIVEN_OPERATOR) PetscCall(TSIMEXPSetLinearOperator(program->ts, program->A));
  if (program->form == IMPLICIT) {
    PetscCall(CreateFilled(program, &program->P));
    PetscCall(TSSetIFunction(program->ts, NULL, IFunction, program));
    PetscCall(TSSetIJacobian(program->ts, program->P, program->P, IJacobian, program));
  }
  PetscCall(SetStepping(program->ts, STEP, 0, SOLVE_TIME));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProgramDestroy(Program *program)
{
  PetscFunctionBeginUser;
  if (program->placed) PetscCall(VecResetArray(program->u));
  PetscCall(TSDestroy(&program->ts));
  PetscCall(VecDestroy(&program->u));
  PetscCall(MatDestroy(&program->A));
  PetscCall(MatDestroy(&program->P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangeVector(Program *program, Change change)
{
  PetscScalar values[N];
  PetscInt    first, last;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(program->u, &first, &last));
  for (PetscInt i = 0; i < N; i++) values[i] = 0.5 + Random();
  if (change == PLACED_ARRAY) {
    PetscCall(PetscArraycpy(program->arrays[!program->placed], values + first, last - first));
    PetscCall(program->placed ? VecResetArray(program->u) : VecPlaceArray(program->u, program->arrays[1]));
    program->placed = (PetscBool)!program->placed;
  } else if (change == SCALED_VECTOR) PetscCall(VecScale(program->u, -1.2));
  else if (change == OTHER_VECTOR) {
    if (program->placed) PetscCall(VecResetArray(program->u));
    PetscCall(VecDestroy(&program->u));
    PetscCall(CreateSolution(program, values));
  } else if (change == OWN_ARRAY || last == N) PetscCall(PetscArraycpy(program->arrays[program->placed], values + first, last - first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the rank's own square block */
static PetscErrorCode ScaleRawValues(MatType type, Mat A, PetscReal factor)
{
  PetscScalar *values;
  MatInfo      info;
  Mat          block;
  PetscInt     first, last, lda;

  PetscFunctionBeginUser;
  if (Is(type, MATDENSE)) {
    PetscCall(MatGetOwnershipRange(A, &first, &last));
    PetscCall(MatDenseGetLDA(A, &lda));
    PetscCall(MatDenseGetArray(A, &values));
    for (PetscInt j = first; j < last; j++) {
      for (PetscInt i = 0; i < last - first; i++) values[j * lda + i] *= factor;
    }
    PetscCall(MatDenseRestoreArray(A, &values));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetDiagonalBlock(A, &block));
  PetscCall(MatGetInfo(block, MAT_LOCAL, &info));
  PetscCall((Is(type, MATAIJ) ? MatSeqAIJGetArray : Is(type, MATBAIJ) ? MatSeqBAIJGetArray : MatSeqSBAIJGetArray)(block, &values));
  for (PetscInt k = 0; k < (PetscInt)info.nz_used; k++) values[k] *= factor;
  PetscCall((Is(type, MATAIJ) ? MatSeqAIJRestoreArray : Is(type, MATBAIJ) ? MatSeqBAIJRestoreArray : MatSeqSBAIJRestoreArray)(block, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangeValues(Program *program, Change change)
{
  PetscScalar factors[N];
  Mat         A = program->A, B;
  Vec         d;

  PetscFunctionBeginUser;
  DrawEntries(program);
  if (change == SET_VALUES) PetscCall(Fill(program, 0, 1, A));
  if (change == RAW_VALUES) PetscCall(ScaleRawValues(program->matType, A, RandomBelow(2) ? 1.5 : 0.6));
  if (change == AXPY) {
    PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &B));
    PetscCall(Fill(program, 0, 0.5, B));
    PetscCall(MatAXPY(A, 1, B, SAME_NONZERO_PATTERN));
    PetscCall(MatDestroy(&B));
  }
  if (change == DIAGONAL_SCALE) {
    for (PetscInt i = 0; i < N; i++) factors[i] = 0.6 + 0.7 * Random();
    PetscCall(MatCreateVecs(A, &d, NULL));
    PetscCall(VecFromArray(d, factors));
    PetscCall(MatDiagonalScale(A, d, d));
    PetscCall(VecDestroy(&d));
  }
  /* In two changes, with a solve between them */
  if (change == RETRIEVED_VALUES) {
    PetscCall(program->mustRetrieve ? MatRetrieveValues(A) : MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_FALSE));
    if (!program->mustRetrieve) PetscCall(MatStoreValues(A));
    PetscCall(program->mustRetrieve ? MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE) : Fill(program, 0, 1, A));
    program->mustRetrieve = (PetscBool)!program->mustRetrieve;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillByCOO(const Program *program, Mat A)
{
  PetscInt    first, last, count = 0, rows[N * N], columns[N * N];
  PetscScalar values[N * N];

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt k = first * N; k < last * N; k++) {
    rows[count]    = k / N;
    columns[count] = k % N;
    values[count]  = program->entries[k / N][k % N];
    count += InPattern(program, k / N, k % N);
  }
  PetscCall(MatSetPreallocationCOO(A, count, rows, columns));
  PetscCall(MatSetValuesCOO(A, values, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangePattern(const Program *program, Change change, Mat A)
{
  PetscInt n, own[N], others[N];
  Mat      fresh;

  PetscFunctionBeginUser;
  if (change == REPLACED_HEADER) {
    PetscCall(CreateFilled(program, &fresh));
    PetscCall(MatHeaderReplace(A, &fresh));
  } else if (change == NEW_COO) PetscCall(FillByCOO(program, A));
  else {
    PetscCall(MatGetLocalSize(A, &n, NULL));
    for (PetscInt i = 0; i < n; i++) {
      own[i]    = n;
      others[i] = N - n;
    }
    if (change == NEW_PREALLOCATION) PetscCall(MatXAIJSetPreallocation(A, 1, own, others, own, others));
    PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
    PetscCall(Fill(program, 0, 1, A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether PETSc has the change for this kind of matrix */
static PetscBool IsPossible(const Program *program, Change change)
{
  if (change == GROWN_PATTERN) return (PetscBool)!program->byCOO;
  if (change == NEW_COO) return Is(program->matType, MATAIJ);
  if (Is(program->matType, MATDENSE)) return (PetscBool)(change != RETRIEVED_VALUES && change != NEW_PREALLOCATION);
  return (PetscBool)(change != RETRIEVED_VALUES || program->mayStore);
}

static PetscErrorCode MakeChange(Program *program, Change change)
{
  PetscFunctionBeginUser;
  if (change < SET_VALUES) {
    PetscCall(ChangeVector(program, change));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (change < GROWN_PATTERN) PetscCall(ChangeValues(program, change));
  else {
    (change == GROWN_PATTERN ? AddOffset : DrawPattern)(program);
    DrawEntries(program);
    PetscCall(ChangePattern(program, change, program->A));
    if (program->P) PetscCall(ChangePattern(program, change, program->P));
    program->mayStore = (PetscBool)(change == REPLACED_HEADER);
    program->byCOO    = (PetscBool)(change == NEW_COO);
  }
  PetscCall(ReadEntries(program));
  /* As the manual asks after a change of the equation */
  PetscCall(TSRestartStep(program->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAndCompare(Program *program, TSType type)
{
  Program     fresh = *program;
  PetscScalar start[N];
  PetscReal   t;

  PetscFunctionBeginUser;
  PetscCall(VecToArray(program->u, start));
  fresh.matType = MATAIJ;
  PetscCall(ProgramCreate(&fresh, type, start));
  PetscCall(TSSolve(fresh.ts, fresh.u));
  PetscCall(TSGetTime(program->ts, &t));
  PetscCall(TSSetTimeStep(program->ts, STEP));
  PetscCall(TSSetMaxTime(program->ts, t + SOLVE_TIME));
  PetscCall(TSSolve(program->ts, program->u));
  /* The two differ by the tolerances of their inner solves; a change that is missed makes 1e-4 or more */
  ExpectBelow(Distance(program->u, fresh.u), 1e-6, "the distance from a fresh TS");
  PetscCall(ProgramDestroy(&fresh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  PetscInt seed = 1, sequences = NFORMS * LENGTH(matTypes), changes = 12;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &seed, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-sequences", &sequences, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-changes", &changes, NULL));
  /* PETSc's own factorisations rely on the nonzero state, which some changes do not raise */
  PetscCall(UseOptions("-pc_type jacobi -ksp_rtol 1e-10"));
  randomState = (uint64_t)seed;
  for (const char *letter = scheme.type; *letter; letter++) randomState = 131 * randomState + (uint64_t)*letter;
  for (PetscInt sequence = 0; sequence < sequences; sequence++) {
    Program     program = {.form = (Form)(sequence % NFORMS), .matType = matTypes[sequence / NFORMS % LENGTH(matTypes)]};
    PetscScalar start[N];

    for (PetscInt i = 0; i < N; i++) start[i] = 0.5 + Random();
    DrawPattern(&program);
    DrawEntries(&program);
    Describe("%s, sequence %d, form %d, %s, first solve", scheme.type, (int)sequence, (int)program.form, program.matType);
    PetscCall(ProgramCreate(&program, scheme.type, start));
    PetscCall(SolveAndCompare(&program, scheme.type));
    for (PetscInt k = 0; k < changes; k++) {
      Change change = RETRIEVED_VALUES;

      if (!program.mustRetrieve) {
        do change = (Change)RandomBelow(NCHANGES);
        while (!IsPossible(&program, change));
      }
      Describe("%s, sequence %d, form %d, %s, change %d by %s", scheme.type, (int)sequence, (int)program.form, program.matType, (int)k, changeNames[change]);
      PetscCall(MakeChange(&program, change));
      PetscCall(SolveAndCompare(&program, scheme.type));
    }
    PetscCall(ProgramDestroy(&program));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
