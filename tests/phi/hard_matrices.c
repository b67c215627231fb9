/* Matrices and vectors that mislead error estimates: growth, transport, hidden modes and cancellation */
// RUN: 1
#include "common/testing.h"

enum {
  N = 105
};

typedef enum {
  ROUGH,
  SMOOTH,
  SPIKE,
  FASTEST,
  NSHAPES
} Shape;

typedef struct {
  const char *name;
  PetscReal   below, diagonal, above, t;
} Stencil;

static const Stencil stencils[] = {
    {"diffusion", 1, -2, 1, 3000},        {"diffusion with growth", 100, -190, 100, 1},       {"diffusion with decay", 100, -215, 100, 1}, {"backward diffusion", 1, -2, 1, -5},
    {"upwind transport", 1, -1, 0, 100},  {"transport out of the domain", 1.5, -2, 0.5, 200}, {"centred transport", 1, 0, -1, 25},         {"nilpotent", 0, 0, 1, 15},
    {"transient growth", 0, -1, 1.3, 40},
};

static PetscErrorCode SetShape(Vec v, Shape shape)
{
  PetscScalar values[N];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < N; i++) {
    const PetscReal mode = PetscSinReal(PETSC_PI * (PetscReal)(i + 1) / (N + 1));

    values[i] = shape == ROUGH ? RandomScalar() : shape == SMOOTH ? mode + 1e-4 * RandomReal() : shape == SPIKE ? (PetscReal)(i == N / 3) : (i % 2 ? mode : -mode) + 1e-3;
  }
  PetscCall(VecFromArray(v, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The preconditioner is for a rough copy of A, and its gamma may be far from the best. A failure must be reported. */
static PetscErrorCode CheckInexact(Problem *pb, const Stencil *s, const char shape[])
{
  const PetscReal gamma = PetscAbsReal(s->t) * PetscPowReal(10, -1.3 + 1.3 * RandomReal()), rtol = PetscPowReal(10, -4 + 2 * RandomReal()), side = 0.4 * PetscAbsReal(s->below + s->above);
  PhiSolver       phi;
  Dense           l;

  PetscFunctionBeginUser;
  Describe("davidson with gamma %.2g t, %s, %s, p %" PetscInt_FMT ", rtol %.0e", (double)(gamma / s->t), s->name, shape, pb->p, (double)rtol);
  PetscCall(DenseTridiagonal(N, side, -2 * side, side, &l));
  PetscCall(ProblemCreateSolver(pb, PHISOLVERDAVIDSON, s->t, &phi));
  PetscCall(ProblemSetKSP(pb, l, gamma, KSPPREONLY, PCREDUNDANT, phi));
  PetscCall(PhiSolverSetTolerances(phi, rtol, 0, 1000));
  PetscCall(PhiSolverSolve(phi, s->t, pb->p, pb->b, pb->x));
  if (Reason(phi) >= 0 || (s->below == s->above && s->diagonal == -2 * s->below && s->t > 0)) PetscCall(ExpectAccurate(pb, phi, pb->x));
  PetscCall(PhiSolverDestroy(&phi));
  PetscCall(PetscFree(l.v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  const char *const shapes[] = {"rough", "smooth", "spike", "fastest mode"};

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < LENGTH(stencils) * NSHAPES * 2; c++) {
    const Stencil  *s     = &stencils[c / (2 * NSHAPES)];
    const Shape     shape = (Shape)(c / 2 % NSHAPES);
    const PetscReal rtol  = PetscPowReal(10, -5.5 + 3.5 * RandomReal());
    Problem         pb;
    Dense           a;

    PetscCall(DenseTridiagonal(N, s->below, s->diagonal, s->above, &a));
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, a, 1, c % 2 * 2, &pb));
    for (PetscInt k = 0; k < pb.p; k++) PetscCall(VecDestroy(&pb.b[k]));
    PetscCall(SetShape(pb.b[pb.p], shape));
    PetscCall(ProblemExact(&pb, s->t));
    for (PetscInt i = 0; i < NGENERAL; i++) {
      Describe("%s, %s, %s, p %" PetscInt_FMT ", rtol %.0e", Types[i], s->name, shapes[shape], pb.p, (double)rtol);
      PetscCall(ExpectTypeSolves(&pb, Types[i], s->t, rtol));
    }
    PetscCall(CheckInexact(&pb, s, shapes[shape]));
    PetscCall(ProblemDestroy(&pb));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
