/*
  Dirichlet values as finite-element libraries write them: the Jacobian has the identity in their rows and columns,
  while the residual still depends on u and u' there. That costs neither accuracy nor many evaluations.
*/
// RUN: 1
// RUN: 2 -type himexp
// RUN-LONG: 2
#include "rows.h"

#define N         41
#define END       0.2
#define DIFFUSION 0.05
/* As on a strip of cells in two dimensions, the inner rows are far smaller than the Dirichlet rows */
#define THICKNESS 1e-3

/* What the residual adds for a boundary value that is off: nothing, or its product with the stiffness matrix, or with the last Jacobian */
typedef enum {
  UNLIFTED,
  BY_STIFFNESS,
  BY_JACOBIAN,
  NLIFTINGS
} Lifting;
static Lifting   lifting;
static PetscBool graded, moving;

static PetscBool IsEnd(PetscInt i)
{
  return (PetscBool)(i == 0 || i == N - 1);
}

static PetscReal Node(PetscInt i)
{
  return PetscPowRealInt((PetscReal)i / (N - 1), graded ? 2 : 1);
}

static PetscReal Width(PetscInt i, PetscInt j)
{
  return PetscAbsReal(Node(i) - Node(j));
}

static PetscReal BoundaryValue(PetscInt i, PetscReal t)
{
  return (i ? -0.5 : 1) * (1 + (moving ? PetscSinReal(10 * t) / 2 : 0));
}

static PetscReal Mass(const Rows *rows, PetscInt i, PetscInt j)
{
  return IsEnd(i) ? 0 : THICKNESS * (i == j ? Width(i - 1, i + 1) / 3 : Width(i, j) / 6);
}

/* Of a program that zeroes u' on the boundary, so that its Jacobian has the true M */
static PetscReal InnerMass(const Rows *rows, PetscInt i, PetscInt j)
{
  return IsEnd(j) ? 0 : Mass(rows, i, j);
}

/* Allen and Cahn's equation, by linear elements with a lumped reaction */
static PetscScalar Entry(const Rows *rows, PetscInt i, PetscInt j, PetscReal t, const PetscScalar u[])
{
  if (IsEnd(i)) return i == j ? -1 : 0;
  if (i != j) return THICKNESS * DIFFUSION / Width(i, j);
  return THICKNESS * (5 * Width(i - 1, i + 1) * (1 - 3 * u[i] * u[i]) - DIFFUSION / Width(i - 1, i) - DIFFUSION / Width(i, i + 1));
}

static PetscScalar Row(const Rows *rows, PetscInt i, PetscReal t, const PetscScalar u[])
{
  if (IsEnd(i)) return BoundaryValue(i, t) - u[i];

  PetscScalar f = THICKNESS * 5 * Width(i - 1, i + 1) * (u[i] - u[i] * u[i] * u[i]);

  for (PetscInt j = i - 1; j <= i + 1; j += 2) {
    f += Entry(rows, i, j, t, u) * (u[j] - u[i]);
    if (IsEnd(j) && lifting != UNLIFTED) f += (Entry(rows, i, j, t, u) - (lifting == BY_JACOBIAN ? rows->lastShift * Mass(rows, i, j) : 0)) * (BoundaryValue(j, t) - u[j]);
  }
  return f;
}

static PetscScalar Start(const Rows *rows, PetscInt i)
{
  return 1 - 1.5 * Node(i) + PetscSinReal(2 * PETSC_PI * Node(i)) / 2;
}

static const Rows plain = {.n = N, .width = 1, .f = Row, .dfdu = Entry, .mass = Mass, .start = Start, .implicit = PETSC_TRUE};

static PetscErrorCode Run(Scheme scheme, Rows *rows, const PetscScalar reference[], PetscInt maxSteps)
{
  PetscFunctionBeginUser;
  PetscCall(UseOptions(rows->matType && Is(rows->matType, MATSBAIJ) ? "-pc_type bjacobi -sub_pc_type cholesky" : NULL));
  PetscCall(RowsCreate(rows, scheme.type));
  PetscCall(RowsSolve(rows, 1e-3, 10 * UsualTolerance(scheme), END, maxSteps));
  ExpectBelow(RowsError(rows, reference), 3 * UsualError(scheme), "the error");
  PetscCall(RowsDestroy(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestMesh(Scheme scheme, PetscScalar references[2][N])
{
  const char *const mesh    = graded ? "graded" : "uniform";
  Rows              control = plain;

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 2; k++) {
    Rows whole = plain;

    moving  = (PetscBool)k;
    lifting = UNLIFTED;
    Describe("%s, %s mesh, moving %d, controls", scheme.type, mesh, (int)k);
    if (references[k][0] == 0) PetscCall(RowsReference(plain, END, references[k]));
    PetscCall(Run(scheme, &whole, references[k], 2000));
    control.mass = InnerMass;
    if (!moving) PetscCall(Run(scheme, &control, references[k], 2000));
    for (PetscInt variant = 0; variant <= NLIFTINGS; variant++) {
      Rows rows = plain;

      rows.eliminated = PETSC_TRUE;
      rows.matType    = variant == NLIFTINGS ? MATSBAIJ : MATAIJ;
      lifting         = variant == NLIFTINGS ? BY_STIFFNESS : (Lifting)variant;
      Describe("%s, %s mesh, moving %d, lifting %d, %s", scheme.type, mesh, (int)k, (int)lifting, rows.matType);
      /* That residual is another function after each new shift. The types that solve at a moved boundary must still be right, at some cost. */
      const PetscBool cheap = (PetscBool)(!moving || lifting != BY_JACOBIAN || scheme.order > 2);

      PetscCall(Run(scheme, &rows, references[k], cheap ? 2 * whole.steps + 10 : 5000));
      if (cheap) ExpectBelow((PetscReal)rows.evaluations / rows.steps, 3. * control.evaluations / control.steps, "the number of evaluations a step");
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Scheme scheme)
{
  static PetscScalar references[2][2][N];

  PetscFunctionBeginUser;
  for (PetscInt k = 0; k < 2; k++) {
    graded = (PetscBool)k;
    PetscCall(TestMesh(scheme, references[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestEachType(argc, argv, Test);
}
