/* A Jacobian is kept while it serves, or its blocks are differenced, or it lags as the user says; and the answer stays that of Runge-Kutta */
// RUN: 1
// RUN: 2
#include "common/testing.h"

#define CELLS     510
#define MOST      4 /* species */
#define TOLERANCE 1e-6
#define END       1.5

/* A ring of cells, in each of which the species feed on each other in a cycle */
typedef struct {
  PetscInt  species;
  Splitting splitting;
  MatType   matType;
  PetscReal rate;       /* of the nonlinear reaction */
  PetscReal crowding;   /* from t = 1/2 on the diffusivity grows with u by this much, so that J changes everywhere */
  PetscBool atEdge;     /* the first species is 1 in half of the cells, and f is NaN above that */
  PetscBool vandalised; /* a monitor zeroes the matrix of the RHSJacobian */
  Mat       N;
  PetscInt  jacobians; /* calls that had the reaction in them */
} Ring;

static PetscScalar Flux(const Ring *ring, PetscReal t, PetscScalar u, PetscScalar *slope)
{
  const PetscReal crowding = ring->crowding * PetscPowRealInt(PetscMax(0, t - 0.5), 4), diffusivity = 40;

  *slope = diffusivity * (1 + 2 * crowding * u);
  return diffusivity * (u + crowding * u * u);
}

/* Row c of the cell u[0] of diffusion + reaction; and of its Jacobian, for the cell and then for the neighbours */
static PetscScalar Row(const Ring *ring, PetscReal t, PetscReal diffusion, PetscReal reaction, const PetscScalar u[], PetscInt c, PetscScalar row[MOST + 2])
{
  const PetscInt n = ring->species, prey = (c + 1) % n;
  PetscScalar    own, f;

  for (PetscInt k = 0; k < MOST + 2; k++) row[k] = 0;
  if (ring->atEdge && c == 0) return PetscRealPart(u[0]) > 1 ? (PetscScalar)NAN : 0;
  f = diffusion * (Flux(ring, t, u[c - n], &row[n]) - 2 * Flux(ring, t, u[c], &own) + Flux(ring, t, u[c + n], &row[n + 1]));
  row[n] *= diffusion;
  row[n + 1] *= diffusion;
  row[c] = -2 * diffusion * own + reaction * (ring->rate * (u[prey] - 3 * u[c] * u[c]) - 1);
  row[prey] += reaction * ring->rate * u[c];
  return f + reaction * (ring->rate * u[c] * (u[prey] - u[c] * u[c]) - u[c] + PetscSinReal(5 * t) + 1);
}

