static const char help[] = "A bistable front on the unit disc, by linear finite elements on unstructured triangles that shrink towards the centre:\n\
  u_t = kappa Laplacian(u) + rho u (1 - u) (u - 1/4),   u = 0 on the rim.\n\
The mass matrix is consistent, and every residual and Jacobian is assembled element by element. A node on the rim has\n\
the row 0 = u, and the elements read its given value, which keeps the matrices symmetric.\n\
With -contrast, kappa is that much larger on a chequerboard; with -anisotropy, that much smaller along circles about the centre.\n\n";

#include "common/disc.h"
#include "common/implicit.h"

/* Edge v is the one opposite vertex v */
typedef struct {
  PetscInt  local[3];
  PetscReal area, conductance[3]; /* the stiffness matrix's entry for an edge, negated */
} Element;

/* A rank has every element that touches a node of its own, so assembly sends nothing. Local nodes are its own, its ghosts, and one that stands for the whole rim. */
typedef struct {
  PetscReal  kappa, rho, contrast, anisotropy;
  Form       form;
  PetscInt   nelements, nowned, nrim;
  Element   *elements;
  PetscInt  *rim;            /* its own nodes on the rim */
  PetscInt  *rows, *columns; /* the global index of each local node, or -1 for one to leave out */
  VecScatter gather;
  Vec        u, udot, f; /* local */
} Problem;

static const PetscInt next[3] = {1, 2, 0}, previous[3] = {2, 0, 1};

