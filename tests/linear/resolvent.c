/* A solve with M - gamma A meets its tolerance or says that it did not, on seeded random matrices of diffusion, flow and reaction */
// RUN: 1
// RUN: 3 -cases 12
// RUN-LONG: 1 -cases 700
#include "common/mesh.h"
#include "linear/resolvent.h"

/* The iteration can only estimate its error. One solve in ten may miss its tolerance, and none by this factor. */
#define MARGIN 10

static PetscReal Uniform(uint64_t *state)
{
  *state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
  return (PetscReal)(*state >> 40) / (1 << 24);
}

static PetscInt Choice(uint64_t *state, PetscInt n)
{
  return (PetscInt)(Uniform(state) * (PetscReal)n);
}

static PetscReal Decades(uint64_t *state, PetscReal lowest, PetscReal highest)
{
  return PetscPowReal(10, lowest + (highest - lowest) * Uniform(state));
}

/* Too wide for cheap factors */
static Mesh RandomMesh(uint64_t *state)
{
  Mesh mesh = {.dim = 2 + (Choice(state, 3) == 0)};

  mesh.side     = mesh.dim == 2 ? 56 + Choice(state, 16) : 12 + Choice(state, 3);
  mesh.nspecies = 1 + Choice(state, 4);
  mesh.medium   = (Medium)Choice(state, 4);
  mesh.boundary = (Boundary)Choice(state, 2);
  mesh.units    = Choice(state, 2) ? Decades(state, -9, 9) : 0;
  mesh.shuffled = (PetscBool)(Choice(state, 4) == 0);
  mesh.blocked  = (PetscBool)(Choice(state, 4) == 0);
  mesh.lopsided = (PetscBool)(Choice(state, 4) == 0);
  return mesh;
}

/* Transport, reactions that may grow, and perhaps a mass matrix that joins neighbours */
static PetscErrorCode CreateSystem(const Mesh *mesh, uint64_t *state, ResolventSystem *system)
{
  Mesh transport = *mesh, reactions = *mesh, mass = *mesh;

  PetscFunctionBeginUser;
  transport.diffusion = Decades(state, -4, 1) * (mesh->medium == JUMPS ? 1e-4 : 1);
  transport.flow      = Choice(state, 2) ? Decades(state, -2, 1) : 0;
  reactions.reaction  = Decades(state, -2, 8);
  reactions.mass      = Choice(state, 3) ? 0 : -0.9 * Uniform(state);
  mass.mass           = 1;
  mass.medium         = UNIFORM;
  mass.diffusion      = -0.05 / PetscSqr((PetscReal)mesh->side);
  *system             = (ResolventSystem){.nterms = 2, .version = 1, .gamma = 1, .lastingAtol = PETSC_MAX_REAL};
  PetscCall(MeshAssemble(&transport, &system->terms[0]));
  PetscCall(MeshAssemble(&reactions, &system->terms[1]));
  for (PetscInt i = 0; i < 2; i++) PetscCall(MatScale(system->terms[i], -1));
  if (Choice(state, 3) == 0) PetscCall(MeshAssemble(&mass, &system->M));
  PetscCall(MatCreateVecs(system->terms[0], &system->weight, NULL));
  PetscCall(MeshVectors(mesh, NULL, system->weight));
  system->ctx = system->weight;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(const ResolventSystem *system, Vec x, Vec b)
{
  PetscFunctionBeginUser;
  PetscCall(MatMult(system->terms[0], x, b));
  PetscCall(MatMultAdd(system->terms[1], x, b, b));
  PetscCall(VecScale(b, -system->gamma));
  PetscCall(system->M ? MatMultAdd(system->M, x, b, b) : VecAXPY(b, 1, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two values of gamma with two solves each: for a solution of any size, and for its square, which has another mean. Counts those that succeed, those by cycles, and those that miss. */
static PetscErrorCode CheckCase(PetscInt seed, PetscInt counts[3])
{
  uint64_t        state     = 7919 * (uint64_t)seed + 1;
  const Mesh      mesh      = RandomMesh(&state);
  Resolvent       resolvent = {0};
  ResolventSystem system;
  Vec             exact, b, x;

  PetscFunctionBeginUser;
  PetscCall(CreateSystem(&mesh, &state, &system));
  PetscCall(MatCreateVecs(system.terms[0], &exact, &b));
  PetscCall(VecDuplicate(b, &x));
  for (PetscInt k = 0; k < 4; k++) {
    const PetscReal rtol = Decades(&state, -6, -1);
    PetscBool       ok   = PETSC_TRUE;
    PetscReal       error;

    if (k % 2 == 0) system.gamma = k ? 1 : Decades(&state, -4, 0);
    if (k % 2 == 0) PetscCall(ResolventPrepare(&resolvent, &system, &ok));
    PetscCall(MeshVectors(&mesh, exact, NULL));
    if (k % 2) PetscCall(VecPointwiseMult(b, exact, system.weight));
    if (k % 2) PetscCall(VecPointwiseMult(exact, exact, b));
    PetscCall(VecScale(exact, Decades(&state, -40, 40)));
    PetscCall(Multiply(&system, exact, b));
    if (ok) PetscCall(ResolventSolve(&resolvent, b, x, 0, rtol, NULL, &ok));
    if (!ok) continue;
    PetscCall(WeightedDistance(x, exact, system.weight, &error));
    Expect(error <= MARGIN * rtol, "seed %d, solve %d by %s: an error of %g for a tolerance of %g", (int)seed, (int)k, resolvent.P->name, (double)error, (double)rtol);
    counts[0]++;
    counts[1] += resolvent.P == &Preconditioner_Cycles;
    counts[2] += error > rtol;
  }
  PetscCall(ResolventReset(&resolvent));
  for (PetscInt i = 0; i < 2; i++) PetscCall(MatDestroy(&system.terms[i]));
  PetscCall(MatDestroy(&system.M));
  PetscCall(VecDestroy(&system.weight));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscInt cases = 40, first = 0, counts[3] = {0, 0, 0};

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", &first, NULL));
  for (PetscInt seed = first; seed < first + cases; seed++) PetscCall(CheckCase(seed, counts));
  Expect(20 * counts[0] >= 19 * 4 * cases && 4 * counts[1] >= 3 * counts[0] && 10 * counts[2] <= counts[0], "of %d solves %d succeeded, %d by multigrid, and %d missed their tolerance",
         (int)(4 * cases), (int)counts[0], (int)counts[1], (int)counts[2]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
