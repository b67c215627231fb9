static const char help[] = "Natural convection in a square cavity with a hot left wall and a cold right one, from rest: a DAE of index 2.\n\
  -mesh <24>  -rayleigh <1e4>  -prandtl <0.71>\n\n";

/*
  The Boussinesq equations, in units of the cavity's width and of the time that heat takes to cross it:

    u_t + div(u u) = Pr lap u - grad p + Ra Pr T e_y,    T_t + div(u T) = lap T,    div u = 0

  The pressure is the multiplier of the last one. It needs no initial value and no tolerance of its own.
  This file needs only the installed library:  cc convection.c $(pkg-config --cflags --libs tsimexp) -o convection
*/

#include <petscdmstag.h>
#include <tsimexp.h>

/* The unknowns of a cell: the velocities through its left and lower faces, and two at its centre */
typedef enum {
  U,
  V,
  T,
  P
} Field;

typedef struct {
  Field    field;
  PetscInt i, j;
} Point;

typedef struct {
  PetscInt  n, slot[4];
  PetscReal rayleigh, prandtl;
} Cavity;

/* One equation without its time derivative, and its derivatives by the unknowns that it has read */
typedef struct {
  PetscScalar   value, derivatives[32];
  DMStagStencil columns[32];
  PetscInt      count;
} Row;

static DMStagStencil Stencil(Point p)
{
  return (DMStagStencil){.loc = p.field == U ? DMSTAG_LEFT : p.field == V ? DMSTAG_DOWN : DMSTAG_ELEMENT, .i = p.i, .j = p.j, .c = p.field == P};
}

/* The point of that field, so many cells along the axis: U for x, and V for y */
static Point Moved(Point p, Field field, Field axis, PetscInt cells)
{
  return (Point){field, p.i + (axis == U) * cells, p.j + (axis == V) * cells};
}

static PetscBool IsOnWall(const Cavity *cavity, Point p)
{
  return (PetscBool)((p.field == U && p.i % cavity->n == 0) || (p.field == V && p.j % cavity->n == 0));
}

static PetscScalar At(const Cavity *cavity, const PetscScalar ***x, Point p)
{
  return IsOnWall(cavity, p) ? 0 : x[p.j][p.i][cavity->slot[p.field]];
}

static void AddDerivative(const Cavity *cavity, Point p, PetscScalar derivative, Row *row)
{
  if (IsOnWall(cavity, p)) return;
  row->columns[row->count]       = Stencil(p);
  row->derivatives[row->count++] = derivative;
}

static void AddTerm(const Cavity *cavity, const PetscScalar ***x, Point p, PetscReal factor, Row *row)
{
  row->value += factor * At(cavity, x, p);
  AddDerivative(cavity, p, factor, row);
}

/* What diffuses and is carried out of the volume around p, through its side at -1 or 1 along the axis */
static void AddOutflow(const Cavity *cavity, const PetscScalar ***x, Point p, Field axis, PetscInt side, Row *row)
{
  const PetscReal n = cavity->n, diffusion = (p.field == T ? 1 : cavity->prandtl) * n * n;
  const Point     next  = Moved(p, p.field, axis, side);
  const PetscInt  place = axis == U ? next.i : next.j;

  if (p.field != axis && (place < 0 || place == cavity->n)) { /* a wall, half a cell away */
    if (p.field == T && axis == V) return;                    /* insulated */
    AddTerm(cavity, x, p, 2 * diffusion, row);
    if (p.field == T) row->value += side * diffusion; /* T is 1/2 at the left, and -1/2 at the right */
    return;
  }
  const Point       face = Moved(p, axis, axis, side > 0), otherFace = Moved(face, axis, p.field, -1); /* the same face for T */
  const PetscScalar speed = (At(cavity, x, face) + At(cavity, x, otherFace)) / 2, carried = (At(cavity, x, p) + At(cavity, x, next)) / 2;

  row->value += side * n * speed * carried + diffusion * (At(cavity, x, p) - At(cavity, x, next));
  AddDerivative(cavity, p, side * n * speed / 2 + diffusion, row);
  AddDerivative(cavity, next, side * n * speed / 2 - diffusion, row);
  AddDerivative(cavity, face, side * n * carried / 2, row);
  AddDerivative(cavity, otherFace, side * n * carried / 2, row);
}

