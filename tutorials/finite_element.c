static const char help[] = "A bistable front in a stirred square, by bilinear finite elements with a consistent mass matrix:\n\
  u_t + a . grad(u) = kappa Laplacian(u) + rho u (1 - u) (u - 1/4),   a = speed (sin(pi x) cos(pi y), -cos(pi x) sin(pi y))\n\
with zero Neumann values. The reaction r is interpolated from the nodes, which gives M u' + K u = M r(u).\n\n";

#include "common/forms.h"

typedef struct {
  PetscReal    kappa, rho, speed;
  PetscBool    premultiplied;
  TutorialForm form;
} Problem;

/* The mass matrix, or else the matrix of diffusion and advection, of the element whose first node is (i, j), by the 2 x 2 Gauss rule */
static void FormElement(const Problem *problem, const DMDALocalInfo *info, PetscInt i, PetscInt j, PetscBool mass, PetscScalar element[4][4])
{
  const PetscReal dx = 1.0 / (info->mx - 1), dy = 1.0 / (info->my - 1), gauss[2] = {0.5 - PetscSqrtReal(1.0 / 12), 0.5 + PetscSqrtReal(1.0 / 12)};

  for (PetscInt q = 0; q < 4; q++) {
    const PetscReal x = PETSC_PI * dx * (i + gauss[q % 2]), y = PETSC_PI * dy * (j + gauss[q / 2]);
    const PetscReal ax = problem->speed * PetscSinReal(x) * PetscCosReal(y), ay = -problem->speed * PetscCosReal(x) * PetscSinReal(y);
    PetscReal       b[4], bx[4], by[4];

    for (PetscInt m = 0; m < 4; m++) {
      const PetscReal hatx = gauss[m % 2 == q % 2], haty = gauss[m / 2 == q / 2];

      b[m]  = hatx * haty;
      bx[m] = (m % 2 ? haty : -haty) / dx;
      by[m] = (m / 2 ? hatx : -hatx) / dy;
    }
    for (PetscInt m = 0; m < 4; m++) {
      for (PetscInt n = 0; n < 4; n++) element[m][n] += dx * dy / 4 * (mass ? b[m] * b[n] : problem->kappa * (bx[m] * bx[n] + by[m] * by[n]) + b[m] * (ax * bx[n] + ay * by[n]));
    }
  }
}

