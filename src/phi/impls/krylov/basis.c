/* The Krylov basis: two fused passes and two reductions for each vector */
#include "phi/impls/krylov/krylov.h"

/* Lanczos' method takes over once H has looked Hermitian, up to this rounding, in so many steps */
#define HERMITIAN_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)
#define HERMITIAN_STEPS    2
/* A tail has no rounding, so a vector that has one is negligible only far below that of its head */
#define TAIL_MARGIN 1e-3

/* The first vector of a basis is normalised only through its scale, so x0 itself serves */
static PetscErrorCode GetHead(PhiSolver phi, const Krylov *k, const PhiSubstep *step, PetscInt j, Vec *head)
{
  PetscFunctionBegin;
  if (j == 0) *head = step->x0;
  else PetscCall(PhiPoolGet(phi, &phi->basis, j - 1, head));
  if (j <= k->m && k->scale[j] == 0) *head = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar TailDot(PetscInt p, const PetscScalar a[], const PetscScalar b[])
{
  PetscScalar sum = 0;

  for (PetscInt i = 0; i < p; i++) sum += PetscConj(a[i]) * b[i];
  return sum;
}

PetscErrorCode KrylovStart(PhiSolver phi, Krylov *k, const PhiSubstep *step)
{
  const PetscInt p = step->problem->p;

  PetscFunctionBegin;
  PetscCall(PhiUpdateUnits(phi, step, &k->units));
  PetscCall(PetscArrayzero(k->H, k->ld * k->ld));
  PetscCall(PetscArrayzero(k->tail, KRYLOV_TAIL));
  k->m          = 0;
  k->symmetry   = 0;
  k->invariant  = PETSC_FALSE;
  k->length     = phi->orthogonalization != PETSC_DECIDE ? phi->orthogonalization : phi->size + p <= k->capacity ? k->capacity : 2;
  k->tailWeight = k->units.forcing;
  k->beta       = PetscHypotReal(k->units.x0norm, k->tailWeight);
  if (!(k->beta > 0)) phi->reason = PHI_DIVERGED_BREAKDOWN;
  k->tail[0]     = k->tailWeight / k->beta;
  k->headNorm[0] = k->units.x0norm / k->beta;
  k->scale[0]    = k->units.x0norm > 0 ? 1 / k->beta : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The products of the new vector w with the vectors from `first` on, given those of the heads, go into H and come off its tail */
static void Project(Krylov *k, PetscInt p, PetscInt first, Vec w, PetscInt *nz)
{
  const PetscInt j    = k->m;
  PetscScalar   *tail = k->tail + (j + 1) * KRYLOV_TAIL, before[KRYLOV_TAIL];

  for (PetscInt l = 0; l < p; l++) before[l] = tail[l];
  k->c[0] = 1;
  k->z[0] = w;
  *nz     = 1;
  for (PetscInt i = first; i <= j; i++) {
    PetscScalar h = TailDot(p, k->tail + i * KRYLOV_TAIL, before);

    if (k->scale[i] != 0) {
      h += k->scale[i] * k->results[SWEEP_DOTS + *nz - 1];
      k->c[(*nz)++] = -h * k->scale[i];
    }
    k->H[i + j * k->ld] += h;
    for (PetscInt l = 0; l < p; l++) tail[l] -= h * k->tail[i * KRYLOV_TAIL + l];
  }
}

/* Whether vectors j - 1 and j have no tail, so that their part of H is Hermitian if A is */
static PetscBool HeadsOnly(const Krylov *k, PetscInt p, PetscInt j)
{
  return (PetscBool)(j > 0 && DenseNorm(p, k->tail + j * KRYLOV_TAIL) == 0 && DenseNorm(p, k->tail + (j - 1) * KRYLOV_TAIL) == 0);
}

/* w = Z v_j, less its known part along v_(j-1) in Lanczos' method, with its products against k->z[1..nd] */
static PetscErrorCode Multiply(PhiSolver phi, Krylov *k, const PhiSubstep *step, PetscBool lanczos, PetscInt nd, Vec w)
{
  const PetscInt j = k->m, p           = step->problem->p;
  PetscScalar    c[KRYLOV_TAIL], *tail = k->tail + (j + 1) * KRYLOV_TAIL;
  Vec            z[KRYLOV_TAIL];
  FusedPass      pass = {.alpha = step->length * k->scale[j], .c = c, .z = z, .y = w, .nd = nd, .d = k->z + 1, .weight = k->units.weight};

  PetscFunctionBegin;
  PetscCall(GetHead(phi, k, step, j, &pass.x));
  if (lanczos) {
    k->H[j - 1 + j * k->ld] = k->H[j + (j - 1) * k->ld];
    c[0]                    = -k->H[j - 1 + j * k->ld] * k->scale[j - 1];
    PetscCall(GetHead(phi, k, step, j - 1, &z[pass.nz++]));
  } else if (k->tailWeight > 0) pass.nz = PhiForcingTerms(step, k->tail + j * KRYLOV_TAIL, 1 / k->tailWeight, c, z);
  PetscCall(PhiRunScaled(phi, &pass, k->results));
  PetscCall(PhiReduce(phi, SWEEP_DOTS + nd, k->results));
  for (PetscInt l = 0; l < p; l++) tail[l] = l ? k->tail[j * KRYLOV_TAIL + l - 1] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KrylovExtend(PhiSolver phi, Krylov *k, const PhiSubstep *step)
{
  const PetscInt  j = k->m, p = step->problem->p;
  const PetscBool full = (PetscBool)(k->length >= k->capacity), comparable = (PetscBool)(k->length == 2 && HeadsOnly(k, p, j));
  const PetscBool lanczos = (PetscBool)(comparable && k->symmetry >= HERMITIAN_STEPS);
  const PetscInt  first   = lanczos ? j : PetscMax(0, j + 1 - k->length);
  PetscScalar    *tail    = k->tail + (j + 1) * KRYLOV_TAIL;
  PetscInt        nd      = 0, nz;
  PetscReal       before, head, norm;
  Vec             w;

  PetscFunctionBegin;
  PetscCall(GetHead(phi, k, step, j + 1, &w));
  for (PetscInt i = first; i <= j; i++) {
    if (k->scale[i] != 0) PetscCall(GetHead(phi, k, step, i, &k->z[++nd]));
  }
  PetscCall(Multiply(phi, k, step, lanczos, nd, w));
  before = PetscHypotReal(PhiNormOf(k->results), DenseNorm(p, tail));
  if (PetscIsInfOrNanReal(before)) phi->reason = PHI_DIVERGED_NANORINF;
  if (PhiFailed(phi)) PetscFunctionReturn(PETSC_SUCCESS);

  Project(k, p, first, w, &nz);
  PetscCall(PhiRun(phi, &(FusedPass){.nz = nz, .c = k->c, .z = k->z, .y = w, .nd = full ? nd : 0, .d = k->z + 1, .weight = k->units.weight}, k->results));
  PetscCall(PhiReduce(phi, SWEEP_DOTS + (full ? nd : 0), k->results));
  head = PhiNormOf(k->results);
  if (full) {
    /* The second Gram-Schmidt sweep needs no reduction of its own: the norm follows from Pythagoras' theorem */
    PetscReal square = head * head + PetscSqr(DenseNorm(p, tail));

    PetscCall(PetscArraycpy(k->y, k->H + j * k->ld, j + 1));
    Project(k, p, first, w, &nz);
    PetscCall(PhiCombine(phi, nz, k->c, k->z, w, NULL));
    for (PetscInt i = 0; i <= j; i++) square -= PetscSqr(PetscAbsScalar(k->H[i + j * k->ld] - k->y[i]));
    norm = PetscSqrtReal(PetscMax(square, 0));
    head = PetscMin(head, norm);
  } else norm = PetscHypotReal(head, DenseNorm(p, tail));

  if (comparable && k->symmetry >= 0 && !lanczos) k->symmetry = PetscAbsScalar(k->H[j - 1 + j * k->ld] - k->H[j + (j - 1) * k->ld]) <= HERMITIAN_ROUNDING * before ? k->symmetry + 1 : -1;
  k->m++;
  k->invariant = (PetscBool)(norm <= PETSC_MACHINE_EPSILON * before * (DenseNorm(p, tail) > 0 ? TAIL_MARGIN : 1) || (full && k->m == phi->size + p));
  if (k->invariant) PetscFunctionReturn(PETSC_SUCCESS);
  k->H[j + 1 + j * k->ld] = norm;
  k->scale[j + 1]         = head > 0 ? 1 / norm : 0;
  k->headNorm[j + 1]      = head / norm;
  for (PetscInt l = 0; l < p; l++) tail[l] /= norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = the head of beta V_m y, and its norm */
PetscErrorCode KrylovCombine(PhiSolver phi, Krylov *k, const PhiSubstep *step, Vec x, PetscReal *norm)
{
  PetscInt n = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < k->m; j++) {
    if (k->scale[j] == 0) continue;
    k->c[n] = k->beta * k->scale[j] * k->y[j];
    PetscCall(GetHead(phi, k, step, j, &k->z[n++]));
  }
  PetscCall(PhiCombine(phi, n, k->c, k->z, x, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