static void FormRow(const Cavity *cavity, const PetscScalar ***x, Point p, Row *row)
{
  if (IsOnWall(cavity, p)) return; /* u' = 0 keeps these at rest */
  for (PetscInt side = -1; side <= 1; side += 2) {
    for (Field axis = U; axis <= V; axis++) {
      if (p.field == P) AddTerm(cavity, x, Moved(p, axis, axis, side > 0), -side * cavity->n, row);
      else AddOutflow(cavity, x, p, axis, side, row);
    }
    if (p.field <= V) AddTerm(cavity, x, Moved(p, P, p.field, -(side < 0)), side * cavity->n, row);
    if (p.field == V) AddTerm(cavity, x, Moved(p, T, V, -(side < 0)), -cavity->rayleigh * cavity->prandtl / 2, row);
  }
}

/* Fills F, or else adds shift dF/du' + dF/du to J */
static PetscErrorCode FormRows(DM dm, const Cavity *cavity, Vec X, Vec Xdot, Vec F, PetscReal shift, Mat J)
{
  const PetscScalar ***x, ***xdot;
  PetscScalar       ***f;
  PetscInt             xs, ys, xm, ym, xExtra, yExtra;
  Vec                  localX, localXdot, localF;

  PetscFunctionBeginUser;
  PetscCall(DMGetLocalVector(dm, &localX));
  PetscCall(DMGetLocalVector(dm, &localXdot));
  PetscCall(DMGetLocalVector(dm, &localF));
  PetscCall(DMGlobalToLocal(dm, X, INSERT_VALUES, localX));
  PetscCall(DMGlobalToLocal(dm, Xdot, INSERT_VALUES, localXdot));
  PetscCall(DMStagVecGetArrayRead(dm, localX, &x));
  PetscCall(DMStagVecGetArrayRead(dm, localXdot, &xdot));
  PetscCall(DMStagVecGetArray(dm, localF, &f));
  PetscCall(DMStagGetCorners(dm, &xs, &ys, NULL, &xm, &ym, NULL, &xExtra, &yExtra, NULL));
  for (Field field = U; field <= P; field++) {
    const PetscInt  slot = cavity->slot[field];
    const PetscReal mass = field != P;

    for (PetscInt j = ys; j < ys + ym + (field == V) * yExtra; j++) {
      for (PetscInt i = xs; i < xs + xm + (field == U) * xExtra; i++) {
        const DMStagStencil here     = Stencil((Point){field, i, j});
        const PetscScalar   diagonal = shift * mass;
        Row                 row      = {0};

        /* The divergence of the first cell follows from all others, so its row pins the free constant in the pressure */
        if (field == P && i == 0 && j == 0) AddTerm(cavity, x, (Point){P, 0, 0}, -1, &row);
        else FormRow(cavity, x, (Point){field, i, j}, &row);
        f[j][i][slot] = mass * xdot[j][i][slot] + row.value;
        if (J) PetscCall(DMStagMatSetValuesStencil(dm, J, 1, &here, 1, &here, &diagonal, ADD_VALUES));
        if (J && row.count) PetscCall(DMStagMatSetValuesStencil(dm, J, 1, &here, row.count, row.columns, row.derivatives, ADD_VALUES));
      }
    }
  }
  PetscCall(DMStagVecRestoreArray(dm, localF, &f));
  PetscCall(DMStagVecRestoreArrayRead(dm, localXdot, &xdot));
  PetscCall(DMStagVecRestoreArrayRead(dm, localX, &x));
  if (F) PetscCall(DMLocalToGlobal(dm, localF, INSERT_VALUES, F));
  PetscCall(DMRestoreLocalVector(dm, &localF));
  PetscCall(DMRestoreLocalVector(dm, &localXdot));
  PetscCall(DMRestoreLocalVector(dm, &localX));
  PetscFunctionReturn(0);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec X, Vec Xdot, Vec F, void *cavity)
{
  DM dm;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(FormRows(dm, (Cavity *)cavity, X, Xdot, F, 0, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec X, Vec Xdot, PetscReal shift, Mat A, Mat B, void *cavity)
{
  DM dm;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(MatZeroEntries(B));
  PetscCall(FormRows(dm, (Cavity *)cavity, X, Xdot, NULL, shift, B));
  PetscCall(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  if (A != B) PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  if (A != B) PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetDefaultOption(const char name[], const char value[])
{
  PetscBool given;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, name, &given));
  if (!given) PetscCall(PetscOptionsSetValue(NULL, name, value));
  PetscFunctionReturn(0);
}

/* Eliminates the pressure by its Schur complement, approximated with the diagonal of the rest */
static PetscErrorCode SetPreconditioner(TS ts, IS transported, IS pressure)
{
  SNES snes;
  KSP  ksp;
  PC   pc;

  PetscFunctionBeginUser;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 100)); /* the long steps near the steady state need it */
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFIELDSPLIT));
  PetscCall(PCFieldSplitSetIS(pc, "transported", transported));
  PetscCall(PCFieldSplitSetIS(pc, "pressure", pressure));
  PetscCall(PCFieldSplitSetType(pc, PC_COMPOSITE_SCHUR));
  PetscCall(PCFieldSplitSetSchurFactType(pc, PC_FIELDSPLIT_SCHUR_FACT_FULL));
  PetscCall(PCFieldSplitSetSchurPre(pc, PC_FIELDSPLIT_SCHUR_PRE_SELFP, NULL));
  /* The inner solvers do not exist yet, so options choose them: one incomplete factorisation each */
  PetscCall(SetDefaultOption("-fieldsplit_transported_ksp_type", KSPPREONLY));
  PetscCall(SetDefaultOption("-fieldsplit_pressure_ksp_type", KSPPREONLY));
  PetscFunctionReturn(0);
}