/* M or K on the TS's present DM, which multigrid swaps for coarser ones; assembled at first use */
static PetscErrorCode GetMatrix(TS ts, const Problem *problem, PetscBool mass, Mat *A)
{
  const char   *name = mass ? "M" : "K";
  DM            dm;
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(PetscObjectQuery((PetscObject)dm, name, (PetscObject *)A));
  if (*A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMCreateMatrix(dm, A));
  for (PetscInt j = info.ys; j < PetscMin(info.ys + info.ym, info.my - 1); j++) {
    for (PetscInt i = info.xs; i < PetscMin(info.xs + info.xm, info.mx - 1); i++) {
      PetscScalar element[4][4] = {{0}};
      MatStencil  nodes[4];

      for (PetscInt m = 0; m < 4; m++) nodes[m] = (MatStencil){.i = i + m % 2, .j = j + m / 2};
      FormElement(problem, &info, i, j, mass, element);
      PetscCall(MatSetValuesStencil(*A, 4, nodes, 4, nodes, &element[0][0], ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetDM(*A, NULL)); /* the two would keep each other alive */
  PetscCall(PetscObjectCompose((PetscObject)dm, name, (PetscObject)*A));
  PetscCall(PetscObjectDereference((PetscObject)*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r(u), or its derivative, at the nodes */
static PetscErrorCode React(PetscReal rho, PetscBool derivative, Vec U, Vec R)
{
  PetscInt           n;
  const PetscScalar *u;
  PetscScalar       *r;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(U, &n));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArrayWrite(R, &r));
  for (PetscInt i = 0; i < n; i++) r[i] = derivative ? rho * (u[i] * (2.5 - 3 * u[i]) - 0.25) : rho * u[i] * (1 - u[i]) * (u[i] - 0.25);
  PetscCall(VecRestoreArrayWrite(R, &r));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F = M u' + K u, less M r(u) in the implicit form */
static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;
  DM             dm;
  Mat            M, K;
  Vec            rest;

  PetscFunctionBeginUser;
  PetscCall(GetMatrix(ts, problem, PETSC_TRUE, &M));
  PetscCall(GetMatrix(ts, problem, PETSC_FALSE, &K));
  if (problem->form == TUTORIAL_FORM_IMPLICIT) {
    PetscCall(TSGetDM(ts, &dm));
    PetscCall(DMGetGlobalVector(dm, &rest));
    PetscCall(React(problem->rho, PETSC_FALSE, u, rest));
    PetscCall(VecAYPX(rest, -1, udot));
    PetscCall(MatMult(M, rest, F));
    PetscCall(DMRestoreGlobalVector(dm, &rest));
  } else PetscCall(MatMult(M, udot, F));
  PetscCall(MatMultAdd(K, u, F, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P = M diag(shift + sign r'(u)) */
static PetscErrorCode FormReactionMatrix(TS ts, const Problem *problem, PetscReal shift, PetscReal sign, Vec u, Mat P)
{
  DM  dm;
  Mat M;
  Vec slope;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &slope));
  PetscCall(React(sign * problem->rho, PETSC_TRUE, u, slope));
  PetscCall(VecShift(slope, shift));
  PetscCall(GetMatrix(ts, problem, PETSC_TRUE, &M));
  PetscCall(MatCopy(M, P, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(P, NULL, slope));
  PetscCall(DMRestoreGlobalVector(dm, &slope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;
  Mat            M, K;

  PetscFunctionBeginUser;
  PetscCall(GetMatrix(ts, problem, PETSC_FALSE, &K));
  if (problem->form == TUTORIAL_FORM_IMPLICIT) {
    PetscCall(FormReactionMatrix(ts, problem, shift, -1, u, P));
    PetscCall(MatAXPY(P, 1, K, SAME_NONZERO_PATTERN));
  } else {
    PetscCall(GetMatrix(ts, problem, PETSC_TRUE, &M));
    PetscCall(MatCopy(K, P, SAME_NONZERO_PATTERN));
    PetscCall(MatAXPY(P, shift, M, SAME_NONZERO_PATTERN));
  }
  if (A != P) PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  if (A != P) PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = M r(u) */
static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;
  DM             dm;
  Mat            M;
  Vec            r;

  PetscFunctionBeginUser;
  if (problem->premultiplied) {
    PetscCall(React(problem->rho, PETSC_FALSE, u, G));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetMatrix(ts, problem, PETSC_TRUE, &M));
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetGlobalVector(dm, &r));
  PetscCall(React(problem->rho, PETSC_FALSE, u, r));
  PetscCall(MatMult(M, r, G));
  PetscCall(DMRestoreGlobalVector(dm, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  return FormReactionMatrix(ts, (const Problem *)ctx, 0, 1, u, P);
}

/* arkimex takes the RHSFunction as already multiplied by the inverse of M, and only schemes that never use an explicit slope of the IFunction allow for M at all. The others must be fully implicit. */
static PetscErrorCode AdaptToARKIMEX(TS ts, Problem *problem)
{
  const char *const imex_schemes[] = {TSARKIMEXL2, TSARKIMEXARS122, TSARKIMEXARS443};
  PetscBool         arkimex, fully_implicit;
  TSARKIMEXType     scheme;
  PetscInt          index;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (!arkimex) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSARKIMEXGetType(ts, &scheme));
  PetscCall(TSARKIMEXGetFullyImplicit(ts, &fully_implicit));
  if (!fully_implicit) PetscCall(PetscEListFind(PETSC_STATIC_ARRAY_LENGTH(imex_schemes), imex_schemes, scheme, &index, &problem->premultiplied));
  if (!problem->premultiplied) {
    PetscCall(TSARKIMEXSetFullyImplicit(ts, PETSC_TRUE));
    PetscCall(TSSetEquationType(ts, TS_EQ_IMPLICIT));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetSpot(DM dm, Vec U)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, U, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) u[j][i] = PetscExpReal(-40 * (PetscSqr(i / (info.mx - 1.0) - 0.5) + PetscSqr(j / (info.my - 1.0) - 0.25)));
  }
  PetscCall(DMDAVecRestoreArray(dm, U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem      problem = {.kappa = 0.01, .rho = 50, .speed = 1};
  PetscInt     n       = 129;
  DM           dm;
  TS           ts;
  Mat          M, K, L, N;
  Vec          u;
  TutorialRun *run;

  PetscCall(TutorialInitialize(&argc, &argv, help));
  PetscCall(TSIMEXPInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Finite-element problem options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Nodes in each direction", NULL, n, &n, NULL, 2));
  PetscCall(PetscOptionsReal("-kappa", "Diffusivity", NULL, problem.kappa, &problem.kappa, NULL));
  PetscCall(PetscOptionsReal("-rho", "Rate of the reaction", NULL, problem.rho, &problem.rho, NULL));
  PetscCall(PetscOptionsReal("-speed", "Largest speed of the flow", NULL, problem.speed, &problem.speed, NULL));
  PetscOptionsEnd();
  PetscCheck(problem.kappa >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-kappa must be 0 or more");
  PetscCall(TutorialGetForm(&problem.form));
  PetscCheck(problem.form != TUTORIAL_FORM_EXPLICIT, PETSC_COMM_WORLD, PETSC_ERR_SUP, "A problem with a mass matrix has no explicit form. Choose another -ts_type or -form");
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, n, n, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &dm));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetUniformCoordinates(dm, 0, 1, 0, 1, 0, 0));
  PetscCall(DMDASetFieldName(dm, 0, "u"));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(SetSpot(dm, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(GetMatrix(ts, &problem, PETSC_FALSE, &K));
  PetscCall(GetMatrix(ts, &problem, PETSC_TRUE, &M));
  PetscCall(MatDuplicate(K, MAT_DO_NOT_COPY_VALUES, &L));
  PetscCall(MatDuplicate(M, MAT_DO_NOT_COPY_VALUES, &N));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &problem));
  PetscCall(TSSetIJacobian(ts, L, L, IJacobian, &problem));
  if (problem.form == TUTORIAL_FORM_SPLIT) {
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, &problem));
    PetscCall(TSSetRHSJacobian(ts, N, N, RHSJacobian, &problem));
  }
  PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  PetscCall(TSSetMaxSNESFailures(ts, -1)); /* lets PETSc's types retry a step, as ours do */
  PetscCall(TSSetType(ts, TSHIMEXP));
  PetscCall(TSSetTimeStep(ts, 1e-3));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-5, NULL, 1e-5, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(AdaptToARKIMEX(ts, &problem));

  PetscCall(TutorialBeginRun(ts, u, "finite_element", 3, (TutorialParameter[]){{"kappa", problem.kappa}, {"rho", problem.rho}, {"speed", problem.speed}}, &run));
  PetscCall(TSSolve(ts, u));
  PetscCall(TutorialEndRun(&run));

  PetscCall(MatDestroy(&N));
  PetscCall(MatDestroy(&L));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
