/* The iteration on PETSc's vectors, for a P that applies to those */
#include "kernels/matrix.h"
#include "linear/resolvent.h"

/* Creates it if it does not exist yet */
PetscErrorCode ResolventGetVector(const Resolvent *r, Vec *v)
{
  PetscFunctionBegin;
  if (!*v) PetscCall(VecDuplicateAligned(r->system.weight, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right side and the solution are the caller's */
static PetscErrorCode GetVectors(Resolvent *r, PetscInt n, const Slot slots[], Vec v[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(ResolventGetVector(r, &r->slot[slots[i]]));
    v[i] = r->slot[slots[i]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Combine(Resolvent *r, PetscInt nz, const PetscScalar c[], const Slot z[], Slot y, PetscInt nd, const Slot d[], PetscScalar results[])
{
  Vec terms[GCR_MOST_TERMS], against[GCR_MOST_TERMS], sum = NULL, weight = r->system.weight;

  PetscFunctionBegin;
  PetscCall(GetVectors(r, nz, z, terms));
  PetscCall(GetVectors(r, nd, d, against));
  if (y != NO_SLOT) PetscCall(GetVectors(r, 1, &y, &sum));
  /* P need not find the constant in a multiplier */
  if (nz && z[0] == SLOT_KNOWN && r->system.determined) weight = r->system.determined;
  PetscCall(FusedRun(&r->A, &(FusedPass){.nz = nz, .c = c, .z = terms, .y = sum, .nd = nd, .d = against, .weight = results ? weight : NULL}, results));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the fast layout, which pays once there are many products */
PetscErrorCode ResolventUpdateProducts(Resolvent *r)
{
  const ResolventSystem *system = &r->system;

  PetscFunctionBegin;
  if (r->versionOfProducts == system->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FusedSetUp(&r->A, system->nterms, system->terms, system->weight, PETSC_TRUE));
  r->versionOfProducts = system->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x + c z, for an M other than the identity; z may be NULL */
PetscErrorCode ResolventMultiplyMass(Resolvent *r, Vec x, PetscScalar c, Vec z, Vec y)
{
  PetscFunctionBegin;
  if (r->versionOfMass != r->system.version) PetscCall(FusedSetUp(&r->M, 1, &r->system.M, r->system.weight, PETSC_TRUE));
  r->versionOfMass = r->system.version;
  PetscCall(FusedRun(&r->M, &(FusedPass){.x = x, .alpha = 1, .nz = z ? 1 : 0, .c = &c, .z = &z, .y = y}, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = S x */
PetscErrorCode ResolventMultiply(Resolvent *r, Vec x, Vec y)
{
  const ResolventSystem *system = &r->system;
  Vec                    Mx     = x;

  PetscFunctionBegin;
  if (system->M) PetscCall(ResolventMultiplyMass(r, x, 0, NULL, Mx = y));
  if (r->versionOfProducts == system->version) {
    PetscCall(FusedRun(&r->A, &(FusedPass){.x = x, .alpha = -system->gamma, .nz = 1, .c = (PetscScalar[]){1}, .z = &Mx, .y = y}, NULL));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(system->M ? VecScale(y, -1 / system->gamma) : VecAXPBY(y, -1 / system->gamma, 0, x));
  for (PetscInt i = 0; i < system->nterms; i++) PetscCall(MatMultAdd(system->terms[i], x, y, y));
  PetscCall(VecScale(y, -system->gamma));
  r->spent += SWEEP_ENTRY_COST * ASSUMED_ENTRIES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Resolvent *r, Slot x, Slot y)
{
  Vec v[2];

  PetscFunctionBegin;
  PetscCall(GetVectors(r, 2, (Slot[]){x, y}, v));
  PetscCall(ResolventMultiply(r, v[0], v[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Resolvent *r, Slot residual, Slot z)
{
  Vec v[2];

  PetscFunctionBegin;
  PetscCall(GetVectors(r, 2, (Slot[]){residual, z}, v));
  PetscCall(r->P->apply(r, v[0], v[1]));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, v[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Enter(Resolvent *r, Vec b, Vec x)
{
  PetscFunctionBegin;
  r->slot[SLOT_RIGHT]    = b;
  r->slot[SLOT_SOLUTION] = x;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Leave(Resolvent *r, Slot slot, Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(r->slot[slot], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |M| and |A| times one tolerance of each unknown */
static PetscErrorCode UpdateMagnitudes(Resolvent *r, Vec tolerance, Vec work)
{
  const ResolventSystem *system = &r->system;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) PetscCall(ResolventGetVector(r, &r->magnitude[i]));
  PetscCall(system->M ? MatMultMagnitude(system->M, tolerance, r->magnitude[0]) : VecCopy(tolerance, r->magnitude[0]));
  for (PetscInt i = 0; i < system->nterms; i++) {
    PetscCall(MatMultMagnitude(system->terms[i], tolerance, i ? work : r->magnitude[1]));
    if (i) PetscCall(VecAXPY(r->magnitude[1], 1, work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sample(Resolvent *r)
{
  Vec known, *work = r->work;

  PetscFunctionBegin;
  PetscCall(GetVectors(r, 1, (Slot[]){SLOT_KNOWN}, &known));
  PetscCall(ResolventGetVector(r, &work[RESOLVENT_IMAGE]));
  PetscCall(ResolventGetVector(r, &work[RESOLVENT_CORRECTION]));
  PetscCall(VecCopy(r->system.weight, known));
  PetscCall(VecReciprocal(known));
  PetscCall(UpdateMagnitudes(r, known, work[RESOLVENT_IMAGE]));
  PetscCall(VecSetProbe(work[RESOLVENT_IMAGE], 1));
  PetscCall(VecPointwiseMult(known, known, work[RESOLVENT_IMAGE]));
  if (r->nullSpace) PetscCall(MatNullSpaceRemove(r->nullSpace, known));
  PetscCall(ResolventMultiply(r, known, work[RESOLVENT_IMAGE]));
  PetscCall(Enter(r, work[RESOLVENT_IMAGE], work[RESOLVENT_CORRECTION]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No row of a residual is larger than its row of |S| times the error */
PetscErrorCode ResolventBoundError(Resolvent *r, Vec residual, PetscReal *least)
{
  Vec scaled = r->slot[SLOT_RESIDUAL];

  PetscFunctionBegin;
  PetscCall(VecWAXPY(scaled, r->system.gamma, r->magnitude[1], r->magnitude[0]));
  PetscCall(VecPointwiseDivide(scaled, residual, scaled));
  PetscCall(VecNorm(scaled, NORM_2, least));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ResolventNorm(Resolvent *r, Vec x, PetscReal *norm)
{
  PetscScalar results[SWEEP_DOTS];

  PetscFunctionBegin;
  PetscCall(FusedRun(&r->A, &(FusedPass){.nz = 1, .c = (PetscScalar[]){1}, .z = &x, .weight = r->system.weight}, results));
  PetscCall(FusedReduce(&r->A, PetscObjectComm((PetscObject)x), 1, results));
  *norm = PetscSqrtReal(PetscRealPart(results[SWEEP_NORM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Space Space_Vec = {.combine = Combine, .multiply = Multiply, .precondition = Precondition, .enter = Enter, .leave = Leave, .sample = Sample, .pass = 1, .rounding = GCR_ROUNDING};