static PetscErrorCode Gather(const Problem *problem, Vec global, Vec local)
{
  PetscFunctionBeginUser;
  PetscCall(VecScatterBegin(problem->gather, global, local, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(problem->gather, global, local, INSERT_VALUES, SCATTER_FORWARD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f += M u' + K u if there is a u', and rho times the reaction's load, by the rule of the edges' midpoints */
static inline void AddElementResidual(const Element *element, PetscReal rho, const PetscScalar *PETSC_RESTRICT state, const PetscScalar *PETSC_RESTRICT udot, PetscScalar *PETSC_RESTRICT f)
{
  const PetscInt   *node = element->local;
  const PetscScalar u[3] = {state[node[0]], state[node[1]], state[node[2]]};
  PetscScalar       load[3], flux[3];

#pragma GCC unroll 3
  for (PetscInt v = 0; v < 3; v++) {
    const PetscScalar middle = (u[next[v]] + u[previous[v]]) / 2;

    load[v] = rho != 0 ? rho * middle * (1 - middle) * (middle - 0.25) : 0;
    if (udot) load[v] += (udot[node[next[v]]] + udot[node[previous[v]]]) / 2;
    flux[v] = udot ? element->conductance[v] * (u[next[v]] - u[previous[v]]) : 0;
  }
#pragma GCC unroll 3
  for (PetscInt v = 0; v < 3; v++) f[node[v]] += element->area * (1.0 / 6) * (load[next[v]] + load[previous[v]]) + flux[previous[v]] - flux[next[v]];
}

/* With Udot the IFunction, and without it the RHSFunction; rho weights the reaction */
static PetscErrorCode AssembleResidual(const Problem *problem, PetscReal rho, Vec U, Vec Udot, Vec F)
{
  const PetscScalar *u, *udot;
  PetscScalar       *local, *f;

  PetscFunctionBeginUser;
  PetscCall(Gather(problem, U, problem->u));
  if (Udot) PetscCall(Gather(problem, Udot, problem->udot));
  PetscCall(VecZeroEntries(problem->f));
  PetscCall(VecGetArrayRead(problem->u, &u));
  PetscCall(VecGetArrayRead(problem->udot, &udot));
  PetscCall(VecGetArray(problem->f, &local));
  for (PetscInt e = 0; e < problem->nelements; e++) AddElementResidual(&problem->elements[e], rho, u, Udot ? udot : NULL, local);
  for (PetscInt i = 0; i < problem->nrim; i++) local[problem->rim[i]] = Udot ? u[problem->rim[i]] : 0;
  PetscCall(VecGetArrayWrite(F, &f));
  PetscCall(PetscArraycpy(f, local, problem->nowned));
  PetscCall(VecRestoreArrayWrite(F, &f));
  PetscCall(VecRestoreArray(problem->f, &local));
  PetscCall(VecRestoreArrayRead(problem->udot, &udot));
  PetscCall(VecRestoreArrayRead(problem->u, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P = shift M + linear (K and the rim's rows) + the derivative of the reaction's load at this rho */
static PetscErrorCode AssembleMatrix(const Problem *problem, PetscReal shift, PetscReal linear, PetscReal rho, Vec U, Mat A, Mat P)
{
  const PetscScalar *u;

  PetscFunctionBeginUser;
  PetscCall(Gather(problem, U, problem->u));
  PetscCall(MatZeroEntries(P));
  PetscCall(VecGetArrayRead(problem->u, &u));
  for (PetscInt e = 0; e < problem->nelements; e++) {
    const Element *element      = &problem->elements[e];
    PetscScalar    values[3][3] = {{0}};
    PetscInt       rows[3], columns[3];

    for (PetscInt v = 0; v < 3; v++) {
      const PetscInt    a = next[v], b = previous[v];
      const PetscScalar middle = (u[element->local[a]] + u[element->local[b]]) / 2;
      const PetscScalar mass = element->area * (1.0 / 12) * (shift + rho * (middle * (2.5 - 3 * middle) - 0.25)), stiffness = linear * element->conductance[v];

      values[a][b] = values[b][a] = mass - stiffness;
      values[a][a] += mass + stiffness;
      values[b][b] += mass + stiffness;
      rows[v]    = problem->rows[element->local[v]];
      columns[v] = problem->columns[element->local[v]];
    }
    PetscCall(MatSetValues(P, 3, rows, 3, columns, &values[0][0], ADD_VALUES));
  }
  PetscCall(VecRestoreArrayRead(problem->u, &u));
  for (PetscInt i = 0; i < problem->nrim; i++) PetscCall(MatSetValue(P, problem->rows[problem->rim[i]], problem->rows[problem->rim[i]], linear, ADD_VALUES));
  PetscCall(AssembleJacobian(A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;

  return AssembleResidual(problem, problem->form == FORM_IMPLICIT ? -problem->rho : 0, u, udot, F);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;

  return AssembleMatrix(problem, shift, 1, problem->form == FORM_IMPLICIT ? -problem->rho : 0, u, A, P);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;

  return AssembleResidual(problem, problem->rho, u, NULL, G);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *ctx)
{
  const Problem *problem = (const Problem *)ctx;

  return AssembleMatrix(problem, 0, 0, problem->rho, u, A, P);
}

static PetscErrorCode MeasureElement(const Disc *disc, const PetscInt triangle[3], const Problem *problem, Element *element)
{
  PetscReal dx[3], dy[3], x = 0, y = 0;

  PetscFunctionBeginUser;
  for (PetscInt v = 0; v < 3; v++) {
    dx[v] = disc->nodes[triangle[previous[v]]].x - disc->nodes[triangle[next[v]]].x;
    dy[v] = disc->nodes[triangle[previous[v]]].y - disc->nodes[triangle[next[v]]].y;
    x += disc->nodes[triangle[v]].x / 3;
    y += disc->nodes[triangle[v]].y / 3;
  }
  element->area = (dx[0] * dy[1] - dx[1] * dy[0]) / 2;
  PetscCheck(element->area > 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "The mesh has a folded triangle. Give a larger -mesh");
  const PetscReal kappa = problem->kappa * (PetscSinReal(7 * x) * PetscSinReal(7 * y) > 0 ? problem->contrast : 1);

  /* A gradient is normal to its edge, so its part along the circle is that of the edge along the radius */
  for (PetscInt v = 0; v < 3; v++) {
    const PetscInt  a = next[v], b = previous[v];
    const PetscReal around = (dx[a] * x + dy[a] * y) * (dx[b] * x + dy[b] * y) / PetscMax(x * x + y * y, PETSC_MACHINE_EPSILON);

    element->conductance[v] = -kappa * (dx[a] * dx[b] + dy[a] * dy[b] - (1 - 1 / problem->anisotropy) * around) / (4 * element->area);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Picks this rank's elements, and numbers their nodes locally */
static PetscErrorCode Distribute(const Disc *disc, Vec u, Problem *problem)
{
  const PetscInt whole_rim = disc->nnodes;
  PetscInt       first, end, nlocal = 0, *local;
  IS             from, to;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(PetscMalloc4(disc->ntriangles, &problem->elements, end - first, &problem->rim, disc->nnodes + 1, &problem->rows, disc->nnodes + 1, &problem->columns));
  PetscCall(PetscMalloc1(disc->nnodes, &local));
  for (PetscInt i = 0; i <= whole_rim; i++) problem->rows[i] = problem->columns[i] = -1;
  for (PetscInt i = 0; i < disc->nnodes; i++) local[i] = disc->nodes[i].on_rim ? whole_rim : -1;
  for (PetscInt i = first; i < end; i++, nlocal++) {
    problem->rows[nlocal] = problem->columns[nlocal] = i;
    if (disc->nodes[i].on_rim) problem->rim[problem->nrim++] = nlocal;
    else local[i] = nlocal;
  }
  problem->nowned = nlocal;
  for (PetscInt t = 0; t < disc->ntriangles; t++) {
    const PetscInt *triangle = disc->triangles[t];
    Element        *element  = &problem->elements[problem->nelements];
    PetscInt        nowned   = 0;

    PetscCall(MeasureElement(disc, triangle, problem, element));
    for (PetscInt v = 0; v < 3; v++) nowned += triangle[v] >= first && triangle[v] < end;
    if (!nowned) continue;
    for (PetscInt v = 0; v < 3; v++) {
      if (local[triangle[v]] < 0) {
        problem->columns[nlocal] = triangle[v];
        local[triangle[v]]       = nlocal++;
      }
      element->local[v] = local[triangle[v]];
    }
    problem->nelements++;
  }
  PetscCall(PetscFree(local));
  /* Only now is it known which local node is the last */
  for (PetscInt e = 0; e < problem->nelements; e++) {
    for (PetscInt v = 0; v < 3; v++) problem->elements[e].local[v] = PetscMin(problem->elements[e].local[v], nlocal);
  }

  PetscCall(VecCreateSeq(PETSC_COMM_SELF, nlocal + 1, &problem->u));
  PetscCall(VecDuplicate(problem->u, &problem->udot));
  PetscCall(VecDuplicate(problem->u, &problem->f));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, nlocal, problem->columns, PETSC_COPY_VALUES, &from));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, nlocal, 0, 1, &to));
  PetscCall(VecScatterCreate(u, from, problem->u, to, &problem->gather));
  PetscCall(ISDestroy(&to));
  PetscCall(ISDestroy(&from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A node has as many neighbours as elements, and one assembly fixes the pattern */
static PetscErrorCode CreateMatrix(const Problem *problem, Vec u, Mat *A)
{
  PetscInt n, *own, *others;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(u, &n));
  PetscCall(PetscCalloc2(n + 1, &own, problem->nowned, &others));
  for (PetscInt e = 0; e < problem->nelements; e++) {
    for (PetscInt v = 0; v < 3; v++) own[problem->elements[e].local[v]]++;
  }
  for (PetscInt i = 0; i < problem->nowned; i++) {
    others[i] = PetscMin(own[i], n - problem->nowned);
    own[i]    = PetscMin(own[i] + 1, problem->nowned);
  }
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, problem->nowned, problem->nowned, n, n, 0, own, 0, others, A));
  PetscCall(PetscFree2(own, others));
  PetscCall(AssembleMatrix(problem, 1, 1, 0, u, *A, *A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A spot beside the centre, whose front will cross the finest triangles */
static PetscErrorCode CreateState(const Disc *disc, Vec *U)
{
  PetscInt     first, end;
  PetscScalar *u;

  PetscFunctionBeginUser;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, disc->nnodes, U));
  PetscCall(VecGetOwnershipRange(*U, &first, &end));
  PetscCall(VecGetArrayWrite(*U, &u));
  for (PetscInt i = first; i < end; i++) {
    const Node *node = &disc->nodes[i];

    u[i - first] = node->on_rim ? 0 : (1 - PetscSqr(node->x) - PetscSqr(node->y)) * PetscExpReal(-8 * (PetscSqr(node->x - 0.3) + PetscSqr(node->y - 0.1)));
  }
  PetscCall(VecRestoreArrayWrite(*U, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem   problem   = {.kappa = 0.05, .rho = 40, .contrast = 1, .anisotropy = 1};
  PetscInt  rim_nodes = 174;
  PetscReal grading   = 50;
  Disc      disc;
  TS        ts;
  Mat       L, N = NULL;
  Vec       u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Triangle mesh problem options", NULL);
  PetscCall(PetscOptionsBoundedInt("-mesh", "Nodes on the rim", NULL, rim_nodes, &rim_nodes, NULL, 16));
  PetscCall(PetscOptionsReal("-grading", "Length of the edges at the rim over that at the centre", NULL, grading, &grading, NULL));
  PetscCall(PetscOptionsReal("-kappa", "Diffusivity", NULL, problem.kappa, &problem.kappa, NULL));
  PetscCall(PetscOptionsReal("-rho", "Rate of the reaction", NULL, problem.rho, &problem.rho, NULL));
  PetscCall(PetscOptionsReal("-contrast", "Factor on the diffusivity in every other square", NULL, problem.contrast, &problem.contrast, NULL));
  PetscCall(PetscOptionsReal("-anisotropy", "Diffusivity along the radius over that across it", NULL, problem.anisotropy, &problem.anisotropy, NULL));
  PetscOptionsEnd();
  PetscCall(ImplicitGetForm(&problem.form));
  PetscCall(DiscCreate(rim_nodes, grading, &disc));
  PetscCall(CreateState(&disc, &u));
  PetscCall(Distribute(&disc, u, &problem));
  PetscCall(DiscDestroy(&disc));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(CreateMatrix(&problem, u, &L));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &problem));
  PetscCall(TSSetIJacobian(ts, L, L, IJacobian, &problem));
  if (problem.form == FORM_SPLIT) {
    PetscCall(MatDuplicate(L, MAT_DO_NOT_COPY_VALUES, &N));
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, &problem));
    PetscCall(TSSetRHSJacobian(ts, N, N, RHSJacobian, &problem));
    PetscCall(TSSetMatStructure(ts, SAME_NONZERO_PATTERN));
  }
  PetscCall(ImplicitSetFromOptions(ts, 1e-4, 1));
  PetscCall(BenchmarkSolve(ts, u));

  PetscCall(MatDestroy(&N));
  PetscCall(MatDestroy(&L));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecScatterDestroy(&problem.gather));
  PetscCall(VecDestroy(&problem.u));
  PetscCall(VecDestroy(&problem.udot));
  PetscCall(VecDestroy(&problem.f));
  PetscCall(PetscFree4(problem.elements, problem.rim, problem.rows, problem.columns));
  PetscCall(PetscFinalize());
  return 0;
}
