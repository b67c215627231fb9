/*
  The Ritz values w of a shift-and-invert method, which stand for the exponents z = (1 - 1/w) / g.

  Constraints and very stiff modes lie at w = 0, where exp(z) is 0 on one side and unbounded on the other. Rounding, an inexact solve
  or a matrix that is not normal can put their Ritz values on the wrong side. Such a stray is taken for what it approximates, a mode
  that has decayed, as long as its error bound reaches back to zero. One that is known better is true growth, and needs a shorter substep.
*/
#include "phi/dense/pencil.h"
#include <petscblaslapack.h>

/* A stray is nearer to 0 than to the pole, by a margin that leaves moderate growth alone */
#define STRAY_RADIUS 0.25
/* The error bound of a Ritz value holds to first order only */
#define BOUND_SAFETY 2

typedef struct {
  PetscBLASInt  n, *selected;
  PetscScalar  *T, *Q;         /* the Schur form */
  PetscScalar  *right, *left;  /* the factors of a spectral projector */
  PetscScalar  *matrix, *work; /* n^2 and 3 n */
  PetscComplex *w;
} Schur;

static PetscErrorCode Decompose(Schur *s, const PetscScalar H[], PetscBool vectors, PetscBool *ok)
{
  const PetscBLASInt one = 1, n = s->n;
  const char        *job = vectors ? "S" : "E", *basis = vectors ? "I" : "N";
  PetscBLASInt       info;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(s->T, H, n * n));
#if defined(PETSC_USE_COMPLEX)
  PetscCallBLAS("LAPACKhseqr", LAPACKhseqr_(job, basis, &n, &one, &n, s->T, &n, s->w, s->Q, &n, s->work, &n, &info));
#else
  PetscReal *re = s->work + n, *im = re + n;

  PetscCallBLAS("LAPACKhseqr", LAPACKhseqr_(job, basis, &n, &one, &n, s->T, &n, re, im, s->Q, &n, s->work, &n, &info));
  for (PetscInt i = 0; i < n; i++) s->w[i] = PetscCMPLX(re[i], im[i]);
#endif
  *ok = (PetscBool)(info == 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Schur vectors with the selected values first, and their number, or -1 if they cannot be parted from the others */
static PetscErrorCode Reorder(Schur *s, PetscScalar Q[], PetscBLASInt *count)
{
  const PetscBLASInt n = s->n;
  PetscBLASInt       info;
  PetscReal          unused[2];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(s->matrix, s->T, n * n));
  PetscCall(PetscArraycpy(Q, s->Q, n * n));
#if defined(PETSC_USE_COMPLEX)
  PetscCallBLAS("LAPACKtrsen", LAPACKtrsen_("N", "V", s->selected, &n, s->matrix, &n, Q, &n, s->work + n, count, unused, unused + 1, s->work, &n, &info));
#else
  const PetscBLASInt one = 1;
  PetscBLASInt       integer;

  PetscCallBLAS("LAPACKtrsen", LAPACKtrsen_("N", "V", s->selected, &n, s->matrix, &n, Q, &n, s->work + n, s->work + 2 * n, count, unused, unused + 1, s->work, &n, &integer, &one, &info));
#endif
  if (info) *count = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the spectral projector of the k selected values as the product of `right`, n by k, and `left`, k by n. Its norm is the condition. */
static PetscErrorCode FindProjector(Schur *s, PetscBLASInt *k, PetscReal *condition, PetscBool *ok)
{
  const PetscInt n = s->n;
  PetscBLASInt   others;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) s->selected[i] = !s->selected[i];
  PetscCall(Reorder(s, s->right, &others));
  for (PetscInt i = 0; i < n; i++) s->selected[i] = !s->selected[i];
  *ok = (PetscBool)(others >= 0 && others < n);
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  /* The last Schur vectors span a left invariant subspace */
  const PetscInt m = n - others;

  for (PetscInt i = 0; i < m * n; i++) s->left[i] = PetscConj(s->right[i / m + (others + i % m) * n]);
  PetscCall(Reorder(s, s->right, k));
  *ok = (PetscBool)(*k == m);
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArrayzero(s->matrix, m * m));
  for (PetscInt i = 0; i < m * m; i++) {
    for (PetscInt l = 0; l < n; l++) s->matrix[i] += s->left[i % m + l * m] * s->right[l + i / m * n];
  }
  PetscCall(DenseDivide(m, n, s->matrix, s->left, ok));
  *condition = DenseNorm(m * n, s->left) / PetscSqrtReal((PetscReal)m);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscComplex Exponent(PetscComplex w, PetscReal g)
{
  return (1 - 1 / w) / g;
}

