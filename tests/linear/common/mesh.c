#include "mesh.h"

/* In [0, 1), the same on all ranks */
static PetscReal Noise(PetscInt key)
{
  uint64_t hash = ((uint64_t)key + 1) * 0x9E3779B97F4A7C15ULL;

  hash = (hash ^ hash >> 31) * 0xBF58476D1CE4E5B9ULL;
  return (PetscReal)(hash >> 44) / (1 << 20);
}

static PetscReal Unit(const Mesh *mesh, PetscInt s)
{
  return mesh->units > 0 && s ? PetscPowReal(mesh->units, (PetscReal)s / (PetscReal)(mesh->nspecies - 1)) : 1;
}

static void Position(const Mesh *mesh, PetscInt cell, PetscReal x[3])
{
  for (int d = 0; d < 3; d++, cell /= mesh->side) x[d] = ((PetscReal)(cell % mesh->side) + 0.5) / (PetscReal)mesh->side;
}

static PetscReal Conductivity(const Mesh *mesh, PetscInt cell, int direction)
{
  PetscReal x[3];

  Position(mesh, cell, x);
  if (mesh->medium == ANISOTROPIC) return direction == (x[0] + x[1] / 2 < 0.75 ? 0 : 1) ? 1 : 1e-3;
  if (mesh->medium == ROUGH) return PetscPowReal(100, Noise(cell));
  for (int d = 0; d < mesh->dim; d++)
    if (PetscSinReal(17 * x[d]) < 0) return 1;
  return mesh->medium == JUMPS ? 1e6 : 1;
}

static PetscErrorCode CreateMatrix(const Mesh *mesh, PetscInt ncells, Mat *A)
{
  PetscMPIInt rank, size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  const PetscInt idle = mesh->lopsided && size > 1, part = rank - idle, n = part < 0 ? 0 : ncells * (part + 1) / (size - idle) - ncells * part / (size - idle);

  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, n * mesh->nspecies, n * mesh->nspecies, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, mesh->blocked ? MATBAIJ : MATAIJ));
  PetscCall(MatSetBlockSize(*A, mesh->nspecies));
  PetscCall(MatSeqAIJSetPreallocation(*A, 6 + mesh->nspecies, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, 6 + mesh->nspecies, NULL, 6, NULL));
  PetscCall(MatSeqBAIJSetPreallocation(*A, mesh->nspecies, 7, NULL));
  PetscCall(MatMPIBAIJSetPreallocation(*A, mesh->nspecies, 7, NULL, 6, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The row of species s in a cell; number[] gives each cell's place in the matrix */
static PetscErrorCode AddRow(const Mesh *mesh, const PetscInt number[], PetscInt cell, PetscInt s, Mat A)
{
  const PetscInt  ns = mesh->nspecies, row = number[cell] * ns + s;
  const PetscReal h        = 1 / (PetscReal)mesh->side;
  PetscReal       diagonal = mesh->mass, x[3];

  PetscFunctionBeginUser;
  Position(mesh, cell, x);
  for (int d = 0; d < mesh->dim && mesh->boundary == IDENTITY_ROWS && !s; d++)
    if (x[d] < h || x[d] > 1 - h) {
      PetscCall(MatSetValue(A, row, row, 1, ADD_VALUES));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  for (PetscInt d = 0, step = 1; d < mesh->dim; d++, step *= mesh->side)
    for (PetscInt sign = -1; sign <= 1; sign += 2) {
      const PetscReal face = x[d] + (PetscReal)sign * h / 2, own = Conductivity(mesh, cell, (int)d), scale = mesh->diffusion / (h * h * (PetscReal)(1 + s));
      const PetscReal velocity = d > 1 ? 0 : (PetscReal)(1 - 2 * d) * mesh->flow * PetscSinReal(PETSC_PI * face) * PetscCosReal(PETSC_PI * x[1 - d]);

      if (face < h / 2 || face > 1 - h / 2) {
        if (mesh->boundary == ELIMINATED) diagonal += scale * own;
        continue;
      }
      const PetscReal coupling = scale * 2 / (1 / own + 1 / Conductivity(mesh, cell + sign * step, (int)d)) + PetscMax(-(PetscReal)sign * velocity, 0) / h;

      diagonal += coupling;
      PetscCall(MatSetValue(A, row, number[cell + sign * step] * ns + s, -coupling, ADD_VALUES));
    }
  /* Each species turns into the next and into the third next, and back */
  for (PetscInt t = 0; t < ns; t++) {
    if (PetscAbsInt(s - t) != 1 && PetscAbsInt(s - t) != 3) continue;
    diagonal += mesh->reaction * (1 + Noise(7 * s + t) + x[0]);
    PetscCall(MatSetValue(A, row, row - s + t, -mesh->reaction * (1 + Noise(7 * t + s) + x[0]) * Unit(mesh, s) / Unit(mesh, t), ADD_VALUES));
  }
  PetscCall(MatSetValue(A, row, row, diagonal, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshAssemble(const Mesh *mesh, Mat *A)
{
  const PetscInt  ns = mesh->nspecies, ncells = PetscPowInt(mesh->side, mesh->dim);
  const PetscInt *ranges;
  PetscInt        first, last, *number;

  PetscFunctionBeginUser;
  if (*A) PetscCall(MatZeroEntries(*A));
  else PetscCall(CreateMatrix(mesh, ncells, A));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRanges(*A, &ranges));
  PetscCall(MatGetOwnershipRange(*A, &first, &last));
  PetscCall(PetscMalloc1(ncells, &number));
  for (PetscInt cell = 0, rank = 0; cell < ncells; cell++) {
    while (cell * ns >= ranges[rank + 1]) rank++;
    const PetscInt choices = cell + 1 - ranges[rank] / ns, other = mesh->shuffled ? cell - (PetscInt)(Noise(cell) * (PetscReal)choices) : cell;

    number[cell]  = other == cell ? cell : number[other];
    number[other] = cell;
  }
  for (PetscInt row = first; row < last; row++) PetscCall(AddRow(mesh, number, row / ns, row % ns, *A));
  PetscCall(PetscFree(number));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshVectors(const Mesh *mesh, Vec x, Vec weights)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(x ? x : weights, &first, &last));
  for (int k = 0; k < 2; k++) {
    Vec          v = k ? weights : x;
    PetscScalar *array;

    if (!v) continue;
    PetscCall(VecGetArray(v, &array));
    for (PetscInt i = first; i < last; i++) array[i - first] = k ? 1 / Unit(mesh, i % mesh->nspecies) : (Noise(-i) - 0.25) * Unit(mesh, i % mesh->nspecies);
    PetscCall(VecRestoreArray(v, &array));
  }
#if defined(PETSC_USE_COMPLEX)
  if (x) PetscCall(VecScale(x, 0.6 + 0.8 * PETSC_i));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightedDistance(Vec x, Vec y, Vec weights, PetscReal *distance)
{
  Vec       work;
  PetscReal size;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &work));
  PetscCall(VecPointwiseMult(work, y, weights));
  PetscCall(VecNorm(work, NORM_2, &size));
  PetscCall(VecWAXPY(work, -1, y, x));
  PetscCall(VecPointwiseMult(work, work, weights));
  PetscCall(VecNorm(work, NORM_2, distance));
  *distance /= size;
  PetscCall(VecDestroy(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
