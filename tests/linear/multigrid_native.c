/* The multigrid's internal interface, with each set of kernels: products, cycles, units, and matrices that change */
// RUN: 1
// RUN: 3
#include "common/mesh.h"
#include "linear/multigrid/multigrid.h"

typedef struct {
  Mesh      mesh;
  Mat       term[MULTIGRID_TERMS];
  Multigrid mg;
  Vec       x, b, y, weights;
} System;

/* Replaces a term by sign (mass I - diffusion Laplacian + reactions + flow), and tells the multigrid if there is one */
static PetscErrorCode SetTerm(System *s, int k, PetscReal mass, PetscReal diffusion, PetscReal reaction, PetscReal flow)
{
  PetscBool changed[MULTIGRID_TERMS] = {PETSC_FALSE};
  Mesh      mesh                     = s->mesh;

  PetscFunctionBeginUser;
  mesh.mass      = mass;
  mesh.diffusion = diffusion;
  mesh.reaction  = reaction;
  mesh.flow      = flow;
  changed[k]     = PETSC_TRUE;
  PetscCall(MeshAssemble(&mesh, s->term + k));
  if (k != MULTIGRID_M) PetscCall(MatScale(s->term[k], -1));
  if (s->mg) PetscCall(MultigridSetOperators(s->mg, s->term, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(const System *s, PetscReal gamma, Vec x, Vec y)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult(s->term[MULTIGRID_A0], x, y));
  if (s->term[MULTIGRID_A1]) PetscCall(MatMultAdd(s->term[MULTIGRID_A1], x, y, y));
  PetscCall(VecScale(y, -gamma));
  if (s->term[MULTIGRID_M]) PetscCall(MatMultAdd(s->term[MULTIGRID_M], x, y, y));
  else PetscCall(VecAXPY(y, 1, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The product is PETSc's, and steepest descent on the preconditioned residual finds x, in native vectors alone */
static PetscErrorCode CheckSolves(System *s, const char step[], PetscReal gamma)
{
  MultigridVec    r, x, z, q;
  MultigridStatus status;
  PetscReal       error, cycle, product;

  PetscFunctionBeginUser;
  PetscCall(MultigridSetCoefficients(s->mg, 1, gamma, &status));
  Expect(status == MULTIGRID_READY, "%s: status %d", step, (int)status);
  if (status != MULTIGRID_READY) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultigridGetCosts(s->mg, &cycle, &product));
  Expect(product > 0 && cycle >= product && cycle < 40 * product, "%s: costs %g and %g", step, (double)cycle, (double)product);
  PetscCall(MultigridGetVec(s->mg, 3, &q));
  PetscCall(MultigridGetVec(s->mg, 0, &r));
  PetscCall(MultigridGetVec(s->mg, 1, &x));
  PetscCall(MultigridGetVec(s->mg, 2, &z));
  PetscCall(Multiply(s, gamma, s->x, s->b));
  PetscCall(MultigridLoad(s->mg, MULTIGRID_SOLUTION, 4, s->x, x));
  PetscCall(MultigridMultiply(s->mg, x, r));
  PetscCall(MultigridStore(s->mg, MULTIGRID_RESIDUAL, 0.25, r, s->y));
  PetscCall(WeightedDistance(s->y, s->b, s->weights, &error));
  Expect(error < 1e-6, "%s: the product is off by %g", step, (double)error);

  PetscCall(MultigridLoad(s->mg, MULTIGRID_RESIDUAL, 1, s->b, r));
  PetscCall(MultigridCycle(s->mg, r, z));
  PetscCall(MultigridCombine(s->mg, 0, NULL, NULL, x, 0, NULL, NULL));
  for (int k = 0; k < 10; k++) {
    PetscScalar sums[2];

    PetscCall(MultigridMultiply(s->mg, z, r));
    PetscCall(MultigridCycle(s->mg, r, q));
    PetscCall(MultigridCombine(s->mg, 1, (PetscScalar[]){1}, &q, NULL, 1, &z, sums));
    CompatAllreduce(sums, 2, MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD);
    if (PetscAbsScalar(sums[0]) < 1e-20) break;
    const PetscScalar length = PetscConj(sums[1]) / sums[0];

    PetscCall(MultigridCombine(s->mg, 2, (PetscScalar[]){1, length}, (MultigridVec[]){x, z}, x, 0, NULL, NULL));
    PetscCall(MultigridCombine(s->mg, 2, (PetscScalar[]){1, -length}, (MultigridVec[]){z, q}, z, 0, NULL, NULL));
  }
  PetscCall(MultigridStore(s->mg, MULTIGRID_SOLUTION, 1, x, s->y));
  PetscCall(WeightedDistance(s->y, s->x, s->weights, &error));
  Expect(error < 1e-3, "%s: ten cycles leave %g", step, (double)error);

  PetscScalar square;

  PetscCall(MultigridCombine(s->mg, 1, (PetscScalar[]){3}, &x, NULL, 0, NULL, &square));
  CompatAllreduce(&square, 1, MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD);
  PetscCall(VecPointwiseMult(s->y, s->y, s->weights));
  PetscCall(VecNorm(s->y, NORM_2, &error));
  Expect(PetscAbsScalar(square / PetscSqr(3 * error) - 1) < 1e-5, "%s: the weighted norm is wrong", step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins the first cell and the last, which no stencil does */
static PetscErrorCode AddDistantEntry(System *s)
{
  Mat      A = s->term[MULTIGRID_A1];
  PetscInt n;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(A, &n, NULL));
  PetscCall(MatSetValue(A, n - s->mesh.nspecies, 0, 1, ADD_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MultigridSetOperators(s->mg, s->term, (PetscBool[]){PETSC_FALSE, PETSC_FALSE, PETSC_TRUE}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFailures(System *s)
{
  MultigridStatus status;

  PetscFunctionBeginUser;
  PetscCall(SetTerm(s, MULTIGRID_A1, NAN, 0, 0, 0));
  PetscCall(MultigridSetCoefficients(s->mg, 1, 1, &status));
  Expect(status == MULTIGRID_NOT_FINITE, "a NaN gives status %d", (int)status);
  PetscCall(SetTerm(s, MULTIGRID_A1, 0, 0, 0, 0));
  PetscCall(MultigridSetCoefficients(s->mg, 0, 0, &status));
  Expect(status == MULTIGRID_SINGULAR, "a zero matrix gives status %d", (int)status);
  PetscCall(CheckSolves(s, "after failures", 0.1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMesh(Mesh mesh)
{
  System            s        = {.mesh = mesh};
  MultigridSettings settings = MULTIGRID_DEFAULTS;
  const PetscReal   h2       = 1 / (PetscReal)(mesh.side * mesh.side);
  MultigridStatus   status;

  PetscFunctionBeginUser;
  settings.cellsPerRank = 20;
  PetscCall(SetTerm(&s, MULTIGRID_A0, 0, 1, 0, 0));
  PetscCall(MatCreateVecs(s.term[MULTIGRID_A0], &s.x, &s.b));
  PetscCall(VecDuplicate(s.x, &s.y));
  PetscCall(VecDuplicate(s.x, &s.weights));
  PetscCall(MeshVectors(&mesh, s.x, s.weights));
  /* Far outside the range of single precision */
  PetscCall(VecScale(s.x, 1e-50));
  PetscCall(VecScale(s.weights, 1e50));
  PetscCall(MultigridCreate(PETSC_COMM_WORLD, 1, &settings, &s.mg));
  PetscCall(SetTerm(&s, MULTIGRID_A0, 0, 1, 0, 0));
  PetscCall(MultigridSetCoefficients(s.mg, 1, 1, &status));
  PetscCall(MultigridSetWeights(s.mg, s.weights, &status));
  PetscCall(CheckSolves(&s, "one level", h2 / 10));
  PetscCall(CheckSolves(&s, "all levels", 1));
  PetscCall(SetTerm(&s, MULTIGRID_A1, 0, 0, 0, 0));
  PetscCall(CheckSolves(&s, "zero reactions", 0.1));
  PetscCall(SetTerm(&s, MULTIGRID_A1, 1, 0, 1e3, 0));
  PetscCall(CheckSolves(&s, "reactions", 0.1));
  PetscCall(SetTerm(&s, MULTIGRID_A0, 1, 30, 0, 0));
  PetscCall(CheckSolves(&s, "new diffusion", 0.01));
  PetscCall(SetTerm(&s, MULTIGRID_A1, 0, 0, 10, 20));
  PetscCall(CheckSolves(&s, "flow in stored zeros", 0.01));
  PetscCall(AddDistantEntry(&s));
  PetscCall(CheckSolves(&s, "new pattern", 0.01));
  PetscCall(SetTerm(&s, MULTIGRID_A1, 0, 0, 10, 0));
  PetscCall(SetTerm(&s, MULTIGRID_M, 1, -h2 / 12 / (PetscReal)mesh.dim, 0, 0));
  PetscCall(CheckSolves(&s, "consistent mass", 1e-3 * h2));
  PetscCall(MultigridForgetAggregates(s.mg));
  PetscCall(CheckSolves(&s, "consistent mass, long step", 0.01));
  PetscCall(CheckFailures(&s));
  PetscCall(SetTerm(&s, MULTIGRID_M, 0, 0, 0, 0));
  PetscCall(CheckSolves(&s, "zero mass", 1));
  PetscCall(MultigridDestroy(&s.mg));
  for (int k = 0; k < MULTIGRID_TERMS; k++) PetscCall(MatDestroy(s.term + k));
  PetscCall(VecDestroy(&s.x));
  PetscCall(VecDestroy(&s.b));
  PetscCall(VecDestroy(&s.y));
  PetscCall(VecDestroy(&s.weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char *const kernels[] = {"portable", "avx2", "avx512"};
  const Mesh        meshes[]  = {
              {.dim = 2, .side = 23, .nspecies = 1},
              {.dim = 2, .side = 20, .nspecies = 2, .boundary = ELIMINATED, .units = 1e24, .blocked = PETSC_TRUE},
              {.dim = 2, .side = 17, .nspecies = 3, .units = 1e-24, .shuffled = PETSC_TRUE, .lopsided = PETSC_TRUE},
              {.dim = 3, .side = 7, .nspecies = 6, .units = 1e24},
  };

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < LENGTH(kernels); k++) {
    PetscBool usable;

    PetscCall(UseKernels(kernels[k], &usable));
    for (PetscInt m = 0; usable && m < LENGTH(meshes); m++) {
      Describe("%s, mesh %d", kernels[k], (int)m);
      PetscCall(CheckMesh(meshes[m]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