/* Rounding alone may have put a value this close to zero, and the squarings damp it on either side */
static PetscBool IsZero(PetscComplex w, PetscReal norm)
{
  return (PetscBool)(PetscAbsComplex(w) <= PENCIL_ROUNDING * norm);
}

static PetscBool IsStray(PetscComplex w, PetscReal g, PetscReal norm)
{
  if (IsZero(w, norm) || PetscAbsComplex(w) > STRAY_RADIUS) return PETSC_FALSE;
  return (PetscBool)(PetscRealPartComplex(Exponent(w, g)) > -PetscLogReal(PETSC_MACHINE_EPSILON));
}

/* Whether so many squarings turn z into `value`, up to their own rounding */
static PetscBool Attains(PetscComplex z, PetscInt squarings, PetscComplex value)
{
  const PetscReal error = PetscAbsComplex(PencilScalarExponential(z, squarings) - value);

  return (PetscBool)(error <= PencilRounding(squarings) * PetscMax(1, PetscAbsComplex(value)));
}

/* The fewest squarings that get all values right but the strays. Only growth and lasting oscillations need more than the least. */
static void ChooseSquarings(const Schur *s, PetscReal g, PetscReal norm, RitzVerdict *verdict)
{
  for (PetscInt i = 0; i < s->n && verdict->usable; i++) {
    if (IsZero(s->w[i], norm) || IsStray(s->w[i], g, norm)) continue;
    const PetscComplex z = Exponent(s->w[i], g);

    if (Attains(z, verdict->squarings, PetscExpComplex(z))) continue;
    verdict->usable = (PetscBool)(PencilRounding(++verdict->squarings) < 1);
    i               = -1;
  }
  /* The rounding of w moves a fast oscillation by eps g |z|^2, which may also be what damps it */
  for (PetscInt i = 0; i < s->n; i++) {
    if (IsZero(s->w[i], norm) || IsStray(s->w[i], g, norm)) continue;
    const PetscReal moved = PETSC_MACHINE_EPSILON * norm / PetscAbsReal(g) / PetscSqr(PetscAbsComplex(s->w[i]));
    const PetscReal error = PetscMin(1, moved) * PetscExpReal(PetscMin(0, PetscRealPartComplex(Exponent(s->w[i], g)) + moved));

    if (error > PencilRounding(verdict->squarings) * norm) verdict->error = PetscMax(verdict->error, error);
  }
}

/* The stray farthest from zero, or -1 */
static PetscInt LargestStray(const Schur *s, PetscReal g, PetscReal norm)
{
  PetscInt largest = -1;

  for (PetscInt i = 0; i < s->n; i++) {
    if (!IsStray(s->w[i], g, norm)) continue;
    if (largest < 0 || PetscAbsComplex(s->w[i]) > PetscAbsComplex(s->w[largest])) largest = i;
  }
  return largest;
}