/* F += diffusion + reaction, and the same for the matrix; either may be NULL */
static PetscErrorCode AddTerms(TS ts, Ring *ring, PetscReal t, PetscReal diffusion, PetscReal reaction, Vec U, Vec F, Mat A)
{
  const PetscInt     n = ring->species;
  const PetscScalar *u;
  PetscScalar       *f = NULL, row[MOST + 2];
  PetscInt           first, end, columns[MOST + 2];
  Vec                local;
  DM                 dm;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetLocalVector(dm, &local));
  PetscCall(DMGlobalToLocal(dm, U, INSERT_VALUES, local));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArrayRead(local, &u));
  if (F) PetscCall(VecGetArray(F, &f));
  for (PetscInt i = first; i < end; i++) {
    const PetscScalar value = Row(ring, t, diffusion, reaction, u + n + (i - first) / n * n, i % n, row);

    if (f) f[i - first] += value;
    if (!A) continue;
    for (PetscInt k = 0; k < n; k++) columns[k] = i / n * n + k;
    columns[n]     = (i - n + CELLS * n) % (CELLS * n);
    columns[n + 1] = (i + n) % (CELLS * n);
    PetscCall(MatSetValues(A, 1, &i, n + 2, columns, row, ADD_VALUES));
  }
  if (F) PetscCall(VecRestoreArray(F, &f));
  PetscCall(VecRestoreArrayRead(local, &u));
  PetscCall(DMRestoreLocalVector(dm, &local));
  if (A) PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  if (A) PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  if (A && reaction != 0) ring->jacobians++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHS(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecZeroEntries(G));
  PetscCall(AddTerms(ts, (Ring *)ctx, t, ((Ring *)ctx)->splitting == RHS_ONLY, 1, u, G, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat B, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(B));
  PetscCall(AddTerms(ts, (Ring *)ctx, t, ((Ring *)ctx)->splitting == RHS_ONLY, 1, u, NULL, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(udot, F));
  PetscCall(AddTerms(ts, (Ring *)ctx, t, -1, ((Ring *)ctx)->splitting == SPLIT ? 0 : -1, u, F, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat B, void *ctx)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(B));
  PetscCall(AddTerms(ts, (Ring *)ctx, t, -1, ((Ring *)ctx)->splitting == SPLIT ? 0 : -1, u, NULL, B));
  PetscCall(MatShift(B, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Vandalise(TS ts, PetscInt step, PetscReal t, Vec u, void *ctx)
{
  return MatZeroEntries(((Ring *)ctx)->N);
}

/* Returns the final state and the steps */
static PetscErrorCode Solve(Ring *ring, TSType type, PetscReal tolerance, const char expectedInView[], Vec *u, PetscInt *steps)
{
  PetscInt first, end;
  DM       dm;
  TS       ts;
  Mat      L;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, CELLS, ring->species, 1, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateGlobalVector(dm, u));
  PetscCall(VecGetOwnershipRange(*u, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt  cell = i / ring->species, c = i % ring->species;
    const PetscReal wave = 1 + 0.8 * PetscSinReal(20 * PETSC_PI * (PetscReal)cell / CELLS + (PetscReal)c);

    PetscCall(VecSetValue(*u, i, ring->atEdge ? PetscMin(wave, 1) : wave, INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(*u));
  PetscCall(VecAssemblyEnd(*u));
  PetscCall(DMCreateMatrix(dm, &L));
  if (ring->matType) PetscCall(MatConvert(L, ring->matType, MAT_INPLACE_MATRIX, &L));
  PetscCall(MatDuplicate(L, MAT_DO_NOT_COPY_VALUES, &ring->N));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetType(ts, type));
  if (ring->splitting != RHS_ONLY) PetscCall(TSSetIFunction(ts, NULL, Residual, ring));
  if (ring->splitting != RHS_ONLY) PetscCall(TSSetIJacobian(ts, L, L, IJacobian, ring));
  if (ring->splitting != IFUNCTION_ONLY) PetscCall(TSSetRHSFunction(ts, NULL, RHS, ring));
  if (ring->splitting != IFUNCTION_ONLY) PetscCall(TSSetRHSJacobian(ts, ring->N, ring->N, RHSJacobian, ring));
  if (ring->vandalised) PetscCall(TSMonitorSet(ts, Vandalise, ring, NULL));
  PetscCall(SetStepping(ts, 1e-4, tolerance, END));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, *u));
  PetscCall(TSGetStepNumber(ts, steps));
  if (expectedInView) PetscCall(ExpectInView(ts, expectedInView));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&L));
  PetscCall(MatDestroy(&ring->N));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The callback is to be called between the two shares of the steps */
static PetscErrorCode Check(const char name[], Ring ring, TSType type, const char options[], const char expectedInView[], PetscReal fewest, PetscReal most)
{
  Ring      plain = {.species = ring.species, .splitting = RHS_ONLY, .rate = ring.rate, .crowding = ring.crowding, .atEdge = ring.atEdge};
  PetscInt  steps;
  PetscReal error;
  Vec       u, reference;

  PetscFunctionBeginUser;
  Describe("%s, %s, %d species, splitting %d %s", type, name, (int)ring.species, (int)ring.splitting, options);
  PetscCall(UseOptions("-ts_rk_type 5dp"));
  PetscCall(Solve(&plain, TSRK, TOLERANCE / 100, NULL, &reference, &steps));
  PetscCall(UseOptions(options));
  PetscCall(Solve(&ring, type, Is(type, TSHIMEXP) ? TOLERANCE : 10 * TOLERANCE, expectedInView, &u, &steps));
  PetscCall(VecAXPY(u, -1, reference));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  ExpectBelow(error, (Is(type, TSHIMEXP) ? 10 : 100) * TOLERANCE, "the error");
  Expect(ring.jacobians >= fewest * steps && ring.jacobians <= most * steps, "%d Jacobians in %d steps", (int)ring.jacobians, (int)steps);
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char *const blocks = "only blocks on its diagonal change", *const kept = "kept from an earlier step";

  PetscFunctionBeginUser;
  for (PetscInt form = SPLIT; form <= IFUNCTION_ONLY; form++) {
    const Splitting splitting = (Splitting)form;

    PetscCall(Check("pointwise", (Ring){.species = 2 + form % 2, .splitting = splitting, .rate = 10}, TSHIMEXP, "", NULL, 0, 0.25));
    PetscCall(Check("crowding", (Ring){.species = 2, .splitting = splitting, .rate = 10, .crowding = 0.5}, TSHIMEXP, "", NULL, 0, 1.2));
  }
  PetscCall(Check("BAIJ", (Ring){.species = 3, .matType = MATBAIJ, .rate = 10}, TSHIMEXP, "", blocks, 0, 0.15));
  PetscCall(Check("pointwise", (Ring){.species = 2, .rate = 10}, TSHIMEXP2J, "", blocks, 0, 0.15));
  PetscCall(Check("edge of the domain", (Ring){.species = 2, .rate = 10, .atEdge = PETSC_TRUE}, TSHIMEXP, "", NULL, 0.1, 1.2));
  PetscCall(Check("nearly linear", (Ring){.species = MOST, .rate = 1e-3}, TSHIMEXP, "", kept, 0, 0.3));
  PetscCall(Check("zeroed matrix", (Ring){.species = MOST, .rate = 1e-3, .vandalised = PETSC_TRUE}, TSHIMEXP, "", NULL, 0, 1.2));
  PetscCall(Check("no lag", (Ring){.species = 2, .rate = 1e-3}, TSHIMEXP, "-snes_lag_jacobian 1", NULL, 1, 1.2));
  PetscCall(Check("lag", (Ring){.species = 2, .rate = 10}, TSHIMEXP, "-snes_lag_jacobian 4", kept, 0.25, 0.45));
  PetscCall(Check("endless lag", (Ring){.species = 2, .rate = 10}, TSHIMEXP, "-snes_lag_jacobian -2", kept, 0, 0.2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestOnce(argc, argv, Test);
}