/* The heat that enters through the hot wall, over that of conduction alone; and the largest speed and divergence */
static PetscErrorCode Report(TS ts, const Cavity *cavity, Vec X)
{
  const PetscScalar ***x;
  PetscReal            nusselt = 0, largest[2] = {0, 0};
  PetscInt             xs, ys, xm, ym, steps;
  Vec                  localX;
  DM                   dm;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetLocalVector(dm, &localX));
  PetscCall(DMGlobalToLocal(dm, X, INSERT_VALUES, localX));
  PetscCall(DMStagVecGetArrayRead(dm, localX, &x));
  PetscCall(DMStagGetCorners(dm, &xs, &ys, NULL, &xm, &ym, NULL, NULL, NULL, NULL));
  for (PetscInt j = ys; j < ys + ym; j++) {
    if (xs == 0) nusselt += 1 - 2 * PetscRealPart(At(cavity, x, (Point){T, 0, j}));
    for (PetscInt i = xs; i < xs + xm; i++) {
      Row divergence = {0};

      FormRow(cavity, x, (Point){P, i, j}, &divergence);
      largest[0] = PetscMax(largest[0], PetscAbsScalar(At(cavity, x, (Point){V, i, j})));
      largest[1] = PetscMax(largest[1], PetscAbsScalar(divergence.value));
    }
  }
  PetscCall(DMStagVecRestoreArrayRead(dm, localX, &x));
  PetscCall(DMRestoreLocalVector(dm, &localX));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &nusselt, 1, MPIU_REAL, MPIU_SUM, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, 2, MPIU_REAL, MPIU_MAX, PETSC_COMM_WORLD));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps: %" PetscInt_FMT "\nNusselt number: %.7f\nlargest vertical speed: %.6f\nlargest divergence: %.1e\n", steps, (double)nusselt, (double)largest[0],
                        (double)largest[1]));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Cavity        cavity = {.n = 24, .rayleigh = 1e4, .prandtl = 0.71};
  DMStagStencil fields[4];
  IS            transported, pressure;
  DM            dm;
  Mat           J;
  Vec           X;
  TS            ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-mesh", &cavity.n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-rayleigh", &cavity.rayleigh, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-prandtl", &cavity.prandtl, NULL));
  PetscCheck(cavity.n >= 4, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-mesh must be 4 or more");
  PetscCheck(cavity.prandtl > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-prandtl must be positive");

  PetscCall(DMStagCreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, cavity.n, cavity.n, PETSC_DECIDE, PETSC_DECIDE, 0, 1, 2, DMSTAG_STENCIL_BOX, 1, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));
  for (Field field = U; field <= P; field++) {
    fields[field] = Stencil((Point){field, 0, 0});
    PetscCall(DMStagGetLocationSlot(dm, fields[field].loc, fields[field].c, &cavity.slot[field]));
  }
  PetscCall(DMStagCreateISFromStencils(dm, 3, fields, &transported));
  PetscCall(DMStagCreateISFromStencils(dm, 1, &fields[P], &pressure));
  PetscCall(DMCreateGlobalVector(dm, &X)); /* zeros: at rest, and at the mean temperature */

  /* The first assembly sets the pattern, which is far sparser than the DM's box */
  PetscCall(DMSetMatrixPreallocateOnly(dm, PETSC_TRUE));
  PetscCall(DMCreateMatrix(dm, &J));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &cavity));
  PetscCall(TSSetIJacobian(ts, J, J, IJacobian, &cavity));
  PetscCall(SetPreconditioner(ts, transported, pressure));
  PetscCall(TSSetTimeStep(ts, 1e-4));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, X));
  PetscCall(Report(ts, &cavity, X));
  PetscCall(PetscOptionsLeft(NULL));

  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&X));
  PetscCall(ISDestroy(&pressure));
  PetscCall(ISDestroy(&transported));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