/* Whether the error bound of value i reaches zero. Near the imaginary axis a residual is no excuse, since a wave would look the same. */
static PetscErrorCode MayBeZero(Schur *s, PetscInt i, const PetscReal noise[], PetscBool *may)
{
  const PetscComplex w           = s->w[i];
  const PetscBool    oscillating = (PetscBool)(PetscAbsReal(PetscImaginaryPartComplex(w)) > PetscAbsReal(PetscRealPartComplex(w)));
  PetscReal          bound = 0, condition = 0;
  PetscBLASInt       k = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < s->n; j++) s->selected[j] = j == i || (!PetscDefined(USE_COMPLEX) && s->w[j] == PetscConjComplex(w));
  PetscCall(FindProjector(s, &k, &condition, may));
  if (!*may) PetscFunctionReturn(PETSC_SUCCESS);
  /* The last entry of an eigenvector is the residual of its Ritz pair */
  for (PetscInt l = 0; l < k * s->n; l++) {
    const PetscInt j = l % s->n;

    bound += PetscAbsScalar(s->right[l]) * (j < s->n - 1 ? noise[j] + PENCIL_ROUNDING : (PetscReal)!oscillating);
  }
  *may = (PetscBool)(PetscAbsComplex(w) <= BOUND_SAFETY * condition * bound);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the strays that the squarings would not damp out of y, and moves them to the middle of the stable disc */
static PetscErrorCode Deflate(Schur *s, PetscReal g, PetscReal norm, PetscScalar H[], PetscScalar y[], RitzVerdict *verdict)
{
  const PetscInt n         = s->n;
  PetscBLASInt   k         = 0;
  PetscReal      condition = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    s->selected[i] = IsStray(s->w[i], g, norm) && !Attains(Exponent(s->w[i], g), verdict->squarings, 0);
    k += s->selected[i];
  }
  if (!k) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindProjector(s, &k, &condition, &verdict->usable));
  if (!verdict->usable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(s->work, y, n));
  for (PetscInt i = 0; i < n * n; i++) {
    PetscScalar projector = 0;

    for (PetscInt l = 0; l < k; l++) projector += s->right[i % n + l * n] * s->left[l + i / n * k];
    H[i] += projector / 2;
    y[i % n] -= projector * s->work[i / n];
  }
  verdict->altered = PETSC_TRUE;
  verdict->error   = PetscMax(verdict->error, PetscSqr(condition) * PETSC_MACHINE_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  H is the Hessenberg matrix of n - 1 Arnoldi steps, with the last unit vector as column n, and noise_j bounds the error of its column j.
  H and the initial value y may be altered.
*/
PetscErrorCode RitzReview(PetscInt n, PetscReal g, const PetscReal noise[], PetscScalar H[], PetscScalar y[], RitzVerdict *verdict)
{
  const PetscReal norm = DenseOneNorm(n, H, n);
  Schur           s    = {.n = (PetscBLASInt)n};

  PetscFunctionBegin;
  *verdict = (RitzVerdict){.squarings = PENCIL_LEAST_SQUARINGS};
  if (PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(PHI_Dense, 0, 0, 0, 0));
  PetscCall(PetscMalloc5(n * n, &s.T, n * n, &s.Q, n * n, &s.right, n * n, &s.left, n * n, &s.matrix));
  PetscCall(PetscMalloc3(3 * n, &s.work, n, &s.w, n, &s.selected));
  PetscCall(Decompose(&s, H, PETSC_FALSE, &verdict->usable));
  const PetscBool hasStrays = (PetscBool)(verdict->usable && LargestStray(&s, g, norm) >= 0);

  if (hasStrays) PetscCall(Decompose(&s, H, PETSC_TRUE, &verdict->usable));
  if (verdict->usable) ChooseSquarings(&s, g, norm, verdict);
  verdict->altered = (PetscBool)(verdict->squarings > PENCIL_LEAST_SQUARINGS);
  if (hasStrays && verdict->usable) {
    const PetscInt largest = LargestStray(&s, g, norm);

    if (largest >= 0) PetscCall(MayBeZero(&s, largest, noise, &verdict->usable));
    if (verdict->usable) PetscCall(Deflate(&s, g, norm, H, y, verdict));
  }
  PetscCall(PetscFree5(s.T, s.Q, s.right, s.left, s.matrix));
  PetscCall(PetscFree3(s.work, s.w, s.selected));
  PetscCall(PetscLogEventEnd(PHI_Dense, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
